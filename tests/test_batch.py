import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from draws import paper_parameters
from support import CYCLES, EXAMPLE, LOTWISE, shared

import lotwise


def drawn(name, count):
    rng = np.random.default_rng(5)
    return pd.DataFrame([paper_parameters(name, shared(name).parameters, rng) for _ in range(count)])


@pytest.mark.parametrize("name", CYCLES)
def test_each_row_equals_a_solve_by_ipopt(name):
    rows = drawn(name, 12)
    for given, row in zip(rows.to_dict("records"), shared(name).batch(rows).itertuples()):
        try:
            result = shared(name).replace(**given).solve(solver="ipopt")
        except lotwise.SolveError as error:
            result = error.result
        assert (row.status, row.objective) == (result.status, pytest.approx(result.objective, rel=1e-7, nan_ok=True))


@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("trade-credit", {"credit": [0.05, 0.5]}),
        ("linear-trend", {"setup": [4, 20]}),
        ("declining-horizon", {"C3": [15, 90]}),
    ],
)
def test_rows_may_differ_in_case_and_in_m(name, grid):
    ((key, values),) = grid.items()
    expected = [shared(name).replace(**{key: value}).solve().objective for value in values]
    assert shared(name).batch(grid=grid)["objective"].tolist() == pytest.approx(expected, rel=1e-8)


def test_bad_rows_get_a_status_and_the_others_go_on():
    rows = pd.DataFrame(
        {"status": list("abcde"), "C1": [25, -1, "much", 0, None], "code": [1, 2, 3, 4, 5]}, index=list("vwxyz")
    )
    table = shared("exponential-backlog").batch(rows)
    assert table["status"].tolist() == ["local_optimum", "invalid", "invalid", "unbounded", "local_optimum"]
    assert table["objective"]["z"] == table["objective"]["v"]
    assert "holding_cost is empty" in table["message"]["z"]
    assert (table["input_status"].tolist(), table["code"].dtype) == (list("abcde"), rows["code"].dtype)


def test_every_row_is_checked(write):
    text = EXAMPLE.read_text().replace("m.scrap_cost * m.defective", "m.scrap_cost**2 * m.defective")
    table = lotwise.load("imperfect-epq", formulation=write("wrong.py", text)).batch(grid={"scrap_cost": [1, 2, 0]})
    assert table["status"].tolist() == ["local_optimum", "failed", "local_optimum"]


def test_answers_do_not_depend_on_who_solves_them():
    rows, problem = drawn("power-demand", 2500), shared("power-demand")
    alone = problem.batch(rows)
    pd.testing.assert_frame_equal(alone, problem.batch(rows, jobs=2), check_exact=True)
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(alone, problem.batch(rows, executor=pool), check_exact=True)


def test_an_explicit_solver_is_obeyed():
    class Counting:
        calls = 0

        def solve(self, model, **arguments):
            Counting.calls += 1
            return pyo.SolverFactory("lotwise.ipopt").solve(model)

    shared("power-demand").batch(grid={"K0": [50, 60, 70]}, solver=Counting())
    assert Counting.calls >= 3


@pytest.mark.parametrize("grids", [["setup=4:12:5"], ["setup=4:12:3", "holding=0.1:0.3:3"]])
def test_grids_and_their_plots(grids, cli, tmp_path):
    cli("batch", "eoq", *(f"--grid={grid}" for grid in grids), "--out", "out.csv", "--plot", "grid.png")
    table = pd.read_csv("out.csv")
    assert table["objective"].tolist() == pytest.approx(
        np.sqrt(2600 * table["costs.setup"] * table.get("costs.holding", 0.225)).tolist()
    )
    assert (tmp_path / "grid.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(os.listdir()) == ["grid.png", "out.csv"]


def instrumented(write, action):
    """The example model in chunks of two rows, which logs each row and runs `action` on it."""
    log = write("rows.log", "")
    hook = f"""
    rows_at_once = 2

    def escape(self, p):
        import os, pathlib, time
        log = pathlib.Path({str(log)!r})
        seen = log.read_text().split()
        with log.open("a") as file:
            file.write(f"{{p.setup_cost:g}}\\n")
        {action}
"""
    return write("model.py", EXAMPLE.read_text() + hook), log


def expected_rows(count):
    problem = lotwise.load("imperfect-epq", formulation=EXAMPLE)
    return pytest.approx(problem.batch(grid={"K": range(1, count + 1)})["objective"].tolist())


def test_a_dead_worker_costs_only_its_own_chunk_another_try(write):
    path, log = instrumented(write, "time.sleep(0.05); p.setup_cost == 5 and '5' not in seen and os._exit(9)")
    table = lotwise.load("imperfect-epq", formulation=path).batch(grid={"K": range(1, 13)}, jobs=2)
    assert table["objective"].tolist() == expected_rows(12)
    assert sorted(map(int, log.read_text().split())) == sorted([5, *range(1, 13)])


@pytest.mark.parametrize(("count", "jobs"), [(6, 2), (2, 4)])
def test_a_row_that_always_kills_its_worker_fails_alone(count, jobs, write):
    path, _ = instrumented(write, "p.setup_cost == 2 and os._exit(9)")
    table = lotwise.load("imperfect-epq", formulation=path).batch(grid={"K": range(1, count + 1)}, jobs=jobs)
    assert table.index[table["status"] != "local_optimum"].tolist() == [1]
    assert table["status"][1] == "failed"


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize(("stop", "jobs"), [(signal.SIGINT, 2), (signal.SIGKILL, 1)])
def test_an_interrupted_batch_resumes(stop, jobs, cli, write, tmp_path):
    gate = write("gate", "")
    path, log = instrumented(write, f"while p.setup_cost > 4 and os.path.exists({str(gate)!r}): time.sleep(0.05)")
    arguments = ["batch", "imperfect-epq", "--formulation", str(path), "--grid", "K=1:10:10", "--out", "out.csv"]
    journal = tmp_path / "out.csv.partial"
    process = subprocess.Popen([*LOTWISE, *arguments, "--jobs", str(jobs)], stderr=subprocess.PIPE, text=True)
    try:
        wait_for(lambda: journal.exists() and journal.read_text().count("\n") == 3)
        assert "another batch is writing" in cli(*arguments, "--resume", code=2).stderr
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    finally:
        process.kill()
    assert not (tmp_path / "out.csv").exists()
    gate.unlink()
    log.write_text("")
    with journal.open("a") as file:
        file.write('{"start": 4, "rows": [["local_opt')
    assert "has changed" in cli(*arguments, "--resume", "--set", "h=0.1", code=2).stderr
    cli(*arguments, "--resume")
    assert log.read_text().split() == ["5", "6", "7", "8", "9", "10"]
    assert pd.read_csv("out.csv")["objective"].tolist() == expected_rows(10)
    assert not journal.exists()


def test_a_progress_bar_shows_on_a_terminal(tmp_path):
    pty = pytest.importorskip("pty")
    reader, terminal = pty.openpty()
    command = [*LOTWISE, "batch", "power-demand", "--grid", "K0=1:9:7", "--out", "out.csv"]
    subprocess.run(command, stderr=terminal, cwd=tmp_path, env=os.environ | {"TERM": "xterm"}, check=True)
    assert "7/7" in os.read(reader, 100_000).decode()


def test_dask_with_a_worker_killed_mid_run(cli, write, tmp_path):
    """A scheduler and two workers on loopback. The workers run elsewhere, and never see the formulation's file."""
    path, log = instrumented(
        write, "time.sleep(0.05); p.setup_cost == 9 and '9' not in seen and os.kill(os.getpid(), 9)"
    )
    folder, address = tmp_path / "cluster", tmp_path / "scheduler.json"
    folder.mkdir()
    dask = [sys.executable, "-m", "dask"]
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        str(address),
    ]
    commands = [
        [*dask, "scheduler", "--port", "0", *local],
        *[[*dask, "worker", "--nthreads", "1", "--no-nanny", *local]] * 2,
    ]
    processes = [subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) for command in commands]
    try:
        from distributed import Client

        with Client(scheduler_file=str(address), timeout=90) as client:
            client.wait_for_workers(2, timeout=90)
        scheduler = json.loads(address.read_text())["address"]
        cli(
            "batch",
            "imperfect-epq",
            "--formulation",
            path.name,
            "--grid",
            "K=1:20:20",
            "--out",
            "out.csv",
            "--scheduler",
            scheduler,
        )
        assert [process.poll() for process in processes].count(-9) == 1
    finally:
        for process in processes:
            process.kill()
    assert pd.read_csv("out.csv")["objective"].tolist() == expected_rows(20)
    assert log.read_text().split().count("9") == 2
