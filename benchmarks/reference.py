"""A second implementation of the composed models, from the manual alone, to judge lotwise by.

It imports nothing of lotwise's. Python evaluates the formulas, so give it only problems that you trust.
It knows no limits on `lot_size` or `m`, and no demand that vanishes with the stock.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

LIBRARY = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "where", "pi")} | {
    "min": lambda *items: reduce(np.minimum, items),
    "max": lambda *items: reduce(np.maximum, items),
}
CROWDING = 4  # a phase's time is its length times s**CROWDING, which tames a rate that is infinite at its start
STEPS = 24
Slope = Callable[[float, np.ndarray], np.ndarray]


def _runge_kutta(slope: Slope, y: np.ndarray, a: float, b: float) -> np.ndarray:
    h, path = (b - a) / STEPS, [y]
    for s in a + h * np.arange(STEPS):
        k1 = slope(s, y)
        k2 = slope(s + h / 2, y + h / 2 * k1)
        k3 = slope(s + h / 2, y + h / 2 * k2)
        y = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(s + h, y + h * k3))
        path.append(y)
    return np.array(path)


def _scipy(slope: Slope, y: np.ndarray, a: float, b: float) -> np.ndarray:
    def flat(s: float, values: np.ndarray) -> np.ndarray:
        rates = slope(s, values.reshape(y.shape)).ravel()
        if not np.isfinite(rates).all():
            raise FloatingPointError
        return rates

    try:  # the largest step keeps it from stepping over a kink unawares
        run = solve_ivp(flat, (a, b), y.ravel(), "LSODA", rtol=1e-11, atol=1e-11, max_step=0.01)
    except FloatingPointError:
        return np.nan * y[None]
    return run.y.T.reshape(-1, *y.shape) * (1 if run.success else np.nan)


@dataclass
class Stretch:
    """One phase of many cycles."""

    names: dict[str, Any]
    start: Any
    length: Any
    stocked: bool
    producing: bool
    age: Any = 0.0  # at its start


class Reference:
    """Costs of cycles, with revenue as a negative cost. `exact` uses SciPy, and otherwise fixed steps serve many."""

    def __init__(self, document: Mapping[str, Any], exact: bool) -> None:
        self.document, self.exact, self.horizon = document, exact, document["model"] == "horizon"
        self.names = LIBRARY | document.get("parameters", {})
        self.formulas = {
            f"{table}.{key}": compile(str(text).replace("^", "**"), key, "eval")
            for table in ("system", "costs")
            for key, text in document[table].items()
        }
        self.produces = "system.production" in self.formulas
        self.pattern = document["system"].get("shortages", "none")
        if self.pattern == "both" and not self.produces:
            self.pattern = "last"

    def value(self, key: str, names: dict[str, Any], default: Any = 0.0) -> Any:
        return eval(self.formulas[key], names) if key in self.formulas else default

    def bounds(self, table: str, name: str) -> list[float]:
        ends = self.document.get(table, {}).get(name, {})
        open_ends = {"min": -np.inf, "max": np.inf}
        return [eval(str(ends[end]), self.names) if end in ends else far for end, far in open_ends.items()]

    def _discount(self, t: Any) -> Any:
        return np.exp(-self.value("costs.discount_rate", self.names) * t)

    def _rates(self, phase: Stretch, elapsed: Any, stock: Any, costed: bool) -> tuple[Any, Any]:
        """The stock's slope and the cost per unit time. A rate out of its range gives NaN."""
        held, waits = stock * phase.stocked, not (phase.stocked or phase.producing)
        t, age = phase.start + elapsed, (phase.age + elapsed) * phase.stocked
        names = phase.names | {"t": t, "age": age, "I": np.abs(held), "wait": (phase.length - elapsed) * waits}
        demand = names["demand"] = self.value("system.demand", names)
        if not phase.stocked:
            demand = names["demand"] = self.value("system.shortage_demand", names, demand)
        made = names["production"] = self.value("system.production", names) if phase.producing else 0.0
        share = self.value("system.backlog", names, 1.0) if waits else 1.0
        decay = self.value("system.deterioration", names) if phase.stocked else 0.0
        slope = made - share * demand - decay * held
        if not costed:
            return slope, 0 * slope
        amounts = {"running": 1, "price": -share * demand, "lost_sale": (1 - share) * demand}
        amounts |= {"holding": stock, "deterioration": decay * stock} if phase.stocked else {"shortage": -stock}
        amounts |= {"unit": made} if phase.producing else {}
        cost = sum(self.value(f"costs.{key}", names) * amount for key, amount in amounts.items())
        least = reduce(np.minimum, (demand, made, decay, share, 1 - share))
        return slope, np.where(least > -1e-7, cost * self._discount(t), np.nan)

    def _run(self, phase: Stretch, backward: bool, costed: bool) -> tuple[np.ndarray, np.ndarray]:
        """The stock along a phase that starts with none, or ends with none if `backward`, and its cost."""

        def slope(s: float, y: np.ndarray) -> np.ndarray:
            s = max(s, 1e-60)
            rates = self._rates(phase, phase.length * s**CROWDING, y[0], costed)
            step = CROWDING * s ** (CROWDING - 1) * phase.length
            return np.array([np.where(step > 0, rate * step, 0.0) for rate in rates])

        ends = (1.0, 0.0) if backward else (0.0, 1.0)
        path = (_scipy if self.exact else _runge_kutta)(slope, np.zeros((2, len(phase.length))), *ends)
        return path[:, 0], path[-1, 1] * (ends[1] - ends[0])

    def _balanced(self, phases: Callable[[Any], list[Stretch]], count: int) -> tuple[list[Stretch], Any, Any]:
        """Two phases that meet at one stock level, from the share of time spent producing; their cost and peak."""

        def runs(share: np.ndarray, costed: bool) -> list[Any]:
            return [self._run(phase, bool(back), costed) for back, phase in enumerate(phases(share))]

        def surplus(share: np.ndarray) -> np.ndarray:
            (first, _), (second, _) = runs(share, False)
            return np.where(np.isnan(gap := first[-1] - second[-1]), -np.inf, gap)

        low, high, share, before = np.zeros(count), np.ones(count), np.full(count, 0.3), np.full(count, 0.4)
        gap_before = surplus(before)
        for _ in range(40 if self.exact else 7):  # the secant method, within a bracket
            gap = surplus(share)
            low, high = np.where(gap < 0, share, low), np.where(gap < 0, high, share)
            guess = np.where((gap == 0) | (share == before), share, share - gap * (share - before) / (gap - gap_before))
            before, gap_before = share, gap
            share = np.where((guess >= low) & (guess <= high), guess, (low + high) / 2)
            if np.abs(share - before).max() < 1e-9:
                break
        (first, cost), (second, more) = runs(share, True)
        peak, tolerance = np.abs(np.vstack([first, second])).max(0), 1e-6 if self.exact else 1e-3
        wrong_sign = (np.vstack([first, second]) * (-1 if phases(share)[0].stocked else 1)).max(0)
        off = np.maximum(np.abs(first[-1] - second[-1]), wrong_sign)
        return phases(share), np.where(off <= tolerance * peak + 1e-9, cost + more, np.nan), peak

    def _paid(self, key: str, names: dict[str, Any], t: Any) -> Any:
        names = names | {"t": t, "age": 0.0, "I": 0.0, "wait": 0.0}
        names["demand"] = self.value("system.demand", names)
        names["production"] = self.value("system.production", names)
        return self.value(key, names) * self._discount(t)

    @np.errstate(all="ignore")
    def cycles(self, decided: Mapping[str, Any], start: Any, stocked: Any, short: Any) -> np.ndarray:
        """Of cycles that spend `stocked` with stock and `short` without. Infinite where one is not allowed."""
        start, stocked, short = np.broadcast_arrays(*(np.atleast_1d(x).astype(float) for x in (start, stocked, short)))
        length, count = stocked + short, len(start)
        names, end = self.names | dict(decided) | {"T": length}, start + stocked + short

        def without(share: Any) -> list[Stretch]:
            idle, busy = (1 - share) * short, share * short
            begins = {"first": start, "both": end - idle}.get(self.pattern, start + stocked)
            waiting = Stretch(names, begins, idle, stocked=False, producing=False)
            restart = start if self.pattern == "both" else begins + idle
            return [waiting, replace(waiting, start=restart, length=busy, producing=True)]

        def with_stock(share: Any) -> list[Stretch]:
            making = Stretch(names, born, share * stocked, stocked=True, producing=True)
            return [making, Stretch(names, born + making.length, (1 - share) * stocked, True, False, making.length)]

        if self.produces and self.pattern != "none":
            (waiting, clearing), cost, backlog = self._balanced(without, count)
        else:
            waiting, clearing = without(0.0)
            path, cost = self._run(waiting, False, True)
            backlog = -path[-1]
        born = start + {"first": short, "both": clearing.length}.get(self.pattern, 0)
        arrival = clearing.start if self.pattern == "first" else start
        if self.produces:
            _, more, stock = self._balanced(with_stock, count)
        else:
            path, more = self._run(with_stock(0.0)[1], True, True)
            stock, filled = path[-1], clearing.start if self.horizon else arrival
            more = more + self._paid("costs.unit", names, arrival) * stock
            more = more + self._paid("costs.unit", names, filled) * backlog
        setup = self._paid("costs.setup", names, arrival)
        if self.produces and self.pattern == "last":  # a run starts in the cycle before the one that it stocks
            final = self.horizon and end >= self.value("system.horizon_length", names) * (1 - 1e-9)
            setup = setup * (self.horizon & (start == 0)) + self._paid("costs.setup", names, clearing.start) * (
                1 - final
            )
        total = cost + more + setup
        for name, value in {"cycle_length": length, "max_stock": stock, "max_backlog": backlog}.items():
            low, high = self.bounds("limits", name)
            room = 1e-7 if self.exact else 0 if name == "cycle_length" else -3e-3
            total = np.where((value >= low * (1 - room)) & (value <= high * (1 + room)), total, np.nan)
        return np.where(np.isfinite(total), total, np.inf)

    def of_result(self, values: Mapping[str, float], schedule: Any) -> float:
        """The objective of a reported policy, as a cost. Its production times are worked out anew."""
        start, out, end = (np.array(schedule[name]) for name in ("start", "depletion_end", "end"))
        born = start
        if self.pattern in ("first", "both"):
            born = np.array(schedule["clearing_end" if self.produces else "shortage_end"])
        decided = {name: values[name] for name in self.document.get("decisions", {})}
        stocked, short = out - born, np.maximum((born - start) + (end - out), 0)
        # An optimum may sit on a jump in the cost, and rounding must not push it off.
        costs = np.min([self.cycles(decided, start, stocked * x, short * x) for x in (1 - 2e-10, 1 + 2e-10)], axis=0)
        return float(costs.sum() / (1 if self.horizon else end[0]))
