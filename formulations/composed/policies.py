"""Policies of a composed model: their phases, their conditions, and the times that stock balance settles."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..toolkit.dynamics import EXACT, Accuracy, Array, Flow, Phase
from ..toolkit.simulation import Condition, Run
from .assumptions import Range
from .evaluation import Numeric, numbers
from .rates import Rates, System
from .switching import SwitchingPhase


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
        if not system.assumptions.horizon:
            return cls(system, numbers(p, x), np.float64(0), ends)
        index = np.arange(len(x.cycle_end))[:, None]
        start = np.concatenate([0 * x.cycle_end[:1], x.cycle_end[:-1]])
        return cls(system, numbers(p, x), start, ends, index == 0, index == len(index) - 1)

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
        return SwitchingPhase(
            kind,
            self.begin(kind),
            self.ends[kind],
            _from_trees,
            shortage=rates.shortage,
            ends_at=0 if kind in ("depletion", "clearing") else None,
            delivered=kind == "depletion" and not system.produces,
            filled=kind == "shortage" and not system.produces,
            trees=rates,
            names=self.names | {"T": self.length},
            born=self.begin("production" if system.produces else "depletion"),
            until=self.ends.get("shortage", 0),
        )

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


def _from_trees(t: Array, stock: Array) -> Flow:
    raise NotImplementedError("a SwitchingPhase takes its flow from its trees")


def bounds(limits: Range, names: Mapping[str, Any]) -> tuple[Any, Any]:
    """A range in numbers, infinite where it is open."""
    low, high = limits
    value = Numeric(names)
    return -np.inf if low is None else value(low), np.inf if high is None else value(high)


def limit_conditions(cycles: Cycles, run: Run, ranges: Mapping[str, tuple[Any, Any]]) -> list[Condition]:
    """One for each end of a range on a cycle's quantities or on a decision."""
    conditions = []
    for name, (low, high) in ranges.items():
        value = (run.quantities | {"cycle_length": run.lengths}).get(name, cycles.names.get(name))
        if name == "max_backlog" and cycles.system.pattern == "last":
            low = np.where(cycles.closing, 0, low)
        size = np.maximum(np.abs(value), run.stock_size * 1e-3 * (name in run.quantities))
        for word, excess, bound in (("least", low - value, low), ("most", value - high, high)):
            if np.isfinite(bound).any():
                conditions.append(Condition(f"{name} is at {word} its limit", np.maximum(excess, 0), np.maximum(size, abs(bound))))
    return conditions


def margins(run: Run) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each rate that must not be negative, its least and its largest value in each cycle."""
    found: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    for track in run.tracks:
        phase: Any = track.phase
        value, used = phase.at(track.elapsed, track.stock), phase.end > phase.start
        for name, node in phase.trees.margins.items():
            rate = value(node) + 0 * track.elapsed
            low, high = found.get(name, (np.inf, -np.inf))
            found[name] = np.fmin(low, np.where(used, rate.min(0), np.inf)), np.fmax(high, np.where(used, rate.max(0), -np.inf))
    return found


def margin_conditions(run: Run) -> list[Condition]:
    return [
        Condition(name, np.maximum(-low, 0), np.maximum(np.abs(high), "backlog" in name))
        for name, (low, high) in margins(run).items()
    ]


@np.errstate(all="ignore")
def balanced(
    system: System, names: dict[str, Any], start: Array, stocked: Array, short: Array, accuracy: Accuracy, **roles: Array
) -> Cycles:
    """Cycles that spend `stocked` with stock and `short` without, with production timed to balance the stock."""
    zeros = np.zeros(np.broadcast_shapes((1, 1), *map(np.shape, (start, stocked, short, *names.values()))))

    def timed(producing: Array, clearing: Array) -> Cycles:
        """The arguments are log-odds: of production against depletion, and of clearing against shortage."""
        lengths = {"depletion": stocked, "shortage": short}
        if system.produces:
            for idle, busy, odds in (("depletion", "production", producing), ("shortage", "clearing", clearing)):
                lengths[idle], lengths[busy] = lengths[idle] / (1 + np.exp(odds)), lengths[idle] / (1 + np.exp(-odds))
        times = start + np.cumsum([lengths[kind] + zeros for kind in system.in_time], axis=0)
        return Cycles(system, names, start + zeros, dict(zip(system.in_time, times)), **roles)

    if not system.produces:
        return timed(0, 0)

    def surplus(cycles: Cycles, busy: str, idle: str) -> np.ndarray:
        """The log of what production supplies over what the idle phase needs."""
        supplied = cycles.phase(busy).advance(zeros, accuracy)[-1].last
        needed = replace(cycles.phase(idle), delivered=idle == "depletion").advance(zeros, accuracy)
        need = needed[0].first if idle == "depletion" else -needed[-1].last
        unsure = idle == "depletion" and np.max([track.error for track in needed], axis=0) > 0.3
        return np.where(unsure, np.nan, np.log(np.maximum(supplied, 0) / np.maximum(need, 0)))

    def first_guess(kind: str, length: Array) -> np.ndarray:
        """The odds for constant rates. With decay, depletion cannot last longer than log(P/D)/θ."""
        phase = timed(zeros, zeros).phase(kind)
        flow = phase.flow(length / 2 + zeros, zeros)
        odds = np.log(flow.demand / (flow.production - flow.demand))
        if kind == "production":
            decay = phase.flow(length + zeros, zeros + 1).spoilage
            odds = np.fmax(odds, np.log(length * decay / np.log(flow.production / flow.demand) - 1))
        return np.clip(np.nan_to_num(odds + zeros), -25, 25)

    tolerance = 1e-11 if accuracy is EXACT else 1e-4
    clearing = zeros
    if "clearing" in system.rates:
        guess = first_guess("clearing", short)
        clearing = _secant(lambda odds: surplus(timed(zeros, odds), "clearing", "shortage"), guess, tolerance)
    guess = first_guess("production", stocked)
    return timed(_secant(lambda odds: surplus(timed(odds, clearing), "production", "depletion"), guess, tolerance), clearing)


def _secant(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, tolerance: float) -> np.ndarray:
    """The root of a rising function whose slope is about 1. Not a number counts as below 0."""
    low, high = np.full(x.shape, -np.inf), np.full(x.shape, np.inf)
    before = value_before = np.full(x.shape, np.nan)
    for _ in range(10 if tolerance > 1e-6 else 30):
        value = function(x)
        low, high = np.where(value > 0, low, x), np.where(value > 0, x, high)
        active = ~(np.abs(value) <= tolerance) & (np.abs(x) < 30) & (high - low > tolerance)
        if not active.any():
            break
        slope = (value - value_before) / (x - before)
        step = np.clip(np.nan_to_num(-value / np.where((slope > 0) & np.isfinite(slope), slope, 1), nan=3), -6, 6)
        step = np.where(np.isfinite(value), step, np.where(value > 0, -6, 3))
        target = np.where((x + step > low) & (x + step < high), x + step, (low + high) / 2)
        before, value_before, x = x, value, np.where(active & np.isfinite(target), target, x)
    return x


def blocks(cycles: Cycles) -> tuple[Array, Array]:
    """How long each cycle has stock, and how long it has none."""
    stocked = cycles.ends["depletion"] - cycles.begin("production" if cycles.system.produces else "depletion")
    return stocked, cycles.length - stocked
