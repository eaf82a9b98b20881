"""One step of the Kalman filter on a unit's level and speed, for compiled code and, through `py_func`, for arrays.

A state is (level, speed, the level's variance, the speed's variance, their covariance).
"""

from typing import Any

from degbayes.numerics.compiled import jit


@jit
def after_repair(state: Any, factor: Any, factor_sd: Any) -> Any:
    level, speed, level_variance, speed_variance, covariance = state
    speed_variance = factor**2 * speed_variance + factor_sd**2 * (speed**2 + speed_variance)
    return level, factor * speed, level_variance, speed_variance, factor * covariance


@jit
def after_reading(state: Any, mean: Any, per_speed: Any, fixed: Any, noise: Any, reading: Any) -> Any:
    """The new state, the innovation and its variance."""
    level, speed, level_variance, speed_variance, covariance = state
    positive_speed = abs(speed) + 0.2 * speed_variance**0.5 * (speed * speed < 0.04 * speed_variance)
    added = positive_speed * per_speed + fixed + (1e-7 * mean) ** 2
    # From a vague start, the usual update of the speed's variance would cancel.
    determinant = (level_variance + added) * speed_variance - covariance**2
    level_variance = level_variance + mean * (2 * covariance + mean * speed_variance) + added
    covariance = covariance + mean * speed_variance
    innovation, variance = reading - level - speed * mean, level_variance + noise
    level, speed = reading - innovation * noise / variance, speed + innovation * covariance / variance
    speed_variance, kept = (determinant + speed_variance * noise) / variance, noise / variance
    return (level, speed, level_variance * kept, speed_variance, covariance * kept), innovation, variance
