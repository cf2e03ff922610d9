"""Solving a model that the user built and may have edited."""

import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from lotwise.errors import InputError
from lotwise.formulations.toolkit.algebra import param_of
from lotwise.formulations.toolkit.formulation import Formulation, Shape, Start, Values

from .attempts import Attempt, Settings
from .models import Models
from .native import LOCK
from .nlp.program import Program
from .search.starts import Job, search
from .search.verdict import Answer, conclude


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
        # A composed model's guesses come from a wide search, which a re-solve that succeeds does without.
        job = Job(p, shape, program, [current], warm_only=formulation.guesses_are_costly)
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


def _own_scales(program: Program) -> Values:
    """Those of the model's `scaling_factor` suffix, by the name of the Var."""
    if "own scales" not in program.cache:
        factors = program.model.component("scaling_factor") or ComponentMap()
        program.cache["own scales"] = scales = {}
        for component in program.model.component_objects(pyo.Var):
            sizes = np.array([1 / factors.get(variable, np.inf) for variable in component.values()])
            scales[component.name.removesuffix("_")] = sizes if component.is_indexed() else sizes[0]
    return program.cache["own scales"]
