"""The items' model as a journal prints it: one item's equations, and then the sums over the items."""

from collections.abc import Mapping
from dataclasses import replace

from ..language.reader import spelling
from ..phased.statement import Formula
from ..phased.typesetting import Line, Page, own_symbols
from ..toolkit.symbols import unused, with_index
from .shared import Shared


def shared_lines(shared: Shared, symbols: Mapping[str, str], count: int, sense: str) -> list[Line]:
    """`symbols` are those of one item's model, by name."""
    known = own_symbols(shared.statement) | {spelling(name): symbol for name, symbol in symbols.items()}
    j = unused("j", known.values())

    def summed(name: str) -> str:
        return rf"\sum_{{{j} = 1}}^{{{count}}} {with_index(known[name], j)}"

    statement = replace(shared.statement, decisions=shared.stated.decisions, definitions={})
    page = Page(statement, known | {total.name: summed(total.name) for total in shared.totals})

    def bracketed(cost: Formula) -> str:
        latex = page.maths(cost.syntax)
        return rf"\left( {latex} \right)" if latex.startswith("-") or " + " in latex or " - " in latex else latex

    aim, sign = ("minimise", " + ") if sense == "min" else ("maximise", " - ")
    objective = sign.join([summed("objective"), *map(bracketed, statement.costs.values())])
    return [(f"over all the items, {aim}", objective), *page.constraints(), *page.ranges()]
