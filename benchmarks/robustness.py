"""Random problems, each solved by lotwise and by a direct search on the simulation.

A composed problem is also searched, and lotwise's answer costed, by an implementation that shares no code with it.

python benchmarks/robustness.py [MODEL ... | composed | harsh] [--count N] [--seed S] [--jobs N]
"""

import argparse
import os
import sys
import time
import tomllib
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import direct_search
import numpy as np
import second_opinion
from draws import COMPOSED, PAPERS, paper_parameters
from reference import Reference

import lotwise

TOLERANCE = 1e-6
load = cache(lotwise.load)


def drawn(model: str, seed: int, index: int) -> tuple[lotwise.Problem, np.random.Generator]:
    rng = np.random.default_rng([seed, index, len(model)])
    if model in COMPOSED:
        return lotwise.load(COMPOSED[model](rng)), rng
    return load(model).replace(**paper_parameters(model, load(model).parameters, rng)), rng


def judge(model: str, seed: int, index: int) -> tuple[str, str]:
    """The verdict on one draw, and the details."""
    problem, rng = drawn(model, seed, index)
    began = time.perf_counter()
    try:
        result = problem.solve()
    except lotwise.SolveError as error:
        result = error.result
    seconds = time.perf_counter() - began
    m = int(result.values.get("m", 8))
    far = result.status == "unbounded"
    searches: dict[str, Any] = {
        "declining-horizon": lambda: direct_search.declining_horizon(problem, m),
        "horizon": lambda: direct_search.composed_horizon(problem, m, rng),
        "cycle": lambda: direct_search.composed_cycle(problem, rng, far),
    }
    found = searches.get(problem.model, lambda: direct_search.paper_cycle(problem, rng, far))()
    cost, recomputed = result.objective * (1 if result.sense == "min" else -1), np.nan
    if model in COMPOSED:
        document = tomllib.loads(problem.to_toml())
        other = second_opinion.search(document, result.values, rng)
        found = direct_search.Found(min(found.interior, other.interior), min(found.endless, other.endless))
        if result.status == "local_optimum":
            recomputed = Reference(document, exact=True).of_result(result.values, result.schedule)
    if problem.parameters.get("demand_growth", 0) < 0:
        found.endless = np.inf  # the interior local optimum is the answer
    details = (
        f"{result.status} {result.objective:.9g} in {seconds:.1f} s; direct search {found.interior:.9g}, "
        f"endless {found.endless:.9g}, in {time.perf_counter() - began - seconds:.1f} s. {result.message}"
    )
    if result.status == "local_optimum":
        if abs(recomputed - cost) > TOLERANCE * abs(cost):
            return "WRONG", f"{details} The policy costs {recomputed:.9g} by SciPy."
        excess, beyond = ((cost - other) / abs(cost) for other in (found.interior, found.endless))
        length = result.values.get("cycle_length", 0)
        on_plateau = model in COMPOSED and length > 1e3 and abs(beyond) < TOLERANCE  # it only matches endless cycles
        if excess > TOLERANCE or on_plateau or length > np.exp(direct_search.LONGEST):
            return "WRONG", details
        if beyond > TOLERANCE:  # right only if the result itself says that endless cycles do better
            return "no optimum, local one with a warning" if "no global" in "".join(
                result.warnings
            ) else "WRONG", details
        return "solved, matched" if max(excess, beyond) > -1e-3 else "solved, better", details
    if found.interior < found.endless - TOLERANCE * abs(found.interior):
        return "WRONG" if result.status in ("unbounded", "infeasible") else "UNSOLVED", details
    return "no optimum" if result.status == "unbounded" else "no optimum, UNEXPLAINED", details


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=[*PAPERS, *COMPOSED])
    parser.add_argument("--count", type=int, help="500 for a paper's model and 300 for the others, unless given")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--verbose", action="store_true", help="print every draw")
    args, failed = parser.parse_args(), False
    for model in args.models:
        count, tally = args.count or (300 if model in COMPOSED else 500), Counter[str]()
        with ProcessPoolExecutor(args.jobs) as pool:
            for index, (verdict, details) in enumerate(
                pool.map(judge, [model] * count, [args.seed] * count, range(count))
            ):
                tally[verdict] += 1
                if args.verbose or not verdict.islower():
                    print(f"  {model} draw {index}: {verdict}: {details}", flush=True)
        solved = tally["solved, matched"] + tally["solved, better"]
        share = solved / max(solved + tally["UNSOLVED"] + tally["WRONG"], 1)
        print(f"{model}: {share:.1%} of those with an optimum solved; {dict(sorted(tally.items()))}", flush=True)
        failed |= tally["WRONG"] > 0 or share < (0.99 if model in COMPOSED else 0.995)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
