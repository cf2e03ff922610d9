import math

import direct_search
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import shared

import lotwise
from lotwise.solve.horizons.enumeration import Enumerator


def drive(cost, setup):
    enumerator = Enumerator(lambda m: setup * m, 1, math.inf, 5000)
    steps = enumerator.run()
    try:
        m = next(steps)
        while True:
            m = steps.send(cost(m))
    except StopIteration as stop:
        return enumerator, stop.value[1]


@given(st.floats(0, 7), st.floats(0.5, 2), st.floats(0, 3))
def test_a_single_dip_is_found_however_far_out(exponent, power, offset):
    def cost(m):
        return m + 10 ** (exponent * (power + 1) / 2.2) / (m + offset) ** power

    enumerator, _ = drive(cost, 1)
    assert cost(enumerator.best) == min(map(cost, range(1, 5001)))
    assert len(enumerator.costs) <= 70


def test_a_second_dip_is_found_where_the_bound_allows_every_m():
    enumerator, complete = drive(lambda m: m + (2 if m == 23 else 200 / m), 1)
    assert (enumerator.best, complete) == (23, True)


def test_every_m_up_to_the_bound_is_reported():
    result = shared("declining-horizon").solve()
    assert list(result.enumeration.objectives) == list(range(1, 28))
    assert result.enumeration.complete
    assert "from m = 28 on, the setups alone cost 280" in result.enumeration.stopped
    assert result.enumeration.objectives[5] == pytest.approx(shared("declining-horizon").solve(m=5).objective)
    assert result.enumeration.table()["objective"].min() == result.objective


def test_a_large_m_is_bracketed_and_the_assumption_is_stated():
    result = shared("declining-horizon").replace(setup_cost=0.2).solve()
    m, tried = result.values["m"], result.enumeration.objectives
    assert 90 < m < 110
    assert tried[m - 1] > tried[m] < tried[m + 1]
    assert len(tried) < 12
    assert "assumed" in result.enumeration.stopped
    assert not result.enumeration.complete


def test_m_beyond_the_limit_is_refused(cli):
    assert "beyond 5000" in cli("solve", "declining-horizon", "--set", "setup_cost=1e-9", code=2).stderr
    assert "limit of 5000" in cli("solve", "declining-horizon", "--m", 10**9, code=2).stderr


def test_pins(cli):
    equal = cli("solve", "declining-horizon", "--m", 5, "--set", "schedule=equal", "--json").json
    pinned = cli("solve", "declining-horizon", "--fix", "m=5", "--fix", "v=0", "--json").json
    assert pinned["objective"] == pytest.approx(equal["objective"])
    assert pinned["binding"] == ["fixed[v]"]


@pytest.mark.parametrize("schedule", ["arithmetic", "equal", "free"])
@pytest.mark.parametrize("setup", [150, 3000])
def test_the_minlp_agrees_with_enumeration(schedule, setup):
    problem = shared("declining-horizon").replace(schedule=schedule, setup_cost=setup)
    enumerated, solved = problem.solve(), problem.solve(max_m=6)
    assert (solved.solver.name, solved.values["m"], solved.warnings) == ("bonmin", enumerated.values["m"], [])
    assert solved.objective == pytest.approx(enumerated.objective, rel=1e-7)
    assert len(solved.schedule) == solved.values["m"]


def test_the_minlp_warns_at_its_maximum_and_needs_an_integer_solver():
    problem = shared("declining-horizon")
    model = problem.build(max_m=3)
    assert model.m.is_integer()
    assert "at its maximum" in problem.solve(model=model, solver="bonmin").warnings[0]
    with pytest.raises(lotwise.InputError, match="enumeration"):
        problem.solve(model=model, solver="ipopt")


@pytest.mark.parametrize("solver", [None, "ipopt"])
def test_the_plateau_where_demand_has_died_away_is_not_taken_for_the_optimum(solver):
    problem = shared("declining-horizon").replace(A=600, decline_rate=1.8, H=40, C1=0.14, C2=5, C=26, C3=41)
    truth = direct_search.declining_horizon(problem, 2).interior
    assert problem.batch(grid={"theta": [0.02]}, solver=solver)["objective"].item() == pytest.approx(truth)
    assert problem.replace(schedule="free").solve(solver=solver).objective <= truth * (1 + 1e-9)


def test_the_minlp_finds_the_examples_m_among_many_unused_cycles():
    result = shared("declining-horizon").solve(max_m=20)
    assert (result.values["m"], result.objective) == (14, pytest.approx(277.0121394))
