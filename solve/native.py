"""Running compiled solvers inside a host program. They print past Python, and may ignore or swallow Ctrl-C."""

import contextlib
import ctypes
import math
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, TypeVar

from . import progress

T = TypeVar("T")
_LIBC = ctypes.cdll.ucrtbase if sys.platform == "win32" else ctypes.CDLL(None)
CAN_FORK = "fork" in multiprocessing.get_all_start_methods()


class _SolveLock:
    """A re-entrant lock that is free again in a forked child, where the thread that held it does not exist."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        if CAN_FORK:
            os.register_at_fork(after_in_child=self._free)

    def _free(self) -> None:
        if self._lock.acquire(blocking=False):
            self._lock.release()
        else:
            self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    @contextlib.contextmanager
    def if_free_within(self, seconds: float) -> Iterator[None]:
        """Hold the lock if it can be had in that time, and otherwise go on without it."""
        held = self._lock.acquire(timeout=seconds)
        try:
            yield
        finally:
            if held:
                self._lock.release()


# Held while solving: MUMPS and the kernels' buffers are shared by all threads.
LOCK = _SolveLock()


@dataclass
class Log:
    file: IO[str]
    text: str = ""  # set when the capture ends


class _Diverted:
    """Stands in for a standard stream: what one thread writes goes to a log, and the others notice nothing."""

    def __init__(self, stream: IO[str] | None, log: IO[str]) -> None:
        self._stream, self._log, self._thread = stream, log, threading.get_ident()

    def _target(self) -> IO[str] | None:
        # Someone may keep this object, or put it back, after the capture has ended.
        return self._log if threading.get_ident() == self._thread and not self._log.closed else self._stream

    def write(self, text: str) -> int:
        target = self._target()
        return len(text) if target is None else target.write(text)

    def flush(self) -> None:
        if (target := self._target()) is not None:
            target.flush()

    def __getattr__(self, name: str) -> object:
        return getattr(self._target(), name)


def alone() -> bool:
    """Whether this is the only thread, so that all that the process prints is its own."""
    return threading.active_count() == 1


@contextlib.contextmanager
def _thread_output_to(file: IO[str]) -> Iterator[None]:
    streams = {name: getattr(sys, name) for name in ("stdout", "stderr")}
    stand_ins = {name: _Diverted(stream, file) for name, stream in streams.items()}
    try:
        for name, stand_in in stand_ins.items():
            setattr(sys, name, stand_in)
        yield
    finally:
        for name, stand_in in stand_ins.items():
            if getattr(sys, name) is stand_in:  # unless another thread has redirected it since
                setattr(sys, name, streams[name])


def _restore(saved: dict[int, int]) -> None:
    for descriptor, copy in saved.items():
        os.dup2(copy, descriptor)


@contextlib.contextmanager
def _process_output_to(file: IO[str]) -> Iterator[None]:
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    try:
        for descriptor in saved:
            os.dup2(file.fileno(), descriptor)
        with contextlib.redirect_stdout(file), contextlib.redirect_stderr(file):
            yield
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


def _settle_streams() -> None:
    """Send off what waits to be printed, and open any missing standard descriptor, which a file would else get."""
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(AttributeError, ValueError, OSError):  # it is None, closed or broken
            stream.flush()
    _LIBC.fflush(None)
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)


@contextlib.contextmanager
def captured() -> Iterator[Log]:
    """Collect what this thread prints.

    File descriptors belong to the whole process, so they are redirected only when there is no other thread.
    A solver that prints past Python should therefore keep a log file of its own, or be `isolated`.
    """
    with LOCK:
        _settle_streams()
        with tempfile.TemporaryFile("a+", encoding="utf-8", errors="replace", buffering=1) as file:
            log = Log(file)
            with _process_output_to(file) if alone() else _thread_output_to(file):
                yield log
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

    def note(*_: object) -> None:
        pressed.append(True)
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt from None


def isolated(work: Callable[[], T], seconds: float | None, log: Log) -> T:
    """`work()` in a child process, which Ctrl-C or TimeoutError after `seconds` ends at once.

    All that it prints goes to `log`. A crash raises ChildProcessError.
    Where processes cannot safely fork, the work runs in this one.
    """
    if not CAN_FORK or sys.platform == "darwin":  # whose system libraries may crash in a forked child
        return work()
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = os.fork()  # not multiprocessing.Process, which a pool's or Dask's worker may not start
    if not child:
        try:
            try:
                with _process_output_to(log.file):
                    result = work()
                    log.file.flush()
                sender.send((result, None))
            except Exception as error:
                sender.send((None, error))
        finally:
            os._exit(0)
    sender.close()
    try:
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        while not receiver.poll(min(progress.REDRAW_EVERY, max(deadline - time.monotonic(), 0))):
            if time.monotonic() >= deadline:
                raise TimeoutError
            progress.tick()
        result, raised = receiver.recv()
    except EOFError:
        raise ChildProcessError("the solver's process died") from None
    finally:
        with contextlib.suppress(ProcessLookupError, ChildProcessError):  # a host that ignores SIGCHLD has reaped it
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
        receiver.close()
    if raised is not None:
        raise raised
    return result
