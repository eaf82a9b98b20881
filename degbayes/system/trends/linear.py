"""Steady wear: Λ(t) = t."""

from typing import Any

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.system.trends.base import Trend, step_kernel


@step_kernel
def _linear(_: Any, age: float, wait: float) -> float:
    return wait


class Linear(Trend):
    kernel, parameters, is_candidate = _linear, (), True

    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        return wait

    def pace(self, age: Any, xp: Any = np) -> Any:
        return 1 + 0 * age

    def age_at(self, clock: Draws) -> Array:
        return np.asarray(clock)
