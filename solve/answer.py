"""An answer: its result, filled from a checked attempt, with the search that is behind it."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lotwise import __version__
from lotwise.errors import InputError
from lotwise.formulations.toolkit.formulation import Escape, Formulation, Values, one_row, sign_of

from .attempts import NEWTON, Attempt, Settings
from .check import TOLERANCE
from .models import Models
from .result import CaseOptimum, Check, Enumeration, LocalOptimum, Result, SolverReport, set_policy
from .search.findings import Findings
from .search.starts import Job
from .solvers.contract import Outcome
from .wording import is_border, public_prices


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

    def add_note(self, note: str) -> None:
        """As a warning on an optimum, or else at the end of the message that says why there is none."""
        if self.best:
            self.result.warnings.append(note)
        else:
            self.result.message += f" {note}"


def plain_values(formulation: Formulation, values: Values) -> Values:
    """The values with the whole numbers among them as ints."""
    names = formulation.whole_numbers
    return {name: round(x) if name in names else x.tolist() if np.ndim(x) else x + 0.0 for name, x in values.items()}


def listed(formulation: Formulation, tried: Attempt) -> LocalOptimum:
    values = plain_values(formulation, {value.name: tried.values[value.name] for value in formulation.values})
    return LocalOptimum(formulation.case(tried.start.shape), tried.objective, values)


def case_optima(formulation: Formulation, optima: list[Attempt], attempts: list[Attempt]) -> list[CaseOptimum]:
    """The best policy of each case that was solved, the best first. A horizon's change with every m."""
    solved = [] if formulation.horizon else [tried for tried in attempts if tried.status == "local_optimum"]
    best: dict[str | None, Attempt] = {}
    for tried in sorted(solved, key=lambda tried: sign_of(formulation.sense) * tried.objective):
        best.setdefault(formulation.case(tried.start.shape), tried)
    if not any(best):
        return []
    whole = formulation.whole_numbers
    return [
        CaseOptimum(
            case or "every phase",
            tried.objective,
            {x.name: (round if x.name in whole else float)(tried.values[x.name]) for x in formulation.values},
            on_border=any(map(is_border, tried.prices)),
            local=any(math.isclose(tried.objective, x.objective, rel_tol=TOLERANCE) for x in optima),
        )
        for case, tried in best.items()
    ]


def solver_report(outcome: Outcome, iterations: int | None, settings: Settings) -> SolverReport:
    if outcome is NEWTON:
        return SolverReport("newton", f"lotwise {__version__}", NEWTON.own_status, {}, iterations)
    choice = settings.choice
    return SolverReport(choice.solver.name, choice.version, outcome.own_status, choice.options, iterations)


def fill(formulation: Formulation, result: Result, best: Attempt, settings: Settings) -> None:
    """Put a checked attempt's figures into the result."""
    shape = best.start.shape
    result.objective, result.costs = best.objective, best.terms
    values = best.values | dict(shape.pins)  # as they were given, without the solver's rounding
    result.values = plain_values(formulation, {value.name: values[value.name] for value in formulation.values})
    set_policy(result, best.values)
    result.shadow_prices, result.check = public_prices(best.prices, formulation), best.check
    result.case, result.log = formulation.case(shape), best.outcome.log
    result.solver = solver_report(best.outcome, best.iterations, settings)
    if shape.max_m and result.values["m"] == shape.max_m:
        result.warnings.append(f"m is at its maximum, {shape.max_m}. A larger maximum may give a better policy.")
    if best.outcome is not NEWTON and settings.choice.note:
        result.warnings.append(settings.choice.note)


def fill_simulated(formulation: Formulation, result: Result, p: Any, policy: Values) -> None:
    """Put the figures of a feasible policy into the result, by simulation alone."""
    x = one_row({name: policy[name] for name in formulation.policy})
    run = formulation.simulate(p, x)
    values = policy | {name: value[..., 0] for name, value in formulation.measured(run).items()}
    result.costs = {name: float(term[0]) for name, term in formulation.terms(run).items()}
    result.objective = sum(result.costs.values())
    result.values = plain_values(formulation, {x.name: float(values[x.name]) for x in formulation.values})
    result.check = Check(result.objective, float(run.worst(formulation.conditions(p, x, run)).max(initial=0)), True)
    set_policy(result, values)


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
        answer.add_note(
            f"The edit is to {models.edit.unfollowed}, which the simulation cannot follow. So the policies of the "
            "search served as starts, but were not compared with the optimum."
        )
