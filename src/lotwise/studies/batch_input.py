"""A batch's rows: a table's, each repeated at every point of a grid."""

import itertools
import math
from collections.abc import Iterable, Mapping

from lotwise.core.loaded import LoadedProblem
from lotwise.errors import InputError
from lotwise.files.table import Table
from lotwise.files.table_limits import MOST_ROWS, check_size
from lotwise.formulations.toolkit.declarations import by_name, number

from .parameter_rows import ParameterRows, Reading, Source, read_parameter_rows


class BatchInput:
    """`rows` are what is to be solved. The other fields are what they were made from."""

    def __init__(
        self, problem: LoadedProblem, source: "Source | None", grid: Mapping[str, Iterable[float]], reading: Reading
    ) -> None:
        formulation = problem.formulation
        self.source, self.reading = source, reading
        self.parameters, self.fixed = formulation.parameters, formulation.structure_keys()
        named = by_name(grid, self.parameters, "parameter")
        self.axes = {name: [number(name, value) for value in values] for name, values in named.items()}
        if source is not None:
            self.rows = read_parameter_rows(
                source, self.parameters, problem.parameters, reading, fixed=self.fixed, given=self.axes
            )
        elif not grid:
            raise InputError("there is nothing to solve. Give a table, a grid, or both.")
        elif reading.columns:
            raise InputError("columns are named, but there is no table. Give one, or leave them out.")
        else:
            self.rows = ParameterRows(Table([], [[]]))
        _cross(self.rows, self.axes)


def _cross(rows: ParameterRows, axes: Mapping[str, list[float]]) -> None:
    points, table = math.prod(map(len, axes.values())), rows.table
    for name in axes.keys() & rows.used.values():
        raise InputError(f"{name} is both a column and a grid. Remove one.")
    if not points or points * len(table.rows) > MOST_ROWS:
        raise InputError(
            f"the grid makes {points * len(table.rows):,} rows. Keep it from 1 to the limit of {MOST_ROWS:,}."
        )
    if not axes:
        return
    characters = sum(len(cell) for row in table.rows for cell in row if type(cell) is str)
    check_size(points * len(table.rows), len(table.columns) + len(axes), points * characters)
    rows.used |= dict(enumerate(axes, len(table.columns)))
    table.columns += axes
    table.rows = [[*row, *point] for row in table.rows for point in itertools.product(*axes.values())]
    rows.totals = {index * points + k for index in rows.totals for k in range(points)}
    rows.remarks, rows.faults = (
        {index * points + k: text for index, text in texts.items() for k in range(points)}
        for texts in (rows.remarks, rows.faults)
    )
