"""The batch command."""

import gc
import shlex
import subprocess
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lotwise.errors import InputError, warn

from . import arguments as a
from .running import Output, note, tabulated

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from lotwise.files.table import Table
    from lotwise.studies.batch import Batch


def _axis(name: str, text: str) -> Any:
    import numpy as np

    from lotwise.files.table_limits import MOST_ROWS
    from lotwise.formulations.toolkit.declarations import number

    parts = [number(f"--grid {name}", part) for part in text.split(":")]
    if len(parts) != 3 or not parts[2].is_integer() or not 1 <= parts[2] <= MOST_ROWS:
        raise InputError(f"--grid {name}={text}: write it as LO:HI:N, with N from 1 to the limit of {MOST_ROWS:,}.")
    return [float(f"{x:.15g}") for x in np.linspace(parts[0], parts[1], int(parts[2]))]


def _command(context: typer.Context, columns: Mapping[str, str], keep: Sequence[str]) -> str:
    """The command that is running, with these columns in place of its own, quoted for the shell."""
    values = context.params | {"column": [f"{name}={text}" for name, text in columns.items()], "keep": keep}
    words = ["lotwise", "batch"]
    for option in context.command.params:
        value = values[str(option.name)]
        if value is None or value == option.default:
            continue
        flag = [] if option.param_type_name == "argument" else option.opts[:1]
        for each in value if isinstance(value, list | tuple) else [value]:
            words += flag if each is True else [*flag, str(each)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _solve_into(
    out: Path, study: "Batch", jobs: int, executor: "Executor | None", resume: bool, restart: bool
) -> "Table":
    from lotwise.files.table_writing import write_table

    with study.journal(out, resume, restart) as journal:
        if resume:
            note(f"Resuming with {len(journal.done)} rows already solved.")
        try:
            solved = study.run(jobs, executor, journal)
            write_table(solved, out)
        except BaseException:
            if journal.has_rows:
                note(f"Finished rows are kept in {journal.path}. Run the same command with --resume to go on.")
            raise
    return solved


def batch(
    context: typer.Context,
    problem: a.ProblemName,
    table: Annotated[Path | None, typer.Argument(metavar="[TABLE]", help="CSV, TSV, XLSX or Parquet.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADING", help="Take a parameter from a column, or from a formula of [headings]."),
    ] = None,
    grid: Annotated[list[str] | None, typer.Option(metavar="NAME=LO:HI:N", help="Sweep a parameter.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=".csv, .tsv, .xlsx or .parquet.")] = None,
    plot: a.Plot = None,
    jobs: Annotated[int, typer.Option(metavar="N", min=1, help="Processes on this machine.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from an interrupted run with the same --out.")
    ] = False,
    restart: Annotated[bool, typer.Option("--restart", help="Discard the rows of an interrupted run.")] = False,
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
    from lotwise.files.table_writing import DATA_FORMATS, csv_text
    from lotwise.files.text import output_format, protect_inputs
    from lotwise.solve.result import OPTIMA
    from lotwise.studies.batch import SKIPPED, Batch, check_jobs
    from lotwise.studies.batch_input import BatchInput
    from lotwise.studies.journal import journal_path
    from lotwise.studies.parameter_rows import Reading
    from lotwise.studies.workers import dask_executor

    axes = {name: _axis(name, text) for name, text in a.pairs("--grid", grid).items()}
    if plot and (table or len(axes) not in (1, 2)):
        raise InputError("--plot draws a --grid of one or two parameters, without a table. Change one or the other.")
    if (resume or restart) and not out:
        raise InputError(f"--{'resume' if resume else 'restart'} needs the --out of the interrupted run. Give it.")
    if resume and restart:
        raise InputError("--resume keeps finished rows, and --restart discards them. Give one of the two.")
    check_jobs(jobs)
    a.check_plot(plot)
    if out:
        output_format(out, DATA_FORMATS)
    for output in filter(None, (out, out and journal_path(out), plot)):
        protect_inputs(output, {"the table": table, "the problem": Path(problem), "the formulation": formulation})
    opened = a.open_problem(problem, changes, variant, formulation)
    reading = Reading(keep or (), decimal, encoding, sheet, a.pairs("--column", column), partial(_command, context))
    given = BatchInput(opened, table, axes, reading)
    study, rows = Batch(opened, given, solver, a.solver_options(options)), given.rows
    note("\n".join(rows.description()))
    for warning in rows.warnings:
        warn(warning)
    gc.freeze()  # or every collection, in every worker, walks all the rows

    with dask_executor(scheduler) if scheduler else nullcontext() as executor:
        solved = _solve_into(out, study, jobs, executor, resume, restart) if out else study.run(jobs, executor)

    position = solved.columns.index("status")
    statuses = Counter(row[position] for row in solved.rows)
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
    return Output(text, 0 if statuses.keys() <= {*OPTIMA, SKIPPED} else 1)
