"""Edits that reach every case, every m and every row of a study."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from support import composed, shared

import lotwise


def cap_the_lot(model):
    model.cap = pyo.Constraint(expr=model.lot_size <= 80)


def cap_the_stock(model):
    model.cap = pyo.Constraint(expr=model.max_stock <= 53)


def lengthen_the_credit(model):
    model.credit = 0.5


def fix_the_cycle(model):
    model.cycle_length.fix(1)


@pytest.mark.parametrize(
    ("edit", "profit"), [(cap_the_lot, 8181.571697), (lengthen_the_credit, 10157.10805), (fix_the_cycle, 7106.252458)]
)
def test_an_edit_of_a_built_model_leads_to_whichever_case_is_best(edit, profit):
    problem = shared("trade-credit")
    model = problem.build()
    edit(model)
    result = problem.solve(model=model)
    assert result.objective == pytest.approx(profit, rel=1e-8)
    assert pyo.value(model.cycle_length) == pytest.approx(result.values["cycle_length"])
    assert pyo.value(model.lot_size) == pytest.approx(result.values["lot_size"])
    assert problem.edited(edit).solve().objective == pytest.approx(profit, rel=1e-8)


def test_a_new_param_may_open_a_better_dip_in_the_same_case():
    costs = {"setup": 100, "holding": 2, "running": "-k*exp(-(T - 7)^2)"}
    problem = composed(parameters={"k": 0}, demand=100, costs=costs)
    model = problem.build()
    model.k = 900
    length = np.linspace(0.5, 12, 1_000_001)
    least = (100 / length + 100 * length - 900 * np.exp(-((length - 7) ** 2))).min()
    assert problem.solve(model=model).objective == pytest.approx(least)
    assert model.cycle_length.value > 6


def test_an_edit_holds_for_every_m():
    result = shared("linear-trend").edited(cap_the_stock).solve()
    assert (result.objective, result.values["m"]) == (pytest.approx(131.1615214), 9)


def capped_eoq(setup, holding=2):
    lot = min(math.sqrt(200 * setup / holding), 80)
    return 100 * setup / lot + holding * lot / 2


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_edit_holds_in_every_row_of_a_batch(jobs):
    limit = 80

    def cap(model):  # a closure, as in a notebook
        model.cap = pyo.Constraint(expr=model.lot_size <= limit)

    setups = list(range(10, 130, 5))
    table = composed(demand=100).edited(cap).batch(grid={"setup": setups}, jobs=jobs)
    assert table["objective"].tolist() == pytest.approx([capped_eoq(setup) for setup in setups])


def test_an_edit_goes_to_dask():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        problem = composed(demand=100).edited(cap_the_lot)
        table = problem.batch(grid={"setup": [20, 100]}, executor=client.get_executor())
    assert table["objective"].tolist() == pytest.approx([capped_eoq(20), capped_eoq(100)])


def test_an_edit_of_a_papers_model_holds_in_a_study():
    def cap(model):
        model.cap = pyo.Constraint(expr=model.max_stock <= 9)

    table = shared("exponential-backlog").edited(cap).batch(grid={"setup_cost": [40, 60]})
    assert table["objective"][0] == pytest.approx(285.46959)
    assert table["max_stock"].tolist() == pytest.approx([9, 9])


def test_an_edit_holds_in_a_sensitivity_table():
    table = composed(demand=100).edited(cap_the_lot).sensitivity(["setup"], [-50, 50])
    assert table["objective"].tolist() == pytest.approx([capped_eoq(50), capped_eoq(150)])


def test_the_challenge_respects_an_edit():
    def limit(model):
        model.limit_the_cycle = pyo.Constraint(expr=model.cycle_length <= 4)

    endless = composed(demand=100, costs={"setup": 100})
    assert endless.edited(limit).solve().objective == pytest.approx(25)
    with pytest.raises(lotwise.SolveError, match="no optimum"):
        endless.solve()


def test_evaluate_names_an_edit_that_a_policy_breaks():
    evaluation = composed(demand=100).edited(cap_the_lot).evaluate(cycle_length=1)
    assert [violation.name for violation in evaluation.violations] == ["the constraint cap"]


def test_an_edit_is_in_an_exported_model(tmp_path):
    composed(demand=100).edited(cap_the_lot).export(tmp_path / "model.gms")
    assert "cap.." in (tmp_path / "model.gms").read_text().replace("cap_hi..", "cap..")
