"""What referees ask for: the optimum of each case, and the Hessian."""

import math

import numpy as np
import pytest
from support import composed, equations, shared

import lotwise
from lotwise.studies.evaluation import read_policy, simulate_policy


def differences(objective, point, step=2e-3):
    """The Hessian by central differences of steps h and 2h, whose leading errors cancel."""

    def central(steps):
        corners = [(a, b) for a in (1, -1) for b in (1, -1)]
        table = np.zeros((len(point), len(point)))
        for i, j in zip(*np.triu_indices(len(point))):
            total = sum(a * b * objective(point + a * steps[i] + b * steps[j]) for a, b in corners)
            table[i, j] = table[j, i] = total / (4 * steps[i, i] * steps[j, j])
        return table

    return (4 * central(np.diag(step * point)) - central(np.diag(2 * step * point))) / 3


def test_the_hessian_of_the_eoq():
    found = lotwise.load(equations()).solve().hessian()
    assert (found.names, found.definiteness) == (["T"], "positive definite")
    assert found.table().loc["T", "T"] == pytest.approx(2 * 100 * 6**3)
    assert found.gradient == pytest.approx([0], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "m", "definiteness"),
    [
        ("exponential-backlog", None, "positive definite"),
        ("two-warehouses", None, "positive definite"),
        ("two-level-credit", None, "negative definite"),
        ("linear-trend", 3, "positive definite"),
    ],
)
def test_the_hessian_agrees_with_differences_of_the_simulation(name, m, definiteness):

    problem = shared(name)
    result = problem.solve(m=m)
    found = result.hessian()
    point = np.array(result.schedule["end"][:-1] if m else [result.values[x] for x in found.names])

    def objective(x):
        at = dict(zip(found.names, x)) | ({"m": m} if m else {})
        return simulate_policy(problem._loaded, read_policy(problem._loaded, at)).objective

    expected = differences(objective, point)
    assert len(found.names) == 2
    assert found.matrix == pytest.approx(expected, rel=1e-4)
    assert found.eigenvalues == pytest.approx(np.linalg.eigvalsh(expected), rel=1e-3)
    assert found.definiteness == definiteness


def test_a_saddle_held_by_a_bound_is_not_called_a_strict_minimum():
    decisions = {"x": {"min": 0, "max": 5}, "y": {"min": 1, "max": 2}}
    problem = lotwise.load({"model": "equations", "decisions": decisions, "costs": {"all": "9 + (x - 2)^2 - y^2"}})
    found, table = problem.solve().hessian(), problem.tables(only=["hessian"])["hessian"]
    assert found.matrix == pytest.approx(np.diag([2, -2]))
    assert found.gradient == pytest.approx([0, -4], abs=1e-6)
    assert table.notes[0].startswith("The Hessian is indefinite. Constraints bind here")


def test_there_is_no_hessian_without_an_optimum_or_for_another_objective():
    with pytest.raises(lotwise.SolveError) as failure:
        composed(demand=100, costs={"setup": 100, "holding": 0}).solve()
    with pytest.raises(lotwise.LotwiseError, match="no optimum"):
        failure.value.result.hessian()

    def dearer(model):
        model.objective.set_value(model.objective.expr + 500 * model.T)

    with pytest.raises(lotwise.LotwiseError, match="not the problem's own"):
        lotwise.load(equations()).edited(dearer).solve().hessian()


def test_each_price_has_its_textbook_optimum():
    costs = {"setup": "A", "purchase": "c*Q", "holding": "0.2*c*integral(I)"}
    definitions = {"Q": "I(0)", "c": "steps(Q, 10, 500, 9.7, 2000, 9.5)"}
    problem = lotwise.load(equations(costs=costs, definitions=definitions, parameters={"D": 1200, "A": 100}))
    lots = {9.7: 500, 10: math.sqrt(2 * 100 * 1200 / 2), 9.5: 2000}
    expected = sorted((100 * 1200 / lot + 1200 * c + 0.1 * c * lot, lot) for c, lot in lots.items())
    table = problem.tables(only=["cases"], columns=["objective", "Q"], digits=9)["cases"]
    assert np.array([row[1:3] for row in table.rows], float) == pytest.approx(np.array(expected), rel=1e-6)
    assert [row[3].startswith("on a border") for row in table.rows] == [lot in (500, 2000) for _, lot in expected]
    result = problem.solve()
    assert result.to_dict()["cases"][0]["objective"] == result.cases[0].objective == pytest.approx(result.objective)


def test_a_case_that_leans_on_a_better_one_is_no_local_optimum():
    table = shared("trade-credit").tables(only=["cases"], columns=["T"])["cases"]
    assert table.rows[1][1:] == ["0.100000", "on a border; the next case does better"]


def test_a_case_at_a_decisions_bound_is_no_local_optimum_if_leaving_the_bound_pays():
    """At t = 0 the regular price earns 12 * 420, and the best single price, near 15.4, earns less."""
    problem = composed(
        decisions={"reduced": {"min": 0, "max": 16}, "delay": {"min": 0, "max": 2}},
        demand="900 - 450*t - 30*where(t < delay, 16, reduced)",
        deterioration=0.1,
        costs={"setup": 600, "unit": 4, "holding": 1, "price": "where(t < delay, 16, reduced)"},
        limits={"cycle_length": {"max": 2}},
    )
    result = problem.solve()
    (at_once,) = (case for case in result.cases if case.values["delay"] == 0)
    later = {name: at_once.values[name] for name in ("reduced", "cycle_length")} | {"delay": 1e-3}
    assert problem.evaluate(later).objective > at_once.objective
    assert not at_once.local
    assert all(optimum.values["delay"] > 0 for optimum in result.optima)
