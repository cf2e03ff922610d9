"""Commands that produce a paper's material: sensitivity, audit and report."""

from pathlib import Path
from typing import Annotated

import typer

from . import arguments as a
from .running import Output, note, tabulated, wrapped


def sensitivity(
    problem: a.ProblemName,
    parameters: Annotated[str | None, typer.Option(metavar="a,b", help="Default: all.")] = None,
    percentages: Annotated[str, typer.Option("--changes", metavar="LIST", help="In percent.")] = "-50,-20,20,50",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help=".csv, .tsv, .xlsx, .parquet, .md or .tex.")] = None,
    plot: a.Plot = None,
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
    from lotwise.studies.sensitivity import Sensitivity

    a.check_plot(plot)
    ending = out and output_format(out, DATA_FORMATS + PRINT_FORMATS)
    names = None if parameters is None else [name for name in parameters.split(",") if name.strip()]
    steps = [step.strip().rstrip("%") for step in percentages.split(",") if step.strip()]
    opened = a.open_problem(problem, changes, variant, formulation)
    study = Sensitivity(opened, names, steps, solver, a.solver_options(options))
    tables, notes = study.for_reading()
    if out:
        if ending in PRINT_FORMATS:
            write_printed(tables, notes, out)
        else:
            write_table(study.table, out)
        note(wrapped("\n".join([*notes, f"Wrote {out}."])))
    if plot:
        from lotwise.figures import plot_spider, plot_tornado
        from lotwise.reports.pictures import save

        frame = study.frame()
        save(plot, lambda ax: plot_tornado(frame, ax), lambda ax: plot_spider(frame, ax))
    shown = [f"{caption}\n{tabulated(table, left=('parameter',))}" for caption, table in tables.items()]
    return Output("" if out else "\n\n".join([*shown, wrapped("\n".join(notes))]))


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
    changes: a.Set = None,
    variant: a.Variant = None,
    solver: a.Solver = None,
    options: a.SolverOptions = None,
    formulation: a.Formulation = None,
) -> Output:
    """Write everything about a problem on one self-contained page."""
    from lotwise.files.text import output_format, write_text
    from lotwise.reports.page import page

    output_format(out, ("html", "htm"))
    write_text(out, page(a.open_problem(problem, changes, variant, formulation), solver, a.solver_options(options)))
    note(f"Wrote {out}.")
    return Output()
