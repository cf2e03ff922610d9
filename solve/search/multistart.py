"""The search of a description: sample, solve from the best of each basin and case, and sample again around optima."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lotwise.formulations.phased.simulation import ROUGH, SKETCH
from lotwise.formulations.toolkit.formulation import Values

from . import sampling
from .basins import behind_hills, dips, distances, spread_out
from .divergence import divergence
from .edges import at_walls, tightened
from .following import BasinSearch
from .idleness import idle, idle_elsewhere
from .infeasibility import infeasibility, nearest_to_feasible
from .lines import ACROSS, along, directions, over_seasons, through
from .locality import doubt_about, neighbourhood
from .optima import LEADING, LocatedOptimum
from .pool import best_of_each
from .space import Policies, State
from .tabulation import running_off, tabulate
from .tolerances import beats

MOST_ROUNDS = 100  # of solving and sampling again
MOST_CASES = 40
MOST_DIPS = 48  # that are followed at a time
PROMISING = 0.5  # a case is solved if a policy in it comes within this share of the best optimum's terms
NEARBY = 0.1  # in logarithms: optima this close have the same seasons around them


class Multistart(BasinSearch):
    def search(self) -> None:
        if self.thorough:
            return
        self.thorough, space = True, self.space
        self.pool.add(sample := space.score(sampling.wide(space), SKETCH))
        if not self.optima and np.isfinite(sample.merit).any():
            self._follow(sample.best(), solver_first=True)
        elif not self.optima and (sample.state == State.INFEASIBLE).any():
            self.solve(nearest_to_feasible(self.formulation, space, sample)[:LEADING])
        self._improve()
        if self.best is None or self._better():  # before any other verdict than an optimum, look harder
            self.pool.add(space.score(sampling.wide(space, 2), SKETCH))
            if not np.isfinite(self.pool.all.merit).any():
                self.pool.add(space.score(sampling.wide(space, 1), ROUGH))
            self._solve_faces()
            self._explore()
            self._improve()
        if not self.optima and not self._better():
            self.solve(nearest_to_feasible(self.formulation, space, self.pool.all))
            self._improve()
            self.infeasibility = infeasibility(space, self.pool.all, self.attempts, self.relaxations)
        if self.best and space.integer.any():
            tabulate(self, self.best)
            self._improve()
        if self.best and space.integer.any():
            self.witnesses += running_off(self, self.best)
            while self._draw_lines():
                pass
        self.confirm_by_solver()

    def from_neighbour(self, policies: Sequence[Values]) -> None:
        """Solve from the optima of other whole numbers. Only if that leads nowhere is there a search of its own."""
        if policies:
            scored = self.space.score(self.space.opened(np.hstack(list(map(self.space.point, policies)))), ROUGH)
            self.solve(scored[scored.state != State.UNDEFINED])
            # An optimum on a break may have fallen off it, into a case where the solver does not find the way back.
            if self.best:
                self.pool.add(*tightened(self.space, self.best.policy.x, self.best.merit))
            self._improve()
        if self.best is None:
            self.search()

    def _improve(self) -> None:
        """Take each step that is due, the cheapest first, until none is."""
        steps = (self.branch, self._cross_borders, self._draw_lines, self._sample_around, self._follow_better)
        for _ in range(MOST_ROUNDS):
            if not any(step() for step in steps):
                return

    def _cross_borders(self) -> bool:
        """A solver cannot leave its case, nor open a phase that its model left out. So look just beyond those."""
        space, new = self.space, [optimum for optimum in self.optima if not optimum.crossed]
        for optimum in new:
            optimum.crossed = True
        new = [x for x in new if x.on_edge and not self.formulation.covers_all(x.attempt.start.shape)]
        if not new:
            return False
        ways = directions(space)
        ways = ways[:, ~ways[space.integer].any(0)]
        if not ways.size:
            return False
        centres = np.repeat(np.hstack([optimum.policy.x for optimum in new]), ways.shape[1], 1)
        near = along(space, centres, np.tile(ways, len(new)), np.array([ACROSS]), np.inf).policies
        self.pool.add(near)
        starts = []
        for optimum, columns in zip(new, np.arange(len(near)).reshape(len(new), -1)):
            own = near[columns]
            if self.is_beaten(optimum, own):
                optimum.local = False
                starts += [own.best()] if self.key(own.best()) not in self.solved else []
            # Where a limit binds too, a step across the border may break it.
            for column in np.flatnonzero((own.state == State.INFEASIBLE) & np.isfinite(own.cost)):
                if own.case[column] not in {*self.cases, *(x.case[0] for x in starts)}:
                    starts.append(own[[column]])
        self.solve(Policies.joined([near[:0], *starts]), listing=all(optimum.listed for optimum in new))
        return True

    def _draw_lines(self) -> bool:
        """Simulate the lines through a leading optimum, which show whether it is one."""
        leading = sorted((x for x in self.optima if x.local and not x.listed), key=lambda x: x.merit)[:LEADING]
        optimum = next((x for x in (self.best, *leading) if x and x.lines is None), None)
        if optimum is None or not self.space.variables:
            return False
        optimum.lines = lines = through(self.space, optimum.policy)
        self.pool.add(lines.policies)
        if self.is_beaten(optimum, neighbourhood(self.space, optimum.policy, lines)):
            optimum.local = False
        elif not self.blind and (runaway := divergence(self.space, optimum.policy, lines)):
            optimum.local = False  # a plateau, so level that the solver took it for an optimum
            self.witnesses.append(self.point(optimum.policy, runaway))
            self._sinks = Policies.joined([self._sinks, optimum.policy])
        optimum.doubt = doubt_about(self.space, optimum, lines)
        return True

    def _sample_around(self) -> bool:
        """Sample around the best optimum and on the edges, and solve from what that shows."""
        space, best = self.space, self.best
        if best is None or best.lines is None or best.sampled or not self.thorough:
            return not self.thorough and self._solve_cases()
        best.sampled, centre = True, best.policy
        self.pool.add(*(tight := tightened(space, centre.x, best.merit)))
        self.pool.add(*(x[beats(x.merit, best.merit, best.size)] for x in at_walls(space, centre, best.lines)))
        if space.description.oscillates and not any(self._covers(x, best) for x in self.optima if x is not best):
            self.pool.add(over_seasons(space, centre))
            best.seasoned = True
        if len(centre.x) > 1:
            self.pool.add(space.score(sampling.around(space, centre.x), ROUGH, goal=best.merit))
        if not self._better():
            self.pool.refine_unknown(best.merit, best.size)
        if len(centre.x) > 1 and self._idle():
            # Much that leads down to a level ridge passes a better basin on its way.
            self.solve(spread_out(space, self.pool.all, centre, LEADING), by_solver=True)
        self._explore()
        self._solve_unmet(Policies.joined([best.lines.policies, *tight]), best)
        return True

    def _solve_unmet(self, near: Policies, best: LocatedOptimum) -> None:
        """Solve in the cases that a move from the optimum enters, where no policy met was feasible."""
        known = self.pool.all
        near = near[(near.state == State.INFEASIBLE) & (near.cost < best.merit + PROMISING * best.size)]
        near = near[~np.isin(near.case, [*self.cases, *known.case[np.isfinite(known.merit)]])]
        nearest = replace(near, merit=distances(self.space, near.x, best.policy.x)[:, 0]) if len(near) else near
        self.solve(best_of_each(nearest, nearest.case)[: 3 * LEADING])

    def _covers(self, other: LocatedOptimum, best: LocatedOptimum) -> bool:
        """Whether the seasons around `best` have been simulated, from an optimum that is near it."""
        return other.seasoned and bool(distances(self.space, other.policy.x, best.policy.x)[0, 0] < NEARBY)

    def _explore(self) -> None:
        self._solve_cases()
        found = dips(self.space, self.pool.all)
        found = found[[x.tobytes() not in self._descended for x in found.x.T]][:MOST_DIPS]
        if self.blind:
            self.solve(found[: 3 * LEADING])
        else:
            self._follow(found, solver_first=self.best is None)

    def _solve_cases(self) -> bool:
        """Solve from the best policy of each case that has had no solve, and may hold the optimum."""
        reach = np.inf if self.settings.every_case or self.blind else PROMISING
        starts = best_of_each(self.pool.all, self.pool.all.case)
        starts = starts[starts.merit < min((x.merit + reach * x.size for x in self.optima), default=np.inf)]
        starts = starts[~np.isin(starts.case, list(self.cases))][: max(MOST_CASES - len(self.cases), 0)]
        return any(self.solve(starts[behind_hills(self.space, starts, self._sinks)]))

    def _solve_faces(self) -> None:
        """Solve from the best policy that lacks a phase. A long phase averages out all else, and so hides a basin."""
        known, times = self.pool.all, self.space.times
        lacking = known[(known.x[times] == 0).sum(0) == 1]
        self.solve(best_of_each(lacking, lacking.x[times] == 0) if times.sum() > 1 else known[:0])

    def undetermined(self) -> list[str]:
        best = self.best
        return idle_elsewhere(self.space, self._idle(), best.policy, self.pool.all) if best and self._idle() else []

    def warnings(self) -> list[str]:
        names = ", ".join(self._idle())
        return [f"At this optimum the objective does not depend on {names}."] * bool(names) + super().warnings()

    def _idle(self) -> list[str]:
        best = self.best
        if best and best.idle is None and not self.blind:
            best.idle, moved = idle(self.space, best.policy.x)
            self.pool.add(moved)
        return (best.idle if best else None) or []
