"""Completing policies: Newton's method moves each point as little as it can until it meets the relations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from lotwise.formulations.language.evaluation import Array
from lotwise.formulations.phased.description import Relation
from lotwise.formulations.phased.simulation import Simulation
from lotwise.formulations.phased.stepping import finite
from lotwise.formulations.toolkit.mesh import Mesh

STEP = 1e-6  # of the finite differences
LONGEST = 8.0  # step in one iteration: a factor of 3,000
MOST_ITERATIONS = 16
MOST_SETBACKS = 3  # steps in a row that do not help
HELD = 1e-7  # the weight of a held length or level, which moves if nothing else will do; a held decision stays
INSIDE = 1e-11  # a broken inequality is mended to just inside, since a long cycle would magnify any excess
NEARLY = 1e-3  # a point that ends further than this from the relations is left as it was given


class Points(Protocol):
    """What completion needs of the space that it moves in."""

    relations: list[Relation]
    weights: np.ndarray  # how readily each coordinate is moved
    involved: np.ndarray  # whether `relations` may depend on it

    def moved(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray: ...

    def grain(self, x: np.ndarray) -> np.ndarray: ...

    def simulation(self, x: np.ndarray, mesh: Mesh) -> Simulation: ...


@dataclass
class Aims:
    """For each lane: the coordinates to hold, and for each `extra` relation the log of the ratio that its two sides
    are to have. Where that is not a number, the relation does not apply."""

    held: np.ndarray
    extra: Sequence[Relation]
    ratios: np.ndarray

    @classmethod
    def plain(cls, x: np.ndarray, held: np.ndarray | None = None) -> "Aims":
        return cls(np.zeros(x.shape, bool) if held is None else held, (), np.zeros((0, x.shape[1])))

    def __getitem__(self, lanes: Array) -> "Aims":
        return replace(self, held=self.held[:, lanes], ratios=self.ratios[:, lanes])


def residuals(space: Points, relations: Sequence[Relation], x: np.ndarray, mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """For points x[coordinate, k, lane]: each relation's residual, and each lane's error of integration at k = 0.

    The residual is the log of the positive terms over the negative ones. That is nearly straight in the logs of
    lengths and levels, however far off they are. Where the terms at k = 0 have one sign, it is their sum instead.
    """
    run, shape = space.simulation(x.reshape(len(x), -1), mesh), x.shape[1:]
    rows = []
    for relation in relations:
        terms = np.array([run(term) + run.zeros for term in relation.terms] or [run.zeros]).reshape(-1, *shape)
        more, less = np.maximum(terms, 0).sum(0), np.maximum(-terms, 0).sum(0)
        both = (more[0] > 0) & (less[0] > 0)
        rows.append(np.where(both, np.log(more / less), (more - less) / (more[0] + less[0] + 1e-300)))
    return np.array(rows), run.error.reshape(shape)[0]


def complete(space: Points, given: np.ndarray, mesh: Mesh, aims: Aims, close: float) -> np.ndarray:
    """Meet the equations, and the inequalities that are broken. A last step is taken from a residual below `close`."""
    relations, count = [*space.relations, *aims.extra], given.shape[1]
    own = (np.arange(len(relations)) < len(space.relations))[:, None]
    equal = np.array([relation.equal for relation in relations])[:, None]
    targets = np.vstack([np.full((len(space.relations), count), np.nan), aims.ratios])
    active = ~np.isnan(targets) | (own & equal)
    targets = np.where(own & ~equal, -INSIDE, finite(targets))
    weights = np.where(aims.held, HELD * (space.weights == 1), space.weights) * (True if aims.extra else space.involved)
    moving = np.flatnonzero(weights.any(1))
    probes = np.hstack([np.zeros((len(given), 1)), np.eye(len(given))[:, moving]])
    x, lanes = given.copy(), np.arange(count)
    if not len(moving):
        return x
    if not active.any():  # most points break no inequality, and need no derivatives
        lanes = lanes[(residuals(space, relations, x[:, None], mesh)[0][:, 0] > 0).any(0)]
    best, least = given.copy(), np.where(np.isin(np.arange(count), lanes), np.inf, 0)
    steps, setbacks = np.zeros(given.shape), np.zeros(count, int)
    for iteration in range(MOST_ITERATIONS):
        if not len(lanes):
            break
        sizes = np.clip(1e3 * space.grain(x[:, lanes]), STEP, 0.1)
        around = space.moved(
            np.tile(x[:, lanes], probes.shape[1]), np.repeat(probes, len(lanes), 1) * np.tile(sizes, probes.shape[1])
        )
        table, error = residuals(space, relations, around.reshape(len(x), -1, len(lanes)), mesh)
        here = table[:, 0] - targets[:, lanes]
        entering = own & (table[:, 0] > 0) & ~active[:, lanes]
        active[:, lanes] |= entering
        here = np.where(active[:, lanes], here, 0)
        distance = np.where(error < 1, np.abs(here).max(0), np.nan)
        better = distance < np.where(entering.any(0), np.inf, 0.98 * least[lanes])
        slopes = np.where(active[:, None, lanes], finite((table[:, 1:] - table[:, :1]) / sizes[moving]), 0)
        improved, failed = lanes[better], lanes[~better]
        best[:, improved], least[improved], setbacks[improved] = x[:, improved], distance[better], 0
        steps[moving[:, None], improved] = _shortest(slopes[..., better], here[:, better], weights[moving][:, improved])
        steps[:, failed] /= 4
        setbacks[failed] += MOST_SETBACKS if not iteration else 1
        x[:, lanes] = space.moved(best[:, lanes], steps[:, lanes])
        done = better & (distance < close) & (np.abs(steps[:, lanes]).max(0) < 100 * close + (distance == 0))
        best[:, lanes[done]], least[lanes[done]] = x[:, lanes[done]], 0
        lanes = lanes[~done & (setbacks[lanes] < MOST_SETBACKS) & (better | (least[lanes] > close))]
    return np.where(least < NEARLY, best, given)


def _shortest(slopes: np.ndarray, residual: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The step of least weighted length that takes the linearised residuals to 0."""
    jacobian = slopes.transpose(2, 0, 1)
    weighted = jacobian * weights.T[:, None, :]
    normal = weighted @ jacobian.transpose(0, 2, 1)
    diagonal = np.arange(normal.shape[1])
    # Relations that are slack, or that repeat one another, would make it singular.
    normal[:, diagonal, diagonal] = np.where(
        normal[:, diagonal, diagonal] > 1e-200, normal[:, diagonal, diagonal] * (1 + 1e-13), 1
    )
    pull = np.linalg.solve(normal, residual.T[..., None])
    step = finite(-(weighted * pull).sum(1).T)
    return step * np.minimum(1, LONGEST / np.abs(step).max(0, initial=1e-300))
