"""Random problems, each solved by lotwise and by a hand derivation or a brute force that shares no code with it.

python benchmarks/equations_robustness.py [FAMILY ...] [--count N] [--seed S] [--jobs N] [--time-limit S] [--only INDEX]

`parametric` names the 17 families that each draw the numbers of one model, and `structured` the five that also draw its
form. The default is both. `--judges` checks the judges instead: `evaluate` must agree with each at its own policy.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from enum import Enum
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import tomli_w
from families import FAMILIES, STRUCTURED, TOLERANCE, Document, Instance, ParameterSet, Truth, drawn

import lotwise

SHARE_TO_SOLVE = 0.995
GROUPS = {"parametric": list(FAMILIES), "structured": list(STRUCTURED)}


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


def judge(instance: Instance | ParameterSet, truth: Truth, result: lotwise.Result) -> tuple[Verdict, str]:
    """The verdict on a result, and the reason for it."""
    clear_optimum = truth.exists and not truth.marginal
    if result.status == "infeasible":
        return Verdict.WRONG, "There are feasible policies."
    if result.status == "unbounded":
        return (Verdict.WRONG, "There is an optimum.") if clear_optimum else (Verdict.NO_OPTIMUM, "")
    if result.status not in ("local_optimum", "global_optimum"):
        return Verdict.UNSOLVED if clear_optimum else Verdict.UNEXPLAINED, ""
    values = dict(result.values)
    if result.model == "horizon":
        values |= {f"cycle_end[{i}]": end for i, end in enumerate(result.schedule["end"], 1)}
    elif missing := truth.values.keys() - values.keys():
        return Verdict.WRONG, f"The values lack {', '.join(sorted(missing))}."
    objective, faults = instance.assess(values)
    if faults:
        return Verdict.WRONG, f"The policy is infeasible: {'; '.join(faults)}."
    if not abs(objective - result.objective) <= TOLERANCE * abs(objective):
        return Verdict.WRONG, f"The policy's objective is {objective:.9g}."
    shortfall = instance.sign * (result.objective - truth.objective) / abs(objective)
    if shortfall < -TOLERANCE:
        return Verdict.JUDGE_BEATEN, "The judge missed this policy, or the policy gains by just breaking a limit."
    if not truth.exists:
        return Verdict.WRONG, "There is no optimum."
    return (Verdict.WRONG, f"It misses by {shortfall:.2g}.") if shortfall > TOLERANCE else (Verdict.SOLVED, "")


def solved(document: Document, time_limit: float | None) -> lotwise.Result:
    try:
        return lotwise.load(document).solve(time_limit=time_limit)
    except lotwise.SolveError as error:
        return error.result


def disagreement(names: list[str], seed: int, index: int) -> str:
    """What `evaluate` finds wrong with the judge's own optimum, if anything."""
    family, instance = drawn(names, seed, index)
    document, truth = instance.document(), instance.truth()
    if not truth.exists:
        return ""
    policy: dict[str, object] = dict(truth.values)
    if document["model"] == "horizon":
        policy = {"m": policy.pop("m"), "cycle_end": list(policy.values())}
    try:
        evaluation = lotwise.load(document).evaluate(policy)
    except lotwise.InputError as error:
        return f"draw {index} ({family}): {error}"
    if not evaluation.feasible:
        return f"draw {index} ({family}): the judge's policy breaks {evaluation.violations}"
    if not abs(evaluation.objective - truth.objective) <= TOLERANCE * abs(truth.objective):
        return (
            f"draw {index} ({family}): the judge has {truth.objective:.10g}, and evaluate {evaluation.objective:.10g}"
        )
    return ""


def judges_agree(names: list[str], seed: int, count: int, jobs: int) -> bool:
    with ProcessPoolExecutor(jobs) as pool:
        faults = list(filter(None, pool.map(partial(disagreement, names, seed), range(count))))
    print(*faults, f"{len(faults)} of {count} draws disagree", sep="\n")
    return not faults


def trial(names: list[str], seed: int, index: int, time_limit: float | None = None) -> Trial:
    family, instance = drawn(names, seed, index)
    document, truth = instance.document(), instance.truth()
    outcome = partial(Trial, index, family, truth.exists and not truth.marginal)
    began = time.perf_counter()
    try:
        result = solved(document, time_limit)
    except Exception as error:  # one draw must not end the run
        return outcome(Verdict.CRASHED, time.perf_counter() - began, f"{type(error).__name__}: {error}")
    seconds = time.perf_counter() - began
    verdict, reason = judge(instance, truth, result)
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
    choices = [*GROUPS, *FAMILIES, *STRUCTURED]
    parser.add_argument("families", nargs="*", default=list(GROUPS), help=f"any of {', '.join(choices)}")
    parser.add_argument("--count", type=int, default=300, help="draws in all, taken from the families in turn")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--time-limit", type=float, help="seconds for each solve")
    parser.add_argument("--only", type=int, metavar="INDEX", help="print this draw as TOML, and judge no other")
    parser.add_argument("--judges", action="store_true", help="check the judges against evaluate")
    args = parser.parse_args()
    if unknown := [name for name in args.families if name not in choices]:
        parser.error(f"there is no family {unknown[0]}. Choose from {', '.join(choices)}.")
    names = [name for given in args.families for name in GROUPS.get(given, [given])]
    if args.judges:
        return int(not judges_agree(names, args.seed, args.count, args.jobs))
    if args.only is not None:
        print(tomli_w.dumps(drawn(names, args.seed, args.only)[1].document()), flush=True)
        one = trial(names, args.seed, args.only, args.time_limit)
        print(f"# {one}")
        return int(not passed([one]))
    trials = []
    with ProcessPoolExecutor(args.jobs) as pool:
        for one in pool.map(partial(trial, names, args.seed, time_limit=args.time_limit), range(args.count)):
            trials.append(one)
            if one.verdict not in (Verdict.SOLVED, Verdict.NO_OPTIMUM):
                print(one, flush=True)
    print("\n| family | draws | with an optimum | solved | wrong | seconds |\n|---|--:|--:|--:|--:|--:|")
    for name in names:
        print(table_row(name, [one for one in trials if one.family == name]))
    print(table_row("all", trials))
    return int(not passed(trials))


if __name__ == "__main__":
    sys.exit(main())
