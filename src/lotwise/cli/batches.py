"""The batch command."""

import gc
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from lotwise.errors import InputError

from . import arguments as a
from .running import Output, note, tabulated


def _axis(name: str, text: str) -> Any:
    import numpy as np

    from lotwise.files.table_reading import MOST_ROWS
    from lotwise.formulations.toolkit.declarations import number

    parts = [number(f"--grid {name}", part) for part in text.split(":")]
    if len(parts) != 3 or not parts[2].is_integer() or not 1 <= parts[2] <= MOST_ROWS:
        raise InputError(f"--grid {name}={text}: write it as LO:HI:N, with N from 1 to the limit of {MOST_ROWS:,}.")
    return [float(f"{x:.15g}") for x in np.linspace(parts[0], parts[1], int(parts[2]))]


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], object]]:
    if not sys.stderr.isatty():
        yield lambda rows: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    # No refreshing thread: it would draw into a solver's captured output, and be forked into the workers.
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(file=sys.stderr)
    with Progress(*columns, console=console, auto_refresh=False, redirect_stdout=False, redirect_stderr=False) as bar:
        task = bar.add_task("Solving", total=total)
        yield lambda rows: bar.update(task, advance=rows, refresh=True)


def batch(
    problem: a.ProblemName,
    table: Annotated[Path | None, typer.Argument(metavar="[TABLE]", help="CSV, TSV, XLSX or Parquet.")] = None,
    grid: Annotated[list[str] | None, typer.Option(metavar="NAME=LO:HI:N", help="Sweep a parameter.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=".csv, .tsv, .xlsx or .parquet.")] = None,
    plot: a.Plot = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, help="Processes on this machine.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from an interrupted run with the same --out.")
    ] = False,
    keep: Annotated[list[str] | None, typer.Option(metavar="COLUMN", help="Pass a column through untouched.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The table's decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The table's code page.")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.")] = None,
    changes: a.Set = None,
    variant: a.Variant = None,
    solver: a.Solver = None,
    options: a.SolverOptions = None,
    formulation: a.Formulation = None,
) -> Output:
    """Solve once for each row of a table, or each point of a grid."""
    from lotwise.files.table_writing import DATA_FORMATS, csv_text, write_table
    from lotwise.files.text import output_format
    from lotwise.solve.result import OPTIMA
    from lotwise.studies.batch import Batch
    from lotwise.studies.batch_input import BatchInput, Reading
    from lotwise.studies.journal import Journal
    from lotwise.studies.workers import dask_executor

    axes = {name: _axis(name, text) for name, text in a.pairs("--grid", grid).items()}
    if plot and (table or len(axes) not in (1, 2)):
        raise InputError("--plot draws a --grid of one or two parameters, without a table. Change one or the other.")
    if resume and not out:
        raise InputError("--resume needs the --out of the run to go on from. Give it.")
    if out and table and out.resolve() == table.resolve():
        raise InputError(f"{out}: --out would overwrite the table. Choose another name.")
    a.check_plot(plot)
    if out:
        output_format(out, DATA_FORMATS)
    opened = a.open_problem(problem, changes, variant, formulation)
    rows = BatchInput(opened, table, axes, Reading(keep or (), decimal, encoding, sheet))
    study = Batch(opened, rows, solver, a.solver_options(options))
    note("\n".join(rows.description()))
    gc.freeze()  # or every collection, in every worker, walks all the rows

    with dask_executor(scheduler) if scheduler else nullcontext() as executor:
        journal, finished = Journal(out, study.fingerprint(), resume) if out else None, False
        if journal and resume:
            note(f"Resuming with {sum(map(len, journal.done.values()))} rows already solved.")
        try:
            with _progress(len(rows.table.rows)) as advance:
                solved = study.run(jobs, executor, journal, advance)
            if out:
                write_table(solved, out)
            finished = True
        finally:
            if journal:
                journal.close(finished)
                if not finished:
                    note(f"Finished rows are kept in {journal.path}. Run the same command with --resume to go on.")

    column = solved.columns.index("status")
    statuses = Counter(row[column] for row in solved.rows)
    counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
    note(f"{len(solved.rows)} rows: {counts}." + f" Wrote {out}." * bool(out))
    if plot:
        from lotwise.figures import plot_grid
        from lotwise.reports.pictures import save

        frame = solved.frame()
        frame.attrs["parameters"] = list(rows.used.values())
        save(plot, lambda ax: plot_grid(frame, ax))
    readable = sys.__stdout__ is not None and sys.__stdout__.isatty() and len(solved.rows) <= 200
    text = "" if out else tabulated(solved, left=("message",)) if readable else csv_text(solved)
    return Output(text, 0 if statuses.keys() <= set(OPTIMA) else 1)
