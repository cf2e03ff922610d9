"""A phase cut at its switches: march with the guards frozen, up to the first one that changes sign, and go on."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from ..language.calculus import degree, derivative, magnitude
from ..language.evaluation import Array, Numeric
from ..language.tree import Node, Trees, moving_part
from ..toolkit.mesh import Mesh
from .description import Strand
from .stepping import SAME_TIME, TRACE, Moment, SomeLanes, Stretch, integrate, raised

MOST_FLIPS = 40  # in a phase, beyond one for each guard
LEVEL = 1e-11  # a guard this close to 0, as a share of its magnitude, is at its switch
AHEAD = 4.0  # times the time that a guard would take to its switch at its present pace
PROBE = 1e-8  # the side that such a guard goes to is read this share of the time further on


@lru_cache(maxsize=4096)
def _about(trees: Trees, guard: Node) -> tuple[Node, Node | None, bool]:
    """A guard's magnitude, its slope if it is a straight line between switches, and whether it oscillates."""
    straight = degree(guard, math.inf) <= 1
    slope = derivative(trees, trees.node("-", guard.args), {trees.time: trees.one}) if straight else None
    return magnitude(trees, guard), slope, any(node.op in ("sin", "cos") for node in moving_part(guard.args))


def march(
    strand: Strand,
    guards: Sequence[Node],
    steady: Numeric,
    span: tuple[np.ndarray, np.ndarray],
    known: Mapping[str, np.ndarray],
    mesh: Mesh,
    keep_time: Callable[[], None],
) -> list[Stretch]:
    """The smooth stretches of a phase, in the order of time. A lane that has fewer is filled up with empty ones."""
    if not guards:
        return [integrate(strand, steady, span, known, {}, mesh)]
    here, goal = span[::-1] if strand.backward else span
    stretches: list[Stretch] = []
    flipped, signs = np.full(here.shape, -1), dict[Node, np.ndarray]()
    for _ in range(len(guards) + MOST_FLIPS):
        leg = _Leg(strand, guards, steady, (here, goal), known, mesh, keep_time)
        signs = leg.read_signs(signs, flipped)
        here, reached = leg.first_switch()
        stretch = leg.up_to(here)
        stretch.closed_by, flipped = flipped if strand.backward else reached, reached
        stretches.append(stretch)
        here = np.where(stretch.error < 0.5, here, goal)  # nothing that follows could be trusted
        if not (np.abs(here - goal) > 0).any():
            break
        known = stretch.first if strand.backward else stretch.last
        for place, guard in enumerate(guards):  # a stock that has reached a level is at it, whatever the rounding
            stock, level = guard.args
            if stock.op == "stock" and not level.moves:
                known[stock.value] = np.where(flipped == place, steady(level), known[stock.value])
    else:  # there are too many seasons, or a switch that reverses the flow flips for ever. No mesh would help.
        stretches[-1].error = np.where(np.abs(here - goal) > 0, np.inf, stretches[-1].error)
    return stretches[::-1] if strand.backward else stretches


class _Leg:
    """What is left of a phase, from `here` to `goal`, which is the earlier when going backward."""

    def __init__(
        self,
        strand: Strand,
        guards: Sequence[Node],
        steady: Numeric,
        ends: tuple[np.ndarray, np.ndarray],
        known: Mapping[str, np.ndarray],
        mesh: Mesh,
        keep_time: Callable[[], None],
    ) -> None:
        self.keep_time = keep_time
        self.strand, self.guards, self.steady, self.known, self.mesh = strand, guards, steady, known, mesh
        (self.here, self.goal), self.way = ends, -1.0 if strand.backward else 1.0
        self.signs: dict[Node, np.ndarray] = {}
        self.about = {guard: _about(strand.trees, guard) for guard in guards}
        self.now = self._instant(self.here, known)
        self._last: tuple[np.ndarray, Stretch] | None = None

    def _instant(self, time: np.ndarray, stocks: Mapping[str, Array], later: np.ndarray | float = 0.0) -> Moment:
        return Moment(self.steady, (time, time), (later, -later), stocks, self.signs)

    def up_to(self, there: np.ndarray) -> Stretch:
        if self._last is None or not np.array_equal(self._last[0], there):
            self.keep_time()
            span = (there, self.here) if self.strand.backward else (self.here, there)
            stretch = integrate(self.strand, self.steady, span, self.known, self.signs, self.mesh)
            for guard, (size, _, oscillates) in self.about.items():
                if oscillates:  # the nodes must be close enough to see it flip and flip back
                    doubt, scale = stretch.integral(guard)[2], stretch.integral(size)[1]
                    relative = stretch.with_seasons(guard, np.minimum(doubt / (scale + 1e-300), 0.4))
                    stretch.error = np.maximum(stretch.error, relative)
            self._last = there, stretch
        return self._last[1]

    def read_signs(self, before: Mapping[Node, np.ndarray], flipped: np.ndarray) -> dict[Node, np.ndarray]:
        """Each guard's sign just after `here`. `flipped` is the place of the one that has just switched, or -1."""
        probe = None
        for place, guard in enumerate(self.guards):
            size = self.about[guard][0]
            value = self.now(guard) + np.zeros(self.here.shape)
            unclear = ~(np.abs(value) > LEVEL * self.now(size)) & (flipped != place)
            if unclear.any():
                probe = probe or self._probe()
                stays = before.get(guard, 1 if guard.value else -1)
                value = np.where(
                    unclear, np.where(np.abs(probe(guard)) <= LEVEL * probe(size), stays, probe(guard)), value
                )
            sign = np.where(value > 0, 1, np.where(value < 0, -1, 0))
            self.signs[guard] = np.where(flipped == place, -before[guard], sign) if before else sign
        return self.signs

    def _probe(self) -> Moment:
        later = self.way * PROBE * np.where(self.here != 0, np.abs(self.here), np.abs(self.goal))
        later = np.where(later != 0, later, self.way * PROBE**2)
        rates = self._instant(self.here, self.known, later)
        moves = {
            stock: np.nan_to_num(rates(rate) * later, posinf=0, neginf=0) for stock, rate in self.strand.rates.items()
        }
        levels = {stock: self.known[stock] + move for stock, move in moves.items()}
        for stock in self.strand.rooted if self.strand.backward else ():
            # Just before it ran out the stock was not 0, although its rate is 0 there.
            for trace in (TRACE, -TRACE):
                rate = self._instant(self.here, levels | {stock: np.float64(trace)}, later)(self.strand.rates[stock])
                levels[stock] = np.where(
                    (levels[stock] == 0) & (np.sign(rate) == -np.sign(trace)), trace, levels[stock]
                )
        return self._instant(self.here, levels, later)

    def first_switch(self) -> tuple[np.ndarray, np.ndarray]:
        """The time at which a guard first changes sign, and its place; or the goal, and -1."""
        there, which = self.goal, np.full(self.goal.shape, -1)
        for place, (guard, (_, slope, _)) in enumerate(self.about.items()):
            if slope is not None:
                plain = guard.args[0] is self.strand.trees.time and not guard.args[1].moves
                root = self.steady(guard.args[1]) if plain else self.here - self.now(guard) / self.now(slope)
                nears = self.way * self.signs[guard] * self.now(slope) < 0
                sooner = nears & (self.way * (root - self.here) > 0) & self._before(root, there)
                there, which = np.where(sooner, root, there), np.where(sooner, place, which)
        curved = [place for place, (_, slope, _) in enumerate(self.about.values()) if slope is None]
        if not curved:
            return there, which
        # Far beyond its switch a frozen rate may blow up, so look first where the guards are heading for one.
        reach = AHEAD * np.min([self._time_to_switch(self.guards[place]) for place in curved], axis=0)
        short = reach < np.abs(there - self.here)
        near = self._first_curved(
            curved, np.where(short, self.here + self.way * reach, there), np.where(short, -1, which)
        )
        further = short & (near[1] < 0)
        if not further.any():
            return near
        far = self._first_curved(curved, np.where(further, there, self.here), which)
        return np.where(further, far[0], near[0]), np.where(further, far[1], near[1])

    def _time_to_switch(self, guard: Node) -> np.ndarray:
        """At its present pace, or infinity."""
        if not guard.stocks:
            return np.full(self.here.shape, np.inf)
        time = -self.way * self.now(guard) / self.now(self.strand.pace(self.strand.trees.node("-", guard.args)))
        return np.where(time > SAME_TIME * np.abs(self.here), time, np.inf)

    def _before(self, time: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self.way * (other - time) > SAME_TIME * np.abs(other)

    def _first_curved(self, places: list[int], there: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the first node at which one of these guards has the other sign, and then the switch before it."""
        guards, stretch, backward = [self.guards[place] for place in places], self.up_to(there), self.strand.backward
        nodes, far = stretch.nodes, stretch.at(not backward)

        def along(node: Node) -> np.ndarray:
            inner = nodes(node) + np.zeros(stretch.step.shape)
            return np.vstack([inner[::-1] if backward else inner, far(node) + np.zeros(there.shape)])

        signs = np.array([self.signs[guard] for guard in guards])
        sizes = np.array([along(self.about[guard][0]) for guard in guards])
        distances = np.vstack([nodes.remaining[::-1] if backward else nodes.elapsed, stretch.length])
        crossed = signs[:, None] * np.array([along(guard) for guard in guards]) < -LEVEL * sizes
        crossed &= distances > SAME_TIME * np.abs(self.here)
        found, first, lanes = crossed.any((0, 1)), crossed.any(0).argmax(0), np.arange(len(there))
        if not found.any():
            return there, which
        suspects, scales = crossed[:, first, lanes], sizes[:, first, lanes]

        # Where a stock runs out under a power of itself, its root goes through 0 in a straight line.
        emptied = [x.args[0].value if x.args[0].op == "stock" and x.args[1].is_number(0) else "" for x in guards]
        roots = np.array([1 / stretch.powers.get(stock, 1.0) + np.zeros(there.shape) for stock in emptied])

        def rooms(distance: np.ndarray, lanes: np.ndarray) -> np.ndarray:
            """How far each guard that crosses is from its switch, that far on in these lanes."""
            leg, on_stock = self._in_lanes(lanes), any(guard.stocks for guard in guards)
            time = leg.here + self.way * distance
            value = leg.up_to(time).at(not backward) if on_stock else leg._instant(time, {})
            values = signs[:, lanes] * np.array([value(guard) + np.zeros(time.shape) for guard in guards])
            if on_stock:  # a course that is unresolved before its switch stays so
                values = np.where((leg.up_to(time).error >= 0.5) & (values > 0), np.nan, values)
            return np.where(suspects[:, lanes], raised(values / scales[:, lanes], roots[:, lanes]), np.inf)

        crossing = np.flatnonzero(found)
        low, high = np.where(first > 0, distances[first - 1, lanes], 0), distances[first, lanes]
        ends = (x[crossing] for x in (low, high, stretch.length, np.spacing(np.abs(self.here))))
        distance = _root(lambda x, some: rooms(x, crossing[some]).min(0), *ends)
        time, closing = there.copy(), which.copy()
        time[crossing] = self.here[crossing] + self.way * distance
        closing[crossing] = np.array(places)[rooms(distance, crossing).argmin(0) if places[1:] else 0]
        found = found & self._before(time, there)
        return np.where(found, time, there), np.where(found, closing, which)

    def _in_lanes(self, lanes: np.ndarray) -> "_Leg":
        if len(lanes) == len(self.here):
            return self
        some, ends = SomeLanes(self.steady, lanes), (self.here[lanes], self.goal[lanes])
        leg = _Leg(self.strand, self.guards, some, ends, some.of(self.known), self.mesh, self.keep_time)
        leg.signs |= some.of(self.signs)
        return leg


def _root(
    in_lanes: Callable[[np.ndarray, np.ndarray], np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    most: np.ndarray,
    finest: np.ndarray,
) -> np.ndarray:
    """Where a function falls through 0 in each lane, by the Illinois method; `most` where it does not.

    It is thought to do so between `low` and `high`, but the nodes that said so may have been too rough.
    `in_lanes` takes the points and the lanes that they are in.
    """

    def function(x: np.ndarray, chosen: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        values = otherwise.copy()
        values[chosen] = in_lanes(x[chosen], np.flatnonzero(chosen))
        return values

    above, below, factor = in_lanes(low, np.arange(len(low))), in_lanes(high, np.arange(len(low))), 2.0
    while (late := (below > 0) & (high < most)).any() and factor < 1e100:
        low, above, high = np.where(late, high, low), np.where(late, below, above), np.where(late, high * factor, high)
        high, factor = np.minimum(high, most), factor**2
        below = function(high, late, below)
    early = (above < -LEVEL) & (low < high)
    if early.any():
        low, high, below = np.where(early, 0, low), np.where(early, low, high), np.where(early, above, below)
        above = np.where(early, np.maximum(function(low, early, above), LEVEL), above)
    active = (low < high) & (below < 0)
    root = np.where(active & ~(above > 0), low, high)
    active &= above > 0
    side = np.zeros(low.shape)
    for _ in range(50):
        if not active.any():
            break
        guess = (low * below - high * above) / (below - above)
        root = np.where(active, np.where(np.isfinite(guess), guess, (low + high) / 2), root)
        value = function(root, active, above)
        before = value > 0
        above, below = np.where(~before & (side < 0), above / 2, above), np.where(before & (side > 0), below / 2, below)
        low, above = np.where(before, root, low), np.where(before, value, above)
        high, below = np.where(before, high, root), np.where(before, below, value)
        side = np.where(before, 1, -1)
        active &= (np.abs(value) > LEVEL / 100) & (high - low > np.maximum(1e-14 * high, finest))
    return root
