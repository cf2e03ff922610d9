"""The command line. Each command imports what it needs when it runs, so that --help is quick."""

import os
import sys
from typing import Annotated

import typer

from lotwise import __version__

from . import batches, catalogue, solving, studies
from .running import command

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog="Exit codes: 0 a checked optimum, 1 none was found, 2 bad input.",
)
for function in (
    catalogue.models,
    catalogue.example,
    catalogue.expand,
    solving.solve,
    solving.evaluate,
    studies.sensitivity,
    studies.audit,
    batches.batch,
    catalogue.solvers,
    solving.export,
    studies.tables,
    studies.report,
):
    app.command()(command(function))


def _version(wanted: bool) -> None:
    if wanted:
        print(f"lotwise {__version__}")
        raise typer.Exit


@app.callback()
def _lotwise(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Exact, checked optima of inventory and production models."""


def main() -> None:
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")  # the matrices are small; --jobs uses the other cores
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    app(prog_name="lotwise")
