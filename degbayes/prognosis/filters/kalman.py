"""Normal gains and a normal gauge: Kalman filters. Rounding counts as more noise."""

import math
from typing import Any

from degbayes.numerics.compiled import inlined, offset
from degbayes.numerics.streams import ndtri
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters.moments import after_reading, after_repair


@inlined
def _log_density(row: Any, innovation: float, variance: float, width: float) -> float:
    if variance != row[at.INNOVATION_VARIANCE]:  # It is often the same at the next speed, and for the next unit.
        row[at.INNOVATION_VARIANCE], row[at.NORMALISER] = variance, math.log(2 * math.pi * variance / width**2)
    row[at.INNOVATION] = innovation
    return -0.5 * (innovation**2 / variance + row[at.NORMALISER])


@at.filter_kernel
def kalman(settings: Any, rows: Any, _: Any, count: float, speed: float) -> float:
    """The state is the level."""
    noise, width = settings[at.GAUGE_SD] ** 2 + settings[at.RESOLUTION] ** 2 / 12, settings[at.RESOLUTION] or 1.0
    score = 0.0 if math.isnan(settings[at.CHANCE]) else ndtri(settings[at.CHANCE], 0)
    total = level = level_variance = 0.0
    for i in range(int(count)):
        row = offset(rows, i * at.WIDTH)
        if math.isinf(row[at.START]):
            level, level_variance, row[at.TERM] = row[at.LEVEL], noise, 0.0
        else:
            if not math.isnan(row[at.START]):
                level, level_variance = row[at.START], row[at.START_SD] ** 2
            level += speed * row[at.MEAN]
            level_variance = level_variance + speed * row[at.PER_SPEED] + row[at.FIXED]
            innovation, variance = row[at.LEVEL] - level, level_variance + noise
            row[at.TERM], row[at.SPEED_MEAN] = _log_density(row, innovation, variance, width), speed
            level, level_variance = level + innovation * level_variance / variance, level_variance * noise / variance
        total += row[at.TERM]
        row[at.FILTERED] = level + score * math.sqrt(level_variance) if score else level
    return total


@at.filter_kernel
def kalman_speed(settings: Any, rows: Any, _: Any, count: float, __: float) -> float:
    """The state is the level and the speed, which each repair multiplies by a random factor.

    It keeps two moments, so it is an approximation. The speed here leaves out the mean factors, which are in MEAN.
    """
    noise, width = settings[at.GAUGE_SD] ** 2 + settings[at.RESOLUTION] ** 2 / 12, settings[at.RESOLUTION] or 1.0
    total, state = 0.0, (0.0, 1.0, 0.0, settings[at.CV] ** 2, 0.0)
    for i in range(int(count)):
        row = offset(rows, i * at.WIDTH)
        for _repair in range(int(row[at.REPAIRS])):
            state = after_repair(state, 1.0, settings[at.FACTOR_SD] / settings[at.FACTOR])
        row[at.SPEED_MEAN], row[at.SPEED_VARIANCE] = state[1], state[3]
        if math.isinf(row[at.START]):
            state, row[at.TERM] = (row[at.LEVEL], state[1], noise, state[3], 0.0), 0.0
        else:
            if not math.isnan(row[at.START]):
                state = (row[at.START], state[1], row[at.START_SD] ** 2, state[3], 0.0)
            row[at.COVARIANCE] = state[4]
            gain = (row[at.MEAN], row[at.PER_SPEED], row[at.FIXED])
            state, innovation, variance = after_reading(state, *gain, noise, row[at.LEVEL])
            row[at.TERM] = _log_density(row, innovation, variance, width)
        total += row[at.TERM]
        row[at.FILTERED] = state[0]
    level, speed, level_variance, speed_variance, covariance = state
    if not math.isnan(settings[at.SPEED_CHANCE]):
        score = ndtri(settings[at.SPEED_CHANCE], 0)
        explained_sd = covariance / math.sqrt(speed_variance) if speed_variance else 0.0
        speed = max(speed, 0.3 * math.sqrt(speed_variance))
        variance = math.log1p(speed_variance / speed**2)  # A speed is positive, so it is drawn as lognormal.
        settings[at.SPEED] = speed * math.exp(math.sqrt(variance) * score - variance / 2)
        residual = math.sqrt(max(level_variance - explained_sd**2, 0.0)) * ndtri(settings[at.CHANCE], 0)
        rows[(int(count) - 1) * at.WIDTH + at.FILTERED] = level + explained_sd * score + residual
    return total
