"""Pyomo expressions as CasADi expressions, with variables and mutable parameters kept symbolic."""

from collections.abc import Callable
from functools import cache
from typing import Any

import casadi as ca
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import expr as nodes
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from lotwise.errors import InputError
from lotwise.formulations.toolkit.algebra import Removable, exp_integral

from .repeated import Formula, Uses

_FUNCTIONS = {
    name: getattr(ca, f"OP_{name.upper()}")
    for name in "exp log sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh ceil floor".split()  # noqa: SIM905
} | {"abs": ca.OP_FABS}
# SX.binary is six times as fast as the Python operators, which dominates the time to compile.
_binary, _unary = ca.SX.binary, ca.SX.unary


def _fold(operation: int) -> Callable[[Any, list[ca.SX]], ca.SX]:
    def apply(node: Any, args: list[ca.SX]) -> ca.SX:
        result = args[0] if args else ca.SX(0)
        for arg in args[1:]:
            result = _binary(operation, result, arg)
        return result

    return apply


def _function(node: Any, args: list[ca.SX]) -> ca.SX:
    name = node.getname()
    return ca.log10(args[0]) if name == "log10" else _unary(_FUNCTIONS[name], args[0])


def _choice(node: Any, args: list[ca.SX]) -> ca.SX:
    condition, then, otherwise = args
    taken = _binary(ca.OP_IF_ELSE_ZERO, condition, then)
    return _binary(ca.OP_ADD, taken, _binary(ca.OP_IF_ELSE_ZERO, _unary(ca.OP_NOT, condition), otherwise))


def _ranged(node: Any, args: list[ca.SX]) -> ca.SX:
    sides = (_binary(ca.OP_LT if strict else ca.OP_LE, *args[i : i + 2]) for i, strict in enumerate(node.strict))
    return _binary(ca.OP_AND, *sides)


_RULES: dict[type, Callable[[Any, list[ca.SX]], ca.SX]] = {
    nodes.SumExpression: _fold(ca.OP_ADD),
    nodes.NPV_SumExpression: _fold(ca.OP_ADD),
    nodes.ProductExpression: _fold(ca.OP_MUL),
    nodes.DivisionExpression: _fold(ca.OP_DIV),
    nodes.PowExpression: _fold(ca.OP_POW),
    numeric_expr.MaxExpression: _fold(ca.OP_FMAX),
    numeric_expr.MinExpression: _fold(ca.OP_FMIN),
    nodes.EqualityExpression: _fold(ca.OP_EQ),
    nodes.NegationExpression: lambda node, args: _unary(ca.OP_NEG, args[0]),
    nodes.InequalityExpression: lambda node, args: _binary(ca.OP_LT if node.strict else ca.OP_LE, *args),
    nodes.RangedExpression: _ranged,
    nodes.UnaryFunctionExpression: _function,
    nodes.Expr_ifExpression: _choice,
}


class Translator(StreamBasedExpressionVisitor):
    """Translates each shared subexpression once. A free variable becomes its scale times a scaled variable."""

    def __init__(self) -> None:
        super().__init__()
        self.variables: list[Any] = []
        self.parameters: list[Any] = []  # mutable Params and fixed Vars
        self.editable: list[NumericValue] = []  # Vars and named expressions, wherever they are declared
        self.scaled: list[ca.SX] = []
        self.scales: list[ca.SX] = []
        self.inputs: list[ca.SX] = []
        self.repeated: dict[int, Uses] = {}  # the translations hold their symbols
        self._done: dict[int, tuple[Any, ca.SX]] = {}  # holds the node too, so that its id is not reused
        self._constants: dict[float, ca.SX] = {}

    def __call__(self, expression: Any) -> ca.SX:
        descend, known = self.beforeChild(None, expression, 0)
        return self.walk_expression(expression) if descend else known

    def beforeChild(self, node: Any, child: Any, index: int) -> tuple[bool, Any]:
        if type(child) in native_numeric_types or isinstance(child, bool):
            if child not in self._constants:
                self._constants[child] = ca.SX(float(child))
            return False, self._constants[child]
        if id(child) not in self._done:
            if type(child) is Removable and child.rates:
                self._done[id(child)] = child, self._exp_integral(child)
            elif child.is_expression_type():
                return True, None
            else:
                self._done[id(child)] = child, self._leaf(child)
        return False, self._done[id(child)][1]

    def _exp_integral(self, node: Removable) -> ca.SX:
        """Written out, these would be nine tenths of a horizon's model."""
        rates, length = node.rates, self(node.length)
        if id(rates) not in self.repeated:
            constants = [self(rate) for rate in rates]
            self.repeated[id(rates)] = Uses(_exp_integral_formula(len(rates)), constants)
        uses = self.repeated[id(rates)]
        uses.points.append(length)
        uses.symbols.append(ca.SX.sym(f"e{len(self._done)}"))
        return uses.symbols[-1]

    def _leaf(self, leaf: Any) -> ca.SX:
        """Each symbol has a name of its own: after simplifying, CasADi's `cse` takes namesakes for one symbol."""
        if leaf.is_variable_type():
            self.editable.append(leaf)
        if leaf.is_variable_type() and not leaf.fixed:
            self.variables.append(leaf)
            self.scaled.append(ca.SX.sym(f"z{len(self.scaled)}"))
            self.scales.append(ca.SX.sym(f"s{len(self.scales)}"))
            return _binary(ca.OP_MUL, self.scales[-1], self.scaled[-1])
        if leaf.is_constant() or not (leaf.is_variable_type() or leaf.is_parameter_type()):
            return ca.SX(float(leaf()))
        self.parameters.append(leaf)
        self.inputs.append(ca.SX.sym(f"p{len(self.inputs)}"))
        return self.inputs[-1]

    def exitNode(self, node: Any, args: list[ca.SX]) -> ca.SX:
        if node.is_named_expression_type():
            self.editable.append(node)
            result = args[0]
        else:
            kind = type(node)
            if kind not in _RULES:
                parent = next((parent for parent in kind.__mro__ if parent in _RULES), None)
                if parent is None:
                    raise InputError(f"lotwise does not translate a {kind.__name__}. Use Pyomo's smooth functions.")
                _RULES[kind] = _RULES[parent]
            result = _RULES[kind](node, args)
        self._done[id(node)] = node, result
        return result


@cache
def _exp_integral_formula(count: int) -> Formula:
    """Pyomo's expression for `exp_integral`, as a function of the length and of so many rates."""
    model, translate = pyo.ConcreteModel(), Translator()
    model.arguments = pyo.Param(range(1 + count), mutable=True, initialize=1.0)
    length, *rates = model.arguments.values()
    value = translate(nodes.Expr_ifExpression(exp_integral(*rates)(length).args))
    return Formula(value, [translate(argument) for argument in (length, *rates)])
