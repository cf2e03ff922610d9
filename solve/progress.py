"""A line on the terminal that says how far long work has come.

Work reports through `progress`. Nothing is drawn unless the caller, which is the command line, is inside `on_terminal`.
"""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

QUIET_FOR = 1.0  # seconds; work that ends sooner shows nothing
REDRAW_EVERY = 0.1  # seconds


class Meter:
    """What one piece of work has done. With no terminal it only counts."""

    def __init__(self, what: str, total: int | None, terminal: IO[str] | None, quiet_for: float) -> None:
        self.what, self.total, self.done, self.doing = what, total, 0, ""
        self._terminal, self._began, self._visible = terminal, time.monotonic(), False
        self._due = self._began + quiet_for

    def advance(self, steps: int = 1) -> None:
        self.done += steps
        self.draw(urgent=self.done == self.total)

    def describe(self, doing: str) -> None:
        """Name the step that begins, such as "m = 12". It may be long, so a line that is showing is redrawn at once."""
        self.doing = doing
        self.draw(urgent=True)

    def draw(self, urgent: bool = False) -> None:
        now = time.monotonic()
        if self._terminal is None or (now < self._due and not (self._visible and urgent)):
            return
        count = f"{self.done} done" if self.total is None else f"{self.done}/{self.total}"
        text = f"{count}, {now - self._began:.0f} s  {self.doing}"
        self._bar.update(self._bar.task_ids[0], total=self.total, completed=self.done, text=text)
        self._bar.start()
        self._bar.refresh()
        self._due, self._visible = now + REDRAW_EVERY, True

    def erase(self) -> None:
        if self._visible:
            self._bar.stop()
            self._visible = False

    @cached_property
    def _bar(self) -> "Progress":
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

        console = Console(file=self._terminal)
        words, text = (TextColumn(field, markup=False) for field in ("{task.description}", "{task.fields[text]}"))
        measured = [] if self.total is None else [BarColumn(24), TimeRemainingColumn()]
        bar = Progress(
            words,
            *measured,
            text,
            console=console,
            transient=True,
            auto_refresh=False,  # a refreshing thread would be forked into workers and solvers
            redirect_stdout=False,
            redirect_stderr=False,
            disable=not console.is_interactive,
        )
        bar.add_task(self.what, text="")
        return bar


_terminal: ContextVar[IO[str] | None] = ContextVar("terminal", default=None)
_outermost: ContextVar[Meter | None] = ContextVar("outermost", default=None)


@contextmanager
def on_terminal() -> Iterator[None]:
    """Show the progress of this thread's work, if standard error is a terminal."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    # A descriptor of its own, since standard error goes to a log while a solver runs.
    with open(os.dup(sys.stderr.fileno()), "w", encoding="utf-8") as terminal:
        token = _terminal.set(terminal)
        try:
            yield
        finally:
            _terminal.reset(token)


@contextmanager
def progress(what: str, total: int | None = None, at_once: bool = False) -> Iterator[Meter]:
    """A meter for work of `total` steps, or of an unknown number. Of work within work, the outermost is shown."""
    outer = _outermost.get()
    meter = Meter(what, total, None if outer else _terminal.get(), 0 if at_once else QUIET_FOR)
    token = _outermost.set(outer or meter)
    try:
        yield meter
    finally:
        _outermost.reset(token)
        meter.erase()


def tick() -> None:
    """Keep the clock on the line running, during a long step."""
    if meter := _outermost.get():
        meter.draw()


def erase() -> None:
    """Make way for a message. The line comes back below it."""
    if meter := _outermost.get():
        meter.erase()
