"""Speed and memory, as ratios within one run. Use a machine that is otherwise idle.

python benchmarks/speed.py [start | composed | equations | batch | horizon | solvers | reports] ...
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import baselines
import numpy as np
import shooting
from draws import PAPERS

import lotwise

HERE = Path(__file__).resolve().parent
CASES = HERE.parent / "tests" / "cases"
GALLERY = (
    "eoq epq weibull-decay partial-backlog pricing preservation trade-credit linear-trend seasonal-demand discounting"
)
STATED = (
    "two-warehouses vendor-buyer screening rework two-level-credit price-breaks carbon-cap advance-payment "
    "growing-items"
)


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


def timed(work: Callable[[int], Any], repeat: int = 5) -> float:
    """The median seconds of `work(k)` for k = 1, 2 and so on."""
    marks = [time.perf_counter()]
    for k in range(1, repeat + 1):
        work(k)
        marks.append(time.perf_counter())
    return statistics.median(np.diff(marks))


def show(measure: str, figure: float, target: str, detail: str = "") -> None:
    print(f"| {measure} | {figure:.3g} | {target} | {detail} |", flush=True)


def start() -> None:
    imports, _ = process("-c", "import pyomo.environ, casadi, scipy.integrate", repeat=5)
    solve, memory = command("solve", "exponential-backlog", repeat=5)
    table, _ = command("sensitivity", "exponential-backlog", "--changes=-50,-20,-10,10,20,50", repeat=5)
    show(
        "solve / importing Pyomo, CasADi and scipy.integrate",
        solve / imports,
        "at most 2",
        f"{solve:.2f} s, {imports:.2f} s",
    )
    show("solve, MB", memory, "under 300")
    show("36-row sensitivity / solve", table / solve, "at most 1.5", f"{table:.2f} s")


def composed() -> None:
    def measure(case: str) -> list[float]:
        path = CASES / f"cycle.{case}.toml"
        problem = lotwise.load(path)
        model, setup, truth = problem.build(), problem.parameters["costs.setup"], problem.solve().objective
        assert all(abs(abs(baselines.nelder_mead(case, x)) / truth - 1) < x for x in (1e-8, 1e-6)), case

        def edited(k: int) -> None:
            model.costs_setup.value = setup * (1 + 0.1 * (-1) ** k)
            problem.solve(model=model)

        works = (
            lambda k: baselines.nelder_mead(case, 1e-8),
            lambda k: baselines.nelder_mead(case, 1e-6),
            lambda k: lotwise.load(path).solve(),
            edited,
            lambda k: problem.replace(setup=setup * (1 + 0.1 * rng.random())).solve(),
        )
        # In turns, and the best of each, because a shared machine's speed drifts.
        return np.min([[timed(work, 2) for work in works] for _ in range(4)], axis=0).tolist()

    rng = np.random.default_rng(1)
    close, loose, *ours = np.array([measure(case) for case in baselines.CYCLES]).T
    ways = (
        ("building included", "at least 3"),
        ("a built model with a new Param", "at least 30"),
        ("`replace`, which scans anew", ""),
    )
    for seconds, (way, target) in zip(ours, ways):
        detail = f"{np.median(seconds) * 1e3:.0f} ms; {np.median(loose / seconds):.2g} if SciPy aims at 1e-6"
        show(f"cycle cases, speed against solve_ivp in Nelder-Mead: {way}", np.median(close / seconds), target, detail)


def equations() -> None:
    paths = {case: CASES / f"equations.{case}.toml" for case in shooting.CASES}

    def measure(case: str) -> list[float]:
        assert abs(shooting.solve(case) / lotwise.load(paths[case]).solve().objective - 1) < 1e-6, case
        works = (lambda k: shooting.solve(case), lambda k: lotwise.load(paths[case]).solve())
        # In turns, and the best of each, because a machine's speed drifts.
        return np.min([[timed(work, 1) for work in works] for _ in range(5)], axis=0).tolist()

    seconds = {case: measure(case) for case in paths}
    ratios = [theirs / ours for theirs, ours in seconds.values()]
    detail = f"from {min(ratios):.2g} to {max(ratios):.2g}"
    show("equations cases, speed against solve_ivp in SLSQP", statistics.median(ratios), "at least 5", detail)
    for (case, (theirs, ours)), ratio in zip(seconds.items(), ratios):
        show(f"the same, {case}", ratio, "", f"{ours * 1e3:.0f} ms, {theirs * 1e3:.0f} ms")
    slowest = max(seconds, key=lambda case: seconds[case][1])
    eoq, _ = command("solve", "eoq", repeat=5)
    whole, memory = command("solve", paths[slowest], repeat=5)
    show("solve of the slowest equations case / solve eoq", whole / eoq, "at most 4", f"{slowest}, {whole:.2f} s")
    show("the same, MB", memory, "under 500")


def batch() -> None:
    base = lotwise.load("exponential-backlog").parameters
    table = np.array(list(base.values())) * np.random.default_rng(1).uniform(0.5, 2, (200_000, len(base)))
    for count in (200, 600, 20_000, 200_000):
        np.savetxt(f"{count}.csv", table[:count], "%.6g", ",", header=",".join(base), comments="")

    def ours(count: int, jobs: int = 1, repeat: int = 1) -> tuple[float, float]:
        return command(
            "batch", "exponential-backlog", f"{count}.csv", "--out", f"ours{count}.csv", "--jobs", jobs, repeat=repeat
        )

    small, _ = ours(20_000, repeat=3)
    slsqp, _ = process(HERE / "baselines.py", "slsqp", "20000.csv", "slsqp.csv", repeat=2)
    half, whole = (process(HERE / "baselines.py", "rebuild", f"{n}.csv", "rebuild.csv")[0] for n in (200, 600))
    found = np.loadtxt("ours20000.csv", delimiter=",", skiprows=1, usecols=len(base) + 1)
    for name in ("slsqp.csv", "rebuild.csv"):
        theirs = np.loadtxt(name, skiprows=1)
        assert np.allclose(found[: len(theirs)], theirs, rtol=1e-6), name
    rebuilt = whole + (whole - half) * (20_000 - 600) / 400
    show(
        "20,000 rows, speed against SLSQP on hand-derived formulas",
        slsqp / small,
        "at least 2",
        f"{small:.1f} s, {slsqp:.1f} s",
    )
    show(
        "the same, against rebuilding and an NL executable",
        rebuilt / small,
        "at least 30",
        f"{rebuilt:.0f} s, scaled from 600 rows",
    )
    large, memory = ours(200_000, repeat=2)
    pair, _ = ours(200_000, jobs=2, repeat=2)
    show("two processes against one, 200,000 rows", large / pair, "at least 1.7", f"{pair:.1f} s, {large:.1f} s")
    show("the same, 20,000 rows", small / ours(20_000, jobs=2, repeat=3)[0], "")
    show("200,000 rows / 20,000", large / small, "at most 11")
    show("200,000 rows, MB", memory, "under 1,000")


def horizon() -> None:
    near_100, near_1000 = (command("solve", "declining-horizon", "--set", f"setup_cost={x}")[0] for x in (0.2, 0.002))
    show("m near 1,000 / m near 100", near_1000 / near_100, "at most 15", f"{near_1000:.1f} s, {near_100:.1f} s")


def solvers() -> None:
    print(f"\n| milliseconds | {' | '.join(PAPERS)} |\n|---|{'---:|' * len(PAPERS)}")
    problems = [lotwise.load(name) for name in PAPERS]
    for solver in (None, "ipopt", "ipopt-casadi", "sqp", "bonmin", "pounce", "maingo", "scip"):
        cells = []
        for problem in problems:
            arguments: dict[str, Any] = {"solver": solver, "m": 14 if problem.model == "declining-horizon" else None}
            if solver in ("maingo", "scip"):
                result = problem.solve(**arguments, time_limit=15)
                proved = result.solver and result.status == "global_optimum"
                cells.append(f"{result.solver.seconds * 1e3:,.0f}" if result.solver and proved else "no proof")
            else:
                cells.append(f"{timed(lambda k: problem.solve(**arguments)) * 1e3:.0f}")  # noqa: B023
        print(f"| {solver or 'newton'} | {' | '.join(cells)} |", flush=True)


def reports() -> None:
    ratios = {}
    for name in [*PAPERS, *GALLERY.split(), *STATED.split()]:
        page, table = command("report", name, "--out", "page.html")[0], command("sensitivity", name)[0]
        ratios[name] = page / table
        show(f"report / sensitivity, {name}", ratios[name], "", f"{page:.1f} s, {table:.1f} s")
    worst = max(ratios, key=ratios.__getitem__)
    show(f"report / sensitivity, the worst of {len(ratios)} problems", ratios[worst], "at most 5", worst)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, composed, equations, batch, horizon, reports, solvers)}
    print("| measure | reached | target | detail |\n|---|---:|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or parts:
            parts[name]()
