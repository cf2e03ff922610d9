"""Solves one file in a fresh process, and prints the result, the CPU seconds and the peak memory as JSON.

python benchmarks/timed_solve.py TREE PROBLEM LIMIT

lotwise must come from the checkout TREE. The signal SIGPROF ends a solve that takes more than LIMIT CPU seconds.
"""

import json
import resource
import signal
import sys
import tomllib
from pathlib import Path

import lotwise

EOQ = {"model": "cycle", "system": {"demand": 100}, "costs": {"setup": 100, "holding": 2}}
TWO_ITEMS = EOQ | {
    "items": {"D": [100, 200]},
    "system": {"demand": "D"},
    "shared": {"constraints": {"space": "total(lot_size) <= 150"}},
}


def usage() -> tuple[float, float]:
    """The CPU seconds so far and the peak megabytes, with those of any child process."""
    both = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return sum(x.ru_utime + x.ru_stime for x in both), max(x.ru_maxrss for x in both) / 1024


def solved(path: Path) -> dict[str, object]:
    try:
        result = lotwise.load(path).solve()
    except lotwise.SolveError as error:
        result = error.result
    except lotwise.InputError as error:
        return {"status": f"refused: {error}"}
    if result.status != "local_optimum":
        return {"status": result.status}
    fields = {name: getattr(result, name) for name in ("status", "objective", "values", "warnings")}
    return fields | {"checked": bool(result.check.passed)}


def require_imported_from(tree: Path) -> None:
    """An editable install would silently supply whatever the tree lacks."""
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__file__", None) if name.split(".")[0] == "lotwise" else None
        if file and not Path(file).resolve().is_relative_to(tree.resolve()):
            sys.exit(f"{name} comes from {file}, which is not in {tree}")


def main(tree: Path, path: Path, limit: float) -> None:
    # lotwise imports on first use, so a trivial solve comes before the clock starts.
    lotwise.load(TWO_ITEMS if "items" in tomllib.loads(path.read_text(encoding="utf-8")) else EOQ).solve()
    signal.setitimer(signal.ITIMER_PROF, limit)
    began = usage()[0]
    result = solved(path)
    ended, megabytes = usage()
    signal.setitimer(signal.ITIMER_PROF, 0)
    require_imported_from(tree)
    print("\n" + json.dumps({"result": result, "seconds": ended - began, "megabytes": megabytes}, default=float))


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), float(sys.argv[3]))
