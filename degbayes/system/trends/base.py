"""What every trend offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.compiled import NUMBER, NUMBERS, Kernel, kernel
from degbayes.system.prior import Prior, around

step_kernel = kernel(NUMBERS, NUMBER, NUMBER)
"""(pointer to a trend's `row`, age, wait) → the clock step."""

BENDS = tuple(f"bend_{knot}" for knot in range(1, 6))
"""The parameters of the free trend, beside its exponent."""


@dataclass(frozen=True, eq=False)
class Trend(ABC):
    """How a unit's clock Λ runs with its age. It is scaled so that Λ(reference_time) = reference_time."""

    exponent: Any
    offset: Any
    reference_time: Any
    bends: tuple[Any, ...] = ()

    parameters: ClassVar[tuple[str, ...]] = ("exponent",)
    time_powers: ClassVar[dict[str, int]] = {}
    """For each parameter that has units, the power of time in them."""
    is_candidate: ClassVar[bool] = False
    """Whether `compare` ranks it."""
    levels_off: ClassVar[bool] = False
    """Whether its clock is bounded, so that some units may never fail."""
    kernel: ClassVar[Kernel]
    """`step` for compiled code."""

    @property
    def row(self) -> tuple[Any, ...]:
        """What `kernel` reads: at most nine numbers. This is not the order of the fields."""
        return self.exponent, self.reference_time, self.offset

    @property
    def speed_power(self) -> Any:
        """The power by which a factor on the age multiplies the clock, or 0 if there is none."""
        return 0.0

    @staticmethod
    def default_prior(name: str, oldest: float) -> Prior:
        """For one of its parameters, given the greatest age in the data."""
        return around(1.0, 1.2)

    @abstractmethod
    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        """Λ(age + wait) − Λ(age), without cancellation. `xp` is NumPy or PyTensor."""

    @abstractmethod
    def pace(self, age: Any, xp: Any = np) -> Any:
        """The derivative of Λ."""

    @abstractmethod
    def age_at(self, clock: Draws) -> Array:
        """The inverse of Λ."""
