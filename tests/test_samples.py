"""Each kind of sample earns its place: a problem is solved rightly with it, and wrongly without it."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize
from support import CASES, EXPECTED, composed

import lotwise
from lotwise.solve.search import multistart, pool, sampling

OPEN, UNIT = {"min": 0}, {"min": 0, "max": 1}


def formula(cost, **decisions):
    return lotwise.load({"model": "equations", "decisions": decisions, "costs": {"all": cost}})


def case(name):
    return lotwise.load(CASES / f"{name}.toml"), EXPECTED[name].get("objective", "unbounded")


def well(depth, shape, centre):
    """A bowl in the logarithms of x and y, with a well off its axes. `shape` is in the squared distance d."""
    distance = f"((log(x) - {centre[0]})^2 + (log(y) - {centre[1]})^2)"
    problem = formula(f"10 + (log(x)^2 + log(y)^2)/10 - {depth}*{shape[0].replace('d', distance)}", x=OPEN, y=OPEN)
    return problem, minimize(lambda u: 10 + u @ u / 10 - depth * shape[1](((u - centre) ** 2).sum()), centre).fun


def narrow_well():
    return well(3, ("exp(-d/0.14)", lambda d: math.exp(-d / 0.14)), np.array([1.02, -2.22]))


def well_that_wins_only_at_its_bottom():
    return well(1.3, ("1/(1 + 7.2*d)", lambda d: 1 / (1 + 7.2 * d)), np.array([2.47, -2.03]))


def distant_bowl():
    near, far = "exp(-10 - (log(x)^2 + log(y)^2)/9)", "exp(-8 - (log(x/1e8)^2 + log(y/1e-8)^2)/9)"
    return formula(f"-log({near} + {far})", x=OPEN, y=OPEN), 8


def narrow_rebate():
    return formula("1e6/Q + Q + where((Q - 1154)^2 <= 1, 0, 90)", Q=OPEN), 1e6 / 1153 + 1153


def rate_that_just_meets_demand():
    # At P = 100 no stock is held, and an endless cycle costs 200 a year. The best local optimum costs 217.
    unit = "2 - 1.11*(1 - exp(-(P - 100)/78.36)) + (P - 100)/5000 + 1.37*tanh(20*(P - 100))*exp(-(P - 100)/20)"
    costs = {"setup": 100, "holding": 1, "unit": unit}
    return composed(decisions={"P": OPEN}, demand=100, production="P", costs=costs), "unbounded"


def level_ridge():
    return formula("1 + y*(4556*(x - 0.55)^2 - 0.004) + y^2", x=UNIT, y=UNIT), 1 - 0.002**2


def barely_better_than_never_ordering():
    return composed(
        demand=100, shortages="first", backlog=0, costs={"setup": 100, "holding": 2, "lost_sale": 2.001}
    ), 200


def nothing(*_):
    return []


def no_points(space, *_):
    return np.zeros((len(space.variables), 0))


def one_point(space, *_):
    return np.ones((len(space.variables), 1))


def no_policies(_, policies, *__):
    return policies[:0]


Multistart = multistart.Multistart
KINDS = {
    "wide": (sampling, "wide", one_point, distant_bowl),
    "lines": (Multistart, "_draw_lines", nothing, lambda: case("search.never-order")),
    "around": (sampling, "around", no_points, narrow_well),
    "dips": (multistart, "dips", no_policies, well_that_wins_only_at_its_bottom),
    "seasons": (multistart, "over_seasons", no_policies, lambda: case("hard.weekly-sine-four-month-cycle")),
    "breaks": (multistart, "tightened", nothing, narrow_rebate),
    "walls": (multistart, "at_walls", nothing, rate_that_just_meets_demand),
    "ridge": (multistart, "spread_out", no_policies, level_ridge),
    "faces": (Multistart, "_solve_faces", nothing, barely_better_than_never_ordering),
    "unmet cases": (Multistart, "_solve_unmet", nothing, lambda: case("hard.announced-price-rise")),
    "unknown": (pool.Pool, "refine_unknown", nothing, lambda: case("hard.free-reorder-point")),
}


def is_right(problem, truth):
    try:
        return problem.solve().objective == ("unbounded" if truth == "unbounded" else pytest.approx(truth, rel=1e-7))
    except lotwise.SolveError as error:
        return error.status == truth


@pytest.mark.parametrize("kind", KINDS)
def test_a_kind_of_sample_is_needed(kind, monkeypatch):
    owner, name, switched_off, example = KINDS[kind]
    assert is_right(*example())
    monkeypatch.setattr(owner, name, switched_off)
    assert not is_right(*example())


def test_a_look_across_each_border_keeps_false_optima_off_the_list(monkeypatch):
    # There is an optimum at each of the three rebates, and one in the convex part before them.
    kinks = " + ".join(f"0.01*max(Q - {level}, 0)" for level in range(400, 1800, 200))
    cost = f"1e6/Q + Q + {kinks} + steps(Q, 1000, 2000, 300, 2200, 100, 2400, -100)"
    assert len(formula(cost, Q=OPEN).solve().optima) == 4
    monkeypatch.setattr(Multistart, "_cross_borders", nothing)
    assert len(formula(cost, Q=OPEN).solve().optima) > 4
