"""Ranking the values of m, and the schedules to start from, by simulation alone.

Rounding a schedule's times to a grid loses little where the cost is smooth, but takes a lot off the break or the limit
that it sits on. So the grid also has, for each such border, the times of whole runs of cycles that sit on it.
"""

from functools import cached_property
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.phased.simulation import SKETCH, Care

from ..search import sampling
from ..search.space import FEASIBLE, State
from .cycles import RANKING, Cycles, Decided, Schedule
from .grid import Candidate, Grid

COUNTS = 2 ** np.arange(12)
SAMPLED = 6  # cycles that stand for an equal schedule
SHARES = np.array([0, 0.05, 0.2, 0.45, 0.75, 0.97])  # of a cycle that is short
BISECTIONS = 0.5 ** np.arange(3, 8)  # steps in that share
SHORTAGES = np.array([0.5, 1, 1.5])  # times the usual one, before each time, where a backlog is handed on
COARSE_STEPS, FINE_STEPS = 8, 14  # of a grid, in a cycle
REACH = 1.75  # cycles. An arc that is longer joins only every second time, and one twice as long every fourth.
MOST_CHANGES = 2  # of border, within one run of cycles
MIXED_PER_CYCLE, MOST_MIXED = 32, 256  # runs that change their border: that go on by one more cycle, and in all
DECISION_STEPS = np.array([0.25, 0.5, 1, 2, 4])  # in logarithms


class Planner:
    """Equal cycles give a first m, the decisions and the share of shortage. Two grids then refine the times."""

    def __init__(self, cycles: Cycles, p: SimpleNamespace, least: int, most: float) -> None:
        self.cycles, self.p, self.least, self.most = cycles, p, least, most
        self.grid: Grid | None = None
        self.steps = COARSE_STEPS  # of that grid, in a cycle
        self.counts = np.unique(np.clip(COUNTS, least, most)).astype(int)
        self.shares = SHARES if cycles.pattern != "none" else np.zeros(1)
        self.decided: Decided = self._decisions()
        totals = self._equal(self.decided, self.counts, self.shares, RANKING)[0]
        count, share = np.unravel_index(totals.argmin(), totals.shape)
        self.count, self.share = int(self.counts[count]), float(self.shares[share])
        # Whether ever more cycles are ever better.
        self.endless = bool(self.count == COUNTS[-1] and least < most and totals.min() < totals[count - 1].min())
        self.estimates = dict[int, float]()
        self._sampled_costs = dict(zip(self.counts.tolist(), totals.min(1)))

    def rank(self) -> None:
        """Estimate the cost of each m, and make the cheapest the `count`."""
        cycles, least, most = self.cycles, self.least, self.most
        if self.count > 1.5 * cycles.horizon.largest_m:
            return
        if cycles.horizon.equal:
            near = np.arange(least, min(most, 2 * self.count + 4, 64 + least) + 1, dtype=int)
            self._adopt(self._sampled_costs)
            whole = self._equal(self.decided, near, self.shares, RANKING, whole=True)[0].min(1)
            self._adopt(self.estimates | dict(zip(near.tolist(), whole)))
            return
        self._lay(self._by_demand(self.count), max(COARSE_STEPS, 48 // self.count), False)
        if self.grid and (self.count <= 64 or cycles.borders):
            self.refine(self.grid.candidates(self.count, False)[0].schedule)

    def _adopt(self, estimates: dict[int, float]) -> bool:
        """Take these estimates, if an allowed m has one."""
        if allowed := {m: x for m, x in estimates.items() if m >= self.least and np.isfinite(x)}:
            self.estimates, self.count = allowed, min(allowed, key=allowed.__getitem__)
        return bool(allowed)

    def refine(self, known: Schedule) -> None:
        """Lay a fine grid for the decisions, the shortages and the lengths of a good schedule."""
        count, shares = len(known.short), (known.short / np.maximum(np.diff(known.times), 1e-300))
        self.decided = known.decided
        self.share = float(np.median(shares[: -1 if self.cycles.pattern == "last" and count > 1 else None]))
        # Runs multiply the times, and a cycle with production is dear to simulate, since it has to be completed.
        least_times = 0 if self.cycles.lengths and self.cycles.borders else 100
        steps = max(FINE_STEPS, least_times // count) if count <= 64 else COARSE_STEPS
        self._lay(self._by_demand(count, known.times), steps, bool(self.cycles.borders), known)

    @cached_property
    def rounding_loss(self) -> float:
        """Twice what a cycle of free length is expected to lose when its ends are rounded to the grid.

        At its best it costs as much to hold as to set up, so it loses the setup times its relative error squared.
        """
        middle = self.cycles.length / 2
        setup = self.cycles.score(self.decided, middle, middle * (1 + 2e-7), 0.0, 0.0).size[0]
        return float(np.nan_to_num(setup)) / (3 * self.steps**2) if self.grid else 0.0

    def least_violating(self) -> int:
        """The m whose equal cycles break the limits least, and of those that break none the cheapest."""
        cycles = self.cycles
        counts = np.arange(self.least, max(min(self.most, cycles.horizon.largest_m), self.least) + 1, dtype=int)
        m, shares = counts[:, None, None], self.shares[:, None]
        places, length = np.round(np.linspace(0, 1, 2 * SAMPLED) * (m - 1)), (cycles.length - cycles.launch) / m
        start, short = cycles.launch + places * length, shares * length
        short = short * ((places < m - 1) | (cycles.pattern != "last"))
        scored = cycles.score(self.decided, start, start + length, short, shares * length)
        violation = np.where(scored.state <= State.INFEASIBLE, scored.violation, np.inf).reshape(short.shape).max(2)
        costs = (scored.cost.reshape(short.shape) * m).mean(2)
        best = np.lexsort((costs.ravel(), np.maximum(violation, FEASIBLE).ravel()))[0]
        return int(counts[best // len(self.shares)])

    def _decisions(self) -> dict[str, float]:
        """The decisions that suit equal cycles: the best of a scan, and then of steps along each in turn."""
        cycles, space = self.cycles, self.cycles.space
        rows = [cycles.rows[name] for name in cycles.decisions]
        if not rows:
            return {}

        def best(x: np.ndarray, counts: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, int, int]:
            totals = self._equal(dict(zip(cycles.decisions, x[rows])), counts, shares, SKETCH)
            lane, count, share = np.unravel_index(totals.argmin(), totals.shape)
            return x[:, [lane]], int(count), int(share)

        points = sampling.wide(space)[:, : 16 * 4 ** int((~space.bounded[rows]).any()) * len(rows)]
        point, count, share = best(points, self.counts[::2], self.shares[1::2] if self.shares[1:].size else self.shares)
        counts, shares = (
            self.counts[max(2 * count - 1, 0) : 2 * count + 2],
            self.shares[[min(2 * share + 1, len(self.shares) - 1)]],
        )
        for size in (1.0, 0.5, 0.1):
            trials = [point]
            for name, row in zip(cycles.decisions, rows):
                values = cycles.other_values(name, point[row, 0], size * DECISION_STEPS, widely=size == 1)
                trials.append(np.where(np.arange(len(point))[:, None] == row, values, point))
            point = best(np.hstack(trials), counts, shares)[0]
        return dict(zip(cycles.decisions, point[rows, 0].tolist()))

    def _equal(
        self, decided: Decided, counts: np.ndarray, shares: np.ndarray, care: Care, whole: bool = False
    ) -> np.ndarray:
        """The cost of equal cycles by decisions, m and share: from a few cycles, or with `whole` from all."""
        cycles, m = self.cycles, counts[:, None, None]
        first, length = cycles.launch, (cycles.length - cycles.launch) / m
        places = np.arange(counts.max()) if whole else np.floor((np.arange(SAMPLED) + 0.5) / SAMPLED * m)
        decided = {name: np.reshape(value, (-1, 1, 1, 1)) for name, value in decided.items()}
        start, short = first + np.minimum(places, m - 1) * length, shares[:, None] * length
        merits = cycles.ranked(decided, start, start + length, short, short, care, too_far=1.0)[0]
        totals = np.where(places < m, merits, 0).sum(-1) if whole else (merits * m).mean(-1)
        return totals.reshape(-1, len(counts), len(shares))

    def _by_demand(self, count: int, known: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Times, and their positions in cycles. Cycles are shorter where demand is higher, or `known` ones are."""
        cycles = self.cycles
        times = np.linspace(cycles.launch, cycles.length, 4 * max(48, COARSE_STEPS * count) + 1)
        density = np.sqrt(np.nan_to_num(cycles.horizon.demand_at(self.p, (times[1:] + times[:-1]) / 2), posinf=0))
        if density.any():
            density = np.minimum(density, 4 * np.median(density[density > 0])) + 0.1 * density.mean()
        gone = np.append(0, np.cumsum(density if density.any() else 1 + density))
        position = count * gone / gone[-1]
        return times, position if known is None else (position + np.interp(times, known, np.arange(count + 1))) / 2

    def _lay(self, scale: tuple[np.ndarray, np.ndarray], steps: int, runs: bool, known: Schedule | None = None) -> None:
        """A cycle may well end where a rate or a price switches, so those anchors are on every grid."""
        cycles, count = self.cycles, round(scale[1][-1])
        most = int(min(self.most, max(3 * count + 6, self.least)))
        anchors = np.unique([*np.linspace(0, cycles.launch, 5), *cycles.switches, cycles.length])
        index = np.arange(1, count * steps)
        times = np.append(anchors, np.interp(index / steps, scale[1], scale[0]))
        reach = np.append(anchors + np.inf, REACH * (index & -index))
        position = np.interp(times, *scale)
        usual = self.share * (times - np.interp(position - 1, scale[1], scale[0])) * (times < cycles.length)
        factors = SHORTAGES if cycles.horizon.hands_on and runs else [1]
        parts = [np.array([times, factor * usual, reach])[:, (factor == 1) | (usual > 0)] for factor in factors]
        if known:
            parts.append(np.array([known.times[1:-1], known.short[:-1], np.full(count - 1, np.inf)]))
        if runs:
            ends = (times >= cycles.launch) & np.isinf(reach)
            time, short, length = self._runs(times[ends], usual[ends], (cycles.length - cycles.launch) / most, steps)
            span = np.abs(np.interp(time, *scale) - np.interp(time - length, *scale))
            parts.append(np.array([time, short, REACH * np.maximum(2 * span, 1)]))
        times, short, reach = np.hstack(parts)
        grid = Grid(
            cycles, self.decided, np.array([times, short, np.interp(times, *scale), reach]), most, self.cheapest
        )
        if self._adopt(grid.costs):
            self.grid, self.steps = grid, steps

    def _runs(self, anchors: np.ndarray, short: np.ndarray, shortest: float, steps: int) -> np.ndarray:
        """The times of runs of cycles on each border, the shortage before each, and the length of its cycle.

        Runs lead both ways from each anchor. Others start within the first cycle of a run from the first anchor, so
        that one passes near every time. A run from an anchor that is a switch or an end may change its border.
        """
        borders, found = range(len(self.cycles.borders)), [np.zeros((3, 0))]
        exact = np.isin(anchors, [self.cycles.launch, *self.cycles.switches, self.cycles.length])
        starts, allowance = zip(anchors, short, MOST_CHANGES * exact), MOST_MIXED
        # A link is a column as `Cycles.tight` takes it, and then the changes of border that its run has left.
        links = np.array([(*x, border, way, left) for *x, left in starts for border in borders for way in (1, -1)]).T
        while links.size:
            lengths = self.cycles.tight(self.decided, self.share, shortest, links[:4])
            parts = np.ones(len(lengths), int)
            if len(found) == 1:
                parts[(links[0] == anchors[0]) & (links[3] > 0)] = steps
            parts[np.isnan(lengths)] = 0
            share = np.concatenate([np.arange(1, count + 1) / count for count in parts])
            links, lengths = np.repeat(links, parts, 1), np.repeat(lengths, parts)
            links[:2] = links[0] + links[3] * share * lengths, self.share * share * lengths
            found.append(np.array([links[0], links[1], links[3] * lengths]))
            links[4, share < 1] = 0
            changed = _changing_border(links, len(borders), self.cycles.length)[:, : min(MIXED_PER_CYCLE, allowance)]
            links, allowance = np.hstack([links, changed]), allowance - changed.shape[1]
        runs = np.hstack(found)
        runs = runs[:, np.unique(np.round(runs / self.cycles.length, 12), axis=1, return_index=True)[1]]
        return runs[
            :, (runs[0] > self.cycles.launch + shortest / 100) & (runs[0] < self.cycles.length - shortest / 100)
        ]

    @np.errstate(all="ignore")
    def cheapest(self, start: np.ndarray, end: np.ndarray, short: np.ndarray, before: np.ndarray) -> list[np.ndarray]:
        """Each cycle's cost, case and shortage. Unless a backlog is handed on, a parabola finds the best shortage."""
        cycles, length = self.cycles, end - start
        if cycles.pattern == "none" or cycles.horizon.hands_on:
            merits, cases = cycles.ranked(self.decided, start, end, np.minimum(short, length), before)
            return [np.where(short < length, merits, np.inf), cases, short]
        a, b, c = shares = np.array([[0], [self.share or SHARES[1]], [0.3 + 0.7 * self.share]]) + 0 * length
        merits, cases = cycles.ranked(self.decided, start, end, shares * length, 0.0)
        left, right = (merits[1] - merits[0]) / (b - a), (merits[2] - merits[1]) / (c - b)
        vertex = np.where(right > left, (a + b) / 2 - left * (c - a) / (2 * (right - left)), right < 0)
        for step in (0, *(BISECTIONS if cycles.borders else ())):  # at a border the cost is no parabola
            trials = shares + [[-step], [step]] if step else np.nan_to_num(vertex, nan=b / 4)[None]
            trials = trials.clip(1e-3, 0.999)
            found = (*cycles.ranked(self.decided, start, end, trials * length, 0.0), trials)
            tables = [np.vstack(pair) for pair in zip((merits, cases, shares), found)]
            merits, cases, shares = (np.choose(tables[0].argmin(0), table) for table in tables)
        return [merits, cases, shares * length * ((end < cycles.length) | (cycles.pattern != "last"))]

    def candidates(self, m: int) -> list[Candidate]:
        """Different schedules of m cycles to start from, the most promising first."""
        cycles = self.cycles
        if self.grid and m in self.grid.costs:
            return self.grid.candidates(m, bool(cycles.borders))
        times = np.linspace(cycles.launch, cycles.length, m + 1)
        usual = self.share * np.diff(times) * (times[1:] < cycles.length)
        short = self.cheapest(times[:-1], times[1:], usual, np.roll(usual, 1))[2]
        return [Candidate(self.estimates.get(m, np.inf), Schedule(self.decided, times, short))]


def _changing_border(links: np.ndarray, borders: int, length: float) -> np.ndarray:
    """The links that go on from these on another border, each once, and those with the fewest changes first."""
    changed = np.repeat(links[:, links[4] > 0], borders - 1, 1)
    changed[2] = (changed[2] + np.resize(np.arange(1, borders), changed.shape[1])) % borders
    changed[4] -= 1
    both = np.hstack([links, changed[:, np.argsort(-changed[4], kind="stable")]])
    first = np.unique(np.vstack([np.round(both[0] / length, 9), both[2:4]]), axis=1, return_index=True)[1]
    return both[:, np.sort(first[first >= links.shape[1]])]
