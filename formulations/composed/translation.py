"""Assumptions written out as the equations that they are short for: phases, quantities, constraints and costs."""

from dataclasses import replace

from lotwise.errors import InputError

from ..language.reader import spelling
from ..phased.statement import Constraint, StatedPhase, Statement
from .assumptions import Assumptions
from .costs import cost_terms
from .vocabulary import PRODUCING, STOCKED, Use, Vocabulary, total, written


class Translation(Vocabulary):
    """With `one_cycle`, a discounted cycle's value is divided by its length, rather than turned into an annuity."""

    def __init__(self, assumptions: Assumptions, use: Use = Use.ALONE, one_cycle: bool = False) -> None:
        super().__init__(assumptions, use)
        self.constraints: dict[str, Constraint] = {}
        self.limits: list[str] = []  # the names of the constraints that come from [limits]
        self.statement = self._statement(use, one_cycle)

    def _phase(self, kind: str) -> StatedPhase:
        made, served, kept = (
            self.value("production", kind),
            self.served(kind),
            self.key("system.ending_stock", self.steady),
        )
        stock = "I" if kind in STOCKED else self.backlog[kind]
        rate = total(made, f"-{served}", f"-{self.spoiling(kind)}") if kind in STOCKED else total(served, f"-{made}")
        key = "system.production" if kind in PRODUCING else "system.demand"
        start = {"production": kept, "shortage": "0"}.get(kind)
        end = {"depletion": kept, "clearing": "0"}.get(kind)
        return StatedPhase(
            kind,
            kind,
            written(kind, self.start) if self.horizon and kind == self.kinds[0] else None,
            written(kind, self.end(kind)),
            {stock: written(key, rate)},
            {} if start is None else {stock: written(key, start)},
            {} if end is None else {stock: written(key, end)},
            {stock: 1},
            self._margins(kind),
        )

    def _margins(self, kind: str) -> dict[str, Constraint]:
        """The rates that must stay in their ranges. Over a horizon, one of the time alone is checked beforehand."""
        own = (
            "system.shortage_demand"
            if kind not in STOCKED and "system.shortage_demand" in self.nodes
            else "system.demand"
        )
        keys = [
            own,
            *(["system.deterioration"] if kind in STOCKED else []),
            *(["system.production"] if kind in PRODUCING else []),
        ]
        margins = {}
        for key in [*keys, *(["system.backlog"] if kind == "shortage" else [])]:
            free = self.nodes[key].names - self.given.numbers.keys() if key in self.nodes else frozenset()
            if free - ({"t"} if self.horizon else set()):
                value = written(key, self.value("demand", kind) if key == own else self.key(key, self.within[kind]))
                margins[f"{key} is not negative"] = Constraint(value, ">=", written(key, "0"))
                if key == "system.backlog":
                    margins[f"{key} is at most 1"] = Constraint(value, "<=", written(key, "1"))
        return margins

    def _quantities(self, use: Use) -> None:
        given, last = self.given, self.end(self.kinds[-1])
        short = "clearing" if given.produces else "shortage"
        filled = "0" if short not in self.kinds else self._made("clearing") if given.produces else self.waited()
        stocked = (
            self._made("production")
            if given.produces
            else total(f"I({self.born})", f"-{self.key('system.ending_stock', self.steady)}")
        )
        backlogs = [f"peak({stock})" for stock in dict.fromkeys(self.backlog.values())]
        quantities = {
            "lot_size": total(stocked, filled),
            "max_stock": "peak(I)" if given.produces else f"I({self.born})",
            "max_backlog": backlogs[-1] if "clearing" in self.kinds else self.waited(),
        }
        if self.horizon:
            quantities["cycle_length"] = f"{last} - {self.start}"
        extras = {"horizon_length": self.key("system.horizon_length", self.steady)} if self.horizon else {}
        if self.chained and given.pattern == "last":  # what fills a backlog belongs to the next cycle's lot
            quantities["lot_size"], extras["filled"] = total(stocked, self.role("carried")), filled
        if use is Use.LEDGER:
            extras |= {"demanded": self.over(self.served, False), "spoiled": self.over(self.spoiling, False)}
        for name, text in quantities.items():
            self.define(name, written(name, text), own=True)
        for name, text in extras.items():
            self.roles[name] = self.define(self.fresh(name), written(name, text), own=True)

    def _made(self, kind: str) -> str:
        return self.over(lambda other: self.value("production", kind) if other == kind else "0", discounted=False)

    def _constraints(self) -> dict[str, dict[str, Constraint]]:
        """Fill in `constraints`, and return by phase those that name a rate, and so hold throughout phases."""
        given, by_phase = self.given, {kind: dict[str, Constraint]() for kind in self.kinds}
        for name, x in given.constraints.items():
            runs = given.runs(x.left.syntax) | given.runs(x.right.syntax)
            if x.relation == "==" or runs <= {"t", "I"} and runs != {"t"}:
                if runs - {"t", "I"}:
                    raise InputError(f"constraints.{name}: {min(runs)} changes within a cycle. Put it in an integral.")
                self.constraints[name] = replace(
                    x, left=self.rewritten(x.left, self.steady), right=self.rewritten(x.right, self.steady)
                )
                continue
            for kind in STOCKED if runs & {"I", "age"} else ["shortage"] if "wait" in runs else self.kinds:
                if kind in by_phase:
                    left, right = (self.rewritten(side, self.within[kind]) for side in (x.left, x.right))
                    by_phase[kind][name] = Constraint(left, x.relation, right)
        if given.pattern == "both":
            same = Constraint(written("both", f"{self.backlog['clearing']}(0)"), "==", written("both", self.waited()))
            self.constraints[self._unused("same_backlog")] = same
        for name, ends in given.limits.items():
            sides = {end: self.rewritten(formula, self.steady) for end, formula in ends.items()} if name != "m" else {}
            if name == "max_backlog" and self.horizon and given.pattern == "last" and "min" in sides:
                sides["min"] = written(sides["min"].key, f"({sides['min'].text})*(1 - {self.role('closes')})")
            fixed = len({side.text for side in sides.values()}) < len(sides)
            for end, side in ({"": sides["min"]} if fixed else sides).items():
                self.limits.append(self._unused(f"{name}.{end}".rstrip(".")))
                relation = {"min": ">=", "max": "<=", "": "=="}[end]
                self.constraints[self.limits[-1]] = Constraint(written(side.key, name), relation, side)
        return by_phase

    def _unused(self, name: str) -> str:
        return self._unused(f"{name}_") if name in self.constraints else name

    def _statement(self, use: Use, one_cycle: bool) -> Statement:
        from_phases = [self._phase(kind) for kind in self.kinds]
        costs, revenues = cost_terms(self)
        own = self._constraints()
        phases = [replace(phase, constraints=phase.constraints | own[phase.name]) for phase in from_phases]
        self._quantities(use)
        for name, formula in self.given.definitions.items():
            if not self.given.runs(formula.syntax):
                self.name(spelling(name), self.steady)
        annuity = "costs.discount_rate" in self.nodes and not one_cycle
        per = "1" if self.horizon else f"integral({self.discount('t')}, 0, cycle_length)" if annuity else "cycle_length"
        return Statement(
            [replace(parameter, name=self.called[parameter.name]) for parameter in self.given.parameters],
            {self.called[name]: value for name, value in self.given.numbers.items()},
            self.decisions,
            self.definitions,
            phases,
            {name: written(f"costs.{name}", text) for name, text in costs.items() if text != "0"},
            {name: written("costs.price", text) for name, text in revenues.items()},
            written("per", per),
            self.constraints,
            list(dict.fromkeys(stock for phase in phases for stock in phase.rates)),
            list(self.given.end_of.values()),
        )
