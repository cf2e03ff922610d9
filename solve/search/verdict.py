"""The verdict: from all that a search found to a status, with its reason."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lotwise import __version__
from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.formulation import Escape, Formulation, Start, Values, sign_of

from ..attempts import NEWTON, Attempt, Settings
from ..models import Models
from ..result import Enumeration, LocalOptimum, Result, SolverReport, Witness, set_policy
from ..wording import public_prices
from .cases import case_optima
from .findings import Findings
from .starts import Job

# When no attempt succeeds, the first of these that occurred is reported.
PRECEDENCE = ("unbounded", "checked", "infeasible", "limit", "failed")
TIME_IS_UP = "The time limit was reached before the search ended. Raise it."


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
    findings: Findings | None = None


def conclude(formulation: Formulation, answer: Answer, settings: Settings, restricted: bool, seconds: float) -> None:
    """Set the answer's result. Where the user `restricted` the policy, an escape may be out of reach."""
    result = answer.result = Result(formulation, dict(vars(answer.p)), "failed", enumeration=answer.enumeration)
    if answer.findings:
        _by_witness(formulation, answer, answer.findings, settings)
    else:
        _by_proof(formulation, answer, settings, restricted)
    if result.solver:
        result.solver.seconds = seconds


def _by_witness(formulation: Formulation, answer: Answer, found: Findings, settings: Settings) -> None:
    """An optimum only if no simulated policy beats it; `unbounded` only with a witness; and otherwise `failed`."""
    assert isinstance(formulation, Described)
    result, rival, best = answer.result, found.rival, found.optima[0] if found.optima else None
    answer.jobs = [Job(answer.p, tried.start.shape, best=tried) for tried in found.leaders]
    answer.enumeration = result.enumeration = found.enumeration
    result.optima = [listed(formulation, tried) for tried in found.optima]
    result.cases = case_optima(formulation, found)
    if settings.expired:
        result.status, result.message = "limit", TIME_IS_UP
        return
    if rival is None and best is None:
        _explain(result, found.attempts, None, True, settings)
        if result.status == "unbounded":  # by a solver's word alone, with no witness
            result.status, result.message = "failed", "No feasible policy was found, and the solver's steps ran off."
        if found.never_met and result.status != "limit":
            result.status = "infeasible"
            result.message = (
                f"No feasible policy was found: every one that was simulated breaks '{found.never_met[0]}'. "
                "Loosen the limits, fix fewer values, or check the signs."
            )
        return
    interior = False
    if rival:
        policy = _whole(formulation, {name: rival.values[name] for name in formulation.policy})
        objective = sign_of(formulation.sense) * rival.merit
        met = f"{objective:.8g} ({', '.join(f'{name} = {x:.6g}' for name, x in policy.items() if not np.ndim(x))})"
        if rival.runaway is None:
            _explain(result, found.attempts, None, True, settings)
            local = f"A local one gives {best.objective:.8g}, but a" if best else "A"
            result.status = "limit" if result.status == "limit" else "failed"
            result.message = (
                f"No optimum is certain. {local} policy that gives {met} was met, and no solve from there succeeded. "
                "Fix one of its values, or add limits, to get an optimum near it."
            )
            return
        reason = formulation.reason(answer.p, rival.runaway, policy, best.values if best else None)
        result.witness, answer.escape = Witness(objective, policy), Escape(objective, reason)
        interior = best is not None and formulation.accepts_interior(answer.p, policy, best.values)
        if not interior:
            local = f" The best local optimum gives {best.objective:.8g}" if best else ""
            result.status = "unbounded"
            result.message = f"There is no optimum: {reason}. A policy that gives {met} still improves." + (
                f'{local}; options.accept = "interior" returns it.'
                if best and "accept" in formulation.chosen
                else " Add a limit to get a policy."
            )
            return
        result.warnings.append(f"This is the interior local optimum. There is no global one: {reason}.")
    assert best is not None
    answer.best = best
    fill(formulation, result, best, settings)
    result.warnings += [*found.warnings, *formulation.caveats()]


def _whole(formulation: Formulation, values: Values) -> Values:
    """The values with the whole numbers among them as ints."""
    names = formulation.whole_numbers
    return {name: round(x) if name in names else x.tolist() if np.ndim(x) else x + 0.0 for name, x in values.items()}


def listed(formulation: Formulation, tried: Attempt) -> LocalOptimum:
    values = _whole(formulation, {value.name: tried.values[value.name] for value in formulation.values})
    return LocalOptimum(formulation.case(tried.start.shape), tried.objective, values)


def _distinct(sign: float, attempts: list[Attempt]) -> list[Attempt]:
    """The checked optima, the best first, and each once."""
    optima: list[Attempt] = []
    for tried in sorted((x for x in attempts if x.status == "local_optimum"), key=lambda x: sign * x.objective):
        if not optima or _beats(sign, optima[-1].objective, tried.objective):
            optima.append(tried)
    return optima


def _by_proof(formulation: Formulation, answer: Answer, settings: Settings, restricted: bool) -> None:
    """A hand-written formulation proves for itself what policies approach and never reach."""
    sign, result = sign_of(formulation.sense), answer.result
    found = [job.best for job in answer.jobs if job.best]
    best = min(found, key=lambda tried: (sign * tried.objective, tried.start.shape.m or 0), default=None)
    attempts, escape = [tried for job in answer.jobs for tried in job.attempts], answer.escape
    result.optima = [listed(formulation, tried) for tried in _distinct(sign, attempts)]
    rival = _better_but_unsolved(sign, attempts, best, escape) if best else None
    if answer.refusal:
        result.status, result.message = "invalid", str(answer.refusal)
    elif any(job.cut for job in answer.jobs) or (settings.expired and best is None):
        result.status, result.message = "limit", TIME_IS_UP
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
    elif tried.status == "infeasible":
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
    values = best.values | dict(shape.pins)  # as they were given, without the solver's rounding
    result.values = _whole(formulation, {value.name: values[value.name] for value in formulation.values})
    set_policy(result, best.values)
    result.shadow_prices, result.check = public_prices(best.prices, formulation), best.check
    result.case, result.log, result.solver = formulation.case(shape), best.outcome.log, _solver_report(best, settings)
    if shape.max_m and result.values["m"] == shape.max_m:
        result.warnings.append(f"m is at its maximum, {shape.max_m}. A larger maximum may give a better policy.")
    if best.outcome is not NEWTON and settings.choice.note:
        result.warnings.append(settings.choice.note)


def note_own_objective(formulation: Formulation, answer: Answer) -> None:
    """If the objective is the user's own, say what the check covers."""
    best, result = answer.best, answer.result
    if best is None or best.program is None:
        return
    own = sum(best.terms.values())
    if abs(best.objective - own) > 1e-9 * abs(own) or (best.program.sign > 0) != (formulation.sense == "min"):
        result.costs = best.terms | {"added": best.objective - own}
        result.check.note = "it covers the stock path and the built-in terms, not the edited objective"
        note = "The objective was edited. The check covers the stock path and the built-in terms only."
        result.warnings += [] if note in result.warnings else [note]


def note_edit(models: Models, answer: Answer) -> None:
    note_own_objective(models.formulation, answer)
    if answer.findings and models.edit and models.edit.unfollowed:
        note = (
            f"The edit is to {models.edit.unfollowed}, which the simulation cannot follow. So the policies of the "
            "challenge served as starts, but were not compared with the optimum."
        )
        if answer.best:
            answer.result.warnings.append(note)
        else:
            answer.result.message += f" {note}"
