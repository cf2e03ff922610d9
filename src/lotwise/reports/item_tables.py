"""The cells of the tables that only a problem with items has."""

import math
from collections.abc import Callable, Mapping

from lotwise.formulations.items.several import FACTOR, Several
from lotwise.solve.items.result import ItemsResult

from .printing import Symbol, numeral, numerals

Cells = tuple[list[str], list[list[str]]]  # the headings and the rows


def parameter_rows(several: Several, values: Mapping[str, float], symbol: Callable[[str], Symbol]) -> list[list[str]]:
    """Those that the items have in common, and then where each of the others comes from."""
    rows = [[symbol(x.name), x.meaning, numeral(values[x.name], 10), x.unit] for x in several.common]
    for x in (x for x in several.item.parameters if x.name in several.columns):
        factor = values[FACTOR + x.name]
        source = f"from the column {several.headings[x.name]}" + (f", times {factor:g}" if factor != 1 else "")
        rows.append([symbol(x.name), ", ".join(filter(None, [x.meaning, source])), "", x.unit])
    return rows


def limit_cells(result: ItemsResult, digits: int) -> Cells:
    rows = [[name, *(numeral(x, digits) for x in figures.values())] for name, figures in result.limits.items()]
    return ["limit", "left side", "right side", "shadow price"], rows


def item_cells(result: ItemsResult, symbols: Mapping[str, Symbol], given: int, digits: int) -> Cells:
    """`symbols` has the headings that are printed as symbols. The first `given` columns keep their own digits."""
    columns: list[list[str]] = []
    for place, cells in enumerate(zip(*result.item_rows)):
        numbers = [x for x in cells if isinstance(x, int | float) and math.isfinite(x)]
        texts = ["" if x is None else str(x) for x in cells]
        if len(numbers) < len(cells):
            columns.append(texts)
        else:
            columns.append([numeral(x, 10) for x in numbers] if place < given else list(numerals(numbers, digits)))
    return [symbols.get(name, name) for name in result.item_columns], [list(row) for row in zip(*columns)]
