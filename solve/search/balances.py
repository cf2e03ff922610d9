"""Completing the policies of a hand-written model or a horizon, whose simulation reports the stock's balances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .completion import STEP, complete

AT_ONCE = 2048  # policies
# From points x[unknown, policy], and the column of the given point that each belongs to: gaps[balance, policy].
Gaps = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass
class _Scaled:
    """Coordinates in which a step of 1 adds `scale`."""

    scale: np.ndarray

    def moved(self, x: np.ndarray, steps: np.ndarray) -> np.ndarray:
        return np.asarray(x + self.scale * steps)

    def grain(self, x: np.ndarray) -> np.ndarray:
        return np.zeros(x.shape)


def balanced(gaps: Gaps, given: np.ndarray, scale: np.ndarray, close: float) -> np.ndarray:
    """The points at which the gaps are 0, or else least in the sum of their squares. `scale` is a column."""

    def residuals(x: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The steps of Gauss and Newton, which vanish at such a point however many gaps there are."""
        flat, owners = x.reshape(len(x), -1), np.tile(columns, x.shape[1])
        parts = [slice(first, first + AT_ONCE) for first in range(0, len(owners), AT_ONCE)]
        table = np.hstack([gaps(flat[:, part], owners[part]) for part in parts]).reshape(-1, *x.shape[1:])
        known, table = np.isfinite(table).all((0, 1)), np.nan_to_num(table, posinf=0, neginf=0).transpose(2, 0, 1)
        steps = np.linalg.pinv((table[..., 1:] - table[..., :1]) / STEP, 1e-9) @ table
        return np.where(known, steps.transpose(1, 2, 0), np.nan)

    every = np.ones(given.shape)
    return complete(_Scaled(scale), residuals, given, every, every > 0, close, nearly=np.inf)[0]
