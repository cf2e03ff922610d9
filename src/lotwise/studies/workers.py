"""Where a batch's chunks run: in processes of this machine, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

from lotwise.errors import InputError
from lotwise.solve.native import LOCK

# A fork copies another thread's solve half done, perhaps inside an import that the worker would then wait on for ever.
# So workers start between solves. A solve that takes longer than this many seconds is past its imports.
PATIENCE = 3.0


def _attach() -> None:
    """Leave Ctrl-C to the parent, and end if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class Processes(Executor):
    """A pool for each worker, since one death breaks a whole ProcessPoolExecutor. Submit one task a worker."""

    def __init__(self, count: int) -> None:
        # A forked worker starts with Pyomo loaded, and needs no guard in the user's script.
        self._context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        self._slots: list[tuple[ProcessPoolExecutor, Future[Any] | None]] = [(x, None) for x in self._started(count)]

    def _started(self, count: int) -> list[ProcessPoolExecutor]:
        pools = [ProcessPoolExecutor(1, self._context, _attach) for _ in range(count)]
        with LOCK.if_free_within(PATIENCE):
            for pool in pools:
                pool.submit(os.getpid)  # a pool starts its process for its first task
        return pools

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        index = next(i for i, (_, task) in enumerate(self._slots) if task is None or task.done())
        pool = self._slots[index][0]
        try:
            future = pool.submit(function, *args, **kwargs)
        except BrokenExecutor:
            pool.shutdown(wait=False)
            (pool,) = self._started(1)
            future = pool.submit(function, *args, **kwargs)
        self._slots[index] = pool, future
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for pool, task in self._slots:
            if task is not None and not task.done():
                for process in list(pool._processes.values()):  # Python 3.11 has no public way to end them
                    process.kill()
            pool.shutdown(wait, cancel_futures=True)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra: pip install ".[dask]" in your clone.') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler: no Dask scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(
                f"--scheduler: {address} has no workers. Start some with `dask worker {address}`."
            ) from None
        yield client.get_executor(pure=False)
