"""Telling a problem with items from one without, which needs none of their code or the table readers."""

from collections.abc import Mapping

from lotwise.core.loaded import LoadedProblem, Solver, SolverOptions
from lotwise.formulations.toolkit.registry import UserCode
from lotwise.studies import evaluation


def loaded(document: Mapping[str, object], origin: str, source: UserCode | None) -> LoadedProblem:
    if "items" not in document and "shared" not in document:
        return LoadedProblem(document, origin, source)
    from .loaded import LoadedItems

    return LoadedItems(document, origin, source)


def evaluate(
    problem: LoadedProblem, at: Mapping[str, object], solver: Solver, options: SolverOptions
) -> evaluation.Evaluation:
    if not problem.has_items:
        return evaluation.evaluate(problem, at, solver, options)
    from .evaluation import evaluate_plan

    return evaluate_plan(problem, at, solver, options)
