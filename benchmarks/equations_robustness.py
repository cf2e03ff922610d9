"""Random `equations` problems, each solved by lotwise and by a hand derivation that shares no code with it.

python benchmarks/equations_robustness.py [FAMILY ...] [--count N] [--seed S] [--jobs N] [--only INDEX]
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import tomli_w
from families import FAMILIES, TOLERANCE, Family, Truth

import lotwise

SHARE_TO_SOLVE = 0.99


class Verdict(Enum):
    SOLVED = "solved"
    NO_OPTIMUM = "no optimum"
    UNSOLVED = "UNSOLVED"
    UNEXPLAINED = "no optimum, UNEXPLAINED"
    WRONG = "WRONG"
    CRASHED = "CRASHED"
    JUDGE_BEATEN = "JUDGE BEATEN"


@dataclass(frozen=True)
class Trial:
    index: int
    family: str
    has_optimum: bool
    verdict: Verdict
    seconds: float
    details: str

    def __str__(self) -> str:
        return f"draw {self.index} ({self.family}): {self.verdict.value}: {' '.join(self.details.split())}"


def drawn(names: list[str], seed: int, index: int) -> tuple[Family, dict[str, Any]]:
    family = FAMILIES[names[index % len(names)]]
    return family, family.document(np.random.default_rng([seed, index]))


def judge(family: Family, parameters: dict[str, float], truth: Truth, result: lotwise.Result) -> tuple[Verdict, str]:
    """The verdict on a result, and the reason for it."""
    clear_optimum = truth.exists and not truth.marginal
    if result.status == "infeasible":
        return Verdict.WRONG, "There are feasible policies."
    if result.status == "unbounded":
        return (Verdict.WRONG, "There is an optimum.") if clear_optimum else (Verdict.NO_OPTIMUM, "")
    if result.status not in ("local_optimum", "global_optimum"):
        return Verdict.UNSOLVED if clear_optimum else Verdict.UNEXPLAINED, ""
    if missing := truth.values.keys() - result.values.keys():
        return Verdict.WRONG, f"The values lack {', '.join(sorted(missing))}."
    objective, faults = family.assess(parameters, result.values)
    if faults:
        return Verdict.WRONG, f"The policy is infeasible: {'; '.join(faults)}."
    if not abs(objective - result.objective) <= TOLERANCE * abs(objective):
        return Verdict.WRONG, f"The policy's objective is {objective:.9g}."
    shortfall = family.sign * (result.objective - truth.objective) / abs(objective)
    if shortfall < -TOLERANCE:
        return Verdict.JUDGE_BEATEN, "The judge missed this policy, or the policy gains by just breaking a limit."
    if not truth.exists:
        return Verdict.WRONG, "There is no optimum."
    return (Verdict.WRONG, f"It misses by {shortfall:.2g}.") if shortfall > TOLERANCE else (Verdict.SOLVED, "")


def solved(document: dict[str, Any]) -> lotwise.Result:
    try:
        return lotwise.load(document).solve()
    except lotwise.SolveError as error:
        return error.result


def trial(names: list[str], seed: int, index: int) -> Trial:
    family, document = drawn(names, seed, index)
    truth = family.truth(document["parameters"])
    outcome = partial(Trial, index, family.name, truth.exists and not truth.marginal)
    began = time.perf_counter()
    try:
        result = solved(document)
    except Exception as error:  # one draw must not end the run
        return outcome(Verdict.CRASHED, time.perf_counter() - began, f"{type(error).__name__}: {error}")
    seconds = time.perf_counter() - began
    verdict, reason = judge(family, document["parameters"], truth, result)
    policy = ", ".join(f"{name} = {value:.7g}" for name, value in truth.values.items())
    expected = f"{truth.objective:.9g} at {policy}" if truth.exists else f"no optimum, towards {truth.objective:.9g}"
    details = f"{reason} {result.status} {result.objective:.9g} in {seconds:.1f} s; judge {expected}. {result.message}"
    return outcome(verdict, seconds, details)


def table_row(name: str, trials: list[Trial]) -> str:
    cells = (
        name,
        len(trials),
        sum(one.has_optimum for one in trials),
        sum(one.has_optimum and one.verdict is Verdict.SOLVED for one in trials),
        sum(one.verdict is Verdict.WRONG for one in trials),
        f"{sum(one.seconds for one in trials):.1f}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def passed(trials: list[Trial]) -> bool:
    verdicts = [one.verdict for one in trials if one.has_optimum]
    alarming = any(one.verdict in (Verdict.WRONG, Verdict.CRASHED, Verdict.JUDGE_BEATEN) for one in trials)
    return not alarming and verdicts.count(Verdict.SOLVED) >= SHARE_TO_SOLVE * len(verdicts)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES), help=f"any of {', '.join(FAMILIES)}")
    parser.add_argument("--count", type=int, default=300, help="draws in all, taken from the families in turn")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--only", type=int, metavar="INDEX", help="print this draw as TOML, and judge no other")
    args = parser.parse_args()
    if unknown := [name for name in args.families if name not in FAMILIES]:
        parser.error(f"there is no family {unknown[0]}. Choose from {', '.join(FAMILIES)}.")
    if args.only is not None:
        print(tomli_w.dumps(drawn(args.families, args.seed, args.only)[1]), flush=True)
        one = trial(args.families, args.seed, args.only)
        print(f"# {one}")
        return int(not passed([one]))
    trials = []
    with ProcessPoolExecutor(args.jobs) as pool:
        for one in pool.map(partial(trial, args.families, args.seed), range(args.count)):
            trials.append(one)
            if one.verdict not in (Verdict.SOLVED, Verdict.NO_OPTIMUM):
                print(one, flush=True)
    print("\n| family | draws | with an optimum | solved | wrong | seconds |\n|---|--:|--:|--:|--:|--:|")
    for name in args.families:
        print(table_row(name, [one for one in trials if one.family == name]))
    print(table_row("all", trials))
    return int(not passed(trials))


if __name__ == "__main__":
    sys.exit(main())
