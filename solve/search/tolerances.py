"""When one objective beats another, and when the two cannot be told apart."""

import numpy as np

from ..check import CANCELLING

BEATS = 1e-7  # by this share a policy must win: ten times what a tie in a comparison can gain, and a tenth of the check
LEVEL = 1e-8  # objectives that differ by less, as a share of the terms' sizes, cannot be told apart
ROUNDING = 1e-9  # a relative step that is as small as can be told
LARGEST = 10**9  # no whole number is enumerated or branched on beyond this


def beats(merit: np.ndarray | float, other: float, size: float) -> np.ndarray:
    """Whether the merit is clearly less than `other`, whose terms add up to `size` if none cancels."""
    margin = BEATS * max(abs(other), CANCELLING * size) if np.isfinite(other) else 0
    return np.asarray(merit < other - margin)
