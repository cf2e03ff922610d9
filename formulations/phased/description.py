"""The one description of a model: stocks that move through phases, and costs that are read off their course.

Its formulas are trees. These nodes read the course, and their `value` says where:

    level       no arguments        (phase, stock, at its end)
    at          (time,)             (stock, phases)
    integral    (f, start, end)     phase
    peak        (f in each phase)   phases
    least_size  no arguments        stock: the least size against which its levels are measured
"""

import math
import random
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from itertools import count

from ..language.calculus import degree, derivative, magnitude
from ..language.tree import ROUNDINGS, Node, Trees, has_root, is_root_of_stock, moving_guards, moving_part, walk
from ..toolkit.declarations import Value


@dataclass(frozen=True, eq=False)
class Phase:
    name: str
    start: Node
    end: Node
    rates: dict[str, Node] = field(default_factory=dict)
    first: dict[str, Node] = field(default_factory=dict)  # the levels at its start, where something gives them
    last: dict[str, Node] = field(default_factory=dict)  # those that it must end with
    signs: dict[str, int] = field(default_factory=dict)  # 1 or -1, or 0 for either
    timeline: int | None = None  # None for the span of an integral that holds no stock

    def gives_end(self, stock: str) -> bool:
        """Whether the stock's level at the end is known without integrating."""
        return stock in self.last and not self.last[stock].reads

    def empty_ends(self, stock: str) -> list[bool]:
        """Where a stock that has a sign is given as 0: False for the start, and True for the end."""
        levels = {False: self.first.get(stock), True: self.last.get(stock)}
        return [end for end, level in levels.items() if self.signs.get(stock) and level and level.is_number(0)]


@dataclass(frozen=True, eq=False)
class Strand:
    """Stocks of one phase that are integrated together, from the levels `anchors` at its start or back from its end."""

    trees: Trees
    phase: int
    rates: dict[str, Node]  # a stock comes after those that its rate depends on, as far as that can be
    anchors: dict[str, Node]
    backward: bool

    @cached_property
    def slopes(self) -> dict[str, Node]:
        """The derivative of each rate by its own stock."""
        trees = self.trees
        return {stock: derivative(trees, rate, {trees.stock(stock): trees.one}) for stock, rate in self.rates.items()}

    @cached_property
    def rooted(self) -> list[str]:
        """The stocks whose rate has a fractional power of them."""
        return [
            stock
            for stock, rate in self.rates.items()
            if any(is_root_of_stock(node) and stock in node.vanishes_with for node in moving_part([rate]))
        ]

    @cached_property
    def other_roots(self) -> list[Node]:
        """The bases of fractional powers that hold a stock, and that do not visibly go to 0 with it."""
        roots = (node for node in moving_part(self.rates.values()) if has_root(node) and not is_root_of_stock(node))
        return [node.args[0] for node in roots if node.args[0].stocks]

    @cached_property
    def blocks(self) -> list[tuple[list[str], bool]]:
        """The stocks that can be solved for in turn, each block with whether it is a single linear equation."""
        found, waiting, trees = [], list(self.rates), self.trees
        while waiting:
            stock = waiting[0]
            block = waiting if self.rates[stock].stocks & set(waiting[1:]) else [stock]
            bends = derivative(trees, self.slopes[stock], {trees.stock(stock): trees.one})
            found.append((block, len(block) == 1 and bends.is_number(0)))
            waiting = waiting[len(block) :]
        return found

    @cached_property
    def linear(self) -> bool:
        """Whether, between switches, each stock follows from those before it by a linear equation."""
        return all(linear for _, linear in self.blocks)

    def pace(self, formula: Node) -> Node:
        """A formula's derivative by the time, as the stocks move."""
        if formula not in self._paces:
            trees = self.trees
            slopes = {trees.stock(stock): rate for stock, rate in self.rates.items()} | {trees.time: trees.one}
            self._paces[formula] = derivative(trees, formula, slopes)
        return self._paces[formula]

    @cached_property
    def _paces(self) -> dict[Node, Node]:
        return {}

    @cached_property
    def sources(self) -> list[Node]:
        """The levels of other strands that its anchors name."""
        return [node for node in walk(self.anchors.values(), lambda node: node.reads) if node.op == "level"]

    @cached_property
    def guards(self) -> tuple[Node, ...]:
        return moving_guards(self.rates.values())


@dataclass(frozen=True)
class Variable:
    """Something to choose. A time has `after`, which is the start of the phase that it ends."""

    about: Value
    low: Node | None = None
    high: Node | None = None
    hint: Node | None = None
    integer: bool = False
    after: Node | None = None
    stock: str | None = None  # if it is the starting level of that stock

    @property
    def name(self) -> str:
        return self.about.name


class Kind(Enum):
    BALANCE = "a stock has the level that a boundary condition gives"
    ORDER = "a phase ends after it starts"
    SIGN = "a stock keeps its sign throughout a phase"
    RANGE = "a variable is within its min and max"
    CONSTRAINT = "one of the file's constraints"
    THROUGHOUT = "one of a phase's own constraints"
    LIMIT = "one of the [limits] of a cycle or a horizon"
    PIN = "a value that the user fixed"


@dataclass(frozen=True, eq=False)
class Relation:
    """`left <= right`, or `left == right` if `equal`. `terms` add up to left - right, and `size` is their magnitude."""

    name: str
    kind: Kind
    left: Node
    right: Node
    equal: bool
    terms: tuple[Node, ...]
    size: Node
    stock: str | None = None  # for a balance or a sign
    phase: int | None = None
    flipped: bool = False  # it was written as right >= left
    throughout: bool = False  # it holds at every time, and `size` is the largest that its two sides become

    @property
    def wording(self) -> str:
        quantity, _, end = self.name.rstrip("_").partition(".")
        if self.kind is Kind.LIMIT:
            side = {"min": "least ", "max": "most "}.get(end, "")
            return f"{quantity} is at {side}its limit"
        return f"the constraint {self.name}" if self.kind is Kind.CONSTRAINT else self.name


@dataclass(eq=False)
class Description:
    trees: Trees
    variables: list[Variable]
    phases: list[Phase]
    strands: list[Strand]  # in the order in which they can be integrated
    definitions: dict[str, Node]  # those that are a single number
    running: dict[str, Node]  # those that move with the time or a stock
    costs: dict[str, Node]
    revenues: dict[str, Node]
    per: Node
    relations: list[Relation]
    counted: frozenset[str]  # the names in the limits of sums. It holds for one set of their values.
    breaks: list[tuple[str, list[Node]]]  # of each `steps`, with its key
    merged: dict[int, Strand] = field(default_factory=dict)  # for each phase, all its stocks as one strand

    @property
    def sense(self) -> str:
        return "max" if self.revenues else "min"

    @cached_property
    def stocks(self) -> list[str]:
        return list(dict.fromkeys(stock for phase in self.phases for stock in phase.rates))

    @cached_property
    def stated(self) -> range:
        """The places of the phases that the user stated. The spans of integrals come after them."""
        return range(sum(phase.timeline is not None for phase in self.phases))

    @cached_property
    def deciding(self) -> list[Node]:
        """The formulas on which the objective and feasibility depend."""
        roots = [*self.costs.values(), *self.revenues.values(), self.per]
        roots += [side for relation in self.relations for side in (relation.left, relation.right)]
        for phase in self.phases[: len(self.stated)]:
            roots += [phase.start, phase.end, *phase.rates.values(), *phase.first.values(), *phase.last.values()]
        return roots

    @cached_property
    def roots(self) -> list[Node]:
        return [*self.deciding, *self.definitions.values()]

    @cached_property
    def reported(self) -> set[Node]:
        """The readings that the definitions need."""
        return set(walk(self.definitions.values(), lambda node: node.reads))

    @cached_property
    def nodes(self) -> list[Node]:
        return list(walk(self.roots))

    @cached_property
    def switching(self) -> list[Node]:
        """The nodes that hold a switch, each after its arguments."""
        return [node for node in self.nodes if node.switches]

    @cached_property
    def names(self) -> frozenset[str]:
        """Those of the variables."""
        return frozenset(variable.name for variable in self.variables)

    def varies(self, node: Node) -> bool:
        """Whether the node depends on more than the parameters."""
        return node.moves or node.reads or not node.names.isdisjoint(self.names)

    @cached_property
    def roundings(self) -> dict[str, Node]:
        """Each ceil and floor that depends on the policy, by the name of its integer variable in a built model."""
        found, taken = dict[str, Node](), {*self.names, *self.definitions, *self.running}
        for node in (node for node in self.nodes if node.op in ROUNDINGS and self.varies(node)):
            names = (f"{node.op}_{number}" for number in count(1))
            found[next(name for name in names if name not in taken and name not in found)] = node
        return found

    @cached_property
    def has_cases(self) -> bool:
        return any(node.op == "guard" and self.varies(node) for node in self.switching)

    @cached_property
    def singular(self) -> bool:
        """Whether a rate may be infinite, or infinitely steep, at the end of a phase."""
        return any((has_root(node) or node.op == "log") and node.args[0].moves for node in self.nodes)

    @cached_property
    def oscillates(self) -> bool:
        return any(node.op in ("sin", "cos") and self.varies(node) for node in self.nodes)

    @cached_property
    def seasons(self) -> list[Node]:
        """The sines and cosines that move."""
        return [node for node in self.nodes if node.op in ("sin", "cos") and node.moves]

    @cached_property
    def exact_nodes(self) -> int | None:
        """If stocks and integrands are polynomials of the time, how many Gauss nodes are exact for every policy."""
        rates = [rate for phase in self.phases for rate in phase.rates.values()]
        of_stock = 1 + max((degree(rate, math.inf) for rate in rates), default=0)
        integrands = (degree(node.args[0], of_stock) for node in self.nodes if node.op == "integral")
        needed = max(of_stock, (max(integrands, default=0) + 1) / 2)
        return math.ceil(needed) if needed <= 12 and not self.singular else None

    @cached_property
    def ranks(self) -> dict[Node, int]:
        """A fixed random number for each guard that moves, from which the codes of cases are made."""
        trees, draw = self.trees, random.Random(0).getrandbits
        passed = (trees.node("guard", (trees.time, node.args[0]), True) for node in self.nodes if node.op == "at")
        return {guard: draw(40) for guard in (*self.switching, *passed) if guard.op == "guard" and guard.moves}

    def magnitude(self, node: Node) -> Node:
        return magnitude(self.trees, node)

    def strand_with(self, phase: int, stocks: frozenset[str]) -> Strand:
        """The smallest strand of a phase that has these stocks."""
        if (phase, stocks) not in self._strands_with:
            own = (strand for strand in self.strands if strand.phase == phase and stocks <= strand.rates.keys())
            self._strands_with[phase, stocks] = next(own, self.merged[phase])
        return self._strands_with[phase, stocks]

    def strand_of(self, level: Node) -> Strand:
        return self.strand_with(level.value[0], frozenset([level.value[1]]))

    @cached_property
    def _strands_with(self) -> dict[tuple[int, frozenset[str]], Strand]:
        return {}
