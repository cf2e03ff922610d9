"""Integrating a strand over a stretch of time in which no switch flips, for many policies at once.

Each policy is a lane. A value at the nodes has the shape (nodes, lanes). Nothing here uses Pyomo.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..language.evaluation import Array, Numeric
from ..language.tree import Node
from ..toolkit.dynamics import solve_linear
from ..toolkit.mesh import Mesh, gauss
from .description import Strand

SAME_TIME = 1e-12  # times this close, relatively, differ by rounding alone
SETTLED = 1e-12  # a relative change of the stock at which iterating on a nonlinear equation stops
MOST_SWEEPS = 40
TRACE = 1e-200  # a stock so small that its lowest power is all of a rate
NO_STOCK = 1e-280  # where the root of a stock is kept from underflowing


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
        return super().__call__(node) if node.moves else self.steady(node)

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


@dataclass
class Stretch:
    """The simulated course of a strand between two switches."""

    mesh: Mesh
    nodes: Moment
    step: np.ndarray  # the time per unit of a panel's own coordinate, at the nodes
    first: dict[str, np.ndarray]
    last: dict[str, np.ndarray]
    error: np.ndarray  # estimated and relative; not a number where a formula is undefined
    powers: dict[str, np.ndarray]  # see `_power`
    closed_by: np.ndarray | None = field(default=None)  # the place of the guard that flips at its end, or -1

    @property
    def length(self) -> np.ndarray:
        return self.nodes.end - self.nodes.start

    def at(self, at_end: bool) -> Moment:
        nodes, zero = self.nodes, np.zeros_like(self.length)
        place = (self.length, zero) if at_end else (zero, self.length)
        return Moment(nodes.steady, (nodes.start, nodes.end), place, self.last if at_end else self.first, nodes.signs)

    def integral(self, rate: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The integral of a rate given at the nodes, the integral of its size, and an estimate of the error."""
        return _totals(_weighted(rate, self.step), self.mesh)


def _weighted(rate: Array, step: np.ndarray) -> np.ndarray:
    """A rate per unit of a panel's own coordinate. In a lane of no length the rate itself may be infinite."""
    return rate * step if step[0].all() else np.where(step == 0, 0.0, rate * step)


def _totals(weighted: np.ndarray, mesh: Mesh) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    _, weights, _, top_modes = gauss(mesh.nodes)
    panels = weighted.reshape(mesh.panels, mesh.nodes, -1)
    sizes = np.abs(panels)
    doubt = np.abs(top_modes @ panels).sum((0, 1))
    if type(mesh) is not Mesh:  # what a crowded mesh leaves out at its ends is small only if the integral exists
        doubt += sizes[0, 0] + sizes[-1, -1]
    return (weights @ panels).sum(0), (weights @ sizes).sum(0), doubt


def _power(strand: Strand, stock: str, middle: Moment, sign: int) -> np.ndarray:
    """Under a rate like I**b, a stock that has run out could as well have stayed at 0 for a while.

    The equation for u, with I = u**power and power = 1/(1 - b), has the one solution that is meant, and is regular.
    """
    span, place = (middle.start, middle.end), (middle.elapsed, middle.remaining)
    less, more = (
        Moment(middle.steady, span, place, {**middle.names, stock: np.float64(level)}, middle.signs)(
            strand.rates[stock]
        )
        for level in (sign * TRACE, 2 * sign * TRACE)
    )
    exponent = np.round(np.log2(more / less), 9)
    return np.where((exponent > 0) & (exponent < 1), 1 / (1 - exponent), 1.0)


def _raised(root: Array, power: Array | None) -> Array:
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
    middle = Moment(steady, span, (length / 2, length / 2), known, signs)
    powers = {stock: _power(strand, stock, middle, 1) for stock in strand.rooted}
    powers = {stock: power for stock, power in powers.items() if (power != 1).any()}
    paths = {stock: level + np.zeros(elapsed.shape) for stock, level in known.items()}
    levels, error = dict(known), np.zeros(length.shape)
    doubts, sizes = dict.fromkeys(known, 0.0), {stock: np.abs(level) for stock, level in known.items()}
    # A linear equation is solved in all panels at once. Otherwise each panel starts from the level before it.
    width = mesh.panels if strand.linear else 1
    parts = [slice(first * mesh.nodes, (first + width) * mesh.nodes) for first in range(0, mesh.panels, width)]
    for part in reversed(parts) if strand.backward else parts:
        nodes = Moment(steady, span, (elapsed[part], remaining[part]), {}, signs)
        panel = _Panel(strand, nodes, step[part], Mesh(width, mesh.nodes), levels, powers)
        error = np.maximum(error, panel.solve())
        for stock in known:
            paths[stock][part], levels[stock] = panel.paths[stock], panel.far[stock]
    nodes = Moment(steady, span, (elapsed, remaining), paths, signs)
    for stock, rate in strand.rates.items():
        if rate.moves:
            _, size, doubts[stock] = _totals(_weighted(nodes(rate), step), mesh)
            doubt = doubts[stock] / (sizes[stock] + size + 1e-300)
            error = np.where(error >= 1, error, np.maximum(error, doubt))
    first, last = (levels, dict(known)) if strand.backward else (dict(known), levels)
    return Stretch(mesh, nodes, step, first, last, error, powers)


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
        self.known = {stock: _raised(x, 1 / powers[stock] if stock in powers else None) for stock, x in known.items()}
        self.paths = {stock: level + np.zeros(step.shape) for stock, level in known.items()}
        self.far = dict(known)
        self.growth: Array = 0.0

    def solve(self) -> np.ndarray:
        """Returns 0 where that succeeded, 1 or more where the stock grows too fast for the mesh, and else NaN."""
        moved: Array = 0.0
        for sweep in range(1 if self.strand.linear else MOST_SWEEPS):
            self.growth, moved = 0.0, 0.0
            for stock in self.strand.rates:
                before = self.paths[stock]
                self._improve(stock)
                if not self.strand.linear:
                    change = np.abs(self.paths[stock] - before).max(0)
                    moved = np.maximum(moved, change / (np.abs(self.paths[stock]).max(0) + 1e-300))
            if not np.any((moved > SETTLED) & ((self.growth < self.mesh.nodes) | (sweep < 3))):
                break
        # Where a stock grows fast, a coarse panel settles on a smooth solution that is wrong.
        return np.where(self.growth > self.mesh.nodes, self.growth / self.mesh.nodes, np.minimum(moved, 0.5))

    def _improve(self, stock: str) -> None:
        strand, nodes, power = self.strand, self.nodes, self.powers.get(stock)
        path = self.paths[stock]
        if power is not None:
            path = np.where(np.abs(path) < NO_STOCK, NO_STOCK, path)
        value = Moment(
            nodes.steady,
            (nodes.start, nodes.end),
            (nodes.elapsed, nodes.remaining),
            self.paths | {stock: path},
            nodes.signs,
        )
        rate, slope = value(strand.rates[stock]), value(strand.slopes[stock])
        if power is not None:
            root = _raised(path, 1 / power)
            rate, slope = rate * root / (power * path), np.sign(path) * slope - (1 - 1 / power) * rate / path
            path = root
        change, slope = _weighted(rate, self.step), _weighted(slope, self.step)
        if not strand.linear:
            slope = np.where(np.isfinite(slope), slope, 0.0)
        path, far = solve_linear(change - slope * path, slope, self.known[stock], self.mesh, strand.backward)
        self.paths[stock], self.far[stock] = _raised(path, power), _raised(far, power)
        if not strand.slopes[stock].is_number(0):
            growth = gauss(self.mesh.nodes)[1] @ slope.reshape(self.mesh.panels, self.mesh.nodes, -1)
            self.growth = np.maximum(self.growth, (-growth if strand.backward else growth).max(0))
