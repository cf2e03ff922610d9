"""Tables for a paper, as text, Markdown or LaTeX. Users' text is escaped."""

import math
import re
import statistics
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from lotwise.files.table import Table
from lotwise.files.text import output_format, write_text
from lotwise.formulations.toolkit.declarations import greek_name, latex_name

PRINT_FORMATS = ("md", "tex")
DIGITS = 6
ROWS_A_PAGE = 45  # a longer table is continued in another, since a float cannot be broken
LONG_TEXT = 34  # characters; a column with longer text is set as a paragraph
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
    "²": r"$^2$",
    "³": r"$^3$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "€": r"\texteuro{}",
    "–": "--",
    "—": "---",
    "’": "'",
}


class Symbol(str):
    """A name, which is printed as its symbol where maths can be set."""

    latex: str

    def __new__(cls, name: str, latex: str = "") -> Self:
        symbol = super().__new__(cls, name)
        symbol.latex = latex
        return symbol


class Numeral(str):
    """A number as it is to be printed."""

    @property
    def tail(self) -> str:
        """All that follows the whole part."""
        return re.sub(r"^[+-]?\d*", "", self)


def numeral(value: float, digits: int = DIGITS) -> str:
    """A figure by itself, to so many significant digits."""
    if math.isnan(value):
        return ""
    return Numeral(f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}")


def numerals(values: Sequence[float], digits: int = DIGITS) -> list[str]:
    """Figures of one quantity with the same decimals: as many as give a typical one so many significant digits."""
    known = [abs(x) for x in values if math.isfinite(x)]
    sizes = [x for x in known if x > 1e-9 * max(known)]
    typical = statistics.median(sizes) if sizes else 1.0
    if not 1e-4 <= typical < 1e12:
        form = f".{digits - 1}e"
    elif all(float(x).is_integer() for x in known):
        form = ".0f"
    else:
        form = f"z.{max(digits - 1 - math.floor(math.log10(typical)), 0)}f"
    return [Numeral(format(x, form)) if math.isfinite(x) else "" for x in values]


def printed(cell: object) -> str:
    if cell is None or cell != cell:
        return ""
    return f"{cell:.6g}" if isinstance(cell, float) else " ".join(str(cell).split())


def _figure_columns(rows: Sequence[Sequence[object]]) -> list[bool]:
    return [any(isinstance(cell, Numeral | float) for cell in column) for column in zip(*rows)]


def _padding(rows: Sequence[Sequence[object]]) -> list[list[str]]:
    """For each cell, the blank characters after it that bring a column's decimal points into line."""
    tails = [[cell.tail if isinstance(cell, Numeral) else None for cell in row] for row in rows]
    longest = [max(filter(None, column), key=len, default="") for column in zip(*tails)]
    return [["" if tail is None else most[len(tail) :] for tail, most in zip(row, longest)] for row in tails]


@dataclass(repr=False)
class PaperTable:
    """A table with its caption, its LaTeX label, and the notes that go under it."""

    caption: str
    label: str
    columns: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    grouped: bool = False  # rows in a run share their first cell, which is printed once

    @property
    def right(self) -> list[bool]:
        return _figure_columns([self.columns, *self.rows])

    def padded(self) -> list[list[tuple[str, str]]]:
        return [list(zip(row, pads)) for row, pads in zip(self.rows, _padding(self.rows))]

    def __repr__(self) -> str:
        cells = [self.columns, *([printed(x) + " " * len(pad) for x, pad in row] for row in self.padded())]
        widths = [max(map(len, column)) for column in zip(*cells)]
        cells.insert(1, ["-" * width for width in widths])
        lines = (
            "  ".join(f"{x:{'>' if right else '<'}{n}}" for x, n, right in zip(row, widths, self.right))
            for row in cells
        )
        return "\n".join([self.caption, *(line.rstrip() for line in lines if self.rows), *self.notes])

    def to_markdown(self) -> str:
        body = [markdown(Table(self.columns, self.rows), self.right).strip()] if self.rows else []
        return "\n\n".join([f"**{_markdown_text(self.caption)}**", *body, *map(_markdown_text, self.notes)]) + "\n"

    _repr_markdown_ = to_markdown

    def to_latex(self) -> str:
        """A float with a caption and a label. It needs the package booktabs."""
        pages: list[list[list[str]]] = [[]]
        for row in self.rows:
            full = len(pages[-1]) >= ROWS_A_PAGE - 5 * (self.grouped and bool(pages[-1]) and pages[-1][-1][0] != row[0])
            pages += [[]] if full and len(self.rows) > ROWS_A_PAGE else []
            pages[-1].append(row)
        lines = []
        for number, rows in enumerate(pages):
            lines += [r"\begin{table}[htbp]", r"\centering\footnotesize\setlength{\tabcolsep}{4pt}"]
            lines.append(rf"\caption{{{latex_text(self.caption)}{' (continued)' if number else ''}}}")
            lines.append(rf"\label{{{self.label}{f'-{number + 1}' if number else ''}}}")
            lines += [r"\smallskip", latex(Table(self.columns, rows), self.grouped)] if rows else []
            if self.notes and rows is pages[-1]:
                lines += [r"\par\smallskip\raggedright", *(rf"{latex_text(note)}\par" for note in self.notes)]
            lines.append(r"\end{table}")
        return "\n".join(lines) + "\n"


def write_printed(tables: Iterable[PaperTable], path: Path) -> None:
    if output_format(path, PRINT_FORMATS) == "md":
        parts = [table.to_markdown() for table in tables]
    else:
        parts = ["% To \\input. It needs \\usepackage{booktabs}.\n", *(table.to_latex() for table in tables)]
    write_text(path, "\n".join(parts))


def _markdown_text(cell: object) -> str:
    if isinstance(cell, Symbol):
        return f"${cell.latex}$"
    return re.sub(r"([\\|*`<>\[\]&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printed(cell))


def markdown(table: Table, right: Sequence[bool] = ()) -> str:
    lines = [[_markdown_text(cell) for cell in row] for row in (table.columns, *table.rows)]
    lines.insert(1, ["---:" if aligned else "---" for aligned in right or [False] * len(table.columns)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def latex_text(text: str) -> str:
    """Text that pdfLaTeX sets as it is written. A letter that it has no font for is given by its code point."""

    def character(letter: str) -> str:
        name = greek_name(unicodedata.normalize("NFKC", letter)[0])
        if letter in _LATEX or (letter.isascii() and letter.isprintable()):
            return _LATEX.get(letter, letter)
        if name and not (symbol := latex_name(name)).startswith(r"\mathrm"):
            return f"${symbol}$"
        accented = 127 < ord(letter) < 256 and (unicodedata.normalize("NFD", letter)[0].isascii() or letter in "ßøØæÆ£")
        return letter if accented else f"U+{ord(letter):04X}"

    words = " ".join(text.replace("<=", "≤").replace(">=", "≥").split())
    quoted = re.sub(r"(?<!\S)'(?=\w)", "`", "".join(map(character, words)))
    return re.sub(r"(?<![\w-])-(?=\d)", "$-$", quoted)


def _latex_cell(cell: object, pad: str = "") -> str:
    if isinstance(cell, Symbol):
        return f"${cell.latex}$"
    if not isinstance(cell, Numeral):
        return latex_text(printed(cell))
    text = re.sub(r"e([+-]\d+)$", lambda power: rf" \cdot 10^{{{int(power[1])}}}", cell).replace("%", r"\%")
    return f"${text}" + (rf"\phantom{{{re.sub('[^.]', '0', pad)}}}$" if pad else "$")


def latex(table: Table, grouped: bool = False) -> str:
    long = [
        any(len(printed(x)) > LONG_TEXT and not isinstance(x, Symbol) for x in column) for column in zip(*table.rows)
    ]
    paragraph = rf"p{{{0.5 / max(sum(long), 1):.2f}\linewidth}}"
    kinds = ("r" if right else paragraph if wide else "l" for right, wide in zip(_figure_columns(table.rows), long))
    lines = [rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\toprule"]
    lines += [" & ".join(map(_latex_cell, table.columns)) + r" \\", r"\midrule"]
    for previous, row, pads in zip([None, *table.rows], table.rows, _padding(table.rows)):
        cells = list(map(_latex_cell, row, pads))
        if grouped and previous is not None:
            cells[0] = "" if previous[0] == row[0] else rf"\addlinespace {cells[0]}"
        lines.append(" & ".join(cells) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
