"""The value of a formula tree: on NumPy arrays for the simulation, or as a Pyomo expression."""

import operator
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from .tree import MOVING, Node, has_root

TIE = 1e-10  # sides of a comparison that are this close, relatively, are equal
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}


class Evaluation:
    """Values at `elapsed` after the moment when the clocks t and age stood at `origins`.

    `signs` freezes guards: 1 where one holds, -1 where not, and 0 where no rate depends on it.
    """

    library: Any

    def __init__(
        self,
        names: Mapping[str, Any],
        origins: Mapping[str, Any] | None = None,
        elapsed: Any = 0,
        signs: Mapping[Node, Any] | None = None,
    ) -> None:
        self.names, self.origins, self.elapsed, self.signs = names, origins or {}, elapsed, signs or {}
        self._done: dict[Node, Any] = {}

    def __call__(self, node: Node) -> Any:
        if node not in self._done:
            self._done[node] = self._value(node)
        return self._done[node]

    def _value(self, node: Node) -> Any:
        op, args = node.op, node.args
        if op == "name":
            return self.origins[node.value] + self.elapsed if node.value in self.origins else self.names[node.value]
        if op == "number":
            return self.number(node.value)
        if op == "switch":
            return self.switch(*args)
        if op == "since":
            return self.offset(node) + self.elapsed
        first = self(args[0])
        # Rounding takes the stock just below 0, and out of a fractional power's domain.
        if "I" in args[0].names and has_root(node):
            first = abs(first)
        if len(args) == 1:
            return getattr(self.library, op)(first)
        return _ARITHMETIC["-" if op == "guard" else op](first, self(args[1]))

    def number(self, value: float) -> Any:
        return value

    def switch(self, guard: Node, then: Node, otherwise: Node) -> Any:
        return self(then if self.signs.get(guard, 0) > 0 else otherwise)

    def offset(self, since: Node) -> Any:
        return self.origins[since.args[0].value] - self(since.args[1])


class Symbolic(Evaluation):
    """Pyomo expressions, for one case. `opening` are the guards that are 0 at the origin."""

    library = pyo
    opening: Iterable[Node] = ()

    def offset(self, since: Node) -> Any:
        return 0 if any(guard.args == since.args for guard in self.opening) else super().offset(since)


class Numeric(Evaluation):
    library = np

    def number(self, value: float) -> Any:
        return np.float64(value)  # so that 1/0 and (-1)^0.5 give inf and nan rather than raise

    def holds(self, guard: Node) -> Any:
        if guard in self.signs:
            return self.signs[guard] > 0
        tie = 0.0
        if not (guard.names & MOVING and np.ndim(self.elapsed)):
            tie = TIE * np.minimum(np.abs(self(guard.args[0])) + np.abs(self(guard.args[1])), 1e300)
        return self(guard) >= -tie if guard.value else self(guard) > tie

    def switch(self, guard: Node, then: Node, otherwise: Node) -> Any:
        holds = self.holds(guard)
        count = np.count_nonzero(holds)
        if count in (0, np.size(holds)):
            return self(then if count else otherwise)
        return np.where(holds, self(then), self(otherwise))

    def offset(self, since: Node) -> Any:
        offset = super().offset(since)
        return np.where(np.abs(offset) <= 1e-11 * np.abs(self(since.args[1])), 0.0, offset)

    def read_signs(self, order: list[Node], roots: Iterable[Node]) -> dict[Node, Any]:
        """The sign of each guard under `roots`. `order` lists their nodes, each after its arguments."""
        live: dict[Node, Any] = dict.fromkeys(roots, True)
        signs = {}
        for node in reversed(order):
            reached = [live[node]] * len(node.args)
            if node.op == "switch":
                holds = self.holds(node.args[0])
                reached[1:] = live[node] & holds, live[node] & ~holds
            elif node.op == "guard":
                signs[node] = np.where(self.holds(node), 1, -1) * live[node]
            for arg, mask in zip(node.args, reached):
                live[arg] = live.get(arg, False) | mask
        return signs


def numbers(p: Any) -> dict[str, Any]:
    """A parameter set as NumPy values."""
    return {name: np.float64(x) if isinstance(x, float) else x for name, x in vars(p).items()}
