"""A new model in one file: lotwise solve imperfect-epq --formulation examples/imperfect_epq.py"""

import math
from typing import Any

import pyomo.environ as pyo

from lotwise import InputError
from lotwise.formulations import Flow, Formulation, Parameter, Phase, Shape, Value, new_model, set_objective


class ImperfectEpq(Formulation):
    """The EPQ with a share of defective output.

    Demand is constant. Production runs until t1, and a share q of it is scrapped at once, at a cost.
    The stock lasts until T. The cost per unit time is minimised.
    """

    name = "imperfect-epq"
    parameters = (
        Parameter("demand", "D", "demand rate", "quantity/time", above=0, example=80),
        Parameter("rate", "P", "rate while producing", "quantity/time", above=0, example=125),
        Parameter("defective", "q", "share that is scrapped", at_least=0, below=1, example=0.12),
        Parameter("scrap_cost", "c", "cost of a scrapped unit", "money/quantity", at_least=0, example=0.5),
        Parameter("holding_cost", "h", "cost of stock", "money/quantity/time", above=0, example=0.08),
        Parameter("setup_cost", "K", "cost of a production run", "money", above=0, example=4),
    )
    values = (
        Value("t1", "t1", "production stops", "time"),
        Value("cycle_length", "T", "stock runs out", "time"),
        Value("max_stock", "S", "stock at t1", "quantity"),
    )
    policy = ("t1", "cycle_length")
    independent = ("t1",)

    def validate(self, p: Any) -> None:
        if p.rate * (1 - p.defective) <= p.demand:
            raise InputError("good output does not exceed demand. Raise rate, or lower defective.")

    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        m = new_model(self.name, p)
        m.t1, m.cycle_length, m.max_stock = pyo.Var(bounds=(0, None)), pyo.Var(), pyo.Var()
        m.ordering = pyo.Constraint(expr=m.t1 <= m.cycle_length)
        m.stock_built = pyo.Constraint(expr=m.max_stock == (m.rate * (1 - m.defective) - m.demand) * m.t1)
        m.stock_used = pyo.Constraint(expr=m.max_stock == m.demand * (m.cycle_length - m.t1))
        costs = {
            "setup": m.setup_cost,
            "holding": m.holding_cost * m.max_stock * m.cycle_length / 2,
            "scrap": m.scrap_cost * m.defective * m.rate * m.t1,
        }
        set_objective(m, costs, per=m.cycle_length)
        return m

    def guesses(self, p: Any, shape: Shape) -> list[dict[str, float]]:
        length = math.sqrt(p.setup_cost / (p.holding_cost * p.demand))
        return [{"t1": length / 2, "cycle_length": length, "max_stock": p.demand * length / 2}]

    def phases(self, p: Any, x: Any) -> list[Phase]:
        def producing(t: Any, stock: Any) -> Flow:
            costs = {"holding": p.holding_cost * stock, "scrap": p.scrap_cost * p.defective * p.rate}
            return Flow(production=p.rate * (1 - p.defective), demand=p.demand, costs=costs)

        def idle(t: Any, stock: Any) -> Flow:
            return Flow(demand=p.demand, costs={"holding": p.holding_cost * stock})

        return [
            Phase("production", 0, x.t1, producing, charges={"setup": p.setup_cost}),
            Phase("depletion", x.t1, x.cycle_length, idle, ends_at=0),
        ]
