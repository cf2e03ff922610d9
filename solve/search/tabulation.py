"""Solves at other whole numbers than the best optimum's: those around it, and those far beyond it."""

import numpy as np

from lotwise.formulations.phased.described import Runaway
from lotwise.formulations.phased.simulation import ROUGH

from .edges import tightened
from .integers import integer_sets
from .optima import LEADING, LocalSolves, LocatedOptimum
from .pool import best_of_each
from .solving import FeasiblePoint
from .space import Policies
from .tolerances import LARGEST, LEVEL, beats

FAR_OUT, FOURFOLDS = 100, 4  # a whole number beyond the first is quadrupled so many times, to see if it runs off


def tabulate(search: LocalSolves, best: LocatedOptimum) -> None:
    """Solve at the whole numbers near the best, or at all of them if they are few, for the table of values."""
    space, pool, rows = search.space, search.pool, search.space.integer
    sets = np.array(integer_sets(best.policy.x[rows, 0], space.low[rows, 0], space.high[rows, 0])).T
    optima = Policies.joined([optimum.policy for optimum in search.optima])
    x = np.repeat(best_of_each(optima, optima.case)[: 2 * LEADING].x, sets.shape[1], 1)
    x[rows] = np.tile(sets, x.shape[1] // sets.shape[1])
    pool.add(space.score(x, ROUGH), *tightened(space, x[:, : sets.shape[1]]))
    search.tried_integers |= set(map(tuple, sets.T.astype(int).tolist()))
    starts = best_of_each(pool.all, pool.all.x[rows])
    keys = [search.key(starts[[column]]) for column in range(len(starts))]
    search.solve(starts[[key[1] in search.tried_integers and key not in search.solved for key in keys]], listing=True)


def running_off(search: LocalSolves, best: LocatedOptimum) -> list[FeasiblePoint]:
    """A relaxation that has no optimum leaves a whole number far out. The witnesses are solved further out still."""
    space, witnesses = search.space, []
    for row in np.flatnonzero(space.integer & ~space.bounded & (np.abs(best.policy.x[:, 0]) > FAR_OUT)):
        last = _furthest(search, best, row)
        same = [x for x in search.optima if x.policy.case[0] == best.policy.case[0]]
        if last and (search.open_bound < np.inf or any(beats(last.merit, x.merit, x.size) for x in same)):
            for optimum in same:
                optimum.local &= abs(optimum.policy.x[row, 0]) <= FAR_OUT
            witnesses.append(search.point(last.policy, Runaway(growing=(space.variables[row].name,))))
    return witnesses


def _furthest(search: LocalSolves, last: LocatedOptimum, row: int | np.integer) -> LocatedOptimum | None:
    """The optimum after the whole number has been quadrupled several times, unless one of them did worse."""
    for _ in range(FOURFOLDS):
        x = last.policy.x.copy()
        x[row] *= 4
        if abs(x[row, 0]) > LARGEST:
            break
        (next_on,) = search.solve(search.space.score(x, ROUGH), listing=True)
        if next_on is None or next_on.merit > last.merit + LEVEL * last.size:
            return None
        last = next_on
    return last
