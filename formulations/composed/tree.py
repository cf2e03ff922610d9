"""Formulas as shared trees, in which every kink is a switch on the sign of a guard."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

CLOCKS = frozenset({"t", "age"})
MOVING = CLOCKS | {"I", "wait"}  # these change within a phase


@dataclass(frozen=True, eq=False)
class Node:
    """`op` is number, name, + - * / ^, a function, since, guard or switch.

    since(clock, x) is clock - x, kept apart so that it is exact just after the clock passes x.
    guard(a, b) is a - b, and holds where that is above 0, or also at 0 if `value` is true.
    switch(guard, then, otherwise) picks by the guard.
    """

    op: str
    args: tuple["Node", ...]
    value: Any
    names: frozenset[str]
    depth: int

    def is_number(self, number: float) -> bool:
        return self.op == "number" and self.value == number

    def __str__(self) -> str:
        if self.op in ("number", "name"):
            return f"{self.value:g}" if self.op == "number" else self.value
        if self.depth > 7:
            return "(...)"
        if self.op == "switch":
            return f"where({self.args[0].wording(True)}, {self.args[1]}, {self.args[2]})"
        if len(self.args) == 1:
            return f"{self.op}({self.args[0]})"
        a, b = (f"({arg})" if len(arg.args) == 2 else str(arg) for arg in self.args)
        return f"{a} {self.op if len(self.op) == 1 else '-'} {b}"

    def wording(self, holds: bool) -> str:
        """A guard as a comparison."""
        relation = (">=" if self.value else ">") if holds else ("<" if self.value else "<=")
        return f"{self.args[0]} {relation} {self.args[1]}"


class Trees:
    """Makes nodes, so that equal subtrees are one object and equal switches are one switch."""

    def __init__(self) -> None:
        self._made: dict[Any, Node] = {}

    def _node(self, op: str, args: tuple[Node, ...], value: Any = None) -> Node:
        if (op, args, value) not in self._made:
            names = frozenset([value]) if op == "name" else frozenset().union(*(arg.names for arg in args))
            self._made[op, args, value] = Node(op, args, value, names, 1 + max((arg.depth for arg in args), default=0))
        return self._made[op, args, value]

    def number(self, value: float) -> Node:
        return self._node("number", (), float(value))

    def name(self, name: str) -> Node:
        return self._node("name", (), name)

    def apply(self, op: str, *args: Node) -> Node:
        a, b = args[0], args[-1]
        if op == "*" and (a.is_number(0) or b.is_number(0)):
            return self.number(0)
        if (op in "+-" and b.is_number(0)) or (op in "*/^" and b.is_number(1)):
            return a
        if (op == "+" and a.is_number(0)) or (op == "*" and a.is_number(1)):
            return b
        if op in ("-", "since"):
            op = "since" if _is_clock(a) and not b.names & (MOVING | {"demand", "production"}) else "-"
        return self._node(op, args)

    def switch(self, a: Node, b: Node, inclusive: bool, then: Node, otherwise: Node) -> Node:
        """`then` where a > b, or a >= b if `inclusive`."""
        if b.is_number(0) and a.op in ("-", "since"):
            a, b = a.args
        if a.is_number(0) and b.op in ("-", "since"):
            b, a = b.args
        if b.names & MOVING and not a.names & MOVING:
            a, b, inclusive, then, otherwise = b, a, not inclusive, otherwise, then
        if then is otherwise:
            return then
        return self._node("switch", (self._node("guard", (a, b), inclusive), then, otherwise))

    def guard(self, a: Node, b: Node) -> Node:
        return self._node("guard", (a, b), True)

    def substitute(self, root: Node, replacements: Mapping[str, Node]) -> Node:
        done: dict[Node, Node] = {}
        for node in walk([root]):
            args = [done[arg] for arg in node.args]
            if node.op == "name" or not node.names & replacements.keys():
                done[node] = replacements.get(node.value, node) if node.op == "name" else node
            elif node.op == "switch":
                done[node] = self.switch(args[0].args[0], args[0].args[1], args[0].value, args[1], args[2])
            else:
                done[node] = (
                    self._node("guard", tuple(args), node.value) if node.op == "guard" else self.apply(node.op, *args)
                )
        return done[root]


def _is_clock(node: Node) -> bool:
    return node.op == "name" and node.value in CLOCKS


def walk(roots: Iterable[Node]) -> Iterator[Node]:
    """Every node once, after its arguments."""
    seen: set[Node] = set()

    def visit(node: Node) -> Iterator[Node]:
        if node not in seen:
            seen.add(node)
            for arg in node.args:
                yield from visit(arg)
            yield node

    for root in roots:
        yield from visit(root)


def has_root(node: Node) -> bool:
    """Whether the node raises its first argument to a power that may not be whole."""
    return node.op == "sqrt" or node.op == "^" and not (node.args[1].op == "number" and node.args[1].value.is_integer())
