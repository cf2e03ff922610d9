"""One parameter at a time, each change solved anew."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

from lotwise.core.loaded import LoadedProblem, Solver, SolverOptions
from lotwise.errors import InputError
from lotwise.files.table import Table
from lotwise.formulations.toolkit.declarations import by_name, number
from lotwise.solve.native import LOCK
from lotwise.solve.result import Result

from .rows import result_columns, solve_changes

if TYPE_CHECKING:
    import pandas as pd

CHANGES = (-50.0, -20.0, 20.0, 50.0)  # in percent
MOST_CHANGES = 1000


class Sensitivity:
    """`table` is tidy, with a row a solve. A change is relative to the size of the base value."""

    def __init__(
        self,
        problem: LoadedProblem,
        parameters: Iterable[str] | None,
        changes: Iterable[float | str],
        solver: Solver = None,
        options: SolverOptions = None,
    ) -> None:
        formulation, base = problem.formulation, problem.parameters
        wanted = base if parameters is None else [parameters] if isinstance(parameters, str) else parameters
        self.names = list(by_name(dict.fromkeys(map(problem.varied, wanted)), formulation.parameters, "parameter"))
        self.changes = [number("a change", change) for change in changes]
        if not self.names or not 0 < len(self.changes) <= MOST_CHANGES:
            raise InputError(f"give at least one parameter, and from 1 to {MOST_CHANGES} changes, such as -20,20.")
        settings = problem.settings(solver, options)
        answer = problem.solved(settings)
        self.problem, self.base = problem, answer.result
        with LOCK:
            self.elasticities = {name: problem.elasticity(answer, name) for name in self.names}

        settings.newton_first = True
        steps = [(name, change, base[name] * (1 + change / 100)) for name in self.names for change in self.changes]
        rows = solve_changes(problem, [{name: value} for name, _, value in steps], settings)
        figures = result_columns(problem)[1:-1]
        self.figures = {name: _figure(self.base, name) for name in figures}
        self.table = Table(
            ["parameter", "change_percent", "parameter_value", "status", *figures]
            + [*(f"{name}_change_percent" for name in figures), "elasticity", "message"],
            [],
        )
        for (name, change, value), (status, *found, message) in zip(steps, rows):
            if base[name] == 0:
                message = f"The base value of {name} is 0, so a percentage does not change it. {message}".strip()
            percent = [100 * (new - old) / abs(old or math.nan) for new, old in zip(found, self.figures.values())]
            self.table.rows.append([name, change, value, status, *found, *percent, self.elasticities[name], message])

    def frame(self) -> "pd.DataFrame":
        frame = self.table.frame()
        symbols = {x.name: x.symbol for x in self.problem.formulation.parameters if x.symbol and "." not in x.name}
        frame.attrs = {"base": self.figures, "elasticities": self.elasticities, "symbols": symbols}
        frame.attrs["latex"] = self.problem.formulation.latex_symbols()
        return frame

    def notes(self) -> list[str]:
        """The base's warnings, and what else the rows have to say."""
        notes = []
        for row in self.table.records():
            if row["message"] and row["message"] != " ".join(self.base.warnings):
                lead = f"{row['parameter']} {row['change_percent']:+g}%: "
                notes.append((lead if self.problem.parameters[row["parameter"]] else "") + row["message"])
        return [*self.base.warnings, *dict.fromkeys(notes)]


def _figure(result: Result, name: str) -> float:
    return {"objective": result.objective, **(result.published or {}), **result.values}[name]  # type: ignore[return-value]
