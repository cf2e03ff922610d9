"""Tables as people save them: CSV, TSV, XLSX and Parquet. Cells stay as they were typed."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path
from typing import Any

from lotwise.errors import InputError, located, unknown

from .table import Table
from .text import MEGABYTE, decode, read_bytes

LARGEST = 200 * MEGABYTE
MOST_ROWS = 1_000_000
HEADER_WITHIN = 50  # rows
Recognise = Callable[[str], bool]


class Unreadable(str):
    """A cell whose value the file does not hold. The text says why."""


def read_table(path: Path, recognise: Recognise, encoding: str | None = None, sheet: str | None = None) -> Table:
    """The header is the row with the most headings that `recognise` knows. Rows longer than it stay longer."""
    data = read_bytes(path, LARGEST)
    with located(path):
        if data.startswith(b"PAR1") or path.suffix.lower() == ".parquet":
            table = _parquet(data)
        elif data.startswith(b"PK\x03\x04") or path.suffix.lower() == ".xlsx":
            table = _workbook(data, recognise, sheet)
        elif data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old or an encrypted Excel file. Save it as plain XLSX or CSV.")
        else:
            text, guessed = decode(data, path, encoding)
            table = _delimited(text, recognise)
            table.notes += ["The file is not UTF-8 and was read as Windows-1252; --encoding names another."] * guessed
        if not table.rows:
            raise InputError("the table has no rows under its header. Add some.")
    return table


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _score(row: Iterable[Any], recognise: Recognise) -> tuple[int, int]:
    cells = [str(cell) for cell in row if not is_blank(cell)]
    return sum(map(recognise, cells)), len(cells)


def _under_header(rows: Iterable[list[Any]], recognise: Recognise) -> Table:
    kept = list(islice((row for row in rows if not all(map(is_blank, row))), MOST_ROWS + HEADER_WITHIN + 1))
    if not kept:
        raise InputError("the table is empty. Give it a header of parameter names and a row for each solve.")
    top = max(range(min(len(kept), HEADER_WITHIN)), key=lambda i: _score(kept[i], recognise))
    header, body = kept[top], kept[top + 1 :]
    _limit(len(body))
    width = max(i for i, cell in enumerate(header) if not is_blank(cell)) + 1
    width = max(width, min(len(header), max(map(len, body), default=0)))
    for row in body:
        while len(row) > width and is_blank(row[-1]):
            row.pop()
        row += [None] * (width - len(row))
    empty = [i for i in range(width) if is_blank(header[i]) and all(is_blank(row[i]) for row in body)]
    for row in (header, *body) if empty else ():
        for i in reversed(empty):
            del row[i]
    columns = [f"column_{i + 1}" if is_blank(x) else " ".join(str(x).split()) for i, x in enumerate(header)]
    return Table(columns[: width - len(empty)], body, [f"{top} line(s) above the header were skipped."] * bool(top))


def _limit(rows: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"the table has more than the limit of {MOST_ROWS:,} rows. Split it.")


def _delimited(text: str, recognise: Recognise) -> Table:
    if "\0" in text.rstrip("\0"):
        raise InputError("the file holds NUL bytes, and so is not a text table. Save it as CSV, TSV, XLSX or Parquet.")
    text = re.sub(r"\A\"?sep=.\"?\s*?[\r\n]+", "", text.rstrip("\x1a\0"))
    lines = text[:50_000].splitlines()[: 3 * HEADER_WITHIN]

    def fit(delimiter: str) -> tuple[int, int]:
        return max(
            (_score(next(csv.reader([line], delimiter=delimiter), []), recognise) for line in lines), default=(0, 0)
        )

    delimiter = max(";\t,|", key=fit)  # a single column splits at none, and so keeps its decimal commas
    padded = any(re.search(f'{re.escape(delimiter)} +"', line) for line in lines)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=padded, strict=not padded)
    try:
        table = _under_header(reader, recognise)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Look for a quotation mark that is not closed.") from None
    table.decimal = None if delimiter == ";" and len(table.columns) > 1 else "."
    return table


def _workbook(data: bytes, recognise: Recognise, sheet: str | None) -> Table:
    import warnings

    import openpyxl

    def rows(name: str) -> Iterable[list[Any]]:
        for book in (values, formulas):
            book[name].reset_dimensions()  # some programs record them wrongly
        for row, typed in zip(values[name].iter_rows(), formulas[name].iter_rows()):
            yield list(map(_cell, row, typed))

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(entry.file_size for entry in archive.infolist()) > 5 * LARGEST:
                raise InputError(
                    f"the workbook unpacks to more than the limit of {5 * LARGEST // MEGABYTE} MB. Split it."
                )
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), True, data_only=only) for only in (True, False)
            )
            names = [page.title for page in values.worksheets if page.sheet_state == "visible" or page.title == sheet]
            if sheet is not None and sheet not in names:
                raise unknown("sheet", sheet, names)
            fitting = [n for n in names if any(_score(row, recognise)[0] for row in islice(rows(n), HEADER_WITHIN))]
            if sheet is None and len(fitting) > 1:
                raise InputError(f"the sheets {', '.join(fitting)} all name parameters. Choose one with --sheet.")
            table = _under_header(rows(sheet or (fitting or names)[0]), recognise)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise InputError(f"this is not a readable XLSX workbook ({error}). Save it again, or as CSV.") from None
    table.columns += [f"column_{i + 1}" for i in range(len(table.columns), max(map(len, table.rows), default=0))]
    for row in table.rows:
        row += [None] * (len(table.columns) - len(row))
    table.decimal = "."
    return table


def _cell(cell: Any, typed: Any) -> Any:
    if cell.value is None and typed.data_type == "f" and cell.data_type != "str":
        return Unreadable("a formula with no saved value; open the workbook in a spreadsheet and save it")
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return f"{cell.value:0{len(cell.number_format)}d}"  # an item code whose zeros are only a format
    return cell.value


def _parquet(data: bytes) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        _limit(file.metadata.num_rows)
        table = file.read(use_threads=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"this is not a readable Parquet file ({error}). Write it again.") from None
    rows = [list(row) for row in zip(*(column.to_pylist() for column in table.columns))]
    return Table(list(table.column_names), rows, decimal=".")
