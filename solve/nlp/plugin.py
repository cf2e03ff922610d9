"""`SolverFactory("lotwise.ipopt")`: the default solver, for any smooth Pyomo model."""

import sys
import time
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch, ComponentMap
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from ..native import LOCK
from ..solvers import choose
from ..solvers.contract import Task
from .newton import newton
from .program import Compiler, Instances, Program

ENDINGS = {
    "solved": (SolverStatus.ok, TerminationCondition.optimal),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "limit": (SolverStatus.warning, TerminationCondition.maxIterations),
    "failed": (SolverStatus.error, TerminationCondition.error),
}
GENERAL = {"max_iter": 3000, "mu_init": 0.1, "bound_push": 0.01, "bound_frac": 0.01, "tol": 1e-9}  # for any start


class IpoptPlugin:
    """Solving a model again after changing its mutable Params does not compile it again.

    Only a successful solve changes the model's variables. An imported `dual` suffix gets shadow prices,
    and a `scaling_factor` suffix on variables is used.
    """

    name = "lotwise.ipopt"

    def __init__(self, options: dict[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))
        self._compile = Compiler()

    def __enter__(self) -> "IpoptPlugin":
        return self

    def __exit__(self, *_: object) -> None:
        self._compile = Compiler()

    def available(self, exception_flag: bool = True) -> bool:
        return bool(choose().version)

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in choose().version.split()[-1].split(".") if part.isdigit())

    def solve(
        self,
        model: pyo.ConcreteModel,
        tee: bool = False,
        options: dict[str, Any] | None = None,
        timelimit: float | None = None,
    ) -> SolverResults:
        began = time.perf_counter()
        choice = choose(None, GENERAL | dict(self.options) | (options or {}))
        with LOCK:
            program = self._compile(model)
            factors = model.component("scaling_factor") or ComponentMap()
            scales = np.array([[1 / factors.get(variable, 1) for variable in program.variables]])
            numbers, x = program.current_numbers()[None], program.current_point()[None]
            instance = program.instances(numbers, x, scales, balance=bool(factors))
            outcome = choice.solver.solve(Task(program, instance, choice.options, timelimit))
            if not program.variables and not newton(program, instance, instance.start).optimal[0]:
                outcome.verdict = "infeasible"
            if outcome.verdict == "solved" and outcome.z is not None:
                program.load(outcome.z * instance.x_scale[0])
                _store_duals(program, instance, outcome.z)
        if tee:
            sys.stdout.write(outcome.log)
        results = SolverResults()
        results.solver.name, results.solver.message = self.name, outcome.own_status
        results.solver.status, results.solver.termination_condition = ENDINGS[outcome.verdict]
        if "Time" in outcome.own_status:
            results.solver.termination_condition = TerminationCondition.maxTimeLimit
        results.solver.iterations, results.solver.wallclock_time = outcome.iterations, time.perf_counter() - began
        return results


def _store_duals(program: Program, instance: Instances, z: np.ndarray) -> None:
    duals = program.model.component("dual")
    if isinstance(duals, pyo.Suffix) and duals.import_enabled():
        prices = program.prices(newton(program, instance, z[None]).multipliers, instance)[0]
        duals.update(zip(program.constraints, prices.tolist()))
