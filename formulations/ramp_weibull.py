"""Ramp demand with Weibull deterioration: Model 1 without shortage, and Model 2 with backlog."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.formulations import (
    Collocated,
    Escape,
    Flow,
    Parameter,
    Phase,
    Shape,
    Value,
    collocate,
    new_model,
    set_objective,
)
from lotwise.formulations.toolkit.dynamics import ROUGH
from lotwise.formulations.toolkit.simulation import Condition, Run


class RampWeibull(Collocated):
    """Ramp demand with Weibull deterioration and no shortage.

    Demand is D0·min(t, μ). Production runs at δ times demand until t1, which is not before μ, and the stock
    then lasts until t2. The deterioration rate is αβ·t^(β-1). A unit costs α1·demand^(-γ) to make. The cost
    per unit time is minimised.
    """

    name = "ramp-weibull"
    source = "Model 1 of a paper on ramp demand and Weibull deterioration."
    approximate = True
    rows_at_once = 25
    parameters: tuple[Parameter, ...] = (
        Parameter("ramp_slope", "D0", "growth of the demand rate", "quantity/time²", above=0),
        Parameter("ramp_end", "μ", "time at which demand levels off", "time", above=0),
        Parameter("weibull_scale", "α", "scale of deterioration", "1/time^β", at_least=0),
        Parameter("weibull_shape", "β", "shape of deterioration", above=0),
        Parameter("production_ratio", "δ", "production as a multiple of demand", above=1),
        Parameter("unit_cost_scale", "α1", "unit cost at a demand rate of 1", "money/quantity", at_least=0),
        Parameter("unit_cost_exponent", "γ", "fall of unit cost with demand; from 2 on the cost diverges", below=2),
        Parameter("holding_cost", "c1", "cost of stock", "money/quantity/time", at_least=0),
        Parameter("deterioration_cost", "c3", "cost of a spoiled unit", "money/quantity", at_least=0),
        Parameter("setup_cost", "", "cost of a cycle; the paper has none", "money", at_least=0, default=0),
    )
    values: tuple[Value, ...] = (
        Value("t1", "t1", "production stops", "time"),
        Value("t2", "t2", "stock runs out", "time"),
        Value("max_stock", "S", "stock at t1", "quantity"),
        Value("cycle_length", "", "length of the cycle", "time"),
        Value("lot_size", "", "units made in a cycle", "quantity"),
    )
    policy: tuple[str, ...] = ("t1", "t2")
    independent: tuple[str, ...] = ("t1",)
    equations: tuple[tuple[str, str], ...] = (
        ("Demand and deterioration", r"f(t) = D_0 \min(t, \mu), \quad \theta(t) = \alpha \beta t^{\beta - 1}"),
        ("Stock while producing", r"\frac{dQ}{dt} = (\delta - 1) f - \theta Q, \quad t \in [0, t_1]"),
        ("Stock while idle", r"\frac{dQ}{dt} = -f - \theta Q, \quad t \in [t_1, t_2]"),
        ("Balance", r"Q(0) = Q(t_2) = 0, \quad Q(t_1) = S, \quad t_1 \geq \mu"),
        (
            "Cost of the stock phases",
            r"K = \text{setup} + \int_0^{t_2} (c_1 + c_3 \theta) Q \, dt"
            r" + \int_0^{t_1} \alpha_1 \delta f^{1 - \gamma} \, dt",
        ),
        ("Minimise", r"K / t_2"),
    )

    def __init__(self, document: Any) -> None:
        super().__init__(document)
        self.collocated = 0 if self.published else 3

    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        m = new_model(self.name, p)
        costs = self.stock_phases(m, shape)
        m.cycle_length = pyo.Expression(expr=m.t2)
        m.lot_size = pyo.Expression(expr=m.made)
        set_objective(m, costs, per=m.t2)
        return m

    def stock_phases(self, m: pyo.ConcreteModel, shape: Shape) -> dict[str, Any]:
        """Add everything up to t2, and return its costs."""
        m.t1, m.t2, m.max_stock = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None)), pyo.Var()
        ramp, level, gamma = m.ramp_end, m.ramp_slope * m.ramp_end, m.unit_cost_exponent
        built, left, area = self.first_order(m) if self.published else self.exact(m, shape)
        m.ramp_finished = pyo.Constraint(expr=m.t1 >= ramp, doc="Assumption h")
        m.ordering = pyo.Constraint(expr=m.t2 - m.t1 >= 0)
        m.stock_built = pyo.Constraint(expr=m.max_stock == built, doc="Eqs. 4 and 5")
        m.stock_used = pyo.Constraint(expr=left == 0, doc="Eq. 6")
        m.stock_positive = pyo.Constraint(expr=m.max_stock >= 0)
        m.made = pyo.Expression(expr=m.production_ratio * level * (m.t1 - ramp / 2))
        m.running_cost = pyo.Expression(expr=m.unit_cost_scale * m.production_ratio * level ** (1 - gamma))
        return {
            "setup": m.setup_cost,
            "holding": m.holding_cost * area,
            "deterioration": m.deterioration_cost * (m.made - level * (m.t2 - ramp / 2)),  # Eq. 10
            "production": m.running_cost * (ramp / (2 - gamma) + m.t1 - ramp),  # Eq. 11
        }

    def exact(self, m: pyo.ConcreteModel, shape: Shape) -> tuple[Any, Any, Any]:
        """The stock at t1 and at t2, and the area under it, by collocation of Eqs. 4 to 6."""
        meshes: Any = shape.layout
        ramp, level, surplus = m.ramp_end, m.ramp_slope * m.ramp_end, m.production_ratio - 1

        def decay(t: Any) -> Any:
            return m.weibull_scale * m.weibull_shape * t ** (m.weibull_shape - 1)

        rising = collocate(m, meshes[0], ramp, 0, lambda t, q: surplus * m.ramp_slope * t - decay(t) * q)
        steady = collocate(m, meshes[1], m.t1 - ramp, rising.last, lambda s, q: surplus * level - decay(ramp + s) * q)
        idle = collocate(m, meshes[2], m.t2 - m.t1, m.max_stock, lambda s, q: -level - decay(m.t1 + s) * q)
        return steady.last, idle.last, sum(arc.integral(arc.stock) for arc in (rising, steady, idle))

    def first_order(self, m: pyo.ConcreteModel) -> tuple[Any, Any, Any]:
        """The same three to first order in α (Eqs. 7 to 9), derived again because the scan is damaged."""
        a, b, ramp, t1, t2 = m.weibull_scale, m.weibull_shape, m.ramp_end, m.t1, m.t2
        level, surplus = m.ramp_slope * ramp, m.production_ratio - 1

        def power(t: Any, extra: int) -> Any:
            """The integral of t^(β + extra - 1) from 0."""
            return t ** (b + extra) / (b + extra)

        def steady_area(t: Any) -> Any:
            """An antiderivative of the stock between μ and t1, over (δ - 1)·D0·μ."""
            return t**2 / 2 - offset * t + a * (ramp / 2 * power(t, 1) - b / (b + 1) * power(t, 2))

        offset = ramp / 2 + a * power(ramp, 1) / (b + 2)
        built = surplus * level * (t1 - offset + a * (ramp / 2 * t1**b - b * power(t1, 1)))
        needed = level * (t2 - t1 + a * (power(t2, 1) - power(t1, 1) - t1**b * (t2 - t1)))
        rising = m.ramp_slope * (ramp**3 / 6 - a * b / (2 * (b + 2)) * power(ramp, 3))
        idle = (t2 - t1) ** 2 / 2 + a * (
            power(t2, 1) * (t2 - t1) - t2 * (power(t2, 1) - power(t1, 1)) + b / (b + 1) * (power(t2, 2) - power(t1, 2))
        )
        return (
            built,
            m.max_stock - needed,
            surplus * (rising + level * (steady_area(t1) - steady_area(ramp))) + level * idle,
        )

    def guesses(self, p: Any, shape: Shape) -> list[dict[str, float]]:
        """The local minima of a rough simulation of runs from μ to far beyond the EPQ's."""
        level = p.ramp_slope * p.ramp_end
        t1 = np.geomspace(1.001 * p.ramp_end, 1e3 * self.time_scale(p), 40)
        idle = np.zeros_like(t1)
        with np.errstate(all="ignore"):
            for step in range(12):  # Newton's method on the stock at t2
                run = Run(RampWeibull.phases(self, p, SimpleNamespace(t1=t1, t2=t1 + idle)), len(t1), ROUGH)
                left, decay = run.tracks[2].last[0], self.decay(p, t1 + idle)
                idle = idle + left / (level + decay * np.maximum(left, 0) / (2 if step else 4))
                idle = np.maximum(idle, 0)
            policies = self.with_shortage(p, {"t1": t1, "t2": t1 + idle, "max_stock": run.tracks[1].last[0]}, run)
        cost = np.nan_to_num(policies.pop("cost"), nan=np.inf)
        dips = np.flatnonzero((cost <= np.append(np.inf, cost[:-1])) & (cost < np.append(cost[1:], -np.inf)))
        best = sorted(dips.tolist(), key=lambda i: cost[i])[:2] or [0]
        return [{name: float(column[i]) for name, column in policies.items()} for i in best]

    def time_scale(self, p: Any) -> float:
        """The ramp, and then the EPQ's production time."""
        level, ratio = p.ramp_slope * p.ramp_end, p.production_ratio
        fixed = p.setup_cost + self.running_cost(p) * p.ramp_end / (2 - p.unit_cost_exponent)
        return p.ramp_end + math.sqrt(2 * fixed / ((p.holding_cost or 1) * level * ratio * (ratio - 1)))

    def with_shortage(self, p: Any, stock: dict[str, Any], run: Run) -> dict[str, Any]:
        """Whole policies from their stock phases, and their costs."""
        return stock | {"cost": run.total[0] / run.lengths[0]}

    @staticmethod
    def decay(p: Any, t: Any) -> Any:
        return p.weibull_scale * p.weibull_shape * t ** (p.weibull_shape - 1)

    @staticmethod
    def running_cost(p: Any) -> Any:
        """The production cost per unit time after the ramp."""
        return p.unit_cost_scale * p.production_ratio * (p.ramp_slope * p.ramp_end) ** (1 - p.unit_cost_exponent)

    def rates(self, p: Any, producing: bool, shortage: bool = False) -> Callable[[Any, Any], Flow]:
        def flow(t: Any, stock: Any) -> Flow:
            demand = p.ramp_slope * np.minimum(t, p.ramp_end)
            production = p.production_ratio * demand if producing else 0.0
            costs = {"production": production * p.unit_cost_scale * demand**-p.unit_cost_exponent}
            if shortage:
                return Flow(production, demand, 0.0, costs | {"shortage": -p.shortage_cost * stock})
            spoilage = self.decay(p, t) * stock
            costs |= {"holding": p.holding_cost * stock, "deterioration": p.deterioration_cost * spoilage}
            return Flow(production, demand, spoilage, costs)

        return flow

    def phases(self, p: Any, x: Any) -> list[Phase]:
        ramp = np.minimum(p.ramp_end, x.t1)
        return [
            Phase("ramp", 0, ramp, self.rates(p, True), charges={"setup": p.setup_cost}),
            Phase("production", ramp, x.t1, self.rates(p, True)),
            Phase("depletion", x.t1, x.t2, self.rates(p, False), ends_at=0),
        ]

    def conditions(self, p: Any, x: Any, run: Run) -> list[Condition]:
        early = Condition("t1 is not before μ", np.maximum(p.ramp_end - x.t1, 0), p.ramp_end)
        return [early, *run.conditions]

    def measured(self, run: Run) -> dict[str, Any]:
        """S is the stock at t1. Fast decay can put the peak earlier."""
        return super().measured(run) | {"max_stock": run.tracks[1].last[0]}

    def escape(self, p: Any) -> Escape | None:
        surplus = (p.production_ratio - 1) * p.ramp_slope * p.ramp_end
        if p.weibull_scale == 0 or self.published:
            if p.holding_cost > 0:
                return None
            return Escape(
                self.running_cost(p) / p.production_ratio, "holding_cost is 0, so the longest cycles are best"
            )
        if p.weibull_shape < 1 and p.holding_cost > 0:
            return None
        limit = self.running_cost(p) + p.deterioration_cost * surplus
        reason = "it is best never to stop producing, and to let deterioration take the surplus"
        if p.weibull_shape <= 1:
            return Escape(limit + p.holding_cost * surplus / p.weibull_scale, reason)
        # Stock settles at surplus/θ(t), which for β near 1 falls too slowly to matter in any real cycle.
        t = 1e6 * self.time_scale(p) * np.geomspace(1e-12, 1, 200)
        with np.errstate(all="ignore"):
            held = np.trapezoid(surplus * np.minimum(t, 1 / self.decay(p, t)), t) / t[-1]
        return Escape(limit, reason, in_practice=limit + p.holding_cost * held)


class RampWeibullBacklog(RampWeibull):
    """Ramp demand with Weibull deterioration and a backlog.

    As ramp-weibull until the stock runs out at t2. Demand is then backlogged until production starts again
    at t3, and the cycle ends when that has cleared the backlog at t4.
    """

    name = "ramp-weibull-backlog"
    source = RampWeibull.source.replace("Model 1", "Model 2")
    parameters = (
        *RampWeibull.parameters,
        Parameter("shortage_cost", "c2", "cost of backlog", "money/quantity/time", at_least=0),
    )
    values = (
        *RampWeibull.values[:2],
        Value("t3", "t3", "production starts again", "time"),
        Value("t4", "t4", "the backlog is cleared", "time"),
        Value("max_backlog", "P", "backlog at t3", "quantity"),
        *RampWeibull.values[2:],
    )
    policy = ("t1", "t2", "t3", "t4")
    independent = ("t1", "t3")
    equations = (
        *RampWeibull.equations[:-1],
        ("Backlog while idle", r"\frac{dQ}{dt} = -f, \quad t \in [t_2, t_3], \quad Q(t_3) = -P"),
        ("Backlog while producing", r"\frac{dQ}{dt} = (\delta - 1) f, \quad t \in [t_3, t_4], \quad Q(t_4) = 0"),
        (
            "Minimise",
            r"\frac{1}{t_4} \left( K - c_2 \int_{t_2}^{t_4} Q \, dt"
            r" + \int_{t_3}^{t_4} \alpha_1 \delta f^{1 - \gamma} \, dt \right)",
        ),
    )

    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        m = new_model(self.name, p)
        costs = self.stock_phases(m, shape)
        m.t3, m.t4, m.max_backlog = pyo.Var(), pyo.Var(), pyo.Var()
        level, waiting, clearing = m.ramp_slope * m.ramp_end, m.t3 - m.t2, m.t4 - m.t3
        m.shortage_ordering = pyo.Constraint([3, 4], rule=lambda _, i: (waiting if i == 3 else clearing) >= 0)
        m.backlog_built = pyo.Constraint(expr=m.max_backlog == level * waiting, doc="Eq. 19")
        m.backlog_cleared = pyo.Constraint(
            expr=m.max_backlog == (m.production_ratio - 1) * level * clearing, doc="Eq. 20"
        )
        m.cycle_length = pyo.Expression(expr=m.t4)
        m.lot_size = pyo.Expression(expr=m.made + m.production_ratio * level * clearing)
        costs["production"] += m.running_cost * clearing
        costs["shortage"] = m.shortage_cost * level * (waiting**2 + (m.production_ratio - 1) * clearing**2) / 2
        set_objective(m, costs, per=m.t4)  # Eq. 22
        return m

    def with_shortage(self, p: Any, stock: dict[str, Any], run: Run) -> dict[str, Any]:
        """The best shortage after each stock phase: its cost is quadratic in its length."""
        level, ratio, t2 = p.ramp_slope * p.ramp_end, p.production_ratio, stock["t2"]
        linear, quadratic = self.running_cost(p) / ratio, (p.shortage_cost or 1) * level * (1 - 1 / ratio) / 2
        fixed = run.total[0]
        length = np.sqrt(t2**2 + np.maximum(fixed - linear * t2, 0) / quadratic) - t2 + 1e-4 * t2
        waiting = length * (1 - 1 / ratio)
        cost = (fixed + linear * length + quadratic * length**2) / (t2 + length)
        return stock | {"t3": t2 + waiting, "t4": t2 + length, "max_backlog": level * waiting, "cost": cost}

    def phases(self, p: Any, x: Any) -> list[Phase]:
        return [
            *super().phases(p, x),
            Phase("shortage", x.t2, x.t3, self.rates(p, False, shortage=True), shortage=True),
            Phase("clearing", x.t3, x.t4, self.rates(p, True, shortage=True), shortage=True, ends_at=0),
        ]

    def escape(self, p: Any) -> Escape | None:
        if p.shortage_cost == 0:
            reason = "shortage_cost is 0, so ever longer shortages are ever cheaper"
            return Escape(self.running_cost(p) / p.production_ratio, reason)
        return super().escape(p)
