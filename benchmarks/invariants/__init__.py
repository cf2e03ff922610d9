"""Properties of an optimum that need no reference: a problem is rewritten, and the two answers are compared.

original = Original.solve(document)
variant = REWRITINGS["phase-cut"](original, np.random.default_rng(1))  # None where it does not apply
fault = variant.fault(variant.solve())
"""

import numpy as np

from . import equivalents, restrictions, units
from .sources import FAMILIES, case, draw
from .variants import Original, Rewriting, Variant

__all__ = ["FAMILIES", "REWRITINGS", "Original", "Variant", "case", "draw", "rewritten"]

REWRITINGS: dict[str, Rewriting] = {
    "slack-constraint": restrictions.slack_constraint,
    "huge-cap": equivalents.huge_cap,
    "phase-cut": equivalents.phase_cut,
    "respelled-times": equivalents.respelled_times,
    "other-units": units.other_units,
    "fixed-at-optimum": restrictions.fixed_at_optimum,
    "fixed-elsewhere": restrictions.fixed_elsewhere,
    "tighter-limit": restrictions.tighter_limit,
    "narrow-window": restrictions.narrow_window,
}


def rewritten(original: Original, rewriting: str, label: str, seed: int) -> Variant | None:
    """The random choices depend on the three arguments alone, so a variant is the same in any selection of them."""
    return REWRITINGS[rewriting](original, np.random.default_rng([seed, *f"{label} {rewriting}".encode()]))
