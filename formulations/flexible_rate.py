"""Stock-dependent demand with a production rate that is chosen (Kumar and Trivedi)."""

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


def unit_cost(p: Any, rate: Any) -> Any:
    return p.material_cost + p.labour_cost / rate + p.tool_cost * rate


def low_demand(p: Any) -> Any:
    """The demand rate while stock is at most S0."""
    return p.base_demand + p.stock_sensitivity * p.stock_threshold


def holding_rate(p: Any) -> Any:
    """The production rate that holds the stock at S0."""
    return low_demand(p) + p.deterioration_rate * p.stock_threshold


def time_to_change(amount: Any, rate: Any, decay: float) -> Any:
    """How long stock takes to change by `amount`, if it changes at `rate` + decay * (amount still to go)."""
    return np.log1p(decay * amount / rate) / decay if decay else amount / rate


class FlexibleRate(Formulation):
    """Stock-dependent demand with a chosen production rate.

    Demand is D + γ·max(I, S0), and a share θ of the stock spoils per unit time. Production runs at P·exp(bt)
    until t2, where P is a decision. Stock passes S0 at t1 and again at t3, and runs out at T. A unit made at
    the rate R costs r + g/R + αR. The profit per unit time is maximised.
    """

    name = "flexible-rate"
    source = 'Kumar and Trivedi, "An Inventory Model with Stock Dependent Demand and Exponential Production Rate".'
    sense = "max"
    rows_at_once = 200
    parameters = (
        Parameter("base_demand", "D", "demand that does not depend on stock", "quantity/time", above=0),
        Parameter("stock_sensitivity", "γ", "demand per unit of stock", "1/time", at_least=0),
        Parameter("stock_threshold", "S0", "stock below which demand is constant", "quantity", at_least=0),
        Parameter("deterioration_rate", "θ", "share of stock that spoils", "1/time", at_least=0),
        Parameter("setup_cost", "Cs", "cost of a production run", "money", at_least=0),
        Parameter("holding_cost", "Ch", "cost of stock", "money/quantity/time", at_least=0),
        Parameter("price", "Sp", "revenue of a unit sold", "money/quantity", at_least=0),
        Parameter("material_cost", "r", "fixed part of the unit cost", "money/quantity", at_least=0),
        Parameter("labour_cost", "g", "cost of running production", "money/time", at_least=0),
        Parameter("tool_cost", "α", "unit cost per unit of rate", "money·time/quantity²", at_least=0),
        Parameter("production_growth", "b", "growth rate of production", "1/time", at_least=0, default=0),
    )
    values = (
        Value("P", "P", "production rate at t = 0; the paper's a", "quantity/time"),
        Value("t1", "t1", "stock rises to S0", "time"),
        Value("t2", "t2", "production stops", "time"),
        Value("t3", "t3", "stock falls to S0", "time"),
        Value("cycle_length", "T", "stock runs out", "time"),
        Value("max_stock", "", "stock at t2", "quantity"),
        Value("lot_size", "", "units made in a run", "quantity"),
    )
    policy = ("P", "t1", "t2", "t3", "cycle_length")
    independent = ("P", "t2")
    equations = (
        ("Production and demand", r"R(t) = P e^{b t}, \quad d(I) = D + \gamma \max(I, S_0)"),
        ("Stock while producing", r"\frac{dI}{dt} = R(t) - d(I) - \theta I, \quad t \in [0, t_2]"),
        ("Stock while idle", r"\frac{dI}{dt} = -d(I) - \theta I, \quad t \in [t_2, T]"),
        ("Balance", r"I(0) = I(T) = 0, \quad I(t_1) = I(t_3) = S_0"),
        (
            "Maximise",
            r"\frac{1}{T} \left( \int_0^T (S_p d(I) - C_h I) \, dt - C_s"
            r" - \int_0^{t_2} (r R + g + \alpha R^2) \, dt \right)",
        ),
    )

    def build(self, p: Any, shape: Shape) -> pyo.ConcreteModel:
        m = new_model(self.name, p)
        for name in ("P", "t1", "t2", "t3", "cycle_length", "max_stock"):
            m.add_component(name, pyo.Var())
        b, threshold = m.production_growth, m.stock_threshold
        low, high = m.deterioration_rate, m.deterioration_rate + m.stock_sensitivity  # loss rates below and above S0

        def producing(length: Any, first: Any, rate: Any, demand: Any, loss: Any) -> tuple[Any, Any]:
            """The last stock and the area of dI/dt = rate·exp(bt) - demand - loss·I."""
            fading = exp_integral(0, -loss)(length)
            last = first * pyo.exp(-loss * length) + rate * exp_integral(b, -loss)(length) - demand * fading
            area = (
                first * fading + rate * exp_integral(0, b, -loss)(length) - demand * exp_integral(0, 0, -loss)(length)
            )
            return last, area

        def idle(length: Any, last: Any, demand: Any, loss: Any) -> tuple[Any, Any]:
            """The first stock and the area of dI/dt = -demand - loss·I."""
            growing = exp_integral(0, loss)(length)
            first = last * pyo.exp(loss * length) + demand * growing
            return first, last * growing + demand * exp_integral(0, 0, loss)(length)

        at_t1, area1 = producing(m.t1, 0, m.P, low_demand(m), low)  # Eq. 1
        at_t2, area2 = producing(m.t2 - m.t1, threshold, m.P * pyo.exp(b * m.t1), m.base_demand, high)  # Eq. 2
        peak, area3 = idle(m.t3 - m.t2, threshold, m.base_demand, high)  # Eq. 3
        at_t3, area4 = idle(m.cycle_length - m.t3, 0, low_demand(m), low)  # Eq. 4
        times = [0, m.t1, m.t2, m.t3, m.cycle_length]
        m.ordering = pyo.Constraint([1, 2, 3, 4], rule=lambda _, i: times[i] - times[i - 1] >= 0)
        m.threshold_reached = pyo.Constraint(expr=at_t1 == threshold, doc="Eq. 6")
        m.stock_built = pyo.Constraint(expr=m.max_stock == at_t2, doc="Eq. 8")
        m.threshold_regained = pyo.Constraint(expr=m.max_stock == peak, doc="Eq. 10")
        m.stock_used = pyo.Constraint(expr=at_t3 == threshold, doc="Eq. 12")
        m.stock_positive = pyo.Constraint(expr=low_demand(m) <= m.P, doc="Production covers demand from the start")
        m.lot_size = pyo.Expression(expr=m.P * exp_integral(0, b)(m.t2))
        area = area1 + area2 + area3 + area4
        tooling = m.tool_cost * m.P**2 * exp_integral(0, 2 * b)(m.t2)
        costs = {
            "setup": m.setup_cost,
            "holding": m.holding_cost * area,
            "production": m.material_cost * m.lot_size + m.labour_cost * m.t2 + tooling,
        }
        set_objective(m, costs, revenue=m.price * (m.lot_size - low * area), per=m.cycle_length)  # Eq. 13
        return m

    @np.errstate(all="ignore")
    def guesses(self, p: Any, shape: Shape) -> list[dict[str, float]]:
        """The peaks of the profit on a grid of production rates and of times spent above S0."""
        b, threshold, floor = p.production_growth, p.stock_threshold, holding_rate(p)
        low, high = p.deterioration_rate, p.deterioration_rate + p.stock_sensitivity
        scale = math.sqrt((p.setup_cost or 1) / ((p.holding_cost or 1) * floor)) + threshold / floor
        scale = min(scale, 1 / b) if b else scale
        above = scale * np.geomspace(1e-5, 1e3, 41)

        def gained(rate: float, length: Any) -> Any:
            return np.expm1(rate * length) / rate if rate else length

        def carried(loss: float, length: Any) -> Any:
            return np.exp(b * length) * gained(-loss - b, length)

        if threshold:  # t1 fixes P, and stays well defined where P barely lifts the stock to S0
            t1 = np.geomspace(1e-4 * threshold / floor, 30 * min(1 / (low + b or 1e-300), 30 * scale), 41)[:, None]
            rate = (threshold + low_demand(p) * gained(-low, t1)) / carried(low, t1)
        else:
            t1, rate = np.zeros((41, 1)), floor * (1 + np.geomspace(1e-3, 1e4, 41)[:, None])
        peak = threshold * np.exp(-high * above) + rate * np.exp(b * t1) * carried(high, above)
        peak -= p.base_demand * gained(-high, above)
        t2 = t1 + above
        t3 = t2 + time_to_change(peak - threshold, floor, high)
        length = t3 + time_to_change(threshold, low_demand(p), low)
        made, made_below = rate * gained(b, t2), rate * gained(b, t1)
        upper = (made - made_below - p.base_demand * (t3 - t1)) / high if high * scale > 1e-6 else None
        if upper is None:
            upper = (peak + threshold) * (t3 - t1) / 2
        lower = (made_below - low_demand(p) * (t1 + length - t3)) / low if low * scale > 1e-6 else None
        area = upper + (threshold * (t1 + length - t3) / 2 if lower is None else lower)
        spent = p.material_cost * made + p.labour_cost * t2 + p.tool_cost * rate**2 * gained(2 * b, t2)
        profit = (p.price * (made - low * area) - spent - p.holding_cost * area - p.setup_cost) / length
        profit = np.where(np.isfinite(profit) & (rate >= low_demand(p)), profit, -np.inf)
        padded = np.pad(profit, 1, constant_values=-np.inf)
        around = np.max([padded[i : i + 41, j : j + 41] for i in range(3) for j in range(3)], axis=0)
        peaks = sorted(zip(*np.nonzero((profit >= around) & np.isfinite(profit))), key=lambda at: -profit[at])
        grids = {"P": rate, "t1": t1, "t2": t2, "t3": t3, "cycle_length": length, "max_stock": peak}
        return [
            {name: float(np.broadcast_to(grid, profit.shape)[at]) for name, grid in grids.items()} for at in peaks[:3]
        ]

    def phases(self, p: Any, x: Any) -> list[Phase]:
        def rates(producing: bool) -> Callable[[Any, Any], Flow]:
            def flow(t: Any, stock: Any) -> Flow:
                rate = x.P * np.exp(p.production_growth * t)
                demand = p.base_demand + p.stock_sensitivity * np.maximum(stock, p.stock_threshold)
                costs = {"revenue": p.price * demand, "holding": p.holding_cost * stock}
                costs["production"] = rate * unit_cost(p, rate) if producing else 0.0
                return Flow(rate if producing else 0.0, demand, p.deterioration_rate * stock, costs)

            return flow

        threshold, setup = p.stock_threshold, {"setup": p.setup_cost}
        return [
            Phase("production below S0", 0, x.t1, rates(True), ends_at=threshold, charges=setup),
            Phase("production above S0", x.t1, x.t2, rates(True)),
            Phase("depletion above S0", x.t2, x.t3, rates(False), ends_at=threshold),
            Phase("depletion below S0", x.t3, x.cycle_length, rates(False), ends_at=0),
        ]

    def escape(self, p: Any) -> Escape | None:
        """Producing for ever at the best constant rate."""
        loss, floor = p.deterioration_rate + p.stock_sensitivity, holding_rate(p)
        if loss == 0 and p.holding_cost == 0 and p.tool_cost > 0 and p.production_growth == 0:
            rate = max(floor, math.sqrt(p.labour_cost / p.tool_cost))
            return Escape(floor * (p.price - unit_cost(p, rate)), "holding_cost is 0, so the longest cycles are best")
        gain = (p.price * p.stock_sensitivity - p.holding_cost) / loss - p.material_cost if loss else -math.inf
        if gain > 0 and p.tool_cost == 0:
            return Escape(math.inf, "tool_cost is 0 and more stock always pays, so profit grows without limit")
        if p.production_growth > 0:
            return None
        # At the lowest rate stock only creeps up to S0: without decay, in a straight line.
        steady = [(floor, p.stock_threshold, p.stock_threshold / (1 if p.deterioration_rate else 2))]
        if gain > 2 * p.tool_cost * floor:
            level = (gain / (2 * p.tool_cost) - p.base_demand) / loss
            steady.append((gain / (2 * p.tool_cost), level, level))
        profit, rate = max(
            (p.price * (p.base_demand + p.stock_sensitivity * level) - p.holding_cost * held - r * unit_cost(p, r), r)
            for r, level, held in steady
        )
        return Escape(profit, f"it is best never to stop producing, at the rate {rate:.6g}")

    @np.errstate(all="ignore")
    def region(self, p: Any, objective: float) -> dict[str, tuple[float | None, float | None]]:
        """Bounds for b = 0, derived in docs/models/flexible-rate.md."""
        threshold, floor, low = p.stock_threshold, holding_rate(p), p.deterioration_rate
        high, margin = low + p.stock_sensitivity, p.price - p.material_cost
        if p.production_growth or objective <= 0 or p.tool_cost * low == 0:
            return {}
        fastest = (margin + math.sqrt(margin**2 - 4 * p.tool_cost * p.labour_cost)) / (2 * p.tool_cost)
        edges = np.linspace(floor, fastest, 2001)
        slow, fast = edges[:-1], edges[1:]
        cost = p.material_cost + p.labour_cost / fast + p.tool_cost * slow  # the least unit cost in each slice

        def excess(stock: Any) -> Any:
            """The most by which the profit rate at this stock can exceed the objective."""
            sales = p.base_demand + p.stock_sensitivity * np.maximum(stock, threshold)
            return (p.price - cost) * sales - (cost * low + p.holding_cost) * stock - objective

        level, least_level = (fast - p.base_demand) / high, (slow - p.base_demand) / high
        at_zero, at_threshold = excess(0), excess(threshold)
        steady = np.maximum(excess(level), excess(least_level))
        rise = time_to_change(threshold, slow - floor, low)
        fall = time_to_change(level - threshold, floor, high)
        tail = float(time_to_change(threshold, low_demand(p), low))
        lag = (at_zero - at_threshold) / low  # what the stock's lag behind S0 can add to the first phase
        first = np.minimum(lag + np.where(at_threshold > 0, at_threshold * rise, 0), np.maximum(at_zero, 0) * rise)
        first = np.where(np.isnan(first), 0, first)
        rest = np.maximum(at_threshold - np.minimum(excess(level), excess(least_level)), 0) / high - p.setup_cost
        rest += np.maximum(np.maximum(at_threshold, steady), 0) * fall + np.maximum(at_zero, 0) * tail
        if steady.max() >= 0:
            return {}
        alive = first + rest >= 0
        t1 = np.minimum(rise, np.where(at_threshold < 0, (lag + rest) / -at_threshold, np.inf))
        t2 = t1 + (first + rest) / -steady
        longest = {"t1": t1, "t2": t2, "t3": t2 + fall, "cycle_length": t2 + fall + tail}
        bounds = {name: (tail if name == "cycle_length" else 0, float(t[alive].max())) for name, t in longest.items()}
        return {"P": (slow[alive].min(), fast[alive].max()), "max_stock": (threshold, level[alive].max()), **bounds}
