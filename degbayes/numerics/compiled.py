"""How the package uses Numba: one disk cache, kernels called by address, and plain threads.

Numba renews a cached function only when its own file changes. So compiled code takes functions and constants from
three places only: its own file, the files in `SHARED` (whose contents name the cache folder), and kernels, by address.
"""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic
from platformdirs import user_cache_path

SHARED = (
    "numerics/compiled.py",
    "numerics/streams.py",
    "prognosis/filters/layout.py",
    "prognosis/filters/moments.py",
    "simulation/codes.py",
)

NUMBER = types.float64
NUMBERS = types.CPointer(types.float64)
STREAM = types.CPointer(types.uint64)


@cache
def _cache_folder() -> str:
    digest = hashlib.sha256(b"".join((Path(__file__).parents[1] / name).read_bytes() for name in SHARED))
    return str(Path(numba.config.CACHE_DIR or user_cache_path("degbayes"), digest.hexdigest()[:16]))


def _cached(decorator: Callable[..., Any], function: Callable[..., Any]) -> Any:
    folder, before = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder
    try:
        return decorator(cache=True, error_model="numpy")(function)
    except RuntimeError:  # There is no folder that can be written to.
        return decorator(error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = before


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first use, and release the interpreter lock while running."""
    return _cached(partial(numba.njit, nogil=True), function)


class Kernel:
    """A small function that compiled code calls through its address. It returns a float."""

    def __init__(self, arguments: tuple[Any, ...], function: Callable[..., Any]) -> None:
        self.arguments, self.function = arguments, function

    @cached_property
    def _compiled(self) -> Any:
        return _cached(partial(numba.cfunc, NUMBER(*self.arguments)), self.function)

    @property
    def address(self) -> int:
        return int(self._compiled.address)


def kernel(*arguments: Any) -> Callable[[Callable[..., Any]], Kernel]:
    return partial(Kernel, arguments)


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at `address` with a tuple of pointers and numbers."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, strict=True)
        passed = [v if isinstance(t, types.CPointer) else context.cast(builder, v, t, NUMBER) for v, t in given]
        shape = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(values[0], shape.as_pointer()), passed)

    return NUMBER(address, arguments), generate


@intrinsic
def pointer(_: Any, array: Any, offset: Any) -> Any:
    """The address of a contiguous array's element. Unlike a slice it counts no references, which threads fight over.

    The pointer does not keep the array alive: take it only from an array that the caller holds.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic
def offset(_: Any, start: Any, by: Any) -> Any:
    """A pointer moved on by some elements."""
    return start(start, types.intp), lambda context, builder, _, values: builder.gep(values[0], [values[1]])


def scipy_special(name: str, arguments: int = 1) -> Any:
    """One of SciPy's special functions, for compiled code. Pass an extra 0 as its last argument."""
    symbol = f"degbayes_{name}"
    binding.add_symbol(symbol, get_cython_function_address("scipy.special.cython_special", name))
    return types.ExternalFunction(symbol, NUMBER(*[NUMBER] * arguments, types.intc))


def in_threads(work: Callable[[int, int], object], count: int, least: int = 1) -> None:
    """Call `work(start, stop)` over pieces of `range(count)`, each of `least` items or more, on all cores."""
    threads = numba.config.NUMBA_NUM_THREADS
    pieces = min(4 * threads, count // least)
    if threads == 1 or pieces < 2:
        work(0, count)
        return
    edges = np.linspace(0, count, pieces + 1).astype(int).tolist()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, edges[:-1], edges[1:]))
