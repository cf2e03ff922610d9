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
    total = sum(simulated.values(), np.zeros(rows))
    size = np.maximum(np.abs(total), CANCELLING * sum(np.abs(term) for term in simulated.values())) + 1e-300
    errors = {"the objective": np.abs(objective - total) / size}
    for name in simulated.keys() | terms.keys():
        errors[f"the {name} term"] = np.abs(terms.get(name, 0) - simulated.get(name, 0)) / size
    for name, measured in formulation.measured(run).items():
        errors[name] = np.abs(values[name] - measured) / (
            np.maximum(measured, run.stock_size * (name != "cycle_length"))
        )
    for condition in formulation.conditions(p, x, run):
        errors[condition.name] = (condition.relative + np.zeros(run.lanes)).max(0)
    errors["the simulation's own accuracy"] = np.where(run.error.max(0) > TOLERANCE, run.error.max(0), 0)
    names, table = list(errors), np.nan_to_num(np.array(list(errors.values())), nan=np.inf, posinf=np.inf)
    return [
        Check(value, error, True)
        if error <= TOLERANCE
        else Check(value, error, False, f"{names[worst]} is off by {error:.1e} relative")
        for value, error, worst in zip(total.tolist(), table.max(0).tolist(), table.argmax(0).tolist())
    ]
