"""Decisions at which production only just meets demand in the long run. No scan finds so thin a ridge."""

import numpy as np

from .evaluation import Numeric
from .scoring import Scorer, zoom

SURPLUSES = np.array([1e-2, 1e-3, 1e-4, 1e-6, 1e-8])  # of production over demand, relative


class Steady:
    """Production with no stock, at the time `late`. Decisions are points in the unit cube, along the last axis."""

    def __init__(self, scorer: Scorer, late: float) -> None:
        self.scorer, self.late, self.rates = scorer, np.float64(late), scorer.system.rates["production"]

    def _values(self, points: np.ndarray) -> Numeric:
        state = {"T": 2 * self.late, "I": np.float64(0)}
        return Numeric(self.scorer.names | self.scorer.decided(points) | state, {"t": self.late, "age": self.late})

    def surplus(self, points: np.ndarray) -> np.ndarray:
        value, flows = self._values(points), self.rates.flows
        return value(flows["production"]) / value(flows["demand"]) - 1 + np.zeros(points.shape[:-1])

    def merit(self, points: np.ndarray) -> np.ndarray:
        """The cost per unit time, less the revenue."""
        value, zeros = self._values(points), np.zeros(points.shape[:-1])
        return sum((value(node) * (-1 if name == "revenue" else 1) for name, node in self.rates.costs.items()), zeros)

    def _onto(self, points: np.ndarray, axis: int, surplus: np.ndarray) -> np.ndarray:
        """The points moved along an axis to where they have that surplus, or NaN if they cannot be."""
        low, high = points.copy(), points.copy()
        low[..., axis], high[..., axis] = 0, 1
        short_at_low = self.surplus(low) <= surplus
        crosses = short_at_low != (self.surplus(high) <= surplus)
        for _ in range(45 if crosses.any() else 0):
            middle = (low + high) / 2
            like_low = ((self.surplus(middle) <= surplus) == short_at_low)[..., None]
            low, high = np.where(like_low, middle, low), np.where(like_low, high, middle)
        return np.where(crosses[..., None], low, np.nan)

    def ridge(self) -> tuple[float, np.ndarray] | None:
        """The best merit with no surplus, and decisions near it for each of SURPLUSES."""
        samples, least, found = self.scorer.samples(), SURPLUSES[-1], []
        for axis in range(samples.shape[1]):

            def merits(points: np.ndarray, axis: int = axis) -> np.ndarray:
                moved = self._onto(points, axis, least)
                return np.where(np.isnan(moved[:, 0]), np.inf, np.fmin(self.merit(moved), np.inf))

            if np.isfinite((sampled := merits(samples)).min()):
                point = zoom(merits, samples[sampled.argmin()], samples[:24], rounds=6 * (samples.shape[1] > 1))
                found.append((merits(point[None]).item(), self._onto(point + 0 * SURPLUSES[:, None], axis, SURPLUSES)))
        return min(found, key=lambda item: item[0], default=None)
