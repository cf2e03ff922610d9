"""Ridges too thin for a scan: decisions at which production only just meets demand, or demand only just vanishes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .evaluation import Numeric
from .scoring import Scorer, zoom
from .tree import Node

SURPLUSES = np.array([1e-2, 1e-3, 1e-4, 1e-6, 1e-8])  # of production over demand, relative
Measure = Callable[[np.ndarray], np.ndarray]  # of decisions: points in the unit cube, along the last axis


class Steady:
    """Rates with no stock on hand, long after a cycle's start. `scale` is a typical cycle's length."""

    def __init__(self, scorer: Scorer, scale: float) -> None:
        self.scorer, self.system, self.late = scorer, scorer.system, np.float64(1e3 * scale)

    def _value(self, node: Node, points: np.ndarray, share: float = 1.0) -> np.ndarray:
        names = self.scorer.names | self.scorer.decided(points) | {"T": 2 * self.late, "I": np.float64(0)}
        return Numeric(names, dict.fromkeys(("t", "age"), share * self.late))(node) + np.zeros(points.shape[:-1])

    def _best(self, gap: Measure, level: float, merit: Measure) -> tuple[float, np.ndarray, int]:
        """The least merit where `gap` is at `level`, the decisions there, and the axis along which it crosses."""
        samples = self.scorer.samples()
        best = np.inf, samples[0], 0

        def merits(axis: int, points: np.ndarray) -> np.ndarray:
            moved = _onto(gap, level, points, axis)
            return np.where(np.isnan(moved[:, 0]), np.inf, np.fmin(merit(moved), np.inf))

        for axis in range(samples.shape[1]):
            sampled = merits(axis, samples)
            if np.isfinite(sampled.min()):
                rounds = 6 if samples.shape[1] > 1 else 0
                point = zoom(partial(merits, axis), samples[sampled.argmin()], samples[:24], rounds)
                best = min(best, (merits(axis, point[None]).item(), point, axis), key=lambda item: item[0])
        return best

    def producing(self) -> tuple[float, np.ndarray]:
        """The best merit of production with no surplus, or infinity; and decisions near it for each of SURPLUSES."""
        rates = self.system.rates["production"]

        def surplus(points: np.ndarray) -> np.ndarray:
            return self._value(rates.flows["production"], points) / self._value(rates.flows["demand"], points) - 1

        def merit(points: np.ndarray) -> np.ndarray:
            parts = [self._value(node, points) * (-1 if name == "revenue" else 1) for name, node in rates.costs.items()]
            return sum(parts, np.zeros(points.shape[:-1]))

        least, point, axis = self._best(surplus, SURPLUSES[-1], merit)
        if np.isinf(least):
            return least, point
        points = _onto(surplus, SURPLUSES, np.tile(point, (len(SURPLUSES), 1)), axis)
        return least, points[~np.isnan(points[:, 0])]

    def idle(self) -> tuple[float, np.ndarray]:
        """The best merit of decisions that leave no demand at any time, or infinity; and those decisions."""
        rates = self.system.rates["depletion"]
        demand, shares = partial(self._value, rates.flows["demand"]), (1e-3, 1e-4, 1e-2, 1.0)
        typical = [np.median(np.abs(demand(self.scorer.samples(), share))) for share in shares]

        def merit(points: np.ndarray) -> np.ndarray:
            gone = [np.abs(demand(points, share)) < 1e-9 * size for share, size in zip(shares, typical)]
            running = self._value(rates.costs["running"], points) if "running" in rates.costs else 0.0
            return np.where(np.all(gone, axis=0), running, np.inf)

        early, level = partial(demand, share=shares[0]), 1e-14 * typical[0]
        least, point, axis = self._best(early, level, merit)
        return least, _onto(early, level, point, axis)


def _onto(gap: Measure, level: float | np.ndarray, points: np.ndarray, axis: int) -> np.ndarray:
    """The points moved along an axis to where `gap` is at `level`, or NaN if they cannot be."""
    low, high = points.copy(), points.copy()
    low[..., axis], high[..., axis] = 0, 1
    below_at_low = gap(low) <= level
    crosses = below_at_low != (gap(high) <= level)
    for _ in range(48 if crosses.any() else 0):
        middle = (low + high) / 2
        like_low = ((gap(middle) <= level) == below_at_low)[..., None]
        low, high = np.where(like_low, middle, low), np.where(like_low, high, middle)
    return np.where(crosses[..., None], low, np.nan)
