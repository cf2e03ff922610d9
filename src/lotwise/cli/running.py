"""What all commands share: results on standard output, all else on standard error, and the exit codes."""

import functools
import logging
import shutil
import sys
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import typer

from lotwise.errors import InputError, InputWarning, LotwiseError
from lotwise.solve import progress

if TYPE_CHECKING:
    from lotwise.files.table import Table


@dataclass
class Output:
    text: str = ""
    code: int = 0


def note(text: str) -> None:
    progress.erase()
    print(text, file=sys.stderr)


def wrapped(text: str) -> str:
    """Long lines folded at the terminal's width, under their own indentation."""
    width = min(shutil.get_terminal_size((110, 24)).columns, 120)

    def fold(line: str) -> str:
        indent = " " * (len(line) - len(line.lstrip()) + 2 * line.startswith(" "))
        return textwrap.fill(line, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False)

    return "\n".join(map(fold, text.split("\n")))


def tabulated(table: "Table", left: tuple[str, ...] = ()) -> str:
    """A table for the terminal. Text in the `left` columns may fold; no other cell is ever cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    from lotwise.reports.printing import printed

    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    cells = [[printed(cell) for cell in row] for row in table.rows]
    needed = 0
    for index, heading in enumerate(table.columns):
        grid.add_column(Text(heading), justify="left" if heading in left else "right", overflow="fold")
        longest = max(len(heading), *(len(row[index]) for row in cells))
        needed += 2 + (min(longest, 30) if heading in left else longest)
    for row in cells:
        grid.add_row(*map(Text, row))
    console = Console(width=max(shutil.get_terminal_size((120, 24)).columns, needed), color_system=None)
    with console.capture() as capture:
        console.print(grid)
    return "\n".join(line.rstrip() for line in capture.get().splitlines())


@contextmanager
def _warnings_as_notes() -> Iterator[None]:
    with warnings.catch_warnings(action="default", category=InputWarning):
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, InputWarning):
                note(f"Note: {message}")
            else:
                usual(message, category, *place, **more)

        warnings.showwarning = show
        yield


def command(function: Callable[..., Output]) -> Callable[..., None]:
    @functools.wraps(function)
    def run(**arguments: Any) -> None:
        handler = logging.StreamHandler(sys.stderr)  # with a handler at the root, Pyomo logs nothing to stdout
        logging.getLogger().addHandler(handler)
        try:
            with redirect_stdout(sys.stderr), _warnings_as_notes(), progress.on_terminal():
                output = function(**arguments)
        except LotwiseError as error:
            note(f"Error: {error}")
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None
        except KeyboardInterrupt:
            note("Interrupted.")
            raise typer.Exit(130) from None
        finally:
            logging.getLogger().removeHandler(handler)
        if output.text:
            print(output.text.rstrip("\n"))
        raise typer.Exit(output.code)

    return run
