"""A policy's phases, run one after another: its costs, its quantities and the conditions it must meet."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from .dynamics import EXACT, Accuracy, Array, Phase, Track


@dataclass(frozen=True)
class Condition:
    """Something a feasible policy meets. `excess` is 0 where it holds; `size` is what to compare it with.

    An excess within `rounding` is excused. Where rounding swamps the condition it is `unknown`, and does not hold.
    """

    name: str
    excess: Array
    size: Array
    rounding: Array = None
    unknown: Array = False

    @property
    def relative(self) -> np.ndarray:
        if self.rounding is None:
            return np.abs(self.excess) / (np.abs(self.size) + 1e-300)
        beyond = np.maximum(np.abs(self.excess) - self.rounding, 0)
        return np.where(self.unknown, np.inf, beyond / (np.abs(self.size) + 1e-300))


class Run:
    """The simulation of `phases`. Each stock starts a cycle at 0, and goes through its own phases in their order."""

    @np.errstate(all="ignore")
    def __init__(self, phases: Sequence[Phase], rows: int = 1, accuracy: Accuracy = EXACT) -> None:
        self.phases, self.accuracy = phases, accuracy
        spans: dict[str, np.ndarray] = {}
        for phase in phases:
            spans[phase.stock] = spans.get(phase.stock, np.zeros((1, rows))) + (phase.end - phase.start)
        self.lengths: np.ndarray = reduce(np.maximum, spans.values())  # of each cycle
        if len(spans) > 1:  # one stock may end the cycle that another began
            first, last = reduce(np.minimum, (p.start for p in phases)), reduce(np.maximum, (p.end for p in phases))
            self.lengths = np.maximum(self.lengths, last - first)
        self.lanes = self.lengths.shape
        self.pieces: list[list[Track]] = []
        levels = dict.fromkeys(spans, np.zeros(self.lanes))
        for phase in phases:
            stock = levels[phase.stock] if phase.starts_at is None else np.zeros(self.lanes) + phase.starts_at
            if phase.delivered:
                stock = np.zeros(self.lanes) + (0.0 if phase.ends_at is None else phase.ends_at)
            self.pieces.append(phase.advance(stock, accuracy))
            levels[phase.stock] = np.zeros(self.lanes) if phase.filled else self.pieces[-1][-1].last
        self.tracks = [track for tracks in self.pieces for track in tracks]

    @cached_property
    def deliveries(self) -> list[Array]:
        """For each phase, the units that arrive at once at its start or its end."""
        arrivals, levels = [], dict[str, Array]()
        for phase, tracks in zip(self.phases, self.pieces):
            jumps = phase.delivered or phase.starts_at is not None
            before = levels.get(phase.stock, 0.0) if phase.starts_at is not None else 0.0
            arrivals.append((tracks[0].first - before if jumps else 0.0) - (tracks[-1].last if phase.filled else 0.0))
            levels[phase.stock] = 0.0 if phase.filled else tracks[-1].last
        return arrivals

    @cached_property
    @np.errstate(all="ignore")
    def costs(self) -> dict[str, np.ndarray]:
        """Each cycle's costs by term. Revenue counts as negative."""
        paid = [item for track in self.tracks for item in track.costs.items()]
        for phase, delivery in zip(self.phases, self.deliveries):
            paid += [*phase.charges.items(), *((name, price * delivery) for name, price in phase.unit_charges.items())]
        totals: dict[str, np.ndarray] = {}
        for name, amount in paid:
            totals[name] = totals.get(name, np.zeros(self.lanes)) + (-amount if name == "revenue" else amount)
        return totals

    @cached_property
    def total(self) -> np.ndarray:
        """Each cycle's cost less its revenue."""
        return sum(self.costs.values(), np.zeros(self.lanes))

    @cached_property
    def turnover(self) -> np.ndarray:
        """The sum of the sizes of each cycle's terms."""
        return sum(map(np.abs, self.costs.values()), np.zeros(self.lanes))

    def violations(self, conditions: Sequence[Condition]) -> np.ndarray:
        """The relative excess of each condition in each lane."""
        table = np.empty((2, len(conditions), *self.lanes))
        for index, condition in enumerate(conditions):
            try:
                table[0, index], table[1, index] = condition.excess, condition.size
            except ValueError:  # it has several parts in one cycle
                table[0, index], table[1, index] = condition.relative.max(0), 1
        return Condition("", *table).relative

    def worst(self, conditions: Sequence[Condition]) -> np.ndarray:
        """The same in each row, at the cycle where it is largest."""
        return self.violations(conditions).max(1)

    @cached_property
    def error(self) -> np.ndarray:
        """The integrator's estimate of its relative error in each cycle."""
        return reduce(np.maximum, (track.error for track in self.tracks))

    @property
    def unknown(self) -> np.ndarray:
        """The rows for which the finest mesh was too coarse. They are evidence of nothing."""
        return np.asarray((self.error > self.accuracy.tolerance).any(0))

    @cached_property
    def _extremes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The lowest and the highest stock of each phase."""
        paths = [[part for t in tracks for part in (t.first[None], t.stock, t.last[None])] for tracks in self.pieces]
        return [(path.min(0), path.max(0)) for path in map(np.concatenate, paths)]

    @cached_property
    def quantities(self) -> dict[str, np.ndarray]:
        """Each cycle's lot, and its largest stock and backlog at the ends of smooth pieces."""
        lots, after_stock = np.zeros(self.lanes), False
        for phase, tracks, delivery in zip(self.phases, self.pieces, self.deliveries):
            supplied = sum((track.produced for track in tracks), np.zeros(self.lanes)) + delivery
            # What fills a backlog that follows the stock belongs to the next cycle's lot.
            lots = lots + (
                np.concatenate([supplied[-1:], supplied[:-1]]) if phase.shortage and after_stock else supplied
            )
            after_stock |= not phase.shortage

        def peak(shortage: bool) -> np.ndarray:
            levels = (level for t in self.tracks if t.phase.shortage == shortage for level in (t.first, t.last))
            return reduce(np.maximum, (-level if shortage else level for level in levels), np.zeros(self.lanes))

        return {"lot_size": lots, "max_stock": peak(False), "max_backlog": peak(True)}

    @cached_property
    def stock_size(self) -> np.ndarray:
        """The largest stock or backlog in each row, against which stock balance is measured.

        Production that just meets demand leaves none, and then a trace of what it makes stands in.
        """
        trace: Array = 1e-8 * sum(track.produced for track in self.tracks)
        return reduce(np.maximum, (np.maximum(-low, high) for low, high in self._extremes), trace).max(0)

    @cached_property
    def balances(self) -> list[Condition]:
        """The stock levels that phases must end at."""
        return [
            Condition(f"stock balance at the end of {phase.name}", tracks[-1].last - phase.ends_at, self.stock_size)
            for phase, tracks in zip(self.phases, self.pieces)
            if phase.ends_at is not None and not phase.delivered
        ]

    @cached_property
    def conditions(self) -> list[Condition]:
        """Stock balance, the order of the times, and the sign of the stock."""
        conditions, longest = list(self.balances), self.lengths.max(0)
        for phase, (low, high) in zip(self.phases, self._extremes):
            reverse = np.maximum(phase.start - phase.end, np.zeros(self.lanes))
            conditions.append(Condition(f"{phase.name} ends after it starts", reverse, longest))
            wrong, what = (high, "stock") if phase.shortage else (-low, "backlog")
            conditions.append(Condition(f"no {what} during {phase.name}", np.maximum(wrong, 0), self.stock_size))
        return conditions
