"""A problem file with items, taken apart: the names that its formulas leave open, and the problem of one item."""

import ast
import copy
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from lotwise.errors import InputError

from ..composed.keys import KEYS, QUANTITIES, TIMES, VARIABLES, ranged
from ..language.reader import Spellings, mentioned, name_of, spelling, syntax
from ..phased.statement import read_parameters
from ..toolkit.declarations import Parameter, number
from .priced import Terms
from .shared import Shared

Document = Mapping[str, Any]  # as it was parsed, and not yet checked
NO_FORMULAS = ("model", "title", "variant", "options", "parameters", "format_version")
WORDS = ("name", "sign", "symbol", "meaning", "unit", "integer")  # keys of a phase or a decision that hold no formula


def _texts(item: object, worded: bool = False) -> Iterator[str]:
    if isinstance(item, str):
        yield item
    elif isinstance(item, Mapping):
        for key, inner in item.items():
            if not (worded and key in WORDS):
                yield from _texts(inner)


def _table(document: Document, key: str) -> Document:
    table = document.get(key)
    return table if isinstance(table, Mapping) else {}


def _phases(document: Document) -> list[Document]:
    phases = document.get("phases")
    return [phase for phase in phases if isinstance(phase, Mapping)] if isinstance(phases, list) else []


def _formulas(document: Document, declared: Iterable[str] = ()) -> Iterator[ast.expr]:
    """Those that can be parsed. The others are refused when the model is read."""
    texts = [text for x in (*_phases(document), *_table(document, "decisions").values()) for text in _texts(x, True)]
    for key, item in document.items():
        if key == "system":
            item = {name: x for name, x in _table(document, key).items() if name != "shortages"}
        if key not in (*NO_FORMULAS, "phases", "decisions", "shared"):
            texts += _texts(item)
    named = ("parameters", "decisions", "definitions", "columns")
    declared = [*declared, *(name for table in named for name in _table(document, table))]
    for text in texts:
        with suppress(InputError):
            yield Spellings(declared).visit(syntax(text.replace("≤", "<=").replace("≥", ">=")))
    if "shared" in document:
        yield from _formulas(_table(document, "shared"), declared)


def names_in(document: Document) -> set[str]:
    """Every name that a formula uses."""
    return set[str]().union(*map(mentioned, _formulas(document)))


def own_names(document: Document) -> set[str]:
    """The names that an item's model gives a meaning to, other than its parameters."""
    names = {*_table(document, "decisions"), *_table(document, "definitions"), "t"}
    names |= {stock for phase in _phases(document) for stock in _table(phase, "rates")}
    if document["model"] == "cycle":
        names |= {*VARIABLES, *QUANTITIES, *TIMES} - _table(document, "parameters").keys()
    return {str(name) for name in names}


def open_names(document: Document) -> tuple[list[str], list[str]]:
    """The names that only a column can define: those that need one, and those that are else times to be chosen."""
    shared = _table(_table(document, "shared"), "decisions")
    defined = {*own_names(document), *map(str, (*_table(document, "parameters"), *shared)), "pi"}
    known, used = {*map(spelling, defined)}, dict[str, None]()
    for root in _formulas(document):
        calls = [node for node in ast.walk(root) if isinstance(node, ast.Call)]
        functions = [call.func for call in calls]
        sums = [call.args[1] for call in calls if getattr(call.func, "id", "") == "sum" and call.args[1:]]
        known |= {name_of(index) for index in sums if isinstance(index, ast.Name)}
        used |= {name_of(x): None for x in ast.walk(root) if isinstance(x, ast.Name) and x not in functions}
    ends = {spelling(str(phase.get("until")).strip()) for phase in _phases(document)}
    names = [name for name in used if name not in known]
    return [name for name in names if name not in ends], [name for name in names if name in ends]


def stated_parameters(document: Document) -> tuple[list[Parameter], dict[str, float], list[str]]:
    """The parameters that the file gives a value, those values, and the keys that hold a formula instead."""
    parameters, given = read_parameters(_table(document, "parameters"))
    values, fixed = {name: number(name, value) for name, value in given.items()}, []
    taken = {*values, *open_names(document)[0], *_table(document, "decisions"), *_table(document, "definitions")}
    for key in KEYS if document["model"] == "cycle" else ():
        table, _, word = key.partition(".")
        try:
            values[key] = number(key, _table(document, table).get(word))
        except InputError:
            fixed += [] if word in taken else [key]  # a heading such as holding then means the user's own name
        else:
            parameters.append(ranged(key, "" if word in taken or key == "costs.deterioration" else word))
    return parameters, values, fixed


def plain_document(document: Document, given: Mapping[str, object], shared: Shared) -> dict[str, Any]:
    """The problem of one item, with further parameters, and with its share of each total as a definition."""
    item = copy.deepcopy({key: value for key, value in document.items() if key != "shared"})
    stated = item.get("parameters", {})
    item["parameters"] = stated | {name: x for name, x in given.items() if name not in stated and "." not in name}
    for total in shared.totals:
        item.setdefault("definitions", {})[total.name] = total.formula.text
    return item


def item_document(document: Document, first: Mapping[str, float], shared: Shared, added: Terms) -> dict[str, Any]:
    """The problem of one item that pays for its shares, with the parameters `first` from the table's first row."""
    hidden = [*added.prices.values(), *(end for ends in added.ranges.values() for end in ends)]
    item = plain_document(document, {**first, **dict.fromkeys(hidden, 1.0)}, shared)
    for name, (low, high) in added.ranges.items():
        item.setdefault("decisions", {})[name] = {"min": low, "max": high}
    costs = item.setdefault("costs", {})
    costs = costs.setdefault("other", {}) if item["model"] == "cycle" else costs
    if isinstance(costs, dict):  # anything else is refused when the model is read
        # Priced states the charge. Here it names what the shared formulas use, so that none of it seems idle.
        used = sorted(shared.statement.used() & {*map(spelling, item["parameters"])})
        costs[added.charge] = " + ".join([*(f"{y}*{x}" for x, y in added.prices.items()), *used]) or "pi"
    return item


def reworded(error: InputError, shared: Shared, added: Terms) -> InputError:
    """An error in an item's problem, under the keys of the user's file."""
    keys = {f"definitions.{x.name}": x.formula.key for x in shared.totals}
    keys |= {f"decisions.{name}": f"shared.decisions.{name}" for name in added.ranges}
    keys |= {f"costs.{other}{added.charge}": "shared: total(...)" for other in ("", "other.")}
    text = str(error)
    for old, new in keys.items():
        text = re.sub(rf"^{re.escape(old)}\b", new, text)
    for name in (*added.prices, *added.prices.values(), *(end for ends in added.ranges.values() for end in ends)):
        text = re.sub(rf", {name}\b", "", text)  # from a list of the names to choose from
    return InputError(text)
