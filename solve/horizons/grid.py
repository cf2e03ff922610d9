"""Schedules for a horizon, as shortest paths over a grid of times. Each arc is a cycle."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .cycles import Cycles, Decided, Schedule

ARCS_AT_ONCE = 2048  # that are simulated together, which bounds the memory
MOST_TRACED = 2**18  # arcs, in all the paths that are traced for one m
# From the arcs' starts, ends, shortages and shortages before: their costs, cases and best shortages.
ArcCosts = Callable[[np.ndarray, np.ndarray, np.ndarray, np.ndarray], list[np.ndarray]]


@dataclass
class Candidate:
    estimate: float
    schedule: Schedule
    cases: tuple[int, ...] = ()  # of its cycles


class Grid:
    """The cheapest ways through the horizon in m cycles, for each m.

    A column of `nodes` has a time, the shortage before it, its position in cycles, and how far its arcs reach in those.
    """

    def __init__(self, cycles: Cycles, decided: Decided, nodes: np.ndarray, most: int, arc_costs: ArcCosts) -> None:
        times, short, position, reach = nodes[:, np.argsort(nodes[0], kind="stable")]
        self.times, self.most, self.decided = times, most, decided
        joined = [
            np.flatnonzero((times > time + 1e-9 * cycles.length) & (position - here <= np.minimum(reach, far)))
            for time, here, far in zip(times, position, reach)
        ]
        self.tails, self.heads = np.repeat(np.arange(len(times)), list(map(len, joined))), np.concatenate(joined)
        self.cost, self.short = np.full(len(self.tails), np.inf), np.zeros(len(self.tails))
        self.case = np.zeros(len(self.tails), np.int64)
        for arcs in np.split(np.arange(len(self.tails)), range(ARCS_AT_ONCE, len(self.tails), ARCS_AT_ONCE)):
            tails, heads = self.tails[arcs], self.heads[arcs]
            found = arc_costs(times[tails], times[heads], short[heads], short[tails])
            self.cost[arcs], self.case[arcs], self.short[arcs] = found
        self.forward = self._sweep(self.tails, self.heads, times <= cycles.launch)
        self.costs = {m: float(x) for m, x in enumerate(self.forward[0][:, -1]) if np.isfinite(x)}

    def _sweep(self, tails: np.ndarray, heads: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the number of arcs and the node: the least cost from a source, and the arc that it arrives by."""
        least = np.full((self.most + 1, len(sources)), np.inf)
        least[0, sources], arrival = 0, np.zeros(least.shape, np.int32)
        for m in range(1, self.most + 1):
            totals = least[m - 1, tails] + self.cost
            np.minimum.at(least[m], heads, totals)
            arcs = np.flatnonzero(totals == least[m, heads])
            arrival[m, heads[arcs]] = arcs
        return least, arrival

    @cached_property
    def backward(self) -> tuple[np.ndarray, np.ndarray]:
        return self._sweep(self.heads, self.tails, self.times == self.times[-1])

    def candidates(self, m: int, by_case: bool) -> list[Candidate]:
        """The best path. `by_case`, the best through each node, and of those the best for each sequence of cases."""
        before, nodes = np.array([m]), np.array([len(self.times) - 1])
        if by_case:
            through = self.forward[0][: m + 1] + self.backward[0][m::-1]
            before, nodes = np.nonzero(np.isfinite(through))
            cheapest = np.sort(np.argsort(through[before, nodes], kind="stable")[: MOST_TRACED // m])
            before, nodes = before[cheapest], nodes[cheapest]
        paths, first, last = np.zeros((len(nodes), m), np.int32), nodes.copy(), nodes.copy()
        for step in range(m):
            rows = before >= m - step
            paths[rows, m - step - 1] = arcs = self.forward[1][m - step, first[rows]]
            first[rows] = self.tails[arcs]
            if (rows := before <= step).any():
                paths[rows, step] = arcs = self.backward[1][m - step, last[rows]]
                last[rows] = self.heads[arcs]
        paths, found = paths[np.argsort(self.cost[paths].sum(1), kind="stable")], []
        for arcs in paths[np.sort(np.unique(self.case[paths], axis=0, return_index=True)[1])]:
            schedule = Schedule(self.decided, self.times[[self.tails[arcs[0]], *self.heads[arcs]]], self.short[arcs])
            found.append(Candidate(float(self.cost[arcs].sum()), schedule, tuple(self.case[arcs].tolist())))
        return found
