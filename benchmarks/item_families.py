"""Random problems with several items, each with its optimum by a method that shares no code with lotwise.

A family takes a random generator and a number of items. It returns a problem's contents and the optimal objective,
which is infinite if the limits cannot be met.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar

Draw = tuple[dict[str, object], float]


def spread(rng: np.random.Generator, count: int, **ranges: tuple[float, float]) -> dict[str, np.ndarray]:
    return {name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in ranges.items()}


def cycle(items: dict[str, np.ndarray], shared: dict[str, object], system=None, costs=None, **keys) -> dict:
    return {
        "model": "cycle",
        "items": {name: column.tolist() for name, column in items.items()},
        "system": {"demand": "D"} | (system or {}),
        "costs": {"setup": "K", "holding": "h"} | (costs or {}),
        "shared": shared,
    } | keys


def multiplier(excess: Callable[[float], float]) -> float:
    """The least price, from 0 up, at which an excess that falls with it is gone."""
    return 0.0 if excess(0.0) <= 0 else math.exp(brentq(lambda x: excess(math.exp(x)), -40, 40, xtol=1e-14))


def plain(rng: np.random.Generator, count: int) -> Draw:
    """A budget for economic lots. It raises every item's carrying rate alike, so all lots shrink by one factor."""
    items = spread(rng, count, D=(50, 5000), c=(1, 100), K=(20, 300))
    D, c, K = items.values()
    lots = np.sqrt(2 * K * D / (0.25 * c)) * rng.uniform(0.2, 0.7)
    shared = {"constraints": {"budget": f"total(c*lot_size) <= {float(c @ lots)!r}"}}
    return cycle(items, shared, costs={"holding": "0.25*c"}), float((K * D / lots + 0.25 * c * lots / 2).sum())


def decaying(rng: np.random.Generator, count: int) -> Draw:
    """A budget for lots that decay. Each item's first-order condition is solved by bisection."""
    items = spread(rng, count, D=(50, 5000), theta=(0.02, 2), c=(1, 100), K=(20, 300))
    D, theta, c, K = items.values()

    def lots(T: np.ndarray) -> np.ndarray:
        return D * np.expm1(theta * T) / theta

    def cycles(price: float) -> np.ndarray:
        low, high = np.full(count, 1e-12), np.full(count, 50.0)
        for _ in range(70):
            T = np.sqrt(low * high)
            growth = D * np.exp(theta * T)
            rising = c * (1 + 0.25 / theta) * (growth * T - lots(T)) - K + price * c * growth * T**2 > 0
            low, high = np.where(rising, low, T), np.where(rising, T, high)
        return T

    budget = float(c @ lots(cycles(0)) * rng.uniform(0.2, 1.1 if count < 20 else 0.7))
    T = cycles(multiplier(lambda price: c @ lots(cycles(price)) - budget))
    shared = {"constraints": {"budget": f"total(c*lot_size) <= {budget!r}"}}
    problem = cycle(items, shared, {"deterioration": "theta"}, {"unit": "c", "holding": "0.25*c"})
    return problem, float(((K + c * lots(T) + 0.25 * c * (lots(T) - D * T) / theta) / T).sum())


def two_limits(rng: np.random.Generator, count: int) -> Draw:
    """Backlogs, with limits on the space and on the number of orders. It is convex in the logs, for SLSQP."""
    items = spread(rng, count, D=(50, 5000), K=(20, 300), h=(0.5, 10), b=(5, 50), v=(0.1, 3))
    D, K, h, b, v = items.values()
    free = np.sqrt(2 * K * (h + b) / (D * h * b))
    stocked = free * b / (h + b)
    space, orders = float(v @ (D * stocked) * rng.uniform(0.4, 1.1)), float((1 / free).sum() * rng.uniform(0.6, 1.3))

    def cost(x: np.ndarray) -> float:
        t, T = np.exp(x).reshape(2, -1)
        return float(((K + h * D * t**2 / 2 + b * D * (T - t) ** 2 / 2) / T).sum())

    def room(x: np.ndarray) -> list[float]:
        t, T = np.exp(x).reshape(2, -1)
        return [1 - v @ (D * t) / space, 1 - (1 / T).sum() / orders]

    start = np.log([*stocked, *free])
    limits = {"type": "ineq", "fun": room}
    found = minimize(lambda x: cost(x) / cost(start), start, constraints=limits, tol=1e-13, options={"maxiter": 500})
    shared = {"constraints": {"space": f"total(v*max_stock) <= {space!r}", "orders": f"total(1/T) <= {orders!r}"}}
    return cycle(items, shared, {"shortages": "last"}, {"shortage": "b"}), cost(found.x)


def price_breaks(rng: np.random.Generator, count: int) -> Draw:
    """All-units discounts under a budget. Every combination of price tiers is solved with its own multiplier."""
    items = spread(rng, count, D=(200, 5000), K=(20, 200), c=(2, 40))
    D, K, c = items.values()
    first = items["q"] = np.sqrt(2 * K * D / (0.2 * c)) * rng.uniform(0.5, 2, count)
    budget = float(c @ first * rng.uniform(0.4, 2.2))
    ends, best = np.array([0 * first, first, 2.5 * first, np.inf * first]), math.inf
    for tiers in map(np.array, itertools.product(range(3), repeat=count)):
        price, low, high = c * np.array([1, 0.97, 0.95])[tiers], *(ends[tiers + i, range(count)] for i in (0, 1))

        def lots(x: float, price=price, low=low, high=high) -> np.ndarray:
            return np.clip(np.sqrt(2 * K * D / (price * (0.2 + 2 * x))), low, high)

        if price @ low < budget:
            Q = lots(multiplier(lambda x, price=price, lots=lots: price @ lots(x) - budget))
            best = min(best, float((K * D / Q + price * D + 0.1 * price * Q).sum()))
    shared = {"constraints": {"budget": f"total(price*lot_size) <= {budget!r}"}}
    definitions = {"price": "c*steps(lot_size, 1, q, 0.97, 2.5*q, 0.95)"}
    return cycle(items, shared, costs={"unit": "price", "holding": "0.2*price"}, definitions=definitions), best


def packs(rng: np.random.Generator, count: int) -> Draw:
    """Lots of whole packs in a limited space, which is a knapsack problem. Every combination is tried."""
    items = spread(rng, count, D=(200, 5000), K=(20, 200), h=(0.5, 10))
    D, K, h = items.values()
    free = np.sqrt(2 * K * D / h)
    pack = items["pack"] = free / rng.uniform(1, 7, count)
    space = float(free.sum() * rng.uniform(0.25, 1))
    Q = np.array(list(itertools.product(range(1, 9), repeat=count))) * pack
    best = (K * D / Q + h * Q / 2).sum(1)[Q.sum(1) <= space].min(initial=np.inf)
    keys = {"decisions": {"n": {"min": 1, "integer": True}}, "constraints": {"whole": "lot_size == n*pack"}}
    return cycle(items, {"constraints": {"space": f"total(lot_size) <= {space!r}"}}, **keys), float(best)


def on_a_base(items: dict[str, np.ndarray], major: float, **limits: str) -> dict:
    shared = {"decisions": {"B": {"min": 0}}, "costs": {"major": f"{major!r}/B"}, "constraints": limits}
    keys = {"decisions": {"k": {"min": 1, "integer": True}}, "constraints": {"on_base": "cycle_length == k*B"}}
    return cycle(items, shared, **keys)


def joint_cost(D: np.ndarray, K: np.ndarray, h: np.ndarray, major: float, k: np.ndarray) -> np.ndarray:
    """The cost of the multiples k at their best base cycle."""
    return np.sqrt(2 * (major + (K / k).sum(-1)) * (k * D * h).sum(-1))


def silver(D: np.ndarray, K: np.ndarray, h: np.ndarray, major: float) -> float:
    """Silver's heuristic: the item with the shortest cycle of its own is in every order, and the others are rounded."""
    first = np.argmin(K / (D * h))
    k = np.maximum(np.round(np.sqrt(K / (D * h) * D[first] * h[first] / (major + K[first]))), 1)
    return float(joint_cost(D, K, h, major, k))


def joint_replenishment(rng: np.random.Generator, count: int) -> Draw:
    """Every set of multiples that is the best at some base cycle is tried."""
    items, major = spread(rng, count, D=(50, 50000), K=(2, 60), h=(0.1, 3)), float(np.exp(rng.uniform(1, 6)))
    D, K, h = items.values()
    own = np.sqrt(2 * K / (D * h))
    shortest = major / (silver(D, K, h, major) - (2 * K / own).sum())  # below it the major setup alone costs too much
    counts = np.arange(1, own.max() / shortest + 2)
    changes = (own[:, None] / np.sqrt(counts * (counts + 1))).ravel()
    bases = np.append(changes[changes > shortest] * (1 + 1e-9), shortest)
    k = np.ceil(np.sqrt(0.25 + (own / bases[:, None]) ** 2) - 0.5)
    return on_a_base(items, major), float(joint_cost(D, K, h, major, k).min())


def joint_with_space(rng: np.random.Generator, count: int) -> Draw:
    """Joint replenishment in a limited space. Every set of multiples up to 12 is tried."""
    items, major = spread(rng, count, D=(300, 10000), K=(5, 40), h=(0.5, 2)), float(rng.uniform(20, 200))
    D, K, h = items.values()
    k = np.array(list(itertools.product(range(1, 13), repeat=count)))
    setups, holding = major + (K / k).sum(1), k @ (D * h) / 2
    space = float(np.sqrt(setups[0] / holding[0]) * D.sum() * rng.uniform(0.3, 1.1))
    B = np.minimum(np.sqrt(setups / holding), space / (k @ D))
    return on_a_base(items, major, space=f"total(lot_size) <= {space!r}"), float((setups / B + holding * B).min())


def joint_with_breaks(rng: np.random.Generator, count: int) -> Draw:
    """Joint replenishment with a discount. A fine grid of base cycles includes each at which a lot is on its break."""
    items = spread(rng, count, D=(300, 10000), K=(5, 40), c=(2, 10))
    major, (D, K, c) = float(rng.uniform(20, 200)), items.values()
    q = items["q"] = np.sqrt(2 * K * D / (0.2 * c)) * rng.uniform(1, 6, count)
    k = np.arange(1, 41)
    B = np.append(np.geomspace(0.01, 2, 10000), (q / D)[:, None] / k * (1 + 1e-12))
    total = major / B
    for i in range(count):
        T = B[:, None] * k
        price = c[i] * np.where(D[i] * T >= q[i], 0.98, 1)
        total += (K[i] / T + price * D[i] * (1 + 0.1 * T)).min(1)
    problem = on_a_base(items, major) | {"definitions": {"price": "c*steps(lot_size, 1, q, 0.98)"}}
    return problem | {"costs": {"setup": "K", "unit": "price", "holding": "0.2*price"}}, float(total.min())


def joint_with_minimums(rng: np.random.Generator, count: int) -> Draw:
    """Joint replenishment with minimum lots, on a like grid."""
    items = spread(rng, count, D=(300, 10000), K=(5, 40), h=(0.5, 2))
    major, (D, K, h) = float(rng.uniform(20, 200)), items.values()
    q = items["q"] = np.sqrt(2 * K * D / h) * rng.uniform(1, 5, count)
    k = np.arange(1, 41)
    B = np.append(np.geomspace(0.01, 2, 10000), (q / D)[:, None] / k * (1 + 1e-12))
    T = B[:, None] * k
    costs = [np.where(D[i] * T >= q[i], K[i] / T + h[i] * D[i] * T / 2, np.inf).min(1) for i in range(count)]
    return on_a_base(items, major) | {"limits": {"lot_size": {"min": "q"}}}, float((major / B + sum(costs)).min())


def common_cycle(rng: np.random.Generator, count: int) -> Draw:
    """One machine makes each item once a cycle, and needs time for the setups. There is a closed form."""
    items = spread(rng, count, D=(100, 5000), K=(20, 300), h=(0.2, 5), s=(0.002, 0.05))
    D, K, h, s = items.values()
    load = rng.dirichlet(np.full(count, 3)) * rng.uniform(0.4, 1.08)
    items["P"] = D / load
    holding, idle = (h * D * (1 - load)).sum() / 2, 1 - load.sum()
    T = max(math.sqrt(K.sum() / holding), s.sum() / idle)
    shared = {"decisions": {"C": {"min": 0}}, "constraints": {"machine": "total(s + lot_size/P) <= C"}}
    problem = cycle(items, shared, {"production": "P"}, constraints={"common": "cycle_length == C"})
    return problem, float(K.sum() / T + holding * T) if idle > 0 else math.inf


def pricing(rng: np.random.Generator, count: int) -> Draw:
    """Profit, with a price for each item and a limit on the units sold. The best cycle is known for any demand."""
    items = spread(rng, count, a=(2000, 9000), top=(30, 60), c=(4, 10), K=(20, 100), h=(0.5, 3))
    a, top, c, K, h = items.values()

    def profit(i: int, sold: float) -> float:
        return float((top[i] * (1 - sold / a[i]) - c[i]) * sold - math.sqrt(2 * K[i] * h[i] * sold))

    def sales(price: float) -> list[float]:
        losses = [lambda x, i=i: price * x - profit(i, x) for i in range(count)]
        return [minimize_scalar(f, bounds=(0.05 * a[i], a[i]), options={"xatol": 1e-9}).x for i, f in enumerate(losses)]

    most = float(sum(sales(0)) * rng.uniform(0.7, 1.05))
    price = multiplier(lambda x: sum(sales(x)) - most)
    best = sum(profit(i, x) - price * x for i, x in enumerate(sales(price))) + price * most
    shared = {"constraints": {"supply": f"total(lot_size/T) <= {most!r}"}}
    decisions = {"p": {"min": "c", "max": "top"}}
    return cycle(items, shared, {"demand": "a*(1 - p/top)"}, {"unit": "c", "price": "p"}, decisions=decisions), best


FAMILIES = {
    family.__name__: family
    for family in (
        decaying,
        two_limits,
        price_breaks,
        packs,
        joint_replenishment,
        joint_with_space,
        joint_with_breaks,
        joint_with_minimums,
        common_cycle,
        pricing,
    )
}
