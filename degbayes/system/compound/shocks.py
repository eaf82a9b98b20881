"""Sudden damage."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from degbayes.checks import settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.system.compound.sizes import Size, as_size
from degbayes.system.processes.source import Source


def damaging(size: Any) -> Size:
    if callable(size):
        raise DegbayesError("For a rate or a size that is a function of time, use VaryingShocks.")
    if (found := as_size(size)).law == "normal":
        raise DegbayesError('A normal size can be negative, so it suits only a jump at the start. Use "gamma" instead.')
    return found


@dataclass(frozen=True, eq=False)
class Shocks(Source):
    """Shocks arrive as a Poisson process, at `rate` for each unit of clock, and each adds an independent `size`."""

    rate: Draws
    size: Size

    spellings = (("rate",),)

    def __post_init__(self) -> None:
        settle(self, size=damaging(self.rate if callable(self.rate) else self.size))
        super().__post_init__()

    def cumulant(self, order: int, age: Draws, wait: Draws, speed: Draws) -> Draws:
        return self.rate * self.size.moment(order) * self.step(age, wait, speed)

    def levy(self, s: Array) -> Array:
        return self.rate * (1 - self.size.transform(s))


@dataclass(frozen=True, eq=False)
class Jump(Source):
    """One shock, at the part's start. At a start of 0 it is a random initial level."""

    size: Size

    spellings = ((),)

    def __post_init__(self) -> None:
        settle(self, size=as_size(self.size))
        super().__post_init__()
        if self.trend != "linear":
            raise DegbayesError("A jump happens once, so it has no trend. Remove it.")

    @property
    def stationary(self) -> bool:
        return False

    def cumulant(self, order: int, age: Draws, wait: Draws, speed: Draws) -> Draws:
        moments, found = [self.size.moment(k) for k in range(1, order + 1)], list[Draws]()
        with np.errstate(invalid="ignore"):
            for n, moment in enumerate(moments):
                found.append(moment - sum(math.comb(n, k) * found[k] * moments[n - 1 - k] for k in range(n)))
        return np.where(np.isinf(moments[-1]), np.inf, found[-1])
