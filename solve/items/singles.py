"""Searching items by themselves, at given shared decisions and prices, as a problem of one item is searched."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import numpy as np

from lotwise.errors import InputError
from lotwise.formulations.toolkit.formulation import Shape

from ..attempts import Settings, attempt
from ..engine import solve_rows
from ..models import Models
from ..search.findings import Findings
from ..search.multistart import Multistart
from .options import Numbers, Option, Options, row_of

INTERIOR = "This is the interior local optimum, and there is no global one."


@dataclass
class Searched:
    """An item's options, with the warnings about them. With a `refusal` its model makes no sense at these numbers."""

    options: list[Option] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refusal: InputError | None = None

    @property
    def has_one_optimum(self) -> bool:
        return len(self.options) == 1 and self.options[0].compiled is not None


class Singles:
    def __init__(self, options: Options, models: Models, settings: Settings) -> None:
        self.options, self.item, self.models, self.settings = options, options.item, models, settings

    def search(self, items: Sequence[int], numbers: Numbers) -> Iterator[Searched]:
        """The full search of each item, as in a batch."""
        for first in range(0, len(items), self.item.rows_at_once):
            part = items[first : first + self.item.rows_at_once]
            answers = solve_rows(self.models, [row_of(numbers, item) for item in part], Shape(), self.settings)
            self.settings.keep_time()
            for item, answer in zip(part, answers):
                found = answer.findings
                yield self._gathered(item, answer.p, found) if found else Searched(refusal=answer.refusal)

    def at_whole(self, option: Option, numbers: Numbers, thorough: bool) -> Searched:
        """A search with the whole numbers of an option. Unless it is `thorough`, it only solves from that option."""
        p, known = row_of(numbers, option.item), self.options.named(option)
        try:
            search = Multistart(
                self.models, p, Shape(), {name: known[name] for name in self.options.whole}, self.settings
            )
            if thorough:
                search.search()
            else:
                search.from_neighbour([known])
        except InputError as error:
            return Searched(refusal=error)
        self.settings.keep_time()
        optima = [x.attempt for x in sorted(search.optima, key=lambda x: x.merit) if x.local]
        found = Findings(optima, search.attempts, search.better_point(), warnings=search.warnings())
        return self._gathered(option.item, p, found)

    def by_solver(self, option: Option, numbers: Numbers) -> Option:
        """An option that Newton's method lost, as it may on the border of a case, solved again in its own model."""
        assert option.compiled
        p, start = row_of(numbers, option.item), self.options.start(option)
        (tried,) = attempt(self.item, option.compiled.program, [p], [start], replace(self.settings, newton_first=False))
        self.settings.keep_time()
        return self.options.solved(option.item, p, tried) if tried.check else option

    def find(self, item: int, numbers: Numbers, near: Option | None = None) -> list[Option]:
        """Some options: from one that is `near` if that leads anywhere, and else by the full search."""
        found = self.at_whole(near, numbers, thorough=False).options if near else []
        return found if found or (near and not self.options.whole) else next(self.search([item], numbers)).options

    def _gathered(self, item: int, p: SimpleNamespace, found: Findings) -> Searched:
        """Every case that was solved is an option, since another price may make it the best."""
        solved = [*found.optima, *(x for x in found.attempts if x.status == "local_optimum")]
        rival, sign, met, warnings = found.better_point, self.options.sign, [], list(found.warnings)
        if rival:  # solutions on the way to it are no optima
            best = found.optima[0] if found.optima else None
            solved = [x for x in solved if sign * x.objective >= (sign * best.objective if best else np.inf)]
            if rival.runaway and best and self.item.accepts_interior(p, rival.values, best.values):
                warnings.append(INTERIOR)
            else:
                met = [self.options.met(item, p, rival)]
        return Searched(self.options.distinct([*met, *(self.options.solved(item, p, x) for x in solved)]), warnings)
