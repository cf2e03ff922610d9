"""Horizons whose cycles sit on price breaks and limits, against closed forms and a judge that shares no code."""

import numpy as np
import pytest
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
