"""Reading from the rays around a policy whether the objective keeps improving as far as can be simulated."""

import numpy as np

from lotwise.formulations.phased.described import Runaway
from lotwise.formulations.phased.simulation import EXACT, ROUGH, SKETCH

from ..check import TOLERANCE
from .challenge import BEATS, FAR, LEVEL, ROUNDING, Ray
from .completion import Aims
from .space import Policies, Space, State

RETREAT = np.array([1e-8, 1e-6, 1e-4])  # steps back from a wall that is within ROUNDING
UNDIMINISHED = 0.97  # of equal gains in those steps, a logarithm's keep this share at least, given the wall's distance
STEEP = 300.0  # an elasticity of the objective that no wall has at ordinary sizes


@np.errstate(all="ignore")
def runaway(space: Space, centre: Policies, found: list[Ray]) -> Runaway | None:
    """The way in which the objective keeps improving as far as can be simulated, if there is one.

    That is a ray towards an open end along which nothing is worse, while its opposite is worse in the same case.
    """
    merit, noise = centre.merit[0], LEVEL * centre.size[0]
    for ray, opposite in zip(found, (found[index ^ 1] for index in range(len(found)))):
        names = tuple(variable.name for variable, moved in zip(space.variables, ray.rows) if moved)
        grows, reach = ray.way > 0 and not space.bounded[ray.rows].any(), ray.reach
        if grows and _on_plateau(centre, ray, opposite):
            return Runaway(growing=names)
        ends_in_reach = reach < len(ray.steps) and not _fades(ray, reach, merit + noise)
        if (ray.policies.merit[:reach] > merit + noise).any() or (
            ends_in_reach and not (reach and ray.steps[reach - 1] >= FAR[0])
        ):
            continue
        improves = (ray.policies.merit[:reach] < merit - noise).any()
        if not (improves or _rises(space, centre, opposite)):
            continue
        if grows:
            return Runaway(growing=names)
        if not _can_be_taken(space, centre.x, ray):
            return Runaway(shrinking=names)
    return _at_wall(space, centre, found)


def _on_plateau(centre: Policies, ray: Ray, opposite: Ray) -> bool:
    """Whether the cost is level for a factor of 100 each way, and rises only further back.

    So far out, rounding decides which policies are feasible, and the costs alone are compared.
    """
    near, noise = ray.steps <= FAR[0], LEVEL * centre.size[0]
    ahead, back = ray.policies.cost - centre.merit[0], opposite.policies.cost - centre.merit[0]
    level = (np.abs(ahead[near]) <= noise).all() and (np.abs(back[near]) <= noise).all() and ray.arrived[near].all()
    rises = (back > noise) & (opposite.policies.case == centre.case[0])
    return bool(level and rises.any() and not (ahead[np.isfinite(ray.policies.merit)] > noise).any())


def _fades(ray: Ray, reach: int, level: float) -> bool:
    """Whether a ray ends for want of accuracy, and not at a wall. Beyond a wall, the violation grows with the step."""
    state, beyond = ray.policies.state[reach], slice(reach, max(reach + 1, int((ray.steps < 2).sum())))
    rounded = (ray.arrived & (ray.policies.violation < TOLERANCE) & (ray.policies.cost <= level))[beyond].all()
    return bool(ray.arrived[reach] and (state == State.LOST or (state == State.BARRED and rounded)))


def _rises(space: Space, centre: Policies, ray: Ray) -> bool:
    """Whether a ray gets worse before its case changes. Far out on a plateau, that takes a second ray's length."""
    policies, level = ray.policies, centre.merit[0] + LEVEL * centre.size[0]
    if (policies.merit[np.isfinite(policies.merit)] <= level).all() and not space.bounded[ray.rows].any():
        steps = FAR[-1] + np.log(10) * np.arange(2, 20, 2)
        x = space.moved(np.repeat(centre.x, len(steps), 1), np.outer(ray.rows * ray.way, steps))
        policies = Policies.joined([policies, space.score(x, ROUGH)])
    worse = np.flatnonzero(np.isfinite(policies.merit) & (policies.merit > level))
    return bool(len(worse) and policies.case[worse[0]] == centre.case[0])


def _at_wall(space: Space, centre: Policies, found: list[Ray]) -> Runaway | None:
    """A coordinate pressed against a wall, where backing away costs out of all proportion to the step.

    Either the objective has a pole there, or a length was running off along the wall until rounding stopped it.
    """
    if not (found and (found[0].steps == ROUNDING).any()):
        return None
    at, steep = int((found[0].steps == ROUNDING).argmax()), centre.merit[0] + STEEP * ROUNDING * centre.size[0]
    alone = [(ray, found[index ^ 1]) for index, ray in enumerate(found) if ray.rows.sum() == 1]
    backs = [
        back for ray, back in alone if np.isinf(ray.policies.merit[at]) and steep < back.policies.merit[at] < np.inf
    ]

    def names(rows: np.ndarray) -> tuple[str, ...]:
        return tuple(variable.name for variable, moved in zip(space.variables, rows) if moved)

    for back in backs:
        if _soars(space, centre, back):
            return Runaway(growing=names(back.rows & space.times), pressed=names(back.rows))
    longest = space.times & (np.arange(len(centre.x)) == (centre.x[:, 0] * space.times).argmax())
    grows = next((ray for ray, _ in alone if (ray.rows & longest).any() and ray.way > 0), None)
    if grows is None or grows.reach <= (grows.steps < 0.1).sum():
        return None
    pressed = [back for back in backs if not space.times[back.rows].any() and _ridge(space, centre, back, longest)]
    return (
        Runaway(growing=names(longest), pressed=names(np.logical_or.reduce([x.rows for x in pressed])))
        if pressed
        else None
    )


def _ridge(space: Space, centre: Policies, back: Ray, length: np.ndarray) -> bool:
    """Whether a little way back from the wall, this length had better be a tenth of what it is."""
    steps = back.rows[:, None] * back.way * RETREAT[-1] - np.outer(length, [0, np.log(10)])
    x = space.moved(np.repeat(centre.x, 2, 1), steps)
    same, shorter = space.score(x, ROUGH, Aims.plain(x, np.outer(back.rows | length, [True, True]))).merit
    return bool(shorter < same)


def _soars(space: Space, centre: Policies, back: Ray) -> bool:
    """Whether the last decades on the way to a wall gain as much as those before. At a cusp they gain ever less."""
    x = space.moved(np.repeat(centre.x, len(RETREAT), 1), np.outer(back.rows * back.way, RETREAT))
    last, before = np.diff(space.score(x, EXACT, Aims.plain(x, x != centre.x)).merit)
    return bool(np.inf > last > UNDIMINISHED * before > BEATS * centre.size[0])


@np.errstate(all="ignore")
def _can_be_taken(space: Space, centre: np.ndarray, ray: Ray) -> bool:
    """Whether the objective has a value at the bound that the ray leads to."""
    end = np.where(ray.rows[:, None], space.high if ray.way > 0 else space.origin, centre)
    return bool(np.isfinite(sum(space.simulation(end, SKETCH.meshes(space.description)[0]).terms().values())).all())
