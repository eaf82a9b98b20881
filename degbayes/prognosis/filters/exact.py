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
        row = offset(rows, i * at.WIDTH)
        row[at.TERM], row[at.FILTERED] = 0.0, row[at.LEVEL]
        if math.isinf(row[at.START]):
            continue
        mean, variance = speed * row[at.MEAN], speed * row[at.PER_SPEED] + row[at.FIXED] + row[at.START_SD] ** 2
        gain = row[at.LEVEL] - row[at.START]
        if not settings[at.MONOTONE] or (row[at.START_SD] and not mean):
            if variance != known_variance:
                law[0], known_variance = -0.5 * math.log(2 * math.pi * variance), variance
            row[at.TERM] = law[0] - 0.5 * (gain - mean) ** 2 / variance
        elif row[at.START_SD]:
            row[at.TERM] = call(np.int64(settings[at.FIRST_READING]), (settings, row, law, 1.0, speed))
        elif gain > 0:
            if mean != known_mean:
                call(np.int64(settings[at.LAW]), (law, mean, variance, 0.0))
                known_mean = mean
            row[at.TERM] = law[0] + law[1] * row[at.LOG_GAIN] + law[2] * gain + law[3] / gain
        else:
            row[at.TERM] = -np.inf
        total += row[at.TERM]
    return total
