"""Ipopt in this process, through cyipopt, with derivatives from CasADi."""

from typing import Any

import numpy as np

from .contract import Outcome, Solver, Task, Verdict

DEFAULTS: dict[str, Any] = {
    "tol": 1e-10,
    "max_iter": 300,
    "mu_init": 1e-4,  # starts are good, and a larger barrier pushes them into another optimum's basin
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_relax_factor": 0.0,  # the default of 1e-8 takes log and fractional powers out of their domain
    "option_file_name": "",  # never a stray ipopt.opt
    "sb": "yes",
}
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
    -12: ("Invalid_Option", "failed"),
    -13: ("Invalid_Number_Detected", "failed"),
}


def ipopt_options(task: Task) -> dict[str, Any]:
    return DEFAULTS | ({"max_wall_time": float(task.seconds)} if task.seconds else {}) | dict(task.options)


class _Callbacks:
    def __init__(self, task: Task) -> None:
        self.program, self.inputs = task.program, task.instance.inputs
        self.point, self.iterations = b"", 0
        self.values: list[np.ndarray] = []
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
        return self._at(z, 3)

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return self.program.jacobian_at

    def hessian(self, z: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        self.weight[0], self.multipliers[0, : len(multipliers)] = weight, multipliers
        return self.program.second_order(z[None], self.inputs, self.weight, self.multipliers)[0][0]

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return self.program.hessian_at

    def intermediate(self, mode: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        return True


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
        # MUMPS can crash on a matrix with NaN in it. A linear solve is refined only if its residual calls for it.
        own_defaults = {"check_derivatives_for_naninf": "yes", "min_refinement_steps": 0}
        for name, value in (own_defaults | ipopt_options(task)).items():
            for form in (value, float(value)) if isinstance(value, int) else (value,):
                try:
                    problem.add_option(name, form)
                    break
                except (TypeError, OverflowError):
                    continue
            else:
                raise self.unknown_option(f"{name}={value}")
        z, info = problem.solve(start)
        own, verdict = STATUSES.get(info["status"], (f"status {info['status']}", "failed"))
        if own == "Invalid_Option":
            raise self.unknown_option(dict(task.options))
        return Outcome(verdict, own, z, callbacks.iterations)
