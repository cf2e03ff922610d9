"""Judging printed figures and policies by computing them again."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from lotwise.core.loaded import LoadedProblem
from lotwise.errors import InputError
from lotwise.formulations.toolkit.formulation import sign_of
from lotwise.solve.engine import Answer
from lotwise.solve.result import SolveError

from .claims import Entry, Printed
from .evaluation import Violation, read_policy, simulate_policy, violations

VERDICTS = ("reproduced", "differs", "infeasible", "suboptimal", "unverifiable")
Finding = tuple[Any, str, str]  # what was recomputed, the verdict and the reason


@dataclass
class Claim:
    paper: str
    source: str
    name: str
    printed: Any
    recomputed: Any
    verdict: str
    reason: str


class Judge:
    def __init__(self, paper: str) -> None:
        self.paper = paper
        self._answers: dict[Any, Answer] = {}
        self._exact: dict[LoadedProblem, LoadedProblem] = {}

    def claims(self, entry: Entry) -> Iterator[Claim]:
        def claim(name: str, printed: Any, finding: Any) -> Claim:
            try:
                recomputed, verdict, reason = finding()
            except SolveError as error:
                recomputed, verdict, reason = None, "unverifiable", f"There is no optimum to compare with. {error}"
            except InputError as error:
                recomputed, verdict, reason = None, "unverifiable", str(error)
            source = f"{self.paper}, {entry.source}" if entry.source else self.paper
            label = f"{entry.label}: {name}" if entry.label else name
            return Claim(self.paper, source, label, printed, recomputed, verdict, f"{reason} {entry.note}".strip())

        if entry.policy:
            printed = {name: x.text if x.damaged else x.value for name, x in entry.policy.items()}
            yield claim("policy", printed, lambda: self._policy(entry))
        for name, x in entry.figures.items():
            yield claim(name, x.text if x.damaged else x.value, lambda: self._figure(entry, name, x))  # noqa: B023
        for name, direction in entry.trends.items():
            yield claim(f"objective as {name} rises", direction, lambda: self._trend(entry, name, direction))  # noqa: B023

    def _solve(
        self, problem: LoadedProblem, changes: Mapping[str, float], at: Mapping[str, float] | None = None
    ) -> Answer:
        key = (problem, *sorted(changes.items()), None, *sorted((at or {}).items()))
        if key not in self._answers:
            changed = problem.replace(**changes)
            self._answers[key] = changed.solved(changed.settings(), changed.shape(fix=at))
        return self._answers[key]

    def _exactly(self, problem: LoadedProblem) -> LoadedProblem:
        if problem not in self._exact:
            self._exact[problem] = problem.replace(variant="exact") if problem.formulation.published else problem
        return self._exact[problem]

    def _value(self, entry: Entry, changes: Mapping[str, float], name: str, at: Mapping[str, float]) -> float:
        if name == "objective" and at and (formula := _formula_at(entry.problem.replace(**changes), at)) is not None:
            return formula
        answer = self._solve(entry.problem, changes, at)
        result, (stem, _, index) = answer.result, name.rstrip("]").partition("[")
        if index:
            times = np.atleast_1d(answer.best.values[stem])  # type: ignore[union-attr]
            if not index.isdigit() or not 1 <= int(index) <= len(times):
                raise InputError(f"There is no {name}: the optimum has {len(times)} cycles.")
            return float(times[int(index) - 1])
        return {"objective": result.objective, "true_objective": result.check.objective, **result.values}[name]

    def _figure(self, entry: Entry, name: str, printed: Printed) -> Finding:
        if entry.unknown:
            return self._with_unknowns(entry, name, printed)
        at = dict(entry.at)
        if name not in entry.held:
            at |= {held: self._value(entry, entry.base_changes, held, {}) for held in entry.held}
        if any(map(math.isnan, at.values())):
            return None, "unverifiable", "The copy is damaged in a value that this figure depends on."
        value = self._value(entry, entry.changes, name, at)
        if entry.percent:
            value = 100 * (value / (self._value(entry, entry.base_changes, name, at) or math.nan) - 1)
        if printed.damaged:
            return (
                value,
                "unverifiable",
                f"The copy is damaged here: the scan reads {printed.text}. This is no fault of the paper's.",
            )
        rounding = 0 if name in entry.problem.formulation.whole_numbers and not entry.percent else printed.last_digit
        allowed = max(rounding, entry.tolerance * abs(value), entry.absolute_tolerance)
        if abs(printed.value - value) <= allowed * (1 + 1e-9):
            return value, "reproduced", f"Within the tolerance of {allowed:.2g}."
        return (
            value,
            "differs",
            f"Not reproduced: off by {printed.value - value:+.4g}, against a tolerance of {allowed:.2g}.",
        )

    def _with_unknowns(self, entry: Entry, name: str, printed: Printed) -> Finding:
        """Without all the parameters, a figure can still be below a bound that does not depend on them."""
        formulation, m = (
            entry.problem.formulation,
            entry.at.get("m", entry.policy["m"].value if "m" in entry.policy else 0),
        )
        if name == "objective" and m > 0 and formulation.sense == "min":
            bound, other = (formulation.least_objective(problem.p, int(m)) for problem in _either(entry.problem, entry))
            if bound == other and printed.value + printed.last_digit < bound:
                return (
                    bound,
                    "infeasible",
                    f"The {m:g} setups alone cost {bound:g}, which is {bound - printed.value:.4g} more.",
                )
        return None, "unverifiable", f"The paper does not give {', '.join(entry.unknown)}."

    def _trend(self, entry: Entry, name: str, printed: str) -> Finding:
        answer = self._solve(entry.problem, entry.changes)
        slope = entry.problem.elasticity(answer, name) * np.sign(getattr(answer.p, name))
        if not getattr(answer.p, name):
            return None, "unverifiable", f"{name} is 0 in the problem. Set it to another value."
        found = "rises" if slope > 1e-9 else "falls" if slope < -1e-9 else "stays"
        ours = f" It was computed with our own {', '.join(entry.unknown)}." * bool(entry.unknown)
        return found, "reproduced" if found == printed else "differs", f"The elasticity is {slope:.4g}.{ours}"

    def _policy(self, entry: Entry) -> Finding:
        damaged = [f"{name} reads {x.text}" for name, x in entry.policy.items() if x.damaged]
        if damaged:
            return (
                None,
                "unverifiable",
                f"The copy is damaged here: {', '.join(damaged)}. This is no fault of the paper's.",
            )
        exact, given = self._exactly(entry.problem), {name: x.value for name, x in entry.policy.items()}
        problem, other = _either(exact, entry)
        policy = simulate_policy(problem, read_policy(problem, given))
        found = violations(policy)
        # How far the last printed digits, or the tolerance, can move each condition, and the objective.
        slack, objective_slack = np.zeros(len(found)), 0.0
        for name, printed in entry.policy.items():
            if name not in problem.formulation.whole_numbers:
                step = max(printed.last_digit, entry.tolerance * abs(printed.value))
                moved = simulate_policy(problem, read_policy(problem, given | {name: printed.value + step}))
                slack += [_shift(a, b) for a, b in zip(found, violations(moved))]
                objective_slack += abs(moved.objective - policy.objective)
        broken = [v for v, room in zip(found, slack) if v.relative > entry.tolerance and abs(v.amount) > room]
        if entry.unknown:  # only what does not depend on them counts
            again = {v.name: v.amount for v in violations(simulate_policy(other, read_policy(other, given)))}
            broken = [v for v in broken if math.isclose(v.amount, again[v.name], rel_tol=1e-9)]
        if broken:
            reason = "It violates " + "; ".join(f"'{v.name}' by {abs(v.amount):.6g}" for v in broken[:4]) + "."
            if entry.unknown:
                return None, "infeasible", f"{reason} That does not depend on {', '.join(entry.unknown)}."
            totals = policy.totals
            if totals:
                reason += f" {totals['supplied']:,.0f} units are supplied and {totals['demanded']:,.0f} demanded."
            return None, "infeasible", reason
        if entry.unknown:
            return None, "unverifiable", f"The paper does not give {', '.join(entry.unknown)}."
        if not math.isfinite(policy.objective):
            return None, "unverifiable", "The policy cannot be simulated."
        optimum = self._solve(exact, entry.changes).result
        excess = (policy.objective - optimum.objective) * sign_of(optimum.sense)
        allowed = max(entry.tolerance * abs(optimum.objective), objective_slack)
        recomputed = {name: optimum.values[name] for name in given if name in optimum.values}
        recomputed |= {"objective": optimum.objective, "policy_objective": policy.objective}
        reason = (
            f"Its true objective is {policy.objective:.8g} and the optimum {optimum.objective:.8g}: "
            f"an excess of {excess:.3g}, or {100 * excess / abs(optimum.objective or math.nan):.3g}%."
        )
        if excess < -allowed:
            return recomputed, "differs", f"{reason} It beats the local optimum that lotwise found."
        return recomputed, "suboptimal" if excess > allowed else "reproduced", reason


def _shift(before: Violation, after: Violation) -> float:
    return float(np.nan_to_num(abs(after.amount - before.amount)))


def _either(problem: LoadedProblem, entry: Entry) -> tuple[LoadedProblem, LoadedProblem]:
    """The entry's problem, and the same with other values for what the paper does not give."""
    first = problem.replace(**entry.changes)
    return first, first.replace(**{name: 1.37 * first.parameters[name] or 0.37 for name in entry.unknown})


def _formula_at(problem: LoadedProblem, at: Mapping[str, float]) -> float | None:
    """A published objective at values that settle it without the constraints, which they need not meet."""
    if not problem.formulation.published or problem.formulation.horizon or len(at) < len(problem.formulation.policy):
        return None
    model = problem.formulation.build(problem.p, problem.shape())
    for variable in identify_variables(model.objective.expr):
        if variable.name not in at:
            return None
        variable.set_value(at[variable.name], skip_validation=True)
    value = pyo.value(model.objective, exception=False)
    return value if isinstance(value, float) else None
