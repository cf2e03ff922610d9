"""Many parameter sets solved together, as rows of a tidy table."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from lotwise.core.loaded import LoadedProblem
from lotwise.errors import InputError
from lotwise.formulations.toolkit.formulation import Shape
from lotwise.solve.attempts import Settings
from lotwise.solve.result import OPTIMA, Result

Row = list[Any]  # status, objective, the values, message


def result_columns(problem: LoadedProblem) -> list[str]:
    true = ["true_objective"] * problem.formulation.published
    return ["status", "objective", *true, *(value.name for value in problem.formulation.values), "message"]


def failed_row(problem: LoadedProblem, status: str, message: str) -> Row:
    return [status, *[math.nan] * (len(result_columns(problem)) - 2), message]


def _row(problem: LoadedProblem, result: Result) -> Row:
    if result.status not in OPTIMA:
        return failed_row(problem, result.status, result.message)
    true = [result.published["true_objective"]] if result.published else []
    return [result.status, result.objective, *true, *result.values.values(), " ".join(result.warnings)]


def solve_changes(problem: LoadedProblem, changes: Sequence[Mapping[str, float]], settings: Settings) -> list[Row]:
    """A row for each set of changed parameters, keyed by name. One that is invalid or unsolved says so."""
    rows: dict[int, Row] = {}
    valid, base = {}, problem.parameters
    for index, change in enumerate(changes):
        try:
            valid[index] = problem.read({**base, **change})
        except InputError as error:
            rows[index] = failed_row(problem, "invalid", str(error))
    parts = [list(valid)] if valid else []
    while parts:
        part = parts.pop()
        try:
            answers = problem.answers([valid[index] for index in part], Shape(), settings)
            rows |= {index: _row(problem, answer.result) for index, answer in zip(part, answers)}
        except InputError as error:  # one row raised in the formulation's code; halving finds it
            if len(part) == 1:
                rows[part[0]] = failed_row(problem, "invalid", str(error))
            else:
                parts += [part[: len(part) // 2], part[len(part) // 2 :]]
    return [rows[index] for index in range(len(changes))]
