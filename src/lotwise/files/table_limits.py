"""How large a table may be. A small file can stand for a vast one, so each reader measures before it builds."""

from lotwise.errors import InputError

from .text import MEGABYTE

LARGEST = 200 * MEGABYTE  # of a file, and of the text in its cells
LARGEST_UNPACKED = 5 * LARGEST
MOST_ROWS = 1_000_000
MOST_COLUMNS = 2_000  # that have a heading or a cell
MOST_CELLS = 20_000_000  # rows times such columns


def check_size(rows: int, columns: int, characters: int = 0) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"the table has more than the limit of {MOST_ROWS:,} rows. Split it.")
    if columns > MOST_COLUMNS:
        raise InputError(f"the table has more than the limit of {MOST_COLUMNS:,} columns. Remove those not needed.")
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns are more than the limit of {MOST_CELLS:,} cells. "
            "Remove the columns that are not needed, or split the table."
        )
    if characters > LARGEST:
        raise InputError(f"the cells hold more than the limit of {LARGEST // MEGABYTE} MB of text. Split the table.")
