"""Sudden damage."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from degbayes.checks import settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.system.compound.sizes import Size, as_size
from degbayes.system.processes.source import Source


def damaging(size: Any) -> Size:
    if callable(size):
        raise DegbayesError("For a rate or a size that is a function of time, use VaryingShocks.")
    if (amount := as_size(size)).law == "normal":
        raise DegbayesError('A normal size can be negative, so it suits only a jump at the start. Use "gamma" instead.')
    return amount


@dataclass(frozen=True, eq=False, repr=False)
class Shocks(Source):
    """Shocks that arrive as a Poisson process, and each add an independent amount of damage.

    Parameters
    ----------
    rate : float or array of draws
        The mean number of shocks for each unit of the trend's clock.
    size : Size, mapping or float
        The law of one shock's damage, the keys of such a law, or a fixed amount.
    **trend
        `trend`, `exponent`, `offset` and `reference_time`, as for `Wiener`.

    Examples
    --------
    >>> import degbayes as db
    >>> shocks = db.Shocks(rate=0.5, size=db.Size("exponential", mean=2))
    >>> print(f"{db.life(db.System(shocks, threshold=10)).mean_life.mean:.1f}")
    12.0
    """

    rate: Draws
    size: Size

    spellings = (("rate",),)

    def __post_init__(self) -> None:
        settle(self, size=damaging(self.rate if callable(self.rate) else self.size))
        super().__post_init__()

    def cumulant(self, order: int, age: Draws, wait: Draws, speed: Draws) -> Draws:
        return self.rate * self.size.moment(order) * self.step(age, wait, speed)

    def scaled(self, by: Draws) -> Self:
        return draws.unchecked(self, size=self.size.scaled(by))

    def laplace_exponent(self, s: Array) -> Array:
        return self.rate * (1 - self.size.transform(s))


@dataclass(frozen=True, eq=False, repr=False)
class Jump(Source):
    """One shock, at its part's start. At a start of 0 it is a random initial level.

    Parameters
    ----------
    size : Size, mapping or float
        The law of one shock's damage, the keys of such a law, or a fixed amount.

    Examples
    --------
    >>> import degbayes as db
    >>> overload = db.Part(db.Jump(3), start=2)
    >>> system = db.System(db.Sum(db.Drift(1), overload), threshold=10)
    >>> print(f"{db.life(system).mean_life.mean:.1f}")
    7.0
    """

    size: Size

    spellings = ((),)

    def __post_init__(self) -> None:
        settle(self, size=as_size(self.size))
        super().__post_init__()
        if self.trend != "linear":
            raise DegbayesError("A jump happens once, so it has no trend. Remove it.")

    def scaled(self, by: Draws) -> Self:
        return draws.unchecked(self, size=self.size.scaled(by))

    @property
    def stationary(self) -> bool:
        return False

    def cumulant(self, order: int, age: Draws, wait: Draws, speed: Draws) -> Draws:
        moments, cumulants = [self.size.moment(k) for k in range(1, order + 1)], list[Draws]()
        with np.errstate(invalid="ignore"):
            for n, moment in enumerate(moments):
                cumulants.append(moment - sum(math.comb(n, k) * cumulants[k] * moments[n - 1 - k] for k in range(n)))
        return np.where(np.isinf(moments[-1]), np.inf, cumulants[-1])
