"""The readings that may be gross errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from degbayes.estimate import Array

_DOUBTED = 0.25


@dataclass(frozen=True, eq=False)
class Suspects:
    """Each array has an entry for each suspect reading, in the order of the rows."""

    row: Array
    probability: Array
    """That it is a gross error."""
    set_aside: Array
    """Whether it is one in the likeliest account of its unit's readings."""
    accounts: Array
    """(suspect, account): whether it is one, in each of some equally likely accounts."""

    @classmethod
    def certain(cls, row: Array) -> Self:
        wrong = np.ones(len(row), dtype=bool)
        return cls(row, 1.0 * wrong, wrong, wrong[:, None])

    @property
    def doubted(self) -> Array:
        """Which are worth reporting, and measuring again."""
        return self.set_aside | (self.probability >= _DOUBTED)

    def between(self, start: int, stop: int) -> Self:
        """Those in these rows, counted from the first of them."""
        at = slice(*np.searchsorted(self.row, [start, stop]))
        return type(self)(self.row[at] - start, self.probability[at], self.set_aside[at], self.accounts[at])
