"""How low the objective can be between two values of a shared decision.

While each item keeps its case and whole numbers the objective is smooth, and can dip only as far as its curvature
allows. An item that may change them can make it jump, as when a smaller multiple first reaches a minimum lot. Such an
item is counted at the best that it can do anywhere in the interval.
"""

import math
from dataclasses import replace
from itertools import chain

import numpy as np

from ..search.tolerances import ROUNDING
from .market import Market, Plan

CURVATURE = 2.0  # by the log of a decision, over the terms' sizes. Terms like 1/T and T have 1.


def priced_size(plan: Plan) -> float:
    """The size of the objective's terms and of the charges for the limits."""
    return plan.size + float(np.abs(plan.offer.prices) @ plan.sizes)


def floor_between(market: Market, name: str, one: Plan, other: Plan) -> float:
    """The plans differ in the decision `name`, which has one sign in both."""
    width = abs(math.log(one.offer.decided[name] / other.offer.decided[name]))
    low, high = sorted(np.array([one.bound, other.bound]) - _jumps(market, name, one, other))
    # Any prices give a bound, so they may pass from those of one end to the other's. That bends it further.
    repricing = float(np.abs(one.offer.prices - other.offer.prices) @ np.maximum(one.sizes, other.sizes))
    terms, others = (np.array([option.terms for option in plan.chosen]) for plan in (one, other))
    steady = float(np.abs(terms[np.isclose(terms, others, rtol=ROUNDING, atol=0)]).sum())  # as purchases often are
    bend = CURVATURE * max(priced_size(one) - steady, priced_size(other) - steady, 0) * width**2 / 2 + repricing * width
    lowest_at = max(0.5 - (high - low) / (2 * bend), 0.0) if bend else 0.0  # of the parabola through both ends
    return float(low - bend * lowest_at**2)


def _jumps(market: Market, name: str, one: Plan, other: Plan) -> np.ndarray:
    """For each end, what the items that may change would gain if each chose the decision for itself."""
    options, ends = market.options, market.several.added.ranges.get(name)
    if ends is None or not (market.stepped or any(own[1:] for own in (*one.pool, *other.pool))):
        return np.zeros(2)
    known = [option for option in chain(*one.pool, *other.pool) if option.compiled]
    near = [replace(x, alive=False) for option in known for x in market.neighbours(option, {})]  # for a single try
    rivals = {(x.item, options.kind(x)): x for x in (*near, *sorted(known, key=lambda x: x.alive))}
    interval = sorted(plan.offer.decided[name] for plan in (one, other))
    numbers = {**market.numbers(one.offer), **{x: np.full(len(one.chosen), y) for x, y in zip(ends, interval)}}
    weights = market.weights(one.offer)
    taken = np.array([options.merits(plan.chosen, weights) for plan in (one, other)])
    least, changes = taken.min(0), np.zeros(len(one.chosen), bool)
    for (item, kind), merit in zip(rivals, options.merits(options.again(list(rivals.values()), numbers), weights)):
        kept = all(options.kind(plan.chosen[item]) == kind for plan in (one, other))
        least[item] = min(least[item], merit)
        changes[item] |= not kept and merit <= taken[:, item].max()
    return (taken - least)[:, changes].sum(1)
