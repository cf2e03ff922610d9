"""The global minimum of a vectorised function of one or two variables, by nested grids.

Each variable is scanned, and its deepest dips are narrowed down, with the later variables at their best for every value
tried. That needs no derivative, and neither a kink nor a narrow valley stops it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

SHORTEST, LONGEST = 1e-9, 1e9  # the drawn problems' time scales lie at least four orders of magnitude inside these
POINTS_A_DECADE = 10
DIPS = 3  # how many of a scan's local minima are narrowed down
POINTS_A_ZOOM, ZOOMS = 9, 17  # each zoom keeps a quarter of the bracket, so even a kink is placed to 1e-10


@dataclass(frozen=True)
class Axis:
    """The values at which a variable is scanned, in order. The first and the last are its bounds."""

    points: np.ndarray
    whole: bool = False


def positive(low: float = SHORTEST, high: float = LONGEST) -> Axis:
    return Axis(np.geomspace(low, high, int(POINTS_A_DECADE * (np.log10(high / low) + 2))))


def between(low: float, high: float) -> Axis:
    """A closed interval, scanned evenly and also ever closer to its lower end."""
    shares = np.union1d(np.linspace(0, 1, 41), positive(SHORTEST, 0.02).points)
    return Axis(low * (1 - shares) + high * shares)


DURATION = Axis(np.append(0, positive().points))
WHOLE = Axis(np.union1d(np.arange(1, 200), positive(200, LONGEST).points.round()), whole=True)


def minimum(cost: Callable[..., np.ndarray], *axes: Axis) -> tuple[float, ...]:
    """Where `cost`, which takes an array for each axis, is least. Overflow counts as an infinite cost."""
    best: list[np.ndarray] = []
    for index in range(len(axes)):
        best.append(np.asarray(minima(cost, best, axes[index:])[0]))
    return tuple(map(float, best))


def _least(cost: Callable[..., np.ndarray], fixed: Sequence[np.ndarray], axes: Sequence[Axis]) -> np.ndarray:
    if axes:
        return minima(cost, fixed, axes)[1]
    costs = cost(*fixed)
    return np.where(np.isfinite(costs), costs, np.inf)


def minima(
    cost: Callable[..., np.ndarray], fixed: Sequence[np.ndarray], axes: Sequence[Axis]
) -> tuple[np.ndarray, np.ndarray]:
    """The best value on the first axis and its cost, for each element of the `fixed` earlier variables."""
    shape = np.broadcast_shapes(*(variable.shape for variable in fixed))
    earlier, points = [variable[..., None] for variable in fixed], axes[0].points
    costs = _least(cost, [*earlier, points], axes[1:])
    walled = np.pad(costs, [(0, 0)] * len(shape) + [(1, 1)], constant_values=np.inf)
    in_dip = (costs < walled[..., :-2]) & (costs <= walled[..., 2:])
    dips = np.argsort(np.where(in_dip, costs, np.inf), axis=-1)[..., :DIPS]
    low, high = points[np.maximum(dips - 1, 0)], points[np.minimum(dips + 1, len(points) - 1)]
    for _ in range(ZOOMS):
        tried = np.linspace(low, high, POINTS_A_ZOOM, axis=-1)
        rounded = (tried.round() if axes[0].whole else tried).reshape(*shape, -1)
        costs = _least(cost, [*earlier, rounded], axes[1:])
        best = costs.reshape(tried.shape).argmin(axis=-1)
        low, high = _picked(tried, np.maximum(best - 1, 0)), _picked(tried, np.minimum(best + 1, POINTS_A_ZOOM - 1))
    return _picked(rounded, costs.argmin(axis=-1)), costs.min(axis=-1)


def _picked(rows: np.ndarray, index: np.ndarray) -> np.ndarray:
    return np.take_along_axis(rows, np.asarray(index)[..., None], axis=-1)[..., 0]
