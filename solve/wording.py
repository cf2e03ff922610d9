"""The names of a built model's constraints and bounds, in words."""

import re
from collections.abc import Mapping

from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.formulation import Formulation

_NAME = re.compile(r"(\w+?)_*(?:\['?(.*?)'?\])?(?:\.([lu])b)?")
_INNER = ("case", "stock_sign", "duration")  # the builder's own components that can bind
_CYCLE = re.compile(r"cycle_(\d+)_")
_SIDES = {"l": "lower", "u": "upper", "min": "lower", "max": "upper"}


def _parts(name: str) -> tuple[str, str, str]:
    """The component, its index, and for a bound its side."""
    match = _NAME.fullmatch(name)
    return (match[1], match[2] or "", match[3] or "") if match else (name, "", "")


def is_border(name: str) -> bool:
    """Whether the constraint only keeps a policy within its case."""
    stem, index, _ = _parts(name)
    if stem == "duration":
        return bool(re.search(r"_part_\d+$|^span_\d+$", index))
    return stem == "case" and ": " not in index and not index.endswith(" is the highest")


def _place(label: str, formulation: Described) -> str:
    """A phase, a piece of it or an end of either, from the builder's label for it."""
    phases, trees = formulation.outline.phases, formulation.outline.trees
    names = {
        re.sub(r"\W+", "_", x.name): x.name
        if x.timeline is not None
        else f"the time from {trees.text(x.start)} to {trees.text(x.end)}"
        for x in phases
    }
    if label in names:
        return names[label]
    if match := re.fullmatch(r"(.+)_(start|end)", label):
        return f"the {match[2]} of {_place(match[1], formulation)}"
    if match := re.fullmatch(r"(.+)_part_(\d+)", label):
        return f"part {match[2]} of {_place(match[1], formulation)}"
    return label.replace("_", " ").strip()


def _inner_words(stem: str, index: str, formulation: Described) -> str:
    if stem == "duration":
        return f"{_place(index, formulation)} has no length"
    if stem == "stock_sign":
        where, _, stock = index.replace("'", "").rpartition(",")
        return f"{stock} is 0 at {_place(where, formulation)}"
    where, colon, own = index.partition(": ")
    if colon:
        return f"{own}, at {_place(where, formulation)}"
    if match := re.fullmatch(r"(.+) at the (start|end) of (\w+)", index):
        whole = re.sub(r"_part_\d+$", "", match[3])
        return f"the border {match[1]}, at the {match[2]} of {_place(whole, formulation)}"
    return index if index.endswith(" is the highest") else f"the border {index}"


def _cycle(index: str, formulation: Formulation) -> tuple[str, str]:
    """The index without its cycle, and the cycle in words."""
    match = _CYCLE.search(index) if formulation.horizon else None
    return (_CYCLE.sub("", index), f" in cycle {match[1]}") if match else (index, "")


def public_prices(prices: Mapping[str, float], formulation: Formulation) -> dict[str, float]:
    """Shadow prices under the user's own names, and in words where the constraint is the builder's."""
    if not isinstance(formulation, Described):
        return dict(prices)
    found: dict[str, float] = {}
    for name, price in prices.items():
        stem, index, _ = _parts(name)
        if stem in _INNER and index:
            index, cycle = _cycle(index, formulation)
            name = _inner_words(stem, index, formulation) + cycle
        while name in found:
            name += " (again)"
        found[name] = price
    return found


def binding_in_words(name: str, formulation: Formulation) -> str:
    """One of a result's `binding` names, as it is printed."""
    stem, index, side = _parts(name)
    if side:
        return f"{name[:-3]} is at its {_SIDES[side]} bound"
    if stem == "fixed" and index:
        return f"{index} is fixed"
    if not (stem == "limit" and index and isinstance(formulation, Described)):
        return name
    index, cycle = _cycle(index, formulation)
    own, _, where = index.partition(" at ")
    quantity, _, end = own.rstrip("_").rpartition(".")
    words = f"{quantity} is at its {_SIDES[end]} limit" if end in ("min", "max") else own
    return words + (f", at {_place(where, formulation)}" if where else "") + cycle
