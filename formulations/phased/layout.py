"""The case that a policy falls into, with a mesh for each smooth piece: all that the builder needs to know."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..language.evaluation import Array
from ..language.tree import Node, has_root, moving_part, walk
from ..toolkit.mesh import Mesh
from .description import Description, Strand
from .simulation import Simulation
from .stepping import Stretch, integrate
from .summits import summit

MESH_ERROR = 1e-9  # what a mesh is chosen for, at the starting policy
BRIEF = 1e-7  # of the whole time and of the stocks: a phase that is shorter, and moves them less, may be left out
GRAZING = 1e-2  # of the flows in a rate: a stock that meets 0 more gently is kept from passing it
TIGHT = 1e-6  # a constraint with less room than this, relatively, is watched where it turns
_GRADINGS = ((1, 1), (2, 1), (4, 1), (1, 2), (1, 3), (8, 1), (3, 3), (1, 8), (16, 1), (10, 3), (8, 8), (40, 1), (1, 40))
NEAREST = 1e-95  # to its end that a node may be, as a share of a piece: a singular rate's Hessian must not overflow
GRADED = tuple(
    mesh
    for mesh in (Mesh(panels, 12, *grading) for panels in (1, 2, 4, 8, 16, 32) for grading in _GRADINGS)
    if min(mesh.points[0].min(), mesh.rest.min()) > NEAREST
)
# For many seasons. A panel of 12 nodes follows two or three of them.
LONG = tuple(
    Mesh(panels, 12, *grading)
    for panels in (48, 64, 96, 128, 192, 256, 384, 512)
    for grading in ((1, 1), (2, 1), (4, 1), (1, 3), (3, 3), (10, 3))
)
Place = tuple[int, int, bool]  # a phase, one of its pieces, and whether it is the piece's end


@dataclass(frozen=True)
class Piece:
    """A smooth part of a phase."""

    signs: tuple[tuple[Node, int], ...]  # of the guards that move
    closed_by: Node | None  # the guard that is 0 at its end, unless the phase ends there
    mesh: Mesh
    powers: tuple[tuple[str, float], ...]  # for these stocks the nodes hold a root; see `stepping._power`
    blind: frozenset[tuple[Node, bool]]  # guards and peaks' formulas with no finite slope at its start, or its end
    grazes: tuple[tuple[str, bool], ...] = ()  # stocks that are 0 at the phase's start, or its end, and all but level


@dataclass(frozen=True)
class Layout:
    description: Description
    pieces: tuple[tuple[Piece, ...], ...]  # by phase; one that is left out has none
    signs: tuple[tuple[Node, int], ...]  # of the guards that do not move, and matter
    peaks: tuple[tuple[Node, Place], ...]  # where each peak is that the objective or a constraint reads

    def __deepcopy__(self, memo: object) -> "Layout":
        """It never changes, so the clone of a built model can share it."""
        return self

    @property
    def has_cases(self) -> bool:
        """Whether policies with other switches or other peaks need another layout."""
        return bool(self.description.has_cases or self.peaks or any(x.signs for pieces in self.pieces for x in pieces))

    @property
    def omits(self) -> bool:
        return not all(self.pieces[place] for place in self.description.stated)


@dataclass
class Fit:
    """A layout, and for the variables that its model adds, by name, their values and scales in the builder's order."""

    layout: Layout
    values: dict[str, list[float]] = field(default_factory=dict)
    scales: dict[str, list[float]] = field(default_factory=dict)

    def add(self, name: str, values: Array, scale: float) -> None:
        self.values.setdefault(name, []).extend(np.nan_to_num(values).tolist())
        self.scales.setdefault(name, []).extend([float(np.nan_to_num(scale)) or 1.0] * len(values))


def bounded_peaks(description: Description) -> dict[Node, bool]:
    """Each peak, and whether it only has an upper bound, which then holds at every point."""
    bounds = [x for x in description.relations if x.left.op == "peak" and not x.equal]
    lefts = {relation.left for relation in bounds}
    others = [root for root in description.deciding if root not in lefts]
    others += [x.right for x in bounds] + [x.left for x in description.relations if x.equal]
    others += [*description.costs.values(), *description.revenues.values(), description.per]
    read = {node for node in walk(others, lambda node: node.reads) if node.op == "peak"}
    return dict.fromkeys(lefts, True) | dict.fromkeys(read, False)


class Reading:
    """The simulation of some policies, cut at every switch, from which the layout of any one of them is read."""

    @np.errstate(all="ignore")
    def __init__(self, simulation: Simulation, roomy: bool = False) -> None:
        """With `roomy`, the meshes have accuracy to spare, for a model that the user may go on to edit."""
        self.simulation, self.description = simulation, simulation.description
        description = self.description
        self.signs = simulation.signs()
        self.integrands: dict[int, list[Node]] = {place: [] for place in range(len(description.phases))}
        self.formulas: dict[int, list[Node]] = {place: [] for place in self.integrands}  # of peaks
        watched: dict[int, list[Node]] = {place: [] for place in self.integrands}
        self.peaks, trees = bounded_peaks(description), description.trees
        for node in description.nodes:
            if node.op == "integral" and node in simulation.known:
                self.integrands[node.value].append(node.args[0])
            elif node.op == "at" and node in simulation.known:
                for place in node.value[1]:
                    watched[place].append(trees.node("guard", (trees.time, node.args[0]), True))
            elif node.op == "peak":
                for place, formula in zip(node.value, node.args):
                    self.formulas[place].append(formula)
                    watched[place] += self._turning(node, place, formula)
        self.courses = {
            place: simulation.course(description.merged[place], *self.integrands[place], *self.formulas[place], *guards)
            for place, guards in watched.items()
            if place in description.stated or self.integrands[place]
        }
        self.guards = {place: list(stretches[0].nodes.signs) for place, stretches in self.courses.items()}
        self.meshes = self._meshes(roomy)
        self._trials: dict[tuple[int, int, Mesh], tuple[Stretch, np.ndarray]] = {}

    def _meshes(self, roomy: bool) -> list[Mesh]:
        description = self.description
        if description.exact_nodes:
            return [Mesh(1, description.exact_nodes)]
        meshes = [*GRADED, *(LONG if description.seasons else ())]
        if roomy:
            return [mesh for mesh in meshes if mesh.lead >= (4 if description.singular else 1)]
        return [Mesh(1, 7), *meshes]

    def _fewest_panels(self, place: int, index: int, lane: int) -> float:
        """A mesh with fewer than two nodes to each season of a stretch is not worth a trial."""
        known = self.courses[place][index].nodes.known
        angles = (known[x.args[0]] for x in self.description.seasons if np.ndim(known.get(x.args[0], 0)) == 2)
        turn = max((np.ptp(angle[:, lane]) for angle in angles), default=0)
        return turn / (np.pi * 12) if turn / (np.pi * 12) <= self.meshes[-1].panels else 0

    def _turning(self, peak: Node, place: int, formula: Node) -> list[Node]:
        """A guard on the formula's slope, if its peak is inside a stretch and matters. A piece then ends there."""
        simulation, description, trees = self.simulation, self.description, self.description.trees
        if not formula.moves:
            return []
        matters = simulation.zeros == 0
        if self.peaks.get(peak) and peak not in description.reported:
            bounds = [x for x in description.relations if x.left is peak]
            room = [(simulation(x.right) - simulation(peak)) / simulation.condition(x).size for x in bounds]
            matters = ~(np.min(room, axis=0) > TIGHT)
        for stretch in simulation.course(description.strand_with(place, formula.stocks), formula):
            top, ends = summit(stretch, formula)
            if (matters & (top > ends + MESH_ERROR * np.abs(stretch.nodes(formula) + 0 * stretch.step).max(0))).any():
                slope = description.merged[place].pace(formula)
                return [trees.node("guard", (slope, trees.zero), True)] if slope.moves else []
        return []

    def brief(self, lane: int = 0) -> list[int]:
        """The phases that have all but vanished."""
        simulation, found = self.simulation, []
        for place in self.description.stated:
            first, last = self.courses[place][0], self.courses[place][-1]
            short = (last.nodes.end - first.nodes.start)[lane] <= BRIEF * simulation.horizon[lane]
            moves = (last.last[stock] - level for stock, level in first.first.items())
            if short and all(abs(move[lane]) <= BRIEF * self._largest[lane] for move in moves):
                found.append(place)
        return found

    @property
    def _largest(self) -> np.ndarray:
        return np.max([self.simulation.zeros, *self.simulation.peaks.values()], axis=0)

    @np.errstate(all="ignore")
    def fit(self, lane: int = 0, omit: Sequence[int] = ()) -> Fit:
        """The layout of one policy, without the phases `omit`."""
        signs = tuple((guard, int(_one(sign, lane))) for guard, sign in self.signs.items() if _one(sign, lane))
        fit, by_phase = Fit(Layout(self.description, (), signs, ())), []
        kept: dict[int, list[Stretch]] = {}
        for place in range(len(self.description.phases)):
            stretches = [] if place in omit else self.courses.get(place, [])
            spanned = [(index, x) for index, x in enumerate(stretches) if x.length[lane] > 0]
            if stretches and not spanned and place in self.description.stated:
                spanned = (
                    [(0, stretches[0])]
                    if not self.description.merged[place].backward
                    else [(len(stretches) - 1, stretches[-1])]
                )
            kept[place] = [stretch for _, stretch in spanned]
            phase = self.description.phases[place]
            for stock in (stock for stock in phase.rates if stock not in phase.first):
                self._boundary(fit, place, spanned[0][0] if spanned else 0, lane, stock, at_end=False)
            pieces = [self._piece(fit, place, index, lane, stretch is kept[place][-1]) for index, stretch in spanned]
            by_phase.append(tuple(pieces))
        peaks = tuple(
            (peak, where) for peak, bound in self.peaks.items() if not bound for where in _top(peak, kept, lane)
        )
        fit.layout = replace(fit.layout, pieces=tuple(by_phase), peaks=tuple(sorted(peaks, key=lambda x: id(x[0]))))
        return fit

    def _piece(self, fit: Fit, place: int, index: int, lane: int, final: bool) -> Piece:
        stretch, simulation = self.courses[place][index], self.simulation
        mesh, trial = self._best_mesh(place, index, lane)
        length, whole = stretch.length[lane], simulation.horizon[lane] or stretch.length[lane]
        # A root of the time since 0 is steep on the scale of that time, however short it is.
        steep = self.description.singular and stretch.nodes.start[lane] == 0 and length > 0
        fit.add("duration", [length], length if steep else max(length, min(0.02 * whole, 1e3 * length or np.inf)))
        powers, phase = self._powers(place, index, lane), self.description.phases[place]
        for stock in phase.rates:
            path = trial.nodes.names[stock][:, lane].reshape(mesh.panels, mesh.nodes)
            joints = (np.roll(path[:, -1], 1) + path[:, 0]) / 2
            path, root = np.column_stack([joints, path]).ravel()[1:], 1 / powers.get(stock, 1)
            fit.add("node_stock", path if root == 1 else np.abs(path) ** root, self._size(stretch, stock, lane) ** root)
            if not (final and phase.gives_end(stock)):
                self._boundary(fit, place, index, lane, stock, at_end=True)
        guards = self.guards[place]
        closing = -1 if final or stretch.closed_by is None else stretch.closed_by[lane]
        return Piece(
            tuple((guard, int(stretch.nodes.signs[guard][lane])) for guard in guards),
            guards[closing] if closing >= 0 else None,
            mesh,
            tuple(powers.items()),
            frozenset(_blind(stretch, [*guards, *self.formulas[place]], lane)),
            tuple(self._grazing(place, index, lane, final)),
        )

    def _grazing(self, place: int, index: int, lane: int, final: bool) -> Iterator[tuple[str, bool]]:
        phase, stretches, simulation = self.description.phases[place], self.courses[place], self.simulation
        outer = {False: not any(x.length[lane] > 0 for x in stretches[:index]), True: final}
        for stock, rate in phase.rates.items():
            for at_end in (at_end for at_end in phase.empty_ends(stock) if outer[at_end] and rate.moves):
                wrong = simulation.overshoot(place, stock, at_end)[lane]
                gross = _one(stretches[index].at(at_end)(self.description.magnitude(rate)), lane)
                if wrong > -GRAZING * gross * stretches[index].length[lane] and not self._powers(place, index, lane):
                    yield stock, at_end

    def _powers(self, place: int, index: int, lane: int) -> dict[str, float]:
        stretch = self.courses[place][index]
        powers = {stock: float(_one(power, lane)) for stock, power in stretch.powers.items()}
        return {stock: power for stock, power in powers.items() if power != 1 and stretch.length[lane] > 0}

    def _size(self, stretch: Stretch, stock: str, lane: int) -> float:
        """The scale of a stock's variables in a stretch. Where it is next to nothing, other stretches lend theirs."""
        simulation, largest = self.simulation, self._largest[lane]
        size = max(abs(stretch.first[stock][lane]), abs(stretch.last[stock][lane]))
        size = max(size, np.abs(stretch.nodes.names[stock][:, lane]).max(), 0.02 * simulation.peaks[stock][lane])
        return size if size > BRIEF * largest else 0.02 * largest or simulation.floors[stock][lane]

    def _boundary(self, fit: Fit, place: int, index: int, lane: int, stock: str, at_end: bool) -> None:
        stretch, root = self.courses[place][index], 1 / self._powers(place, index, lane).get(stock, 1)
        level = (stretch.last if at_end else stretch.first)[stock][lane]
        fit.add(
            "boundary_stock", [level if root == 1 else abs(level) ** root], self._size(stretch, stock, lane) ** root
        )

    def _best_mesh(self, place: int, index: int, lane: int) -> tuple[Mesh, Stretch]:
        """The first mesh that reproduces the stretch's levels and integrals, or else the one that does best."""
        best: tuple[float, Mesh, Stretch] | None = None
        fewest = self._fewest_panels(place, index, lane)
        for mesh in (mesh for mesh in self.meshes if mesh.panels >= fewest):
            if (place, index, mesh) not in self._trials:
                self._trials[place, index, mesh] = self._trial(self.description.merged[place], index, mesh)
            trial, errors = self._trials[place, index, mesh]
            if best is None or errors[lane] < best[0] / 2 or errors[lane] <= MESH_ERROR:
                best = errors[lane], mesh, trial
            if best[0] <= MESH_ERROR:
                break
        assert best is not None
        return best[1:]

    def mesh_error(self, place: int, mesh: Mesh) -> np.ndarray:
        """In each lane, the relative error of a phase's levels and integrals if all its pieces have this mesh."""
        strand, stretches = self.description.merged[place], self.courses.get(place, [])
        errors = (np.where(x.length > 0, self._trial(strand, i, mesh)[1], 0) for i, x in enumerate(stretches))
        return sum(errors, self.simulation.zeros)

    def _trial(self, strand: Strand, index: int, mesh: Mesh) -> tuple[Stretch, np.ndarray]:
        stretches, simulation = self.courses[strand.phase], self.simulation
        exact = stretches[index]
        span, known = (exact.nodes.start, exact.nodes.end), exact.last if strand.backward else exact.first
        trial = integrate(strand, simulation, span, known, exact.nodes.signs, mesh)
        error = simulation.zeros
        for stock in strand.rates:
            missed = np.abs(trial.first[stock] - exact.first[stock]) + np.abs(trial.last[stock] - exact.last[stock])
            error = error + missed / (
                np.abs(exact.first[stock]) + np.abs(exact.last[stock]) + simulation.floors[stock] + 1e-300
            )
        for integrand in self.integrands[strand.phase]:
            size = sum(x.integral(integrand)[1] + x.rounding(integrand) for x in stretches)
            missed = np.abs(trial.integral(integrand)[0] - exact.integral(integrand)[0])
            error = error + missed / (size + 1e-300)
        # No mesh can mend the rounding of the times in a very short stretch.
        return trial, np.nan_to_num(error - np.nan_to_num(1e-14 * np.abs(span[1]) / exact.length), nan=1e300)


def _one(value: Array, lane: int) -> float:
    return value[lane] if np.ndim(value) else value


def _blind(stretch: Stretch, nodes: Sequence[Node], lane: int) -> Iterator[tuple[Node, bool]]:
    """The formulas that a solver cannot take at an end of the stretch, since they or their slopes are infinite."""
    for at_end in (False, True):
        value = stretch.at(at_end)
        for node in nodes:
            bases = [x.args[0] for x in moving_part([node]) if has_root(x) and x.args[0].moves]
            if not np.isfinite(_one(value(node), lane)) or any(_one(value(base), lane) == 0 for base in bases):
                yield node, at_end


def _top(peak: Node, kept: dict[int, list[Stretch]], lane: int) -> list[Place]:
    """The end of a piece at which the peak is, if any of its phases has a piece."""
    values = {
        (place, index, at_end): np.nan_to_num(_one(stretch.at(at_end)(formula), lane), nan=-np.inf)
        for place, formula in zip(peak.value, peak.args)
        for index, stretch in enumerate(kept[place])
        for at_end in (False, True)
    }
    return [max(values, key=values.__getitem__)] if values else []
