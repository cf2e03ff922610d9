"""Trees that are derived from a formula's: its derivative, terms and magnitude; and its degree."""

import math
from collections.abc import Mapping

from .tree import Node, Trees, is_root_of_stock, moving_part, walk


def derivative(trees: Trees, root: Node, slopes: Mapping[Node, Node]) -> Node:
    """The rate of change between switches, when the time and the stocks change at `slopes`, or else stand still."""
    done = dict(slopes)
    for node in moving_part([root]):
        if node.op == "since":
            done[node] = done.get(trees.time, trees.zero)
        elif node.args and node.op != "guard":
            done[node] = _chain_rule(trees, node, [done.get(arg, trees.zero) for arg in node.args])
    return done.get(root, trees.zero)


def _chain_rule(trees: Trees, node: Node, changes: list[Node]) -> Node:
    op, apply, one = node.op, trees.apply, trees.one
    a, b, da, db = node.args[0], node.args[-1], changes[0], changes[-1]
    if op == "switch":
        return trees.switch(a.args[0], a.args[1], a.value, changes[1], changes[2])
    if op in ("+", "-"):
        return apply(op, da, db)
    if op == "*":
        return apply("+", apply("*", da, b), apply("*", a, db))
    if op == "/":
        return apply("/", apply("-", da, apply("*", node, db)), b)
    if op == "^":
        lower = trees.number(b.value - 1) if b.op == "number" else apply("-", b, one)
        by_base, by_exponent = apply("*", b, apply("^", a, lower)), apply("*", node, apply("log", a))
        return apply("+", apply("*", by_base, da), apply("*", by_exponent, db))
    outer = {
        "exp": lambda: node,
        "log": lambda: apply("/", one, a),
        "sqrt": lambda: apply("/", trees.number(0.5), node),
        "sin": lambda: apply("cos", a),
        "cos": lambda: trees.negative(apply("sin", a)),
        "tanh": lambda: apply("-", one, apply("*", node, node)),
    }
    return apply("*", outer[op](), da)


def terms(trees: Trees, node: Node) -> list[Node]:
    """The signed terms that the node adds up."""
    if node.op not in ("+", "-"):
        return [] if node.is_number(0) else [node]
    first, second = (terms(trees, arg) for arg in node.args)
    return first + (second if node.op == "+" else [trees.negative(term) for term in second])


def magnitude(trees: Trees, root: Node) -> Node:
    """What the value would be if no terms cancelled, which is what its rounding error is a share of."""
    if root not in trees.magnitudes:
        trees.magnitudes[root] = _magnitude(trees, root)
    return trees.magnitudes[root]


def _magnitude(trees: Trees, root: Node) -> Node:
    done: dict[Node, Node] = {}

    def size(node: Node) -> Node:
        if node.op == "number":
            return trees.number(abs(node.value))
        if node in done:
            return done[node]
        stocks = [node.value[1]] if node.op == "level" else [node.value[0]] if node.op == "at" else []
        if node.op == "peak" and node.args[0].size <= 3:  # of a stock, or of a backlog
            stocks = sorted(node.args[0].stocks)
        return trees.total([trees.node("abs", (node,)), *(trees.node("least_size", (), stock) for stock in stocks)])

    for node in walk([root], lambda node: node.op in ("+", "-", "guard", "*", "/", "log", "switch")):
        a, b = node.args[0], node.args[-1]
        if node.op == "switch":
            done[node] = trees.switch(a.args[0], a.args[1], a.value, size(node.args[1]), size(b))
        elif node.op == "log":  # a rounding of the argument adds to its logarithm
            done[node] = trees.apply("+", trees.one, size(node))
        elif node.op == "/":
            done[node] = trees.apply("/", size(a), trees.node("abs", (b,)))
        else:
            done[node] = trees.apply("*" if node.op == "*" else "+", size(a), size(b))
    return size(root)


def degree(root: Node, of_stock: float) -> float:
    """The degree in the time between switches, if stocks have the degree `of_stock`; infinite for no polynomial."""
    done: dict[Node, float] = {}
    for node in moving_part([root]):
        parts = [done.get(arg, 0) for arg in node.args]
        if node.op in ("time", "since", "stock"):
            done[node] = of_stock if node.op == "stock" else 1
        elif node.op in ("+", "-", "guard", "switch"):
            done[node] = max(parts[-2:])
        elif node.op == "*" or (node.op == "/" and not node.args[1].moves):
            done[node] = sum(parts)
        elif node.op == "^" and node.args[1].op == "number" and node.args[1].value in range(1, 13):
            done[node] = parts[0] * node.args[1].value
        else:
            done[node] = math.inf
    return done.get(root, 0)


def signed_part(trees: Trees, node: Node) -> Node:
    """A product without its factors that cannot be negative. Where those vanish, they would hide a change of sign."""
    if node.op == "exp" or is_root_of_stock(node):
        return trees.one
    if node.op in ("*", "/"):
        return trees.apply(node.op, *(signed_part(trees, arg) for arg in node.args))
    return node
