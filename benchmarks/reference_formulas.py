"""The formulas of a problem file, as NumPy code. Python evaluates them, so give it only problems that you trust."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, pairwise
from types import CodeType
from typing import Any

import numpy as np

Names = dict[str, Any]  # numbers, functions, and arrays with a row for each policy


def _steps(x: np.ndarray, value: Any, *rest: Any) -> np.ndarray:
    for threshold, above in zip(rest[::2], rest[1::2]):
        value = np.where(x >= threshold, above, value)
    return value


LIBRARY: Names = {
    name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "where", "pi")
}
LIBRARY |= {
    "min": lambda *items: reduce(np.minimum, items),
    "max": lambda *items: reduce(np.maximum, items),
    "steps": _steps,
    "_all": lambda *items: reduce(np.logical_and, items),
    "_any": lambda *items: reduce(np.logical_or, items),
}


@dataclass(frozen=True)
class Formula:
    code: CodeType
    switches: frozenset[CodeType]  # the formula is smooth except where one of these changes sign

    def __call__(self, names: Names) -> Any:
        return eval(self.code, names)

    def uses(self, *names: str) -> bool:
        return not set(names).isdisjoint(self.code.co_names)


def _compiled(tree: ast.expr) -> CodeType:
    return compile(ast.unparse(tree), "formula", "eval")


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name), list(arguments), [])


def _compared(node: ast.AST) -> list[tuple[ast.expr, ast.expr]]:
    """The pairs of quantities whose order decides what a node does."""
    match node:
        case ast.Compare(left=left, comparators=[right]):
            return [(left, right)]
        case ast.Call(func=ast.Name(id="min" | "max"), args=arguments):
            return list(combinations(arguments, 2))
        case ast.Call(func=ast.Name(id="abs"), args=[argument]):
            return [(argument, ast.Constant(0))]
        case ast.Call(func=ast.Name(id="steps"), args=[argument, _, *rest]):
            return [(argument, threshold) for threshold in rest[::2]]
    return []


class Reader(ast.NodeTransformer):
    """Reads the formulas of one problem. It writes out definitions, and gives each `integral` a name."""

    def __init__(self, definitions: Mapping[str, object]) -> None:
        self.definitions = definitions
        self.integrands: dict[str, Formula] = {}
        self.lot_breaks: list[Formula] = []  # the thresholds of each `steps(lot_size, ...)`

    def formula(self, text: object) -> Formula:
        return self._formula(self._tree(text))

    def margins(self, constraint: str) -> list[Formula]:
        """Formulas that are at least 0 where the constraint holds, relative to the size of its sides."""
        match ast.parse(constraint.replace("^", "**"), mode="eval").body:
            case ast.Compare(left=left, ops=[relation], comparators=[right]):
                a, b = (f"({ast.unparse(side)})" for side in (left, right))
                signs = {ast.LtE: [2], ast.GtE: [-2], ast.Eq: [2, -2]}[type(relation)]
                return [self.formula(f"{sign}*({b} - {a})/(abs({a}) + abs({b}) + 1e-300)") for sign in signs]
        raise ValueError(f"{constraint} is not a constraint")

    def _tree(self, text: object) -> ast.expr:
        return self.visit(ast.parse(str(text).strip().replace("^", "**"), mode="eval").body)

    def _formula(self, tree: ast.expr) -> Formula:
        gaps = (ast.BinOp(a, ast.Sub(), b) for node in ast.walk(tree) for a, b in _compared(node))
        return Formula(_compiled(tree), frozenset(map(_compiled, gaps)))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._tree(self.definitions[node.id]) if node.id in self.definitions else node

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return _call("_all" if isinstance(node.op, ast.And) else "_any", *map(self.visit, node.values))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = pairwise(map(self.visit, [node.left, *node.comparators]))
        return _call("_all", *(ast.Compare(a, [relation], [b]) for relation, (a, b) in zip(node.ops, sides)))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        match node:
            case ast.Call(func=ast.Name(id="integral"), args=arguments):
                text, *limits = map(ast.unparse, arguments)
                integrand = self.formula(f"where({limits[0]} < t < {limits[1]}, {text}, 0)" if limits else text)
                name = f"_integral{len(self.integrands)}"
                self.integrands[name] = integrand
                return ast.Name(name)
            case ast.Call(func=ast.Name(id="steps"), args=[ast.Name(id="lot_size"), *rest]):
                self.lot_breaks += [self.formula(ast.unparse(threshold)) for threshold in rest[1::2]]
                return _call("steps", ast.Name("_lot_priced"), *map(self.visit, rest))
        self.generic_visit(node)
        return node
