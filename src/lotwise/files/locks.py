"""A file that one process at a time may hold. The system ends the hold when the process ends, however it does."""

import errno
import os
import sys
from pathlib import Path
from typing import BinaryIO

from lotwise.errors import warn


class Taken(Exception):
    """Another process holds the file."""


def _lock(file: BinaryIO) -> None:
    if sys.platform == "win32":
        import msvcrt

        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # unlike flock, this is not handed down to forked workers


def open_locked(path: Path) -> BinaryIO:
    """The file, made if need be, for reading and appending. Nothing else in this process may open it meanwhile."""
    while True:
        file = open(path, "a+b")  # noqa: SIM115
        try:
            _lock(file)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                file.close()
                raise Taken from None
            warn(f"{path}: this file system has no locks ({error.strerror}). Let one run at a time use the file.")
        if path.exists() and os.path.samestat(os.fstat(file.fileno()), path.stat()):
            return file
        file.close()  # the last holder removed it between the opening and the locking


def remove_locked(path: Path, file: BinaryIO) -> None:
    """Remove the file while it is still held, where the system allows that."""
    if sys.platform == "win32":
        file.close()
    path.unlink(missing_ok=True)
