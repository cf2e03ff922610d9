"""Tables as CSV, TSV, XLSX or Parquet. Text stays text in every one."""

import csv
import datetime
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lotwise.errors import warn

from .table import Table
from .text import output_format, replacing

DATA_FORMATS = ("csv", "tsv", "xlsx", "parquet")
LONGEST_CELL = 32_767  # characters, in a workbook
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_SIGN_OR_NUMBER = re.compile(r"[+-]((\d+([.,]\d+)*\.?|[.,]\d+)([eE][+-]?\d+)?%?)?", re.ASCII)
_NOT_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def write_table(table: Table, path: Path) -> None:
    """Write in the format that the file's ending names."""
    ending = output_format(path, DATA_FORMATS)
    with replacing(path) as temporary:
        if ending == "xlsx":
            _workbook(table, temporary)
        elif ending == "parquet":
            _parquet(table, temporary)
        else:
            with open(temporary, "w", encoding="utf-8", newline="") as file:
                _delimited(table, file, "," if ending == "csv" else "\t")


def _missing(cell: Any) -> bool:
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def _delimited(table: Table, file: Any, delimiter: str) -> None:
    def inert(cell: Any) -> Any:
        """A spreadsheet that opens the file would take such text for a formula, unless an apostrophe leads."""
        if isinstance(cell, str):
            risky = cell.lstrip().startswith(_FORMULA_STARTS) and not _SIGN_OR_NUMBER.fullmatch(cell.strip())
            return "'" + cell if risky else cell
        return None if cell != cell else cell

    writer = csv.writer(file, delimiter=delimiter)
    writer.writerow(map(inert, table.columns))
    writer.writerows([x if x is None or (type(x) is float and x == x) else inert(x) for x in row] for row in table.rows)


def csv_text(table: Table) -> str:
    file = io.StringIO(newline=None)
    _delimited(table, file, ",")
    return file.getvalue()


def _workbook(table: Table, path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("lotwise")
    sheet.freeze_panes = "A2"

    def cell(value: Any) -> Any:
        if _missing(value) or value == "":
            return None
        dated = isinstance(value, datetime.date | datetime.time) and getattr(value, "tzinfo", None) is None
        if (
            dated
            or (isinstance(value, int) and abs(value) < 1e15)
            or (isinstance(value, float) and math.isfinite(value))
        ):
            return value
        if len(str(value)) > LONGEST_CELL:
            warn(f"Text was cut to the {LONGEST_CELL:,} characters that a workbook's cell holds. CSV keeps it whole.")
        text = WriteOnlyCell(sheet, _NOT_XML.sub("\ufffd", str(value)))
        text.data_type = "s"
        return text

    for row in (table.columns, *table.rows):
        sheet.append([cell(value) for value in row])
    book.save(path)


def _parquet(table: Table, path: Path) -> None:
    import pyarrow
    import pyarrow.parquet

    def array(cells: Sequence[Any]) -> Any:
        try:
            return pyarrow.array(cells, from_pandas=True)
        except (pyarrow.ArrowException, OverflowError):  # numbers and text in one column
            return pyarrow.array([None if _missing(cell) else str(cell) for cell in cells])

    pyarrow.parquet.write_table(pyarrow.table([array(cells) for cells in zip(*table.rows)], table.columns), path)
