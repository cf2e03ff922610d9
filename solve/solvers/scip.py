"""SCIP, a global solver that also takes variables without bounds."""

import pyomo.environ as pyo
from pyomo.core.expr import AbsExpression, PowExpression, ProductExpression, UnaryFunctionExpression
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression, NumericValue
from pyomo.core.expr.numvalue import is_constant, is_potentially_variable
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from ..nlp.portable import scaled_model
from .contract import Outcome, Solver, Task
from .maingo import Maingo
from .pyomo_route import VERDICTS, point

SETTINGS = {
    "numerics/feastol": 1e-7,
    # SCIP would otherwise keep a root's or a logarithm's argument away from 0, and so leave out policies.
    "expr/pow/minzerodistance": 0.0,
    "expr/log/minzerodistance": 0.0,
}
# Under a cutoff little is feasible, so it pays to narrow the variables' ranges at every node.
WITH_CUTOFF = {
    "propagating/obbt/freq": 1,
    "propagating/obbt/itlimitfactor": -1.0,
    "heuristics/multistart/freq": -1,  # the local search has done that
}


def _size(value: NumericValue) -> NumericValue:
    return abs(value) if is_constant(value) else UnaryFunctionExpression((value,), "abs", abs)


class _InScipsTerms(ExpressionReplacementVisitor):
    """Restates what SCIP can bound but Pyomo's interface to it refuses: abs, min, max and a variable exponent."""

    def exitNode(self, node: NumericValue, data: list[object]) -> NumericValue:
        node = super().exitNode(node, data)
        if isinstance(node, AbsExpression):
            return _size(node.arg(0))
        if isinstance(node, MaxExpression | MinExpression):
            sign, (extreme, *others) = 1 if isinstance(node, MaxExpression) else -1, node.args
            for other in others:
                extreme = (extreme + other + sign * _size(extreme - other)) / 2
            return extreme
        if isinstance(node, PowExpression) and not any(map(is_constant, node.args)):
            return pyo.exp(node.arg(1) * pyo.log(node.arg(0)))
        if isinstance(node, PowExpression) and isinstance(node.arg(0), ProductExpression):
            factor, rest = node.arg(0).args  # SCIP would take a tiny factor for 0
            if is_constant(factor) and factor > 0:
                return factor ** node.arg(1) * rest ** node.arg(1)
        return node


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
        restate = _InScipsTerms().walk_expression
        for item in model.component_data_objects((pyo.Objective, pyo.Constraint)):
            item.set_value(restate(item.expr))
        if task.cutoff is not None and is_potentially_variable(model.objective.expr):
            model.g.add(model.objective.expr <= task.cutoff)
        settings = SETTINGS | ({} if task.cutoff is None else WITH_CUTOFF)
        settings |= {} if task.enough is None else {"limits/dual": task.enough}
        results = SolverFactory("scip_direct").solve(
            model,
            tee=True,
            time_limit=task.seconds,
            rel_gap=5e-5,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            solver_options=settings | dict(task.options),
        )
        own = results.termination_condition.name
        if results.incumbent_objective is None:
            return Outcome(VERDICTS.get(own, "failed"), own, bound=results.objective_bound)
        results.solution_loader.load_vars()
        return Outcome(VERDICTS.get(own, "failed"), own, point(model), bound=results.objective_bound)
