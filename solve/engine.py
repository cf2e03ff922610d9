"""From parameter sets to results. A single solve, a sensitivity table and a batch all go this way."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.formulation import Escape, Formulation, Shape, sign_of

from .answer import Answer, note_edit
from .attempts import Attempt, Settings
from .evidence import conclude
from .horizons.enumeration import Enumerator
from .models import Models
from .native import LOCK
from .progress import Meter, progress
from .search.findings import find
from .search.starts import Job, search
from .search.tolerances import beats


def solve_rows(
    models: Models, rows: Sequence[Any], shape: Shape, settings: Settings, known: Attempt | None = None
) -> list[Answer]:
    """Solve for each parameter set. A horizon's m is searched for unless `shape` gives it.

    For a single set, `known` is a checked local optimum, which the search then challenges without finding it again.
    """
    formulation, began = models.formulation, time.perf_counter()
    restricted = shape != Shape() or models.edit is not None
    with LOCK:
        answers = [Answer(p) for p in rows]
        for answer in answers:
            try:
                answer.escape = formulation.escape(answer.p)
            except InputError as error:
                answer.refusal = error
        hopeful = [a for a in answers if not a.refusal and (restricted or not _unbeatable(formulation, a.escape))]
        if isinstance(formulation, Described):
            for answer in hopeful:
                try:
                    answer.findings = find(models, answer.p, shape, settings, known)
                except InputError as error:
                    answer.refusal = error
        elif formulation.horizon and not (shape.m or shape.max_m):
            # One m is much like the next, so they are solved as re-solves are, unless the solver's log is wanted.
            quick = settings if settings.log or settings.explicit else replace(settings, newton_first=True)
            with progress("Searching over m") as meter:
                _enumerate(models, hopeful, shape, quick, meter)
            for answer in hopeful if quick != settings else ():
                _solve_best_again(models, answer, settings)
        else:
            for answer in hopeful:
                answer.jobs = [Job(answer.p, shape)]
            search(models, [answer.jobs[0] for answer in hopeful], settings)
    seconds = (time.perf_counter() - began) / max(len(rows), 1)
    for answer in answers:
        conclude(formulation, answer, settings, restricted, seconds)
        if models.edit:
            note_edit(models, answer)
    return answers


def _unbeatable(formulation: Formulation, escape: Escape | None) -> bool:
    if escape is None or escape.tolerated:
        return False
    return escape.objective == (0 if formulation.sense == "min" else math.inf)


def _enumerate(models: Models, answers: list[Answer], shape: Shape, settings: Settings, meter: Meter) -> None:
    """Run each row's search over m in step with the others, so that rows at the same m are solved together."""
    formulation = models.formulation
    sign = sign_of(formulation.sense)
    running = []
    for answer in answers:
        bound = partial(formulation.least_objective, answer.p)
        enumerator = Enumerator(bound, 1, math.inf, formulation.largest_m)
        # A bound on the formulation's objective need not hold for the user's, or without a constraint of its own.
        changed = models.edit is not None and (models.edit.changes.objective is not None or models.edit.changes.inner)
        running.append((answer, enumerator, enumerator.around(enumerator.least) if changed else enumerator.run()))
    while running:
        still = []
        for answer, enumerator, steps in running:
            best = answer.jobs[-1].best if answer.jobs else None
            try:
                m = steps.send(sign * best.objective if best else math.inf) if answer.jobs else next(steps)
            except StopIteration as stop:
                answer.enumeration = enumerator.report(sign, *stop.value)
            except InputError as error:
                answer.refusal = error
            else:
                if answer.jobs and answer.jobs[-1].cut:
                    answer.enumeration = enumerator.report(sign, "The time limit ended the search over m.", False)
                else:
                    answer.jobs.append(Job(answer.p, replace(shape, m=m)))
                    still.append((answer, enumerator, steps))
                    meter.describe(f"m = {m}")
        running = still
        search(models, [answer.jobs[-1] for answer, _, _ in running], settings)
        meter.advance(len(running))


def _solve_best_again(models: Models, answer: Answer, settings: Settings) -> None:
    """Give the best m to the default solver too. Its optimum is the answer, unless Newton's method found a better."""
    sign = sign_of(models.formulation.sense)
    solved = [(sign * job.best.objective, place) for place, job in enumerate(answer.jobs) if job.best]
    if solved and not answer.refusal:
        least, place = min(solved)
        again = Job(answer.p, answer.jobs[place].shape)
        search(models, [again], settings)
        if again.best and not beats(least, sign * again.best.objective, abs(least)):
            answer.jobs[place] = again
            if answer.enumeration and again.shape.m:
                answer.enumeration.objectives[again.shape.m] = again.best.objective
