"""Normal gains and a normal gauge: Kalman filters. Rounding counts as more noise."""

import math
from typing import Any

from degbayes.numerics.compiled import offset
from degbayes.numerics.streams import ndtri
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters.moments import after_reading, after_repair


@at.filter_kernel
def kalman(head: Any, rows: Any, _: Any, count: float, speed: float) -> float:
    """The state is the level."""
    noise, width = head[at.GAUGE] ** 2 + head[at.BOX] ** 2 / 12, head[at.BOX] or 1.0
    score = 0.0 if math.isnan(head[at.CHANCE]) else ndtri(head[at.CHANCE], 0)
    total = level = doubt = 0.0
    for i in range(int(count)):
        row = offset(rows, i * at.WIDTH)
        if math.isinf(row[at.START]):
            level, doubt, row[at.TERM] = row[at.LEVEL], noise, 0.0
        else:
            if not math.isnan(row[at.START]):
                level, doubt = row[at.START], 0.0
            level, doubt = level + speed * row[at.MEAN], doubt + speed * row[at.PER_SPEED] + row[at.FIXED]
            missed, spread = row[at.LEVEL] - level, doubt + noise
            row[at.TERM] = -0.5 * (missed**2 / spread + math.log(2 * math.pi * spread / width**2))
            level, doubt = level + missed * doubt / spread, doubt * noise / spread
        total += row[at.TERM]
        row[at.FILTERED] = level + score * math.sqrt(doubt)
    return total


@at.filter_kernel
def kalman_speed(head: Any, rows: Any, _: Any, count: float, __: float) -> float:
    """The state is the level and the speed, which each repair multiplies by a random factor.

    It keeps two moments, so it is an approximation. The speed here leaves out the mean factors, which are in MEAN.
    """
    noise, width = head[at.GAUGE] ** 2 + head[at.BOX] ** 2 / 12, head[at.BOX] or 1.0
    total, belief = 0.0, (0.0, 1.0, 0.0, head[at.CV] ** 2, 0.0)
    for i in range(int(count)):
        row = offset(rows, i * at.WIDTH)
        for _repair in range(int(row[at.MENDED])):
            belief = after_repair(belief, 1.0, head[at.FACTOR_SD] / head[at.FACTOR])
        if math.isinf(row[at.START]):
            belief, row[at.TERM] = (row[at.LEVEL], belief[1], noise, belief[3], 0.0), 0.0
        else:
            if not math.isnan(row[at.START]):
                belief = (row[at.START], belief[1], 0.0, belief[3], 0.0)
            gain = (row[at.MEAN], row[at.PER_SPEED], row[at.FIXED])
            belief, missed, spread = after_reading(belief, *gain, noise, row[at.LEVEL])
            row[at.TERM] = -0.5 * (missed**2 / spread + math.log(2 * math.pi * spread / width**2))
        total += row[at.TERM]
        row[at.FILTERED] = belief[0]
    level, speed, doubt, unsure, link = belief
    if not math.isnan(head[at.SPEED_CHANCE]):
        score, tied = ndtri(head[at.SPEED_CHANCE], 0), link / math.sqrt(unsure) if unsure else 0.0
        speed = max(speed, 0.3 * math.sqrt(unsure))
        variance = math.log1p(unsure / speed**2)  # A speed is positive, so it is drawn as lognormal.
        head[at.SPEED] = speed * math.exp(math.sqrt(variance) * score - variance / 2)
        own = math.sqrt(max(doubt - tied**2, 0.0)) * ndtri(head[at.CHANCE], 0)
        rows[(int(count) - 1) * at.WIDTH + at.FILTERED] = level + tied * score + own
    return total
