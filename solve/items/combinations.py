"""Where no prices meet the limits exactly: which case and whole numbers each item should take.

This is generalised Benders decomposition. Any prices give a bound on every combination of options, which is a sum over
the items. A small integer program picks the combination whose bounds are lowest, and solving that gives new prices.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..native import captured
from ..search.tolerances import BEATS
from .market import Market, Offer, Plan
from .options import Option
from .prices import Balance, balance

MOST_COMBINATIONS = 25
MOST_NODES = 5000  # of one integer program
FURTHEST = 30  # steps of a whole number from an item's best
UNIT = 1e-3  # of the objective's size, or a limit's: the integer program's tolerances are a millionth of this


@dataclass
class Combined:
    plan: Plan | None  # the best feasible one
    bound: float  # no combination does better with these shared decisions


def combine(market: Market, found: Balance, finish: Callable[[Balance], Plan | None]) -> Combined:
    """`finish` turns the balance of one combination into its feasible optimum, if it can."""
    base, plans, bounds = found.plan, list[Plan](), list[float]()

    def solve(options: list[Option]) -> Balance | None:
        trial = balance(market, base.offer, [[option] for option in options], held=True)
        if trial and (plan := finish(trial)):
            plans.append(plan)
        bounds.append(base.bound if trial is None else np.inf if trial.unmet else max(trial.plan.bound, base.bound))
        return trial

    def best() -> Plan | None:
        return min(plans, key=lambda plan: plan.merit, default=None)

    if found.feasible:
        solve(found.feasible.chosen)
    allowance = (found.feasible.merit if found.feasible else np.inf) - base.bound
    options, whole = _alternatives(market, base, max(min([allowance, *(x.merit - base.bound for x in plans)]), 0))
    master, floor = _Master(market, base, options), base.bound
    master.add_bound(base)
    for _ in range(MOST_COMBINATIONS):
        chosen, floor = master.solve(floor)
        leader = best()
        if chosen is None or (leader and floor >= leader.merit - BEATS * abs(leader.merit)):
            break
        trial = solve([options[place] for place in chosen])
        master.exclude(chosen)
        if trial:
            (master.add_limit if trial.unmet else master.add_bound)(trial.plan)
    return Combined(best(), min([floor, *bounds]) if whole else base.bound)


def _alternatives(market: Market, base: Plan, allowance: float) -> tuple[list[Option], bool]:
    """The options that cost at most `allowance` more than their item's best at the prices, and whether that is all.

    No other can be part of a plan that is within the allowance of the bound.
    """
    weights, kind = market.weights(base.offer), market.options.kind
    least = market.options.merits(base.chosen, weights) + allowance + BEATS * base.size
    found, seen, new = list[Option](), set[tuple[object, ...]](), list(chain(*base.pool))
    for _ in range(FURTHEST):
        seen |= {(x.item, *kind(x)) for x in new}
        new = [x for x, merit in zip(new, market.options.merits(new, weights)) if x.alive and merit <= least[x.item]]
        found += new
        trials = {(x.item, *kind(x)): x for option in new for x in market.neighbours(option, {})}
        new = market.again([x for key, x in trials.items() if key not in seen], base.offer)
    return sorted(found, key=lambda option: option.item), not new


class _Master:
    """A binary variable for each option, and a last one for how far the objective is above the base's bound."""

    def __init__(self, market: Market, base: Plan, options: list[Option]) -> None:
        self.market, self.base, self.options, self.unit = market, base, options, UNIT * (base.size or 1)
        self.items = np.array([option.item for option in options])
        self.rows: list[np.ndarray] = []
        self.most: list[float] = []

    def _above_least(self, figures: np.ndarray) -> tuple[np.ndarray, float]:
        """Each option's figure less its item's least, and the sum of those. An option that was lost gets the least."""
        least = np.full(self.market.several.count, np.inf)
        np.minimum.at(least, self.items, figures)
        return np.where(np.isfinite(figures), figures - least[self.items], 0), float(least.sum())

    def add_bound(self, plan: Plan) -> None:
        """The bound of the plan's prices."""
        merits, weights = self.market.options.merits, self.market.weights(plan.offer)
        above, least = self._above_least(merits(self.market.again(self.options, plan.offer), weights))
        rest = plan.bound - merits(plan.chosen, weights).sum()
        if np.isfinite(least):
            self.rows.append(np.append(above / self.unit, -1))
            self.most.append((self.base.bound - rest - least) / self.unit)

    def add_limit(self, plan: Plan) -> None:
        """The plan's prices are so high that each option takes the least of the limits that it can."""
        market, prices = self.market, plan.offer.prices
        weights = market.weights(plan.offer) - market.weights(Offer(plan.offer.decided, 0 * prices))

        def taken(options: list[Option]) -> np.ndarray:
            return np.array([x.values[market.options.shares] @ weights if x.alive else np.inf for x in options])

        above, least = self._above_least(taken(market.again(self.options, plan.offer)))
        rest, unit = prices @ plan.gaps - taken(plan.chosen).sum(), UNIT * np.abs(prices) @ plan.sizes
        if np.isfinite(least):
            self.rows.append(np.append(above / unit, 0))
            self.most.append(-(rest + least) / unit)

    def exclude(self, chosen: np.ndarray) -> None:
        self.rows.append(np.isin(np.arange(len(self.options) + 1), chosen).astype(float))
        self.most.append(len(chosen) - 1)

    def solve(self, floor: float) -> tuple[np.ndarray | None, float]:
        """The places of the most promising options, and a bound on every combination that is not excluded."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import csr_array

        count, seconds = len(self.options), self.market.settings.seconds_left
        binary = np.arange(count + 1) < count
        one_each = csr_array((np.ones(count), (self.items, np.arange(count))), (self.items[-1] + 1, count + 1))
        rows = [LinearConstraint(one_each, 1, 1), LinearConstraint(np.array(self.rows), -np.inf, self.most)]
        limits = {"node_limit": MOST_NODES} | ({} if seconds is None else {"time_limit": max(seconds, 0)})
        with captured():
            found = milp(
                1.0 * ~binary,
                integrality=binary,
                bounds=Bounds(0, np.where(binary, 1, np.inf)),
                constraints=rows,
                options=limits,
            )
        self.market.settings.keep_time()
        if found.x is None:
            return None, np.inf if found.status == 2 else floor  # 2 says that no combination is left
        return np.flatnonzero(found.x[:count] > 0.5), max(floor, self.base.bound + self.unit * found.mip_dual_bound)
