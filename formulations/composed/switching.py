"""A phase whose rates have switches, simulated piece by smooth piece."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from ..toolkit.dynamics import Accuracy, Array, Flow, Phase, Track, refine
from .evaluation import Numeric
from .rates import Rates
from .tree import CLOCKS, Node

MOST_PIECES = 40
PROBE = 1e-9  # signs are read this share of the phase after a switch


class Unsplit(Accuracy):
    """Integrate straight across switches: good to about a percent, and much faster."""


@dataclass
class SwitchingPhase(Phase):
    """Its flow comes from `trees`, which need the time since its start exactly, and not from `rates`."""

    rates: Any = field(init=False, default=None)
    _: KW_ONLY
    trees: Rates
    names: dict[str, Any]
    born: Array  # when the cycle's stock first appears
    until: Array  # when the next replenishment starts
    signs: dict[Node, Any] = field(default_factory=dict)

    def at(self, elapsed: Array, stock: Array) -> Numeric:
        names = self.names | {"I": stock}
        if self.trees.kind == "shortage":
            names["wait"] = np.maximum(self.until - self.start - elapsed, 0)
        return Numeric(names, {"t": self.start, "age": self.start - self.born}, elapsed, self.signs)

    def flow(self, elapsed: Array, stock: Array) -> Flow:
        value = self.at(elapsed, stock)
        flows = {name: value(node) for name, node in self.trees.flows.items()}
        return Flow(**flows, costs={name: value(node) for name, node in self.trees.costs.items()})

    def net(self, elapsed: Array, stock: Array) -> Array:
        production, demand, spoilage = map(self.at(elapsed, stock), self.trees.flows.values())
        return production - demand - spoilage

    def advance(self, stock: Array, accuracy: Accuracy) -> list[Track]:
        """March with the guards frozen, up to the first point where one changes sign, and go on from there."""
        guards = [guard for guard in self.trees.guards if accuracy.exact or guard is not self.trees.rising]
        if not guards or isinstance(accuracy, Unsplit):
            return [refine(self, stock, accuracy)]
        zeros = np.zeros(stock.shape)
        here, goal = (zeros + t for t in ((self.end, self.start) if self.delivered else (self.start, self.end)))
        probe = PROBE * (goal - here)
        probe = np.where(probe == 0, PROBE * self.names["T"] * (-1 if self.delivered else 1), probe)
        tracks: list[Track] = []
        slope = replace(self, start=here).net(probe, stock)
        for _ in range(MOST_PIECES if accuracy.exact else MOST_PIECES // 3):
            moved = stock + np.nan_to_num(slope * probe, posinf=0, neginf=0)
            signs = replace(self, start=here).at(probe, moved).read_signs(self.trees.nodes, self.trees.roots)
            march = _March(replace(self, signs=signs), here, goal, stock, accuracy)
            share = march.first_switch()
            tracks.append(march.track(share))
            share = np.where(tracks[-1].error < 0.5, share, 1.0)  # nothing that follows could be trusted
            if (share == 1).all():
                break
            stock = tracks[-1].first if self.delivered else tracks[-1].last
            here = march.at(share)
            slope = replace(march.phase, start=here).net(-probe, stock)
        else:
            tracks[-1].error = np.where(share < 1, np.inf, tracks[-1].error)
        return tracks[::-1] if self.delivered else tracks


class _March:
    """The stretch from `here` to `goal`, which is earlier when going backwards, under frozen signs."""

    def __init__(self, phase: SwitchingPhase, here: Array, goal: Array, stock: Array, accuracy: Accuracy) -> None:
        self.phase, self.stock, self.accuracy = phase, stock, accuracy
        self.here, self.goal, self.span = here, goal, goal - here
        self.guards = [guard for guard in phase.trees.moving if accuracy.exact or guard is not phase.trees.rising]
        self.on_stock = any("I" in guard.names for guard in self.guards)
        self._sizes: dict[Node, Array] = {}
        self._last: tuple[np.ndarray, Track] | None = None

    def at(self, share: np.ndarray) -> np.ndarray:
        """The goal exactly at 1: a rate may be infinite there."""
        return np.where(share == 1, self.goal, self.here + share * self.span)

    def track(self, share: np.ndarray) -> Track:
        if self._last is None or (self._last[0] != share).any():
            there = self.at(share)
            start, end = (there, self.here) if self.phase.delivered else (self.here, there)
            self._last = share, refine(replace(self.phase, start=start, end=end), self.stock, self.accuracy)
        return self._last[1]

    def _room(self, share: Array, stock: Array) -> np.ndarray:
        """The least relative distance of a guard from changing sign; negative once one has."""
        value = replace(self.phase, start=self.here).at(share * self.span, stock)
        room = np.full(np.broadcast_shapes(np.shape(share), self.span.shape), np.inf)
        for guard in self.guards:
            sign, size = self.phase.signs[guard], self._sizes[guard]
            room = np.fmin(room, np.where(sign != 0, sign * value(guard) / size, np.inf))
        return room

    def _room_at(self, share: np.ndarray) -> np.ndarray:
        if not self.on_stock:
            return self._room(share, 0.0)
        track = self.track(share)
        return self._room(share, track.first if self.phase.delivered else track.last)

    def first_switch(self) -> np.ndarray:
        """The share of the span at which a guard first changes sign, or 1."""
        whole = np.ones(self.span.shape)
        if not self.guards:
            return whole
        stock: Array = 0.0
        if self.on_stock:
            track, backward = self.track(whole), self.phase.delivered
            shares = np.concatenate([track.elapsed / np.abs(self.span), whole[None] * (not backward)])
            stock = np.concatenate([track.stock, (track.first if backward else track.last)[None]])
            if backward:
                order = np.r_[len(shares) - 2 : -1 : -1, -1]
                shares, stock = 1 - shares[order], stock[order]
        else:
            straight = all(g.args[0].value in CLOCKS and not g.args[1].names & CLOCKS for g in self.guards)
            count = (
                1
                if straight and not any("wait" in g.names for g in self.guards)
                else 256
                if self.accuracy.exact
                else 24
            )
            shares = (np.arange(1, count + 1) / count).reshape(-1, *[1] * whole.ndim) * whole
        middle = replace(self.phase, start=self.here).at(
            self.span / 2, stock[len(stock) // 2] if self.on_stock else 0.0
        )
        self._sizes = {g: np.abs(middle(g.args[0])) + np.abs(middle(g.args[1])) + 1e-300 for g in self.guards}
        # A switch on the stock is placed just past its level, so that the next piece starts on the other side.
        past = 0.0 if not self.on_stock else 1e-11 if self.accuracy.exact else 3e-4
        crossed = (self._room(shares, stock) < -max(2 * past, 1e-12)) & (shares > PROBE) & (self.span != 0)
        if self.on_stock and not self.accuracy.exact:
            crossed &= track.error < 0.5
        if not crossed.any():
            return whole
        first, found = crossed.argmax(0)[None], crossed.any(0)
        high = np.where(found, np.take_along_axis(shares, first, 0)[0], 1.0)
        low = np.where(first[0] > 0, np.take_along_axis(shares, np.maximum(first - 1, 0), 0)[0], 0.0)
        low = np.where(found, np.maximum(low, np.minimum(PROBE, high / 2)), 1.0)
        finest = np.spacing(np.abs(self.here)) / np.abs(self.span)  # a smaller step leaves the time unchanged
        share = _root(lambda share: self._room_at(share) + past, low, high, max(0.9 * past, 1e-13), finest)
        return np.where(share > 1 - 1e-11, 1.0, share)


def _root(
    function: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray, tolerance: float, finest: Array
) -> np.ndarray:
    """Where a function falls through 0 in each lane, by the Illinois method. `high` where it does not."""
    above, below = function(low), function(high)
    active = (low < high) & (below < 0)
    root = np.where(active & ~(above > 0), low, high)
    active &= above > 0
    side = np.zeros(low.shape)
    for _ in range(50 if tolerance < 1e-9 else 8):
        if not active.any():
            break
        guess = (low * below - high * above) / (below - above)
        root = np.where(active, np.where(np.isfinite(guess), guess, (low + high) / 2), root)
        value = function(root)
        before = value > 0
        above, below = np.where(~before & (side < 0), above / 2, above), np.where(before & (side > 0), below / 2, below)
        low, above = np.where(before, root, low), np.where(before, value, above)
        high, below = np.where(before, high, root), np.where(before, below, value)
        side = np.where(before, 1, -1)
        active &= (np.abs(value) > tolerance) & (high - low > np.maximum(1e-14 * high, finest))
    return root
