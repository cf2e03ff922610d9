"""One set of tests for every solver that is installed."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from support import EXPECTED, LOTWISE, PAPERS, shared

import lotwise
from lotwise.solve import solvers
from lotwise.solve.solvers.executable import Pounce

POUNCE = Pounce().locate()
# No ipopt executable is on a package index, so POUNCE, which takes the same arguments, tests that route.
LOCAL = {"ipopt": {}, "ipopt-casadi": {}, "sqp": {}, "bonmin": {}, "pounce": {}, "ipopt-exe": {"executable": POUNCE}}
EVERY = LOCAL | {"maingo": {}, "scip": {}}
REFERENCE = {"declining-horizon": "arithmetic", "power-demand": "paper-n1"}


def capped(limit):
    model = shared("power-demand").build()
    model.cap = pyo.Constraint(expr=model.max_stock <= limit)
    return model


@pytest.mark.parametrize("solver", LOCAL)
@pytest.mark.parametrize("name", PAPERS)
def test_each_local_solver_reaches_the_papers_optima(solver, name):
    result = shared(name).solve(solver=solver, solver_options=LOCAL[solver], m=14 if "horizon" in name else None)
    assert result.objective == pytest.approx(EXPECTED[f"{name}.{REFERENCE.get(name, 'paper')}"]["objective"], rel=1e-6)
    assert (result.status, result.solver.name, result.check.passed) == ("local_optimum", solver, True)


@pytest.mark.parametrize("solver", EVERY)
def test_each_solver_takes_a_composed_model(solver):
    result = shared("epq").solve(solver=solver, solver_options=EVERY[solver], time_limit=5)
    assert result.objective == pytest.approx(EXPECTED["cycle.epq"]["objective"], rel=1e-6)
    assert result.solver.name == solver


@pytest.mark.parametrize("solver", EVERY)
def test_shadow_prices_are_the_slope_in_the_bound(solver):
    problem = shared("power-demand")
    price = problem.solve(model=capped(10), solver=solver, solver_options=EVERY[solver], time_limit=20).shadow_prices[
        "cap"
    ]
    slope = (problem.solve(model=capped(10.001)).objective - problem.solve(model=capped(9.999)).objective) / 0.002
    assert price == pytest.approx(slope, rel=1e-5)


def test_shadow_prices_of_a_profit_and_of_a_lower_bound():
    problem = shared("flexible-rate")
    slope = (problem.solve(fix={"P": 120.01}).objective - problem.solve(fix={"P": 119.99}).objective) / 0.02
    model = problem.build()
    model.P.setub(120)
    assert problem.solve(model=model).shadow_prices == pytest.approx({"P.ub": slope}, rel=1e-5)
    ramp = shared("ramp-weibull")
    slope = (ramp.solve(fix={"t1": 12.0001}).objective - ramp.solve().objective) / 0.0001
    assert ramp.solve().shadow_prices == pytest.approx({"ramp_finished": slope}, rel=1e-4)


@pytest.mark.parametrize("solver", EVERY)
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(lotwise.InputError, match="no_such_option"):
        shared("power-demand").solve(solver=solver, solver_options=EVERY[solver] | {"no_such_option": 1})


@pytest.mark.parametrize("solver", [name for name in LOCAL if name != "bonmin"])
def test_an_iteration_limit_is_a_limit_and_integers_are_refused(solver):
    with pytest.raises(lotwise.SolveError) as caught:
        shared("flexible-rate").solve(solver=solver, solver_options=LOCAL[solver] | {"max_iter": 1})
    assert caught.value.status == "limit"
    with pytest.raises(lotwise.InputError, match="enumeration"):
        shared("declining-horizon").solve(max_m=3, solver=solver, solver_options=LOCAL[solver])


@pytest.mark.parametrize("solver", LOCAL)
def test_an_infeasible_model_is_never_an_answer(solver):
    with pytest.raises(lotwise.SolveError) as caught:
        shared("power-demand").solve(model=capped(-1), solver=solver, solver_options=LOCAL[solver])
    assert caught.value.status == ("failed" if solver == "sqp" else "infeasible")  # it has no test for infeasibility


def test_a_time_limit_ends_the_search(cli):
    assert cli("solve", "declining-horizon", "--time-limit", 0.01, "--json", code=1).json["status"] == "limit"


@pytest.mark.parametrize("solver", ["ipopt", "bonmin", "sqp", "maingo", "scip"])
def test_standard_output_is_json_whatever_a_solver_prints(solver, tmp_path):
    for stray in ("bonmin.opt", "ipopt.opt"):
        (tmp_path / stray).write_text("max_iter 0\nno_such_option 1\n")
    command = [*LOTWISE, "solve", "power-demand", "--solver", solver, "--json", "--time-limit", "10"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert json.loads(run.stdout)["objective"] == pytest.approx(27.23091497)
    assert (run.stderr, sorted(os.listdir(tmp_path))) == ("", ["bonmin.opt", "ipopt.opt"])


@pytest.mark.parametrize("solver", ["ipopt", "bonmin", "maingo", "scip"])
@pytest.mark.slow
def test_ctrl_c_stops_a_solver(solver):
    """Each of these would run for minutes."""
    work = {"maingo": "max_m=None, m=30", "scip": "m=30", "bonmin": "max_m=60"}.get(solver, "m=30")
    script = f"""
import lotwise
problem = lotwise.load("declining-horizon").replace(schedule="free")
problem.solve(m=30)
print("started", flush=True)
while True:
    problem.solve(solver={solver!r}, {work}, time_limit=600)
"""
    process = subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    try:
        process.stdout.readline()
        time.sleep(1.5)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=30)[1]
    finally:
        process.kill()


def test_ctrl_c_while_the_log_is_flushed_gives_the_terminal_back(monkeypatch):
    from lotwise.solve import native

    class Interrupted:
        def fflush(self, _):
            raise KeyboardInterrupt

    monkeypatch.setattr(native, "alone", lambda: True)  # whatever threads earlier tests have left
    before = [os.fstat(descriptor).st_ino for descriptor in (1, 2)]
    with pytest.raises(KeyboardInterrupt), native.captured():
        monkeypatch.setattr(native, "_LIBC", Interrupted())
    assert [os.fstat(descriptor).st_ino for descriptor in (1, 2)] == before


def test_other_pyomo_solvers_by_name_and_as_objects():
    problem = shared("power-demand")
    for solver in ("lotwise.ipopt", pyo.SolverFactory("lotwise.ipopt"), pyo.SolverFactory("ipopt", executable=POUNCE)):
        assert problem.solve(solver=solver).objective == pytest.approx(27.23091497)


def test_a_solver_that_only_claims_success_is_not_believed():
    class Idle:
        def solve(self, model, **_):
            results = pyo.SolverFactory("lotwise.ipopt").solve(model.clone())
            for variable in model.z.values():
                variable.value *= 1.5
            return results

    with pytest.raises(lotwise.SolveError, match="does not meet the optimality conditions"):
        shared("power-demand").solve(solver=Idle())


def test_missing_solvers_say_how_to_get_them(cli, monkeypatch):
    assert "Did you mean 'ipopt'" in cli("solve", "eoq", "--solver", "ipot", code=2).stderr
    missing = ["--solver", "ipopt-exe", "--solver-option", "executable=nowhere/ipopt"]
    assert "PATH" in cli("solve", "eoq", *missing, code=2).stderr
    monkeypatch.setitem(sys.modules, "maingopy", None)
    assert '".[global]"' in cli("solve", "eoq", "--solver", "maingo", code=2).stderr
    rows = {line.split()[0]: line.split()[1] for line in cli("solvers").stdout.splitlines() if line[:3].isalpha()}
    assert (rows["maingo"], rows["scip"], rows["ipopt"], rows["bonmin"]) == ("no", "yes", "yes", "yes")


def test_the_executable_is_found_where_idaes_puts_it(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "ipopt").symlink_to(POUNCE)
    monkeypatch.setenv("IDAES_DATA", str(tmp_path))
    monkeypatch.setenv("PATH", "")
    assert solvers.choose("ipopt-exe").solver.locate() == str(tmp_path / "bin" / "ipopt")


OLD_IPOPT = """#!/bin/sh
# Stands for Ipopt 3.13: it has no max_wall_time, and its command line takes few options.
if [ "$1" = --version ]; then echo "Ipopt {version} (x86_64-pc-linux-gnu), ASL(20190605)"; exit; fi
for word; do
    case $word in
        tol=*|max_iter=*|max_cpu_time=*|halt_on_ampl_error=*) ;;
        *=*) echo "Unknown keyword \\"$word\\""; exit 1;;
    esac
done
cp ipopt.opt "{folder}/seen"
if [ {version} = 3.13.2 ] && grep -q max_wall_time ipopt.opt; then echo "It is not a valid option."; exit 1; fi
exec "{pounce}" "$1" -AMPL
"""


@pytest.mark.parametrize(("version", "clock"), [("3.13.2", "max_cpu_time"), ("3.14.16", "max_wall_time")])
def test_the_executable_gets_what_its_version_takes(version, clock, write, tmp_path):
    path = write("ipopt", OLD_IPOPT.format(version=version, folder=tmp_path, pounce=POUNCE))
    path.chmod(0o755)
    options = {"executable": str(path), "acceptable_iter": np.int64(7), "halt_on_ampl_error": "yes"}
    result = shared("power-demand").solve(solver="ipopt-exe", solver_options=options, time_limit=60)
    assert (result.objective, result.solver.version) == (pytest.approx(27.23091497), f"Ipopt {version}")
    seen = dict(line.split() for line in (tmp_path / "seen").read_text().splitlines())
    assert (seen["acceptable_iter"], 0 < float(seen[clock]) <= 60, "sb" in seen) == ("7", True, False)
    assert json.loads(result.to_json())["solver"]["options"]["acceptable_iter"] == 7


@pytest.mark.parametrize("solver", ["ipopt", "ipopt-casadi", "bonmin", "pounce"])
def test_an_options_file_that_is_named_is_read(solver, write, monkeypatch):
    monkeypatch.chdir(write("mine.opt", "max_iter 0\n".encode("utf-16")).parent)
    problem, options = shared("flexible-rate"), {"option_file_name": "mine.opt"}
    with pytest.raises(lotwise.SolveError):
        problem.solve(solver=solver, solver_options=options)
    assert problem.solve(solver=solver, solver_options=options | {"max_iter": "99"}).status == "local_optimum"


@pytest.mark.parametrize("solver", ["ipopt", "bonmin"])  # in this process, and in a child
def test_a_solvers_exception_is_a_failure_with_its_reason(solver, monkeypatch):
    class Unpicklable(Exception):
        pass

    def run(self, task):
        raise Unpicklable("out of\n  workspace")

    monkeypatch.setattr(solvers.SOLVERS[solver], "run", run)
    with pytest.raises(lotwise.SolveError, match="Unpicklable: out of workspace"):
        shared("power-demand").solve(solver=solver)


def test_without_cyipopt_casadi_stands_in_and_says_so(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyipopt", None)
    result = lotwise.load("power-demand").solve()
    assert result.solver.name == "ipopt-casadi"
    assert "cyipopt" in result.warnings[0]


def test_newton_accepts_no_saddle_point():
    from lotwise.solve.nlp.newton import newton
    from lotwise.solve.nlp.program import Program

    for size in (2, 150):  # the dense and the sparse linear algebra
        for sign, expected in ((1, True), (-1, False)):
            model = pyo.ConcreteModel()
            model.x = pyo.Var(range(size))
            model.y = pyo.Var()
            model.tie = pyo.Constraint(expr=model.y == model.x[1])
            model.objective = pyo.Objective(
                expr=sign * model.x[0] ** 2 + 3 * sum(model.x[i] ** 2 for i in range(1, size)) - model.y**2
            )
            program, ones = Program(model), np.ones((1, size + 1))
            found = newton(program, program.instances(np.zeros((1, 0)), 0.1 * ones, ones), 0.1 * ones)
            assert (np.abs(found.z).max() < 1e-8, found.optimal[0]) == (True, expected)
