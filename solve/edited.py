"""Solving a problem whose every model goes through the user's function."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo

from lotwise.formulations.phased.described import Described
from lotwise.formulations.phased.simulation import SKETCH
from lotwise.formulations.toolkit.algebra import param_of
from lotwise.formulations.toolkit.formulation import Formulation, Shape, Start

from .changes import Changes
from .edits import Edit, Function, apply
from .models import Models
from .search import sampling
from .search.space import Space

PROBED_M = 3  # the cycles in the model on which an edit is tried, if m is not given


def edit_of(formulation: Formulation, function: Function, changes: Changes) -> Edit:
    outline = formulation.outline if isinstance(formulation, Described) and not formulation.horizon else None
    return Edit(function, changes, formulation.whole_numbers, outline)


def edited_models(
    formulation: Formulation, p: SimpleNamespace, shape: Shape, function: Function
) -> tuple[Models, SimpleNamespace]:
    """Models that go through the function, and the parameters as it leaves them.

    They serve this parameter set alone, since the function may read a parameter's value.
    """

    def edit(model: pyo.ConcreteModel) -> None:
        for name, value in vars(p).items():
            param_of(model, name).set_value(value)
        function(model)

    model = Models(formulation).for_user(p, _any_start(formulation, p, shape))
    changes = apply(edit, model, formulation.whole_numbers)
    after = formulation.read({name: pyo.value(param_of(model, name)) for name in vars(p)})
    return Models(formulation, edit_of(formulation, edit, changes)), after


def _any_start(formulation: Formulation, p: SimpleNamespace, shape: Shape) -> Start:
    """One model of the problem, on which to see what the function does."""
    shape = Shape((shape.m or PROBED_M) if formulation.horizon and not shape.max_m else None, shape.max_m)
    if not isinstance(formulation, Described) or formulation.horizon:
        return formulation.start_at(p, shape, next(iter(formulation.guesses(p, shape))))
    whole = {x.name: float(np.clip(1, *formulation.range_of(p, x))) for x in formulation.whole}
    space = Space(formulation, p, whole, ())
    scanned = space.score(sampling.wide(space), SKETCH)
    lane = np.lexsort((np.nan_to_num(scanned.size, nan=np.inf), scanned.state))[0]
    return formulation.start_at(p, shape, space.values(scanned.x[:, [lane]]))
