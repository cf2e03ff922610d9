"""What must hold for any parameters: units, limits of rates, textbook cases and re-solving."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
import robustness
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from support import CYCLES, PAPERS, composed, shared

from lotwise.formulations import exp_integral

factors = st.floats(-7, 7).map(lambda exponent: 10**exponent)


def in_other_units(problem, time, money, quantity):
    units = {"time": time, "money": money, "quantity": quantity, "1": 1, "": 1}
    units |= {"time²": time**2, "quantity²": quantity**2, "money·time": money * time}
    p = problem.parameters
    units["time^β"] = time ** p.get("weibull_shape", 1)

    def factor(unit):
        first, *divisors = unit.split("/")
        return units[first] / math.prod(units[divisor] for divisor in divisors)

    changed = {x.name: p[x.name] * factor(x.unit) for x in problem._formulation.parameters}
    if "unit_cost_exponent" in p:
        changed["unit_cost_scale"] *= (quantity / time) ** p["unit_cost_exponent"]
    if problem.model == "power-demand":  # the paper's factor 1 + μ adds a rate to a number
        changed["holding_cost"] *= (1 + p["deterioration_rate"]) / (1 + changed["deterioration_rate"])
    return problem.replace(**changed), factor


@pytest.mark.parametrize("name", PAPERS)
@settings(max_examples=6)
@given(factors, factors, factors)
def test_other_units_change_only_the_units(name, time, money, quantity):
    base = shared(name).solve()
    problem, factor = in_other_units(shared(name), time, money, quantity)
    result = problem.solve(solver="ipopt")
    assert result.objective == pytest.approx(
        base.objective * factor("money" if "m" in base.values else "money/time"), rel=1e-7
    )
    for value in problem._formulation.values:
        assert result.values[value.name] / factor(value.unit) == pytest.approx(base.values[value.name], rel=1e-5)


@pytest.mark.parametrize("model", ["cycle", "horizon"])
@settings(max_examples=4)
@given(factors, factors, factors)
def test_composed_models_find_their_own_scale(model, time, money, quantity):
    def objective(t, c, q):
        return (
            composed(
                model,
                demand=f"{600 * q / t}*(1 + 0.3*t/{t})",
                deterioration=f"where(age < {0.1 * t}, 0, {0.2 / t})",
                shortages="last",
                backlog=f"1/(1 + {2 / t}*wait)",
                costs={"setup": 250 * c, "holding": 2 * c / q / t, "shortage": 3 * c / q / t, "lost_sale": 4 * c / q},
                **({"horizon_length": 2 * t} if model == "horizon" else {}),
            )
            .solve()
            .objective
        )

    expected = objective(1, 1, 1) * money / (time if model == "cycle" else 1)
    assert objective(time, money, quantity) == pytest.approx(expected, rel=1e-6)


@settings(max_examples=60)
@given(
    st.lists(
        st.sampled_from([0, 1e-10, -1e-10, 1e-3, 0.019, 0.021, 0.3, 0.3 + 1e-9, -0.3, 4, -9]), min_size=3, max_size=3
    ),
    st.floats(0, 3),
)
def test_exp_integral_is_the_convolution(rates, length):
    a, b, c = rates
    inner = exp_integral(a, b)
    assert inner(length) == pytest.approx(quad(lambda u: math.exp(a * u + b * (length - u)), 0, length)[0], rel=1e-11)
    expected = quad(lambda u: inner(u) * math.exp(c * (length - u)), 0, length, epsabs=0)[0]
    assert exp_integral(a, b, c)(length) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "rate", "at"),
    [
        ("exponential-backlog", "demand_growth", 0),
        ("power-demand", "deterioration_rate", 0),
        ("ramp-weibull", "weibull_scale", 0),
        ("flexible-rate", "deterioration_rate", 0),
        ("flexible-rate", "stock_sensitivity", 0),
        ("flexible-rate", "production_growth", 0),
        ("declining-horizon", "deterioration_rate", 0),
        ("declining-horizon", "decline_rate", 0),
        ("declining-horizon", "deterioration_rate", 0.3),
    ],
)
def test_zero_tiny_and_equal_rates_give_the_limit(name, rate, at):
    problem = shared(name).replace(holding_cost=0.6) if name == "flexible-rate" else shared(name)
    arguments = {"m": 6} if name == "declining-horizon" else {}
    exact, tiny, near, further = (
        problem.replace(**{rate: at + x}).solve(**arguments).objective for x in (0, 1e-10, 1e-5, 2e-5)
    )
    assert tiny == pytest.approx(exact, rel=1e-7)
    assert 2 * near - further == pytest.approx(exact, rel=1e-6)


sizes = st.floats(-1.5, 1.5).map(lambda exponent: 10**exponent)


@settings(max_examples=15)
@given(sizes, sizes, sizes, sizes, sizes)
def test_the_models_collapse_to_the_textbook(demand, setup, holding, shortage, surplus):
    ratio = 1 + surplus
    eoq = math.sqrt(2 * setup * demand * holding)
    epq = eoq * math.sqrt(1 - 1 / ratio)
    plain = shared("power-demand").replace(a=demand, b=1, production_rate=ratio * demand, mu=0, h=holding, K0=setup)
    assert plain.solve().objective == pytest.approx(epq, rel=1e-9)
    assert plain.replace(production_rate=1e9 * demand).solve().objective == pytest.approx(eoq, rel=1e-7)
    backlog = shared("exponential-backlog").replace(
        alpha=demand, beta=0, production_ratio=ratio, C1=holding, C2=shortage, C3=setup
    )
    assert backlog.solve().objective == pytest.approx(epq * math.sqrt(shortage / (holding + shortage)), rel=1e-9)
    flexible = shared("flexible-rate").replace(
        D=demand, gamma=0, S0=0, theta=0, Cs=setup, Ch=holding, Sp=0, r=0, g=0, alpha=0
    )
    assert flexible.solve(fix={"P": ratio * demand}).objective == pytest.approx(-epq, rel=1e-9)


def test_a_horizon_of_whole_eoq_cycles_costs_the_eoq():
    problem = shared("declining-horizon").replace(A=200, decline_rate=0, theta=0, H=2.5, C1=4, C2=1e9, C3=100)
    result = problem.solve()
    assert result.values["m"] == 5
    assert result.objective == pytest.approx(2.5 * math.sqrt(2 * 100 * 200 * 4), rel=1e-7)


@pytest.mark.parametrize("name", [*PAPERS, "weibull-decay", "pricing"])
def test_editing_params_and_solving_again_equals_rebuilding(name):
    problem, rng = shared(name), np.random.default_rng(7)
    arguments = {"m": 4} if name == "declining-horizon" else {}
    model = problem.build(**arguments)
    for _ in range(3):
        changed = {key: value * rng.uniform(0.85, 1.15) for key, value in problem.parameters.items()}
        for key, value in changed.items():
            model.component(key.replace(".", "_")).value = value
        again, fresh = problem.solve(model=model), problem.replace(**changed).solve(**arguments)
        assert again.objective == pytest.approx(fresh.objective, rel=1e-8)
        assert again.parameters == fresh.parameters
        assert pyo.value(model.objective) == pytest.approx(again.objective, rel=1e-10)


@pytest.mark.parametrize("name", [*CYCLES, "composed"])
@pytest.mark.slow
def test_random_problems_agree_with_a_direct_search(name):
    verdicts = [robustness.judge(name, 2, index) for index in range(2)]
    assert all(verdict.islower() for verdict, _ in verdicts), verdicts
