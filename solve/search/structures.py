"""The whole numbers that shape the model, such as the limit of a sum: each set of values gets a search of its own."""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np

from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described, Runaway
from lotwise.formulations.toolkit.formulation import Shape

from ..attempts import Attempt, Settings
from ..horizons.search import HorizonSearch
from ..models import Models
from ..progress import progress
from .integers import integer_sets
from .multistart import Multistart
from .solving import FeasiblePoint, Search, all_pins
from .tolerances import LARGEST, LEVEL

LEADERS = 3  # so many of the best sets get samples of their own
NEIGHBOURS_OPTIMA = 4
MOST_WITHOUT_OPTIMUM = 128  # sets that are tried in vain before the search stops
Integers = tuple[int, ...]


class Structures:
    """Over a horizon every whole number shapes the model. Where none does there is one set, which is empty."""

    def __init__(self, models: Models, p: SimpleNamespace, shape: Shape, settings: Settings) -> None:
        assert isinstance(formulation := models.formulation, Described)
        self.models, self.formulation, self.p, self.shape, self.settings = models, formulation, p, shape, settings
        pins = dict(all_pins(models, shape))
        self.pinned = {x.name: pins[x.name] for x in formulation.whole if x.name in pins}
        self.ranges = {x.name: formulation.range_of(p, x) for x in formulation.whole if x.name not in pins}
        self.names = [name for name in self.ranges if formulation.horizon or name in formulation.counted]
        self.searches: dict[Integers, Search[Any]] = {}
        self.beyond: set[Integers] = set()  # too large for the sums in the model

    def search(self, known: Attempt | None = None) -> None:
        """Solve the sets around the best, each from its neighbour's optima, until no new one is the best."""
        first = self._add(self._first())
        if known and not self.ranges:
            first.take(known)
        if not self.names and self.formulation.horizon:
            first.search()  # which shows its own progress over m
            return
        with progress(f"Searching over {', '.join(self.names)}" if self.names else "Searching") as meter:
            first.search()
            low, high = ([self.ranges[name][end] for name in self.names] for end in (0, 1))
            while self.names:
                count, solved = len(self.searches), any(search.best for search in self.searches.values())
                # With no optimum to go by, the search spreads out from the set that was tried last.
                for values in integer_sets(self.best if solved else max(self.searches), low, high, widely=True):
                    if values not in self.searches and values not in self.beyond:
                        meter.describe(", ".join(f"{name} = {x}" for name, x in zip(self.names, values)))
                        self._from_nearest(values)
                        meter.advance()
                self._search_leaders()
                if len(self.searches) == count and self.searches[self.best].thorough:
                    return
                if not solved and len(self.searches) >= MOST_WITHOUT_OPTIMUM:
                    return

    @property
    def best(self) -> Integers:
        """Of sets that are equally good, that of the smallest numbers."""
        merits = {values: search.merit for values, search in self.searches.items()}
        least = min(merits.values())
        equal = [values for values, merit in merits.items() if merit <= least + 1e-12 * abs(least) or merit == least]
        return min(equal, key=lambda values: (self.searches[values].best is None, sum(map(abs, values))))

    def _first(self) -> Integers:
        """The user's hints, or 1."""
        variables = (x for x in self.formulation.whole if x.name in self.names)
        hints = {x.name: self.formulation.range_of(self.p, type(x)(x.about, x.hint))[0] for x in variables}
        return tuple(int(np.clip(round(x) if math.isfinite(x) else 1, *self.ranges[name])) for name, x in hints.items())

    def _add(self, values: Integers) -> Search[Any]:
        fixed = self.pinned | dict(zip(self.names, map(float, values)))
        kind = HorizonSearch if self.formulation.horizon else Multistart
        self.searches[values] = kind(self.models, self.p, self.shape, fixed, self.settings)
        return self.searches[values]

    def _from_nearest(self, values: Integers) -> None:
        self.settings.keep_time()
        solved = [other for other, search in self.searches.items() if search.best]
        try:
            search = self._add(values)
        except InputError:
            self.beyond.add(values)
            return
        nearest = min(solved, key=lambda x: np.abs(np.arcsinh(x) - np.arcsinh(values)).sum(), default=None)
        optima = [] if nearest is None else sorted(self.searches[nearest].optima, key=lambda optimum: optimum.merit)
        search.from_neighbour([optimum.attempt.values for optimum in optima if optimum.local][:NEIGHBOURS_OPTIMA])

    def _search_leaders(self) -> None:
        """Sample at the best sets, and at the ends of the ranges, where another policy altogether may win.

        An optimum that is found so may be better at the other sets too.
        """
        leading = [*sorted(self.searches, key=lambda values: self.searches[values].merit)[:LEADERS], self.best]
        for place, name in enumerate(self.names):
            leading += [(*self.best[:place], end, *self.best[place + 1 :]) for end in self.ranges[name]]  # type: ignore[arg-type]
        for search in [self.searches[values] for values in leading if values in self.searches]:
            before = search.merit
            search.search()
            if search.best and search.best.merit < before - LEVEL * search.best.size:
                for other in (other for other in self.searches.values() if not other.thorough):
                    other.from_neighbour([search.best.attempt.values])

    def witness(self) -> FeasiblePoint | None:
        """The best policy, if an open-ended number still improves it at the largest value that can be told apart."""
        if not self.names or (best := self.searches[self.best].best) is None:
            return None
        level = best.merit + LEVEL * best.size
        for place, (name, value) in enumerate(zip(self.names, self.best)):
            for way, end in zip((-1, 1), self.ranges[name]):
                further = [x for x in self.searches if way * x[place] >= max(4 * way * value, way * value + 4)]
                next_on = (*self.best[:place], value + way, *self.best[place + 1 :])
                level_on = any(self.searches[x].merit <= level for x in further) and way * value > 100
                if (
                    math.isinf(end)
                    and way * value > 0
                    and (next_on in self.beyond or abs(value) >= LARGEST or level_on)
                ):
                    return FeasiblePoint(best.attempt.values, best.merit, best.size, Runaway(growing=(name,)))
        return None
