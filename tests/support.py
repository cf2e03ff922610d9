import json
import sys
from functools import cache
from pathlib import Path

import lotwise

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
SLOW_CASES = (
    "hard.announced-price-rise",
    "hard.bomberger-basic-period",
    "hard.kitchen-sink-two-warehouses",
    "hard.monthly-sine-many-optima",
    "written.horizon-year-with-weekly-pattern",
)
EXAMPLE = ROOT / "examples" / "imperfect_epq.py"
LOTWISE = [sys.executable, "-m", "lotwise"]
CYCLES = ("exponential-backlog", "ramp-weibull", "ramp-weibull-backlog", "power-demand", "flexible-rate")
PAPERS = (*CYCLES, "declining-horizon")
GALLERY = (
    "eoq",
    "epq",
    "weibull-decay",
    "partial-backlog",
    "pricing",
    "preservation",
    "trade-credit",
    "permissible-delay",
    "linear-trend",
    "seasonal-demand",
    "discounting",
)
STATED = (
    "two-warehouses",
    "vendor-buyer",
    "screening",
    "rework",
    "two-level-credit",
    "price-breaks",
    "carbon-cap",
    "advance-payment",
    "growing-items",
)
shared = cache(lotwise.load)  # compiled models are reused between tests


@cache
def solved(name):
    """For tests that only read the result."""
    return shared(name).solve()


def composed(model="cycle", limits=None, decisions=None, parameters=None, costs=None, **system):
    tables = {"limits": limits, "decisions": decisions, "parameters": parameters}
    document = {"model": model, "system": system, "costs": costs or {"setup": 100, "holding": 2}}
    return lotwise.load(document | {name: table for name, table in tables.items() if table})


def depletion(rate="-D", **keys):
    """A phase in which the stock I runs out."""
    return {"until": "T", "rates": {"I": rate}, "end": {"I": 0}} | keys


def equations(*phases, **keys):
    """The contents of an `equations` file: the EOQ, whose optimum is 1200 at T = 1/6, with other phases or keys."""
    return {
        "model": "equations",
        "per": "T",
        "parameters": {"D": 1200, "A": 100, "h": 6},
        "phases": list(phases) or [depletion()],
        "costs": {"setup": "A", "holding": "h*integral(I)"},
    } | keys
