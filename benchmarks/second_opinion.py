"""Searches a `cycle` on the reference, over phases of 1e-9 to 1e8 time units. What it reports is costed exactly."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from local_search import SLACK, Decisions, Task, evolve, polish
from reference import Cycles, Outcome, Reference
from scipy.ndimage import minimum_filter

SHORTEST, LONG, LONGEST = np.log([1e-9, 40, 1e8])
GRID = np.log([1e-9, 1e-5, 1e-3, *np.geomspace(0.01, 30, 14), 100, 400, 3e3, 1e5, 1e8])  # the draws' times are about 1
STRETCHES = np.array([0, 0.05, 0.3, 0.7, 1.2, 2, 3, 4, 5.5, 7, 9, 12, 15, 19, 25, 40])  # logarithms of factors
LEVEL = 1e-9  # costs that differ by less, relatively, are the same
STEADY_RUN, STEADY_SURPLUS = 1e6, 1e-11  # both the setup and the stock then cost about a millionth of the usual
DIPS = 4  # of the scan that are followed


@dataclass
class Found:
    """Costs to minimise: of the best local optimum, and of the best policy that still improves at the edge."""

    interior: float = np.inf
    endless: float = np.inf
    policy: str = ""  # of the local optimum
    at_pole: bool = False  # it lies where a rate becomes infinite, so it is only approached

    def __str__(self) -> str:
        policy = f" ({self.policy}{', at a pole' if self.at_pole else ''})" if self.policy else ""
        return f"an optimum costs {self.interior:.9g}{policy}, and the edge {self.endless:.9g}."


@np.errstate(all="ignore")
def search(document: Mapping[str, Any], hint: Cycles | None, rng: np.random.Generator) -> Found:
    """`hint` is one more start, such as the answer that is being judged."""
    space, found = Space(document, rng), Found()
    starts = space.dips()
    if hint is not None:
        starts.append(space.allowed_near(space.point(hint), space.costs))
    ends = sorted((space.descend(start) for start in starts), key=lambda end: end[0])
    if ends:
        ordinary = [end for end in ends if end[1][: space.lengths].max() < LONG]
        leaders = ends[:1] if not ordinary or ordinary[0] is ends[0] else [ends[0], ordinary[0]]
        ends = [*(space.improve(*end) for end in leaders), *ends]
        found.endless = space.steady_production(ends[0][1])
    seen: list[float] = []
    for cost, point in ends:
        if np.isfinite(cost) and not np.isclose(cost, seen, rtol=SLACK, atol=0).any():
            seen.append(cost)
            space.classify(point, found)
    return found


def demand_dies_away(document: Mapping[str, Any]) -> bool:
    reference = Reference(document, exact=False)
    decisions = Decisions(reference)
    early, late = reference.demand(decisions.values((decisions.low + decisions.high) / 2), np.array([1.0, 1e12]))
    return not reference.horizon and bool(0 <= late < 1e-3 * early)


class Space:
    """A point is the logarithms of the time with stock and of any time without, and then the decisions."""

    def __init__(self, document: Mapping[str, Any], rng: np.random.Generator) -> None:
        self.rough, self.exact, self.rng = Reference(document, exact=False), Reference(document, exact=True), rng
        self.decisions = Decisions(self.rough)
        self.lengths = 1 if self.rough.pattern == "none" else 2
        self.low = np.r_[[SHORTEST] * self.lengths, self.decisions.low]
        self.high = np.r_[[LONGEST] * self.lengths, self.decisions.high]
        self.whole = np.r_[[False] * self.lengths, self.decisions.whole].astype(bool)

    def point(self, cycle: Cycles) -> np.ndarray:
        times = np.log(np.maximum(np.ravel([cycle.stocked, cycle.short]), 0)[: self.lengths])
        return np.r_[times, self.decisions.coordinates(dict(cycle.decided))].clip(self.low, self.high)

    def cycles(self, points: np.ndarray) -> Cycles:
        points = points.reshape(-1, len(self.low)).clip(self.low, self.high)
        times = np.exp(points[:, : self.lengths])
        times[(points[:, : self.lengths] <= SHORTEST + 1e-6) & (times.max(1, keepdims=True) > 1)] = 0  # left out
        short = times[:, 1] if self.lengths == 2 else 0.0
        return Cycles(self.decisions.values(points[:, self.lengths :]), times[:, 0], short)

    def costs(self, points: np.ndarray) -> np.ndarray:
        return self.rough.outcome(self.cycles(points)).within(0)

    def exact_costs(self, points: np.ndarray) -> np.ndarray:
        return self.exact.outcome(self.cycles(points)).within(SLACK)

    def allowed_near(self, point: np.ndarray, costs: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The point, or if it lies just beyond a wall, the best of the nearest points that do not."""
        axes = np.eye(len(point))[~self.whole]
        for distance in (0, 1e-7, 1e-5, 1e-3):
            points = np.unique(point + distance * np.vstack([axes, -axes]), axis=0).clip(self.low, self.high)
            if (values := costs(points)).min() != np.inf:
                return points[np.fmin(values, np.inf).argmin()]
        return point

    def dips(self) -> list[np.ndarray]:
        """The best points of a grid of times that beat their neighbours, each at the best of some decisions."""
        times = np.array(list(product(GRID, repeat=self.lengths)))
        tries = 1 if not self.decisions.names else 3 if self.lengths == 2 else 24
        points = np.hstack([np.repeat(times, tries, 0), self.decisions.sample(len(times) * tries, self.rng)])
        costs, excess = np.empty(len(points)), np.empty(len(points))
        long = points[:, : self.lengths].max(1) > LONG
        for rows in (long, ~long):  # apart, as the longest cycle sets the size of the mesh
            outcome = self.rough.outcome(self.cycles(points[rows]))
            costs[rows], excess[rows] = np.fmin(outcome.cost, np.inf), -outcome.margins.min(1)
        if not (np.isfinite(costs) & (excess <= 0)).any():
            return list(points[np.lexsort((costs, np.where(np.isfinite(costs), excess, np.inf).round(1)))[:DIPS]])
        table = np.where(excess <= 0, costs, np.inf).reshape(len(times), tries)
        points, costs = points[np.arange(len(times)) * tries + table.argmin(1)], table.min(1)
        grid = costs.reshape([len(GRID)] * self.lengths)
        dips = np.flatnonzero((grid <= minimum_filter(grid, 3, mode="nearest")) & np.isfinite(grid))
        dips = dips[np.unique(costs[dips].astype(np.float32), return_index=True)[1]]  # by cost, and one of a plateau
        longest = times[dips].max(1)
        ordinary, far = dips[longest < LONG], dips[longest >= LONG]
        # A very short phase has no slope in its logarithm, so each start has both phases of some length too.
        starts = list(points[[*ordinary[: DIPS - 1], *far[:2]]])
        if self.lengths == 2 and len(ordinary) and np.ptp(times[ordinary[0]]) > 5:
            starts.append(np.r_[np.maximum(starts[0][:2], starts[0][:2].max() - 3), starts[0][2:]])
        return starts

    def descend(self, start: np.ndarray, least_lot: float = 0.0, spare: float = 0.0) -> tuple[float, np.ndarray]:
        def outcome(points: np.ndarray) -> Outcome:
            return self.rough.outcome(replace(self.cycles(points), least_lot=least_lot))

        low, high = np.where(self.whole, start, self.low), np.where(self.whole, start, self.high)
        return polish(Task(outcome, np.arange(len(start))[None], low, high), start, spare, steps=30)

    def improve(self, cost: float, point: np.ndarray) -> tuple[float, np.ndarray]:
        """Tries what a descent cannot see: beyond a kink, each price break, other whole numbers, and walls."""
        aside = 0.5 * (np.arange(len(point)) < self.lengths)
        cost, point = min((cost, point), self.descend(point - aside), self.descend(point + aside), key=lambda x: x[0])
        thresholds = {float(threshold(self.rough.names)) for threshold in self.rough.reader.lot_breaks}
        tried, queue = set(), [point]
        while queue:
            start = queue.pop()
            if (numbers := tuple(start[self.whole])) in tried:
                continue
            ends = [self.descend(start) if tried else (cost, point)]
            ends += [self.descend(ends[0][1], threshold, spare=SLACK) for threshold in thresholds]
            tried.add(numbers)
            if (end := min(ends, key=lambda end: end[0]))[0] <= cost:
                cost, point = end
                others = self.decisions.neighbours(point[self.lengths :])
                queue += [np.r_[point[: self.lengths], other] for other in others]
        nearby = point + 1e-3 * np.vstack([np.eye(len(point)), -np.eye(len(point))])[np.tile(~self.whole, 2)]
        around = self.rough.outcome(self.cycles(nearby))
        if not np.isfinite(around.cost).all() or (around.within(0) < cost - SLACK * abs(cost)).any():
            value, moved = evolve(self.costs, point, 0.05 * ~self.whole, self.rng)
            if value < cost:
                return value, moved.clip(self.low, self.high)
        return cost, point

    def steady_production(self, point: np.ndarray) -> float:
        """The cost of all but endless runs, where a decision brings production down to demand.

        That is a valley too narrow to find by sampling. The run may hold stock or clear a backlog.
        """
        rates, best = (self.rough.system["production"], self.rough.system["demand"]), np.inf
        names = [name for name, whole in zip(self.decisions.names, self.decisions.whole) if not whole]
        levers = [name for rate in rates for name in names if rate.uses(name)]
        if not (self.rough.produces and levers):
            return best
        lever = self.lengths + self.decisions.names.index(levers[0])
        spread = np.r_[np.zeros(self.lengths), 0.2 * ~self.decisions.whole]
        spread[lever] = 0
        for times in np.where(np.eye(self.lengths), np.log(STEADY_RUN), SHORTEST):
            starts = np.hstack([np.tile(times, (16, 1)), self.decisions.sample(16, self.rng)])
            starts[0, self.lengths :] = point[self.lengths :]
            costs = self._steady_costs(lever, starts)
            if np.isfinite(costs).any():
                end = starts[np.nanargmin(costs)]
                if spread.any():
                    end = evolve(partial(self._steady_costs, lever), end, spread, self.rng)[1]
                best = np.fmin(best, self.exact_costs(self._steady(lever, end[None]))[0])
        return best

    def _steady(self, lever: int, points: np.ndarray) -> np.ndarray:
        """The points with one decision moved to where production just exceeds demand, or NaN if it nowhere does."""

        def enough(setting: np.ndarray) -> np.ndarray:
            points[:, lever] = setting
            surplus = self.rough.surplus(self.decisions.values(points[:, self.lengths :]), STEADY_RUN)
            return np.broadcast_to(surplus > STEADY_SURPLUS, len(points))

        points, low, high = points.clip(self.low, self.high), self.low[lever], self.high[lever]
        crosses, rises = enough(low) != enough(high), enough(high)
        good, bad = np.where(rises, high, low), np.where(rises, low, high)
        for _ in range(50):
            middle = (good + bad) / 2
            good, bad = np.where(enough(middle), [middle, bad], [good, middle])
        points[:, lever] = np.where(crosses, good, np.nan)
        return points

    def _steady_costs(self, lever: int, points: np.ndarray) -> np.ndarray:
        points, costs = self._steady(lever, points), np.full(len(points), np.inf)
        if (rows := ~np.isnan(points[:, lever])).any():
            costs[rows] = self.costs(points[rows])
        return costs

    def classify(self, point: np.ndarray, found: Found, again: int = 2) -> None:
        """Stretches each time and both, and shrinks both, to tell a local optimum from a way to the edge."""
        here = self.exact.outcome(self.cycles(point))
        if SLACK < (excess := -here.margins.min()) < 1e-2:  # the coarse mesh misjudged a limit
            point = self.descend(point, spare=2 * excess)[1]
        elif here.cost[0] == np.inf:  # or a wall
            point = self.allowed_near(point, self.exact_costs)
        axes = np.eye(len(point))[: self.lengths]
        directions = np.unique(np.vstack([axes, axes.sum(0), -axes.sum(0)]), axis=0)
        rays = (point + directions[:, None] * STRETCHES[:, None]).clip(self.low, self.high)
        rough = self.costs(rays).reshape(len(directions), -1)
        cost = self.exact_costs(point)[0]
        if not np.isfinite(cost):  # so far out that only the coarse mesh gives a number
            inward = point - axes[point[: self.lengths].argmax()] * STRETCHES[1:, None]
            costs = self.exact_costs(inward)
            if np.isnan(cost) and np.isfinite(costs).any() and again:
                self.classify(inward[np.nanargmin(costs)], found, again - 1)
            return
        level, lengths = LEVEL * abs(cost), np.log(np.exp(rays[:, :, : self.lengths]).sum(2))
        stationary = SHORTEST + 2 < lengths[0, 0] < LONGEST - 1
        better = (cost, point)
        if not stationary:
            found.endless = min(found.endless, cost)
        for ray, costs, reach in zip(rays, rough, np.abs(lengths - lengths[0, 0])):
            # Far out the coarse mesh is wrong, so the first step is always costed exactly.
            worth = (reach > 0.01) & ((costs < cost + 1e-4 * abs(cost)) | (np.arange(len(costs)) == 1))
            if not worth.any():
                continue
            costs[worth] = self.exact_costs(ray[worth])
            way = np.flatnonzero((reach > 0.01) & ~np.isnan(costs))
            if not len(way):
                continue
            if reach[way[0]] < 0.5 and costs[way[0]] <= cost + level:
                stationary = False
            if costs[way[-1]] <= min(cost, costs[way].min()) + level:
                found.endless = min(found.endless, costs[way[-1]])
            elif costs[way].min() < better[0]:
                better = (costs[way].min(), ray[way[costs[way].argmin()]])
        if again and better[0] < min(cost - level, found.interior, found.endless):
            self.classify(self.improve(*self.descend(better[1]))[1], found, again - 1)
        wall = self._wall(point, cost) if stationary else None
        if wall == "open":
            found.endless = min(found.endless, cost)
        elif stationary and cost < found.interior:
            cycle = self.cycles(point)
            named = {"with stock": cycle.stocked, "without": cycle.short, **cycle.decided}
            found.policy = ", ".join(f"{name} {np.ravel(value)[0]:.7g}" for name, value in named.items())
            found.interior, found.at_pole = cost, wall == "pole"

    def _wall(self, point: np.ndarray, cost: float) -> str | None:
        """What stands just beyond a point: "open" if costs overflow there, or "pole" if a rate does."""
        beyond = point + 0.02 * np.eye(len(point))[point[: self.lengths].argmax()]
        there = self.exact.outcome(self.cycles(beyond)).cost[0]
        if np.isnan(there):
            return "open"
        stocked = np.exp(point[0]) * np.linspace(0.98, 1.02, 401)
        decided = self.cycles(point).decided
        names = self.rough.names | dict(decided) | dict.fromkeys(("t", "age", "T"), stocked)
        decay = self.rough.system["deterioration"](names | dict.fromkeys(("I", "demand", "production"), 1.0))
        return "pole" if np.min(decay) < 0 and np.max(decay * stocked) > 100 else None
