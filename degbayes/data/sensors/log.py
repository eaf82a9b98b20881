"""The signals of a fleet, row by row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.estimate import Array


@dataclass(frozen=True, eq=False)
class Log:
    """A life's rows lie together, in order of age. An empty cell is NaN."""

    signals: Array
    """(row, signal)"""
    conditions: Array
    """(row, condition)"""
    life: Array
    progress: Array
    """From 0 at the first row of the life to 1 at its last."""
    failed: Array
    """Whether the row's life ends in failure."""
    from_new: Array
    """Whether its record starts early in it."""

    def take(self, rows: Array) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in self.__dataclass_fields__})

    @cached_property
    def firsts(self) -> Array:
        return np.flatnonzero(np.diff(self.life, prepend=-1))

    @cached_property
    def sizes(self) -> Array:
        return np.diff(self.firsts, append=len(self.life))

    def sums(self, by_row: Array) -> Array:
        """Over each life."""
        return np.add.reduceat(by_row, self.firsts, dtype=float)

    def spread(self, by_life: Array) -> Array:
        """To each of its rows."""
        return np.repeat(by_life, self.sizes, axis=0)

    def runs(self) -> Array:
        """(row, signal): the length of the run of identical readings that each lies in."""
        starts = np.ones(self.signals.shape, dtype=bool)
        starts[1:] = self.signals[1:] != self.signals[:-1]
        starts[self.firsts] = True
        lengths = np.diff(np.flatnonzero(starts.T), append=starts.size)
        return np.repeat(lengths, lengths).reshape(starts.T.shape).T


def patterns(present: Array) -> tuple[Array, Array]:
    """The distinct rows of a table of booleans, and which of them each row is."""
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, first, which = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return present[first], which
