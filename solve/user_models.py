"""Solving a model that the user built and may have edited."""

import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from lotwise.errors import InputError
from lotwise.formulations.toolkit.algebra import param_of
from lotwise.formulations.toolkit.formulation import Formulation, Shape, Start

from .attempts import Attempt, Settings
from .engine import Answer, conclude
from .models import Models
from .native import LOCK
from .search import Job, search


def solve_user_model(models: Models, model: pyo.ConcreteModel, settings: Settings) -> Answer:
    """Solve with the model's own Params and constraints, and store the optimum in its variables."""
    formulation, began = models.formulation, time.perf_counter()
    name, shape = getattr(model, "lotwise_origin", (None, Shape()))
    if name != formulation.name:
        raise InputError(f"this model was not built by a {formulation.name} problem. Make it with problem.build().")
    p = formulation.read({x.name: pyo.value(param_of(model, x.name)) for x in formulation.parameters})
    with LOCK:
        program = models.of_user(model)
        # A composed model's guesses come from a wide search, which a re-solve that succeeds does without.
        job = Job(p, shape, program, [_current(model, shape)], warm_only=formulation.guesses_are_costly)
        search(models, [job], settings)
        answer = Answer(p, [job])
        if job.best is None or not job.warm_only:
            answer.escape = formulation.escape(p)
        if job.best is None and job.warm_only:
            job.first, job.warm_only = (), False
            search(models, [job], settings)
    conclude(formulation, answer, settings, True, time.perf_counter() - began)
    if answer.best:
        note_edits(formulation, answer)
    elif shape.layout and answer.result.check:
        answer.result.message += " If the policy moved far from the one the model was built for, build it again."
    return answer


def note_edits(formulation: Formulation, answer: Answer) -> None:
    """Store the optimum in the user's model, and say what the result does not cover."""
    best: Any = answer.best
    result, notes = answer.result, []
    best.program.load(best.x)
    if _objective_edited(formulation, best):
        result.costs = best.terms | {"added": best.objective - sum(best.terms.values())}
        result.check.note = "it covers the stock path and the built-in terms, not the edited objective"
        notes.append("The objective was edited. The check covers the stock path and the built-in terms only.")
    if result.case:
        notes.append(
            "A built model covers one case of its switches. To search them all, use `replace` or [limits], "
            "and solve without `model`."
        )
    result.warnings += [note for note in notes if note not in result.warnings]


def _objective_edited(formulation: Formulation, best: Attempt) -> bool:
    own, program = sum(best.terms.values()), best.program
    return abs(best.objective - own) > 1e-9 * abs(own) or bool(
        program and (program.sign > 0) != (formulation.sense == "min")
    )


def weakened(models: Models, answer: Answer, model: pyo.ConcreteModel) -> bool:
    """Whether the user did more than add constraints, so that what is known of the formulation may not hold."""

    def statements(of: pyo.ConcreteModel) -> set[str]:
        kinds = (pyo.Objective, pyo.Constraint)
        texts = {f"{getattr(x, 'sense', '')} {x.expr}" for x in of.component_data_objects(kinds, active=True)}
        return texts | {f"{x} {end}" for x in of.component_data_objects(pyo.Var) for end in x.bounds if end is not None}

    fresh = models.formulation.build(answer.p, answer.jobs[0].shape)
    return not statements(fresh) <= statements(model)


def _current(model: pyo.ConcreteModel, shape: Shape) -> Start:
    """The model's own values as a start."""
    factors = model.component("scaling_factor") or ComponentMap()
    values: dict[str, Any] = {}
    scales: dict[str, Any] = {}
    for component in model.component_objects(pyo.Var):
        name = component.name.removesuffix("_")
        now = np.array([variable.value or 0.0 for variable in component.values()])
        sizes = np.array([1 / factors.get(x, 1 / abs(x.value or 1)) for x in component.values()])
        values[name], scales[name] = (now, sizes) if component.is_indexed() else (now[0], sizes[0])
    return Start(shape, values, scales)
