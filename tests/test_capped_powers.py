"""Demand that is a capped or floored power of the stock, against quadrature over the level of the stock."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

import lotwise

DEMANDS = {
    "30*min(I, W)^0.4": lambda level: 30 * min(level, 100) ** 0.4,
    "30*min(I, 1e9*W)^b": lambda level: 30 * level**0.4,
    "min(30*I^b, 2*W)": lambda level: min(30 * level**0.4, 200),
    "200*sqrt(min(I/W, 1))": lambda level: 200 * min(level / 100, 1) ** 0.5,
    "30*where(I < W, I, W)^b": lambda level: 30 * min(level, 100) ** 0.4,
    "where(I > 0, 30*I^b, 0)": lambda level: 30 * level**0.4,
    "30*max(I, 0)^b": lambda level: 30 * level**0.4,
    "30*(I - max(I - W, 0))^b": lambda level: 30 * min(level, 100) ** 0.4,
    "30*abs(I)^b": lambda level: 30 * level**0.4,
    "30*max(I, W/5)^b": lambda level: 30 * max(level, 20) ** 0.4,
    "30*min(max(I, 20), W)^b": lambda level: 30 * min(max(level, 20), 100) ** 0.4,
    "max(30*I^b, W)": lambda level: max(30 * level**0.4, 100),
    "30*min(I, W + 0.5*(I - W))^b": lambda level: 30 * min(level, 50 + level / 2) ** 0.4,
    "300*(I/(I + W))^b": lambda level: 300 * (level / (level + 100)) ** 0.4,
}


def course(demand, lot):
    """The time in which a lot runs out, and the integral of the stock."""
    kinks = [x for x in (20, (10 / 3) ** 2.5, 100, (20 / 3) ** 2.5) if x < lot]
    return [quad(lambda x: x**k / (demand(x) + 0.1 * x), 0, lot, points=kinks, epsrel=1e-11)[0] for k in (0, 1)]  # noqa: B023


def document(demand, **phase):
    return {
        "model": "equations",
        "per": "T",
        "parameters": {"W": 100, "b": 0.4},
        "phases": [{"until": "T", "rates": {"I": f"-({demand}) - 0.1*I"}} | phase],
        "costs": {"setup": 400, "holding": "2*integral(I)"},
    }


@pytest.mark.parametrize("demand", DEMANDS)
def test_the_stock_runs_out_just_at_the_end(demand):
    def cost(lot):
        length, held = course(DEMANDS[demand], lot)
        return (400 + 2 * held) / length

    truth = minimize_scalar(cost, bounds=(1, 2000), method="bounded", options={"xatol": 1e-7})
    assert lotwise.load(document(demand, end={"I": 0})).solve().objective == pytest.approx(truth.fun, rel=1e-7)


@pytest.mark.parametrize("demand", [x for x, rate in DEMANDS.items() if rate(0) == 0])
@np.errstate(all="ignore")
def test_a_stock_that_runs_out_early_stays_empty(demand):
    length, held = course(DEMANDS[demand], 300)
    problem = lotwise.load(document(demand, start={"I": 300}))
    run = problem._formulation.run_of(problem._p, {"T": length + 1})
    assert run.worst(run.conditions).max() < 1e-9
    assert run.terms()["holding"] * (length + 1) == pytest.approx(2 * held, rel=1e-7)


def test_a_stock_that_cancels_inside_its_power_is_not_taken_to_stay_empty():
    with pytest.raises(lotwise.SolveError) as caught:
        lotwise.load(document("30*(W - max(W - I, 0))^b", end={"I": 0})).solve()
    assert caught.value.status == "failed"
