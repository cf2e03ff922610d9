"""Solving a model that the user built and may have edited."""

import math
import time
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.algebra import param_of
from lotwise.formulations.toolkit.formulation import Formulation, Shape, Start, Values

from .answer import Answer, note_own_objective
from .attempts import Attempt, Settings
from .changes import Changes, move_to_case
from .check import TOLERANCE
from .edited import edit_of
from .engine import solve_rows
from .evidence import conclude
from .models import Models
from .native import LOCK
from .nlp.program import Program
from .search.starts import Job, search
from .wording import public_prices


def solve_user_model(models: Models, model: pyo.ConcreteModel, settings: Settings) -> Answer:
    """Solve with the model's own Params and constraints, and store the optimum in its variables."""
    formulation, began = models.formulation, time.perf_counter()
    name, shape = getattr(model, "lotwise_origin", (None, Shape()))
    if name != formulation.name:
        raise InputError(f"this model was not built by a {formulation.name} problem. Make it with problem.build().")
    p = formulation.read({x.name: pyo.value(param_of(model, x.name)) for x in formulation.parameters})
    with LOCK:
        program = models.of_user(model)
        current = Start(shape, {}, _own_scales(program))  # a start without values keeps the model's
        job = Job(p, shape, program, [current])
        search(models, [job], settings)
        answer = Answer(p, [job], formulation.escape(p))
        conclude(formulation, answer, settings, True, time.perf_counter() - began)
        # Even in a model with one case, a new Param can open a better dip far away. So there is always a challenge.
        if isinstance(formulation, Described) and not (program.integer.any() or settings.expired):
            answer = _over_all_cases(models, model, answer, settings)
    if answer.best:
        note_edits(formulation, answer)
    elif shape.layout and answer.result.check and not isinstance(formulation, Described):
        answer.result.message += " If the policy moved far from the one the model was built for, build it again."
    return answer


def _over_all_cases(models: Models, model: pyo.ConcreteModel, own: Answer, settings: Settings) -> Answer:
    """Search with the user's changes made in every case's model, and then move theirs to the case that wins."""
    formulation, changes = models.formulation, Changes.since(model.lotwise_built, model)
    if changes.inner and own.best and formulation.covers_all(own.jobs[0].shape):
        return own
    if changes.inner:
        own.add_note(
            f"The edit is to {changes.inner[0]}, which belongs to this model's own case and mesh, so no other case was "
            "searched. To search them all, make the edit in a function, and give that to problem.edited."
        )
        return own
    shape = Shape(model.lotwise_origin[1].m)
    # New values of Params need no new models, and the problem may have those of the other cases compiled already.
    edited = models if changes.only_params else Models(formulation, edit_of(formulation, changes.replay, changes))
    (found,) = solve_rows(edited, [own.p], shape, replace(settings, newton_first=True), own.best)
    if found.best is None:
        return found
    (job,) = own.jobs
    if not (job.best and _same_policy(formulation, job.best, found.best)):
        start = formulation.roomy(own.p, formulation.start_at(own.p, shape, found.best.values))
        move_to_case(model, Models(formulation).for_user(own.p, start))
        program = models.of_user(model)
        job = Job(own.p, start.shape, program, [Start(start.shape, {}, _own_scales(program))])
        search(models, [job], replace(settings, newton_first=True))
    if job.best and math.isclose(job.best.objective, found.best.objective, rel_tol=TOLERANCE):
        found.best, found.jobs = job.best, [job]
        found.result.shadow_prices = public_prices(job.best.prices, formulation)  # under the names in the user's model
    return found


def _same_policy(formulation: Formulation, one: Attempt, other: Attempt) -> bool:
    return all(np.allclose(one.values[name], other.values[name], TOLERANCE, 0) for name in formulation.policy)


def note_edits(formulation: Formulation, answer: Answer) -> None:
    """Store the optimum in the user's model, and say what the result does not cover."""
    assert answer.best and answer.best.program
    answer.best.program.load(answer.best.x)
    note_own_objective(formulation, answer)
    held = [name for name in formulation.whole_numbers if not formulation.horizon]
    if held and not answer.best.program.integer.any():
        note = f"A built model holds {', '.join(held)} fixed. To search for the best too, use problem.edited."
        answer.result.warnings += [] if note in answer.result.warnings else [note]


def weakened(models: Models, answer: Answer, model: pyo.ConcreteModel) -> bool:
    """Whether the user did more than add constraints, so that what is known of the formulation may not hold."""

    def statements(of: pyo.ConcreteModel) -> set[str]:
        kinds = (pyo.Objective, pyo.Constraint)
        texts = {f"{getattr(x, 'sense', '')} {x.expr}" for x in of.component_data_objects(kinds, active=True)}
        return texts | {f"{x} {end}" for x in of.component_data_objects(pyo.Var) for end in x.bounds if end is not None}

    fresh = models.formulation.build(answer.p, answer.jobs[0].shape)
    return not statements(fresh) <= statements(model)


def _own_scales(program: Program) -> Values:
    """Those of the model's `scaling_factor` suffix, by the name of the Var."""
    if "own scales" not in program.cache:
        factors = program.model.component("scaling_factor") or ComponentMap()
        program.cache["own scales"] = scales = {}
        for component in program.model.component_objects(pyo.Var):
            sizes = np.array([1 / factors.get(variable, np.inf) for variable in component.values()])
            scales[component.name.removesuffix("_")] = sizes if component.is_indexed() else sizes[0]
    return program.cache["own scales"]
