"""The Pyomo model of a composed problem in one case: collocated pieces with free durations."""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.core.expr.numvalue import is_potentially_variable

from ..toolkit.algebra import component_name, new_model, param_of, set_objective
from ..toolkit.collocation import collocate
from .assumptions import COMPONENTS
from .evaluation import TIE, Symbolic
from .layout import CycleLayout, Piece, watched
from .policies import Cycles
from .rates import Rates, System
from .tree import Node


def _largest(items: list[Any]) -> Any:
    return MaxExpression(tuple(items)) if len(items) > 1 else items[0] if items else 0


class Builder:
    def __init__(self, system: System, name: str, p: Any, layout: tuple[CycleLayout, ...]) -> None:
        self.system, self.horizon = system, system.assumptions.horizon
        self.model = m = new_model(name, p, taken=COMPONENTS)
        self.names = {name: param_of(m, name) for name in vars(p)}
        self.constant = Symbolic(self.names)
        for decision, limits in system.assumptions.decisions.items():
            self.names[decision] = pyo.Var(bounds=tuple(None if end is None else self.constant(end) for end in limits))
            m.add_component(component_name(decision), self.names[decision])
        labels = [self._label(i, cycle, j) for i, cycle in enumerate(layout) for j in range(len(cycle.pieces))]
        m.duration = pyo.Var(labels, bounds=(0, None), doc="of each smooth piece; the bounds keep the times in order")
        m.boundary_stock = pyo.Var(labels, ["start", "end"], doc="at the ends of a piece, where it is not known")
        m.stock_balance = pyo.Constraint(labels, doc="A piece ends with the stock that the next one starts from")
        m.switch = pyo.Constraint(labels, doc="A piece ends where a min, max, abs or where switches")
        m.case = pyo.Constraint(pyo.Any, doc="A switch stays on its side, and a rate in its range")
        m.limit = pyo.Constraint(pyo.Any, doc="The problem's [limits]")
        self.costs: dict[str, list[Any]] = defaultdict(list)
        self.lots: list[Any] = [0] * len(layout)
        self.peaks: dict[str, list[list[Any]]] = {name: [[] for _ in layout] for name in ("max_stock", "max_backlog")}
        if self.horizon:
            m.cycles = pyo.RangeSet(len(layout))
            m.cycle_end = pyo.Var(m.cycles)
        timed = [self._cycle(index, cycle, len(layout)) for index, cycle in enumerate(layout)]
        self._times(timed)
        self._quantities([length for _, length in timed])
        costs = {name: sum(parts) for name, parts in self.costs.items()}
        revenue = costs.pop("revenue", 0 if system.assumptions.sense == "max" else None)
        set_objective(m, {"setup": costs.pop("setup")} | costs, revenue, per=1 if self.horizon else m.cycle_length)

    def _label(self, index: int, cycle: CycleLayout, position: int) -> str:
        kinds = [piece.kind for piece in cycle.pieces]
        kind = kinds[position]
        part = f"_{kinds[: position + 1].count(kind)}" if kinds.count(kind) > 1 else ""
        return (f"cycle_{index + 1}_" if self.horizon else "") + kind + part

    def _cycle(self, index: int, layout: CycleLayout, count: int) -> tuple[Cycles, Any]:
        m, system = self.model, self.system
        labels = [self._label(index, layout, position) for position in range(len(layout.pieces))]
        durations = {k: [m.duration[x] for x, p in zip(labels, layout.pieces) if p.kind == k] for k in system.rates}
        start = m.cycle_end[index] if index else 0
        ends, length = {}, 0
        for kind in system.in_time:
            length = length + sum(durations[kind])
            ends[kind] = start + length
        cycles = Cycles(
            system, self.names | {"T": length}, start, ends, index == 0, self.horizon and index == count - 1
        )
        stock: Any = 0
        age: Any = 0
        delivered: dict[str, Any] = {}
        for kind, rates in system.rates.items():
            members = [(label, piece) for label, piece in zip(labels, layout.pieces) if piece.kind == kind]
            opening: list[Node] = []
            # What fills a backlog that follows the stock belongs to the next cycle's lot.
            lot = (index + (rates.shortage and system.pattern == "last")) % count
            if kind == "depletion" and not system.produces:
                stock = delivered[kind] = m.boundary_stock[members[0][0], "start"]
                self.peaks["max_stock"][index].append(stock)
            for position, (label, piece) in enumerate(members):
                final = position == len(members) - 1
                last = 0 if final and kind in ("depletion", "clearing") else m.boundary_stock[label, "end"]
                origins = {"t": cycles.begin(kind) + sum(durations[kind][:position]), "age": age}
                made = self._piece(
                    label, piece, cycles.names, origins, sum(durations[kind][position:]), opening, stock, last
                )
                self.lots[lot] = self.lots[lot] + made
                self._note_peak(index, label, piece, final, last)
                opening = [] if piece.closed_by is None else [rates.guards[piece.closed_by]]
                stock, age = last, age if rates.shortage else age + m.duration[label]
            if kind == "shortage" and not system.produces:
                stock, delivered[kind] = 0, -stock
            self.lots[lot] = self.lots[lot] + delivered.get(kind, 0)
        for (kind, rates, time, due), signs in zip(cycles.payments(), layout.payments):
            if due:
                value = Symbolic(cycles.names, {"t": time}, 0, dict(zip(rates.guards, signs)))
                for name, node in rates.costs.items():
                    self.costs[name].append(value(node) * (1 if rates is system.setup else delivered[kind]))
                for guard, sign in value.signs.items():
                    self._keep(
                        f"{f'cycle_{index + 1}_' * self.horizon}{rates.kind}_for_{kind}", value, guard, sign, True
                    )
        return cycles, length

    def _piece(
        self,
        label: str,
        piece: Piece,
        names: dict[str, Any],
        origins: dict[str, Any],
        wait: Any,
        opening: list[Node],
        first: Any,
        last: Any,
    ) -> Any:
        """Add a piece that goes from the stock `first` to `last`, and return what it produces."""
        m, rates = self.model, self.system.rates[piece.kind]
        power = piece.power
        length, signs, nodes = m.duration[label], dict(zip(rates.guards, piece.signs)), []

        def at(elapsed: Any, stock: Any) -> Symbolic:
            value = Symbolic(names | {"I": stock, "wait": wait - elapsed}, origins, elapsed, signs)
            value.opening = opening
            return value

        def slope(elapsed: Any, root: Any) -> Any:
            nodes.append(at(elapsed, root**power))
            production, demand, spoilage = (nodes[-1](node) for node in rates.flows.values())
            return (production - demand - spoilage) / (1 if power == 1 else power * root ** (power - 1))

        arc = collocate(m, piece.mesh, length, first ** (1 / power), slope)
        m.stock_balance[label] = arc.last - last ** (1 / power) == 0
        for name, node in rates.costs.items():
            self.costs[name].append(arc.integral(value(node) for value in nodes))
        if piece.closed_by is not None:
            m.switch[label] = at(length, last)(rates.guards[piece.closed_by]) == 0
        for index, at_end in piece.kept:
            node, value = watched(rates)[index], at(length, last) if at_end else at(0, first)
            place = f"{label}_{'end' if at_end else 'start'}"
            if index < len(rates.guards):
                self._keep(place, value, node, piece.signs[index], node not in rates.moving)
            elif is_potentially_variable(value(node)):
                m.case[f"{place}: {list(rates.margins)[index - len(rates.guards)]}"] = value(node) >= 0
        return arc.integral(value(rates.flows["production"]) for value in nodes) if self.system.produces else 0

    def _keep(self, place: str, value: Symbolic, guard: Node, sign: int, may_jump: bool) -> None:
        """Keep a guard's sign. Where the objective may jump, stay clear of a tie that belongs to the other side."""
        if sign and is_potentially_variable(value(guard)):
            room = 0
            if may_jump and guard.value != (sign > 0):
                steady = min(guard.args, key=self.system.assumptions.varies)
                room = 40 * TIE * abs(value(steady))
            self.model.case[f"{place}: {guard.wording(sign > 0)}"] = sign * value(guard) - room >= 0

    def _note_peak(self, index: int, label: str, piece: Piece, final: bool, last: Any) -> None:
        rates: Rates = self.system.rates[piece.kind]
        rising = piece.signs[rates.guards.index(rates.rising)] > 0 if rates.rising else None
        if piece.kind == "production" and (final if rising is None else rising):
            self.peaks["max_stock"][index].append(last)
        if (piece.kind == "shortage" and final) or (piece.kind == "clearing" and rising is False and not final):
            self.peaks["max_backlog"][index].append(-last)
        if piece.kind == "production" and rising is False:
            self.model.case[f"{label}: stock is not negative"] = last >= 0
        if piece.kind == "clearing" and rising and not final:
            self.model.case[f"{label}: backlog is not negative"] = last <= 0

    def _times(self, timed: list[tuple[Cycles, Any]]) -> None:
        m = self.model
        for kind, name in self.system.end_of.items():
            ends = [cycles.ends[kind] for cycles, _ in timed]
            if not self.horizon:
                m.add_component(name, pyo.Expression(expr=ends[0]))
            elif name != "cycle_end":
                m.add_component(name, pyo.Expression(m.cycles, initialize=dict(enumerate(ends, 1))))
            else:
                m.cycles_follow = pyo.Constraint(m.cycles, rule={i: m.cycle_end[i] == x for i, x in enumerate(ends, 1)})
                length = self.constant(self.system.assumptions.formulas["system.horizon_length"])
                m.horizon_covered = pyo.Constraint(expr=m.cycle_end[len(ends)] == length)
                m.m = pyo.Expression(expr=len(ends))

    def _quantities(self, lengths: list[Any]) -> None:
        m = self.model
        every = {"cycle_length": [[x] for x in lengths], "lot_size": [[x] for x in self.lots]} | self.peaks
        for name, cycles in every.items():
            if name in self.peaks or (name == "lot_size" and not self.horizon):
                m.add_component(name, pyo.Expression(expr=_largest([x for items in cycles for x in items])))
            low, high = self.system.assumptions.limits.get(name, (None, None))
            for index, items in enumerate(cycles, 1):
                label = f"cycle_{index}_{name}" if self.horizon else name
                if low is not None and low is high and len(items) == 1:
                    m.limit[label] = items[0] == self.constant(low)
                    continue
                if low is not None and items:
                    m.limit[f"{label}.min"] = _largest(items) >= self.constant(low)
                for position, item in enumerate(items if high is not None else ()):
                    m.limit[f"{label}.max" + f"_{position + 1}" * (len(items) > 1)] = item <= self.constant(high)  # type: ignore[arg-type]
