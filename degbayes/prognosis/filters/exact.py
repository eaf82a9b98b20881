"""Readings without error: the gains are independent."""

import math
from typing import Any

import numpy as np

from degbayes.numerics.compiled import call, offset
from degbayes.prognosis.filters import layout as at


@at.filter_kernel
def exact(settings: Any, rows: Any, law: Any, count: float, speed: float) -> float:
    total, known_mean, known_variance = 0.0, np.nan, np.nan
    for i in range(int(count)):
        row = offset(rows, i)
        row.term, row.filtered = 0.0, row.level
        if row.afresh:
            continue
        mean, variance = speed * row.mean, speed * row.per_speed + row.fixed + row.start_sd**2
        gain = row.level - row.start
        if not settings.monotone or (row.start_sd and not mean):
            if variance != known_variance:
                law[0], known_variance = -0.5 * math.log(2 * math.pi * variance), variance
            row.term = law[0] - 0.5 * (gain - mean) ** 2 / variance
        elif row.start_sd:
            row.term = call(np.int64(settings.first_reading), (settings, row, law, 1.0, speed))
        elif gain > 0:
            if mean != known_mean:
                call(np.int64(settings.law), (law, mean, variance, 0.0))
                known_mean = mean
            row.term = law[0] + law[1] * row.log_gain + law[2] * gain + law[3] / gain
        else:
            row.term = -np.inf
        total += row.term
    return total
