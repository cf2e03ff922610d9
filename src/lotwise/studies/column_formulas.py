"""A parameter that is computed from a row's cells, as in `[Carrying %]*[Unit Price]`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lotwise.errors import InputError, unknown
from lotwise.formulations.language.evaluation import Numeric
from lotwise.formulations.language.reader import read_formula
from lotwise.formulations.language.tree import Node, Trees

_BRACKETED = re.compile(r"\[((?:[^\[\]]|\[[^\[\]]*\])*)\]")  # a heading may hold brackets: [Price [EUR]]
_BARE_NAME = re.compile(r"(?<![\w.])(?!(?:pi|and|or)\b)[^\W\d]\w*+(?!\s*\()")


def loosely(heading: str) -> str:
    return " ".join(heading.replace("_", " ").casefold().split())


def find_column(heading: str, columns: Sequence[str]) -> int | None:
    """The column with this heading, or else the one that differs from it in case and spacing alone."""
    found = [index for index, other in enumerate(columns) if other == heading]
    found = found or [index for index, other in enumerate(columns) if loosely(other) == loosely(heading)]
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are headed '{heading}'. Rename all but one.")
    return found[0] if found else None


def headings_in(text: str) -> list[str]:
    """What `text` may name, before the table is known."""
    return [text, *_BRACKETED.findall(text)]


@dataclass(frozen=True)
class ColumnFormula:
    text: str
    root: Node
    columns: dict[str, int]  # for each name in the tree

    def values(self, cells: Mapping[int, Sequence[float]], count: int) -> list[float]:
        """The value in each of `count` rows, from the numbers of each column. It may be inf or nan."""
        names = {name: np.array(cells[column], float) for name, column in self.columns.items()}
        with np.errstate(all="ignore"):
            return [float(value) for value in np.broadcast_to(Numeric(names)(self.root), count)]


def read_column(text: str, columns: Sequence[str]) -> int | ColumnFormula:
    """The column that `text` is the heading of, or else the formula that it states."""
    if (column := find_column(text, columns)) is not None:
        return column
    names: dict[str, int] = {}

    def named(bracketed: re.Match[str]) -> str:
        column = find_column(bracketed[1], columns)
        if column is None:
            raise unknown("heading", bracketed[1], columns)
        names[f"column{column}"] = column
        return f" column{column} "

    formula = _BRACKETED.sub(named, text.removeprefix("="))
    if _BRACKETED.fullmatch(text):
        return next(iter(names.values()))
    if bare := _BARE_NAME.search(_BRACKETED.sub(" ", text)):
        if not names:
            raise InputError(f"{unknown('heading', text, columns)} In a formula, put each heading in square brackets.")
        raise InputError(
            f"'{bare[0]}' stands outside square brackets. Put each heading in them, and write numbers out."
        )
    try:
        return ColumnFormula(text, read_formula(formula, names, Trees()), names)
    except InputError as error:
        raise InputError(re.sub(r" ?column(\d+) ?", lambda x: _heading(x, names, columns), str(error))) from None


def _heading(name: re.Match[str], names: Mapping[str, int], columns: Sequence[str]) -> str:
    return f"[{columns[names[name[0].strip()]]}]" if name[0].strip() in names else name[0]
