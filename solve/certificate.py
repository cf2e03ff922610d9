"""Proving an optimum global: solve locally, bound every model that could hold a better policy, and judge the gap."""

import math
import time
from dataclasses import replace
from types import SimpleNamespace

import pyomo.environ as pyo

from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.formulation import Shape

from .answer import Answer, case_optima, fill, listed, note_own_objective
from .attempts import Attempt, Settings
from .changes import Changes, move_to_case
from .edited import edit_of
from .engine import solve_rows
from .models import Models
from .native import LOCK
from .progress import progress
from .proof.bounding import GAP, Evidence, installed
from .proof.cases import Uncovered
from .proof.covering import Cover
from .proof.solved import bound_solved
from .user_models import note_edits, solve_user_model, weakened

SECONDS = 60.0  # for a proof, when the user sets no time limit


def solve_globally(
    models: Models, p: SimpleNamespace, shape: Shape, settings: Settings, model: pyo.ConcreteModel | None = None
) -> Answer:
    """Solve locally, then search globally. A global solver that the user names does the second part."""
    named = settings.explicit and settings.choice.solver.proves
    choices = [settings.choice] if named else installed()
    local = Settings(log=settings.log) if named else replace(settings, deadline=None)
    if named and (shape.max_m or _has_integers(models, model)):
        local = Settings("bonmin", log=settings.log)
    answer = solve_rows(models, [p], shape, local)[0] if model is None else solve_user_model(models, model, local)
    if answer.best is None:
        return answer
    formulation, began = models.formulation, time.monotonic()
    deadline = settings.deadline or began + SECONDS
    with LOCK, progress("Proving the optimum global") as meter:
        cover, doubts = None, []
        if isinstance(formulation, Described) and not formulation.horizon:
            try:
                cover = _cover(models, answer, shape, model, deadline)
            except Uncovered as error:
                doubts = [f"it covers the optimum's own case only, since {error}"]
        if cover:
            evidence = cover.prove(choices, settings, meter)
        else:
            trusted = models.edit is None or models.edit.changes.only_adds_constraints
            trusted &= model is None or not weakened(models, answer, model)
            evidence = bound_solved(formulation, answer, trusted, choices, settings, deadline, meter)
            evidence.doubts = doubts or evidence.doubts
        if evidence.best is not answer.best:
            _improve(models, answer, evidence.best, local, model if cover else None)
    if model is not None:
        note_edits(formulation, answer)
    _judge(answer, evidence, time.monotonic() - began, late=time.monotonic() > deadline - 1)
    return answer


def _has_integers(models: Models, model: pyo.ConcreteModel | None) -> bool:
    """Whether the user has added any, to a built model or in an edit. The problem's own are fixed."""
    if model is None and models.edit:
        model = models.edit.changes.model
    variables = () if model is None else model.component_data_objects(pyo.Var)
    return any(not (x.fixed or x.is_continuous()) for x in variables)


def _cover(models: Models, answer: Answer, shape: Shape, model: pyo.ConcreteModel | None, deadline: float) -> Cover:
    """The cases of a problem. Those of a built model have its changes, and its whole numbers."""
    assert answer.best
    formulation = models.formulation
    if model is not None:
        changes = Changes.since(model.lotwise_built, model)
        models = Models(formulation, edit_of(formulation, changes.replay, changes))
        if _has_integers(models, model):
            raise Uncovered("the built model has integer variables")
    return Cover(models, answer.p, shape, answer.best, deadline)


def _improve(models: Models, answer: Answer, best: Attempt, local: Settings, model: pyo.ConcreteModel | None) -> None:
    """Make a better optimum the answer, and move the user's model to its case."""
    formulation, result = models.formulation, answer.result
    warnings = [*result.warnings, f"The global search improved on the local optimum of {result.objective:.8g}."]
    if model is not None:
        start = formulation.roomy(answer.p, formulation.start_at(answer.p, Shape(), best.values))
        move_to_case(model, Models(formulation).for_user(answer.p, start))
    answer.best = best
    fill(formulation, result, best, local)
    result.warnings, result.optima = warnings, [listed(formulation, best), *result.optima]
    if own := case_optima(formulation, [best], [best]):
        result.cases = [*own, *(x for x in result.cases if x.case != own[0].case)]
    if tried := result.enumeration:
        key = tuple(result.values[name] for name in tried.names)
        tried.objectives[key if key[1:] else key[0]] = best.objective
    note_own_objective(formulation, answer)


def _judge(answer: Answer, evidence: Evidence, seconds: float, late: bool) -> None:
    """A proof is judged by the bound alone, never by what the solver says."""
    assert evidence.best.program
    result, runs, doubts, sign = answer.result, evidence.runs, evidence.doubts, evidence.best.program.sign
    weakest = min(runs, key=lambda run: run.bound)
    gap = (evidence.merit - weakest.bound) / max(abs(result.objective), 1e-300)
    boxed = list(dict.fromkeys([*evidence.boxed, *(name for run in runs for name in run.boxed)]))
    if boxed:
        doubts.append(f"nothing provable bounds {', '.join(boxed)}, so only a box around the optimum was searched")
    failures = [failure for run in runs for failure in run.failures]
    if failures:
        doubts += failures
    elif gap < -GAP or not any(run.admits_best for run in runs):
        doubts.append("the solver's bound excludes the checked optimum, so the bound cannot be right")
    elif not gap <= GAP:
        stopped = "the time limit was reached and " if late else ""
        doubts.append(f"{stopped}the gap is {gap:.2g}" if math.isfinite(gap) else f"{stopped}no bound was found")
        if runs[1:]:
            doubts.append(f"it left {sum(run.bound < evidence.below(GAP) for run in runs)} of {len(runs)} cases open")
        if weakest.unconfirmed:
            doubts.append("the solver met a better point, from which no checked optimum was reached")
    escape = answer.escape
    if escape and sign * escape.objective < evidence.merit and (boxed or result.witness):
        doubts.append("no global optimum exists without a limit on the cycle")
    report, choice = result.solver, weakest.choice
    report.name, report.version, report.status = choice.solver.name, choice.version, weakest.outcome.own_status
    report.options, report.iterations, report.seconds = choice.options, None, seconds
    report.bound, report.gap, report.region = sign * weakest.bound, abs(gap), evidence.region
    if doubts:
        result.warnings.append(f"The search did not prove this optimum global: {'; '.join(dict.fromkeys(doubts))}.")
    else:
        result.status = "global_optimum"
    if note := _on_meshes(evidence):
        result.warnings.append(f"The model is discretised, and the bound is the discretisation's. {note}")


def _on_meshes(evidence: Evidence) -> str:
    layout = evidence.best.start.shape.layout
    if not layout or evidence.mesh_error == 0:  # every policy's stocks are then exact
        return ""
    if evidence.mesh_error is None:
        return "Its meshes were fitted at the optimum."
    return f"Its relative error was at most {evidence.mesh_error:.0e} on a sample of policies from across the region."
