"""Wear that levels off: Λ(t) ∝ 1 − exp(−exponent·t)."""

import math
from typing import Any, ClassVar

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.elementary import expm1
from degbayes.system.parameter import WEAK
from degbayes.system.prior import Prior, around
from degbayes.system.trends.base import Trend, step_kernel


@step_kernel
def _saturating(row: Any, age: float, wait: float) -> float:
    return row[1] * math.exp(-row[0] * age) * expm1(-row[0] * wait) / expm1(-row[0] * row[1])


class Saturating(Trend):
    levels_off = True

    kernel, is_candidate = _saturating, True
    time_powers: ClassVar = {"exponent": -1}

    @staticmethod
    def default_prior(name: str, oldest: float) -> Prior:
        return around(1 / oldest, WEAK)

    def _bound(self, xp: Any) -> Any:
        return -self.reference_time / xp.expm1(-self.exponent * self.reference_time)

    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        return -self._bound(xp) * xp.exp(-self.exponent * age) * xp.expm1(-self.exponent * wait)

    def pace(self, age: Any, xp: Any = np) -> Any:
        return self._bound(xp) * self.exponent * xp.exp(-self.exponent * age)

    def age_at(self, clock: Draws) -> Array:
        """For a clock that is never reached, the age at which it has stopped to within rounding."""
        return -np.log1p(-np.minimum(clock / self._bound(np), 1 - 1e-15)) / self.exponent
