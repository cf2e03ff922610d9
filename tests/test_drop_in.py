"""`SolverFactory("lotwise.ipopt")` where Pyomo's users would have `SolverFactory("ipopt")`."""

import math
import sys

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import lotwise
from lotwise.solve.nlp import confirm
from lotwise.solve.solvers.contract import Outcome
from lotwise.solve.solvers.executable import Pounce
from lotwise.solve.solvers.ipopt import Ipopt

BEST = math.sqrt(50000)
IMPORTED = ("dual", "ipopt_zL_out", "ipopt_zU_out")


@pytest.fixture(params=["cyipopt", "casadi"])
def solver(request, monkeypatch):
    if request.param == "casadi":
        monkeypatch.setitem(sys.modules, "cyipopt", None)
    return pyo.SolverFactory("lotwise.ipopt")


def solve(model, **keywords):
    return pyo.SolverFactory("lotwise.ipopt").solve(model, **keywords)


def single(cost, **variable):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(**variable)
    model.cost = pyo.Objective(expr=cost(model.x))
    return model


def eoq():
    return single(lambda x: 50000 / x + x, bounds=(1, None), initialize=100)


def with_suffixes(model):
    for name in IMPORTED:
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return model


@pytest.mark.parametrize("money", [1e-12, 1, 1e12])
@pytest.mark.parametrize("lot", [1e-4, BEST, 1e4, 1e7])
def test_an_eoq_without_a_start_in_any_units(solver, lot, money):
    model = single(lambda x: money * (lot**2 / x + x), within=pyo.NonNegativeReals)
    pyo.assert_optimal_termination(solver.solve(model))
    assert model.x.value == pytest.approx(lot, rel=1e-7)


def test_a_large_constant_hides_nothing():
    model = single(lambda x: 1e12 + 50000 / x + x, within=pyo.NonNegativeReals)
    pyo.assert_optimal_termination(solve(model))
    assert model.x.value == pytest.approx(BEST, rel=1e-7)


def test_a_steep_start(solver):
    model = single(lambda x: pyo.exp(x) - 2 * x, initialize=40)
    pyo.assert_optimal_termination(solver.solve(model))
    assert model.x.value == pytest.approx(math.log(2), rel=1e-9)


@pytest.mark.parametrize("status", ["Search_Direction_Becomes_Too_Small", "Solve_Succeeded"])
def test_ipopts_word_is_not_taken(status, monkeypatch):
    monkeypatch.setattr(Ipopt, "run", lambda self, task: Outcome("solved", status, task.instance.start[0]))
    model = eoq()
    results = solve(model)
    assert (results.solver.termination_condition, model.x.value) == ("other", 100)
    assert "do not hold" in results.solver.message


def test_a_start_on_a_hilltop_is_no_optimum_but_a_flat_valley_is():
    model = single(lambda x: (x**2 - 1) ** 2)
    pyo.assert_optimal_termination(solve(model))
    assert abs(model.x.value) == pytest.approx(1)
    assert not pyo.check_optimal_termination(solve(single(lambda x: -(x**2))))
    model = single(lambda x: (x - 3) ** 4)
    pyo.assert_optimal_termination(solve(model))
    assert model.x.value == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize("money", [1, 1e-12])
def test_many_items_under_one_budget(money, monkeypatch):
    monkeypatch.setattr(confirm, "MOST_FILL", 0)  # as for thousands of items, which Newton's method leaves alone
    weights, model = np.linspace(1, 9, 200), pyo.ConcreteModel()
    model.x = pyo.Var(range(len(weights)), within=pyo.NonNegativeReals)
    model.cost = pyo.Objective(expr=money * sum(w / x for w, x in zip(weights, model.x.values())))
    model.budget = pyo.Constraint(expr=sum(model.x.values()) <= 100)
    pyo.assert_optimal_termination(solve(model))
    assert [x.value for x in model.x.values()] == pytest.approx(100 * weights**0.5 / (weights**0.5).sum(), rel=1e-6)


def test_the_usual_keywords(tmp_path, capsys, caplog):
    model, log = eoq(), tmp_path / "run.log"
    with pyo.SolverFactory("lotwise.ipopt", solver_io="nl") as solver:
        results = solver.solve(model, keepfiles=False, symbolic_solver_labels=True, logfile=str(log), tee=True)
    assert model.x.value == pytest.approx(BEST)
    assert results.solver.time >= 0 and results.problem.number_of_variables == 1
    assert "Number of Iterations" in log.read_text() == capsys.readouterr().out
    assert not caplog.text
    solve(model, keepfiles=True)
    assert "keepfiles has no effect" in caplog.text
    with pytest.raises(lotwise.InputError, match="Did you mean 'timelimit'"):
        solve(model, time_limit=3)


@pytest.mark.parametrize(
    "keywords",
    [
        {"options": {"tol": "1e-8", "max_iter": "1", "halt_on_ampl_error": "yes"}},
        {"options": {"tol": np.float32(1e-6), "max_iter": np.int64(1), "mu_init": 1}},
        {"options": {"OF_max_iter": 1.0}},
        {"options": {"maxit": 1}},
        {"options_string": "tol=1e-8 max_iter=1"},
        {"options": {"option_file_name": "my.opt"}},
    ],
)
def test_options_in_every_form_are_obeyed_once(solver, keywords, write, monkeypatch, capfd):
    monkeypatch.chdir(
        write("my.opt", "# mine\r\nmax_iter 1  # few\r\nmax_iter 50\r\ntol 1d-8\r\nprint_level 5\r\n").parent
    )
    results = solver.solve(eoq(), **keywords)
    assert (results.solver.termination_condition, results.solver.iterations) == ("maxIterations", 1)
    assert "Ipopt" not in capfd.readouterr().out
    pyo.assert_optimal_termination(solver.solve(eoq()))


@pytest.mark.parametrize("options", [{"max_iter": "many"}, {"tol": "tight"}, {"tol": -1}, {"option_file_name": "none"}])
def test_a_wrong_option_is_refused_by_name(solver, options):
    with pytest.raises(lotwise.InputError, match=next(iter(options))):
        solver.solve(eoq(), options=options)


def test_loading_later():
    model = with_suffixes(eoq())
    model.cap = pyo.Constraint(expr=model.x <= 200)
    results = solve(model, load_solutions=False)
    assert (model.x.value, len(model.dual)) == (100, 0)
    model.solutions.load_from(results)
    assert (model.x.value, model.dual[model.cap]) == pytest.approx((200, 1 - 50000 / 200**2))
    model.solutions.store_to(results)
    assert results.solution(0).variable["x"]["Value"] == pytest.approx(200)


def test_no_objective_asks_for_a_feasible_point(solver):
    model = eoq()
    model.cost.deactivate()
    with pytest.raises(lotwise.InputError, match="0 active objectives"):
        solver.solve(model)
    model.root = pyo.Constraint(expr=model.x**2 == 50000)
    pyo.assert_optimal_termination(solver.solve(model))
    assert model.x.value == pytest.approx(BEST)


def test_constraints_on_fixed_variables_only():
    model = eoq()
    model.y = pyo.Var(initialize=2)
    model.y.fix()
    model.same = pyo.Constraint([1, 2], rule=lambda m, k: m.y**k == 2**k)
    pyo.assert_optimal_termination(solve(model))
    assert model.x.value == pytest.approx(BEST)
    model.x.fix(7)
    pyo.assert_optimal_termination(solve(model))
    model.y.fix(3)
    results = solve(model)
    assert (results.solver.termination_condition, "same[1]" in results.solver.message) == ("infeasible", True)


def test_a_kernel_model():
    block, solver = pmo.block(), pyo.SolverFactory("lotwise.ipopt")
    block.x, block.k = pmo.variable(lb=1, value=100), pmo.parameter(50000)
    block.cost, block.dual = pmo.objective(block.k / block.x + block.x), pmo.suffix(direction=pmo.suffix.IMPORT)
    solver.solve(block)
    assert block.x.value == pytest.approx(BEST)
    block.part = pmo.block()
    block.part.cap = pmo.linear_constraint([block.x], [2], ub=200)
    solver.solve(block)
    assert (block.x.value, block.dual[block.part.cap]) == pytest.approx((100, -2))
    block.part.cap.ub = 300
    block.load_solution(solver.solve(block, load_solutions=False).solution(0))
    assert block.x.value == pytest.approx(150)


def three_limits(sense):
    model = with_suffixes(pyo.ConcreteModel())
    model.x = pyo.Var(range(3), initialize=50, bounds=lambda _, i: [(500, None), (1, 100), (1, None)][i])
    model.cost = pyo.Objective(expr=sense * sum(50000 / x + x for x in model.x.values()), sense=sense)
    model.cap = pyo.Constraint(expr=2 * model.x[2] <= 400)
    return model


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("scaled", [False, True])
def test_multipliers_have_the_executables_signs(solver, sense, scaled):
    ours, theirs = three_limits(sense), three_limits(sense)
    if scaled:
        ours.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        ours.scaling_factor.update([(ours.x[0], 0.01), (ours.cap, 30), (ours.cost, 1e-3)])
    solver.solve(ours, options={"nlp_scaling_method": "user-scaling"} if scaled else {})
    pyo.SolverFactory("ipopt", executable=Pounce().locate()).solve(theirs)
    for m in (ours, theirs):
        found = m.ipopt_zL_out[m.x[0]], m.ipopt_zU_out[m.x[1]], m.dual[m.cap], m.ipopt_zL_out[m.x[1]]
        assert found == pytest.approx(sense * np.array([0.8, -4, -0.125, 0]), abs=1e-6)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_warm_start_uses_the_multipliers(solver, sense):
    model = three_limits(sense)
    solver.solve(model)
    solver.options.update({"warm_start_init_point": "yes", "warm_start_bound_push": 1e-9, "mu_init": 1e-9})
    solver.options.update(
        {"warm_start_mult_bound_push": 1e-9, "warm_start_slack_bound_push": 1e-9, "max_iter": 1, "tol": 1e-6}
    )
    for side in "LU":
        model.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
        model.component(f"ipopt_z{side}_in").update(model.component(f"ipopt_z{side}_out"))
    assert solver.solve(model).solver.iterations == 0
    model.ipopt_zU_in.clear()
    assert solver.solve(model).solver.iterations > 0


def test_old_duals_go():
    model, solver = with_suffixes(eoq()), pyo.SolverFactory("lotwise.ipopt")
    model.cap = pyo.Constraint(expr=model.x <= 100)
    solver.solve(model)
    assert model.dual[model.cap] == pytest.approx(-4)
    model.cap.deactivate()
    solver.solve(model)
    assert model.cap not in model.dual
    model.cap.activate()
    solver.solve(model)
    model.x.setlb(200)
    assert solver.solve(model).solver.termination_condition == "infeasible"
    assert not any(len(model.component(name)) for name in IMPORTED)


EDITS = {
    "fixing": (lambda m: m.x.fix(2), 2),
    "a bound": (lambda m: m.x.setub(3), 3),
    "a domain": (lambda m: setattr(m.x, "domain", pyo.UnitInterval), 1),
    "an expression": (lambda m: m.target.set_value(8), 8),
    "a Param": (lambda m: m.shift.set_value(1), 6),
    "a new member": (lambda m: m.part.limits.add(m.x <= 4), 4),
    "a block": (lambda m: m.part.off.activate(), 0.5),
}


@pytest.mark.parametrize("edit", EDITS)
def test_the_cache_sees_a_change_inside_or_outside_the_block(edit):
    m, solver = pyo.ConcreteModel(), pyo.SolverFactory("lotwise.ipopt")
    m.x, m.target, m.shift = pyo.Var(initialize=1), pyo.Expression(expr=5), pyo.Param(initialize=0, mutable=True)
    m.part = pyo.Block()
    m.part.y, m.part.limits, m.part.off = pyo.Var(), pyo.ConstraintList(), pyo.Block()
    m.part.cost = pyo.Objective(expr=(m.x - m.target - m.shift) ** 2 + (m.part.y - m.x) ** 2)
    m.part.off.cap = pyo.Constraint(expr=m.x <= 0.5)
    m.part.off.deactivate()
    solver.solve(m.part)
    assert m.part.y.value == pytest.approx(5)
    EDITS[edit][0](m)
    solver.solve(m.part)
    assert m.part.y.value == pytest.approx(EDITS[edit][1])
