"""Where to start: points spread over many orders of magnitude, and the dips among the policies simulated so far."""

from functools import cache

import numpy as np

from lotwise.formulations.language.evaluation import Numeric
from lotwise.formulations.phased.simulation import ROUGH, SKETCH

from .challenge import LEVEL
from .space import VANISHED, Policies, Space

DECADES = 9  # a scan reaches this far each way from 1, in whatever unit
NEARBY = 1.5  # decades, for the scan around an optimum
SHARES = np.array([0, 0.01, 0.04, 0.08, 0.15, 0.35, 0.6, 0.85])  # of the way from a dip, where a hill is looked for
BRIEF = 1e-2  # of its length at an optimum: a phase that is shorter has all but vanished
ALIKE = 1e-3  # dips whose merits differ by less, as a share of their terms, are on one plateau
SUNK, SINKINGS = 32, (2.0, 1.0, 1.0, 0.5, 0.25)  # dips that are followed at once, and the sizes of their steps
LEADING = 1000  # only so many of the best policies are tested for being dips


@cache
def _cube(dimensions: int, power: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    return qmc.Sobol(dimensions, seed=seed).random_base2(power).T


def _count(space: Space, effort: int) -> int:
    """The power of 2. A decision with an open end takes the most points, since its order of magnitude is unknown."""
    decisions = ~space.times & np.array([variable.stock is None for variable in space.variables], bool)
    opened, bounded = (decisions & ~space.bounded).sum(), (decisions & space.bounded).sum()
    return int(min(5 + (space.times.sum() > 1) + bounded + 2 * opened, 11)) + effort


def _lengths(scale: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Phases within a decade of the scale. One in eight has all but vanished, as it may at the optimum."""
    return scale * np.where((u < 1 / 8) & (len(u) > 1), 1e-6, 10 ** (2 * u - 1.125))


def _between(space: Space, u: np.ndarray) -> np.ndarray:
    """Half the points are even between the bounds, and the others crowd towards them."""
    share = np.where(np.arange(u.shape[1]) % 4 % 3 == 0, u, 1 / (1 + 10 ** (6 - 9 * u)))
    return space.low + share * (space.high - space.low)


@np.errstate(all="ignore")
def wide(space: Space, effort: int = 0) -> np.ndarray:
    """Points of every size. The user's hints are in a quarter of them."""
    count = len(space.variables)
    if not count:
        return np.zeros((0, 1))
    cube = _cube(count + 1, _count(space, effort), effort)
    scale, u = 10 ** (DECADES * (2 * cube[0] - 1)), cube[1:]
    free = ~np.isfinite(space.low) & ~np.isfinite(space.high)
    # With no bound at all, most points are above 0, as most quantities are.
    way = np.where(np.isfinite(space.low) | (free & (u > 0.2)), 1, -1)
    spread = np.where(free, np.where(u > 0.2, (u - 0.2) / 0.8, u / 0.2), u)
    x = space.origin + way * 10 ** np.where(space.whole[:, None], 4 * spread**2, DECADES * (2 * spread - 1))
    # A bound other than 0 says something of a decision's size, so every second point is within two decades of that.
    sized = (space.origin != 0) & ~space.whole[:, None] & (np.arange(u.shape[1]) % 4 % 3 == 0)
    x = np.where(sized, space.origin + way * np.abs(space.origin) * 10 ** (4 * u - 2), x)
    x = np.where(space.bounded[:, None], _between(space, u), x)
    x[space.times] = _lengths(scale, u[space.times])
    x = np.clip(np.where(space.whole[:, None], np.round(x), x), space.low, space.high)
    value = Numeric(space.constants)
    hinted = x[:, : x.shape[1] // 4]
    for row, variable in enumerate(space.variables):
        if variable.hint is not None:
            before = 0 if variable.after is None else Numeric(space.names(hinted))(variable.after)
            hint = np.clip(value(variable.hint) - before, space.low[row], space.high[row])
            hinted[row] = np.where(
                space.times[row] & (hint <= 0), hinted[row], np.round(hint) if variable.integer else hint
            )
    return x


@np.errstate(all="ignore")
def around(space: Space, centre: np.ndarray) -> np.ndarray:
    """Points at about the sizes of `centre`, with the phases in any proportion and bounded decisions anywhere."""
    cube = _cube(len(centre) + 1, min(4 + len(centre), 8), 0)
    u = cube[1:]
    x = space.moved(np.repeat(centre, u.shape[1], 1), np.log(10) * NEARBY * (2 * u - 1))
    x = np.where((space.bounded & ~space.whole)[:, None], _between(space, u), x)
    x[space.times] = _lengths(centre[space.times].max(initial=0) * 10 ** (NEARBY * (2 * cube[0] - 1)), u[space.times])
    return x


def places(space: Space, x: np.ndarray) -> np.ndarray:
    """Coordinates in which nearness means something. A bound is as near as a millionth of the way from it."""
    logs = space.logs(x)
    logs[space.times] = (
        np.log(x[space.times] + 1e-4 * np.median(x[space.times], axis=0) + 1e-300) if space.times.any() else 0
    )
    logs = np.where(space.bounded[:, None], np.clip(logs, -14, 14), np.clip(logs, -60, 60))
    return np.nan_to_num(logs) + 100 * ((x < space.origin) & ~np.isfinite(space.high))


@np.errstate(all="ignore")
def dips(space: Space, policies: Policies) -> np.ndarray:
    """The lanes that beat their nearest neighbours, the best first."""
    feasible = np.flatnonzero(np.isfinite(policies.merit))
    order = np.argsort(policies.merit[feasible], kind="stable")[:LEADING]
    leading = feasible[order]
    if len(leading) < 2:
        return leading
    where = places(space, policies.x[:, feasible])
    own = where[:, order]
    distances = (own**2).sum(0)[:, None] + (where**2).sum(0) - 2 * own.T @ where
    count = min(2 * len(where) + 1, len(feasible))
    nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
    found = leading[policies.merit[leading] <= policies.merit[feasible][nearest].min(1)]
    merits, cases = policies.merit[found], policies.case[found]
    # Far out on a plateau there is no end of dips. The best of them stands for the others.
    alike = np.append(False, (np.diff(merits) <= ALIKE * policies.size[found[1:]]) & (cases[1:] == cases[:-1]))
    return found[~alike | (np.cumsum(alike) <= SUNK // 8)]


@np.errstate(all="ignore")
def sunk(space: Space, policies: Policies) -> Policies:
    """The dips, each taken some way down by random steps, all at once. A sample seldom lies near its basin's floor."""
    here, rng, tries = policies[dips(space, policies)[:SUNK]], np.random.default_rng(0), 4 * len(policies.x) + 2
    for size in SINKINGS if len(here) and len(here.x) else ():
        steps = rng.normal(size=(len(here.x), tries * len(here))) * (rng.random((len(here.x), tries * len(here))) < 0.6)
        steps[space.times] += rng.normal(size=steps.shape[1]) * (np.arange(steps.shape[1]) % 2)
        trials = space.score(space.moved(np.repeat(here.x, tries, 1), size * steps * ~space.whole[:, None]), SKETCH)
        best = trials[trials.merit.reshape(len(here), tries).argmin(1) + tries * np.arange(len(here))]
        better = best.merit < here.merit
        here[better] = best[better]
    return here


def _path(space: Space, start: np.ndarray, end: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Points on the way from one to the other: by equal ratios where that can be, and else by equal steps.

    A phase that has all but vanished stays brief for most of such a way, while the other coordinates run ahead and
    climb a hill that they need not. From there the way is straight, with points by equal ratios and by equal steps.
    """
    opening = np.where(space.times, end[:, 0] / np.maximum(start[:, 0], VANISHED * end[:, 0]), 0).max(initial=0)
    if opening > 1 / BRIEF:
        return start + (end - start) * np.union1d(shares, (opening**shares - 1) / (opening - 1))
    with np.errstate(all="ignore"):
        steps = space.logs(end) - space.logs(start)
    by_ratio = np.isfinite(steps) & ~space.bounded[:, None] & ((start - space.origin) * (end - space.origin) > 0)
    moved = space.moved(np.repeat(start, len(shares), 1), np.where(by_ratio, steps, 0) * shares)
    return np.where(by_ratio, moved, start + (end - start) * shares)


@np.errstate(all="ignore")
def downhill(space: Space, starts: list[Policies], optima: list[Policies]) -> np.ndarray:
    """For each start, whether the way to the nearest optimum only ever goes down."""
    here, there = (places(space, np.hstack([policy.x for policy in group])) for group in (starts, optima))
    ends = [optima[nearest] for nearest in np.abs(here[:, :, None] - there[:, None]).sum(0).argmin(1)]
    paths = [_path(space, start.x, end.x, SHARES) for start, end in zip(starts, ends)]
    ways, cuts = space.score(np.hstack(paths), ROUGH), np.cumsum([path.shape[1] for path in paths])[:-1]
    each = zip(np.split(ways.merit, cuts), np.split(ways.size, cuts), ends)
    return np.array([(np.diff(merit, append=end.merit) <= LEVEL * size).all() for merit, size, end in each])
