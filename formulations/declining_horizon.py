"""Declining demand and constant deterioration over a finite horizon (Tomar 2014)."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.errors import InputError
from lotwise.formulations import (
    Escape,
    Flow,
    Formulation,
    Option,
    Parameter,
    Phase,
    Shape,
    Value,
    exp_integral,
    new_model,
    set_objective,
)
from lotwise.formulations.toolkit.dynamics import ROUGH
from lotwise.formulations.toolkit.simulation import Condition, Run


def carrying_cost(p: Any) -> Any:
    return p.holding_cost + p.deterioration_rate * p.unit_cost


class DecliningHorizon(Formulation):
    """Declining demand and constant deterioration over a finite horizon.

    Demand is A·exp(-λt). There are m instant deliveries in the horizon H. In cycle i the stock runs out at
    t_i, and demand is backlogged until the next delivery at T_i; the last cycle has no shortage. A share θ of
    the stock spoils per unit time. On the arithmetic schedule the cycles last T, T - v, T - 2v and so on. The
    total cost is minimised.
    """

    name = "declining-horizon"
    source = "Tomar, International Journal of Engineering Sciences Paradigms and Researches 15(1), 2014."
    horizon = approximate = True
    rows_at_once = 100
    options = (Option("schedule", "how the delivery times are tied together", ("arithmetic", "equal", "free")),)
    parameters = (
        Parameter("initial_demand", "A", "demand rate at t = 0", "quantity/time", above=0),
        Parameter("decline_rate", "λ", "rate at which demand falls", "1/time"),
        Parameter("deterioration_rate", "θ", "share of stock that spoils", "1/time", at_least=0),
        Parameter("horizon_length", "H", "length of the horizon", "time", above=0),
        Parameter("holding_cost", "C1", "cost of stock", "money/quantity/time", at_least=0),
        Parameter("shortage_cost", "C2", "cost of backlog", "money/quantity/time", at_least=0),
        Parameter("unit_cost", "C", "cost of a spoiled unit", "money/quantity", at_least=0),
        Parameter("setup_cost", "C3", "cost of a delivery", "money", at_least=0),
    )
    values = (
        Value("m", "m", "number of deliveries"),
        Value("v", "v", "how much shorter each cycle is than the one before", "time"),
        Value("first_cycle_length", "T", "length of the first cycle", "time"),
    )
    sequences = (
        Value("cycle_end", "Ti", "a cycle ends and the next delivery arrives", "time"),
        Value("stockout_time", "ti", "a cycle's stock runs out", "time"),
    )
    policy = ("m", "cycle_end", "stockout_time")
    equations = (
        ("Stock", r"\frac{dQ}{dt} = -A e^{-\lambda t} - \theta Q, \quad t \in [T_{i-1}, t_i]"),
        ("Backlog", r"\frac{dQ}{dt} = -A e^{-\lambda t}, \quad t \in [t_i, T_i]"),
        ("Balance", r"Q(t_i) = 0, \quad T_0 = 0, \quad t_m = T_m = H"),
        ("Arithmetic schedule", r"T_i - T_{i-1} = T - (i - 1) v"),
        (
            "Minimise",
            r"m C_3 + \sum_{i=1}^{m} \left( (C_1 + \theta C) \int_{T_{i-1}}^{t_i} Q \, dt"
            r" - C_2 \int_{t_i}^{T_i} Q \, dt \right)",
        ),
    )

    def __init__(self, document: Any) -> None:
        super().__init__(document)
        self.schedule = self.chosen["schedule"]
        self.independent = {"arithmetic": ("m", "v"), "equal": ("m",), "free": ("m", "cycle_end")}[self.schedule]
        if self.schedule == "free":
            self.values = tuple(value for value in self.values if value.name != "v")  # type: ignore[assignment]
        if self.published and self.schedule != "arithmetic":
            raise InputError('the published variant has the arithmetic schedule only. Set schedule = "arithmetic".')

    def validate(self, p: Any) -> None:
        if self.published and p.shortage_cost == 0:
            raise InputError("shortage_cost is 0, and the published Eq. 3.10 divides by it. Give a value above 0.")

    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        m = new_model(self.name, p)
        count = shape.m or shape.max_m or 1
        m.cycles = pyo.RangeSet(count)
        m.cycle_end = pyo.Var(m.cycles, bounds=(0, None))
        m.stockout_time = pyo.Var(m.cycles, bounds=(0, None))
        end = [0, *m.cycle_end.values()]
        lasts = {i: m.stockout_time[i] - end[i - 1] for i in m.cycles}
        waits = {i: end[i] - m.stockout_time[i] for i in m.cycles}
        lengths = {i: end[i] - end[i - 1] for i in m.cycles}
        m.first_cycle_length = pyo.Expression(expr=end[1])
        if self.schedule != "free":
            m.v = pyo.Var() if self.schedule == "arithmetic" and count > 1 else pyo.Expression(expr=0)

        m.stock_positive = pyo.Constraint(m.cycles, rule=lambda _, i: lasts[i] >= 0)
        m.ordering = pyo.Constraint(range(1, count), rule=lambda _, i: waits[i] >= 0)
        m.horizon_covered = pyo.Constraint(expr=end[count] == m.horizon_length, doc="Eq. 3.7")
        m.ends_without_backlog = pyo.Constraint(expr=waits[count] == 0)
        # Eq. 3.6: these are 0 on a tied schedule.
        steps = {i: lengths[i] - lengths[i + 1] - m.v for i in range(1, count) if self.schedule != "free"}
        if shape.max_m:
            self._choose_m(m, lengths, waits, steps)
        else:
            m.m = pyo.Expression(expr=count)
            m.schedule = pyo.Constraint(list(steps), rule=lambda _, i: steps[i] == 0)
        if self.published:

            @m.Constraint(range(1, count), doc="Eq. 3.10 with its sign corrected")
            def stockout_rule(m: Any, i: int) -> Any:
                return carrying_cost(m) * lasts[i] == m.shortage_cost * waits[i]

        def demand(t: Any) -> Any:
            return m.initial_demand * pyo.exp(-m.decline_rate * t)

        # The areas under Eqs. 3.3 and 3.4, as in Eq. 3.11. Both are 0 at t_i, which is the stock balance.
        stock_area = exp_integral(0, -m.decline_rate, m.deterioration_rate - m.decline_rate)
        backlog_area = exp_integral(0, 0, -m.decline_rate)
        held = sum(demand(end[i - 1]) * stock_area(lasts[i]) for i in m.cycles)
        costs = {
            "setup": m.m * m.setup_cost,
            "holding": m.holding_cost * held,
            "deterioration": m.unit_cost * m.deterioration_rate * held,
            "shortage": m.shortage_cost
            * sum(demand(m.stockout_time[i]) * backlog_area(waits[i]) for i in range(1, count)),
        }
        set_objective(m, costs)
        return m

    def _choose_m(self, m: pyo.ConcreteModel, lengths: Any, waits: Any, steps: Any) -> None:
        """Make m an integer variable: the first m cycles are used, and the others have no length."""
        later, horizon = range(2, len(m.cycles) + 1), m.horizon_length
        m.m = pyo.Var(within=pyo.PositiveIntegers, bounds=(1, len(m.cycles)))
        m.used = pyo.Var(later, within=pyo.Binary)
        m.counted = pyo.Constraint(expr=m.m == 1 + sum(m.used.values()))
        m.used_in_order = pyo.Constraint(later[1:], rule=lambda _, i: m.used[i] <= m.used[i - 1])
        m.unused_is_empty = pyo.Constraint(later, rule=lambda _, i: lengths[i] <= horizon * m.used[i])
        m.last_has_no_backlog = pyo.Constraint(later, rule=lambda _, i: waits[i - 1] <= horizon * m.used[i])
        m.schedule = pyo.Constraint(
            list(steps), [-1, 1], rule=lambda _, i, sign: sign * steps[i] <= 2 * horizon * (1 - m.used[i + 1])
        )
        if self.schedule == "arithmetic" and later:
            m.v_needs_two = pyo.Constraint([-1, 1], rule=lambda _, sign: sign * m.v <= horizon * m.used[2])

    def guesses(self, p: Any, shape: Shape) -> list[dict[str, Any]]:
        """Equal cycles. Where demand changes much, cycles that are short while it is high."""
        count, change = shape.m or shape.max_m or 1, p.decline_rate * p.horizon_length
        guess = self._on_schedule(p, count, 0.0) | {"used": 1}
        if self.schedule == "equal" or count == 1 or abs(change) <= 3:
            return [guess]
        if self.schedule == "free":  # as in the EOQ, a cycle's length goes as demand^(-1/2)
            ends = -2 / p.decline_rate * np.log1p(np.arange(1, count) / count * np.expm1(-change / 2))
            ends = np.append(ends, p.horizon_length)
            return [guess | {"cycle_end": ends, "stockout_time": self._stockouts(p, ends)}]
        # The shortest cycle, as a share of an equal one. Where demand has died away the cost is flat, so scan.
        shares = np.geomspace(min(0.01, 0.1 / abs(change)), 1, 12)
        steps = -np.sign(change) * (1 - shares) * 2 * p.horizon_length / (count * (count - 1))
        trials = [self._on_schedule(p, count, v) for v in steps]
        x = SimpleNamespace(**{name: np.stack([trial[name] for trial in trials], -1) for name in self.policy})
        costs = self.simulate(p, x, len(trials), ROUGH).total.sum(0)
        return [guess | trials[int(np.nan_to_num(costs, nan=np.inf).argmin())]]

    def scales(self, p: Any, shape: Shape) -> dict[str, Any]:
        count = shape.m or shape.max_m or 1
        return dict.fromkeys(("cycle_end", "stockout_time"), p.horizon_length / count) | {
            "v": p.horizon_length / count**2
        }

    def _on_schedule(self, p: Any, count: int, v: float) -> dict[str, Any]:
        first = p.horizon_length / count + (count - 1) * v / 2  # Eq. 3.8
        ends = np.cumsum(first - v * np.arange(count))
        return {"m": count, "v": v, "cycle_end": ends, "stockout_time": self._stockouts(p, ends)}

    def _stockouts(self, p: Any, ends: np.ndarray) -> np.ndarray:
        """The cheapest stock-out times for these deliveries (Appendix A), or the published rule's."""
        lengths, carrying = np.diff(ends, prepend=0), carrying_cost(p)
        decay = 0 if self.published else p.deterioration_rate
        lasts = lengths / 2
        if carrying > 0:  # Newton's method, from above, on carrying * (exp(θs) - 1)/θ = C2 * (length - s)
            lasts = lengths * p.shortage_cost / (carrying + p.shortage_cost)
            if decay:
                lasts = np.minimum(lasts, np.log1p(decay * np.abs(lengths) * p.shortage_cost / carrying) / decay)
                for _ in range(8):
                    gap = carrying * np.expm1(decay * lasts) / decay - p.shortage_cost * (lengths - lasts)
                    lasts = lasts - gap / (carrying * np.exp(decay * lasts) + p.shortage_cost)
        elif p.shortage_cost > 0:
            lasts = lengths
        return np.append((ends - lengths + lasts)[:-1], ends[-1])

    def follow(self, p: Any, given: dict[str, Any]) -> dict[str, Any]:
        count, ends = int(given["m"]), np.array(given["cycle_end"])
        v = 0.0 if self.schedule == "equal" or count == 1 else given.get("v")
        if v is None and self.schedule == "arithmetic" and "first_cycle_length" in given:
            v = 2 * (given["first_cycle_length"] - p.horizon_length / count) / (count - 1)
        if v is not None:
            ends = np.where(np.isnan(ends), self._on_schedule(p, count, v)["cycle_end"], ends)
        if np.isnan(ends[-1]):
            ends[-1] = p.horizon_length
        stockouts = np.where(np.isnan(given["stockout_time"]), self._stockouts(p, ends), given["stockout_time"])
        followed = {"first_cycle_length": ends[0]} | ({} if v is None or self.schedule == "free" else {"v": v})
        return followed | given | {"cycle_end": ends, "stockout_time": stockouts}

    def phases(self, p: Any, x: Any) -> list[Phase]:
        def demand(t: Any) -> Any:
            return p.initial_demand * np.exp(-p.decline_rate * t)

        def stocked(t: Any, stock: Any) -> Flow:
            spoilage = p.deterioration_rate * stock
            return Flow(
                0, demand(t), spoilage, {"holding": p.holding_cost * stock, "deterioration": p.unit_cost * spoilage}
            )

        def short(t: Any, stock: Any) -> Flow:
            return Flow(0, demand(t), 0, {"shortage": -p.shortage_cost * stock})

        starts = np.concatenate([0 * x.cycle_end[:1], x.cycle_end[:-1]])
        setup = p.setup_cost * (np.arange(len(starts))[:, None] < np.round(x.m))
        return [
            Phase("depletion", starts, x.stockout_time, stocked, delivered=True, charges={"setup": setup}),
            Phase("shortage", x.stockout_time, x.cycle_end, short, shortage=True, filled=True),
        ]

    def conditions(self, p: Any, x: Any, run: Run) -> list[Condition]:
        horizon = p.horizon_length
        conditions = [
            Condition("deliveries fall inside the horizon", np.maximum(x.cycle_end - horizon, 0), horizon),
            Condition("stock lasts until the horizon's end", x.stockout_time[-1] - horizon, horizon),
        ]
        if hasattr(x, "v"):
            index = np.arange(len(x.cycle_end))[:, None]
            off = np.where(index < np.round(x.m), run.lengths - (x.first_cycle_length - index * x.v), 0)
            conditions.append(Condition("cycle i lasts T - (i - 1)v", off, horizon))
        return conditions + run.conditions

    def least_objective(self, p: Any, m: int) -> float:
        return m * p.setup_cost

    def escape(self, p: Any) -> Escape | None:
        if p.setup_cost == 0 and carrying_cost(p) > 0:
            return Escape(0, "setup_cost is 0, so ever more deliveries are ever cheaper")
        return None

    def region(self, p: Any, objective: float) -> dict[str, tuple[float | None, float | None]]:
        horizon = p.horizon_length
        return {"cycle_end": (0, horizon), "stockout_time": (0, horizon), "v": (-horizon, horizon)}
