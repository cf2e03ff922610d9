"""From a statement to its description: its timelines, variables and relations."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import replace

from lotwise.errors import InputError

from ..language.calculus import magnitude, signed_part, terms
from ..language.precision import may_cancel
from ..language.reader import spelling
from ..language.tree import Node, Trees, walk
from ..toolkit.declarations import Value
from .description import Description, Kind, Phase, Relation, Strand, Variable
from .forms import Forms
from .statement import Constraint, Formula, StatedPhase, Statement
from .strands import merged_strand, plan_strands


def describe(statement: Statement, counts: Mapping[str, float], renamed: Mapping[str, str]) -> Description:
    """`counts` has the values of the parameters and the whole numbers, which the limits of sums may name."""
    forms = Forms(statement, counts, renamed)
    forms.in_phase = True
    variables = [_decision(forms, statement, name) for name in statement.decisions]
    _read_phases(forms, statement)
    forms.in_phase = False
    strands, levels = plan_strands(forms, statement)
    variables = _with_times(forms, statement, variables) + levels
    definitions, running = _definitions(forms, statement)
    relations = [*_balances(forms, strands), *_orders_and_signs(forms, variables), *_ranges(forms.trees, variables)]
    for place, stated in enumerate(statement.phases):
        relations += [_constraint(forms, name, x, place) for name, x in stated.constraints.items()]
    relations += [_constraint(forms, name, x) for name, x in statement.constraints.items()]
    description = Description(
        forms.trees,
        variables,
        forms.phases,
        strands,
        definitions,
        running,
        {name: forms.number(formula) for name, formula in statement.costs.items()},
        {name: forms.number(formula) for name, formula in statement.revenues.items()},
        forms.number(statement.per),
        relations,
        frozenset(forms.counted),
        forms.breaks,
    )
    description.merged = {place: merged_strand(forms, place, strands) for place in range(len(forms.phases))}
    return description


def _decision(forms: Forms, statement: Statement, name: str) -> Variable:
    decision, ends = statement.decisions[name], list[Node | None]()
    for formula in (decision.low, decision.high, decision.start):
        node = forms.number(formula) if formula else None
        if formula and node and (chosen := node.names & {*statement.decisions, *statement.times}):
            raise InputError(f"{formula.key}: it names {min(chosen)}, which is chosen too. Put it under [constraints].")
        ends.append(node)
    return Variable(decision.about, ends[0], ends[1], ends[2], decision.integer)


def _read_phases(forms: Forms, statement: Statement) -> None:
    timeline = -1
    for stated in statement.phases:
        if stated.since or not forms.phases:
            start = forms.trees.instant(forms.number(stated.since)) if stated.since else forms.trees.zero
            # A `from` that only repeats the end of the phase before starts a timeline if its stocks are new.
            runs_on = forms.phases and start is forms.phases[-1].end and stated.rates.keys() & forms.phases[-1].signs
            timeline += not runs_on
        else:
            start = forms.phases[-1].end
        end = forms.number(stated.until)
        if end is start:
            raise InputError(f"{stated.until.key}: the phase would end where it starts. Give it an end of its own.")
        end = end if forms.trees.instant(end) is start else forms.trees.instant(end)
        forms.phases.append(Phase(stated.name, start, end, signs=stated.signs, timeline=timeline))
    for place, stated in enumerate(statement.phases):
        _read_stocks(forms, place, stated)
        # Where a stock runs on into a backlog, or back out of one, it can only be 0.
        following = [x for x in forms.phases[place + 1 : place + 2] if x.timeline == forms.phases[place].timeline]
        for stock, sign in stated.signs.items() if following else ():
            if sign * following[0].signs.get(stock, 0) < 0 and stock not in statement.phases[place + 1].start:
                forms.phases[place].last.setdefault(stock, forms.trees.zero)


def _read_stocks(forms: Forms, place: int, stated: StatedPhase) -> None:
    """Fill in a phase's rates and boundary conditions."""
    phase, trees = forms.phases[place], forms.trees
    earlier = forms.phases[place - 1] if place and forms.phases[place - 1].timeline == phase.timeline else None
    before = (
        {stock: earlier.last.get(stock) or forms.level(place - 1, stock, True) for stock in earlier.rates}
        if earlier
        else {}
    )

    def read(formula: Formula, stocks: Mapping[str, object], whose: str) -> Node:
        node = forms.read(formula)
        for stock in sorted(node.stocks - stocks.keys()):
            raise InputError(f"{formula.key}: it names the stock {stock}, which has no rate in {whose}. Give it one.")
        return node

    def at(time: Node, node: Node, levels: Mapping[str, Node]) -> Node:
        return trees.substitute(node, {trees.time: time} | {trees.stock(name): x for name, x in levels.items()})

    for stock, formula in stated.rates.items():
        if stock not in before and any(stock in other.rates for other in forms.phases[:place]):
            raise InputError(
                f"{stated.key}: the phases of the stock {stock} do not follow one another on one timeline. Give it a "
                "rate in each phase between them, even if that is 0, or call this stock by another name."
            )
        phase.rates[stock] = read(formula, stated.rates, "this phase")
        if stock in stated.start:
            phase.first[stock] = at(phase.start, read(stated.start[stock], before, "the phase before"), before)
        elif stock in before:
            phase.first[stock] = before[stock]
    phase.rates.update({stock: forms.within(place, rate) for stock, rate in phase.rates.items()})
    after = {stock: forms.level(place, stock, True) for stock in phase.rates}
    for stock, formula in stated.end.items():
        phase.last[stock] = at(phase.end, read(formula, after, "this phase"), after)


def _with_times(forms: Forms, statement: Statement, decisions: list[Variable]) -> list[Variable]:
    """The decisions and then the times, each after those that its phase's start depends on."""
    declared = {variable.name: variable for variable in decisions}
    choices = {*statement.times, *(name for name, variable in declared.items() if not variable.integer)}
    ended = {phase.end.value: phase for phase in reversed(forms.phases) if phase.end.op == "name"}
    names = [phase.end.value for phase in forms.phases if phase.end.op == "name" and phase.end.value in choices]
    names, times = list(dict.fromkeys(names)), list[Variable]()
    for position, name in enumerate(names):
        phase = ended[name]
        called = phase.name if phase.name.startswith("phase ") else f"the phase '{phase.name}'"
        variable = declared.pop(name, None) or Variable(Value(name, "", "decision", "time"))
        meaning = f"end of {called}" if variable.about.meaning == "decision" else variable.about.meaning
        about = replace(variable.about, meaning=meaning, unit=variable.about.unit or "time")
        after = forms.trees.zero if phase.start.names & set(names[position:]) else phase.start
        times.append(replace(variable, about=about, after=after))
    return [*declared.values(), *times]


def _definitions(forms: Forms, statement: Statement) -> tuple[dict[str, Node], dict[str, Node]]:
    """Those that are a single number, and those that move. One that holds the index of a sum is neither."""
    formulas = [*statement.formulas(), *statement.definitions.values()]
    calls = [node for formula in formulas for node in ast.walk(formula.syntax) if isinstance(node, ast.Call)]
    indices = {x.args[1].id for x in calls if _is_sum(x) and isinstance(x.args[1], ast.Name)} - {*forms.known_names()}
    nodes = {}
    for name, formula in statement.definitions.items():
        forms.mentions(spelling(name))  # refuses a circle
        if not _free_indices(forms, formula.syntax, indices, {}):
            nodes[name] = forms.name(spelling(name))
    return {n: x for n, x in nodes.items() if not x.moves}, {n: x for n, x in nodes.items() if x.moves}


def _is_sum(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "sum" and len(node.args) == 4


def _free_indices(forms: Forms, node: ast.AST, indices: set[str], known: dict[str, set[str]]) -> set[str]:
    if not indices:
        return set()
    if isinstance(node, ast.Name):
        if node.id in forms.definitions and node.id not in known:
            known[node.id] = _free_indices(forms, forms.definitions[node.id].syntax, indices, known)
        return known.get(node.id, {node.id} & indices)
    found = set[str]().union(*(_free_indices(forms, child, indices, known) for child in ast.iter_child_nodes(node)))
    return found - {getattr(node.args[1], "id", "")} if isinstance(node, ast.Call) and _is_sum(node) else found


def relation(trees: Trees, name: str, kind: Kind, left: Node, right: Node, equal: bool = False) -> Relation:
    parts = (*terms(trees, left), *(trees.negative(term) for term in terms(trees, right)))
    size = trees.apply("+", magnitude(trees, left), magnitude(trees, right))
    return Relation(name, kind, left, right, equal, parts, size)


def _balances(forms: Forms, strands: list[Strand]) -> Iterator[Relation]:
    """The boundary conditions that integration does not meet by itself."""
    trees = forms.trees
    for strand in sorted(strands, key=lambda strand: strand.phase):
        place, phase = strand.phase, forms.phases[strand.phase]
        for stock, anchor in strand.anchors.items():
            target = (phase.first if strand.backward else phase.last).get(stock)
            start = forms.level(place, stock, False)
            if target is None or (strand.backward and any(x.anchors.get(stock) is start for x in strands)):
                continue
            reached = forms.level(place, stock, not strand.backward)
            # Either way, left - right is the stock that is left over.
            left, right = (target, reached) if strand.backward else (reached, target)
            parts = [anchor, trees.apply("-", reached, anchor), trees.negative(target)]
            parts = [trees.negative(part) if strand.backward else part for part in parts if not part.is_number(0)]
            size = trees.total([trees.node("abs", (part,)) for part in parts])
            name = f"the balance of {stock} in {phase.name}"
            yield Relation(name, Kind.BALANCE, left, right, True, tuple(parts), size, stock, place)


def _orders_and_signs(forms: Forms, variables: list[Variable]) -> Iterator[Relation]:
    trees = forms.trees
    for place, phase in enumerate(forms.phases):
        if phase.timeline is not None:
            order = relation(trees, f"{phase.name} ends after it starts", Kind.ORDER, phase.start, phase.end)
            yield replace(order, phase=place)
        for stock, sign in phase.signs.items():
            if sign:
                wrong = trees.negative(trees.stock(stock)) if sign > 0 else trees.stock(stock)
                name = f"{stock} is not {'negative' if sign > 0 else 'positive'} in {phase.name}"
                yield replace(
                    relation(trees, name, Kind.SIGN, forms.highest(wrong, [place]), trees.zero),
                    stock=stock,
                    phase=place,
                )


def _ranges(trees: Trees, variables: list[Variable]) -> Iterator[Relation]:
    for variable in (variable for variable in variables if variable.stock is None):
        if variable.low is not None:
            yield relation(
                trees, f"{variable.name} is at least its limit", Kind.RANGE, variable.low, trees.name(variable.name)
            )
        if variable.high is not None:
            yield relation(
                trees, f"{variable.name} is at most its limit", Kind.RANGE, trees.name(variable.name), variable.high
            )


def _constraint(forms: Forms, name: str, constraint: Constraint, place: int | None = None) -> Relation:
    trees, key = forms.trees, constraint.left.key
    kind, equal = Kind.CONSTRAINT if place is None else Kind.THROUGHOUT, constraint.relation == "=="
    sides = (constraint.right, constraint.left) if constraint.relation == ">=" else (constraint.left, constraint.right)
    left, right = (forms.read(side) for side in sides)
    stocks, flipped = left.stocks | right.stocks, constraint.relation == ">="
    if equal or (place is None and not stocks) or not (left.moves or right.moves):
        left, right = (forms.number(side) for side in sides)
        found = relation(trees, name, kind, left, right, equal)
        parts = _as_flows(forms, left if right is trees.zero else right) if len(found.terms) == 1 else []
        parts = [part if right is trees.zero else trees.negative(part) for part in parts]
        return replace(found, terms=tuple(parts) or found.terms, phase=place, flipped=flipped)
    with forms.at(key):
        places = forms.phases_of(stocks) if place is None else [place]
        if left.is_number(0) or right.is_number(0):  # only a sign is at stake
            left, right = signed_part(trees, left), signed_part(trees, right)
        gap = trees.apply("-", left, right)
        floors = [trees.node("least_size", (), stock) for stock in sorted(stocks)]
        size = _size_throughout(forms, left, right, places)
        size = trees.total([size, *floors]) if gap.size <= 3 else size
        if right.moves:
            left, right, flipped = (
                (gap, trees.zero, False) if left.moves else (trees.negative(right), trees.negative(left), flipped)
            )
        found = relation(trees, name, kind, forms.highest(left, places), right)
    return replace(found, size=size, phase=place, flipped=flipped, throughout=True)


def _as_flows(forms: Forms, node: Node) -> list[Node]:
    """A stock's level as what it opens with and what has flowed since, so that I(T) == 0 has terms to balance."""
    readings = [x for x in walk([node], lambda x: x.op in ("switch", "level", "at")) if x.op != "switch"]
    if not readings:
        return []
    stock = readings[0].value[1] if readings[0].op == "level" else readings[0].value[0]
    opening = forms.level(forms.phases_of(frozenset([stock]))[0], stock, False)
    return [] if node is opening else [opening, forms.trees.apply("-", node, opening)]


def _size_throughout(forms: Forms, left: Node, right: Node, places: list[int]) -> Node:
    """The largest size of the two sides. Where one of them is 0 all along, the terms of the other stand in."""
    trees, steady = forms.trees, right if left.moves else left
    gross = magnitude(trees, trees.apply("-", left, right))
    if steady.is_number(0) or not may_cancel(left, right):
        return forms.highest(gross, places)
    written = forms.highest(trees.total([trees.node("abs", (side,)) for side in (left, right)]), places)
    if steady.moves or steady.op == "number":
        return written
    return trees.switch(trees.node("abs", (steady,)), trees.zero, False, written, forms.highest(gross, places))


def refuse_roundings(description: Description, whose: str) -> None:
    """For the kinds of problem whose search does not branch on the whole number behind a ceil or a floor."""
    for node in description.roundings.values():
        raise InputError(
            f"{node.op}({description.trees.text(node.args[0]):.60}) depends on what is chosen, which {whose} does not "
            "allow. For a few values, use steps(...), as in steps(x, 1, 1, 2, 2, 3)."
        )


def check_determined(description: Description, statement: Statement) -> None:
    """Refuse a decision that nothing uses, and equations that outnumber the unknowns in them."""
    used = statement.used()
    for name in statement.decisions:
        if spelling(name) not in used:
            raise InputError(
                f"decisions.{name}: nothing determines it, since no formula uses it. Use it, or remove it."
            )
    chosen = {variable.name for variable in description.variables}
    reach: dict[Node, frozenset[str]] = {}

    def unknowns(*roots: Node) -> frozenset[str]:
        nodes = list(walk(roots))
        if any(node.op in ("at", "integral", "peak") for node in nodes):
            return frozenset(chosen)
        return frozenset().union(*(reach.get(node, node.names) for node in nodes)) & chosen

    for strand in description.strands:
        phase = description.phases[strand.phase]
        names = unknowns(phase.start, phase.end, *strand.rates.values(), *strand.anchors.values())
        for stock, anchor in strand.anchors.items():
            reach[description.trees.node("level", (), (strand.phase, stock, strand.backward))] = unknowns(anchor)
            reach[description.trees.node("level", (), (strand.phase, stock, not strand.backward))] = names
    equations = {x: unknowns(x.left, x.right) for x in description.relations if x.equal}
    settled: dict[str, Relation] = {}

    def match(equation: Relation, tried: set[str]) -> bool:
        """Give the equation an unknown of its own, moving others to theirs if need be."""
        for name in sorted(equations[equation]):
            if name not in tried:
                tried.add(name)
                if name not in settled or match(settled[name], tried):
                    settled[name] = equation
                    return True
        return False

    for equation in equations:
        if not match(equation, tried := set[str]()):
            rivals = [*(settled[name] for name in sorted(tried)), equation]
            names_ = "; ".join(x.name if x.kind is Kind.BALANCE else f"constraints.{x.name}" for x in rivals)
            key = f"constraints.{equation.name}" if equation.phase is None else statement.phases[equation.phase].key
            raise InputError(
                f"{key}: there are more equations than unknowns. These must hold: {names_}. They have "
                f"{'only ' + ', '.join(sorted(tried)) if tried else 'nothing'} to choose. "
                "Remove a boundary condition, or let a time or a level be chosen."
            )
