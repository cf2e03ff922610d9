"""The reference `equations` problems as a researcher would solve them without lotwise: `solve_ivp` inside SLSQP.

Each phase is integrated with its cost integrals as further states, backwards where that spares an unknown. The end
conditions that remain are SLSQP's constraints, and one simulation serves both them and the objective. Variables and the
objective are scaled by their starting values. Each start is a round number within a factor of two of the optimum.

python benchmarks/shooting.py    prints each case's objective and time
"""

import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import count
from math import exp, inf
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

METHOD, RTOL, ATOL = "RK45", 1e-7, 1e-9  # a digit finer than the 1e-6 that the objective must reach
FTOL = 1e-9  # SLSQP stops on the last step's gain, which is far below the remaining error where a cost is flat
STEP = 1e-6  # of finite differences, well above the noise of an adaptive integrator
SMALLEST = 1e-3  # of a variable over its start, which keeps a cycle's length off zero


class Shot(NamedTuple):
    """A policy's cost, and its residuals in units of their usual size."""

    cost: float
    zero: Sequence[float] = ()
    positive: Sequence[float] = ()


class Simulation(NamedTuple):
    """A problem as a function of its policy. A whole number from 1 up, if there is one, is the first argument."""

    shoot: Callable[..., Shot]
    start: Sequence[float]  # of the continuous variables
    bounds: dict[int, tuple[float, float]] | None = None
    integer: bool = False
    largest: int | None = None  # the whole number's max
    sign: int = 1  # -1 where the objective is a profit


def flow(rates: Callable[..., Sequence[float]], start: float, end: float, levels: Sequence[float]) -> np.ndarray:
    return solve_ivp(lambda t, y: rates(t, *y), (start, end), levels, method=METHOD, rtol=RTOL, atol=ATOL).y[:, -1]


def slsqp(
    shoot: Callable[..., Shot], start: Sequence[float], bounds: dict[int, tuple[float, float]] | None = None
) -> tuple[float, np.ndarray]:
    """The least cost and where it is. `bounds` is by position, and other variables are just positive."""
    scale = np.array(start, dtype=float)
    shot = cache(lambda *x: shoot(*(scale * x)))
    ones = np.ones(len(scale))
    first = shot(*ones)
    constraints = []
    if first.zero:
        constraints.append({"type": "eq", "fun": lambda x: shot(*x).zero})
    if first.positive:
        constraints.append({"type": "ineq", "fun": lambda x: shot(*x).positive})
    limits = [np.divide(bounds[i], size) if i in (bounds or {}) else (SMALLEST, inf) for i, size in enumerate(scale)]
    found = minimize(
        lambda x: shot(*x).cost / abs(first.cost),
        ones,
        method="SLSQP",
        bounds=limits,
        constraints=constraints,
        options={"ftol": FTOL, "eps": STEP},
    )
    if not found.success:
        raise RuntimeError(f"SLSQP failed: {found.message}")
    return found.fun * abs(first.cost), found.x * scale


def enumerated(
    shoot: Callable[..., Shot], start: Sequence[float], bounds: dict[int, tuple[float, float]] | None = None
) -> float:
    """Tries 1, 2, ... as the first argument until the cost rises, each from the optimum of the one before."""
    best = inf
    for whole in count(1):
        cost, start = slsqp(partial(shoot, whole), start, bounds)
        if cost >= best:
            break
        best = cost
    return best


def carbon_cap() -> Simulation:
    def shoot(T: float, G: float) -> Shot:
        Q, held = flow(lambda t, stock, _: (-500, -stock), T, 0, (0, 0))
        emissions = (4 + 3 * held + 2 * Q) / T - (4 * G - 0.01 * G**2)
        return Shot((100 + 6 * Q + 3 * held) / T + G, positive=[1 - emissions / 1070])

    return Simulation(shoot, (0.5, 40), {1: (0, 200)})


def equal_cycles() -> Simulation:
    H, D, r = 10, 600, 0.14

    def shoot(m: int, stocked: float) -> Shot:
        T = H / m
        t1 = stocked * T
        lot, held = flow(
            lambda t, stock, _: (-D - 0.075 * max(t, 0) ** 0.5 * stock, -stock * exp(-r * t)), t1, 0, (0, 0)
        )
        backlog, waited = flow(lambda t, backlog, _: (D, backlog * exp(-r * t)), t1, T, (0, 0))
        cycles = sum(exp(-r * T * j) for j in range(m))
        return Shot((250 + 5 * (lot + backlog * exp(-r * T)) + 1.75 * held + 3 * waited) * cycles)

    return Simulation(shoot, (0.3,), {0: (0, 1)}, integer=True)


def exponential_backlog() -> Simulation:
    def phase(multiple: float) -> Callable[..., Sequence[float]]:
        return lambda t, stock, _: (multiple * 100 * exp(1.5 * t), stock)

    def shoot(*lengths: float) -> Shot:
        t1, t2, t3, t4 = np.cumsum(lengths)
        cleared, waited = flow(phase(1.5), t1, t2, flow(phase(-1), 0, t1, (0, 0)))
        left, held = flow(phase(-1), t3, t4, flow(phase(1.5), t2, t3, (0, 0)))
        return Shot((40 - 30 * waited + 25 * held) / t4, zero=[cleared / 10, left / 10])

    return Simulation(shoot, (0.1, 0.03, 0.08, 0.05))


def price_breaks() -> Simulation:
    tiers = ((10, 0, 300), (9.7, 300, 900), (9.5, 900, inf))

    def shoot(tier: int, T: float) -> Shot:
        price, least, most = tiers[tier - 1]
        Q, held = flow(lambda t, stock, _: (-1200 - 0.25 * stock, -stock), T, 0, (0, 0))
        limits = [(Q - least) / 300, (most - Q) / 300 if most < inf else 1]
        return Shot((60 + price * Q + 0.2 * price * held) / T, positive=limits)

    return Simulation(shoot, (0.35,), integer=True, largest=len(tiers))


def rework() -> Simulation:
    P, D, R, theta = 10000, 4000, 6000, 0.05

    def producing(t: float, good: float, faulty: float, _: float) -> Sequence[float]:
        share = 0.05 + 0.3 * t
        return (1 - share) * P - D - theta * good, share * P - theta * faulty, 0.6 * good + 0.8 * faulty

    def reworking(t: float, good: float, faulty: float, _: float) -> Sequence[float]:
        return 0.9 * R - D - theta * good, -R - theta * faulty, 0.6 * good + 0.8 * faulty

    def shoot(*lengths: float) -> Shot:
        t1, t2, T = np.cumsum(lengths)
        good, faulty, holding = flow(reworking, t1, t2, flow(producing, 0, t1, (0, 0, 0)))
        good, holding = flow(lambda t, good, _: (-D - theta * good, 0.6 * good), t2, T, (good, holding))
        return Shot((450 + 2 * P * t1 + 0.5 * R * (t2 - t1) + holding) / T, zero=[faulty / 300, good / 1000])

    return Simulation(shoot, (0.4, 0.03, 0.5))


def screening() -> Simulation:
    D, x, p, theta = 50000, 175200, 0.02, 0.1

    def rates(t: float, stock: float, _: float) -> Sequence[float]:
        return -D - theta * stock, stock

    def shoot(Q: float, selling: float) -> Shot:
        T = Q / x + selling
        stock, held = flow(rates, 0, Q / x, (Q, 0))
        stock, held = flow(rates, Q / x, T, (stock - p * Q, held))
        return Shot((100 + 25.5 * Q + 5 * held - 20 * p * Q) / T - 50 * D, zero=[stock / 1000])

    return Simulation(shoot, (800, 0.025), sign=-1)


def stock_left() -> Simulation:
    def shoot(start: float, T: float) -> Shot:
        left, held = flow(lambda t, stock, _: (-0.5 * max(stock, 0) ** 0.4, stock), 0, T, (start, 0))
        return Shot((10 + 0.5 * held - 10 * (start - left)) / T)

    return Simulation(shoot, (30, 10), sign=-1)


def two_level_credit() -> Simulation:
    M, N, c, Ie, Ic = 0.16, 0.05, 10, 0.08, 0.14

    def shoot(p: float, T: float) -> Shot:
        D = 2400 - 40 * p

        def rates(charged: bool, t: float, stock: float, _: float) -> Sequence[float]:
            financed = charged * stock + D * max(t + N - max(M, t), 0)
            return -D - stock / (2.5 - t), p * Ie * D * max(M - N - t, 0) - 1.5 * stock - c * Ic * financed

        levels, end = (0, 0), T
        for start in (M, M - N, 0):  # the integrator is restarted at each kink
            if start < end:
                levels, end = flow(partial(rates, start == M), end, start, levels), start
        lot, carrying = levels
        return Shot((120 + c * lot + carrying) / T - p * D)

    return Simulation(shoot, (25, 0.25), {0: (10, 60), 1: (SMALLEST, 1.5)}, sign=-1)


def two_warehouse_production() -> Simulation:
    P, D, W, alpha, beta = 32000, 8000, 1200, 0.006, 0.06

    def carrying(own: float, rented: float = 0) -> float:
        return 2 * (own + rented) + 20 * (alpha * own + beta * rented)

    def emptying(t: float, own: float, rented: float, _: float) -> Sequence[float]:
        return -alpha * own, -D - beta * rented, carrying(own, rented)

    def shoot(*lengths: float) -> Shot:
        t1, t2, t3, t4, t5, T = np.cumsum(lengths)
        full, cost = flow(lambda t, own, _: (P - D - alpha * own, carrying(own)), 0, t1, (0, 0))
        rented, cost = flow(
            lambda t, rented, _: (P - D - alpha * W - beta * rented, carrying(W, rented)), t1, t2, (0, cost)
        )
        own, rented, cost = flow(emptying, t2, t3, (W, rented, cost))
        own, cost = flow(lambda t, own, _: (-D - alpha * own, carrying(own)), t3, t4, (own, cost))
        backlog, cost = flow(lambda t, backlog, _: (D, 8 * backlog), t4, t5, (0, cost))
        backlog, cost = flow(lambda t, backlog, _: (D - P, 8 * backlog), t5, T, (backlog, cost))
        return Shot((2000 + cost) / T, zero=[full / W - 1, rented / W, own / W, backlog / W])

    return Simulation(shoot, (0.07, 0.04, 0.25, 0.1, 0.15, 0.025))


def two_warehouses() -> Simulation:
    D, W, alpha, beta, delta = 400, 100, 0.02, 0.05, 0.6

    def both(t: float, own: float, rented: float, _: float) -> Sequence[float]:
        return -alpha * own, -D - beta * rented, -0.2 * own - 0.5 * rented

    def shoot(*lengths: float) -> Shot:
        t1, t2, T = np.cumsum(lengths)

        def short(t: float, backlog: float, _: float) -> Sequence[float]:
            waiting = exp(-delta * (T - t))
            return waiting * D, 2 * backlog + 15 * (1 - waiting) * D

        own, holding = flow(lambda t, own, _: (-D - alpha * own, -0.2 * own), t2, t1, (0, 0))
        own, rented, holding = flow(both, t1, 0, (own, 0, holding))
        backlog, shortage = flow(short, t2, T, (0, 0))
        return Shot((100 + 10 * (W + rented + backlog) + holding + shortage) / T, zero=[own / W - 1])

    return Simulation(shoot, (0.3, 0.35, 0.08))


def vendor_buyer() -> Simulation:
    """A cost formula alone, so there is nothing to integrate."""
    D, P = 1000, 3200

    def shoot(n: int, q: float) -> Shot:
        return Shot((400 / n + 25) * D / q + 5 * q / 2 + 4 * q / 2 * (n * (1 - D / P) - 1 + 2 * D / P))

    return Simulation(shoot, (160,), integer=True)


def vendor_buyer_decay() -> Simulation:
    P, D, theta = 20000, 5000, 0.1

    def selling(t: float, stock: float, _: float) -> Sequence[float]:
        return -D - theta * stock, stock

    def shoot(n: int, t1: float, idle: float) -> Shot:
        T = t1 + idle
        made = flow(lambda t, stock, _: (P - D - theta * stock, stock), 0, t1, (0, 0))
        left, chain = flow(selling, t1, T, made)
        buyer = -n * flow(selling, T / n, 0, (0, 0))[1]
        cost = 900 + 40 * n + (2 + 10 * theta) * (chain - buyer) + (4 + 15 * theta) * buyer
        return Shot(cost / T, zero=[left / 1000])

    return Simulation(shoot, (0.15, 0.2), integer=True)


CASES = {
    "carbon-cap": carbon_cap,
    "equal-cycles": equal_cycles,
    "exponential-backlog": exponential_backlog,
    "price-breaks": price_breaks,
    "rework": rework,
    "screening": screening,
    "stock-left": stock_left,
    "two-level-credit": two_level_credit,
    "two-warehouse-production": two_warehouse_production,
    "two-warehouses": two_warehouses,
    "vendor-buyer": vendor_buyer,
    "vendor-buyer-decay": vendor_buyer_decay,
}


def solve(name: str) -> float:
    """The case's optimal cost, or its profit where it has revenues. Nothing is kept between calls."""
    shoot, start, bounds, integer, largest, sign = CASES[name]()
    if largest:
        return sign * min(slsqp(partial(shoot, n), start, bounds)[0] for n in range(1, largest + 1))
    return sign * (enumerated(shoot, start, bounds) if integer else slsqp(shoot, start, bounds)[0])


if __name__ == "__main__":
    for case in CASES:
        began = time.perf_counter()
        objective = solve(case)
        print(f"{case:26} {objective:14.10g} {1000 * (time.perf_counter() - began):7.1f} ms")
