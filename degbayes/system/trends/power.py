"""The power law: Λ(t) ∝ t^exponent."""

from typing import Any

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.elementary import expm1, log1p
from degbayes.system.trends.base import Trend, step_kernel


@step_kernel
def _power(row: Any, age: float, wait: float) -> float:
    share = -expm1(-row[0] * log1p(wait / age)) if age > 0 else 1.0
    return row[1] * ((age + wait) / row[1]) ** row[0] * share


class Power(Trend):
    kernel, is_candidate = _power, True

    @property
    def speed_power(self) -> Any:
        return self.exponent

    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        # From age 0 the log ratio is infinite. A large number gives the same value, and a finite gradient.
        log_ratio = xp.where(age > 0, xp.log1p(wait / xp.where(age > 0, age, 1.0)), 1e9)
        end = self.reference_time * ((age + wait) / self.reference_time) ** self.exponent
        return -end * xp.expm1(-self.exponent * log_ratio)

    def pace(self, age: Any, xp: Any = np) -> Any:
        return self.exponent * (age / self.reference_time) ** (self.exponent - 1)

    def age_at(self, clock: Draws) -> Array:
        return self.reference_time * (clock / self.reference_time) ** (1 / self.exponent)
