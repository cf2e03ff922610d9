"""Speed beside SciPy written by hand for the same work, and memory. Use a machine that is otherwise idle.

python benchmarks/speed.py [cycles | equations | no_start | horizons | batches | commands | solvers] ...

Each part prints a table of docs/performance.md. Wherever two sides are compared, their objectives must agree, except
in `no_start`, which counts the runs of differential evolution that reach the optimum.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import baselines
import evolution
import horizons as by_hand
import numpy as np
import pandas as pd
import shooting
from draws import PAPERS

import lotwise

HERE = Path(__file__).resolve().parent
CASES = HERE.parent / "tests" / "cases"
AGREE = 1e-6  # the tolerance of lotwise's own check
BATCH_ROWS = 20  # of a composed problem
EVOLUTION_SEEDS = (7000, 7001, 7002)
CLEARLY_BEHIND = 20  # differential evolution is cut off at this multiple of lotwise's time


def process(*arguments: Any, repeat: int = 1) -> tuple[float, float]:
    """The least seconds and the most megabytes of a Python process, run from a small one so as not to inherit ours."""
    timer = (
        "import os, sys, time; t = time.perf_counter()\n"
        "_, status, usage = os.wait4(os.posix_spawn(sys.executable, [sys.executable, *sys.argv[1:]], os.environ), 0)\n"
        "print('\\n', time.perf_counter() - t, usage.ru_maxrss / 1024); sys.exit(status != 0)"
    )
    runs = [
        subprocess.run([sys.executable, "-c", timer, *map(str, arguments)], capture_output=True, check=True)
        for _ in range(repeat)
    ]
    seconds, megabytes = zip(*(map(float, run.stdout.split()[-2:]) for run in runs))
    return min(seconds), max(megabytes)


def command(*arguments: Any, repeat: int = 1) -> tuple[float, float]:
    return process("-m", "lotwise", *arguments, repeat=repeat)


def in_turns(*works: Callable[[], object], rounds: int = 3) -> np.ndarray:
    """The least CPU milliseconds of each piece of work. They take turns, because a machine's speed drifts."""

    def milliseconds(work: Callable[[], object]) -> float:
        began = time.process_time()
        work()
        return 1e3 * (time.process_time() - began)

    return np.min([[milliseconds(work) for work in works] for _ in range(rounds)], axis=0)


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n|---|{'---:|' * (len(columns) - 1)}")


def shown(figure: float | str) -> str:
    return figure if isinstance(figure, str) else f"{figure:,.0f}" if figure >= 10 else f"{figure:#.2g}".rstrip(".")


def row(name: str, *figures: float | str) -> None:
    print(f"| {name} | {' | '.join(map(shown, figures))} |", flush=True)


def cold(path: Path | str, **changes: float) -> lotwise.Result:
    """A solve that reads the file, and builds and compiles its models."""
    problem = lotwise.load(path)
    return (problem.replace(**changes) if changes else problem).solve()


def _cycle(case: str) -> np.ndarray:
    """The milliseconds of SciPy, a solve, a built model's re-solve and a batch's row."""
    path, rng = CASES / f"cycle.{case}.toml", np.random.default_rng(1)
    problem, result = lotwise.load(path), cold(path)
    model, setup = problem.build(), problem.parameters["costs.setup"]
    assert abs(abs(baselines.nelder_mead(case, 1e-8)) / result.objective - 1) < 1e-8, case

    def new_param() -> None:
        model.costs_setup.value = setup * rng.uniform(0.9, 1.1)
        problem.solve(model=model)

    def batch() -> None:
        solved = problem.batch(pd.DataFrame({"setup": setup * rng.uniform(0.5, 2, BATCH_ROWS)}))
        assert (solved["status"] == "local_optimum").all(), case

    theirs, *ours = in_turns(partial(baselines.nelder_mead, case, 1e-8), partial(cold, path), new_param, rounds=5)
    return np.array([theirs, *ours, in_turns(batch, rounds=1)[0] / BATCH_ROWS])


def cycles() -> None:
    heading("problem", "SciPy, ms", "solve, ms", "speed", "new Param, ms", "speed", "batch row, ms", "speed")
    speeds = []
    for case in baselines.CYCLES:
        theirs, *ours = _cycle(case)
        speeds.append(theirs / np.array(ours))
        row(case, theirs, *(figure for x in ours for figure in (x, theirs / x)))
    row("median", "", *(figure for speed in np.median(speeds, axis=0) for figure in ("", speed)))


def equations() -> None:
    heading("problem", "SciPy, ms", "solve, ms", "speed")
    speeds = []
    for case in shooting.CASES:
        path = CASES / f"equations.{case}.toml"
        assert abs(shooting.solve(case) / cold(path).objective - 1) < AGREE, case
        theirs, ours = in_turns(partial(shooting.solve, case), partial(cold, path), rounds=2)
        speeds.append(theirs / ours)
        row(case, theirs, ours, speeds[-1])
    row("median", "", "", statistics.median(speeds))


def _no_start(case: str, simulation: shooting.Simulation) -> float:
    """Prints a case's row, and returns its speed. That is a lower bound if the median run was cut off."""
    path = CASES / f"{case}.toml"
    best, (ours,) = cold(path).objective, in_turns(partial(cold, path))
    runs = [evolution.run(simulation, seed, CLEARLY_BEHIND * ours / 1e3) for seed in EVOLUTION_SEEDS]
    errors = [abs(run.objective / best - 1) for run in runs if not run.cut_off]
    reached = sum(error < AGREE for error in errors)
    median = sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
    theirs, over = 1e3 * median.seconds, "over " * median.cut_off
    counts = (f"{count} of {len(runs)}" for count in (reached, sum(run.cut_off for run in runs)))
    row(
        case,
        f"{over}{theirs:,.0f}",
        *counts,
        f"{np.max(errors):.0e}" if errors else "",
        ours,
        over + shown(theirs / ours),
    )
    return theirs / ours


def no_start() -> None:
    heading("problem", "evolution, ms", "reached the optimum", "cut off", "largest error", "solve, ms", "speed")
    speeds = []
    for case in baselines.CYCLES:
        cost, start = baselines.simulated(case, AGREE)
        sign = -1 if "price" in tomllib.loads((CASES / f"cycle.{case}.toml").read_text())["costs"] else 1
        simulation = shooting.Simulation(
            lambda *x, cost=cost: shooting.Shot(cost(*x)), start, baselines.BOUNDS.get(case), sign=sign
        )
        speeds.append(_no_start(f"cycle.{case}", simulation))
    speeds += [_no_start(f"equations.{case}", simulation()) for case, simulation in shooting.CASES.items()]
    for name, speed in (("median", statistics.median(speeds)), ("least", min(speeds))):
        row(name, "", "", "", "", "", "over " * bool(speed >= CLEARLY_BEHIND) + shown(speed))


def _horizon(name: str, cost: Callable[[int], float], rounds: int, **changes: float) -> None:
    result = cold(name, **changes)
    tried = list(result.enumeration.objectives)
    assert abs(min(map(cost, tried)) / result.objective - 1) < AGREE, name
    theirs, ours = in_turns(lambda: min(map(cost, tried)), partial(cold, name, **changes), rounds=rounds)
    label = ", ".join([name, *(f"{key} = {value:g}" for key, value in changes.items())])
    row(label, str(result.values["m"]), str(len(tried)), theirs, ours, theirs / ours)


def horizons() -> None:
    heading("problem", "best m", "values of m solved", "SciPy, ms", "solve, ms", "speed")
    parameters = lotwise.load("declining-horizon").parameters
    for setup, rounds in ((10, 3), (0.2, 3), (0.002, 1)):
        cost = partial(by_hand.declining, **parameters | {"setup_cost": setup})
        _horizon("declining-horizon", cost, rounds, setup_cost=setup)
    for setup in (9, 0.05):
        _horizon("linear-trend", partial(by_hand.linear_trend, trend=900, setup=setup, holding=2), 3, setup=setup)


def batches() -> None:
    base = lotwise.load("exponential-backlog").parameters
    table = np.array(list(base.values())) * np.random.default_rng(1).uniform(0.5, 2, (100_000, len(base)))
    for count in (100, 300, 20_000, 100_000):
        np.savetxt(f"{count}.csv", table[:count], "%.6g", ",", header=",".join(base), comments="")

    def ours(count: int, jobs: int = 1, repeat: int = 1) -> tuple[float, float]:
        arguments = ("exponential-backlog", f"{count}.csv", "--out", f"ours{count}.csv", "--jobs", jobs)
        return command("batch", *arguments, repeat=repeat)

    small = ours(20_000, repeat=2)
    slsqp = process(HERE / "baselines.py", "slsqp", "20000.csv", "slsqp.csv")
    few, more = (process(HERE / "baselines.py", "rebuild", f"{count}.csv", "rebuild.csv")[0] for count in (100, 300))
    found = np.loadtxt("ours20000.csv", delimiter=",", skiprows=1, usecols=len(base) + 1)
    for name in ("slsqp.csv", "rebuild.csv"):
        theirs = np.loadtxt(name, skiprows=1)
        assert np.allclose(found[: len(theirs)], theirs, rtol=AGREE), name
    heading("method", "rows", "seconds", "MB", "rows a second, against SLSQP")

    def show(method: str, count: int, seconds: float, megabytes: float | str) -> None:
        row(method, count, seconds, megabytes, count / seconds / (20_000 / slsqp[0]))

    show("SLSQP on formulas derived by hand", 20_000, *slsqp)
    show("a new Pyomo model a row, and an NL executable", 20_000, more + (more - few) * (20_000 - 300) / 200, "")
    show("`lotwise batch`", 20_000, *small)
    show("`lotwise batch`", 100_000, *ours(100_000))
    show("`lotwise batch --jobs 2`", 100_000, ours(100_000, jobs=2)[0], "")


def commands() -> None:
    heading("command", "seconds", "MB")
    row("importing Pyomo, CasADi and cyipopt", *process("-c", "import pyomo.environ, casadi, cyipopt", repeat=2))
    for line, repeat in (
        ("solve eoq", 2),
        ("solve exponential-backlog", 2),
        ("solve declining-horizon --set setup_cost=0.002", 1),
        ("sensitivity exponential-backlog", 2),
        ("sensitivity partial-backlog", 1),
        ("report partial-backlog --out page.html", 1),
    ):
        row(f"`lotwise {line}`", *command(*line.split(), repeat=repeat))


def solvers() -> None:
    """On the clock, since some solvers run in a process of their own."""

    def milliseconds(problem: lotwise.Problem, solver: str | None) -> float:
        marks = [time.perf_counter()]
        for _ in range(5):
            problem.solve(solver=solver, m=14 if problem.model == "declining-horizon" else None)
            marks.append(time.perf_counter())
        return 1e3 * statistics.median(np.diff(marks))

    heading("solver", *PAPERS)
    problems = [lotwise.load(name) for name in PAPERS]
    for solver in (None, "ipopt", "ipopt-casadi", "sqp", "bonmin", "pounce"):
        row(f"`{solver or 'newton'}`", *(milliseconds(problem, solver) for problem in problems))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cycles, equations, no_start, horizons, batches, commands, solvers)}
    if unknown := [name for name in sys.argv[1:] if name not in parts]:
        sys.exit(f"There is no part {unknown[0]}. Choose from {', '.join(parts)}.")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or parts:
            parts[name]()
