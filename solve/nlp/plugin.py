"""`SolverFactory("lotwise.ipopt")`: a stand-in for `SolverFactory("ipopt")` that needs no executable."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.opt import OptSolver, SolverResults, SolverStatus, TerminationCondition

from lotwise.errors import InputError, unknown

from ..native import LOCK
from ..solvers import choose
from ..solvers.contract import Task
from ..solvers.ipopt_options import understood
from .confirm import Ending, confirmed_solve
from .program import Compiler, Program
from .suffixes import Model, attach_solution, clear_imported, load_solution, scaled_instance, starting_multipliers

LOGGER = logging.getLogger("lotwise")
# With AMPL's solve_result_num, which Pyomo reports as the solver's id.
ENDINGS = {
    "solved": (SolverStatus.ok, TerminationCondition.optimal, 0),
    "unconfirmed": (SolverStatus.warning, TerminationCondition.other, 100),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible, 200),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded, 300),
    "limit": (SolverStatus.warning, TerminationCondition.maxIterations, 400),
    "late": (SolverStatus.warning, TerminationCondition.maxTimeLimit, 401),
    "failed": (SolverStatus.error, TerminationCondition.error, 500),
}
# Keywords on how Pyomo writes and reads its files. They cannot change an answer.
FILE_FORMAT = (
    "solver_io",
    "io_options",
    "symbolic_solver_labels",
    "file_determinism",
    "skip_trivial_constraints",
    "export_nonlinear_variables",
    "export_defined_variables",
    "row_order",
    "column_order",
    "show_section_timing",
    "validate",
    "select",
)
# Keywords that ask for a file or a program that there is none of.
FILES = ("executable", "keepfiles", "solnfile")


def _pass_over(keywords: Mapping[str, object]) -> None:
    for name, value in keywords.items():
        if name not in (*FILE_FORMAT, *FILES):
            usual = ("options", "options_string", "tee", "logfile", "timelimit", "load_solutions", "suffixes")
            raise unknown("keyword", name, (*usual, "report_timing", *FILE_FORMAT, *FILES))
        if name in FILES and value:
            LOGGER.warning("%s has no effect: lotwise.ipopt runs in this process, without NL or SOL files.", name)


class IpoptPlugin(OptSolver):
    """Solving a model again after changing its mutable Params does not compile it again."""

    def __init__(self, options: Mapping[str, object] | None = None, **keywords: object) -> None:
        super().__init__(type="lotwise.ipopt", options=options)
        _pass_over(keywords)
        self._capabilities.update(dict.fromkeys(("linear", "quadratic_objective", "quadratic_constraint"), True))
        self._compile = Compiler(any_feasible=True)

    def __exit__(self, *_: object) -> None:
        self._compile = Compiler(any_feasible=True)

    def available(self, exception_flag: bool = True) -> bool:
        return bool(choose().version)

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in choose().version.split()[-1].split(".") if part.isdigit())

    def solve(
        self,
        model: Model,
        tee: bool = False,
        options: Mapping[str, object] | None = None,
        timelimit: float | None = None,
        *,
        options_string: str = "",
        logfile: str | os.PathLike[str] | None = None,
        load_solutions: bool = True,
        suffixes: Sequence[str] = (),
        report_timing: bool = False,
        **keywords: object,
    ) -> SolverResults:
        """Find a local optimum. Only a confirmed one is loaded into the model.

        `options` and `options_string` are Ipopt's, for this solve only, and `timelimit` is in seconds. The log is
        printed with `tee`, and saved in `logfile`. With `load_solutions=False` the model is left as it is, and the
        results hold the last point, optimal or not. They hold all multipliers, whichever `suffixes` are named.
        """
        began = time.perf_counter()
        _pass_over(keywords)
        if not isinstance(model, BlockData | IBlock) or (isinstance(model, BlockData) and not model.is_constructed()):
            raise InputError("there is no concrete model to solve. Give one, or an AbstractModel's create_instance().")
        given = understood({**self.options, **(options or {}), **self._options_string_to_dict(options_string)})
        given.pop("solver", None)  # Pyomo's name for the executable
        if given.get("nlp_scaling_method") == "user-scaling":  # the model that Ipopt gets is scaled already
            given["nlp_scaling_method"] = "none"
        with LOCK:
            program = self._compile(model)
            _refuse_integers(program)
            task = Task(program, scaled_instance(program), given, float(timelimit) if timelimit else None)
            if given.get("warm_start_init_point") == "yes":
                task.multipliers = starting_multipliers(program, task.instance)
            ending = confirmed_solve(choose().solver, task)
        results = self._results(program, ending)
        if ending.point is not None and (ending.optimal or not load_solutions):
            attach_solution(results, program, ending.point, ending.optimal)
        if load_solutions and ending.optimal:
            load_solution(model, results)
        elif load_solutions:
            clear_imported(model)
            LOGGER.warning("%s was not solved, and keeps its values: %s.", model.name, results.solver.message)
        results.solver.time = results.solver.wallclock_time = time.perf_counter() - began
        if tee:
            print(ending.outcome.log, end="")
        if report_timing:
            print(f"      {results.solver.time:6.2f} seconds required for solver")
        if logfile is not None:
            Path(logfile).write_text(ending.outcome.log, encoding="utf-8")
        return results

    def _results(self, program: Program, ending: Ending) -> SolverResults:
        results, outcome = SolverResults(), ending.outcome
        problem, solver = results.problem, results.solver
        problem.name, problem.sense = program.model.name, program.objective.sense
        problem.number_of_objectives = int(program.has_objective)
        problem.number_of_constraints, problem.number_of_variables = len(program.constraints), len(program.variables)
        kind: str = outcome.verdict
        solver.name, solver.message, solver.iterations = self.name, outcome.own_status, outcome.iterations
        if kind == "solved" and not ending.optimal:
            kind = "unconfirmed"
            solver.message = f"Ipopt ended with {outcome.own_status}, but the optimality conditions do not hold there"
        elif kind == "limit" and outcome.own_status != "Maximum_Iterations_Exceeded":
            kind = "late"
        solver.status, solver.termination_condition, solver.id = ENDINGS[kind]
        solver.error_rc = 0
        return results


def _refuse_integers(program: Program) -> None:
    for variable in program.variables:
        if not variable.is_continuous():
            raise InputError(
                f"Ipopt is for continuous models, and {variable.name} is an integer variable. Fix it, or apply "
                'TransformationFactory("core.relax_integer_vars") to solve the relaxation.'
            )
