"""The search for a description's optimum at given whole numbers: scan, solve, challenge, and follow every rival."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.phased.described import Runaway
from lotwise.formulations.phased.simulation import EXACT, ROUGH, SKETCH
from lotwise.formulations.toolkit.collocation import REMESH_ABOVE
from lotwise.formulations.toolkit.formulation import Shape, Values

from ..attempts import Attempt, Settings
from ..models import Models
from . import scan
from .challenge import ACROSS, LEVEL, at_walls, beats, elsewhere, faces, ladder, late, off_bounds, rays, tightened
from .descent import MOST_ROUNDS, descend, further_out, nearest_exact
from .idleness import idle, idle_elsewhere
from .runaways import runaway
from .solving import Met, Optimum, Search, all_pins
from .space import VANISHED, Policies, Space, State

MOST_DIPS = 8  # that are followed in one round
MOST_CASES = 40
MOST_RIVALS = 12
HANDOVERS = (3, 6)  # the lengths of a descent at which the solver is tried again
PROMISING = 0.5  # a case is solved if a policy in it comes within this share of the best optimum's terms


@dataclass(kw_only=True)
class Placed(Optimum):
    """An optimum with its point in the space."""

    policy: Policies
    challenged: bool = False


class Hunt(Search[Placed]):
    def __init__(
        self, models: Models, p: SimpleNamespace, shape: Shape, whole: Mapping[str, float], settings: Settings
    ) -> None:
        super().__init__(models, p, shape, settings)
        self.space = Space(self.formulation, p, whole, all_pins(models, shape), edit=models.edit)
        self.seen: list[Policies] = []
        self._escapes: list[Policies] = []  # the witnesses, as points
        self._followed: set[bytes] = set()
        self._descended: set[bytes] = set()  # where a descent came to rest
        self._cases: set[int] = set()  # in which a solve has ended, or has started and is not worth repeating
        self._failures: set[int] = set()  # cases that get one more start

    @property
    def merit(self) -> float:
        """The least of any policy that was simulated exactly."""
        if self.blind:
            return self.best.merit if self.best else np.inf
        return min((float(x.merit[x.exact].min(initial=np.inf)) for x in self.seen), default=np.inf)

    def take(self, solved: Attempt) -> None:
        if solved.check and solved.check.relative_error <= REMESH_ABOVE:
            self.attempts.append(solved)
            self._admit(solved)

    def from_neighbour(self, policies: Sequence[Values]) -> None:
        """Solve from the optima of other whole numbers. Only if that leads nowhere is there a search of its own."""
        if policies:
            scored = self.space.score(self.space.opened(np.hstack(list(map(self.space.point, policies)))), ROUGH)
            for lane in np.flatnonzero(scored.state != State.UNDEFINED):
                self._solve(scored[[lane]])
            # An optimum on a break may have fallen off it, into a case where the solver does not find the way back.
            if self.best and (edges := tightened(self.space, self.space.opened(self.best.policy.x))):
                self.seen.append(edges)
                self._try_cases(edges, self.best.merit + PROMISING * self.best.size)
            for optimum in self.optima:  # which grow meanwhile
                self._look_nearby(optimum)
        if self.best is None:
            self.search()

    def _look_nearby(self, optimum: Placed) -> None:
        """A solver cannot leave its case, nor open a phase that its model left out. So simulate just beyond those."""
        shape, space = optimum.attempt.start.shape, self.space
        if self.formulation.covers_all(shape) or not space.variables or len(self.optima) > MOST_CASES:
            return
        x = space.opened(optimum.policy.x)
        found, around = rays(space, x, optimum.merit, np.array([ACROSS, 0.1]), elsewhere(space, x))
        self.seen.append(around)
        across = Policies.joined([around[:0], *(ray.policies[:1] for ray in found)])
        optimum.local = self.blind or not self._wins(across, optimum)
        if optimum.attempt.prices:
            self._try_cases(across, np.inf)
        if not self.blind and self._wins(around, optimum):
            self._solve(around.best())

    def _wins(self, policies: Policies, optimum: Placed) -> bool:
        """Whether one of these policies beats the optimum, and still does when it is simulated exactly."""
        lanes = np.flatnonzero(beats(policies.merit, optimum.merit, optimum.size))
        lanes = lanes[np.argsort(policies.merit[lanes])][:4]
        return bool(
            len(lanes) and beats(self.space.score(policies.x[:, lanes], EXACT).merit, optimum.merit, optimum.size).any()
        )

    def search(self) -> None:
        if self.thorough:
            return
        self.thorough = True
        self._scan(0)
        self._settle()
        if self.best is None or self.rival():  # before any other verdict than an optimum, look harder
            self._scan(2)
            self.seen.append(scan.sunk(self.space, self._all()))
            self._follow_dips(self._all(), every=True)
            self._settle()
        if self.best is None and not np.isfinite(self._all().merit).any():
            self._from_infeasible()
            self._settle()

    def _all(self) -> Policies:
        self.seen = [Policies.joined(self.seen)]
        return self.seen[0]

    def _scan(self, effort: int) -> None:
        scanned = self.space.score(scan.wide(self.space, effort), SKETCH)
        if effort and not np.isfinite(scanned.merit).any():
            scanned = self.space.score(scan.wide(self.space, 1), ROUGH)
        self.seen.append(scanned)
        if not self.optima and not effort and np.isfinite(scanned.merit).any():
            self._follow(scanned.best())

    def _settle(self) -> None:
        """Challenge each new optimum and follow what that turns up, until no policy is left that beats the best."""
        for _ in range(MOST_RIVALS):
            while new := [optimum for optimum in self.optima if not optimum.challenged]:
                if self.settings.expired:
                    return
                self._challenge(min(new, key=lambda optimum: optimum.merit))
            count, rival = len(self.optima), self.rival()
            if rival is not None and not self._explained(rival) and rival.x.tobytes() not in self._descended:
                self._follow(rival)
            if len(self.optima) == count and (rival is None or self._explained(rival) or self._stuck()):
                return

    def _explained(self, rival: Policies) -> bool:
        return any(x.merit <= rival.merit[0] + 2 * LEVEL * rival.size[0] for x in self.witnesses)

    def _stuck(self) -> bool:
        rival = self.rival()
        return rival is None or rival.x.tobytes() in self._followed

    def rival(self) -> Policies | None:
        """The best policy met, if it beats every optimum. Rough simulations are made exact before they count."""
        if not self.seen or self.blind:
            return None
        seen, best = self._all(), self.best
        while True:
            leading = np.argsort(seen.merit)[:8]
            wins = beats(seen.merit[leading], best.merit, best.size) if best else np.isfinite(seen.merit[leading])
            if not wins[0] or seen.exact[leading[0]]:
                return seen[leading[:1]] if wins[0] else None
            rough = leading[wins & ~seen.exact[leading]]
            seen[rough] = self.space.score(seen.x[:, rough], EXACT)

    def verdict_policy(self) -> Met | None:
        """The rival as a verdict needs it: as a witness if it is one."""
        rival = self.rival()
        if rival is None or self._explained(rival):
            return None if rival is None else min(self.witnesses, key=lambda witness: witness.merit)
        return self._met(rival)

    def _met(self, policy: Policies, how: Runaway | None = None) -> Met:
        return Met(self.space.values(policy.x), float(policy.merit[0]), float(policy.size[0]), how)

    def _witness(self, policy: Policies, how: Runaway) -> None:
        self._escapes.append(policy)
        self.witnesses.append(self._met(policy, how))

    def _challenge(self, optimum: Placed) -> None:
        space, centre, leads = self.space, optimum.policy, optimum is self.best
        optimum.challenged = True
        if not space.variables:
            return
        x = space.opened(centre.x)
        found, scored = rays(space, x, optimum.merit, ladder(space), np.hstack([elsewhere(space, x), faces(space, x)]))
        if (x != centre.x).any():  # it may be feasible only while its vanished phases stay so
            longest = np.arange(len(x)) == (x[:, 0] * space.times).argmax()
            closed, more = rays(space, centre.x, optimum.merit, ladder(space), groups=[space.times, longest])
            found, scored = found + closed, Policies.joined([scored, more])
        near = Policies.joined([ray.policies[ray.steps <= ACROSS] for ray in found])
        near = Policies.joined([near, scored[off_bounds(space, x, scored.x)]])
        if self.blind:
            self.seen += [scored, space.score(scan.around(space, x), SKETCH)]
            self._try_cases(self._all(), np.inf)
            self._follow_dips(self._all(), every=True)
            return
        if self._wins(near, optimum):
            optimum.local = False
        elif escape := runaway(space, centre, found):  # a plateau, so level that the solver took it for an optimum
            optimum.local = False
            self._witness(centre, escape)
        blind = (ray.policies.state[(ray.steps >= ACROSS) & (ray.steps < 0.1)] >= State.UNDEFINED for ray in found)
        if any(name.startswith("case[") for name in optimum.attempt.prices) and any(map(np.all, blind)):
            optimum.doubt = "This optimum is on the border of its case, and the policies beyond could not be simulated."
        together = next((ray for ray in found if ray.way < 0 and (ray.rows == space.times).all()), None)
        if (
            together
            and together.arrived.all()
            and (np.abs(together.policies.merit - optimum.merit) <= LEVEL * optimum.size).all()
        ):
            optimum.doubt = 'All the phases have shrunk to nothing. If the costs are those of one cycle, add per = "T".'
        optimum.idle = idle(space, centre, scored)
        edges = [tightened(space, x)] if leads else []
        for far in filter(None, [at_walls(space, centre, found), late(space, centre)]) if leads else ():
            edges.append(far[beats(far.merit, optimum.merit, optimum.size)])  # the others would all pass for dips
        cloud = [space.score(scan.around(space, x), SKETCH)] if leads and len(x) > 1 else []
        self.seen += [scored, *cloud, *filter(None, edges)]
        if leads or optimum.attempt.prices:
            reach = np.inf if self.settings.every_case else PROMISING
            self._try_cases(self._all(), min(x.merit + reach * x.size for x in self.optima))
        if optimum.attempt.prices:
            self._cross(near)
        if leads:
            self._follow_dips(self._all())

    def _cross(self, near: Policies) -> None:
        """Solve in each case next to an optimum. Where a limit binds too, a step across the border may break it."""
        for lane in np.flatnonzero((near.state == State.BARRED) & np.isfinite(near.cost)):
            if near.case[lane] not in self._cases and len(self._cases) < MOST_CASES:
                self._solve(near[[lane]])

    def _try_cases(self, policies: Policies, promising: float) -> None:
        """Solve from the best policy of each case that has not had a solve."""
        order = np.argsort(policies.merit)[: np.count_nonzero(policies.merit < promising)]
        lanes = order[np.sort(np.unique(policies.case[order], return_index=True)[1])]
        starts = [policies[[lane]] for lane in lanes if policies.case[lane] not in self._cases]
        for start in self._parted(starts[:MOST_CASES], self._escapes):
            if start.case[0] not in self._cases and len(self._cases) < MOST_CASES:
                self._solve(start)

    def _follow_dips(self, policies: Policies, every: bool = False) -> None:
        """Follow the dips that a hill parts from the optima. With `every`, only solve from them."""
        space = self.space
        lanes = [lane for lane in scan.dips(space, policies) if policies.x[:, [lane]].tobytes() not in self._followed]
        known = [optimum.policy for optimum in self.optima if optimum.local]
        others = policies[lanes]
        for optimum in known:
            others = others[~self._same(others, optimum)]
        starts = [others[[lane]] for lane in range(min(len(others), 3 * MOST_DIPS))]
        for start in self._parted(self._parted(starts, known), self._escapes)[:MOST_DIPS]:
            if every or self.witnesses:
                self._solve(start)
            else:
                self._follow(start)

    def _parted(self, starts: list[Policies], ends: list[Policies]) -> list[Policies]:
        """The starts from which the way to the nearest of the ends is not all downhill. The rest count as followed."""
        if self.blind or not (starts and ends):
            return starts
        downhill = scan.downhill(self.space, starts, ends)
        self._followed |= {start.x.tobytes() for start, easy in zip(starts, downhill) if easy}
        return [start for start, easy in zip(starts, downhill) if not easy]

    def _same(self, one: Policies, other: Policies) -> np.ndarray:
        """Which of the policies `one` are the single policy `other`."""
        times = self.space.times
        near = np.abs(scan.places(self.space, one.x) - scan.places(self.space, other.x)) < 0.05
        near[times] |= np.abs(one.x - other.x)[times] < VANISHED * one.x[times].sum(0)
        return np.asarray(near.all(0))

    def _follow(self, start: Policies) -> None:
        """Solve from a policy. Unless that gives an optimum as good, go downhill by simulation and solve again."""
        known = len(self.optima)
        found = self._solve(start)
        if found and len(self.optima) == known and not beats(start.merit[0], found.merit, found.size):
            found = None  # the solver went over the hill to an optimum that is known, and told nothing of this dip
        if self.blind or self.settings.expired or (found and not beats(start.merit[0], found.merit, found.size)):
            return
        start = self.space.score(self.space.opened(start.x), ROUGH)
        if not (self.space.variables and np.isfinite(start.merit[0])):
            return
        if found and not beats(start.merit[0], found.merit, found.size):  # it only seemed better in a sketch
            return
        best = self.best
        descent = descend(self.space, start, best.merit if best else np.inf, self._taken_over)
        if best and not beats(descent.end.merit[0], best.merit, best.size):
            descent = further_out(self.space, descent)
        end = self.space.score(descent.end.x, EXACT)
        self.seen += [descent.seen, end]
        solved = end.x.tobytes() in self._followed and len(descent.seen) > 1
        self._followed.add(end.x.tobytes())
        if len(descent.seen) < MOST_ROUNDS:
            self._descended.add(end.x.tobytes())
        if descent.runaway and not np.isfinite(end.merit[0]):  # so far out that only a rough simulation has a figure
            self.seen.append(end := nearest_exact(self.space, descent))
        if descent.runaway and np.isfinite(end.merit[0]):
            self._witness(end, descent.runaway)
        beaten = descent.runaway and best and beats(best.merit, end.merit[0], end.size[0])
        if end.state[0] <= State.BARRED and not (beaten or solved):
            self._solve(end, again=True)

    def _taken_over(self, trail: Policies) -> bool:
        """Whether a descent can stop. Its first steps often lead to where the solver, which is quicker, succeeds."""
        if len(trail) not in HANDOVERS:
            return self.settings.expired
        here, known = trail[-1:], [optimum.policy for optimum in self.optima if optimum.local]
        if not self._parted([here], known):
            return True
        count, found = len(self.optima), self._solve(here)
        is_new = len(self.optima) > count  # a known one lies over the hill
        return self.settings.expired or bool(found and is_new and not beats(here.merit[0], found.merit, found.size))

    def _from_infeasible(self) -> None:
        """No policy was feasible. Say why if the input shows it, and else let the solver try the nearest ones."""
        seen = self._all()
        barred = np.flatnonzero((seen.state == State.BARRED) & np.isfinite(seen.violation))
        with np.errstate(all="ignore"):
            run = self.space.simulation(seen.x[:, : 2 * 1024], SKETCH.meshes(self.space.description)[0])
            undefined = [name for name, term in run.terms().items() if not np.isfinite(term).any()]
            broken = ~(run.worst(run.conditions) < 1e-6)[:, run.error < 1]
        self.never_met = [x.name for x, row in zip(run.conditions, broken) if row.all()]
        if undefined and not len(barred):
            self.formulation.refuse_undefined(run)
        # Of those that are equally far from feasible, the cheapest have the most ordinary sizes.
        order = barred[np.lexsort((seen.size[barred], np.round(np.log10(seen.violation[barred]))))]
        for lane in dict.fromkeys([*order[:3], *barred[np.argsort(seen.size[barred])][:2]]):
            self._solve(seen[[lane]])

    def _solve(self, start: Policies, again: bool = False) -> Placed | None:
        if self.settings.expired or (start.x.tobytes() in self._followed and not again):
            return None
        self._followed.add(start.x.tobytes())
        before, case = len(self.attempts), int(start.case[0])
        solved = self.solve_from(self.space.values(start.x), self.shape)
        (self._cases if solved or case in self._failures else self._failures).add(case)
        for tried in self.attempts[before:]:  # where a solver stopped is a policy met too
            stop = tried.reached.values if tried.reached else tried.values if tried.status != "local_optimum" else None
            if stop and np.isfinite([stop[name] for name in self.formulation.policy]).all():
                self.seen.append(self.space.score(self.space.opened(self.space.point(stop)), ROUGH))
        return None if solved is None else self._admit(solved)

    def _admit(self, solved: Attempt) -> Placed:
        """Add a solution to the optima, unless it is one of them."""
        space, (merit, size) = self.space, self.optimum(solved)
        x = space.point(solved.values)
        case = space.cases(space.opened(x))
        figures = (merit, merit, size, State.FEASIBLE, case[0], 0.0, 0.0, True)
        policy = Policies(x, *(np.array([figure]) for figure in figures))
        self._cases.add(int(case[0]))
        self._followed.add(x.tobytes())
        assert solved.check
        if solved.check.relative_error > REMESH_ABOVE:  # no mesh did better, so a rival has to beat both figures
            merit = min(merit, space.sign * solved.objective)
        for other in self.optima:
            level = abs(other.merit - merit) <= 10 * LEVEL * size and not beats(merit, other.merit, size)
            if level and (self._same(other.policy, policy)[0] or other.idle):
                return other
        self.seen.append(policy)
        self.optima.append(Placed(solved, merit, size, policy=policy))
        return self.optima[-1]

    def undetermined(self) -> list[str]:
        """The variables that make no difference at the best optimum, nor at the best policies far from it."""
        best = self.best
        return idle_elsewhere(self.space, list(best.idle), best.policy, self._all()) if best and best.idle else []
