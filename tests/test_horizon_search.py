"""Horizons whose cycles sit on price breaks and limits, against closed forms and a judge that shares no code."""

import time

import numpy as np
import pytest
from families.horizon_breaks import HorizonBreaks
from horizon_judge import draw
from support import composed

import lotwise


def discounted(length, unit="steps(lot_size, 10, 700, 9.6)", **keys):
    return composed(
        "horizon", demand=1000, horizon_length=length, costs={"setup": 50, "holding": 2, "unit": unit}, **keys
    )


@pytest.mark.parametrize("length", [2.1, 2.101, 2.11])
def test_three_lots_reach_the_break_however_little_room_there_is(length):
    result = discounted(length).solve()
    assert (result.values["m"], result.objective) == (3, pytest.approx(150 + 9600 * length + 1000 * length**2 / 3))
    assert {1, 2, 3, 4} <= result.enumeration.objectives.keys()
    assert "No m beyond" in result.enumeration.stopped


def test_lots_on_two_breaks_use_up_the_demand_exactly():
    result = discounted(1.9, "steps(lot_size, 10, 500, 9.7, 700, 9.55)").solve()
    assert sorted(result.schedule["lot_size"]) == pytest.approx([500, 700, 700])


def test_lots_stop_short_of_a_surcharge():
    result = discounted(0.8995, "where(lot_size >= 150, 11, 10)").solve()
    assert (result.values["m"], result.objective) == (6, pytest.approx(300 + 8995 + 899.5**2 / 6000))


def test_the_next_lot_fills_the_backlog_and_so_reaches_the_break():
    costs = {"setup": 50, "holding": 2, "shortage": 6, "unit": "steps(lot_size, 10, 700, 9.6)"}
    result = composed("horizon", demand=1000, horizon_length=2.1, shortages="last", costs=costs).solve()
    assert list(result.schedule["lot_size"]) == pytest.approx([700] * 3)
    assert result.objective == pytest.approx(150 + 9.6 * 2100 + 490 * (1 + 2 * 0.75))


def test_a_large_lot_among_many_small_ones():
    # Only the lot that opens the horizon can have the discount.
    unit = "where(lot_size >= 2500, where(t < 0.01, 6, 10), 10)"
    result = composed(
        "horizon", demand="1000", horizon_length=6, costs={"setup": 50, "holding": 2, "unit": unit}
    ).solve()
    first = np.linspace(2.5, 6, 35001)[:, None]
    rest = np.arange(1, 30)
    truth = (
        50 + 6000 * first + 1000 * first**2 + 50 * rest + 10000 * (6 - first) + 1000 * (6 - first) ** 2 / rest
    ).min()
    assert result.objective == pytest.approx(truth, rel=1e-8)


@pytest.mark.parametrize("seed", [pytest.param(x, marks=pytest.mark.slow) for x in (1, 3, 5, 7, 23)])
def test_a_draw_has_the_optimum_of_its_judge(seed):
    assert lotwise.load(draw(seed).document()).solve().objective == pytest.approx(draw(seed).optimum(), rel=1e-7)


def test_a_limit_that_takes_many_cycles_is_met():
    limits = {"max_stock": {"max": 30}}
    result = composed("horizon", limits, demand=1000, horizon_length=2, costs={"setup": 50, "holding": 2}).solve()
    assert (result.values["m"], result.objective) == (67, pytest.approx(50 * 67 + 4000 / 67))


def test_lots_within_a_band_follow_a_demand_that_grows_fiftyfold():
    limits, costs = {"lot_size": {"min": 40, "max": 50}}, {"setup": 50, "holding": 2}
    result = composed("horizon", limits, demand="50*exp(2*t)", horizon_length=2, costs=costs).solve()
    assert result.values["m"] == np.ceil(25 * np.expm1(4) / 50)


@pytest.mark.parametrize("limits", [{"max_stock": {"max": 100}, "m": {"max": 5}}, {"lot_size": {"min": 3000}}])
def test_limits_that_no_schedule_meets_are_infeasible(limits):
    with pytest.raises(lotwise.SolveError) as error:
        composed("horizon", limits, demand=1000, horizon_length=2).solve()
    assert error.value.status == "infeasible"


def test_a_solver_that_stops_short_is_no_evidence_of_infeasibility():
    problem = composed("horizon", {"max_stock": {"max": 100}, "m": {"min": 3, "max": 5}}, demand=1000, horizon_length=2)
    with pytest.raises(lotwise.SolveError) as error:
        problem.solve(solver_options={"max_iter": 1})
    assert error.value.status == "limit"


@pytest.mark.parametrize("shortages", ["none", "first", "last"])
@pytest.mark.parametrize("unit", [4, "where(t < 1.3, 4, 4.5)"])
def test_the_table_has_the_optimum_of_each_m(shortages, unit):
    costs = {"setup": 90, "holding": 2, "unit": unit} | ({} if shortages == "none" else {"shortage": 7})
    problem = composed("horizon", demand="200 + 150*t", horizon_length=2, shortages=shortages, costs=costs)
    for m, objective in problem.solve().enumeration.objectives.items():
        assert objective == pytest.approx(problem.solve(m=m).objective, rel=1e-7)


def test_a_lesser_m_of_a_smooth_horizon_needs_no_model():
    result = composed("horizon", demand=1000, horizon_length=2, costs={"setup": 50, "holding": 2}).solve()
    assert result.enumeration.objectives == pytest.approx({m: 50 * m + 4000 / m for m in (1, 8, 9, 10)})
    assert len(result.optima) == 1


def test_the_time_limit_is_kept_with_a_checked_schedule():
    system = {"demand": "1000 + 600*sin(2*pi*t)", "deterioration": "0.1*age**0.5", "shortages": "last"}
    problem = composed("horizon", horizon_length=40, costs={"setup": 50, "holding": 2, "shortage": 5}, **system)
    began = time.monotonic()
    with pytest.raises(lotwise.SolveError) as error:
        problem.solve(time_limit=1)
    assert time.monotonic() - began < 3
    assert error.value.status == "limit"
    assert error.value.result.check.passed


def test_lots_on_different_breaks_follow_one_another_back_from_the_end():
    judge = HorizonBreaks(2766, 0.79858, 6.284, [0, 650, 1600], [10.24, 10.1883, 10.0555], 0.7959, growth=0.7284)
    lots = np.diff(judge.demanded(np.array([0, *judge.search()])))
    assert list(lotwise.load(judge.document()).solve().schedule["lot_size"]) == pytest.approx(lots)
    assert lots[1:] == pytest.approx([650, 650, 1600])
