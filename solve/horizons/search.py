"""The search of a horizon: shortest paths rank m and give the starts, and each optimum's times are challenged."""

import math
from collections.abc import Generator, Mapping
from dataclasses import replace
from itertools import dropwhile
from types import SimpleNamespace

import numpy as np

from lotwise.errors import InputError
from lotwise.formulations.horizon import Horizon
from lotwise.formulations.phased.described import Runaway
from lotwise.formulations.phased.simulation import EXACT
from lotwise.formulations.toolkit.formulation import Shape, one_row, sign_of

from ..attempts import Attempt, OutOfTime, Settings
from ..models import Models, pinned_value
from ..progress import progress, tick
from ..result import Enumeration
from ..search.solving import FeasiblePoint, Optimum, Search, all_pins
from ..search.space import FEASIBLE
from ..search.tolerances import LEVEL, beats
from .cycles import Cycles, Schedule
from .descent import stationary
from .enumeration import Enumerator, drive
from .grid import Candidate
from .perturbation import better_schedule
from .planner import Planner

MOST_ROUNDS = 30  # of challenging and solving again, for one m
MOST_REORDERINGS = 4  # schedules that are solved although the same cases were, in another order
MOST_FURTHER = 24  # schedules that are solved besides those of the best m and its neighbours


class HorizonSearch(Search[Optimum]):
    def __init__(
        self, models: Models, p: SimpleNamespace, shape: Shape, whole: Mapping[str, float], settings: Settings
    ) -> None:
        super().__init__(models, p, shape, settings)
        assert isinstance(self.formulation, Horizon)
        if shape.max_m:
            raise InputError("max_m is for declining-horizon. Leave it out, and bound m under [limits] instead.")
        self.horizon, self.sign = self.formulation, sign_of(self.formulation.sense)
        pinned = {name: value for name, value in all_pins(models, shape) if name in self.horizon.assumptions.decisions}
        self.cycles = Cycles(self.horizon, p, {**pinned, **whole}, settings.keep_time)
        self.met: list[FeasiblePoint] = []
        self.tried: dict[int, Optimum | None] = {}
        self.simulated: dict[int, float] = {}  # the least merit of each lesser m that needed no model
        self.waiting: dict[int, list[Candidate]] = {}
        self.solved: list[tuple[Candidate, float]] = []  # each with the merit that it led to
        self.unsolved: list[int] = []  # values of m that the grid's error left open

    @property
    def merit(self) -> float:
        return min([math.inf, *(x.merit for x in self.optima), *(x.merit for x in self.met)])

    @property
    def best(self) -> Optimum | None:
        """Of values of m that are equally good, the smallest."""
        least = super().best
        equal = [x for x in self.optima if least and x.local and x.merit <= least.merit + 0.1 * LEVEL * least.size]
        return min(equal, key=lambda optimum: optimum.attempt.values["m"], default=None)

    @property
    def leaders(self) -> list[Attempt]:
        return [optimum.attempt for optimum in self.tried.values() if optimum]

    def better_point(self) -> FeasiblePoint | None:
        best, met = self.best, min(self.met, key=lambda met: met.merit, default=None)
        return met if met and (best is None or beats(met.merit, best.merit, best.size)) else None

    def warnings(self) -> list[str]:
        feasible = {round(met.values["m"]) for met in self.met}
        failed = [str(m) for m, optimum in sorted(self.tried.items()) if optimum is None and m in feasible]
        notes = [f"No optimum was found for m = {', '.join(failed)}; the others were compared."] if failed else []
        if self.unsolved and self.cycles.borders:
            listed = ", ".join(map(str, self.unsolved))
            notes.append(f"Further schedules with m = {listed} came close, and were simulated but not solved.")
        return notes

    def search(self) -> None:
        if self.thorough:
            return
        self.thorough, horizon = True, self.horizon
        least, most = (self.shape.m, self.shape.m) if self.shape.m else horizon.m_range(self.p)
        self.planner = Planner(self.cycles, self.p, least, most)
        try:
            self._enumerate(Enumerator(lambda _: -math.inf, least, most, horizon.largest_m))
        except OutOfTime:
            self._stop_early()
            raise
        self.infeasibility = self._infeasibility()

    def _enumerate(self, enumerator: Enumerator) -> None:
        planner, horizon = self.planner, self.horizon
        with progress("Ranking schedules"):
            planner.rank()
        if planner.endless and not self.blind and self._setups_vanish():
            self._meet(planner.candidates(horizon.largest_m)[0].schedule, Runaway(growing=("m",)))
            return
        steps = enumerator.around(planner.count) if self.blind else self._leading(enumerator)
        self._tabulate(drive(steps, self._solve_for)[0])

    def _tabulate(self, stopped: str) -> None:
        if not self.shape.m:
            objectives = {m: x.attempt.objective if x else None for m, x in self.tried.items()}
            objectives |= {m: self.sign * merit for m, merit in self.simulated.items()}
            self.enumeration = Enumeration(dict(sorted(objectives.items())), stopped, False)

    def _stop_early(self) -> None:
        """Time is up. If there is no policy yet, simulate the most promising schedule, which takes a moment."""
        self._tabulate("The time limit ended the search over m.")
        if not (self.blind or self.best or self.met):
            self.cycles.space.keep_time = tick
            self._meet(self.planner.candidates(min(self.planner.count, self.horizon.largest_m))[0].schedule)

    def _infeasibility(self) -> str:
        """Why no policy is feasible, if for each m that was tried the solver's least violation was above 0."""
        ended = {tried.start.shape.m: tried for tried in self.attempts if tried.status == "infeasible"}
        if self.optima or self.met or not ended or self.tried.keys() - ended.keys():
            return ""
        return f"{next(iter(ended.values())).reason}. Loosen the limits, or fix fewer values"

    def _leading(self, enumerator: Enumerator) -> Generator[int, float, tuple[str, bool]]:
        """The best m of the grid, its neighbours and the least, and then whatever the grid's error leaves open."""
        planner, cycles = self.planner, self.cycles
        yield from enumerator.ask(planner.count)
        if math.isinf(self.merit):
            yield from enumerator.ask(planner.least_violating())
        # The grid was laid for decisions and shortages that were only a guess, and a border moves with them.
        guessed = cycles.decisions or (cycles.borders and cycles.pattern != "none")
        if guessed and planner.grid and (first := self.tried[planner.count]):
            planner.refine(cycles.schedule(first.attempt.values))
            self.waiting.clear()
            self.solved = [(replace(self.solved[0][0], estimate=first.merit), first.merit)]
        yield from enumerator.descend()
        yield from enumerator.ask(enumerator.least)
        for _ in range(MOST_FURTHER):
            if not (left := self._open(enumerator.best)):
                break
            enumerator.costs[left[0]] = yield left[0]
            if math.isfinite(self.merit):
                yield from enumerator.descend()
        self.unsolved, last = sorted(self._open(enumerator.best)), max([*planner.estimates, *self.tried])
        how = "with equal cycles" if self.horizon.equal else "at its best on a time grid"
        which = "leading values" if self.unsolved else "values that came within the simulation's error of the best"
        beyond = f" No m beyond {last} was tried, as that is far past the best." if last < enumerator.most else ""
        return f"m was ranked up to {last}, each simulated {how}, and the {which} were solved.{beyond}", False

    def _open(self, best: int) -> list[int]:
        """The values of m with an unsolved schedule that may yet be the best, the most promising first.

        It may gain twice as much by being solved as any has that is next to the best. Where borders give the cost
        many dips, it may also gain what rounding to the grid is expected to lose.
        """
        gains = [x.estimate - merit for x, merit in self.solved if abs(len(x.schedule.short) - best) <= 1]
        expected = best * self.planner.rounding_loss if self.cycles.borders else 0
        ceiling = self.merit + max([expected, *(2 * gain for gain in gains if math.isfinite(gain))])
        near = [m for m, x in self.planner.estimates.items() if x < ceiling and m <= self.horizon.largest_m]
        estimates = {m: left[0].estimate for m in near if (left := self._waiting(m))}
        return sorted((m for m, x in estimates.items() if x < ceiling), key=estimates.__getitem__)

    def _waiting(self, m: int) -> list[Candidate]:
        """The schedules of m cycles that are not like one that was solved."""
        if m not in self.waiting:
            self.waiting[m] = self.planner.candidates(m)
        done, near = [x for x, _ in self.solved if len(x.schedule.short) == m], 0.4 * self.cycles.length / m

        def known(x: Candidate) -> bool:
            alike = [other for other in done if sorted(other.cases) == sorted(x.cases)]
            return len(alike) > MOST_REORDERINGS or any(
                math.isclose(other.estimate, x.estimate, rel_tol=LEVEL)
                or (other.cases == x.cases and np.abs(other.schedule.times - x.schedule.times).max() < near)
                for other in alike
            )

        self.waiting[m] = list(dropwhile(known, self.waiting[m]))
        return self.waiting[m]

    def _setups_vanish(self) -> bool:
        """Whether short cycles pay less and less for their setups, so that there is no m at which more stop paying."""
        middle = self.cycles.length / 2
        scored = self.cycles.score(self.planner.decided, middle, middle * (1 + np.array([2e-4, 2e-7])), 0.0, 0.0)
        return bool(scored.size[1] < 0.1 * scored.size[0] or scored.size[0] == 0)

    def _solve_for(self, m: int) -> float:
        """Solve the most promising schedule of m cycles that is left. Return the least merit with m cycles."""
        self.settings.keep_time()
        start = self._waiting(m)[0]
        if m not in self.tried and (lesser := self._lesser_minimum(start)):
            self.solved.append((start, lesser.merit))
            self.simulated[m] = lesser.merit
            return lesser.merit
        here, best = start.schedule, self._better(None, start.schedule)
        self.tried[m] = self._best_of(m, best)
        self.solved.append((start, best.merit if best else math.inf))
        here = self.cycles.schedule(best.attempt.values) if best else here
        times_fixed = any("[" in name for name, _ in self.shape.pins)
        for _ in range(MOST_ROUNDS):
            moved, runaway = better_schedule(self.cycles, here, self.planner.decided, times_fixed)
            if moved is None:
                break
            found = self._better(best, moved, runaway)
            if found is not best and best:
                best.local = False
            if (runaway or self.blind) and found is best:
                break
            here, best = self.cycles.schedule(found.attempt.values) if found and found is not best else moved, found
        self.tried[m] = best = self._best_of(m, best)
        return min([math.inf, *([best.merit] if best else []), *(x.merit for x in self.met if x.values["m"] == m)])

    def _lesser_minimum(self, start: Candidate) -> FeasiblePoint | None:
        """The minimum near a schedule, if simulation alone finds it and it is clearly worse than the best optimum."""
        cycles, best = self.cycles, self.best
        solver_wanted = self.settings.explicit or self.settings.log
        if not best or solver_wanted or self.models.edit or self.shape.pins or cycles.borders or cycles.decisions:
            return None
        schedule = stationary(cycles, start.schedule)
        point = schedule and self._checked(schedule)
        if not (schedule and point and beats(best.merit, point.merit, point.size)):
            return None
        if beats(start.estimate, point.merit, point.size):  # it went over a hill
            return None
        separable = abs(cycles.of(schedule, EXACT).merit.sum() - point.merit) <= 0.1 * LEVEL * point.size
        return point if separable and better_schedule(cycles, schedule, {}, times_fixed=False)[0] is None else None

    def _best_of(self, m: int, found: Optimum | None) -> Optimum | None:
        return min(filter(None, [self.tried.get(m), found]), key=lambda x: x.merit, default=None)

    def _better(self, best: Optimum | None, schedule: Schedule, runaway: Runaway | None = None) -> Optimum | None:
        """Solve from a schedule, and return the better of that optimum and `best`."""
        solved = self.solve_from(self.cycles.policy(schedule), replace(self.shape, m=len(schedule.short)))
        if solved and solved.check:
            found = Optimum(solved, *self.optimum(solved))
            alike = (x for x in self.optima if x.attempt.values["m"] == solved.values["m"])
            same = next((x for x in alike if abs(x.merit - found.merit) <= LEVEL * found.size), None)
            self.optima += [] if same else [found]
            best = min(filter(None, [best, same or found]), key=lambda optimum: optimum.merit)
        if not self.blind and (best is None or beats(self.cycles.of(schedule).merit.sum(), best.merit, best.size)):
            self._meet(schedule, runaway)
        return best

    def _meet(self, schedule: Schedule, runaway: Runaway | None = None) -> None:
        if point := self._checked(schedule):
            self.met.append(replace(point, runaway=runaway))

    @np.errstate(all="ignore")
    def _checked(self, schedule: Schedule) -> FeasiblePoint | None:
        """The schedule simulated exactly, with its cycles in a chain, if it is feasible."""
        horizon, values = self.horizon, self.cycles.policy(schedule)
        x = one_row({name: values[name] for name in horizon.policy})
        run = horizon.simulate(self.p, x)
        terms, known = np.ravel(list(horizon.terms(run).values())), values | horizon.measured(run)
        pinned = all(np.isclose(pinned_value(known, name), value, rtol=FEASIBLE) for name, value in self.shape.pins)
        if pinned and run.error.max() < 1e-7 and run.worst(horizon.conditions(self.p, x, run)).max() <= FEASIBLE:
            return FeasiblePoint(values, self.sign * float(terms.sum()), float(np.abs(terms).sum()))
        return None
