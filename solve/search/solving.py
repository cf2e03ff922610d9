"""What every search of a described model has: optima, other policies met, and the way from a policy to an optimum."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Generic, TypeVar

import numpy as np

from lotwise.formulations.phased.described import Described, Pins, Runaway
from lotwise.formulations.toolkit.collocation import REMESH_ABOVE
from lotwise.formulations.toolkit.formulation import Shape, Start, Values

from ..attempts import Attempt, Settings, attempt
from ..models import Models
from ..result import Enumeration

MOST_REMESHES = 4
SIMULATED = 1e-3  # a policy whose simulation is less accurate gives no model to solve


@dataclass
class Optimum:
    """A solution that was confirmed and checked. It is not `local` if the next case, or a plateau, does better."""

    attempt: Attempt
    merit: float  # the simulated objective, to minimise
    size: float  # the sum of its terms' sizes
    local: bool = True
    idle: Sequence[str] = ()  # variables that the objective does not depend on there
    doubt: str = ""


@dataclass
class Met:
    """A feasible policy, simulated exactly. With a `runaway` it is a witness that there is no optimum."""

    values: Values
    merit: float
    size: float
    runaway: Runaway | None = None


Found = TypeVar("Found", bound=Optimum)


class Search(ABC, Generic[Found]):
    """For one parameter set, and one set of values of the whole-number decisions."""

    def __init__(self, models: Models, p: SimpleNamespace, shape: Shape, settings: Settings) -> None:
        assert isinstance(models.formulation, Described)
        self.models, self.formulation, self.p, self.shape, self.settings = (
            models,
            models.formulation,
            p,
            shape,
            settings,
        )
        # Where the simulation cannot follow an edit, its policies serve as starts, but can beat no optimum.
        self.blind = bool(models.edit and models.edit.unfollowed)
        self.optima: list[Found] = []
        self.attempts: list[Attempt] = []
        self.witnesses: list[Met] = []
        self.never_met: Sequence[str] = ()  # conditions that every simulated policy broke
        self.enumeration: Enumeration | None = None
        self.thorough = False  # whether it has had a scan and a challenge of its own

    @abstractmethod
    def search(self) -> None:
        """Scan, solve and challenge, unless that is done."""

    def take(self, solved: Attempt) -> None:  # noqa: B027  (a search may do without)
        """Begin with an optimum that was found and checked elsewhere."""

    def from_neighbour(self, policies: Sequence[Values]) -> None:
        """Search with the help of the optima at other whole numbers."""
        self.search()

    @property
    @abstractmethod
    def merit(self) -> float:
        """The least of any policy that was simulated exactly."""

    @abstractmethod
    def verdict_policy(self) -> Met | None:
        """The best policy met, if it beats every optimum."""

    @property
    def best(self) -> Found | None:
        return min((optimum for optimum in self.optima if optimum.local), key=lambda x: x.merit, default=None)

    @property
    def leaders(self) -> list[Attempt]:
        """The best optimum of each model that a proof has to cover."""
        return [self.best.attempt] if self.best else []

    def undetermined(self) -> list[str]:
        """The variables that make no difference, at the best optimum or anywhere else."""
        return []

    def warnings(self) -> list[str]:
        best = self.best
        notes = (
            [f"At this optimum the objective does not depend on {', '.join(best.idle)}."] if best and best.idle else []
        )
        return notes + ([best.doubt] if best and best.doubt else [])

    def solve_from(self, values: Values, shape: Shape) -> Attempt | None:
        """Solve from a policy, and again from the solution for as long as its model turns out not to fit it."""
        solved, shapes = None, set[Shape]()
        for _ in range(MOST_REMESHES):
            run, tried = self.formulation.run_of(self.p, values, shape.pins), None
            for start in self.formulation.starts(self.p, shape, run) if (run.error < SIMULATED).all() else ():
                if start.shape not in shapes and not self.settings.expired:
                    shapes.add(start.shape)
                    tried = self._attempt(start)
                    if tried.check:
                        break
            if tried is None or tried.check is None:
                break
            solved, values = tried if tried.status == "local_optimum" else solved, tried.values
            finite = all(np.isfinite(values[name]).all() for name in self.formulation.policy)
            if tried.check.relative_error <= REMESH_ABOVE or not finite:
                break
        return solved

    def optimum(self, solved: Attempt) -> tuple[float, float]:
        """A solution's merit, by simulation unless the objective is the user's own, and the size of its terms."""
        assert solved.check and solved.program
        own = self.models.edit is not None and self.models.edit.changes.objective is not None
        objective = solved.objective if own else solved.check.objective
        return solved.program.sign * objective, max(sum(map(abs, solved.terms.values())), abs(objective))

    def _attempt(self, start: Start) -> Attempt:
        program = self.models.program(self.p, start.shape)
        self.attempts += attempt(self.formulation, program, [self.p], [start], self.settings)
        return self.attempts[-1]


def all_pins(models: Models, shape: Shape) -> Pins:
    """The values that the user fixed, in the call or in an edit."""
    return shape.pins + (models.edit.pins if models.edit else ())
