"""The rows of a table that add up others, and so are not items."""

import math
import re
from collections.abc import Collection, Mapping, Sequence

from lotwise.files.table import Table, is_blank

ROUNDING = 0.005  # relative: a total may have been taken before its terms were rounded for display
LABEL_WITHIN = 4  # columns from the left
_WORDS = (
    r"(grand |sub ?-?)?totals?|sum|summe|gesamt(summe)?|zwischensumme|totaal|totale|totalt|total g[eé]n[eé]ral"
    r"|total geral|somme|suma|summa|razem|celkem|toplam|итого|всего|合计|总计|合計|총계|합계"
)
_IS_TOTAL = re.compile(rf"(?i)\W{{0,9}}({_WORDS})\W{{0,9}}(\([^()]*\):?)?")
_HAS_TOTAL = re.compile(rf"(?i)\b({_WORDS})\b")
_ENDS_IN_TOTAL = re.compile(rf"(?i)\b({_WORDS}):?$")


class _Sums:
    """Each column's sum and count, over the items met."""

    def __init__(self, width: int) -> None:
        self.sums, self.counts = [0.0] * width, [0] * width

    def add(self, row: Sequence[float]) -> None:
        for column, value in enumerate(row):
            if not math.isnan(value):
                self.sums[column] += value
                self.counts[column] += 1

    def agree(self, row: Sequence[float], fewest: int, wholly: bool) -> bool:
        """Whether a number of the row sums `fewest` or more, and if `wholly`, each other is a sum or a mean."""
        filled = [entry for entry in zip(row, self.sums, self.counts) if not math.isnan(entry[0])]
        summed = any(x != 0 and count >= fewest and _close(x, total) for x, total, count in filled)
        return summed and (not wholly or all(_close(x, total) or _close(x * n, total) for x, total, n in filled))


def _close(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=ROUNDING)


def totals_rows(table: Table, numbers: Mapping[int, Sequence[float]]) -> set[int]:
    """`numbers` has the columns that are read, with nan for a cell that holds none.

    A row that opens with the word Total is one. "Fruit total" or "Total Care" is one only if its numbers agree, and so
    is a last row that lacks the label which all others have.
    """
    found: set[int] = set()
    group, whole = _Sums(len(numbers)), _Sums(len(numbers))
    for index, (cells, *row) in enumerate(zip(table.rows, *numbers.values())):
        opening = next((cell for cell in cells if not is_blank(cell)), None)
        labels = [cell.strip() for cell in (opening, *cells[:LABEL_WITHIN]) if isinstance(cell, str)]
        worded, last = bool(_HAS_TOTAL.search("\n".join(labels))), index == len(table.rows) - 1
        if worded and isinstance(opening, str) and _IS_TOTAL.fullmatch(opening.strip()):
            is_total = True
        elif worded:
            fewest = 1 if any(map(_ENDS_IN_TOTAL.search, labels)) else 2
            is_total = any(sums.agree(row, fewest, wholly=fewest == 1 or not last) for sums in (group, whole))
        else:
            is_total = last and _lacks_label(table, numbers.keys(), found) and whole.agree(row, 2, wholly=True)
        if is_total:
            found.add(index)
            group = _Sums(len(numbers))
        else:
            group.add(row)
            whole.add(row)
    return found


def _lacks_label(table: Table, read: Collection[int], totals: Collection[int]) -> bool:
    column = next((column for column in range(len(table.columns)) if column not in read), None)
    if column is None:
        return False
    *above, last = table.rows
    return is_blank(last[column]) and not any(is_blank(row[column]) for i, row in enumerate(above) if i not in totals)
