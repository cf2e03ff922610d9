"""The true objective of a given policy."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from lotwise.core.completion import Policy, complete, spread
from lotwise.core.loaded import LoadedProblem, Solver, SolverOptions
from lotwise.errors import InputError
from lotwise.formulations.toolkit.declarations import by_name, number
from lotwise.formulations.toolkit.formulation import Shape, Start, Values, sign_of
from lotwise.solve.attempts import Settings
from lotwise.solve.changes import Changes
from lotwise.solve.display import Displayed, Sections, Summary
from lotwise.solve.result import FORMAT_VERSION, SolveError, strict

BEATEN = 1e-6  # the accuracy of an optimum's objective
TOLERANCE = 1e-4  # relative; it lets through a policy that is rounded to five or six digits


@dataclass
class Violation:
    name: str
    amount: float  # in the condition's own unit; for a stock balance, the stock left over
    relative: float


@dataclass(repr=False)
class Evaluation(Displayed):
    """`objective` is simulated even if the policy is infeasible, but then it has no excess over the optimum."""

    model: str
    parameters: dict[str, float]
    sense: str
    objective: float
    values: dict[str, Any]
    costs: dict[str, float]
    totals: dict[str, float]
    violations: list[Violation]
    optimum: float
    excess_percent: float
    warnings: list[str] = field(default_factory=list)

    @property
    def feasible(self) -> bool:
        return not self.violations

    @property
    def status(self) -> str:
        return "feasible" if self.feasible else "infeasible"

    def to_dict(self) -> dict[str, Any]:
        lead = {"format_version": FORMAT_VERSION, "status": self.status, "feasible": self.feasible}
        return strict(lead | asdict(self))

    def _summary(self) -> Summary:
        costs = [*self.costs.items(), ("objective", self.objective)]
        excess = f"the policy is {self.excess_percent:.4g}% worse" if self.excess_percent >= 0 else ""
        sections: Sections = [
            ("Policy", [(name, f"{x:.7g}", "") for name, x in self.values.items() if not np.ndim(x)]),
            ("Units", [(name, f"{x:.7g}", "") for name, x in self.totals.items()]),
            ("Simulated", [(name, f"{x + 0.0:.8g}", "") for name, x in costs]),
            ("Conditions that fail, and by how much", [(x.name, f"{x.amount:.6g}", "") for x in self.violations]),
            ("Optimum", [("objective", f"{self.optimum:.8g}", excess)] if math.isfinite(self.optimum) else []),
        ]
        remarks = [f"Warning: {warning}" for warning in self.warnings]
        return Summary(f"{self.model}: the policy is {self.status}", sections, remarks)


def read_policy(problem: LoadedProblem, at: Mapping[str, Any]) -> Values:
    """The given values by name, with a horizon's times gathered into arrays."""
    formulation = problem.formulation
    sequences = [sequence.name for sequence in formulation.sequences]
    given: Values = {}
    for name, value in by_name(at, (*formulation.values, *formulation.sequences), "variable").items():
        if name in sequences:
            items = value.split(",") if isinstance(value, str) else np.atleast_1d(value).tolist()
            given[name] = [number(name, item) for item in items]
        else:
            given[name] = number(name, value)
    if not given or (formulation.horizon and "m" not in given):
        raise InputError(f"the policy is not given in full. Give these: {', '.join(formulation.independent)}.")
    if formulation.horizon:
        problem.shape(given["m"])
    return spread(formulation, given)


def simulate_policy(problem: LoadedProblem, given: Values) -> Policy:
    formulation, p = problem.formulation, problem.p

    def guess() -> Values:
        shape = Shape(int(given["m"]) if formulation.horizon else None)
        times = [
            value.name for value in formulation.values if value.name in formulation.policy and value.unit == "time"
        ]
        # With no optimum there may be no guess, but the policy still has a cost.
        plain = dict.fromkeys(formulation.policy, 1.0) | {name: i + 1.0 for i, name in enumerate(times)}
        return next(iter(formulation.guesses(p, shape)), plain)

    return complete(formulation, p, given, guess)


def violations(policy: Policy) -> list[Violation]:
    """Every condition, at the cycle where it is furthest from holding."""
    found = []
    for condition in policy.conditions:
        excess, relative = (np.ravel(x) for x in np.broadcast_arrays(condition.excess, condition.relative))
        worst = int(np.nan_to_num(relative, nan=np.inf).argmax())
        name = condition.name + " (its terms cancel, and rounding error swamps it)" * bool(np.any(condition.unknown))
        found.append(Violation(name, float(excess[worst]), float(relative[worst])))
    return found


def _broken_constraints(problem: LoadedProblem, policy: Policy) -> list[Violation]:
    """Inequalities that stand in the Pyomo model alone, such as one that a user added to the formulation."""
    formulation, p = problem.formulation, problem.p
    if formulation.tables:
        return []
    shape = formulation.start_at(
        p, Shape(int(policy.values["m"]) if formulation.horizon else None), policy.values
    ).shape
    model, found = problem.models.for_user(p, Start(shape, policy.values)), []
    for constraint in model.component_data_objects(pyo.Constraint, active=True):
        variables = list(identify_variables(constraint.body))
        if not constraint.equality and all(x.parent_component().name in policy.values for x in variables):
            amount = -min(constraint.lslack(), constraint.uslack())
            size = max(abs(x) for x in (1e-300, constraint.lb or 0, constraint.ub or 0, *(v.value for v in variables)))
            found.append(Violation(f"the constraint {constraint.name}", amount, amount / size))
    return [violation for violation in found if violation.relative > TOLERANCE]


def _broken_edits(problem: LoadedProblem, policy: Policy) -> list[Violation]:
    """The constraints, bounds and fixed values of an edit, as far as the policy gives them values."""
    formulation, shape = problem.formulation, Shape(int(policy.values["m"]) if problem.formulation.horizon else None)
    models, p = problem.models_for(problem.p, shape)
    model = models.for_user(p, formulation.start_at(p, shape, policy.values))
    changes, found = Changes.since(model.lotwise_built, model), []
    ranges = [(f"the constraint {x.name}", pyo.value(x.body, exception=False), x.lb, x.ub) for x in changes.constraints]
    ranges += [(f"the bounds of {x.name}", x.value, x.lb, x.ub) for x in changes.bounded]
    for x in (x for x in changes.fixed if x.name in policy.values):
        ranges.append((f"{x.name} is fixed", float(policy.values[x.name]), x.value, x.value))
    for name, value, low, high in (entry for entry in ranges if entry[1] is not None):
        amount = abs(value - np.clip(value, -np.inf if low is None else low, np.inf if high is None else high))
        found.append(Violation(name, amount, amount / max(abs(x or 1e-300) for x in (value, low, high))))
    return [violation for violation in found if violation.relative > TOLERANCE]


def evaluate(problem: LoadedProblem, at: Mapping[str, object], solver: Solver, options: SolverOptions) -> Evaluation:
    with problem.own_code():
        return _evaluate(problem, at, problem.settings(solver, options))


def _evaluate(problem: LoadedProblem, at: Mapping[str, object], settings: Settings) -> Evaluation:
    exact = problem if problem.variant == "exact" else problem.replace(variant="exact")
    policy = simulate_policy(exact, read_policy(exact, at))
    broken = [v for v in violations(policy) if not v.relative <= TOLERANCE] or _broken_constraints(exact, policy)
    broken = broken or (_broken_edits(exact, policy) if exact.edits else [])
    if not broken and not (math.isfinite(policy.objective) and policy.run.error.max() < 1e-5):
        broken = [Violation("the policy can be simulated accurately", math.nan, math.nan)]
    try:
        best = exact.solved(settings).result
        optimum, warnings = best.objective, []
    except SolveError as error:
        best, optimum = error.result, math.nan
        warnings = [f"There is nothing to compare with. {best.message}"]
    if "added" in best.costs:
        optimum, warnings = math.nan, ["The edit changes the objective. This is the problem's own, without the edit."]
    sense = exact.formulation.sense
    excess = 100 * (policy.objective - optimum) * sign_of(sense) / abs(optimum or math.nan)
    # Rounding lets a policy pass a limit by TOLERANCE, and so gain a little. Only an exact one counts as winning.
    exactly = all(violation.relative <= 1e-8 for violation in violations(policy))
    if not broken and excess < -100 * (BEATEN if exactly else TOLERANCE):
        warnings.append(f"This policy beats the optimum that lotwise found, by {-excess:.3g}%. That one is only local.")
        warnings += best.warnings
    notes = (*exact.formulation.ignored, *exact.formulation.doubts(exact.p, policy.values))
    warnings += [note for note in notes if note not in warnings]
    order = [value.name for value in (*exact.formulation.values, *exact.formulation.sequences)]
    values = {name: np.asarray(policy.values[name]).tolist() for name in order if name in policy.values}
    return Evaluation(
        problem.model,
        problem.parameters,
        sense,
        policy.objective,
        values,
        policy.terms,
        policy.totals,
        broken,
        optimum,
        math.nan if broken else excess,
        warnings,
    )
