"""The true objective of a given plan for several items."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np

from lotwise.core.completion import complete
from lotwise.core.loaded import LoadedProblem, Solver, SolverOptions
from lotwise.errors import InputError, located
from lotwise.files.numerals import Numerals
from lotwise.formulations.items.joint import term_name
from lotwise.formulations.toolkit.declarations import by_name, number
from lotwise.formulations.toolkit.formulation import sign_of
from lotwise.solve.result import SolveError
from lotwise.studies.evaluation import TOLERANCE, Evaluation, Violation, violations

from .loaded import LoadedItems


@dataclass(repr=False)
class ItemsEvaluation(Evaluation):
    """`values` has the shared decisions, and `items` each item's objective and values."""

    items: list[dict[str, float]] = field(default_factory=list)


def evaluate_plan(
    problem: LoadedProblem, at: Mapping[str, object], solver: Solver, options: SolverOptions
) -> Evaluation:
    assert isinstance(problem, LoadedItems)
    with problem.own_code():
        found = _simulated(problem, *_read_plan(problem, at))
    try:
        found.optimum = problem.solved(problem.settings(solver, options)).result.objective
    except SolveError as error:
        found.warnings.append(f"There is nothing to compare with. {error}")
    if found.feasible:
        gain = (found.objective - found.optimum) * sign_of(found.sense)
        found.excess_percent = 100 * gain / abs(found.optimum or math.nan)
    if found.excess_percent < -100 * TOLERANCE:
        found.warnings.append(f"This plan beats the optimum that lotwise found, by {-found.excess_percent:.3g}%.")
    return found


def _read_plan(problem: LoadedItems, at: Mapping[str, object]) -> tuple[dict[str, float], dict[str, list[float]]]:
    """The shared decisions, and the items' values with an entry an item."""
    several = problem.several
    given = by_name(at, (*several.values, *several.own_values), "variable")
    for name in (name for name in given if "[" in name):
        raise InputError(f"{name}: an item's value takes no index. Give a list with an entry an item, or a heading.")
    missing = [x.name for x in several.values if x.name not in given]
    if missing:
        raise InputError(f"the plan lacks the shared decision {', '.join(missing)}. Give it.")
    decided = {x.name: number(x.name, given.pop(x.name)) for x in several.values}
    return decided, {name: _entries(problem, name, value) for name, value in given.items()}


def _entries(problem: LoadedItems, name: str, given: object) -> list[float]:
    """One number for all the items, a list, or the heading of a column."""
    table, labels = problem.table, problem.table.labels
    if isinstance(given, str) and given in table.table.columns:
        cells = table.column(given)
        numerals = Numerals({cell for cell in cells if isinstance(cell, str)}, ".", None)
        cells = [x if not isinstance(x, str) or numerals.read(x) is None else numerals.read(x) for x in cells]
    else:
        cells = list(given.split(",")) if isinstance(given, str) else np.atleast_1d(np.asarray(given)).tolist()
    if len(cells) not in (1, len(labels)):
        raise InputError(f"{name} has {len(cells)} entries, and there are {len(labels)} items. Give one an item.")
    if len(cells) == 1:
        return [number(name, cells[0])] * len(labels)
    return [number(f"{name} in {label}", cell) for label, cell in zip(labels, cells)]


@np.errstate(all="ignore")
def _simulated(problem: LoadedItems, decided: dict[str, float], own: Mapping[str, list[float]]) -> ItemsEvaluation:
    several, shared, sign = problem.several, problem.several.shared, sign_of(problem.several.sense)
    costs, totals = dict[str, float](), np.zeros(len(shared.totals))
    broken, rows = list[Violation](), list[dict[str, float]]()
    for item, (label, row) in enumerate(zip(several.labels, several.rows(problem.p))):
        given = {name: decided[name] for name in several.added.ranges} | {name: x[item] for name, x in own.items()}
        with located(f"items, {label}"):
            policy = complete(several.item, SimpleNamespace(**row), given, dict)
        broken += [replace(x, name=f"{label}: {x.name}") for x in violations(policy)]
        if not (math.isfinite(policy.objective) and policy.run.error.max() < TOLERANCE):
            broken.append(Violation(f"{label}: the policy can be simulated accurately", math.nan, math.nan))
        costs = {x: costs.get(x, 0) + y for x, y in policy.terms.items() if x != several.added.charge}
        totals += [policy.values[total.name] for total in shared.totals]
        rows.append(
            {"objective": policy.objective} | {x.name: float(policy.values[x.name]) for x in several.own_values}
        )
    ledger = shared.at(problem.parameters | decided, totals)
    costs |= {term_name(several, name): sign * float(cost) for name, cost in ledger.costs.items()}
    for limit, gap, size in zip(shared.limits, ledger.gaps, ledger.sizes):
        excess = float(gap if limit.equal else np.maximum(gap, 0))
        broken.append(Violation(f"the shared constraint {limit.name}", excess, abs(excess) / (float(size) + 1e-300)))
    for decision in shared.decisions:
        value = decided[decision.name]
        off = value - float(
            np.clip(round(value) if decision.integer else value, *several.range_of(problem.p, decision))
        )
        broken.append(Violation(f"{decision.name} is within its range", off, abs(off) / (abs(value) or 1)))
    broken = [violation for violation in broken if not violation.relative <= TOLERANCE]
    figures = (sum(costs.values()), decided, costs, dict[str, float](), broken, math.nan, math.nan)
    return ItemsEvaluation(problem.model, problem.parameters, several.sense, *figures, items=rows)
