"""The search over whole-number decisions: one enumeration for each, nested, with a hunt at every set of values."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described, Runaway
from lotwise.formulations.phased.simulation import SKETCH
from lotwise.formulations.toolkit.formulation import Shape

from ..attempts import Attempt, Settings
from ..models import Models
from ..result import Enumeration
from . import scan
from .challenge import LEVEL
from .enumeration import Enumerator, drive
from .hunt import Hunt
from .schedules import ScheduleHunt
from .solving import Met, Search, all_pins
from .space import Space

EVERY_UP_TO = 128  # sets of values; if the ranges hold no more, all are solved
LARGEST = 10**9
LEADERS = 3  # so many of the best sets get a scan and a challenge of their own
NEIGHBOURS_OPTIMA = 4
MOST_WITHOUT_OPTIMUM = 40  # sets that are tried in vain before the search stops
Values = tuple[int, ...]


class _GivenUp(Exception):
    """The time is up, or no set of values has an optimum."""


class WholeNumbers:
    """With no whole-number decisions there is one set of values, which is empty."""

    def __init__(self, models: Models, p: SimpleNamespace, shape: Shape, settings: Settings) -> None:
        assert isinstance(models.formulation, Described)
        self.models, self.formulation, self.p, self.shape, self.settings = (
            models,
            models.formulation,
            p,
            shape,
            settings,
        )
        pins = dict(all_pins(models, shape))
        self.pinned = {x.name: pins[x.name] for x in self.formulation.whole if x.name in pins}
        self.ranges = {x.name: self.formulation.range_of(p, x) for x in self.formulation.whole if x.name not in pins}
        self.names = list(self.ranges)
        self.hunts: dict[Values, Search[Any]] = {}
        self.beyond: set[Values] = set()  # too large for the sums in the model
        self.complete = math.prod(high - low + 1 for low, high in self.ranges.values()) <= EVERY_UP_TO
        self.given_up = False

    def search(self, known: Attempt | None = None) -> None:
        try:
            first = self._hunt(self._first())
            if known and not self.names:
                first.take(known)
            first.search()
            while self.names:
                count = len(self.hunts)
                self._least((), self.best)
                leaders = self._leaders()
                before = [self.hunts[values].merit for values in leaders]
                for values in leaders:
                    self.hunts[values].search()
                self._pass_on(leaders, before)
                if len(self.hunts) == count and all(self.hunts[x].thorough for x in (self.best, *self._beside())):
                    return
        except _GivenUp:
            self.given_up = True

    @property
    def best(self) -> Values:
        """Of sets that are equally good, that of the smallest numbers."""
        least = min(hunt.merit for hunt in self.hunts.values())
        equal = [x for x, hunt in self.hunts.items() if hunt.merit <= least + 1e-12 * abs(least) or hunt.merit == least]
        return min(equal, key=lambda values: (self.hunts[values].best is None, sum(map(abs, values))))

    def _leaders(self) -> list[Values]:
        """The sets that get a scan and a challenge of their own."""
        leading = sorted(self.hunts, key=lambda values: self.hunts[values].merit)[:LEADERS]
        return [*leading, self.best, *self._beside(), *self._ends()]

    def _ends(self) -> list[Values]:
        """The best set with each number at an end of its range, where another policy altogether may win."""
        best, ranges = self.best, enumerate(self.ranges.values())
        sets = [(*best[:at], int(end), *best[at + 1 :]) for at, ends in ranges for end in ends if math.isfinite(end)]
        return [values for values in sets if values in self.hunts]

    def _beside(self) -> list[Values]:
        """If the best set has several optima, the sets next to it: a start from a neighbour may have missed one."""
        best = self.best
        if sum(optimum.local for optimum in self.hunts[best].optima) < 2:
            return []
        return [values for values in self.hunts if sum(abs(a - b) for a, b in zip(values, best)) == 1]

    def _pass_on(self, leaders: list[Values], before: list[float]) -> None:
        """An optimum that a leader's own search found may be better at the other sets too."""
        for values, merit in zip(leaders, before):
            found = self.hunts[values].best
            if found and found.merit < merit - LEVEL * found.size:
                for hunt in self.hunts.values():
                    if not hunt.thorough:
                        hunt.from_neighbour([found.attempt.values])

    def _first(self) -> Values:
        """The values in the best policy of a scan. Those that sums depend on start at the user's hint, or at 1."""
        formulation, fixed = self.formulation, dict(self.pinned)
        for variable in (x for x in formulation.whole if x.name in self.ranges):
            hint = formulation.range_of(self.p, type(variable)(variable.about, variable.hint))[0]
            fixed[variable.name] = float(
                np.clip(round(hint) if math.isfinite(hint) else 1, *self.ranges[variable.name])
            )
        loose = [name for name in self.names if name not in formulation.counted]
        if loose and not self.complete and not formulation.horizon:
            space = Space(
                formulation,
                self.p,
                {name: x for name, x in fixed.items() if name not in loose},
                all_pins(self.models, self.shape),
                edit=self.models.edit,
            )
            best = space.score(scan.wide(space), SKETCH).best()
            fixed |= space.values(best.x) if np.isfinite(best.merit[0]) else {}
        return tuple(round(fixed[name]) for name in self.names)

    def _hunt(self, values: Values) -> Search[Any]:
        whole = self.pinned | dict(zip(self.names, map(float, values)))
        kind = ScheduleHunt if self.formulation.horizon else Hunt
        self.hunts[values] = kind(self.models, self.p, self.shape, whole, self.settings)
        return self.hunts[values]

    def _merit(self, values: Values) -> float:
        if values not in self.hunts and values not in self.beyond:
            solved = [other for other, hunt in self.hunts.items() if hunt.best]
            if self.settings.expired or (not solved and not self.complete and len(self.hunts) >= MOST_WITHOUT_OPTIMUM):
                raise _GivenUp
            try:
                hunt = self._hunt(values)
            except InputError:
                self.beyond.add(values)
                return math.inf
            nearest = min(
                solved, key=lambda x: sum(abs(math.asinh(a) - math.asinh(b)) for a, b in zip(x, values)), default=None
            )
            optima = [] if nearest is None else sorted(self.hunts[nearest].optima, key=lambda optimum: optimum.merit)
            hunt.from_neighbour([optimum.attempt.values for optimum in optima[:NEIGHBOURS_OPTIMA]])
        return self.hunts[values].merit if values in self.hunts else math.inf

    def _least(self, outer: Values, near: Values) -> float:
        """The least merit with the first whole numbers at `outer`. The others start from those in `near`."""
        if len(outer) == len(self.names):
            return self._merit(outer)
        low, high = self.ranges[self.names[len(outer)]]
        enumerator = Enumerator(lambda _: -math.inf, {}, int(max(low, -LARGEST)), min(high, LARGEST), LARGEST)

        def merit(value: int) -> float:
            """The inner numbers start from their best at the nearest value of this one."""
            known = [x for x in self.hunts if x[: len(outer)] == outer and math.isfinite(self.hunts[x].merit)]
            nearest = min(known, key=lambda x: (abs(x[len(outer)] - value), self.hunts[x].merit), default=near)
            return self._least((*outer, value), nearest)

        wide = len(self.names) == 1 or outer == self.best[: len(outer)]
        steps = (
            enumerator.every() if self.complete else enumerator.bracket(near[len(outer)], wide, len(self.names) == 1)
        )
        drive(steps, merit, self.names[len(outer)])
        return enumerator.costs[enumerator.best]

    def witness(self) -> Met | None:
        """The best policy, if an open-ended number still improves it at the largest value that can be told apart."""
        if not self.names or (best := self.hunts[self.best].best) is None:
            return None
        level = best.merit + LEVEL * best.size
        for place, name in enumerate(self.names):
            value = self.best[place]
            for way, end in zip((-1, 1), self.ranges[name]):
                further = [x for x in self.hunts if way * x[place] >= max(4 * way * value, way * value + 4)]
                walled = (*self.best[:place], value + way, *self.best[place + 1 :]) in self.beyond or abs(
                    value
                ) >= LARGEST
                level_on = any(self.hunts[x].merit <= level for x in further) and way * value > 100
                if math.isinf(end) and way * value > 0 and (walled or level_on):
                    return Met(best.attempt.values, best.merit, best.size, Runaway(growing=(name,)))
        return None

    def report(self) -> Enumeration | None:
        if not self.names:
            return None
        optima = {values: self.hunts[values].best for values in sorted(self.hunts)}
        objectives = {(x if x[1:] else x[0]): found and found.attempt.objective for x, found in optima.items()}
        tried = "; ".join(
            f"{name} = {_listed({x[place] for x in self.hunts})}" for place, name in enumerate(self.names)
        )
        tried = (
            f"{len(self.hunts)} sets of values were solved, with {tried}" if self.names[1:] else f"{tried} were solved"
        )
        if self.given_up:
            why = "time was up" if self.settings.expired else "none has an optimum"
            stopped = f"{tried}. The search stopped because {why}."
        elif self.complete:
            stopped = f"{tried}, which is all that the ranges allow."
        else:
            stopped = (
                f"{tried}. The best is bracketed by worse ones, and the values not tried are assumed to be worse too."
            )
        return Enumeration(objectives, stopped, self.complete and not self.given_up, tuple(self.names))


def _listed(values: set[int]) -> str:
    """Such as '1 to 12, 20, 40'."""
    runs: list[list[int]] = []
    for value in sorted(values):
        if runs and runs[-1][-1] == value - 1:
            runs[-1].append(value)
        else:
            runs.append([value])
    return ", ".join(f"{run[0]} to {run[-1]}" if run[2:] else ", ".join(map(str, run)) for run in runs)
