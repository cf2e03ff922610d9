"""Lines through policies: a coordinate, or a group of them, stretched and shrunk by many orders of magnitude."""

from dataclasses import dataclass

import numpy as np

from lotwise.formulations.language.evaluation import Numeric
from lotwise.formulations.phased.simulation import ROUGH, Care

from .space import Aims, Policies, Space
from .tolerances import ROUNDING

ACROSS = 1e-4  # the step that looks across the border of a case
CLOSE = np.array([1e-11, ROUNDING, 1e-6, ACROSS, 1e-2, 0.1])  # the smallest feel a wall that rounding alone keeps off
NEAR = np.log(2) * np.r_[0.5:3.1:0.5, 4, 5]
FAR = np.log(10) * np.array([2, 3, 4, 6, 8, 12])
END = np.log(1e15)  # a step towards a bound that is this long ends on it
PER_SEASON, MOST_SEASONS = 6, 100  # steps in each period of a sine, and the periods that a line covers so densely


@dataclass
class Lines:
    """Each line is a row of policies ever further from its centre. `directions` has a column for each line."""

    directions: np.ndarray
    steps: np.ndarray  # [line, step], as are the other tables
    policies: Policies  # line after line
    arrived: np.ndarray  # where completion left the moved coordinates as they were sent
    sent: np.ndarray  # the points before completion

    def __len__(self) -> int:
        return len(self.steps)

    def __getitem__(self, line: int) -> Policies:
        return self.policies[line * self.steps.shape[1] : (line + 1) * self.steps.shape[1]]

    @property
    def merit(self) -> np.ndarray:
        return self.policies.merit.reshape(self.steps.shape)

    @property
    def state(self) -> np.ndarray:
        return self.policies.state.reshape(self.steps.shape)

    @property
    def reach(self) -> np.ndarray:
        """How many of each line's first policies are feasible and where they were sent."""
        return np.cumprod(np.isfinite(self.merit) & self.arrived, axis=1).sum(1)

    def before_hill(self, merit: np.ndarray | float, noise: np.ndarray | float) -> np.ndarray:
        """Which policies come before the first that is worse than one before it, or than the centre's `merit`."""
        lowest = np.minimum(np.minimum.accumulate(self.merit, axis=1), np.reshape(merit, (-1, 1)))
        return np.cumsum(np.isfinite(self.merit) & (self.merit > lowest + np.reshape(noise, (-1, 1))), axis=1) == 0


def directions(space: Space, centre: np.ndarray | None = None) -> np.ndarray:
    """Each coordinate alone, all the lengths together, and all that have an open end together: each way in turn.

    With a `centre`, also the phases that have vanished there, which may only be able to come back together.
    """
    groups = [*np.eye(len(space.variables), dtype=bool), space.times, ~space.bounded & ~space.integer]
    groups += [] if centre is None else [space.times & (centre[:, 0] == 0)]
    distinct = {group.tobytes(): group for group in groups if group.any()}.values()
    return np.array([way * group for group in distinct for way in (1, -1)], float).reshape(-1, len(space.variables)).T


def ladder(space: Space) -> np.ndarray:
    """The steps of a line. They are finer where that is cheap."""
    near = np.log(2) * np.arange(1, 27) / 4 if len(space.variables) == 1 else NEAR
    return np.unique(np.concatenate([CLOSE, near, FAR, [END]]))


@np.errstate(all="ignore")
def over_seasons(space: Space, centre: Policies) -> Policies:
    """Lines with several steps in each period of a sine, since each season may have a dip of its own."""
    seasons = _seasons(space, centre.x)
    dense = np.arange(1, PER_SEASON * min(3 * seasons + 10, MOST_SEASONS)) / (PER_SEASON * seasons)
    return along(space, centre.x, directions(space), np.log1p(dense), centre.merit[0]).policies


def _seasons(space: Space, centre: np.ndarray) -> float:
    """The most periods that a sine goes through, in the time of a policy or as its coordinates double."""
    description, names = space.description, space.names(np.hstack([centre, space.moved(centre, centre * 0 + 0.7)]))
    ends = [names[variable.name] for variable in space.variables if variable.after is not None]
    periods, at = 0.0, Numeric(names)
    at.known |= {node: np.max(ends or [0.0], axis=0) for node in description.nodes if node.op in ("time", "since")}
    for node in description.nodes:
        if node.op in ("sin", "cos") and not (node.args[0].reads or node.args[0].stocks):
            periods = np.fmax(periods, np.ptp(at(node.args[0]) + np.zeros(2)) / (2 * np.pi))
    return float(periods) if 0 < periods < np.inf else 1.0


@np.errstate(all="ignore")
def stepped(space: Space, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """As `Space.moved`, but a step also leaves a bound, and the longest reaches one.

    It leaves by its share of the range, of all the time, or else of 1. Lengths that are stretched leave 0 alone.
    """
    origin, share = space.origin, np.expm1(np.abs(steps))
    lengths, bounded = space.times[:, None], space.bounded[:, None] & ~space.integer[:, None]
    stretching = ((steps != 0) & (x > 0) & lengths).any(0)
    scale = np.where(lengths, x[space.times].sum(0) * ~stretching, np.where(origin == 0, 1, np.abs(origin)))
    way = np.where(
        np.isfinite(space.low), steps > 0, np.where(np.isfinite(space.high), -1 * (steps > 0), np.sign(steps))
    )
    off = np.where(bounded, (space.high - space.low) * np.sign(steps) * share / (1 + share), way * scale * share)
    moved = np.where(np.isinf(space.logs(x)), x + off, space.moved(x, steps))
    moved = np.where(steps <= -END, origin, np.where(space.bounded[:, None] & (steps >= END), space.high, moved))
    return np.clip(moved, space.low, space.high)


@np.errstate(all="ignore")
def along(
    space: Space,
    centres: np.ndarray,
    ways: np.ndarray,
    steps: np.ndarray,
    goal: float,
    held: np.ndarray | None = None,
    care: Care = ROUGH,
) -> Lines:
    """A line for each column of `ways`, from the same column of `centres`. The merit `goal` is as in `Space.score`.

    Completion holds the coordinates that a line moves, or else those that are `held`.
    """
    steps = np.broadcast_to(steps, (ways.shape[1], steps.shape[-1]))
    start, way = (np.repeat(np.broadcast_to(x, ways.shape), steps.shape[1], 1) for x in (centres, ways))
    sent, moves = stepped(space, start, way * steps.ravel()), way != 0
    # A whole number moves by at least 1 at the first step, by at least 2 at the second, and so on.
    outward = np.sign(way) * np.where(start < space.origin, -1, 1)
    counted = np.clip(start + outward * np.tile(np.arange(1, steps.shape[1] + 1), len(steps)), space.low, space.high)
    sent = np.where(space.integer[:, None] & (np.abs(counted - start) > np.abs(sent - start)), counted, sent)
    held = moves & ~moves.all(0) if held is None else np.repeat(held, steps.shape[1], 1)
    scored = space.score(sent, care, Aims.plain(sent, held), goal)
    missed = np.where(scored.x == sent, 0, np.nan_to_num(np.abs(space.logs(scored.x) - space.logs(sent)), nan=np.inf))
    # Lengths that move together are put in proportion again, so only the one that is nearest has to arrive.
    arrived = np.where(moves & (sent != start), missed, np.inf).min(0, initial=np.inf) <= steps.ravel() / 2 + ROUNDING
    return Lines(ways, steps, scored, arrived.reshape(steps.shape), sent)


def through(space: Space, centre: Policies, care: Care = ROUGH) -> Lines:
    """All the lines through a single policy."""
    return along(space, centre.x, directions(space, centre.x), ladder(space), centre.merit[0], care=care)
