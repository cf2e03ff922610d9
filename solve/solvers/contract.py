"""What every solver is given and gives back. A solver knows nothing of inventory."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from lotwise.errors import InputError

from ..native import captured, interruptible, isolated
from ..nlp.program import Instances, Program

# "solved" is only the solver's word. It is confirmed before anything is called an optimum.
Verdict = Literal["solved", "infeasible", "unbounded", "limit", "failed"]
GRACE = 2.0  # seconds that an isolated solver gets beyond its time limit before it is ended


class Unavailable(Exception):
    """The solver is not on this machine."""


@dataclass
class Task:
    program: Program
    instance: Instances  # a single row
    options: Mapping[str, Any] = field(default_factory=dict)
    seconds: float | None = None
    enough: float | None = None  # a global solver may stop once its bound reaches this


@dataclass
class Outcome:
    verdict: Verdict
    own_status: str
    z: np.ndarray | None = None
    iterations: int | None = None
    bound: float | None = None  # a proved lower bound on the scaled objective
    log: str = ""


class Solver(ABC):
    name: str
    summary: str
    remedy = "It comes with lotwise; install lotwise again."
    integers = False  # takes integer variables
    proves = False  # is global, and reports a bound
    needs_bounds = False  # on every variable
    isolate = False  # does not stop for Ctrl-C, so runs in a child process

    @abstractmethod
    def version(self) -> str:
        """The version. Raises Unavailable or ImportError if the solver is missing."""

    @abstractmethod
    def run(self, task: Task) -> Outcome:
        """Solve. What it prints becomes the log."""

    def unknown_option(self, name: object, detail: str = "") -> InputError:
        return InputError(
            f"solver {self.name} does not accept the option {name}. {detail}"
            "Check its name and value in the solver's manual, or leave it out."
        )

    def solve(self, task: Task) -> Outcome:
        if task.program.integer.any() and not self.integers:
            name = task.program.variables[int(task.program.integer.argmax())].name
            raise InputError(
                f"solver {self.name} is for continuous models, and {name} is an integer variable. "
                "Use the solver bonmin, or fix the variable. For m, leave out max_m: m is then found by enumeration."
            )
        if not task.program.variables:
            return Outcome("solved", "there is nothing to choose", task.instance.start[0], 0)
        with captured() as log, interruptible():
            try:
                if self.isolate:
                    outcome = isolated(lambda: self.run(task), task.seconds and task.seconds + GRACE)
                else:
                    outcome = self.run(task)
            except TimeoutError:
                outcome = Outcome("limit", "ended at the time limit")
            except ChildProcessError as error:
                outcome = Outcome("failed", str(error))
        outcome.log = log.text + outcome.log
        return outcome
