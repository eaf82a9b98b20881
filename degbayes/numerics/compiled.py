"""How the package uses Numba: cached functions, and kernels called by address.

Numba renews a cached function only when its own file changes. So compiled code takes functions and constants from
three places only: its own file, the files in `cache.SHARED`, and kernels, by address.
"""

from collections.abc import Callable
from functools import partial
from threading import Lock
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from degbayes.numerics.cache import cached_cfunc, cached_njit

NUMBER = types.float64
NUMBERS = types.CPointer(types.float64)
STREAM = types.CPointer(types.uint64)
_COMPILING = Lock()
_BY_ADDRESS = (types.CPointer, types.Record)


def jit(function: Callable[..., Any], **options: bool) -> Any:
    """Compile on first use, and release the interpreter lock while running."""
    return cached_njit(function, nogil=True, error_model="numpy", **options)


inlined = partial(jit, forceinline=True)
"""For small functions in the engine's inner loop."""


class Kernel:
    """A small function that compiled code calls through its address. It returns a float."""

    def __init__(self, arguments: tuple[Any, ...], function: Callable[..., Any]) -> None:
        self.arguments, self.function = arguments, function
        self._compiled: Any = None

    @property
    def address(self) -> int:
        if self._compiled is None:
            with _COMPILING:
                if self._compiled is None:
                    self._compiled = cached_cfunc(self.function, self.arguments, NUMBER, error_model="numpy")
        return int(self._compiled.address)


def kernel(*arguments: Any) -> Callable[[Callable[..., Any]], Kernel]:
    """Each argument is a Numba type, or a `record`."""
    return partial(Kernel, tuple(numba.from_dtype(x) if isinstance(x, np.dtype) else x for x in arguments))


def record(names: str) -> np.dtype:
    """Named numbers, which compiled code reads and writes as attributes. A record is passed by its address."""
    return np.dtype([(name, float) for name in names.split()], align=True)


def records(layout: np.dtype, size: int | tuple[int, ...] = 1, **columns: Any) -> Any:
    """An array of them. Fields that are not given are 0."""
    table = np.zeros(size, layout)
    for name, column in columns.items():
        table[name] = column
    return table


@intrinsic
def call(_: Any, address: Any, arguments: Any) -> Any:
    """Call the kernel at `address` with a tuple of pointers, records and numbers."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        given = [(builder.extract_value(values[1], at), kind) for at, kind in enumerate(arguments)]
        passed = [v if isinstance(t, _BY_ADDRESS) else context.cast(builder, v, t, NUMBER) for v, t in given]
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
    """A pointer, or a record of an array, moved on by some elements."""
    return start(start, types.intp), lambda context, builder, _, values: builder.gep(values[0], [values[1]])


def scipy_special(name: str, arguments: int = 1) -> Any:
    """One of SciPy's special functions, for compiled code. Pass an extra 0 as its last argument."""
    symbol = f"degbayes_{name}"
    binding.add_symbol(symbol, get_cython_function_address("scipy.special.cython_special", name))
    return types.ExternalFunction(symbol, NUMBER(*[NUMBER] * arguments, types.intc))
