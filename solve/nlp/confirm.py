"""Ipopt from any start, for a model of unknown scale, with its answer confirmed in the model's own units.

Ipopt scales a problem by its slopes at the start. From a steep start its tests of convergence then mean little, so
its word is not taken. Its point is sharpened by Newton's method, and must meet the optimality conditions.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from ..solvers.contract import Outcome, Solver, Task
from ..solvers.ipopt_options import DEFAULTS
from .kernel import beside
from .newton import NEAR, newton
from .program import Instances, Program

# A condition holds if it is off by ABSOLUTE in the model's units, or by RELATIVE of the terms that cancel in it.
# The second is for large numbers, whose rounding alone exceeds the first.
ABSOLUTE, RELATIVE = 1e-6, 1e-8
MOST_RUNS = 3
DRIFT = 2e-2  # of a variable's size: a longer way is for Ipopt to go, since Newton's method has no line search
WEAKLY_NEAR = 1e-3  # Ipopt stops this far short of a bound that binds only weakly
NUDGE = 1e-3  # of a variable's size: a further run starts this far off, so that it rolls off a saddle point
MOST_FILL = 4e6  # entries of J'J, which the test of curvature factors; one long constraint makes it dense
FAR_START = {"max_iter": 3000, "mu_init": 0.1, "bound_push": 0.01, "bound_frac": 0.01, "tol": 1e-9}
NEAR_START = FAR_START | {name: DEFAULTS[name] for name in ("mu_init", "bound_push", "bound_frac")}


@dataclass
class Point:
    """In the model's own units, for the objective to minimise."""

    x: np.ndarray
    objective: float
    multipliers: np.ndarray  # of g, then of the bounds on x: positive at an upper bound
    stationary: bool  # the first-order conditions hold


@dataclass
class Ending:
    outcome: Outcome  # with the log and the iterations of all runs
    point: Point | None

    @property
    def optimal(self) -> bool:
        return self.outcome.verdict == "solved" and self.point is not None and self.point.stationary


@np.errstate(all="ignore")
def examined(program: Program, instance: Instances, z: np.ndarray, multipliers: np.ndarray, slack: float) -> Point:
    """Test the first-order conditions, unscaled, at a scaled point with the multipliers of its constraints."""
    count, n = len(program.constraints), len(z)
    x, scales = z * instance.x_scale[0], beside(instance.g_scale, instance.x_scale)[0]
    lower, upper = instance.lower[0] * scales, instance.upper[0] * scales
    inputs = beside(instance.inputs[:, : len(program.parameters)], np.ones((1, n + count + 1)))
    f, gradient, g, jacobian = (part[0] for part in program.first_order(x[None], inputs))
    rows, columns = program.jacobian_at
    levels = np.concatenate([g, x])
    sizes = np.concatenate([np.bincount(rows, np.abs(jacobian * x[columns]), count), np.zeros(n)]) + np.abs(levels)
    feasible = np.maximum(lower - levels, levels - upper) <= np.fmax(slack, RELATIVE * sizes)

    def complementary(values: np.ndarray, part: slice) -> np.ndarray:
        """A multiplier counts only at the bound that it pushes against."""
        gap = np.abs(np.where(values > 0, upper[part], lower[part]) - levels[part])
        counts = (np.abs(values) * gap <= slack) | (gap <= RELATIVE * sizes[part]) | (lower[part] == upper[part])
        return np.where(counts, values, 0.0)

    of_g = complementary(multipliers[:count] * instance.f_scale[0] / instance.g_scale[0], slice(count))
    slope = gradient + np.bincount(columns, of_g[rows] * jacobian, n)
    of_bounds = complementary(-slope, slice(count, None))
    padded = np.concatenate([of_g, np.zeros(len(program.bounded))])
    hessian = np.abs(program.second_order(x[None], inputs, np.ones((1, 1)), padded[None])[0][0])
    down, across = program.hessian_at
    terms = np.abs(gradient) + np.bincount(columns, np.abs(of_g[rows] * jacobian), n)
    terms += np.bincount(down, hessian * np.abs(x[across]), n)
    terms += np.bincount(across, hessian * np.abs(x[down]) * (down != across), n)
    allowed = np.maximum(slack / np.maximum(np.abs(x), 1), RELATIVE * np.nan_to_num(terms, posinf=0))
    holds = np.isfinite(f[0]) and feasible.all() and (np.abs(slope + of_bounds) <= allowed).all()
    return Point(x, float(f[0]), np.concatenate([of_g, of_bounds]), bool(holds))


def _fitted(program: Program, like: Instances, x: np.ndarray) -> Instances:
    """The instance scaled by its sizes at x, and starting there."""
    numbers = like.inputs[:, : len(program.parameters)]
    instance = program.instances(numbers, x[None], np.maximum(np.abs(x), like.x_scale))
    # A large constant in the objective is no reason to scale it down. Its slope and curvature are what count.
    unpriced = np.zeros((1, len(program.constraints) + len(program.bounded)))
    hessian, slope, _, _ = program.second_order(instance.start, instance.inputs, np.ones((1, 1)), unpriced)
    variation = np.abs(beside(hessian, slope)).max()
    if 0 < variation < 1:
        instance = program.rescaled(instance, instance.g_scale, variation * instance.f_scale)
    return _without_constant_rows(program, instance)


def _without_constant_rows(program: Program, instance: Instances) -> Instances:
    """Free the constraints that have no variable left. Ipopt would count them against its degrees of freedom."""
    constant = np.setdiff1d(np.arange(len(program.constraints)), program.jacobian_at[0])
    freed = instance[[0]]
    freed.lower[0, constant], freed.upper[0, constant] = -np.inf, np.inf
    return freed


def _contradiction(program: Program, instance: Instances, slack: float) -> str | None:
    """The name of a constraint or a variable that no point can satisfy, where that shows without solving."""
    count, lower, upper = len(program.constraints), instance.lower[0], instance.upper[0]
    g, broken = program.first_order(instance.start, instance.inputs)[2][0], lower > upper
    met = np.maximum(lower[:count] - g, g - upper[:count]) <= np.fmax(slack / instance.g_scale[0], RELATIVE * np.abs(g))
    broken[:count] |= ~met & ~np.isin(np.arange(count), program.jacobian_at[0])
    return [*program.constraints, *program.variables][int(broken.argmax())].name if broken.any() else None


def _sharpened(program: Program, like: Instances, point: Point, slack: float) -> Point | None:
    """The optimum next to the point, if Newton's method finds one that meets the second-order conditions too."""
    if (np.bincount(program.jacobian_at[0]).astype(float) ** 2).sum() > MOST_FILL:
        return None
    instance = _fitted(program, like, point.x)
    for near in (NEAR, WEAKLY_NEAR):
        found = newton(program, instance, instance.start, near)
        if found.optimal[0] and np.abs(found.z - instance.start).max() <= DRIFT:
            sharp = examined(program, instance, found.z[0], found.multipliers[0], slack)
            if sharp.stationary:
                return sharp
    return None


def confirmed_solve(solver: Solver, task: Task) -> Ending:
    """Run Ipopt, and run it again, scaled afresh, from any point that Newton's method does not confirm.

    A point that meets the first-order conditions alone, as a degenerate optimum does, stands if the next run
    finds nothing better.
    """
    program, first = task.program, task.instance
    slack = max(ABSOLUTE, tol) if isinstance(tol := task.options.get("tol"), int | float) else ABSOLUTE
    if name := _contradiction(program, first, slack):
        return Ending(Outcome("infeasible", f"{name} cannot be satisfied"), None)
    deadline, nudges = task.seconds and time.monotonic() + task.seconds, np.random.default_rng(0)
    run = replace(task, instance=_without_constant_rows(program, first), options=FAR_START | dict(task.options))
    log, iterations, standing = "", 0, None
    for _ in range(MOST_RUNS):
        outcome = solver.solve(run)
        log, iterations = log + outcome.log, iterations + (outcome.iterations or 0)
        ending = Ending(outcome, None)
        if outcome.z is not None:
            multipliers = np.zeros(len(program.constraints)) if outcome.multipliers is None else outcome.multipliers
            ending.point = examined(program, run.instance, outcome.z, multipliers, slack)
        point = ending.point
        sharp = None
        if outcome.verdict == "solved" and point and program.variables:
            sharp = _sharpened(program, first, point, slack)
            ending.point = sharp or point
        if standing and not _displaces(ending, standing, sharp is not None, slack):
            ending = standing
            break
        if sharp or outcome.verdict != "solved" or point is None or not program.variables:
            break
        standing = ending if ending.optimal else None
        seconds = deadline and deadline - time.monotonic()
        if seconds is not None and seconds <= 0:
            break
        x = point.x + NUDGE * np.maximum(np.abs(point.x), first.x_scale[0]) * nudges.uniform(-1, 1, len(point.x))
        options = NEAR_START | dict(task.options) | {"warm_start_init_point": "no"}
        run = Task(program, _fitted(program, first, x), options, seconds)
    return Ending(replace(ending.outcome, log=log, iterations=iterations), ending.point)


def _displaces(later: Ending, standing: Ending, sharp: bool, slack: float) -> bool:
    """Whether a later run shows a stationary point to be no optimum, or gives the same one more sharply."""
    if later.point is None or standing.point is None or later.outcome.verdict not in ("solved", "unbounded"):
        return False
    gain = standing.point.objective - later.point.objective
    margin = max(slack, RELATIVE * abs(standing.point.objective))
    if sharp:
        return gain > -margin
    return gain > (0 if later.optimal else margin)
