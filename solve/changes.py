"""What a user did to a built model, and how to do the same to the model of another case."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import pyomo.environ as pyo
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.expr.numeric_expr import MaxExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from lotwise.formulations.phased.components import Expression

OF_ONE_CASE = ("duration", "node_stock", "boundary_stock")


@dataclass
class Snapshot:
    """A model as it was built. It holds the expressions themselves, so that any change shows as another object."""

    statements: list[tuple[ComponentData, Expression]]  # constraints and named expressions
    variables: list[tuple[ComponentData, Expression, Expression]]  # with their bounds
    objective: tuple[Expression, int]
    components: list[Component]  # one may have no member in this case

    @classmethod
    def of(cls, model: pyo.ConcreteModel) -> "Snapshot":
        statements = [(item, item.expr) for item in model.component_data_objects((pyo.Constraint, pyo.Expression))]
        variables = [(x, x.lower, x.upper) for x in model.component_data_objects(pyo.Var)]
        components = list(model.component_objects((pyo.Var, pyo.Constraint, pyo.Expression)))
        return cls(statements, variables, (model.objective.expr, model.objective.sense), components)


def of_one_case(component: Component) -> bool:
    """Whether a built component differs from case to case. The others stand for the problem's named quantities."""
    running = component.ctype is pyo.Expression and component.index_set() is pyo.Any
    return component.ctype is pyo.Constraint or running or component.local_name in OF_ONE_CASE


def leaves(expression: Expression, built: set[int]) -> Iterator[ComponentData]:
    """The variables and parameters in an expression, and the named expressions that are among the `built`."""
    waiting, seen = [expression], set()
    while waiting:
        node = waiting.pop()
        if hasattr(node, "is_expression_type") and id(node) not in seen:
            seen.add(id(node))
            if node.is_expression_type() and id(node) not in built:
                waiting += node.args
            elif isinstance(node, ComponentData):
                yield node


@dataclass
class Changes:
    model: pyo.ConcreteModel
    built: set[int]  # the ids of the model's own variables and named expressions
    constraints: list[ComponentData] = field(default_factory=list)  # those added
    objective: ComponentData | None = None  # if it is not the one that was built
    fixed: list[ComponentData] = field(default_factory=list)
    bounded: list[ComponentData] = field(default_factory=list)
    inner: list[str] = field(default_factory=list)  # what was touched that another case's model does not have

    @classmethod
    def since(cls, before: Snapshot, model: pyo.ConcreteModel) -> "Changes":
        own = {id(item) for item, *_ in (*before.statements, *before.variables)}
        found = cls(model, own)
        found.constraints = [x for x in model.component_data_objects(pyo.Constraint, active=True) if id(x) not in own]
        found.inner += [
            x.name for x, expr in before.statements if x.expr is not expr or not x.active or x.model() is not model
        ]
        for variable, low, high in before.variables:
            moved = not (_same(variable.lower, low) and _same(variable.upper, high))
            if of_one_case(variable.parent_component()):
                found.inner += [variable.name] if variable.fixed or moved else []
            else:
                found.fixed += [variable] if variable.fixed else []
                found.bounded += [variable] if moved else []
        for objective in model.component_data_objects(pyo.Objective, active=True):
            if objective.expr is not before.objective[0] or objective.sense != before.objective[1]:
                found.objective = objective
        for item in found.statements:
            used = (leaf for leaf in leaves(item.expr, own) if id(leaf) in own)
            found.inner += [leaf.name for leaf in used if of_one_case(leaf.parent_component())]
        return found

    @property
    def statements(self) -> list[ComponentData]:
        """The constraints and the objective that are new."""
        return self.constraints if self.objective is None else [*self.constraints, self.objective]

    @property
    def only_adds_constraints(self) -> bool:
        return self.objective is None and not (self.inner or self.bounded or self.fixed)

    @property
    def only_params(self) -> bool:
        return not (self.constraints or self.objective is not None or self.fixed or self.bounded or self.inner)

    def replay(self, other: pyo.ConcreteModel) -> None:
        """Make the same changes in another model of the problem. What the user added to theirs is shared with it."""
        params = {id(self.model.component(name)) for name in self.model.lotwise_params.values()}
        used = {id(leaf): leaf for item in self.statements for leaf in leaves(item.expr, self.built)}
        rewrite = _rewriter(
            {key: counterpart(x, other) for key, x in used.items() if key in self.built or key in params}
        )
        for constraint in self.constraints:
            name, index = constraint.parent_component().name, constraint.index()
            if index is None:
                other.add_component(name, pyo.Constraint(expr=rewrite(constraint.expr)))
            else:
                if other.component(name) is None:
                    other.add_component(name, pyo.Constraint(pyo.Any))
                other.component(name)[index] = rewrite(constraint.expr)
        if self.objective is not None:
            other.objective.expr, other.objective.sense = rewrite(self.objective.expr), self.objective.sense
        for variable in self.bounded:
            counterpart(variable, other).bounds = variable.bounds
        for variable in self.fixed:
            counterpart(variable, other).fix(variable.value, skip_validation=True)


def _same(now: Expression, before: Expression) -> bool:
    return now is before or (isinstance(now, int | float) and isinstance(before, int | float) and now == before)


def _rewriter(substitutes: dict[int, ComponentData]) -> Expression:
    return ExpressionReplacementVisitor(substitutes, remove_named_expressions=False).walk_expression


def counterpart(item: ComponentData, model: pyo.ConcreteModel) -> ComponentData:
    return model.component(item.parent_component().local_name)[item.index()]


def split_maxima(model: pyo.ConcreteModel, constraints: list[ComponentData]) -> None:
    """State a limit on the largest of several levels for each of them, since a solver cannot settle on the kink."""

    def parts(node: Expression) -> list[Expression]:
        if hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
            return parts(node.expr)
        return [part for arg in node.args for part in parts(arg)] if isinstance(node, MaxExpression) else [node]

    for constraint in constraints:
        levels = [x for x in parts(constraint.body) if not isinstance(x, int | float)]
        if levels[1:] and constraint.lower is None:
            each = pyo.Constraint(
                range(1, len(levels) + 1), rule={i: x <= constraint.upper for i, x in enumerate(levels, 1)}
            )
            name = constraint.name
            if constraint.index() is None and constraint.parent_block() is model:
                model.del_component(constraint)
            else:
                constraint.deactivate()
                name += " each"
            model.add_component(name, each)


def move_to_case(model: pyo.ConcreteModel, fresh: pyo.ConcreteModel) -> None:
    """Give the user's model the pieces and the values of a newly built one. Its named components stay what they are."""
    before: Snapshot = model.lotwise_built
    components = list(fresh.component_objects((pyo.Param, pyo.Var, pyo.Expression, pyo.Constraint)))
    named = [item for component in components if not of_one_case(component) for item in component.values()]
    twins = {id(item): counterpart(item, model) for item in named}
    rewrite = _rewriter(twins)
    for component in before.components:
        if of_one_case(component):
            model.del_component(component)
    factors = [(twins.get(id(variable), variable), factor) for variable, factor in fresh.scaling_factor.items()]
    for item in named:
        if item.ctype is pyo.Expression:
            twins[id(item)].expr = rewrite(item.expr)
        elif item.ctype is pyo.Var and not twins[id(item)].fixed:
            twins[id(item)].set_value(item.value, skip_validation=True)
    moved = list(filter(of_one_case, components))
    for component in sorted(moved, key=lambda component: component.ctype is pyo.Constraint):
        for item in component.values() if component.ctype is not pyo.Var else ():
            item.set_value(rewrite(item.expr))
        name = component.local_name
        fresh.del_component(component)
        model.add_component(name + "_" * hasattr(model, name), component)
    if model.component("scaling_factor") is not None:
        model.scaling_factor.clear()
        model.scaling_factor.update_values(factors)
    items = [*twins.values(), *(item for component in moved for item in component.values())]
    variables = [entry for entry in before.variables if not of_one_case(entry[0].parent_component())]
    variables += [(x, x.lower, x.upper) for x in items if x.ctype is pyo.Var and of_one_case(x.parent_component())]
    statements = [(x, x.expr) for x in items if x.ctype in (pyo.Constraint, pyo.Expression)]
    kept = [component for component in before.components if not of_one_case(component)]
    model.lotwise_built = Snapshot(statements, variables, before.objective, kept + moved)
    model.lotwise_origin = fresh.lotwise_origin
