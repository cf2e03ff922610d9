"""The evidence that there is no optimum: a path that the constraints leave open, on which the objective improves."""

import numpy as np

from lotwise.formulations.phased.described import Runaway
from lotwise.formulations.phased.description import Kind
from lotwise.formulations.phased.simulation import EXACT, ROUGH

from ..check import TOLERANCE
from .basins import BRIEF
from .lines import FAR, Lines, along
from .space import VANISHED, Aims, Policies, Space, State
from .tolerances import BEATS, LEVEL, ROUNDING

RETREAT = np.array([1e-8, 1e-6, 1e-4])  # steps back from a wall that is within ROUNDING
UNDIMINISHED = 0.97  # of equal gains in those steps, a logarithm's keep this share at least, given the wall's distance
DOUBLINGS = 10  # gains that shrink as those of x^-0.15 add up to this many times the last
STEEP = 300.0  # an elasticity of the objective that no wall has at ordinary sizes


@np.errstate(all="ignore")
def divergence(space: Space, centre: Policies, lines: Lines) -> Runaway | None:
    """How the objective keeps improving from a policy that none on its lines beats, if it does.

    A line leads to infinity, or to a bound where the objective has no value. Nothing is worse on it for orders of
    magnitude, while the opposite way is worse in the same case.
    """
    distance = np.abs(centre.x - space.origin)[:, 0]
    sizeable = distance > np.where(space.times, BRIEF * distance[space.times].sum(), VANISHED)
    for line, way in enumerate(lines.directions.T):
        grows = way.sum() > 0 and not space.bounded[way != 0].any()
        if grows and not sizeable[way != 0].any():  # what has all but vanished can grow by far, and change nothing
            continue
        if not ((grows or not np.isfinite(lines[line].cost[-1])) and _goes_on(space, centre, lines, line)):
            continue
        if _rises(space, centre, lines, line ^ 1) and (grows or not _rises(space, centre, lines, line)):
            return Runaway(growing=space.named(way != 0)) if grows else Runaway(shrinking=space.named(way != 0))
    return _at_wall(space, centre, lines)


def _goes_on(space: Space, centre: Policies, lines: Lines, line: int) -> bool:
    """Far out, rounding decides which policies are feasible. So one counts too if its objective is level."""
    policies, steps, noise = lines[line], lines.steps[line], LEVEL * centre.size[0]
    change = policies.cost - centre.merit[0]
    rounded = (policies.state == State.INFEASIBLE) & ((policies.violation < TOLERANCE) | (np.abs(change) <= noise))
    reach = int(np.cumprod(lines.arrived[line] & (np.isfinite(policies.merit) | rounded)).sum())
    if (change[:reach] > noise).any() or (reach < len(steps) and _closed(space, lines, line)):
        return False
    if reach and steps[reach - 1] >= FAR[0]:
        return True
    fades = lines.arrived[line, reach] and policies.state[reach] == State.UNKNOWN
    return bool(fades and _trend_holds(space, centre, lines.directions[:, [line]]))


def _closed(space: Space, lines: Lines, line: int) -> bool:
    """Whether the far end of a line breaks one of the user's limits."""
    count = lines.steps.shape[1]
    far = lines.sent[:, line * count : (line + 1) * count][:, lines.steps[line] >= FAR[0]]
    if not space.description.relations:
        return False
    run, relations = space.simulation(far, ROUGH.meshes(space.description)[0]), space.description.relations
    excess = run.worst(run.conditions)
    broken = np.isfinite(excess) & (excess > 1e3 * TOLERANCE)
    # These points are not completed, and what is read off a stock of the wrong sign means nothing.
    sound = ~broken[[x.kind is Kind.SIGN for x in relations]].any(0) & (run.error < ROUGH.tolerance)
    sound &= ~space.blurred(far)
    limits = [x.kind not in (Kind.BALANCE, Kind.SIGN, Kind.ORDER) and not x.equal for x in relations]
    reads = np.array([x.left.reads or x.right.reads for x in relations], bool)[:, None]
    return bool((broken & (sound | ~reads))[limits].any())


def _trend_holds(space: Space, centre: Policies, way: np.ndarray) -> bool:
    """Where the simulation gives out, that is our limit and not the model's, unless the way there shows the trend.

    Each doubling gained, and the gains shrink no faster than those of 1/x or than they did. A cost that grows, and
    would end the descent further on, shows in them long before.
    """
    back = along(space, centre.x, -way, np.log(2) * np.arange(1, 5), np.inf, care=EXACT)
    last, middle, first = np.diff(back.merit[0])
    noise = LEVEL * back.policies.size.min()
    return bool(min(first, middle, last) > -noise and last >= middle * np.fmin(middle / first, 0.5) - noise)


def _rises(space: Space, centre: Policies, lines: Lines, line: int) -> bool:
    """Whether a line gets worse before its case changes. Far out on a plateau, that takes a second line's length."""
    policies, level, way = lines[line], centre.merit[0] + LEVEL * centre.size[0], lines.directions[:, [line]]
    policies = policies[lines.steps[line] <= FAR[-1]]
    if not (policies.cost > level).any() and not space.bounded[way[:, 0] != 0].any():
        further = space.moved(np.repeat(centre.x, 9, 1), way * (FAR[-1] + np.log(10) * np.arange(2, 20, 2)))
        policies = Policies.joined([policies, space.score(further, ROUGH)])
    worse = np.flatnonzero((policies.state <= State.INFEASIBLE) & (policies.cost > level))
    return bool(len(worse) and policies.case[worse[0]] == centre.case[0])


def _at_wall(space: Space, centre: Policies, lines: Lines) -> Runaway | None:
    """A coordinate pressed against a wall, where backing away costs out of all proportion to the step.

    Either the objective has a pole there, or a length was running off along the wall until rounding stopped it.
    """
    merit = lines.merit[lines.steps == ROUNDING]
    steep = (merit > centre.merit[0] + STEEP * ROUNDING * centre.size[0]) & np.isfinite(merit)
    alone = np.count_nonzero(lines.directions * ~space.integer[:, None], axis=0) == 1
    backs = lines.directions.T[steep & alone & np.isinf(merit[np.arange(len(lines)) ^ 1])]
    for back in backs:
        if _soars(space, centre, back):
            return Runaway(growing=space.named((back != 0) & space.times), pressed=space.named(back != 0))
    longest = space.times & (np.arange(len(centre.x)) == (centre.x[:, 0] * space.times).argmax())
    free = (lines.reach > (lines.steps < 0.1).sum(1))[(longest == lines.directions.T).all(1)].any()
    pressed = [x != 0 for x in backs if free and not x[space.times].any() and _ridge(space, centre, x, longest)]
    return Runaway(growing=space.named(longest), pressed=space.named(np.any(pressed, axis=0))) if pressed else None


def _ridge(space: Space, centre: Policies, back: np.ndarray, length: np.ndarray) -> bool:
    """Whether a little way back from the wall, this length had better be a tenth of what it is."""
    x = space.moved(np.repeat(centre.x, 2, 1), back[:, None] * RETREAT[-1] - np.outer(length, [0, np.log(10)]))
    same, shorter = space.score(x, ROUGH, Aims.plain(x, np.outer((back != 0) | length, [True, True]))).merit
    return bool(shorter < same)


def _soars(space: Space, centre: Policies, back: np.ndarray) -> bool:
    """Whether the last decades on the way to a wall gain as much as those before. At a cusp they gain ever less."""
    last, before = np.diff(along(space, centre.x, back[:, None], RETREAT, np.inf, care=EXACT).merit[0])
    return bool(np.inf > last > UNDIMINISHED * before > BEATS * centre.size[0])


def nearest_exact(space: Space, end: Policies, start: Policies, runaway: Runaway) -> Policies:
    """The best policy that can be simulated exactly: a descent's end, one back from it, or else its start."""
    exact = space.score(end.x, EXACT)
    if np.isfinite(exact.merit[0]):
        return exact
    return space.score(np.hstack([_back(space, end, runaway, np.log(10) * np.arange(1, 12)), start.x]), EXACT).best()


@np.errstate(all="ignore")
def floor_of(space: Space, end: Policies, runaway: Runaway) -> float:
    """The merit that the path may still reach, to judge by its last doublings. Gains that do not fade have no end."""
    back = space.score(_back(space, end, runaway, np.log([2, 4])), ROUGH)
    last, before = np.diff(back.merit, prepend=end.merit)
    if np.inf > last > UNDIMINISHED * before > BEATS * back.size[1]:
        return -np.inf
    return float(end.merit[0] - DOUBLINGS * last if 0 < last < np.inf else end.merit[0])


def _back(space: Space, end: Policies, runaway: Runaway, steps: np.ndarray) -> np.ndarray:
    way = np.array([(x.name in runaway.shrinking) - (x.name in runaway.growing) for x in space.variables])
    return space.moved(np.repeat(end.x, len(steps), 1), np.outer(way, steps))
