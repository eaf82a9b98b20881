"""What a repair does to a unit's level and speed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from degbayes.checks import NOT_NEGATIVE, POSITIVE, REAL, SHARE, choice, settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws, streams
from degbayes.numerics.compiled import NUMBER, NUMBERS, STREAM, call, kernel
from degbayes.system.compound.shocks import damaging
from degbayes.system.compound.sizes import Size

FACTOR_LAWS = ("lognormal", "beta", "normal")
_LOGNORMAL, _BETA, _NORMAL = range(len(FACTOR_LAWS))
_LEVEL_EFFECTS = ("efficiency", "reset", "shift")


@kernel(NUMBERS, STREAM)
def sample_factor(row: Any, stream: Any) -> float:
    """One repair's factor on the speed, from a row of `Repair.table`."""
    law, mean, sd = row[0], row[1], row[2]
    if sd == 0:
        return mean
    if law == _LOGNORMAL:
        return streams.lognormal(stream, mean, sd / mean)
    if law == _NORMAL:
        return max(mean + sd * streams.normal(stream), 0.0)
    weight = mean * (1 - mean) / sd**2 - 1
    return streams.beta(stream, weight * mean, weight * (1 - mean))


@kernel(NUMBERS, NUMBERS, STREAM, NUMBER, NUMBER, NUMBER)
def sample_wear(row: Any, size: Any, stream: Any, sample_size: float, wear: float, last_action: float) -> float:
    """The wear left by one repair. `sample_size` is that kernel's address, or 0 without a shift."""
    if not math.isnan(row[4]):
        return row[4]
    if sample_size:
        return max(wear - call(np.int64(sample_size), (size, stream)), min(wear, 0.0))
    return wear - row[3] * (wear - last_action)


@dataclass(frozen=True, eq=False, kw_only=True)
class Repair:
    """A repair multiplies the speed by a fresh `factor`, and leaves the age running.

    It may also move the level, in one of three ways: `efficiency` removes that share of the wear gained since the
    last action, `reset` sets the level, and `shift` removes a random amount, at most back to the origin.
    """

    factor: Draws = 1.0
    factor_sd: Draws = 0.0
    factor_law: str = "lognormal"
    efficiency: Draws | None = None
    reset: Draws | None = None
    shift: Size | None = None

    def __post_init__(self) -> None:
        if len(named := [name for name in _LEVEL_EFFECTS if getattr(self, name) is not None]) > 1:
            raise DegbayesError(
                f"A repair has both {named[0]} and {named[1]}, but it moves the level one way. Keep one."
            )
        choice("factor_law", self.factor_law, FACTOR_LAWS)
        for name, domain in {"factor": POSITIVE, "factor_sd": NOT_NEGATIVE, "efficiency": SHARE, "reset": REAL}.items():
            if getattr(self, name) is not None:
                settle(self, **{name: domain.draws(name, getattr(self, name))})
        if self.shift is not None:
            settle(self, shift=damaging(self.shift))
        draws.count(self)
        too_wide = np.greater(self.factor_sd, 0) & (self.factor_sd**2 >= self.factor * (1 - self.factor))
        if self.factor_law == "beta" and np.any(too_wide | (self.factor > 1)):
            raise DegbayesError(
                "A beta factor lies in (0, 1], so it needs factor ≤ 1 and factor_sd² < factor·(1 − factor). "
                'Lower them, or use factor_law = "lognormal".'
            )

    @property
    def moves_level(self) -> bool:
        return any(getattr(self, name) is not None for name in _LEVEL_EFFECTS)

    @property
    def random(self) -> bool:
        """Whether the factor differs from one repair to the next."""
        return bool(np.any(self.factor_sd))

    @property
    def changes_speed(self) -> bool:
        return self.random or bool(np.any(self.factor != 1))

    def table(self, size: int, reset_wear: Draws | None) -> Array:
        efficiency = 0.0 if self.efficiency is None else self.efficiency
        law = FACTOR_LAWS.index(self.factor_law)
        return draws.rows(
            size, law, self.factor, self.factor_sd, efficiency, np.nan if reset_wear is None else reset_wear
        )
