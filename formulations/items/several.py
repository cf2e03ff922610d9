"""The formulation of a problem with items: one item's model, a column for each parameter that differs, and the rest."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import NoReturn

import numpy as np

from lotwise.errors import InputError

from ..cycle import Cycle
from ..equations import Equations
from ..language.evaluation import Numeric
from ..language.reader import mentioned, spelling
from ..phased.described import Described
from ..phased.describing import refuse_roundings
from ..phased.description import Variable
from ..phased.statement import Formula
from ..toolkit.declarations import Parameter
from ..toolkit.formulation import Formulation, Shape
from .document import Document, item_document, names_in, own_names, plain_document, reworded, stated_parameters
from .priced import Priced, PricedCycle, PricedEquations, Terms
from .shared import Names, Shared, read_shared
from .typesetting import shared_lines

KINDS: dict[str, type[Priced]] = {"cycle": PricedCycle, "equations": PricedEquations}
FACTOR = "items."  # starts the name of the parameter by which a column is multiplied


class Several(Formulation):
    """Its parameters are those that all items have in common, and a factor for each column. Its values are the shared
    decisions. `labels` say which row each item is, and `headings` which column gives each parameter."""

    tables = ("shared",)
    rows_at_once = 1

    def __init__(
        self, document: Document, columns: Mapping[str, np.ndarray], labels: Sequence[str], headings: Mapping[str, str]
    ) -> None:
        self.columns, self.labels, self.headings = dict(columns), list(labels), dict(headings)
        stated, numbers = read_shared(document.get("shared", {})), stated_parameters(document)[1]
        used = names_in({key: x for key, x in document.items() if key != "shared"})
        own = {*own_names(document), *columns}
        for name in stated.decisions.keys() & {*own, *numbers}:
            raise InputError(f"shared.decisions.{name}: an item has a {name} of its own. Choose another name.")
        names = Names({*names_in(document), *own, *numbers, *document.get("costs", {}), *stated.decisions})
        common = {name: x for name, x in numbers.items() if name not in columns and "." not in name}
        definitions = {n: Formula.read(f"definitions.{n}", x) for n, x in document.get("definitions", {}).items()}
        self.shared = shared = Shared(stated, common, definitions, own | (used - {*common, *stated.decisions}), names)
        used = used.union(*(mentioned(total.formula.syntax) for total in shared.totals))
        for name in stated.decisions:
            if spelling(name) not in used | shared.statement.used():
                raise InputError(f"shared.decisions.{name}: no formula uses it. Use it, or remove it.")
        self.added = Terms(
            names.fresh("shared_charge"),
            {total.name: names.fresh(f"price_of_{total.name}") for total in shared.totals},
            {x: (names.fresh(f"{x}_min"), names.fresh(f"{x}_max")) for x in stated.decisions if spelling(x) in used},
        )
        first = {name: float(column[0]) for name, column in columns.items()}
        constants = {x: {"value": 1.0, "symbol": stated.decisions[x].about.symbol} for x in self.added.ranges}
        self._plain = plain_document(document, first | constants, shared)
        self.single = single = item_document(document, first, shared, self.added)
        try:
            self.item = KINDS[document["model"]](single, self.added)
        except InputError as error:
            raise reworded(error, shared, self.added) from None
        refuse_roundings(self.item.outline, "a problem with items")
        self._describe_self(self.item.given(single))

    def _describe_self(self, given: Mapping[str, float]) -> None:
        item, added = self.item, self.added
        vars(self)["name"] = item.name
        self.variant, self.published, self.chosen, self.sense = item.variant, False, item.chosen, item.sense
        hidden = {*added.prices.values(), *(end for ends in added.ranges.values() for end in ends), *self.columns}
        hidden.add(f"costs.other.{added.charge}")  # a number, where nothing is priced
        self.common = [x for x in item.parameters if x.name not in hidden]
        factors = [Parameter(FACTOR + x, "", f"factor on every item's {x}", default=1.0) for x in self.columns]
        self.parameters = [*self.common, *factors]
        self.stated = {x.name: given[x.name] for x in self.common}
        self.values = [x.about for x in self.shared.decisions]
        self.own_values = [x for x in item.values if x.name not in (*added.prices, *added.ranges)]

    def with_columns(self, columns: Mapping[str, Sequence[float]]) -> "Several":
        """The same items with other numbers."""
        other = copy.copy(self)
        other.columns = {name: np.array(column, float) for name, column in columns.items()}
        return other

    @property
    def count(self) -> int:
        return len(self.labels)

    def range_of(self, p: SimpleNamespace, decision: Variable) -> tuple[float, float]:
        return self.item.range_of(p, decision)

    def numbers(self, p: SimpleNamespace) -> dict[str, np.ndarray]:
        """The item model's parameters, with an entry an item. Prices are 0, and shared decisions have their ranges."""
        given: dict[str, np.ndarray | float] = {x.name: getattr(p, x.name) for x in self.common}
        given |= {name: getattr(p, FACTOR + name) * column for name, column in self.columns.items()}
        for decision in self.shared.decisions:
            given |= dict(zip(self.added.ranges.get(decision.name, ()), self.range_of(p, decision)))
        return {x.name: np.zeros(self.count) + given.get(x.name, 0.0) for x in self.item.parameters}

    def rows(self, p: SimpleNamespace) -> Iterator[dict[str, float]]:
        numbers = self.numbers(p)
        return (dict(zip(numbers, row)) for row in zip(*(column.tolist() for column in numbers.values())))

    @np.errstate(all="ignore")
    def validate(self, p: SimpleNamespace) -> None:
        value = Numeric(vars(p))
        for decision in self.shared.decisions:
            low, high = self.range_of(p, decision)
            if not low <= high:
                raise InputError(f"shared.decisions.{decision.name} has no value between its min and max. Widen them.")
        description = self.shared.description
        roots = [(f"costs.{name}", node) for name, node in description.costs.items()]
        for key, root in roots + [(f"constraints.{x.name}", y) for x in self.shared.limits for y in (x.left, x.right)]:
            if not description.varies(root) and not np.isfinite(value(root)):
                raise InputError(f"shared.{key} is not a number. Look for a division by 0.")
        rows = list(self.rows(p))
        faults = {index: fault for index, row in enumerate(rows) if (fault := self._fault(row))}
        if faults:
            index = min(faults)
            sound = next((row for i, row in enumerate(rows) if i not in faults), dict.fromkeys(self.columns, 1.0))
            mending = [x for x in self.columns if self._fault(rows[index] | {x: sound[x]}) != faults[index]]
            place = f", column {' or '.join(repr(self.headings[x]) for x in mending)}" if mending else ""
            others = f" {len(faults) - 1} more of the rows are refused too." if len(faults) > 1 else ""
            raise InputError(f"items, {self.labels[index]}{place}: {faults[index]}{others}")

    def _fault(self, row: Mapping[str, float]) -> str:
        """Why the item's model refuses these parameters, if it does."""
        p = SimpleNamespace(**row)
        try:
            for parameter in (x for x in self.item.parameters if x.name in self.columns):
                parameter.read(row[parameter.name])
            self.item.validate(p)
            self.item.examine(p)
        except InputError as error:
            return str(error)
        return ""

    def caveats(self) -> Sequence[str]:
        return self.item.caveats()

    def structure_keys(self) -> list[str]:
        return [*self.item.structure_keys(), *self.columns]

    def objective_name(self) -> str:
        return f"{self.item.objective_name()} ({self.count:,} item{'s' * (self.count > 1)})"

    def in_words(self) -> str:
        stated = self.shared.stated
        parts = [f"the decision {name}" for name in stated.decisions]
        parts += [f"the cost {name} = {x.text}" for name, x in stated.costs.items()]
        parts += [f"the limit {x.left.text} {x.relation} {x.right.text}" for x in stated.constraints.values()]
        sharing = f" They share {', and '.join(parts)}." if parts else ""
        return f"There are {self.count:,} items.{sharing} Each is as follows. {self._shown.in_words()}"

    @cached_property
    def _shown(self) -> Described:
        """One item as the user stated it, without what was added to price it."""
        return Cycle(self._plain) if self.name == "cycle" else Equations(self._plain)

    def latex_symbols(self) -> dict[str, str]:
        """A column's factor has the column's symbol, since to change one by 20% is to change the other."""
        symbols = super().latex_symbols() | self._shown.latex_symbols()
        return symbols | {FACTOR + name: symbols[name] for name in self.columns}

    def typeset(self, p: SimpleNamespace) -> Sequence[tuple[str, str]]:
        name = self.item.objective_name()
        own = [
            (f"an item's {name}" if caption.endswith(f"imise the {name}") else caption, latex)
            for caption, latex in self._shown.typeset(p)
        ]
        return own + shared_lines(self.shared, self._shown.notation() | self.latex_symbols(), self.count, self.sense)

    def build(self, p: SimpleNamespace, shape: Shape) -> NoReturn:
        raise TypeError("the model of several items is built from a policy for each")

    def guesses(self, p: SimpleNamespace, shape: Shape) -> Iterable[dict[str, float]]:
        return ()

    def phases(self, p: SimpleNamespace, x: SimpleNamespace) -> NoReturn:
        raise InputError("the items have a course of stock each. To see one, solve that item by itself.")
