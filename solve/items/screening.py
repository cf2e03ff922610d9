"""Simulating the policies around many items' optima at once, to see which items need a search of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import cast

import numpy as np

from lotwise.formulations.language.evaluation import Array, Numeric
from lotwise.formulations.phased.described import Described, Pins
from lotwise.formulations.phased.description import Description, Variable
from lotwise.formulations.phased.simulation import ROUGH, SKETCH, Care
from lotwise.formulations.toolkit.declarations import Value

from ..check import CANCELLING
from ..search import sampling
from ..search.lines import NEAR, along, directions, ladder
from ..search.space import FEASIBLE, Policies, Space, State
from ..search.tolerances import BEATS, LEVEL
from .market import Market, Plan
from .options import row_of

POLICIES_AT_ONCE = 2**13
INDEX = Variable(Value("item index", "", ""), integer=True)  # no formula can have this name


def can_screen(market: Market) -> bool:
    """Whether all items have one smooth model. Each case and each season may have a dip, and takes a search to find."""
    return not (market.item.outline.has_cases or market.item.outline.oscillates or market.item.counted)


@np.errstate(all="ignore")
def suspects(market: Market, plan: Plan, items: Sequence[int]) -> set[int]:
    """The items for which a simulated policy wins, or a line through the optimum has a second dip or is level.

    The lines and the samples are those of the search of a single item.
    """
    space, weights = ItemsSpace(market, plan, items[0]), market.weights(plan.offer)
    merits = plan.own + plan.shares @ weights
    sizes = np.abs([option.terms for option in plan.chosen]).sum(1) + np.abs(plan.shares @ weights)
    found = {item for item in items if not (space.fits[item] and plan.chosen[item].compiled)}
    if not space.single.variables:
        return found
    screen = _Screen(space, items[0], merits, sizes)
    # A simulation is refined only if it may beat the worst optimum of its part, so each part has optima that are alike.
    order = np.array(sorted(set(items) - found, key=merits.__getitem__), int)
    for part in np.array_split(order, 1 + len(order) * screen.steps.size * screen.ways.shape[1] // POLICIES_AT_ONCE):
        if len(part):
            found.update(part[screen.doubts(part)].tolist())
    return found


class _Indexed:
    """An item's model with one more variable, which says whose policy it is."""

    def __init__(self, item: Described, count: int) -> None:
        self.item, self.count = item, count

    def describe(self, p: SimpleNamespace, whole: Mapping[str, Array], pins: Pins) -> Description:
        description = self.item.describe(p, whole, pins)
        return replace(description, variables=[*description.variables, INDEX])

    def range_of(self, p: SimpleNamespace, variable: Variable) -> tuple[float, float]:
        return (0, self.count) if variable is INDEX else self.item.range_of(p, variable)


class ItemsSpace(Space):
    """The policies of all the items, each with its own parameters and whole numbers. The last coordinate is the item.

    The others are those of `single`, the space of a `reference` item, whose ranges are mapped onto each item's own.
    """

    def __init__(self, market: Market, plan: Plan, reference: int) -> None:
        numbers, count = market.numbers(plan.offer), market.several.count
        values = dict(zip(market.options.names, np.array([option.values for option in plan.chosen]).T))
        p, whole = row_of(numbers, reference), {name: values[name][reference] for name in market.options.whole}
        self.single = single = Space(market.item, p, whole, ())
        indexed = cast(Described, _Indexed(market.item, count))
        super().__init__(indexed, p, whole, (), keep_time=market.settings.keep_time)
        given = {name: numbers[name] if name in numbers else values[name] for name in single.constants}
        self.columns = {name: column for name, column in given.items() if (column != column[0]).any()}
        self.fits = np.ones(count, bool)  # whether an item has a choice in the same variables as the reference
        self.shifts, self.stretches = np.zeros((len(self.variables), count)), np.ones((len(self.variables), count))
        self.optima = np.zeros((len(self.variables), count))
        self.optima[-1], value = np.arange(count), Numeric({**numbers, **values})
        for variable in (x for x in single.description.variables if x.name not in whole):
            low = value(variable.low) if variable.low is not None else -np.inf
            high = value(variable.high) if variable.high is not None else np.inf
            if variable not in single.variables:
                self.fits &= low == high
            elif variable.after is not None:
                self.optima[single.variables.index(variable)] = values[variable.name] - value(variable.after)
            else:
                self._map_range(single.variables.index(variable), low, high, values[variable.name])
        self.optima = np.clip(self.optima, self.low, self.high)

    def _map_range(self, row: int, low: Array, high: Array, optimum: np.ndarray) -> None:
        least, most = self.low[row, 0], self.high[row, 0]
        self.fits &= (np.isfinite(low) == np.isfinite(least)) & (np.isfinite(high) == np.isfinite(most)) & (low < high)
        if self.bounded[row]:
            self.stretches[row] = (high - low) / (most - least)
        if np.isfinite(least) or np.isfinite(most):
            self.shifts[row] = low - self.stretches[row] * least if np.isfinite(least) else high - most
        self.optima[row] = (optimum - self.shifts[row]) / self.stretches[row]

    def names(self, x: np.ndarray) -> dict[str, Array]:
        items = x[-1].astype(int)
        names = self.constants | {name: column[items] for name, column in self.columns.items()}
        rows, value = self.shifts[:, items] + self.stretches[:, items] * x, Numeric(names)
        for variable, row in sorted(zip(self.variables, rows), key=lambda pair: pair[0].after is not None):
            names[variable.name] = row if variable.after is None else value(variable.after) + row
        return names


class _Screen:
    """The lines and the samples of the `reference` item, to be laid around the optima of others."""

    def __init__(self, space: ItemsSpace, reference: int, merits: np.ndarray, sizes: np.ndarray) -> None:
        self.space, self.merits, self.sizes = space, merits, sizes
        single, self.centre = space.single, space.optima[:-1, [reference]]
        ways = directions(single)
        self.ways = np.vstack([ways, np.zeros(ways.shape[1])])
        self.held, self.steps = (self.ways != 0) & ~(ways != 0).all(0), ladder(single)
        # With a single coordinate, its lines cover all that there is.
        self.samples = (sampling.wide(single), sampling.around(single, self.centre)) if len(ways) > 1 else None

    def doubts(self, items: np.ndarray) -> np.ndarray:
        found = self._on_lines(items)
        if self.samples:
            single, (wide, around) = self.space.single, self.samples
            steps = np.tile(single.logs(around) - single.logs(self.centre), len(items))
            centres = np.repeat(self.space.optima[:-1, items], around.shape[1], 1)
            relative = np.isfinite(steps + single.logs(centres))
            nearby = np.where(relative, single.moved(centres, steps), np.tile(around, len(items)))
            found |= self._in_sample(items, np.tile(wide, len(items)), SKETCH) | self._in_sample(items, nearby, ROUGH)
        return found

    def _on_lines(self, items: np.ndarray) -> np.ndarray:
        owners = np.repeat(items, self.ways.shape[1])
        ways, held = np.tile(self.ways, len(items)), np.tile(self.held, len(items))
        lines = along(self.space, self.space.optima[:, owners], ways, self.steps, self.merits[items].max(), held)
        merit, noise = (
            np.where(lines.arrived, lines.merit, np.inf),
            LEVEL * lines.policies.size.reshape(len(owners), -1),
        )
        highest = np.maximum.accumulate(np.where(np.isfinite(merit), merit, -np.inf), axis=1)
        level = (merit <= (self.merits + LEVEL * self.sizes)[owners, None]) & (lines.steps >= NEAR[0])
        irregular = (merit < highest - noise) | level
        return np.asarray(irregular.reshape(len(items), -1).any(1) | self._beaten(items, lines.policies))

    def _in_sample(self, items: np.ndarray, x: np.ndarray, care: Care) -> np.ndarray:
        points = np.vstack([x, np.repeat(items, x.shape[1] // len(items))])
        return self._beaten(items, self.space.score(points, care, goal=self.merits[items].max()))

    def _beaten(self, items: np.ndarray, policies: Policies) -> np.ndarray:
        """A policy that seems to win counts too if it is beyond what can be simulated."""
        unknown = (policies.state == State.UNKNOWN) & (policies.violation <= FEASIBLE)
        least = np.fmin.reduce(np.where(unknown, policies.cost, policies.merit).reshape(len(items), -1), axis=1)
        merits = self.merits[items]
        return np.asarray(least < merits - BEATS * np.maximum(np.abs(merits), CANCELLING * self.sizes[items]))
