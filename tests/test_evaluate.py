import math

import pytest
from support import CASES, GALLERY, PAPERS, composed, shared, solved

import lotwise
from lotwise.studies.evaluation import read_policy, simulate_policy


def test_the_printed_production_time_is_65_percent_above_the_optimum(cli):
    found = cli("evaluate", "power-demand", "--at", "t1=2.2894507", "--json").json
    assert found["objective"] == pytest.approx(44.836166, rel=1e-7)
    assert (round(found["excess_percent"]), found["violations"]) == (65, [])


@pytest.mark.parametrize("name", [*PAPERS, *GALLERY, "ramp-weibull-backlog-composed"])
@pytest.mark.slow
def test_the_independent_variables_of_an_optimum_give_it_back(name):
    problem = shared(name)
    best = solved(name)
    found = problem.evaluate({x: best._policy[x] for x in problem._formulation.independent})
    assert found.feasible
    assert found.objective == pytest.approx(best.objective, rel=1e-7)
    assert {x: found.values[x] for x in best.values} == pytest.approx(best.values, rel=1e-5)


def test_a_quantity_can_stand_for_a_time():
    assert shared("epq").evaluate(lot_size=100).objective == pytest.approx(
        4 * 80 / 100 + 0.08 * 100 * (1 - 80 / 110) / 2
    )
    assert shared("power-demand").evaluate(Q1=10).values["t1"] == pytest.approx(-100 * math.log(1 - 0.1 / 18))


def test_a_horizon_takes_lists_and_indices(cli):
    problem = composed("horizon", demand=100, horizon_length=3)
    assert problem.evaluate(m=3, cycle_end=[0.5, 2]).objective == pytest.approx(300 + 100 * (0.25 + 2.25 + 1))
    found = cli("evaluate", "linear-trend", "--at", "m=2", "cycle_end[1]=0.5", "--json").json
    assert found["objective"] == pytest.approx(18 + 2 * 900 * (0.5**3 / 3 + 0.5**3 / 3 + 0.5**3 / 2))


def test_values_that_do_not_fit_together_are_named_with_their_size(cli):
    found = cli("evaluate", "epq", "--at", "production_end=1", "--at", "cycle_length=2", "--json", code=1).json
    assert {
        "name": "stock balance at the end of depletion",
        "amount": pytest.approx(-50),
        "relative": pytest.approx(50 / (30 + 80), rel=1e-3),  # of what is made and what is needed
    } in found["violations"]
    assert found["excess_percent"] is None
    early = cli("evaluate", "ramp-weibull", "--at", "t1=3.90269", "--at", "t2=125.476", code=1).stdout
    assert "t1 is not before μ 8.09731" in " ".join(early.split())


def test_limits_are_conditions_too():
    found = composed(demand=100, limits={"max_stock": {"max": 50}}).evaluate(cycle_length=0.8)
    assert [(v.name, v.amount) for v in found.violations] == [("max_stock is at most its limit", pytest.approx(30))]


def test_a_policy_has_a_cost_where_there_is_no_optimum():
    found = composed(demand=100, costs={"setup": 100}).evaluate(cycle_length=4)
    assert (found.objective, math.isnan(found.optimum)) == (pytest.approx(25), True)


@pytest.mark.parametrize(
    ("name", "at"), [("exponential-backlog", {"t1": 0.1}), ("declining-horizon", {"v": 0}), ("pricing", {"p": 30})]
)
def test_too_few_values_are_refused(name, at):
    with pytest.raises(lotwise.InputError, match="Give these"):
        shared(name).evaluate(at)


@pytest.mark.parametrize("name", PAPERS)
def test_the_published_variant_shows_the_true_objective_beside_the_formulas(name):
    problem = shared(name).replace(variant="published")
    result, exact = problem.solve(), shared(name).solve()
    if not problem._formulation.published:
        assert result.objective == pytest.approx(exact.objective)
        return
    assert result.check.passed
    assert result.published["exact_optimum"] == pytest.approx(exact.objective)
    assert result.published["true_objective"] == result.check.objective >= exact.objective * (1 - 1e-9)
    assert abs(result.objective / exact.objective - 1) > 1e-8


def test_the_first_order_ramp_cost_is_wrong_in_the_second_order_only():
    def error(alpha):
        problem = shared("ramp-weibull").replace(ramp_end=2, weibull_scale=alpha, setup_cost=1e6)
        return problem.replace(variant="published").solve().objective - problem.solve().objective

    assert error(0.002) / error(0.001) == pytest.approx(4, rel=0.02)


def test_a_lot_follows_from_the_balance_when_a_phase_has_no_length():
    problem = lotwise.load(CASES / "hard.announced-price-rise.toml")
    at = {"q2": 640, "q3": 300.24233385866756, "q4": 0, "t1": 0.23, "t2": 0.7522691751870123, "t3": 1}
    policy = simulate_policy(problem._loaded, read_policy(problem._loaded, at))
    assert policy.values["q1"] == pytest.approx(1200 / 0.08 * math.expm1(0.08 * 0.23))
