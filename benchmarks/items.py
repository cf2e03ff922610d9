"""Several items: answers against methods that share no code with lotwise, and speed as ratios within one run.

python benchmarks/items.py answers [--draws N] [--seed N] [FAMILY ...]
python benchmarks/items.py budget | joint
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
import tomli_w
from item_families import FAMILIES, decaying, joint_replenishment, silver

import lotwise

AGREES = 1e-6


def judged(problem: dict, best: float) -> tuple[str, str]:
    """A verdict and its details. A plan is `bounded` if it falls short, and its bound allows for that."""
    try:
        result = lotwise.load(problem).solve()
    except lotwise.SolveError as error:
        right = error.status == "infeasible" and math.isinf(best)
        return "right" if right else "unsolved" if error.status == "failed" else "wrong", str(error)
    detail = f"{result.objective:.10g} against {best:.10g}. {' '.join(result.warnings)}"
    if math.isclose(result.objective, best, rel_tol=AGREES):
        return "right" if result.bound == result.objective else "right, with a gap", detail
    low, high = sorted((result.bound, result.objective))
    return "bounded" if low <= best <= high else "wrong", detail


def answers(names: list[str], draws: int, seed: int) -> None:
    for name in names or FAMILIES:
        verdicts, began = Counter[str](), time.process_time()
        for draw in range(seed, seed + draws):
            rng = np.random.default_rng(draw)
            verdict, detail = judged(*FAMILIES[name](rng, int(rng.integers(2, 6))))
            verdicts[verdict] += 1
            if verdict != "right":
                print(f"{name} {draw}: {verdict}: {detail}", file=sys.stderr)
        print(f"| {name} | {draws} | {dict(verdicts)} | {(time.process_time() - began) / draws:.2f} s |", flush=True)


def command(*arguments: object) -> tuple[float, float, str]:
    """The CPU seconds, the megabytes and the output of a whole process."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen([sys.executable, "-m", "lotwise", *map(str, arguments)], stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0, arguments
        output.seek(0)
        return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output.read()


def solved(folder: Path, problem: dict, best: float) -> tuple[float, float, float]:
    """The seconds, the megabytes and the objective, which must be the best."""
    (folder / "problem.toml").write_text(tomli_w.dumps(problem))
    seconds, megabytes, output = command("solve", folder / "problem.toml", "--json")
    objective = json.loads(output)["objective"]
    assert math.isclose(objective, best, rel_tol=AGREES), (objective, best)
    return seconds, megabytes, objective


def budget(folder: Path) -> None:
    few = solved(folder, *decaying(np.random.default_rng(0), 100))[0]
    problem, best = decaying(np.random.default_rng(0), 1000)
    many, megabytes, _ = solved(folder, problem, best)
    items = problem.pop("items")
    pd.DataFrame(items).to_csv(folder / "items.csv", index=False)
    single = {key: x for key, x in problem.items() if key != "shared"} | {"parameters": dict.fromkeys(items, 1.0)}
    (folder / "single.toml").write_text(tomli_w.dumps(single))
    batch = command("batch", folder / "single.toml", folder / "items.csv")[0]
    print(f"| 1,000 decaying items under a budget / 100 | {many / few:.2g} | {many:.1f} s, {few:.1f} s |")
    print(f"| the same / their batch without the budget | {many / batch:.2g} | {batch:.1f} s |")
    print(f"| the same, MB | {megabytes:.0f} | |")


def joint(folder: Path) -> None:
    eoq, times, gains = min(command("solve", "eoq")[0] for _ in range(3)), [], []
    for draw in range(5):
        problem, best = joint_replenishment(np.random.default_rng(draw), 50)
        seconds, _, objective = solved(folder, problem, best)
        major = float(problem["shared"]["costs"]["major"].removesuffix("/B"))
        times.append(seconds)
        gains.append(100 * (1 - objective / silver(*map(np.array, problem["items"].values()), major)))
    print(f"| joint replenishment of 50 items / solve eoq, worst of 5 | {max(times) / eoq:.2g} | {max(times):.1f} s |")
    print(f"| its saving on Silver's heuristic, percent | {min(gains):.2g} to {max(gains):.2g} | |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("answers", "budget", "joint"))
    parser.add_argument("families", nargs="*", help=", ".join(FAMILIES))
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if given.part == "answers":
        answers(given.families, given.draws, given.seed)
    else:
        with tempfile.TemporaryDirectory() as folder:
            {"budget": budget, "joint": joint}[given.part](Path(folder))


if __name__ == "__main__":
    main()
