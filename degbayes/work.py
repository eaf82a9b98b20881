"""Work that splits: over this machine's cores, or over an executor. The pieces never depend on who runs them."""

import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numba
import numpy as np
from threadpoolctl import ThreadpoolController

from degbayes.errors import DegbayesError

type Workers = Executor | Any | None
"""A `concurrent.futures` executor, a Dask client, or None for this process."""

_inside = threading.local()
_LIMITING, _limits = threading.Lock(), list[Any]()
log = logging.getLogger(__name__)


def cores() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "degbayes", initializer=lambda: setattr(_inside, "busy", True))


if hasattr(os, "register_at_fork"):  # A child inherits the pool, but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be loaded to be found.

    return ThreadpoolController()


@contextmanager
def small_matrices() -> Iterator[None]:
    """Keeps BLAS on one thread. Its threads spin as they wait, which on a busy machine takes nearly all the time."""
    with _LIMITING:
        _limits.append(_libraries().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _LIMITING:  # The limit is the whole process's, so whichever thread leaves undoes the latest.
            _limits.pop().restore_original_limits()


def on_cores[T, R](function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """For work that mostly releases the interpreter lock. Work that is already on a core stays there."""
    return list(_on_cores(function, list(items)))


def _on_cores[T, R](function: Callable[[T], R], items: list[T]) -> Iterator[R]:
    alone = cores() == 1 or len(items) < 2 or hasattr(_inside, "busy")
    return map(function, items) if alone else _pool(cores()).map(function, items)


@contextmanager
def meanwhile[R](function: Callable[[], R]) -> Iterator[Future[R]]:
    """Run it on one core of its own, beside work that leaves one idle."""
    with ThreadPoolExecutor(1, initializer=setattr, initargs=(_inside, "busy", True)) as pool:
        yield pool.submit(function)


def in_threads(work: Callable[[int, int], object], count: int, least: int = 1) -> None:
    """Call `work(start, stop)` over pieces of `range(count)`, each of `least` items or more, on all cores."""
    most = 1 if hasattr(_inside, "busy") else 8 * cores()  # After each piece, a thread queues for the interpreter lock.
    edges = np.linspace(0, count, max(min(most, count // least), 1) + 1).astype(int).tolist()
    on_cores(lambda at: work(edges[at], edges[at + 1]), range(len(edges) - 1))


def spread[T, R](function: Callable[[T], R], items: Iterable[T], executor: Workers, threads: bool = False) -> list[R]:
    """The results in order. Without an executor the work stays here, and with `threads` it uses all cores."""
    items = list(items)
    if executor is None:
        return _counted(_on_cores(function, items) if threads else map(function, items), len(items))
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not isinstance(executor, Executor):
        raise DegbayesError(f"executor is {executor!r}. Give a concurrent.futures executor, or a Dask client.")
    return _counted(executor.map(function, items), len(items))


def _counted[R](results: Iterator[R], total: int) -> list[R]:
    """A progress bar follows the records that this logs."""
    done = []
    for result in results:
        done.append(result)
        if total > 1:
            log.debug("%d of %d are done", len(done), total, extra={"progress": (len(done), total)})
    return done
