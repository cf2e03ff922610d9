"""Local searches for the reference. Each asks for many points at once, which costs little more than one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from reference import Outcome, Reference
from scipy.optimize import minimize
from scipy.stats import qmc

DIFFERENCE = 1e-5  # the step of derivatives
SLACK = 1e-7  # by which the judge's own policies may break a limit: too little to gain what would count
OPEN_END = 14.0  # a decision with no bound is searched to the hyperbolic sine of this, about 600,000


class Decisions:
    """A problem's decisions as coordinates in a box."""

    def __init__(self, reference: Reference) -> None:
        described = reference.document.get("decisions", {})
        self.names = list(described)
        self.whole = np.array([bool(entry.get("integer")) for entry in described.values()], dtype=bool)
        self.least, self.most = np.array([reference.bounds("decisions", name) for name in described]).reshape(-1, 2).T
        self.open = np.isinf(self.most - self.least)
        self.origin = np.where(np.isfinite(self.least), self.least, np.where(np.isfinite(self.most), self.most, 0))
        self.unit = np.where(self.open | self.whole, 1, self.most - self.least)
        self.low, self.high = (
            self._coordinates(x).clip(-OPEN_END, np.where(self.open, OPEN_END, np.inf)) for x in (self.least, self.most)
        )

    def _coordinates(self, values: np.ndarray) -> np.ndarray:
        moved = (values - self.origin) / self.unit
        return np.where(self.open & ~self.whole, np.arcsinh(moved), moved)

    def coordinates(self, decided: dict[str, float]) -> np.ndarray:
        return self._coordinates(np.array([decided[name] for name in self.names])).clip(self.low, self.high)

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        moved = np.where(self.whole, points.round(), np.where(self.open, np.sinh(points), points))
        return dict(zip(self.names, (self.origin + self.unit * moved).T))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Spread over the box, with a tenth of each coordinate at either end."""
        if not self.names:
            return np.zeros((count, 0))
        shares = (1.25 * qmc.Halton(len(self.names), seed=rng).random(count) - 0.125).clip(0, 1)
        points = self.low + (self.high - self.low) * shares
        return np.where(self.whole, points.round(), points)

    def neighbours(self, point: np.ndarray) -> list[np.ndarray]:
        """With one whole number one higher or lower."""
        moved = [point + sign * axis for axis in np.eye(len(point))[self.whole] for sign in (-1, 1)]
        return [x for x in moved if (x >= self.low).all() and (x <= self.high).all()]


@dataclass(frozen=True)
class Task:
    """To minimise a sum of terms. A row of `index` says which of the variables are one term's coordinates."""

    outcome: Callable[[np.ndarray], Outcome]  # of coordinates with the shape (points, terms, coordinates)
    index: np.ndarray
    low: np.ndarray
    high: np.ndarray


@np.errstate(all="ignore")
def polish(task: Task, start: np.ndarray, spare: float = 0.0, steps: int = 40) -> tuple[float, np.ndarray]:
    """The best feasible point that SLSQP meets, and its cost. It keeps `spare` inside each limit."""
    free, (terms, size) = task.low < task.high, task.index.shape
    start = start.clip(task.low, task.high)
    moves = DIFFERENCE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])[:, None]
    best = (np.inf, start)

    @lru_cache(maxsize=4)
    def measured(key: bytes) -> tuple[np.ndarray, np.ndarray]:
        """The cost and the margins of each term, and their derivatives by the free variables."""
        nonlocal best
        x = start.copy()
        x[free] = np.frombuffer(key)
        points = (x[task.index] + moves).clip(task.low[task.index], task.high[task.index])
        outcome = task.outcome(points)
        table = np.column_stack([outcome.cost, outcome.margins - spare]).reshape(len(moves), terms, -1)
        if table[0, :, 0].sum() < best[0] and table[0, :, 1:].min() > -SLACK / 2:
            best = (table[0, :, 0].sum(), x)
        usable = np.isfinite(table).all(2, keepdims=True)  # beside a wall, the difference is taken on one side
        table, points = np.where(usable, table, table[0]), np.where(usable, points, points[0])
        slopes = np.zeros((terms, table.shape[2], len(x)))
        for k in range(size):
            run = points[1 + k, :, k] - points[1 + size + k, :, k]
            slopes[np.arange(terms), :, task.index[:, k]] = (table[1 + k] - table[1 + size + k]) / run[:, None]
        return table[0], np.nan_to_num(slopes[:, :, free], posinf=0, neginf=0)

    first = measured(start[free].tobytes())[0][:, 0].sum()
    if not np.isfinite(first) or not free.any():
        return best
    scale = (abs(first) or 1.0) / terms / 3  # so that the first steps are of a useful length

    def cost(x: np.ndarray) -> float:
        total = (measured(x.tobytes())[0][:, 0].sum() - first) / scale
        return min(total, 1e3) if np.isfinite(total) else 1e3

    limits = {
        "type": "ineq",
        "fun": lambda x: np.nan_to_num(measured(x.tobytes())[0][:, 1:].ravel(), nan=-1, posinf=1, neginf=-1),
        "jac": lambda x: measured(x.tobytes())[1][:, 1:].reshape(-1, len(x)),
    }

    def stop_if_spent(_: np.ndarray) -> None:
        if measured.cache_info().misses > 2 * steps:  # at a kink or a wall, every line search is long
            raise StopIteration

    minimize(
        cost,
        start[free],
        jac=lambda x: measured(x.tobytes())[1][:, 0].sum(0) / scale,
        method="SLSQP",
        bounds=list(zip(task.low[free], task.high[free])),
        constraints=limits,
        callback=stop_if_spent,
        options={"maxiter": steps, "ftol": 1e-9},
    )
    return best


@np.errstate(all="ignore")
def evolve(
    costs: Callable[[np.ndarray], np.ndarray], point: np.ndarray, spread: np.ndarray, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """A cross-entropy search, for walls and jumps. It samples around the best point, as the best samples spread."""
    size, covariance, value = np.count_nonzero(spread), np.diag(spread**2), np.fmin(costs(point[None])[0], np.inf)
    for _ in range(6 + 8 * size):
        points = rng.multivariate_normal(point, covariance, 8 + 12 * size, method="eigh", check_valid="ignore")
        values = np.fmin(costs(points), np.inf)
        order = np.argsort(values)[: 1 + 2 * size]
        steps = points[order] - point
        covariance = 0.25 * covariance + 0.9 * steps.T @ steps / len(order)
        if values[order[0]] < value:
            point, value = points[order[0]], values[order[0]]
        if values[order[-1]] - value < SLACK * abs(value):
            break
    return value, point
