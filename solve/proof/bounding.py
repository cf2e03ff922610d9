"""A global solver's bound on one model. What one solver cannot take, the next may."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from lotwise.errors import InputError

from ..attempts import Attempt, Settings
from ..nlp.portable import scaled_model
from ..nlp.program import Instances, Program
from ..solvers import Choice, choose
from ..solvers.contract import Outcome, Task
from .region import narrow

GAP = 1e-4
BOX = 10.0  # where nothing bounds a variable, the search goes this many times its size from the optimum
OPEN = 1e9  # a scaled range that is wider bounds nothing
BETTER = 1e-8  # an optimum that wins by less, relatively, is the same one
NOT_STARTED = "not started: the time limit was reached"


@dataclass
class Run:
    """The bound is of the objective to minimise."""

    choice: Choice
    outcome: Outcome
    bound: float
    region: dict[str, list[float]] = field(default_factory=dict)
    boxed: list[str] = field(default_factory=list)  # variables whose bounds were invented
    failures: list[str] = field(default_factory=list)  # why each solver that was tried failed, if all did
    point: dict[str, float] = field(default_factory=dict)  # the best that the solver found, by variable
    unconfirmed: bool = False  # the solver's point beats the best objective, but led to no better optimum
    admits_best: bool = True  # the bound is not above the best objective. One run at least must admit it.


@dataclass
class Evidence:
    """All that a proof has shown. Together the runs cover every policy, but for what the doubts say."""

    best: Attempt
    runs: list[Run] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    region: dict[str, list[float]] = field(default_factory=dict)
    boxed: list[str] = field(default_factory=list)
    mesh_error: float | None = None  # the largest across the region, if that was measured

    @property
    def merit(self) -> float:
        """The best objective, to minimise."""
        assert self.best.program
        return self.best.program.sign * self.best.objective

    def offer(self, found: Attempt | None) -> None:
        """Keep a checked optimum that is better."""
        checked = found and found.program and found.status == "local_optimum"
        if found and found.program and checked and found.program.sign * found.objective < self.below(BETTER):
            self.best = found

    def below(self, share: float) -> float:
        return self.merit - share * abs(self.merit)


def installed() -> list[Choice]:
    choices, missing = [], None
    for name in ("maingo", "scip"):
        try:
            choices.append(choose(name))
        except InputError as error:
            missing = error
    if not choices:
        raise InputError(f"a proof needs a global solver, and {missing}")
    return choices


def bound(
    program: Program,
    instance: Instances,
    choices: Sequence[Choice],
    settings: Settings,
    deadline: float,
    enough: float | None = None,
    cutoff: float | None = None,
) -> Run:
    """The solver may stop once its bound is `enough`, and may ignore policies that are worse than the `cutoff`."""
    count, scale = len(program.constraints), float(instance.f_scale[0, 0])
    _tighten(program, instance)
    open_ended = ~(instance.upper - instance.lower < OPEN)[0, count:]
    # The stock at collocation nodes follows from the policy, so a solver that can do without its bounds may.
    derived = np.array([v.parent_component().name in ("node_stock", "boundary_stock") for v in program.variables], bool)
    if derived.any():
        choices = sorted(choices, key=lambda choice: choice.solver.needs_bounds)
    targets = {name: x / scale for name, x in (("enough", enough), ("cutoff", cutoff)) if x is not None}
    failures: list[str] = []
    for choice in choices:
        boxed = open_ended if choice.solver.needs_bounds else open_ended & ~derived
        box, seconds = _boxed(instance, boxed), deadline - time.monotonic()
        outcome = Outcome("limit", NOT_STARTED)
        if seconds > 0:
            task = Task(program, box, choice.options, seconds, targets.get("enough"), cutoff=targets.get("cutoff"))
            outcome = choice.solver.solve(task)
        if settings.log:
            settings.log(outcome.log)
        if outcome.verdict != "failed":
            failures = []
            break
        failures.append(f"{choice.solver.name} failed ({outcome.own_status})")
    least = -math.inf if outcome.bound is None or failures else outcome.bound * scale
    least = math.inf if outcome.own_status in ("infeasible", "provenInfeasible") else least
    run = Run(choice, outcome, float(least if cutoff is None else min(least, cutoff)), failures=failures)
    sizes = instance.x_scale[0]
    for variable, low, high in zip(program.variables, box.lower[0, count:] * sizes, box.upper[0, count:] * sizes):
        if variable.parent_component().name not in ("node_stock", "boundary_stock"):
            run.region[variable.name] = [float(low), float(high)]
    run.boxed = list(dict.fromkeys(program.variables[i].parent_component().name for i in np.flatnonzero(boxed)))
    if outcome.z is not None:
        run.point = {variable.name: float(x) for variable, x in zip(program.variables, outcome.z * sizes)}
    return run


def _tighten(program: Program, instance: Instances) -> None:
    """Narrow the instance's bounds by interval arithmetic on its constraints, as far as that works."""
    _start_within(instance)
    try:
        tightened = scaled_model(program, instance)
        narrow(tightened)
    except Exception:  # it has many ways to give up, and the bounds are right as they are
        return
    count = len(program.constraints)
    lower, upper = instance.lower[0, count:], instance.upper[0, count:]
    for column, z in tightened.z.items():  # a little wider, against rounding
        lower[column] = max(lower[column], -np.inf if z.lb is None else z.lb - 1e-9)
        upper[column] = min(upper[column], np.inf if z.ub is None else z.ub + 1e-9)


def _boxed(instance: Instances, boxed: np.ndarray) -> Instances:
    """A copy in which the `boxed` variables stay around their starting values."""
    _start_within(instance)
    box, z = instance[[0]], instance.start[0]
    first = box.lower.shape[1] - len(z)
    lower, upper = box.lower[0, first:], box.upper[0, first:]
    lower[boxed] = np.maximum(lower, np.where(z > 0.5, z / BOX, z - BOX))[boxed]
    upper[boxed] = np.minimum(upper, z + BOX)[boxed]
    return box


def _start_within(instance: Instances) -> None:
    """Pyomo warns of a starting value that is out of bounds."""
    count = instance.start.shape[1]
    instance.start = np.clip(instance.start, instance.lower[:, -count:], instance.upper[:, -count:])
