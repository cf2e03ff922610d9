"""One try at each of many starts: solve, confirm the optimality conditions, and check by simulation."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from lotwise.formulations.toolkit.formulation import Formulation, Start, Values

from .check import check_rows
from .models import columns, instances
from .nlp.kernel import beside
from .nlp.newton import NEAR, STRONG, Stationary, newton
from .nlp.program import Instances, Program
from .progress import tick
from .result import Check
from .solvers import Choice, choose
from .solvers.contract import Outcome, Task

DRIFT = 2e-2  # how far confirming may move a solver's answer, in scaled variables
WEAKLY_NEAR = 1e-3  # in a second try at confirming, a constraint this close to a bound starts as active
RUNAWAY = 200.0  # a variable that grows this many times, without settling, has no finite optimum
FAR = 1e7  # and one that grows this many times has none even if it seems to settle
NEWTON = Outcome("solved", "first- and second-order conditions hold")


class OutOfTime(Exception):
    """The time limit was reached."""


@dataclass
class Settings:
    """How to solve."""

    solver: Any = None
    options: dict[str, Any] = field(default_factory=dict)
    deadline: float | None = None  # on time.monotonic's clock
    newton_first: bool = False  # try Newton's method alone before the default solver
    log: Callable[[str], object] | None = None
    every_case: bool = False  # solve each case that is met, and not only those that may hold the optimum

    @cached_property
    def choice(self) -> Choice:
        return choose(self.solver, self.options)

    @property
    def explicit(self) -> bool:
        return self.solver is not None or bool(self.options)

    @property
    def seconds_left(self) -> float | None:
        return None if self.deadline is None else self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.deadline is not None and time.monotonic() >= self.deadline

    def keep_time(self) -> None:
        """Keep the clock of the progress line running, and raise OutOfTime once the time is up."""
        tick()
        if self.expired:
            raise OutOfTime


@dataclass(slots=True)
class Attempt:
    """`status` is a result's: local_optimum only once confirmed and checked."""

    start: Start
    status: str
    outcome: Outcome
    reason: str = ""
    objective: float = np.nan
    values: Values = field(default_factory=dict)
    terms: dict[str, float] = field(default_factory=dict)
    prices: dict[str, float] = field(default_factory=dict)
    check: Check | None = None
    iterations: int | None = None
    program: Program | None = None
    x: Any = None
    duals: Any = None  # the shadow price of every constraint and bound
    ran_away: bool = False
    reached: Start | None = None  # where the solver stopped, if that is feasible but no confirmed optimum


def attempt(
    formulation: Formulation, program: Program, rows: Sequence[Any], starts: Sequence[Start], settings: Settings
) -> list[Attempt]:
    """Try `starts[i]` with the parameters `rows[i]`."""
    numbers = instances(program, columns(rows), starts)
    attempts = [Attempt(start, "failed", NEWTON, "no start converged") for start in starts]
    waiting, routes = list(zip(rows, attempts)), [_by_solver]
    if not settings.explicit and not program.integer.any():
        routes.insert(0 if settings.newton_first else 1, _by_newton)
    for route in routes:
        if settings.expired:
            break
        found = route(program, numbers, [attempt for _, attempt in waiting], settings)
        good = found.optimal & ~_adrift(program, found.z, numbers)
        if np.count_nonzero(good):
            parameters, solved = zip(*compress(waiting, good))
            chosen = (numbers, found) if len(solved) == len(waiting) else (numbers[good], found[good])
            record(formulation, program, parameters, *chosen, solved)
            if len(solved) == len(waiting):
                break
        numbers, waiting = numbers[~good], list(compress(waiting, ~good))
        if route is _by_solver:
            stopped = found[~good]
            for row, ((p, failed), far) in enumerate(zip(waiting, _escaped(stopped.z, numbers.start))):
                _note_escape(formulation, [x.name for x in compress(program.variables, far)], failed)
                if not far.any():
                    failed.reached = _feasible_stop(formulation, program, p, numbers[[row]], stopped[[row]], failed)
    return attempts


def _escaped(z: np.ndarray, start: np.ndarray, factor: float = RUNAWAY) -> np.ndarray:
    return np.abs(z) > factor * np.maximum(np.abs(start), 1)


def _adrift(program: Program, z: np.ndarray, numbers: Instances) -> np.ndarray:
    """Rows that went so far that the setup term all but vanished, where rounding makes a limit look optimal."""
    far = np.asarray(_escaped(z, numbers.start).any(1))
    if np.count_nonzero(far):
        groups = program.report(z, numbers)[1]
        terms = np.abs(np.hstack([table for key, table in groups.items() if isinstance(key, tuple)]))
        setup = np.abs(groups["term", "setup"][:, 0]) if ("term", "setup") in groups else 0
        far &= ((setup > 0) & (setup < 1e-6 * terms.sum(1))) | _escaped(z, numbers.start, FAR).any(1)
    return far


def _note_escape(formulation: Formulation, grown: list[str], attempt: Attempt) -> None:
    """Only a variable of the policy gives a reason. Collocation far from where its mesh was fitted proves nothing."""
    timed_out = attempt.status == "limit" and "Iter" not in attempt.outcome.own_status
    attempt.ran_away = bool(grown) and attempt.status != "infeasible" and not timed_out
    names = [name for name in formulation.policy if name in grown]
    if attempt.ran_away and names:
        attempt.status = "unbounded"
        attempt.reason = f"the objective keeps improving as {names[-1]} grows without limit"


def _feasible_stop(
    formulation: Formulation, program: Program, p: Any, numbers: Instances, stopped: Stationary, failed: Attempt
) -> Start | None:
    """A single point's policy and objective, if it meets the model's constraints and passes the check."""
    levels = beside(program.first_order(stopped.z, numbers.inputs)[2], stopped.z)
    if not ((levels > numbers.lower - 1e-8) & (levels < numbers.upper + 1e-8)).all():
        return None
    trial = replace(failed, prices={})
    record(formulation, program, [p], numbers, stopped, [trial])
    passed = trial.check and trial.check.passed
    return Start(failed.start.shape, trial.values, objective=trial.objective) if passed else None


def _by_newton(program: Program, numbers: Instances, attempts: list[Attempt], settings: Settings) -> Stationary:
    found = newton(program, numbers, numbers.start)
    for attempt, optimal, iterations in zip(attempts, found.optimal.tolist(), found.iterations.tolist()):
        if optimal:
            attempt.outcome, attempt.iterations = NEWTON, iterations
    return found


def _by_solver(program: Program, numbers: Instances, attempts: list[Attempt], settings: Settings) -> Stationary:
    choice, points = settings.choice, numbers.start.copy()
    for row, attempt in enumerate(attempts):
        if settings.expired:
            outcome = Outcome("limit", "not started: the time limit was reached")
        else:
            outcome = choice.solver.solve(Task(program, numbers[[row]], choice.options, settings.seconds_left))
        if settings.log:
            settings.log(outcome.log)
        attempt.outcome, attempt.iterations = outcome, outcome.iterations
        attempt.status = "failed" if outcome.verdict == "solved" else outcome.verdict
        attempt.reason = f"{choice.solver.name} ended with {outcome.own_status}"
        if outcome.verdict == "solved":
            attempt.reason += ", but its point does not meet the optimality conditions"
        if outcome.z is not None:
            points[row] = outcome.z
    solved = np.array([attempt.outcome.verdict == "solved" for attempt in attempts])

    def confirmed(rows: np.ndarray, near: float) -> Stationary:
        found, start = newton(program, numbers[rows], points[rows], near), points[rows]
        found.optimal &= solved[rows] & (np.abs(found.z - start) <= DRIFT * np.maximum(np.abs(start), 1)).all(1)
        return found

    found = confirmed(np.arange(len(points)), NEAR)
    again = np.flatnonzero(solved & ~found.optimal)
    if len(again):  # an interior-point method stops well short of a bound that binds only weakly
        for name, table in vars(confirmed(again, WEAKLY_NEAR)).items():
            getattr(found, name)[again] = table
    found.z = np.where(found.optimal[:, None], found.z, points)
    return found


def record(
    formulation: Formulation,
    program: Program,
    rows: Sequence[Any],
    numbers: Instances,
    solved: Stationary,
    attempts: Sequence[Attempt],
) -> None:
    """Fill the attempts with their solutions' figures and checks."""
    objective, groups = program.report(solved.z, numbers)
    indexed = {sequence.name for sequence in formulation.sequences}
    terms = {key[1]: table[:, 0] for key, table in groups.items() if isinstance(key, tuple)}
    values = {key: t.T if key in indexed else t[:, 0] for key, t in groups.items() if not isinstance(key, tuple)}
    for unit in ("time", "quantity"):  # what is 0 but for rounding is reported as 0
        names = [value.name for value in formulation.values if value.unit == unit]
        table = np.array([values[name] for name in names])
        size = np.abs(table)
        values.update(zip(names, np.where(size < 1e-15 * size.max(0, initial=0), 0.0, table)))
    times = [sequence.name for sequence in formulation.sequences if sequence.unit == "time"]
    latest = np.max([np.abs(values[name]).max(0, initial=0) for name in times] or [0], axis=0)
    values |= {name: np.where(np.abs(values[name]) < 1e-12 * latest, 0.0, values[name]) for name in times}
    # A user's own objective is not the simulation's, whose terms are still checked.
    edited = hasattr(program.model, "lotwise_origin")
    checks = check_rows(formulation, columns(rows), values, terms, sum(terms.values()) if edited else objective)  # type: ignore[arg-type]
    value_rows = zip(*(table.T if name in indexed else table.tolist() for name, table in values.items()))
    term_rows = zip(*(table.tolist() for table in terms.values()))
    points = solved.z * numbers.x_scale
    for attempt, total, found, parts, check, x in zip(
        attempts, objective.tolist(), value_rows, term_rows, checks, points
    ):
        attempt.objective, attempt.check, attempt.program, attempt.x = total, check, program, x
        attempt.values, attempt.terms = dict(zip(values, found)), dict(zip(terms, parts))
        passed = check.passed or formulation.published
        attempt.status = "local_optimum" if passed else "failed"
        attempt.reason = "" if passed else f"the solution failed the simulation check: {check.note}"
    _record_prices(program, numbers, solved, attempts)


def _record_prices(program: Program, numbers: Instances, solved: Stationary, attempts: Sequence[Attempt]) -> None:
    """Inequalities bind, and so do the user's pins and limits. What only switches an integer's options does not."""
    prices, count = program.prices(solved.multipliers, numbers), len(program.constraints)
    if "kinds of constraint" not in program.cache:
        own = [constraint.parent_component().name in ("fixed", "limit") for constraint in program.constraints]
        logical = np.append(np.zeros(count, bool), program.integer)
        logical[program.jacobian_at[0][program.integer[program.jacobian_at[1]]]] = True
        program.cache["kinds of constraint"] = np.append(own, np.zeros(len(program.variables))) > 0, logical
    pins, logical = program.cache["kinds of constraint"]
    binding = (np.abs(solved.multipliers) > STRONG) & ((numbers.lower != numbers.upper) | pins) & ~logical
    for attempt, duals in zip(attempts, prices):
        attempt.duals = duals
    for row, column in zip(*np.nonzero(binding)):
        if column < count:
            name = program.constraints[column].name
        else:
            name = program.variables[column - count].name + (".ub" if solved.multipliers[row, column] > 0 else ".lb")
        attempts[row].prices[name] = float(prices[row, column])
