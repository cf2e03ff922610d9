"""Keeping the memory of large simulations bounded."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common.gc_manager import PauseGC


@contextmanager
def released_after() -> Iterator[None]:
    """Free the simulations that are made within, whose arrays are held by reference cycles.

    Left to itself the collector would age them, and with thousands of items alive it seldom visits old objects.
    """
    with PauseGC():
        yield
        gc.collect(0)
