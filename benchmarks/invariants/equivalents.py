"""Rewritings that state the same model in other words."""

import copy
import tomllib

import numpy as np
from families import Document
from families.family import pick

import lotwise

from .formulas import Formula, Path, call, chosen_times, continuous_decisions, edited, mapped, stocks
from .variants import Original, Variant

HUGE = 1e9  # times the largest value of the optimum
SPELLINGS = ("3*({0})/3", "({0})/3*3", "0.1*({0}) + 0.9*({0})", "({0})/7 + 6*({0})/7", "({0}) + 0.3 - 0.3")


def as_equations(original: Original) -> Document | None:
    """A `cycle` is expanded only if it claims the best policy, since the two forms accept other optima by default."""
    document = original.document
    if document["model"] == "cycle" and "items" not in document and original.claims_best:
        return tomllib.loads(lotwise.load(document).expand())
    return copy.deepcopy(document) if document["model"] == "equations" else None


def huge_cap(original: Original, rng: np.random.Generator) -> Variant | None:
    """min(x, huge) for a decision wherever it is used, or for the time or a stock in the rates."""
    if not (original.described and original.claims_best):
        return None
    document, decisions = original.document, list(continuous_decisions(original.document))
    huge = f"{HUGE * max([1, *map(abs, original.result.values.values())]):.0e}"

    def capped(name: str) -> Document:
        def edit(path: Path, formula: Formula) -> Formula:
            in_rates = path[0] in ("system", "definitions") or path[2:3] == ("rates",)
            applies = in_rates or (name in decisions and path[2:] != ("until",))
            return edited(formula, {name: f"min({name}, {huge})"}) if applies else formula

        return mapped(document, edit)

    if not (used := [name for name in ("t", *stocks(document), *decisions) if capped(name) != document]):
        return None
    name = pick(rng, *used)
    return original.equivalent(f"min({name}, {huge}) for {name}", capped(name))


def phase_cut(original: Original, rng: np.random.Generator) -> Variant | None:
    """Two phases with the rates of one. The cut is a formula, or a new time that a constraint sets to that formula."""
    document = as_equations(original)
    if not document or not (phases := document.get("phases")):
        return None
    index, share = int(rng.integers(len(phases))), round(rng.uniform(0.1, 0.9), 2)
    phase = phases[index]
    start = phase.get("from", phases[index - 1]["until"] if index else 0)
    cut = f"{1 - share:.2f}*({start}) + {share}*({phase['until']})"
    first = {key: entry for key, entry in phase.items() if key not in ("end", "name")} | {"until": cut}
    second = {key: entry for key, entry in phase.items() if key not in ("from", "start")}
    if "constraints" in phase:
        first["constraints"] = {f"{name}_before_cut": text for name, text in phase["constraints"].items()}
    if rng.random() < 0.5:
        first["until"] = "t_cut"
        document["constraints"] = document.get("constraints", {}) | {"where_cut": f"t_cut == {cut}"}
    phases[index : index + 1] = first, second
    return original.equivalent(f"phase {index + 1} cut at {first['until']}", document)


def respelled_times(original: Original, rng: np.random.Generator) -> Variant | None:
    """Arithmetic that cancels, in each time at which a stock is read, an integral ends or a phase is set to end."""
    if not original.described:
        return None
    document = as_equations(original) or original.document
    names, chosen = stocks(document), chosen_times(document)

    def respelled(time: Formula) -> str:
        return "t" if time == "t" else pick(rng, *SPELLINGS).format(time)

    def calls(function: str, arguments: list[str]) -> str:
        first = 0 if function in names else 1 if function == "integral" else len(arguments)
        return call(function, [*arguments[:first], *map(respelled, arguments[first:])])

    def edit(path: Path, formula: Formula) -> Formula:
        if path[-1] in ("until", "from", "horizon_length", "period") and path[0] in ("phases", "system", "credit"):
            return formula if path[-1] == "until" and formula in chosen else respelled(formula)
        return edited(formula, {}, calls)

    rewritten = mapped(document, edit)
    return original.equivalent("times spelled otherwise", rewritten) if rewritten != document else None
