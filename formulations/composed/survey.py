"""Where the optima of a repeating cycle may lie, from a scan over its times and decisions."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lotwise.errors import InputError

from ..toolkit.dynamics import EXACT
from ..toolkit.formulation import Escape, Values
from .evaluation import Numeric
from .scoring import Care, Scorer, Scores, zoom

MOST_CASES = 120
MOST_DIPS = 5
_SCALES = 4.0 ** np.arange(-24, 25)
_TAIL = [8, 11, 14]
_ALONE = 2.0 ** np.r_[-9, -7, np.arange(-5, 6.1, 0.25), _TAIL]
_STOCKED = 2.0 ** np.r_[-12, -8, np.arange(-5, -2), np.arange(-2, 3, 0.5), np.arange(3, 7), _TAIL]
_SHORT = 2.0 ** np.r_[-12, -8, -6, np.arange(-4, 5), 6, _TAIL]
_RAY = np.r_[1, 1.4, 2, 4.0 ** np.arange(1, 9)]


@dataclass(order=True)
class _Point:
    merit: float
    size: float = field(compare=False)
    decisions: np.ndarray = field(compare=False)
    lengths: np.ndarray = field(compare=False)  # with stock, and without
    open: np.ndarray = field(compare=False, default_factory=lambda: np.zeros(2))  # 1: it still improves with length


class Survey:
    """`seeds` has a policy for each dip of the cost and for each promising case."""

    @np.errstate(all="ignore")
    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.system = scorer, scorer.system
        self.shortages = self.system.pattern != "none"
        self.escape: Escape | None = None
        self.seeds: list[Values] = []
        centres = self._centres()
        points, cases = self._scan(centres) if centres else ([], [])
        scorer.complain()
        cases = self._without_dead_demand(points, cases)
        dips = sorted(point for point in points if not point.open.any())
        for edge in sorted(point for point in points if point.open.any())[:2]:
            if (
                not dips
                or edge.merit < dips[0].merit + 0.5 * dips[0].size
                or self._declines(edge.decisions, edge, dips[0])
            ):
                dips = sorted(dips + self._follow(edge, dips[0] if dips else None))
        if dips and self.escape is None and self._changing:
            dips = sorted(dips + self._gamble(dips[0]))
        if not dips and self.escape and self.escape.tolerated:  # a shallow dip may lie between the grid's points
            decisions, scale = centres[0]
            dips = [_Point(0.0, 0.0, decisions, scale * np.array([0.5, 0.1 * self.shortages]))]
        if len(cases) > MOST_CASES:
            raise InputError(f"the switches make more than the limit of {MOST_CASES} cases. Merge some of them.")
        near = [point for point in dips[:MOST_DIPS] if point.merit <= dips[0].merit + 0.1 * dips[0].size]
        others = [point for point in cases if dips and point.merit <= dips[0].merit + 0.5 * dips[0].size]
        if self.system.singular:  # see start_from
            brief = [point for point in near + others if 0 < point.lengths[1] < 0.01 * point.lengths[0]]
            others += [replace(point, lengths=point.lengths * [1, 0]) for point in brief]
        chosen = list({(point.merit, *point.lengths): point for point in near + others}.values())
        if chosen:
            decided = scorer.decided(np.array([point.decisions for point in chosen]))
            stocked, short = np.array([point.lengths for point in chosen]).T
            cycles = scorer.cycles(decided, 0.0, stocked, short, EXACT)
            self.seeds = [
                {name: float(x) for name, x in cycles.policy((0, i)).items()}
                | {n: float(x[i]) for n, x in decided.items()}
                for i in range(len(chosen))
            ]

    def _without_dead_demand(self, points: list[_Point], cases: list[_Point]) -> list[_Point]:
        """Where demand has died away, a dip is only the start of the long decline, and a case is not worth solving."""
        first = min((x for x in points if not x.open.any()), key=lambda x: x.lengths.sum(), default=None)
        if first is None or "cycle_length" in self.scorer.limits:
            return cases

        def dead(point: _Point) -> bool:
            return point.lengths.sum() > 8 * first.lengths.sum() and self._declines(point.decisions, point, first)

        for point in filter(dead, points):
            point.open = 1.0 * (point.lengths == point.lengths.max())
        return [point for point in cases if not dead(point)]

    def _rates(self, decisions: np.ndarray, stocked: Any, short: Any, care: Care) -> Scores:
        start = np.zeros(decisions.shape[:-1])
        scores = self.scorer.score(self.scorer.decided(decisions), start, stocked, short, care)
        scores.merit, scores.size = scores.merit / (stocked + short), scores.size / (stocked + short)
        return scores

    def _centres(self) -> list[tuple[np.ndarray, float]]:
        """Decisions and time scales to look around: the best few that are far apart."""
        samples = self.scorer.samples()
        share = 0.25 * self.shortages
        scales = _SCALES
        if len(samples) > 1 and self.scorer.narrow:  # such decisions do not move the time scale far
            for _, _, column, _ in _time_scales(self._rates(samples[:1, None], scales, share * scales, "sketch")):
                scales = scales[column] * 4.0 ** np.arange(-4, 6)
        scores = self._rates(samples[:, None], scales, share * scales, "sketch")
        for other in (1e-3, 30) if share else ():  # a limit may allow only short shortages, or only long ones
            if not np.isfinite(scores.merit).any():
                scores = self._rates(samples[:, None], scales, other * scales, "sketch")
        merit, found = scores.merit, _time_scales(scores)
        centres: list[tuple[np.ndarray, float]] = []
        for _, _, column, index in sorted(found):
            if len(centres) < 3 and all(np.abs(samples[index] - other).max(initial=0) > 0.3 for other, _ in centres):
                centres.append((samples[index], scales[column]))
        if samples.size and centres:
            point, scale = centres[0]
            lengths = scale * 2.0 ** np.arange(-2, 3)

            def best(points: np.ndarray) -> np.ndarray:
                return np.fmin.reduce(self._rates(points[:, None], lengths, share * lengths, "sketch").merit, axis=1)

            centres[0] = zoom(best, point, samples[:40], rounds=1 if len(samples) < 20 else 4), scale
            *_, column, index = min(found, key=lambda item: merit[item[-1]][np.isfinite(merit[item[-1]])][-1])
            if all(np.abs(samples[index] - other).max() > 0.1 for other, _ in centres):
                centres.append((samples[index], scales[column]))  # the decisions that suit the longest cycles
        return centres

    def _scan(self, centres: list[tuple[np.ndarray, float]]) -> tuple[list[_Point], list[_Point]]:
        """The dips of a grid around each centre, and the best point of each case."""
        decisions, scales = np.array([d for d, _ in centres]), np.array([s for _, s in centres])[:, None, None]
        stocked, short = np.broadcast_arrays(
            scales * (_STOCKED if self.shortages else _ALONE)[:, None], scales * (_SHORT if self.shortages else 0)
        )
        scores = self._rates(decisions[:, None, None], stocked, short, "rough")
        merit, (_, rows, columns) = scores.merit, scores.merit.shape
        padded = np.pad(merit, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
        around = np.fmin.reduce([padded[:, i : i + rows, j : j + columns] for i in range(3) for j in range(3)])
        # The shortest shortages differ by less than the scan's error, so they are one another's neighbours.
        around[:, :, :3] = np.fmin(around[:, :, :3], np.fmin.reduce(around[:, :, :4], axis=2, keepdims=True))

        def point(at: tuple[int, ...]) -> _Point:
            c, i, j = at
            open_ends = np.array(
                [np.isnan(padded[c, i + 2, j + 1]), self.shortages and np.isnan(padded[c, i + 1, j + 2])], float
            )
            if i == 0 and j == 0:
                open_ends = -np.ones(2)
            return _Point(merit[at], scores.size[at], decisions[c], np.array([stocked[at], short[at]]), open_ends)

        dips = [point(at) for at in zip(*np.nonzero((merit <= around) & np.isfinite(merit)))]
        cases = []
        if self.system.switches:
            inner = np.flatnonzero(np.isfinite(merit) & (stocked + short < 40 * scales))
            inner = inner[np.argsort(merit.ravel()[inner])]
            firsts = np.sort(np.unique(scores.case.ravel()[inner], return_index=True)[1])
            cases = [point(np.unravel_index(flat, merit.shape)) for flat in inner[firsts]]
            cases = [case for case in cases if case.merit <= cases[0].merit + cases[0].size]
        return dips, cases

    @property
    def _changing(self) -> bool:
        """Whether demand may die away with time, or grow enough to make more profit."""
        names = self.system.assumptions.formulas["system.demand"].names
        return ("t" in names and "T" not in names) or (self._sign < 0 and bool(names & {"t", "I"}))

    def _gamble(self, dip: _Point) -> list[_Point]:
        """Try cycles far longer than the grid can compute, with other decisions too."""
        samples = self.scorer.samples()[:13]
        ways = np.array([[1.0, 1.0], [1, 0], [0, 1]][: 1 + 2 * self.shortages])
        opens = np.repeat(ways, 3, axis=0)
        stretch = np.tile([6.0, 30, 200], len(ways))[:, None] * dip.lengths.sum()
        lengths = np.where(opens > 0, stretch, dip.lengths) * [1, self.shortages]
        scores = self._rates(samples[:, None], lengths[:, 0], lengths[:, 1], "fine")
        merit = np.where(np.isfinite(scores.merit) & (scores.excess == 0), scores.merit, np.inf)
        i, j = np.unravel_index(merit.argmin(), merit.shape)
        far = _Point(merit[i, j], scores.size[i, j], samples[i], lengths[j], opens[j])
        if self._sign > 0 or self._declines(far.decisions, far, dip):
            return self._follow(far, dip) if far.merit < dip.merit else []
        top = self._climb(min(far, dip))
        return self._follow(top, dip) if top.open.any() else [top]

    def _climb(self, point: _Point) -> _Point:
        """A pattern search on lengths and decisions together, for profit that grows by orders of magnitude."""
        count = len(point.decisions)
        moves = np.random.default_rng(0).choice([-1.0, 0, 1], (10 * count + 12, count + 2))
        moves[:3] = np.pad([[1, 0], [0, 1], [0, 0]], ((0, 0), (0, count)))
        step = 0.5
        for _ in range(25):
            lengths = point.lengths * np.exp(step * moves[:, :2])
            decisions = np.clip(point.decisions + 0.2 * step * moves[:, 2:], 0, 1)
            scores = self._rates(decisions, lengths[:, 0], lengths[:, 1], "fine")
            best = int(np.nan_to_num(scores.merit, nan=np.inf, posinf=np.inf).argmin())
            if not scores.merit[best] < min(point.merit, scores.merit[2]) - 1e-4 * point.size:
                step /= 2.5
            unseen = np.isnan(scores.merit[:2]) & (point.lengths > 0)
            point = _Point(scores.merit[best], scores.size[best], decisions[best], lengths[best], 1.0 * unseen)
            if step < 0.05:
                return point
        return replace(point, open=1.0 * (point.lengths == point.lengths.max()))

    def _follow(self, edge: _Point, dip: _Point | None) -> list[_Point]:
        """Go on from the grid's edge with the exact simulation: to a dip, or to an escape."""
        lengths = edge.lengths[:, None] * _RAY ** edge.open[:, None]
        samples = self.scorer.samples()[:24]
        decisions = zoom(
            lambda points: self._rates(points, edge.lengths[0], edge.lengths[1], "sketch").merit,
            edge.decisions,
            samples,
            rounds=5,
        )
        scores = self._rates(decisions, lengths[0], lengths[1], "exact")
        count = int(np.argmax(np.append(np.isnan(scores.merit), True)))
        if not count:
            return []
        merit = scores.merit[:count]
        best = int(np.flatnonzero(merit <= merit.min() + 1e-9 * scores.size[0])[-1])
        far = _Point(merit[best], scores.size[best], decisions, lengths[:, best])
        declining = self._declines(decisions, far, dip)
        walled = np.isinf(merit).any() or scores.excess[:count].any()
        if walled or (not declining and (best < count - 1 or count == 1)):
            return [far]
        # An escape that decides the answer takes the place of one that is tolerated, or of a worse one.
        old = self.escape
        if old is None or (not declining and (old.tolerated or far.merit < self._sign * old.objective)):
            self.escape = Escape(self._sign * far.merit, self._reason(edge, far, declining), declining)
        return []

    @property
    def _sign(self) -> float:
        return -1.0 if "costs.price" in self.system.assumptions.formulas else 1.0

    def _declines(self, decisions: np.ndarray, far: _Point, dip: _Point | None) -> bool:
        """Whether demand has died away by the middle of the long cycle."""
        length = far.lengths.sum()
        names = self.scorer.names | self.scorer.decided(decisions) | {"T": length, "I": np.float64(1e-9)}
        early = dip.lengths.sum() / 2 if dip else length * 1e-9
        demand = self.system.assumptions.formulas["system.demand"]
        short = Numeric(names | {"T": 2 * early}, {"t": early, "age": early})(demand)
        return bool(Numeric(names, {"t": length / 2, "age": length / 2})(demand) < 0.02 * short)

    def _reason(self, edge: _Point, far: _Point, declining: bool) -> str:
        if edge.open[0] < 0:
            return "ever shorter cycles are ever better, since a replenishment costs next to nothing"
        if declining:
            return "demand declines, so very long cycles do better on average than any short one"
        if far.merit < 10 * edge.merit < 0:
            return "profit keeps growing with the length of the cycle"
        if far.lengths[1] > far.lengths[0]:
            return (
                "it is best never to " + ("produce" if self.system.produces else "order") + ", and to stay in shortage"
            )
        if self.system.produces:
            cycles = self.scorer.cycles(self.scorer.decided(far.decisions), 0.0, far.lengths[0], far.lengths[1], EXACT)
            if (cycles.ends["production"] - cycles.begin("production")).item() > 0.99 * far.lengths[0]:
                return "it is best never to stop producing"
        return "ever longer cycles are ever better, since stock costs too little or sells too little to limit them"


def _time_scales(scores: Scores) -> list[tuple[bool, float, int, int]]:
    """For each row of costs by length that has any: whether it lacks a dip, the cost there, its column and its row.

    With no dip, that is where setups stop dominating.
    """
    merit, size, finite = scores.merit, scores.size, np.isfinite(scores.merit)
    padded = np.full((len(merit), merit.shape[1] + 4), np.nan)
    padded[:, 2:-2] = merit
    earlier, before, after, later = padded[:, :-4], padded[:, 1:-3], padded[:, 3:-1], padded[:, 4:]
    falls = before - merit
    bends = finite & (falls > 0) & ~((np.abs((merit - after) / falls - 0.25) < 0.1) & (falls > 0.01 * size))
    middle = (finite.cumsum(1) > finite.sum(1, keepdims=True) // 2).argmax(1)
    bend = np.where(bends.any(1), bends.argmax(1), middle)
    # Far from the bend the cost is all but flat, and a shallow dip is the sketch's error.
    distance = np.abs(np.arange(merit.shape[1]) - bend[:, None])
    rim = merit + size * (0.1 * scores.error + np.where(distance > 11, np.inf, np.where(distance > 4, 2e-3, 1e-9)))
    dips = (merit <= before) & (merit < after) & (rim < np.fmax(earlier, before)) & (rim < np.fmax(after, later))
    dipless = ~dips.any(1)
    best = np.where(dipless, bend, np.where(dips, merit, np.inf).argmin(1))
    return [(dipless[row], merit[row, best[row]], best[row], row) for row in range(len(merit)) if finite[row].any()]
