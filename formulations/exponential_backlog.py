"""Exponential demand, production in proportion to it, and a fully backlogged shortage first."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from lotwise.formulations import (
    Escape,
    Flow,
    Formulation,
    Parameter,
    Phase,
    Shape,
    Value,
    exp_integral,
    new_model,
    set_objective,
)


class ExponentialBacklog(Formulation):
    """Exponential demand with production in proportion, shortage first.

    Demand is α·exp(βt). The cycle opens with a shortage, which is fully backlogged. Production runs from t1
    to t3 at λ times demand: it clears the backlog by t2 and then builds stock, which lasts until t4. Nothing
    deteriorates. The cost per unit time is minimised.
    """

    name = "exponential-backlog"
    source = "An order-level model with exponential demand."
    parameters = (
        Parameter("demand_scale", "α", "demand rate at t = 0", "quantity/time", above=0),
        Parameter("demand_growth", "β", "growth rate of demand", "1/time"),
        Parameter("production_ratio", "λ", "production as a multiple of demand", above=1),
        Parameter("holding_cost", "C1", "cost of stock", "money/quantity/time", at_least=0),
        Parameter("shortage_cost", "C2", "cost of backlog", "money/quantity/time", at_least=0),
        Parameter("setup_cost", "C3", "cost of a production run", "money", at_least=0),
    )
    values = (
        Value("t1", "t1", "production starts", "time"),
        Value("t2", "t2", "the backlog is cleared", "time"),
        Value("t3", "t3", "production stops", "time"),
        Value("t4", "t4", "stock runs out", "time"),
        Value("max_backlog", "P", "backlog at t1", "quantity"),
        Value("max_stock", "S", "stock at t3", "quantity"),
        Value("cycle_length", "", "length of the cycle", "time"),
        Value("lot_size", "", "units made in a run", "quantity"),
    )
    policy = ("t1", "t2", "t3", "t4")
    independent = ("t2", "t4")
    equations = (
        ("Demand", r"R(t) = \alpha e^{\beta t}"),
        ("Stock while idle", r"\frac{dQ}{dt} = -R(t), \quad t \in [0, t_1] \cup [t_3, t_4]"),
        ("Stock while producing", r"\frac{dQ}{dt} = (\lambda - 1) R(t), \quad t \in [t_1, t_3]"),
        ("Balance", r"Q(0) = Q(t_2) = Q(t_4) = 0, \quad Q(t_1) = -P, \quad Q(t_3) = S"),
        ("Minimise", r"\frac{1}{t_4} \left( C_3 - C_2 \int_0^{t_2} Q \, dt + C_1 \int_{t_2}^{t_4} Q \, dt \right)"),
    )

    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        m = new_model(self.name, p)
        for name in ("t1", "t2", "t3", "t4", "max_backlog", "max_stock"):
            m.add_component(name, pyo.Var())
        growth, surplus = m.demand_growth, m.production_ratio - 1
        once, since, until = exp_integral(0, growth), exp_integral(0, 0, growth), exp_integral(0, growth, growth)

        def demand(t: Any) -> Any:
            return m.demand_scale * pyo.exp(growth * t)

        def demanded(a: Any, b: Any) -> Any:
            return demand(a) * once(b - a)

        def rising(a: Any, b: Any) -> Any:
            """The integral of demanded(a, t) for t from a to b."""
            return demand(a) * since(b - a)

        def falling(a: Any, b: Any) -> Any:
            """The integral of demanded(t, b) for t from a to b."""
            return demand(a) * until(b - a)

        times = [0, m.t1, m.t2, m.t3, m.t4]
        m.ordering = pyo.Constraint([1, 2, 3, 4], rule=lambda _, i: times[i] - times[i - 1] >= 0)
        m.backlog_built = pyo.Constraint(expr=m.max_backlog == demanded(0, m.t1), doc="Eq. A1")
        m.backlog_cleared = pyo.Constraint(expr=m.max_backlog == surplus * demanded(m.t1, m.t2), doc="Eq. A2")
        m.stock_built = pyo.Constraint(expr=m.max_stock == surplus * demanded(m.t2, m.t3), doc="Eq. A4")
        m.stock_used = pyo.Constraint(expr=m.max_stock == demanded(m.t3, m.t4), doc="Eq. A5")
        m.stock_positive = pyo.Constraint(expr=m.max_stock >= 0)
        m.backlog_positive = pyo.Constraint(expr=m.max_backlog >= 0)
        m.cycle_length = pyo.Expression(expr=m.t4)
        m.lot_size = pyo.Expression(expr=m.production_ratio * demanded(m.t1, m.t3))
        costs = {  # Eq. 16
            "setup": m.setup_cost,
            "holding": m.holding_cost * (surplus * rising(m.t2, m.t3) + falling(m.t3, m.t4)),
            "shortage": m.shortage_cost * (rising(0, m.t1) + surplus * falling(m.t1, m.t2)),
        }
        set_objective(m, costs, per=m.t4)
        return m

    def guesses(self, p: Any, shape: Shape) -> list[dict[str, float]]:
        """The EPQ with backlog, for the demand that a cycle of that length sees."""
        holding, shortage = p.holding_cost or p.shortage_cost or 1, p.shortage_cost or p.holding_cost or 1
        idle, short = 1 - 1 / p.production_ratio, holding / (holding + shortage)
        length = math.sqrt(2 * (p.setup_cost or 1) / (p.demand_scale * idle * shortage * short))
        if p.demand_growth > 0:
            length = math.log1p(p.demand_growth * length) / p.demand_growth
        t2 = short * length
        t1, t3 = idle * t2, length - idle * (length - t2)
        demand = p.demand_scale * math.exp(max(p.demand_growth, 0) * t3)
        levels = {"max_backlog": p.demand_scale * t1, "max_stock": demand * (length - t3)}
        return [{"t1": t1, "t2": t2, "t3": t3, "t4": length} | levels]

    def phases(self, p: Any, x: Any) -> list[Phase]:
        def rates(ratio: Any, term: str, cost: Any) -> Callable[[Any, Any], Flow]:
            def flow(t: Any, stock: Any) -> Flow:
                demand = p.demand_scale * np.exp(p.demand_growth * t)
                return Flow(production=ratio * demand, demand=demand, costs={term: cost * stock})

            return flow

        short, held, ratio = ("shortage", -p.shortage_cost), ("holding", p.holding_cost), p.production_ratio
        return [
            Phase("shortage", 0, x.t1, rates(0, *short), shortage=True),
            Phase("clearing", x.t1, x.t2, rates(ratio, *short), shortage=True, ends_at=0),
            Phase("production", x.t2, x.t3, rates(ratio, *held), charges={"setup": p.setup_cost}),
            Phase("depletion", x.t3, x.t4, rates(0, *held), ends_at=0),
        ]

    def escape(self, p: Any) -> Escape | None:
        if p.setup_cost == 0:
            return Escape(0, "setup_cost is 0, so ever shorter cycles are ever cheaper")
        for name in ("holding_cost", "shortage_cost"):
            if getattr(p, name) == 0:
                return Escape(0, f"{name} is 0, so ever longer cycles are ever cheaper")
        if p.demand_growth < 0:
            return Escape(0, "demand declines, so the average cost of very long cycles falls towards 0", True)
        return None

    def region(self, p: Any, objective: float) -> dict[str, tuple[float | None, float | None]]:
        """Demand that does not decline is at least α, so a cycle costs at least what the EPQ's does."""
        if p.demand_growth < 0 or p.holding_cost * p.shortage_cost == 0:
            return {"t4": (p.setup_cost / objective, None)} | dict.fromkeys(("t1", "t2", "t3"), (0, None))
        mixed = p.holding_cost * p.shortage_cost / (p.holding_cost + p.shortage_cost)
        slope = p.demand_scale * (1 - 1 / p.production_ratio) * mixed / 2  # cost >= setup/T + slope*T
        root = math.sqrt(max(objective**2 - 4 * slope * p.setup_cost, 0))
        shortest, longest = (objective - root) / (2 * slope), (objective + root) / (2 * slope)
        return {"t4": (shortest, longest)} | dict.fromkeys(("t1", "t2", "t3"), (0, longest))
