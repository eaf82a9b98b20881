"""The filters under a transform: each draw sees the readings on its own scale, and the Jacobian joins their density.

That is exact for an exact gauge. A noisy one is linearised at each reading, as in an extended Kalman filter.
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


@at.filter_kernel
def extended_kalman(settings: Any, rows: Any, _: Any, count: float, speed: float) -> float:
    """The scale's slope at each reading lies just before the `settings`, in reverse order."""
    gauge, width = settings[at.GAUGE_SD] ** 2 + settings[at.RESOLUTION] ** 2 / 12, settings[at.RESOLUTION] or 1.0
    score = 0.0 if math.isnan(settings[at.CHANCE]) else ndtri(settings[at.CHANCE], 0)
    total = mean = variance = 0.0
    for i in range(int(count)):
        row, noise = offset(rows, i * at.WIDTH), gauge * settings[-1 - i] ** 2
        if math.isinf(row[at.START]):
            mean, variance, row[at.TERM] = row[at.LEVEL], noise, 0.0
        else:
            if not math.isnan(row[at.START]):
                mean, variance = row[at.START], row[at.START_SD] ** 2
            mean, variance = mean + speed * row[at.MEAN], variance + speed * row[at.PER_SPEED] + row[at.FIXED]
            innovation, spread = row[at.LEVEL] - mean, variance + noise
            row[at.TERM] = -0.5 * (innovation**2 / spread + math.log(2 * math.pi * spread / width**2))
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
    steps, room, log_slopes = as_read.copy(), np.zeros(longest + len(scratch)), np.zeros(longest)
    while start < stop:
        life, low = divmod(start, len(particles))
        draw, high, first, count = int(particles[low, 0]), low + 1, edges[life], edges[life + 1] - edges[life]
        while high < len(particles) and start + high - low < stop and particles[high, 0] == draw:
            high += 1
        power, shift, radius = scales[draw, 0], scales[draw, 1], scales[draw, 2]
        # A noisy reading may lie past the offset, so the tangent is taken no nearer to that than the gauge's error.
        least = max(math.hypot(table[draw, at.GAUGE_SD], table[draw, at.RESOLUTION] / 2) / abs(radius), 1e-12)
        log_jacobian = 0.0
        for i in range(count):
            k = first + i
            ratio = (as_read[k, speeds.LEVEL] + shift) / radius
            touched = max(ratio, least)
            log_ratio = math.log(touched)
            slope = room[longest - 1 - i] = math.exp((power - 1) * log_ratio)
            steps[k, speeds.LEVEL] = radius * (math.expm1(power * log_ratio) / power + slope * (ratio - touched))
            if i and table[draw, at.MONOTONE]:
                steps[k, speeds.LOG_GAIN] = math.log(steps[k, speeds.LEVEL] - steps[k - 1, speeds.LEVEL])
            log_slopes[i] = 0.0 if steps[k, speeds.MODE] == at.FROM_READING else (power - 1) * log_ratio
            log_jacobian += log_slopes[i] if power * log_ratio > _FLAT else -np.inf
        end = start + high - low
        speeds.run(
            address, quadratic, table, clocks, steps, edges, particles, results, traced, room[longest:], start, end
        )
        for particle in range(low, high):
            results[0, life, particle] += log_jacobian
            for i in range(count if traced.size else 0):
                traced[0, first + i, particle] += log_slopes[i]
        start = end
