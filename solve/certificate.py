"""Proving an optimum global: a region that holds every better policy, and a global solver's bound on it."""

import logging
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt

from lotwise.errors import InputError
from lotwise.formulations.toolkit.formulation import Shape, Start

from .attempts import Attempt, Settings, attempt
from .engine import solve_rows
from .models import Models, instances
from .native import LOCK
from .nlp.portable import scaled_model
from .nlp.program import Instances, Program
from .search.verdict import Answer, fill
from .solvers import Choice, choose
from .solvers.contract import Outcome, Task
from .user_models import note_edits, solve_user_model, weakened

GAP = 1e-4
SECONDS = 60.0  # for a proof, when the user sets no time limit
BOX = 10.0  # where nothing bounds a variable, the search goes this many times its size from the optimum


@dataclass
class Search:
    """A global solver's run on one model. The bound is of the objective to minimise."""

    choice: Choice
    outcome: Outcome
    bound: float
    region: dict[str, list[float]]
    boxed: list[str]  # variables whose bounds were invented
    better: Attempt | None
    failures: list[str]  # why each solver that was tried failed, if all did


def solve_globally(
    models: Models, p: Any, shape: Shape, settings: Settings, model: pyo.ConcreteModel | None = None
) -> Answer:
    """Solve locally, then search globally. A global solver that the user names does the second part."""
    named = settings.explicit and settings.choice.solver.proves
    choices = [settings.choice] if named else _installed()
    local = Settings(log=settings.log) if named else replace(settings, deadline=None)
    if shape.max_m and named:
        local = Settings("bonmin", log=settings.log)
    answer = solve_rows(models, [p], shape, local)[0] if model is None else solve_user_model(models, model, local)
    if answer.best is None:
        return answer
    formulation, result, began = models.formulation, answer.result, time.monotonic()
    deadline, sign = settings.deadline or began + SECONDS, answer.best.program.sign  # type: ignore[union-attr]
    trusted = model is None or not weakened(models, answer, model)
    doubts = [] if formulation.covers_all(answer.best.start.shape) else ["it covers one case of the switches only"]
    others = [job.best for job in answer.jobs if job.best and job.best is not answer.best]
    if answer.enumeration and not answer.enumeration.complete:
        doubts, others = [*doubts, f"it covers m = {result.values['m']} only"], []
    searches: list[Search] = []
    with LOCK:
        for tried in [answer.best, *others]:
            best = answer.best
            m = tried.start.shape.m
            if tried is not best and m and formulation.least_objective(answer.p, m) >= sign * best.objective:
                continue
            search = _search(models, answer.p, tried, best, choices, trusted, deadline, settings)
            searches.append(search)
            if search.better and sign * (search.better.objective - best.objective) < -1e-8 * abs(best.objective):
                answer.best = search.better
                result.warnings.append(f"The global search improved on the local optimum of {best.objective:.8g}.")
    warnings = list(result.warnings)
    fill(formulation, result, answer.best, local)
    result.warnings = warnings
    if model is not None:
        note_edits(formulation, answer)
    _judge(answer, searches, doubts, sign, time.monotonic() - began, late=time.monotonic() > deadline - 1)
    return answer


def _installed() -> list[Choice]:
    choices, missing = [], None
    for name in ("maingo", "scip"):
        try:
            choices.append(choose(name))
        except InputError as error:
            missing = error
    if not choices:
        raise InputError(f"a proof needs a global solver, and {missing}")
    return choices


def _bounded_model(models: Models, p: Any, tried: Attempt, best: Attempt, trusted: bool) -> Program:
    """A copy of the attempt's model at its solution, confined to where a better policy can be."""
    program: Any = tried.program
    numbers = instances(program, p, [tried.start]).inputs[0]
    for parameter, value in zip(program.parameters, numbers.tolist()):
        parameter.value = value
    program.load(tried.x)
    model = program.model.clone()
    model.lotwise_region = pyo.ConstraintList()
    for name, (low, high) in (models.formulation.region(p, best.objective) if trusted else {}).items():
        for item in model.component(name).values() if model.component(name) is not None else ():
            if item.is_variable_type() and not item.fixed:
                item.setlb(max((x for x in (low, item.lb) if x is not None), default=None))
                item.setub(min((x for x in (high, item.ub) if x is not None), default=None))
            elif not item.is_fixed():
                model.lotwise_region.add((low, item, high))
    return Program(model)


def _search(
    models: Models,
    p: Any,
    tried: Attempt,
    best: Attempt,
    choices: list[Choice],
    trusted: bool,
    deadline: float,
    settings: Settings,
) -> Search:
    program, original = _bounded_model(models, p, tried, best, trusted), tried.program
    assert original is not None
    old_scale = instances(original, p, [tried.start]).x_scale[0]
    sizes = {variable.name: size for variable, size in zip(original.variables, old_scale)}
    x = program.current_point()
    scale = np.maximum(np.abs(x), [sizes.get(variable.name, 1.0) for variable in program.variables])
    instance = program.instances(program.current_numbers()[None], x[None], scale[None])
    count = len(program.constraints)
    _tighten(program, instance)
    open_ended = ~(instance.upper - instance.lower < 1e9)[0, count:]
    # The stock at collocation nodes follows from the policy, so a solver that can do without its bounds may.
    derived = np.array([v.parent_component().name.endswith("_stock") for v in program.variables])
    if (open_ended & derived).any() and tried.start.shape.layout:
        choices = sorted(choices, key=lambda choice: choice.solver.needs_bounds)
    enough = None if tried is best else float(program.sign * best.objective / instance.f_scale[0, 0])
    failures: list[str] = []
    for choice in choices:  # what one solver cannot take, the next may
        boxed = open_ended if choice.solver.needs_bounds else open_ended & ~derived
        box, seconds = _boxed(instance, boxed), deadline - time.monotonic()
        outcome = Outcome("limit", "not started: the time limit was reached")
        if seconds > 0:
            outcome = choice.solver.solve(Task(program, box, choice.options, seconds, enough))
        if settings.log:
            settings.log(outcome.log)
        if outcome.verdict != "failed":
            failures = []
            break
        failures.append(f"{choice.solver.name} failed ({outcome.own_status})")
    lower, upper = box.lower[0, count:], box.upper[0, count:]
    better = None
    if outcome.z is not None:
        found = {v.name: value for v, value in zip(program.variables, outcome.z * instance.x_scale[0])}
        values = {
            component.name.removesuffix("_"): np.array([found.get(v.name, v.value or 0.0) for v in component.values()])
            for component in original.model.component_objects(pyo.Var)
        }
        start = Start(tried.start.shape, values, tried.start.scales)
        polish = Settings("bonmin") if original.integer.any() else Settings(newton_first=True)
        (better,) = attempt(models.formulation, original, [p], [start], polish)
    bound = (
        -math.inf if outcome.bound is None or outcome.verdict == "failed" else outcome.bound * instance.f_scale[0, 0]
    )
    region: dict[str, list[float]] = {
        variable.name: [float(low * size), float(high * size)]
        for variable, low, high, size in zip(program.variables, lower, upper, instance.x_scale[0])
        if not (variable.is_indexed() or variable.parent_component().name in ("node_stock", "boundary_stock"))
    }
    names = list(dict.fromkeys(program.variables[column].parent_component().name for column in np.flatnonzero(boxed)))
    checked = better if better and better.status == "local_optimum" else None
    return Search(choice, outcome, float(bound), region, names, checked, failures)


def _tighten(program: Program, instance: Instances) -> None:
    """Narrow the instance's bounds by interval arithmetic on its constraints, as far as that works."""
    try:
        tightened = scaled_model(program, instance)
        with LoggingIntercept(module="pyomo.contrib.fbbt", level=logging.WARNING):  # of each function that it skips
            fbbt(tightened, max_iter=30)
    except Exception:  # it has many ways to give up, and the bounds are right as they are
        return
    count = len(program.constraints)
    lower, upper = instance.lower[0, count:], instance.upper[0, count:]
    for column, z in tightened.z.items():  # a little wider, against rounding
        lower[column] = max(lower[column], -np.inf if z.lb is None else z.lb - 1e-9)
        upper[column] = min(upper[column], np.inf if z.ub is None else z.ub + 1e-9)


def _boxed(instance: Instances, boxed: np.ndarray) -> Instances:
    """A copy in which the `boxed` variables stay around their starting values."""
    box, z = instance[[0]], instance.start[0]
    first = box.lower.shape[1] - len(z)
    lower, upper = box.lower[0, first:], box.upper[0, first:]
    lower[boxed] = np.maximum(lower, np.where(z > 0.5, z / BOX, z - BOX))[boxed]
    upper[boxed] = np.minimum(upper, z + BOX)[boxed]
    return box


def _judge(answer: Answer, searches: list[Search], doubts: list[str], sign: float, seconds: float, late: bool) -> None:
    """A proof is judged by the bound alone, never by what the solver says."""
    result, first = answer.result, searches[0]
    bound = min(search.bound for search in searches)
    gap = (sign * result.objective - bound) / max(abs(result.objective), 1e-300)
    boxed = list(dict.fromkeys(name for search in searches for name in search.boxed))
    if boxed:
        doubts.append(f"nothing provable bounds {', '.join(boxed)}, so only a box around the optimum was searched")
    failures = list(dict.fromkeys(failure for search in searches for failure in search.failures))
    if failures:
        doubts += failures
    elif gap < -GAP:
        doubts.append("the solver's bound excludes the checked optimum, so the bound cannot be right")
    elif not gap <= GAP:
        stopped = "the time limit was reached and " if late else ""
        doubts.append(f"{stopped}the gap is {gap:.2g}" if math.isfinite(gap) else f"{stopped}no bound was found")
    escape = answer.escape
    if escape and boxed and sign * escape.objective < sign * result.objective:
        doubts.append("no global optimum exists without a limit on the cycle")
    report = result.solver
    report.name, report.version, report.status = (
        first.choice.solver.name,
        first.choice.version,
        first.outcome.own_status,
    )
    report.options, report.iterations, report.seconds = first.choice.options, None, seconds
    report.bound, report.gap, report.region = sign * bound, abs(gap), first.region
    if doubts:
        result.warnings.append(f"The search did not prove this optimum global: {'; '.join(doubts)}.")
    else:
        result.status = "global_optimum"
    if answer.best and answer.best.start.shape.layout:
        result.warnings.append("The model is discretised, and the bound is the discretisation's.")
