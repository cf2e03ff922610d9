"""Hunts for faults with no reference: rewrites each problem in ways whose effect on the optimum is known.

python benchmarks/invariance.py [--cases PATTERN ...] [--draws N] [--families NAME ...] [--rewritings NAME ...]
                                [--seed S] [--jobs N] [--time-limit S] [--out FOLDER]

Each violation is printed with a file that reproduces it, whose first line is the command to run. The original problem
is written beside it. `--cases` with no pattern leaves the reference cases out.
"""

import argparse
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import tomli_w
from families import Document
from invariants import FAMILIES, REWRITINGS, Original, case, draw, rewritten
from invariants.sources import CASES, FEASIBLE

ORIGINAL = "original"
HELD, UNDECIDED, VIOLATED = OUTCOMES = ("held", "no verdict", "violated")


class Subject(NamedTuple):
    label: str
    document: Document
    feasible: bool  # known to have a feasible policy


class Finding(NamedTuple):
    rewriting: str
    outcome: str
    details: str = ""


def saved(args: argparse.Namespace, name: str, text: str) -> Path:
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / name).write_text(text, encoding="utf-8")
    return args.out / name


def checked(args: argparse.Namespace, label: str, original: Original, rewriting: str) -> Finding | None:
    variant = None
    try:
        if not (variant := rewritten(original, rewriting, label, args.seed)):
            return None
        result = variant.solve(args.time_limit)
        fault = variant.fault(result)
    except Exception as error:  # one variant must not end the run
        fault = f"{type(error).__name__}: {error}"
    if not variant:
        return Finding(rewriting, VIOLATED, f"while rewriting: {fault}")
    if not fault and result.status not in ("failed", "limit"):
        return Finding(rewriting, HELD)
    outcome, fault = (VIOLATED, fault) if fault else (UNDECIDED, f"{result.status}. {result.message}")
    name = f"{label}.{rewriting}.toml"
    return Finding(rewriting, outcome, f"{variant.change}: {fault}\n    {saved(args, name, variant.file(name, fault))}")


def examined(args: argparse.Namespace, subject: Subject) -> list[Finding]:
    try:
        original = Original.solve(subject.document, args.time_limit)
    except Exception as error:  # one problem must not end the run
        findings = [Finding(ORIGINAL, VIOLATED, f"{type(error).__name__}: {error}")]
    else:
        answer = f"{original.result.status}. {original.result.message}"
        if subject.feasible and original.result.status == "infeasible":
            findings = [Finding(ORIGINAL, VIOLATED, f"it has a feasible policy, but is {answer}")]
        elif not original.has_verdict:
            findings = [Finding(ORIGINAL, UNDECIDED, answer)]
        else:
            found = (checked(args, subject.label, original, rewriting) for rewriting in args.rewritings)
            findings = [Finding(ORIGINAL, HELD), *filter(None, found)]
    if any(finding.outcome != HELD for finding in findings):
        path = saved(args, f"{subject.label}.toml", tomli_w.dumps(subject.document))
        if findings[0].outcome != HELD:
            findings[0] = findings[0]._replace(details=f"{findings[0].details}\n    {path}")
    return findings


def subjects(args: argparse.Namespace) -> list[Subject]:
    names = sorted(path.stem for path in CASES.glob("*.toml"))
    found = [Subject(name, case(name), True) for name in names if any(fnmatch(name, x) for x in args.cases)]
    for index in range(args.draws):
        family = args.families[index % len(args.families)]
        found.append(Subject(f"{family}-{args.seed}-{index}", draw(family, args.seed, index), family in FEASIBLE))
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="*", default=["*"], metavar="PATTERN")
    parser.add_argument("--draws", type=int, default=0, help="random problems, taken from the families in turn")
    parser.add_argument("--families", nargs="+", default=FAMILIES, choices=FAMILIES, metavar="NAME")
    parser.add_argument("--rewritings", nargs="+", default=list(REWRITINGS), choices=REWRITINGS)
    parser.add_argument("--seed", type=int, default=1, help="of the draws and of the rewritings' choices")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--time-limit", type=float, default=60, help="seconds for each solve")
    parser.add_argument("--out", type=Path, default=Path("build", "violations"))
    args = parser.parse_args()
    if not (chosen := subjects(args)):
        parser.error("there is nothing to check. Give --draws, or a pattern that matches a case.")
    counts = Counter[tuple[str, str]]()
    with ProcessPoolExecutor(args.jobs) as pool:
        for subject, findings in zip(chosen, pool.map(partial(examined, args), chosen)):
            for rewriting, outcome, details in findings:
                counts[rewriting, outcome] += 1
                if outcome != HELD:
                    print(f"{subject.label}, {rewriting}, {outcome}: {details}", flush=True)
    print(f"\n| rewriting | {' | '.join(OUTCOMES)} |\n|---|--:|--:|--:|")
    for rewriting in (ORIGINAL, *args.rewritings):
        print(f"| {rewriting} | {' | '.join(str(counts[rewriting, outcome]) for outcome in OUTCOMES)} |")
    return int(any(outcome == VIOLATED for _, outcome in +counts))


if __name__ == "__main__":
    sys.exit(main())
