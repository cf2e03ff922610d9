"""Credit, discounting, costs of the lot and the other keys of `cycle` and `horizon`, against closed forms."""

import math
import tomllib

import numpy as np
import pytest
from reference import Reference
from scipy.optimize import minimize_scalar

import lotwise

EOQ = {"model": "cycle", "system": {"demand": 1200}, "costs": {"setup": 100, "holding": 6}}


def stated(**tables):
    """The EOQ, whose optimum is 1200 at a lot of 200, with further keys."""
    return lotwise.load(EOQ | {name: EOQ[name] | x if name in ("system", "costs") else x for name, x in tables.items()})


def least(cost, low=1e-3, high=5):
    return minimize_scalar(cost, bounds=(low, high), options={"xatol": 1e-12}).fun


@pytest.mark.parametrize("period", [0.05, 0.4])
def test_permissible_delay_in_payments_has_goyals_two_cases(period):
    def cost(length):
        sold = min(length, period)
        interest = 3 * max(length - period, 0) ** 2 / 2 - 2 * (sold**2 / 2 + sold * (period - sold))
        return (100 + 1200 * (3 * length**2 + interest)) / length

    result = stated(credit={"period": period, "charged": 3, "earned": 2}).solve()
    assert result.objective == pytest.approx(least(cost), rel=1e-9)
    assert (result.values["cycle_length"] > period) == (period < 0.1)


@pytest.mark.parametrize("rule", ["annuity", "one-cycle"])
def test_discounting_in_a_cycle(rule):
    def cost(length):
        value = 100 + 7200 * (0.2 * length + math.expm1(-0.2 * length)) / 0.2**2
        return value * (0.2 / -math.expm1(-0.2 * length) if rule == "annuity" else 1 / length)

    result = stated(costs={"discount_rate": 0.2}, options={"discounting": rule}).solve()
    assert result.objective == pytest.approx(least(cost), rel=1e-9)


def test_a_cost_a_truck_and_a_whole_number_of_trucks():
    problem = stated(
        decisions={"trucks": {"integer": True, "min": 1}},
        costs={"other": {"freight": "30*trucks"}},
        constraints={"load": "lot_size <= 70*trucks"},
    )
    lots = np.linspace(1, 700, 699_001)
    costs = (100 + 30 * np.ceil(lots / 70 - 1e-12)) * 1200 / lots + 3 * lots
    result = problem.solve()
    assert (result.objective, result.values["trucks"]) == (pytest.approx(costs.min(), rel=1e-9), 3)


def test_a_definition_is_reported_and_may_be_constrained():
    result = stated(definitions={"orders": "1/T"}, constraints={"few": "orders <= 4"}).solve()
    assert (result.values["orders"], result.objective) == pytest.approx((4, 400 + 900))
    assert result.binding == ["few"]


def test_ending_stock_is_held_throughout():
    assert stated(system={"ending_stock": 25}).solve().objective == pytest.approx(1200 + 6 * 25)


def test_a_salvage_value_is_a_negative_cost():
    def cost(length):
        area = 1200 * (math.expm1(0.5 * length) - 0.5 * length) / 0.5**2
        return (100 + (6 - 0.5 * 4) * area) / length

    result = stated(system={"deterioration": 0.5}, costs={"deterioration": -4}).solve()
    assert result.objective == pytest.approx(least(cost), rel=1e-9)


def test_equal_cycles_over_a_horizon():
    def cost(m):
        starts, length = np.arange(m) / m, 1 / m
        return 100 * m + 6 * (2400 * starts * length**2 / 2 + 2400 * length**3 / 3).sum()

    system = {"demand": "2400*t", "horizon_length": 1}
    result = stated(model="horizon", system=system, options={"schedule": "equal"}).solve()
    assert result.objective == pytest.approx(min(map(cost, range(1, 30))), rel=1e-9)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"system": {"ending_stock": 5, "shortages": "last"}}, "does not go with shortages"),
        ({"credit": {"charged": 3}}, "credit.period"),
        ({"credit": {"period": 0.1}}, "changes nothing by itself"),
        ({"options": {"discounting": "one-cycle"}}, "Add discount_rate"),
        ({"options": {"schedule": "equal"}}, "schedule"),
        ({"system": {"demand": "lot_size"}}, "lot_size has no meaning here"),
        ({"definitions": {"a": "b", "b": "a"}}, "refers to itself"),
        ({"model": "horizon", "system": {"horizon_length": 1, "ending_stock": 5}}, "in a repeating cycle only"),
    ],
)
def test_a_key_that_does_not_fit_is_refused(tables, words):
    with pytest.raises(lotwise.InputError, match=words):
        stated(**tables).solve()


def test_customers_who_waited_pay_when_the_run_that_opens_the_cycle_starts():
    system = {"production": 3000, "shortages": "both"}
    problem = stated(system=system, costs={"shortage": 9, "discount_rate": 0.2}, credit={"period": 0.1, "earned": 2})
    result, reference = problem.solve(), Reference(tomllib.loads(problem.to_toml()), exact=True)
    assert reference.of_result(result.values, result.schedule) == pytest.approx(result.objective, rel=1e-8)
