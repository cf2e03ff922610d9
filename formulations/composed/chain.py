"""A horizon as a chain of cycles that share one description: simulated side by side, and built one after another."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

from ..language.evaluation import Array
from ..phased.builder import Builder, add_variable
from ..phased.components import Expression, close_components, open_components
from ..phased.description import Kind
from ..phased.layout import Layout
from ..phased.simulation import Simulation
from ..toolkit.algebra import component_name, new_model, param_of, set_objective
from ..toolkit.simulation import Condition
from .assumptions import COMPONENTS
from .translation import Translation


class Chain:
    """A simulation whose lanes are the cycles of some policies, with arrays of the shape (cycles, policies)."""

    def __init__(self, simulation: Simulation, rows: int) -> None:
        self.simulation, self.lanes = simulation, (len(simulation.zeros) // rows, rows)

    def shaped(self, values: Array) -> np.ndarray:
        return (values + self.simulation.zeros).reshape(self.lanes)

    def defined(self, name: str) -> np.ndarray:
        return self.shaped(self.simulation(self.simulation.description.definitions[name]))

    @property
    def error(self) -> np.ndarray:
        return self.shaped(self.simulation.error)

    @cached_property
    def conditions(self) -> list[Condition]:
        return [self._shaped_condition(condition) for condition in self.simulation.conditions]

    def _shaped_condition(self, x: Condition) -> Condition:
        doubts = () if x.rounding is None else (self.shaped(x.rounding), self.shaped(x.unknown) > 0)
        return Condition(x.name, self.shaped(x.excess), self.shaped(x.size), *doubts)

    @property
    def unknown(self) -> np.ndarray:
        """The policies that have a cycle which is unknown."""
        return np.asarray(self.simulation.unknown.reshape(self.lanes).any(0))

    @property
    def balances(self) -> list[Condition]:
        relations = self.simulation.description.relations
        return [condition for condition, x in zip(self.conditions, relations) if x.kind is Kind.BALANCE]

    @property
    def stock_size(self) -> np.ndarray:
        return np.max([self.shaped(peak) for peak in self.simulation.peaks.values()], axis=(0, 1))

    def worst(self, conditions: Sequence[Condition]) -> np.ndarray:
        return np.array([(condition.relative + np.zeros(self.lanes)).max(0) for condition in conditions])


def handed_on(
    translation: Translation, first_start: Expression, times: Mapping[str, Sequence[Expression]], cycle: int
) -> dict[str, Expression]:
    """The values that the horizon gives a cycle's variables, but for the backlog that it inherits."""
    ends = times["cycle_end"]
    start = ends[cycle - 1] if cycle else first_start
    values = {"cycle_start": start, "opens": float(not cycle), "closes": float(cycle == len(ends) - 1), "carried": 0.0}
    if "run_start" in translation.roles:
        values["run_start"] = times["replenishment_time"][cycle - 1] if cycle else start
    return {translation.roles[role]: value for role, value in values.items() if role in translation.roles}


def build_chain(
    p: SimpleNamespace, translation: Translation, layouts: Sequence[Layout], launch: float | None, equal: bool
) -> pyo.ConcreteModel:
    """`launch` is the latest time at which the first cycle may start, if it may start late at all."""
    given, description, count = translation.given, layouts[0].description, len(layouts)
    model = new_model("horizon", p, taken=(*COMPONENTS, "first_start", "equal_cycles"))
    whole = Builder(model, layouts[0], {parameter: param_of(model, parameter) for parameter in vars(p)})
    for variable in description.variables:
        if variable.name in given.decisions:
            add_variable(whole, variable)
    model.cycles, model.m = pyo.RangeSet(count), pyo.Expression(expr=count)
    for name in given.end_of.values():
        model.add_component(name, pyo.Var(model.cycles))
    times = {name: list(model.component(name).values()) for name in given.end_of.values()}
    if launch is not None:
        model.first_start = pyo.Var(bounds=(0, launch)) if launch else pyo.Expression(expr=0)
    length = whole(description.definitions[translation.roles["horizon_length"]])
    model.horizon_covered = pyo.Constraint(expr=model.cycle_end[count] == length)
    if equal:
        model.equal_cycles = pyo.Constraint(range(1, count), rule=lambda m, i: m.cycle_end[i] == i / count * length)
    components, builders = open_components(model), list[Builder]()
    for cycle, layout in enumerate(layouts):
        names = {name: items[cycle] for name, items in times.items()}
        names |= handed_on(translation, model.first_start if launch else 0.0, times, cycle)
        if cycle and "carried" in translation.roles:
            names[translation.roles["carried"]] = builders[-1](description.definitions[translation.roles["filled"]])
        builders.append(Builder(model, layout, whole.names | names, f"cycle_{cycle + 1}_", whole))
        builders[-1].add_stocks_and_constraints(components)
    for name in ("max_stock", "max_backlog"):
        peaks = tuple(builder(description.definitions[name]) for builder in builders)
        model.add_component(name, pyo.Expression(expr=MaxExpression(peaks) if peaks[1:] else peaks[0]))
    for name, node in description.definitions.items():
        if name in given.definitions and whole.is_common(node):
            model.add_component(component_name(name), pyo.Expression(expr=builders[0](node)))
    costs, revenues = (
        {name: sum(builder(node) for builder in builders) for name, node in table.items()}
        for table in (description.costs, description.revenues)
    )
    set_objective(model, costs, revenues or None)
    close_components(model, components)
    return model
