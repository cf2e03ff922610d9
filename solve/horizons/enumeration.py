"""The search over m, the number of replenishments in a horizon."""

import math
from collections.abc import Callable, Generator
from typing import TypeVar

from lotwise.errors import InputError

from ..progress import progress
from ..result import Enumeration

EVERY_M_UP_TO = 64  # if the bound rules out all beyond this, every m below it is solved
LEAP = 8  # the most by which m is multiplied in one step
MARGIN = 2  # a bracket has this many worse values on each side of the best
Outcome = TypeVar("Outcome")


class Enumerator:
    """Chooses each next m from the costs so far. Costs are minimised: a profit comes negated.

    `bound(m)` is a lower bound on the cost with m or more replenishments.
    """

    def __init__(self, bound: Callable[[int], float], least: int, most: float, largest: int) -> None:
        self.bound = bound
        self.least, self.most, self.largest = least, most, largest
        self.costs: dict[int, float] = {}

    @property
    def best(self) -> int:
        return min(self.costs, key=lambda m: (self.costs[m], m))

    def ask(self, m: int) -> Generator[int, float, None]:
        if m > self.largest:
            raise InputError(
                f"the best m is beyond {self.largest}, the largest that this model takes. "
                "Raise the setup cost or shorten the horizon."
            )
        if m not in self.costs and self.least <= m <= self.most:
            self.costs[m] = yield m

    def _ruled_out(self, m: int) -> bool:
        return m > self.most or self.bound(m) >= self.costs[self.best]

    def run(self) -> Generator[int, float, tuple[str, bool]]:
        """Yields an m and is sent its cost, or infinity. Returns why it stopped, and whether that is a proof."""
        yield from self._leap()
        if math.isinf(self.costs[self.best]):
            return "The search over m stopped because none of these has an optimum.", False
        if not self._ruled_out(self.least + EVERY_M_UP_TO):
            yield from self.descend()
            return (
                f"m was bracketed: {self.best} beats both its neighbours. The values not tried are assumed "
                "to be worse, as they are when the objective has a single dip in m.",
                False,
            )
        m = self.least
        while not self._ruled_out(m):
            yield from self.ask(m)
            m += 1
        reason = (
            f"the limit on m is {self.most:g}"
            if m > self.most
            else f"from m = {m} on, the setups alone cost {self.bound(m):.6g} or more, which is no better"
        )
        return f"Every m from {self.least} to {m - 1} was solved; {reason}.", True

    def around(self, first: int) -> Generator[int, float, tuple[str, bool]]:
        """As `run`, where no bound holds, as after an edit."""
        self.most = min(self.most, self.largest)
        yield from self._within([first])
        for reach in (*range(1, 4), *(round(1.5**k) for k in range(4, 24))):  # until a value is feasible
            if math.isfinite(self.costs[self.best]):
                break
            yield from self._within([first + reach, first - reach])
        best = None
        while best != self.best and math.isfinite(self.costs[self.best]):
            yield from self.descend()
            best = self.best
            yield from self._within([best + way * step for step in range(1, MARGIN + 1) for way in (1, -1)])
        return (
            f"m was bracketed: {self.best} beats its neighbours. The values not tried are assumed to be worse.",
            False,
        )

    def _within(self, values: list[int]) -> Generator[int, float, None]:
        for m in values:
            yield from self.ask(int(min(max(m, self.least), self.most)))

    def _leap(self) -> Generator[int, float, None]:
        """Follow the minimum of setups + B/m, fitted at the last m, until it stands still."""
        m = self.least
        for _ in range(12):
            yield from self.ask(m)
            setups = self.bound(m)
            if math.isinf(self.costs[m]):
                if m >= LEAP**2 or not math.isinf(self.costs[self.best]):
                    return
                target = LEAP * m
            elif setups > 0:
                target = round(m * math.sqrt(max(self.costs[m] / setups - 1, 0)))
            else:
                target = 2 * m if self.best == m else m
            if m >= LEAP**2 and target > 2 * self.largest:
                yield from self.ask(target)
            m = int(max(min(target, LEAP * m, self.most, self.largest), self.least))
            if m in self.costs:
                return

    def descend(self) -> Generator[int, float, None]:
        """Close in until both neighbours of the best m are known."""
        stride = 1
        while True:
            best = self.best
            open_sides = [d for d in (1, -1) if best + d not in self.costs and self.least <= best + d <= self.most]
            if not open_sides:
                return
            direction = open_sides[0]
            known = [abs(m - best) for m in self.costs if (m - best) * direction > 0]
            edge = min(self.most, max(self.largest, best + 1)) if direction > 0 else self.least
            room = min(known) // 2 if known else abs(edge - best)
            yield from self.ask(best + direction * int(max(min(stride, room), 1)))
            stride = 2 * stride if self.best != best else max(stride // 2, 1)

    def report(self, sign: float, stopped: str, complete: bool) -> Enumeration:
        objectives = {m: sign * cost if math.isfinite(cost) else None for m, cost in sorted(self.costs.items())}
        return Enumeration(objectives, stopped, complete)


def drive(steps: Generator[int, float, Outcome], cost: Callable[[int], float], name: str = "m") -> Outcome:
    """Answer each value that an enumerator asks for with its cost."""
    with progress(f"Searching over {name}") as meter:
        try:
            value = next(steps)
            while True:
                meter.describe(f"{name} = {value}")
                value = steps.send(cost(value))
                meter.advance()
        except StopIteration as stop:
            return stop.value
