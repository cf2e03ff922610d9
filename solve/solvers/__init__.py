"""The solvers, by name."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError, unknown

from .casadi_plugins import Bonmin, CasadiIpopt, Sqp
from .contract import Solver, Unavailable
from .executable import IpoptExecutable, Pounce
from .ipopt import Ipopt
from .maingo import Maingo
from .pyomo_route import PyomoSolver
from .scip import Scip

SOLVERS: dict[str, type[Solver]] = {
    kind.name: kind for kind in (Ipopt, CasadiIpopt, Sqp, Bonmin, IpoptExecutable, Pounce, Maingo, Scip)
}


@dataclass
class Choice:
    """A solver that is ready to run."""

    solver: Solver
    version: str
    options: dict[str, Any] = field(default_factory=dict)
    note: str | None = None  # for the result's warnings


def choose(wanted: Any = None, options: dict[str, Any] | None = None) -> Choice:
    """The solver for a name or a Pyomo solver object; the default for None."""
    options = {name: x.item() if isinstance(x, np.generic) else x for name, x in (options or {}).items()}
    solver: Solver
    if wanted is None or isinstance(wanted, str) and wanted in SOLVERS:
        kind = SOLVERS[wanted or "ipopt"]
        solver = kind(options.pop("executable", None)) if issubclass(kind, IpoptExecutable) else kind()
    elif isinstance(wanted, str) or hasattr(wanted, "solve"):
        solver = PyomoSolver(wanted)
    else:
        raise InputError(f"solver is {wanted!r}. Give a solver's name or a Pyomo solver object.")
    try:
        return Choice(solver, solver.version(), options)
    except (Unavailable, ImportError, OSError) as error:
        if isinstance(solver, Ipopt):
            stand_in = CasadiIpopt()
            return Choice(stand_in, stand_in.version(), options, "cyipopt cannot be imported, so CasADi's Ipopt ran.")
        if isinstance(solver, PyomoSolver) and isinstance(wanted, str) and wanted not in pyo.SolverFactory:
            raise InputError(f"{unknown('solver', wanted, SOLVERS)} Or install one that Pyomo knows.") from None
        raise InputError(f"solver {solver.name} is not available: {error}. {solver.remedy}") from None
