"""Symbols for LaTeX's maths mode. Whatever a name holds, only letters, digits and our own commands come out."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import count

from .declarations import Value, greek_name, latex_name

USUAL = {
    "objective": "Z",
    "cycle_length": "T",
    "lot_size": "Q",
    "max_stock": r"I_{\mathrm{max}}",
    "max_backlog": r"B_{\mathrm{max}}",
}


def is_word(latex: str) -> bool:
    return latex.startswith(r"\mathrm")


def _plain(letter: str) -> str:
    if letter.isascii() or greek_name(letter):
        return letter
    return "" if unicodedata.combining(letter) else f"u{ord(letter):x}"


def maths_name(name: str) -> str:
    r"""theta is θ, and C1, hr, c_lost and \alpha_{12} have subscripts. Any other name is set upright as a word."""
    name = re.sub(r"[\\{}$]", "", "".join(map(_plain, unicodedata.normalize("NFKD", name))))
    if not is_word(whole := latex_name(name)):
        return whole
    head, _, tail = (
        (name[0], "", name[1]) if re.fullmatch("[a-zA-Z]{2}", name) and name.islower() else name.partition("_")
    )
    if not tail or is_word(letter := latex_name(head)) or "_" in letter:
        return whole
    below = latex_name(tail)
    return f"{letter}_{{{below}}}"


def as_printed(values: Iterable[Value], symbols: Mapping[str, str]) -> list[Value]:
    """The values, with the symbols that tables and figures give them as a user would type those: Q or t_s."""
    return [replace(x, symbol=x.symbol or re.sub(r"\\mathrm|[\\{}]", "", symbols[x.name])) for x in values]


def with_index(latex: str, index: object) -> str:
    """T becomes T_i, and t_s becomes t_{s,i}."""
    subscripted = re.fullmatch(r"(.*?(?<!\\)_\{.*)\}", latex)
    return f"{subscripted[1]},{index}}}" if subscripted else f"{latex}_{{{index}}}"


def _variants(latex: str) -> Iterator[str]:
    letter, bar, rest = latex.partition("_")
    yield latex
    yield from (rf"\{accent}{{{letter}}}{bar}{rest}" for accent in ("tilde", "hat", "bar"))
    yield from (with_index(latex, number) for number in count(4))


def unused(latex: str, taken: Iterable[str]) -> str:
    """The symbol, with an accent if it has a meaning already."""
    known = set(taken)
    return next(variant for variant in _variants(latex) if variant not in known)
