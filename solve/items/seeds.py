"""A first option for every item, with shared decisions and prices at which each of them has one."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from lotwise.formulations.language.evaluation import Numeric

from .market import Market, Offer, Pool
from .options import Option

MOST_MOVES = 14  # of the shared decisions
PRICES = (1.0, 1e3, 1e6, 1e9)  # what a whole limit is tried at, for an item that has no optimum while it is free


@dataclass
class Seeds:
    """If there is no `pool`, then `item` had no option."""

    offer: Offer
    pool: Pool | None
    item: int = 0


def seeds(market: Market, ranges: Mapping[str, tuple[float, float]]) -> Seeds:
    """Move the shared decisions towards where an item that fails would have them, by bisection once two disagree."""
    value, decided = Numeric(vars(market.p)), {}
    for x in market.several.shared.decisions:
        hint = 1.0 if x.hint is None else float(value(x.hint))
        decided[x.name] = float(np.clip(round(hint) if x.integer else hint, *ranges[x.name]))
    whole = {x.name for x in market.several.shared.decisions if x.integer}
    movable = [name for name in market.several.added.ranges if ranges[name][0] < ranges[name][1]]
    walls, first = {name: [-math.inf, math.inf] for name in movable}, 0
    for _ in range(MOST_MOVES):
        found = _at(market, decided, first)
        if found.pool is not None or not movable:
            break
        first, before = found.item, dict(decided)
        for own in market.singles.find(first, market.numbers(found.offer, free=True))[:1]:
            for name in movable:
                wanted = market.options.named(own)[name]
                walls[name][wanted < decided[name]] = decided[name]
                low, high = walls[name]
                if not low < wanted < high and math.isfinite(high - low):
                    wanted = math.sqrt(low * high) if low > 0 else (low + high) / 2
                decided[name] = float(round(wanted)) if name in whole else wanted
        if decided == before:
            break
    return found


def _at(market: Market, decided: Mapping[str, float], first: int) -> Seeds:
    """The items keep the options that they find at any of the prices, which rise when an item has no optimum."""
    offers = _offers(market, dict(decided))
    offer, pool = next(offers), dict[int, list[Option]]()
    numbers = market.numbers(offer)
    for item in dict.fromkeys([first, *market.items]):
        if item in pool:
            continue
        pool[item] = market.singles.find(item, numbers)
        while not any(option.compiled for option in pool[item]) and (dearer := next(offers, None)):
            if any(x.compiled for x in market.singles.find(item, market.numbers(dearer))):
                offer, numbers = dearer, market.numbers(dearer)
                pool[item] = market.singles.find(item, numbers)
        if not pool[item]:
            return Seeds(offer, None, item)
        if item == first:
            pool = _borrowed(market, pool[item], offer) | pool
    if market.item.outline.has_cases and market.several.added.ranges:  # cases that these decisions rule out
        for own in pool.values():
            found = market.singles.at_whole(own[0], market.numbers(offer, free=True), thorough=True)
            own += [option for option in found.options if option.compiled]
    return Seeds(offer, [pool[item] for item in market.items])


def _borrowed(market: Market, known: list[Option], offer: Offer) -> dict[int, list[Option]]:
    """Without cases, one item's optimum is a start for the others. The challenge at the end searches each in full."""
    if market.item.outline.has_cases or market.item.counted or not known[0].compiled:
        return {}
    options = market.again([replace(known[0], item=item) for item in market.items], offer)
    return {option.item: [option] for option in options if option.alive}


@np.errstate(all="ignore")
def _offers(market: Market, decided: Mapping[str, float]) -> Iterator[Offer]:
    shared = market.several.shared
    yield Offer(decided, np.zeros(len(shared.limits)))
    sizes = np.array(shared.at({**vars(market.p), **decided}, np.zeros(len(shared.totals))).sizes, float)
    for price in PRICES if shared.limits and shared.totals else ():
        yield Offer(decided, price / np.where(sizes > 0, sizes, 1.0))
