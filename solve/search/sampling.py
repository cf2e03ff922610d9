"""Space-filling samples of policies: over all orders of magnitude, and around a known policy."""

from functools import cache

import numpy as np

from lotwise.formulations.language.evaluation import Numeric

from .space import Space

DECADES = 9  # the wide sample reaches this far each way from 1, in whatever unit
NEARBY, DISTANT = 1.5, 6.0  # decades by which a sample around a policy moves most coordinates, and the others
AT_BOUND = 1 / 8  # the share of a sample's coordinates that lie at a bound, or at 0


@cache
def _cube(dimensions: int, power: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, seed=seed).random_base2(power).T


def _power(space: Space) -> int:
    """Of 2, for the wide sample's size. A decision with an open end takes the most, since its size is unknown."""
    decisions = ~space.times & np.array([variable.stock is None for variable in space.variables], bool)
    opened, bounded = (decisions & ~space.bounded).sum(), (decisions & space.bounded).sum()
    return int(min(6 + (space.times.sum() > 1) + bounded + 2 * opened, 11))


def _within_bounds(space: Space, u: np.ndarray) -> np.ndarray:
    """Half the points are even between the bounds, and the others crowd towards the lower."""
    share = np.where(np.arange(u.shape[1]) % 4 % 3 == 0, u, 1 / (1 + 10 ** (6 - 9 * u)))
    return space.low + share * (space.high - space.low)


def _onto_bounds(space: Space, x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The points with a share of their coordinates at a bound, and their whole numbers rounded."""
    share = min(AT_BOUND, 1 / len(x))
    nearest = np.where(space.bounded[:, None] & (u < share / 2), space.high, space.origin)
    x = np.where((u < share) & ~(space.times[:, None] & (space.times.sum() == 1)), nearest, x)
    return np.clip(np.where(space.integer[:, None], np.round(x), x), space.low, space.high)


@np.errstate(all="ignore")
def wide(space: Space, effort: int = 0) -> np.ndarray:
    """Points of every size, with the phases within a decade of one another. The user's hints are in a quarter."""
    count = len(space.variables)
    if not count:
        return np.zeros((0, 1))
    cube = _cube(2 * count + 1, _power(space) + effort, effort)
    scale, u = 10 ** (DECADES * (2 * cube[0] - 1)), cube[1 : count + 1]
    free = ~np.isfinite(space.low) & ~np.isfinite(space.high)
    # With no bound at all, most points are above 0, as most quantities are.
    way = np.where(np.isfinite(space.low) | (free & (u > 0.2)), 1, -1)
    spread = np.where(free, np.where(u > 0.2, (u - 0.2) / 0.8, u / 0.2), u)
    x = space.origin + way * 10 ** np.where(space.integer[:, None], 6 * spread**3, DECADES * (2 * spread - 1))
    # A bound other than 0 says something of a decision's size, so every second point is within two decades of that.
    sized = (space.origin != 0) & ~space.integer[:, None] & (np.arange(u.shape[1]) % 4 % 3 == 0)
    x = np.where(sized, space.origin + way * np.abs(space.origin) * 10 ** (4 * u - 2), x)
    x = np.where(space.bounded[:, None], _within_bounds(space, u), x)
    x[space.times] = scale * 10 ** (2 * u[space.times] - 1)
    x = _onto_bounds(space, x, cube[count + 1 :])
    value, hinted = Numeric(space.constants), x[:, : x.shape[1] // 4]
    for row, variable in enumerate(space.variables):
        if variable.hint is not None:
            before = 0 if variable.after is None else Numeric(space.names(hinted))(variable.after)
            hint = np.clip(value(variable.hint) - before, space.low[row], space.high[row])
            hint = np.round(hint) if variable.integer else hint
            hinted[row] = np.where(space.times[row] & (hint <= 0), hinted[row], hint)
    return x


@np.errstate(all="ignore")
def around(space: Space, centre: np.ndarray) -> np.ndarray:
    """Points that move some coordinates of `centre`: most within a decade or two, and a few by far or to a bound.

    The lengths are stretched together too. A coordinate that is at its bound takes a value from the wide sample.
    """
    count = len(centre)
    cube = _cube(3 * count + 1, min(5 + count, 9), 0)
    stretch, (u, mode, bound) = cube[0], np.split(cube[1:], 3)
    decades = np.select([mode < 0.25, mode < 0.85], [0, NEARBY * (2 * u - 1)], NEARBY + (DISTANT - NEARBY) * u)
    decades[space.times] += np.interp(stretch, [0, 0.25, 0.5, 0.75, 1], [-NEARBY, 0, 0, 1, 2 * NEARBY])
    x = np.repeat(centre, u.shape[1], 1)
    x[space.times] = np.maximum(x[space.times], (mode[space.times] >= 0.25) * centre[space.times].max(initial=0) / 10)
    x = space.moved(x, np.log(10) * decades)
    anew = ~space.times[:, None] & (mode >= np.where(np.isinf(space.logs(centre)), 0.25, 0.85))
    x = np.where(anew, np.resize(wide(space).T, x.T.shape).T, x)
    x = np.where((space.bounded & ~space.integer)[:, None] & (mode >= 0.5), _within_bounds(space, u), x)
    return _onto_bounds(space, x, bound)
