"""Commands about one policy or one model: solve, evaluate and export."""

from pathlib import Path
from typing import Annotated

import typer

from lotwise.errors import InputError

from . import arguments as a
from .item_rows import check_outputs, listed_items, write_rows
from .running import Output, note, wrapped


def solve(
    problem: a.ProblemName,
    changes: a.Set = None,
    m: a.M = None,
    fix: Annotated[list[str] | None, typer.Option(metavar="NAME=VALUE", help="Pin a variable.")] = None,
    max_m: a.MaxM = None,
    certify: Annotated[bool, typer.Option("--certify", help="Try to prove the optimum global.")] = False,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds for the search or the proof.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a row an item: .csv, .tsv, .xlsx or .parquet.")
    ] = None,
    plot: a.Plot = None,
    figure: Annotated[str | None, typer.Option(metavar="NAME", help="For --plot: stock, objective or surface.")] = None,
    over: Annotated[str | None, typer.Option(metavar="a,b", help="The variables to draw the objective over.")] = None,
    json: a.Json = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solver's log on standard error.")] = False,
    variant: a.Variant = None,
    solver: a.Solver = None,
    options: a.SolverOptions = None,
    formulation: a.Formulation = None,
) -> Output:
    """Find the optimal policy, and check it by simulation."""
    from lotwise.solve.result import SolveError

    figure = a.chosen_figure(plot, figure or (over and "objective"), ("stock", "objective", "surface"))
    if over is not None and figure == "stock":
        raise InputError("--over is for the objective. Add --figure objective or --figure surface, or leave it out.")
    opened = a.open_problem(problem, changes, variant, formulation)
    check_outputs(opened, out, plot, formulation)
    try:
        result = opened.solve(
            solver=solver,
            solver_options=a.solver_options(options),
            m=m,
            max_m=max_m,
            fix=a.pairs("--fix", fix),
            certify=certify,
            time_limit=time_limit,
            log=note if verbose else None,
        )
    except SolveError as error:
        note(f"{problem}: {error.status}. {error}")
        held = wrapped(repr(error.result)) if error.result.values else ""  # the best policy when time ran out
        return Output(error.result.to_json() if json else held, 1)
    if plot:
        from lotwise.figures import plot_objective, plot_stock, plot_surface
        from lotwise.reports.pictures import save

        if figure == "surface":
            save(plot, lambda ax: plot_surface(result, ax, over), height=4.8, surface=True)
        else:
            save(plot, lambda ax: plot_stock(result, ax) if figure == "stock" else plot_objective(result, ax, over))
    if out:
        write_rows(result, out)
    listed = listed_items(result) if opened.has_items and not out else ""
    return Output(result.to_json() if json else wrapped(repr(result)) + listed)


def evaluate(
    problem: a.ProblemName,
    at: Annotated[list[str], typer.Option(metavar="NAME=VALUE", help="A value of the policy; repeat for each.")],
    more: Annotated[list[str] | None, typer.Argument(metavar="[NAME=VALUE ...]", help="As --at.")] = None,
    changes: a.Set = None,
    json: a.Json = False,
    variant: a.Variant = None,
    solver: a.Solver = None,
    options: a.SolverOptions = None,
    formulation: a.Formulation = None,
) -> Output:
    """Simulate a given policy: its true objective, its violations, and its distance from the optimum."""
    from lotwise.items.opening import evaluate

    opened, policy = a.open_problem(problem, changes, variant, formulation), a.pairs("--at", [*at, *(more or ())])
    found = evaluate(opened, policy, solver, a.solver_options(options))
    return Output(found.to_json() if json else wrapped(repr(found)), 0 if found.feasible else 1)


def export(
    problem: a.ProblemName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Ends in .nl, .gms, .bar or .tex.")],
    changes: a.Set = None,
    m: a.M = None,
    max_m: a.MaxM = None,
    variant: a.Variant = None,
    solver: a.Solver = None,
    options: a.SolverOptions = None,
    formulation: a.Formulation = None,
) -> Output:
    """Write the Pyomo model for AMPL solvers, GAMS or BARON, or its equations as a LaTeX document."""
    from lotwise.files.text import output_format
    from lotwise.reports.export import FORMATS, best_m, export

    output_format(out, FORMATS)
    opened = a.open_problem(problem, changes, variant, formulation)
    settings = opened.settings(solver, a.solver_options(options))
    if m is None and max_m is None and (m := best_m(opened, out, settings)):
        note(f"The model is for the best m, which is {m}.")
    note(f"Wrote {', '.join(map(str, export(opened, out, m, max_m)))}.")
    return Output()
