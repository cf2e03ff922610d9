"""Searches on the reference implementation. They are rough, and what they find is then costed by SciPy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from direct_search import Found, descend
from reference import Reference
from scipy.stats import qmc

SHORTEST, LONGEST = np.log(1e-3), np.log(20)  # the draws' times are about 1
GRID = 40
SHARES = np.array([0.02, 0.1, 0.25, 0.5, 0.9])


def search(document: Mapping[str, Any], values: Mapping[str, float], rng: np.random.Generator) -> Found:
    """A horizon is searched at the decisions in `values`."""
    rough, exact = Reference(document, exact=False), Reference(document, exact=True)
    return _horizon(rough, exact, values) if rough.horizon else _cycle(rough, exact, rng)


def _cycle(rough: Reference, exact: Reference, rng: np.random.Generator) -> Found:
    names, lengths = list(rough.document.get("decisions", {})), 1 + (rough.pattern != "none")
    low, high = np.array([[SHORTEST, LONGEST]] * lengths + [rough.bounds("decisions", name) for name in names]).T

    def costs(points: np.ndarray, careful: bool) -> np.ndarray:
        stocked, short = np.exp(points[:, 0]), np.exp(points[:, 1]) if lengths == 2 else 0.0
        decided = dict(zip(names, points[:, lengths:].T))
        return (exact if careful else rough).cycles(decided, 0.0, stocked, short) / (stocked + short)

    points = low + (high - low) * qmc.Sobol(len(low), seed=rng).random(2 ** (5 + 2 * len(low)))
    values = costs(points, False)
    if not np.isfinite(values.min()):
        return Found()
    with np.errstate(invalid="ignore"):
        point = descend(costs, points[values.argmin()], values.min(), low, high, (high - low) / 30, rng)
    cost = costs(point[None], True).item()
    return Found(endless=cost) if point[:lengths].max() > LONGEST - 1 else Found(interior=cost)


def _horizon(rough: Reference, exact: Reference, values: Mapping[str, float]) -> Found:
    """The shortest path on a grid."""
    names = rough.document.get("decisions", {})
    decided = {name: values.get(name, np.mean(rough.bounds("decisions", name))) for name in names}
    times = np.linspace(0, rough.value("system.horizon_length", rough.names), GRID + 1)
    first, last = np.triu_indices(GRID + 1, 1)
    shares = (SHARES if rough.pattern != "none" else np.zeros(1))[:, None] * ((last < GRID) | (rough.pattern != "last"))
    start, length = times[first] + 0 * shares, times[last] - times[first]
    policies = np.array([start, length * (1 - shares), length * shares])
    table = rough.cycles(decided, *policies.reshape(3, -1)).reshape(shares.shape)
    cheapest: list[tuple[float, list[int]]] = [(0.0, [])] + [(np.inf, [])] * GRID
    for arc, (a, b, cost) in enumerate(zip(first, last, table.min(0))):
        cheapest[b] = min(cheapest[b], (cheapest[a][0] + cost, [*cheapest[a][1], arc]))
    arcs = cheapest[-1][1]
    return Found(exact.cycles(decided, *policies[:, table.argmin(0)[arcs], arcs]).sum()) if arcs else Found()
