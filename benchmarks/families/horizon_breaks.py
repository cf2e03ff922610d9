"""A finite horizon with all-units discounts, under constant or rising demand.

The judge works in cumulative demand. Dynamic programming on a grid whose step divides every break covers every m, and
every lot that sits on a break. Each sequence of prices that comes within the grid's error of the best is then polished.
Prices fall from break to break, so a lot may be charged any price whose break it reaches.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil, gcd

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from .family import TOLERANCE, Document, Instance, Outcome, Policy, Values, log_uniform, pick
from .integrals import Number, phi

STEPS = 400  # of the grid, at least
ROUNDING = 1e-9  # in units of stock


@dataclass
class HorizonBreaks(Instance):
    """Demand is level + slope*t, or level*exp(growth*t). The policy is the cycles' ends."""

    level: float
    length: float
    setup: float
    breaks: list[int]  # the first is 0
    prices: list[float]
    holding: float
    slope: float = 0
    growth: float = 0
    interest: float = 0  # on the price paid, as a further holding cost
    spelling: str = "steps"

    def document(self) -> Document:
        tiers = list(zip(self.breaks[1:], self.prices[1:]))
        price = f"steps(lot_size, {self.prices[0]}, {', '.join(f'{least}, {x}' for least, x in tiers)})"
        if self.spelling == "where":
            price = str(self.prices[0])
            for least, lower in tiers:
                price = f"where(lot_size >= {least}, {lower}, {price})"
        demand = f"{self.level} + {self.slope}*t" if self.slope else self.level
        if self.growth:
            demand = f"{self.level}*exp({self.growth}*t)"
        holding = f"{self.holding} + {self.interest}*c" if self.interest else self.holding
        return {
            "model": "horizon",
            "definitions": {"c": price},
            "system": {"demand": demand, "horizon_length": self.length},
            "costs": {"setup": self.setup, "unit": "c", "holding": holding},
        }

    def demanded(self, t: Number) -> Number:
        return self.level * t * phi(1, self.growth * t) + self.slope * t**2 / 2

    def time_of(self, demanded: Number) -> Number:
        if self.growth:
            return np.log1p(self.growth * demanded / self.level) / self.growth
        return 2 * demanded / (self.level + np.sqrt(self.level**2 + 2 * self.slope * demanded))

    def cycle_cost(self, before: Number, after: Number, price: Number) -> Number:
        """Of the lot that meets the cumulative demand from `before` to `after`."""

        def demanded_area(t: Number) -> Number:
            return self.level * t**2 * phi(2, self.growth * t) + self.slope * t**3 / 6

        start, end = self.time_of(before), self.time_of(after)
        area = after * (end - start) - (demanded_area(end) - demanded_area(start))
        return self.setup + price * (after - before) + (self.holding + self.interest * price) * area

    def outcome(self, *ends: Number) -> Outcome:
        marks = self.demanded(np.array([0, *ends]))
        tiers = np.searchsorted(self.breaks[1:], np.diff(marks) * (1 + TOLERANCE))
        cost = self.cycle_cost(marks[:-1], marks[1:], np.take(self.prices, tiers)).sum()
        times = {f"cycle_end[{i}]": end for i, end in enumerate(ends, 1)}
        violations = {"the horizon": abs(ends[-1] / self.length - 1), "the order": -np.diff(marks).min() / marks[-1]}
        return Outcome(cost, times, {"m": len(ends)}, violations)

    def policy(self, values: Values) -> Policy:
        return tuple(values[f"cycle_end[{i + 1}]"] for i in range(round(values["m"])))

    def search(self) -> Policy:
        _, marks = min((self.polished(*plan) for plan in self.near_best()), key=lambda found: found[0])
        return tuple(self.time_of(marks[1:]))

    def near_best(self) -> Iterator[tuple[list[int], np.ndarray]]:
        """Each sequence of tiers that may be the best, with its best cumulative lots on the grid."""
        total, common = self.demanded(self.length), gcd(*self.breaks)
        step = common / ceil(common * STEPS / total)
        forward = np.arange(0, total - ROUNDING, step)
        grid = np.union1d(forward, total - forward)  # lots on a break may open the horizon, and may close it
        lots = grid - grid[:, None]
        costs = [
            np.where(lots >= max(least - ROUNDING, ROUNDING), self.cycle_cost(grid[:, None], grid, price), np.inf)
            for least, price in zip(self.breaks, self.prices)
        ]
        cheapest, to_go, orders = np.min(costs, axis=0), np.zeros(len(grid)), np.zeros(len(grid))
        for i in reversed(range(len(grid) - 1)):
            best = (cheapest[i] + to_go).argmin()
            to_go[i], orders[i] = cheapest[i, best] + to_go[best], orders[best] + 1
        # Rounding leaves a lot on its break, and moves a free one by under a step, at a loss of second order.
        curvature = (self.holding + self.interest * self.prices[0]) / self.level
        ceiling = to_go[0] + 2 * (orders[0] + 1) * curvature * step**2

        def extended(tiers: list[int], paths: np.ndarray, spent: np.ndarray) -> Iterator[tuple[list[int], np.ndarray]]:
            if paths[-1, -1] == len(grid) - 1:
                yield tiers, grid[paths[-1]]
            order_matters = self.slope or self.growth or not tiers
            for tier in range(0 if order_matters else tiers[-1], len(costs)):
                through = spent[:, None] + costs[tier][paths[:, -1]]
                reached = through.min(axis=0)
                if len(kept := np.flatnonzero(reached + to_go <= ceiling)):
                    longer = np.column_stack([paths[through.argmin(axis=0)[kept]], kept])
                    yield from extended([*tiers, tier], longer, reached[kept])

        return extended([], np.zeros((1, 1), dtype=int), np.zeros(1))

    def polished(self, tiers: list[int], marks: np.ndarray) -> tuple[float, np.ndarray]:
        """The least cost of these tiers, and its cumulative lots."""
        total, prices, least = marks[-1], np.take(self.prices, tiers), np.take(self.breaks, tiers)

        def cost(shares: np.ndarray) -> float:
            ends = total * np.append(0, np.cumsum(shares))
            return self.cycle_cost(ends[:-1], ends[1:], prices).sum()

        start = np.diff(marks) / total
        base, scale = cost(start), self.setup * len(tiers)
        found = minimize(
            lambda shares: (cost(shares) - base) / scale,
            start,
            method="SLSQP",
            jac="3-point",
            bounds=[(x / total, 1) for x in least],
            constraints=LinearConstraint(np.ones(len(tiers)), 1, 1),
            options={"ftol": 1e-11, "maxiter": 200},
        )
        if not found.success:
            raise RuntimeError(f"the judge's polish failed for {self}: {found.message}")
        return cost(found.x), total * np.append(0, np.cumsum(found.x))


def draw(rng: np.random.Generator) -> Instance:
    """The breaks lie above the economic lot, and each discount is about what its larger lot costs."""
    level, holding, price = log_uniform(rng, 300, 5000), log_uniform(rng, 0.5, 4), log_uniform(rng, 5, 40)
    lot, lots, rise = log_uniform(rng, 150, 900), log_uniform(rng, 4, 16), log_uniform(rng, 1.5, 5)
    shape = pick(rng, "constant", "narrow", "linear", "linear", "exponential")
    mean = level * {"linear": (1 + rise) / 2, "exponential": (rise - 1) / np.log(rise)}.get(shape, 1)
    setup, breaks, prices = float(f"{holding * lot**2 / (2 * mean):.4g}"), [0], [price]
    for _ in range(rng.integers(1, 4)):
        breaks.append(50 * ceil(max(breaks[-1], lot) * rng.uniform(1.2, 2.6) / 50))
        break_even = holding * (breaks[-1] - lot) ** 2 / (2 * breaks[-1] * mean)
        lower = min(price - break_even * log_uniform(rng, 0.7, 3), prices[-1] * 0.999)
        prices.append(round(max(lower, 0.7 * prices[-1]), 4))
    total = lots * lot
    if shape == "narrow":  # lots on the first break leave little room for any other
        total = ceil(total / breaks[1]) * breaks[1] * (1 + log_uniform(rng, 0.001, 0.03))
    length = float(f"{total / mean:.5g}")
    slope = float(f"{level * (rise - 1) / length:.4g}") if shape == "linear" else 0
    growth = float(f"{np.log(rise) / length:.4g}") if shape == "exponential" else 0
    interest = pick(rng, 0, 0, round(holding / (2 * price), 4))
    holding = holding / 2 if interest else holding
    spelling = pick(rng, "steps", "steps", "where")
    return HorizonBreaks(level, length, setup, breaks, prices, holding, slope, growth, interest, spelling)
