"""Frozen trees of parameters, in which every array holds one value a draw."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws

_PLAIN = frozenset((float, int, str, bool, tuple, type(None)))

SHARED = {"shared": True}
"""Metadata for a field that all draws share, though it holds an array."""


def leaves(tree: Any) -> list[Array]:
    if isinstance(tree, np.ndarray):
        return [tree]
    values = tree.values() if isinstance(tree, dict) else [getattr(tree, name) for name in _by_draw(tree.__class__)]
    return [leaf for value in values if type(value) not in _PLAIN for leaf in leaves(value)]


@cache
def _by_draw(kind: type) -> tuple[str, ...]:
    """The names of the fields that may hold draws."""
    return tuple(field.name for field in fields(kind) if field.metadata != SHARED) if is_dataclass(kind) else ()


def count(tree: object) -> int:
    sizes = sorted({leaf.size for leaf in leaves(tree)} - {1})
    if len(sizes) > 1:
        raise DegbayesError(f"The parameters hold {sizes[0]} and {sizes[-1]} draws. Give them all the same number.")
    return sizes[0] if sizes else 1


def take[T](tree: T, index: Array | slice) -> T:
    """The same tree for the draws at `index`."""
    return _mapped(tree, lambda leaf: leaf if leaf.size == 1 else leaf[index])


def _mapped(tree: Any, change: Callable[[Array], Any]) -> Any:
    if isinstance(tree, np.ndarray):
        return change(tree)
    if isinstance(tree, Mapping):
        return {key: _mapped(value, change) for key, value in tree.items()}
    if not _by_draw(kind := tree.__class__):
        return tree
    if change is np.median and callable(getattr(tree, "median", None)):
        return tree.median()
    return unchecked(tree, **{name: _mapped(getattr(tree, name), change) for name in _by_draw(kind)})


def unchecked[T](tree: T, **values: Any) -> T:
    """A copy with other values, which need no checks."""
    made = copy.copy(tree)
    for name in vars(made).keys() - getattr(tree, "__dataclass_fields__", {}).keys():  # What was cached would be stale.
        del vars(made)[name]
    vars(made).update(values)
    return made


def rows(size: int, *columns: Draws) -> Array:
    """A contiguous table with one row a draw, as kernels take their parameters."""
    table = np.empty((size, len(columns)))
    for at, column in enumerate(columns):
        table[:, at] = column
    return table


def spaced(size: int, most: int) -> Array:
    """The indices of at most `most` evenly spaced draws."""
    taken = min(size, most)
    return ((np.arange(taken) + 0.5) * size / taken).astype(int)


def slices(size: int, at_once: int) -> list[slice]:
    """They cut that many entries into pieces."""
    return [slice(start, start + at_once) for start in range(0, size, at_once)]


def sobol(size: int, dimensions: int, seed: int) -> Array:
    """Scrambled Sobol points as (point, dimension), strictly inside the unit cube."""
    if not dimensions:
        return np.empty((size, 0))
    from scipy.stats import qmc  # It takes most of a second to import, and few runs need it.

    points = qmc.Sobol(dimensions, rng=seed).random_base2(int(np.ceil(np.log2(size))))
    return np.clip(points[:size], 1e-10, 1 - 1e-10)


def lattice(size: int, dimensions: int) -> Array:
    """Evenly spread points as (point, dimension) in the unit cube, with no randomness: a Kronecker sequence."""
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimensions + 1))
    return (0.5 + np.arange(1, size + 1)[:, None] / root ** np.arange(1, dimensions + 1)) % 1


def resampled(weights: Array, count: int) -> Array:
    """Indices that repeat each entry in proportion to its weight, with no randomness."""
    running = np.cumsum(weights)
    return np.searchsorted(running, (np.arange(count) + 0.5) / count * running[-1])


def strata(size: int) -> Array:
    """Pairs of chances (2, point): each fills its own strata evenly, and together they fill the square."""
    golden = np.argsort(np.argsort((np.arange(size) + 1) * (np.sqrt(5) - 1) / 2 % 1))
    return (np.stack([np.arange(size), golden]) + 0.5) / size


def median[T](tree: T) -> T:
    """The same tree with each parameter at its median. A branch with a `median` method finds its own."""
    return _mapped(tree, np.median)
