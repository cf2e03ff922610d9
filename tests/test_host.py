"""Solving inside a program that has other threads, or no console."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from support import shared

import lotwise
from lotwise.solve import native
from lotwise.solve.native import captured
from lotwise.solve.solvers import SOLVERS
from lotwise.solve.solvers.executable import Pounce
from lotwise.studies import workers


@pytest.fixture
def other_thread():
    """Runs a function in a thread that is there before and after."""
    with ThreadPoolExecutor(1) as pool:
        pool.submit(int).result()
        yield lambda function: pool.submit(function).result()


def speak():
    print("python")
    print("error", file=sys.stderr)
    sys.stdout.flush()
    os.write(1, b"native\n")


@pytest.mark.parametrize("name", ["ipopt", "ipopt-casadi"])
def test_other_threads_are_heard_during_a_solve_and_the_solver_is_not(name, other_thread, monkeypatch, capfd):
    runs, run, streams = [], SOLVERS[name].run, (sys.stdout, sys.stderr)
    monkeypatch.setattr(SOLVERS[name], "run", lambda *given: runs.append(other_thread(speak)) or run(*given))
    result = shared("power-demand").solve(solver=name, solver_options={"mu_init": 1})
    assert runs and capfd.readouterr() == ("python\nnative\n" * len(runs), "error\n" * len(runs))
    assert "Number of Iterations" in result.log and "python" not in result.log
    assert (sys.stdout, sys.stderr) == streams


@pytest.mark.parametrize("solver", ["bonmin", "sqp", "scip", "maingo", "pounce", "an object"])
def test_beside_other_threads_a_solver_prints_to_its_log_only(solver, other_thread, capfd):
    if solver == "an object":
        solver = pyo.SolverFactory("ipopt", executable=Pounce().locate())
    logs = []
    shared("power-demand").solve(solver=solver, log=logs.append)
    assert (capfd.readouterr(), bool(logs[-1].strip())) == (("", ""), True)


def test_a_wrong_option_prints_nothing(other_thread, capfd):
    with pytest.raises(lotwise.InputError, match="no_such"):
        shared("power-demand").solve(solver_options={"no_such": 1})
    with captured():  # sends off what C's buffers hold
        assert capfd.readouterr() == ("", "")


def test_a_stream_that_another_thread_sets_during_a_solve_stays(other_thread, monkeypatch, tmp_path):
    with (tmp_path / "out").open("w") as file:
        monkeypatch.setattr(sys, "stdout", sys.stdout)
        with captured():
            other_thread(lambda: setattr(sys, "stdout", file))
        kept = sys.stdout
        monkeypatch.undo()
    assert kept is file


def test_without_a_console(tmp_path):
    """As under pythonw or a daemon: no streams and no descriptors, alone and then beside a thread."""
    script = """
import os, sys, threading
sys.stdin = sys.stdout = sys.stderr = None
os.closerange(0, 3)
import lotwise
found = []
for _ in range(2):
    problem = lotwise.load("exponential-backlog")
    found += [problem.solve(solver=x).objective for x in (None, "ipopt-casadi", "bonmin", "lotwise.ipopt")]
    threading.Thread(target=threading.Event().wait, daemon=True).start()
found.append(problem.batch(grid={"setup_cost": [problem.parameters["setup_cost"]] * 2}, jobs=2)["objective"][1])
assert sys.stdout is None
open("found", "w").write(" ".join(map(str, found)))
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)
    assert [float(x) for x in (tmp_path / "found").read_text().split()] == pytest.approx([283.5215556] * 9)


def test_a_batch_on_processes_ends_while_another_thread_is_solving(monkeypatch):
    monkeypatch.setattr(workers, "PATIENCE", 0.1)
    problem, solving, finish, tables = shared("eoq"), threading.Event(), threading.Event(), []
    name = next(iter(problem.parameters))
    grid = {name: [problem.parameters[name] * x for x in (1, 2)]}
    expected = list(problem.batch(grid=grid)["objective"])
    solver = threading.Thread(target=lambda: problem.solve(log=lambda _: (solving.set(), finish.wait())))
    batch = threading.Thread(target=lambda: tables.append(problem.batch(grid=grid, jobs=2)), daemon=True)
    solver.start()
    try:
        assert solving.wait(60)
        batch.start()
        batch.join(60)
        assert tables and list(tables[0]["objective"]) == pytest.approx(expected)
    finally:
        finish.set()
        solver.join()


@pytest.mark.skipif(sys.platform != "linux", reason="only there does a solver run in a forked child")
def test_a_host_that_ignores_sigchld_keeps_the_result():
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        with native.captured() as log:
            assert native.isolated(lambda: 42, 30, log) == 42
    finally:
        signal.signal(signal.SIGCHLD, before)


@pytest.mark.skipif(sys.platform != "linux", reason="the script has no guard for spawned workers")
def test_workers_end_when_their_parent_is_killed():
    script = (
        "import os, signal; from lotwise.studies.workers import Processes; pool = Processes(2); "
        "[task.result() for task in (pool.submit(os.getpid), pool.submit(os.getpid))]; "
        "os.kill(os.getpid(), signal.SIGKILL)"
    )
    # The workers hold the pipes too, so these close only once all have ended.
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60).returncode == -signal.SIGKILL
