"""Derivative-free searches on the papers' simulations. They use no Pyomo model, solver or start of lotwise's."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.stats import qmc
from second_opinion import Found

from lotwise import Problem
from lotwise.formulations.toolkit.dynamics import EXACT, Accuracy, refine
from lotwise.formulations.toolkit.mesh import Clustered, Mesh

QUICK = Accuracy([Mesh(2, 10, lead=4)], np.inf)
CAREFUL = Accuracy([Mesh(1, 16), Clustered(16, 16)], 1e-8)
SHORTEST, LONGEST = np.log(1e-8), np.log(1e7)
Costs = Callable[
    [np.ndarray, bool], np.ndarray
]  # of a row for each point; exact or quick; inf if not allowed, nan if not computable


def search(costs: Costs, lengths: int, others: int, rng: np.random.Generator, far: bool = False) -> Found:
    """The first `lengths` coordinates are logarithms of durations; the others are in [0, 1]."""
    low, high = np.r_[[SHORTEST] * lengths, [0] * others], np.r_[[LONGEST] * lengths, [1] * others]
    size = lengths + others
    points = low + (high - low) * qmc.Sobol(size, seed=rng).random(2 ** min(4 + 3 * size, 10))
    values, longest = np.nan_to_num(costs(points, False), nan=np.inf, posinf=np.inf), points[:, :lengths].max(1)
    bands = np.floor(longest / 1.5)
    leaders = [np.flatnonzero(bands == band)[values[bands == band].argmin()] for band in np.unique(bands)]
    profile = np.r_[np.inf, values[leaders], np.inf]
    dips = [i for k, i in enumerate(leaders) if np.isfinite(values[i]) and profile[k + 1] <= profile[[k, k + 2]].min()]
    found = Found()
    for index in {*sorted(dips, key=lambda i: values[i])[:2], *dips[:1]}:
        point = descend(costs, points[index], values[index], low, high, np.r_[[0.5] * lengths, [0.1] * others], rng)
        # Stretch each duration, and all of them, to see whether the cost keeps falling.
        directions = np.pad(np.vstack([np.eye(lengths), np.ones(lengths)])[-2 * lengths + 1 :], ((0, 0), (0, others)))
        rays = point + directions[:, None] * np.array([0, 0.05, 0.5, 2, 4, 7, 10])[:, None]
        along = costs(rays.reshape(-1, size), True).reshape(len(directions), -1)
        here, slack = along[0, 0], 1e-9 * abs(along[0, 0])
        checked = along[[point[:lengths].argmax(), -1], 1]
        if far and soars(costs, point, lengths):
            found.endless = -np.inf
        elif np.isfinite(here) and (checked > here + slack).all() and point[:lengths].max() < LONGEST - 1:
            found.interior = min(found.interior, here)
            along = along[along < here - 1e3 * slack]
        found.endless = min(found.endless, np.nanmin(along, initial=np.inf))
    if far and np.isfinite(found.interior):  # look harder: at each duration very long, and at other decisions
        grown = np.where(np.eye(size, dtype=bool)[:lengths, None], np.arange(1.0, 15)[:, None], point).reshape(-1, size)
        long = np.hstack(
            [point[:lengths] + rng.uniform(-1, 6, (48, lengths)), rng.uniform(-0.2, 1.2, (48, others)).clip(0, 1)]
        )
        found.endless = min(found.endless, np.nanmin(costs(np.vstack([grown, long]), True), initial=np.inf))
    return found


def soars(costs: Costs, point: np.ndarray, lengths: int) -> bool:
    """Whether a wall stands just beyond the point's longer duration, and the cost keeps falling fast towards it."""
    axis, inside, outside = np.eye(len(point))[point[:lengths].argmax()], -0.05, 0.1

    def cost(step: float) -> float:
        return costs((point + step * axis)[None], True).item()

    if np.isfinite(cost(outside)) or not np.isfinite(cost(inside)):
        return False
    while outside - inside > 1e-6:
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if np.isfinite(cost(middle)) else (inside, middle)
    near, nearer = cost(inside - 1e-3), cost(inside - 1e-4)
    return near - nearer > 0.05 * abs(near)


def descend(costs: Costs, point: Any, value: float, low: Any, high: Any, spread: Any, rng: Any) -> np.ndarray:
    """A cross-entropy search: sample around the best point, with the spread of the best samples."""
    covariance = np.diag(spread**2)
    for _ in range(4 + 11 * len(point)):
        points = np.clip(rng.multivariate_normal(point, covariance, 16 * len(point), method="eigh"), low, high)
        values = np.nan_to_num(costs(points, False), nan=np.inf, posinf=np.inf)
        order = np.argsort(values)[: 3 * len(point)]
        steps = points[order] - point
        covariance = 0.4 * covariance + 0.8 * steps.T @ steps / len(order)
        if values[order[0]] < value:
            point, value = points[order[0]], values[order[0]]
        if np.ptp(values[order]) < 3e-8 * abs(value):
            break
    return point


@np.errstate(all="ignore")
def paper_cycle(problem: Problem, rng: np.random.Generator, far: bool) -> Found:
    """Phases that must end at a stock level get their duration by Newton's method. The others are searched."""
    formulation, p = problem._formulation, problem._p
    times = [name for name in formulation.policy if name != "P"]
    ramp = getattr(p, "ramp_end", 0)
    trial = formulation.phases(p, SimpleNamespace(**dict.fromkeys(formulation.policy, 1.0)))[-len(times) :]
    free = [name for name, phase in zip(times, trial) if phase.ends_at is None]

    def costs(points: np.ndarray, exact: bool) -> np.ndarray:
        accuracy, count = CAREFUL if exact else QUICK, len(points)
        x = SimpleNamespace(**dict.fromkeys(times, np.zeros(count) + ramp))
        if "P" in formulation.policy:
            demand = p.base_demand + p.stock_sensitivity * p.stock_threshold
            floor = demand + p.deterioration_rate * p.stock_threshold * (p.production_growth == 0)
            x.P = floor * (1 + 10 ** (10 * points[:, -1] - 6))
        start, stock = np.zeros(count) + ramp, np.zeros((1, count))
        if ramp:
            stock = refine(formulation.phases(p, x)[0], stock, accuracy).last
        for position, name in enumerate(times):
            length = np.exp(points[:, free.index(name)]) if name in free else np.zeros(count)
            for _ in range(1 if name in free else 12 if exact else 8):
                setattr(x, name, start + length)
                phase = formulation.phases(p, x)[position - len(times)]
                last = refine(phase, stock, accuracy).last
                if name not in free:
                    # The logarithmic mean of the two rates is exact if the rate is linear in the stock.
                    now, then = (phase.flow(length, level).net for level in (last, phase.ends_at + 0 * last))
                    mean = np.where(np.abs(now / then - 1) > 1e-6, (now - then) / np.log(now / then), now)
                    step = ((phase.ends_at - last) / np.where(np.isfinite(mean), mean, now))[0]
                    length = np.where(length > 0, np.clip(length + step, length / 5, 5 * length), np.abs(step))
                    if not np.any(np.abs(step) > (1e-10 if exact else 1e-7) * length):
                        break
            start, stock = getattr(x, name), last
        run = formulation.simulate(p, x, count, accuracy)
        worst = run.violations(formulation.conditions(p, x, run))[:, 0].max(0)
        cost = run.total[0] / run.lengths[0]
        good = (worst < (1e-7 if exact else 1e-4)) & (run.error[0] < (1e-6 if exact else 0.2)) & np.isfinite(cost)
        return np.where(good, cost, np.nan)

    found = search(costs, len(free), int("P" in formulation.policy), rng, far)
    if far and ramp:  # After so long a run, the stock left is used up in less time than a float can add to t1.
        x = SimpleNamespace(**dict.fromkeys(times, ramp * np.geomspace(10, 1e13, 13)))
        run = formulation.simulate(p, x, 13)
        negligible = (np.abs(run.tracks[-1].last) < 1e-4 * run.quantities["lot_size"]) & (run.error < 1e-5)
        found.endless = min(found.endless, (run.total / run.lengths)[negligible].min(initial=np.inf))
    return found


@np.errstate(all="ignore")
def declining_horizon(problem: Problem, near: int) -> Found:
    """A zooming grid over v, for values of m on both sides of `near`."""
    formulation, p = problem._formulation, problem._p

    def costs(m: int, slopes: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        lengths = p.horizon_length / m * (1 + slopes * np.linspace(1, -1, m)[:, None] * (m > 1))
        ends = np.cumsum(lengths, axis=0)
        stockouts = np.column_stack([formulation._stockouts(p, column) for column in ends.T])  # type: ignore[attr-defined]
        run = formulation.simulate(
            p, SimpleNamespace(m=m, cycle_end=ends, stockout_time=stockouts), len(slopes), accuracy
        )
        return np.where(run.error.max(0) < 0.1, np.nan_to_num(run.total.sum(0), nan=np.inf), np.inf)

    best = np.inf
    for m in {1, 2, max(near - 1, 1), near, near + 1, *(max(round(near * k), 1) for k in (0.5, 0.8, 1.3, 2))}:
        centre = 0.0
        for width in 3.0 ** -np.arange(8):
            slopes = np.clip(centre + width * np.linspace(-1, 1, 7), -1, 1)
            centre = slopes[costs(m, slopes, Accuracy([Mesh(1, 8), Mesh(6, 12, lead=2)], 1e-2)).argmin()]
        best = min(best, costs(m, np.array([centre]), EXACT)[0])
    return Found(best)
