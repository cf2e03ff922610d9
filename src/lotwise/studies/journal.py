"""The finished chunks of a batch, kept on disk so that it can go on after an interruption."""

import json
import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Self

from lotwise.errors import InputError, warn
from lotwise.files.locks import Taken, open_locked, remove_locked

from .rows import Row

FORMAT_VERSION = 2
_AGAIN = "or give --restart to discard them and start again"


def journal_path(output: Path) -> Path:
    """One for each output file, even if that is reached through a link."""
    beside = output.with_name(output.name + ".partial")
    return Path(os.path.realpath(output) + ".partial") if output.is_symlink() and not beside.exists() else beside


class Journal:
    """JSON lines: a header that fingerprints the input, then a line a chunk. One process at a time holds it.

    `fingerprint` gives the input's for a format version, and `columns` are those of a result's row. Leaving the
    `with` block removes the file, unless an error ends the block and there are rows to keep.
    """

    def __init__(
        self,
        output: Path,
        fingerprint: Callable[[int], str],
        columns: Sequence[str],
        count: int,
        *,
        resume: bool = False,
        restart: bool = False,
    ) -> None:
        self.path, self._columns, self._count = journal_path(output), list(columns), count
        self.done: dict[int, Row] = {}
        try:
            self._file = open_locked(self.path)
        except Taken:
            raise InputError(
                f"{output}: another batch is writing this file. Wait for it to end, or choose another --out."
            ) from None
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot keep finished rows here ({error.strerror}). Choose another --out."
            ) from None
        try:
            self.has_rows = not restart and self._take_over(fingerprint, resume)
            if not self.has_rows:
                self._file.truncate(0)
                self._append({"format_version": FORMAT_VERSION, "input": fingerprint(FORMAT_VERSION)})
        except BaseException:
            self._close()
            raise

    def _take_over(self, fingerprint: Callable[[int], str], resume: bool) -> bool:
        """Load what an earlier run left, and say whether it left anything. A refusal changes nothing."""
        self._file.seek(0)
        first = self._file.readline()
        if not self._file.read(1) and (not first or first.startswith(b'{"format_version"')):
            return False
        if not resume:
            raise InputError(
                f"{self.path}: this holds finished rows of an earlier run. Give --resume to go on from them, {_AGAIN}."
            )
        match _parsed(first):
            case {"format_version": int(version)} if version > FORMAT_VERSION:
                raise InputError(f"{self.path}: a later lotwise wrote these rows. Upgrade, {_AGAIN}.")
            case {"format_version": int(version), "input": str(stored)}:
                if stored != fingerprint(version):
                    raise InputError(
                        f"{self.path}: the table, the problem or the solver has changed since these rows were solved. "
                        f"Restore it, {_AGAIN}."
                    )
            case _:
                raise InputError(
                    f"{self.path}: line 1 is damaged, so its rows may be another batch's. Move it, {_AGAIN}."
                )
        self._file.seek(len(first))
        whole, damaged = len(first), []
        for number, line in enumerate(self._file, 2):
            if line.endswith(b"\n"):  # or else the run ended while writing it
                whole += len(line)
                if line.strip() and not self._load(_parsed(line), version):
                    damaged.append(str(number))
        self._file.truncate(whole)
        if damaged:
            warn(f"{self.path}: line {', '.join(damaged):.200} is damaged, so its rows are solved again.")
        return True

    def _load(self, entry: object, version: int) -> bool:
        match entry:
            case {"start": int(start), "rows": list(rows), **rest} if 0 <= start <= self._count - len(rows):
                arranged = [
                    self._arranged(row, rest.get("columns", None if version == 1 else self._columns)) for row in rows
                ]
                sound = [row for row in arranged if row is not None]
                if len(sound) == len(rows):
                    self.done.update(enumerate(sound, start))
                    return True
        return False

    def _arranged(self, row: object, columns: object) -> Row | None:
        """A stored row under today's columns, which a later version may have added to. None if it is damaged."""
        match row:
            case [str(status), *numbers, str(message)] if numbers and all(type(x) in (int, float) for x in numbers):
                pass
            case _:
                return None
        if columns is None:  # format 1 does not name them, and values have since been added at the end only
            columns = [*self._columns[:-1][: len(numbers) + 1], "message"]
        if not isinstance(columns, list) or len(columns) != len(numbers) + 2:
            return None
        stored = dict(zip(map(str, columns[1:-1]), numbers))
        if missing := [name for name in self._columns[1:-1] if name not in stored]:
            message = f"{message} An earlier lotwise solved this row, and gave no {', '.join(missing)}.".strip()
        return [status, *(stored.get(name, math.nan) for name in self._columns[1:-1]), message]

    def _append(self, entry: dict[str, object]) -> None:
        try:
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
        except OSError as error:
            raise InputError(f"{self.path}: cannot write ({error.strerror}). Make room, then use --resume.") from None

    def add(self, start: int, rows: list[Row]) -> None:
        self.has_rows = True
        self._append({"start": start, "rows": rows, "columns": self._columns})

    def _close(self) -> None:
        with suppress(OSError):  # what could not be flushed has been reported
            self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        if error is None or not self.has_rows:
            remove_locked(self.path, self._file)
        self._close()


def _parsed(line: bytes) -> object:
    try:
        return json.loads(line)
    except (ValueError, RecursionError):
        return None
