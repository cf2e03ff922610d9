"""What the items share: decisions, costs and limits, as formulas of the totals over the items."""

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from lotwise.errors import InputError

from ..language.evaluation import Array, Numeric
from ..language.reader import FUNCTIONS, mentioned, source, spelling
from ..language.tree import Node, walk
from ..phased.describing import describe, refuse_roundings
from ..phased.description import Description, Kind, Relation
from ..phased.statement import Constraint, Decision, Formula, Statement, read_statement, table_of
from ..toolkit.declarations import Parameter, Value

TABLES = {
    "decisions": "[shared.decisions]",
    "costs": "[shared.costs]",
    "constraints": "[shared.constraints]",
}
MOST = {"decisions": 6, "constraints": 20}


@dataclass(frozen=True)
class Total:
    """A `total(f)`. An item's f is its share, which is a definition called `name`."""

    name: str
    formula: Formula


class Names:
    """Gives out names that the problem does not use."""

    def __init__(self, taken: Collection[str]) -> None:
        self.taken = set(taken)

    def fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name


@contextmanager
def under_shared() -> Iterator[None]:
    """Put `shared.` in front of the key that an error starts with."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(rf"^(?=({'|'.join(TABLES)})\.)", "shared.", str(error))) from None


def read_shared(given: object) -> Statement:
    """The tables under [shared], parsed."""
    tables = table_of("shared", given, tuple(TABLES), TABLES["constraints"])
    for name, table in tables.items():
        count = len(table_of(f"shared.{name}", table, None, f"{TABLES[name]} on a line of its own"))
        if count > MOST.get(name, count):
            raise InputError(f"there are {count} shared {name}, and the limit is {MOST[name]}. Merge some.")
    with under_shared():
        statement = read_statement({**tables, "costs": tables.get("costs") or {"none": 0}})
    return statement if tables.get("costs") else replace(statement, costs={})


class _Totals(ast.NodeTransformer):
    """Puts a name in the place of each total."""

    def __init__(self, names: Names) -> None:
        self.names, self.key, self.found = names, "", dict[str, Total]()

    def formula(self, formula: Formula) -> Formula:
        self.key = formula.key
        return Formula(formula.key, self.visit(Formula.read(formula.key, formula.text).syntax))

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not _is_total(node):
            return self.generic_visit(node)
        if len(node.args) != 1 or node.keywords or any(map(_is_total, ast.walk(node.args[0]))):
            raise InputError(f"{self.key}: total takes one formula of an item, as in total(c*lot_size).")
        text = source(node.args[0])
        if text not in self.found:
            name = self.names.fresh(f"share{len(self.found) + 1}")
            self.found[text] = Total(name, Formula(f"shared.{self.key}", node.args[0]))
        return ast.Name(self.found[text].name)


def _is_total(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "total"


class Shared:
    """The shared tables as a model of their own, in which each total is a variable.

    `common` has the parameters that are the same for all items, and `own` the names that are not.
    """

    def __init__(
        self,
        stated: Statement,
        common: Mapping[str, float],
        definitions: Mapping[str, Formula],
        own: Collection[str],
        names: Names,
    ) -> None:
        self.stated, finder = stated, _Totals(names)
        with under_shared():
            costs = {name: finder.formula(formula) for name, formula in stated.costs.items()}
            constraints = {
                name: Constraint(finder.formula(x.left), x.relation, finder.formula(x.right))
                for name, x in stated.constraints.items()
            }
            self.totals = list(finder.found.values())
            functions = {*FUNCTIONS} - {*own, *definitions}
            usable = _steady(definitions, {*map(spelling, (*common, *stated.decisions)), *functions, "pi"})
            self.statement = replace(
                stated,
                parameters=[Parameter(name, "", "") for name in common],
                numbers=dict(common),
                decisions=stated.decisions | {x.name: Decision(Value(x.name, "", "")) for x in self.totals},
                definitions=usable,
                costs=costs,
                constraints=constraints,
            )
            for formula in self.statement.formulas():
                for name in sorted(mentioned(formula.syntax) & {*map(spelling, own)} - {*map(spelling, usable)}):
                    raise InputError(f"{formula.key}: {name} differs from item to item. Put it inside total(...).")
            self.description: Description = describe(self.statement, common, {})
            self.decisions = [x for x in self.description.variables if x.name in stated.decisions]
            self.limits: list[Relation] = [x for x in self.description.relations if x.kind is Kind.CONSTRAINT]
            self._refuse_products()
        refuse_roundings(self.description, "a problem with items")

    def _refuse_products(self) -> None:
        """A price can stand in for a total only where the total is added up."""
        totals = frozenset(x.name for x in self.totals)
        roots = [(f"costs.{name}", node) for name, node in self.description.costs.items()]
        roots += [(f"constraints.{x.name}", side) for x in self.limits for side in (x.left, x.right)]
        for key, root in roots:
            if not all(_is_linear(node, totals) for node in walk([root])):
                raise InputError(
                    f"{key}: a total may only be added, or be multiplied by what is not a total. Multiply the formula "
                    'out, or put a shared decision W in its place and add a constraint such as "total(...) <= W".'
                )

    def loosens(self, limit: Relation) -> bool:
        """Whether a limit gives more room as its bound rises. That is the side without a total, or else the right."""
        totals = {x.name for x in self.totals}
        left, right = (bool(side.names & totals) for side in (limit.left, limit.right))
        return not limit.flipped if left == right else left

    def at(self, names: Mapping[str, Array], totals: np.ndarray) -> "Ledger":
        """`names` has the common parameters and the shared decisions."""
        return Ledger(self, Numeric({**names, **{x.name: total for x, total in zip(self.totals, totals)}}))

    @np.errstate(all="ignore")
    def slopes(self, names: Mapping[str, Array]) -> np.ndarray:
        """What a unit of each total adds: a row for the costs, and then one for each limit's left less its right."""
        count = len(self.totals)
        # A step far beyond every constant in the formulas loses nothing to rounding.
        step = 2.0**200
        ledger = self.at(names, step * np.eye(count, count + 1))
        table = np.array([row + np.zeros(count + 1) for row in (ledger.cost, *ledger.gaps)])
        return (table[:, :count] - table[:, count:]) / step


@dataclass
class Ledger:
    """The shared formulas at some decisions and totals."""

    shared: Shared
    value: Numeric

    @property
    def costs(self) -> dict[str, Array]:
        return {name: self.value(node) for name, node in self.shared.description.costs.items()}

    @property
    def cost(self) -> Array:
        return sum(self.costs.values(), np.float64(0))

    @property
    def gaps(self) -> list[Array]:
        """By how much each limit is passed. An inequality with room has a negative gap."""
        return [self.value(x.left) - self.value(x.right) for x in self.shared.limits]

    @property
    def sizes(self) -> list[Array]:
        """What each gap is measured against."""
        return [self.value(x.size) for x in self.shared.limits]

    def sides(self, limit: Relation) -> tuple[float, float]:
        """The left and the right side, as the user wrote them."""
        left, right = float(self.value(limit.left)), float(self.value(limit.right))
        return (right, left) if limit.flipped else (left, right)


def _is_linear(node: Node, totals: frozenset[str]) -> bool:
    holding = [arg for arg in node.args if arg.names & totals]
    if not holding or node.op in ("+", "-", "switch"):
        return True
    return (node.op == "*" and len(holding) == 1) or (node.op == "/" and not node.args[1].names & totals)


def _steady(definitions: Mapping[str, Formula], known: set[str]) -> dict[str, Formula]:
    """The definitions that name nothing but what is `known`, directly or through one another."""
    found: dict[str, Formula] = {}
    while new := {n: x for n, x in definitions.items() if n not in found and mentioned(x.syntax) <= known}:
        found |= new
        known = known | {*map(spelling, new)}
    return found
