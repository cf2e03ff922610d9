"""The challenge of a plan: whether any item, searched by itself at the plan's prices, can do better."""

from collections import defaultdict
from itertools import chain

import numpy as np

from lotwise.errors import InputError

from ..search.integers import EVERY_UP_TO
from ..search.tolerances import beats
from .market import Market, Plan
from .screening import can_screen, suspects
from .singles import Searched

FACTORS = (0.1, 0.25, 0.5, 2, 4, 10)  # by which a whole number is tried too, as it is for one item


def challenge(market: Market, plan: Plan, strict: bool) -> tuple[int | None, dict[str, list[int]]]:
    """Add what is found to the plan's pool. Return an item that can do better, and each warning with its items.

    Unless it is `strict`, the prices may be so high that an item's own costs are lost in rounding and it is refused.
    """
    kind, weights, beaten, notes = market.options.kind, market.weights(plan.offer), None, defaultdict(list)
    searches = _searches(market, plan)
    # A case that is not the best here may yet belong to the best plan: beyond a jump, or at other shared decisions.
    every_case = bool(plan.offer.decided) or not plan.balanced
    for item, merit in enumerate(market.options.merits(plan.chosen, weights).tolist()):
        found, taken = searches[item], plan.chosen[item]
        if found.refusal and strict:
            raise InputError(f"items, {market.several.labels[item]}: {found.refusal}")
        if not (found.options or found.warnings):
            continue
        cases = {kind(option)[0] for option in plan.pool[item] if option.alive}
        for option, other in zip(found.options, market.options.merits(found.options, weights).tolist()):
            wins = beats(other, merit, np.abs(taken.terms).sum() + abs(merit)) or (option.runaway and other <= merit)
            if wins and (option.compiled or taken.compiled):  # one witness is as good as another
                beaten = item
            if beaten is None and every_case and option.compiled and kind(option)[0] not in cases:
                beaten = item
        plan.pool[item] = market.options.distinct([*plan.pool[item], *found.options])
        for warning in found.warnings:
            notes[warning].append(item)
    return beaten, dict(notes)


def _searches(market: Market, plan: Plan) -> dict[int, Searched]:
    """An item with a single optimum at its own whole numbers needs no search at others, if those are bracketed."""
    numbers, found = market.numbers(plan.offer), dict[int, Searched]()

    def search_alone(items: list[int]) -> bool:
        """Whether each of these has a single optimum, and nothing to warn of."""
        if market.item.whole:
            searched = {item: market.singles.at_whole(plan.chosen[item], numbers, thorough=True) for item in items}
            found.update({item: x for item, x in searched.items() if x.has_one_optimum})
        else:
            found.update(zip(items, market.singles.search(items, numbers)))
        return all(item in found and found[item].has_one_optimum and not found[item].warnings for item in items)

    items = _bracketed(market, plan) if market.item.whole else list(market.items)
    extremes = _extremes(market, items)
    rest = [item for item in items if item not in extremes]
    if search_alone(extremes) and len(rest) > 1 and can_screen(market):
        doubted = suspects(market, plan, rest)
        found.update({item: Searched() for item in rest if item not in doubted})
    search_alone([item for item in rest if item not in found])
    others = [item for item in market.items if item not in found]
    return found | dict(zip(others, market.singles.search(others, numbers)))


def _extremes(market: Market, items: list[int]) -> list[int]:
    """The items with the least and the largest value of each parameter."""
    columns = [market.unpriced[name][items] for name in market.several.columns if items]
    return sorted({*items[:1], *(items[place] for x in columns for place in (x.argmin(), x.argmax()))})


def _bracketed(market: Market, plan: Plan) -> list[int]:
    """The items whose one whole number does worse at every other value that is tried. All are solved at once."""
    if len(market.item.whole) != 1 or not market.stepped or market.item.outline.has_cases:
        return []
    ((name, ranges),) = market.ranges.items()
    trials = []
    for option in plan.chosen:
        value, (low, high) = option.values[market.options.whole[name]], ranges[option.item]
        near = np.r_[value + np.arange(-3, 4), np.round(value * np.array(FACTORS))].clip(low, high)
        others = {*(np.arange(low, high + 1) if high - low < EVERY_UP_TO else near).tolist()} - {value}
        trials.append([market.options.with_whole(option, name, other) for other in sorted(others)])
    weights = market.weights(plan.offer)
    solved = market.options.again(list(chain(*trials)), market.numbers(plan.offer))
    own, doubted = market.options.merits(plan.chosen, weights), set[int]()
    for option, merit in zip(solved, market.options.merits(solved, weights).tolist()):
        if not (option.alive and option.compiled and beats(own[option.item], merit, np.abs(option.terms).sum())):
            doubted.add(option.item)
    return [item for item in market.items if item not in doubted]
