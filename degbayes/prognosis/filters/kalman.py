"""Normal gains and a normal gauge: Kalman filters. Rounding counts as more noise."""

import math
from typing import Any

from degbayes.numerics.compiled import inlined, offset
from degbayes.numerics.streams import ndtri
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters.moments import after_reading, after_repair
from degbayes.prognosis.filters.rows import linearised


@inlined
def _log_density(row: Any, innovation: float, variance: float, width: float) -> float:
    if variance != row.innovation_variance:  # It is often the same at the next speed, and for the next unit.
        row.innovation_variance, row.normaliser = variance, math.log(2 * math.pi * variance / width**2)
    return -0.5 * (innovation**2 / variance + row.normaliser)


@at.filter_kernel
def kalman(settings: Any, rows: Any, _: Any, count: float, speed: float) -> float:
    """The state is the level."""
    score = ndtri(settings.level_chance, 0) if settings.level_chance else 0.0
    total = level = level_variance = 0.0
    for i in range(int(count)):
        row = offset(rows, i)
        if row.afresh:
            level, row.term = row.level, 0.0
            level_variance = (settings.gauge_sd**2 + settings.resolution**2 / 12) * row.slope**2
        else:
            if row.restarts:
                level, level_variance = row.start, row.start_sd**2
            level += speed * row.mean
            level_variance = level_variance + speed * row.per_speed + row.fixed
            reading, noise, log_stretch = linearised(settings, row, level, level_variance)
            innovation, variance = reading - level, level_variance + noise
            row.term = log_stretch + _log_density(row, innovation, variance, settings.resolution or 1.0)
            level, level_variance = level + innovation * level_variance / variance, level_variance * noise / variance
        total += row.term
        row.filtered = level + score * math.sqrt(level_variance) if score else level
    return total


@at.filter_kernel
def kalman_speed(settings: Any, rows: Any, _: Any, count: float, speed: float) -> float:
    """The state is the level and the speed, which each repair multiplies by a random factor.

    It keeps two moments, so it is an approximation. The speed here leaves out the mean factors, which are in the rows.
    """
    noise, width = settings.gauge_sd**2 + settings.resolution**2 / 12, settings.resolution or 1.0
    total, state = 0.0, (0.0, speed, 0.0, (speed * settings.cv) ** 2, 0.0)
    for i in range(int(count)):
        row = offset(rows, i)
        for _repair in range(int(row.repairs)):
            state = after_repair(state, 1.0, settings.factor_sd / settings.factor)
        if row.afresh:
            state, row.term = (row.level, state[1], noise, state[3], 0.0), 0.0
        else:
            if row.restarts:
                state = (row.start, state[1], row.start_sd**2, state[3], 0.0)
            gain = (row.mean, row.per_speed, row.fixed)
            state, innovation, variance = after_reading(state, *gain, noise, row.level)
            row.term = _log_density(row, innovation, variance, width)
        total += row.term
        row.filtered = state[0]
    level, speed, level_variance, speed_variance, covariance = state
    if settings.speed_chance:
        score = ndtri(settings.speed_chance, 0)
        explained_sd = covariance / math.sqrt(speed_variance) if speed_variance else 0.0
        speed = max(speed, 0.3 * math.sqrt(speed_variance))
        variance = math.log1p(speed_variance / speed**2)  # A speed is positive, so it is drawn as lognormal.
        settings.speed = speed * math.exp(math.sqrt(variance) * score - variance / 2)
        residual = math.sqrt(max(level_variance - explained_sd**2, 0.0)) * ndtri(settings.level_chance, 0)
        offset(rows, int(count) - 1).filtered = level + explained_sd * score + residual
    return total
