"""Newton's method on the times of a schedule, by simulation alone. It spares the lesser values of m a model each.

A cycle's cost depends on its start, its end and its shortage only. So one simulation of a stencil around every cycle
gives the whole gradient and Hessian.
"""

from itertools import product

import numpy as np

from lotwise.formulations.phased.simulation import EXACT

from .cycles import Cycles, Schedule

STEP = 1e-4  # of the finite differences, as a share of the shortest cycle
MOST_ITERATIONS = 8
SETTLED = 1e-9  # of the terms' sizes: the gain of the last step, which leaves about its square


@np.errstate(all="ignore")
def stationary(cycles: Cycles, start: Schedule) -> Schedule | None:
    """The nearest minimum, if the cost is smooth and convex on the way. Times on a switch are held."""
    count = len(start.short)
    x = np.r_[start.times, start.short]
    free = np.r_[
        False, ~np.isin(start.times[1:-1], cycles.switches) & (not cycles.horizon.equal), False, start.short > 0
    ]
    places = np.arange(count) + np.array([[0], [1], [count + 1]])  # in x, of each cycle's start, end and shortage
    if not free.any():
        return start
    for _ in range(MOST_ITERATIONS):
        step = STEP * np.diff(x[: count + 1]).min()
        gradient, hessian, size = _derivatives(cycles, start, x, places, step * free)
        gradient, hessian = gradient[free] / step, hessian[np.ix_(free, free)] / step**2
        if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 0:
            return None
        move = -np.linalg.solve(hessian, gradient)
        x[free] += move
        times, short = np.split(x, [count + 1])
        if not ((short >= 0) & (short < np.diff(times))).all():
            return None
        if -gradient @ move < SETTLED * size:
            return Schedule(start.decided, times, short)
    return None


def _derivatives(
    cycles: Cycles, start: Schedule, x: np.ndarray, places: np.ndarray, steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """The first and second central differences of the total cost in x, and the size of its terms."""
    offsets = np.array(list(product(*([0, -1, 1] if steps[own].any() else [0] for own in places))))
    begin, end, short = (x[own] + np.outer(offset, steps[own]) for own, offset in zip(places, offsets.T))
    scored = cycles.score(start.decided, begin, end, short, 0.0, EXACT)
    costs, moved = scored.merit.reshape(begin.shape), np.count_nonzero(offsets, axis=1)
    changes, gradient, hessian = costs - costs[0], np.zeros(len(x)), np.zeros((len(x), len(x)))
    for row, own in enumerate(places):
        gradient[own] += (offsets[:, row] * (moved == 1) / 2) @ changes
        for column, other in enumerate(places):
            weights = (moved == 1) if row == column else (moved == 2) / 4
            hessian[own, other] += (offsets[:, row] * offsets[:, column] * weights) @ changes
    return gradient, hessian, float(scored.size[: places.shape[1]].sum())
