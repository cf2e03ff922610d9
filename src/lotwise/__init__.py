"""Exact, checked optima of deterministic inventory and production models.

Names load on first use, so that the command line starts without Pyomo.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._registration import register_with_pyomo
from .errors import InputError, InputWarning, LotwiseError

if TYPE_CHECKING:
    from .problem import Problem, load
    from .solve.result import Result, SolveError
    from .studies.audit import audit

__version__ = "0.1.0"
__all__ = ["InputError", "InputWarning", "LotwiseError", "Problem", "Result", "SolveError", "audit", "load"]
_HOMES = {
    "Problem": ".problem",
    "load": ".problem",
    "Result": ".solve.result",
    "SolveError": ".solve.result",
    "audit": ".studies.audit",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'lotwise' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register_with_pyomo()
