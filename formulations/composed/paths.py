"""Schedules for a horizon, as shortest paths on a time grid. They are global to within the grid's spacing."""

from typing import Any

import numpy as np

from lotwise.errors import InputError

from .evaluation import Numeric
from .scoring import Scorer, out_of_range, zoom

_COUNTS = 2 ** np.arange(12)
_SAMPLED = 8  # cycles that stand for an equal schedule
_SHARES = np.array([0.003, 0.05, 0.2, 0.45, 0.75, 0.97])


class Grid:
    """The cheapest way to reach the last time in m cycles, for each m. A cycle spans at most `band` steps."""

    def __init__(self, planner: "Planner", times: np.ndarray, band: int, most: int) -> None:
        count, self.times = len(times) - 1, times
        end, steps = np.nonzero(np.arange(count + 1)[:, None] > np.arange(min(band, count)))
        cost = np.full((count + 1, min(band, count)), np.inf)
        self.shares = np.zeros(cost.shape)
        merit, self.shares[end, steps] = planner.cheapest(times[end - steps - 1], times[end])
        cost[end, steps] = np.nan_to_num(merit, nan=np.inf, posinf=np.inf)
        origin = np.maximum(np.arange(count + 1)[:, None] - 1 - np.arange(cost.shape[1]), 0)
        reach = np.append(0.0, np.full(count, np.inf))
        self.costs: dict[int, float] = {}
        self._steps = []
        for m in range(1, min(most, count) + 1):
            totals = reach[origin] + cost
            self._steps.append(totals.argmin(1))
            reach = totals.min(1)
            if np.isfinite(reach[-1]):
                self.costs[m] = float(reach[-1])

    def schedule(self, m: int) -> tuple[np.ndarray, np.ndarray]:
        """The m + 1 times that bound the cycles, and each cycle's share of shortage."""
        at, shares = [len(self.times) - 1], []
        for steps in reversed(self._steps[:m]):
            shares.append(self.shares[at[-1], steps[at[-1]]])
            at.append(at[-1] - steps[at[-1]] - 1)
        return self.times[at[::-1]], np.array(shares[::-1])


class Planner:
    """Equal cycles give a first m, the decisions and the share of shortage. Two grids then refine them."""

    @np.errstate(all="ignore")
    def __init__(self, scorer: Scorer, least: int, most: float, largest: int) -> None:
        self.scorer, self.system = scorer, scorer.system
        self.length = float(Numeric(scorer.names)(self.system.assumptions.formulas["system.horizon_length"]))
        self.grids: list[Grid] = []
        counts = np.unique(np.clip(_COUNTS, least, most)).astype(int)
        shares = _SHARES if self.system.pattern != "none" else np.zeros(1)
        samples = scorer.samples()
        totals = self._equal(samples, counts, shares)
        scorer.complain()
        sample, count, share = np.unravel_index(totals.argmin(), totals.shape)
        self.count, self.share = int(counts[count]), float(shares[share])
        self.endless = bool(self.count == _COUNTS[-1] and least < most and totals.min() < totals[:, count - 1].min())
        self.fewest = {least: float(totals[:, 0].min())} if self.count <= 32 and np.isfinite(totals[:, 0].min()) else {}
        near = counts[max(count - 1, 0) : count + 2]
        point = zoom(
            lambda points: self._equal(points, near, shares[[share]]).min((1, 2)), samples[sample], samples[:24]
        )
        self.decided = {name: float(value) for name, value in scorer.decided(point).items()}
        self._check_rates()
        if self.count > 1.5 * largest:
            return
        coarse = max(48, 8 * self.count)
        self._add(np.linspace(0, self.length, coarse + 1), 48 if self.count <= 40 else 32, least, most)
        if self.grids and self.count <= 64:
            times, _ = self.grids[0].schedule(self.count)
            steps = max(14, 100 // self.count)
            fine = np.interp(np.arange(self.count * steps + 1) / steps, np.arange(self.count + 1), times)
            self._add(fine, len(fine) if self.count <= 5 else 3 * steps, least, most)

    def _add(self, times: np.ndarray, band: int, least: int, most: float) -> None:
        grid = Grid(self, times, band, int(min(most, max(3 * self.count + 6, least))))
        allowed = [m for m in grid.costs if m >= least]
        if allowed:
            self.grids.insert(0, grid)
            self.count = min(allowed, key=grid.costs.__getitem__)

    def _merit(self, decided: Any, start: Any, length: Any, share: Any) -> np.ndarray:
        if self.system.pattern == "last":
            share = np.where(start + length >= self.length * (1 - 1e-12), 0, share)
        return self.scorer.score(decided, start, length * (1 - share), length * share, "fine").merit

    def _equal(self, points: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The cost of equal cycles, by decisions, m and share."""
        m = counts[:, None, None]
        start = np.floor((np.arange(_SAMPLED) + 0.5) / _SAMPLED * m) / m * self.length
        decided = self.scorer.decided(points[:, None, None, None])
        merit = self._merit(decided, start, self.length / m, shares[:, None])
        totals = np.broadcast_to((merit * m).mean(-1), (len(points), len(counts), len(shares)))
        return np.nan_to_num(totals, nan=np.inf, posinf=np.inf)

    def _check_rates(self) -> None:
        """Demand and production must make sense over the whole horizon."""
        t, length = np.linspace(0, self.length, 4001)[1:-1], self.length / self.count
        names = self.scorer.names | self.decided | {"T": length, "I": np.float64(0), "wait": np.float64(0)}
        value = Numeric(names, {"t": 0.0, "age": -t}, t)
        for rates in self.system.rates.values():
            for name, node in rates.margins.items():
                if node.names & {"t"} and not node.names & {"age", "I", "T", "wait", *self.decided}:
                    rate = value(node)
                    if np.isnan(rate).any():
                        at = t[np.isnan(rate).argmax()]
                        raise InputError(
                            f"{name.split()[0]} is not a number at t = {at:.4g}. Define it on all the horizon."
                        )
                    if rate.min() < -1e-9 * np.abs(rate).max():
                        raise out_of_range(name, f" at t = {t[rate.argmin()]:.4g}")

    def cheapest(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cycle's cost at its best share of shortage, found with a parabola, and that share."""
        if self.system.pattern == "none":
            return self._merit(self.decided, start, end - start, 0.0), np.zeros(len(start))
        a, b, c = shares = np.array([self.share / 2, self.share, 0.3 + 0.7 * self.share])
        merits = self._merit(self.decided, start, end - start, shares[:, None])
        left, right = (merits[1] - merits[0]) / (b - a), (merits[2] - merits[1]) / (c - b)
        vertex = np.where(right > left, (a + b) / 2 - left * (c - a) / (2 * (right - left)), right < 0)
        vertex = np.clip(np.nan_to_num(vertex, nan=a / 4), 1e-3, 0.999)
        merits = np.nan_to_num(
            [*merits, self._merit(self.decided, start, end - start, vertex)], nan=np.inf, posinf=np.inf
        )
        return merits.min(0), np.choose(merits.argmin(0), [a, b, c, vertex])

    def schedules(self, m: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Different schedules of m cycles to start from, the most promising first."""
        found: list[tuple[np.ndarray, np.ndarray]] = []
        for times, shares in (grid.schedule(m) for grid in self.grids if m in grid.costs):
            if all(np.abs(times - other).max() > 0.4 * self.length / m for other, _ in found):
                found.append((times, shares))
        return found or [(np.linspace(0, self.length, m + 1), np.full(m, self.share))]
