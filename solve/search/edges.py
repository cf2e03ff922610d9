"""Policies on the edges of what is feasible, and of cases. An optimum is often there, and a sample never is."""

import numpy as np

from lotwise.formulations.phased.describing import relation
from lotwise.formulations.phased.description import Kind, Relation
from lotwise.formulations.phased.simulation import ROUGH

from .lines import ACROSS, FAR, Lines, along, directions
from .space import Aims, Policies, Space, State

PARTS, ROUNDS = 32, 6  # a wall is found to 1e-9 of a line's step
STRETCHES = np.r_[0, np.log(10) * np.array([0.5, 1, 1.5]), FAR[:4]]  # of the lengths, at a wall


def tightened(space: Space, centres: np.ndarray, goal: float = np.inf) -> list[Policies]:
    """Each policy with each limit made tight, and on either side of each break."""
    description = space.description
    targets: dict[Relation, tuple[float, ...]] = {}  # the logs of the ratios that its two sides are to have
    for limit in space.relations:
        if not limit.equal and limit.kind is not Kind.ORDER:
            targets[limit] = (0,)
    for guard in description.switching:
        if guard.op == "guard" and not guard.moves and description.varies(guard):
            left, right = guard.args
            targets[relation(description.trees, "", Kind.CONSTRAINT, left, right)] = (ACROSS / 10, -ACROSS / 10)
    aimed = [(row, ratio) for row, ratios in enumerate(targets.values()) for ratio in ratios]
    ratios = np.full((len(targets), len(aimed)), np.nan)
    for column, (row, ratio) in enumerate(aimed):
        ratios[row, column] = ratio
    x = np.repeat(space.opened(centres), len(aimed), 1)
    aims = Aims(np.zeros(x.shape, bool), list(targets), np.tile(ratios, centres.shape[1]))
    return [space.score(x, ROUGH, aims, goal)] if x.size else []


def at_walls(space: Space, centre: Policies, lines: Lines) -> list[Policies]:
    """Each decision taken to where its line ends, at a bound or at a wall, with the lengths then stretched.

    So a production rate meets demand, and a price leaves none. No line from the centre comes near those ridges.
    """
    inside, beyond = [], []
    for line, (way, reach) in enumerate(zip(lines.directions.T, lines.reach)):
        if np.count_nonzero(way) == 1 and not (space.times | space.integer)[way != 0].any():
            last = lines[line].x[:, reach - 1] if reach else centre.x[:, 0]
            walled = reach < len(lines[line]) and lines.state[line, reach] == State.INFEASIBLE
            if walled or (reach and (way.sum() < 0 or space.bounded[way != 0].all())):
                inside.append(last)
                sent = lines.sent[:, line * len(lines[line]) + reach] if walled else last
                beyond.append(np.where(way != 0, sent, np.nan))
    ways = directions(space)
    ways = ways[:, ~ways[~space.times].any(0) & ((ways.sum(0) > 0) | (ways[space.times] != 0).all(0))]
    if not (inside and ways.size):
        return []
    ends = _bisected(space, np.array(inside).T, np.array(beyond).T, centre.merit[0])
    held = np.repeat(~np.isnan(beyond).T, ways.shape[1], 1)
    starts, ways = np.repeat(space.opened(ends), ways.shape[1], 1), np.tile(ways, len(inside))
    return [along(space, starts, ways, STRETCHES, centre.merit[0], held).policies]


def _bisected(space: Space, inside: np.ndarray, beyond: np.ndarray, goal: float) -> np.ndarray:
    """The last feasible points on the way to `beyond`, which is nan but for the one coordinate that is to move."""
    shares = np.arange(1, PARTS) / PARTS
    for _ in range(ROUNDS):
        unsettled = np.flatnonzero((np.abs(beyond - inside) > 0).any(0))
        if not len(unsettled):
            break
        start, end = (np.repeat(x[:, unsettled], len(shares), 1) for x in (inside, beyond))
        sent = np.where(np.isnan(end), start, start + (end - start) * np.tile(shares, len(unsettled)))
        scored = space.score(sent, ROUGH, Aims.plain(sent, ~np.isnan(end)), goal)
        feasible = np.cumprod(np.isfinite(scored.merit).reshape(len(unsettled), -1), axis=1).sum(1)
        for column, first, count in zip(unsettled, range(0, len(scored), len(shares)), feasible):
            if count:
                inside[:, column] = scored.x[:, first + count - 1]
            if count < len(shares):
                beyond[:, column] = np.where(np.isnan(beyond[:, column]), np.nan, sent[:, first + count])
    return inside
