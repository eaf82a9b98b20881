"""What every term of a sum offers. Its times are its own, counted from its start."""

import os
import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from degbayes.checks import POSITIVE, REAL, choice, settle
from degbayes.display import brief
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.system.trends import TRENDS, Trend
from degbayes.system.trends.base import BENDS

UNSTATED_REFERENCE = (
    "Draws were given under a curved trend with no reference_time, so drift and sigma were taken to describe the wear "
    "up to age 1. Draws from degbayes.build describe it up to the oldest age in the data, and give wrong lives here. "
    "Use degbayes.from_posterior, or state reference_time."
)
ACCELERATES = ("wear", "time")
_OUR_FRAMES = (str(Path(__file__).parents[2]) + os.sep, "<str")  # The latter are methods that dataclasses write.


class _Unstated(float):
    """A default that can be told from the same number, stated."""


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Source(ABC):
    """A source of wear with independent increments, on a trend. Its cumulants and its exponent grow with the speed."""

    trend: str = "linear"
    exponent: Draws | None = None
    offset: Draws | None = None
    reference_time: float = _Unstated(1.0)
    accelerates: str = "wear"
    bend_1: Draws | None = None
    bend_2: Draws | None = None
    bend_3: Draws | None = None
    bend_4: Draws | None = None
    bend_5: Draws | None = None

    monotone: ClassVar[bool] = True
    varies: ClassVar[bool] = False
    """Whether its law changes with time in a way that no clock can express."""
    spellings: ClassVar[tuple[tuple[str, ...], ...]] = (("drift", "sigma"),)
    """The sets of parameters that each fix it."""

    def __post_init__(self) -> None:
        wanted = TRENDS[choice("trend", self.trend, TRENDS)].parameters
        choice("accelerates", self.accelerates, ACCELERATES)
        for name in ("exponent", "offset", *BENDS):
            if name not in wanted and getattr(self, name) is not None:
                raise DegbayesError(f"The {self.trend} trend has no {name}. Remove it, or set another trend.")
        for name in (*self.spellings[0], *wanted):
            settle(self, **{name: (REAL if name in BENDS else POSITIVE).draws(name, getattr(self, name))})
        if draws.count(self) > 1 and self.trend != "linear" and self.ambiguous:
            warnings.warn(UNSTATED_REFERENCE, stacklevel=2, skip_file_prefixes=_OUR_FRAMES)
        else:
            settle(self, reference_time=POSITIVE.number("reference_time", self.reference_time))

    def __repr__(self) -> str:
        return brief(self)

    @property
    def ambiguous(self) -> bool:
        """Whether it has draws on a curved trend, whose meaning rests on a `reference_time` that nobody stated."""
        return isinstance(self.reference_time, _Unstated)

    @cached_property
    def clock(self) -> Trend:
        exponent, offset = (1.0 if value is None else value for value in (self.exponent, self.offset))
        return TRENDS[self.trend](exponent, offset, self.reference_time, tuple(getattr(self, name) for name in BENDS))

    @property
    def stationary(self) -> bool:
        return self.trend == "linear" and not self.varies

    @property
    def speeds_time(self) -> bool:
        """Whether a speed multiplies the age inside a curved trend, and not the clock."""
        return self.accelerates == "time" and self.trend != "linear"

    def unclipped_step(self, age: Draws, wait: Draws, speed: Draws, xp: Any) -> Any:
        if self.speeds_time:
            return self.clock.step(speed * age, speed * wait, xp)
        return speed * self.clock.step(age, wait, xp)

    def step(self, age: Draws, wait: Draws, speed: Draws = 1.0, xp: Any = np) -> Any:
        """The clock step over a wait, kept where the laws can be computed."""
        with np.errstate(over="ignore", invalid="ignore"):
            clock = self.unclipped_step(age, wait, speed, xp)
        least, most = np.float64(1e-150) * self.reference_time, np.float64(1e150) * self.reference_time
        return xp.minimum((np.fmax if xp is np else xp.maximum)(clock, least), most)

    @abstractmethod
    def cumulant(self, order: int, age: Draws, wait: Draws, speed: Draws) -> Draws:
        """Of the gain over a wait."""

    def laplace_exponent(self, s: Array) -> Array:
        """−log E exp(−s·gain) for each unit of clock, for a source that does not vary."""
        raise NotImplementedError

    def laplace_exponent_over(self, s: Array, age: Draws, wait: Draws, nodes: int) -> Array:
        """The same over a wait at speed 1, for one that does. `nodes` is the size of any quadrature over time."""
        raise NotImplementedError

    def scaled(self, by: Draws) -> Self:
        """The same wear, measured in a unit that makes every gain `by` times as large."""
        return draws.unchecked(self, **{name: by * getattr(self, name) for name in self.spellings[0]})

    def pieces(self, life: Draws) -> list[tuple[Draws, "Source"]]:
        """For simulation: sources that do not vary, each with the age up to which it stands in for this one."""
        return [(np.inf, self)]
