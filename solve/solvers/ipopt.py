"""Ipopt in this process, through cyipopt, with derivatives from CasADi."""

import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from .contract import Outcome, Solver, Task, Verdict
from .ipopt_options import DEFAULTS, LIBRARY, Value, for_library, time_limit

if TYPE_CHECKING:
    import cyipopt

# MUMPS can crash on a matrix with NaN in it. A linear solve is refined only if its residual calls for it.
OWN_DEFAULTS: dict[str, Value] = {"check_derivatives_for_naninf": "yes", "min_refinement_steps": 0}
USUAL_PRINT_LEVEL = 5
STATUSES: dict[int, tuple[str, Verdict]] = {
    0: ("Solve_Succeeded", "solved"),
    1: ("Solved_To_Acceptable_Level", "solved"),
    2: ("Infeasible_Problem_Detected", "infeasible"),
    3: ("Search_Direction_Becomes_Too_Small", "solved"),
    4: ("Diverging_Iterates", "unbounded"),
    6: ("Feasible_Point_Found", "solved"),
    -1: ("Maximum_Iterations_Exceeded", "limit"),
    -2: ("Restoration_Failed", "failed"),
    -3: ("Error_In_Step_Computation", "failed"),
    -4: ("Maximum_CpuTime_Exceeded", "limit"),
    -5: ("Maximum_WallTime_Exceeded", "limit"),
    -10: ("Not_Enough_Degrees_Of_Freedom", "failed"),
    -11: ("Invalid_Problem_Definition", "failed"),
    -12: ("Invalid_Option", "failed"),
    -13: ("Invalid_Number_Detected", "failed"),
}


class _Callbacks:
    def __init__(self, task: Task) -> None:
        self.program, self.inputs = task.program, task.instance.inputs
        self.point, self.iterations = b"", 0
        self.values: list[np.ndarray] = []
        # Ipopt refuses constraints whose Jacobian has no entry, as when their variables are all fixed.
        self.entries = len(self.program.jacobian_at[0]) > 0 or not self.program.constraints
        self.weight = np.ones((1, 1))
        self.multipliers = np.zeros((1, len(self.program.constraints) + len(self.program.bounded)))

    def _at(self, z: np.ndarray, part: int) -> np.ndarray:
        if z.tobytes() != self.point or not self.values:
            self.point, self.values = z.tobytes(), self.program.first_order(z[None], self.inputs)
        return self.values[part][0]

    def objective(self, z: np.ndarray) -> float:
        return self._at(z, 0)[0]

    def gradient(self, z: np.ndarray) -> np.ndarray:
        return self._at(z, 1)

    def constraints(self, z: np.ndarray) -> np.ndarray:
        return self._at(z, 2)

    def jacobian(self, z: np.ndarray) -> np.ndarray:
        return self._at(z, 3) if self.entries else np.zeros(1)

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return self.program.jacobian_at if self.entries else (np.zeros(1, int),) * 2

    def hessian(self, z: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        self.weight[0], self.multipliers[0, : len(multipliers)] = weight, multipliers
        return self.program.second_order(z[None], self.inputs, self.weight, self.multipliers)[0][0]

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return self.program.hessian_at

    def intermediate(self, mode: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        return True


@cache
def _examiner() -> "cyipopt.Problem":
    """A problem to try options on. Ipopt prints its complaints about them until a solve has set its print level."""
    import cyipopt

    square = SimpleNamespace(objective=lambda x: x[0] ** 2, gradient=lambda x: 2 * x)
    problem = cyipopt.Problem(1, 0, square)
    for name, value in (LIBRARY | {"print_level": 0, "max_iter": 0}).items():
        problem.add_option(name, value)
    problem.solve(np.zeros(1))
    return problem


def _accepted(name: str, value: Value) -> Value | None:
    """The value in the type that Ipopt wants for this option, or None if it takes no such value."""
    for form in (value, float(value)) if isinstance(value, int) else (value,):
        try:
            _examiner().add_option(name, form)
        except (TypeError, OverflowError):
            continue
        return form
    return None


class Ipopt(Solver):
    name = "ipopt"
    summary = "interior point; Ipopt through cyipopt"

    def version(self) -> str:
        import cyipopt

        return ".".join(map(str, cyipopt.IPOPT_VERSION))

    def run(self, task: Task) -> Outcome:
        import cyipopt

        callbacks, count = _Callbacks(task), len(task.program.constraints)
        start, lower, upper = task.instance.start[0], task.instance.lower[0], task.instance.upper[0]
        problem = cyipopt.Problem(
            len(start), count, callbacks, lower[count:], upper[count:], lower[:count], upper[:count]
        )
        options = OWN_DEFAULTS | DEFAULTS | LIBRARY | time_limit(task.seconds, cyipopt.IPOPT_VERSION)
        for name, value in for_library(task.options).items():
            if (form := _accepted(name, value)) is None:
                raise self.unknown_option(f"{name}={value}")
            options[name] = form
        warm = {}
        if task.multipliers is not None:
            of_g, of_bounds = np.split(task.multipliers, [count])
            warm = {"lagrange": of_g, "zl": np.maximum(-of_bounds, 0), "zu": np.maximum(of_bounds, 0)}
        # The log goes to a file: the console is shared with the host program's threads.
        with tempfile.TemporaryDirectory() as folder:
            log = Path(str(options.get("output_file") or Path(folder, "ipopt.log")))
            level = options.get("file_print_level", options.get("print_level", USUAL_PRINT_LEVEL))
            try:
                for name, value in (options | {"print_level": 0, "file_print_level": level}).items():
                    problem.add_option(name, value)
                problem.add_option("output_file", str(log))
                z, info = problem.solve(start, **warm)
            finally:
                problem.close()
            text = log.read_text(encoding="utf-8", errors="replace") if log.is_file() else ""
        own, verdict = STATUSES.get(info["status"], (f"status {info['status']}", "failed"))
        if own == "Invalid_Option":
            raise self.unknown_option(dict(task.options))
        return Outcome(verdict, own, z, callbacks.iterations, log=text, multipliers=info["mult_g"])
