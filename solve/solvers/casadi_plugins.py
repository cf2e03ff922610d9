"""The solvers that CasADi carries: its Ipopt, its SQP method and Bonmin."""

import re
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from .contract import Outcome, Solver, Task, Unavailable, Verdict
from .ipopt import STATUSES
from .ipopt_options import DEFAULTS, LIBRARY, for_library, time_limit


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
                program.cache[self.name] = settings, ca.nlpsol("solver", self.plugin, program.symbolic(), settings)
            solver = program.cache[self.name][1]
            bounds = {"lbg": lower[:count], "ubg": upper[:count], "lbx": lower[count:], "ubx": upper[count:]}
            if task.multipliers is not None:
                bounds |= {"lam_g0": task.multipliers[:count], "lam_x0": task.multipliers[count:]}
            solution = solver(x0=instance.start[0], p=instance.inputs[0], **bounds)
        except RuntimeError as error:
            if task.options and re.search("option|type mismatch", str(error), re.IGNORECASE):
                raise self.unknown_option(dict(task.options)) from None
            return Outcome("failed", str(error).strip().splitlines()[-1])
        stats = solver.stats()
        own = str(stats["return_status"])
        if own == "Invalid_Option":
            raise self.unknown_option(dict(task.options))
        z, multipliers = (np.array(solution[name]).ravel() for name in ("x", "lam_g"))
        return Outcome(self.verdicts.get(own, "failed"), own, z, stats.get("iter_count"), multipliers=multipliers)


class CasadiIpopt(_Plugin):
    name, plugin = "ipopt-casadi", "ipopt"
    summary = "interior point; the Ipopt inside CasADi"

    def settings(self, task: Task) -> dict[str, Any]:
        options = DEFAULTS | LIBRARY | time_limit(task.seconds) | for_library(task.options)
        return {"ipopt": {"check_derivatives_for_naninf": "yes"} | options}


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
    uses_folder = True  # it reads any bonmin.opt that it finds, and no option prevents that
    verdicts = {  # noqa: RUF012
        "SUCCESS": "solved",
        "INFEASIBLE": "infeasible",
        "CONTINUOUS_UNBOUNDED": "unbounded",
        "LIMIT_EXCEEDED": "limit",
    }

    def prepared(self, task: Task) -> Task:
        # In a file, Bonmin's own options have a prefix.
        options = {name.removeprefix("bonmin."): value for name, value in for_library(task.options).items()}
        return replace(task, options=options)

    def settings(self, task: Task) -> dict[str, Any]:
        # Fixing integers leaves the subproblems no interior, so Ipopt keeps its relaxed bounds there.
        options = LIBRARY if task.program.integer.any() else DEFAULTS | LIBRARY
        limit = {"time_limit": task.seconds} if task.seconds else {}
        return {"discrete": task.program.integer.tolist(), "bonmin": options | limit | dict(task.options)}
