"""The Pyomo model of a description in one case: smooth pieces of free lengths, with their stocks collocated."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.core.expr.numvalue import is_potentially_variable

from ..language.evaluation import TIE, Evaluation
from ..language.tree import Node, is_date, moving_guards, moving_part
from ..toolkit.algebra import component_name, new_model, param_of, set_objective
from ..toolkit.mesh import gauss
from .components import Expression, add_named, close_components, member, open_components
from .description import Kind, Relation, Variable
from .layout import Layout, Piece
from .statement import RESERVED

ROOM = 3 * TIE  # by which a quantity stays clear of a break that belongs to the other side


def build_model(name: str, p: SimpleNamespace, layout: Layout) -> pyo.ConcreteModel:
    """Variables, then the stocks and the constraints, then the objective."""
    description = layout.description
    taken = (*RESERVED, *description.names, *description.definitions, *description.running, *description.roundings)
    model = new_model(name, p, taken)
    builder = Builder(model, layout, {parameter: param_of(model, parameter) for parameter in vars(p)})
    for variable in description.variables:
        add_variable(builder, variable)
    for called, node in description.roundings.items():
        builder.integers[node] = integer = pyo.Var(within=pyo.Integers, doc=description.trees.text(node))
        model.add_component(called, integer)
        integer.fix(1)
    builder.name_definitions()
    components = open_components(model)
    builder.add_stocks_and_constraints(components)
    costs, revenues = (
        {term: add_named(model, term, kind, pyo.Expression(expr=builder(node))) for term, node in table.items()}
        for kind, table in (("cost", description.costs), ("revenue", description.revenues))
    )
    model.lotwise_terms = {term: component.name for term, component in (costs | revenues).items()}
    set_objective(model, costs, revenues or None, builder(description.per))
    close_components(model, components)
    return model


def add_variable(builder: "Builder", variable: Variable) -> None:
    bounds = tuple(None if end is None else builder(end) for end in (variable.low, variable.high))
    chosen = builder.names[variable.name] = pyo.Var(
        bounds=bounds, within=pyo.Integers if variable.integer else pyo.Reals
    )
    builder.model.add_component(component_name(variable.name), chosen)
    if variable.integer:  # the search tries its values one by one
        chosen.fix(1, skip_validation=True)


@cache
def _differentiation(nodes: int) -> tuple[list[list[float]], list[float]]:
    """From the levels at a panel's start and at its nodes: the slope at each node, and the level at the end."""
    _, weights, integrals, _ = gauss(nodes)
    slopes = np.linalg.inv(integrals)
    slopes = np.column_stack([-slopes.sum(1), slopes])
    return slopes.tolist(), (weights @ slopes + np.eye(nodes + 1)[0]).tolist()


@dataclass
class _Part:
    """A piece with its variables. Where a stock has a power, `roots` and `ends` hold its root."""

    piece: Piece
    label: str
    place: int
    index: int
    length: Expression
    roots: dict[str, list[Expression]] = field(default_factory=dict)  # at the nodes, and between panels
    ends: dict[str, Expression] = field(default_factory=dict)
    nodes: list["_Point"] = field(default_factory=list)
    points: dict[bool, "_Point"] = field(default_factory=dict)  # its start and its end

    def power(self, stock: str) -> float:
        return dict(self.piece.powers).get(stock, 1)


class Builder(Evaluation):
    """Call it with a formula that is a single number for its Pyomo expression.

    For one of a horizon's cycles, `prefix` starts every label, and `whole` has the names that all cycles share.
    """

    library = pyo

    def __init__(
        self,
        model: pyo.ConcreteModel,
        layout: Layout,
        names: Mapping[str, Expression],
        prefix: str = "",
        whole: "Builder | None" = None,
    ) -> None:
        super().__init__()
        self.model, self.layout, self.description = model, layout, layout.description
        self.names, self.prefix = dict(names), prefix
        self.signs, self.whole, self.components = dict(layout.signs), whole, SimpleNamespace()
        self.parts: dict[int, list[_Part]] = {}
        self.named: dict[Node, Expression] = {}  # the components of the definitions
        self.integers: dict[Node, Expression] = {}  # the variables for ceil and floor
        self._starts: dict[tuple[int, str], Expression] = {}  # the variables for unknown starting levels
        self._levels: dict[tuple[int, int, str], Expression] = {}
        self._stated: set[tuple[object, ...]] = set()
        self._late: list[tuple[Expression, Node]] = []

    def name_definitions(self) -> None:
        """Give each definition a component, which then stands wherever the definition is used."""
        for name, node in (self.description.definitions | self.description.running).items():
            component = pyo.Expression(pyo.Any) if node.moves else pyo.Expression()
            self.model.add_component(component_name(name), component)
            if (node.args or node.reads) and node not in self.named:
                self.named[node] = component
            if not node.moves:
                self._late.append((component, node))

    def compute(self, node: Node) -> Expression:
        value = super().compute(node)
        if node in self.named:
            self.named[node].set_value(value)
        return self.named.get(node, value)

    def leaf(self, node: Node) -> Expression:
        if node.op in ("number", "name"):
            return node.value if node.op == "number" else self.names[node.value]
        return {"level": self._level, "at": self._at, "integral": self._integral, "peak": self._peak}[node.op](node)

    def switch(self, guard: Node, then: Node, otherwise: Node) -> Expression:
        return self(then if self.holds(guard) else otherwise)

    def holds(self, guard: Node) -> bool:
        """The side that the case is on. A constraint keeps it there."""
        holds = self.signs.get(guard, 0) > 0
        if self._owner(guard).is_new(guard) and self.description.varies(guard):
            a, b = (self(side) for side in guard.args)
            if guard.value != holds:
                steady = min(guard.args, key=self.description.varies)
                b = b + (ROOM if holds else -ROOM) * abs(self(steady))
            self._require(
                self.components.case, self.description.trees.comparison(guard, holds), *((b, a) if holds else (a, b))
            )
        return holds

    def rounded(self, node: Node) -> Expression:
        """An integer variable, which two constraints keep within 1 of the argument."""
        if not self.description.varies(node):
            return super().rounded(node)
        integer, argument, case = self.integers[node], self(node.args[0]), self.components.case
        inner, whole = (self.description.trees.text(x) for x in (node.args[0], node))
        border = integer - 1 if node.op == "ceil" else integer + 1  # which belongs to the next whole number
        room = 1 / (2 + 1 / (ROOM * pyo.sqrt(1 + border**2)))
        if node.op == "ceil":
            self._require(case, f"{inner} <= {whole}", argument, integer)
            self._require(case, f"{inner} > {whole} - 1", border + room, argument)
        else:
            self._require(case, f"{inner} >= {whole}", integer, argument)
            self._require(case, f"{inner} < {whole} + 1", argument, border - room)
        return integer

    def is_common(self, node: Node) -> bool:
        """Whether the node is of this builder's names alone, and so the same in every cycle."""
        return not (node.reads or node.moves) and node.names <= self.names.keys()

    def _owner(self, *nodes: Node) -> "Builder":
        """Who states a constraint on these nodes, so that one which every cycle has is stated once."""
        return self.whole if self.whole and all(map(self.whole.is_common, nodes)) else self

    def is_new(self, *key: object) -> bool:
        new = key not in self._stated
        self._stated.add(key)
        return new

    def _require(self, component: Expression, label: str, low: Expression, high: Expression) -> None:
        if low is not high and (is_potentially_variable(low) or is_potentially_variable(high)):
            label = self.prefix + label
            while label in component:
                label += "'"
            component[label] = low <= high

    def add_stocks_and_constraints(self, components: SimpleNamespace) -> None:
        self.components = components
        for place in range(len(self.description.phases)):
            self._add_variables(place)
        for place, parts in self.parts.items():
            self._add_phase(place, parts)
        for relation in self.description.relations:
            if relation.kind in (Kind.SIGN, Kind.CONSTRAINT, Kind.THROUGHOUT, Kind.LIMIT):
                self._add_relation(relation)
        for component, node in self._late:
            if self(node) is not component:
                component.set_value(self(node))

    def _label(self, place: int) -> str:
        name = re.sub(r"\W+", "_", self.description.phases[place].name)
        twins = [x for x in self.description.phases[:place] if re.sub(r"\W+", "_", x.name) == name]
        return self.prefix + name + "_" * len(twins)

    def _add_variables(self, place: int) -> None:
        """In the order in which `layout.Reading.fit` gives their values."""
        model, phase, pieces = self.components, self.description.phases[place], self.layout.pieces[place]
        if not pieces and phase.timeline is None:
            return
        parts = self.parts[place] = []
        for stock in (stock for stock in phase.rates if stock not in phase.first):
            self._starts[place, stock] = member(model.boundary_stock, self._label(place), stock, "start")
        for index, piece in enumerate(pieces):
            label = self._label(place) + (f"_part_{index + 1}" if len(pieces) > 1 else "")
            part = _Part(piece, label, place, index, member(model.duration, label))
            part.length.setlb(0)
            for stock in phase.rates:
                count = piece.mesh.panels * (piece.mesh.nodes + 1) - 1
                part.roots[stock] = [member(model.node_stock, stock, len(model.node_stock) + 1) for _ in range(count)]
                if not (index == len(pieces) - 1 and phase.gives_end(stock)):
                    part.ends[stock] = member(model.boundary_stock, label, stock, "end")
            parts.append(part)

    def start(self, place: int) -> Expression:
        """A phase's start, looking past phases that are left out: a root of the time has no derivative at 0."""
        phases = self.description.phases
        while place and self.parts.get(place - 1) == [] and phases[place - 1].end is phases[place].start:
            place -= 1
        return self(phases[place].start)

    def boundary(self, place: int, position: int, stock: str) -> Expression:
        """A stock's level after so many pieces of a phase."""
        if (place, position, stock) not in self._levels:
            phase, parts = self.description.phases[place], self.parts[place]
            if not position:
                start = self._starts.get((place, stock))
                level = self(phase.first[stock]) if start is None else start ** (parts[0].power(stock) if parts else 1)
            elif stock in parts[position - 1].ends:
                level = parts[position - 1].ends[stock] ** parts[position - 1].power(stock)
            else:
                level = self(phase.last[stock])
            self._levels[place, position, stock] = level
        return self._levels[place, position, stock]

    def _level(self, node: Node) -> Expression:
        place, stock, at_end = node.value
        return self.boundary(place, len(self.parts[place]) if at_end else 0, stock)

    def _at(self, node: Node) -> Expression:
        (stock, places), trees = node.value, self.description.trees
        passed = trees.node("guard", (trees.time, node.args[0]), True)
        earlier = [part for place in places for part in self.parts[place] if dict(part.piece.signs)[passed] < 0]
        return (
            self.boundary(earlier[-1].place, earlier[-1].index + 1, stock)
            if earlier
            else self.boundary(places[0], 0, stock)
        )

    def _integral(self, node: Node) -> Expression:
        total: Expression = 0
        for part in self.parts.get(node.value, ()):
            mesh = part.piece.mesh
            weights = (np.tile(gauss(mesh.nodes)[1], mesh.panels) * mesh.points[1]).tolist()
            total += part.length * sum(weight * at(node.args[0]) for weight, at in zip(weights, self._nodes(part)))
        return total

    def _candidates(self, peak: Node) -> Iterator[tuple[_Part, bool, Expression]]:
        """A peak's formula at the ends of pieces. Where it turns, a piece ends."""
        for place, formula in zip(peak.value, peak.args):
            for part in self.parts[place]:
                for at_end in (False, True):
                    if (formula, at_end) not in part.piece.blind:
                        yield part, at_end, self.point(part, at_end)(formula)

    def _peak(self, node: Node) -> Expression:
        values = {(part.place, part.index, at_end): value for part, at_end, value in self._candidates(node)}
        distinct = {str(value): value for value in values.values()}
        if all(formula.op == "stock" or formula.args[-1:] and formula.args[-1].op == "stock" for formula in node.args):
            distinct = {text: x for text, x in distinct.items() if not (isinstance(x, float) and x == 0)}
        top = values.get(dict(self.layout.peaks).get(node, (-1, -1, False)))
        if len(distinct) < 2 or top is None:
            return MaxExpression(tuple(distinct.values())) if len(distinct) > 1 else next(iter(distinct.values()), 0.0)
        for text, value in distinct.items():
            if text != str(top):
                self._require(self.components.case, f"{self.description.trees.text(node)} is the highest", value, top)
        return top

    def point(self, part: _Part, at_end: bool) -> "_Point":
        if at_end not in part.points:
            stocks = {x: self.boundary(part.place, part.index + at_end, x) for x in part.roots}
            part.points[at_end] = _Point(
                self, part, "end" if at_end else "start", (float(at_end), float(not at_end)), stocks
            )
        return part.points[at_end]

    def _nodes(self, part: _Part) -> list["_Point"]:
        if not part.nodes:
            mesh = part.piece.mesh
            for node, shares in enumerate(zip(mesh.points[0].tolist(), mesh.rest.tolist())):
                position = node + node // mesh.nodes  # a variable stands between each two panels
                stocks = {stock: _raised(roots[position], part.power(stock)) for stock, roots in part.roots.items()}
                part.nodes.append(_Point(self, part, position + 1, shares, stocks))
        return part.nodes

    def _add_phase(self, place: int, parts: list[_Part]) -> None:
        model, phase, label = self.components, self.description.phases[place], self._label(place)
        length = self(phase.end) - self(phase.start)
        if parts or is_potentially_variable(length):
            model.phase_length[label] = length == sum(part.length for part in parts)
        for stock, target in phase.last.items():
            gap = self.boundary(place, len(parts), stock) - self(target)
            if not (parts and phase.gives_end(stock)) and is_potentially_variable(gap):
                model.stock_balance[f"{label}_end", stock] = gap == 0
        for part in parts:
            for stock, rate in phase.rates.items():
                self._collocate(part, stock, rate)
            if part.piece.closed_by is not None:
                a, b = part.piece.closed_by.args
                model.switch[part.label] = self.point(part, True)(a) == self.point(part, True)(b)
                self._keep_together(part, parts[part.index + 1])
            self._keep_signs(part, parts)
            for stock, at_end in part.piece.grazes:
                rate = (1 if at_end else -1) * phase.signs[stock] * self.point(part, at_end)(phase.rates[stock])
                if is_potentially_variable(rate):
                    model.stock_sign[f"{part.label}_{'last' if at_end else 'first'}_rate", stock] = length * rate <= 0

    def _root(self, part: _Part, at_end: bool, stock: str) -> Expression:
        level, power = self.boundary(part.place, part.index + at_end, stock), part.power(stock)
        raised = power != 1 and getattr(level, "getname", str)() == "pow" and level.arg(1) == power
        return level.arg(0) if raised else level ** (1 / power)

    def _collocate(self, part: _Part, stock: str, rate: Node) -> None:
        model, mesh, power = self.components, part.piece.mesh, part.power(stock)
        slopes, ending = _differentiation(mesh.nodes)
        levels = [self._root(part, False, stock), *part.roots[stock], self._root(part, True, stock)]
        steps, nodes = mesh.points[1].tolist(), self._nodes(part)
        for panel in range(mesh.panels):
            first = panel * (mesh.nodes + 1)
            own = levels[first : first + mesh.nodes + 1]
            for k, row in enumerate(slopes):
                node = panel * mesh.nodes + k
                change = nodes[node](rate)
                if power != 1:
                    change = change / (power * _raised(own[k + 1], power - 1))
                model.stock_equation[part.label, stock, first + k + 1] = (
                    _dot(row, own) == steps[node] * part.length * change
                )
            closes = levels[first + mesh.nodes + 1] == _dot(ending, own)
            if panel == mesh.panels - 1:
                model.stock_balance[part.label, stock] = closes
            else:
                model.stock_equation[part.label, stock, first + mesh.nodes + 1] = closes

    def _keep_together(self, part: _Part, following: _Part) -> None:
        """Two dates that pass at once end one piece. The case holds only while they stay equal."""
        after, closing = dict(following.piece.signs), part.piece.closed_by
        assert closing is not None
        for guard, sign in part.piece.signs if is_date(closing) else ():
            if guard is not closing and is_date(guard) and after[guard] != sign:
                dates = guard.args[1], closing.args[1]
                for early, late in (dates, dates[::-1]):
                    words = " <= ".join(map(self.description.trees.text, (early, late)))
                    if self.is_new(early, late, False):
                        self._require(self.components.case, words, self(early), self(late))

    def _keep_signs(self, part: _Part, parts: list[_Part]) -> None:
        """Keep each guard on its side at both ends of a piece, unless it flips at either, which implies that."""
        neighbours = [dict(other.piece.signs) for other in parts[max(part.index - 1, 0) : part.index + 2]]
        for guard, sign in part.piece.signs:
            for at_end in (False, True) if sign and all(other[guard] == sign for other in neighbours) else ():
                point = self.point(part, at_end)
                if (guard, at_end) not in part.piece.blind and self.is_new(guard, sign, *point.identity(guard)):
                    a, b = (point(side) for side in guard.args)
                    words = f"{self.description.trees.comparison(guard, sign > 0)} at the {point.where} of {part.label}"
                    self._require(self.components.case, words, *((b, a) if sign > 0 else (a, b)))

    def _add_relation(self, relation: Relation) -> None:
        model, right = self.model, self(relation.right)
        bounds: dict[str, Expression] = {}
        if relation.left.op == "peak" and not relation.equal:
            for part, at_end, value in self._candidates(relation.left):
                point, formula = self.point(part, at_end), relation.left.args[relation.left.value.index(part.place)]
                if self.is_new(formula, relation.right, *point.identity(formula)):
                    bounds[f"{part.label}_{point.where}"] = value
        elif self._owner(relation.left, relation.right).is_new(relation.left, relation.right, relation.equal):
            bounds[""] = self(relation.left)
        rows = {}
        for where, left in bounds.items():
            if is_potentially_variable(left) or is_potentially_variable(right):
                rows[where] = left == right if relation.equal else right >= left if relation.flipped else left <= right
        if relation.kind is Kind.CONSTRAINT and not self.prefix and len(rows) == 1:
            add_named(model, relation.name, "constraint", pyo.Constraint(expr=next(iter(rows.values()))))
        elif relation.kind is Kind.CONSTRAINT and not self.prefix:
            add_named(model, relation.name, "constraint", pyo.Constraint(list(rows), rule=rows))
        for where, row in rows.items():
            if relation.kind is Kind.SIGN:
                self.components.stock_sign[where, relation.stock] = row
            elif relation.kind is Kind.THROUGHOUT:
                self.components.case[f"{where or self._label(relation.phase or 0)}: {relation.name}"] = row
            elif relation.kind is Kind.LIMIT or self.prefix:
                self.components.limit[self.prefix + relation.name + (f" at {where}" if len(rows) > 1 else "")] = row


def _raised(root: Expression, power: float) -> Expression:
    """Next to where a stock runs out, the mesh's error exceeds the root, and may take it below 0."""
    return root if power == 1 else (root**2) ** (power / 2)


def _dot(coefficients: list[float], levels: list[Expression]) -> Expression:
    return pyo.quicksum(coefficient * level for coefficient, level in zip(coefficients, levels))


class _Point(Evaluation):
    """Pyomo expressions at a node or an end of a piece. `shares` are those of its length that are gone and left."""

    library = pyo

    def __init__(
        self,
        builder: Builder,
        part: _Part,
        where: int | str,
        shares: tuple[float, float],
        stocks: Mapping[str, Expression],
    ) -> None:
        super().__init__()
        self.builder, self.part, self.where, self.shares, self.stocks = builder, part, where, shares, stocks
        self.signs = dict(part.piece.signs)

    def __call__(self, node: Node) -> Expression:
        return super().__call__(node) if node.moves else self.builder(node)

    def compute(self, node: Node) -> Expression:
        value, component = super().compute(node), self.builder.named.get(node)
        if component is None or not is_potentially_variable(value):
            return value
        component[self.part.label, self.where] = value
        return component[self.part.label, self.where]

    def _anchor(self, at_end: bool) -> Node | None:
        """The formula for the time at an end of the piece, if it has one."""
        parts, phase = self.builder.parts[self.part.place], self.builder.description.phases[self.part.place]
        position = self.part.index + at_end
        if position in (0, len(parts)):
            return phase.end if position else phase.start
        guard = parts[position - 1].piece.closed_by
        return guard.args[1] if guard and is_date(guard) else None

    def leaf(self, node: Node) -> Expression:
        builder, part, (gone, left) = self.builder, self.part, self.shares
        if node.op == "stock":
            return self.stocks[node.value]
        if node.op == "since":
            if node.args[0] is self._anchor(True):
                return -left * part.length if left else 0.0
            if node.args[0] is self._anchor(False):
                return gone * part.length if gone else 0.0
            return self(builder.description.trees.time) - builder(node.args[0])
        phase, parts = builder.description.phases[part.place], builder.parts[part.place]
        if not left and part is parts[-1]:
            return builder(phase.end)
        start = sum((other.length for other in parts[: part.index]), builder.start(part.place))
        return start + gone * part.length if gone else start

    def switch(self, guard: Node, then: Node, otherwise: Node) -> Expression:
        return self(then if (self.signs.get(guard, 0) > 0 if guard.moves else self.builder.holds(guard)) else otherwise)

    def identity(self, formula: Node) -> tuple[object, ...]:
        """Equal for two ends of pieces at which the formula is the same expression."""
        at_end = self.where == "end"
        timed = any(node.op in ("time", "since") for node in moving_part([formula]))
        time = (self._anchor(at_end) or (self.part.place, self.part.index + at_end)) if timed else None
        signs = tuple(self.signs.get(guard) for guard in moving_guards(formula.args))
        return time, signs, *(id(self.stocks[stock]) for stock in sorted(formula.stocks))
