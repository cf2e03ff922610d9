"""Parameters, options and reported values, declared once for validation, help, docs and tables."""

import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from lotwise.errors import InputError, unknown

_GREEK = (
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|phi|chi|psi|omega"
    "|Gamma|Delta|Theta|Lambda|Pi|Sigma|Phi|Psi|Omega"
)


def number(name: str, given: object) -> float:
    """`given` as a finite float. Text is read too, since the command line and YAML deliver it."""
    try:
        if isinstance(given, bool) or not isinstance(given, str | numbers.Real):
            raise ValueError
        value = float(given)
    except (ValueError, OverflowError):
        share = re.fullmatch(r"\s*(-?\d*\.?\d+)\s*%\s*", given) if isinstance(given, str) else None
        mend = f"Write {float(share[1]) / 100:.12g}" if share else "Write it like 2.5 or 1e-3"
        raise InputError(f"{name} is {given!r:.60}, which is not a number. {mend}.") from None
    if not math.isfinite(value):
        raise InputError(f"{name} is {value}. Give a finite number.")
    return value


def greek_name(letter: str) -> str | None:
    """'alpha' for α, 'Delta' for Δ, and None for a character that is not a Greek letter."""
    words = unicodedata.name(letter, "").split()
    if len(words) != 4 or words[0] != "GREEK":
        return None
    name = words[3].lower().replace("lamda", "lambda")
    return name.capitalize() if words[1] == "CAPITAL" else name


def in_latin(name: str) -> str:
    """A name with its Greek letters spelled out: theta1 for θ1."""
    return "".join(greek_name(letter) or letter for letter in unicodedata.normalize("NFKC", name))


def latex_name(name: str) -> str:
    """A symbol such as C1, α1 or beta, or else a word, for LaTeX's maths mode."""
    spelled = in_latin(name)
    match = re.fullmatch(rf"({_GREEK}|[A-Z]|[a-z](?![a-z]))_?(\d+|[a-z])?", spelled)
    if match:
        return ("\\" if len(match[1]) > 1 else "") + match[1] + (f"_{{{match[2]}}}" if match[2] else "")
    return r"\mathrm{" + re.sub(r"[^A-Za-z0-9.]+", r"\\_", spelled) + "}"


@dataclass(frozen=True)
class Value:
    """A quantity that a result reports. The model has a Var or an Expression of this name."""

    name: str
    symbol: str
    meaning: str
    unit: str = ""


@dataclass(frozen=True)
class Parameter(Value):
    """A number that the user gives. The model has a mutable Param of this name."""

    _: KW_ONLY
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    default: float | None = None
    example: float | None = None

    @property
    def range(self) -> str:
        """The allowed values, in words."""
        limits = {"above": self.above, "at least": self.at_least, "below": self.below, "at most": self.at_most}
        return " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if limit is not None) or "any"

    def read(self, given: object) -> float:
        """`given` as a number within the range."""
        value = number(self.name, given)
        if (
            (self.above is not None and value <= self.above)
            or (self.at_least is not None and value < self.at_least)
            or (self.below is not None and value >= self.below)
            or (self.at_most is not None and value > self.at_most)
        ):
            about = f" ({self.symbol}: {self.meaning})" if self.symbol and self.meaning else ""
            raise InputError(f"{self.name}{about} is {value:g}. Give a value {self.range}.")
        return value


@dataclass(frozen=True)
class Option:
    """A choice that changes the model's structure. The first choice is the default."""

    name: str
    meaning: str
    choices: tuple[str, ...]


def aliases(declared: Iterable[Value]) -> dict[str, str]:
    """Every accepted spelling (name, symbol, symbol spelled in Latin letters), with the name it stands for."""
    declared = list(declared)
    spellings = {}
    for item in declared:
        if item.symbol:
            spellings[item.symbol] = item.name
            spellings["".join(greek_name(letter) or letter for letter in item.symbol)] = item.name
    return spellings | {item.name: item.name for item in declared}


def by_name(given: Mapping[Any, Any], declared: Iterable[Value], kind: str) -> dict[str, Any]:
    """`given` keyed by declared names. An index, as in `t[3]`, is kept."""
    spellings = aliases(declared)
    latin = {in_latin(spelling): name for spelling, name in spellings.items()}
    named: dict[str, Any] = {}
    for key, value in given.items():
        stem, bracket, index = str(key).strip().partition("[")
        name = spellings.get(stem) or spellings.get(unicodedata.normalize("NFKC", stem)) or latin.get(in_latin(stem))
        if name is None or (bracket and kind == "parameter"):
            raise unknown(kind, key, dict.fromkeys(spellings.values()))
        name += bracket + index
        if name in named:
            raise InputError(f"{name} is given twice, the second time as '{key}'. Remove one.")
        named[name] = value
    return named
