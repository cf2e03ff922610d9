"""The prices at which the items keep to the shared limits, for given shared decisions.

The bound that prices give is concave in them, and its slope is the amount by which the limits are passed. So each step
looks along a line for where that slope changes sign, which works whether the items respond smoothly or by jumps.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .market import MET, Market, Offer, Plan, Pool

MOST_ROUNDS = 12
MOST_RESTARTS = 8  # from prices at which an item turned out to have a better option
MOST_CUTS = 40  # of a bracket in which items jump
MOST_SETBACKS = 8  # prices along one line at which some item had no answer
FIRST_STEP = 0.3  # of a price; or where there is none yet, of the price at which a limit is worth the whole objective
GROWTH = 8.0  # the most by which a step is multiplied
DOMINANT = 1e6  # a charge this many times the objective leaves the items nothing to care for but the limits
STALLED = 1e-6  # a limit whose excess then falls by less than this share in a step cannot be met
HIGHEST = 1e30  # times the objective: no charge beyond it is tried
PROGRESS = 1e-11  # of the objective's size: a round that raises the bound by less is the last
JUMP_GAIN = 1e-3  # times the accuracy and the objective's size: where items jump, the bound is this near its highest
FINE, COARSE = 1e-11, 1e-4  # the relative accuracy of a price: for a plan, and for a bound


@dataclass
class Balance:
    """`plan` has the highest bound met. It need not be feasible, since an item may jump past a limit."""

    first: Plan
    plan: Plan
    feasible: Plan | None = None  # the best feasible one met
    unmet: bool = False  # no price makes the items keep to the limits
    slack: float = 0.0  # what moving the shared decisions to the edge of what is feasible may gain, if that is close

    def note(self, plan: Plan) -> None:
        if plan.balanced or (plan.bound >= self.plan.bound and not self.plan.balanced):
            self.plan = plan
        if plan.feasible and (self.feasible is None or plan.balanced or plan.merit < self.feasible.merit):
            self.feasible = plan


class _NoAnswer(Exception):
    """An item has no option at these prices."""


class _Overtaken(Exception):
    """At the prices of `plan`, some items had a better option than they took. Its pool now has those."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan


@dataclass(frozen=True)
class _Mode:
    """How the items respond during one ascent."""

    held: bool
    accuracy: float
    checked: bool  # every response is checked by simulation, and not only those that are returned
    compared: bool  # each response is compared with those before it


def balance(market: Market, offer: Offer, pool: Pool, held: bool = False, accuracy: float = FINE) -> Balance | None:
    """Start from the prices in `offer`. None if some item has no answer even there."""
    first = market.respond(offer, pool, held)
    if first is None:
        return None
    start, restarts = first, 0
    while True:
        mode = _Mode(held, accuracy, not market.meshes_hold, not held and restarts < MOST_RESTARTS)
        found = Balance(first, start)
        try:
            _ascend(market, found, mode)
        except _Overtaken as overtaken:
            start, restarts = market.respond(overtaken.plan.offer, overtaken.plan.pool) or start, restarts + 1
            continue
        unchecked = {id(x): x for x in (found.plan, found.feasible) if x and x is not start and not mode.checked}
        if not any(market.inexact(x.chosen, market.numbers(x.offer)) for x in unchecked.values()):
            return found


def _ascend(market: Market, found: Balance, mode: _Mode) -> None:
    """Raise the bound by the price of each limit in turn."""
    first, count, ended = found.first, len(market.equal), None
    found.note(found.plan)
    for _ in range(MOST_ROUNDS):
        before = found.plan.bound
        for limit in range(count):
            plan = found.plan
            gap, price = plan.gaps[limit], plan.offer.prices[limit]
            if abs(gap) > MET * plan.sizes[limit] and (gap > 0 or price > 0 or market.equal[limit]):
                step = FIRST_STEP * (abs(price) or (first.size or 1) / plan.sizes[limit])
                _Line(market, found, np.sign(gap) * step * np.eye(count)[limit], mode).search()
            if found.unmet or found.plan.balanced:
                return
        if ended is not None:  # the line through the ends of two rounds follows the ridge that they zigzag along
            _Line(market, found, found.plan.offer.prices - ended, mode).search()
        ended = found.plan.offer.prices
        stuck = found.plan.bound - before <= PROGRESS * first.size and found.plan.excess.max(initial=0) > 1e3 * MET
        if found.unmet or found.plan.balanced or stuck or len(ended) < 2:
            break


class _Line:
    """Prices from those of the balance's plan on, in a direction whose length is the first step."""

    def __init__(self, market: Market, found: Balance, direction: np.ndarray, mode: _Mode) -> None:
        self.market, self.found, self.mode, self.origin = market, found, mode, found.plan.offer
        self.direction = direction if direction @ found.plan.gaps >= 0 else -direction
        self.plans = {0.0: found.plan}
        falling = (self.direction < 0) & ~market.equal
        self.ends = np.where(falling, self.origin.prices / np.where(falling, -self.direction, 1), np.inf)

    def slope(self, step: float) -> float:
        """It is exactly 0 where the limits are met to within their tolerance."""
        if step not in self.plans:
            nearest = self.plans[min(self.plans, key=lambda other: abs(other - step))]
            prices = np.where(step >= self.ends, 0.0, self.origin.prices + step * self.direction)
            latest = next(reversed(self.plans.values())).pool  # a policy that was met holds at any prices
            pool = [
                own + [x for x in more if not x.compiled and x not in own] for own, more in zip(nearest.pool, latest)
            ]
            plan = self.market.respond(Offer(self.origin.decided, prices), pool, self.mode.held, self.mode.checked)
            if plan is None:
                raise _NoAnswer
            if self.mode.compared:
                self._compare(plan)
            self.plans[step] = plan
            self.found.note(plan)
        plan = self.plans[step]
        slope = float(self.direction @ plan.gaps)
        return slope if abs(slope) > 0.1 * MET * (np.abs(self.direction) @ plan.sizes) else 0.0

    def _compare(self, new: Plan) -> None:
        """An item that follows one local optimum may stay on it after another has become better."""
        for old in self.plans.values():
            for plan, other in ((new, old), (old, new)):
                if items := self.market.beaten_items(plan, other):
                    pool = list(plan.pool)
                    for item in items:
                        pool[item] = [*pool[item], other.chosen[item]]
                    raise _Overtaken(replace(plan, pool=pool))

    def search(self) -> None:
        end = float(self.ends.min(initial=np.inf))
        low, step, setbacks = 0.0, min(1.0, end), 0
        while self.slope(low) > 0 and low < end and setbacks < MOST_SETBACKS:
            try:
                if self.slope(step) < 0:
                    with suppress(_NoAnswer):
                        self._close_in(low, step)
                    return
            except _NoAnswer:
                step, setbacks = low + (step - low) / 4, setbacks + 1
                continue
            if np.isinf(end) and self._stalled(low, step):
                self.found.plan, self.found.unmet = self.plans[step], self.found.feasible is None
                return
            # A price that falls nears 0 by degrees, since an item may have no optimum there.
            low, step = step, min(self._further(low, step), end if step > 0.9 * end else (step + 3 * end) / 4)

    def _further(self, before: float, step: float) -> float:
        """Twice as far on as the secant's root. A price that is far too high may leave items without an optimum."""
        fall = self.slope(before) - self.slope(step)
        ahead = 2 * (step - before) * self.slope(step) / fall if fall > 0 else np.inf
        return float(np.clip(step + ahead, 1.5 * step, GROWTH * step))

    def _close_in(self, low: float, high: float) -> None:
        """Find where the slope changes sign: by cutting planes while items jump on the way, and then as a root."""
        from scipy.optimize import brentq

        for _ in range(MOST_CUTS):
            if not self._jumps(low, high):
                brentq(self.slope, low, high, xtol=1e-300, rtol=self.mode.accuracy, disp=False)
                return
            step = self._cut(low, high)
            if step is None or not self.slope(step):
                return
            low, high = (step, high) if self.slope(step) > 0 else (low, step)

    def _cut(self, low: float, high: float) -> float | None:
        """Where the bound may be highest, unless that gains nothing. It is concave, and so below both tangents."""
        if self.plans[low].unsolved or self.plans[high].unsolved:  # a policy that has run off has no useful tangent
            return (low + high) / 2 if high - low > COARSE * high else None
        left, right, rise, fall = self.plans[low].bound, self.plans[high].bound, self.slope(low), self.slope(high)
        step = low + (right - left - fall * (high - low)) / (rise - fall)
        gain = left + rise * (step - low) - max(left, right)
        return step if gain > max(JUMP_GAIN * self.mode.accuracy, PROGRESS) * self.plans[low].size else None

    def _jumps(self, low: float, high: float) -> bool:
        """Whether some item has another case or other whole numbers at one step than at the other."""
        kind = self.market.options.kind
        return any(kind(a) != kind(b) for a, b in zip(self.plans[low].chosen, self.plans[high].chosen))

    def _stalled(self, before: float, step: float) -> bool:
        charge = step * (np.abs(self.direction) @ self.plans[0.0].sizes) / (self.found.first.size or 1)
        level = self.slope(before) - self.slope(step) <= STALLED * self.slope(step)
        return self.slope(step) > 0 and bool((level and charge > DOMINANT) or charge > HIGHEST)
