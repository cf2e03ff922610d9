"""Policies of a composed model: their phases, their conditions, and the times that stock balance settles."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..toolkit.dynamics import Accuracy, Array, Phase
from ..toolkit.simulation import Condition, Run
from .assumptions import Range
from .evaluation import Numeric, numbers
from .rates import Rates, System
from .switching import SwitchingPhase

_PAIRS = (("shortage", "clearing"), ("depletion", "production"))  # an idle phase, and the production that covers it


@dataclass
class Cycles:
    """Cycles with their times. `ends` is by kind of phase; `names` has the parameters and decisions."""

    system: System
    names: dict[str, Any]
    start: Array
    ends: dict[str, Array]
    opening: Array = True  # which are the first of a horizon
    closing: Array = False  # which are its last

    @classmethod
    def of_policy(cls, system: System, p: Any, x: Any) -> "Cycles":
        ends = {kind: getattr(x, name) for kind, name in system.end_of.items()}
        names = numbers(p) | {name: getattr(x, name) for name in system.assumptions.decisions}
        if not system.assumptions.horizon:
            return cls(system, names, np.float64(0), ends)
        index = np.arange(len(x.cycle_end))[:, None]
        start = np.concatenate([0 * x.cycle_end[:1], x.cycle_end[:-1]])
        return cls(system, names, start, ends, index == 0, index == len(index) - 1)

    def begin(self, kind: str) -> Array:
        position = self.system.in_time.index(kind)
        return self.ends[self.system.in_time[position - 1]] if position else self.start

    @property
    def length(self) -> Array:
        return self.ends[self.system.in_time[-1]] - self.start

    def payments(self) -> Iterator[tuple[str, Rates, Array, Array]]:
        """What is paid at an instant: with which phase, by which formula, at what time, and in which cycles."""
        system, horizon = self.system, self.system.assumptions.horizon
        stocking = "production" if system.produces else "depletion"
        arrival = self.ends["shortage"] if system.pattern == "first" else self.start
        if system.pattern == "last" and system.produces:  # a run starts in the cycle before the one it stocks
            yield "clearing", system.setup, self.ends["shortage"], np.logical_not(self.closing)
            if horizon:
                yield stocking, system.setup, arrival, self.opening
        else:
            yield stocking, system.setup, arrival, True
        if system.purchase.costs:
            yield "depletion", system.purchase, arrival, True
            if system.pattern != "none":
                filling = self.ends["shortage"] if horizon else arrival
                yield "shortage", system.purchase, filling, np.logical_not(self.closing & (system.pattern == "last"))

    def instant(self, time: Array) -> Numeric:
        return Numeric(self.names | {"T": self.length}, {"t": time})

    def phase(self, kind: str) -> SwitchingPhase:
        system, rates = self.system, self.system.rates[kind]
        phase = SwitchingPhase(
            kind,
            self.begin(kind),
            self.ends[kind],
            shortage=rates.shortage,
            ends_at=0 if kind in ("depletion", "clearing") else None,
            delivered=kind == "depletion" and not system.produces,
            filled=kind == "shortage" and not system.produces,
            trees=rates,
            names=self.names | {"T": self.length},
            born=self.begin("production" if system.produces else "depletion"),
            until=self.ends.get("shortage", 0),
        )
        if kind == "depletion" and system.roots_of_stock:
            less, more = (
                phase.flow((phase.end - phase.start) / 2, np.float64(stock)).demand for stock in (1e-60, 2e-60)
            )
            exponent = np.round(np.log2(more / less), 9)
            phase.power = np.where((exponent > 0) & (exponent < 1), 1 / (1 - exponent), 1.0)
        return phase

    def phases(self) -> list[Phase]:
        phases = {kind: self.phase(kind) for kind in self.system.rates}
        for kind, rates, time, due in self.payments():
            amounts = {name: np.where(due, self.instant(time)(node), 0.0) for name, node in rates.costs.items()}
            setattr(phases[kind], "charges" if rates is self.system.setup else "unit_charges", amounts)
        return list(phases.values())

    def policy(self, lanes: Any) -> dict[str, Any]:
        """The named times of the cycles that `lanes` selects."""
        shape = np.broadcast_shapes(*(np.shape(end) for end in self.ends.values()))
        return {name: np.broadcast_to(self.ends[kind], shape)[lanes] for kind, name in self.system.end_of.items()}


def bounds(limits: Range, names: Mapping[str, Any]) -> tuple[Any, Any]:
    """A range in numbers, infinite where it is open."""
    low, high = limits
    value = Numeric(names)
    return -np.inf if low is None else value(low), np.inf if high is None else value(high)


def limit_conditions(cycles: Cycles, run: Run, ranges: Mapping[str, tuple[Any, Any]]) -> list[Condition]:
    """One for each end of a range on a cycle's quantities or times, on m, or on a decision."""
    if not ranges:
        return []
    times = {cycles.system.end_of[kind]: end for kind, end in cycles.ends.items()}
    values = cycles.names | times | run.quantities | {"cycle_length": run.lengths, "m": run.lanes[0]}
    conditions = []
    for name, (low, high) in ranges.items():
        value = values[name]
        if name == "max_backlog" and cycles.system.pattern == "last":
            low = np.where(cycles.closing, 0, low)
        size = np.maximum(np.abs(value), 0.05 * run.stock_size) if name in run.quantities else np.abs(value)
        for word, excess, bound in (("least", low - value, low), ("most", value - high, high)):
            if np.count_nonzero(np.isfinite(bound)):
                conditions.append(
                    Condition(f"{name} is at {word} its limit", np.maximum(excess, 0), np.maximum(size, abs(bound)))
                )
    return conditions


def margins(run: Run) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each rate that must not be negative, its least and its largest value in each cycle."""
    found: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    nowhere = np.zeros(run.lanes) + np.inf
    for track in run.tracks:
        phase: Any = track.phase
        if not phase.trees.margins:
            continue
        value, used = phase.at(track.elapsed, track.stock), phase.end > phase.start
        for name, node in phase.trees.margins.items():
            least = most = rate = value(node)
            if np.ndim(rate) > len(run.lanes):
                least, most = rate.min(0), rate.max(0)
            low, high = found.get(name, (nowhere, -nowhere))
            found[name] = np.fmin(low, np.where(used, least, np.inf)), np.fmax(high, np.where(used, most, -np.inf))
    return found


def margin_conditions(run: Run) -> list[Condition]:
    return [
        Condition(name, np.maximum(-low, 0), np.maximum(np.abs(high), "backlog" in name))
        for name, (low, high) in margins(run).items()
    ]


@np.errstate(all="ignore")
def balanced(
    system: System,
    names: dict[str, Any],
    start: Array,
    stocked: Array,
    short: Array,
    accuracy: Accuracy,
    **roles: Array,
) -> Cycles:
    """Cycles that spend `stocked` with stock and `short` without, with production timed to balance the stock."""
    count = np.broadcast_shapes((1,), *map(np.shape, (start, stocked, short, *names.values())))[0]
    odds = {"production": np.zeros(count), "clearing": np.zeros(count)}  # log-odds against depletion and shortage

    def timed(lanes: Any) -> Cycles:
        def part(x: Array) -> Array:
            return x[lanes] if np.size(x) == count and np.ndim(x) else x

        zeros = np.zeros((1, len(odds["production"][lanes])))
        lengths = {"depletion": part(stocked), "shortage": part(short)}
        if system.produces:
            for idle, busy in _PAIRS:
                whole, ratio = lengths[idle], np.exp(odds[busy][lanes])
                lengths[idle], lengths[busy] = whole / (1 + ratio), whole / (1 + 1 / ratio)
        times = part(start) + np.cumsum([lengths[kind] + zeros for kind in system.in_time], axis=0)
        ends, chosen = dict(zip(system.in_time, times)), {name: part(x) for name, x in names.items()}
        return Cycles(system, chosen, part(start) + zeros, ends, **{name: part(x) for name, x in roles.items()})

    for idle, busy in _PAIRS:
        if busy in system.rates:
            odds[busy][:] = _first_odds(timed(slice(None)), busy, short if busy == "clearing" else stocked)
            _secant(lambda lanes: _surplus(timed(lanes), busy, idle, accuracy), odds[busy], accuracy.exact)  # noqa: B023
    return timed(slice(None))


def _surplus(cycles: Cycles, busy: str, idle: str, accuracy: Accuracy) -> np.ndarray:
    """The log of what production supplies over what the idle phase needs."""
    zeros = 0 * cycles.start
    making, using = (replace(cycles.phase(kind), trees=cycles.system.rates[kind].bare) for kind in (busy, idle))
    supplied = making.advance(zeros, accuracy)[-1].last
    needed = replace(using, delivered=idle == "depletion").advance(zeros, accuracy)
    need = needed[0].first if idle == "depletion" else -needed[-1].last
    unsure = idle == "depletion" and np.max([track.error for track in needed], axis=0) > 0.3
    return np.where(supplied > 0, np.where(unsure, np.nan, np.log(supplied / np.maximum(need, 0))), -np.inf)[0]


def _first_odds(cycles: Cycles, busy: str, length: Array) -> np.ndarray:
    """The odds for constant rates. With decay, depletion cannot last longer than log(P/D)/θ."""
    phase, zeros = cycles.phase(busy), 0 * cycles.start
    flow = phase.flow(length / 2 + zeros, zeros)
    odds = np.log(flow.demand / (flow.production - flow.demand))
    if busy == "production":
        level = 1e-3 * flow.demand * length + zeros
        loss = (flow.net - phase.flow(length / 2 + zeros, level).net) / level
        odds = np.fmax(odds, np.log(length * loss / np.log(flow.production / flow.demand) - 1))
    return np.clip(np.nan_to_num(odds + zeros), -25, 25)[0]


def _secant(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, exact: bool) -> None:
    """Move x to the root of a rising function whose slope is about 1. `function` takes the lanes still moving.

    Not a number counts as below 0.
    """
    lanes, tolerance = np.arange(len(x)), 1e-11 if exact else 3e-4
    low, high, before, value_before = (np.full(len(x), start) for start in (-np.inf, np.inf, np.nan, np.nan))
    for _ in range(30 if exact else 9):
        here, value = x[lanes], function(lanes)
        low, high = np.where(value > 0, low, here), np.where(value > 0, here, high)
        moving = ~(np.abs(value) <= tolerance) & (np.abs(here) < 30) & (high - low > tolerance)
        moving &= ~(np.isneginf(value) & np.isneginf(value_before))  # production never gains on demand
        slope = (value - value_before) / (here - before)
        step = np.clip(-value / np.where((slope > 0) & np.isfinite(slope), slope, 1), -6, 6)
        step = np.where(np.isfinite(value), step, np.where(value > 0, -6, 3))
        target = np.where((here + step > low) & (here + step < high), here + step, (low + high) / 2)
        moving &= np.isfinite(target)
        lanes, low, high, before, value_before = (part[moving] for part in (lanes, low, high, here, value))
        x[lanes] = target[moving]
        if not len(lanes):
            break


def blocks(cycles: Cycles) -> tuple[Array, Array]:
    """How long each cycle has stock, and how long it has none."""
    stocked = cycles.ends["depletion"] - cycles.begin("production" if cycles.system.produces else "depletion")
    return stocked, cycles.length - stocked
