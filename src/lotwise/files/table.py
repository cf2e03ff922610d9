"""A table in memory. It is plain lists, so that a command that needs no pandas does not load it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


class Unreadable(str):
    """A cell whose value the file does not hold. The text says why."""


@dataclass
class Table:
    columns: list[str]
    rows: list[list[Any]]
    notes: list[str] = field(default_factory=list)  # what a reader had to assume
    decimal: str | None = None  # the decimal mark to assume where the numbers do not show it
    percentages: set[int] = field(default_factory=set)  # the columns in which a workbook shows 0.2 as 20%
    guessed_encoding: bool = False

    def records(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, row)) for row in self.rows)

    def frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows, columns=self.columns)
