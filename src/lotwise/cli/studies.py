"""Commands that produce a paper's material: sensitivity, tables, audit and report."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lotwise.errors import InputError

from . import arguments as a
from .running import Output, note, wrapped

if TYPE_CHECKING:
    from lotwise.reports.printing import PaperTable

CHANGES = "-50,-20,20,50"


def _steps(percentages: str) -> list[str]:
    return [step.strip().rstrip("%") for step in percentages.split(",") if step.strip()]


def _shown(tables: Iterable["PaperTable"]) -> str:
    return "\n\n".join(repr(replace(table, notes=list(map(wrapped, table.notes)))) for table in tables)


def sensitivity(
    problem: a.ProblemName,
    parameters: a.Parameters = None,
    percentages: a.Changes = CHANGES,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=".csv, .tsv, .xlsx, .parquet, .md or .tex.")] = None,
    digits: a.Digits = None,
    columns: a.Columns = None,
    plot: a.Plot = None,
    figure: Annotated[str | None, typer.Option(metavar="NAME", help="For --plot: both, tornado or spider.")] = None,
    changes: a.Set = None,
    variant: a.Variant = None,
    solver: a.Solver = None,
    options: a.SolverOptions = None,
    formulation: a.Formulation = None,
) -> Output:
    """Change one parameter at a time, and solve again."""
    from lotwise.files.table_writing import DATA_FORMATS, write_table
    from lotwise.files.text import output_format
    from lotwise.reports.printing import PRINT_FORMATS, write_printed
    from lotwise.reports.tables import Tables

    figure = a.chosen_figure(plot, figure, ("both", "tornado", "spider"))
    ending = out and output_format(out, DATA_FORMATS + PRINT_FORMATS)
    if ending in DATA_FORMATS and (digits is not None or columns is not None):
        raise InputError(f"{out} holds every column in full. Leave out --digits and --columns, or write .tex or .md.")
    opened = a.open_problem(problem, changes, variant, formulation)
    made = Tables(opened, digits, columns, parameters, _steps(percentages), solver, a.solver_options(options))
    study, printed = made.study, made.named(["sensitivity", "changes"]).values()
    if out:
        if ending in PRINT_FORMATS:
            write_printed(printed, out)
        else:
            write_table(study.table, out)
        note(wrapped("\n".join([*study.notes(), f"Wrote {out}."])))
    if plot:
        from lotwise.figures import plot_spider, plot_tornado
        from lotwise.reports.pictures import Drawing, save

        frame = study.frame()
        charts: dict[str, Drawing] = {
            "tornado": lambda ax: plot_tornado(frame, ax),
            "spider": lambda ax: plot_spider(frame, ax),
        }
        drawings = (chart for name, chart in charts.items() if figure in (name, "both"))
        save(plot, *drawings, height=max(3.8, 1 + 0.2 * len(study.names)))
    return Output("" if out else _shown(printed))


def tables(
    problem: a.ProblemName,
    only: Annotated[
        str | None,
        typer.Option(
            metavar="a,b",
            help="Of parameters, optimum, limits, items, cases, hessian, schedule, sensitivity and changes.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=".tex or .md.")] = None,
    digits: a.Digits = None,
    columns: a.Columns = None,
    parameters: a.Parameters = None,
    percentages: a.Changes = CHANGES,
    changes: a.Set = None,
    variant: a.Variant = None,
    solver: a.Solver = None,
    options: a.SolverOptions = None,
    formulation: a.Formulation = None,
) -> Output:
    """Print a paper's tables: the optimum, that of each case, the Hessian, the schedule and the sensitivities."""
    from lotwise.files.text import output_format
    from lotwise.reports.printing import PRINT_FORMATS, write_printed
    from lotwise.reports.tables import Tables

    if out:
        output_format(out, PRINT_FORMATS)
    opened = a.open_problem(problem, changes, variant, formulation)
    made = Tables(opened, digits, columns, parameters, _steps(percentages), solver, a.solver_options(options))
    if not out:
        return Output(_shown(made.named(only).values()))
    write_printed(made.named(only).values(), out)
    note(f"Wrote {out}.")
    return Output()


def audit(
    claims: Annotated[str | None, typer.Argument(metavar="[MODEL | CLAIMS.toml]", help="Default: all papers.")] = None,
    details: Annotated[bool, typer.Option("--details", help="List every claim.")] = False,
    json: a.Json = False,
    formulation: a.Formulation = None,
) -> Output:
    """Compare printed results with recomputed ones."""
    from lotwise.studies.audit import audit, audit_text

    found = audit(claims, formulation=formulation)
    if json:
        return Output(found.to_json())
    return Output(wrapped(audit_text(found, details) + "\n\n--details lists every claim." * (not details)))


def report(
    problem: a.ProblemName,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")],
    digits: a.Digits = None,
    changes: a.Set = None,
    variant: a.Variant = None,
    solver: a.Solver = None,
    options: a.SolverOptions = None,
    formulation: a.Formulation = None,
) -> Output:
    """Write everything about a problem on one self-contained page."""
    from lotwise.reports.page import write_page

    write_page(a.open_problem(problem, changes, variant, formulation), out, solver, a.solver_options(options), digits)
    note(f"Wrote {out}.")
    return Output()
