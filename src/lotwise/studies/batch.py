"""One solve a row. Chunks are cut by the model alone, so the answers do not depend on who solves them."""

import pickle
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from lotwise.core.loaded import LoadedProblem, Solver, SolverOptions
from lotwise.errors import InputError, LotwiseError, warn
from lotwise.files.table import Table
from lotwise.solve.attempts import Settings
from lotwise.solve.progress import progress
from lotwise.solve.result import SolveError

from .batch_input import BatchInput
from .fingerprints import Fingerprints
from .journal import Journal
from .parameter_rows import TOTALS, Reading, Source
from .rows import Row, failed_row, result_columns, solve_changes
from .workers import Processes

if TYPE_CHECKING:
    import pandas as pd

IN_FLIGHT = 256  # chunks handed to an executor of unknown size
MOST_JOBS = 256
TRIES = 2
SKIPPED = "skipped"  # the status of a row of totals
Changes = list[dict[str, float] | None]  # None for a row that is not to be solved


def check_jobs(jobs: int) -> None:
    if not 1 <= jobs <= MOST_JOBS:
        raise InputError(f"jobs is {jobs}. Give a number of processes from 1 to {MOST_JOBS}.")


def _solve(problem: LoadedProblem, settings: Settings, changes: Changes) -> list[Row]:
    rows = iter(solve_changes(problem, [change for change in changes if change is not None], settings))
    return [failed_row(problem, "invalid", "") if change is None else next(rows) for change in changes]


@lru_cache(maxsize=4)
def _unpack(package: bytes) -> tuple[LoadedProblem, Settings]:
    """A worker compiles a problem once for all its chunks."""
    problem, solver, options = pickle.loads(package)
    return problem, Settings(solver, options, newton_first=True)


def solve_chunk(package: bytes, changes: Changes) -> list[Row]:
    return _solve(*_unpack(package), changes)


class Batch:
    def __init__(self, problem: LoadedProblem, given: BatchInput, solver: Solver, options: SolverOptions) -> None:
        self.problem, self.input, self.rows = problem, given, given.rows
        self.settings = problem.settings(solver, options)
        self.settings.newton_first = True
        size = problem.formulation.rows_at_once
        if self.settings.explicit:
            size = min(size, 20)
            with suppress(SolveError):  # a bad option is refused now, rather than in every row
                problem.solved(self.settings)
        count = len(self.rows.table.rows)
        self.chunks = [range(start, min(start + size, count)) for start in range(0, count, size)]

    def journal(self, output: Path, resume: bool, restart: bool) -> Journal:
        problem, settings = self.problem, self.settings
        text = problem.source.text if problem.source else None
        prints = Fingerprints(
            problem.to_toml(), problem.parameters, text, settings.solver, settings.options, self.input
        )
        count = len(self.rows.table.rows)
        return Journal(output, prints.of_format, result_columns(problem), count, resume=resume, restart=restart)

    def _changes(self, chunk: range) -> Changes:
        return [None if i in self.rows.faults or i in self.rows.totals else self.rows.values(i) for i in chunk]

    def run(self, jobs: int = 1, executor: Executor | None = None, journal: Journal | None = None) -> Table:
        check_jobs(jobs)
        # A row that was refused costs nothing to try again, and a later version may be able to read it.
        results = {index: row for index, row in journal.done.items() if row[0] != "invalid"} if journal else {}
        todo = [part for chunk in self.chunks for part in _missing(chunk, results)]
        width = min(jobs, len(todo))
        with progress("Solving", len(self.rows.table.rows), at_once=True) as meter:
            meter.advance(len(results))
            own = Processes(width) if executor is None and jobs > 1 else None
            try:
                for chunk, rows in self._spread(todo, own, width) if own else self._spread(todo, executor, IN_FLIGHT):
                    if journal:
                        journal.add(chunk.start, rows)
                    results.update(zip(chunk, rows))
                    meter.advance(len(rows))
            finally:
                if own:
                    own.shutdown()
        return self._table(results)

    def _spread(self, todo: list[range], executor: Executor | None, width: int) -> Iterator[tuple[range, list[Row]]]:
        """A chunk whose worker dies is tried again, and then row by row to find the one at fault."""
        if executor is None:
            yield from ((chunk, _solve(self.problem, self.settings, self._changes(chunk))) for chunk in todo)
            return
        package = pickle.dumps((self.problem, self.settings.solver, self.settings.options))
        queue = deque((chunk, 1) for chunk in todo)
        running: dict[Future[list[Row]], tuple[range, int]] = {}

        def top_up() -> None:
            while queue and len(running) < width:
                try:
                    running[executor.submit(solve_chunk, package, self._changes(queue[0][0]))] = queue[0]
                except BrokenExecutor as error:
                    raise LotwiseError(
                        f"the executor broke ({error}). Use `jobs`, which replaces dead workers."
                    ) from None
                queue.popleft()

        try:
            while queue or running:
                top_up()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    chunk, tries = running.pop(future)
                    if future.cancelled() or isinstance(future.exception(), ImportError):
                        raise LotwiseError("the workers were lost, or cannot import lotwise. Check them, then resume.")
                    if future.exception() is None:
                        top_up()
                        yield chunk, future.result()
                    elif tries < TRIES:
                        queue.append((chunk, tries + 1))
                    elif len(chunk) > 1:
                        queue.extend((half, tries) for half in (chunk[: len(chunk) // 2], chunk[len(chunk) // 2 :]))
                    else:
                        said = f"The worker failed on this row: {future.exception()!r}"
                        yield chunk, [failed_row(self.problem, "failed", said)]
        finally:
            for future in running:
                future.cancel()

    def _table(self, results: dict[int, Row]) -> Table:
        rows = self.rows
        results |= {index: failed_row(self.problem, "invalid", fault) for index, fault in rows.faults.items()}
        results |= {index: failed_row(self.problem, SKIPPED, TOTALS) for index in rows.totals}
        for index, remark in rows.remarks.items():
            results[index][-1] = f"{remark} {results[index][-1]}".strip()
        own, columns = result_columns(self.problem), list(rows.table.columns)
        taken = set(own)
        for index in sorted(range(len(columns)), key=lambda index: index not in rows.used):
            while columns[index] in taken:
                columns[index] = f"input_{columns[index]}"
            taken.add(columns[index])
        return Table(columns + own, [row + results[index] for index, row in enumerate(rows.table.rows)])


def _missing(chunk: range, done: Mapping[int, Row]) -> list[range]:
    left = [index for index in chunk if index not in done]
    return [chunk] if len(left) == len(chunk) else [range(index, index + 1) for index in left]


def batch_frame(
    problem: LoadedProblem,
    source: "Source | None",
    grid: Mapping[str, Iterable[float]],
    keep: Iterable[str],
    columns: Mapping[str, str],
    jobs: int,
    executor: Executor | None,
    solver: Solver,
    options: SolverOptions,
) -> "pd.DataFrame":
    import pandas as pd

    check_jobs(jobs)
    given = BatchInput(problem, source, grid, Reading([keep] if isinstance(keep, str) else list(keep), columns=columns))
    rows = given.rows
    for warning in rows.warnings:
        warn(warning)
    frame = Batch(problem, given, solver, options).run(jobs, executor).frame()
    if isinstance(source, pd.DataFrame) and not grid:
        frame.index = source.index
        for column in set(range(source.shape[1])) - rows.used.keys():
            frame.isetitem(column, source.iloc[:, column].array)
    frame.attrs = {"parameters": list(rows.used.values()), "notes": [*rows.description(), *rows.warnings]}
    return frame
