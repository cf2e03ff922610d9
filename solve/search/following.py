"""Following policies downhill, to an optimum or to a witness that there is none."""

from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.phased.simulation import EXACT, ROUGH, Care
from lotwise.formulations.toolkit.formulation import Shape

from ..attempts import Settings
from ..models import Models
from .basins import behind_hills
from .descent import descend
from .divergence import divergence, floor_of, nearest_exact
from .lines import through
from .optima import LEADING, LocalSolves
from .solving import FeasiblePoint
from .space import Policies, State
from .tolerances import LEVEL, beats

DESCENTS = (2, 4, 60)  # rounds of descent before each turn of the solver
MOST_IN_VAIN = 6  # better policies in a row that lead to no optimum


class BasinSearch(LocalSolves):
    def __init__(
        self, models: Models, p: SimpleNamespace, shape: Shape, fixed: Mapping[str, float], settings: Settings
    ) -> None:
        """The whole numbers that are not `fixed` are searched too."""
        super().__init__(models, p, shape, fixed, settings)
        self.witnesses: list[FeasiblePoint] = []
        self._sinks = self.pool.all  # where descents ran off
        self._descended: set[bytes] = set()  # the policies that a descent has started from or ended at
        self._floor = np.inf  # the merit that the paths of the witnesses may reach
        self._in_vain = 0

    def _follow_better(self) -> bool:
        better = self._better()
        if better is None or better.x.tobytes() in self._descended:
            return False
        if self._explained(better, self._floor if np.isinf(self._floor) else np.inf):  # a finite one is only a guess
            return False
        count = len(self.optima)
        self._follow(better, solver_first=self._in_vain == 0)
        self._in_vain = self._in_vain + 1 if len(self.optima) == count else 0
        return self._in_vain < MOST_IN_VAIN

    def _follow(self, starts: Policies, solver_first: bool = False) -> None:
        """Find the bottom of each start's basin: by the solver, and by simulation wherever the solver does not."""
        space = self.space
        self._descended |= {x.tobytes() for x in starts.x.T}
        starts = self._in_new_basins(starts)
        if solver_first:
            starts = self._left_by_solver(starts[: 3 * LEADING])
        if self.blind or not (len(starts) and space.variables):
            return
        rough = space.score(starts.x, ROUGH, goal=self.goal)
        beyond = self._descend(rough[np.isfinite(rough.merit)], ROUGH)
        beyond = Policies.joined([beyond, starts[starts.exact & (rough.state == State.UNKNOWN)]])
        self._descend(beyond[np.argsort(beyond.merit)[:LEADING]], EXACT)

    def _descend(self, starts: Policies, care: Care) -> Policies:
        """Take turns of descent and of the solver. Returns the ends at which the simulation gave out too soon."""
        beyond = [starts[:0]]
        for rounds in DESCENTS:
            if not len(starts):
                break
            descent = descend(self.space, starts, self.goal, rounds, care)
            ends, lost = descent.ends, np.zeros(len(starts), bool)
            settled, hopeless = descent.settled | (rounds == DESCENTS[-1]), descent.hopeless
            self.pool.add(ends)
            for column in np.argsort(ends.merit):
                if descent.running_off[column] and (hopeless[column] or self._witness()):
                    lost[column] = True
                elif settled[column] and not (hopeless[column] or descent.enclosed[column]):
                    lost[column] = self._diverges(ends[[column]], starts[[column]], care)
            self._sinks = Policies.joined([self._sinks, ends[lost]])
            self._descended |= {x.tobytes() for x in ends.x.T[lost | settled | hopeless]}
            new = self._in_new_basins(ends[~lost])
            new = new[np.argsort(new.merit)]
            left = np.isin(ends.merit, [*self._left_by_solver(new[:LEADING]).merit, *new.merit[LEADING:]])
            beyond.append(ends[left & descent.at_edge & ~lost & ~hopeless])
            starts = ends[left & ~(lost | settled | hopeless)]
        return Policies.joined(beyond)

    def _in_new_basins(self, starts: Policies) -> Policies:
        """Those from which the way to the nearest optimum, or to where a descent ran off, is not all downhill."""
        known = Policies.joined([self._sinks, *(optimum.policy for optimum in self.optima if optimum.local)])
        for optimum in self.optima:
            starts = starts[~self.is_at(starts, optimum)] if optimum.local else starts
        return starts[behind_hills(self.space, starts, known)]

    def _left_by_solver(self, starts: Policies) -> Policies:
        """Solve from each. Those are left where that fails, or goes over a hill to an optimum that is known."""
        known = list(self.optima)
        found = zip(self.solve(starts), starts.merit)
        return starts[[not x or x in known or bool(beats(merit, x.merit, x.size)) for x, merit in found]]

    def _diverges(self, end: Policies, start: Policies, care: Care) -> bool:
        """Whether the objective keeps improving at a descent's end. If so, the end is kept as a witness."""
        runaway = divergence(self.space, end, lines := through(self.space, end, care))
        self.pool.add(lines.policies)
        if runaway:
            self._floor = min(self._floor, floor_of(self.space, end, runaway))
            exact: Policies | None = nearest_exact(self.space, end, start, runaway)
            if exact and np.isinf(exact.merit[0]):  # so far out, rounding may decide which policies are feasible
                exact = self.pool.better_than(self.goal, 0)
            if exact:
                self.pool.add(exact)
                self.witnesses.append(self.point(exact, runaway))
        return runaway is not None

    def _better(self, refine: bool = True) -> Policies | None:
        best = self.best
        return None if self.blind else self.pool.better_than(self.goal, best.size if best else 0, refine)

    def _witness(self) -> FeasiblePoint | None:
        """The best, if it beats every optimum. On a plateau it may do so by less than the margin."""
        return min((x for x in self.witnesses if x.merit < self.goal), key=lambda x: x.merit, default=None)

    def _explained(self, better: Policies, floor: float) -> bool:
        """Whether there is a witness, and a descent has run off to a policy that is as good as this one."""
        least = min([floor, *self._sinks.merit, *(x.merit for x in self.witnesses)])
        return self._witness() is not None and least <= better.merit[0] + 2 * LEVEL * better.size[0]

    def better_point(self) -> FeasiblePoint | None:
        better = self._better(refine=not self.settings.expired)
        return self.point(better) if better and not self._explained(better, self._floor) else self._witness()
