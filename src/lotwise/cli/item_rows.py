"""The rows of a result, on the terminal and in the file of `solve --out`."""

from pathlib import Path
from typing import TYPE_CHECKING

from lotwise.errors import InputError

from .running import note, tabulated

if TYPE_CHECKING:
    from lotwise.core.loaded import LoadedProblem
    from lotwise.solve.result import Result

MOST_LISTED = 40


def check_outputs(problem: "LoadedProblem", out: Path | None, plot: Path | None, formulation: Path | None) -> None:
    """Refuse what cannot be written before any work is done."""
    if plot and problem.has_items:
        raise InputError("--plot draws one item, and this problem has a table of them. Leave it out.")
    if out:
        from lotwise.files.table_writing import DATA_FORMATS
        from lotwise.files.text import output_format, protect_inputs

        output_format(out, DATA_FORMATS)
        inputs = {"the table": problem.table_path, "the problem": Path(problem.origin), "the formulation": formulation}
        protect_inputs(out, inputs)


def write_rows(result: "Result", out: Path) -> None:
    """A problem of one item has one row."""
    from lotwise.files.table import Table
    from lotwise.files.table_writing import write_table
    from lotwise.solve.items.result import ItemsResult

    if isinstance(result, ItemsResult):
        write_table(Table(result.item_columns, result.item_rows), out)
    else:
        write_table(Table(["objective", *result.values], [[result.objective, *result.values.values()]]), out)
    note(f"Wrote {out}.")


def listed_items(result: "Result") -> str:
    from lotwise.files.table import Table
    from lotwise.solve.items.result import ItemsResult

    assert isinstance(result, ItemsResult)
    rows = result.item_rows
    rest = f"\nThese are the first {MOST_LISTED} of {len(rows):,} items. --out FILE writes all."
    return f"\n\n{tabulated(Table(result.item_columns, rows[:MOST_LISTED]))}{rest if rows[MOST_LISTED:] else ''}"
