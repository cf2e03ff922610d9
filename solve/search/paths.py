"""Schedules for a horizon, as shortest paths on a time grid. They are global to within the grid's spacing."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.composed.vocabulary import STOCKED, Use
from lotwise.formulations.horizon import Horizon
from lotwise.formulations.language.evaluation import Array
from lotwise.formulations.phased.description import Kind, Relation
from lotwise.formulations.phased.simulation import ROUGH, SKETCH, Care
from lotwise.formulations.toolkit.formulation import Values

from . import sampling
from .elsewhere import elsewhere
from .space import Aims, Policies, Space, State

COUNTS = 2 ** np.arange(12)
SAMPLED = 6  # cycles that stand for an equal schedule
SHARES = np.array([0, 0.05, 0.2, 0.45, 0.75, 0.97])  # of a cycle that is short
PENALTY = 3.0  # a cycle that passes a limit by a share v is ranked as if it cost this times v more
TOO_FAR = 0.6  # and one that passes it by this much is ruled out
STEPS_A_CYCLE = 8
Decided = Mapping[str, Array]


@dataclass
class Schedule:
    """The m + 1 times that bound the cycles, and each cycle's time without stock."""

    decided: dict[str, float]
    times: np.ndarray
    short: np.ndarray


class Cycles:
    """Single cycles of a horizon, each simulated by itself from its start and its times with and without stock."""

    def __init__(self, horizon: Horizon, p: SimpleNamespace, fixed: Mapping[str, float]) -> None:
        self.horizon, self.pattern, self.fixed = horizon, horizon.assumptions.pattern, dict(fixed)
        self.length, self.launch = horizon.horizon_length(p), horizon.launch(p)
        self.space = space = Space(horizon, p, fixed, (), mend=False)
        space.relations = [relation for relation in space.relations if relation.kind is Kind.BALANCE]
        space.weights = space.weights * space.times[:, None]
        self.rows = {variable.name: row for row, variable in enumerate(space.variables)}
        self.decisions = [name for name in horizon.assumptions.decisions if name in self.rows]
        self.roles = horizon.translation(Use.ALONE).roles
        trees, phases = space.description.trees, space.description.phases[: len(space.description.stated)]
        self.blocks = [[x for x in phases if (x.name in STOCKED) == stocked] for stocked in (True, False)]
        # With production, balance settles how each block is divided, while its length is to stay.
        self.lengths = []
        for block in self.blocks if horizon.assumptions.produces else ():
            length = trees.total([trees.apply("-", phase.end, phase.start) for phase in block])
            self.lengths.append(Relation("", Kind.PIN, length, trees.one, True, (length, trees.number(-1)), trees.one))

    @np.errstate(all="ignore")
    def score(self, decided: Decided, start: Array, stocked: Array, short: Array, care: Care = ROUGH) -> Policies:
        """The arguments broadcast to any shape. The lanes are in its order."""
        start, stocked, short, *values = map(np.ravel, np.broadcast_arrays(start, stocked, short, *decided.values()))
        closes = start + stocked + short >= self.length * (1 - 1e-12)
        given = {"cycle_start": start, "opens": start <= self.launch, "closes": closes}
        named = {self.roles[role]: x for role, x in given.items() if role in self.roles} | dict(zip(decided, values))
        for block, length in zip(self.blocks, (stocked, short)):
            named |= {phase.end.value: length / len(block) for phase in block}
        x = np.array([named[name] for name in self.rows], float)
        ratios = np.log(np.where([stocked > 0, short > 0], [stocked, short], np.nan))[: len(self.lengths)]
        aims = Aims(np.zeros(x.shape, bool), self.lengths, ratios)
        if self.lengths and self.space.description.singular:  # its meshes are large, so come near on the smallest
            x = self.space.score(x, SKETCH, aims).x
        return self.space.score(x, care, aims)

    def ranked(self, decided: Decided, start: Array, length: Array, share: Array, care: Care = ROUGH) -> np.ndarray:
        """The merits to rank cycles by, in the arguments' shape. A start need not be quite feasible."""
        if self.pattern == "last":
            share = np.where(start + length >= self.length * (1 - 1e-12), 0, share)
        shape = np.broadcast_shapes(*map(np.shape, (start, length, share, *decided.values())))
        scored = self.score(decided, start, length * (1 - share), length * share, care)
        usable = (scored.state <= State.INFEASIBLE) & (scored.violation < TOO_FAR)
        with np.errstate(all="ignore"):
            return np.where(usable, scored.cost + PENALTY * scored.size * scored.violation, np.inf).reshape(shape)

    def policy(self, schedule: Schedule) -> Values:
        times, short = schedule.times, schedule.short
        names = self.space.names(self.score(schedule.decided, times[:-1], np.diff(times) - short, short).x)
        ends = {time.name: np.minimum(names[time.name], times[1:]) for time in self.horizon.times}
        for phase in self.blocks[1] if self.pattern == "last" else ():  # where there is no shortage, none to rounding
            ends[phase.start.value] = np.where(short == 0, times[1:], ends[phase.start.value])
        return {
            "m": len(short),
            "first_start": times[0],
            **self.fixed,
            **schedule.decided,
            **ends,
            "cycle_end": times[1:],
        }

    def schedule(self, policy: Values) -> Schedule:
        times = np.append(policy.get("first_start", 0.0), policy["cycle_end"])
        times[-1], times[0] = self.length, min(times[0], self.launch)
        short = {"last": lambda: times[1:] - policy["stockout_time"], "none": lambda: 0 * times[1:]}.get(
            self.pattern, lambda: policy[self.blocks[1][-1].end.value] - times[:-1]
        )()
        short = np.where(short > 1e-12 * self.length, short, 0)
        return Schedule({name: float(policy[name]) for name in self.decisions}, times, short)


class Grid:
    """The cheapest way to reach the last time in m cycles, for each m. A cycle spans at most `band` steps."""

    def __init__(self, planner: "Planner", times: np.ndarray, band: int, most: int) -> None:
        count, self.times = len(times) - 1, times
        end, steps = np.nonzero(np.arange(count + 1)[:, None] > np.arange(min(band, count)))
        cost = np.full((count + 1, min(band, count)), np.inf)
        self.shares = np.zeros(cost.shape)
        cost[end, steps], self.shares[end, steps] = planner.cheapest(times[end - steps - 1], times[end])
        origin = np.maximum(np.arange(count + 1)[:, None] - 1 - np.arange(cost.shape[1]), 0)
        reach = np.where(times <= planner.cycles.launch, 0.0, np.inf)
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
    """Equal cycles give a first m, the decisions and the share of shortage. Two grids then refine the times."""

    def __init__(self, cycles: Cycles, p: SimpleNamespace, least: int, most: float) -> None:
        self.cycles, self.p, self.least, self.most = cycles, p, least, most
        self.grids: list[Grid] = []
        self.counts = np.unique(np.clip(COUNTS, least, most)).astype(int)
        self.shares = SHARES if cycles.pattern != "none" else np.zeros(1)
        self.decided = self._decisions()
        totals = self._equal(self.decided, self.counts, self.shares, ROUGH)[0]
        count, share = np.unravel_index(totals.argmin(), totals.shape)
        self.count, self.share = int(self.counts[count]), float(self.shares[share])
        # Whether ever more cycles are ever better.
        self.endless = bool(self.count == COUNTS[-1] and least < most and totals.min() < totals[count - 1].min())
        self.estimates = {int(m): float(x) for m, x in zip(self.counts, totals.min(1)) if np.isfinite(x)}
        if self.count > 1.5 * cycles.horizon.largest_m:
            return
        if cycles.horizon.equal:
            near = np.arange(least, min(most, 2 * self.count + 4, 64 + least) + 1, dtype=int)
            self.estimates |= dict(
                zip(near.tolist(), self._equal(self.decided, near, self.shares, ROUGH, whole=True)[0].min(1))
            )
            return
        self._add(self._by_demand(max(48, STEPS_A_CYCLE * self.count)), 48 if self.count <= 40 else 32)
        if self.grids and self.count <= 64:
            times, steps = self.grids[0].schedule(self.count)[0], max(14, 100 // self.count)
            fine = np.interp(np.arange(self.count * steps + 1) / steps, np.arange(self.count + 1), times)
            self._add(fine, 10**6 if self.count <= 5 else 3 * steps)
        if self.grids:
            self.estimates = {least: self.estimates.get(least, np.inf)} | self.grids[0].costs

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
            ladder = size * np.array([-4, -2, -1, -0.5, -0.25, 0.25, 0.5, 1, 2, 4])
            steps = np.hstack([np.outer(np.arange(len(point)) == row, ladder) for row in rows])
            trials = [space.moved(np.repeat(point, steps.shape[1], 1), steps), point]
            wide = elsewhere(space, point) if size == 1 else point
            point = best(np.hstack([*trials, wide[:, (wide[rows] != point[rows]).any(0)]]), counts, shares)[0]
        return dict(zip(cycles.decisions, point[rows, 0].tolist()))

    def _equal(
        self, decided: Decided, counts: np.ndarray, shares: np.ndarray, care: Care, whole: bool = False
    ) -> np.ndarray:
        """The cost of equal cycles by decisions, m and share: from a few cycles, or with `whole` from all."""
        cycles, m = self.cycles, counts[:, None, None]
        first, length = cycles.launch, (cycles.length - cycles.launch) / m
        places = np.arange(counts.max()) if whole else np.floor((np.arange(SAMPLED) + 0.5) / SAMPLED * m)
        decided = {name: np.reshape(value, (-1, 1, 1, 1)) for name, value in decided.items()}
        merits = cycles.ranked(decided, first + np.minimum(places, m - 1) * length, length, shares[:, None], care)
        totals = np.where(places < m, merits, 0).sum(-1) if whole else (merits * m).mean(-1)
        return totals.reshape(-1, len(counts), len(shares))

    def _by_demand(self, steps: int) -> np.ndarray:
        """Times that are closer where demand is higher, as cycles are."""
        cycles = self.cycles
        times = np.linspace(cycles.launch, cycles.length, 4 * steps + 1)
        density = np.sqrt(np.nan_to_num(cycles.horizon.demand_at(self.p, (times[1:] + times[:-1]) / 2), posinf=0))
        density = (
            np.minimum(density, 4 * np.median(density[density > 0])) + 0.1 * density.mean()
            if density.any()
            else 1 + density
        )
        gone = np.append(0, np.cumsum(density))
        return np.interp(np.linspace(0, gone[-1], steps + 1), gone, times)

    def _add(self, times: np.ndarray, band: int) -> None:
        """A cycle may well end where a rate switches, so those times are on every grid."""
        cycles = self.cycles
        fixed = np.array([*np.linspace(0, cycles.launch, 5), *cycles.horizon.breaks(self.p), cycles.length])
        apart = np.abs(times[:, None] - fixed).min(1) > 1e-6 * cycles.length
        times = np.unique(np.append(times[apart], fixed))
        grid = Grid(self, times, band + len(fixed), int(min(self.most, max(3 * self.count + 6, self.least))))
        allowed = [m for m in grid.costs if m >= self.least]
        if allowed:
            self.grids.insert(0, grid)
            self.count = min(allowed, key=grid.costs.__getitem__)

    @np.errstate(all="ignore")
    def cheapest(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cycle's cost at its best share of shortage, found with a parabola, and that share."""
        cycles = self.cycles
        if cycles.pattern == "none":
            return cycles.ranked(self.decided, start, end - start, 0.0), np.zeros(len(start))
        a, b, c = shares = np.array([0, max(self.share, SHARES[1]), 0.3 + 0.7 * self.share])
        merits = cycles.ranked(self.decided, start, end - start, shares[:, None])
        left, right = (merits[1] - merits[0]) / (b - a), (merits[2] - merits[1]) / (c - b)
        vertex = np.where(right > left, (a + b) / 2 - left * (c - a) / (2 * (right - left)), right < 0)
        vertex = np.clip(np.nan_to_num(vertex, nan=b / 4), 1e-3, 0.999)
        merits = np.vstack([merits, cycles.ranked(self.decided, start, end - start, vertex)])
        return merits.min(0), np.choose(merits.argmin(0), [a, b, c, vertex])

    def schedules(self, m: int) -> list[Schedule]:
        """Different schedules of m cycles to start from, the most promising first."""
        cycles, found = self.cycles, list[tuple[np.ndarray, np.ndarray]]()
        for times, shares in (grid.schedule(m) for grid in self.grids if m in grid.costs):
            if all(np.abs(times - other).max() > 0.4 * cycles.length / m for other, _ in found):
                found.append((times, shares))
        if not found:
            times = np.linspace(cycles.launch, cycles.length, m + 1)
            found.append((times, self.cheapest(times[:-1], times[1:])[1]))
        final = np.arange(m) < m - (cycles.pattern == "last")
        return [Schedule(dict(self.decided), times, np.diff(times) * shares * final) for times, shares in found]
