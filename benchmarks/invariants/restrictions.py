"""Rewritings that take policies away. None can improve an optimum, and one that keeps it cannot make it worse."""

import re
from dataclasses import replace

import numpy as np
from families import Document
from families.family import pick

import lotwise

from .formulas import chosen_times
from .variants import Original, Variant, is_optimum

NEGLIGIBLE = 1e-6  # a value below this is taken to be at a bound of 0, and is no scale for a limit
WINDOW = 1e-3  # the relative room on either side of a known policy


def extents(document: Document, result: lotwise.Result) -> dict[str, tuple[float, float]]:
    """The least and the greatest value, over cycles or items, of each positive variable that a constraint may name."""
    names = [*document.get("decisions", {}), *chosen_times(document)]
    if document["model"] == "cycle":
        names += ["cycle_length", "lot_size", "max_stock"]
    table = result.items if "items" in document else result.values
    columns = {name: table[name] for name in names}
    if document["model"] == "horizon":
        columns |= {"T": result.schedule["length"], "lot_size": result.schedule["lot_size"]}
    return {name: (float(np.min(x)), float(np.max(x))) for name, x in columns.items() if np.min(x) > NEGLIGIBLE}


def constrained(document: Document, *conditions: str) -> Document:
    added = {f"added_{i}": condition for i, condition in enumerate(conditions, 1)}
    return document | {"constraints": document.get("constraints", {}) | added}


def _limit(original: Original, rng: np.random.Generator, room: float) -> str | None:
    """A limit on one variable. It cuts the optimum off if `room` is below 1."""
    if not (original.described and original.claims_best and (found := extents(original.document, original.result))):
        return None
    name, (least, greatest) = pick(rng, *found.items())
    return pick(rng, f"{name} <= {greatest * room:.6g}", f"{name} >= {least / room:.6g}")


def slack_constraint(original: Original, rng: np.random.Generator) -> Variant | None:
    limit = _limit(original, rng, pick(rng, 1.02, 2, 1000))
    return original.equivalent(limit, constrained(original.document, limit)) if limit else None


def _tightened(document: Document) -> list[str]:
    """Each of the file's inequalities that ends in a number or a parameter, moved inwards by 3%."""
    tighter = []
    for text in document.get("constraints", {}).values():
        if not (parts := re.fullmatch(r"(.*)([<>])=\s*([\w.]+)\s*", text)):
            continue
        left, sense, right = parts.groups()
        if right[0].isdigit() or right in document.get("parameters", {}):
            tighter.append(f"{left}{sense}= {right} {'-' if sense == '<' else '+'} 0.03*abs({right})")
    return tighter


def tighter_limit(original: Original, rng: np.random.Generator) -> Variant | None:
    if not (new := _limit(original, rng, pick(rng, 0.97, 0.8, 0.4))):
        return None
    limit = pick(rng, new, *_tightened(original.document))
    return Variant(limit, constrained(original.document, limit), bound=original.result.objective)


def _fixable(original: Original) -> dict[str, float]:
    """The optimum's positive variables that can be fixed. A whole number is an int."""
    document, values = original.document, original.result.values
    if not original.claims_best or "items" in document:
        return {}
    decisions = document.get("decisions", {})
    names = [*decisions, *chosen_times(document)]
    if document["model"] != "equations":
        names.append("m" if "m" in values and "m" not in decisions else "cycle_length")
    integers = {name for name in names if decisions.get(name, {"integer": name == "m"}).get("integer")}
    return {x: round(values[x]) if x in integers else float(values[x]) for x in names if values[x] > NEGLIGIBLE}


def fixed_at_optimum(original: Original, rng: np.random.Generator) -> Variant | None:
    if not (values := _fixable(original)):
        return None
    name, value = pick(rng, *values.items())
    return replace(original.equivalent(f"{name} fixed at its best value", original.document), fix={name: value})


def _in_range(document: Document, name: str, value: float) -> bool:
    """An end that is a formula is not worked out, so nothing counts as within it."""
    keys = document.get("decisions", {}).get(name) or document.get("limits", {}).get(name, {})
    low, high = keys.get("min", NEGLIGIBLE), keys.get("max", np.inf)
    return not isinstance(low, str) and not isinstance(high, str) and low <= value <= high


def fixed_elsewhere(original: Original, rng: np.random.Generator) -> Variant | None:
    choices = []
    for name, best in _fixable(original).items():
        if isinstance(best, int):
            others = [best + step for step in (-2, -1, 1, 2, best)]
        else:
            others = [best * factor for factor in (0.5, 0.9, 1.1, 2)]
        choices += [{name: value} for value in others if _in_range(original.document, name, value)]
    if not choices:
        return None
    fix = pick(rng, *choices)
    return Variant(f"{fix} fixed", original.document, fix, bound=original.result.objective)


def narrow_window(original: Original, rng: np.random.Generator) -> Variant | None:
    """Limits close around a feasible policy: the best one with a variable fixed elsewhere, or else the optimum."""
    if not (original.described and original.claims_best):
        return None
    known = original.result
    if (elsewhere := fixed_elsewhere(original, rng)) and is_optimum(other := elsewhere.solve(original.time_limit)):
        known = other
    limits = []
    for name, (least, greatest) in extents(original.document, known).items():
        limits += [f"{name} >= {least * (1 - WINDOW):.6g}", f"{name} <= {greatest * (1 + WINDOW):.6g}"]
    if not limits:
        return None
    document = constrained(original.document, *limits)
    return Variant(", ".join(limits), document, bound=original.result.objective, attained=known.objective)
