"""A table as rows of parameters. It needs only their declarations, so any study of many items can call it."""

import math
import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from lotwise.errors import InputError, located
from lotwise.files.currencies import currency_of
from lotwise.files.numerals import Numerals, stored_number
from lotwise.files.table import Table, Unreadable, is_blank
from lotwise.files.table_reading import read_table
from lotwise.files.text import GUESSED
from lotwise.formulations.toolkit.declarations import Parameter, by_name

from .column_doubts import Doubts, cautions, find_doubts
from .column_formulas import headings_in, loosely
from .column_plan import Plan, plan_columns
from .headings import Headings
from .totals import totals_rows

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Table"
TOTALS = "This is a row of totals, so it was not solved. If it is an item, give it another name."


def python_options(columns: Mapping[str, str], keep: Sequence[str]) -> str:
    options = {"columns": dict(columns), "keep": list(keep)}
    return ", ".join(f"{name}={value!r}" for name, value in options.items() if value)


@dataclass
class Reading:
    """How to read a table where it does not show. `spell` writes `columns` and `keep` as the user would give them."""

    keep: Sequence[str] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    spell: Callable[[Mapping[str, str], Sequence[str]], str] = python_options


@dataclass
class ParameterRows:
    """`table` has numbers in its `used` columns, but for the rows in `faults` and `totals`. Rows count from 0.

    A formula's values are a further column, under the parameter's name. `table.notes` say how the table was read.
    `warnings` say what may have been meant otherwise, and the caller must show them.
    """

    table: Table
    used: dict[int, str] = field(default_factory=dict)  # the parameter that each of these columns gives
    formulas: dict[str, str] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)
    remarks: dict[int, str] = field(default_factory=dict)
    totals: set[int] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)

    def values(self, index: int) -> dict[str, float]:
        """A row's parameters by name. Their ranges are the formulation's to check."""
        return {name: self.table.rows[index][column] for column, name in self.used.items()}

    def description(self) -> list[str]:
        columns, used = self.table.columns, []
        for index, name in self.used.items():
            origin = self.formulas.get(name, f"'{columns[index]}'")
            used.append(name if origin == f"'{name}'" else f"{origin} as {name}")
        lines = [*self.table.notes, f"Parameters used: {', '.join(used)}."]
        if others := [heading for index, heading in enumerate(columns) if index not in self.used]:
            lines.append(f"Passed through: {', '.join(others)}.")
        return lines


def open_table(source: Source, headings: Headings, reading: Reading) -> Table:
    """The cells as they were typed, in a table that the caller may change."""
    if isinstance(source, Table):
        return replace(source, columns=list(source.columns), rows=list(map(list, source.rows)), notes=[*source.notes])
    if isinstance(source, str | os.PathLike):
        named = {loosely(heading) for text in reading.columns.values() for heading in headings_in(str(text))}
        recognise = cache(lambda heading: loosely(heading) in named or headings.recognise(heading))
        return read_table(Path(source), recognise, reading.encoding, reading.sheet)
    if not hasattr(source, "itertuples"):
        raise InputError(f"the table is a {type(source).__name__}. Give a DataFrame or a file's name.")
    cells = source.astype(object).where(source.notna(), None)
    return Table([str(name) for name in source.columns], cells.to_numpy().tolist(), decimal=".")


def read_parameter_rows(
    source: Source,
    parameters: Sequence[Parameter],
    defaults: Mapping[str, float],
    reading: Reading | None = None,
    *,
    fixed: Iterable[str] = (),
    given: Collection[str] = (),
) -> ParameterRows:
    """Read a file, a DataFrame or a table. Raises InputError, with every doubt at once, if its columns are unclear.

    `defaults` stand in for empty cells and absent columns. A parameter may have none. `fixed` are the keys of the
    problem that no row can set, and `given` the parameters that the caller will supply.
    """
    reading, headings = reading or Reading(), Headings(parameters, fixed)
    table = open_table(source, headings, reading)
    with located(source if isinstance(source, str | os.PathLike) else "the table"):
        plan = plan_columns(table, parameters, headings, reading.columns, reading.keep)
        doubts = find_doubts(plan, headings, given)
        left = {name: defaults.get(name) for name in plan.parameters if name not in (*given, *plan.sources)}
        if doubts.unsafe or not (plan.sources or given):
            raise InputError(_refusal(plan, doubts, left, reading))
        warnings = _warnings(plan, doubts, left, reading)
        rows = _Cells(plan, defaults, reading.decimal).read()
    rows.warnings[:0] = warnings
    return rows


def _warnings(plan: Plan, doubts: Doubts, left: Mapping[str, float | None], reading: Reading) -> list[str]:
    """`left` are the parameters that no column gives."""
    headings = plan.table.columns
    found = [f"{GUESSED}; --encoding names another."] if plan.table.guessed_encoding else []
    found += [f"No column is headed '{x}', so there is none to keep." for x in reading.keep if x not in headings]
    found += cautions(plan)
    unused = [f"'{headings[x]}'" for x in plan.spare() if plan.holds_numbers(x) and not plan.holds_labels(x)]
    if unused and left:
        said = f"The numbers in {', '.join(unused)} are not used, while {_left_over(left)}"
        found.append("\n".join([said, *_advice(plan, doubts, reading)]))
    return found


def _left_over(left: Mapping[str, float | None]) -> str:
    values = (f"{name} (none)" if value is None else f"{name} = {value:g}" for name, value in left.items())
    return f"every row takes the problem's {', '.join(values)}."


def _advice(plan: Plan, doubts: Doubts, reading: Reading) -> list[str]:
    lines = [f"  {finding}" for finding in doubts.findings]
    if doubts.unsafe and not (doubts.columns or doubts.keep):
        return lines
    if not (doubts.columns or doubts.keep):
        options = reading.spell({**reading.columns, "NAME": "HEADING"}, reading.keep)
        return [*lines, f"To take a parameter from a column: {options}"]
    stated = by_name(reading.columns, plan.parameters.values(), "parameter")
    columns = {name: text for name, text in stated.items() if text not in doubts.keep} | doubts.columns
    short = {_short(plan.parameters[name]): text for name, text in columns.items()}
    return [
        *lines,
        "If that is what the columns mean, use:",
        f"  {reading.spell(short, [*reading.keep, *doubts.keep])}",
    ]


def _short(parameter: Parameter) -> str:
    """`setup` for costs.setup."""
    return parameter.symbol if parameter.name.endswith(f".{parameter.symbol}") else parameter.name


def _refusal(plan: Plan, doubts: Doubts, left: Mapping[str, float | None], reading: Reading) -> str:
    lines = _advice(plan, doubts, reading)
    if doubts.unsafe:
        lines[0] = lines[0].lstrip()
    else:
        lines.insert(
            0,
            f"no column is a parameter. The columns are {', '.join(plan.table.columns):.400}, "
            f"and the parameters are {', '.join(plan.parameters)}.",
        )
    if doubts.findings and (rest := {name: value for name, value in left.items() if name not in doubts.columns}):
        lines.append(f"Then {_left_over(rest)}")
    return "\n".join(lines)


class _Cells:
    """Turns the cells that a plan reads into numbers."""

    def __init__(self, plan: Plan, defaults: Mapping[str, float], decimal: str | None) -> None:
        self.plan, self.table, self.defaults = plan, plan.table, defaults
        self.rows, self.width, self.columns = ParameterRows(plan.table), len(plan.table.columns), sorted(plan.read())
        self.texts = {row[x] for row in self.table.rows for x in self.columns if type(row[x]) is str}
        self.numerals = Numerals(self.texts, self.table.decimal, decimal)
        self.overlong = {index for index, row in enumerate(self.table.rows) if len(row) > self.width}

    def read(self) -> ParameterRows:
        table, rows = self.table, self.rows
        self._fold_overlong()
        numbers = {column: [self._number(i, column) for i in range(len(table.rows))] for column in self.columns}
        rows.totals = totals_rows(table, numbers)
        self._note_currencies()
        for name, formula in self.plan.formulas().items():
            rows.formulas[name] = formula.text
            values = formula.values(numbers, len(table.rows))
            self._append(name, values, formula.columns.values(), numbers)
        direct: dict[int, str] = {}
        for name, column in self.plan.plain().items():
            if column in direct or column in self.plan.kept:  # the column cannot stand for this parameter as well
                rows.formulas[name] = f"[{table.columns[column]}]"
                self._append(name, numbers[column], [column], numbers)
            else:
                direct[column] = name
        for column, name in direct.items():
            self._replace(name, column, numbers[column])
        rows.used = dict(sorted((rows.used | direct).items()))
        for index in rows.totals:
            rows.faults.pop(index, None)
        if rows.totals:
            places = ", ".join(str(index + 1) for index in sorted(rows.totals))
            rows.warnings.append(f"Rows of totals are not solved: row {places:.200}.")
        return rows

    def _fold_overlong(self) -> None:
        for index in self.overlong:
            row = self.table.rows[index]
            self.rows.faults[index] = (
                f"The row has {len(row)} cells under {self.width} headings. Quote any cell that holds the separator."
            )
            row[self.width - 1 :] = [",".join(map(str, row[self.width - 1 :]))]

    def _number(self, index: int, column: int) -> float:
        """The cell's number, or nan."""
        cell = self.table.rows[index][column]
        if index in self.overlong:
            return math.nan
        if type(cell) is float:
            return cell
        try:
            value = self.numerals.read(cell) if type(cell) is str else stored_number(cell)
        except InputError as error:
            raise InputError(f"row {index + 1}, column '{self.table.columns[column]}': {error}") from None
        except OverflowError:
            return math.inf
        return math.nan if value is None else value

    def _fault(self, index: int, name: str, column: int) -> None:
        cell, heading = self.table.rows[index][column], self.table.columns[column]
        what = cell if isinstance(cell, Unreadable) else f"{str(cell)!r:.60}, which is not a number"
        subject = name if heading == name else f"'{heading}' (for {name})"
        self.rows.faults.setdefault(index, f"{subject} is {'empty' if is_blank(cell) else what}.")

    def _replace(self, name: str, column: int, values: Sequence[float]) -> None:
        for index, (row, value) in enumerate(zip(self.table.rows, values)):
            if not math.isnan(value):
                row[column] = value
            elif index in self.overlong:
                continue
            elif index in self.rows.totals:
                row[column] = None if is_blank(row[column]) else row[column]
            elif is_blank(row[column]) and name in self.defaults:
                row[column] = self.defaults[name]
                remark = f"{name} is empty, so the problem's value {self.defaults[name]:g} was used."
                self.rows.remarks[index] = f"{self.rows.remarks.get(index, '')} {remark}".strip()
            else:
                self._fault(index, name, column)

    def _append(
        self, name: str, values: Sequence[float], columns: Collection[int], numbers: Mapping[int, Sequence[float]]
    ) -> None:
        self.rows.used[len(self.table.columns)] = name
        self.table.columns.append(name)
        for index, (row, value) in enumerate(zip(self.table.rows, values)):
            missing = [column for column in columns if math.isnan(numbers[column][index])]
            if missing:
                self._fault(index, name, missing[0])
            elif not math.isfinite(value):
                self.rows.faults.setdefault(index, f"{self.rows.formulas[name]} gives {value} for {name}.")
            row.append(None if missing or not math.isfinite(value) or index in self.rows.totals else value)

    def _note_currencies(self) -> None:
        amounts = (text for text in self.texts if not (text[:1].isdigit() and text[-1:].isdigit()))
        currencies = sorted(set(map(currency_of, amounts)) - {""})
        if len(currencies) > 1:
            self.rows.warnings.append(f"The amounts are in {', '.join(currencies)}, and none was converted.")
