"""SCIP, a global solver that also takes variables without bounds."""

from lotwise.errors import InputError

from ..nlp.portable import scaled_model
from .contract import Outcome, Solver, Task
from .maingo import Maingo
from .pyomo_route import VERDICTS, point


class Scip(Solver):
    name = "scip"
    summary = "global"
    remedy = Maingo.remedy
    integers = proves = isolate = True

    def version(self) -> str:
        import pyscipopt

        return str(pyscipopt.Model().version())

    def run(self, task: Task) -> Outcome:
        import pyscipopt
        from pyomo.contrib.solver.common.factory import SolverFactory

        for name, value in task.options.items():
            try:
                pyscipopt.Model().setParam(name, value)
            except (KeyError, ValueError, TypeError):
                raise self.unknown_option(f"{name}={value}") from None
        model = scaled_model(task.program, task.instance)
        enough = {} if task.enough is None else {"limits/dual": task.enough}
        try:
            results = SolverFactory("scip_direct").solve(
                model,
                tee=True,
                time_limit=task.seconds,
                rel_gap=5e-5,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                solver_options={"numerics/feastol": 1e-7} | enough | dict(task.options),
            )
        except (NotImplementedError, ValueError, TypeError, KeyError, AssertionError) as error:
            said = " ".join(str(error).split())[:200]
            raise InputError(f"solver scip cannot take this model ({said}). Try the solver maingo.") from None
        own = results.termination_condition.name
        if results.incumbent_objective is None:
            return Outcome(VERDICTS.get(own, "failed"), own, bound=results.objective_bound)
        results.solution_loader.load_vars()
        return Outcome(VERDICTS.get(own, "failed"), own, point(model), bound=results.objective_bound)
