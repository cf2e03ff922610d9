"""Random problems, each solved by lotwise and judged by another search.

A paper's model is searched on its simulation. The composed families are searched, and lotwise's answers costed, by an
implementation that shares no code with it.

python benchmarks/robustness.py [FAMILY ...] [--count N] [--seed S] [--jobs N] [--only INDEX]
"""

import argparse
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from enum import StrEnum
from functools import cache, partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import direct_search
import numpy as np
import second_opinion
import second_opinion_horizon
import tomli_w
from draws import COMPOSED, PAPERS, Document, paper_parameters
from reference import Cycles, Reference
from second_opinion import LEVEL, Found

import lotwise

TOLERANCE = 1e-6  # the accuracy that lotwise promises
SHARE_TO_SOLVE = 0.995
CLEARLY_BETTER = 1e-3  # where the search falls short of lotwise by this, it is poor evidence
OPTIMAL = ("local_optimum", "global_optimum")
load = cache(lotwise.load)


class Verdict(StrEnum):
    """Those with capitals are faults, or need a look."""

    MATCHED = "solved, matched"
    BETTER = "solved, better"
    LOCAL = "solved, local with a warning"
    UNSOLVED = "UNSOLVED"
    UNCONFIRMED = "UNCONFIRMED"  # the reference cannot cost the answer
    WRONG = "WRONG"
    NONE = "no optimum"
    NONE_WITNESSED = "no optimum, witness confirmed"
    NONE_WARNED = "no optimum, local one with a warning"
    NONE_UNEXPLAINED = "no optimum, UNEXPLAINED"
    NONE_WRONG = "no optimum, WRONG"


SOLVED = (Verdict.MATCHED, Verdict.BETTER, Verdict.LOCAL)
WITH_OPTIMUM = (*SOLVED, Verdict.UNSOLVED, Verdict.UNCONFIRMED, Verdict.WRONG)
WRONG = (Verdict.WRONG, Verdict.NONE_WRONG)


def generator(model: str, seed: int, index: int) -> np.random.Generator:
    return np.random.default_rng([seed, index, len(model)])


def drawn(model: str, seed: int, index: int) -> tuple[lotwise.Problem, np.random.Generator]:
    rng = generator(model, seed, index)
    if model in COMPOSED:
        return lotwise.load(COMPOSED[model](rng)), rng
    return load(model).replace(**paper_parameters(model, load(model).parameters, rng)), rng


def solved(problem: lotwise.Problem) -> lotwise.Result:
    try:
        return problem.solve()
    except lotwise.SolveError as error:
        return error.result


def as_cost(result: lotwise.Result, objective: float) -> float:
    return objective if result.sense == "min" else -objective


def beats(cost: float, other: float, by: float = TOLERANCE) -> bool:
    return cost < other and other - cost > by * min(abs(cost), abs(other))


def warns(result: lotwise.Result) -> bool:
    return any("no global" in warning for warning in result.warnings)


def matched(cost: float, best: float) -> Verdict:
    return Verdict.BETTER if beats(cost, best, CLEARLY_BETTER) else Verdict.MATCHED


def judge_paper(problem: lotwise.Problem, result: lotwise.Result, rng: np.random.Generator) -> tuple[Verdict, str]:
    if problem.model == "declining-horizon":
        found = direct_search.declining_horizon(problem, int(result.values.get("m", 8)))
    else:
        found = direct_search.paper_cycle(problem, rng, far=result.status == "unbounded")
    if problem.parameters.get("demand_growth", 0) < 0:
        found.endless = np.inf  # the interior local optimum is the answer
    if result.status not in OPTIMAL:
        if beats(found.interior, found.endless):
            return Verdict.WRONG if result.status in ("unbounded", "infeasible") else Verdict.UNSOLVED, str(found)
        return Verdict.NONE if result.status == "unbounded" else Verdict.NONE_UNEXPLAINED, str(found)
    cost = as_cost(result, result.objective)
    if beats(found.interior, cost) or result.values.get("cycle_length", 0) > np.exp(direct_search.LONGEST):
        return Verdict.WRONG, str(found)
    if beats(found.endless, cost):  # right only if the result itself says that endless cycles do better
        return Verdict.NONE_WARNED if warns(result) else Verdict.NONE_WRONG, str(found)
    return matched(cost, min(found.interior, found.endless)), str(found)


def judge_composed(document: Document, result: lotwise.Result | None, rng: np.random.Generator) -> tuple[Verdict, str]:
    """There is no result if lotwise raised an error."""
    reference, policy = Reference(document, exact=True), None
    if result and result.status in OPTIMAL:
        policy = reference.cycles_of_schedule(result.values, result.schedule)
    elif result and result.witness and not reference.horizon:
        policy = reference.cycle_of_times(result.witness.values)
    found = (second_opinion_horizon if reference.horizon else second_opinion).search(document, policy, rng)
    local_will_do = reference.one_cycle or second_opinion.demand_dies_away(document)
    exists = beats(found.interior, np.inf if local_will_do else found.endless) and not found.at_pole
    wrong = Verdict.WRONG if exists else Verdict.NONE_WRONG
    if result and policy and result.status in OPTIMAL:
        verdict, reason = judge_optimum(reference, result, policy, found, local_will_do)
        verdict = wrong if verdict is Verdict.WRONG else verdict
    elif result and result.status == "unbounded":
        verdict, reason = judge_unbounded(reference, result, policy, found, local_will_do)
    elif result and result.status == "infeasible":
        feasible = min(found.interior, found.endless) < np.inf
        verdict, reason = (wrong, "There are feasible policies.") if feasible else (Verdict.NONE, "")
    else:
        verdict, reason = Verdict.UNSOLVED if exists else Verdict.NONE_UNEXPLAINED, ""
    return verdict, f"{found} {reason}"


def judge_optimum(
    reference: Reference, result: lotwise.Result, policy: Cycles, found: Found, local_will_do: bool
) -> tuple[Verdict, str]:
    cost, recomputed = as_cost(result, result.objective), reference.of_cycles(policy)
    if reference.horizon and (fault := second_opinion_horizon.schedule_fault(reference.document, policy)):
        return Verdict.WRONG, f"The schedule {fault}."
    if beats(cost, recomputed) or beats(recomputed, cost):
        return Verdict.WRONG, f"The policy costs {recomputed:.9g}." if recomputed < np.inf else "It is not allowed."
    if beats(found.interior, cost):
        return Verdict.WRONG, "Another optimum is better."
    if warns(result) and not local_will_do:
        return Verdict.WRONG, "Only an optimum or `unbounded` will do here, not a local optimum with a warning."
    if np.isnan(recomputed):
        return Verdict.UNCONFIRMED, "The reference cannot cost the policy."
    if warns(result):
        return (Verdict.LOCAL, "") if found.interior < np.inf else (Verdict.WRONG, "It is no local optimum.")
    if beats(found.endless, cost) or not beats(min(recomputed, found.interior), found.endless, LEVEL):
        return Verdict.WRONG, "Ever longer or shorter cycles do as well or better."
    return matched(cost, found.interior), ""


def judge_unbounded(
    reference: Reference, result: lotwise.Result, policy: Cycles | None, found: Found, local_will_do: bool
) -> tuple[Verdict, str]:
    endless, verdict = found.endless, Verdict.NONE
    if result.witness and policy and not np.isnan(recomputed := reference.of_cycles(policy)):
        claimed, verdict = as_cost(result, result.witness.objective), Verdict.NONE_WITNESSED
        plain = reference.outcome(policy.columns()).cost.sum()  # a cost that soars looks like a jump when it is nudged
        if all(beats(claimed, cost) or beats(cost, claimed) or np.isnan(cost) for cost in (recomputed, plain)):
            wrong = Verdict.WRONG if beats(found.interior, endless) else Verdict.NONE_WRONG
            return wrong, f"The witness costs {recomputed:.9g}, not {claimed:.9g}."
        if beats(recomputed, found.interior):  # the search, which also started there, met no optimum as good
            endless = min(endless, recomputed)
    if found.at_pole:
        return verdict, ""
    if beats(found.interior, endless):
        return Verdict.WRONG, "There is an optimum."
    if local_will_do and found.interior < np.inf:
        return Verdict.UNSOLVED, "The local optimum is the answer here."
    return verdict, ""


def judge(model: str, seed: int, index: int) -> tuple[Verdict, str]:
    """The verdict on one draw, and the details."""
    began = time.perf_counter()
    try:
        problem, rng = drawn(model, seed, index)
        result = solved(problem)
        said = f"{result.status} {result.objective:.9g}. {result.message}"
    except Exception as error:  # one draw must not end the run
        result, said = None, f"{type(error).__name__}: {error}"
    between = time.perf_counter()
    if model in COMPOSED:
        rng = generator(model, seed, index)
        verdict, reason = judge_composed(COMPOSED[model](rng), result, rng)
    else:
        verdict, reason = judge_paper(problem, result, rng) if result else (Verdict.UNSOLVED, "")
    details = f"lotwise, {between - began:.1f} s: {said} Judge, {time.perf_counter() - between:.1f} s: {reason}"
    return verdict, " ".join(details.split())


def counts(tally: Counter[Verdict]) -> list[int]:
    """Of draws: all, those with an optimum, the solved and the wrong."""
    return [sum(tally[verdict] for verdict in group) for group in (Verdict, WITH_OPTIMUM, SOLVED, WRONG)]


def passed(tally: Counter[Verdict]) -> bool:
    _, with_optimum, right, wrong = counts(tally)
    return not wrong and right >= SHARE_TO_SOLVE * with_optimum


def show(model: str, seed: int, index: int) -> bool:
    if model in COMPOSED:
        print(tomli_w.dumps(COMPOSED[model](generator(model, seed, index))), flush=True)
    else:
        print(drawn(model, seed, index)[0].to_toml(), flush=True)
    verdict, details = judge(model, seed, index)
    print(f"# {model} draw {index}: {verdict}: {details}")
    return passed(Counter([verdict]))


def main() -> int:
    families = [*PAPERS, *COMPOSED]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("families", nargs="*", default=families, help=f"any of {', '.join(families)}")
    parser.add_argument("--count", type=int, help="500 for a paper's model and 300 for the others, unless given")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--only", type=int, metavar="INDEX", help="print this draw as TOML, with its verdict")
    parser.add_argument("--verbose", action="store_true", help="print every draw")
    args = parser.parse_args()
    if unknown := [name for name in args.families if name not in families]:
        parser.error(f"there is no family {unknown[0]}. Choose from {', '.join(families)}.")
    if args.only is not None:
        if len(args.families) != 1:
            parser.error("--only needs one family, as in: hard --only 7")
        return int(not show(args.families[0], args.seed, args.only))
    tallies = {model: Counter[Verdict]() for model in args.families}
    for model, tally in tallies.items():
        indices = range(args.count or (300 if model in COMPOSED else 500))
        with ProcessPoolExecutor(args.jobs) as pool:
            for index, (verdict, details) in enumerate(pool.map(partial(judge, model, args.seed), indices)):
                tally[verdict] += 1
                if args.verbose or not verdict.islower():
                    print(f"  {model} draw {index}: {verdict}: {details}", flush=True)
        print(f"{model}: {'; '.join(f'{count} {verdict}' for verdict, count in tally.most_common())}", flush=True)
    print("\n| family | draws | with an optimum | solved | wrong |\n|---|--:|--:|--:|--:|")
    for model, tally in tallies.items():
        print(f"| {' | '.join(map(str, [model, *counts(tally)]))} |")
    return int(not all(map(passed, tallies.values())))


if __name__ == "__main__":
    sys.exit(main())
