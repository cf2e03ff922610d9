"""The evidence for the verdict on a single problem: from the search of a described model, or from guesses."""

import math

import numpy as np

from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.formulation import Escape, Formulation, Start, Values, sign_of

from .answer import Answer, case_optima, fill, fill_simulated, listed, plain_values, solver_report
from .attempts import Attempt, Settings
from .result import Result, Witness
from .search.findings import Findings
from .search.starts import Job
from .verdict import Divergence, Evidence, give_verdict

# When no attempt succeeds, the first of these that occurred is reported.
PRECEDENCE = ("unbounded", "checked", "infeasible", "limit", "failed")


def conclude(formulation: Formulation, answer: Answer, settings: Settings, restricted: bool, seconds: float) -> None:
    """Set the answer's result. Where the user `restricted` the policy, an escape may be out of reach."""
    result = answer.result = Result(formulation, dict(vars(answer.p)), "failed", enumeration=answer.enumeration)
    if answer.findings:
        evidence = _of_search(formulation, answer, answer.findings, settings)
    else:
        evidence = _of_guesses(formulation, answer, settings, restricted)
    give_verdict(result, evidence)
    if result.solver:
        result.solver.seconds = seconds


def _of_search(formulation: Formulation, answer: Answer, found: Findings, settings: Settings) -> Evidence:
    assert isinstance(formulation, Described)
    result, better, best = answer.result, found.better_point, found.optima[0] if found.optima else None
    answer.jobs = [Job(answer.p, tried.start.shape, best=tried) for tried in found.leaders]
    answer.enumeration = result.enumeration = found.enumeration
    result.optima = [listed(formulation, tried) for tried in found.optima]
    result.cases = case_optima(formulation, found.optima, found.attempts)
    evidence = Evidence(best is not None, out_of_time=found.cut_short)
    if found.cut_short:
        if better:
            fill_simulated(formulation, result, answer.p, better.values)
        elif best:
            fill(formulation, result, best, settings)
        return evidence
    if better is None or better.runaway is None:
        _note_failure(result, evidence, found.attempts if better or not best else [], settings)
        evidence.infeasibility = found.infeasibility and f"No feasible policy was found: {found.infeasibility}."
    if better:
        policy = plain_values(formulation, {name: better.values[name] for name in formulation.policy})
        objective = sign_of(formulation.sense) * better.merit
        if better.runaway is None:
            evidence.better_point = _unsolved(best, objective, policy)
            return evidence
        reason = formulation.reason(answer.p, better.runaway, policy, best.values if best else None)
        result.witness, answer.escape = Witness(objective, policy), Escape(objective, reason)
        mend = "Add a limit to get a policy."
        if best and "accept" in formulation.chosen:
            mend = f'The best local optimum gives {best.objective:.8g}; options.accept = "interior" returns it.'
        detail = f"A policy that gives {objective:.8g}{_shown(policy)} still improves. {mend}"
        tolerated = best is not None and formulation.accepts_interior(answer.p, policy, best.values)
        evidence.divergence = Divergence(reason, detail, tolerated)
    if best and (evidence.divergence is None or evidence.divergence.tolerated):
        answer.best = best
        fill(formulation, result, best, settings)
        result.warnings += [*found.warnings, *formulation.caveats()]
    return evidence


def _of_guesses(formulation: Formulation, answer: Answer, settings: Settings, restricted: bool) -> Evidence:
    """A hand-written formulation proves for itself what policies approach and never reach: its escape."""
    sign, result, escape = sign_of(formulation.sense), answer.result, answer.escape
    found = [job.best for job in answer.jobs if job.best]
    best = min(found, key=lambda tried: (sign * tried.objective, tried.start.shape.m or 0), default=None)
    attempts = [tried for job in answer.jobs for tried in job.attempts]
    result.optima = [listed(formulation, tried) for tried in _distinct(sign, attempts)]
    evidence = Evidence(best is not None, refusal=str(answer.refusal or ""))
    evidence.out_of_time = any(job.cut for job in answer.jobs) or (settings.expired and best is None)
    if evidence.refusal or (evidence.out_of_time and best is None):
        return evidence
    if best is None:
        tried = _note_failure(result, evidence, attempts, settings)
        if _runs_off(sign, attempts, tried, escape, restricted):
            evidence.divergence = Divergence((escape or tried).reason)  # type: ignore[union-attr]
        elif tried and tried.status == "infeasible":
            evidence.infeasibility = (
                f"No feasible policy was found: {tried.reason}. Loosen the limits, or fix fewer values."
            )
        elif tried and escape and not restricted:
            evidence.failure += f" There may be none: {escape.reason}."
        return evidence
    better = None if evidence.out_of_time else _better_but_unsolved(sign, attempts, best, escape)
    binding = escape and not (escape.tolerated or restricted or evidence.out_of_time)
    if escape and binding and not _beats(sign, best.objective, escape.in_practice or escape.objective, 1e-9):
        endless = abs(escape.objective) > 1e3 * sum(map(abs, best.terms.values()))
        gain = "improves without limit" if endless else f"approaches {escape.objective:.6g}"
        detail = f"The objective then {gain}, while the best local optimum gives {best.objective:.6g}."
        evidence.divergence = Divergence(escape.reason, f"{detail} Limit the cycle to get a policy.")
        return evidence
    if better and escape and any(tried.ran_away for tried in attempts):
        evidence.divergence = Divergence(escape.reason)
    elif better:
        result.log, result.solver = best.outcome.log, solver_report(best.outcome, best.iterations, settings)
        policy = {name: better.values[name] for name in formulation.policy if name in better.values}
        evidence.better_point = _unsolved(best, better.objective, policy)
    else:
        answer.best = None if evidence.out_of_time else best
        fill(formulation, result, best, settings)
        result.warnings += [*formulation.caveats(), *_left_out(answer)]
        if escape and _beats(sign, escape.objective, best.objective):
            if restricted:
                result.warnings.append(f"Without your restrictions: {escape.reason}.")
            else:
                evidence.divergence = Divergence(escape.reason, tolerated=True)
    return evidence


def _shown(policy: Values) -> str:
    values = [f"{name} = {x:.6g}" for name, x in policy.items() if not np.ndim(x)]
    return f" ({', '.join(values)})" if values else ""


def _unsolved(best: Attempt | None, objective: float, policy: Values) -> str:
    local = f"A local one gives {best.objective:.8g}, but a" if best else "A"
    return (
        f"{local} policy that gives {objective:.8g}{_shown(policy)} was met, and no solve from there succeeded. "
        "Fix one of its values, or add limits, to get an optimum near it."
    )


def _note_failure(result: Result, evidence: Evidence, attempts: list[Attempt], settings: Settings) -> Attempt | None:
    """Say why no attempt succeeded, and return the one that tells the most."""
    tried = min(attempts, key=lambda x: PRECEDENCE.index("checked" if x.check else x.status), default=None)
    if tried is None:
        evidence.failure = "No policy was found to start from. Check that the limits leave room for one."
        return None
    reason = "the solver's steps ran off" if tried.status == "unbounded" else tried.reason
    evidence.failure = f"No checked optimum was found from {len(attempts)} starts: {reason}."
    evidence.solver_limit = tried.status == "limit" and settings.explicit
    result.check, result.log = tried.check, tried.outcome.log
    result.solver = solver_report(tried.outcome, tried.iterations, settings)
    return tried


def _runs_off(
    sign: float, attempts: list[Attempt], tried: Attempt | None, escape: Escape | None, restricted: bool
) -> bool:
    """Whether the failed attempts bear out that there is no optimum."""
    simulated, grew = [x.check.objective for x in attempts if x.check], bool(tried and tried.status == "unbounded")
    if escape is None:
        return grew and not simulated
    if simulated and not escape.tolerated:
        return not any(_beats(sign, x, escape.objective) for x in simulated) and (grew or not restricted)
    neared = any(math.isclose(x.reached.objective, escape.objective, rel_tol=1e-3) for x in attempts if x.reached)
    return tried is None or any(x.ran_away for x in attempts) or neared


def _left_out(answer: Answer) -> list[str]:
    """A warning if some values of m have no optimum, and were not shown to be infeasible."""
    unsolved = [job for job in answer.jobs if job.best is None]
    if unsolved and answer.enumeration:
        answer.enumeration.complete = False
    failed = [str(job.shape.m) for job in unsolved if all(tried.status != "infeasible" for tried in job.attempts)]
    return [f"No optimum was found for m = {', '.join(failed)}; the others were compared."] if failed else []


def _distinct(sign: float, attempts: list[Attempt]) -> list[Attempt]:
    """The checked optima, the best first, and each once."""
    optima: list[Attempt] = []
    for tried in sorted((x for x in attempts if x.status == "local_optimum"), key=lambda x: sign * x.objective):
        if not optima or _beats(sign, optima[-1].objective, tried.objective):
            optima.append(tried)
    return optima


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
