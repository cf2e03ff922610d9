"""What `cycle` and `horizon` share as formulations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from lotwise.errors import InputError

from ..language.evaluation import Array, Numeric, numbers
from ..phased.described import Described, Simulated
from ..phased.describing import check_determined, refuse_roundings
from ..phased.description import Description, Kind, Relation
from ..phased.simulation import Simulation
from ..phased.statement import Statement, restated_document
from ..toolkit.declarations import Value, by_name
from ..toolkit.formulation import Values
from . import oversights, ranges
from .assumptions import Assumptions
from .keys import KEYS, SYNONYMS, TIMES, manual, ranged
from .translation import Translation
from .typesetting import notation, typeset_cycle
from .vocabulary import Use


class Composed(Described):
    tables = ("decisions", "definitions", "system", "costs", "credit", "constraints", "limits")
    synonyms = SYNONYMS

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        self.assumptions = assumptions = Assumptions(document, "horizon" if self.horizon else "cycle")
        self.parameters = assumptions.parameters
        self._translations: dict[object, Translation] = {}
        translation = self.translation(Use.ALONE)
        values = {x.name: x.read(assumptions.numbers[x.name]) for x in self.parameters}
        self.state(translation.statement, values, {called: name for name, called in translation.called.items()})
        if self.horizon:
            refuse_roundings(self.outline, "a horizon")
        if any(constraint.relation == "==" for constraint in assumptions.constraints.values()):
            check_determined(self.outline, translation.statement)
        self.ignored = [*self.ignored, *oversights.ignored(assumptions)]
        self.decisions = [replace(x.about, unit=x.about.unit or "any") for x in assumptions.decisions.values()]
        self.times = [Value(name, "", TIMES[name], "time") for name in assumptions.end_of.values()]
        self.peaks = [Value("max_stock", "", "largest stock", "quantity")]
        if assumptions.pattern != "none":
            self.peaks.append(Value("max_backlog", "", "largest backlog", "quantity"))
        self.policy = [value.name for value in (*self.decisions, *self.times)]
        settled = ("production_end", "backlog_cleared" if assumptions.pattern == "both" else "replenishment_time")
        self.independent = [name for name in self.policy if not (assumptions.produces and name in settled)]

    def translation(self, use: object) -> Translation:
        if use not in self._translations:
            assert isinstance(use, Use)
            self._translations[use] = Translation(self.assumptions, use, self.chosen.get("discounting") == "one-cycle")
        return self._translations[use]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_translations": {}}

    def statement_for(self, use: object) -> Statement:
        return self.translation(use or Use.ALONE).statement

    def adjusted(self, description: Description, use: object) -> Description:
        """Tell the limits from other constraints, and leave out the signs that the rates' ranges ensure."""
        limits, kept = self.translation(use or Use.ALONE).limits, "system.ending_stock" in self.assumptions.nodes

        def implied(relation: Relation) -> bool:
            kind = description.phases[relation.phase or 0].name
            return relation.kind is Kind.SIGN and (kind == "shortage" or (kind == "depletion" and not kept))

        def named(relation: Relation) -> Relation:
            if relation.kind is Kind.BALANCE:
                return replace(
                    relation, name=f"stock balance at the end of {description.phases[relation.phase or 0].name}"
                )
            return (
                replace(relation, kind=Kind.LIMIT)
                if relation.kind is Kind.CONSTRAINT and relation.name in limits
                else relation
            )

        description.relations = [named(relation) for relation in description.relations if not implied(relation)]
        return description

    @classmethod
    def key_table(cls) -> Iterable[tuple[str, str, str, str]]:
        return manual(cls.name)

    def notation(self) -> dict[str, str]:
        return notation(self.translation(Use.CHAINED if self.horizon else Use.ALONE))

    def typeset(self, p: SimpleNamespace) -> Sequence[tuple[str, str]]:
        return typeset_cycle(self.translation(Use.ALONE), self.objective_name())

    def in_words(self) -> str:
        assumptions, nodes = self.assumptions, self.assumptions.nodes
        waits = "A share of demand waits and the rest is lost." if "system.backlog" in nodes else "All demand waits."
        shortages = {
            "none": "There are no shortages.",
            "last": f"A shortage follows the stock{', except in the final cycle' if self.horizon else ''}. {waits}",
            "first": f"Each cycle opens with a shortage. {waits}",
            "both": f"Production starts with a backlog, and the cycle ends with the same backlog. {waits}",
        }
        optional = {
            "system.deterioration": "A share of the stock spoils per unit time.",
            "system.ending_stock": "Some stock is kept from one cycle to the next.",
            "credit.period": "The supplier is paid after a credit period.",
            "costs.discount_rate": "All payments are discounted.",
        }
        sentences = [
            "The horizon is covered by m cycles, and t runs from its start. A further subscript numbers the cycles."
            if self.horizon
            else "One cycle repeats for ever, and t runs from its start.",
            "Production runs at a finite rate." if assumptions.produces else "Delivery is instant.",
            shortages[assumptions.pattern],
            *(sentence for key, sentence in optional.items() if key in nodes),
        ]
        if assumptions.decisions:
            sentences.append(f"Besides the times, the decisions are: {', '.join(assumptions.decisions)}.")
        return " ".join(sentences)

    def structure_keys(self) -> list[str]:
        return [key for key in (*KEYS, "system.shortages") if key not in self.assumptions.numbers]

    def given(self, document: Mapping[str, Any]) -> dict[str, Any]:
        return by_name(self.assumptions.numbers, self.parameters, "parameter")

    def restated(self, document: Mapping[str, Any], p: SimpleNamespace) -> dict[str, Any]:
        contents = restated_document(document, vars(p))
        for key in self.assumptions.numbers.keys() - self.assumptions.named:
            table, _, name = key.partition(".")
            if name.startswith("other."):
                contents[table]["other"][name.removeprefix("other.")] = getattr(p, key)
            else:
                contents[table][name] = getattr(p, key)
        return contents

    def limit(self, p: SimpleNamespace, name: str) -> tuple[float, float]:
        """The range of one of the [limits], infinite where it is open."""
        ends, value = self.assumptions.limits.get(name, {}), Numeric(numbers(p))
        low, high = (float(value(self.assumptions.tree(ends[x], None))) if x in ends else None for x in ("min", "max"))
        return -np.inf if low is None else low, np.inf if high is None else high

    @np.errstate(all="ignore")
    def validate(self, p: SimpleNamespace) -> None:
        """Check what depends on the parameters alone. `examine` checks the rest."""
        assumptions, value = self.assumptions, Numeric(numbers(p))
        for key in assumptions.formulas:
            if not assumptions.varies(assumptions.nodes[key]):
                ranged(key).read(float(value(assumptions.nodes[key])))
        super().validate(p)
        for name in assumptions.limits:
            low, high = self.limit(p, name)
            if not low <= high:
                raise InputError(f"limits.{name} has min {low:g} and max {high:g}. Make min the smaller.")
            if high < 0 or (high == 0 and name != "max_backlog"):
                raise InputError(f"limits.{name} has max {high:g}. Give a max above 0.")

    def horizon_length(self, p: SimpleNamespace) -> float:
        return float(Numeric(numbers(p))(self.assumptions.nodes["system.horizon_length"]))

    def examine(self, p: SimpleNamespace) -> None:
        chosen = {x.name: self.range_of(p, x) for x in self.outline.variables if x.name in self.assumptions.decisions}
        ranges.examine(self.assumptions, numbers(p), chosen, self.horizon_length(p) if self.horizon else None)

    def caveats(self) -> Sequence[str]:
        return self.ignored

    def ledger(self, p: SimpleNamespace, policy: Values) -> Simulation:
        """A single policy, simulated with the units that it supplies and loses."""
        return self.run_of(p, policy, use=Use.LEDGER)

    @np.errstate(all="ignore")
    def quantities(self, p: SimpleNamespace, policy: Values) -> dict[str, np.ndarray]:
        run, roles = self.ledger(p, policy), self.translation(Use.LEDGER).roles
        names = {name: roles.get(name, name) for name in ("lot_size", "max_stock", "max_backlog", "spoiled")}
        return {name: run(run.description.definitions[called]) + run.zeros for name, called in names.items()}

    @np.errstate(all="ignore")
    def totals(self, p: SimpleNamespace, x: SimpleNamespace, run: Simulated) -> dict[str, float]:
        policy = {name: np.asarray(value)[..., 0] for name, value in vars(x).items()}
        run, roles = self.ledger(p, policy), self.translation(Use.LEDGER).roles
        names = {"supplied": "lot_size", "demanded": roles["demanded"], "spoiled": roles["spoiled"]}
        return {word: float((run(run.description.definitions[name]) + run.zeros).sum()) for word, name in names.items()}

    def shown(self, stocks: dict[str, Array]) -> dict[str, Array]:
        """One stock, in which a backlog is negative."""
        ((stock, level),) = stocks.items()
        return {"stock": level if stock == "I" else 0 - level}
