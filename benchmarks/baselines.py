"""What a researcher would write without lotwise, to compare speeds with.

python benchmarks/baselines.py slsqp|rebuild ROWS.csv OUT.csv    solves exponential-backlog for each row
"""

import csv
import math
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize


def slsqp(alpha: float, beta: float, ratio: float, holding: float, shortage: float, setup: float) -> float:
    """The paper's Eq. 16 in t2 and t4 - t2, with t1 and t3 eliminated, from the EPQ's times."""

    def cost(x: Any) -> float:
        t2, t4 = x[0] * length, (x[0] + x[1]) * length
        e2, e4 = math.exp(beta * t2), math.exp(beta * t4)
        e1, e3 = (1 + (ratio - 1) * e2) / ratio, (e4 + (ratio - 1) * e2) / ratio
        t1, t3 = math.log(e1) / beta, math.log(e3) / beta
        short = (e1 - 1) / beta - t1 + (ratio - 1) * (e2 * (t2 - t1) - (e2 - e1) / beta)
        held = (ratio - 1) * ((e3 - e2) / beta - e2 * (t3 - t2)) + e4 * (t4 - t3) - (e4 - e3) / beta
        return (setup + alpha / beta * (shortage * short + holding * held)) / t4 * length / setup

    share = holding / (holding + shortage)
    length = math.sqrt(2 * setup / (alpha * (1 - 1 / ratio) * shortage * share))
    found = minimize(cost, [share, 1 - share], method="SLSQP", bounds=[(1e-6, None)] * 2, options={"ftol": 1e-10})
    return found.fun * setup / length


@cache
def _executable() -> Any:
    import pyomo.environ as pyo

    from lotwise.solve.solvers.executable import Pounce

    return pyo.SolverFactory("ipopt", executable=Pounce().locate())


def rebuild(alpha: float, beta: float, ratio: float, holding: float, shortage: float, setup: float) -> float:
    """The same in a new Pyomo model, solved by the POUNCE executable through an NL file."""
    import pyomo.environ as pyo

    share = holding / (holding + shortage)
    length = math.sqrt(2 * setup / (alpha * (1 - 1 / ratio) * shortage * share))
    m = pyo.ConcreteModel()
    m.t = pyo.Var(
        range(4),
        bounds=(1e-6, None),
        initialize=dict(enumerate(length * np.array([share / 2, share, (1 + share) / 2, 1]))),
    )
    (t1, t2, t3, t4), (e1, e2, e3, e4) = m.t.values(), (pyo.exp(beta * t) for t in m.t.values())
    m.backlog = pyo.Constraint(expr=ratio * e1 == 1 + (ratio - 1) * e2)
    m.stock = pyo.Constraint(expr=ratio * e3 == e4 + (ratio - 1) * e2)
    short = (e1 - 1) / beta - t1 + (ratio - 1) * (e2 * (t2 - t1) - (e2 - e1) / beta)
    held = (ratio - 1) * ((e3 - e2) / beta - e2 * (t3 - t2)) + e4 * (t4 - t3) - (e4 - e3) / beta
    m.cost = pyo.Objective(expr=(setup + alpha / beta * (shortage * short + holding * held)) / t4)
    _executable().solve(m)
    return pyo.value(m.cost)


_TOLERANCE = [1e-10]


def _integrate(rates: Callable[..., Any], a: float, b: float, first: Any, **options: Any) -> Any:
    return solve_ivp(rates, (a, b), first, rtol=_TOLERANCE[0], atol=_TOLERANCE[0] / 100, **options)


def _stock(length: float, demand: Any, decay: Any, cost: Any, kink: float = 0) -> tuple[float, float]:
    """The delivery that lasts `length`, and the cost that runs up meanwhile. It integrates back, piece by piece."""
    state = [0.0, 0.0]
    times = [length, *([kink] if 0 < kink < length else []), 1e-30]
    for a, b in zip(times, times[1:]):
        state = _integrate(
            lambda t, y: [-demand(t, y[0]) - decay(t) * y[0], -cost(t, y[0])], a * (1 - 1e-13), b * (1 + 1e-13), state
        ).y[:, -1]
    return state[0], state[1]


def _shortage(length: float, demand: float, share: Any, waiting: float, lost: float) -> tuple[float, float]:
    def rates(t: float, y: Any) -> list[float]:
        return [demand * share(length - t), waiting * y[0] + lost * demand * (1 - share(length - t))]

    backlog, cost = _integrate(rates, 0, length, [0, 0]).y[:, -1]
    return backlog, cost


def _runs_out(t: float, y: Any) -> float:
    return y[0]


_runs_out.terminal, _runs_out.direction = True, -1  # type: ignore[attr-defined]


def _eoq(t: float) -> float:
    return (8 + _stock(t, lambda t, i: 1300, lambda t: 0, lambda t, i: 0.225 * i)[1]) / t


def _eoq_backlog(stocked: float, short: float) -> float:
    return (_eoq(stocked) * stocked + _shortage(short, 1300, lambda wait: 1, 5, 0)[1]) / (stocked + short)


def _epq(t1: float) -> float:
    state = _integrate(lambda t, y: [30, 0.08 * y[0]], 0, t1, [0, 0]).y[:, -1]
    run = _integrate(lambda t, y: [-80, 0.08 * y[0]], t1, 9 * t1, state, events=_runs_out)
    return (4 + run.y[1, -1]) / run.t[-1]


def _late_decay(stocked: float, short: float) -> float:
    def decay(t: float) -> float:
        return 0.08 * (t >= 1 / 12)

    held = _stock(stocked, lambda t, i: 600 + 0.1 * i, decay, lambda t, i: (0.5 + 1.5 * decay(t)) * i, 1 / 12)[1]
    return (250 + held + _shortage(short, 600, lambda wait: 1 / (1 + 2 * wait), 2.5, 2)[1]) / (stocked + short)


def _pricing(stocked: float, short: float, price: float) -> float:
    demand = 25 - 0.5 * price
    lot, held = _stock(stocked, lambda t, i: demand, lambda t: 0.075 * abs(t) ** 0.5, lambda t, i: 0.5 * i)
    backlog, waited = _shortage(short, demand, lambda wait: math.exp(-0.2 * wait), 2, 2)
    return (250 + held + waited + 8 * (lot + backlog) - price * (demand * stocked + backlog)) / (stocked + short)


def _weibull(t: float) -> float:
    lot, held = _stock(t, lambda t, i: 400, lambda t: 0.08 * max(t, 1e-30) ** -0.6, lambda t, i: 1.5 * i)
    return (120 + held + 6 * (lot - 400 * t)) / t


def _trade_credit(length: float) -> float:
    def cost(t: float, stock: float) -> float:
        return (2 + 3 * (t > 0.1)) * stock - 3000 * max(0.1 - t, 0)

    lot, net = _stock(length, lambda t, i: 1000, lambda t: 0.05, cost, 0.1)
    return (150 + 20 * lot + net) / length - 30000


def _chosen_decay(t: float, theta: float) -> float:
    rate = 8 + 13 * (1 - theta) ** 2 + 10 * theta
    return (50 + _stock(t, lambda t, i: 100 - 25 * theta, lambda t: theta, lambda t, i: rate * i)[1]) / t


def _power_pattern(length: float, backlog: float) -> float:
    def rates(factor: float) -> Any:
        return lambda t, y: [factor * 2400 * t / length, 4 * max(y[0], 0) + 6 * max(-y[0], 0)]

    stop = length / math.sqrt(1.2)
    state = _integrate(rates(0.2), 0, stop, [-backlog, 0]).y[:, -1]
    return (100 + _integrate(rates(-1), stop, length, state).y[1, -1]) / length


# For each case: its cost to minimise, and a start within a factor of about three of the optimum.
CYCLES: dict[str, tuple[Callable[..., float], list[float]]] = {
    "eoq": (_eoq, [0.5]),
    "eoq-backlog": (_eoq_backlog, [0.5, 0.03]),
    "epq": (_epq, [1]),
    "late-decay-partial-backlog": (_late_decay, [0.5, 0.2]),
    "pricing": (_pricing, [2, 0.5, 25]),
    "weibull-singular": (_weibull, [1]),
    "trade-credit": (_trade_credit, [0.5]),
    "chosen-decay": (_chosen_decay, [0.5, 0.5]),
    "power-pattern": (_power_pattern, [1, 10]),
}
# The bounds that a case's file gives its decisions, by position.
BOUNDS = {"pricing": {2: (8.0, 49.0)}, "chosen-decay": {1: (0.001, 1.0)}}


def simulated(case: str, accuracy: float) -> tuple[Callable[..., float], list[float]]:
    """The case's cost to a relative `accuracy`, and its start. The ODE needs a hundredth: a tenth misses on some."""
    _TOLERANCE[0] = accuracy / 100
    return CYCLES[case]


def nelder_mead(case: str, accuracy: float) -> float:
    """The optimum to a relative `accuracy`."""
    cost, start = simulated(case, accuracy)
    size = len(start)
    options = {"initial_simplex": 0.3 * np.eye(size + 1, size, -1), "xatol": accuracy**0.5 / 10, "fatol": np.inf}
    return minimize(lambda x: cost(*np.exp(x) * start), np.zeros(size), method="Nelder-Mead", options=options).fun


if __name__ == "__main__":
    method = {"slsqp": slsqp, "rebuild": rebuild}[sys.argv[1]]
    with open(sys.argv[2]) as source, open(sys.argv[3], "w") as target:
        rows = csv.reader(source)
        next(rows)
        target.write("objective\n" + "".join(f"{method(*map(float, row))}\n" for row in rows))
