"""Interval arithmetic on formulas. Where a formula may be undefined, its interval is the whole line."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from lotwise.formulations.language.evaluation import TIE
from lotwise.formulations.language.tree import READINGS, Node


class Interval(NamedTuple):
    low: float
    high: float

    @property
    def finite(self) -> bool:
        return math.isfinite(self.high - self.low)

    @property
    def size(self) -> float:
        return max(abs(self.low), abs(self.high))

    def within(self, other: "Interval") -> "Interval":
        """The common part. If there is none, no policy is feasible and any interval will do."""
        low, high = max(self.low, other.low), min(self.high, other.high)
        return Interval(low, high) if low <= high else other


LINE, ZERO, POSITIVE, NEGATIVE = (
    Interval(-math.inf, math.inf),
    Interval(0.0, 0.0),
    Interval(0.0, math.inf),
    Interval(-math.inf, 0.0),
)


def hull(values: Iterable[float]) -> Interval:
    numbers = [float(value) for value in values]
    return LINE if any(map(math.isnan, numbers)) else Interval(min(numbers), max(numbers))


def between(low: float | None, high: float | None) -> Interval:
    return Interval(-math.inf if low is None else float(low), math.inf if high is None else float(high))


def minus(a: Interval, b: Interval) -> Interval:
    return hull([a.low - b.high, a.high - b.low])


def times(a: Interval, b: Interval) -> Interval:
    """An infinite end is never reached, so 0 times it is 0."""
    return hull(x * y if x and y else 0.0 for x in a for y in b)


def _inverse(a: Interval) -> Interval:
    if a.low < 0 < a.high or a == ZERO:
        return LINE
    return Interval(1 / a.high if a.high else -math.inf, 1 / a.low if a.low else math.inf)


def _power(a: Interval, b: Interval) -> Interval:
    if b.low == b.high and b.low.is_integer():
        ends = [*a, 0.0] if a.low < 0 < a.high else a
        raised = hull(np.power(end, abs(b.low)) for end in ends)
        return raised if b.low >= 0 else _inverse(raised)
    return LINE if a.low < 0 else hull(np.power(abs(x), y) for x in a for y in b)


_OPERATIONS: dict[str, Callable[..., Interval]] = {
    "+": lambda a, b: hull([a.low + b.low, a.high + b.high]),
    "-": minus,
    "guard": minus,
    "*": times,
    "/": lambda a, b: times(a, _inverse(b)),
    "^": _power,
    "abs": lambda a: Interval(max(a.low, -a.high, 0.0), a.size),
    "exp": lambda a: hull(np.exp(a)),
    "log": lambda a: hull(np.log(a)),
    "sqrt": lambda a: hull(np.sqrt(a)),
    "tanh": lambda a: hull(np.tanh(a)),
    "ceil": lambda a: hull(np.ceil([a.low - TIE * (1 + abs(a.low)), a.high])),
    "floor": lambda a: hull(np.floor([a.low, a.high + TIE * (1 + abs(a.high))])),
    "sin": lambda a: Interval(-1.0, 1.0),
    "cos": lambda a: Interval(-1.0, 1.0),
}


class Enclosure(ABC):
    """Call it with a formula for an interval that holds all its values. A subclass encloses the leaves."""

    def __init__(self) -> None:
        self._known: dict[Node, Interval] = {}

    def __call__(self, node: Node) -> Interval:
        if node not in self._known:
            self._known[node] = self._compute(node)
        return self._known[node]

    def _compute(self, node: Node) -> Interval:
        if node.op == "number":
            return Interval(node.value, node.value)
        if node.op in ("name", "time", "since", "stock", *READINGS):
            return self.leaf(node)
        if node.op == "switch":
            branches = [node.args[1 if side > 0 else 2] for side in self.sides(node.args[0])]
            return hull(end for branch in branches for end in self(branch))
        with np.errstate(all="ignore"):
            return _OPERATIONS[node.op](*map(self, node.args))

    @abstractmethod
    def leaf(self, node: Node) -> Interval: ...

    def sides(self, guard: Node) -> tuple[int, ...]:
        """The signs that a guard can have: 1 where it holds, and -1 where it does not."""
        (a, b), gap = map(self, guard.args), self(guard)
        tie = TIE * min(a.size, b.size)
        if not guard.moves and gap.low == gap.high:
            return (1,) if (gap.low >= -tie if guard.value else gap.low > tie) else (-1,)
        return (1,) if gap.low > tie else (-1,) if gap.high < -tie else (-1, 1)
