"""Omori's law for aftershocks."""

from typing import Any, ClassVar

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.elementary import expm1, log1p
from degbayes.system.parameter import WEAK
from degbayes.system.prior import Prior, around
from degbayes.system.trends.base import Trend, step_kernel


@step_kernel
def _omori(row: Any, age: float, wait: float) -> float:
    rest = 1 - row[0] if row[0] != 1 else 1e-12
    whole = expm1(rest * log1p(row[1] / row[2]))
    return row[1] * (1 + age / row[2]) ** rest * expm1(rest * log1p(wait / (age + row[2]))) / whole


class Omori(Trend):
    """The pace falls as (age + offset)^−exponent, as aftershocks do. Above an exponent of 1 the clock is bounded."""

    kernel, parameters = _omori, ("exponent", "offset")
    time_powers: ClassVar = {"offset": 1}

    @staticmethod
    def default_prior(name: str, oldest: float) -> Prior:
        return around(1.0, 0.4) if name == "exponent" else around(0.1 * oldest, WEAK)

    def _rest_and_whole(self, xp: Any) -> tuple[Any, Any]:
        rest = xp.where(abs(1 - self.exponent) > 0, 1 - self.exponent, 1e-12)
        return rest, xp.expm1(rest * xp.log1p(self.reference_time / self.offset)) / self.reference_time

    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        rest, whole = self._rest_and_whole(xp)
        return (1 + age / self.offset) ** rest * xp.expm1(rest * xp.log1p(wait / (age + self.offset))) / whole

    def pace(self, age: Any, xp: Any = np) -> Any:
        rest, whole = self._rest_and_whole(xp)
        return rest * (1 + age / self.offset) ** (rest - 1) / (self.offset * whole)

    def age_at(self, clock: Draws) -> Array:
        rest, whole = self._rest_and_whole(np)
        return self.offset * np.expm1(np.minimum(np.log1p(np.maximum(clock * whole, -0.999999)) / rest, 600))
