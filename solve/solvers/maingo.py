"""MAiNGO, a global solver for models with a bound on every variable."""

import math
from importlib.metadata import version
from typing import Any

from ..nlp.portable import scaled_model
from .contract import Outcome, Solver, Task, Verdict
from .pyomo_route import VERDICTS, point


class Maingo(Solver):
    name = "maingo"
    summary = "global; needs bounds on every variable"
    remedy = 'Install the extra: pip install ".[global]" in your clone of lotwise.'
    integers = proves = needs_bounds = isolate = uses_folder = True

    def version(self) -> str:
        import maingopy  # noqa: F401

        return version("maingopy")

    def run(self, task: Task) -> Outcome:
        import maingopy
        from pyomo.contrib.appsi.solvers import MAiNGO

        class Empty(maingopy.MAiNGOmodel):
            """Only an instance of MAiNGO says whether it knows an option, and an instance needs a model."""

            def get_variables(self) -> list[Any]:
                return [maingopy.OptimizationVariable(maingopy.Bounds(0, 1))]

            def evaluate(self, variables: list[Any]) -> Any:
                result = maingopy.EvaluationContainer()
                result.objective = variables[0]
                return result

        empty = Empty()
        for name, value in task.options.items():
            if not isinstance(value, int | float) or not maingopy.MAiNGO(empty).set_option(name, value):
                raise self.unknown_option(f"{name}={value}")
        model, solver = scaled_model(task.program, task.instance), MAiNGO()
        solver.config.load_solution, solver.config.stream_solver = False, True
        solver.config.time_limit = task.seconds and max(task.seconds, 1)
        tolerances = solver.config.tolerances
        tolerances.epsilonR, tolerances.epsilonA, tolerances.deltaEq = 5e-5, 1e-9, 1e-8
        solver.maingo_options = {"deltaIneq": 1e-8, "loggingDestination": 1, "writeResultFile": 0}
        solver.maingo_options |= ({} if task.enough is None else {"targetLowerBound": task.enough}) | dict(task.options)
        results = solver.solve(model)
        own = results.termination_condition.name
        verdict: Verdict = VERDICTS.get(own, "failed")
        if own == "unknown" and math.isfinite(results.best_objective_bound):  # it stopped at `enough`, or in time
            return Outcome("limit", "stopped with a bound", bound=results.best_objective_bound)
        if results.best_feasible_objective is None:
            return Outcome(verdict, own, bound=results.best_objective_bound)
        results.solution_loader.load_vars()
        return Outcome(verdict, own, point(model), bound=results.best_objective_bound)
