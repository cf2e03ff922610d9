"""Telling basins apart: the dips among the simulated policies, and whether a hill parts one from a known optimum."""

import numpy as np

from lotwise.formulations.phased.simulation import ROUGH

from .space import VANISHED, Policies, Space
from .tolerances import LEVEL

MOST_TESTED = 1000  # of the best policies, for being dips
SAME = 0.05  # policies whose coordinates all differ by less, in logarithms, are in one place
APART = 2.0  # and those that are this far from a bound, in the logarithm of their odds, are well inside
SHARES = np.array([0, 0.01, 0.04, 0.08, 0.15, 0.35, 0.6, 0.85])  # of the way from a dip, where a hill is looked for
BRIEF = 1e-2  # of its length at an optimum: a phase that is shorter has all but vanished


@np.errstate(all="ignore")
def places(space: Space, x: np.ndarray) -> np.ndarray:
    """Coordinates in which nearness means something. A bound is as near as a millionth of the way from it."""
    logs = space.logs(x)
    if space.times.any():
        logs[space.times] = np.log(x[space.times] + 1e-4 * np.median(x[space.times], axis=0) + 1e-300)
    logs = np.where(space.bounded[:, None], np.clip(logs, -14, 14), np.clip(logs, -60, 60))
    return np.nan_to_num(logs) + 100 * ((x < space.origin) & ~np.isfinite(space.high))


def distances(space: Space, x: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The table [x, others]."""
    from scipy.spatial.distance import cdist

    return cdist(places(space, x).T, places(space, others).T)


def same_place(space: Space, x: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Which of the points x are at the single point `other`."""
    near = np.abs(places(space, x) - places(space, other)) < SAME
    near[space.times] |= np.abs(x - other)[space.times] < VANISHED * x[space.times].sum(0)
    return np.asarray(np.where(space.integer[:, None], x == other, near).all(0))


def dips(space: Space, policies: Policies) -> Policies:
    """The policies that beat their nearest neighbours, the best first. Of those that are level, one stands for all."""
    from scipy.spatial import KDTree

    feasible = policies[np.argsort(policies.merit, kind="stable")[: np.count_nonzero(np.isfinite(policies.merit))]]
    if len(feasible) < 2 or not len(feasible.x):
        return feasible[:1]
    where = places(space, feasible.x).T
    nearest = KDTree(where).query(where[:MOST_TESTED], min(2 * where.shape[1] + 1, len(feasible)))[1]
    found = feasible[np.flatnonzero(feasible.merit[:MOST_TESTED] <= feasible.merit[nearest].min(1))]
    return found[np.append(True, np.diff(found.merit) > 10 * LEVEL * found.size[1:])]


@np.errstate(all="ignore")
def _path(space: Space, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Points on the way from one to the other: by equal ratios where that can be, and else by equal steps.

    A phase that has all but vanished stays brief for most of such a way, while the other coordinates run ahead and
    climb a hill that they need not. From there the way is straight, with points by equal ratios and by equal steps.
    """
    opening = np.nanmax(np.where(space.times, end[:, 0] / np.maximum(start[:, 0], VANISHED * end[:, 0]), 0), initial=0)
    if opening > 1 / BRIEF:
        x = start + (end - start) * np.union1d(SHARES, (opening**SHARES - 1) / (opening - 1))
    else:
        steps = space.logs(end) - space.logs(start)
        by_ratio = np.isfinite(steps) & ~space.bounded[:, None] & ((start - space.origin) * (end - space.origin) > 0)
        moved = space.moved(np.repeat(start, len(SHARES), 1), np.where(by_ratio, steps, 0) * SHARES)
        x = np.where(by_ratio, moved, start + (end - start) * SHARES)
    return x


def behind_hills(space: Space, starts: Policies, ends: Policies) -> np.ndarray:
    """For each start, whether the way to the nearest of the ends ever goes up. Whole numbers are relaxed on it."""
    if not (len(starts) and len(ends)):
        return np.ones(len(starts), bool)
    nearest = distances(space, starts.x, ends.x).argmin(1)
    paths = [_path(space, starts.x[:, [start]], ends.x[:, [end]]) for start, end in enumerate(nearest)]
    ways, cuts = space.score(np.hstack(paths), ROUGH), np.cumsum([path.shape[1] for path in paths])[:-1]
    each = zip(np.split(ways.merit, cuts), np.split(ways.size, cuts), ends.merit[nearest])
    with np.errstate(invalid="ignore"):
        return np.array([not (np.diff(merit, append=end) <= LEVEL * size).all() for merit, size, end in each])


def spread_out(space: Space, policies: Policies, centre: Policies, count: int) -> Policies:
    """The best policies that are off every bound, and apart from `centre` and from one another."""
    order = np.argsort(policies.merit)[: np.count_nonzero(np.isfinite(policies.merit))]
    inside = policies[order[(np.abs(places(space, policies.x[:, order]))[space.bounded] < APART).all(0)]]
    inside, chosen = inside[(inside.x != space.origin).all(0)], [centre]
    while len(chosen) <= count and len(inside := inside[distances(space, inside.x, chosen[-1].x)[:, 0] > APART / 2]):
        chosen.append(inside[:1])
    return Policies.joined(chosen)[1:]
