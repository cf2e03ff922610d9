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
    total, conditions = found.sum(0), formulation.conditions(p, x, run)
    doubt = run.error.reshape(-1, rows).max(0)
    size = np.maximum(np.abs(total), CANCELLING * np.abs(found).sum(0)) + 1e-300
    # Each figure's name, what the model makes it, what the simulation makes it, and the size to measure the gap by.
    figures = [(f"the {kind} term", a, b, size) for kind, a, b in zip(kinds, claimed, found)]
    for name, value in formulation.measured(run).items():
        least = formulation.size_of(run, name, values[name])
        figures.append((name, values[name], value, np.maximum(np.abs(value), least) + 1e-300))
    figures.append(("the objective", objective, total, size))
    errors = [[np.abs(a - b) / scale for _, a, b, scale in figures], run.worst(conditions)]
    table = np.fmin(np.concatenate([*errors, [np.where(doubt <= TOLERANCE, 0, doubt)]]), np.inf)  # NaN is infinite

    def fault(row: int) -> str:
        """A term explains the objective, so the objective is named only if nothing else is off."""
        column = table[:, row].copy()
        column[len(figures) - 1] = min(column[len(figures) - 1], TOLERANCE)
        worst = int(column.argmax())
        if worst < len(figures):
            name, a, b, _ = figures[worst]
            return f"{name} is {a[row]:.8g} in the model and {b[row]:.8g} by simulation"
        for condition in conditions:
            if np.ndim(condition.unknown) and condition.unknown[..., row].any():
                return f"rounding error swamps {condition.name}, whose terms cancel"
        names = [*(condition.name for condition in conditions), "the simulation's own accuracy"]
        return f"{names[worst - len(figures)]} is off by {table[worst, row]:.1e} relative"

    return [
        Check(value, error, True) if error <= TOLERANCE else Check(value, error, False, fault(row))
        for row, (value, error) in enumerate(zip(total.tolist(), table.max(0).tolist()))
    ]
