"""From parameter sets to results. A single solve, a sensitivity table and a batch all go this way."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from lotwise import __version__
from lotwise.errors import InputError
from lotwise.formulations.toolkit.formulation import Escape, Formulation, Shape, Start, sign_of

from .attempts import NEWTON, Attempt, Settings
from .models import Models
from .native import LOCK
from .result import Enumeration, Result, SolverReport
from .search.enumeration import Enumerator
from .search.starts import Job, search

# When no attempt succeeds, the first of these that occurred is reported.
PRECEDENCE = ("unbounded", "checked", "infeasible", "limit", "failed")


@dataclass(slots=True)
class Answer:
    """A result, with the jobs behind it."""

    p: Any
    jobs: list[Job] = field(default_factory=list)
    escape: Escape | None = None
    enumeration: Enumeration | None = None
    refusal: InputError | None = None
    best: Attempt | None = None
    result: Any = None


def solve_rows(models: Models, rows: Sequence[Any], shape: Shape, settings: Settings) -> list[Answer]:
    """Solve for each parameter set. A horizon's m is searched for unless `shape` gives it."""
    formulation, began = models.formulation, time.perf_counter()
    restricted = shape != Shape()
    with LOCK:
        answers = [Answer(p) for p in rows]
        for answer in answers:
            try:
                answer.escape = formulation.escape(answer.p)
            except InputError as error:
                answer.refusal = error
        hopeful = [a for a in answers if not a.refusal and (restricted or not _unbeatable(formulation, a.escape))]
        if formulation.horizon and not (shape.m or shape.max_m):
            _enumerate(models, hopeful, shape, settings)
        else:
            for answer in hopeful:
                answer.jobs = [Job(answer.p, shape)]
            search(models, [answer.jobs[0] for answer in hopeful], settings)
    seconds = (time.perf_counter() - began) / max(len(rows), 1)
    for answer in answers:
        conclude(formulation, answer, settings, restricted, seconds)
    return answers


def _unbeatable(formulation: Formulation, escape: Escape | None) -> bool:
    if escape is None or escape.tolerated:
        return False
    return escape.objective == (0 if formulation.sense == "min" else math.inf)


def _enumerate(models: Models, answers: list[Answer], shape: Shape, settings: Settings) -> None:
    """Run each row's search over m in step with the others, so that rows at the same m are solved together."""
    formulation = models.formulation
    sign = sign_of(formulation.sense)
    running = []
    for answer in answers:
        try:
            estimates = formulation.estimates(answer.p, shape)
        except InputError as error:
            answer.refusal = error
            continue
        bound = partial(formulation.least_objective, answer.p)
        enumerator = Enumerator(bound, estimates, *formulation.m_range(answer.p), formulation.largest_m)
        running.append((answer, enumerator, enumerator.run()))
    while running:
        still = []
        for answer, enumerator, steps in running:
            best = answer.jobs[-1].best if answer.jobs else None
            try:
                m = steps.send(sign * best.objective if best else math.inf) if answer.jobs else next(steps)
            except StopIteration as stop:
                answer.enumeration = enumerator.report(sign, *stop.value)
            except InputError as error:
                answer.refusal = error
            else:
                if answer.jobs and answer.jobs[-1].cut:
                    answer.enumeration = enumerator.report(sign, "The time limit ended the search over m.", False)
                else:
                    answer.jobs.append(Job(answer.p, replace(shape, m=m)))
                    still.append((answer, enumerator, steps))
        running = still
        search(models, [answer.jobs[-1] for answer, _, _ in running], settings)


def conclude(formulation: Formulation, answer: Answer, settings: Settings, restricted: bool, seconds: float) -> None:
    """Set the answer's result. Where the user `restricted` the policy, an escape may be out of reach."""
    sign = sign_of(formulation.sense)
    result = answer.result = Result(formulation, dict(vars(answer.p)), "failed", enumeration=answer.enumeration)
    found = [job.best for job in answer.jobs if job.best]
    best = min(found, key=lambda tried: (sign * tried.objective, tried.start.shape.m or 0), default=None)
    attempts, escape = [tried for job in answer.jobs for tried in job.attempts], answer.escape
    if best and not restricted:
        escape = formulation.escape_beyond(answer.p, best.values, best.objective) or escape
    rival = _better_but_unsolved(sign, attempts, best, escape) if best else None
    if answer.refusal:
        result.status, result.message = "invalid", str(answer.refusal)
    elif any(job.cut for job in answer.jobs) or (settings.expired and best is None):
        result.status, result.message = "limit", "The time limit was reached before the search ended. Raise it."
    elif best is None:
        _explain(result, attempts, escape, restricted, settings)
    elif (
        escape
        and not escape.tolerated
        and not restricted
        and not _beats(sign, best.objective, escape.in_practice or escape.objective, 1e-9)
    ):
        result.status = "unbounded"
        endless = abs(escape.objective) > 1e3 * sum(map(abs, best.terms.values()))
        gain = "improves without limit" if endless else f"approaches {escape.objective:.6g}"
        result.message = (
            f"There is no optimum: {escape.reason}. The objective then {gain}, while the best local optimum gives "
            f"{best.objective:.6g}. Limit the cycle to get a policy."
        )
    elif rival and escape and any(tried.ran_away for tried in attempts):
        result.status, result.message = "unbounded", f"There is no optimum: {escape.reason}."
    elif rival:
        result.log, result.solver = best.outcome.log, _solver_report(best, settings)
        policy = [f"{x} = {rival.values[x]:.6g}" for x in formulation.policy if np.ndim(rival.values.get(x, ())) == 0]
        where = f" ({', '.join(policy)})" if policy else ""
        result.message = (
            f"No optimum is certain. A local one gives {best.objective:.8g}, but a policy that gives "
            f"{rival.objective:.8g} was met{where}, and no solve from there "
            "succeeded. Fix one of its values, or add limits, to get an optimum near it."
        )
    else:
        answer.best = best
        fill(formulation, result, best, settings)
        result.warnings += formulation.caveats()
        if escape and _beats(sign, escape.objective, best.objective):
            lead = "This is the interior local optimum. There is no global one"
            result.warnings.append(f"{'Without your restrictions' if restricted else lead}: {escape.reason}.")
        unsolved = [job for job in answer.jobs if job.best is None]
        if unsolved and answer.enumeration:
            answer.enumeration.complete = False
        failed = [str(job.shape.m) for job in unsolved if all(tried.status != "infeasible" for tried in job.attempts)]
        if failed:
            result.warnings.append(f"No optimum was found for m = {', '.join(failed)}; the others were compared.")
    if result.solver:
        result.solver.seconds = seconds


def _beats(sign: float, objective: float, other: float, margin: float = 1e-7) -> bool:
    return sign * (objective - other) < -margin * abs(other)


def _better_but_unsolved(sign: float, attempts: list[Attempt], best: Attempt, escape: Escape | None) -> Start | None:
    """A policy that beats the best: a solver's feasible start or stop, or a solution that narrowly failed its check."""
    # A stop on the way to an escape is no news.
    for tried in () if escape and _beats(sign, escape.objective, best.objective) else attempts:
        if tried.reached and _beats(sign, tried.reached.objective, best.objective, 2e-6):
            return tried.reached
    if best.program is not None and hasattr(best.program.model, "lotwise_origin"):
        return None  # the starts know nothing of the user's constraints
    for tried in attempts:
        if _beats(sign, tried.start.objective, best.objective, 2e-6):
            return tried.start
        if tried.check and tried.check.relative_error < 1e-3 and tried.status == "failed":
            margin = 10 * tried.check.relative_error
            if all(_beats(sign, x, best.objective, margin) for x in (tried.objective, tried.check.objective)):
                return Start(tried.start.shape, tried.values, objective=tried.check.objective)
    return None


def _explain(
    result: Result, attempts: list[Attempt], escape: Escape | None, restricted: bool, settings: Settings
) -> None:
    """Say why no attempt succeeded. That there is no optimum is said only on evidence."""
    tried = min(attempts, key=lambda a: PRECEDENCE.index("checked" if a.check else a.status), default=None)
    sign, simulated = sign_of(result.sense), [a.check.objective for a in attempts if a.check]
    grew = tried is not None and tried.status == "unbounded"
    if escape is None:
        endless = grew and not simulated
    elif simulated and not escape.tolerated:
        beaten = any(_beats(sign, x, escape.objective) for x in simulated)
        endless = not beaten and (grew or not restricted)
    else:
        stops = [a.reached.objective for a in attempts if a.reached]
        neared = any(math.isclose(x, escape.objective, rel_tol=1e-3) for x in stops)
        endless = tried is None or any(a.ran_away for a in attempts) or neared
    if endless:
        result.status, result.message = "unbounded", f"There is no optimum: {(escape or tried).reason}."  # type: ignore[union-attr]
    elif tried is None:
        result.message = "No policy was found to start from. Check that the limits leave room for one."
    elif tried.status == "infeasible" and all(math.isnan(a.start.objective) for a in attempts):
        result.status = "infeasible"
        result.message = f"No feasible policy was found: {tried.reason}. Loosen the limits, or fix fewer values."
    else:
        result.status, result.check = (
            "limit" if tried.status == "limit" and settings.explicit else "failed",
            tried.check,
        )
        result.message = f"No checked optimum was found from {len(attempts)} starts: {tried.reason}."
        if escape and not restricted:
            result.message += f" There may be none: {escape.reason}."
    if tried:
        result.log, result.solver = tried.outcome.log, _solver_report(tried, settings)


def _solver_report(tried: Attempt, settings: Settings) -> SolverReport:
    if tried.outcome is NEWTON:
        return SolverReport("newton", f"lotwise {__version__}", NEWTON.own_status, {}, tried.iterations)
    choice = settings.choice
    return SolverReport(choice.solver.name, choice.version, tried.outcome.own_status, choice.options, tried.iterations)


def fill(formulation: Formulation, result: Result, best: Attempt, settings: Settings) -> None:
    """Put a checked attempt's figures into the result."""
    shape = best.start.shape
    result.status, result.objective, result.costs = "local_optimum", best.objective, best.terms
    result.values = {value.name: best.values[value.name] + 0.0 for value in formulation.values}
    result._policy, result.shadow_prices, result.check = best.values, best.prices, best.check
    result.case, result.log, result.solver = formulation.case(shape), best.outcome.log, _solver_report(best, settings)
    if "m" in result.values:
        result.values["m"] = round(result.values["m"])
    if shape.max_m and result.values["m"] == shape.max_m:
        result.warnings.append(f"m is at its maximum, {shape.max_m}. A larger maximum may give a better policy.")
    if best.outcome is not NEWTON and settings.choice.note:
        result.warnings.append(settings.choice.note)
