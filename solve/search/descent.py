"""Following the objective downhill by simulation alone, where a solver found no optimum."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lotwise.formulations.phased.described import Runaway
from lotwise.formulations.phased.simulation import EXACT, ROUGH

from .challenge import FAR, LEVEL, ROUNDING, Ray, elsewhere, rays
from .runaways import runaway
from .space import Policies, Space, State

MOST_ROUNDS = 60
STRIDES = np.array([0.1, 0.35, 0.7, 1.4, 2.8])
BACK = np.log(10) * np.arange(1, 12)
ONWARD = np.log(2) * np.arange(1, 9)
EDGE = 1e-3  # a policy this near to one that cannot be simulated is at the edge


@dataclass
class Descent:
    end: Policies
    runaway: Runaway | None
    seen: Policies


@np.errstate(all="ignore")
def descend(space: Space, start: Policies, goal: float, enough: Callable[[Policies], bool]) -> Descent:
    """Move along the best ray again and again, until `enough` is true of the policies passed so far.

    Give up once the gains are too small to reach the merit `goal`.
    """
    here, trail, seen = start, [start.x], [start]
    fine, idle, at_edge = np.array([0.03]), 0, 0  # the last two count rounds in a row
    for _ in range(MOST_ROUNDS):
        steps = np.unique(np.r_[ROUNDING, np.outer(fine, [0.03, 0.3, 1, 3]).clip(1e-16, 0.1).ravel(), STRIDES, FAR])
        ahead = here.merit[0] <= goal
        further = elsewhere(space, here.x) if ahead and len(trail) == 1 else None
        found, scored = rays(space, here.x, here.merit[0], steps, further)
        if not ahead:  # a leap over a hill would only lead back to the optimum that set the goal
            scored = Policies.joined([here, *(_before_hill(here, ray) for ray in found)])
        taken = [_best_step(here, ray, ray.policies if ahead else _before_hill(here, ray)) for ray in found]
        together = _together(space, here, found, taken, trail)
        scored = Policies.joined([scored, *([space.score(together, ROUGH)] if together.size else [])])
        best = _nearest_best(space, here, scored)
        gain = here.merit[0] - best.merit[0]
        escape = runaway(space, here, found)
        idle = 0 if gain > LEVEL * here.size[0] else idle + 1
        at_edge = at_edge + 1 if escape and any(_at_edge(here, ray) for ray in found) else 0
        if (escape and (idle or at_edge > 2)) or idle > 2:
            return Descent(here, escape, Policies.joined(seen))
        sizes = [step for step in taken if 0 < step < 0.1]
        fine = np.unique([min(sizes), max(sizes)] if sizes else fine[:1] / 30 if idle else fine)
        if any(_blocked(ray, fine[0]) for ray in found):
            fine = np.unique([fine[0] / 30, fine[-1]])
        if not idle:
            here = best
            trail.append(here.x)
            seen.append(here)
        if enough(Policies.joined(seen)):
            break
        if len(trail) > 2 and here.merit[0] - 20 * max(gain, seen[-3].merit[0] - here.merit[0]) > goal:
            break
    return Descent(here, None, Policies.joined(seen))


def further_out(space: Space, descent: Descent) -> Descent:
    """A descent towards longer cycles, carried on with exact simulations, whose meshes reach further."""
    start, end = (x[space.times].sum() for x in (descent.seen.x[:, :1], descent.end.x))
    if not end > start:
        return descent
    far = space.score(space.moved(np.repeat(descent.end.x, len(ONWARD), 1), np.outer(space.times, ONWARD)), EXACT)
    reach = int(np.argmin(np.append(np.isfinite(far.merit), False)))
    if not (reach and (np.diff(np.append(descent.end.merit, far.merit[:reach])) < 0).all()):
        return descent
    names = tuple(variable.name for variable, timed in zip(space.variables, space.times) if timed)
    at_edge = reach < len(far) and far.state[reach] == State.LOST
    return Descent(far[[reach - 1]], Runaway(growing=names) if at_edge else None, descent.seen)


def nearest_exact(space: Space, descent: Descent) -> Policies:
    """The best policy that can be simulated exactly: on the descent's way, or back from its end along the runaway."""
    growing = descent.runaway.growing if descent.runaway else ()
    rows = np.array([variable.name in growing for variable in space.variables])
    back = space.moved(np.repeat(descent.end.x, len(BACK), 1), -np.outer(rows, BACK))
    return space.score(np.hstack([descent.seen.x, back]), EXACT).best()


def _before_hill(here: Policies, ray: Ray) -> Policies:
    """A ray's policies up to the first that is worse than one before it."""
    merit = ray.policies.merit
    lowest = np.minimum.accumulate(np.append(here.merit, merit))[:-1]
    rises = np.isfinite(merit) & (merit > lowest + LEVEL * here.size[0])
    return ray.policies[: int(np.append(rises, True).argmax()) + 1]


def _best_step(here: Policies, ray: Ray, first: Policies) -> float:
    """Among a ray's first policies, the shortest step that gains as much as any, or 0."""
    merit, noise = first.merit, 1e-2 * LEVEL * here.size[0]
    return float(ray.steps[(merit <= merit.min() + noise).argmax()]) if merit.min() < here.merit[0] - noise else 0.0


def _blocked(ray: Ray, step: float) -> bool:
    return bool((ray.policies.state[(ray.steps > ROUNDING) & (ray.steps <= step)] == State.BARRED).any())


def _together(
    space: Space, here: Policies, found: list[Ray], taken: list[float], trail: list[np.ndarray]
) -> np.ndarray:
    """The best steps of single coordinates taken at once, and the last two moves carried on: these follow a valley."""
    alone = [ray.rows * ray.way * step for ray, step in zip(found, taken) if step and ray.rows.sum() == 1]
    moves = [np.outer(np.sum(alone, axis=0), [0.25, 0.5, 1])] if len(alone) > 1 else []
    if len(trail) > 2:
        moves.append(
            np.outer(np.nan_to_num(space.logs(here.x) - space.logs(trail[-3]), posinf=0, neginf=0), [0.5, 1, 2, 4, 8])
        )
    steps = np.hstack([np.zeros((len(here.x), 0)), *moves])
    return space.moved(np.repeat(here.x, steps.shape[1], 1), steps)


def _nearest_best(space: Space, here: Policies, scored: Policies) -> Policies:
    """Of the policies that cannot be told from the best, the one nearest to `here`."""
    lowest = scored.best()
    equal = np.flatnonzero(scored.merit <= lowest.merit[0] + 0.1 * LEVEL * min(lowest.size[0], here.size[0]))
    distance = np.nan_to_num(np.abs(space.logs(scored.x[:, equal]) - space.logs(here.x)), nan=0, posinf=1e3).sum(0)
    return scored[[equal[distance.argmin()]]] if len(equal) else lowest


def _at_edge(here: Policies, ray: Ray) -> bool:
    lost = (ray.policies.state == State.LOST) & (ray.steps <= EDGE)
    return bool(lost.any() and ray.policies.merit[: lost.argmax()].min(initial=np.inf) < here.merit[0])
