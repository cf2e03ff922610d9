"""How many of the bundled `cycle` and `equations` problems are proved globally optimal once they are bounded.

python benchmarks/proofs.py [PROBLEM ...] [--seconds S] [--solver NAME]

The end of every timeline lies within a factor of 10 of its value at the local optimum, and the other times before it.
A decision keeps the file's min and max. Where it has no max, that is 10 times its value at the local optimum.
"""

import argparse
import os
import time
import tomllib

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import lotwise
from lotwise.files.catalogue import bundled

FACTOR = 10


def bounded(name: str) -> lotwise.Problem:
    problem = lotwise.load(name)
    document, values = tomllib.loads(problem.to_toml()), problem.solve().values
    decisions = document.setdefault("decisions", {})

    def around(time: str) -> dict[str, float]:
        return {"min": values[time] / FACTOR, "max": values[time] * FACTOR}

    for decision, ends in decisions.items():
        ends.setdefault("max", values[decision] * FACTOR)
    if problem.model == "cycle":
        document["limits"] = {"cycle_length": around("cycle_length")}
    phases = document.get("phases", [])
    for phase, following in zip(phases, [*phases[1:], {"from": 0}]):
        if "from" in following and phase["until"] in values:
            decisions[phase["until"]] = around(phase["until"])
    return lotwise.load(document)


def processor_seconds() -> float:
    """Of this process, and of the child processes in which the global solvers run."""
    return sum(os.times()[:4])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--seconds", type=float, default=60, help="the time limit of each proof, on the clock")
    parser.add_argument("--solver", choices=["scip", "maingo"])
    arguments = parser.parse_args()
    names = arguments.problems or [name for name in bundled() if lotwise.load(name).model in ("cycle", "equations")]
    print("| problem | proved | clock, s | CPU, s | gap | why not |\n|---|---|---|---|---|---|")
    count = 0
    for name in names:
        problem = bounded(name)
        clock, processor = time.monotonic(), processor_seconds()
        result = problem.solve(certify=True, solver=arguments.solver, time_limit=arguments.seconds)
        clock, processor = time.monotonic() - clock, processor_seconds() - processor
        proved = result.status == "global_optimum" and clock <= arguments.seconds
        count += proved
        why = "".join(text.partition(": ")[2] for text in result.warnings if "did not prove" in text)
        cells = [name, "yes" if proved else "no", f"{clock:.1f}", f"{processor:.1f}", f"{result.solver.gap:.0e}", why]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"\n{count} of {len(names)} were proved within {arguments.seconds:g} seconds each.")


if __name__ == "__main__":
    main()
