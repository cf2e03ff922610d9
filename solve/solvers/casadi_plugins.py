"""The solvers that CasADi carries: its Ipopt, its SQP method and Bonmin."""

import re
from abc import abstractmethod
from typing import Any

import casadi as ca
import numpy as np

from .contract import Outcome, Solver, Task, Unavailable, Verdict
from .ipopt import DEFAULTS, STATUSES, ipopt_options


class _Plugin(Solver):
    plugin: str
    verdicts: dict[str, Verdict] = dict(STATUSES.values())

    def version(self) -> str:
        if not ca.has_nlpsol(self.plugin):
            raise Unavailable(f"this CasADi has no {self.plugin}")
        return f"CasADi {ca.__version__}"

    @abstractmethod
    def settings(self, task: Task) -> dict[str, Any]:
        """CasADi's options for the task."""

    def run(self, task: Task) -> Outcome:
        program, instance, count = task.program, task.instance, len(task.program.constraints)
        settings = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False} | self.settings(task)
        lower, upper = instance.lower[0], instance.upper[0]
        try:
            if program.cache.get(self.name, [None])[0] != settings:
                problem = {"x": program.z, "p": program.inputs, "f": program.f, "g": program.g}
                program.cache[self.name] = settings, ca.nlpsol("solver", self.plugin, problem, settings)
            solver = program.cache[self.name][1]
            bounds = {"lbg": lower[:count], "ubg": upper[:count], "lbx": lower[count:], "ubx": upper[count:]}
            solution = solver(x0=instance.start[0], p=instance.inputs[0], **bounds)
        except RuntimeError as error:
            if task.options and re.search("option|type mismatch", str(error), re.IGNORECASE):
                raise self.unknown_option(dict(task.options)) from None
            return Outcome("failed", str(error).strip().splitlines()[-1])
        stats = solver.stats()
        own = str(stats["return_status"])
        if own == "Invalid_Option":
            raise self.unknown_option(dict(task.options))
        return Outcome(self.verdicts.get(own, "failed"), own, np.array(solution["x"]).ravel(), stats.get("iter_count"))


class CasadiIpopt(_Plugin):
    name, plugin = "ipopt-casadi", "ipopt"
    summary = "interior point; the Ipopt inside CasADi"

    def settings(self, task: Task) -> dict[str, Any]:
        return {"ipopt": {"check_derivatives_for_naninf": "yes"} | ipopt_options(task)}


class Sqp(_Plugin):
    name, plugin = "sqp", "sqpmethod"
    summary = "sequential quadratic programming; CasADi's sqpmethod"
    isolate = True  # it has no time limit of its own

    def settings(self, task: Task) -> dict[str, Any]:
        quiet = {"print_iter": False, "print_header": False, "print_info": False, "error_on_fail": False}
        return {"qpsol": "qrqp", "qpsol_options": quiet, "tol_pr": 1e-9, "tol_du": 1e-9, "max_iter": 100} | dict(
            task.options
        )


class Bonmin(_Plugin):
    name = plugin = "bonmin"
    summary = "branch and bound for integer variables; local unless the model is convex"
    integers = isolate = True
    verdicts = {  # noqa: RUF012
        "SUCCESS": "solved",
        "INFEASIBLE": "infeasible",
        "CONTINUOUS_UNBOUNDED": "unbounded",
        "LIMIT_EXCEEDED": "limit",
    }

    def settings(self, task: Task) -> dict[str, Any]:
        # Fixing integers leaves the subproblems no interior, so Ipopt keeps its relaxed bounds there.
        kept = ("sb", "option_file_name") if task.program.integer.any() else DEFAULTS
        options = {name: DEFAULTS[name] for name in kept} | ({"time_limit": task.seconds} if task.seconds else {})
        return {"discrete": task.program.integer.tolist(), "bonmin": options | dict(task.options)}
