"""The same model in other units of time, stock and money.

A file's parameters have no stated dimensions. So each formula is given its variables in the old units, and its value is
converted to the new ones. Every variable that lotwise handles, and the objective, is then of another size.
"""

from dataclasses import dataclass

import numpy as np
from families import Document
from families.family import pick

from .formulas import Formula, Path, call, chosen_times, continuous_decisions, declared, edited, mapped, stocks
from .variants import Original, Variant

TIMES = ("t", "T", "age", "wait", "cycle_length", "cycle_end")
PHASE_ENDS = ("production_end", "stockout_time", "replenishment_time", "backlog_cleared")


def scaled(formula: Formula, factor: float) -> Formula:
    if factor == 1:
        return formula
    return f"{factor!r}*({formula})" if isinstance(formula, str) else factor * formula


@dataclass(frozen=True)
class Units:
    """How many of each new unit make an old one."""

    time: float
    stock: float
    money: float

    def of_variables(self, document: Document) -> dict[str, float]:
        if document["model"] == "equations":
            times, levels = ("t", *chosen_times(document)), stocks(document)
            return dict.fromkeys(times, self.time) | dict.fromkeys(levels, self.stock)
        factors = dict.fromkeys((*TIMES, *PHASE_ENDS), self.time)
        factors |= dict.fromkeys(("I", "lot_size", "max_stock", "max_backlog"), self.stock)
        factors |= dict.fromkeys(("demand", "production"), self.stock / self.time)
        return {name: factor for name, factor in factors.items() if name not in declared(document)}

    def of_objective(self, document: Document) -> float:
        return self.money / self.time if document["model"] == "cycle" or "per" in document else self.money

    def of_key(self, document: Document, path: Path) -> float:
        match path:
            case ("shared", "costs", _):
                return self.of_objective(document)
            case ("costs" | "revenues", _) if document["model"] == "equations":
                return self.money
            case ("per",) | ("phases", _, "until" | "from") | ("system", "horizon_length") | ("credit", "period"):
                return self.time
            case ("phases", _, "start" | "end", _) | ("system", "ending_stock"):
                return self.stock
            case ("phases", _, "rates", _) | ("system", "demand" | "shortage_demand" | "production"):
                return self.stock / self.time
            case ("system", "deterioration") | ("costs", "discount_rate"):
                return 1 / self.time
            case ("costs", "setup") | ("costs", "other", _):
                return self.money
            case ("costs", "running"):
                return self.money / self.time
            case ("costs", "holding" | "shortage") | ("credit", "charged" | "earned"):
                return self.money / self.stock / self.time
            case ("costs", "unit" | "price" | "deterioration" | "lost_sale"):
                return self.money / self.stock
            case ("limits", name, _):
                return {"m": 1, "cycle_length": self.time}.get(name, self.stock)
        return 1

    def converted(self, document: Document, decisions: dict[str, float]) -> Document:
        """`decisions` has a factor for each decision that is to change its unit."""
        factors = self.of_variables(document) | decisions
        old = {name: f"{name} / {factor!r}" for name, factor in factors.items()}
        plain = {text: name for name, text in old.items()}

        def in_new_units(formula: Formula, factor: float) -> Formula:
            """A variable by itself stays a name, as `until` and `peak` need."""
            return plain[formula] if factors.get(plain.get(formula)) == factor else scaled(formula, factor)

        def calls(function: str, arguments: list[str]) -> str:
            if function == "integral":
                limits = [in_new_units(limit, self.time) for limit in arguments[1:]]
                return f"{call(function, [arguments[0], *limits])}/{self.time!r}"
            if function in stocks(document):
                return f"{function}({in_new_units(arguments[0], self.time)})/{self.stock!r}"
            if function == "peak":
                return f"peak({in_new_units(arguments[0], self.stock)})/{self.stock!r}"
            return call(function, arguments)

        rewritten = mapped(document, lambda path, x: in_new_units(edited(x, old, calls), self.of_key(document, path)))
        for name, factor in decisions.items():
            keys = rewritten["decisions"][name]
            keys |= {key: scaled(keys[key], factor) for key in ("min", "max", "start") if key in keys}
        return rewritten


def other_units(original: Original, rng: np.random.Generator) -> Variant | None:
    if not original.described:
        return None
    units = Units(pick(rng, 12, 365, 8760, 1 / 52), pick(rng, 1000, 0.001, 1 / 24), pick(rng, 100, 16000, 1e-6))
    decisions = {name: pick(rng, units.time, units.stock) for name in continuous_decisions(original.document)}
    document = units.converted(original.document, decisions)
    return original.equivalent(f"{units}, and decisions times {decisions}", document, units.of_objective(document))
