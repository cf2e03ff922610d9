"""Stock equations with no closed form: Gauss collocation, on meshes chosen by measured error."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .dynamics import Track, integrate
from .formulation import Formulation, Shape, Start, Values, one_row
from .mesh import Mesh, gauss
from .simulation import Run

MESH_ERROR = 2e-9  # what a mesh is chosen for, at the starting policy
REMESH_ABOVE = 5e-8  # a solution further than this from the simulation gets new meshes
_GRADINGS = ((1, 1), (2, 1), (4, 1), (1, 3), (8, 1), (3, 3), (16, 1), (10, 3), (40, 1))
MESHES = (
    Mesh(1, 4),
    Mesh(1, 7),
    *(Mesh(panels, 12, *grading) for panels in (1, 2, 4, 8, 16, 32) for grading in _GRADINGS),
)


@dataclass
class Arc:
    """A collocated phase: its nodes, the stock there, and the stock it ends with."""

    elapsed: list[Any]
    stock: list[Any]
    weights: list[float]
    length: Any
    last: Any

    def integral(self, rates: Iterable[Any]) -> Any:
        """The integral over the phase of a rate given at each node."""
        return self.length * sum(weight * rate for weight, rate in zip(self.weights, rates))


def collocate(model: pyo.ConcreteModel, mesh: Mesh, length: Any, first: Any, rate: Callable[[Any, Any], Any]) -> Arc:
    """Add the phase dI/dt = rate(elapsed, I), which starts at the stock `first`, to `model`.

    `mesh` says where its nodes lie, `length` is its duration, and `rate` gives a Pyomo expression.
    The stock at the nodes goes into `model.node_stock` and the equations into `model.stock_equation`.
    """
    if model.component("node_stock") is None:
        model.node_stock = pyo.VarList()
        model.stock_equation = pyo.ConstraintList()
    _, weights, integrals, _ = gauss(mesh.nodes)
    x, dx = (part.reshape(mesh.panels, mesh.nodes) for part in mesh.points)
    arc = Arc([], [], (weights * dx).ravel().tolist(), length, first)
    for panel in range(mesh.panels):
        if panel:  # a variable between panels keeps the equations sparse
            joint = model.node_stock.add()
            model.stock_equation.add(joint == arc.last)
            arc.last = joint
        elapsed = [length * position for position in x[panel].tolist()]
        stock = [model.node_stock.add() for _ in elapsed]
        rates = [rate(*node) for node in zip(elapsed, stock)]
        *inner, end = (
            arc.last + length * sum(weight * value for weight, value in zip(row, rates))
            for row in (np.vstack([integrals, weights]) * dx[panel]).tolist()
        )
        for variable, level in zip(stock, inner):
            model.stock_equation.add(variable == level)
        arc.elapsed += elapsed
        arc.stock += stock
        arc.last = end
    return arc


def fit_meshes(run: Run, track: Track, meshes: Sequence[Mesh] = MESHES) -> list[tuple[Mesh, np.ndarray]]:
    """For each cycle, the first mesh that reproduces the track, and the values of `node_stock` on it."""
    phase = track.phase
    known = track.last if phase.delivered else track.first
    cost_size = max(abs(run.total.mean()), 1e-2 * run.turnover.mean()) + 1e-300
    fits: dict[int, tuple[float, Mesh, Track]] = {}
    for mesh in meshes:
        trial = integrate(phase, known, mesh)
        with np.errstate(all="ignore"):
            error = (np.abs(trial.last - track.last) + np.abs(trial.first - track.first)) / run.stock_size
            error += sum(np.abs(trial.costs[name] - cost) for name, cost in track.costs.items()) / cost_size
        for cycle, value in enumerate(np.nan_to_num(error[:, 0], nan=1e300)):
            if cycle not in fits or (fits[cycle][0] > MESH_ERROR and value < fits[cycle][0] / 2):
                fits[cycle] = value, mesh, trial
        if all(value <= MESH_ERROR for value, _, _ in fits.values()):
            break
    return [(mesh, _with_joints(trial.stock[:, cycle, 0], mesh)) for cycle, (_, mesh, trial) in fits.items()]


def _with_joints(stock: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Node values in the order of `node_stock`, with a guess between each two panels."""
    panels = stock.reshape(mesh.panels, mesh.nodes)
    joints = (np.roll(panels[:, -1], 1) + panels[:, 0]) / 2
    return np.column_stack([joints, panels]).ravel()[1:]


class Collocated(Formulation):
    """A formulation that calls `collocate` once for each of its first `collocated` phases, in order.

    `shape.layout` holds their meshes.
    """

    collocated = 0
    meshes: Sequence[Mesh] = [mesh for mesh in MESHES if mesh.panels > 1 and mesh.lead > 1]

    def start_at(self, p: Any, shape: Shape, values: Values) -> Start:
        if not self.collocated:
            return super().start_at(p, shape, values)
        run = self.simulate(p, one_row(values))
        kept: Any = shape.layout
        choices = [[mesh] for mesh in kept] if kept else [self.meshes] * self.collocated
        meshes, stock = zip(*(fit_meshes(run, track, among)[0] for track, among in zip(run.tracks, choices)))
        return Start(
            replace(shape, layout=meshes),
            values | {"node_stock": np.concatenate(stock)},
            self.scales(p, shape) | {"node_stock": run.stock_size[0]},
        )

    def roomy(self, p: Any, start: Start) -> Start:
        if not self.collocated:
            return start
        layout: Any = start.shape.layout
        meshes = tuple(replace(mesh, panels=2 * mesh.panels, lead=max(mesh.lead, 4)) for mesh in layout)
        return self.start_at(p, replace(start.shape, layout=meshes), start.values)

    def next_starts(self, p: Any, shape: Shape, values: Values, error: float) -> Iterable[Start]:
        if self.collocated and error > REMESH_ABOVE:
            yield self.start_at(p, replace(shape, layout=None), values)
