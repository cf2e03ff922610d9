"""The speed and memory of this checkout against an earlier commit, in one run. Use a machine that is otherwise idle.

python benchmarks/release.py [PATTERN ...] [--commit C] [--rounds N] [--limit SECONDS]

The `written.*` cases are solved by both. The `hard.*` cases and `many-items` are solved by this checkout alone, and
measured in the time that the commit takes for written.two-stores-price-credit. Each solve has a process of its own,
and its time is CPU time after the imports. The exit code is 1 if this checkout misses an answer or a goal.
"""

import argparse
import csv
import json
import math
import os
import signal
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import tomli_w
from item_families import plain

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
CASES = ROOT / "tests" / "cases"
RELEASE = "67c7c85"
LINKED = ("formulations", "solve", "data")  # the top folders that the Makefile links into the package
YARDSTICK = "written.two-stores-price-credit"
MANY_ITEMS, ITEM_COUNT, ITEM_SEED = "many-items", 10_000, 7000
OBJECTIVE_TOLERANCE, VALUE_TOLERANCE = 1e-6, 1e-3  # as in the tests of the reference cases
TOTAL_SPEED, MEDIAN_SPEED, MOST_YARDSTICKS, MOST_MEGABYTES = 5, 3, 3, 500  # the goals


@dataclass(frozen=True)
class Case:
    name: str
    path: Path
    expected: dict


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float = math.nan
    fault: str = ""
    cut_off: bool = False

    @property
    def time(self) -> str:
        return f"{'over ' * self.cut_off}{self.seconds:.3f}"


def extract(commit: str, tree: Path) -> Path:
    tree.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=tree, input=archive, check=True)
    for name in LINKED:
        (tree / "src" / "lotwise" / name).symlink_to(Path("..", "..", name))
    return tree


def many_items(folder: Path) -> Case:
    document, best = plain(np.random.default_rng(ITEM_SEED), ITEM_COUNT)
    with open(folder / "items.csv", "w", newline="") as table:
        csv.writer(table).writerows([document["items"].keys(), *zip(*document["items"].values())])
    path = folder / f"{MANY_ITEMS}.toml"
    path.write_text(tomli_w.dumps(document | {"items": "items.csv"}))
    return Case(MANY_ITEMS, path, {"objective": best, "values": {}})


def fault(result: dict, expected: dict) -> str:
    """What is wrong with a result, if anything."""
    status = expected.get("status", "local_optimum")
    if result["status"] != status:
        return f"{result['status']}, not {status}"
    if status != "local_optimum":
        return ""
    if not math.isclose(result["objective"], expected["objective"], rel_tol=OBJECTIVE_TOLERANCE):
        return f"{result['objective']:.10g}, not {expected['objective']:.10g}"
    for name, value in expected["values"].items():
        if not math.isclose(found := result["values"].get(name, math.nan), value, rel_tol=VALUE_TOLERANCE):
            return f"{name} = {found:.7g}, not {value:.7g}"
    if expected.get("warns") and not result["warnings"]:
        return "no warning"
    return "" if result["checked"] else "the check failed"


def run(tree: Path, case: Case, limit: float) -> Run:
    environment = os.environ | {"PYTHONPATH": str(tree / "src"), "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, HERE / "timed_solve.py", tree, case.path, str(limit)]
    process = subprocess.run(command, env=environment, capture_output=True, text=True)
    if process.returncode == -signal.SIGPROF:
        return Run(limit, fault="no answer", cut_off=True)
    if process.returncode:
        last_words = process.stderr.strip().rpartition("\n")[2]
        return Run(math.nan, fault=f"exit code {process.returncode}: {last_words}")
    report = json.loads(process.stdout.splitlines()[-1])
    return Run(report["seconds"], report["megabytes"], fault(report["result"], case.expected))


def in_turns(trees: list[Path], case: Case, rounds: int, limit: float) -> list[Run]:
    """Each tree's fastest run, or one with a fault. They take turns, because a machine's speed drifts."""
    runs = [[run(tree, case, limit) for tree in trees] for _ in range(rounds)]
    return [min(own, key=lambda one: (not one.fault, one.seconds)) for own in zip(*runs)]


def ratio(above: Run, below: Run) -> str:
    if above.cut_off and below.cut_off:
        return "unknown"
    return f"{'over ' * above.cut_off}{'under ' * below.cut_off}{above.seconds / below.seconds:.2f}"


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n|---|{'---:|' * (len(columns) - 1)}")


def row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def compare(release: Path, cases: list[Case], rounds: int, limit: float) -> dict[str, list[Run]]:
    """The commit's run and ours, by case."""
    heading("case", "commit, s", "now, s", "speed", "MB", "the commit's answer", "the answer now")
    runs = {}
    for case in cases:
        old, new = runs[case.name] = in_turns([release, ROOT], case, rounds, limit)
        row(
            case.name,
            old.time,
            new.time,
            ratio(old, new),
            f"{new.megabytes:.0f}",
            old.fault or "right",
            new.fault or "right",
        )
    return runs


def measure(yardstick: Run, cases: list[Case], rounds: int, limit: float) -> list[Run]:
    heading("case", "now, s", f"in units of {yardstick.time} s", "MB", "answer")
    runs = []
    for case in cases:
        (new,) = in_turns([ROOT], case, rounds, limit)
        row(case.name, new.time, ratio(new, yardstick), f"{new.megabytes:.0f}", new.fault or "right")
        runs.append(new)
    return runs


def goals_met(written: list[list[Run]], hard: list[Run], yardstick: Run) -> bool:
    """Prints each goal. A figure that is unknown, as after a crash or a cut-off, misses it."""
    goals = []
    if written:
        total = sum(old.seconds for old, _ in written) / sum(new.seconds for _, new in written)
        median = statistics.median(old.seconds / new.seconds for old, new in written)
        goals.append(("speed on written.*, in all", total, f"at least {TOTAL_SPEED}", total >= TOTAL_SPEED))
        goals.append(("speed on written.*, at the median", median, f"at least {MEDIAN_SPEED}", median >= MEDIAN_SPEED))
    if hard:
        slowest = np.max([math.nan if new.cut_off else new.seconds for new in hard]) / yardstick.seconds
        met = slowest <= MOST_YARDSTICKS
        goals.append((f"slowest other case / the commit's {YARDSTICK}", slowest, f"at most {MOST_YARDSTICKS}", met))
    ours = [new for _, new in written] + hard
    megabytes, faults = np.max([new.megabytes for new in ours]), sum(bool(new.fault) for new in ours)
    goals.append(("peak memory, MB", megabytes, f"under {MOST_MEGABYTES}", megabytes < MOST_MEGABYTES))
    goals.append((f"answers of {len(ours)} that are wrong or missing", faults, "none", not faults))
    heading("measure", "reached", "goal", "met")
    for name, reached, goal, met in goals:
        row(name, "unknown" if math.isnan(reached) else f"{reached:.3g}", goal, "yes" if met else "NO")
    return all(met for *_, met in goals)


def main(folder: Path) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("patterns", nargs="*", default=["*"], help=f"such as 'written.*', 'hard.h*' or {MANY_ITEMS}")
    parser.add_argument("--commit", default=RELEASE)
    parser.add_argument("--rounds", type=int, default=1, help="solves of each case, of which the fastest counts")
    parser.add_argument("--limit", type=float, default=120, help="CPU seconds after which a solve is cut off")
    args = parser.parse_args()
    expected = json.loads((CASES / "expected.json").read_text())
    cases = {name: Case(name, CASES / f"{name}.toml", entry) for name, entry in expected.items()}
    chosen = [x for x in (*cases.values(), many_items(folder)) if any(fnmatch(x.name, p) for p in args.patterns)]
    written = [case for case in chosen if case.name.startswith("written.")]
    hard = [case for case in chosen if case.name.startswith(("hard.", MANY_ITEMS))]
    if not written and not hard:
        parser.error(f"no pattern matches a written.* case, a hard.* case or {MANY_ITEMS}")
    release = extract(args.commit, folder / "release")
    compared = compare(release, written, args.rounds, args.limit) if written else {}
    yardstick = Run(math.nan)
    if hard:
        yardstick = (compared.get(YARDSTICK) or in_turns([release], cases[YARDSTICK], args.rounds, args.limit))[0]
        if yardstick.fault:
            sys.exit(f"{args.commit} does not solve {YARDSTICK}: {yardstick.fault}")
    measured = measure(yardstick, hard, args.rounds, args.limit) if hard else []
    return int(not goals_met(list(compared.values()), measured, yardstick))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(main(Path(temporary)))
