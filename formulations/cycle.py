"""The composed model of one cycle that repeats for ever."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from lotwise.errors import InputError

from .composed.base import Composed
from .composed.ranges import rates_at
from .composed.vocabulary import Use
from .language.evaluation import Array, Numeric, numbers
from .phased.described import ACCEPT, Runaway
from .phased.writing import to_toml
from .toolkit.declarations import Option, Value
from .toolkit.formulation import Values

DIED_AWAY = 0.02  # of what it is in a short cycle: demand that is less has as good as ended
FOR_EVER = 1e12  # a length of time that is endless in any unit
ALL_BUT = 0.99  # a phase with this share of a cycle is as good as all of it
SOARING = 1e30  # a profit that no unit of money explains
POLE = 1e-2  # a rate of decay whose inverse has fallen to this share in half a cycle is next to its pole


class Cycle(Composed):
    """Any repeating cycle, composed from assumptions.

    Demand, deterioration, production, shortages and costs are numbers or formulas. One cycle repeats for ever,
    and its cost per unit time is minimised, or with a price its profit is maximised.
    """

    name = "cycle"
    options = (
        replace(ACCEPT, choices=("usual", *ACCEPT.choices)),
        Option("discounting", "a cycle's present value as an annuity, or over its length", ("annuity", "one-cycle")),
    )

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        if self.chosen["discounting"] != "annuity" and "costs.discount_rate" not in self.assumptions.nodes:
            raise InputError("options.discounting has no meaning without a rate. Add discount_rate under [costs].")
        lot = Value("lot_size", "", "units bought or made in a cycle", "quantity")
        defined = [Value(name, "", "") for name in self.assumptions.definitions if name in self.outline.definitions]
        steady = [x for x in defined if not self.assumptions.runs(self.assumptions.definitions[x.name].syntax)]
        self.values = [*self.decisions, *self.times, lot, *self.peaks, *steady]

    def expanded(self, p: SimpleNamespace) -> str:
        translation = self.translation(Use.ALONE)
        values = {called: getattr(p, name) for name, called in translation.called.items()}
        endless = {x.name: float(np.clip(1, *self.range_of(p, x))) for x in self.outline.variables}
        interior = self.accepts_interior(p, endless | {"cycle_length": FOR_EVER}, {"cycle_length": 1 / FOR_EVER})
        return to_toml(translation.statement, values, {"accept": "interior"} if interior else {}, self.in_words())

    def caveats(self) -> Sequence[str]:
        if not (self.outline.oscillates and self.sense == "max"):
            return super().caveats()
        return [
            *super().caveats(),
            "Rates oscillate, so there is an optimum for each season that the cycle may end in, and the search "
            "resolves several hundred seasons. To try a longer cycle, give limits.cycle_length a min.",
        ]

    def _lengths(self, policy: Values) -> dict[str, float]:
        ends = [policy[name] for name in self.assumptions.end_of.values()]
        return dict.fromkeys(("production", "shortage", "clearing"), 0.0) | dict(
            zip(self.assumptions.end_of, np.diff([0, *ends]))
        )

    @np.errstate(all="ignore")
    def _rates(self, p: SimpleNamespace, policy: Values, time: Array, length: float) -> dict[str, float]:
        names = numbers(p) | policy | {"t": time, "age": time, "T": length, "I": 1e-9}
        return rates_at(self.assumptions, names)

    def _declines(self, p: SimpleNamespace, witness: Values, best: Values | None) -> bool:
        """Whether demand has died away by the middle of the witness's cycle."""
        length = witness["cycle_length"]
        short = best["cycle_length"] if best else 1e-30 * length
        early, late = (self._rates(p, witness, x / 2, x).get("system.demand", np.nan) for x in (short, length))
        return bool(late < DIED_AWAY * early) and "t" in self.assumptions.nodes["system.demand"].names

    @np.errstate(all="ignore")
    def _pole(self, p: SimpleNamespace, witness: Values, age: float) -> float | None:
        """The age, just beyond the witness's, at which the rate of decay is infinite."""
        ages = age * np.array([0.5, 1 - 1e-9, 1])
        decay = self._rates(p, witness, ages, witness["cycle_length"]).get("system.deterioration", 1.0)
        middle, before, last = 1 / np.broadcast_to(decay, 3)
        return (
            float(age + last * (age - ages[1]) / (before - last))
            if 0 <= last < POLE * middle and before > last
            else None
        )

    def accepts_interior(self, p: SimpleNamespace, witness: Values, best: Values) -> bool:
        if self.chosen["accept"] != "usual":
            return super().accepts_interior(p, witness, best)
        return self.chosen["discounting"] == "one-cycle" or self._declines(p, witness, best)

    def reason(self, p: SimpleNamespace, runaway: Runaway, witness: Values, best: Values | None) -> str:
        lengths, times = self._lengths(witness), {time.name for time in self.times}
        length, stocked = witness["cycle_length"], lengths["production"] + lengths["depletion"]
        if times & set(runaway.shrinking):
            return "ever shorter cycles are ever better, since a replenishment costs next to nothing"
        if not times & set(runaway.growing):
            return super().reason(p, runaway, witness, best)
        at_end = self._rates(p, witness, stocked, length)
        if pole := self._pole(p, witness, stocked):
            return f"profit soars as the time with stock nears {pole:.6g}, where a rate is infinite"
        if self._declines(p, witness, best):
            return "demand declines, so very long cycles do better on average than any short one"
        if self.chosen["discounting"] == "one-cycle":
            return "one cycle's present value over its length falls towards 0 as the cycle grows"
        merit = float(np.sum(list(self.run_of(p, witness).terms().values())))
        if self.sense == "max" and merit > SOARING:
            return "profit keeps growing with the length of the cycle"
        if self.sense == "min" and merit < -SOARING:
            return "the cost falls without limit as the cycle grows"
        if lengths["production"] + lengths["clearing"] > ALL_BUT * length:
            steady = at_end.get("system.production", 0) < at_end.get("system.demand", 0) / ALL_BUT
            return "it is best never to stop producing" + (", at a rate that just meets demand" if steady else "")
        if length - stocked > stocked:
            return f"it is best never to {'produce' if self.assumptions.produces else 'order'}, and to stay in shortage"
        if self.sense == "min":
            return "ever longer cycles are ever better, since stock costs too little to limit them"
        if self.decisions and merit <= 0:
            return "it is best to sell nothing, since sales do not cover their costs"
        return "profit keeps growing with the length of the cycle"

    def region(self, p: SimpleNamespace, objective: float) -> dict[str, tuple[float | None, float | None]]:
        """With costs that are all constant, and none negative, the setup alone bounds the cycle from below."""
        nodes, value = self.assumptions.nodes, Numeric(numbers(p))
        costs = [node for key, node in nodes.items() if not key.startswith("system.")]
        plain = not any(self.assumptions.varies(node) or value(node) < 0 for node in costs)
        if (
            self.sense == "max"
            or objective <= 0
            or not plain
            or nodes.keys() & {"costs.discount_rate", "credit.earned"}
        ):
            return {}
        return {"cycle_length": (float(value(nodes["costs.setup"])) / objective, None)}
