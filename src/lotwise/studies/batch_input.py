"""A batch's rows: from a table and a grid to changed parameters, with the cells that pass through."""

import hashlib
import itertools
import math
import numbers
import pickle
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lotwise.errors import InputError, located
from lotwise.files.numerals import Numerals
from lotwise.files.table import Table
from lotwise.files.table_reading import MOST_ROWS, Unreadable, is_blank, read_table
from lotwise.formulations.toolkit.declarations import by_name, number

from .headings import Headings

if TYPE_CHECKING:
    from lotwise.problem import Problem


@dataclass
class Reading:
    """How to read a table where it does not show."""

    keep: Iterable[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


class BatchInput:
    """`table` has numbers in its parameter columns, but for the rows in `faults`."""

    def __init__(self, problem: "Problem", source: Any, grid: Mapping[str, Iterable[float]], reading: Reading) -> None:
        headings = Headings(problem._formulation)
        self.remarks: dict[int, str] = {}
        self.faults: dict[int, str] = {}
        if source is None and not grid:
            raise InputError("there is nothing to solve. Give a table, a grid, or both.")
        if source is None:
            self.table = Table([], [[]])
        elif hasattr(source, "itertuples"):
            cells = source.astype(object).where(source.notna(), None)
            self.table = Table([str(name) for name in source.columns], cells.to_numpy().tolist(), decimal=".")
        else:
            self.table = read_table(Path(source), headings.recognise, reading.encoding, reading.sheet)
        with located(source if isinstance(source, str | Path) else "the table"):
            self.used = headings.match(self.table.columns, reading.keep)
            if not self.used and not grid:
                raise InputError(f"no column is a parameter. Head some with: {', '.join(problem.parameters)}.")
            self._read_numbers(problem.parameters, reading.decimal)
        self._cross(by_name(grid, problem._formulation.parameters, "parameter"))

    def _read_numbers(self, base: Mapping[str, float], decimal: str | None) -> None:
        table, width = self.table, len(self.table.columns)
        texts = (row[column] for row in table.rows for column in self.used if type(row[column]) is str)
        numerals = Numerals(texts, table.decimal, decimal)
        for index, row in enumerate(table.rows):
            if len(row) > width:
                self.faults[index] = (
                    f"The row has {len(row)} cells under {width} headings. Quote any cell that holds the separator."
                )
                row[width - 1 :] = [",".join(map(str, row[width - 1 :]))]
                continue
            for column, name in self.used.items():
                cell = value = row[column]
                if is_blank(cell):
                    row[column] = base[name]
                    remark = f"{name} is empty, so the problem's value {base[name]:g} was used."
                    self.remarks[index] = f"{self.remarks.get(index, '')} {remark}".strip()
                    continue
                if type(cell) is str:
                    try:
                        value = numerals.read(cell)
                    except InputError as error:
                        raise InputError(f"row {index + 1}, column '{table.columns[column]}': {error}") from None
                if type(value) is float or (isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)):
                    row[column] = float(value)
                else:
                    what = cell if isinstance(cell, Unreadable) else f"{str(cell)!r:.60}, which is not a number"
                    self.faults[index] = f"{name} is {what}."

    def _cross(self, grid: Mapping[str, Iterable[float]]) -> None:
        """Repeat every row at each point of the grid."""
        axes = [[number(name, value) for value in values] for name, values in grid.items()]
        points, table = math.prod(map(len, axes)), self.table
        for name in grid.keys() & self.used.values():
            raise InputError(f"{name} is both a column and a grid. Remove one.")
        if not points or points * len(table.rows) > MOST_ROWS:
            raise InputError(
                f"the grid makes {points * len(table.rows):,} rows. Keep it from 1 to the limit of {MOST_ROWS:,}."
            )
        if grid:
            self.used |= dict(enumerate(grid, len(table.columns)))
            table.columns += grid
            table.rows = [[*row, *point] for row in table.rows for point in itertools.product(*axes)]
            self.remarks, self.faults = (
                {index * points + k: text for index, text in texts.items() for k in range(points)}
                for texts in (self.remarks, self.faults)
            )

    def changes(self, rows: range) -> list[dict[str, float] | str]:
        """For each row its parameters, or what is wrong with it."""
        return [
            self.faults.get(i) or {name: self.table.rows[i][column] for column, name in self.used.items()} for i in rows
        ]

    def description(self) -> list[str]:
        columns = self.table.columns
        used = [name if columns[i] == name else f"'{columns[i]}' as {name}" for i, name in self.used.items()]
        others = [heading for i, heading in enumerate(columns) if i not in self.used]
        passed = [f"Passed through: {', '.join(others)}."] * bool(others)
        return [*self.table.notes, f"Parameters used: {', '.join(used)}.", *passed]

    def digest(self) -> str:
        return hashlib.sha256(pickle.dumps((self.table.columns, self.used, self.table.rows), 4)).hexdigest()
