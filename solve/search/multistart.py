"""The search of a description: sample, solve from the best of each basin and case, and sample again around optima."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.phased.described import Runaway
from lotwise.formulations.phased.simulation import EXACT, ROUGH, SKETCH, Care
from lotwise.formulations.toolkit.formulation import Shape, Values

from ..attempts import Settings
from ..models import Models
from . import sampling
from .basins import behind_hills, dips, distances, spread_out
from .descent import descend
from .divergence import divergence, floor_of, nearest_exact
from .edges import at_walls, tightened
from .idleness import idle, idle_elsewhere
from .infeasibility import infeasibility, nearest_to_feasible
from .integers import integer_sets
from .lines import ACROSS, along, directions, over_seasons, through
from .locality import doubt_about, neighbourhood
from .optima import LocalSolves, LocatedOptimum
from .pool import best_of_each
from .solving import FeasiblePoint
from .space import Policies, State
from .tolerances import LARGEST, LEVEL, beats

MOST_ROUNDS = 100  # of solving and sampling again
MOST_CASES = 40
FAR_OUT, FOURFOLDS = 100, 4  # a whole number beyond the first is quadrupled so many times, to see if it runs off
MOST_IN_VAIN = 6
PROMISING = 0.5  # a case is solved if a policy in it comes within this share of the best optimum's terms
LEADING = 3  # so many of the best optima have their lines simulated, and so many lesser basins are solved at a time
NEARBY = 0.1  # in logarithms
MOST_DIPS = 48  # that are followed at a time
DESCENTS = (2, 4, 60)  # rounds of descent before each turn of the solver


class Multistart(LocalSolves):
    def __init__(
        self, models: Models, p: SimpleNamespace, shape: Shape, fixed: Mapping[str, float], settings: Settings
    ) -> None:
        """The whole numbers that are not `fixed` are searched too."""
        super().__init__(models, p, shape, fixed, settings)
        self.witnesses: list[FeasiblePoint] = []
        self._sinks = self.pool.all  # where descents ran off
        self._descended: set[bytes] = set()  # the policies that a descent has started from or ended at
        self._floor = np.inf  # the merit that the paths of the witnesses may reach
        self._in_vain = 0  # better policies in a row that led to no optimum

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
            self._tabulate(self.best)
            self._improve()
        if self.best and space.integer.any():
            self._follow_integers(self.best)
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
        ways = directions(space)[:, ~directions(space)[space.integer].any(0)]
        if not (new and ways.size):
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
        if not self._better() and len(unknown := self.pool.still_unknown(best.merit, best.size)):
            nearest = np.argsort(distances(space, unknown.x, centre.x)[:, 0])[:LEADING]
            self.pool.add(space.score(sampling.towards(space, centre.x, unknown.x[:, nearest]), ROUGH, goal=best.merit))
        if len(centre.x) > 1 and self._idle():
            # Much that leads down to a level ridge passes a better basin on its way.
            self.solve(spread_out(space, self.pool.all, centre, LEADING), by_solver=True)
        self._explore()
        self._solve_unmet(Policies.joined([best.lines.policies, *tight]), best)
        return True

    def _solve_unmet(self, near: Policies, best: LocatedOptimum) -> None:
        """Solve in the cases that a move from the optimum enters, although completion found no feasible policy there."""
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

    def _follow_better(self) -> bool:
        better = self._better()
        if better is None or self._explained(better) or better.x.tobytes() in self._descended:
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

    def _follow_integers(self, best: LocatedOptimum) -> None:
        """A relaxation that has no optimum leaves a whole number far out. Solve at ever larger values of it."""
        space = self.space
        for row in np.flatnonzero(space.integer & ~space.bounded & (np.abs(best.policy.x[:, 0]) > FAR_OUT)):
            path = [best]
            while len(path) <= FOURFOLDS and abs(4 * path[-1].policy.x[row, 0]) <= LARGEST:
                x = path[-1].policy.x.copy()
                x[row] *= 4
                (next_on,) = self.solve(space.score(x, ROUGH), listing=True)
                if next_on is None or next_on.merit > path[-1].merit + LEVEL * best.size:
                    break
                path.append(next_on)
            else:
                same = [x for x in self.optima if x.policy.case[0] == best.policy.case[0]]
                if any(beats(path[-1].merit, x.merit, x.size) for x in same) or self.open_bound < np.inf:
                    for optimum in same:
                        optimum.local &= abs(optimum.policy.x[row, 0]) <= FAR_OUT
                    self.witnesses.append(self.point(path[-1].policy, Runaway(growing=(space.variables[row].name,))))

    def _tabulate(self, best: LocatedOptimum) -> None:
        """Solve at the whole numbers near the best, or at all of them if they are few, for the table of values."""
        space, rows = self.space, self.space.integer
        sets = np.array(integer_sets(best.policy.x[rows, 0], space.low[rows, 0], space.high[rows, 0])).T
        optima = Policies.joined([optimum.policy for optimum in self.optima])
        x = np.repeat(best_of_each(optima, optima.case)[: 2 * LEADING].x, sets.shape[1], 1)
        x[rows] = np.tile(sets, x.shape[1] // sets.shape[1])
        self.pool.add(space.score(x, ROUGH), *tightened(space, x[:, : sets.shape[1]]))
        self.tried_integers |= set(map(tuple, sets.T.astype(int).tolist()))
        starts = best_of_each(self.pool.all, self.pool.all.x[rows])
        wanted = [self.key(starts[[column]]) for column in range(len(starts))]
        self.solve(starts[[key[1] in self.tried_integers and key not in self.solved for key in wanted]], listing=True)

    def _better(self, refine: bool = True) -> Policies | None:
        best = self.best
        return None if self.blind else self.pool.better_than(self.goal, best.size if best else 0, refine)

    def _witness(self) -> FeasiblePoint | None:
        """The best, if it beats every optimum. On a plateau it may do so by less than the margin."""
        return min((x for x in self.witnesses if x.merit < self.goal), key=lambda x: x.merit, default=None)

    def _explained(self, better: Policies, floor: float = np.inf) -> bool:
        """Whether there is a witness, and a descent has run off to a policy that is as good as this one."""
        least = min([floor, *self._sinks.merit, *(x.merit for x in self.witnesses)])
        return self._witness() is not None and least <= better.merit[0] + 2 * LEVEL * better.size[0]

    def better_point(self) -> FeasiblePoint | None:
        better = self._better(refine=not self.settings.expired)
        return self.point(better) if better and not self._explained(better, self._floor) else self._witness()

    def undetermined(self) -> list[str]:
        best = self.best
        return idle_elsewhere(self.space, self._idle(), best.policy, self.pool.all) if best and self._idle() else []

    def warnings(self) -> list[str]:
        names = ", ".join(self._idle())
        return [f"At this optimum the objective does not depend on {names}."] * bool(names) + super().warnings()

    def _idle(self) -> list[str]:
        best = self.best
        if best and best.idle is None and not (self.blind):
            best.idle = idle(self.space, best.policy.x)
        return best and best.idle or []
