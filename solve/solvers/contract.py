"""What every solver is given and gives back. A solver knows nothing of inventory."""

import contextlib
import tempfile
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
LONGEST_REASON = 300  # characters of an exception's text; some quote a whole expression


class Unavailable(Exception):
    """The solver is not on this machine."""


@dataclass
class Task:
    program: Program
    instance: Instances  # a single row
    options: Mapping[str, Any] = field(default_factory=dict)
    seconds: float | None = None
    enough: float | None = None  # a global solver may stop once its bound reaches this
    multipliers: np.ndarray | None = None  # of g, then of the bounds on z, for Ipopt's warm start
    cutoff: float | None = None  # a global solver may ignore the points whose objective is above this


@dataclass
class Outcome:
    verdict: Verdict
    own_status: str
    z: np.ndarray | None = None
    iterations: int | None = None
    bound: float | None = None  # a proved lower bound on the scaled objective
    log: str = ""
    multipliers: np.ndarray | None = None  # of g, where the solver gives them


def failure(error: Exception) -> Outcome:
    """What stands for an exception of a solver or of its interface."""
    return Outcome("failed", f"{type(error).__name__}: {' '.join(str(error).split())[:LONGEST_REASON]}")


class Solver(ABC):
    name: str
    summary: str
    remedy = "It comes with lotwise; install lotwise again."
    integers = False  # takes integer variables
    proves = False  # is global, and reports a bound
    needs_bounds = False  # on every variable
    isolate = False  # does not stop for Ctrl-C, so runs in a child process
    uses_folder = False  # reads or writes files where it runs, so runs in an empty folder

    @abstractmethod
    def version(self) -> str:
        """The version. Raises Unavailable or ImportError if the solver is missing."""

    @abstractmethod
    def run(self, task: Task) -> Outcome:
        """Solve. What it prints becomes the log."""

    def prepared(self, task: Task) -> Task:
        """The task as `run` wants it. This is called in the user's own working folder."""
        return task

    def unknown_option(self, name: object, detail: str = "") -> InputError:
        return InputError(
            f"solver {self.name} does not accept the option {name}. {detail}"
            "Check its name and value in the solver's manual, or leave it out."
        )

    def solve(self, task: Task) -> Outcome:
        """Raises InputError for a wrong option or model. Any other trouble is an outcome."""
        if task.program.integer.any() and not self.integers:
            name = task.program.variables[int(task.program.integer.argmax())].name
            raise InputError(
                f"solver {self.name} is for continuous models, and {name} is an integer variable. "
                "Use the solver bonmin, or fix the variable. For m, leave out max_m: m is then found by enumeration."
            )
        if not task.program.variables:
            return Outcome("solved", "there is nothing to choose", task.instance.start[0], 0)
        task = self.prepared(task)
        scratch = tempfile.TemporaryDirectory() if self.uses_folder else contextlib.nullcontext()
        with scratch as folder, captured() as log, interruptible():
            try:
                if self.isolate:
                    outcome = isolated(lambda: self._guarded(task, folder), task.seconds and task.seconds + GRACE, log)
                else:
                    outcome = self._guarded(task, folder)
            except TimeoutError:
                outcome = Outcome("limit", "ended at the time limit")
            except ChildProcessError as error:
                outcome = Outcome("failed", str(error))
        outcome.log = log.text + outcome.log
        return outcome

    def _guarded(self, task: Task, folder: str | None) -> Outcome:
        try:
            with contextlib.chdir(folder) if folder else contextlib.nullcontext():
                return self.run(task)
        except (InputError, TimeoutError):
            raise
        except Exception as error:  # compiled solvers bring exception classes of their own
            return failure(error)
