"""Integrating a strand over a stretch of time in which no switch flips, for many policies at once.

Each policy is a lane. A value at the nodes has the shape (nodes, lanes). Nothing here uses Pyomo.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np

from ..language.calculus import magnitude
from ..language.evaluation import Array, Numeric
from ..language.tree import Node, Trees, moving_part
from ..toolkit.dynamics import solve_linear
from ..toolkit.mesh import Mesh, gauss
from .description import Strand

SAME_TIME = 1e-12  # times this close, relatively, differ by rounding alone
SETTLED = 1e-12  # a relative change of the stock at which iterating on a nonlinear equation stops
FIRST_SWEEPS, MOST_SWEEPS = 8, 40  # of Newton's method, over all panels at once and in a single one
UNRESOLVED = 0.9  # the largest error of a quadrature; one of 1 or more is the factor by which a panel is too long
BLURRED = 0.05  # an error beyond which a quadrature is of no use even as a sketch
STEEP = 40.0  # an exponent that changes by more in one panel is beyond its nodes
CANCELLED = 1e-5  # of the terms in a rate: their rounding is 1e-11 of that
TRACE = 1e-200  # a stock so small that its lowest power is all of a rate
MANY = 8  # lanes
GENTLE = 2.0  # an exponent that changes by no more in a panel is resolved by ten nodes to 1e-9
NO_STOCK = 1e-280  # where the root of a stock is kept from underflowing
Totals = tuple[np.ndarray, np.ndarray, np.ndarray]  # an integral, that of the rate's size, and an estimate of the error
Key = TypeVar("Key")


class Moment(Numeric):
    """Values at `elapsed` after `start`, which is `remaining` before `end`. `steady` has whatever does not move.

    `signs` freezes guards: 1 where one holds, -1 where it does not, and 0 where it has no value.
    """

    def __init__(
        self,
        steady: Numeric,
        span: tuple[Array, Array],
        place: tuple[Array, Array],
        stocks: Mapping[str, Array],
        signs: Mapping[Node, np.ndarray],
    ) -> None:
        super().__init__(stocks)
        self.steady, self.signs = steady, signs
        (self.start, self.end), (self.elapsed, self.remaining) = span, place

    def __call__(self, node: Node) -> Array:
        if not node.moves:
            return self.steady(node)
        if node not in self.known:
            self.known[node] = self.compute(node)
        return self.known[node]

    def with_stocks(self, stocks: Mapping[str, Array]) -> "Moment":
        """The same times with other levels. What depends on the time alone is not found again."""
        other = Moment(self.steady, (self.start, self.end), (self.elapsed, self.remaining), stocks, self.signs)
        other.known = {node: value for node, value in self.known.items() if not node.stocks}
        return other

    def leaf(self, node: Node) -> Array:
        if node.op == "stock":
            return self.names[node.value]
        if node.op == "time":
            return self.start + self.elapsed
        origin = self.steady(node.args[0])
        before, after, rounding = self.start - origin, self.end - origin, SAME_TIME * np.abs(origin)
        from_start = np.abs(before) <= np.abs(after)
        offset = np.where(from_start, before, after)
        return np.where(np.abs(offset) <= rounding, 0, offset) + np.where(from_start, self.elapsed, -self.remaining)

    def holds(self, guard: Node) -> Array:
        return self.signs[guard] > 0 if guard in self.signs else super().holds(guard)

    def defined_by(self, guard: Node, value: Array) -> Array:
        if guard not in self.signs:
            return super().defined_by(guard, value)
        return value if self.signs[guard].all() else np.where(self.signs[guard] == 0, np.nan, value)


class SomeLanes(Numeric):
    """The values of `whole` in some of its lanes. A few lanes that are hard then do not slow the others."""

    def __init__(self, whole: Numeric, lanes: np.ndarray) -> None:
        super().__init__({})
        self.whole, self.lanes = whole, lanes

    def compute(self, node: Node) -> Array:
        value = self.whole(node)
        return value[self.lanes] if np.size(value) > 1 else value

    def of(self, table: Mapping[Key, Array]) -> dict[Key, Array]:
        return {key: value[self.lanes] if np.size(value) > 1 else value for key, value in table.items()}


@dataclass
class Stretch:
    """The simulated course of a strand between two switches."""

    trees: Trees
    mesh: Mesh
    nodes: Moment
    step: np.ndarray  # the time per unit of a panel's own coordinate, at the nodes
    first: dict[str, np.ndarray]
    last: dict[str, np.ndarray]
    error: np.ndarray  # estimated and relative; not a number where a formula is undefined
    powers: dict[str, np.ndarray]  # see `_power`
    closed_by: np.ndarray | None = field(default=None)  # the place of the guard that flips at its end, or -1
    _integrals: dict[Node, Totals] = field(default_factory=dict)

    def doubt(self, rate: Node, beside: Array = 0.0) -> np.ndarray:
        """The estimated error of a formula's integral, relative to that of its size plus `beside`."""
        _, size, error = self.integral(rate)
        if np.count_nonzero(error > SETTLED * 1e3 * (size + beside)):
            size = size + self.rounding(rate)
        relative = np.minimum(error / (size + beside + 1e-300), UNRESOLVED)
        if self.mesh.panels == 1:  # an exponential can die away between an end and the nearest node, unseen
            for node, value in self.nodes.known.items():
                if node.op in ("exp", "tanh") and np.ndim(value) == 2:
                    relative = np.where(np.ptp(self.nodes(node.args[0]), axis=0) > STEEP, UNRESOLVED, relative)
        return relative if self.mesh.panels == 1 else self.with_seasons(rate, relative)

    def with_seasons(self, rate: Node, relative: np.ndarray) -> np.ndarray:
        """Where seasons are why a formula is unresolved, its error is the factor by which a panel is too long."""
        angles, lanes = seasonal_angles(rate), np.flatnonzero(relative > BLURRED)
        if not (angles and len(lanes)):
            return relative
        shape = self.mesh.panels, self.mesh.nodes, len(lanes)
        modes = gauss(self.mesh.nodes)[3] @ (self.nodes(rate) * self.step)[:, lanes].reshape(shape)
        worst, each = np.abs(modes).sum(1).argmax(0), np.arange(len(lanes))
        turns = [
            np.ptp((self.nodes(angle) + 0 * self.step)[:, lanes].reshape(shape)[worst, :, each], axis=1)
            for angle in angles
        ]
        factor, relative = np.max(turns, axis=0) / self.mesh.nodes, relative.copy()
        relative[lanes] = np.where(factor >= 1, factor, relative[lanes])
        return relative

    def rounding(self, rate: Node) -> np.ndarray:
        """The least size against which a formula's integral is measured, given the terms that cancel in it."""
        return finite(CANCELLED * self.integral(magnitude(self.trees, rate))[1])

    @cached_property
    def length(self) -> np.ndarray:
        return self.nodes.end - self.nodes.start

    def at(self, at_end: bool) -> Moment:
        nodes, zero = self.nodes, np.zeros(self.length.shape)
        place = (self.length, zero) if at_end else (zero, self.length)
        return Moment(nodes.steady, (nodes.start, nodes.end), place, self.last if at_end else self.first, nodes.signs)

    def integral(self, rate: Node) -> Totals:
        if rate not in self._integrals:
            self._integrals[rate] = _totals(_weighted(self.nodes(rate), self.step), self.mesh)
        return self._integrals[rate]


@lru_cache(maxsize=4096)
def seasonal_angles(formula: Node) -> list[Node]:
    """The arguments of its sines and cosines that move."""
    return [node.args[0] for node in moving_part([formula]) if node.op in ("sin", "cos")]


def finite(values: Array) -> np.ndarray:
    """With 0 in place of what is infinite or undefined."""
    return np.where(np.isfinite(values), values, 0.0)


def _weighted(rate: Array, step: np.ndarray) -> np.ndarray:
    """A rate per unit of a panel's own coordinate.

    The rate may be infinite in a lane of no length, and at nodes that only rounding takes to an end.
    """
    weighted = rate * step
    if np.count_nonzero(np.isfinite(weighted)) == weighted.size:
        return weighted
    return np.where(np.isfinite(weighted) | (step > SAME_TIME * step.max(0)), weighted, 0.0)


def _totals(weighted: np.ndarray, mesh: Mesh) -> Totals:
    sizes, modes = np.abs(weighted), gauss(mesh.nodes)[3] @ weighted.reshape(mesh.panels, mesh.nodes, -1)
    doubt = np.add.reduce(np.abs(modes), (0, 1))
    if type(mesh) is not Mesh:  # what a crowded mesh leaves out at its ends is small only if the integral exists
        doubt += sizes[0] + sizes[-1]
    return mesh.weights @ weighted, mesh.weights @ sizes, doubt


def _power(strand: Strand, stock: str, middle: Moment, sign: int) -> np.ndarray:
    """Under a rate like I**b, a stock that has run out could as well have stayed at 0 for a while.

    The equation for u, with I = u**power and power = 1/(1 - b), has the one solution that is meant, and is regular.
    """
    less, more = (
        middle.with_stocks({**middle.names, stock: np.float64(level)})(strand.rates[stock])
        for level in (sign * TRACE, 2 * sign * TRACE)
    )
    exponent = np.round(np.log2(more / less), 9)
    return np.where((exponent > 0) & (exponent < 1), 1 / (1 - exponent), 1.0)


def raised(root: Array, power: Array | None) -> Array:
    return root if power is None else np.where(root < 0, -1.0, 1.0) * np.abs(root) ** power


def integrate(
    strand: Strand,
    steady: Numeric,
    span: tuple[np.ndarray, np.ndarray],
    known: Mapping[str, np.ndarray],
    signs: Mapping[Node, np.ndarray],
    mesh: Mesh,
) -> Stretch:
    """Gauss collocation on `mesh`, from the levels `known` at the start, or at the end if the strand runs backward."""
    length = span[1] - span[0]
    elapsed, remaining, step = (part[:, None] * length for part in (mesh.points[0], mesh.rest, mesh.points[1]))
    powers = {
        stock: _power(strand, stock, Moment(steady, span, (length / 2, length / 2), known, signs), 1)
        for stock in strand.rooted
    }
    powers = {stock: power for stock, power in powers.items() if (power != 1).any()}
    whole = _Panel(strand, Moment(steady, span, (elapsed, remaining), {}, signs), step, mesh, known, powers)
    error, paths, levels = whole.solve(FIRST_SWEEPS) + np.zeros(length.shape), whole.paths, whole.far
    if not strand.linear and len(lanes := np.flatnonzero((error > SETTLED) & ((error < 1) | (mesh.panels > 1)))):
        # Newton's method did not settle from a level guess, so each panel in turn starts from the level before it.
        some, parts = SomeLanes(steady, lanes), [slice(x, x + mesh.nodes) for x in range(0, len(step), mesh.nodes)]
        ends, frozen, own, roots = (span[0][lanes], span[1][lanes]), some.of(signs), some.of(known), some.of(powers)
        error[lanes] = 0
        for part in reversed(parts) if strand.backward else parts:
            nodes = Moment(some, ends, (elapsed[part, lanes], remaining[part, lanes]), {}, frozen)
            panel = _Panel(strand, nodes, step[part, lanes], Mesh(1, mesh.nodes), own, roots)
            error[lanes], own = np.maximum(error[lanes], panel.solve(MOST_SWEEPS)), panel.far
            for stock in known:
                paths[stock][part, lanes] = panel.paths[stock]
        for stock in known:
            levels[stock][lanes] = own[stock]
    first, last = (levels, dict(known)) if strand.backward else (dict(known), levels)
    stretch = Stretch(strand.trees, mesh, whole.nodes.with_stocks(paths), step, first, last, error, powers)
    for base in strand.other_roots if strand.backward else ():
        # Such a stock could as well have run out just now, so that it stayed at 0 is no answer.
        idle = np.all([(paths[stock] == 0) & (stretch.nodes(base) == 0) for stock in base.stocks], axis=(0, 1))
        stretch.error = np.where(idle & (length > 0), np.inf, stretch.error)
    for stock, rate in strand.rates.items():
        if rate.moves:
            doubt, slope = stretch.doubt(rate, np.abs(known[stock])), strand.slopes[stock]
            if mesh.panels == 1 and slope.moves and not slope.stocks:  # near its pole, a wrong path looks smooth
                doubt = np.maximum(doubt, stretch.doubt(slope, 1.0))
            stretch.error = np.where(stretch.error >= 1, stretch.error, np.maximum(stretch.error, doubt))
    return stretch


class _Panel:
    """The collocation equations of some panels. Each stock in turn gets a step of Newton's method."""

    def __init__(
        self,
        strand: Strand,
        nodes: Moment,
        step: np.ndarray,
        mesh: Mesh,
        known: Mapping[str, np.ndarray],
        powers: Mapping[str, np.ndarray],
    ) -> None:
        self.strand, self.nodes, self.step, self.mesh, self.powers = strand, nodes, step, mesh, powers
        self.known = {stock: raised(x, 1 / powers[stock] if stock in powers else None) for stock, x in known.items()}
        self.paths = {stock: level + np.zeros(step.shape) for stock, level in known.items()}
        self.far = dict(known)
        self.growth: Array = 0.0

    def solve(self, sweeps: int) -> np.ndarray:
        """Returns the error: the last change of the stocks, or 1 and more where one grows too fast for the mesh."""
        worst: Array = 0.0
        for stocks, linear in self.strand.blocks:
            error = self._settle(stocks, 0 if linear else sweeps)
            worst = np.where(worst >= 1, np.fmax(worst, error), np.maximum(worst, error))
        return np.asarray(worst)

    def _settle(self, stocks: list[str], sweeps: int) -> np.ndarray:
        moved: Array = 0.0
        self.growth = 0.0
        if not sweeps:
            self._improve(stocks[0])
        for sweep in range(sweeps):
            self.growth, before, moved = 0.0, moved, 0.0
            for stock in stocks:
                old = self.paths[stock]
                self._improve(stock)
                change = np.abs(self.paths[stock] - old).max(0)
                moved = np.maximum(moved, change / (np.abs(self.paths[stock]).max(0) + 1e-300))
            hopeful = (self.growth < self.mesh.nodes) & ((moved < before) | (sweep < FIRST_SWEEPS))
            if not np.any((moved > SETTLED) & (hopeful | (sweep < 3))):
                break
        # Where a stock grows fast, a coarse panel settles on a smooth solution that is wrong.
        return np.where(self.growth > self.mesh.nodes, self.growth / self.mesh.nodes, np.minimum(moved, 0.5))

    def _improve(self, stock: str) -> None:
        strand, path, power = self.strand, self.paths[stock], self.powers.get(stock)
        if power is not None:
            path = np.where(np.abs(path) < NO_STOCK, NO_STOCK, path)
        self.nodes = value = self.nodes.with_stocks(self.paths | {stock: path})
        rate, slope = value(strand.rates[stock]), value(strand.slopes[stock])
        if power is not None:
            root = raised(path, 1 / power)
            rate, slope = rate * root / (power * path), np.sign(path) * slope - (1 - 1 / power) * rate / path
            path, slope = root, np.where(path == NO_STOCK, 0.0, slope)  # there its two terms only cancel
        change, slope = _weighted(rate, self.step), _weighted(slope, self.step)
        if not strand.linear:
            slope = finite(slope)
        if strand.backward:  # the same equation in a time that runs the other way
            change, slope, path = -change[::-1], -slope[::-1], path[::-1]
        path, far, growth = _solve(change - slope * path, slope, self.known[stock], self.mesh, strand.linear)
        self.paths[stock] = raised(path[::-1] if strand.backward else path, power)
        self.far[stock], self.growth = raised(far, power), np.maximum(self.growth, growth)


def _solve(
    source: np.ndarray, slope: np.ndarray, known: np.ndarray, mesh: Mesh, linear: bool
) -> tuple[np.ndarray, ...]:
    """For dI/ds = source + slope*I: the levels at the nodes and at the end, and the largest growth in a panel.

    Where many lanes change gently, the integrating factor takes the place of a linear system for each.
    It also gives the right order of magnitude for a `linear` stock that grows too fast for the mesh.
    """
    _, weights, integrals, _ = gauss(mesh.nodes)
    sources, slopes = source.reshape(mesh.panels, mesh.nodes, -1), slope.reshape(mesh.panels, mesh.nodes, -1)
    if not np.count_nonzero(slope):  # the stock is a plain integral
        levels = np.cumsum(np.concatenate([known[None], weights @ sources]), axis=0)
        return (levels[:-1, None] + integrals @ sources).reshape(source.shape), levels[-1], np.zeros(len(known))
    exponents = weights @ slopes
    growth = exponents.max(0)
    if len(known) < MANY and not (linear and (growth > mesh.nodes).any()):
        return *solve_linear(source, slope, known, mesh, backward=False), growth
    factors, whole = np.exp(integrals @ slopes), np.exp(exponents)
    sources = sources / factors
    gains, ends = weights @ sources, [known]
    for panel in range(mesh.panels):
        ends.append(whole[panel] * (ends[-1] + gains[panel]))
    path, far = (factors * (np.array(ends[:-1])[:, None] + integrals @ sources)).reshape(source.shape), ends[-1]
    steep = np.flatnonzero((np.abs(exponents).max(0) > GENTLE) & (growth <= mesh.nodes))
    if len(steep):
        path[:, steep], far[steep] = solve_linear(source[:, steep], slope[:, steep], known[steep], mesh, backward=False)
    return path, far, growth
