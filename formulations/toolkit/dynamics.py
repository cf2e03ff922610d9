"""The stock ODE of one phase, and its integration for many cycles and parameter sets at once.

Arrays have the shape (cycles, rows), which is called the lanes; node values add a leading axis.
Nothing here uses Pyomo, so the check built on it is independent of a model's algebra.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from .mesh import EDGE, Clustered, Mesh, gauss

Array = Any  # a float or a NumPy array that broadcasts to the lanes


@dataclass
class Flow:
    """Rates per unit time: dI/dt = production - demand - spoilage. The cost named "revenue" is income."""

    production: Array = 0.0
    demand: Array = 0.0
    spoilage: Array = 0.0
    costs: Mapping[str, Array] = field(default_factory=dict)

    @property
    def net(self) -> Array:
        return self.production - self.demand - self.spoilage


@dataclass(frozen=True)
class Accuracy:
    """Meshes to try in turn, and the estimated relative error at which one is accepted."""

    meshes: Sequence[Mesh]
    tolerance: float

    @property
    def exact(self) -> bool:
        return self.tolerance < 1e-6


ROUGH = Accuracy([Mesh(4, 10, lead=4)], np.inf)  # for comparing starts
EXACT = Accuracy((Mesh(1, 16), *(Clustered(panels, 16) for panels in (10, 24, 64, 200))), 1e-8)


@dataclass
class Phase:
    """A stretch of a cycle with smooth rates. `rates(t, stock)` takes NumPy arrays; a backlog is negative stock."""

    name: str
    start: Array
    end: Array
    rates: Callable[[Array, Array], Flow]
    _: KW_ONLY
    stock: str = "stock"  # in a model with several stocks, the one that this is a phase of
    shortage: bool = False  # stock is at most 0 here; otherwise at least 0
    starts_at: Array | None = None  # the level that a delivery, or a removal, takes the stock to at the start
    ends_at: Array | None = None  # the stock that a feasible policy has at the end
    delivered: bool = False  # opens with a delivery that lasts exactly until the end
    filled: bool = False  # closes with a delivery that fills the backlog
    charges: Mapping[str, Array] = field(default_factory=dict)  # paid once, such as the setup cost
    unit_charges: Mapping[str, Array] = field(default_factory=dict)  # paid per unit delivered
    # Under a demand of I**b, stock that has run out could as well have stayed at 0 for a while. The equation
    # for u with I = u**power and power = 1/(1 - b) has the one solution that is meant.
    power: Array | None = None

    def flow(self, elapsed: Array, stock: Array) -> Flow:
        return self.rates(self.start + elapsed, stock)

    def net(self, elapsed: Array, stock: Array) -> Array:
        return self.flow(elapsed, stock).net

    def advance(self, stock: Array, accuracy: Accuracy) -> list["Track"]:
        """Integrate from `stock`, or back from it if `delivered`. One track for each smooth piece, in time order."""
        return [refine(self, stock, accuracy)]


@dataclass
class Track:
    """The simulated course of a smooth phase."""

    phase: Phase
    elapsed: np.ndarray  # since the phase's start, at the nodes
    stock: np.ndarray  # at the nodes
    flow: Flow  # at the nodes
    first: np.ndarray
    last: np.ndarray
    produced: np.ndarray
    demanded: np.ndarray
    spoiled: np.ndarray
    costs: dict[str, np.ndarray]
    error: np.ndarray  # estimated, relative


def refine(phase: Phase, stock: Array, accuracy: Accuracy) -> Track:
    """Integrate on finer and finer meshes until every lane that is finite is accurate."""
    for mesh in accuracy.meshes:
        track = integrate(phase, stock, mesh, min(1e-4 * accuracy.tolerance, 1e-6))
        if not np.count_nonzero(track.error > accuracy.tolerance):
            break
    return track


@np.errstate(all="ignore")
def integrate(phase: Phase, stock: np.ndarray, mesh: Mesh, settled: float = 1e-12) -> Track:
    """Gauss collocation on `mesh`, solved by Newton's method. `stock` has the lanes' shape."""
    nodes = _Nodes(mesh, phase.end - phase.start + np.zeros(stock.shape))
    elapsed, power = nodes.elapsed, phase.power

    def to_stock(u: Array) -> Array:
        return u if power is None else np.sign(u) * np.abs(u) ** power

    def change_of(u: Array, net: Array) -> np.ndarray:
        return nodes.weighted(net if power is None else net / (power * np.abs(u) ** (power - 1)))

    known = stock if power is None else np.sign(stock) * np.abs(stock) ** (1 / power)
    path = np.where(known == 0, -1.0 if phase.shortage else 1.0, known) + np.zeros(elapsed.shape)
    change = change_of(path, phase.net(elapsed, to_stock(path)))
    # The first slope is a secant over the stock's whole range, which is exact if the rates are linear in it.
    nudge, before = np.abs(path) + np.abs(change).sum(0) / len(change), np.inf
    for iteration in range(30):
        nudged = path + nudge
        slope = (change_of(nudged, phase.net(elapsed, to_stock(nudged))) - change) / nudge
        slope = np.where(np.isfinite(slope), slope, 0.0)
        expected = change - slope * path
        path, far_end = solve_linear(expected, slope, known, mesh, backward=phase.delivered)
        expected += slope * path
        flow = phase.flow(elapsed, to_stock(path))
        change = change_of(path, flow.net)
        unsettled = np.abs(change - expected).max(0) / (np.abs(change).max(0) + np.abs(path).max(0) + 1e-300)
        # Where stock grows fast, a coarse panel settles on a smooth solution that is wrong.
        growth = (gauss(mesh.nodes)[1] @ slope.reshape(mesh.panels, mesh.nodes, -1)).reshape(-1, *stock.shape)
        too_fast = (-growth if phase.delivered else growth).max(0) > mesh.nodes
        moving = unsettled > settled
        if iteration:
            moving &= ~too_fast & ((iteration < 4) | (unsettled < 0.9 * before))
        if not np.count_nonzero(moving):
            break
        before, nudge = unsettled, 1e-6 * np.abs(path) + 1e-150

    integrals, doubts = nodes.totals([flow.production, flow.demand, flow.spoilage, *flow.costs.values()])
    sizes, error = np.abs(integrals), np.maximum(unsettled, too_fast)
    for group in (slice(3), slice(3, None)):  # the quantities, and the costs
        error = np.maximum(error, doubts[group].sum(0) / (sizes[group].sum(0) + 1e-300))
    first, last = (to_stock(far_end), stock) if phase.delivered else (stock, to_stock(far_end))
    produced, demanded, spoiled, *costs = integrals
    totals = dict(zip(flow.costs, costs))
    return Track(phase, elapsed, to_stock(path), flow, first, last, produced, demanded, spoiled, totals, error)


class _Nodes:
    """A mesh stretched over each lane's length."""

    def __init__(self, mesh: Mesh, length: np.ndarray) -> None:
        self.mesh, self.length = mesh, length
        self.x, dx = (part.reshape(-1, *[1] * length.ndim) for part in mesh.points)
        self.elapsed, self.step = self.x * length, dx * length
        self.empty = None if np.count_nonzero(length) == length.size else length == 0

    def weighted(self, rate: Array) -> np.ndarray:
        """The rate per unit of a panel's own coordinate. In a lane of no length it may be infinite."""
        return rate * self.step if self.empty is None else np.where(self.empty, 0.0, rate * self.step)

    def totals(self, rates: Sequence[Array]) -> tuple[np.ndarray, np.ndarray]:
        """Each rate's integral, and the size of its top Legendre modes, which bounds the error."""
        mesh, lanes = self.mesh, self.length.shape
        integrals, doubts = np.zeros((2, len(rates), *lanes))
        varying = []
        for index, rate in enumerate(rates):
            if getattr(rate, "ndim", 0) > len(lanes):
                varying.append(index)
            else:
                integrals[index] = rate * self.length
        if not varying:
            return integrals, doubts
        _, weights, _, top_modes = gauss(mesh.nodes)
        values = np.array([self.weighted(rates[index]) for index in varying])
        panels = values.reshape(len(varying), mesh.panels, mesh.nodes, -1)
        integral = (weights @ panels).sum(1).reshape(-1, *lanes)
        if isinstance(mesh, Clustered):  # add [0, EDGE], where an infinite rate follows a power law
            first, second = (values[:, node] / self.step[node] for node in (0, 1))
            power = 1 + np.log(second / first) / np.log(self.x[1] / self.x[0])
            sliver = np.where(power > 0, first * self.elapsed[0] * (EDGE / self.x[0]) ** power / power, np.inf)
            matters = (power < 0.5) & (np.abs(first * self.elapsed[0]) > 1e-14 * np.abs(integral))
            integral = integral + np.where(matters, sliver, 0.0)
        integrals[varying], doubts[varying] = integral, np.abs(top_modes @ panels).sum((1, 2)).reshape(-1, *lanes)
        return integrals, doubts


def solve_linear(
    source: np.ndarray, slope: np.ndarray, stock: np.ndarray, mesh: Mesh, backward: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Node values and far-end value of dI/ds = source + slope * I."""
    if backward:
        path, far_end = solve_linear(-source[::-1], -slope[::-1], stock, mesh, backward=False)
        return path[::-1], far_end
    _, weights, integrals, _ = gauss(mesh.nodes)
    shape = source.shape
    source, slope = source.reshape(mesh.panels, mesh.nodes, -1), slope.reshape(mesh.panels, mesh.nodes, -1)
    forced: Array = integrals @ source  # in a panel, I = forced + carried * (I at its start)
    carried: Array = 1.0
    if np.count_nonzero(slope):
        matrices = np.ascontiguousarray(slope.transpose(0, 2, 1))[:, :, None, :] * -integrals
        matrices.reshape(*matrices.shape[:2], -1)[..., :: mesh.nodes + 1] += 1
        sides = np.ones((*matrices.shape[:-1], 2))
        sides[..., 0] = forced.transpose(0, 2, 1)
        try:
            forced, carried = np.linalg.solve(matrices, sides).transpose(3, 0, 2, 1)
        except np.linalg.LinAlgError:  # an overflow in one lane must not stop the others
            matrices[~(np.abs(np.linalg.det(matrices)) > 0)] = np.nan
            forced, carried = np.linalg.solve(matrices, sides).transpose(3, 0, 2, 1)
    gain, growth = weights @ (source + slope * forced), 1 + weights @ (slope * carried)
    ends = np.empty((mesh.panels + 1, stock.size))
    ends[0] = stock.ravel()
    for panel in range(mesh.panels):
        ends[panel + 1] = gain[panel] + growth[panel] * ends[panel]
    return (forced + carried * ends[:-1, None]).reshape(shape), ends[-1].reshape(stock.shape)
