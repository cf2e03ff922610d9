"""A simulation by `solve_ivp`, optimised with no start: SciPy's `differential_evolution`, with its default settings.

A variable keeps the bounds of its problem file. Any other ranges over four orders of magnitude around the optimum, on a
logarithmic scale. SLSQP polishes the best member, as it does the good start in shooting.py.
"""

import math
import time
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution
from shooting import Shot, Simulation, slsqp

REACH = 100  # the box ends at this factor on either side of a good start
LARGEST_INTEGER = 100  # where the problem gives none
BAND = 0.01  # no random policy meets an equation exactly, so it need hold only to this until the polish


class Run(NamedTuple):
    objective: float  # NaN if the search was cut off, or its polish failed
    seconds: float  # of CPU time
    cut_off: bool = False


def box(simulation: Simulation) -> list[tuple[float, float]]:
    """The continuous variables' ranges, in logarithms where they have no bounds, and then the whole number's."""
    bounds = simulation.bounds or {}
    ranges = [bounds.get(i, (math.log(x / REACH), math.log(x * REACH))) for i, x in enumerate(simulation.start)]
    return ranges + [(1, simulation.largest or LARGEST_INTEGER)] * simulation.integer


def decoded(simulation: Simulation, member: Sequence[float]) -> tuple[list[int], list[float]]:
    """A member's whole number, if there is one, and its continuous variables."""
    size, bounds = len(simulation.start), simulation.bounds or {}
    return [round(x) for x in member[size:]], [x if i in bounds else math.exp(x) for i, x in enumerate(member[:size])]


def violation(shot: Shot) -> float:
    excesses = [*(abs(x) - BAND for x in shot.zero), *(-x for x in shot.positive)]
    total = sum(max(excess, 0) for excess in excesses)
    return total if math.isfinite(total) and math.isfinite(shot.cost) else math.inf


def optimum(simulation: Simulation, seed: int, deadline: float) -> float:
    """Raises TimeoutError once the process's CPU time passes the deadline."""

    @cache  # one simulation serves the constraint and the objective
    def shot(*member: float) -> Shot:
        if time.process_time() > deadline:
            raise TimeoutError
        integers, continuous = decoded(simulation, member)
        try:
            found = simulation.shoot(*integers, *continuous)
        except OverflowError:
            return Shot(math.inf)
        return found if math.isfinite(found.cost) else Shot(math.inf)

    ranges = box(simulation)
    centre = shot(*np.mean(ranges, axis=1))
    feasible = NonlinearConstraint(lambda x: violation(shot(*x)), -np.inf, 0)
    found = differential_evolution(
        lambda x: shot(*x).cost,
        ranges,
        constraints=feasible if centre.zero or centre.positive else (),
        integrality=[i >= len(simulation.start) for i in range(len(ranges))],
        polish=False,
        seed=seed,
    )
    integers, continuous = decoded(simulation, found.x)
    try:
        return simulation.sign * slsqp(partial(simulation.shoot, *integers), continuous, simulation.bounds)[0]
    except RuntimeError:
        return math.nan


@np.errstate(all="ignore")
def run(simulation: Simulation, seed: int, limit: float) -> Run:
    """One search, which is cut off after `limit` CPU seconds."""
    began = time.process_time()
    try:
        return Run(optimum(simulation, seed, began + limit), time.process_time() - began)
    except TimeoutError:
        return Run(math.nan, time.process_time() - began, cut_off=True)
