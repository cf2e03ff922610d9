"""What to write in place of a formula that is in the notation of a paper, of LaTeX or of another language."""

import re
from collections.abc import Callable, Collection
from typing import NamedTuple

_NUMBER = r"(?<![\w.])(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_RAISED, _LOWERED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "₀₁₂₃₄₅₆₇₈₉"
_DIGITS = str.maketrans(_RAISED + _LOWERED, "0123456789-0123456789")
_NO_WORD = r"(?!(?:and|or|if|else|not|in|is)\b)"


class Slip(NamedTuple):
    pattern: str
    replacement: str | Callable[[re.Match[str]], str]
    rule: str


_PRODUCT = "Write every product with *."
_LATEX = "A formula is plain text, not LaTeX."
SLIPS = (
    Slip(r"^[^=<>!]*=(?!=)\s*", "", "A formula is only what stands to the right of the = sign."),
    Slip(r"[$€£₹¥]\s*", "", "A number has no currency sign."),
    Slip(rf"({_NUMBER})\s*%(?!\s*[\d(])", lambda x: f"{float(x[1]) / 100:.12g}", "A percentage is a fraction."),
    Slip(r"\\[dt]?frac\{([^{}]*)\}\{([^{}]*)\}", r"(\1)/(\2)", _LATEX),
    Slip(r"\s*\\(?:cdot|times)\b\s*", "*", _LATEX),
    Slip(r"(?<=\w)\\(?!left|right)", " ", _LATEX),
    Slip(r"\\(?:left|right)\b|\\", "", _LATEX),
    Slip(r"_\{(\w+)\}", r"_\1", _LATEX),
    Slip(f"[{_RAISED}]+", lambda x: "^" + x[0].translate(_DIGITS), "A power is written with ^."),
    Slip(f"[{_LOWERED}]+", lambda x: x[0].translate(_DIGITS), "A name has plain digits."),
    Slip(r"[\[\]{}]", lambda x: "(" if x[0] in "[{" else ")", "All brackets are round."),
    Slip(r"√\s*(?:([\w.]+)|(?=\())", lambda x: f"sqrt({x[1]})" if x[1] else "sqrt", "A root is sqrt(...)."),
    Slip(r"\|([^|]+)\|", r"abs(\1)", "An absolute value is abs(...)."),
    Slip("÷", "/", "A quotient is written with /."),
    Slip(r"[≤≥]", lambda x: "<=" if x[0] == "≤" else ">=", "A comparison is written with <= or >=."),
    Slip(r"\b(?:np|numpy|math|pyo)\.(?=[a-z])", "", "A function needs no module."),
    Slip(r"(?<![\w.])[1-9]\d{0,2}(?:,\d{3})+\b", lambda x: x[0].replace(",", ""), "A number has no commas."),
    Slip(r"^([^,]*\d),(?=\d[^,]*$)", r"\1.", "A number has a decimal point."),
    Slip(r"^(.+?) if (.+?) else (.+)$", r"where(\2, \1, \3)", "A choice is where(condition, a, b)."),
    Slip(r"\bif\s*\(", "where(", "A choice is where(condition, a, b)."),
    Slip(rf"({_NUMBER}|\))\s*{_NO_WORD}(?=[^\W\d]|\()", r"\1*", _PRODUCT),
    Slip(r"\)\s*(?=\d)", ")*", _PRODUCT),
    Slip(rf"\b{_NO_WORD}([^\W\d]\w*)\s+{_NO_WORD}(?=\w)", r"\1*", _PRODUCT),
)


def mend(text: str, readable: Callable[[str], bool]) -> str:
    """The rules that the text breaks, and the text as it should be if that is `readable`. Empty if none is known."""
    rules = []
    for slip in SLIPS:
        mended = re.sub(slip.pattern, slip.replacement, text)
        if mended != text:
            text = mended
            rules.append(slip.rule)
    text = " ".join(text.split())
    if (opened := text.count("(")) != (closed := text.count(")")):
        rules.append(f"Its brackets do not pair up: a {')' if opened > closed else '('} is missing.")
    elif text.endswith(tuple("+-*/^")):
        rules.append(f"Something must follow the last {text[-1]}.")
    elif rules and readable(text):
        rules.append(f'Write "{text}".')
    return " ".join(dict.fromkeys(rules))


def as_product(name: str, known: Collection[str]) -> str | None:
    """'b*t' for bt, if the name is known names that are run together."""
    known = set(known)
    factors: dict[int, list[str]] = {0: []}  # for each length of the name's beginning that can be split so
    for end in range(1, len(name) + 1):
        for start in list(factors):
            if name[start:end] in known:
                factors.setdefault(end, [*factors[start], name[start:end]])
    return "*".join(factors[len(name)]) if len(name) in factors else None
