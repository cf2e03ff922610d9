"""Any solver that Pyomo knows, by name or as an object."""

import logging
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt.solver import SystemCallSolver

from lotwise.errors import InputError

from ..native import alone
from ..nlp.portable import scaled_model
from .contract import Outcome, Solver, Task, Unavailable, Verdict, failure

VERDICTS: dict[str, Verdict] = {
    "optimal": "solved",
    "locallyOptimal": "solved",
    "globallyOptimal": "solved",
    "convergenceCriteriaSatisfied": "solved",
    "objectiveLimit": "limit",
    "infeasible": "infeasible",
    "locallyInfeasible": "infeasible",
    "provenInfeasible": "infeasible",
    "unbounded": "unbounded",
    "maxTimeLimit": "limit",
    "maxIterations": "limit",
    "maxEvaluations": "limit",
    "iterationLimit": "limit",
}


def point(model: pyo.ConcreteModel) -> np.ndarray:
    return np.array([variable.value for variable in model.z.values()], float)


class PyomoSolver(Solver):
    """Its answer counts as local, whatever it says: a proof is judged by a bound, which has no common form."""

    summary = "through Pyomo"
    remedy = "Install it and put it on PATH. `lotwise solvers` lists the ones that work here."

    def __init__(self, solver: Any) -> None:
        self.isolate = isinstance(solver, str)  # the user's own object may keep state
        if isinstance(solver, str):
            self.name = solver
            with LoggingIntercept(module="pyomo", level=logging.WARNING):
                solver = pyo.SolverFactory(solver)
        else:
            self.name = str(getattr(solver, "name", type(solver).__name__))
        self.solver = solver
        self.integers = not any(nlp in self.name.lower() for nlp in ("ipopt", "pounce", "conopt", "snopt", "minos"))

    def version(self) -> str:
        with LoggingIntercept(module="pyomo", level=logging.WARNING):
            try:
                if not self.solver.available():
                    raise Unavailable("Pyomo does not find it")
                version = self.solver.version()
            except AttributeError:
                return "unknown"
            except Exception:  # each interface has its own way to say so
                raise Unavailable("Pyomo does not find it") from None
        return ".".join(map(str, version)) if isinstance(version, tuple) else str(version)

    def run(self, task: Task) -> Outcome:
        model = scaled_model(task.program, task.instance)
        arguments: dict[str, Any] = {"options": dict(task.options)} if task.options else {}
        if task.seconds:
            arguments["timelimit"] = task.seconds
        try:
            with tempfile.TemporaryDirectory() as folder:
                # Pyomo echoes a solver from a thread of its own, which cannot be told from a host program's threads.
                log = Path(folder, "solver.log")
                echo = {"logfile": str(log)} if isinstance(self.solver, SystemCallSolver) else {"tee": alone()}
                try:
                    results = self.solver.solve(model, **echo, **arguments)
                finally:
                    print(log.read_text(errors="replace") if log.exists() else "", end="")
        except Exception as error:
            said = failure(error).own_status
            if "feasible solution was not found" in said or "NoOptimalSolution" in said or "bad status" in said:
                return Outcome("failed", said)
            mend = "Check the options, or choose" if task.options else "Choose"
            raise InputError(f"solver {self.name} cannot take this model ({said}). {mend} another solver.") from None
        summary = results.solver if hasattr(results, "solver") else results
        own = str(summary.termination_condition).rpartition(".")[2]
        return Outcome(VERDICTS.get(own, "failed"), own, point(model))
