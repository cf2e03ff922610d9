"""Completing policies: Newton's method moves each point as little as it can until it meets the relations."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from lotwise.formulations.phased.stepping import finite

STEP = 1e-6  # of the finite differences
LONGEST = 8.0  # step in one iteration: in logarithms, a factor of 3,000
MOST_ITERATIONS = 16
MOST_SETBACKS = 4  # steps that do not halve the distance; a longest step that changes nothing counts for all
INSIDE = 1e-11  # a broken inequality is mended to just inside, since a long cycle would magnify any excess
NEARLY = 1e-3  # a point that ends further than this from the relations is left as it was given
# From points x[coordinate, k, policy] and the policies' columns: residuals[relation, k, policy], nan where unknown.
Residuals = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Coordinates(Protocol):
    """What completion needs of the space that it moves in."""

    def moved(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray: ...

    def grain(self, x: np.ndarray) -> np.ndarray: ...


@np.errstate(all="ignore")
def complete(
    space: Coordinates,
    residuals: Residuals,
    given: np.ndarray,
    weights: np.ndarray,
    active: np.ndarray,
    close: float,
    nearly: float = NEARLY,
    retreat: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The points at which the residuals are 0, and which of them were reached.

    `weights[coordinate, policy]` says how readily a coordinate moves. A relation that is not `active[relation, policy]`
    is an inequality, and becomes active once its residual is above 0. A last step is taken from within `close`,
    or from as near as rounding allows.
    With `retreat`, the moving coordinates shrink for as long as the residuals at a point are unknown.
    """
    moving, active = np.flatnonzero(weights.any(1)), active.copy()
    probes = np.hstack([np.zeros((len(given), 1)), np.eye(len(given))[:, moving]])
    margins = np.where(active, 0, INSIDE)
    x, best, least = given.copy(), given.copy(), np.full(given.shape[1], np.inf)
    steps, setbacks, todo = np.zeros(given.shape), np.zeros(len(least), int), np.flatnonzero(weights.any(0))
    for _ in range(MOST_ITERATIONS):
        if not len(todo):
            break
        grain = space.grain(x[:, todo])
        sizes = np.clip(1e3 * grain, STEP, 0.1)
        near = np.clip((grain * ((weights[:, todo] > 0) & (x[:, todo] != 0))).max(0), close, max(close, NEARLY))
        around = space.moved(
            np.tile(x[:, todo], probes.shape[1]), np.repeat(probes, len(todo), 1) * np.tile(sizes, probes.shape[1])
        )
        table = residuals(around.reshape(len(x), -1, len(todo)), todo)
        entering = (table[:, 0] > 0) & ~active[:, todo]
        active[:, todo] |= entering
        here = np.where(active[:, todo], table[:, 0] + margins[:, todo], 0)
        distance = np.abs(here).max(0)
        better = distance < np.where(entering.any(0), np.inf, 0.98 * least[todo])
        slopes = np.where(active[:, None, todo], finite((table[:, 1:] - table[:, :1]) / sizes[moving]), 0)
        improved, failed = todo[better], todo[~better]
        gain, blind = least[todo] - distance, ~better & np.isinf(least[todo])
        brisk = better & (entering.any(0) | (gain > np.minimum(distance, LONGEST / 4)))
        level = ~better & ~blind & (np.abs(gain) <= 0.02 * distance) & (np.abs(steps[:, todo]).max(0) >= 0.99 * LONGEST)
        setbacks[todo] += np.where(level | (blind & (not retreat)), MOST_SETBACKS, ~brisk)
        best[:, improved], least[improved] = x[:, improved], distance[better]
        steps[moving[:, None], improved] = _shortest(slopes[..., better], here[:, better], weights[moving][:, improved])
        steps[:, failed] /= 4
        best[:, todo[blind]], steps[:, todo[blind]] = x[:, todo[blind]], -LONGEST / 2 * (weights[:, todo[blind]] > 0)
        x[:, todo] = space.moved(best[:, todo], steps[:, todo])
        done = better & (distance < near) & (np.abs(steps[:, todo]).max(0) < 100 * near + (distance == 0))
        best[:, todo[done]], least[todo[done]] = x[:, todo[done]], 0
        stuck = (x[:, todo] == best[:, todo]).all(0)
        todo = todo[~done & ~stuck & (setbacks[todo] < MOST_SETBACKS) & (better | (least[todo] > near))]
    return np.where(least < nearly, best, given), least < nearly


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
    pull = residual.T[..., None] / normal if len(diagonal) == 1 else np.linalg.solve(normal, residual.T[..., None])
    step = finite(-(weighted * pull).sum(1).T)
    return step * np.minimum(1, LONGEST / np.abs(step).max(0, initial=1e-300))
