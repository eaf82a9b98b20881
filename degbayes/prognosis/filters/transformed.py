"""The filters under a transform: each draw sees the readings on its own scale, and the Jacobian joins their density.

That is exact for an exact gauge. A noisy one is linearised, as in an extended Kalman filter: at the reading if the
scale is nearly straight across the gauge's error, and else at the likeliest true level (Bell and Cathey 1993). There a
tangent at the reading would make a far-off reading look close, and give the likelihood false peaks at large powers.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import jit, offset
from degbayes.numerics.streams import ndtri
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters import speeds

_FLAT = -25.0  # Where power × log ratio is below this, floating point cannot tell levels apart.
_STRAIGHT, _BENT = 0.02, 0.05
"""The change in log slope across the gauge's sd. Between these, the tangent slides over to the likeliest level."""
_POWER, _RADIUS, _LEAST, _SLOPES, _RATIOS = range(-1, -6, -1)
"""What lies before a filter's `settings`. Each reading's slope and ratio to the radius run backwards, in pairs."""


@jit
def _likeliest(reading: float, noise: float, mean: float, variance: float, power: float, least: float) -> float:
    """The mode of the true level, by bracketed Gauss–Newton steps. All is in ratios to the radius.

    `mean` and `variance` are the prediction's, on the transformed scale.
    """
    level, low, high = max(reading, least), least, math.inf
    for _ in range(50):
        log_level = math.log(level)
        slope, miss = math.exp((power - 1) * log_level), math.expm1(power * log_level) / power - mean
        step = ((reading - level) * variance - slope * noise * miss) / (variance + slope**2 * noise)
        low, high = (level, high) if step > 0 else (low, level)
        if not min(step**2, (high - low) ** 2) > 1e-10 * noise:
            break
        level = level + min(step, level) if low < level + step < high else (low + high) / 2
    return level


@at.filter_kernel
def extended_kalman(settings: Any, rows: Any, _: Any, count: float, speed: float) -> float:
    """Its terms leave out the Jacobian at the reading, which `run` adds."""
    power, radius, least = settings[_POWER], settings[_RADIUS], settings[_LEAST]
    gauge, width = settings[at.GAUGE_SD] ** 2 + settings[at.RESOLUTION] ** 2 / 12, settings[at.RESOLUTION] or 1.0
    score = 0.0 if math.isnan(settings[at.CHANCE]) else ndtri(settings[at.CHANCE], 0)
    total = mean = variance = 0.0
    for i in range(int(count)):
        row, slope, ratio = offset(rows, i * at.WIDTH), settings[_SLOPES - 2 * i], settings[_RATIOS - 2 * i]
        noise = gauge * slope**2
        if math.isinf(row[at.START]):
            mean, variance, row[at.TERM] = row[at.LEVEL], noise, 0.0
        else:
            if not math.isnan(row[at.START]):
                mean, variance = row[at.START], row[at.START_SD] ** 2
            mean, variance = mean + speed * row[at.MEAN], variance + speed * row[at.PER_SPEED] + row[at.FIXED]
            level, log_stretch = row[at.LEVEL], 0.0
            touched = max(ratio, least)
            bend = abs(power - 1) * least / touched
            if bend > _STRAIGHT:
                mode = _likeliest(ratio, gauge / radius**2, mean / radius, variance / radius**2, power, least)
                moved = touched + (mode - touched) * min((bend - _STRAIGHT) / (_BENT - _STRAIGHT), 1.0)
                log_stretch = (power - 1) * math.log(moved / touched)
                slope *= math.exp(log_stretch)
                level = radius * (math.expm1(power * math.log(moved)) / power + slope * (ratio - moved))
                noise = gauge * slope**2
            innovation, spread = level - mean, variance + noise
            row[at.TERM] = log_stretch - 0.5 * (innovation**2 / spread + math.log(2 * math.pi * spread / width**2))
            mean, variance = mean + innovation * variance / spread, variance * noise / spread
        total += row[at.TERM]
        row[at.FILTERED] = mean + score * math.sqrt(variance)
    return total


@jit
def run(
    address: int,
    quadratic: bool,
    tables: Any,
    scales: Array,
    particles: Array,
    results: Array,
    traced: Array,
    scratch: Array,
    start: int,
    stop: int,
) -> None:
    """As `speeds.run`. `scales` has the fields of a `PowerScale` for each draw. Levels come back on that scale."""
    table, clocks, as_read, edges = tables
    longest = np.diff(edges).max()
    zero = 2 * longest + 3
    steps, room, log_slopes = as_read.copy(), np.zeros(zero + len(scratch)), np.zeros(longest)
    while start < stop:
        life, low = divmod(start, len(particles))
        draw, high, first, count = int(particles[low, 0]), low + 1, edges[life], edges[life + 1] - edges[life]
        while high < len(particles) and start + high - low < stop and particles[high, 0] == draw:
            high += 1
        power, shift, radius = scales[draw, 0], scales[draw, 1], scales[draw, 2]
        # A noisy reading may lie past the offset, so the tangent is taken no nearer to that than the gauge's error.
        least = max(math.hypot(table[draw, at.GAUGE_SD], table[draw, at.RESOLUTION] / 2) / abs(radius), 1e-12)
        room[zero + _POWER], room[zero + _RADIUS], room[zero + _LEAST] = power, radius, least
        log_jacobian, parabola = 0.0, quadratic
        for i in range(count):
            k = first + i
            ratio = room[zero + _RATIOS - 2 * i] = (as_read[k, speeds.LEVEL] + shift) / radius
            touched = max(ratio, least)
            log_ratio = math.log(touched)
            parabola = parabola and (least <= 1e-12 or abs(power - 1) * least / touched <= _STRAIGHT)
            slope = room[zero + _SLOPES - 2 * i] = math.exp((power - 1) * log_ratio)
            steps[k, speeds.LEVEL] = radius * (math.expm1(power * log_ratio) / power + slope * (ratio - touched))
            if i and table[draw, at.MONOTONE]:
                steps[k, speeds.LOG_GAIN] = math.log(steps[k, speeds.LEVEL] - steps[k - 1, speeds.LEVEL])
            log_slopes[i] = 0.0 if steps[k, speeds.MODE] == at.FROM_READING else (power - 1) * log_ratio
            log_jacobian += log_slopes[i] if power * log_ratio > _FLAT else -np.inf
        end = start + high - low
        speeds.run(address, parabola, table, clocks, steps, edges, particles, results, traced, room[zero:], start, end)
        for particle in range(low, high):
            results[0, life, particle] += log_jacobian
            for i in range(count if traced.size else 0):
                traced[0, first + i, particle] += log_slopes[i]
        start = end
