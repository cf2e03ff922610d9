"""Searches a `horizon` on the reference: equal cycles and shortest paths on a grid, each then polished."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from local_search import SLACK, Decisions, Task, polish
from reference import ROOM, Cycles, Outcome, Reference
from scipy.optimize import bisect
from second_opinion import Found

COUNTS = (1, 2, 3, 4, 6, 9, 13, 20, 30)  # of equal cycles, to start from
SHARES = (0.03, 0.2, 0.5, 0.999)  # of a cycle that is spent without stock
MOST_CYCLES = 300


@dataclass(frozen=True)
class Plan:
    times: np.ndarray  # the first cycle's start, and each cycle's end
    shares: np.ndarray
    decisions: np.ndarray
    cost: float = np.inf

    @property
    def m(self) -> int:
        return len(self.shares)

    @property
    def variables(self) -> np.ndarray:
        return np.r_[self.times, self.shares, self.decisions]

    @property
    def index(self) -> np.ndarray:
        """Where each cycle finds its start, its end, its share and the decisions among the variables."""
        cycle, shared = np.arange(self.m), 2 * self.m + 1 + np.arange(len(self.decisions))
        return np.column_stack([cycle, cycle + 1, cycle + self.m + 1, np.tile(shared, (self.m, 1))])


@np.errstate(all="ignore")
def search(document: Mapping[str, Any], hint: Cycles | None, rng: np.random.Generator) -> Found:
    """`hint` is one more start, such as the answer that is being judged."""
    horizon = Horizon(document, rng)
    plans = [horizon.polished(horizon.best_equal())]
    if not horizon.equal:
        plans += map(horizon.polished, horizon.shortest_paths(plans[0]))
    if hint is not None:
        plans.append(horizon.polished(horizon.plan(hint)))
    best = horizon.walk(plans)
    outcome = horizon.outcome(horizon.exact, best)
    if (excess := -outcome.margins.min()) > SLACK:  # the coarse mesh misjudged a limit
        best = horizon.polished(best, spare=2 * excess)
        outcome = horizon.outcome(horizon.exact, best)
    decided = "".join(f", {name} {value:.7g}" for name, value in horizon.decisions.values(best.decisions).items())
    policy = f"m {best.m}, times {best.times.round(5).tolist()}, shares without stock {best.shares.round(4).tolist()}"
    return Found(interior=np.fmin(outcome.within(SLACK).sum(), np.inf), policy=policy + decided)


def schedule_fault(document: Mapping[str, Any], cycles: Cycles) -> str:
    """What is amiss with a reported schedule as a whole, if anything."""
    horizon, lengths = Horizon(document, np.random.default_rng(0)), cycles.stocked + cycles.short
    room = ROOM * horizon.length
    faults = {
        "starts after the first demand": cycles.start[0] > horizon.latest_start + room,
        "does not cover the horizon": np.abs(cycles.start + lengths - np.r_[cycles.start[1:], horizon.length]).max()
        > room,
        "has cycles of unequal lengths": horizon.equal and np.ptp(lengths) > room,
        "ends in a shortage": horizon.rough.pattern == "last" and cycles.short[-1] > room,
        "has a number of cycles that is not allowed": not horizon.fewest <= len(lengths) <= horizon.most,
    }
    return " and ".join(fault for fault, present in faults.items() if present)


class Horizon:
    def __init__(self, document: Mapping[str, Any], rng: np.random.Generator) -> None:
        self.rough, self.exact, self.rng = Reference(document, exact=False), Reference(document, exact=True), rng
        self.decisions = Decisions(self.rough)
        self.length = float(self.rough.system["horizon_length"](self.rough.names))
        self.equal = document.get("options", {}).get("schedule") == "equal"
        self.fewest, self.most = np.clip(self.rough.bounds("limits", "m"), 1, MOST_CYCLES).astype(int)
        self.shares = np.array(SHARES if self.rough.pattern != "none" else [0.0])
        middle = self.decisions.values((self.decisions.low + self.decisions.high) / 2)
        self.breaks = self._breaks(middle)
        stretches = np.r_[0, self.breaks, self.length]
        inside = np.linspace(stretches[:-1], stretches[1:], 9)[1:-1]
        sells = (self.rough.demand(middle, inside) > 0).any(0)
        self.latest_start = 0.0 if self.equal else stretches[sells.argmax()]

    def _breaks(self, decided: Mapping[str, Any]) -> np.ndarray:
        """The times at which demand's formula switches."""
        times, breaks = np.linspace(0, self.length, 1001), []
        names = self.rough.names | dict(decided) | dict.fromkeys(("T", "age", "I"), np.nan)
        for switch in self.rough.system["demand"].switches:

            def gap(t: Any, switch: Any = switch) -> Any:
                return eval(switch, names | {"t": t}) + 0 * t

            flips = np.flatnonzero(np.diff(gap(times) > 0))
            breaks += [bisect(gap, times[k], times[k + 1], xtol=1e-15) for k in flips]
        return np.unique([t for t in breaks if 0 < t < self.length])

    def plan(self, cycles: Cycles) -> Plan:
        shares = np.nan_to_num(cycles.short / (cycles.stocked + cycles.short))
        return Plan(np.r_[cycles.start, self.length], shares, self.decisions.coordinates(dict(cycles.decided)))

    def _cycles(self, points: np.ndarray, first: np.ndarray, final: np.ndarray) -> Cycles:
        """From rows of a start, an end, a share and the decisions."""
        start, end, share = points[:, :3].T
        length = np.maximum(end - start, 1e-12 * self.length)
        if self.rough.pattern == "last":
            share = np.where(final, 0.0, share)
        return Cycles(self.decisions.values(points[:, 3:]), length * (1 - share), length * share, start, first, final)

    def outcome(self, reference: Reference, plan: Plan, points: np.ndarray | None = None) -> Outcome:
        """Of the plan's cycles, or of several variations of them. That no cycle ends before it starts is a limit."""
        rows = (plan.variables[plan.index] if points is None else points).reshape(-1, plan.index.shape[1])
        position = np.arange(len(rows)) % plan.m
        outcome = reference.outcome(self._cycles(rows, position == 0, position == plan.m - 1))
        return replace(outcome, margins=np.column_stack([outcome.margins, rows[:, 1] - rows[:, 0]]))

    def best_equal(self) -> Plan:
        counts = np.unique(np.clip(COUNTS, self.fewest, self.most))
        tries = self.decisions.sample(8 if self.decisions.names else 2, self.rng)
        plans = [
            Plan(np.linspace(0, self.length, m + 1), np.full(m, share), decisions)
            for m in counts
            for share, decisions in zip(np.resize(self.shares[:2], len(tries)), tries)
        ]
        rows, sizes = np.vstack([plan.variables[plan.index] for plan in plans]), [plan.m for plan in plans]
        outcome = self.rough.outcome(self._cycles(rows, rows[:, 0] == 0, rows[:, 1] == self.length))
        firsts = np.cumsum(sizes) - sizes
        costs = np.fmin(np.add.reduceat(outcome.cost, firsts), np.inf)
        excess = np.maximum.reduceat(-outcome.margins.min(1), firsts).clip(0)
        return plans[np.lexsort((costs, np.where(np.isfinite(costs), excess, np.inf)))[0]]

    def shortest_paths(self, guide: Plan) -> list[Plan]:
        """The two cheapest of the best schedules for each m on a grid, at the decisions of `guide`."""
        even = np.linspace(0, self.length, np.clip(4 * guide.m, 24, 60) + 1)
        landmarks = np.r_[even[::4], even[-1], self.breaks, self.length * (1 - 1e-4)]
        times = np.unique(np.r_[even, landmarks])
        a, b = np.triu_indices(len(times), 1)
        kept = (b - a <= 12) | (np.isin(times[a], landmarks) & np.isin(times[b], landmarks))
        a, b = a[kept], b[kept]
        arcs = np.column_stack([times[a], times[b], 0 * a, np.tile(guide.decisions, (len(a), 1))])
        table = np.empty((len(self.shares), len(a)))
        for costs, share in zip(table, self.shares):
            arcs[:, 2] = share
            costs[:] = self.rough.outcome(self._cycles(arcs, times[a] <= self.latest_start, b == b.max())).within(0)
        table = np.fmin(table, np.inf)
        cost, share = np.full((2, len(times), len(times)), np.inf)
        cost[a, b], share[a, b] = table.min(0), self.shares[table.argmin(0)]
        reached, before, plans = np.where(times <= self.latest_start, 0, np.inf), [], []
        for m in range(1, min(len(times), self.most + 1)):
            through = reached[:, None] + cost
            reached = through.min(0)
            before.append(through.argmin(0))
            if m >= self.fewest and np.isfinite(reached[-1]):
                path = [len(times) - 1]
                for choice in reversed(before):
                    path.insert(0, choice[path[0]])
                plans.append(Plan(times[path], share[path[:-1], path[1:]], guide.decisions, reached[-1]))
        return sorted(plans, key=lambda plan: plan.cost)[:2]

    def polished(self, plan: Plan, spare: float = 0.0) -> Plan:
        """The cost has a kink where a cycle ends at a break in demand, so times near one are also tried on it."""
        best = self._polished(plan, np.full(plan.m + 1, self.equal), spare)
        if len(self.breaks) and not self.equal:
            nearest = self.breaks[np.abs(best.times[:, None] - self.breaks).argmin(1)]
            near = np.abs(best.times - nearest) < 0.03 * self.length / plan.m
            near[-1], near[0] = False, near[0] and nearest[0] <= self.latest_start
            if near.any():
                snapped = self._polished(replace(best, times=np.where(near, nearest, best.times)), near, spare)
                return min(best, snapped, key=lambda plan: plan.cost)
        return best

    def _polished(self, plan: Plan, held: np.ndarray, spare: float) -> Plan:
        m, decisions = plan.m, self.decisions
        low = np.r_[np.zeros(m), self.length, np.zeros(m), decisions.low]
        high = np.r_[self.latest_start, np.full(m, self.length), np.full(m, np.ceil(self.shares[0])), decisions.high]
        held = np.r_[held, np.zeros(m, dtype=bool), decisions.whole]
        low, high = np.where(held, plan.variables, low), np.where(held, plan.variables, high)
        task = Task(lambda points: self.outcome(self.rough, plan, points), plan.index, low, high)
        cost, x = polish(task, plan.variables, spare, steps=25)
        return Plan(x[: m + 1], x[m + 1 : 2 * m + 1], x[2 * m + 1 :], cost)

    def walk(self, plans: list[Plan]) -> Plan:
        """From the best plan to one cycle more or fewer, or to the next whole number, for as long as that gains."""

        def counts(plan: Plan) -> tuple[float, ...]:
            return (plan.m, *plan.decisions[self.decisions.whole])

        tried, best = set(map(counts, plans)), min(plans, key=lambda plan: plan.cost)
        while True:
            others, choices = [], [best.decisions, *self.decisions.neighbours(best.decisions)]
            for m in range(max(best.m - 1, self.fewest), min(best.m + 1, self.most) + 1):
                times = np.interp(np.linspace(0, best.m, m + 1), np.arange(best.m + 1), best.times)
                shares = best.shares if m == best.m else np.full(m, np.median(best.shares))
                others += [Plan(times, shares, decisions) for decisions in choices]
            others = [self.polished(plan) for plan in others if counts(plan) not in tried]
            tried.update(map(counts, others))
            if (leader := min([best, *others], key=lambda plan: plan.cost)) is best:
                return best
            best = leader
