"""The value of a formula tree. Here it is found on NumPy arrays; the builder finds it as a Pyomo expression."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from .tree import READINGS, ROUNDINGS, Node, is_root_of_stock

Array = Any  # a float, or a NumPy array that broadcasts against the others

# Sides of a comparison that are this close, relatively, are equal. It is above the error of a solver's mesh, so that
# an optimum on a price break gets the break's price when it is simulated.
TIE = 1e-8
_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "guard": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
_LEAVES = frozenset({"number", "name", "time", "since", "stock", *READINGS})


class Evaluation(ABC):
    """Finds each node's value once. A subclass says what the leaves are worth, and how a switch is decided."""

    library: ModuleType  # has exp, log and so on

    def __init__(self) -> None:
        self.known: dict[Node, Array] = {}

    def __call__(self, node: Node) -> Array:
        if node not in self.known:
            self.known[node] = self.compute(node)
        return self.known[node]

    def compute(self, node: Node) -> Array:
        op, args = node.op, node.args
        if op in _LEAVES:
            return self.leaf(node)
        if op == "switch":
            return self.switch(*args)
        if op in ROUNDINGS:
            return self.rounded(node)
        first = self(args[0])
        if node.stocks and is_root_of_stock(node):  # rounding takes the stock just below 0, out of the root's domain
            first = abs(first)
        return getattr(self.library, op)(first) if len(args) == 1 else _ARITHMETIC[op](first, self(args[1]))

    def rounded(self, node: Node) -> Array:
        """A ceil or a floor. An argument that ties with a whole number is that number."""
        argument, tie = self(node.args[0]), TIE * self.gross(node.args[0])
        return self.library.ceil(argument - tie) if node.op == "ceil" else self.library.floor(argument + tie)

    def gross(self, node: Node) -> Array:
        """What the value would be if no terms cancelled."""
        if node.op in ("+", "-", "*"):
            first, second = map(self.gross, node.args)
            return first * second if node.op == "*" else first + second
        return self.gross(node.args[0]) / abs(self(node.args[1])) if node.op == "/" else abs(self(node))

    @abstractmethod
    def leaf(self, node: Node) -> Array: ...

    @abstractmethod
    def switch(self, guard: Node, then: Node, otherwise: Node) -> Array: ...


class Numeric(Evaluation):
    """Values where each name has a number, or an array of them."""

    library = np

    def __init__(self, names: Mapping[str, Array]) -> None:
        super().__init__()
        self.names = names

    def leaf(self, node: Node) -> Array:
        value = node.value if node.op == "number" else self.names[node.value]
        return np.float64(value) if type(value) in (int, float) else value  # so that 1/0 is inf, and does not raise

    def rounded(self, node: Node) -> Array:
        argument = self(node.args[0])
        nearest, tie = np.round(argument), TIE * np.minimum(self.gross(node.args[0]), 1 + np.abs(argument))
        return np.where(np.abs(argument - nearest) <= tie, nearest, getattr(np, node.op)(argument))[()] + 0.0

    def gross(self, node: Node) -> Array:
        if node.op != "switch":
            return super().gross(node)
        return np.where(self.holds(node.args[0]), self.gross(node.args[1]), self.gross(node.args[2]))

    def holds(self, guard: Node) -> Array:
        tie = TIE * np.minimum(np.abs(self(guard.args[0])), np.abs(self(guard.args[1])))
        return self(guard) >= -tie if guard.value else self(guard) > tie

    def switch(self, guard: Node, then: Node, otherwise: Node) -> Array:
        holds = self.holds(guard)
        count = np.count_nonzero(holds)
        if count == np.size(holds):
            return self(then)
        value = np.where(holds, self(then), self(otherwise)) if count else self(otherwise)
        return self.defined_by(guard, value)

    def defined_by(self, guard: Node, value: Array) -> Array:
        """A switch has no value where its comparison has none."""
        undefined = np.isnan(self(guard))
        return np.where(undefined, np.nan, value) if np.count_nonzero(undefined) else value


def numbers(p: SimpleNamespace) -> dict[str, Array]:
    """A parameter set as NumPy values."""
    return {name: np.float64(x) if isinstance(x, float) else x for name, x in vars(p).items()}
