"""Trends: how a unit's clock Λ runs with its age. Each is scaled so that Λ(reference_time) = reference_time."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.compiled import NUMBER, NUMBERS, Kernel, kernel


@dataclass(frozen=True, eq=False)
class Trend(ABC):
    exponent: Any
    offset: Any
    reference_time: Any

    parameters: ClassVar[tuple[str, ...]] = ("exponent",)
    kernel: ClassVar[Kernel]
    """`step` for compiled code: (pointer to `row`, age, wait) → clock."""

    @property
    def row(self) -> tuple[Any, Any, Any]:
        return self.exponent, self.reference_time, self.offset

    @abstractmethod
    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        """Λ(age + wait) − Λ(age), without cancellation. `xp` is NumPy or PyTensor."""

    @abstractmethod
    def pace(self, age: Any, xp: Any = np) -> Any:
        """The derivative of Λ."""

    @abstractmethod
    def age_at(self, clock: Draws) -> Array:
        """The inverse of Λ."""


@kernel(NUMBERS, NUMBER, NUMBER)
def _linear(_: Any, age: float, wait: float) -> float:
    return wait


class Linear(Trend):
    kernel, parameters = _linear, ()

    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        return wait

    def pace(self, age: Any, xp: Any = np) -> Any:
        return 1 + 0 * age

    def age_at(self, clock: Draws) -> Array:
        return np.asarray(clock)


@kernel(NUMBERS, NUMBER, NUMBER)
def _power(row: Any, age: float, wait: float) -> float:
    share = -math.expm1(-row[0] * math.log1p(wait / age)) if age > 0 else 1.0
    return row[1] * ((age + wait) / row[1]) ** row[0] * share


class Power(Trend):
    kernel = _power

    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        # From age 0 the log ratio is infinite. A large number gives the same value, and a finite gradient.
        log_ratio = xp.where(age > 0, xp.log1p(wait / xp.where(age > 0, age, 1.0)), 1e9)
        end = self.reference_time * ((age + wait) / self.reference_time) ** self.exponent
        return -end * xp.expm1(-self.exponent * log_ratio)

    def pace(self, age: Any, xp: Any = np) -> Any:
        return self.exponent * (age / self.reference_time) ** (self.exponent - 1)

    def age_at(self, clock: Draws) -> Array:
        return self.reference_time * (clock / self.reference_time) ** (1 / self.exponent)


@kernel(NUMBERS, NUMBER, NUMBER)
def _exponential(row: Any, age: float, wait: float) -> float:
    return row[1] * math.exp(row[0] * (age + wait - row[1])) * math.expm1(-row[0] * wait) / math.expm1(-row[0] * row[1])


class Exponential(Trend):
    kernel = _exponential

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


@kernel(NUMBERS, NUMBER, NUMBER)
def _omori(row: Any, age: float, wait: float) -> float:
    rest = 1 - row[0] if row[0] != 1 else 1e-12
    whole = math.expm1(rest * math.log1p(row[1] / row[2]))
    return row[1] * (1 + age / row[2]) ** rest * math.expm1(rest * math.log1p(wait / (age + row[2]))) / whole


class Omori(Trend):
    """The pace falls as (age + offset)^−exponent, as aftershocks do. Above an exponent of 1 the clock is bounded."""

    kernel, parameters = _omori, ("exponent", "offset")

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


TRENDS: dict[str, type[Trend]] = {"linear": Linear, "power": Power, "exponential": Exponential, "omori": Omori}
