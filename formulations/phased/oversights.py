"""What an `equations` problem states to no effect, and boundary conditions that look forgotten."""

import ast
from collections.abc import Iterator, Mapping

import numpy as np

from ..language.evaluation import Array, Numeric
from ..language.reader import in_use, spelling
from ..language.tree import Node, has_root, moving_part, walk
from .description import Description, Kind, Phase
from .statement import Statement


def ignored(statement: Statement, description: Description) -> Iterator[str]:
    """A definition that is one number is reported, which is a use of it and of the names in it."""
    definitions = {name: formula.syntax for name, formula in statement.definitions.items()}
    reported = [name for name in definitions if name in description.definitions]
    used = statement.used() | in_use((definitions[name] for name in reported), definitions)
    idle = [f"parameters.{name}" for name in statement.numbers if spelling(name) not in used]
    idle += [f"definitions.{name}" for name in definitions if spelling(name) not in used and name not in reported]
    if idle:
        yield f"No formula uses {', '.join(idle)}. Use or remove each."
    if "per" in reported and "per" not in used and description.per.is_number(1):
        yield "definitions.per divides nothing. Move it to the top of the file, above the first [table]."
    stated = statement.costs | statement.revenues
    for name, node in (description.costs | description.revenues).items():
        formula = stated[name]
        timed = any(isinstance(x, ast.Call) for x in ast.walk(formula.syntax))
        if node.is_number(0) and timed and not description.counted:
            yield (
                f"{formula.key} is 0 for every policy. An integral is 0 unless its second limit is the later one, "
                "and a stock is 0 outside its phases."
            )


def fed_by_roots(description: Description) -> list[tuple[Phase, str]]:
    """Each stock with its first phase, where its rate has a fractional power of it, and no other stock."""
    found = []
    for stock in description.stocks:
        phase = next(phase for phase in description.phases if stock in phase.rates)
        rate = phase.rates[stock]
        rooted = any(has_root(node) and stock in node.args[0].stocks for node in moving_part([rate]))
        if rooted and rate.stocks == {stock} and stock in phase.first:
            found.append((phase, stock))
    return found


@np.errstate(all="ignore")
def stuck_at_zero(description: Description, phase: Phase, stock: str, names: Mapping[str, Array]) -> str | None:
    """From 0, dx/dt = x^b has a solution that grows, which a paper means, and one that stays, which is integrated."""
    first = phase.first[stock]
    if first.reads or not first.names <= names.keys() or Numeric(names)(first) != 0:
        return None
    if _rate_when_empty(description, phase, stock, names) != 0:
        return None
    return (
        f"The stock {stock} starts at 0, where its rate, a power of {stock}, is 0 too. So it stays at 0. "
        "If it should grow, start it above 0, or write its rate as a formula of t."
    )


def _rate_when_empty(description: Description, phase: Phase, stock: str, names: Mapping[str, Array]) -> float:
    """In the middle of the phase, with all stocks at 0. It is nan if it needs a value that `names` lacks."""
    trees, rate = description.trees, phase.rates[stock]
    middle = trees.apply("/", trees.apply("+", phase.start, phase.end), trees.number(2))
    empty: dict[Node, Node] = {trees.stock(name): trees.zero for name in rate.stocks}
    rate = trees.substitute(rate, empty | {trees.time: middle})
    return np.nan if rate.reads or not rate.names <= names.keys() else float(Numeric(names)(rate))


def unread_openings(description: Description) -> list[tuple[Phase, str]]:
    """Each stock with its first phase, where no `start` gives its first level and no formula names that level."""
    relations = [x for x in description.relations if x.kind in (Kind.CONSTRAINT, Kind.THROUGHOUT)]
    roots = [*description.costs.values(), *description.revenues.values(), *description.definitions.values()]
    read = set(walk([*roots, description.per, *(side for x in relations for side in (x.left, x.right))]))
    chosen = {variable.stock for variable in description.variables}
    found = []
    for stock in description.stocks:
        place, phase = next((i, phase) for i, phase in enumerate(description.phases) if stock in phase.rates)
        unknown = stock not in phase.first or stock in chosen
        if unknown and description.trees.node("level", (), (place, stock, False)) not in read:
            found.append((phase, stock))
    return found


@np.errstate(all="ignore")
def forgotten_start(description: Description, phase: Phase, stock: str, names: Mapping[str, Array]) -> str | None:
    """A stock that is drawn down may open with a delivery. One that builds up from nothing seldom does."""
    if not phase.signs[stock] * _rate_when_empty(description, phase, stock, names) > 0:
        return None
    called = phase.name if phase.name.startswith("phase ") else f"the phase '{phase.name}'"
    what, freedom = ("stock", "as if by a delivery") if phase.signs[stock] > 0 else ("backlog", "and need not be 0")
    return (
        f"The {what} {stock} builds up in {called}, which has no start, so its first level was chosen freely, "
        f"{freedom}. If it starts from nothing, add start = {{ {stock} = 0 }} to that phase."
    )
