"""The arguments that several commands take."""

import gc
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lotwise.errors import InputError, located, unknown

if TYPE_CHECKING:
    from lotwise.core.loaded import LoadedProblem

ProblemName = Annotated[str, typer.Argument(metavar="PROBLEM", help="A problem file, or the name of a bundled one.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or an option.")]
Variant = Annotated[str | None, typer.Option(metavar="NAME", help="exact, or a paper's own formulas: published.")]
Solver = Annotated[str | None, typer.Option(metavar="NAME", help="One that `lotwise solvers` lists. Default: ipopt.")]
SolverOptions = Annotated[
    list[str] | None, typer.Option("--solver-option", metavar="K=V", help="Passed to the solver.")
]
Formulation = Annotated[Path | None, typer.Option(metavar="FILE.py", help="A file that defines your own model.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw a figure: .png, .svg or .pdf.")]
Digits = Annotated[int | None, typer.Option(metavar="N", help="Significant digits in printed tables. Default: 6.")]
Columns = Annotated[str | None, typer.Option(metavar="a,b", help="The values to print, in this order. Default: all.")]
Parameters = Annotated[str | None, typer.Option(metavar="a,b", help="The parameters to change. Default: all.")]
Changes = Annotated[str, typer.Option("--changes", metavar="LIST", help="In percent.")]
M = Annotated[int | None, typer.Option("--m", metavar="N", help="Fix the number of replenishments.")]
MaxM = Annotated[int | None, typer.Option(metavar="N", help="Make m an integer variable up to N: a MINLP, for Bonmin.")]


def pairs(option: str, items: list[str] | None) -> dict[str, Any]:
    found = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} {item}: write it as NAME=VALUE.")
        if name in found:
            raise InputError(f"{option}: {name} is given twice. Remove one.")
        found[name] = value
    return found


def solver_options(items: list[str] | None) -> dict[str, Any]:
    """Values are numbers or truth values where they read as such."""

    def typed(text: str) -> Any:
        for kind in (int, float):
            with suppress(ValueError):
                return kind(text)
        return {"true": True, "false": False}.get(text.lower(), text)

    return {name: typed(value) for name, value in pairs("--solver-option", items).items()}


def open_problem(
    name: str, changes: list[str] | None, variant: str | None, formulation: Path | None
) -> "LoadedProblem":
    from lotwise.core.reading import read_problem
    from lotwise.items.opening import loaded

    problem = loaded(*read_problem(name, variant, formulation))
    gc.freeze()  # the collector need not walk the imported modules while models are built
    given = pairs("--set", changes)
    with located("--set"):
        return problem.replace(**given) if given else problem


def check_plot(path: Path | None) -> None:
    """Refuse a path that cannot be written before any work is done."""
    if path:
        from lotwise.files.text import output_format
        from lotwise.reports.pictures import FORMATS

        output_format(path, FORMATS)


def chosen_figure(plot: Path | None, figure: str | None, choices: tuple[str, ...]) -> str:
    """The figure to draw, which is the first of the choices by default."""
    check_plot(plot)
    if figure is not None and figure not in choices:
        raise unknown("figure", figure, choices)
    if figure and not plot:
        raise InputError(f"--figure {figure} needs a file to draw it in. Add --plot {figure}.pdf.")
    return figure or choices[0]
