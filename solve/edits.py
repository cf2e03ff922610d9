"""An edit that every model of a search goes through, and what the simulation can follow of it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import pyomo.environ as pyo
from pyomo.core import expr as nodes

from lotwise.formulations.language.reader import SMOOTH
from lotwise.formulations.language.tree import Node
from lotwise.formulations.phased.components import Expression
from lotwise.formulations.phased.describing import relation
from lotwise.formulations.phased.description import Description, Kind
from lotwise.formulations.toolkit.algebra import component_name

from .changes import Changes, Snapshot, split_maxima

Function = Callable[[pyo.ConcreteModel], object]
_OPERATORS = ((nodes.ProductExpression, "*"), (nodes.DivisionExpression, "/"), (nodes.PowExpression, "^"))


class Unfollowed(Exception):
    """The edit has something that the simulation does not know. The argument names it."""


def apply(function: Function, model: pyo.ConcreteModel, whole: list[str]) -> Changes:
    """Edit a model that was just built. Its whole numbers are free meanwhile, so that fixing one shows."""
    numbers = [x for name in whole if (x := model.component(component_name(name))) is not None and x.ctype is pyo.Var]
    held = [number for number in numbers if number.fixed]
    for number in held:
        number.unfix()
    before = Snapshot.of(model)
    function(model)
    changes = Changes.since(before, model)
    for number in held:
        number.fix()
    return changes


class Edit:
    """`changes` are those that `function` makes to one of the problem's models."""

    def __init__(self, function: Function, changes: Changes, whole: list[str], outline: Description | None) -> None:
        """`outline` is the description, if the problem is one that the simulation can follow edits of."""
        self.function, self.changes, self.whole, self.outline = function, changes, whole, outline
        self.pins = tuple((x.name.removesuffix("_"), float(x.value)) for x in changes.fixed if x.index() is None)

    def __call__(self, model: pyo.ConcreteModel, for_solving: bool) -> None:
        changes = apply(self.function, model, self.whole)
        if for_solving:
            split_maxima(model, changes.constraints)

    @cached_property
    def unfollowed(self) -> str:
        """What keeps the simulation from following the edit, or nothing."""
        if self.changes.inner or self.outline is None:
            return self.changes.inner[0] if self.changes.inner else "the horizon as a whole"
        try:
            self.extended(self.outline)
        except Unfollowed as error:
            return str(error)
        return ""

    def extended(self, description: Description) -> tuple[Description, Node | None]:
        """The description with the added constraints and bounds, and the edited objective if there is one."""
        trees, changes, relations = description.trees, self.changes, list(description.relations)
        ranges = [(x.name, *x.to_bounded_expression()) for x in changes.constraints]
        for name, low, body, high in ranges + [(x.name, x.lb, x, x.ub) for x in changes.bounded]:
            middle, equal = self._tree(body, description), low is high
            sides = [(middle, self._tree(high, description))] if high is not None else []
            sides += [(self._tree(low, description), middle)] if low is not None and not equal else []
            relations += [relation(trees, f"the constraint {name}", Kind.PIN, a, b, equal) for a, b in sides]
        objective = changes.objective
        if objective is not None and (objective.sense == pyo.minimize) != (description.sense == "min"):
            raise Unfollowed("the objective's sense")
        goal = None if objective is None else self._tree(objective.expr, description)
        return replace(description, relations=relations), goal

    def _tree(self, item: Expression, description: Description) -> Node:
        trees = description.trees
        if not hasattr(item, "is_potentially_variable") or not item.is_potentially_variable():
            return trees.number(pyo.value(item))
        if id(item) in self.changes.built:
            return self._named(item, description)
        if item.is_variable_type():
            if not item.fixed:
                raise Unfollowed(item.name)
            return trees.number(item.value)
        args = [self._tree(arg, description) for arg in item.args]
        if isinstance(item, nodes.SumExpression) or item.is_named_expression_type():
            return trees.total(args)
        if isinstance(item, nodes.NegationExpression):
            return trees.negative(args[0])
        operator = next((symbol for kind, symbol in _OPERATORS if isinstance(item, kind)), item.getname())
        if operator not in (*SMOOTH, "*", "/", "^"):
            raise Unfollowed(operator)
        return trees.apply(operator, *args)

    def _named(self, item: Expression, description: Description) -> Node:
        trees, name = description.trees, item.name.removesuffix("_")
        if name in description.names or name in description.definitions:
            return description.definitions.get(name) or trees.name(name)
        terms = description.revenues | description.costs
        if item.parent_component().name == "terms":
            share = trees.apply("/", terms[item.index()], description.per)
            return trees.negative(share) if description.revenues and item.index() in description.costs else share
        for term, called in self.changes.model.lotwise_terms.items():
            if called == item.name:
                return terms[term]
        raise Unfollowed(item.name)
