"""Challenging a policy: each coordinate stretched and shrunk by many orders of magnitude, and each limit made tight."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lotwise.formulations.phased.describing import relation
from lotwise.formulations.phased.description import Kind
from lotwise.formulations.phased.simulation import ROUGH

from .completion import Aims
from .space import Policies, Space, State

BEATS = 1e-7  # by this share a policy must win: ten times what a tie in a comparison can gain, and a tenth of the check
LEVEL = 1e-8  # objectives that differ by less, as a share of the terms' sizes, cannot be told apart
CANCELLING = 1e-3  # a profit near 0 is measured by this share of its terms' sizes
ROUNDING = 1e-9  # a step that is as small as can be told
ACROSS = 1e-4  # the step that looks across the border of a case
CLOSE = np.array([1e-11, ROUNDING, 1e-6, ACROSS, 1e-2, 0.1])  # the smallest feel a wall that rounding alone keeps off
NEAR = np.log(2) * np.r_[0.5:3.1:0.5, 4, 5]
FAR = np.log(10) * np.array([2, 3, 4, 6, 8, 12])
STRETCHES = np.log(10) * np.array([-3, -2, -1, 0, 0.5, 1, 2, 3, 4, 6])  # of all the lengths, at a wall
LONGER = np.log(10) * np.array([1, 1.5, 2, 4])  # and of each length alone
ENDLESS, MEANWHILE = np.log(10) * np.array([4.5, 6]), np.log(10) * np.arange(1, 3.1, 0.5)  # see `late`
FACES = np.log(2) * np.arange(-1, 6)  # the stretches of the other lengths, where some phases are left out
PARTS, WALL_ROUNDS = 32, 6  # a wall is found to 1e-9 of a ray's step


def beats(merit: np.ndarray | float, other: float, size: float) -> np.ndarray:
    margin = BEATS * max(abs(other), CANCELLING * size) if np.isfinite(other) else 0
    return np.asarray(merit < other - margin)


@dataclass
class Ray:
    """Policies ever further from a centre, in one direction of some coordinates. The last may be at a bound."""

    rows: np.ndarray
    way: int
    steps: np.ndarray
    policies: Policies
    arrived: np.ndarray  # where completion left the moved coordinates as they were sent

    @property
    def reach(self) -> int:
        """How many of its first policies are feasible and where they were sent."""
        return int(np.argmin(np.append(np.isfinite(self.policies.merit) & self.arrived, False)))


def ladder(space: Space) -> np.ndarray:
    """The steps of a ray. They are finer where that is cheap, and where each season may have a dip of its own."""
    near = NEAR
    if space.description.oscillates:
        near = np.log(2) * np.arange(4, 32 * 7) / 32
    elif len(space.variables) == 1:
        near = np.log(2) * np.arange(1, 27) / 4
    return np.unique(np.concatenate([CLOSE, near, FAR]))


def directions(space: Space) -> list[np.ndarray]:
    """Each coordinate alone, all the lengths together, and all that have an open end together."""
    groups = [*np.eye(len(space.variables), dtype=bool)[~space.whole], space.times, ~space.bounded & ~space.whole]
    return list({group.tobytes(): group for group in groups if group.any()}.values())


@np.errstate(all="ignore")
def rays(
    space: Space,
    centre: np.ndarray,
    merit: float,
    steps: np.ndarray,
    further: np.ndarray | None = None,
    groups: list[np.ndarray] | None = None,
) -> tuple[list[Ray], Policies]:
    """The rays from a single point of this merit, and all their policies with those at the points `further`."""
    lines = [(rows, way) for rows in groups or directions(space) for way in (1, -1)]
    moves = np.hstack([np.zeros((len(centre), 0)), *(np.outer(rows * way, steps) for rows, way in lines)])
    sent = space.moved(np.repeat(centre, moves.shape[1], 1), moves)
    x = np.hstack([sent, centre if further is None else further])
    scored = space.score(x, ROUGH, Aims.plain(x, (x != centre) & ((x != centre).sum(0) < len(centre))), merit)
    missed = np.abs(space.logs(scored.x[:, : sent.shape[1]]) - space.logs(sent))
    found = []
    for index, (rows, way) in enumerate(lines):
        part = slice(index * len(steps), (index + 1) * len(steps))
        # Lengths that move together are put in proportion again, so only the one that is nearest has to arrive.
        arrived = np.nan_to_num(missed[rows, part], nan=np.inf).min(0) <= steps / 2 + ROUNDING
        found.append(Ray(rows, way, steps, scored[part], arrived))
    return found, scored


@np.errstate(all="ignore")
def elsewhere(space: Space, centre: np.ndarray) -> np.ndarray:
    """The points that no ray reaches: each decision at and between its ends, of the other sign, or off its bound."""
    columns = [centre]
    for row in np.flatnonzero(~space.whole):
        low, high, here = space.low[row, 0], space.high[row, 0], centre[row, 0]
        if space.times[row]:
            whole = centre[space.times].sum()
            values = whole * 10 ** np.arange(-4, 3.1, 0.5) if here < 1e-4 * whole else np.zeros(0)
        elif space.bounded[row]:
            values = low + (high - low) * np.r_[0 : 1.01 : 1 / 16, 1e-6, 1e-4, 1e-3, 1e-2, 0.99, 0.9999].clip(0, 1)
        else:
            origin, sizes = space.origin[row, 0], 10 ** np.arange(-9, 9.1, 0.5)
            stuck = here == origin
            values = np.r_[
                origin,
                origin + sizes * stuck,
                origin - sizes * (stuck or here > origin),
                origin + sizes * (here < origin),
            ]
            values = np.unique(values[(values >= low) & (values <= high)])
        block = np.repeat(centre, len(values), 1)
        block[row] = values
        columns.append(block)
    times = np.flatnonzero(space.times)
    for row, following in zip(times, times[1:]):  # a time moved between its neighbours
        block, shares = np.repeat(centre, 5, 1), np.array([0.02, 0.25, 0.5, 0.75, 0.98])
        block[[row, following]] = (centre[row] + centre[following]) * np.array([shares, 1 - shares])
        columns.append(block)
    return np.hstack(columns)


def off_bounds(space: Space, centre: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The lanes of x next to the centre. A ray cannot leave a bound, so there a step is a share of the range."""
    bound = space.bounded[:, None] & np.isinf(space.logs(centre))
    return np.flatnonzero((np.abs(x - centre) <= ACROSS * np.where(bound, space.high - space.low, abs(centre))).all(0))


def faces(space: Space, centre: np.ndarray) -> np.ndarray:
    """The points with a run of phases left out, and the others stretched.

    No ray need come near them: where no backlog could be cleared, only a shortage of no length at all is feasible.
    """
    times = np.flatnonzero(space.times)
    runs = [times[first:last] for first, last in combinations(range(len(times) + 1), 2) if last - first < len(times)]
    stretched = space.moved(np.repeat(space.opened(centre), len(FACES), 1), np.outer(space.times, FACES))
    rows = np.arange(len(centre))[:, None]
    return np.hstack([centre[:, :0], *(np.where(np.isin(rows, run), 0.0, stretched) for run in runs)])


def late(space: Space, centre: Policies) -> Policies | None:
    """Each phase made all but endless, after the others have been stretched less.

    Where rates change with the time, that may pay although neither does alone, as when demand has first died away.
    """
    times = np.flatnonzero(space.times)
    if len(times) < 2 or not any(node.op == "time" for node in space.description.nodes):
        return None
    rows = np.arange(len(centre.x))
    steps = [np.where(rows == row, far, space.times * rest) for row in times for far in ENDLESS for rest in MEANWHILE]
    x = space.moved(np.repeat(space.opened(centre.x), len(steps), 1), np.array(steps).T)
    return space.score(x, ROUGH, Aims.plain(x), centre.merit[0])


def tightened(space: Space, centre: np.ndarray) -> Policies | None:
    """The policy with each inequality made tight, and on either side of each break."""
    description = space.description
    limits = [x for x in space.relations if not x.equal and x.kind is not Kind.ORDER]
    guards = [x for x in description.switching if x.op == "guard" and not x.moves and description.varies(x)]
    extra = limits + [
        relation(description.trees, "", Kind.CONSTRAINT, guard.args[0], guard.args[1]) for guard in guards
    ]
    if not extra:
        return None
    tight = np.r_[np.arange(len(extra)), np.arange(len(limits), len(extra))]
    ratios, x = np.full((len(extra), len(tight)), np.nan), np.repeat(centre, len(tight), 1)
    ratios[tight, np.arange(len(tight))] = np.repeat([0, ACROSS / 10, -ACROSS / 10], [len(limits), *[len(guards)] * 2])
    return space.score(x, ROUGH, Aims(np.zeros(x.shape, bool), extra, ratios))


@np.errstate(all="ignore")
def at_walls(space: Space, centre: Policies, found: list[Ray]) -> Policies | None:
    """Each decision taken up to where policies stop being feasible, or to its end, with the lengths then stretched.

    So a production rate meets demand, and a price leaves none. No ray from the centre comes near those ridges.
    """
    ends = []
    for ray in (ray for ray in found if ray.rows.sum() == 1 and not space.times[ray.rows].any()):
        reach, row = ray.reach, int(ray.rows.argmax())
        inside = ray.policies.x[:, [reach - 1]] if reach else centre.x
        if reach < len(ray.steps) and ray.policies.state[reach] == State.BARRED:
            ends.append((row, inside, space.moved(centre.x, ray.rows[:, None] * ray.way * ray.steps[reach])[row, 0]))
        elif reach and (ray.way < 0 or space.bounded[row]):
            ends.append((row, inside, inside[row, 0]))
    if not (ends and space.times.any()):
        return None
    rows, beyond = np.array([end[0] for end in ends]), np.array([end[2] for end in ends])
    x, shares = np.hstack([end[1] for end in ends]), np.arange(1, PARTS) / PARTS
    for _ in range(WALL_ROUNDS):
        near = x[rows, np.arange(len(rows))]
        if not len(open_ := np.flatnonzero(near != beyond)):
            break
        trials, values = (
            np.repeat(x[:, open_], len(shares), 1),
            near[open_, None] + (beyond - near)[open_, None] * shares,
        )
        held = np.arange(len(x))[:, None] == np.repeat(rows[open_], len(shares))
        scored = space.score(np.where(held, values.ravel(), trials), ROUGH, Aims.plain(trials, held), centre.merit[0])
        good = np.isfinite(scored.merit).reshape(len(open_), -1)
        for place, (end, count) in enumerate(zip(open_, np.cumprod(good, axis=1).sum(1))):
            beyond[end] = values[place, count] if count < len(shares) else beyond[end]
            x[:, end] = scored.x[:, place * len(shares) + count - 1] if count else x[:, end]
    alone = np.eye(len(x), dtype=bool)[space.times] if space.times.sum() > 1 else ()
    steps = np.hstack([np.outer(space.times, STRETCHES), *(np.outer(length, LONGER) for length in alone)])
    held = np.arange(len(x))[:, None] == np.repeat(rows, steps.shape[1])
    x = space.moved(np.repeat(x, steps.shape[1], 1), np.tile(steps, len(rows)))
    return space.score(x, ROUGH, Aims.plain(x, held), centre.merit[0])
