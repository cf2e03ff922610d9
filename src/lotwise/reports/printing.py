"""Tables for a paper, in Markdown or LaTeX. Users' text is escaped."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lotwise.files.table import Table
from lotwise.files.text import output_format, write_text
from lotwise.formulations.toolkit.declarations import greek_name, latex_name

PRINT_FORMATS = ("md", "tex")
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


def write_printed(tables: Mapping[str, Table], notes: Sequence[str], path: Path) -> None:
    """The tables under their captions, then the notes."""
    if output_format(path, PRINT_FORMATS) == "md":
        parts = [f"**{_markdown_text(caption)}**\n\n{markdown(table).strip()}" for caption, table in tables.items()]
        parts += map(_markdown_text, notes)
    else:
        parts = [
            r"% To \input. It needs \usepackage{booktabs}.",
            r"\begingroup\footnotesize\setlength{\tabcolsep}{4pt}",
        ]
        parts += [
            rf"\medskip\noindent {latex_text(name)}\par\nobreak\noindent" + latex(x) for name, x in tables.items()
        ]
        parts += [*(rf"\smallskip\noindent {latex_text(note)}" for note in notes), r"\endgroup"]
    write_text(path, "\n\n".join(parts) + "\n")


def printed(cell: Any) -> str:
    return (
        ""
        if cell is None or cell != cell
        else f"{cell:.6g}"
        if isinstance(cell, float)
        else " ".join(str(cell).split())
    )


def _markdown_text(cell: Any) -> str:
    return re.sub(r"([\\|*`<>\[\]&$~]|(?<![^\W_])_|_(?![^\W_]))", r"\\\1", printed(cell))


def markdown(table: Table) -> str:
    lines = [[_markdown_text(cell) for cell in row] for row in (table.columns, *table.rows)]
    lines.insert(1, ["---", *["---:"] * (len(table.columns) - 1)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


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


def latex(table: Table) -> str:
    def line(row: Sequence[Any]) -> str:
        return " & ".join(latex_text(printed(cell)) for cell in row) + r" \\"

    # A heading of two words is set on two lines, which keeps a table of ten figures within a page's width.
    headings = [r"\shortstack[r]{" + r"\\".join(map(latex_text, name.split("_"))) + "}" for name in table.columns]
    lines = ["", rf"\begin{{tabular}}{{l{'r' * (len(table.columns) - 1)}}}", r"\toprule"]
    lines += [" & ".join(headings) + r" \\", r"\midrule"]
    for previous, row in zip([None, *table.rows], table.rows):
        lines += [r"\addlinespace"] * (previous is not None and previous[0] != row[0]) + [line(row)]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])
