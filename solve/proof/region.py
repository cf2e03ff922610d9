"""Where every feasible policy of a description lies: ranges of its variables, and from them of its stocks."""

import logging
import math
from collections.abc import Mapping
from contextlib import suppress

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.fbbt.fbbt import fbbt
from pyomo.core.expr.numvalue import is_potentially_variable

from lotwise.formulations.language.evaluation import Evaluation
from lotwise.formulations.language.tree import Node
from lotwise.formulations.phased.components import Expression
from lotwise.formulations.phased.description import Description, Strand

from .intervals import LINE, NEGATIVE, POSITIVE, ZERO, Enclosure, Interval, between, hull, minus, times

SLABS = 16  # a stock climbs through about so many in a phase. More would give a tighter bound.
MOST_SLABS = 200  # a stock that has passed so many counts as unbounded
ROUNDING = 1e-9  # a bound on a whole number that is this near to one is that one


def narrow(model: pyo.ConcreteModel) -> None:
    """Narrow the bounds of a model's variables by interval arithmetic on its constraints. It may raise anything."""
    with LoggingIntercept(module="pyomo.contrib.fbbt", level=logging.WARNING):  # of each function that it skips
        fbbt(model, max_iter=30)


class _Outline(Evaluation):
    """Formulas as Pyomo expressions in which a switch, or what is read off the stocks, may have any value."""

    library = pyo

    def __init__(self, description: Description, numbers: Mapping[str, float], known: Mapping[str, Interval]) -> None:
        super().__init__()
        self.description, self.model = description, pyo.ConcreteModel()
        self.model.free, self.model.relations = pyo.VarList(), pyo.ConstraintList()
        self.names: dict[str, Expression] = dict(numbers)
        for name in description.names:
            self.names[name] = self.model.free.add()
            self.names[name].bounds = tuple(known.get(name, LINE))

    def leaf(self, node: Node) -> Expression:
        if node.op in ("number", "name"):
            return node.value if node.op == "number" else self.names[node.value]
        if node.op == "level" and not node.value[2]:
            first = self.description.phases[node.value[0]].first.get(node.value[1])
            if first is not None:
                return self(first)
        return self.model.free.add()

    def rounded(self, node: Node) -> Expression:
        return self.model.free.add() if self.description.varies(node) else super().rounded(node)

    def switch(self, guard: Node, then: Node, otherwise: Node) -> Expression:
        if self.description.varies(guard):
            return self.model.free.add()
        return self(then if Region(self.description, self.names, {}).sides(guard) == (1,) else otherwise)


def ranges_of(
    description: Description, numbers: Mapping[str, float], known: Mapping[str, Interval]
) -> dict[str, Interval]:
    """The range of each variable, from what is `known` and from the relations that hold in every case."""
    outline = _Outline(description, numbers, known)
    for relation in description.relations:
        with suppress(ArithmeticError, ValueError, TypeError):  # a relation that is left out only widens the ranges
            left, right = outline(relation.left), outline(relation.right)
            if is_potentially_variable(left) or is_potentially_variable(right):
                outline.model.relations.add(left == right if relation.equal else left <= right)
    with suppress(Exception):  # the bounds are right however far it got
        narrow(outline.model)
    ranges = {}
    for variable in description.variables:
        low, high = between(*outline.names[variable.name].bounds)
        low = max(low, 0.0) if variable.stock and variable.low is not None else low
        high = min(high, 0.0) if variable.stock and variable.high is not None else high
        if variable.integer:
            low = float(math.ceil(low - ROUNDING)) if math.isfinite(low) else low
            high = float(math.floor(high + ROUNDING)) if math.isfinite(high) else high
        ranges[variable.name] = Interval(low, high)
    return ranges


class Region(Enclosure):
    """Encloses the formulas that are a single number, over the feasible policies within the `ranges`."""

    def __init__(self, description: Description, numbers: Mapping[str, float], ranges: Mapping[str, Interval]) -> None:
        super().__init__()
        self.description, self.numbers, self.ranges = description, numbers, ranges
        self._tubes: dict[Strand, dict[str, Interval]] = {}
        self._phases: dict[int, During] = {}

    def leaf(self, node: Node) -> Interval:
        if node.op == "name":
            return self.ranges.get(node.value) or hull([self.numbers[node.value]])
        if node.op == "level":
            place, stock, at_end = node.value
            strand = self.description.strand_with(place, frozenset([stock]))
            return self(strand.anchors[stock]) if at_end == strand.backward else self._tube(strand)[stock]
        if node.op == "integral":
            return times(self.during(node.value)(node.args[0]), self.length(node.value))
        return LINE

    def length(self, place: int) -> Interval:
        phase = self.description.phases[place]
        return minus(self(phase.end), self(phase.start)).within(POSITIVE)

    def during(self, place: int) -> "During":
        if place not in self._phases:
            strands = [strand for strand in self.description.strands if strand.phase == place]
            self._phases[place] = During(self, place, {x: y for s in strands for x, y in self._tube(s).items()})
        return self._phases[place]

    def _tube(self, strand: Strand) -> dict[str, Interval]:
        """The levels that a strand's stocks can have. Each is enclosed with what is known of the others by then."""
        if strand not in self._tubes:
            signs = self.description.phases[strand.phase].signs
            tube = {stock: {1: POSITIVE, -1: NEGATIVE, 0: LINE}[signs[stock]] for stock in strand.rates}
            for stock in strand.rates:
                low, high = self(strand.anchors[stock]).within(tube[stock])
                reach = Interval(self._reach(strand, stock, tube, low, -1), self._reach(strand, stock, tube, high, 1))
                tube[stock] = reach.within(tube[stock])
            self._tubes[strand] = tube
        return self._tubes[strand]

    def _reach(self, strand: Strand, stock: str, tube: Mapping[str, Interval], level: float, way: int) -> float:
        """How far a stock can get from `level`, up or down. It crosses no slab of levels faster than its rate there."""

        def speed(*levels: float) -> float:
            rate = During(self, strand.phase, {**tube, stock: hull(levels)})(strand.rates[stock])
            return -rate.low if (way > 0) == strand.backward else rate.high

        left = longest = self.length(strand.phase).high
        limit = tube[stock].high if way > 0 else tube[stock].low
        for _ in range(MOST_SLABS):
            if way * level >= way * limit or left <= 0 or (pace := speed(level)) < 0:
                return level
            step = pace * longest / SLABS or abs(level) / SLABS or ROUNDING
            if not math.isfinite(step):
                break
            fastest = speed(level, level + way * step)
            if fastest <= 0:
                return level
            level, left = level + way * step, left - step / fastest
        return limit


class During(Enclosure):
    """Encloses formulas throughout a phase, in which the stocks have these levels."""

    def __init__(self, region: Region, place: int, stocks: Mapping[str, Interval]) -> None:
        super().__init__()
        self.region, self.place, self.stocks = region, place, stocks

    def leaf(self, node: Node) -> Interval:
        region, phases = self.region, self.region.description.phases
        phase = phases[self.place]
        if node.op == "stock":
            return self.stocks[node.value]
        if node.op not in ("time", "since"):
            return region(node)
        time = hull([region(phase.start).low, region(phase.end).high])
        if node.op == "time":
            return time
        since = minus(time, region(node.args[0]))
        for place, other in enumerate(phases):
            if place == self.place or (phase.timeline is not None and other.timeline == phase.timeline):
                since = since.within(POSITIVE) if place <= self.place and node.args[0] is other.start else since
                since = since.within(NEGATIVE) if place >= self.place and node.args[0] is other.end else since
        return since


class AtEdge(During):
    """Encloses formulas at the start of a phase, or at its end."""

    def __init__(self, during: During, at_end: bool) -> None:
        region, phase = during.region, during.region.description.phases[during.place]
        given = {stock: region(level) for stock, level in (phase.last if at_end else phase.first).items()}
        super().__init__(region, during.place, {**during.stocks, **given})
        self.time = phase.end if at_end else phase.start

    def leaf(self, node: Node) -> Interval:
        if node.op == "time":
            return self.region(self.time)
        if node.op == "since":
            return ZERO if node.args[0] is self.time else minus(self.region(self.time), self.region(node.args[0]))
        return super().leaf(node)
