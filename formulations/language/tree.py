"""Formulas as shared trees, in which every kink is a switch on the sign of a guard."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .polynomials import Formula, Polynomial, normal_form

# Numbers that are read off the course of the stocks. The time and the stocks inside them are their own.
READINGS = ("level", "at", "integral", "peak", "least_size")
ROUNDINGS = ("ceil", "floor")


@dataclass(frozen=True, eq=False)
class Node:
    """`op` is number, name, time, stock, + - * / ^, a function, since, guard, switch, or one of READINGS.

    since(x) is t - x, kept apart so that it is exact where t is next to x.
    guard(a, b) is a - b, and holds where that is above 0, or also at 0 if `value` is true.
    switch(guard, then, otherwise) picks by the guard.
    """

    op: str
    args: tuple["Node", ...]
    value: Any
    names: frozenset[str]  # parameters and variables
    stocks: frozenset[str]  # at the running time
    vanishes_with: frozenset[str]  # those with which it may go to 0
    moves: bool  # it changes with the running time, or with a stock
    reads: bool  # it holds one of READINGS
    switches: bool
    depth: int
    size: int  # operations, were it written out

    def is_number(self, number: float) -> bool:
        return self.op == "number" and self.value == number


class Trees:
    """Makes nodes, so that equal subtrees are one object and equal switches are one switch."""

    def __init__(self) -> None:
        self._made: dict[tuple[str, tuple[Node, ...], object], Node] = {}
        self.labels: dict[Node, str] = {}  # what the user calls a node, for messages
        self.magnitudes: dict[Node, Node] = {}  # kept by `calculus.magnitude`
        self.zero, self.one, self.time = self.number(0), self.number(1), self.node("time")
        self._normal_forms: dict[Formula, Polynomial] = {}
        self._instants = {normal_form(self.zero, self._normal_forms): self.zero}

    def node(self, op: str, args: tuple[Node, ...] = (), value: object = None) -> Node:
        """A node as it is given, with no simplification."""
        if (op, args, value) not in self._made:
            running = () if op in READINGS else args
            sizes = [arg.size for arg in args]
            self._made[op, args, value] = Node(
                op,
                args,
                value,
                names=frozenset([str(value)]) if op == "name" else frozenset().union(*(arg.names for arg in args)),
                stocks=frozenset([str(value)]) if op == "stock" else frozenset().union(*(x.stocks for x in running)),
                vanishes_with=_vanishes_with(op, args, value),
                moves=op in ("time", "since", "stock") or any(arg.moves for arg in running),
                reads=op in READINGS or any(arg.reads for arg in args),
                switches=op == "guard" or any(arg.switches for arg in args),
                depth=1 + max((arg.depth for arg in args), default=0),
                size=1 + (max(sizes) if op == "switch" else sum(sizes)),
            )
        return self._made[op, args, value]

    def number(self, value: float) -> Node:
        return self.node("number", (), float(value) + 0.0)

    def name(self, name: str) -> Node:
        return self.node("name", (), name)

    def stock(self, name: str) -> Node:
        return self.node("stock", (), name)

    def instant(self, node: Node) -> Node:
        """The one node for a time, however it is spelled: M + N is N + M, and 3*H/3 is H."""
        if node.op == "name":
            return node
        for name in node.names:  # a name stands for itself, whichever spelling came first
            self._instants.setdefault(normal_form(self.name(name), self._normal_forms), self.name(name))
        return self._instants.setdefault(normal_form(node, self._normal_forms), node)

    def _since(self, origin: Node) -> Node:
        origin = self.instant(origin)
        return self.time if origin is self.zero else self.node("since", (origin,))

    def negative(self, node: Node) -> Node:
        if node.op == "number":
            return self.number(-node.value)
        if node.op == "*" and node.args[0].is_number(-1):
            return node.args[1]
        return self.node("*", (self.number(-1), node))

    def apply(self, op: str, *args: Node) -> Node:
        a, b = args[0], args[-1]
        if (op == "*" and b.is_number(0)) or (op in ("*", "/") and a.is_number(0)) or (op == "-" and a is b):
            return self.zero
        if (op in ("+", "-") and b.is_number(0)) or (op in ("*", "/", "^") and b.is_number(1)):
            return a
        if (op == "+" and a.is_number(0)) or (op == "*" and a.is_number(1)):
            return b
        if op == "-" and a.is_number(0):
            return self.negative(b)
        if op == "-" and not b.moves and (origin := self._origin(a)) is not None:
            return self._since(self.apply("+", origin, b))
        if op == "-" and not a.moves and (origin := self._origin(b)) is not None:
            return self.negative(self._since(self.apply("+", origin, a)))
        for ratio, other in ((a, b), (b, a)) if op == "-" else ():  # 1 - t/T is (T - t)/T
            if ratio.op == "/" and self._origin(ratio.args[0]) and not (ratio.args[1].moves or other.moves):
                time, scaled = ratio.args[0], self.apply("*", other, ratio.args[1])
                return self.apply(
                    "/", self.apply("-", *((time, scaled) if ratio is a else (scaled, time))), ratio.args[1]
                )
        return self.node(op, args)

    def _origin(self, node: Node) -> Node | None:
        """x, if the node is t - x."""
        return self.zero if node is self.time else node.args[0] if node.op == "since" else None

    def total(self, terms: Sequence[Node]) -> Node:
        """The sum, added by halves so that a long one is not a deep one."""
        if len(terms) < 2:
            return terms[0] if terms else self.zero
        half = (len(terms) + 1) // 2
        return self.apply("+", self.total(terms[:half]), self.total(terms[half:]))

    def switch(self, a: Node, b: Node, inclusive: bool, then: Node, otherwise: Node) -> Node:
        """`then` where a > b, or a >= b if `inclusive`."""
        if then is otherwise:
            return then
        if a is b or a.op == b.op == "number":
            return then if (inclusive if a is b else a.value > b.value) else otherwise
        if (b.moves and not a.moves) or a.op == "number":
            return self.switch(b, a, not inclusive, otherwise, then)
        if b.is_number(0) and a.op == "-":
            return self.switch(a.args[0], a.args[1], inclusive, then, otherwise)
        if not b.moves and a.op == "*" and a.args[0].is_number(-1):
            return self.switch(self.negative(b), a.args[1], inclusive, then, otherwise)
        if not b.moves and a.op == "/" and self._origin(a.args[0]) and a.args[1].op == "number" and a.args[1].value > 0:
            return self.switch(a.args[0], self.apply("*", b, a.args[1]), inclusive, then, otherwise)  # t in other units
        if not b.moves and a.op == "since":
            a, b = self.time, self.apply("+", a.args[0], b)
        if a is self.time and not b.moves:
            b = self.instant(b)
        # The time is never at a point for long, so t > x and t >= x are one guard.
        return self.node("switch", (self.node("guard", (a, b), inclusive or a is self.time), then, otherwise))

    def largest(self, a: Node, b: Node) -> Node:
        return self.switch(a, b, True, a, b)

    def smallest(self, a: Node, b: Node) -> Node:
        return self.switch(a, b, True, b, a)

    def substitute(
        self, root: Node, replacements: Mapping[Node, Node], settled: Callable[[Node], bool | None] = lambda _: None
    ) -> Node:
        """With the running time or stocks replaced, and without the switches whose guards are `settled`."""
        done = dict(replacements)
        for node in moving_part([root]):
            if node in done:
                continue
            args = [done.get(arg, arg) for arg in node.args]
            if not args or node.op in ("guard", "abs"):
                done[node] = self.node(node.op, tuple(args), node.value)
            elif node.op == "since":
                done[node] = self.apply("-", done.get(self.time, self.time), args[0])
            elif node.op != "switch":
                done[node] = self.apply(node.op, *args)
            elif (holds := settled(args[0])) is not None:
                done[node] = args[1 if holds else 2]
            else:
                done[node] = self.switch(args[0].args[0], args[0].args[1], args[0].value, args[1], args[2])
        return done.get(root, root)

    def text(self, node: Node, depth: int = 6) -> str:
        """A node in a few words, for messages and for the names of cases."""
        if node in self.labels:
            return self.labels[node]
        if not node.args or node.op in READINGS:
            return f"{node.value:g}" if node.op == "number" else "t" if node is self.time else str(node.value)
        if not depth:
            return "..."
        texts = [self.text(arg, depth - 1) for arg in node.args]
        if node.op == "switch":
            return f"where({self.comparison(node.args[0], True)}, {texts[1]}, {texts[2]})"
        if len(texts) == 1 and node.op != "since":
            return f"{node.op}({texts[0]})"
        a, b = ["t", *(f"({text})" if " " in text else text for text in texts)][-2:]
        return f"-{b}" if node.op == "*" and a == "-1" else f"{a} {node.op if len(node.op) == 1 else '-'} {b}"

    def comparison(self, guard: Node, holds: bool) -> str:
        """A guard in words. Equality is of no account for one that moves."""
        equal = "=" if guard.value == holds and not guard.moves else ""
        return f"{self.text(guard.args[0])} {'>' if holds else '<'}{equal} {self.text(guard.args[1])}"


def walk(roots: Iterable[Node], wanted: Callable[[Node], bool] = lambda _: True) -> Iterator[Node]:
    """Every node once, after its arguments. What lies under a node that is not `wanted` is left out with it."""
    seen: set[Node] = set()
    order: list[Node] = []

    def visit(node: Node) -> None:
        if node not in seen and wanted(node):
            seen.add(node)
            for arg in node.args:
                visit(arg)
            order.append(node)

    for root in roots:
        visit(root)
    return iter(order)


def moving_part(roots: Iterable[Node]) -> Iterator[Node]:
    return walk(roots, lambda node: node.moves)


def moving_guards(roots: Iterable[Node]) -> tuple[Node, ...]:
    """The guards that can change sign within a phase, the inner ones first."""
    return tuple(node for node in walk(roots, lambda node: node.moves and node.switches) if node.op == "guard")


def is_date(guard: Node) -> bool:
    """Whether it is t > x, for an x that does not move."""
    return guard.args[0].op == "time" and not guard.args[1].moves


def has_root(node: Node) -> bool:
    """Whether the node raises its first argument to a power that may not be whole."""
    return node.op == "sqrt" or node.op == "^" and not (node.args[1].op == "number" and node.args[1].value.is_integer())


def is_root_of_stock(node: Node) -> bool:
    """Whether it is a fractional power of what runs out with a stock, such as I, 2*I or min(I, W)."""
    return bool(node.vanishes_with) and has_root(node)


def _may_be_0(node: Node) -> bool:
    """Whether it is the number 0 on some side of its switches, as max(I - W, 0) is."""
    if node.op in ("*", "switch", "/") and node.switches:
        return any(map(_may_be_0, node.args[:1] if node.op == "/" else node.args[-2:]))
    return node.is_number(0)


def _vanishes_with(op: str, args: tuple[Node, ...], value: object) -> frozenset[str]:
    """The stocks with which a node goes to 0, on some side of its switches."""
    if op == "stock":
        return frozenset([str(value)])
    if op in ("*", "switch"):
        return args[-2].vanishes_with | args[-1].vanishes_with
    if op in ("+", "-"):
        first, second = args
        either = first.vanishes_with | second.vanishes_with
        return (either if _may_be_0(first) else first.vanishes_with) & (
            either if _may_be_0(second) else second.vanishes_with
        )
    return args[0].vanishes_with if op in ("/", "^", "sqrt", "tanh") else frozenset()
