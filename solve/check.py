"""The independent check: a solution's figures against a simulation of its policy."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from lotwise.formulations.toolkit.formulation import Formulation

from .result import Check

TOLERANCE = 1e-6
CANCELLING = 1e-3  # a profit near 0 is compared with this share of its terms' sizes instead


@np.errstate(all="ignore")
def check_rows(
    formulation: Formulation,
    p: Any,
    values: Mapping[str, np.ndarray],
    terms: Mapping[str, np.ndarray],
    objective: np.ndarray,
) -> list[Check]:
    """One check for each row. Arrays have the rows along their last axis."""
    x, rows = SimpleNamespace(**values), len(objective)
    run = formulation.simulate(p, x, rows)
    simulated = formulation.terms(run)
    kinds, zeros = list(simulated | dict(terms)), np.zeros(rows)
    claimed, found = (np.array([zeros + table.get(kind, 0) for kind in kinds]) for table in (terms, simulated))
    total, doubt, conditions = found.sum(0), run.error.max(0), formulation.conditions(p, x, run)
    size = np.maximum(np.abs(total), CANCELLING * np.abs(found).sum(0)) + 1e-300
    measured = formulation.measured(run)
    errors = [
        [np.abs(objective - total) / size],
        np.abs(claimed - found) / size,
        *(
            [np.abs(values[name] - value) / np.maximum(value, 0 if name == "cycle_length" else run.stock_size)]
            for name, value in measured.items()
        ),
        run.violations(conditions).max(1),
        [np.where(doubt > TOLERANCE, doubt, 0)],
    ]
    names = ["the objective", *(f"the {kind} term" for kind in kinds), *measured]
    names += [*(condition.name for condition in conditions), "the simulation's own accuracy"]
    table = np.fmin(np.concatenate(errors), np.inf)  # what is not a number is infinitely wrong
    return [
        Check(value, error, True)
        if error <= TOLERANCE
        else Check(value, error, False, f"{names[worst]} is off by {error:.1e} relative")
        for value, error, worst in zip(total.tolist(), table.max(0).tolist(), table.argmax(0).tolist())
    ]
