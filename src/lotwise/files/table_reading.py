"""Tables as people save them: CSV, TSV, XLSX and Parquet. Cells stay as they were typed."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from lotwise.errors import InputError, located, unknown

from .table import Table, Unreadable
from .table_layout import HEADER_WITHIN, Line, Recognise, present, score, under_header
from .table_limits import LARGEST, LARGEST_UNPACKED, MOST_CELLS, check_size
from .text import MEGABYTE, decode, read_bytes

if TYPE_CHECKING:
    import pyarrow
    from openpyxl.cell.read_only import ReadOnlyCell

LONGEST_LINE = 2 * MEGABYTE  # csv makes a list of a whole line's cells, at 8 bytes for each separator
SHEET_ROWS = 1_048_576  # the most that a workbook's sheet has
TIGHTEST_PACKING = 100  # to 1. A spreadsheet's cells, which each carry an address, pack about 10 to 1.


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
            table.guessed_encoding = guessed
        if not table.rows:
            raise InputError("the table has no rows under its header. Add some.")
    return table


def _line(row: list[str]) -> Line:
    return Line(dict(present(row, "")), len(row))


def _short_lines(text: str) -> Iterator[str]:
    for number, line in enumerate(io.StringIO(text, newline=""), 1):
        if len(line) > LONGEST_LINE:
            raise InputError(f"line {number} is longer than the limit of {LONGEST_LINE // MEGABYTE} MB. Shorten it.")
        yield line


def _delimited(text: str, recognise: Recognise) -> Table:
    if "\0" in text.rstrip("\0"):
        raise InputError("the file holds NUL bytes, and so is not a text table. Save it as CSV, TSV, XLSX or Parquet.")
    text = re.sub(r"\A\"?sep=.\"?\s*?[\r\n]+", "", text.rstrip("\x1a\0"))
    lines = text[:50_000].splitlines()[: 3 * HEADER_WITHIN]

    def fit(delimiter: str) -> tuple[int, int]:
        rows = (next(csv.reader([line], delimiter=delimiter), []) for line in lines)
        return max((score(_line(row), recognise) for row in rows), default=(0, 0))

    delimiter = max(";\t,|", key=fit)  # a single column splits at none, and so keeps its decimal commas
    padded = any(re.search(f'{re.escape(delimiter)} +"', line) for line in lines)
    reader = csv.reader(_short_lines(text), delimiter=delimiter, skipinitialspace=padded, strict=not padded)
    try:
        table = under_header(map(_line, reader), recognise, delimited=True)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}. Look for a quotation mark that is not closed.") from None
    table.decimal = None if delimiter == ";" and len(table.columns) > 1 else "."
    return table


def _check_unpacked(size: int) -> None:
    if size > LARGEST_UNPACKED:
        raise InputError(f"the file unpacks to more than the limit of {LARGEST_UNPACKED // MEGABYTE} MB. Split it.")


def _workbook(data: bytes, recognise: Recognise, sheet: str | None) -> Table:
    import openpyxl

    def lines(name: str) -> Iterator[Line]:
        for book in (values, formulas):
            book[name].reset_dimensions()  # some programs record them wrongly
        for number, (row, typed) in enumerate(zip(values[name].iter_rows(), formulas[name].values), 1):
            if number > SHEET_ROWS:
                raise InputError(f"the sheet runs past the limit of {SHEET_ROWS:,} rows. Save it again.")
            line = Line({}, len(row))
            for position, _ in present(typed, None):
                cell = row[position]
                if (value := _cell(cell)) is not None:
                    line.cells[position] = value
                    if type(value) in (int, float) and "%" in re.sub(r'".*?"|\\.', "", cell.number_format or ""):
                        line.percentages.add(position)
            yield line

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            unpacked = sum(entry.file_size for entry in archive.infolist())
            _check_unpacked(unpacked)
            if unpacked > TIGHTEST_PACKING * max(len(data), MEGABYTE // 10):
                raise InputError(
                    f"the workbook unpacks to more than the limit of {TIGHTEST_PACKING} times its size. Save it as CSV."
                )
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), True, data_only=only) for only in (True, False)
            )
            names = [page.title for page in values.worksheets if page.sheet_state == "visible" or page.title == sheet]
            if sheet is not None and sheet not in names:
                raise unknown("sheet", sheet, names)
            fitting = [n for n in names if any(score(line, recognise)[0] for line in islice(lines(n), HEADER_WITHIN))]
            if sheet is None and len(fitting) > 1:
                raise InputError(f"the sheets {', '.join(fitting)} all name parameters. Choose one with --sheet.")
            table = under_header(lines(sheet or (fitting or names)[0]), recognise, delimited=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        raise InputError(f"this is not a readable XLSX workbook ({error}). Save it again, or as CSV.") from None
    table.decimal = "."
    return table


def _cell(cell: "ReadOnlyCell") -> object:
    """The value of a cell in which something was typed."""
    if cell.value is None and cell.data_type != "str":
        return Unreadable("a formula with no saved value; open the workbook in a spreadsheet and save it")
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return f"{cell.value:0{len(cell.number_format)}d}"  # an item code whose zeros are only a format
    return cell.value


def _parquet(data: bytes) -> Table:
    import pyarrow
    import pyarrow.parquet

    try:
        _measure_parquet(data)
        table = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data)).read(use_threads=False)
        rows = [list(row) for row in zip(*(column.to_pylist() for column in table.columns))]
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"this is not a readable Parquet file ({error}). Write it again.") from None
    return Table(list(table.column_names), rows, decimal=".")


def _measure_parquet(data: bytes) -> None:
    """Refuse by the file's own counts. Text that it stores once for many cells is measured without repeating it."""
    import pyarrow.parquet

    about = pyarrow.parquet.read_metadata(pyarrow.BufferReader(data))
    check_size(about.num_rows, about.num_columns)
    groups = [about.row_group(index) for index in range(about.num_row_groups)]
    chunks = [(group.column(i), about.schema.column(i)) for group in groups for i in range(about.num_columns)]
    if sum(chunk.num_values for chunk, _ in chunks) > MOST_CELLS:
        raise InputError(f"its lists hold more than the limit of {MOST_CELLS:,} cells. Remove those columns.")
    _check_unpacked(sum(max(chunk.total_uncompressed_size, chunk.num_values * kind.length) for chunk, kind in chunks))
    texts = [chunk for chunk, _ in chunks if chunk.physical_type == "BYTE_ARRAY"]
    characters = sum(chunk.total_uncompressed_size for chunk in texts if not chunk.has_dictionary_page)
    check_size(0, 0, characters)
    if shared := list({chunk.path_in_schema for chunk in texts if chunk.has_dictionary_page}):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data), read_dictionary=shared)
        for index in range(len(groups)):
            columns = file.read_row_group(index, shared, use_threads=False).columns
            characters += sum(_text_size(array) for column in columns for array in column.chunks)
            check_size(0, 0, characters)


def _text_size(array: "pyarrow.Array") -> int:
    import pyarrow.compute

    if isinstance(array, pyarrow.DictionaryArray):
        return pyarrow.compute.binary_length(array.dictionary).take(array.indices).sum().as_py() or 0
    if isinstance(array, pyarrow.StructArray):
        return sum(map(_text_size, array.flatten()))
    return _text_size(array.values) if pyarrow.types.is_nested(array.type) else 0
