"""A Python callable that uses Pyomo's functions, written out as formula text."""

import inspect
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr as nodes

from lotwise.errors import InputError

from .reader import LONGEST

_JOINED = (
    (nodes.SumExpression, " + "),
    (nodes.ProductExpression, "*"),
    (nodes.DivisionExpression, "/"),
    (nodes.PowExpression, "^"),
)


def trace(function: Callable[..., Any]) -> str:
    """Call `function` with a symbol for each argument that has no default. The arguments' names are the formula's."""
    symbols = {}
    for name, argument in inspect.signature(function).parameters.items():
        if argument.default is argument.empty:
            symbols[name] = pyo.Var(name=name)
            symbols[name].construct()
    try:
        return _text(function(**symbols))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the callable raised {type(error).__name__}: {str(error).strip().splitlines()[0] if str(error) else ''} "
            "Use Pyomo's functions, such as pyo.exp, and pyo.Expr_if in place of if, min and max."
        ) from None


def _text(node: Any) -> str:
    if not hasattr(node, "is_expression_type") or not node.is_potentially_variable():
        return f"({float(pyo.value(node))!r})" if pyo.value(node) < 0 else repr(float(pyo.value(node)))
    if node.is_variable_type():
        return str(node.name)
    args = [_text(arg) for arg in node.args]
    if sum(map(len, args)) > LONGEST:
        raise InputError(f"the callable's formula is longer than the limit of {LONGEST} characters. Shorten it.")
    for kind, joint in _JOINED:
        if isinstance(node, kind):
            return f"({joint.join(args)})"
    if isinstance(node, nodes.NegationExpression):
        return f"(-{args[0]})"
    if isinstance(node, nodes.InequalityExpression):
        return (" < " if node.strict else " <= ").join(args)
    name = "where" if isinstance(node, nodes.Expr_ifExpression) else node.getname()
    return f"{name}({', '.join(args)})"
