import json
import sys
from functools import cache
from pathlib import Path

import lotwise

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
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
    "linear-trend",
    "seasonal-demand",
    "discounting",
)
shared = cache(lotwise.load)  # compiled models are reused between tests


def composed(model="cycle", limits=None, decisions=None, parameters=None, costs=None, **system):
    tables = {"limits": limits, "decisions": decisions, "parameters": parameters}
    document = {"model": model, "system": system, "costs": costs or {"setup": 100, "holding": 2}}
    return lotwise.load(document | {name: table for name, table in tables.items() if table})
