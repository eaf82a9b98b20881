"""Exponential growth: Λ(t) ∝ exp(exponent·t) − 1."""

import math
from typing import Any, ClassVar

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.elementary import expm1
from degbayes.system.parameter import WEAK
from degbayes.system.prior import Prior, around
from degbayes.system.trends.base import Trend, step_kernel


@step_kernel
def _exponential(row: Any, age: float, wait: float) -> float:
    return row[2] * math.exp(row[0] * (age + wait - row[1])) * expm1(-row[0] * wait)


class Exponential(Trend):
    kernel, is_candidate = _exponential, True
    time_powers: ClassVar = {"exponent": -1}

    @property
    def row(self) -> tuple[Any, ...]:
        return self.exponent, self.reference_time, self.reference_time / np.expm1(-self.exponent * self.reference_time)

    @staticmethod
    def default_prior(name: str, oldest: float) -> Prior:
        return around(1 / oldest, WEAK)

    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        growth, reference = self.exponent, self.reference_time
        share = xp.expm1(-growth * wait) / xp.expm1(-growth * reference)
        return reference * xp.exp(growth * (age + wait - reference)) * share

    def pace(self, age: Any, xp: Any = np) -> Any:
        whole = self.exponent * self.reference_time
        return -whole * xp.exp(self.exponent * age - whole) / xp.expm1(-whole)

    def age_at(self, clock: Draws) -> Array:
        whole = self.exponent * self.reference_time
        return np.logaddexp(0, np.log(clock / self.reference_time) + whole + np.log(-np.expm1(-whole))) / self.exponent
