"""The one verdict, for hand-written and described models, horizons and items alike: from the evidence to a status."""

from dataclasses import dataclass

from .result import Result

TIME_IS_UP = "The time limit was reached before the search ended. Raise it."


@dataclass
class Divergence:
    """An open path along which the objective keeps improving, and beats every optimum."""

    reason: str
    detail: str = ""  # whole sentences
    tolerated: bool = False  # the best local optimum is still the answer


@dataclass
class Evidence:
    """What a search has established. Its texts are whole sentences."""

    has_optimum: bool = False  # it is confirmed and checked, and no small step improves it
    better_point: str = ""  # a feasible policy that beats every optimum, and from which no solve succeeded
    divergence: Divergence | None = None
    infeasibility: str = ""  # what the input shows, or a solver that minimised the violation
    failure: str = ""  # why there is no optimum, if nothing above explains it
    refusal: str = ""  # why the parameters make no sense
    out_of_time: bool = False
    solver_limit: bool = False  # the solver stopped at a limit that the user set


def give_verdict(result: Result, evidence: Evidence) -> None:
    """Set the status, with its message or its warning."""
    divergence, unsure = evidence.divergence, "limit" if evidence.solver_limit else "failed"
    if evidence.refusal:
        result.status, result.message = "invalid", evidence.refusal
    elif evidence.out_of_time:
        held = " The result holds the best checked policy so far, which may not be optimal." * bool(
            result.values or result.costs
        )
        result.status, result.message = "limit", TIME_IS_UP + held
    elif divergence and not (divergence.tolerated and evidence.has_optimum):
        result.status = "unbounded"
        result.message = f"There is no optimum: {divergence.reason}. {divergence.detail}".strip()
    elif evidence.better_point:
        result.status, result.message = unsure, f"No optimum is certain. {evidence.better_point}"
    elif evidence.has_optimum:
        result.status = "local_optimum"
        if divergence:
            result.warnings.append(f"This is the interior local optimum. There is no global one: {divergence.reason}.")
    elif evidence.infeasibility:
        result.status, result.message = "infeasible", evidence.infeasibility
    else:
        result.status, result.message = unsure, evidence.failure
