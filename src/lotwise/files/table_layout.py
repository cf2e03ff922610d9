"""From a sheet's lines to a table: where its header is, and which of its columns hold anything."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import TypeVar

from lotwise.errors import InputError

from .table import Table, is_blank
from .table_limits import MOST_CELLS, MOST_COLUMNS, check_size

HEADER_WITHIN = 50  # rows
_BLOCK = 128  # cells that are tested for being empty at one go
Recognise = Callable[[str], bool]
Cell = TypeVar("Cell")


@dataclass
class Line:
    """The cells that a line has, by position, so that the empty ones take no room."""

    cells: dict[int, object]
    length: int
    percentages: set[int] = field(default_factory=set)

    def filled(self) -> list[int]:
        return [position for position, cell in self.cells.items() if not is_blank(cell)]


def present(row: Sequence[Cell], empty: Cell) -> Iterator[tuple[int, Cell]]:
    """The cells other than `empty`, with their positions."""
    for start in range(0, len(row), _BLOCK):
        block = row[start : start + _BLOCK]
        if block.count(empty) < len(block):
            yield from ((position, cell) for position, cell in enumerate(block, start) if cell != empty)


def score(line: Line, recognise: Recognise) -> tuple[int, int]:
    """How much a line looks like a header."""
    filled = line.filled()
    return sum(recognise(str(line.cells[position])) for position in filled[:MOST_COLUMNS]), len(filled)


def under_header(lines: Iterable[Line], recognise: Recognise, delimited: bool) -> Table:
    """The table under the likeliest header.

    A cell past the header's end opens a column in a workbook. In `delimited` text it may come from a stray
    separator, so its row is left longer than the header.
    """
    rest = (line for line in lines if not all(map(is_blank, line.cells.values())))
    first = []
    for line in islice(rest, HEADER_WITHIN):
        check_size(1, len(line.filled()))
        first.append(line)
    if not first:
        raise InputError("the table is empty. Give it a header of parameter names and a row for each solve.")
    top = max(range(len(first)), key=lambda index: score(first[index], recognise))
    body = _Body(first[top], delimited)
    for line in chain(first[top + 1 :], rest):
        body.add(line)
    table = body.table()
    if top:
        table.notes.append(f"{top} line(s) above the header were skipped.")
    return table


class _Body:
    """Gathers rows, and refuses as soon as they pass a limit."""

    def __init__(self, header: Line, delimited: bool) -> None:
        self.header, self.delimited, self.headed = header, delimited, header.filled()
        self.known = set(self.headed)
        self.rows: list[list[object]] = []
        self.lengths: list[int] = []
        self.unheaded: dict[int, dict[int, object]] = defaultdict(dict)  # by position, then by row
        self.overhangs: dict[int, list[object]] = {}
        self.percentages: set[int] = set()
        self.characters = self.overhanging = 0

    def _empty(self, position: int, length: int) -> str | None:
        return "" if self.delimited and position < length else None

    def add(self, line: Line) -> None:
        cells, index = line.cells, len(self.rows)
        others = [position for position in cells.keys() - self.known if not is_blank(cells[position])]
        for position in others:
            if position < self.header.length or not self.delimited:
                self.unheaded[position][index] = cells[position]
        if self.delimited and others and max(others) >= self.header.length:
            self.overhangs[index] = [cells.get(at, "") for at in range(self.header.length, max(others) + 1)]
            self.overhanging += len(self.overhangs[index])
            if self.overhanging > MOST_CELLS:
                raise InputError(f"rows run past the header by more than the limit of {MOST_CELLS:,} cells. Mend them.")
        self.characters += sum(len(cell) for cell in cells.values() if type(cell) is str)
        check_size(index + 1, len(self.headed) + len(self.unheaded), self.characters)
        self.rows.append([cells[at] if at in cells else self._empty(at, line.length) for at in self.headed])
        self.lengths.append(line.length)
        self.percentages |= line.percentages

    def table(self) -> Table:
        positions = sorted([*self.headed, *self.unheaded])
        dropped = self.header.length - sum(position < self.header.length for position in positions)
        columns = []
        for column, position in enumerate(positions):
            if position in self.known:
                columns.append(" ".join(str(self.header.cells[position]).split()))
                continue
            columns.append(f"column_{1 + (column if position < self.header.length else position - dropped)}")
            for index, (row, length) in enumerate(zip(self.rows, self.lengths)):
                row.insert(column, self.unheaded[position].get(index, self._empty(position, length)))
        for index, overhang in self.overhangs.items():
            self.rows[index] += overhang
        percentages = {column for column, position in enumerate(positions) if position in self.percentages}
        return Table(columns, self.rows, percentages=percentages)
