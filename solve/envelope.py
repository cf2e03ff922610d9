"""How the optimal objective responds to a parameter, by the envelope theorem: no re-solve is needed."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from .attempts import Attempt
from .models import Models, instances

STEP = 1e-6


def elasticity(models: Models, p: Any, best: Attempt, name: str) -> float:
    """The percentage by which the objective rises when the parameter is scaled up by 1%, in the limit."""

    def lagrangian(factor: float) -> float:
        changed = SimpleNamespace(**vars(p) | {name: getattr(p, name) * factor})
        program = models.program(changed, best.start.shape)
        numbers = instances(program, changed, [best.start]).inputs[:, : len(program.parameters)]
        plain = program.instances(numbers, best.x[None], np.ones((1, len(best.x))), balance=False)
        f, _, g, _ = program.first_order(best.x[None], plain.inputs)
        bound = np.where(program.sign * best.duals > 0, plain.lower[0], plain.upper[0])
        slack = np.where(np.isfinite(bound), bound - np.append(g[0], best.x), 0)
        return float(program.sign * f[0, 0] + best.duals @ slack)

    return (lagrangian(1 + STEP) - lagrangian(1 - STEP)) / (2 * STEP * abs(best.objective or np.nan))
