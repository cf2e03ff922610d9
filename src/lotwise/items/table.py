"""The table of a problem with items: read from a file or from lists, and written back as lists."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import tomli_w

from lotwise.errors import InputError, located, warn
from lotwise.files.table import Table, is_blank
from lotwise.formulations.items.document import Document, open_names, stated_parameters
from lotwise.formulations.phased.statement import table_of
from lotwise.formulations.toolkit.declarations import Parameter
from lotwise.studies.headings import Headings
from lotwise.studies.parameter_rows import ParameterRows, Reading, open_table, read_parameter_rows

if TYPE_CHECKING:
    from lotwise.studies.parameter_rows import Source

MOST_ITEMS = 10_000
TEXT_KEYS = ("decimal", "encoding", "sheet")
KEYS = ("items", "columns", "keep", *TEXT_KEYS)  # of a problem file, which say what its table is


@dataclass
class ItemTable:
    """`table` has a row an item, and distinct headings. `headings` has the one that gives each parameter."""

    table: Table
    headings: dict[str, str]
    labels: list[str]
    path: Path | None

    def column(self, heading: str) -> list[object]:
        place = self.table.columns.index(heading)
        return [row[place] for row in self.table.rows]

    def numbers(self) -> dict[str, np.ndarray]:
        return {name: np.array(self.column(heading), float) for name, heading in self.headings.items()}

    def keys(self) -> dict[str, object]:
        """What a problem file holds to have this table in it."""
        lists = {heading: [_storable(cell) for cell in self.column(heading)] for heading in self.table.columns}
        columns = {name: heading for name, heading in self.headings.items() if name != heading}
        keep = [heading for heading in self.table.columns if heading not in self.headings.values()]
        return {key: value for key, value in (("keep", keep), ("columns", columns), ("items", lists)) if value}

    def beside(self, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> Table:
        """The table with further columns. One of its own that has such a heading becomes input_NAME."""
        own = _distinct(self.table.columns, columns, "input_")
        return Table([*own, *columns], [[*given, *found] for given, found in zip(self.table.rows, rows)])


def _storable(cell: object) -> object:
    return "" if cell is None else cell if isinstance(cell, str | int | float) else str(cell)


def _distinct(headings: Sequence[str], taken: Sequence[str], prefix: str) -> list[str]:
    found: list[str] = []
    for heading in headings:
        while heading in (*taken, *found):
            heading = prefix + heading
        found.append(heading)
    return found


def _as_in_a_file(columns: Mapping[str, str], keep: Sequence[str]) -> str:
    """The keys to add, on lines that can stand at the top of a problem file."""
    pairs = ", ".join(tomli_w.dumps({name: text}).strip() for name, text in columns.items())
    kept = ", ".join(tomli_w.dumps({"x": heading}).strip().removeprefix("x = ") for heading in keep)
    return "\n  ".join([*([f"columns = {{ {pairs} }}"] if columns else []), *([f"keep = [{kept}]"] if keep else [])])


def _reading(document: Document) -> Reading:
    keep = document.get("keep", [])
    keep = [keep] if isinstance(keep, str) else keep
    if not isinstance(keep, list | tuple) or not all(isinstance(heading, str) for heading in keep):
        raise InputError(f'keep is {keep!r:.60}. Write it like keep = ["Old lot"].')
    for key in (key for key in TEXT_KEYS if not isinstance(document.get(key, ""), str)):
        raise InputError(f"{key} is {document[key]!r:.60}. Give it as text, in quotes.")
    columns = table_of("columns", document.get("columns", {}), None, '{ D = "Annual demand" }')
    decimal, encoding, sheet = (document.get(key) for key in TEXT_KEYS)
    return Reading(list(keep), decimal, encoding, sheet, columns, _as_in_a_file)


def _source(given: object, folder: Path) -> "Source":
    if isinstance(given, str | os.PathLike):
        return folder / given
    if hasattr(given, "itertuples"):
        return given
    if not isinstance(given, Mapping) or not given:
        raise InputError(f'items is {given!r:.60}. Give a file, as in items = "stock.csv", or lists under [items].')
    lists = {str(name): cells.tolist() if hasattr(cells, "tolist") else cells for name, cells in given.items()}
    first = next(iter(lists))
    for name, cells in lists.items():
        if not isinstance(cells, list | tuple) or any(isinstance(cell, list | Mapping) for cell in cells):
            raise InputError(
                f"items.{name} is {cells!r:.60}. Give a list with an entry an item, or one value under [parameters]."
            )
        if len(cells) != len(lists[first]):
            raise InputError(
                f"items.{name} has {len(cells)} entries, and items.{first} has {len(lists[first])}. Give one an item."
            )
    return Table(list(lists), [list(row) for row in zip(*lists.values())], decimal=".")


def read_items(document: Document, model: Document, folder: Path) -> ItemTable:
    """`model` is the document without the table's keys. A file's name is relative to `folder`."""
    reading, source = _reading(document), _source(document["items"], folder)
    parameters, defaults, fixed = stated_parameters(model)
    needed, times = open_names(model)
    parameters += [Parameter(name, "", "") for name in needed]
    table = open_table(source, Headings(parameters, fixed), reading)
    named = {*reading.columns, *map(str.strip, table.columns)} - {*reading.keep}
    parameters += [Parameter(name, "", "") for name in times if name in named]
    path = source if isinstance(source, Path) else None
    place = path or "items"
    if not 1 <= len(table.rows) <= MOST_ITEMS:
        mend = "Merge items that are alike, or split the table." if table.rows else "Add one."
        raise InputError(
            f"{place}: there are {len(table.rows):,} items, and the limits are 1 and {MOST_ITEMS:,}. {mend}"
        )
    try:
        rows = read_parameter_rows(table, parameters, defaults, reading, fixed=fixed)
    except InputError as error:
        raise InputError(f"{place}: {str(error).removeprefix('the table: ')}") from None
    with located(place):
        return _checked(rows, needed, path)


def _checked(rows: ParameterRows, needed: Sequence[str], path: Path | None) -> ItemTable:
    table = rows.table
    if missing := [name for name in needed if name not in rows.used.values()]:
        advice = "".join(f"\n{text}" for text in rows.warnings)
        raise InputError(
            f"the formulas name {', '.join(missing)}, which no column gives. The columns are "
            f'{", ".join(table.columns):.400}. Name one, as in columns = {{ {missing[0]} = "HEADING" }}, '
            f"or give a value under [parameters].{advice}"
        )
    spare = next((column for column in range(len(table.columns)) if column not in rows.used), None)

    def label(index: int) -> str:
        cell = None if spare is None else table.rows[index][spare]
        return f"row {index + 1}" + ("" if is_blank(cell) or not isinstance(cell, str) else f" ({cell.strip():.30})")

    for index in sorted(rows.faults)[:1]:
        others = f" {len(rows.faults) - 1} more of the rows are refused too." if len(rows.faults) > 1 else ""
        raise InputError(f"{label(index)}: {rows.faults[index]} Mend the row, or remove it.{others}")
    kept = [index for index in range(len(table.rows)) if index not in rows.totals]
    if not kept:
        raise InputError("there is a row of totals, and no item. Add one.")
    for index, column in product(kept, rows.used):
        if isinstance(cell := table.rows[index][column], float) and not math.isfinite(cell):
            raise InputError(f"{label(index)}: {table.columns[column]!r} is {cell}. Give a finite number.")
    remarks = [f"{label(index)}: {remark}" for index, remark in rows.remarks.items()]
    for warning in [
        *rows.warnings,
        *remarks[:5],
        *([f"So it is in {len(remarks) - 5} more rows."] if remarks[5:] else []),
    ]:
        warn(f"{path or 'items'}: {warning}")
    # A column that gives a parameter keeps its heading where another has the same.
    order = sorted(range(len(table.columns)), key=lambda column: column not in rows.used)
    renamed = dict(zip(order, _distinct([table.columns[column] for column in order], (), "input_")))
    columns = [renamed[column] for column in range(len(order))]
    headings = {name: columns[column] for column, name in rows.used.items()}
    return ItemTable(Table(columns, [table.rows[index] for index in kept]), headings, list(map(label, kept)), path)
