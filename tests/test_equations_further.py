"""Six models of other kinds than the reference cases, in further/, each against its own computation in SciPy."""

from itertools import product
from math import exp, expm1, log, log1p, pi

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, minimize, minimize_scalar
from support import ROOT

import lotwise


def least(cost, low, high, points=30):
    """The least value on an interval and where it is: a grid, and then Brent's method around its best point."""
    grid = np.linspace(low, high, points)
    best = int(np.argmin([cost(x) for x in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, points - 1)]
    found = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-10})
    return found.fun, found.x


def substitutes():
    def back(rates, end, start, levels):
        return solve_ivp(lambda t, y: rates(*y), (end, start), levels, method="DOP853", rtol=1e-11, atol=1e-11).y[:, -1]

    def both(fresh, frozen, _):
        sold = 300 + 0.6 * fresh / (1 + frozen / 80)
        return -sold - 0.9 * fresh, -200 - 0.6 * frozen / (1 + fresh / 80), 2 * fresh + 3 * frozen - 9 * sold

    def loss(lengths):
        t1, T = np.cumsum(np.abs(lengths))
        levels = back(lambda frozen, _: (-410 - 0.6 * frozen, 3 * frozen), T, t1, (0, 0))
        fresh, frozen, gain = back(both, t1, 0, (0, *levels))
        return (220 + 4 * fresh - 3.5 * frozen - gain) / T

    start = min(product((0.01, 0.1, 0.3, 1, 3), repeat=2), key=loss)
    found = minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-8})
    return -found.fun, dict(zip(("t1", "T"), np.cumsum(np.abs(found.x))))


def full_store():
    full = -log(1 - 0.2 * 120 / 500) / 0.2

    def cycle(t1):
        filling = min(t1, full)
        top = -500 * expm1(-0.2 * filling) / 0.2
        emptying = log1p(0.2 * top / 400) / 0.2
        area = (500 * filling - 400 * emptying) / 0.2 + top * (t1 - filling)  # what spoils is 0.2 times the area
        return (600 + 2 * area + 250 * t1**2) / (t1 + emptying), t1 + emptying

    cost, t1 = least(lambda t1: cycle(t1)[0], 0.01, 10)
    assert t1 > 2 * full
    return cost, {"t1": t1, "T": cycle(t1)[1]}


def season():
    def due(t):
        """The integral of demand times exp(0.1 t)."""
        wave = np.exp(0.1 * t) * (0.1 * np.cos(2 * pi * t) + 2 * pi * np.sin(2 * pi * t)) - 0.1
        return 1000 * (np.expm1(0.1 * t) / 0.1 - 0.8 * wave / (0.01 + 4 * pi**2))

    def year(P):
        t1 = log1p(0.1 * due(1) / P) / 0.1

        def stock(t):
            return np.exp(-0.1 * t) * (P * np.expm1(0.1 * min(t, t1)) / 0.1 - due(t))

        depth, when = least(lambda t: -stock(t), 0, t1)
        cost = 6000 * t1 + 0.5 * P - 3 * depth + 1.5 * (P * t1 - 1000) / 0.1
        return cost, {"P": P, "t1": t1, "largest": -depth}, when, stock

    slowest = brentq(lambda P: least(year(P)[3], 0.5, 0.8)[0], 1100, 1400)  # any slower, and the stock runs out
    cost, values, when, _ = year(least(lambda P: year(P)[0], slowest, 6000)[1])
    assert when < 0.9 * values["t1"]
    return cost, values


def return_on_outlay():
    def stock(t, T):
        return quad(lambda u: (250 + 60 * u) * exp(0.25 * (u - t)), t, T)[0] if t < T else 0

    def loss(T):
        sold = 250 * T + 30 * T**2
        return 1 - 11 * sold / (90 + 6 * stock(0, T) + 1.2 * (stock(0, T) - sold) / 0.25 + 0.48 * stock(0.3, T))

    lost, T = least(loss, 0.01, 5)
    assert T > 0.3
    return -lost, {"T": T, "Q": stock(0, T)}


def three_multiples():
    def rate(setup, holding, demand, decay, length):
        return (setup + holding * demand * (np.expm1(decay * length) - decay * length) / decay**2) / length

    items = ((35, 2.5, 700, 0.3), (30, 1.5, 200, 0.1), (25, 2, 30, 0.05))

    def at(B):
        """Given B, each item chooses its multiple by itself."""
        rates = np.array([rate(*item, B * np.arange(1, 100)) for item in items])
        return rate(40, 3, 4000, 0.9, B) + rates.min(axis=1).sum(), rates.argmin(axis=1) + 1

    cost, B = least(lambda B: at(B)[0], 0.01, 0.5, points=2000)
    return cost, {"B": B, **dict(zip(("k1", "k2", "k3"), at(B)[1]))}


def closing_rush():
    def lot(T):
        return 500 * 0.4 * T * quad(lambda s: exp(0.3 * T * s), 0, 1, weight="alg", wvar=(0, -0.6))[0]

    cost, T = least(lambda T: (150 + 4 * lot(T) + 1.5 * (lot(T) - 500 * T) / 0.3) / T, 0.01, 5)
    return cost, {"T": T, "Q": lot(T)}


@pytest.mark.parametrize("truth", [substitutes, full_store, season, return_on_outlay, three_multiples, closing_rush])
@pytest.mark.slow
def test_a_further_model_agrees_with_its_own_computation(truth):
    objective, values = truth()
    result = lotwise.load(ROOT / "tests" / "further" / f"{truth.__name__.replace('_', '-')}.toml").solve()
    assert result.objective == pytest.approx(objective, rel=1e-6)
    assert {name: result.values[name] for name in values} == pytest.approx(values, rel=1e-3)
    assert result.check.passed
