"""Where the optima of a repeating cycle may lie, from a scan over its times and decisions."""

from dataclasses import replace

import numpy as np

from lotwise.errors import InputError

from ..toolkit.dynamics import EXACT
from ..toolkit.formulation import Values
from .frontier import Frontier, Point
from .scoring import Scorer, Scores, zoom

MOST_CASES = 120
MOST_DIPS = 5
_SCALES = 4.0 ** np.arange(-24, 25)
_TAIL = [8, 11, 14]
_ALONE = 2.0 ** np.r_[-9, -7, np.arange(-5, 6.1, 0.25), _TAIL]
_STOCKED = 2.0 ** np.r_[-12, -8, np.arange(-5, -2), np.arange(-2, 3, 0.5), np.arange(3, 7), _TAIL]
_SHORT = 2.0 ** np.r_[-12, -8, -6, np.arange(-4, 5), 6, _TAIL]
PLATEAU = 0.01  # of the terms' sizes: a dip that longer cycles match this closely may be the scan's error


class Survey:
    """`seeds` has a policy for each dip of the cost and for each promising case."""

    @np.errstate(all="ignore")
    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.system = scorer, scorer.system
        self.shortages = self.system.pattern != "none"
        frontier = Frontier(scorer)
        centres = self._centres()
        self.scale = centres[0][1] if centres else np.inf
        points, cases, stocked_only = self._scan(centres) if centres else ([], [], [])
        scorer.complain()
        cases = self._without_dead_demand(frontier, points, cases)
        dips = sorted(point for point in points if not point.open.any())
        for edge in sorted(point for point in points if point.open.any())[:2]:
            if not dips or edge.merit < dips[0].merit + 0.5 * dips[0].size or frontier.declines(edge, dips[0]):
                dips = sorted(dips + frontier.follow(edge, dips[0] if dips else None))
        if dips and not frontier.beats(dips[0]):
            dips = sorted(dips + frontier.gamble(dips[0]))
        for ridge in (frontier.without_stopping, frontier.without_demand) if centres else ():
            dips = sorted(dips + ridge(self.scale, dips[0] if dips else None))
        self.escape = frontier.escape
        if not dips and self.escape and self.escape.tolerated:  # a shallow dip may lie between the grid's points
            decisions, scale = centres[0]
            dips = [Point(0.0, 0.0, decisions, scale * np.array([0.5, 0.1 * self.shortages]))]
        if len(cases) > MOST_CASES:
            raise InputError(f"the switches make more than the limit of {MOST_CASES} cases. Merge some of them.")
        near = [
            point for point in dips[:MOST_DIPS] if point.merit <= dips[0].merit + 0.1 * max(dips[0].size, point.size)
        ]
        others = [point for point in cases if dips and point.merit <= dips[0].merit + 0.5 * dips[0].size]
        if self.escape and not self.escape.tolerated:  # a grid point may lose to it where the optimum nearby wins
            endless = frontier.sign * self.escape.objective
            others += [point for point in cases + stocked_only if point.merit <= endless + 0.03 * point.size]
        self.seeds = self._policies(near + others) if near + others else []

    def _policies(self, points: list[Point]) -> list[Values]:
        if self.system.shortage_is_a_case:
            brief = [point for point in points if 0 < point.lengths[1] < 0.01 * point.lengths[0]]
            points = points + [replace(point, lengths=point.lengths * [1, 0]) for point in brief]
        chosen = list({(point.merit, *point.lengths): point for point in points}.values())
        decided = self.scorer.decided(np.array([point.decisions for point in chosen]))
        stocked, short = np.array([point.lengths for point in chosen]).T
        cycles = self.scorer.cycles(decided, 0.0, stocked, short, EXACT)
        return [
            {name: float(x) for name, x in cycles.policy((0, i)).items()} | {n: float(x[i]) for n, x in decided.items()}
            for i in range(len(chosen))
        ]

    def _without_dead_demand(self, frontier: Frontier, points: list[Point], cases: list[Point]) -> list[Point]:
        """Where demand has died away, a dip is only the start of the long decline, and a case is not worth solving."""
        first = min((x for x in points if not x.open.any()), key=lambda x: x.lengths.sum(), default=None)
        if first is None or "cycle_length" in self.scorer.limits:
            return cases

        def dead(point: Point) -> bool:
            return point.lengths.sum() > 8 * first.lengths.sum() and frontier.declines(point, first)

        for point in filter(dead, points):
            point.open = point.opened().open
        return [point for point in cases if not dead(point)]

    def _centres(self) -> list[tuple[np.ndarray, float]]:
        """Decisions and time scales to look around: the best few that are far apart."""
        samples = self.scorer.samples()
        share = 0.25 * self.shortages
        scales = _SCALES
        if len(samples) > 1 and self.scorer.narrow:  # such decisions do not move the time scale far
            middle = self.scorer.per_time(samples[:1, None], scales, share * scales, "sketch")
            for _, _, column, _ in _time_scales(middle):
                scales = scales[column] * 4.0 ** np.arange(-4, 6)
        scores = self.scorer.per_time(samples[:, None], scales, share * scales, "sketch")
        for other in (1e-3, 30) if share else ():  # a limit may allow only short shortages, or only long ones
            if not np.isfinite(scores.merit).any():
                scores = self.scorer.per_time(samples[:, None], scales, other * scales, "sketch")
        merit, found = scores.merit, _time_scales(scores)
        centres: list[tuple[np.ndarray, float]] = []
        for _, _, column, index in sorted(found):
            if len(centres) < 3 and all(np.abs(samples[index] - other).max(initial=0) > 0.3 for other, _ in centres):
                centres.append((samples[index], scales[column]))
        if not (samples.size and centres):
            return centres

        def zoomed(point: np.ndarray, scale: float, relative: bool) -> tuple[np.ndarray, float]:
            def best(points: np.ndarray) -> np.ndarray:
                near = self.scorer.per_time(points[:, None], lengths, share * lengths, "sketch")
                return np.fmin.reduce(near.merit / near.size if relative else near.merit, axis=1)

            lengths = scale * 2.0 ** np.arange(-2, 3)
            return zoom(best, point, samples[:40], rounds=1 if len(samples) < 20 else 4), scale

        centres[0] = zoomed(*centres[0], relative=False)
        *_, column, index = min(found, key=lambda item: merit[item[-1]][np.isfinite(merit[item[-1]])][-1])
        if all(np.abs(samples[index] - other).max() > 0.1 for other, _ in centres):
            centres.append((samples[index], scales[column]))  # the decisions that suit the longest cycles
        if self.system.assumptions.sense == "max" and min(found)[1] > 0:
            # The least loss comes with the least trade. A profit is more likely near the least loss for its size.
            *_, column, index = min(found, key=lambda item: (item[0], item[1] / scores.size[item[3], item[2]]))
            centres.append(zoomed(samples[index], scales[column], relative=True))
        return centres

    def _scan(self, centres: list[tuple[np.ndarray, float]]) -> tuple[list[Point], list[Point], list[Point]]:
        """The dips of a grid around each centre, the best point of each case, and the best with next to no shortage."""
        decisions, scales = np.array([d for d, _ in centres]), np.array([s for _, s in centres])[:, None, None]
        axes = [_STOCKED, _SHORT] if self.shortages else [_ALONE, np.zeros(1)]
        if self.system.oscillates:  # there is a dip for each season that a cycle may end in
            axes = [_subdivided(axis, parts) for axis, parts in zip(axes, (4, 2))]
        stocked, short = np.broadcast_arrays(scales * axes[0][:, None], scales * axes[1])
        scores = self.scorer.per_time(decisions[:, None, None], stocked, short, "rough")
        merit, (_, rows, columns) = scores.merit, scores.merit.shape
        padded = np.pad(merit, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
        around = np.fmin.reduce([padded[:, i : i + rows, j : j + columns] for i in range(3) for j in range(3)])
        # The shortest shortages differ by less than the scan's error, so they are one another's neighbours.
        around[:, :, :3] = np.fmin(around[:, :, :3], np.fmin.reduce(around[:, :, :4], axis=2, keepdims=True))

        def point(at: tuple[int, ...]) -> Point:
            c, i, j = at
            band = PLATEAU * scores.size[at]
            stays_level = [
                np.isnan(longer[0]) or (np.abs(longer[np.isfinite(longer)] - merit[at]) <= band).all()
                for longer in (padded[c, i + 2 :, j + 1], padded[c, i + 1, j + 2 :])
            ]
            open_ends = np.array(stays_level) * [1.0, self.shortages]
            if i == 0 and j == 0:
                open_ends = -np.ones(2)
            return Point(merit[at], scores.size[at], decisions[c], np.array([stocked[at], short[at]]), open_ends)

        dips = [point(at) for at in zip(*np.nonzero((merit <= around) & np.isfinite(merit)))]
        inner = np.flatnonzero(np.isfinite(merit) & (stocked + short < 40 * scales))
        inner = inner[np.argsort(merit.ravel()[inner])]
        cases = []
        if self.system.switches:
            firsts = np.sort(np.unique(scores.case.ravel()[inner], return_index=True)[1])
            cases = [point(np.unravel_index(flat, merit.shape)) for flat in inner[firsts]]
            cases = [case for case in cases if case.merit <= cases[0].merit + cases[0].size]
        briefest = inner[inner % columns == 0][: self.shortages]
        return dips, cases, [point(np.unravel_index(flat, merit.shape)) for flat in briefest]


def _subdivided(axis: np.ndarray, parts: int) -> np.ndarray:
    """With each step from 1 to 64 cut into equal ratios."""
    steps = [np.geomspace(a, b, parts + 1)[1:-1] for a, b in zip(axis, axis[1:]) if 1 <= a < 64]
    return np.sort(np.concatenate([axis, *steps]))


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
    so_far = finite.cumsum(1)
    # Rounding leaves gaps among cycles so short that they cost their setup and nothing else.
    bends &= ~(np.isnan(after) & (so_far < so_far[:, -1:]) & (np.abs(before / merit - 4) < 1e-3))
    middle = (so_far > so_far[:, -1:] // 2).argmax(1)
    bend = np.where(bends.any(1), bends.argmax(1), middle)
    # Far from the bend the cost is all but flat, and a shallow dip is the sketch's error.
    distance = np.abs(np.arange(merit.shape[1]) - bend[:, None])
    rim = merit + size * (0.1 * scores.error + np.where(distance > 11, np.inf, np.where(distance > 4, 2e-3, 1e-9)))
    dips = (merit <= before) & (merit < after) & (rim < np.fmax(earlier, before)) & (rim < np.fmax(after, later))
    dipless = ~dips.any(1)
    best = np.where(dipless, bend, np.where(dips, merit, np.inf).argmin(1))
    return [(dipless[row], merit[row, best[row]], best[row], row) for row in range(len(merit)) if finite[row].any()]
