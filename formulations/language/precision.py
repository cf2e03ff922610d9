"""How well a formula's value is known: a bound on its rounding error, and its sensitivity to what it is made of."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from .evaluation import Array, Numeric
from .tree import Node, walk

EPSILON = float(np.finfo(float).eps)
_OPERATIONS = frozenset({"+", "-", "*", "/", "^", "exp", "log", "sqrt", "sin", "cos", "tanh", "switch"})


@lru_cache(maxsize=4096)
def _operations(*roots: Node) -> list[Node]:
    """The operations that make the roots, each after its arguments. What they start from are the inputs."""
    return list(walk(roots, lambda node: node.op in _OPERATIONS))


def may_cancel(*roots: Node) -> bool:
    """Whether the formulas can lose digits: in a sum, or in a function that crosses 0."""
    return any(node.op in ("+", "-", "log", "sin", "cos") for node in _operations(*roots))


def rounding_errors(value: Numeric, roots: Sequence[Node], of_input: Callable[[Node], Array]) -> list[Array]:
    """A running error bound for each root, given the errors of the inputs."""
    errors: dict[Node, Array] = {}

    def error(node: Node) -> Array:
        if node not in errors:
            errors[node] = 0.0 if node.op == "number" else of_input(node)
        return errors[node]

    for node in _operations(*roots):
        a, b = node.args[0], node.args[-1]
        if node.op == "switch":
            errors[node] = np.where(value.holds(a), error(node.args[1]), error(b))
            continue
        result = value(node)
        if node.op in ("+", "-"):
            inherited = error(a) + error(b)
        elif node.op == "*":
            inherited = (abs(value(a)) + error(a)) * error(b) + abs(value(b)) * error(a)
        elif node.op == "/":
            inherited = (error(a) + abs(result) * error(b)) / abs(value(b))
        elif node.op == "^":
            inherited = abs((abs(value(a)) + error(a)) ** (value(b) + error(b)) - abs(result))
        else:
            inherited = abs(getattr(np, node.op)(value(a) + error(a)) - result)
        errors[node] = inherited + EPSILON * abs(result)
    return [error(root) for root in roots]


def gradient(value: Numeric, left: Node, right: Node) -> dict[Node, Array]:
    """The derivative of left - right by each input, in reverse mode. A derivative that does not exist counts as 0."""
    slopes: dict[Node, Array] = {left: 1.0}
    slopes[right] = slopes.get(right, 0.0) - 1.0
    for node in reversed(_operations(left, right)):
        outer = slopes.pop(node, None)
        for arg, inner in () if outer is None else _partials(value, node):
            if arg.op != "number":
                slope = outer * inner
                slopes[arg] = slopes.get(arg, 0.0) + np.where(np.isfinite(slope), slope, 0.0)
    return {node: slope for node, slope in slopes.items() if node.op != "number"}


def _partials(value: Numeric, node: Node) -> list[tuple[Node, Array]]:
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "switch":
            return [(node.args[1], 1.0 * value.holds(a)), (b, 1.0 - value.holds(a))]
        case "+" | "-":
            return [(a, 1.0), (b, 1.0 if node.op == "+" else -1.0)]
        case "*":
            return [(a, value(b)), (b, value(a))]
        case "/":
            return [(a, 1 / value(b)), (b, -value(node) / value(b))]
        case "^":
            return [(a, value(b) * value(a) ** (value(b) - 1)), (b, value(node) * np.log(value(a)))]
        case "exp":
            return [(a, value(node))]
        case "log":
            return [(a, 1 / value(a))]
        case "sqrt":
            return [(a, 0.5 / value(node))]
        case "tanh":
            return [(a, 1 - value(node) ** 2)]
    return [(a, np.cos(value(a)) if node.op == "sin" else -np.sin(value(a)))]
