"""Any model, stated as its paper states it."""

from collections.abc import Iterable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from .language.evaluation import numbers
from .phased import oversights
from .phased.described import ACCEPT, Described
from .phased.describing import check_determined
from .phased.statement import KEYS, read_statement, restated_document
from .phased.typesetting import in_words
from .toolkit.declarations import by_name
from .toolkit.formulation import Values


class Equations(Described):
    """Any model, as its paper states it.

    Stocks follow differential equations on intervals, with boundary conditions. Costs and revenues are formulas,
    with integrals of the stocks. Times, starting levels and decisions are chosen, and some may be whole numbers.
    """

    name = "equations"
    tables = ("decisions", "definitions", "costs", "revenues", "constraints")
    keys = ("per", "phases")
    synonyms = dict.fromkeys(("phases.until", "phases.from", "phases.rates"), "")
    options = (ACCEPT,)
    refuses_undetermined = True

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        statement = read_statement(document)
        self.parameters = statement.parameters
        self.state(statement, {x.name: x.read(statement.numbers[x.name]) for x in self.parameters})
        check_determined(self.outline, statement)
        self.ignored = [*self.ignored, *oversights.ignored(statement, self.outline)]
        self._openings = oversights.unread_openings(self.outline)
        self._rooted = oversights.fed_by_roots(self.outline)

    @classmethod
    def key_table(cls) -> Iterable[tuple[str, str, str, str]]:
        return KEYS

    def given(self, document: Mapping[str, Any]) -> dict[str, Any]:
        return by_name(self.statement.numbers, self.parameters, "parameter")

    def restated(self, document: Mapping[str, Any], p: SimpleNamespace) -> dict[str, Any]:
        return restated_document(document, vars(p))

    def structure_keys(self) -> list[str]:
        statement = self.statement
        tables = {"definitions": statement.definitions, "costs": statement.costs, "revenues": statement.revenues}
        return [*self.chosen, *(f"{table}.{name}" for table, names in tables.items() for name in names)]

    def caveats(self) -> Sequence[str]:
        description, notes = self.outline, list(self.ignored)
        for level in (variable for variable in description.variables if variable.stock):
            if not any(x.equal and x.stock in (None, level.stock) for x in description.relations):
                notes.append(
                    f"No boundary condition fixes the level of {level.stock}, so its starting level {level.name} was "
                    f"chosen too. If the model has one, add it, as in end = {{ {level.stock} = 0 }}."
                )
        return notes

    def doubts(self, p: SimpleNamespace, values: Values) -> Sequence[str]:
        names = numbers(p) | values
        notes = [oversights.forgotten_start(self.outline, *x, names) for x in self._openings]
        notes += [oversights.stuck_at_zero(self.outline, *x, names) for x in self._rooted]
        return [note for note in notes if note]

    def objective_name(self) -> str:
        what, per = "cost" if self.sense == "min" else "profit", self.outline.per
        if per.is_number(1):
            return what
        ends = [phase.end for phase in self.outline.phases]
        return f"{what} per unit time" if per in ends else f"{what} divided by {self.statement.per.text:.40}"

    def in_words(self) -> str:
        return in_words(self.statement, self.outline)
