"""One step of the Kalman filter on a unit's level and speed, for compiled code and, through `py_func`, for arrays.

A belief is (level, speed, the level's variance, the speed's variance, their covariance).
"""

from typing import Any

from degbayes.numerics.compiled import jit


@jit
def after_repair(belief: Any, factor: Any, factor_sd: Any) -> Any:
    level, speed, doubt, unsure, link = belief
    return level, factor * speed, doubt, factor**2 * unsure + factor_sd**2 * (speed**2 + unsure), factor * link


@jit
def after_reading(belief: Any, mean: Any, per_speed: Any, fixed: Any, noise: Any, reading: Any) -> Any:
    """The new belief, then the reading's distance from its prediction, and that distance's variance."""
    level, speed, doubt, unsure, link = belief
    added = (abs(speed) + 0.2 * unsure**0.5 * (speed * speed < 0.04 * unsure)) * per_speed + fixed + (1e-7 * mean) ** 2
    determinant = (doubt + added) * unsure - link**2  # From a vague start, the usual update would cancel.
    doubt, link = doubt + mean * (2 * link + mean * unsure) + added, link + mean * unsure
    missed, spread = reading - level - speed * mean, doubt + noise
    level, speed, left = reading - missed * noise / spread, speed + missed * link / spread, noise / spread
    return (level, speed, doubt * left, (determinant + unsure * noise) / spread, link * left), missed, spread
