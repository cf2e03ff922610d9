"""Text files as people save them, and output that replaces a file whole or not at all."""

import codecs
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from lotwise.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WINDOWS = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)}
MEGABYTE = 1_000_000
GUESSED = "The file is not UTF-8 and was read as Windows-1252"


def read_bytes(path: Path, largest: int) -> bytes:
    try:
        with open(path, "rb") as file:
            blocks = islice(iter(lambda: file.read(MEGABYTE), b""), largest // MEGABYTE + 1)  # a pipe has no size
            if os.fstat(file.fileno()).st_size > largest or len(data := b"".join(blocks)) > largest:
                raise InputError(f"{path}: the file is larger than the limit of {largest // MEGABYTE} MB. Split it.")
    except OSError as error:
        raise InputError(f"{path}: cannot read the file ({error.strerror}). Check the path.") from None
    return data


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding was a guess: what is not Unicode is read as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and 4 * data[:200].count(0) > len(data[:200]):
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff"), False
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'. Name one like utf-8, cp1250 or cp932.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: the file is not valid {encoding} text. Save it as UTF-8.") from None
        mended = data.decode("utf-8", "replace")
        if sum(not letter.isascii() for letter in mended) > 3 * mended.count("\ufffd"):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}: the file is UTF-8, but for a stray byte in line {line}. Type that line again."
            ) from None
    return data.decode("latin-1").translate(_WINDOWS), True


def read_text(path: Path, largest: int = 5 * MEGABYTE) -> str:
    """A small text file, with plain line ends."""
    text, guessed = decode(read_bytes(path, largest), path)
    if guessed:
        warn(f"{path}: {GUESSED}. If its letters look wrong, save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def protect_inputs(output: Path, inputs: Mapping[str, Path | None]) -> None:
    """Refuse an output that is one of the inputs under any name. `inputs` is keyed by what each is."""
    for what, path in inputs.items():
        if path and os.path.exists(path) and os.path.exists(output) and output.samefile(path):
            raise InputError(f"{output}: writing this would overwrite {what}, {path}. Choose another name.")


def output_format(path: Path, formats: tuple[str, ...]) -> str:
    """The file's ending, once it is known to be one of `formats` and the file to be writable."""
    ending = path.suffix.lower().lstrip(".")
    if ending not in formats:
        raise InputError(f"{path}: cannot write this kind of file. End its name in .{', .'.join(formats)}.")
    with _temporary(path):
        return ending


@contextmanager
def _temporary(path: Path) -> Iterator[Path]:
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise PermissionError(0, "it is read-only" if target.is_file() else "it is not a regular file")
        temporary.touch()
        try:
            yield temporary
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file ({error.strerror}). Choose another path.") from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary file to write, which then takes the place of `path` in one step."""
    with _temporary(path) as temporary:
        yield temporary
        if path.exists():
            shutil.copymode(path, temporary)
        os.replace(temporary, os.path.realpath(path))


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
