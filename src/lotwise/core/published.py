"""What the policy from a paper's approximate formulas truly costs."""

import math
from collections.abc import Sequence

import numpy as np

from lotwise.formulations.toolkit.formulation import Formulation
from lotwise.solve.check import TOLERANCE
from lotwise.solve.engine import Answer
from lotwise.solve.result import Check, Result, set_policy

from .completion import complete, spread


def add_true_figures(formulation: Formulation, answers: Sequence[Answer]) -> None:
    """Keep each policy's independent variables, let the others follow from the true dynamics, and simulate."""
    for answer in answers:
        if answer.best is None:
            continue
        result, values = answer.result, answer.best.values
        kept = [*formulation.independent, *(sequence.name for sequence in formulation.sequences)]
        policy = complete(
            formulation, answer.p, spread(formulation, {name: values[name] for name in kept}), values.copy
        )
        worst = max(policy.conditions, key=lambda condition: np.max(condition.relative))
        passed = bool(np.max(worst.relative) <= TOLERANCE)
        note = (
            f"the true objective of this {', '.join(formulation.independent)}" if passed else f"violates: {worst.name}"
        )
        error = abs(result.objective - policy.objective) / max(abs(policy.objective), 1e-300)
        result.check = Check(policy.objective, error, passed, note)
        set_policy(result, policy.values)
        result.published = {"formula_objective": result.objective, "true_objective": policy.objective}
        if not passed:
            result.status, result.message = "failed", f"The published formulas give a policy that {note}."


def add_exact_optimum(result: Result, optimum: float) -> None:
    figures = result.published or {}
    true = figures["true_objective"] or math.nan
    figures |= {"exact_optimum": optimum, "excess_percent": 100 * abs(true - optimum) / abs(optimum or math.nan)}
