"""Tables as CSV, TSV, XLSX, Parquet, Markdown or LaTeX. Text stays text in every one."""

import csv
import datetime
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lotwise.formulations.toolkit.declarations import greek_name, latex_name

from .table import Table
from .text import output_format, replacing, write_text

DATA_FORMATS = ("csv", "tsv", "xlsx", "parquet")
PRINT_FORMATS = ("md", "tex")
_NUMERAL = re.compile(r"[+-]?[\d.,]*([eE][+-]?\d+)?%?")
_LATEX = {character: "\\" + character for character in "_%&#${}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "·": r"$\cdot$",
}


def write_table(table: Table, path: Path, notes: Sequence[str] = ()) -> None:
    """Write in the format that the file's ending names. `notes` go under a table that is for print."""
    ending = output_format(path, DATA_FORMATS + PRINT_FORMATS)
    if ending in PRINT_FORMATS:
        write_text(path, (markdown if ending == "md" else latex)(table, notes))
        return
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
            risky = cell.lstrip()[:1] in ("=", "+", "-", "@") and not _NUMERAL.fullmatch(cell.strip())
            return "'" + cell if risky else cell
        return None if cell != cell else cell

    writer = csv.writer(file, delimiter=delimiter)
    writer.writerow(map(inert, table.columns))
    writer.writerows(map(inert, row) for row in table.rows)


def csv_text(table: Table) -> str:
    file = io.StringIO(newline=None)
    _delimited(table, file, ",")
    return file.getvalue()


def _workbook(table: Table, path: Path) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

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
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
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


def printed(cell: Any) -> str:
    return "" if _missing(cell) else f"{cell:.6g}" if isinstance(cell, float) else " ".join(str(cell).split())


def markdown(table: Table, notes: Sequence[str] = ()) -> str:
    def text(cell: Any) -> str:
        return re.sub(r"([\\|*`<>\[\]&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printed(cell))

    lines = [[text(cell) for cell in row] for row in (table.columns, *table.rows)]
    lines.insert(1, ["---", *["---:"] * (len(table.columns) - 1)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + "".join(f"\n{text(note)}\n" for note in notes)


def latex_text(text: str) -> str:
    """Text that pdfLaTeX sets as it is written. A letter that it has no font for is given by its code point."""

    def character(letter: str) -> str:
        name = greek_name(unicodedata.normalize("NFKC", letter)[0])
        if letter in _LATEX or letter.isascii():
            return _LATEX.get(letter, letter)
        if name:
            return f"${latex_name(name)}$"
        accented = ord(letter) < 256 and (unicodedata.normalize("NFD", letter)[0].isascii() or letter in "ßøØæÆ£")
        return letter if accented else f"U+{ord(letter):04X}"

    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", "".join(map(character, text)))


def latex(table: Table, notes: Sequence[str] = ()) -> str:
    """A tabular to \\input. It needs the package booktabs."""

    def line(row: Sequence[Any]) -> str:
        return " & ".join(latex_text(printed(cell)) for cell in row) + r" \\"

    lines = [r"% Needs \usepackage{booktabs}.", rf"\begin{{tabular}}{{l{'r' * (len(table.columns) - 1)}}}", r"\toprule"]
    lines += [line(table.columns), r"\midrule"]
    for previous, row in zip([None, *table.rows], table.rows):
        lines += [r"\addlinespace"] * (previous is not None and previous[0] != row[0]) + [line(row)]
    lines += [
        r"\bottomrule",
        r"\end{tabular}",
        *(rf"\par\noindent{{\footnotesize {latex_text(x)}\par}}" for x in notes),
    ]
    return "\n".join(lines) + "\n"
