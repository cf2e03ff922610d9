"""What planners call their columns. It only words advice: no column is ever read on the strength of a guess."""

import re

from lotwise.files.currencies import is_currency
from lotwise.formulations.toolkit.declarations import Parameter

from .headings import words

PER_YEAR = {"year": 1, "quarter": 4, "month": 12, "week": 52, "day": 365}
_MEANINGS = {
    "setup": "setup ordering order reorder reordering replenishment changeover",
    "holding": "holding hold carrying carry storage",
    "demand": "demand usage consumption sales sold requirement",
    "shortage": "shortage backorder backlog stockout",
    "deterioration": "deterioration decay spoilage",
    "cost": "cost costs fee charge",
    "unit": "unit units piece item",
    "percent": "percent percentage pct",
    "year": "year yr yearly annual annum annually pa",
    "quarter": "quarter quarterly",
    "month": "month monthly",
    "week": "week weekly",
    "day": "day daily",
}
_MEANING = {word: meaning for meaning, spellings in _MEANINGS.items() for word in spellings.split()}
_FILLERS = {"per", "of", "in", "a", "avg", "average", "mean", "expected", "forecast", "estimated", "fixed", "inventory"}
_AMOUNTS = {"quantity", "qty", "volume", "pcs"}
_GENERAL = {"cost", "rate", "unit", "percent", "system", *PER_YEAR}
_STATISTICS = {"sd", "std", "dev", "stdev", "var", "cv", "min", "max", "total", "id", "class"}
_LABELS = {"id", "sku", "code", "no", "nr", "number", "ean", "upc", "index", "unnamed"}


def _terms(heading: str) -> set[str]:
    """The heading's words, each under one name for its synonyms, without currencies and a symbol such as (H)."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).replace("%", " percent ")
    text = re.sub(r"(?i)(set|back|stock)[ _-](up|order|out)", r"\1\2", text)
    text = re.sub(r"(?i)per[ _-]order|/ ?order", " order ", text)
    found = (word for word in words(text) if len(word) > 1 and not is_currency(word.upper()))
    return {_MEANING.get(word, word) for word in found} - _FILLERS


def is_money(parameter: Parameter) -> bool:
    first = re.split(r"[/ *·]", parameter.unit)[0]
    return first == "money" or is_currency(first)


def is_rate(parameter: Parameter) -> bool:
    return parameter.unit.endswith("/time")


def period(heading: str) -> str | None:
    return next((name for name in PER_YEAR if name in _terms(heading)), None)


def says_percent(heading: str) -> bool:
    return "percent" in _terms(heading)


def says_rate(heading: str) -> bool:
    terms = _terms(heading)
    return "rate" in terms and "unit" not in terms


def says_statistic(heading: str) -> bool:
    """Whether the column is something about a quantity, as Demand_SD is, and not the quantity."""
    return bool(_terms(heading) & _STATISTICS)


def says_label(heading: str) -> bool:
    terms = _terms(heading)
    return bool(terms & _LABELS) or words(heading) in (["item"], ["product"], ["part"], ["article"])


def may_mean(heading: str, parameter: Parameter) -> bool:
    """Whether the heading is the parameter in other words, as Ordering_Cost is costs.setup."""
    terms, subject = _terms(heading), _terms(parameter.name) - _GENERAL
    if period(heading) and parameter.unit and not is_rate(parameter):
        return False  # "Annual ordering cost" is a sum over the orders
    if not is_money(parameter):
        terms -= _AMOUNTS
        if "cost" in terms and parameter.unit:
            return False
    elif not terms & {"cost", "rate", "percent"} and not subject & set(words(heading)):
        return False  # "Order" or "Storage" alone
    return bool(subject) and terms - _GENERAL == subject


def price_rank(heading: str) -> int | None:
    """None unless the heading is an item's price. What was paid for it ranks before what it may be sold for."""
    terms = _terms(heading)
    if not terms & {"cost", "price"} or terms - {"cost", "price", "unit", "purchase", "standard", "product"}:
        return None
    if terms == {"cost"}:
        return 2
    return 0 if terms & {"cost", "purchase"} else 1
