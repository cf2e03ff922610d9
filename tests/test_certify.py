import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from support import EXAMPLE, composed, shared

import lotwise
from lotwise.solve.nlp.program import Program
from lotwise.solve.solvers.contract import Outcome, Task
from lotwise.solve.solvers.maingo import Maingo
from lotwise.solve.solvers.scip import Scip


@pytest.mark.parametrize("name", ["exponential-backlog", "power-demand", "flexible-rate"])
def test_the_examples_are_proved_global(name, cli):
    result = cli("solve", name, "--certify", "--time-limit", 60, "--json").json
    assert result["status"] == "global_optimum"
    assert result["solver"]["gap"] <= 1e-4
    assert result["solver"]["bound"] == pytest.approx(result["objective"], rel=1e-4)
    assert all(low <= result["values"][x] <= high for x, (low, high) in result["solver"]["region"].items())


@pytest.mark.parametrize("name", ["exponential-backlog", "power-demand", "flexible-rate"])
def test_a_region_holds_every_policy_that_is_good_enough(name):
    problem, rng = shared(name), np.random.default_rng(3)
    best, tried = problem.solve(), 0
    for _ in range(25):
        policy = problem.evaluate({x: best.values[x] * rng.lognormal(0, 0.5) for x in problem._formulation.independent})
        if policy.feasible:
            region = problem._formulation.region(problem._p, policy.objective)
            tried += bool(region)
            assert all(low <= policy.values[x] <= (high or np.inf) for x, (low, high) in region.items())
    assert tried > 8


def test_a_time_out_is_no_proof():
    result = shared("declining-horizon").replace(schedule="free").solve(m=14, certify=True, time_limit=2)
    assert result.status == "local_optimum"
    assert "time limit" in result.warnings[0]
    assert result.solver.gap > 1e-4


def test_a_solver_that_says_optimal_with_an_open_gap_is_not_believed(monkeypatch):
    monkeypatch.setattr(Maingo, "run", lambda self, task: Outcome("solved", "optimal", bound=0.0))
    result = shared("power-demand").solve(certify=True)
    assert (result.status, result.solver.gap) == ("local_optimum", 1)


def test_declining_demand_has_no_global_optimum_unless_the_cycle_is_limited():
    problem = shared("exponential-backlog").replace(demand_growth=-0.5)
    open_ended = problem.solve(certify=True, time_limit=20)
    assert open_ended.status == "local_optimum"
    assert "no global optimum exists" in open_ended.warnings[-1]
    model = problem.build()
    model.limit = pyo.Constraint(expr=model.cycle_length <= 1)
    assert problem.solve(model=model, certify=True).status == "global_optimum"


def test_a_better_point_is_returned_checked(write):
    dip = "- 9 * LIB.exp(-((LENGTH - 8) ** 2))"
    text = EXAMPLE.read_text().replace(
        "m.ordering =", "m.limit = pyo.Constraint(expr=(0.1, m.cycle_length, 12))\n        m.ordering ="
    )
    text = text.replace(
        '"setup": m.setup_cost',
        f'"setup": m.setup_cost + m.cycle_length * (0 {dip})'.replace("LIB", "pyo").replace("LENGTH", "m.cycle_length"),
    )
    text = text.replace(
        '{"setup": p.setup_cost}',
        f'{{"setup": p.setup_cost + x.cycle_length * (0 {dip})}}'.replace("LIB", "np").replace(
            "LENGTH", "x.cycle_length"
        ),
    )
    problem = lotwise.load("imperfect-epq", formulation=write("dip.py", "import numpy as np\n" + text))
    local, proved = problem.solve(), problem.solve(certify=True)
    assert local.values["cycle_length"] < 3 < 7 < proved.values["cycle_length"]
    assert (proved.status, proved.check.passed) == ("global_optimum", True)
    assert "improved" in proved.warnings[0]


def test_a_removed_constraint_voids_the_region():
    problem = shared("power-demand")
    model = problem.build()
    model.stock_positive.deactivate()
    assert problem.solve(model=model, certify=True, time_limit=20).status == "local_optimum"


def test_a_horizon_is_proved_for_every_m_that_the_bound_leaves():
    result = shared("declining-horizon").replace(setup_cost=1100).solve(solver="scip", time_limit=30)
    assert (result.status, list(result.enumeration.objectives)) == ("global_optimum", [1, 2])


def backorders():
    costs, limits = {"setup": 100, "holding": 2, "shortage": 8}, {"cycle_length": {"min": 0.01, "max": 5}}
    return composed(demand=1200, shortages="last", costs=costs, limits=limits)


def test_an_eoq_with_backorders_and_limits_is_proved():
    result = backorders().solve(certify=True)
    assert (result.status, result.objective) == ("global_optimum", pytest.approx((2 * 100 * 1200 * 2 * 0.8) ** 0.5))


def test_a_failed_solver_hands_over_and_a_failed_proof_keeps_the_local_optimum(monkeypatch):
    def failing(self, task):
        raise ArithmeticError(f"{self.name} met a zero")

    problem = backorders()
    local = problem.solve()
    monkeypatch.setattr(Maingo, "run", failing)
    handed = problem.solve(certify=True)
    assert (handed.status, handed.solver.name) == ("global_optimum", "scip")
    named = problem.solve(solver="maingo")
    monkeypatch.setattr(Scip, "run", failing)
    for result, solvers in ((named, ["maingo"]), (problem.solve(certify=True), ["maingo", "scip"])):
        assert (result.status, result.objective) == ("local_optimum", pytest.approx(local.objective))
        assert all(f"{name} met a zero" in result.warnings[0] for name in solvers)
        assert json.loads(result.to_json())["solver"]["bound"] is None


@pytest.mark.parametrize(
    ("term", "least"),
    [
        (lambda x: abs(x - 1) + 2 * abs(x - 3), 2),
        (lambda x: MaxExpression((x, 4 - x, 1)), 2),
        (lambda x: -MinExpression((x, 4 - x)), -2),
        (lambda x: x**x, np.exp(-1 / np.e)),
    ],
)
def test_scip_takes_kinks_and_variable_exponents(term, least):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(0, 4))
    model.cost = pyo.Objective(expr=term(model.x))
    program, one = Program(model), np.ones((1, 1))
    outcome = Scip().solve(Task(program, program.instances(np.zeros((1, 0)), one, one, balance=False), seconds=20))
    assert (outcome.verdict, outcome.bound) == ("solved", pytest.approx(least, rel=1e-4))


def test_scip_is_not_chosen_only_to_refuse_demand_that_is_a_power_of_the_stock():
    result = composed(demand="100*I^0.3").solve(certify=True, time_limit=1)
    assert (result.status, result.solver.name) == ("local_optimum", "scip")
    assert "failed" not in result.warnings[0]
