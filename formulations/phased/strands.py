"""Which stocks of a phase are integrated together, and in which direction."""

from collections.abc import Mapping

from ..language.tree import Node, Trees, is_root_of_stock, moving_part
from ..toolkit.declarations import Value
from .description import Strand, Variable
from .forms import Forms
from .statement import Statement


def _groups(rates: Mapping[str, Node]) -> list[dict[str, Node]]:
    """The rates in groups that do not touch one another. In each, a stock follows those that its rate names."""
    groups: list[set[str]] = []
    for stock, rate in rates.items():
        linked = {stock, *rate.stocks}
        groups = [group for group in groups if not group & linked] + [linked.union(*(g for g in groups if g & linked))]
    order: list[str] = []
    while waiting := [stock for stock in rates if stock not in order]:
        order.append(next((stock for stock in waiting if rates[stock].stocks <= {stock, *order}), waiting[0]))
    return [{stock: rates[stock] for stock in order if stock in group} for group in groups]


def plan_strands(forms: Forms, statement: Statement) -> tuple[list[Strand], list[Variable]]:
    """The strands, and the starting levels that are left to be chosen.

    A stock is integrated back from the end if it runs out there, or if nothing before gives its level. That needs no
    guess at the lot, and keeps its accuracy where the stock is small.
    """
    trees, phases = forms.trees, forms.phases
    unknown: set[tuple[int, str]] = set()  # where nothing earlier gives a stock's level at the start of a phase
    for place, phase in enumerate(phases):
        for stock in phase.rates:
            runs_on = phase.first.get(stock) is forms.level(place - 1, stock, True)
            if stock not in phase.first or (runs_on and (place - 1, stock) in unknown):
                unknown.add((place, stock))
    backward: list[Strand] = []
    forward: list[tuple[int, dict[str, Node]]] = []
    for place, phase in reversed(list(enumerate(phases))):
        handed = {
            stock: forms.level(place + 1, stock, False)
            for strand in backward
            for stock in strand.rates
            if strand.phase == place + 1 and {(place, stock), (place + 1, stock)} <= unknown
        }
        ends = handed | {stock: level for stock, level in phase.last.items() if not level.reads}
        for rates in _groups(phase.rates):
            if all(
                stock in ends and (ends[stock].is_number(0) or (place, stock) in unknown or _drains(stock, rate))
                for stock, rate in rates.items()
            ):
                backward.append(Strand(trees, place, rates, {stock: ends[stock] for stock in rates}, True))
            else:
                forward.insert(0, (place, rates))
    levels = []
    taken = {*statement.numbers, *statement.decisions, *statement.definitions, *statement.times}
    for place, rates in forward:
        for stock in (stock for stock in rates if stock not in phases[place].first):
            name, sign = f"{stock}_start", phases[place].signs[stock]
            while name in taken:
                name += "0"
            low, high = (trees.zero if sign == side else None for side in (1, -1))
            levels.append(Variable(Value(name, "", f"starting level of {stock}", "quantity"), low, high, stock=stock))
            phases[place].first[stock] = trees.name(name)
    for place, rates in forward:
        for stock in rates.keys() - phases[place].last.keys():
            phases[place].rates[stock] = rates[stock] = _stays_empty(trees, stock, rates[stock])
    strands = [Strand(trees, i, rates, {x: phases[i].first[x] for x in rates}, False) for i, rates in forward]
    return backward + strands, levels


def _drains(stock: str, rate: Node) -> bool:
    """Whether the rate is written as outflows alone, with a root of the stock. Forward, it might run through 0."""

    def outflow(node: Node) -> bool:
        if node.op in ("-", "*", "/"):
            return outflow(node.args[0])
        return all(map(outflow, node.args)) if node.op == "+" else node.op == "number" and node.value < 0

    return outflow(rate) and any(is_root_of_stock(x) and stock in x.vanishes_with for x in moving_part([rate]))


def _stays_empty(trees: Trees, stock: str, rate: Node) -> Node:
    """Under a rate like -I^b a stock runs out in a finite time. If no condition ends the phase then, it stays at 0."""
    roots = [node for node in moving_part([rate]) if is_root_of_stock(node) and stock in node.vanishes_with]
    if not roots:
        return rate
    level = trees.stock(stock)
    plain = dict.fromkeys((root for root in roots if not root.args[0].switches), trees.zero)
    empty = trees.substitute(rate, plain | {level: trees.zero})
    if empty.is_number(0):
        return trees.switch(level, trees.zero, False, rate, trees.zero)
    if not _may_vanish(empty):
        return rate
    # A cap or a floor decides whether the stock runs out, so only what goes to 0 with it is left out.
    gone = {root: trees.substitute(root, {level: trees.zero}) for root in roots} | plain
    return trees.switch(level, trees.zero, False, rate, trees.substitute(rate, gone))


def _may_vanish(node: Node) -> bool:
    """Whether the formula is 0 on some side of its switches."""
    if node.op in ("*", "switch"):
        return any(map(_may_vanish, node.args[-2:]))
    if node.op in ("+", "-"):
        return all(map(_may_vanish, node.args))
    return _may_vanish(node.args[0]) if node.op in ("/", "^", "sqrt", "tanh") else node.is_number(0)


def merged_strand(forms: Forms, place: int, strands: list[Strand]) -> Strand:
    own = [strand for strand in strands if strand.phase == place]
    if len(own) == 1:
        return own[0]
    backward = bool(own) and all(strand.backward for strand in own)
    rates = {stock: rate for strand in own for stock, rate in strand.rates.items()}
    return Strand(forms.trees, place, rates, {stock: forms.level(place, stock, backward) for stock in rates}, backward)
