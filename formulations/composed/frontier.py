"""What lies beyond a scan's reach: ever longer or shorter cycles, thin ridges of decisions, and poles of a rate."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..toolkit.dynamics import EXACT
from ..toolkit.formulation import Escape, sign_of
from .evaluation import Numeric
from .scoring import Scorer, Scores, zoom
from .steady import Steady

_RAY = np.r_[1, 1.4, 2, 4.0 ** np.arange(1, 9)]
_NEARING = np.array([1e-2, 1e-4, 1e-6])  # relative distances from a wall
_WITHIN = 1 - 1e-12  # of a limit, so that rounding does not pass it
OVERFLOWING = 1e200


@dataclass(order=True)
class Point:
    merit: float
    size: float = field(compare=False)
    decisions: np.ndarray = field(compare=False)
    lengths: np.ndarray = field(compare=False)  # with stock, and without
    open: np.ndarray = field(compare=False, default_factory=lambda: np.zeros(2))  # 1: it may improve with length

    def opened(self) -> "Point":
        """Open in its longer length."""
        return replace(self, open=1.0 * (self.lengths == self.lengths.max()))


def _explodes(edge: Point, far: Point) -> bool:
    return far.merit < max(10 * edge.merit, -OVERFLOWING) < 0


def _within_limits(scores: Scores) -> tuple[np.ndarray, tuple[np.intp, ...]]:
    """The merits, infinite where a policy is not computable or passes a limit, and the place of the least."""
    merit = np.where(np.isfinite(scores.merit) & (scores.excess == 0), scores.merit, np.inf)
    return merit, np.unravel_index(merit.argmin(), merit.shape)


class Frontier:
    """Its methods return the dips that they find. `escape` is the best objective met that no policy reaches."""

    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.system = scorer, scorer.system
        self.sign = sign_of(self.system.assumptions.sense)
        self.escape: Escape | None = None

    def _most(self, name: str) -> float:
        return self.scorer.limits.get(name, (0, np.inf))[1]

    def _capped(self, *names: str) -> bool:
        return min(map(self._most, names)) < np.inf

    def beats(self, dip: Point) -> bool:
        return self.escape is not None and (self.escape.tolerated or self.sign * self.escape.objective < dip.merit)

    def gamble(self, dip: Point) -> list[Point]:
        """Where demand may die away, or grow enough to make more profit, try far longer cycles and other decisions."""
        names = self.system.assumptions.formulas["system.demand"].names
        if not (("t" in names and "T" not in names) or (self.sign < 0 and names & {"t", "I"})):
            return []
        samples, shortages = self.scorer.samples()[:13], self.system.pattern != "none"
        ways = np.array([[1.0, 1.0], [1, 0], [0, 1]][: 1 + 2 * shortages])
        opens = np.repeat(ways, 3, axis=0)
        stretch = np.tile([6.0, 30, 200], len(ways))[:, None] * dip.lengths.sum()
        lengths = np.where(opens > 0, stretch, dip.lengths) * [1, shortages]
        scores = self.scorer.per_time(samples[:, None], lengths[:, 0], lengths[:, 1], "fine")
        merit, (i, j) = _within_limits(scores)
        far = Point(merit[i, j], scores.size[i, j], samples[i], lengths[j], opens[j])
        if self.sign > 0 or self.declines(far, dip):
            return self.follow(far, dip) if far.merit < dip.merit else []
        top = self._climb(min(far, dip))
        if top.open.any():
            return self.follow(top, dip)
        if top.lengths.sum() < 4 * dip.lengths.sum():
            return [top]
        beyond = self.follow(top.opened(), dip)  # the climb also stops on a plateau
        return [min(top, *beyond)] if beyond else []

    def without_stopping(self, scale: float, dip: Point | None) -> list[Point]:
        """Where decisions can match production to demand, try ever longer cycles with an ever smaller surplus."""
        if not (self.system.produces and self.scorer.decisions):
            return []
        limit, points = Steady(self.scorer, scale).producing()
        if not limit < (dip.merit + 0.02 * dip.size if dip else np.inf):
            return []
        whole = np.unique(np.minimum(scale * 4.0 ** np.arange(10), self._most("cycle_length") * _WITHIN))
        lengths = np.outer(whole, [1, 0])
        if self.system.pattern != "none":  # or the surplus goes to a backlog
            lengths = np.vstack([lengths, lengths[:, ::-1] + 1e-3 * whole[0] * np.array([1, -1])])
        scores = self.scorer.per_time(points[:, None], lengths[:, 0], lengths[:, 1], "fine")
        merit, (i, j) = _within_limits(scores)
        if np.isinf(merit[i, j]):
            return []
        far = Point(merit[i, j], scores.size[i, j], points[i], lengths[j])
        if self._capped("cycle_length", "lot_size"):  # a larger surplus gives the solver a scale for the stock
            return [Point(x, far.size, at, far.lengths) for x, at in zip(merit[:, j], points) if np.isfinite(x)]
        if max(abs(merit[-1].min() - limit), limit - far.merit) > 3e-4 * far.size:  # the ridge does not lead there
            return self.follow(far.opened(), dip)
        self._note(limit, "it is best never to stop producing, at a rate that just meets demand")
        return []

    def without_demand(self, scale: float, dip: Point | None) -> list[Point]:
        """Where every sale makes a loss, a price at which nobody buys does better."""
        obliged = any(low > 0 for name, (low, _) in self.scorer.limits.items() if name != "cycle_length")
        if self.sign > 0 or obliged or not self.scorer.decisions or (dip and dip.merit < -0.02 * dip.size):
            return []
        limit, decisions = Steady(self.scorer, scale).idle()
        if np.isfinite(limit) and self._capped("cycle_length"):
            lengths = np.array([self._most("cycle_length") * _WITHIN, 0])
            scores = self.scorer.per_time(decisions[None], lengths[0], 0.0, "rough")
            return [Point(scores.merit[0], scores.size[0], decisions, lengths)] if np.isfinite(scores.merit[0]) else []
        if np.isfinite(limit) and "T" not in self.system.assumptions.formulas["costs.setup"].names:
            self._note(limit, "it is best to sell nothing, since sales do not cover their costs")
        return []

    def _climb(self, point: Point) -> Point:
        """A pattern search on lengths and decisions together, for profit that grows by orders of magnitude."""
        count = len(point.decisions)
        moves = np.random.default_rng(0).choice([-1.0, 0, 1], (10 * count + 12, count + 2))
        moves[:3] = np.pad([[1, 0], [0, 1], [0, 0]], ((0, 0), (0, count)))
        step = 0.5
        for _ in range(25):
            lengths = point.lengths * np.exp(step * moves[:, :2])
            decisions = np.clip(point.decisions + 0.2 * step * moves[:, 2:], 0, 1)
            scores = self.scorer.per_time(decisions, lengths[:, 0], lengths[:, 1], "fine")
            best = int(np.fmin(scores.merit, np.inf).argmin())
            if not scores.merit[best] < min(point.merit, scores.merit[2]) - 1e-4 * point.size:
                step /= 2.5
            unseen = np.isnan(scores.merit[:2]) & (point.lengths > 0)
            point = Point(scores.merit[best], scores.size[best], decisions[best], lengths[best], 1.0 * unseen)
            if step < 0.05:
                return point
        return point.opened()

    def _along(self, edge: Point, factors: np.ndarray) -> Scores:
        stocked, short = edge.lengths[:, None] * factors ** edge.open[:, None]
        return self.scorer.per_time(edge.decisions, stocked, short, "exact")

    def follow(self, edge: Point, dip: Point | None) -> list[Point]:
        """Go on from an open point with the exact simulation: to a dip, or to an escape."""
        if self.escape and np.isinf(self.escape.objective):
            return []
        if (edge.open > 0).all() and edge.lengths.max() > 10 * edge.lengths.min():  # the shorter may be at a wall
            edge = edge.opened()
        decisions = zoom(
            lambda points: self.scorer.per_time(points, edge.lengths[0], edge.lengths[1], "sketch").merit,
            edge.decisions,
            self.scorer.samples()[:24],
            rounds=5,
        )
        edge = replace(edge, decisions=decisions)
        scores = self._along(edge, _RAY)
        count = int(np.argmax(np.append(np.isnan(scores.merit), True)))
        if not count:  # a scan's nodes stop short of a phase's end, where a formula may be undefined
            inside = self._along(edge, np.array([0.95]))
            point = Point(inside.merit[0], inside.size[0], decisions, edge.lengths * 0.95**edge.open)
            return [point] if np.isfinite(point.merit) else []
        # The longest cycle that the simulation cannot tell from the best.
        merit, noise = scores.merit[:count], np.maximum(1e-9, 0.01 * scores.error[:count]) * scores.size[0]
        best = int(np.flatnonzero(merit <= merit.min() + np.maximum(noise, noise[merit.argmin()]))[-1])
        far = Point(merit[best], scores.size[best], decisions, edge.lengths * _RAY[best] ** edge.open)
        declining = self.declines(far, dip)
        walled = np.isinf(merit).any() or scores.excess[:count].any()
        walled |= self._capped("cycle_length") and edge.open[0] >= 0
        endless = best == count - 1 and self._goes_on(edge, far)
        if walled or not (declining or endless):
            blocked = best + 1 < len(_RAY) and not np.isfinite(scores.merit[best + 1])
            return [] if blocked and self._soars(edge, _RAY[best], _RAY[best + 1]) else [far]
        self._note(far.merit, self._reason(edge, far, declining), declining)
        return []

    def _goes_on(self, edge: Point, far: Point) -> bool:
        """Whether the best point of a ray is the last because accuracy ran out there, rather than at a wall."""

        def stretch(lengths: np.ndarray) -> float:
            return np.exp(abs(np.log(far.lengths.sum() / lengths.sum())))

        # A wall stops the scan and the exact simulation alike, whereas the scan runs out of accuracy far sooner.
        if stretch(edge.lengths) > 12 or _explodes(edge, far):
            return True
        factors = np.array([1 / 4, 1 / 16])
        level = np.abs(self._along(replace(far, open=edge.open), factors).merit - far.merit) < 1e-3 * far.size
        return any(stretch(far.lengths * factor**edge.open) > 3 for factor in factors[level])

    def _note(self, merit: float, reason: str, tolerated: bool = False) -> None:
        """An escape that decides the answer takes the place of one that is tolerated, or of a worse one."""
        old = self.escape
        if old is None or (not tolerated and (old.tolerated or merit < self.sign * old.objective)):
            self.escape = Escape(self.sign * merit + 0.0, reason, tolerated)

    def _soars(self, edge: Point, inside: float, outside: float) -> bool:
        """Whether profit grows without limit towards a wall between two multiples of the open lengths."""
        if self.sign > 0 or self.system.produces or self._capped("lot_size", "max_stock"):
            return False  # it takes the sales of a stock that has no limit
        for _ in range(6):  # to 1e-7
            factors = np.linspace(inside, outside, 17)
            scores = self._along(edge, factors)
            last = int(np.argmax(np.append(~np.isfinite(scores.merit[1:-1]), True)))
            inside, outside = factors[last], factors[last + 1]
        scores = self._along(edge, inside * (1 - _NEARING))
        # Towards a pole, the gain does not fade as the distance shrinks.
        first, second = -np.diff(scores.merit)
        if not (second > 0.7 * first > 1e-4 * scores.size[0]) or scores.excess.any():
            return False
        lengths = edge.lengths * inside**edge.open
        what, length = ("stock", lengths[0]) if edge.open[0] else ("a shortage", lengths[1])
        self._note(-np.inf, f"profit soars as the time with {what} nears {length:.6g}, where a rate is infinite")
        return True

    def declines(self, far: Point, dip: Point | None) -> bool:
        """Whether demand has died away by the middle of the long cycle."""
        length = far.lengths.sum()
        names = self.scorer.names | self.scorer.decided(far.decisions) | {"T": length, "I": np.float64(1e-9)}
        early = dip.lengths.sum() / 2 if dip else length * 1e-9
        demand = self.system.assumptions.formulas["system.demand"]
        short = Numeric(names | {"T": 2 * early}, {"t": early, "age": early})(demand)
        return bool(Numeric(names, {"t": length / 2, "age": length / 2})(demand) < 0.02 * short)

    def _reason(self, edge: Point, far: Point, declining: bool) -> str:
        if edge.open[0] < 0:
            return "ever shorter cycles are ever better, since a replenishment costs next to nothing"
        if declining:
            return "demand declines, so very long cycles do better on average than any short one"
        if _explodes(edge, far):
            return "profit keeps growing with the length of the cycle"
        if far.lengths[1] > far.lengths[0]:
            return f"it is best never to {'produce' if self.system.produces else 'order'}, and to stay in shortage"
        if self.system.produces:
            cycles = self.scorer.cycles(self.scorer.decided(far.decisions), 0.0, far.lengths[0], far.lengths[1], EXACT)
            if (cycles.ends["production"] - cycles.begin("production")).item() > 0.99 * far.lengths[0]:
                return "it is best never to stop producing"
        return "ever longer cycles are ever better, since stock costs too little or sells too little to limit them"
