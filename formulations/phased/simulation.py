"""Policies simulated from a description: the course of the stocks, and every number that is read off it."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from ..language.evaluation import Array, Numeric
from ..language.tree import READINGS, Node, moving_guards
from ..toolkit.mesh import Mesh
from ..toolkit.simulation import Condition
from .accuracy import EXACT, ROUGH, SKETCH, Care
from .description import Description, Kind, Relation, Strand
from .feasibility import constraint_condition
from .marching import march
from .stepping import Stretch, finite
from .summits import summit

__all__ = ["EXACT", "ROUGH", "SKETCH", "Care", "Simulation", "simulate"]

# A stock that should be 0 is also measured against these shares of its largest level, of the flows that cancel in it,
# and of what flows in the time since 0. So rounding in any of them breaks no tolerance down to 1e-9.
OF_PEAK, OF_FLOWS, OF_TIME = 1e-3, 1e-6, 1e-6
MOST_VALUES = 4_000_000  # nodes times lanes, beyond which `simulate` takes no finer mesh
ROUNDED_AWAY = 1e-6  # phases with a smaller share of the time pass their balance by the allowance OF_TIME alone


class Simulation(Numeric):
    """Call it with any formula that is a single number. Each part of the course is integrated when it is first needed.

    A level that is put into `known` beforehand is taken as it is, and what it follows from is not integrated for it.

    `names` has the parameters and the variables, each a number or an array with an entry a lane.
    A lane whose estimated error is above `tolerance` is `unknown`.
    """

    def __init__(
        self,
        description: Description,
        names: Mapping[str, Array],
        lanes: int,
        mesh: Mesh,
        tolerance: float = 0.5,
        keep_time: Callable[[], None] = lambda: None,
    ) -> None:
        """`keep_time` is called between the steps of the work, and may end it by raising."""
        super().__init__(names)
        self.tolerance, self.keep_time = tolerance, keep_time
        self.description, self.mesh, self.zeros = description, mesh, np.zeros(lanes)
        self._courses: dict[tuple[Strand, frozenset[Node]], list[Stretch]] = {}
        self._errors: dict[Node | Strand, np.ndarray] = {}

    def close(self) -> None:
        """Let go of the courses. They refer back to this, so that only the garbage collector would free them."""
        self._courses.clear()

    def span(self, place: int) -> tuple[np.ndarray, np.ndarray]:
        """A phase that would end before it starts has no length."""
        phase = self.description.phases[place]
        start = self(phase.start) + self.zeros
        return start, np.maximum(self(phase.end), start)

    def course(self, strand: Strand, *watched: Node) -> list[Stretch]:
        """The stretches of a strand, cut at the switches of its rates and of the `watched` formulas."""
        guards = strand.guards
        if any(node.switches for node in watched):
            guards = tuple(dict.fromkeys(guards + moving_guards(watched)))
        key = strand, frozenset(guards)
        if key not in self._courses:
            self._integrate_sources(strand)
            known = {stock: self(anchor) + self.zeros for stock, anchor in strand.anchors.items()}
            stretches = march(strand, guards, self, self.span(strand.phase), known, self.mesh, self.keep_time)
            self._courses[key] = stretches
            if strand.rates:
                self._errors[strand] = worst([self._errors.get(strand, self.zeros), *(x.error for x in stretches)])
        return self._courses[key]

    def _integrate_sources(self, strand: Strand) -> None:
        """Find the levels that a strand starts from, the furthest first, so that the calls do not nest deeply."""
        sources, waiting = dict[Node, None](), [strand]
        while waiting:
            for level in waiting.pop().sources:
                if level not in self.known and level not in sources:
                    sources[level] = None
                    waiting.append(self.description.strand_of(level))
        for level in reversed(sources):
            self(level)

    def integrate_all(self) -> None:
        """Every stock in every phase, so that `error` and `cases` cover those that nothing reads."""
        for strand in self.description.strands:
            self.course(strand)

    def leaf(self, node: Node) -> Array:
        if node.op not in READINGS:
            return super().leaf(node)
        if node.op == "least_size":
            return self.floors[node.value]
        return {"level": self._level, "at": self._at, "integral": self._integral, "peak": self._peak}[node.op](node)

    def _level(self, node: Node) -> np.ndarray:
        _, stock, at_end = node.value
        strand = self.description.strand_of(node)
        if at_end == strand.backward:  # it is given, so nothing is integrated
            return self(strand.anchors[stock]) + self.zeros
        stretches = self.course(strand)
        return stretches[-1].last[stock] if at_end else stretches[0].first[stock]

    def _at(self, node: Node) -> np.ndarray:
        (stock, places), trees = node.value, self.description.trees
        passed = trees.node("guard", (trees.time, node.args[0]), True)
        level: Array = None
        for place in places:
            for stretch in self.course(self.description.strand_with(place, frozenset([stock])), passed):
                earlier = (stretch.nodes.signs[passed] < 0) & (stretch.length > 0)
                level = np.where(earlier, stretch.last[stock], stretch.first[stock] if level is None else level)
        return self.zeros + level

    def _integral(self, node: Node) -> np.ndarray:
        integrand = node.args[0]
        stretches = self.course(self.description.strand_with(node.value, integrand.stocks), integrand)
        parts = [stretch.integral(integrand) for stretch in stretches]
        whole = sum(size for _, size, _ in parts)
        doubts = [stretch.doubt(integrand, whole - part[1]) for stretch, part in zip(stretches, parts)]
        self._errors[node] = worst([*doubts, *(stretch.error for stretch in stretches)])
        return sum((total for total, _, _ in parts), self.zeros)

    def _peak(self, node: Node) -> np.ndarray:
        """Of a phase with no length only the levels count, since a rate there acts on nothing."""
        highest = self.zeros - np.inf
        for place, formula in zip(node.value, node.args):
            if not formula.moves:
                highest = np.maximum(highest, self(formula))
                continue
            for stretch in self.course(self.description.strand_with(place, formula.stocks), formula):
                top = summit(stretch, formula)[0]
                highest = np.maximum(highest, np.where((stretch.length > 0) | bool(formula.stocks), top, -np.inf))
        return highest

    @cached_property
    def reached(self) -> dict[Node, Array]:
        """For each node that holds a switch, or is an argument of one that does, the lanes whose answer needs it."""
        description = self.description
        live: dict[Node, Array] = dict.fromkeys(description.roots, True)
        for node in reversed(description.switching):
            masks = [live[node]] * len(node.args)
            if node.op == "switch" and not node.args[0].moves and np.any(live[node]):
                holds = self.holds(node.args[0])
                masks[1:] = live[node] & holds, live[node] & ~holds
            for arg, mask in zip(node.args, masks):
                live[arg] = live.get(arg, False) | mask
        return live

    def signs(self) -> dict[Node, Array]:
        """The guards that do not move: 1 where one holds, -1 where it does not, and 0 where nothing depends on it."""
        guards = (node for node in self.description.switching if node.op == "guard" and not node.moves)
        live = self.reached
        return {x: np.where(self.holds(x), 1, -1) * live[x] if np.any(live[x]) else np.int64(0) for x in guards}

    @property
    def error(self) -> np.ndarray:
        """The estimated relative error of all that has been read so far."""
        return worst([self.zeros, *self._errors.values()])

    def cases(self) -> np.ndarray:
        """A number for each lane, which is the same for lanes whose switches fall alike. Read the costs first."""
        code = np.zeros(self.zeros.shape, np.int64)
        if not self.description.has_cases:
            return code
        self.integrate_all()
        for sign in self.signs().values():
            code = code * 1_000_003 + sign
        ranks = self.description.ranks
        for (strand, guards), stretches in self._courses.items():
            part = np.zeros_like(code)
            for stretch in stretches if guards else ():
                own = sum((ranks[guard] * (stretch.nodes.signs[guard] > 0) for guard in guards), np.int64(7))
                part = np.where(stretch.length > 0, part * 1_000_003 + own, part)
            code += part * (2 * strand.phase + 1)
        return code

    def terms(self) -> dict[str, np.ndarray]:
        """The objective term by term. Under a profit the costs are negative."""
        description = self.description
        per = self(description.per) + self.zeros
        per = np.where(per > 0, per, np.nan)
        terms = {name: self(node) / per for name, node in description.revenues.items()}
        sign = -1 if description.revenues else 1
        return terms | {name: sign * self(node) / per for name, node in description.costs.items()}

    @cached_property
    def peaks(self) -> dict[str, np.ndarray]:
        """The largest size of each stock, roughly."""
        peaks = dict.fromkeys(self.description.stocks, self.zeros)
        for strand in self.description.strands:
            for stretch in self.course(strand):
                for stock in strand.rates:
                    ends = np.fmax(np.abs(stretch.first[stock]), np.abs(stretch.last[stock]))
                    peaks[stock] = np.fmax(peaks[stock], np.fmax(ends, np.abs(stretch.nodes.names[stock]).max(0)))
        return peaks

    @cached_property
    def floors(self) -> dict[str, np.ndarray]:
        """The least size against which each stock's balance and sign are measured."""
        floors = {stock: OF_PEAK * peak for stock, peak in self.peaks.items()}
        for strand in self.description.strands:
            for stretch in self.course(strand):
                middle = len(stretch.step) // 2
                for stock, rate in strand.rates.items():
                    gross = stretch.nodes(self.description.magnitude(rate))
                    gross = finite(gross[middle] if np.ndim(gross) == 2 else gross)
                    allowed = OF_FLOWS * stretch.length + OF_TIME * np.abs(stretch.nodes.end)
                    floors[stock] = floors[stock] + gross * allowed
        return floors

    def condition(self, relation: Relation) -> Condition:
        if relation.kind not in (Kind.BALANCE, Kind.SIGN, Kind.ORDER):
            return constraint_condition(self, self.description, relation, len(self.zeros))
        gap, size = self(relation.left) - self(relation.right) + self.zeros, self(relation.size)
        if relation.kind is Kind.BALANCE:
            size = size + self.floors[str(relation.stock)]
        elif relation.kind is Kind.SIGN:
            stock, place = str(relation.stock), int(relation.phase or 0)
            size = self.peaks[stock] + self.floors[stock]
            # A stock that leaves 0 the wrong way has the wrong sign by the square of that only, which would pass.
            for at_end in self.description.phases[place].empty_ends(stock):
                gap = np.fmax(gap, self.overshoot(place, stock, at_end))
        else:
            size = self.horizon
        excess = gap if relation.equal else np.maximum(gap, 0)
        return Condition(relation.wording, excess, np.where(np.isfinite(size), size, np.abs(excess)))

    def overshoot(self, place: int, stock: str, at_end: bool) -> np.ndarray:
        """How far past 0 a stock would go in the phase's length, at its rate at an end. Negative is the right way."""
        phase, (start, end), rate = self.description.phases[place], self.span(place), self.zeros
        stretches = self.course(self.description.strand_with(place, frozenset([stock])))
        for stretch in stretches if at_end else reversed(stretches):
            rate = np.where(stretch.length > 0, stretch.at(at_end)(phase.rates[stock]), rate)
        return (1 if at_end else -1) * phase.signs[stock] * np.where(np.isinf(rate), np.nan, rate) * (end - start)

    @cached_property
    def horizon(self) -> np.ndarray:
        """The time that is furthest from 0."""
        phases = self.description.phases[: len(self.description.stated)]
        return np.max([self.zeros, *(np.abs(self(x)) + self.zeros for p in phases for x in (p.start, p.end))], axis=0)

    @cached_property
    def conditions(self) -> list[Condition]:
        self.integrate_all()
        return [self.condition(relation) for relation in self.description.relations]

    @property
    def unknown(self) -> np.ndarray:
        """The lanes that are evidence of nothing: the mesh is too coarse for them, or rounding swamps a condition."""
        swamped = reduce(np.logical_or, (condition.unknown for condition in self.conditions), False)
        return np.asarray(swamped | (self.error > self.tolerance))

    def upside_down(self, share: Array) -> np.ndarray:
        """The lanes in which a stock has the wrong sign by this share of its peak, whatever flows cancel in it.

        The check has to allow for the rounding of those flows, but over a long enough time it would earn any amount.
        """
        wrong = self.zeros > 0
        for strand in self.description.strands:
            for stock in strand.rates:
                sign = self.description.phases[strand.phase].signs.get(stock, 0)
                for stretch in self.course(strand) if sign else ():
                    path = sign * stretch.nodes.names[stock]
                    # Beside a stretch that is all of the time but for rounding, the other levels mean nothing.
                    alone = stretch.length > (1 - ROUNDED_AWAY) * self.horizon
                    wrong |= path.min(0) < -share * np.where(alone, np.abs(path).max(0), self.peaks[stock])
        return wrong

    def worst(self, conditions: Sequence[Condition]) -> np.ndarray:
        """The relative excess of each condition in each lane."""
        return np.array([condition.relative + self.zeros for condition in conditions]).reshape(-1, len(self.zeros))


def worst(errors: list[np.ndarray]) -> np.ndarray:
    """The largest error. A mesh that was too coarse explains whatever is undefined after it."""
    table = np.array(errors)
    largest = np.fmax.reduce(table)
    return np.where(largest >= 1, largest, table.max(0))


@np.errstate(all="ignore")
def simulate(description: Description, names: Mapping[str, Array], lanes: int = 1, care: Care = EXACT) -> Simulation:
    """Everything in the description, on the first mesh that is accurate in every lane where it is defined."""
    meshes = care.meshes(description)
    for mesh in meshes[:1] + [x for x in meshes[1:] if x.panels * x.nodes * lanes <= MOST_VALUES]:
        simulation = Simulation(description, names, lanes, mesh, care.tolerance)
        simulation.integrate_all()
        for root in description.roots:
            if not root.moves:
                simulation(root)
        if not (simulation.error > care.tolerance).any():
            break
    return simulation
