"""A second implementation of `cycle` and `horizon`, from the manual alone, to judge lotwise by.

It imports nothing of lotwise's. It knows neither `peak`, `sum` nor `I(x)`. Over a horizon with shortages "last", a
replenishment serves two cycles, and it refuses what would tie them: `lot_size`, and credit or `other` with production.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import reduce
from typing import Any

import numpy as np
from reference_formulas import LIBRARY, Formula, Names, Reader
from reference_paths import Equation, Mesh, Path, refined, trace
from scipy.special import expit

ROUGH = Mesh(nodes=6, tail=(2.5, 7, 18, 50), parts=1, passes=1, tolerance=1e-8)
FINE = [Mesh(nodes=10, tail=(2, 5, 9, 15, 30, 60, 150), parts=n, passes=4, tolerance=1e-11) for n in (1, 2, 6, 18)]
AGREEMENT = 1e-8  # between two meshes, for a cost to count as exact
ROOM = 1e-6  # by which a reported policy may break a limit: the accuracy that lotwise promises
ROUNDING = 1e-9  # by which a rate may leave its range, or a level fall below 0, relative to its size
INSTANT = 1e-40  # the share of a cycle that stands for a phase of no length
NO_LOT = 1e-6  # a lot of nothing, which pays no setup. Problems are to have lots of 1 or more.
BALANCE_STEPS = 40


class Kind(Enum):
    PRODUCTION = auto()
    DEPLETION = auto()
    WAITING = auto()
    CLEARING = auto()

    def __init__(self, _: int) -> None:
        self.stocked = self.name in ("PRODUCTION", "DEPLETION")
        self.producing = self.name in ("PRODUCTION", "CLEARING")
        self.backward = self.name in ("DEPLETION", "CLEARING")  # its level is known at its end


@dataclass(frozen=True)
class Cycles:
    """Many cycles, each with `stocked` time units with stock and `short` without. The fields broadcast."""

    decided: Mapping[str, Any]
    stocked: Any
    short: Any
    start: Any = 0.0
    first: Any = True  # of a horizon
    final: Any = True
    least_lot: Any = 0.0  # a further limit. A smaller lot is priced as this one, which takes the jump out of `steps`.

    def columns(self) -> "Cycles":
        fields = {name: value for name, value in vars(self).items() if name != "decided"}
        arrays = np.broadcast_arrays(*fields.values(), *self.decided.values())
        columns = [np.array(array, dtype=float).reshape(-1, 1) for array in arrays]
        return Cycles(dict(zip(self.decided, columns[len(fields) :])), *columns[: len(fields)])

    def rows(self, rows: np.ndarray) -> "Cycles":
        fields = {name: value[rows] for name, value in vars(self).items() if name != "decided"}
        return Cycles({name: value[rows] for name, value in self.decided.items()}, **fields)


@dataclass(frozen=True)
class Outcome:
    """Each cycle's part of the objective, with revenue as a negative cost, and how far it keeps within each limit."""

    cost: np.ndarray  # infinite if the cycle cannot exist, and NaN if it cannot be computed
    margins: np.ndarray
    turnover: np.ndarray  # costs and revenues without their signs, which errors are measured against

    def within(self, room: float) -> np.ndarray:
        return np.where((self.margins < -room).any(1), np.inf, self.cost)


Pair = Callable[[Cycles, Any, Any], list[Path]]  # two phases in a row, from their lengths


class Reference:
    """Costs of policies. With `exact`, meshes are refined until two agree. Otherwise one coarse mesh serves."""

    def __init__(self, document: Mapping[str, Any], exact: bool) -> None:
        self.document, self.exact, self.horizon = document, exact, document["model"] == "horizon"
        system, costs, credit = (document.get(table, {}) for table in ("system", "costs", "credit"))
        parameters = document.get("parameters", {})
        self.names = LIBRARY | {name: x["value"] if isinstance(x, dict) else x for name, x in parameters.items()}
        self.reader = Reader(document.get("definitions", {}))
        read = self.reader.formula
        self.produces = "production" in system
        self.pattern = system.get("shortages", "none")
        if self.pattern == "both" and not self.produces:
            self.pattern = "last"
        defaults = {"shortage_demand": "demand", "deterioration": 0, "production": 0, "backlog": 1, "ending_stock": 0}
        self.system = {key: read(text) for key, text in (defaults | system).items() if key != "shortages"}
        self.discount_rate = read(costs.get("discount_rate", 0))
        self.one_cycle = document.get("options", {}).get("discounting") == "one-cycle"
        self.unit = read(costs.get("unit", 0))
        self.fee = read(" + ".join(f"({text})" for text in (costs["setup"], *costs.get("other", {}).values())))
        self.period, self.earned = (read(credit.get(key, 0)) for key in ("period", "earned"))
        self.flows = {kind: read(_flow(kind, costs | credit)) for kind in Kind}
        limits = [
            f"{name} {relation} {ends[end]}"
            for name, ends in document.get("limits", {}).items()
            for end, relation in (("min", ">="), ("max", "<="))
            if end in ends and name != "m"
        ]
        self.margins = [
            x for text in (*limits, *document.get("constraints", {}).values()) for x in self.reader.margins(text)
        ]
        self.turning = read("max(_slope - 1e-7*demand, 0)").switches  # at a peak, but not at a steady level's noise
        priced = (self.unit, self.fee, self.period, self.earned, *self.flows.values(), *self.margins)
        ties_by_lot = any(formula.uses("lot_size", "_lot_priced") for formula in priced)
        if self.horizon and self.pattern == "last" and (ties_by_lot or self.produces and (credit or "other" in costs)):
            raise NotImplementedError("The reference costs a horizon's cycles one by one, and these are tied.")

    def bounds(self, table: str, name: str) -> list[float]:
        ends = self.document.get(table, {}).get(name, {})
        open_ends = {"min": -np.inf, "max": np.inf}
        return [self.reader.formula(ends[end])(self.names) if end in ends else far for end, far in open_ends.items()]

    @np.errstate(all="ignore")
    def demand(self, decided: Mapping[str, float], t: np.ndarray) -> np.ndarray:
        """With one unit in stock, in a cycle that starts at 0 and lasts twice as long as t."""
        return self.system["demand"](self.names | dict(decided) | {"t": t, "age": t, "T": 2 * t, "I": 1.0}) + 0 * t

    @np.errstate(all="ignore")
    def surplus(self, decided: Mapping[str, np.ndarray], t: float) -> np.ndarray:
        """By what share production exceeds demand at time t, with no stock."""
        now = self.names | dict(decided) | dict.fromkeys(("t", "age", "T"), np.float64(t)) | {"I": 0.0}
        now["demand"] = self.system["demand"](now)
        return self.system["production"](now) / now["demand"] - 1

    @np.errstate(all="ignore")
    def outcome(self, cycles: Cycles) -> Outcome:
        cycles = cycles.columns()
        if not self.exact:
            return self._outcome(cycles, ROUGH)
        best, rows = self._outcome(cycles, FINE[0]), np.arange(len(cycles.start))
        for mesh in FINE[1:]:
            finer = self._outcome(cycles.rows(rows), mesh)
            agreed = (finer.cost == best.cost[rows]) | (
                np.abs(finer.cost - best.cost[rows]) < AGREEMENT * finer.turnover
            )
            best.cost[rows], best.margins[rows], best.turnover[rows] = finer.cost, finer.margins, finer.turnover
            rows = rows[~agreed]
            if not len(rows):
                break
        best.cost[rows] = np.nan
        return best

    def cycles_of_schedule(self, values: Mapping[str, float], schedule: Any) -> Cycles:
        start, out, end = (np.array(schedule[name]) for name in ("start", "depletion_end", "end"))
        born = start
        if self.pattern in ("first", "both"):
            born = np.array(schedule["clearing_end" if self.produces else "shortage_end"])
        short, position = np.maximum((born - start) + (end - out), 0), np.arange(len(start))
        return Cycles(self._decided(values), out - born, short, start, position == 0, position == position[-1])

    def cycle_of_times(self, values: Mapping[str, float]) -> Cycles:
        """Of a `cycle`, from the ends of its phases."""
        length, born = values["cycle_length"], 0.0
        out = values["stockout_time"] if self.pattern in ("last", "both") else length
        if self.pattern in ("first", "both"):
            born = values["backlog_cleared" if self.produces else "replenishment_time"]
        return Cycles(self._decided(values), out - born, born + (length - out))

    def of_result(self, values: Mapping[str, float], schedule: Any) -> float:
        """The objective of a reported policy, as a cost. Its production times are worked out anew."""
        return self.of_cycles(self.cycles_of_schedule(values, schedule))

    @np.errstate(invalid="ignore")
    def of_cycles(self, cycles: Cycles) -> float:
        """A reported policy may sit on a jump, such as a price break, and its error must not push it off."""
        cycles, factors = cycles.columns(), np.array([1, 1 - 2e-10, 1 + 2e-10, 1 - ROOM / 2, 1 + ROOM / 2])
        nudged = self.outcome(replace(cycles, stocked=cycles.stocked * factors, short=cycles.short * factors))
        costs, turnover = (x.reshape(-1, len(factors)) for x in (nudged.within(ROOM), nudged.turnover))
        near, best = np.fmin.reduce(costs[:, :3], axis=1), np.fmin.reduce(costs, axis=1)
        jumps = np.isinf(near) | (near - best > 10 * ROOM * turnover[:, 0])
        unknown = np.isnan(costs[:, :3]).all(1)  # exactly on a jump, the meshes may disagree on the side
        return float(np.where(unknown, np.nan, np.where(jumps, best, near)).sum())

    def _decided(self, values: Mapping[str, float]) -> dict[str, float]:
        return {name: values[name] for name in self.document.get("decisions", {})}

    def _names(self, cycles: Cycles) -> Names:
        return self.names | dict(cycles.decided) | {"T": cycles.stocked + cycles.short}

    def _path(self, kind: Kind, cycles: Cycles, mesh: Mesh, start: Any, length: Any, age: Any = 0.0) -> Path:
        """The stock or the backlog through a phase, from the end at which it is known."""
        system, fixed, waits = self.system, self._names(cycles), kind is Kind.WAITING

        def names(gone: np.ndarray, left: np.ndarray, level: np.ndarray) -> Names:
            elapsed = left if kind.backward else gone
            now = fixed | {"t": start + elapsed, "age": 0.0, "I": 0.0, "wait": left if waits else 0.0, "_level": level}
            if kind.stocked:
                now["age"], now["I"] = age + elapsed, level
            now["demand"] = system["demand"](now)
            if not kind.stocked:
                now["demand"] = system["shortage_demand"](now)
            now["production"] = system["production"](now) if kind.producing else 0.0
            now["_share"] = system["backlog"](now) if waits else 1.0
            now["_decay"] = system["deterioration"](now) if kind.stocked else 0.0
            outflow = now["_share"] * now["demand"] + now["_decay"] * now["I"]
            now["_slope"] = now["production"] - outflow if kind.producing else outflow
            return now

        keys = ["demand", "deterioration" if kind.stocked else "shortage_demand"]
        if kind is not Kind.DEPLETION:
            keys.append("backlog" if waits else "production")
        decays = "deterioration" in self.document["system"]
        feeds_back = kind.stocked and (decays or any(system[key].uses("I") for key in keys))
        level = (system["ending_stock"](fixed) if kind.stocked else 0.0) + 0 * length
        switches = {switch for key in keys for switch in system[key].switches}
        return trace(Equation(names, length, level, feeds_back), mesh, switches)

    def _shortage(self, cycles: Cycles, mesh: Mesh) -> dict[Kind, Path]:
        def pair(some: Cycles, idle: Any, busy: Any) -> list[Path]:
            begins = some.start + {"first": 0, "last": some.stocked, "both": busy + some.stocked}[self.pattern]
            paths = [self._path(Kind.WAITING, some, mesh, begins, idle)]
            if self.produces:
                restart = some.start if self.pattern == "both" else begins + idle
                paths.append(self._path(Kind.CLEARING, some, mesh, restart, busy))
            return paths

        paths = _balanced(pair, cycles, cycles.short, mesh) if self.produces else pair(cycles, cycles.short, 0.0)
        return dict(zip((Kind.WAITING, Kind.CLEARING), paths))

    def _stock(self, cycles: Cycles, mesh: Mesh) -> dict[Kind, Path]:
        """Here the cycles' `start` is when their stock appears."""

        def pair(some: Cycles, busy: Any, idle: Any) -> list[Path]:
            making = self._path(Kind.PRODUCTION, some, mesh, some.start, busy)
            return [making, self._path(Kind.DEPLETION, some, mesh, some.start + busy, idle, age=busy)]

        if self.produces:
            return dict(zip((Kind.PRODUCTION, Kind.DEPLETION), _balanced(pair, cycles, cycles.stocked, mesh)))
        return {Kind.DEPLETION: self._path(Kind.DEPLETION, cycles, mesh, cycles.start, cycles.stocked)}

    def _outcome(self, cycles: Cycles, mesh: Mesh) -> Outcome:
        length, no_shortage = cycles.stocked + cycles.short, cycles.short <= 0
        stocked, short = (np.maximum(x, INSTANT * length) for x in (cycles.stocked, cycles.short))
        cycles = replace(cycles, stocked=stocked, short=short)
        paths = self._shortage(cycles, mesh) if self.pattern != "none" else {}
        born = cycles.start + (short if self.pattern == "first" else 0)
        if self.pattern == "both":
            born = born + paths[Kind.CLEARING].equation.span
        paths |= self._stock(replace(cycles, start=born), mesh)
        if self.produces:
            paths[Kind.PRODUCTION] = refined(paths[Kind.PRODUCTION], mesh, self.turning, {})
        known = self._quantities(cycles, born, paths, mesh)
        parts = self._present_values(cycles, paths, known, mesh)
        rate = known["_rate"]
        per = 1.0 if self.horizon else length if self.one_cycle else _worth(length, rate)
        cost, turnover = sum(parts) / per, sum(map(np.abs, parts)) / per
        # A shortage of no length is possible even where demand is so high that no backlog could be cleared.
        stock = {kind: path for kind, path in paths.items() if kind.stocked}
        cost = np.where(np.isfinite(cost) & _meet(stock, mesh) & (_meet(paths, mesh) | no_shortage), cost, np.nan)
        impossible = reduce(np.logical_or, (_impossible(x) & (k.stocked | ~no_shortage) for k, x in paths.items()))
        names = self._names(cycles) | known
        margins = [
            np.minimum(*(margin(names | {"I": x}) for x in (0.0, known["max_stock"]))) for margin in self.margins
        ]
        margins.append(np.where(cycles.least_lot > 0, known["lot_size"] / cycles.least_lot - 1, 1.0))
        return Outcome(
            np.where(impossible, np.inf, cost)[:, 0], np.hstack(np.broadcast_arrays(*margins)), turnover[:, 0]
        )

    def _quantities(self, cycles: Cycles, born: np.ndarray, paths: dict[Kind, Path], mesh: Mesh) -> Names:
        """What costs and constraints may name once the stock is known."""
        spans = dict.fromkeys(Kind, 0.0) | {kind: path.equation.span for kind, path in paths.items()}
        backlog = paths[Kind.WAITING].knots[:, -1:] if Kind.WAITING in paths else 0 * born
        depletion, out = paths[Kind.DEPLETION], born + cycles.stocked
        if self.produces:
            lot = sum(path.integral(path.names["production"]) for path in paths.values())
        else:
            lot = depletion.knots[:, -1:] - depletion.equation.level + backlog
        peak = np.hstack([path.knots for kind, path in paths.items() if kind.stocked]).max(1, keepdims=True)
        rate = self.discount_rate(self._names(cycles))
        known = {
            "cycle_length": cycles.stocked + cycles.short,
            "production_end": born + spans[Kind.PRODUCTION],
            "stockout_time": out,
            "replenishment_time": (cycles.start if self.pattern == "first" else out) + spans[Kind.WAITING],
            "backlog_cleared": born,
            "lot_size": lot,
            "max_stock": np.where(cycles.stocked > 2 * INSTANT * cycles.short, peak, 0.0),
            "max_backlog": backlog,
            "_lot_priced": np.maximum(lot, cycles.least_lot),
            "_rate": rate,
            "_worth": lambda span: _worth(span, rate),
        }
        for name, integrand in self.reader.integrands.items():
            known[name] = sum(_integral(integrand, path, known, mesh) for path in paths.values())
        return known

    def _present_values(self, cycles: Cycles, paths: dict[Kind, Path], known: Names, mesh: Mesh) -> list[np.ndarray]:
        names, start = self._names(cycles) | known, cycles.start

        def paid(formula: Formula, t: np.ndarray, priced_at: np.ndarray | None = None) -> np.ndarray:
            now = names | {"t": t if priced_at is None else priced_at, "age": 0.0, "I": 0.0, "wait": 0.0}
            now["demand"] = self.system["demand"](now)
            now["production"] = self.system["production"](now)
            return formula(now) * np.exp(-known["_rate"] * t)

        # When the replenishments start that bring this cycle's stock, and that fill its backlog.
        stocks = fills = known["replenishment_time"] if self.pattern == "first" else start
        fee = paid(self.fee, stocks)
        if self.pattern == "last":
            fills = known["replenishment_time"]
            if self.produces:
                stocks = start - paths[Kind.CLEARING].equation.span
                restart = paid(self.fee, fills)
                fee = cycles.first * fee + (1 - cycles.final) * restart if self.horizon else restart
        elif self.horizon:
            fee = np.where(known["lot_size"] > NO_LOT, fee, 0.0)
        period, backlog = self.period(names), known["max_backlog"]
        parts = [fee, -paid(self.earned, fills) * backlog * known["_worth"](period)]
        if not self.produces:
            depletion = paths[Kind.DEPLETION]
            parts.append(paid(self.unit, stocks) * (depletion.knots[:, -1:] - depletion.equation.level))
            parts.append(paid(self.unit, fills, None if self.horizon else stocks) * backlog)
        for kind, path in paths.items():
            due = (stocks if kind.stocked else fills) + period
            parts.append(_integral(self.flows[kind], path, known | {"_due": due}, mesh))
        return parts


def _flow(kind: Kind, prices: Mapping[str, Any]) -> str:
    """The formula of a phase's discounted cost per unit time."""
    amounts = {"running": "1", "price": "-_share*demand"}
    if kind.stocked:
        amounts |= {"holding": "I", "deterioration": "_decay*I", "charged": "where(t > _due, I, 0)"}
    else:
        amounts |= {"shortage": "_level"}
    if kind is Kind.WAITING:
        amounts |= {"lost_sale": "(1 - _share)*demand"}
    else:
        amounts |= {"earned": "-demand*_worth(where(t > _due, 0, _due - t))"}
    if kind.producing:
        amounts |= {"unit": "production"}
    total = " + ".join(f"({prices[key]})*({amount})" for key, amount in amounts.items() if key in prices) or "0"
    return f"({total})*exp(-_rate*t)" if "discount_rate" in prices else total


def _worth(span: Any, rate: Any) -> np.ndarray:
    """The present value of one unit of money per unit time, for so long."""
    return np.where(rate == 0, span, -np.expm1(-rate * span) / rate)


def _integral(formula: Formula, path: Path, known: Names, mesh: Mesh) -> np.ndarray:
    path = refined(path, mesh, formula.switches, known)
    return path.integral(formula(path.names | known))


def _negative(path: Path) -> np.ndarray:
    """The allowance grows from nothing, or a level could leave 0 on the wrong side for a while."""
    allowance = ROUNDING * np.fmax.reduce(path.knots, axis=1, keepdims=True) * expit(path.edges + 2)
    return (path.knots < -allowance)[:, 1:].any(1, keepdims=True)


def _impossible(path: Path) -> np.ndarray:
    """Whether the level falls below 0, or a rate leaves its range."""
    now = path.names
    least = reduce(np.fmin, (now["demand"], now["production"], now["_decay"], now["_share"], 1 - now["_share"]))
    return _negative(path) | (least + 0 * path.gone < -ROUNDING).any(1, keepdims=True)


def _meet(paths: dict[Kind, Path], mesh: Mesh) -> np.ndarray:
    """Whether the phases that were integrated towards each other reach one level, or production makes nothing."""
    met = np.array(True)
    for forward, backward in ((Kind.PRODUCTION, Kind.DEPLETION), (Kind.WAITING, Kind.CLEARING)):
        if forward in paths and backward in paths:
            a, b = paths[forward].knots, paths[backward].knots
            size = np.maximum(a.max(1), b.max(1))
            met = met & (np.abs(a[:, -1] - b[:, -1]) <= 1e3 * mesh.tolerance * size + 1e-15)[:, None]
    return met


def _balanced(pair: Pair, cycles: Cycles, span: np.ndarray, mesh: Mesh) -> list[Path]:
    """Two phases that share `span` and meet at one level.

    The logarithm of the ratio of their levels is nearly linear in that of their lengths, z. It is solved for by the
    secant method within a bracket, and each policy drops out as it settles.
    """
    z = np.log(np.maximum(span - 1, 1))  # the second phase starts short, as its level may grow exponentially
    low, high, z_before, gap_before = (np.full_like(z, x) for x in (-np.inf, np.inf, np.nan, np.nan))
    rows = np.arange(len(z))

    def paths(rows: np.ndarray) -> list[Path]:
        return pair(cycles.rows(rows), span[rows] / (1 + np.exp(-z[rows])), span[rows] / (1 + np.exp(z[rows])))

    for _ in range(BALANCE_STEPS):
        both, here = paths(rows), z[rows]
        a, b = (np.maximum(path.knots[:, -1:] - path.equation.level, 0) for path in both)
        gap = np.where(a == b, 0.0, np.log(a / b))
        low[rows], high[rows] = np.where(gap < 0, here, low[rows]), np.where(gap > 0, here, high[rows])
        slope = (gap - gap_before[rows]) / (here - z_before[rows])
        step = np.where(np.isinf(gap), 3 * np.sign(gap), gap / np.where(np.isfinite(slope) & (slope > 0), slope, 1))
        guess = here - np.clip(step, -8, 8)
        guess = np.where((guess > low[rows]) & (guess < high[rows]), guess, (low[rows] + high[rows]) / 2)
        moving = (np.abs(gap) > mesh.tolerance) & (np.abs(guess - here) > mesh.tolerance / 100) & (np.abs(guess) < 70)
        moving &= ~(_negative(both[0]) | _negative(both[1]))  # a longer phase would hold the same negative level
        z_before[rows], gap_before[rows], z[rows] = here, gap, np.where(moving, guess, here)
        if not moving.any():
            break
        rows = rows[moving[:, 0]]
    return both if len(rows) == len(z) and not moving.any() else paths(np.arange(len(z)))
