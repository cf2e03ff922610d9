"""Copies of a model that every Pyomo writer and solver interface can take."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import DivisionExpression, Expr_ifExpression, NPV_SumExpression, ProductExpression, SumExpression
from pyomo.core.expr.numeric_expr import NPV_MaxExpression, NPV_MinExpression
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from lotwise.formulations.toolkit.algebra import SERIES_BELOW, Removable

from .program import Instances, Program


class Unbranched(ExpressionReplacementVisitor):
    """Replaces leaves, and drops the `if` from branches that parameters decide and from `Removable` ones.

    Of a `Removable` it keeps the closed form, unless the rates are so close that this would cancel for
    lengths near `length`. The series is then accurate to 1e-9 up to ten times that length.
    """

    def __init__(self, leaves: dict[int, Any], length: float) -> None:
        super().__init__(substitute=leaves, remove_named_expressions=True)
        self.length = length

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if isinstance(child, Removable):
            spread = pyo.value(child.spread)
            return False, self._branch(child.arg(1 if spread * self.length <= SERIES_BELOW else 2))
        if isinstance(child, NPV_MaxExpression | NPV_MinExpression):
            return False, self._branch(min(child.args, key=lambda arg: abs(pyo.value(arg) - pyo.value(child))))
        if isinstance(child, Expr_ifExpression) and is_fixed(child.arg(0)):
            return False, self._branch(child.arg(1 if pyo.value(child.arg(0)) else 2))
        constant = (
            type(child) not in native_types and child.is_expression_type() and not child.is_potentially_variable()
        )
        if constant and pyo.value(child, exception=False) == 0:  # such as the gap between two equal rates
            return False, 0
        return super().beforeChild(node, child, index)

    def exitNode(self, node: Any, data: Any) -> Any:
        """Tidy what the dropped branches leave behind: products with 0 and sums with 0."""
        args = data[1]
        zeros = [type(arg) in native_types and arg == 0 for arg in args]
        if (isinstance(node, ProductExpression) and any(zeros)) or (isinstance(node, DivisionExpression) and zeros[0]):
            return 0
        if isinstance(node, SumExpression | NPV_SumExpression) and any(zeros):
            return sum(arg for arg, zero in zip(args, zeros) if not zero)
        if isinstance(node, ProductExpression) and any(type(arg) in native_types for arg in args):
            return args[0] * args[1]
        if args and all(type(arg) in native_types for arg in args):
            return node._apply_operation(args)
        return super().exitNode(node, data)

    def _branch(self, branch: Any) -> Any:
        return Unbranched(self.substitute, self.length).walk_expression(branch)


def scaled_model(program: Program, instance: Instances) -> pyo.ConcreteModel:
    """The program for a single row as a Pyomo model: numbers for Params, and one scaled variable `z`."""
    count, model = len(program.constraints), pyo.ConcreteModel("scaled")
    lower, upper = ([None if np.isinf(x) else x for x in side[0].tolist()] for side in (instance.lower, instance.upper))
    model.z = pyo.Var(
        range(len(program.variables)),
        initialize=dict(enumerate(instance.start[0].tolist())),
        bounds=lambda _, i: (lower[count + i], upper[count + i]),
    )
    for column in np.flatnonzero(program.integer).tolist():
        model.z[column].domain = pyo.Integers
    numbers = instance.inputs[0, : len(program.parameters)].tolist()
    for parameter, number in zip(program.parameters, numbers):
        parameter.value = number
    leaves: dict[int, Any] = {id(parameter): number for parameter, number in zip(program.parameters, numbers)}
    leaves |= {
        id(x): scale * z for x, scale, z in zip(program.variables, instance.x_scale[0].tolist(), model.z.values())
    }
    before = program.current_point()  # the model may be the user's
    program.load(instance.start[0] * instance.x_scale[0])
    rewrite = Unbranched(leaves, typical_length(program.model)).walk_expression
    program.load(before)
    model.objective = pyo.Objective(expr=rewrite(program.objective.expr) * float(program.sign / instance.f_scale[0, 0]))
    model.g = pyo.ConstraintList()
    for row, constraint in enumerate(program.constraints):
        body = rewrite(constraint.body) * float(1 / instance.g_scale[0, row])
        if type(body) not in native_types and (lower[row], upper[row]) != (None, None):
            model.g.add(body == lower[row] if lower[row] == upper[row] else (lower[row], body, upper[row]))
    return model


def typical_length(model: pyo.ConcreteModel) -> float:
    """The longest stretch that an `exp_integral` in the objective covers at the model's current point."""
    seen, longest = set(), 0.0
    stack = [objective.expr for objective in model.component_data_objects(pyo.Objective, active=True)]
    stack += [constraint.body for constraint in model.component_data_objects(pyo.Constraint, active=True)]
    while stack:
        node = stack.pop()
        if type(node) not in native_types and node.is_expression_type() and id(node) not in seen:
            seen.add(id(node))
            if isinstance(node, Removable):
                longest = max(longest, pyo.value(node.length, exception=False) or 0.0)
            else:
                stack += node.args
    return longest
