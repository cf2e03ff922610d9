"""Running compiled solvers, which print past Python and may ignore or swallow Ctrl-C."""

import contextlib
import ctypes
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, TypeVar

T = TypeVar("T")
# Held while solving: MUMPS, the kernels' buffers and the file descriptors are shared by all threads.
LOCK = threading.RLock()
_LIBC = ctypes.cdll.ucrtbase if sys.platform == "win32" else ctypes.CDLL(None)
CAN_FORK = "fork" in multiprocessing.get_all_start_methods()


def _restore(saved: dict[int, int]) -> None:
    for descriptor, copy in saved.items():
        os.dup2(copy, descriptor)


@contextlib.contextmanager
def captured() -> Iterator[SimpleNamespace]:
    """Collect all that is printed, by Python or at file-descriptor level, in the yielded object's `text`."""
    log = SimpleNamespace(text="")
    with LOCK, tempfile.TemporaryFile("a+", encoding="utf-8", errors="replace", buffering=1) as file:
        for stream in (sys.stdout, sys.stderr):
            stream.flush()
        _LIBC.fflush(None)
        saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
        try:
            for descriptor in saved:
                os.dup2(file.fileno(), descriptor)
            with contextlib.redirect_stdout(file), contextlib.redirect_stderr(file):
                yield log
        finally:
            try:
                _LIBC.fflush(None)
                _restore(saved)
            except KeyboardInterrupt:  # or its traceback, and all later output, would go to the log
                _restore(saved)
                raise
            finally:
                for copy in saved.values():
                    os.close(copy)
            file.seek(0)
            log.text = file.read()


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt after a Ctrl-C inside the block, even if the code there caught it."""
    if threading.current_thread() is not threading.main_thread() or (
        signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    pressed = []

    def note(*_: Any) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt from None


def isolated(work: Callable[[], T], seconds: float | None) -> T:
    """`work()` in a child process, which Ctrl-C or TimeoutError after `seconds` ends at once.

    A crash raises ChildProcessError. Where processes cannot fork, the work runs in this one.
    """
    if not CAN_FORK:
        return work()
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = os.fork()  # not multiprocessing.Process, which a pool's or Dask's worker may not start
    if not child:
        try:
            try:
                sender.send((work(), None))
            except Exception as error:
                sender.send((None, error))
        finally:
            os._exit(0)
    sender.close()
    try:
        if not receiver.poll(seconds):
            raise TimeoutError
        result, raised = receiver.recv()
    except EOFError:
        raise ChildProcessError("the solver's process died") from None
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        receiver.close()
    if raised is not None:
        raise raised
    return result
