"""The composed model of m cycles over a finite horizon."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from lotwise.errors import InputError

from .composed.base import STEP, Composed
from .composed.evaluation import Numeric, numbers
from .composed.paths import Planner
from .composed.policies import Cycles, blocks, bounds
from .composed.scoring import Scorer
from .toolkit.declarations import Value
from .toolkit.dynamics import EXACT
from .toolkit.formulation import Escape, Shape, Values
from .toolkit.simulation import Condition, Run


class Horizon(Composed):
    """Any finite horizon, composed from assumptions.

    Demand, deterioration, production, shortages and costs are numbers or formulas. The horizon is covered by
    m cycles of free lengths, and starts and ends with neither stock nor backlog. The total cost is minimised,
    or with a price the total profit is maximised.
    """

    name = "horizon"
    horizon = True
    largest_m = 300
    rows_at_once = 2

    def __init__(self, document: Mapping[str, Any]) -> None:
        super().__init__(document)
        self.values = [Value("m", "", "number of replenishments"), *self.decisions, *self.peaks]
        self.sequences = self.times

    def _length(self, p: Any) -> Any:
        return Numeric(numbers(p))(self.assumptions.formulas["system.horizon_length"])

    def m_range(self, p: Any) -> tuple[int, float]:
        limits = {
            name: bounds(self.assumptions.limits.get(name, (None, None)), numbers(p)) for name in ("m", "cycle_length")
        }
        shortest, longest = limits["cycle_length"]
        least = math.ceil(max(1, limits["m"][0], self._length(p) / longest - 1e-9))
        most = np.floor(min(limits["m"][1], self._length(p) / shortest + 1e-9 if shortest > 0 else np.inf))
        if most < least:
            raise InputError("limits: no whole number of cycles meets the limits on m and cycle_length. Widen them.")
        return least, float(most)

    def explore(self, scorer: Scorer, p: Any, shape: Shape) -> Planner:
        least, most = (shape.m, shape.m) if shape.m else self.m_range(p)
        return Planner(scorer, least, most, self.largest_m)

    def escape(self, p: Any) -> Escape | None:
        setup = self.assumptions.formulas["costs.setup"]
        free = not self.assumptions.varies(setup) and Numeric(numbers(p))(setup) == 0
        if self.explored(p, Shape()).endless and free:
            return Escape(0 if self.sense == "min" else math.inf, "costs.setup is 0, so more replenishments always pay")
        return None

    def estimates(self, p: Any, shape: Shape) -> dict[int, float]:
        planner: Planner = self.explored(p, shape)
        return planner.fewest | planner.grids[0].costs if planner.grids else {planner.count: 0.0}

    def guesses(self, p: Any, shape: Shape) -> list[Values]:
        if not shape.m:
            raise InputError("max_m is for declining-horizon. Leave it out, and bound m under [limits] instead.")
        planner: Planner = self.explored(p, Shape(pins=shape.pins))
        if shape.m > 1 and not (planner.count / 2 - 2 <= shape.m <= 2 * planner.count + 2):
            planner = self.explored(p, shape)
        schedules = planner.schedules(shape.m)
        if self.system.shortage_is_a_case:
            schedules += [(times, x * (x > 0.005)) for times, x in schedules[:1] if ((x > 0) & (x <= 0.005)).any()]
        return [self._policy(planner.scorer, planner.decided, times, np.diff(times) * x) for times, x in schedules]

    def _policy(self, scorer: Scorer, decided: Mapping[str, Any], times: np.ndarray, short: np.ndarray) -> Values:
        short = np.append(short[:-1], 0) if self.system.pattern == "last" else short
        cycles = scorer.cycles(decided, times[:-1], np.diff(times) - short, short, EXACT)
        return {"m": len(short), **decided, **cycles.policy(0)}

    @np.errstate(all="ignore")
    def across_borders(self, scorer: Scorer, cycles: Cycles, values: Values) -> Iterable[Values]:
        """The policy with every time moved that gains by a small step; and with each decision moved, if that gains."""
        stocked, short = (block[:, 0] for block in blocks(cycles))
        count, first = len(short), self.system.pattern == "first"
        # Knots alternate between the ends of cycles and the times within them where stock starts or ends.
        knots = np.append(0, np.cumsum(np.column_stack([short, stocked] if first else [stocked, short])))
        knots[-1] = values["cycle_end"][-1]
        decided = {name: values[name] for name in scorer.decisions}

        def split(knots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            start, middle, end = knots[..., :-1:2], knots[..., 1::2], knots[..., 2::2]
            middle = end if self.system.pattern == "none" else np.clip(middle, start, end)
            return (start, end - middle, middle - start) if first else (start, middle - start, end - middle)

        index = np.arange(len(knots))
        free = (index > 0) & (index < 2 * count - (self.system.pattern != "first"))
        step = STEP * knots[-1] / count
        moves = np.array([sign * step * (free & (index % 4 == colour)) for colour in range(4) for sign in (1, -1)])
        scores = scorer.score(decided, *split(knots + np.vstack([0 * knots, moves])), "exact")
        change = np.pad(
            np.nan_to_num(scores.merit[1:] - scores.merit[0], nan=1e300, posinf=1e300, neginf=0), ((0, 0), (1, 1))
        )
        gains = np.where(moves != 0, change[:, (index + 1) // 2] + change[:, index // 2 + 1] * (index % 2 == 0), 0)
        threshold = -1e-10 * scores.size[0].sum()
        shift = np.where(gains.min(0) < threshold, moves[gains.argmin(0), index], 0)
        trials = [(decided, knots + shift)] if shift.any() else []
        for name, limits in scorer.decisions.items():
            for factor in (1 - STEP, 1 + STEP):
                moved = decided | {name: float(np.clip(decided[name] * factor, *limits))}
                if scorer.score(moved, *split(knots), "exact").merit.sum() - scores.merit[0].sum() < threshold:
                    trials.append((moved, knots))
        for decisions, moved_knots in trials:
            yield self._policy(scorer, decisions, moved_knots[::2], split(moved_knots)[2])

    def follow(self, p: Any, given: Values) -> Values:
        """The horizon settles the last times."""
        final = ["cycle_end"]
        if self.system.pattern == "last":
            final += [name for name in ("stockout_time", "replenishment_time") if name in self.policy]
        return given | {
            name: np.append(given[name][:-1], np.nan_to_num(given[name][-1], nan=self._length(p))) for name in final
        }

    def conditions(self, p: Any, x: Any, run: Run) -> list[Condition]:
        length = self._length(p)
        conditions = [Condition("the last cycle ends with the horizon", x.cycle_end[-1] - length, length)]
        if self.system.pattern == "last":
            conditions.append(Condition("stock lasts until the horizon's end", x.stockout_time[-1] - length, length))
        return conditions + super().conditions(p, x, run)
