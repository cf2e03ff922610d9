"""Adding to a built model, and writing a new one."""

import math
import pickle
import tomllib

import pandas as pd
import pyomo.environ as pyo
import pytest
from support import EXAMPLE, shared

import lotwise
from lotwise.formulations.toolkit import registry


def test_an_added_constraint_is_honoured():
    problem = shared("exponential-backlog")
    model = problem.build()
    model.cap = pyo.Constraint(expr=model.max_stock <= 9)
    result = problem.solve(model=model, solver="ipopt")
    assert result.objective == pytest.approx(285.46959, abs=1e-5)
    assert result.binding == ["cap"]
    assert model.max_stock.value == pytest.approx(9)
    model.cap.deactivate()
    assert problem.solve(model=model).objective == pytest.approx(283.5215556)
    model.t4.fix(0.3)
    assert problem.solve(model=model).objective == pytest.approx(problem.solve(fix={"t4": 0.3}).objective)


def test_a_constraint_on_a_composed_model_equals_its_limit():
    problem = shared("weibull-decay")
    model = problem.build()
    model.cap = pyo.Constraint(expr=model.max_stock <= 150)
    limited = lotwise.load(tomllib.loads(problem.to_toml()) | {"limits": {"max_stock": {"max": 150}}})
    assert problem.solve(model=model).objective == pytest.approx(limited.solve().objective, rel=1e-8)


def test_what_is_added_after_a_solve_is_seen_by_the_next():
    problem = shared("eoq")
    model = problem.build()
    model.extra = pyo.Block([1, 2])
    free = problem.solve(model=model).objective
    model.extra[2].cap = pyo.Constraint(expr=model.max_stock <= 130)
    assert problem.solve(model=model).objective == pytest.approx(80 + 0.225 * 65)
    model.extra[2].deactivate()
    assert problem.solve(model=model).objective == pytest.approx(free)
    model.one_of = pyo.SOSConstraint(var=model.node_stock, sos=1)
    with pytest.raises(lotwise.InputError, match="SOS"):
        problem.solve(model=model)


def test_an_impossible_constraint_is_infeasible_and_leaves_the_model_alone():
    problem = shared("power-demand")
    model = problem.build()
    before = model.t1.value
    model.cap = pyo.Constraint(expr=model.max_stock <= -1)
    with pytest.raises(lotwise.SolveError) as caught:
        problem.solve(model=model)
    assert (caught.value.status, model.t1.value) == ("infeasible", before)


def test_an_edited_objective_is_solved_and_the_check_says_what_it_covers():
    problem = shared("eoq")
    model = problem.build()
    model.objective.expr += 0.1 * model.max_stock
    result = problem.solve(model=model)
    assert result.objective == pytest.approx(math.sqrt(2 * 8 * 1300 * (0.225 + 0.2)))
    assert result.check.passed
    assert "not the edited objective" in result.check.note
    assert sum(result.costs.values()) == pytest.approx(result.objective)


def test_a_new_model_has_its_closed_form():
    result = lotwise.load("imperfect-epq", formulation=EXAMPLE).solve()
    assert result.objective == pytest.approx(math.sqrt(2 * 4 * 80 * 0.08 * (1 - 80 / 110)) + 0.5 * 80 * 0.12 / 0.88)


@pytest.mark.parametrize(
    "arguments",
    [
        ["models", "imperfect-epq"],
        ["example", "imperfect-epq"],
        ["solve", "imperfect-epq", "--plot", "stock.svg"],
        ["evaluate", "imperfect-epq", "--at", "t1=1"],
        ["sensitivity", "imperfect-epq"],
        ["batch", "imperfect-epq", "--grid", "K=2:6:3"],
        ["export", "imperfect-epq", "--out", "model.nl"],
        ["report", "imperfect-epq", "--out", "page.html"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_new_model_works_with_every_command(arguments, cli):
    assert cli(*arguments, "--formulation", EXAMPLE).output


def test_a_file_in_the_formulations_folder_needs_no_list(tmp_path, monkeypatch, cli):
    (tmp_path / "dropped.py").write_text(EXAMPLE.read_text().replace("imperfect-epq", "dropped-in"))
    monkeypatch.setattr(lotwise.formulations, "__path__", [*lotwise.formulations.__path__, str(tmp_path)])
    assert "dropped-in" in registry.formulations()
    assert cli("solve", "dropped-in", "--json").json["model"] == "dropped-in"


def test_a_parameter_used_as_a_plain_number_is_not_frozen_into_the_compiled_model(write):
    capped = "m.cap = pyo.Constraint(expr=m.max_stock <= p.setup_cost)\n        costs = {"
    problem = lotwise.load(
        "imperfect-epq", formulation=write("plain.py", EXAMPLE.read_text().replace("costs = {", capped, 1))
    )
    assert problem.batch(pd.DataFrame({"setup_cost": [4.0, 6.0]}))["max_stock"].tolist() == pytest.approx([4, 6])
    assert "the constraint cap" in [violation.name for violation in problem.evaluate(t1=1).violations]


def test_a_subclass_that_changes_the_algebra_inherits_no_proof(write):
    text = """
import pyomo.environ as pyo
from lotwise.formulations.power_demand import PowerDemand
class Capped(PowerDemand):
    name = "power-demand"
    def build(self, p, shape):
        m = super().build(p, shape)
        m.cap = pyo.Constraint(expr=m.cycle_length <= 20)
        return m
"""
    result = lotwise.load("power-demand", formulation=write("capped.py", text)).replace(h=0).solve()
    assert result.objective == pytest.approx(100 / 20)


@pytest.mark.parametrize(("old", "new"), [("m.t1 <= m.cycle_length", "m.t9 <= 1"), ("import math", "import math +")])
def test_a_mistake_in_a_formulation_is_reported_with_its_line(old, new, write, cli):
    text = EXAMPLE.read_text()
    line = text[: text.index(old)].count("\n") + 1
    path = write("broken.py", text.replace(old, new))
    assert f"broken.py, line {line}" in cli("solve", "imperfect-epq", "--formulation", path, code=2).stderr


def test_problems_and_results_survive_pickling_and_read_well_in_a_notebook():
    problem = shared("trade-credit").replace(credit=0.2)
    result = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(problem)).solve()))
    assert result.objective == pytest.approx(problem.solve().objective)
    assert "t &lt; credit" in result._repr_html_()
    path = result.trajectory()
    assert path["stock"].iloc[0] == pytest.approx(result.values["max_stock"])
    assert path["time"].is_monotonic_increasing
    assert result.schedule["lot_size"].item() == pytest.approx(result.values["lot_size"])


def test_a_model_with_every_variable_fixed_is_only_checked():
    problem = shared("power-demand")
    model = problem.build()
    optimum = problem.solve(model=model).objective
    for variable in model.component_data_objects(pyo.Var):
        variable.fix()
    assert problem.solve(model=model, solver="ipopt").objective == pytest.approx(optimum)
    model.t1.fix(2)
    with pytest.raises(lotwise.SolveError):
        problem.solve(model=model)


def test_a_built_model_follows_its_params_from_case_to_case():
    """In the first case nothing decays, so the definition of the decay has no member there."""
    problem = lotwise.load("partial-backlog")
    model = problem.build()
    for setup in (0.5, 250, 300, 0.4, 0.5, 260):
        model.costs_setup = setup
        result, fresh = problem.solve(model=model), problem.replace(setup=setup).solve()
        assert result.case == fresh.case and not result.warnings
        assert pyo.value(model.objective) == pytest.approx(fresh.objective, rel=1e-8)
        assert model.cycle_length.value == pytest.approx(fresh.values["cycle_length"], rel=1e-6)
    assert model.component("decay_") is None
