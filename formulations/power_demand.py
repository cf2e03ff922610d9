"""Constant demand a·b^n, constant production and decay (Ukil, Islam and Uddin 2015)."""

import math
from typing import Any

import pyomo.environ as pyo

from lotwise.errors import InputError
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


def demand_rate(p: Any) -> Any:
    return p.demand_scale * p.demand_base**p.demand_power


class PowerDemand(Formulation):
    """Constant demand a·b^n with constant production and decay.

    Production at the rate λ runs from 0 to t1, and the stock then lasts until T1. A share μ of the stock
    decays per unit time. There is no shortage. Holding is charged on the stock and on the decayed units,
    which gives the factor 1 + μ. The cost per unit time is minimised.
    """

    name = "power-demand"
    source = "Ukil, Islam and Uddin, Journal of Service Science and Management 8, 2015, doi 10.4236/jssm.2015.86088."
    approximate = True
    parameters = (
        Parameter("demand_scale", "a", "factor of the demand rate", "quantity/time", above=0),
        Parameter("demand_base", "b", "base of the demand rate", above=0),
        Parameter("demand_power", "n", "exponent of the demand rate"),
        Parameter("production_rate", "λ", "rate while producing", "quantity/time", above=0),
        Parameter("deterioration_rate", "μ", "share of stock that decays", "1/time", at_least=0),
        Parameter("holding_cost", "h", "cost of stock", "money/quantity/time", at_least=0),
        Parameter("setup_cost", "K0", "cost of a production run", "money", at_least=0),
    )
    values = (
        Value("t1", "t1", "production stops", "time"),
        Value("cycle_length", "T1", "stock runs out", "time"),
        Value("max_stock", "Q1", "stock at t1", "quantity"),
        Value("lot_size", "", "units made in a run", "quantity"),
    )
    policy = ("t1", "cycle_length")
    independent = ("t1",)
    equations = (
        ("Stock while producing", r"\frac{dI}{dt} = \lambda - a b^n - \mu I, \quad t \in [0, t_1]"),
        ("Stock while idle", r"\frac{dI}{dt} = -a b^n - \mu I, \quad t \in [t_1, T_1]"),
        ("Balance", r"I(0) = I(T_1) = 0, \quad I(t_1) = Q_1"),
        ("Minimise", r"\frac{1}{T_1} \left( K_0 + h (1 + \mu) \int_0^{T_1} I \, dt \right)"),
    )

    def validate(self, p: Any) -> None:
        try:
            demand = demand_rate(p)
        except OverflowError:
            demand = math.inf
        if not 0 < demand < p.production_rate:
            raise InputError(
                f"production_rate is {p.production_rate:g} and the demand a·b^n is {demand:g}. "
                "Production must exceed a positive demand: raise production_rate, or change a, b or n."
            )

    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        m = new_model(self.name, p)
        m.t1, m.cycle_length, m.max_stock = pyo.Var(), pyo.Var(), pyo.Var()
        demand, decay, rate, h = demand_rate(m), m.deterioration_rate, m.production_rate, m.holding_cost
        idle = m.cycle_length - m.t1
        if self.published:
            built, used = m.t1, idle  # Eqs. 2 and 6
            bracket = 1 - decay**2 + rate * decay / demand**2 + rate**2 * decay**2 / demand**2
            costs = {"holding": h * demand / (2 * rate) * bracket * m.max_stock * m.cycle_length}  # Eq. 11
        else:
            built, used = exp_integral(0, -decay)(m.t1), exp_integral(0, decay)(idle)  # Eqs. 1 and 5
            area = (rate - demand) * exp_integral(0, 0, -decay)(m.t1) + demand * exp_integral(0, 0, decay)(idle)
            costs = {"holding": h * area, "deterioration": h * decay * area}  # Eq. 10
        m.ordering = pyo.Constraint([1, 2], rule=lambda _, i: (m.t1 if i == 1 else idle) >= 0)
        m.stock_built = pyo.Constraint(expr=m.max_stock == (rate - demand) * built)
        m.stock_used = pyo.Constraint(expr=m.max_stock == demand * used)
        m.stock_positive = pyo.Constraint(expr=m.max_stock >= 0)
        m.lot_size = pyo.Expression(expr=rate * m.t1)
        set_objective(m, {"setup": m.setup_cost} | costs, per=m.cycle_length)
        return m

    def guesses(self, p: Any, shape: Shape) -> list[dict[str, float]]:
        """The EPQ's production time, and the stock and cycle that it leads to."""
        demand, decay = demand_rate(p), p.deterioration_rate
        surplus, holding = p.production_rate - demand, (p.holding_cost or 1) * (1 + decay)
        t1 = math.sqrt(2 * (p.setup_cost or 1) * demand / (holding * surplus * p.production_rate))
        stock = surplus * (-math.expm1(-decay * t1) / decay if decay else t1)
        idle = math.log1p(decay * stock / demand) / decay if decay else stock / demand
        return [{"t1": t1, "cycle_length": t1 + idle, "max_stock": stock}]

    def phases(self, p: Any, x: Any) -> list[Phase]:
        def flow(production: Any, stock: Any) -> Flow:
            spoilage = p.deterioration_rate * stock
            costs = {"holding": p.holding_cost * stock, "deterioration": p.holding_cost * spoilage}
            return Flow(production, demand_rate(p), spoilage, costs)

        return [
            Phase("production", 0, x.t1, lambda t, i: flow(p.production_rate, i), charges={"setup": p.setup_cost}),
            Phase("depletion", x.t1, x.cycle_length, lambda t, i: flow(0, i), ends_at=0),
        ]

    def escape(self, p: Any) -> Escape | None:
        if p.setup_cost == 0:
            return Escape(0, "setup_cost is 0, so ever shorter cycles are ever cheaper")
        if p.holding_cost == 0:
            return Escape(0, "holding_cost is 0, so ever longer cycles are ever cheaper")
        if self.published or p.deterioration_rate == 0:
            return None
        level = (p.production_rate - demand_rate(p)) / p.deterioration_rate
        return Escape(
            p.holding_cost * (1 + p.deterioration_rate) * level,
            f"it is best never to stop producing: decay holds the stock at {level:.6g} and no setup is paid",
        )

    def region(self, p: Any, objective: float) -> dict[str, tuple[float | None, float | None]]:
        """Setups bound the cycle from below. Holding during production alone grows with t1, and bounds it above."""
        bounds: dict[str, tuple[float | None, float | None]] = {"cycle_length": (p.setup_cost / objective, None)}
        if self.published:
            return bounds
        demand, decay = demand_rate(p), p.deterioration_rate
        surplus, t1 = p.production_rate - demand, self.guesses(p, Shape())[0]["t1"]
        for _ in range(200):
            idle = min(surplus * t1 / demand, math.log(p.production_rate / demand) / decay if decay else math.inf)
            area = surplus * exp_integral(0, 0, -decay)(t1)
            if p.holding_cost * (1 + decay) * area / (t1 + idle) > objective:
                return {"t1": (0, t1), "cycle_length": (p.setup_cost / objective, t1 + idle)}
            t1 *= 1.1
        return bounds
