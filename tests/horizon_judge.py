"""Random horizons with all-units discounts, and their optima by closed forms, dynamic programming and SciPy.

python tests/horizon_judge.py FIRST LAST solves those draws both ways.
"""

import sys
import time
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize

import lotwise


@dataclass(frozen=True)
class Draw:
    """Demand is level + slope*t + swing*sin(2*pi*t). A policy has the bounds of the cycles, and the shortages."""

    level: float
    slope: float
    swing: float
    decay: float
    length: float
    setup: float
    breaks: tuple[float, ...]  # the first is 0
    prices: tuple[float, ...]
    shortages: str
    room: float
    holding: float = 2
    waiting: float = 6

    def document(self):
        tiers = "".join(f", {least}, {price}" for least, price in zip(self.breaks[1:], self.prices[1:]))
        system = {"demand": f"{self.level} + {self.slope}*t + {self.swing}*sin(2*pi*t)", "horizon_length": self.length}
        costs = {"setup": self.setup, "holding": self.holding, "unit": f"steps(lot_size, {self.prices[0]}{tiers})"}
        if self.decay:
            system["deterioration"] = self.decay
        if self.shortages != "none":
            system["shortages"], costs["shortage"] = self.shortages, self.waiting
        limits = {"limits": {"max_stock": {"max": self.room}}} if np.isfinite(self.room) else {}
        return {"model": "horizon", "system": system, "costs": costs} | limits

    def _sold(self, t):
        return self.level * t + self.slope * t**2 / 2 - self.swing * np.cos(2 * np.pi * t) / (2 * np.pi)

    def _sold_area(self, t):
        return self.level * t**2 / 2 + self.slope * t**3 / 6 - self.swing * np.sin(2 * np.pi * t) / (2 * np.pi) ** 2

    def _grown(self, t):
        k, w = self.decay, 2 * np.pi
        seasons = (k * np.sin(w * t) - w * np.cos(w * t)) / (k**2 + w**2)
        return np.exp(k * t) * (self.level / k + self.slope * (t / k - 1 / k**2) + self.swing * seasons)

    def cycle(self, start, end, short):
        """The stock that arrives, the backlog, and all the costs but that of the units."""
        out = end - short if self.shortages == "last" else start
        born, gone = (start, out) if self.shortages == "last" else (start + short, end)
        stock = self._sold(gone) - self._sold(born)
        area = self._sold(gone) * (gone - born) - self._sold_area(gone) + self._sold_area(born)
        if self.decay:
            sold, stock = stock, np.exp(-self.decay * born) * (self._grown(gone) - self._grown(born))
            area = (stock - sold) / self.decay
        waited = self._sold_area(out + short) - self._sold_area(out) - self._sold(out) * short
        return (
            stock,
            self._sold(out + short) - self._sold(out),
            self.setup + self.holding * area + self.waiting * waited,
        )

    def lots(self, stock, backlog):
        return stock + (np.append(0, backlog[:-1]) if self.shortages == "last" else backlog)

    def tiers(self, lots):
        return np.searchsorted(self.breaks[1:], lots * (1 + 1e-8))

    @np.errstate(all="ignore")
    def polished(self, tiers, times, short):
        """The least cost with these prices, and its policy. Prices fall, so any whose break is reached may be paid."""
        m, free = len(tiers), {"none": 0, "last": len(tiers) - 1, "first": len(tiers)}[self.shortages]
        unit, prices, least = self.length / m, np.take(self.prices, tiers), np.take(self.breaks, tiers)

        def policy(x):
            return np.r_[0, unit * x[: m - 1], self.length], np.append(unit * x[m - 1 :], np.zeros(m - free))

        def figures(x):
            times, short = policy(x)
            stock, backlog, cost = self.cycle(times[:-1], times[1:], short)
            slack = [self.lots(stock, backlog) - least, min(self.room, 1e6) - stock, stock, backlog[:free]]
            return (cost + prices * (stock + backlog)).sum(), np.concatenate(slack) / (self.level * unit)

        x = np.append(times[1:-1], short[:free]) / unit
        if len(x):
            base, slack = figures(x)[0], {"type": "ineq", "fun": lambda x: figures(x)[1]}
            x = minimize(
                lambda x: (figures(x)[0] - base) / (10 * self.setup),
                x,
                method="SLSQP",
                constraints=slack,
                tol=1e-10,
                options={"maxiter": 40},
            ).x
        cost, slack = figures(x)
        return cost if slack.min() > -1e-8 else np.inf, *policy(x)

    def on_grid(self, steps, leeway):
        """The best policy for each m, where a lot may fall short of a break by `leeway` steps."""
        t = np.linspace(0, self.length, steps + 1)
        shares = np.linspace(0, 0.5, 11) if self.shortages != "none" else np.zeros(1)
        start, end = t[:, None, None], t[None, :, None]
        stock, backlog, cost = self.cycle(start, end, shares * (end - start))
        tiers = self.tiers((stock + backlog) * (1 + leeway * t[1] / np.maximum(end - start, t[1])))
        cost = np.where(
            (end > start) & (stock <= self.room), cost + np.take(self.prices, tiers) * (stock + backlog), 1e99
        )
        share, cost, reach, origins = cost.argmin(2), cost.min(2), np.where(t > 0, np.inf, 0), []
        for _ in range(24):
            origins.append((reach[:, None] + cost).argmin(0))
            reach, path = (reach[:, None] + cost).min(0), [steps]
            for origin in reversed(origins):
                path.insert(0, origin[path[0]])
            chosen = share[path[:-1], path[1:]]
            yield reach[-1], tuple(tiers[path[:-1], path[1:], chosen]), t[path], shares[chosen] * np.diff(t[path])

    def optimum(self):
        """The leading paths are polished, and then the prices of one cycle or two are changed while that pays."""
        steps, known = 300 if self.shortages != "none" else 900, {}
        for leeway in (0, 1):
            for _, tiers, *policy in sorted(self.on_grid(steps, leeway), key=lambda path: path[0])[:4]:
                known[tiers] = self.polished(tiers, *policy)
        done = set()
        while left := [x for x in sorted(known, key=lambda x: known[x][0])[:3] if x not in done]:
            done.add(tiers := left[0])
            for i in range(len(tiers)):
                changes = [(*tiers[:i], x, *tiers[i + 1 :]) for x in range(len(self.breaks))]
                for other in (*changes, (*tiers[:i], *tiers[i : i + 2][::-1], *tiers[i + 2 :])):
                    known[other] = known.get(other) or self.polished(other, *known[tiers][1:])
        return min(cost for cost, *_ in known.values())


@cache
def draw(seed):
    """The breaks lie above the economic lot, and each discount is about what its larger lot costs."""
    rng = np.random.default_rng(seed)
    level, length = round(rng.uniform(400, 1500)), round(rng.uniform(1.5, 4), 2)
    slope, swing = (round(level * rng.uniform(0.1, 0.7)) * int(rng.random() < 0.5) for _ in range(2))
    mean = level + slope * length / 2
    lot, breaks, prices = mean * length / rng.uniform(5, 14), [0], [10]
    for ratio in np.cumprod(rng.uniform(1.2, 1.8, rng.integers(1, 4))):
        breaks.append(round(lot * ratio))
        prices.append(
            min(prices[-1] - 0.002, round(10 - rng.uniform(0.8, 1.6) * lot / mean * (ratio + 1 / ratio - 2), 3))
        )
    decay, shortages = float(rng.choice([0, 0, 0.03, 0.1])), str(rng.choice(["none", "none", "first", "last"]))
    room = round(rng.choice(breaks[1:]) * rng.uniform(0.8, 1.15)) if rng.random() < 0.35 else np.inf
    setup = round((1 + 5 * decay) * lot**2 / mean, 1)
    return Draw(level, slope, swing, decay, length, setup, tuple(breaks), tuple(map(float, prices)), shortages, room)


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:])):
        began, result = time.process_time(), lotwise.load(draw(seed).document()).solve()
        seconds, excess = time.process_time() - began, result.objective / draw(seed).optimum() - 1
        print(
            seed,
            "WORSE" * bool(excess > 1e-7),
            f"{excess:.1e}, m = {result.values['m']}, {seconds:.1f} s",
            result.warnings,
        )
