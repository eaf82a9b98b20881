"""PyTensor's global flags, as degbayes needs them."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pytensor

_lock = threading.RLock()


@contextmanager
def pytensor_settings() -> Iterator[None]:
    """Threads take turns, since they share both the flags and the compiled functions' storage.

    Single precision cannot hold these likelihoods. With fast math, a cold and a warm cache round differently, and one
    seed would give two answers.
    """
    with _lock, pytensor.config.change_flags(floatX="float64", numba__fastmath=False):
        yield
