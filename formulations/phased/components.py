"""The components of a built model: their names, and how they are added."""

import re
from types import SimpleNamespace
from typing import Any

import pyomo.environ as pyo

from .statement import RESERVED

Expression = Any  # a Pyomo expression, or a number
COMPONENTS = {
    "duration": (pyo.Var, "of a phase, or of each smooth piece of it"),
    "node_stock": (pyo.Var, "at the collocation nodes of a piece"),
    "boundary_stock": (pyo.Var, "at an end of a piece, where no boundary condition gives it"),
    "phase_length": (pyo.Constraint, "The pieces of a phase fill it. None is negative, so the times are in order"),
    "stock_equation": (pyo.Constraint, "The stock's slope at a node is its rate there"),
    "stock_balance": (pyo.Constraint, "A piece ends with the stock that the next one starts from"),
    "stock_sign": (pyo.Constraint, "A stock keeps its sign"),
    "switch": (pyo.Constraint, "A piece ends where a min, max, abs, where or steps switches"),
    "case": (pyo.Constraint, "The switches stay on their sides"),
    "limit": (pyo.Constraint, "The problem's limits"),
}


def open_components(model: pyo.ConcreteModel) -> SimpleNamespace:
    """The builder's own components. One whose name a decision has taken gets a trailing _."""
    components = SimpleNamespace()
    for name, (kind, doc) in COMPONENTS.items():
        index = pyo.Set(dimen=None) if kind is pyo.Var else pyo.Any
        setattr(components, name, kind(index, doc=doc))
        model.add_component(name + "_" * hasattr(model, name), getattr(components, name))
    return components


def close_components(model: pyo.ConcreteModel, components: SimpleNamespace) -> None:
    """Drop those that the model turned out not to need."""
    for component in vars(components).values():
        if not len(component):
            model.del_component(component)


def add_named(model: pyo.ConcreteModel, name: str, kind: str, component: Expression) -> Expression:
    """Add a component under the user's name for it, or if that is taken, under one like cost_holding."""
    attribute = re.sub(r"\W+", "_", name)
    while attribute in RESERVED or not attribute.isidentifier() or hasattr(model, attribute):
        attribute = f"{kind}_{attribute}"
    model.add_component(attribute, component)
    return component


def member(variable: pyo.Var, *index: int | str) -> Expression:
    """A new variable of an indexed Var."""
    key = index if index[1:] else index[0]
    variable.index_set().add(key)
    return variable[key]
