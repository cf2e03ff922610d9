"""The finished chunks of a batch, kept on disk so that it can go on after an interruption."""

import json
from pathlib import Path
from typing import Any

from lotwise.errors import InputError

FORMAT_VERSION = 1


class Journal:
    """JSON lines: a header that fingerprints the input, then a line a chunk. A line cut short is dropped."""

    def __init__(self, output: Path, fingerprint: str, resume: bool) -> None:
        self.path = output.with_name(output.name + ".partial")
        self.done: dict[int, list[Any]] = {}
        header, whole = {"format_version": FORMAT_VERSION, "input": fingerprint}, 0
        try:
            if resume and self.path.exists():
                whole = self._read(header)
            self._file = open(self.path, "r+b" if whole else "wb")  # noqa: SIM115
            self._file.truncate(whole)
            self._file.seek(whole)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot keep finished rows here ({error.strerror}). Choose another --out."
            ) from None
        if not whole:
            self._append(header)

    def _read(self, header: dict[str, Any]) -> int:
        """Load the whole lines, and return their length in bytes."""
        whole = 0
        with open(self.path, "rb") as file:
            for line in file:
                try:
                    entry = json.loads(line) if line.endswith(b"\n") else None
                except ValueError:
                    entry = None
                if entry is None:
                    break
                if not whole and entry != header:
                    raise InputError(
                        f"{self.path}: the table, the problem or the solver has changed since these rows were solved. "
                        "Restore it, or run without --resume to start again."
                    )
                if whole:
                    self.done[entry["start"]] = entry["rows"]
                whole += len(line)
        return whole

    def _append(self, entry: dict[str, Any]) -> None:
        try:
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
        except OSError as error:
            raise InputError(f"{self.path}: cannot write ({error.strerror}). Make room, then use --resume.") from None

    def add(self, start: int, rows: list[Any]) -> None:
        self._append({"start": start, "rows": rows})

    def close(self, finished: bool) -> None:
        self._file.close()
        if finished:
            self.path.unlink(missing_ok=True)
