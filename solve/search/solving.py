"""What every search of a described model has: optima, other policies met, and the way from a policy to an optimum."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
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


@dataclass(eq=False)
class Optimum:
    """A solution that was confirmed and checked. It is not `local` if the next case, or a plateau, does better."""

    attempt: Attempt
    merit: float  # the simulated objective, to minimise
    size: float  # the sum of its terms' sizes
    local: bool = True
    doubt: str = ""


@dataclass
class FeasiblePoint:
    """A feasible policy, simulated exactly. With a `runaway` it is a witness that there is no optimum."""

    values: Values
    merit: float
    size: float
    runaway: Runaway | None = None


Found = TypeVar("Found", bound=Optimum)


class Search(ABC, Generic[Found]):
    """For one parameter set, and one set of values of the whole numbers that are enumerated."""

    def __init__(self, models: Models, p: SimpleNamespace, shape: Shape, settings: Settings) -> None:
        assert isinstance(models.formulation, Described)
        self.formulation = models.formulation
        self.models, self.p, self.shape, self.settings = models, p, shape, settings
        # Where the simulation cannot follow an edit, its policies serve as starts, but can beat no optimum.
        self.blind = bool(models.edit and models.edit.unfollowed)
        self.optima: list[Found] = []
        self.attempts: list[Attempt] = []
        self.infeasibility = ""  # the evidence that there is no feasible policy
        self.tried_integers: set[tuple[int, ...]] = set()  # the sets of values of the whole numbers that it chooses
        self.open_bound = np.inf  # the least merit that other sets might have, which were not ruled out
        self.enumeration: Enumeration | None = None
        self.thorough = False  # whether it has had samples of its own

    @abstractmethod
    def search(self) -> None:
        """Sample and solve, unless that is done."""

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
    def better_point(self) -> FeasiblePoint | None:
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
        return [self.best.doubt] if self.best and self.best.doubt else []

    def solve_from(self, values: Values, shape: Shape) -> Attempt | None:
        return self.solve_all([self.starts(values, shape)], self.settings)[0]

    def starts(self, values: Values, shape: Shape) -> Iterable[Start]:
        """The models to try in turn from a policy."""
        run = self.formulation.run_of(self.p, values, shape.pins)
        return self.formulation.starts(self.p, shape, run) if (run.error < SIMULATED).all() else ()

    def solve_all(self, starts: Sequence[Iterable[Start]], settings: Settings) -> list[Attempt | None]:
        """Solve from each, and again from the solution for as long as its model turns out not to fit it.

        Those that share a model are solved together.
        """
        solved: list[Attempt | None] = [None] * len(starts)
        waiting: dict[int, Iterator[Start]] = dict(enumerate(map(iter, starts)))
        shapes: list[set[Shape]] = [set() for _ in starts]
        while waiting and not settings.expired:
            groups: dict[Shape, dict[int, Start]] = {}
            for row, options in waiting.items():
                if start := next((x for x in options if x.shape not in shapes[row]), None):
                    shapes[row].add(start.shape)
                    groups.setdefault(start.shape, {})[row] = start
            waiting, before = {}, waiting
            for shape, group in groups.items() if not settings.expired else ():
                program, rows = self.models.program(self.p, shape), [self.p] * len(group)
                for row, tried in zip(group, attempt(self.formulation, program, rows, list(group.values()), settings)):
                    self.attempts.append(tried)
                    solved[row] = tried if tried.status == "local_optimum" else solved[row]
                    if tried.check is None:
                        waiting[row] = before[row]
                    elif (
                        tried.check.relative_error > REMESH_ABOVE
                        and len(shapes[row]) < MOST_REMESHES
                        and all(np.isfinite(tried.values[name]).all() for name in self.formulation.policy)
                    ):
                        waiting[row] = iter(self.starts(tried.values, shape))
        return solved

    def optimum(self, solved: Attempt) -> tuple[float, float]:
        """A solution's merit, by simulation unless the objective is the user's own, and the size of its terms."""
        assert solved.check and solved.program
        own = self.models.edit is not None and self.models.edit.changes.objective is not None
        objective = solved.objective if own else solved.check.objective
        return solved.program.sign * objective, max(sum(map(abs, solved.terms.values())), abs(objective))


def all_pins(models: Models, shape: Shape) -> Pins:
    """The values that the user fixed, in the call or in an edit."""
    return shape.pins + (models.edit.pins if models.edit else ())
