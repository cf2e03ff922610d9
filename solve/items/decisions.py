"""The global search over the shared decisions, one at a time.

With whole multiples of a base cycle the objective has hundreds of local optima. So the decision is doubled and halved
to find its range, and each interval is then split until its floor is above the best point.
"""

import heapq
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from lotwise.formulations.phased.description import Variable

from ..search.tolerances import BEATS, LEVEL
from .floors import floor_between, priced_size
from .market import ACCURATE, MET, Market, Offer, Plan
from .prices import COARSE, Balance, balance

MOST_DOUBLINGS = 40
HOPELESS = 1.0  # a walk ends where the objective is worse than the best by this many times the size of the best's terms
MOST_FAILURES = 3  # points in a row that are infeasible, beyond one that is not
EDGE = 1e-3  # how closely the edge of what is feasible is found. The joint model goes the rest of the way.
MOST_POINTS = 1500  # along one line
MOST_SWEEPS = 4
OF_GAP = 0.02  # where prices leave a duality gap, the least bound is found to within this share of it
FADED = 1e3  # gains that shrink to this many times LEVEL before they end have faded away, and not met a corner


@dataclass
class Survey:
    """The balances at the shared decisions that were tried."""

    points: list[Balance] = field(default_factory=list)
    runaway: str = ""  # how the objective keeps improving at the end of a walk, if it does
    complete: bool = True  # no interval that might hold a better point was left unsplit
    floor: float = math.inf  # the least of the intervals that were left because they are small beside the duality gap

    @property
    def feasible(self) -> Plan | None:
        """The best feasible plan that was met."""
        return min((x.feasible for x in self.points if x.feasible), key=lambda plan: plan.merit, default=None)

    @property
    def best(self) -> Balance:
        """That of the least bound; or if the limits are met nowhere, the one that comes nearest."""
        return min(self.points, key=lambda x: (x.unmet, x.plan.excess.max() if x.unmet else x.plan.bound))


def survey(market: Market, start: Balance, ranges: Mapping[str, tuple[float, float]]) -> Survey:
    found = Survey([start])
    free = [x for x in market.several.shared.decisions if ranges[x.name][0] < ranges[x.name][1]]
    for _ in range(MOST_SWEEPS if free[1:] else 1):
        before = found.best
        for decision in free:
            low, high = ranges[decision.name]
            for side in (side for side, end in ((1, high), (-1, low)) if side * end > 0):
                _Line(market, found, decision, side, low, high).search()
        if found.runaway or before.plan.bound - found.best.plan.bound <= BEATS * before.plan.size:
            break
    return found


class _Line:
    """One decision on one `side` of 0. Points are keyed by its size, and the other decisions are those of the best."""

    def __init__(self, market: Market, found: Survey, decision: Variable, side: int, low: float, high: float) -> None:
        self.market, self.found, self.decision, self.side = market, found, decision, side
        self.low, self.high = sorted((max(side * low, 0.0), max(side * high, 0.0)))
        self.origin = found.best
        here = side * self.origin.plan.offer.decided[decision.name]
        self.points: dict[float, Balance | None] = {here: self.origin} if here >= 0 else {}
        self.first = self._within(abs(here) or 1.0)

    def _within(self, size: float) -> float:
        return min(max(round(size) if self.decision.integer else size, self.low), self.high)

    def merit(self, size: float) -> float:
        if size not in self.points:
            known = {x: point for x, point in self.points.items() if point}
            near = known[min(known, key=lambda x: abs(x - size) / (x + size))] if known else self.origin
            warm: Plan = near.first if near.unmet else near.plan
            offer = Offer({**warm.offer.decided, self.decision.name: self.side * size + 0.0}, warm.offer.prices)
            self.points[size] = new = balance(self.market, offer, warm.pool, accuracy=COARSE)
            self.found.points += [new] if new else []
        point = self.points[size]
        return math.inf if point is None or point.unmet else point.plan.bound

    def search(self) -> None:
        for factor in (2.0, 0.5):
            self._walk(factor)
        if self.found.best.unmet:
            self._come_nearest()
        self._split()

    def _come_nearest(self) -> None:
        """No point meets the limits. Look for the least excess, since there may be a narrow range that does."""
        from scipy.optimize import minimize_scalar

        def excess(logarithm: float) -> float:
            size = self._within(math.exp(logarithm))
            self.merit(size)
            point = self.points[size]
            return 1.0 if point is None else float(point.plan.excess.max()) if point.unmet else 0.0

        nearest = self.side * self.found.best.plan.offer.decided[self.decision.name]
        if nearest > 0:
            ends = math.log(nearest / 2), math.log(nearest * 2)
            minimize_scalar(excess, bounds=ends, options={"xatol": ACCURATE})

    def _leader(self) -> tuple[float, float]:
        """The least merit of the survey, and the size of its terms."""
        best = self.found.best
        return math.inf if best.unmet else best.plan.bound, best.plan.size

    def _walk(self, factor: float) -> None:
        """Double or halve the decision until the objective is hopeless, or level, or the range ends."""
        size, gains, failures = self.first, [math.inf], 0
        for _ in range(MOST_DOUBLINGS):
            before, following = self.merit(size), self._within(size * factor)
            if following == size:
                return
            size, merit = following, self.merit(following)
            least, scale = self._leader()
            failures = failures + 1 if math.isinf(merit) and (math.isfinite(least) or not self.points[size]) else 0
            if failures >= MOST_FAILURES or least + HOPELESS * scale < merit < math.inf and merit > before:
                return
            gains.append(before - merit if math.isfinite(before + merit) else math.inf)
            if max(map(abs, gains[-3:])) <= LEVEL * scale:
                break
        least, scale = self._leader()
        end = self.high if factor > 1 else self.low
        attained = math.isfinite(end) and math.isfinite(self.merit(end))
        last = next((gain for gain in reversed(gains) if abs(gain) > LEVEL * scale), math.inf)
        fading = 0 < last < FADED * LEVEL * scale or LEVEL * scale < gains[-1] < math.inf
        if fading and not attained and self.merit(size) <= least + LEVEL * scale:
            way = "nears 0" if factor < 1 else "grows" if self.side > 0 else "falls"
            self.found.runaway = f"the objective keeps improving as {self.decision.name} {way}"

    def _floor(self, low: float, high: float) -> float:
        """The least that the merit can be between two points."""
        points = [point for x in (low, high) if math.isfinite(self.merit(x)) and (point := self.points[x])]
        if not points or (self.decision.integer and high - low <= 1):
            return math.inf
        if len(points) == 2:
            return floor_between(self.market, self.decision.name, points[0].plan, points[1].plan)
        width = math.log(high / low)
        gain = priced_size(points[0].plan) * width
        if width > EDGE:
            return points[0].plan.bound - gain
        points[0].slack = gain
        return math.inf

    def _split(self) -> None:
        sizes = sorted(size for size in self.points if size > 0)
        intervals = [(self._floor(*pair), *pair) for pair in zip(sizes, sizes[1:])]
        heapq.heapify(intervals)
        while intervals and not self.found.runaway:
            floor, low, high = heapq.heappop(intervals)
            least, scale = self._leader()
            if not floor < least - BEATS * scale:
                return
            met = None if self.decision.integer else self.found.feasible
            if met and floor >= least - OF_GAP * (met.merit - least):
                self.found.floor = min(self.found.floor, floor)
                return
            if len(self.points) >= MOST_POINTS:
                self.found.complete = False
                return
            middle = math.sqrt(low * high)
            if high - low <= MET * high:  # as close as a constraint can tell apart
                continue
            middle = min(max(round(middle), low + 1), high - 1) if self.decision.integer else middle
            for pair in ((low, middle), (middle, high)):
                heapq.heappush(intervals, (self._floor(*pair), *pair))
