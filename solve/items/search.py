"""The whole search: seeds, prices, shared decisions, combinations, and then a challenge of each item at the end."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ..attempts import Settings
from ..search.tolerances import BEATS, beats
from .challenge import challenge
from .combinations import combine
from .decisions import Survey, survey
from .joint import polished
from .market import Market, Plan
from .prices import Balance, balance
from .seeds import Seeds

MOST_CHALLENGES = 5
MOST_CANDIDATES = 10  # sets of shared decisions at which plans are finished, where prices leave a gap


@dataclass
class Found:
    """What the search ended with. `bound` is below the merit of every feasible plan, as far as it can tell."""

    survey: Survey
    plan: Plan | None = None
    bound: float = -np.inf
    notes: dict[str, list[int]] = field(default_factory=dict)  # warnings, each with the items that it is about
    beaten: int | None = None  # an item that still had a better option when the search stopped


class Search:
    """`ranges` are those of the shared decisions. `settings` name the solver of the joint model."""

    def __init__(self, market: Market, ranges: Mapping[str, tuple[float, float]], settings: Settings) -> None:
        self.market, self.ranges, self.settings = market, ranges, settings
        continuous = [ranges[x.name] for x in market.several.shared.decisions if not x.integer]
        self.moves = any(low < high for low, high in continuous)
        self._finished: dict[tuple[object, ...], Plan | None] = {}

    def run(self, start: Seeds) -> Found | None:
        """None if an item loses its options before a first plan is made."""
        market, found = self.market, None
        offer, pool = start.offer, start.pool or []
        for _ in range(MOST_CHALLENGES):
            first = balance(market, offer, pool)
            if first is None:
                break
            found = self._settled(survey(market, first, self.ranges), found.plan if found else None)
            if found.survey.runaway:
                break
            last = self._at_the_end(found)
            found.beaten, found.notes = challenge(market, last.plan, strict=found.plan is not None)
            if found.beaten is None:
                break
            offer, pool = last.first.offer if last.unmet else last.plan.offer, last.plan.pool
        return found

    def _settled(self, surveyed: Survey, best: Plan | None) -> Found:
        """Finish the most promising points of the survey, for as long as their bounds leave room for a better plan."""
        found = Found(surveyed, best)
        bounds = {id(point): point.plan.bound for point in surveyed.points if not point.unmet}

        def promising() -> list[Balance]:
            ceiling = found.plan.merit - BEATS * abs(found.plan.merit) if found.plan else np.inf
            return [x for x in surveyed.points if not x.unmet and x.plan.bound - x.slack < ceiling]

        def keep(plan: Plan | None) -> None:
            if plan and (found.plan is None or plan.merit < found.plan.merit):
                found.plan = plan

        def settle(point: Balance) -> None:
            if point.unmet or point.plan.balanced:
                keep(self._finish(point))
            elif finer := balance(self.market, point.plan.offer, point.plan.pool):
                keep(self._finish(finer) if finer.plan.balanced or self.moves else None)
                if not (finer.plan.balanced or finer.unmet):
                    combined = combine(self.market, finer, self._finish)
                    keep(combined.plan)
                    bounds[id(point)] = combined.bound

        if surveyed.runaway:
            return Found(surveyed, surveyed.best.plan)
        done = [surveyed.best]
        settle(surveyed.best)
        while len(done) < MOST_CANDIDATES and (rest := [x for x in promising() if not any(x is y for y in done)]):
            done.append(max(rest, key=lambda x: min(_distance(x.plan, other.plan) for other in done)))
            settle(done[-1])
        if (met := surveyed.feasible) and (found.plan is None or beats(met.merit, found.plan.merit, met.size)):
            keep(self._finish(Balance(met, met, met)))
        found.bound = min(bounds.values(), default=found.plan.merit if found.plan else np.inf)
        if self.moves and any(not x.plan.balanced for x in done if not x.unmet):  # combinations hold at points only
            found.bound = surveyed.best.plan.bound
        found.bound = min(found.bound, surveyed.floor)
        return found

    def _finish(self, point: Balance) -> Plan | None:
        """The optimum with the cases and whole numbers of a balance. Prices alone give it if nothing shared moves."""
        plan = point.first if point.unmet else point.plan
        if plan.unsolved or (point.unmet and not self.moves):
            return point.feasible
        if plan.balanced and not (self.moves or self.settings.explicit):
            return plan
        held = [x.name for x in self.market.several.shared.decisions if x.integer]
        kinds = [self.market.options.kind(option) for option in plan.chosen]
        policies = () if self.moves else (f"{x:.2e}" for option in plan.chosen for x in option.values)
        key = (*kinds, *policies, *(plan.offer.decided[name] for name in held))
        known = self._finished.get(key)
        if key not in self._finished or (point.feasible and (known is None or known.merit > point.feasible.merit)):
            self._finished[key] = polished(self.market, plan, self.ranges, self.settings).plan
        return self._finished[key]

    def _at_the_end(self, found: Found) -> Balance:
        """The balance at the best plan's shared decisions."""
        near = found.survey.best
        if found.plan is None or found.plan is near.plan:
            return near
        final = found.plan
        near = min(found.survey.points, key=lambda x: (x.unmet, _distance(x.plan, final)))
        pool = (near.first if near.unmet else near.plan).pool
        return balance(self.market, final.offer, pool) or near


def _distance(one: Plan, other: Plan) -> float:
    pairs = zip(one.offer.decided.values(), other.offer.decided.values())
    return sum(abs(a - b) / (abs(a) + abs(b)) for a, b in pairs if a != b)
