"""For a hand-written or a built model, the best checked optimum at a given m: from guesses, and then retries."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.collocation import REMESH_ABOVE
from lotwise.formulations.toolkit.formulation import Formulation, Shape, Start, Values

from ..attempts import Attempt, Settings, attempt
from ..models import Models
from ..nlp.program import Program

MOST_ATTEMPTS = 150  # for one job
STRETCHES = (0.3, 3.0, 0.05, 20.0)


@dataclass(slots=True)
class Job:
    """One parameter set and one m. `program` is set for a model that the user built."""

    p: Any
    shape: Shape
    program: Program | None = None
    first: Sequence[Start] = ()  # to try besides the formulation's guesses
    attempts: list[Attempt] = field(default_factory=list)
    best: Attempt | None = None
    cut: bool = False  # by the time limit, before every start was tried


def search(models: Models, jobs: Sequence[Job], settings: Settings) -> None:
    """Fill in each job's attempts and its best one. Jobs that share a program are solved together."""
    formulation = models.formulation
    queue: list[tuple[Job, Start]] = []
    retries = []
    for job in jobs:
        guesses = [] if isinstance(formulation, Described) else list(formulation.guesses(job.p, job.shape))
        queue += [(job, start) for start in job.first]
        queue += [(job, formulation.start_at(job.p, job.shape, guess)) for guess in guesses]
        retries.append(_stretched(formulation, job, guesses[:1]))
    while queue:
        groups: dict[int, tuple[Program, list[tuple[Job, Start]]]] = {}
        for job, start in queue:
            if settings.expired:
                job.cut = True
            elif job.program is None or start.shape == job.shape:
                program = job.program or models.program(job.p, start.shape)
                groups.setdefault(id(program), (program, []))[1].append((job, start))
        queue = []
        for program, members in groups.values():
            rows, starts = [job.p for job, _ in members], [start for _, start in members]
            for (job, _), tried in zip(members, attempt(formulation, program, rows, starts, settings)):
                queue += [(job, start) for start in _take(formulation, program, job, tried)]
                job.cut |= settings.expired and tried.status != "local_optimum"
        busy = {id(job) for job, _ in queue}
        for job, spare in zip(jobs, retries):
            if job.best is None and id(job) not in busy and not settings.expired:
                queue += [(job, start) for start in [next(spare, None)] if start]


def _take(formulation: Formulation, program: Program, job: Job, tried: Attempt) -> list[Start]:
    """Add an attempt to its job, and return the new starts that it calls for."""
    earlier = job.attempts[:]
    job.attempts.append(tried)
    if tried.check is None:
        return []

    def rank(attempt: Any) -> float:
        """A solution does not win by being less accurate."""
        doubt = 0 if formulation.published else 2 * attempt.check.relative_error
        return program.sign * attempt.objective + doubt * abs(attempt.objective)

    if tried.status == "local_optimum" and (
        job.best is None or rank(tried) < rank(job.best) - 1e-10 * abs(tried.objective)
    ):
        job.best = tried
    if job.program is not None or len(job.attempts) >= MOST_ATTEMPTS:
        return []
    close = 2 * REMESH_ABOVE * abs(tried.objective)
    for other in earlier:
        if abs(other.objective - tried.objective) <= close and (
            _accurate(other) or other.start.shape == tried.start.shape
        ):
            return []
    return list(formulation.next_starts(job.p, tried.start.shape, tried.values, tried.check.relative_error))


def _accurate(tried: Attempt) -> bool:
    return tried.check is not None and tried.check.relative_error <= REMESH_ABOVE


def _stretched(formulation: Formulation, job: Job, guesses: list[Values]) -> Iterator[Start]:
    """Other starts for a job that has no answer: a longer or shorter cycle, or a horizon's times shifted."""
    units = {value.name: value.unit for value in (*formulation.values, *formulation.sequences)}
    for guess in guesses:
        for factor in STRETCHES:
            if formulation.horizon:
                times = {name: x for name, x in guess.items() if np.ndim(x) and units.get(name) == "time"}
                end = max((np.max(x) for x in times.values()), default=1)
                changed = {name: end * (np.asarray(x) / end) ** factor**0.2 for name, x in times.items()}
            else:
                changed = {
                    n: factor * np.asarray(x) for n, x in guess.items() if units.get(n, "") in ("time", "quantity", "")
                }
            yield formulation.start_at(job.p, job.shape, guess | changed)
