"""The filters where a unit's speed acts on its age: each speed that is tried gets clock steps of its own."""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import call, jit, offset, pointer
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters import speeds

_FILTER, _CLOCK, _DRIFT, _PER_CLOCK, _SCALE = range(-5, 0)
_TREND = _FILTER - 3
"""What lies just before the settings. Before the trend's row come each step's age and wait, in reverse order.

Under a power trend, a speed only multiplies the rows' clock steps, which are _SCALE times the true ones. It is else 0.
"""

_BLOCKS = 3
_GOLDEN = (math.sqrt(5) - 1) / 2


@jit
def _step(settings: Any, age: float, wait: float, speed: float) -> float:
    """As `Source.step`."""
    clock = call(np.int64(settings[_CLOCK]), (offset(settings, _TREND), speed * age, speed * wait))
    least, most = 1e-150 * settings[_TREND + 1], 1e150 * settings[_TREND + 1]
    return min(clock, most) if clock > least else least


@at.filter_kernel
def at_sped_ages(settings: Any, rows: Any, work: Any, count: float, speed: float) -> float:
    if settings[_SCALE]:
        factor = speed ** settings[_TREND] / settings[_SCALE]
    else:
        factor = 1.0
        for i in range(int(count)):
            row, age, wait = offset(rows, i * at.WIDTH), settings[_TREND - 2 * i - 1], settings[_TREND - 2 * i - 2]
            clock = _step(settings, age, wait, speed) if wait > 0 else 0.0
            row[at.MEAN], row[at.PER_SPEED] = settings[_DRIFT] * clock, settings[_PER_CLOCK] * clock
    return call(np.int64(settings[_FILTER]), (settings, rows, work, count, factor))


@jit
def _misfit(settings: Any, blocks: Array, noise: float, log_sd: float, score: float) -> float:
    total, speed = score**2, math.exp(log_sd * (score - log_sd / 2))
    for k in range(_BLOCKS):
        if blocks[k, 1] > 0:
            clock = _step(settings, blocks[k, 0], blocks[k, 1], speed)
            variance = settings[_PER_CLOCK] * clock + noise
            total += (blocks[k, 2] - settings[_DRIFT] * clock) ** 2 / variance + math.log(variance)
    return total


@jit
def _likely_speed(settings: Any, blocks: Array, draw: Any) -> float:
    """The mode given a few long stretches (age, wait, gain), with normal gains, by a golden-section search."""
    noise = 2 * draw[at.GAUGE_SD] ** 2 + draw[at.RESOLUTION] ** 2 / 6 + draw[at.ORIGIN_SD] ** 2
    log_sd, low, high = math.sqrt(math.log1p(draw[at.CV] ** 2)), -8.0, 8.0
    left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
    at_left, at_right = _misfit(settings, blocks, noise, log_sd, left), _misfit(settings, blocks, noise, log_sd, right)
    for _ in range(14):
        if at_right < at_left:
            low, left, at_left, right = left, right, at_right, left + _GOLDEN * (high - left)
            at_right = _misfit(settings, blocks, noise, log_sd, right)
        else:
            high, right, at_right, left = right, left, at_left, right - _GOLDEN * (right - low)
            at_left = _misfit(settings, blocks, noise, log_sd, left)
    return math.exp(log_sd * ((low + high - log_sd) / 2))


@jit
def run(address: int, tables: Any, timing: Any, task: Any) -> None:
    """As `speeds.run`, with `at_sped_ages` at this address.

    `timing` holds the addresses of the filter and of the trend's kernel, whether that is a power law, each draw's row
    for it, and the ages and waits at speed 1 as (draw, group of equal steps).
    """
    table, true_clocks, steps, edges = tables
    inner, trend_kernel, is_power, trends, ages, waits = timing
    particles, results, traced, scratch, start, stop = task
    before = 2 * np.diff(edges).max() - _TREND
    room, clocks, blocks = np.zeros(before + len(scratch)), np.empty_like(true_clocks), np.zeros((_BLOCKS, 3))
    settings = pointer(room, before)
    settings[_FILTER], settings[_CLOCK] = inner, trend_kernel
    while start < stop:
        life, low = divmod(start, len(particles))
        draw, high, first, count = int(particles[low, 0]), low + 1, edges[life], edges[life + 1] - edges[life]
        while high < len(particles) and start + high - low < stop and particles[high, 0] == draw:
            high += 1
        settings[_DRIFT], settings[_PER_CLOCK] = table[draw, speeds.DRIFT], table[draw, speeds.PER_CLOCK]
        for k in range(3):
            settings[_TREND + k] = trends[draw, k]
        blocks[:] = 0.0
        gain = mean = 0.0
        for i in range(count):
            k, block = first + i, i * _BLOCKS // count
            group, mode = int(steps[k, speeds.GROUP]), steps[k, speeds.MODE]
            settings[_TREND - 2 * i - 1], settings[_TREND - 2 * i - 2] = ages[draw, group], waits[draw, group]
            if mode == at.FROM_LAST or mode == at.FROM_ORIGIN:
                rise = steps[k, speeds.LEVEL] - (
                    steps[k - 1, speeds.LEVEL] if mode == at.FROM_LAST else table[draw, speeds.ORIGIN]
                )
                blocks[block, 0] = blocks[block, 0] if blocks[block, 1] else ages[draw, group]
                blocks[block, 1], blocks[block, 2] = blocks[block, 1] + waits[draw, group], blocks[block, 2] + rise
                gain, mean = gain + rise, mean + settings[_DRIFT] * true_clocks[draw, group]
        # The nodes start from the gain over its mean, so the clock steps are scaled to make that the likely speed.
        scale = 1.0
        if gain > 0 and mean > 0 and math.isnan(particles[low, 1]):
            scale = gain / mean / _likely_speed(settings, blocks, pointer(table, draw * speeds.COLUMNS))
        for k in range(first, first + count):
            clocks[draw, int(steps[k, speeds.GROUP])] = scale * true_clocks[draw, int(steps[k, speeds.GROUP])]
        settings[_SCALE], end = scale * is_power, start + high - low
        speeds.run(address, False, table, clocks, steps, edges, particles, results, traced, room[before:], start, end)
        start = end
