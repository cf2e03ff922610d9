"""Local solves from simulated policies, with branching on whole numbers, and the distinct optima that they give."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.phased.described import Runaway
from lotwise.formulations.phased.layout import Reading
from lotwise.formulations.phased.simulation import ROUGH, simulate
from lotwise.formulations.toolkit.collocation import REMESH_ABOVE
from lotwise.formulations.toolkit.formulation import Shape, Start

from ..attempts import NEWTON, Attempt, Settings, attempt
from ..models import Models, integers_of, start_at
from .basins import same_place
from .branching import BranchAndBound, Tree
from .lines import Lines
from .pool import Pool
from .solving import SIMULATED, FeasiblePoint, Optimum, Search, all_pins
from .space import Policies, Space, State
from .tolerances import LEVEL, beats

LEADING = 3  # so many of the best optima have their lines simulated, and so many basins are solved at a time
Key = tuple[int, tuple[int, ...]]  # a case, and the values of the whole numbers


@dataclass(kw_only=True, eq=False)
class LocatedOptimum(Optimum):
    """An optimum with its point in the space, and how far the search has looked from there."""

    policy: Policies
    listed: bool  # it was only solved for the table of whole numbers
    crossed: bool = False
    lines: Lines | None = None
    sampled: bool = False
    seasoned: bool = False
    idle: list[str] | None = None  # the variables that the objective does not depend on there

    @property
    def on_edge(self) -> bool:
        """Whether a limit or the border of its case binds, or a phase has vanished."""
        return bool(self.attempt.prices or (self.policy.x == 0).any())


class LocalSolves(Search[LocatedOptimum]):
    def __init__(
        self, models: Models, p: SimpleNamespace, shape: Shape, fixed: Mapping[str, float], settings: Settings
    ) -> None:
        super().__init__(models, p, shape, settings)
        pins = all_pins(models, shape)
        self.space = Space(self.formulation, p, fixed, pins, edit=models.edit, keep_time=settings.keep_time)
        self.pool, self._fixed = Pool(self.space), {*fixed, *dict(pins), *self.space.constants}
        self.solved: set[Key] = set()  # where a solve has started or ended
        self.cases: set[int] = set()  # in which a solve has ended, or has failed twice
        self.relaxations: dict[Shape, list[Tree]] = {}
        self._failures: set[int] = set()
        self._started: set[bytes] = set()
        self._unbranched: list[Attempt] = []
        # Newton's method stays in its basin and takes many starts at once. A solver that is asked for gets them all.
        self._quick = settings if settings.log or settings.explicit else replace(settings, newton_first=True)

    @property
    def goal(self) -> float:
        return self.best.merit if self.best else np.inf

    @property
    def merit(self) -> float:
        known = self.pool.all
        return self.goal if self.blind else float(known.merit[known.exact].min(initial=np.inf))

    def key(self, policy: Policies) -> Key:
        return int(policy.case[0]), tuple(map(int, policy.x[self.space.integer, 0]))

    def point(self, policy: Policies, runaway: Runaway | None = None) -> FeasiblePoint:
        return FeasiblePoint(self.space.values(policy.x), float(policy.merit[0]), float(policy.size[0]), runaway)

    def is_at(self, policies: Policies, optimum: LocatedOptimum) -> np.ndarray:
        near = same_place(self.space, policies.x, optimum.policy.x) & (policies.case == optimum.policy.case[0])
        return near & ~beats(policies.merit, optimum.merit, optimum.size) & (not self.space.description.oscillates)

    def is_beaten(self, optimum: LocatedOptimum, policies: Policies) -> bool:
        """Whether one of these policies beats the optimum, and still does when it is simulated exactly."""
        (own := Pool(self.space)).add(policies)
        return not self.blind and own.better_than(optimum.merit, optimum.size) is not None

    def take(self, solved: Attempt) -> None:
        if solved.check and solved.check.relative_error <= REMESH_ABOVE:
            self.attempts.append(solved)
            self._admit([solved], listing=False)

    def solve(self, starts: Policies, listing: bool = False, by_solver: bool = False) -> list[LocatedOptimum | None]:
        """The optimum that each start leads to. A `listing` only fills the table of whole numbers."""
        new = [column for column, x in enumerate(starts.x.T) if x.tobytes() not in self._started]
        self._started |= {x.tobytes() for x in starts.x.T}
        first = self.thorough and not self.attempts and not self.settings.newton_first
        settings = replace(self.settings, newton_first=False) if by_solver or first else self._quick
        found = dict(zip(new, self._solve(self._models(starts[new], listing), settings, listing)))
        for column, optimum in found.items():
            self.solved.add(key := self.key(starts[[column]]))
            self.tried_integers.add(key[1])
            (self.cases if optimum or key[0] in self._failures else self._failures).add(key[0])
        return [found.get(column) for column in range(len(starts))]

    def _models(self, starts: Policies, together: bool) -> list[Iterable[Start]]:
        """The models to try from each policy. Policies of one case that lie close can be simulated `together`."""
        space = self.space  # under a rate that is infinite at an end, a phase counts however brief it is
        x = starts.x if space.description.singular else space.opened(starts.x)
        found: list[Iterable[Start]] = [()] * len(starts)
        keys = starts.case if together else np.arange(len(starts))
        for columns in (np.flatnonzero(keys == key) for key in np.unique(keys)):
            self.settings.keep_time()
            description = self.formulation.describe(self.p, space.constants, self.shape.pins)
            run = simulate(description, space.names(x[:, columns]), len(columns))
            usable = np.flatnonzero(run.error < SIMULATED)
            if len(usable):
                reading = Reading(run)
                for place in usable.tolist():
                    found[columns[place]] = self.formulation.starts_of(self.p, self.shape, reading, place)
        return found

    def _solve(self, starts: list[Iterable[Start]], settings: Settings, listing: bool) -> list[LocatedOptimum | None]:
        before, names = len(self.attempts), self.formulation.policy
        solved = self.solve_all(starts, settings)
        optima = iter(self._admit([x for x in solved if x], listing))
        found = [next(optima) if x else None for x in solved]
        self._unbranched += [] if listing else self.attempts[before:]
        # Where a solver stopped is a policy met too.
        stops = [
            x.reached.values if x.reached else x.values for x in self.attempts[before:] if x.status != "local_optimum"
        ]
        if points := [self.space.point(x) for x in stops if x and np.isfinite([x[name] for name in names]).all()]:
            self.pool.add(self.space.score(np.hstack(points), ROUGH))
        self.settings.keep_time()
        return found

    def _admit(self, solutions: list[Attempt], listing: bool) -> list[LocatedOptimum]:
        """Add each solution to the optima, unless it is one of them."""
        space, admitted = self.space, []
        x = np.hstack([self.pool.all.x[:, :0], *(space.point(solved.values) for solved in solutions)])
        for column, (solved, case) in enumerate(zip(solutions, space.cases(space.opened(x)))):
            merit, size = self.optimum(solved)
            figures = (merit, merit, size, State.FEASIBLE, case, 0.0, 0.0, True)
            policy = Policies(x[:, [column]], *(np.array([figure]) for figure in figures))
            assert solved.check
            if solved.check.relative_error > REMESH_ABOVE:  # no mesh did better, so a policy has to beat both figures
                merit = min(merit, space.sign * solved.objective)
            new = LocatedOptimum(solved, merit, size, policy=policy, listed=listing)
            admitted.append(next((other for other in self.optima if self._is_same(new, other)), new))
            if admitted[-1] is new:
                self.optima.append(new)
                self.pool.add(policy)
                self.solved.add(self.key(policy))
                self.tried_integers.add(self.key(policy)[1])
                self.cases.add(int(case))
        return admitted

    def _is_same(self, new: LocatedOptimum, other: LocatedOptimum) -> bool:
        """Points of one level ridge are one optimum."""
        if abs(other.merit - new.merit) > 10 * LEVEL * new.size or beats(new.merit, other.merit, new.size):
            return False
        return self.key(new.policy) == self.key(other.policy) or same_place(self.space, new.policy.x, other.policy.x)[0]

    def branch(self) -> bool:
        """Relax the whole numbers in the model of an attempt, and solve at the best that branching finds."""
        if not self._unbranched:
            return False
        tried = min(self._unbranched, key=lambda x: np.nan_to_num(self.space.sign * x.objective, nan=np.inf))
        self._unbranched = [x for x in self._unbranched if x is not tried]
        program, start = self.models.program(self.p, tried.start.shape), tried.start
        if not (names := [name for name in integers_of(program) if name not in self._fixed]):
            self._unbranched = []
            return False
        if tried.check:
            solution = start_at(program, start.shape, tried.x, tried.x * 0).values
            start = replace(start, values=start.values | solution)
        trees, relaxed = self.relaxations.setdefault(start.shape, []), self.models.program(self.p, start.shape, names)
        leader = min(self.optima, key=lambda optimum: optimum.merit, default=None)
        cutoff, size = (leader.merit, leader.size) if leader else (np.inf, 0)
        branching = BranchAndBound(relaxed, self.p, names, Settings(deadline=self.settings.deadline))
        trees.append(tree := branching.run(start, cutoff, size, [tree.root for tree in trees]))
        self.open_bound = min(self.open_bound, tree.open_bound)
        waiting, leaves = len(self._unbranched), [[replace(x, values=start.values | x.values)] for x in tree.starts]
        if not next(iter(self._solve(list(leaves), self._quick, listing=False)), None):
            self.open_bound = min(self.open_bound, tree.leaf)
        self._unbranched[waiting:] = [x for x in self._unbranched[waiting:] if x.start.shape != start.shape]
        return True

    def confirm_by_solver(self) -> None:
        """The best optimum is the solver's own, unless this is a re-solve."""
        best = self.best
        if best and best.attempt.outcome is NEWTON and not self.settings.newton_first:
            program, start = best.attempt.program, best.attempt.start
            assert program
            solution = start_at(program, start.shape, best.attempt.x, best.attempt.x * 0).values
            (again,) = attempt(
                self.formulation, program, [self.p], [replace(start, values=start.values | solution)], self.settings
            )
            if again.status == "local_optimum" and abs(again.objective - best.attempt.objective) <= LEVEL * best.size:
                self.attempts = [again if x is best.attempt else x for x in self.attempts]
                best.attempt = again
