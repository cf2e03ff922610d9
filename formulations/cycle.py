"""The composed model of one cycle that repeats for ever."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .composed.base import STEP, Composed
from .composed.evaluation import Numeric, numbers
from .composed.frontier import Frontier, Point
from .composed.policies import Cycles, blocks
from .composed.scoring import Scorer
from .composed.survey import Survey
from .toolkit.declarations import Value
from .toolkit.dynamics import EXACT
from .toolkit.formulation import Escape, Shape, Values, one_row


class Cycle(Composed):
    """Any repeating cycle, composed from assumptions.

    Demand, deterioration, production, shortages and costs are numbers or formulas. One cycle repeats for ever,
    and its cost per unit time is minimised, or with a price its profit is maximised.
    """

    name = "cycle"

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        lot = Value("lot_size", "", "units bought or made in a cycle", "quantity")
        self.values = [*self.decisions, *self.times, lot, *self.peaks]

    def explore(self, scorer: Scorer, p: Any, shape: Shape) -> Survey:
        return Survey(scorer)

    def guesses(self, p: Any, shape: Shape) -> list[Values]:
        return self.explored(p, shape).seeds

    def escape(self, p: Any) -> Escape | None:
        return self.explored(p, Shape()).escape

    @np.errstate(all="ignore")
    def escape_beyond(self, p: Any, values: Values, objective: float) -> Escape | None:
        """On a plateau, a mesh's error makes optima. So the survey's search is repeated at the solution's decisions."""
        survey: Survey = self.explored(p, Shape())
        if values["cycle_length"] < 30 * survey.scale and (survey.escape is None or survey.escape.tolerated):
            return None
        decided = {value.name: values[value.name] for value in self.decisions}
        frontier = Frontier(Scorer(self.system, p, decided))
        lengths = np.array([x.item() for x in blocks(Cycles.of_policy(self.system, p, one_row(values)))])
        start = Point(np.nan, np.nan, np.zeros(len(decided)), lengths).opened()
        start.lengths = np.where(start.open, np.minimum(lengths, 64 * survey.scale), lengths.clip(0))
        frontier.follow(start, None)
        escape, sign = frontier.escape, frontier.sign
        if escape is None or escape.tolerated or sign * (escape.objective - objective) > 1e-3 * abs(objective):
            return None
        return replace(escape, objective=sign * min(sign * objective, sign * escape.objective))

    def caveats(self) -> list[str]:
        if not (self.system.oscillates and self.sense == "max"):
            return []
        return [
            "Rates oscillate, so there is an optimum for each season that the cycle may end in, and the search sees "
            "about ten seasons. To try a longer cycle, give limits.cycle_length a min."
        ]

    @np.errstate(all="ignore")
    def across_borders(self, scorer: Scorer, cycles: Cycles, values: Values) -> Iterable[Values]:
        """From small steps in either length, in both, and in each decision: the best in each case that they meet."""
        names = list(scorer.decisions)
        centre = np.array([*(x.item() for x in blocks(cycles)), *(values[name] for name in names)])
        ranges = [
            (1e-9 * centre[0], np.inf),
            (0, 0 if self.system.pattern == "none" else np.inf),
            *scorer.decisions.values(),
        ]
        sizes = np.r_[[values["cycle_length"]] * 2, np.abs(centre[2:])]
        moves = np.vstack([np.eye(len(centre)), [1, -1] + [0] * len(names)])
        points = np.clip(centre + STEP * sizes * np.vstack([0 * centre, moves, -moves]), *np.array(ranges).T).T
        scores = scorer.score(dict(zip(names, points[2:])), 0.0, points[0], points[1], "exact")
        merit = scores.merit / (points[0] + points[1])
        order = np.argsort(merit)[: np.isfinite(merit).sum()]
        best = order[np.unique(scores.case[order], return_index=True)[1]]
        if len(best) > 1 or (len(best) and merit[best[0]] < merit[0] - 1e-9 * abs(merit[0])):
            near = scorer.cycles(dict(zip(names, points[2:, best])), 0.0, points[0, best], points[1, best], EXACT)
            for lane, point in enumerate(points.T[best]):
                yield {name: float(x) for name, x in near.policy((0, lane)).items()} | dict(zip(names, point[2:]))

    def region(self, p: Any, objective: float) -> dict[str, tuple[float | None, float | None]]:
        """With costs that are all constant, and so not negative, the setup alone bounds the cycle from below."""
        formulas = self.assumptions.formulas
        costs = [node for key, node in formulas.items() if key.startswith("costs.")]
        if self.sense == "max" or objective <= 0 or any(map(self.assumptions.varies, costs)):
            return {}
        return {"cycle_length": (float(Numeric(numbers(p))(formulas["costs.setup"])) / objective, None)}
