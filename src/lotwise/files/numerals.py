"""Numbers as spreadsheets write them, with either decimal mark and with thousands separators."""

import numbers
import re
from collections.abc import Iterable
from decimal import Decimal

from lotwise.errors import InputError

from .currencies import split_currency

_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_PLAIN = str.maketrans("−０１２３４５６７８９．，－", "-0123456789.,-")
_OTHER = {".": ",", ",": "."}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?=.*\d)(\d*|[1-9]\d{{0,2}}(\{other}\d{{3}})+|[1-9]\d?(,\d\d)+,\d{{3}}(?!,))(\{mark}\d*)?([eE][+-]?\d+)?"
        if mark == "."
        else rf"[+-]?(?=.*\d)(\d*|[1-9]\d{{0,2}}(\{other}\d{{3}})+)(\{mark}\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in _OTHER.items()
}


def _readings(text: str) -> dict[str, float]:
    """The number that `text` is under each decimal mark that it could be written with."""
    text = _SPACED.sub("", split_currency(text.strip().translate(_PLAIN).removeprefix("'"))[0])
    divisor = 100 if text.endswith("%") else 1
    text, readings = text.removesuffix("%").strip(), {}
    for mark, form in _FORMS.items():
        if form.fullmatch(text):
            try:
                readings[mark] = float(text.replace(_OTHER[mark], "").replace(mark, ".")) / divisor
            except ValueError:
                continue
    return readings


def rough_number(cell: object) -> float | None:
    """The cell's number under the likelier decimal mark, to tell what kind of column it is in."""
    return next(iter(_readings(cell).values()), None) if isinstance(cell, str) else stored_number(cell)


def stored_number(cell: object) -> float | None:
    """The number in a cell that holds one as such, and not as text."""
    return float(cell) if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool) else None


class Numerals:
    """Reads the cells of one table, whose other numbers show what 1,234 or 1.234 means.

    `usual` is the mark to assume for 1.234 when none does, and `stated` is the user's word.
    """

    def __init__(self, cells: Iterable[str], usual: str | None, stated: str | None) -> None:
        if stated not in (None, *_OTHER):
            raise InputError(f"the decimal mark is {stated!r}. Give '.' or ','.")
        self.usual, self.stated = usual, stated
        cells = list(cells)
        self.plain = stated != "," and (usual or stated) == "." and not any("," in cell for cell in cells)
        shown = () if self.plain else (_readings(cell) for cell in set(cells))
        self.shown = {next(iter(readings)) for readings in shown if len(readings) == 1}

    def read(self, text: str) -> float | None:
        """The number, or None if `text` is none. Raises InputError if it could be either of two."""
        if self.plain and "_" not in text:
            try:
                return float(text)
            except ValueError:
                pass
        readings = _readings(text)
        if self.stated:
            return readings.get(self.stated)
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), None)
        if len(self.shown) == 1:
            return readings[next(iter(self.shown))]
        if not self.shown and self.usual and self.usual in text:
            return readings[self.usual]
        raise InputError(
            f"{text.strip()!r} is ambiguous: it could be {readings['.']:g} or {readings[',']:g}. "
            "Name the decimal mark with --decimal, or save the table without thousands separators."
        )
