"""One Pyomo model for all the items: a block an item, and around them what they share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from ..phased.builder import Builder, add_variable
from ..phased.components import Expression, add_named, close_components, open_components
from ..phased.layout import Layout, Reading
from ..phased.simulation import simulate
from ..phased.statement import RESERVED
from ..toolkit.algebra import component_name, new_model, param_of, set_objective
from ..toolkit.formulation import Start, sign_of
from .several import FACTOR, Several

GROUP = 50  # beyond so many items, a total adds up subtotals: one row of thousands would fill the solver's matrices


@dataclass(frozen=True)
class Index:
    """Where things stand in a model, by name, so that it holds for a clone too."""

    shared: Mapping[str, str]  # the model's name for each shared decision
    limits: Mapping[str, tuple[str, float]]  # each limit's Constraint, and the sign that makes its dual the price
    own: Mapping[str, str]  # a block's name for each parameter from the table
    costs: Mapping[str, str]  # the Expression of each shared cost
    has_cases: bool


def term_name(several: Several, cost: str) -> str:
    """What a shared cost is called among the objective's terms."""
    outline = several.item.outline
    return f"shared_{cost}" if cost in (*outline.costs, *outline.revenues) else cost


def build_joint(
    several: Several, p: SimpleNamespace, decided: Mapping[str, float], starts: Iterable[Start]
) -> pyo.ConcreteModel:
    """The model of the cases that the `starts` are in, with their values and a `scaling_factor` suffix."""
    shared, numbers = several.shared, several.numbers(p)
    common = SimpleNamespace(**{name: x for name, x in vars(p).items() if not name.startswith(FACTOR)})
    model = new_model(several.name, common, taken=(*RESERVED, "item", "subtotal", "subtotal_sum"))
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.item = pyo.Block(pyo.RangeSet(several.count))
    values = {**vars(common), **decided, **{total.name: 0.0 for total in shared.totals}}
    layout = Reading(simulate(shared.description, {x: np.array([y]) for x, y in values.items()})).fit().layout
    whole = Builder(model, layout, {name: param_of(model, name) for name in vars(common)})
    for decision in shared.decisions:
        bounds = tuple(None if end is None else whole(end) for end in (decision.low, decision.high))
        variable = pyo.Var(bounds=bounds, within=pyo.Integers if decision.integer else pyo.Reals)
        whole.names[decision.name] = add_named(model, decision.name, "decision", variable)
        variable.set_value(decided[decision.name], skip_validation=True)
        if decision.integer:
            variable.fix()
        else:
            model.scaling_factor[variable] = 1 / (abs(decided[decision.name]) or 1)
    own, has_cases = dict[str, str](), layout.has_cases
    for position, (block, start) in enumerate(zip(model.item.values(), starts)):
        own = _add_item(several, block, start, whole.names, {x: float(numbers[x][position]) for x in several.columns})
        _set_start(model, block, start)
        has_cases |= not several.item.covers_all(start.shape)
    whole.names |= _totals(model, [total.name for total in shared.totals])
    whole.components = open_components(model)
    limits = _add_limits(several, whole)
    costs = {
        name: add_named(model, name, "cost", pyo.Expression(expr=whole(node)))
        for name, node in shared.description.costs.items()
    }
    close_components(model, whole.components)
    _add_objective(several, model, costs)
    names = {x.name: whole.names[x.name].name for x in shared.decisions}
    model.lotwise_items = Index(names, limits, own, {name: x.name for name, x in costs.items()}, has_cases)
    return model


def _add_item(
    several: Several, block: pyo.Block, start: Start, outer: Mapping[str, Expression], row: Mapping[str, float]
) -> dict[str, str]:
    """Fill a block as a single item's model is filled. Return the names of its Params."""
    layout, added = start.shape.layout, several.added
    assert isinstance(layout, Layout)
    description = layout.description
    taken = (*RESERVED, *description.names, *description.definitions, *description.running)
    params = {name: pyo.Param(initialize=value, mutable=True, within=pyo.Reals) for name, value in row.items()}
    for name, param in params.items():
        add_named(block, component_name(name + "_" * (name in taken)), "parameter", param)
    builder = Builder(block, layout, {**outer, **params})
    for variable in description.variables:
        if variable.name not in added.ranges:
            add_variable(builder, variable)
    builder.names |= dict.fromkeys(added.prices.values(), 0.0)
    builder.name_definitions()
    components = open_components(block)
    builder.add_stocks_and_constraints(components)
    sign, per = sign_of(several.sense), builder(description.per)
    terms = {name: builder(node) / per for name, node in description.revenues.items()}
    terms |= {name: sign * builder(node) / per for name, node in description.costs.items() if name != added.charge}
    block.terms = pyo.Expression(list(terms), initialize=terms)
    close_components(block, components)
    return {name: param.local_name for name, param in params.items()}


def _set_start(model: pyo.ConcreteModel, block: pyo.Block, start: Start) -> None:
    for component in block.component_objects(pyo.Var):
        name = component.local_name.removesuffix("_")
        values = np.broadcast_to(start.values.get(name, 0.0), len(component))
        scales = np.broadcast_to(start.scales.get(name, np.abs(values)), len(component))
        for variable, value, scale in zip(component.values(), values.tolist(), scales.tolist()):
            variable.set_value(value, skip_validation=True)
            if variable.is_continuous():
                model.scaling_factor[variable] = 1 / (scale or 1)


def _totals(model: pyo.ConcreteModel, names: Sequence[str]) -> dict[str, Expression]:
    shares = {name: [block.component(name) for block in model.item.values()] for name in names}
    if len(model.item) <= GROUP or not names:
        return {name: sum(items) for name, items in shares.items()}
    firsts = range(0, len(model.item), GROUP)
    sums = {(name, first + 1): sum(items[first : first + GROUP]) for name, items in shares.items() for first in firsts}
    model.subtotal = pyo.Var(list(sums), doc=f"of the shares of up to {GROUP} items, from this one on")
    model.subtotal_sum = pyo.Constraint(list(sums), rule=lambda _, *key: model.subtotal[key] == sums[key])
    for key, part in sums.items():
        model.subtotal[key] = pyo.value(part)
        model.scaling_factor[model.subtotal[key]] = 1 / (abs(pyo.value(part)) or 1)
    return {name: sum(model.subtotal[name, first + 1] for first in firsts) for name in names}


def _add_limits(several: Several, whole: Builder) -> dict[str, tuple[str, float]]:
    """Pyomo states a <= b as a - b <= 0, unless a is a constant: then that is a lower bound on b."""
    limits: dict[str, tuple[str, float]] = {}
    for limit in several.shared.limits:
        left, right = whole(limit.left), whole(limit.right)
        if is_potentially_variable(left) or is_potentially_variable(right):
            row = pyo.Constraint(expr=left == right if limit.equal else left <= right)
            sign = -sign_of(several.sense) if is_potentially_variable(left) else sign_of(several.sense)
            limits[limit.name] = add_named(whole.model, limit.name, "constraint", row).name, sign
    return limits


def _add_objective(several: Several, model: pyo.ConcreteModel, shared: Mapping[str, Expression]) -> None:
    outline, sign = several.item.outline, sign_of(several.sense)
    sums = {name: sum(block.terms[name] for block in model.item.values()) for name in model.item[1].terms}
    costs = {name: sign * term for name, term in sums.items() if name not in outline.revenues}
    costs |= {term_name(several, name): cost for name, cost in shared.items()}
    set_objective(model, costs, {name: sums[name] for name in outline.revenues} or None)
