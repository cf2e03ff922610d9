"""Two stocks in a hand-written model: lotwise solve own-and-rented --formulation examples/two_warehouses.py"""

import math
from typing import Any

import pyomo.environ as pyo

from lotwise.formulations import (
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


class OwnAndRented(Formulation):
    """An own store and a rented one, with decay in both.

    A lot fills the own store, and the rest goes to the rented one. Demand is constant, and is served from the rented
    store until t1 and then from the own store until T. The cost per unit time is minimised.
    """

    name = "own-and-rented"
    parameters = (
        Parameter("demand", "D", "demand rate", "quantity/time", above=0, example=400),
        Parameter("capacity", "W", "room in the own store", "quantity", above=0, example=100),
        Parameter("own_decay", "α", "share that spoils in the own store", "1/time", at_least=0, example=0.02),
        Parameter("rented_decay", "β", "share that spoils in the rented one", "1/time", at_least=0, example=0.05),
        Parameter("own_holding", "H", "cost of stock in the own store", "money/quantity/time", above=0, example=0.2),
        Parameter(
            "rented_holding", "F", "cost of stock in the rented one", "money/quantity/time", above=0, example=0.5
        ),
        Parameter("unit_cost", "c", "cost of a unit", "money/quantity", at_least=0, example=10),
        Parameter("setup_cost", "A", "cost of an order", "money", above=0, example=100),
    )
    values = (
        Value("t1", "t1", "the rented store is empty", "time"),
        Value("cycle_length", "T", "the own store is empty", "time"),
        Value("lot_size", "Q", "units ordered", "quantity"),
    )
    policy = ("t1", "cycle_length")
    independent = ("t1",)

    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        m = new_model(self.name, p)
        m.t1, m.cycle_length = pyo.Var(bounds=(0, None)), pyo.Var()
        m.ordering = pyo.Constraint(expr=m.t1 <= m.cycle_length)
        serving = m.cycle_length - m.t1
        m.lot_size = pyo.Expression(expr=m.capacity + m.demand * exp_integral(m.rented_decay, 0)(m.t1))
        left_at_t1 = m.capacity * pyo.exp(-m.own_decay * m.t1)
        m.stock_balance = pyo.Constraint(expr=left_at_t1 == m.demand * exp_integral(m.own_decay, 0)(serving))
        own_area = m.capacity * exp_integral(-m.own_decay, 0)(m.t1) + m.demand * exp_integral(m.own_decay, 0, 0)(
            serving
        )
        costs = {
            "setup": m.setup_cost,
            "purchase": m.unit_cost * m.lot_size,
            "own": m.own_holding * own_area,
            "rented": m.rented_holding * m.demand * exp_integral(m.rented_decay, 0, 0)(m.t1),
        }
        set_objective(m, costs, per=m.cycle_length)
        return m

    def guesses(self, p: Any, shape: Shape) -> list[dict[str, float]]:
        t1 = math.sqrt(p.setup_cost / (p.rented_holding * p.demand))
        return [{"t1": t1, "cycle_length": t1 + p.capacity / p.demand}]

    def phases(self, p: Any, x: Any) -> list[Phase]:
        def rented(t: Any, stock: Any) -> Flow:
            return Flow(demand=p.demand, spoilage=p.rented_decay * stock, costs={"rented": p.rented_holding * stock})

        def waiting(t: Any, stock: Any) -> Flow:
            return Flow(spoilage=p.own_decay * stock, costs={"own": p.own_holding * stock})

        def serving(t: Any, stock: Any) -> Flow:
            return Flow(demand=p.demand, spoilage=p.own_decay * stock, costs={"own": p.own_holding * stock})

        bought, ordered = {"purchase": p.unit_cost}, {"setup": p.setup_cost}
        return [
            Phase(
                "rented serves", 0, x.t1, rented, stock="rented", delivered=True, unit_charges=bought, charges=ordered
            ),
            Phase("own waits", 0, x.t1, waiting, stock="own", starts_at=p.capacity, unit_charges=bought),
            Phase("own serves", x.t1, x.cycle_length, serving, stock="own", ends_at=0),
        ]
