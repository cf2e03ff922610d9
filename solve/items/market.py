"""How the items respond to the shared decisions and to a price for each shared limit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, chain
from types import SimpleNamespace

import numpy as np

from lotwise.formulations.items.several import Several
from lotwise.formulations.items.shared import Ledger

from ..attempts import Settings
from ..check import TOLERANCE
from ..models import Models
from ..search.tolerances import LARGEST, LEVEL
from ..solvers.contract import Outcome
from .options import Numbers, Option, Options, row_of
from .singles import Singles

Pool = list[list[Option]]  # each item's options, with the one that it takes first
MET = 1e-9  # the share of its size by which a limit may be missed
ACCURATE = 1e-7  # an option that is further from its simulation has outgrown its mesh
KEPT_PLANS = 3  # of the best feasible ones, in case time runs out and the very best then fails its check
MOST_STRIDES = 80  # of a whole number, in one response


@dataclass(frozen=True)
class Offer:
    """The shared decisions, and a price for each limit. That of an inequality is not negative."""

    decided: Mapping[str, float]
    prices: np.ndarray


@dataclass
class Plan:
    """An option for each item. Its `merit` is the whole objective, to minimise."""

    offer: Offer
    chosen: list[Option]
    ledger: Ledger
    merit: float
    size: float  # the sum of the terms' sizes
    own: np.ndarray  # each item's own objective, to minimise
    shares: np.ndarray  # a row for each item, and a column for each total
    pool: Pool = field(default_factory=list)
    outcome: Outcome | None = None  # of the joint model's solve, if the plan is from one

    @cached_property
    def gaps(self) -> np.ndarray:
        return np.array(self.ledger.gaps, float)

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.array(self.ledger.sizes, float) + 1e-300

    @cached_property
    def excess(self) -> np.ndarray:
        """By what share of its size each limit is missed."""
        equal = np.array([limit.equal for limit in self.ledger.shared.limits], bool)
        return np.where(equal, np.abs(self.gaps), np.maximum(self.gaps, 0)) / self.sizes

    @property
    def feasible(self) -> bool:
        return bool((self.excess <= MET).all())

    @property
    def balanced(self) -> bool:
        """Whether it is feasible, and uses up every limit that has a price."""
        return self.feasible and bool((np.abs(self.gaps) <= MET * self.sizes)[self.offer.prices != 0].all())

    @property
    def bound(self) -> float:
        """If each item did its best at the prices, no feasible plan with these shared decisions has a lower merit."""
        return self.merit + float(self.offer.prices @ self.gaps)

    @property
    def unsolved(self) -> Option | None:
        """An option that is not an optimum of its item, if the plan has one."""
        return next((option for option in self.chosen if option.compiled is None), None)


class Market:
    """The items at one set of parameters. `models` are those of one item."""

    def __init__(self, several: Several, models: Models, p: SimpleNamespace, settings: Settings) -> None:
        self.several, self.models, self.p, self.settings = several, models, p, settings
        self.item, self.options, self.unpriced = several.item, Options(several), several.numbers(p)
        self.singles = Singles(self.options, models, settings)
        self.equal = np.array([limit.equal for limit in several.shared.limits], bool)
        self.incumbents: list[Plan] = []  # the best feasible plans so far, the best first
        self.meshes_hold = True  # no option has been seen to outgrow its mesh
        self.stepped = [x for x in self.item.whole if x.name not in self.item.counted]
        self.ranges = {
            x.name: np.clip([self.item.range_of(row_of(self.unpriced, i), x) for i in self.items], -LARGEST, LARGEST)
            for x in self.stepped
        }

    @property
    def items(self) -> range:
        return range(self.several.count)

    def weights(self, offer: Offer) -> np.ndarray:
        """What a unit of each total costs an item: through the shared costs, and through the limits' prices."""
        return np.append(1.0, offer.prices) @ self.several.shared.slopes({**vars(self.p), **offer.decided})

    def numbers(self, offer: Offer, free: bool = False) -> Numbers:
        """With `free`, an item may choose the shared decisions for itself."""
        added = self.several.added
        given = dict(zip(added.prices.values(), self.weights(offer)))
        given |= {} if free else {end: offer.decided[name] for name, ends in added.ranges.items() for end in ends}
        return self.unpriced | {name: np.full(self.several.count, value) for name, value in given.items()}

    @np.errstate(all="ignore")
    def plan(self, offer: Offer, chosen: Sequence[Option]) -> Plan:
        shares = np.array([option.values for option in chosen])[:, self.options.shares]
        terms = np.array([option.terms for option in chosen])
        ledger = self.several.shared.at({**vars(self.p), **offer.decided}, shares.sum(0))
        own, size = self.options.sign * terms.sum(1), np.abs(terms).sum() + sum(map(abs, ledger.costs.values()))
        plan = Plan(offer, list(chosen), ledger, float(own.sum() + ledger.cost), float(size), own, shares)
        if plan.feasible and np.isfinite(plan.merit):
            self.incumbents = sorted([plan, *self.incumbents], key=lambda x: x.merit)[:KEPT_PLANS]
        return plan

    def respond(self, offer: Offer, pool: Pool, held: bool = False, checked: bool = True) -> Plan | None:
        """Each item's best option, or None if an item has none. With `held`, none changes its case or whole numbers.

        If it is `checked`, each option that is taken is simulated, and renewed if it has outgrown its mesh.
        """
        self.settings.keep_time()
        numbers, weights = self.numbers(offer), self.weights(offer)
        if not np.isfinite(weights).all():
            return None
        options = self.again(list(chain(*pool)), offer)
        options = options if held else self._stepped(options, numbers, weights)
        firsts = [options[place] for place in accumulate(map(len, pool[:-1]), initial=0)]
        witnessed = {x.item for x in options if x.alive and not x.compiled}  # their optima may be gone for good
        doubtful = [x for x in firsts if not x.alive and x.item not in witnessed]
        if held and doubtful:
            return None
        pool = [[] for _ in self.items]
        for place in np.argsort(self._ranks(options, weights), kind="stable").tolist():
            pool[options[place].item].append(options[place])
        unchecked = list(self.items)
        for _ in range(max(map(len, pool)) + 1):
            for old in doubtful:
                pool[old.item] = self._renewed(old, pool[old.item], numbers, weights, held)
                if not (pool[old.item] and pool[old.item][0].alive):
                    return None
            doubtful = self.inexact([pool[item][0] for item in unchecked], numbers) if checked else []
            if not doubtful:
                break
            unchecked = [x.item for x in doubtful]
        plan = self.plan(offer, [options[0] for options in pool])
        plan.pool = [self.options.distinct(options) if options[1:] else options for options in pool]
        return plan if np.isfinite(plan.bound) else None

    def beaten_items(self, plan: Plan, other: Plan) -> list[int]:
        """The items that would do better at a plan's prices with their policy from another, at the same decisions."""
        weights = self.weights(plan.offer)
        gains = plan.own - other.own + (plan.shares - other.shares) @ weights
        sizes = np.abs(plan.own) + np.abs(plan.shares) @ np.abs(weights)
        return list(np.flatnonzero(gains > TOLERANCE * sizes).tolist())

    def inexact(self, options: Sequence[Option], numbers: Numbers) -> list[Option]:
        """The solved options that have outgrown their meshes."""
        solved = [option for option in options if option.compiled]
        checks = self.options.checks(solved, numbers)
        found = [option for option, check in zip(solved, checks) if not check.relative_error < ACCURATE]
        self.meshes_hold &= not found
        return found

    def again(self, options: Sequence[Option], offer: Offer) -> list[Option]:
        """Each option at an offer. A policy that was only met holds for the shared decisions that it was met at."""
        shared = {self.options.names.index(name): offer.decided[name] for name in self.several.added.ranges}
        numbers = self.numbers(offer)
        found = self.options.again(options, numbers)
        for place, (old, new) in enumerate(zip(options, found)):
            if old.compiled is None:
                found[place] = replace(old, alive=all(old.values[at] == value for at, value in shared.items()))
            elif old.alive and not new.alive:
                found[place] = self.singles.by_solver(new, numbers)
        return found

    def _ranks(self, options: Sequence[Option], weights: np.ndarray) -> np.ndarray:
        """A policy that still improves wins a tie with an optimum on its plateau."""
        margins = [LEVEL * np.abs(x.terms).sum() if x.runaway else 0.0 for x in options]
        return self.options.merits(options, weights) - margins

    def _renewed(
        self, old: Option, others: list[Option], numbers: Numbers, weights: np.ndarray, held: bool
    ) -> list[Option]:
        """An item's options, when the one that it took was lost or has outgrown its mesh."""
        found = self.singles.find(old.item, numbers, old)
        if held:
            found = [x for x in found if self.options.kind(x) == self.options.kind(old)]
        others = [x for x in others if x is not old or not x.alive]
        options = [*(found if held else self._stepped(found, numbers, weights)), *others]
        return [options[place] for place in np.argsort(self._ranks(options, weights), kind="stable")]

    def neighbours(self, option: Option, strides: Mapping[str, float]) -> list[Option]:
        """The option with one whole number changed by 1 or by its stride, not yet solved."""
        found = []
        for name, ranges in self.ranges.items() if option.compiled else ():
            value, (low, high) = option.values[self.options.whole[name]], ranges[option.item].tolist()
            steps = (-1, 1, strides.get(name, 0)) if option.alive else (-1, 1, -(value // 2), value)
            others = {min(max(value + step, low), high) for step in steps} - {value}
            found += [self.options.with_whole(option, name, other) for other in sorted(others)]
        return found

    def _stepped(self, options: list[Option], numbers: Numbers, weights: np.ndarray) -> list[Option]:
        """Each option with its whole numbers moved, in strides that double, for as long as that gains."""
        options, merits = list(options), self.options.merits(options, weights)
        moving: dict[int, dict[str, float]] = {place: {} for place in range(len(options)) if self.stepped}
        for _ in range(MOST_STRIDES):
            trials = [(place, x) for place, strides in moving.items() for x in self.neighbours(options[place], strides)]
            if not trials:
                break
            solved, before, moving = self.options.again([x for _, x in trials], numbers), list(options), {}
            for (place, _), option, merit in zip(trials, solved, self.options.merits(solved, weights).tolist()):
                if merit + 1e-13 * abs(merit) < merits[place]:  # by more than rounding
                    options[place], merits[place] = option, merit
                    moves = option.values - before[place].values
                    moving[place] = {name: 2 * moves[self.options.whole[name]] for name in self.ranges}
        return options
