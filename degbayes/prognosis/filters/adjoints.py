"""The filters' reverse passes over one life at one speed.

Each adds `weight` times its derivatives to `gradient`, which is laid out like the parameters, and to the D_START of its
`notes`. A name that starts with `d_` is the derivative of the log likelihood by that value.
"""

import math
from typing import Any

import numpy as np

from degbayes.numerics.compiled import call, inlined, jit, offset
from degbayes.prognosis.filters import layout as at

GAUGE_SD, CV, FACTOR_SD, ORIGIN_SD, ORIGIN, RESET, EFFICIENCY, SCALARS = range(8)
"""The *parameters*. After these come MEAN, PER_SPEED and FIXED for each group of equal steps."""

PLACE, D_START, COUNT, SUM_LOG, SUM, SUM_INVERSE, NOTE_WIDTH = range(7)
"""One *note* for each row. PLACE is where its group is among the parameters. The first row of a run of exact, equal
steps holds the run's sufficient sums. A law's output goes in the space before the first note."""


@inlined
def _add_gain(gradient: Any, note: Any, d_mean: float, d_per_speed: float, d_fixed: float) -> None:
    group = offset(gradient, int(note[PLACE]))
    group[0], group[1], group[2] = group[0] + d_mean, group[1] + d_per_speed, group[2] + d_fixed


@jit
def kalman_adjoint(life: Any, follows_speed: bool, weight: float, gradient: Any) -> float:
    """For either Kalman filter, just after it ran: a known speed has no variance. Returns d_speed."""
    _, settings, rows, notes, count = life
    noise, factor_sd = settings[at.GAUGE_SD] ** 2 + settings[at.RESOLUTION] ** 2 / 12, settings[at.FACTOR_SD]
    d_level = d_speed = d_variance = d_speed_variance = d_covariance = d_noise = 0.0
    for i in range(count - 1, -1, -1):
        row, note = offset(rows, i * at.WIDTH), offset(notes, i * NOTE_WIDTH)
        mean, speed, speed_variance = row[at.MEAN], row[at.SPEED_MEAN], row[at.SPEED_VARIANCE]
        if math.isinf(row[at.START]):
            d_noise += d_variance
        else:
            precision, covariance = 1 / row[at.INNOVATION_VARIANCE], row[at.COVARIANCE] + mean * speed_variance
            scaled, kept, speed_gain = row[at.INNOVATION] * precision, noise * precision, covariance * precision
            carried = d_speed * speed_gain - d_level * kept
            d_innovation = carried - weight * scaled
            d_noise += d_variance * (1 - 2 * kept) - d_level * scaled + d_covariance * speed_gain
            d_variance = d_variance * kept**2 + weight * (scaled**2 - precision) / 2 - carried * scaled
            d_variance += speed_gain * (d_speed_variance * speed_gain - d_covariance * kept)
            d_covariance = d_speed * scaled + d_covariance * kept - 2 * d_speed_variance * speed_gain
            d_noise, d_level, positive_speed = d_noise + d_variance, -d_innovation, abs(speed)
            d_mean = speed * d_level + speed_variance * d_covariance
            d_mean += 2 * d_variance * (covariance + 1e-14 * mean * follows_speed)
            d_speed += mean * d_level + d_variance * row[at.PER_SPEED] * math.copysign(1.0, speed)
            d_speed_variance += mean * (d_covariance + mean * d_variance)
            d_covariance += 2 * mean * d_variance
            if speed * speed < 0.04 * speed_variance:
                positive_speed += 0.2 * math.sqrt(speed_variance)
                d_speed_variance += 0.1 * d_variance * row[at.PER_SPEED] / math.sqrt(speed_variance)
            _add_gain(gradient, note, d_mean, positive_speed * d_variance, d_variance)
            note[D_START] += d_level
            gradient[ORIGIN_SD] += 2 * row[at.START_SD] * d_variance
        if not math.isnan(row[at.START]):
            d_level = d_variance = d_covariance = 0.0
        if follows_speed and row[at.REPAIRS]:  # Each repair multiplies the speed's second moment by 1 + factor_sd².
            growth, d_log_growth = (1 + factor_sd**2) ** row[at.REPAIRS], d_speed_variance * (speed_variance + speed**2)
            gradient[FACTOR_SD] += d_log_growth * row[at.REPAIRS] * 2 * factor_sd / (1 + factor_sd**2)
            d_speed, d_speed_variance = d_speed + 2 * speed * (growth - 1) * d_speed_variance, growth * d_speed_variance
    gradient[GAUGE_SD] += 2 * settings[at.GAUGE_SD] * d_noise
    gradient[CV] += 2 * settings[at.CV] * d_speed_variance * follows_speed
    return d_speed


@jit
def pool(rows: Any, notes: Any, count: int) -> None:
    """Sum the exact gains over runs of equal steps. A step from a parameter's level always opens a run."""
    run = notes
    for i in range(count):
        row, note = offset(rows, i * at.WIDTH), offset(notes, i * NOTE_WIDTH)
        note[COUNT] = note[SUM_LOG] = note[SUM] = note[SUM_INVERSE] = 0.0
        if not run[COUNT] or note[PLACE] != run[PLACE] or row[at.REPAIRS] or math.isinf(row[at.START]):
            run = note
        if not math.isinf(row[at.START]):
            gain = row[at.LEVEL] - row[at.START]
            run[COUNT], run[SUM_LOG] = run[COUNT] + 1, run[SUM_LOG] + (row[at.LOG_GAIN] if gain > 0 else np.nan)
            run[SUM], run[SUM_INVERSE] = run[SUM] + gain, run[SUM_INVERSE] + 1 / gain


@at.filter_kernel
def pooled(settings: Any, rows: Any, notes: Any, count: float, speed: float) -> float:
    """The `exact` filter's total for monotone wear, from the sums."""
    total, law, i = 0.0, offset(notes, -NOTE_WIDTH), 0
    while i < count:
        row, run = offset(rows, i * at.WIDTH), offset(notes, i * NOTE_WIDTH)
        if run[COUNT]:
            variance = speed * row[at.PER_SPEED] + row[at.FIXED]
            call(np.int64(settings[at.LAW]), (law, speed * row[at.MEAN], variance, 0.0))
            total += law[0] * run[COUNT] + law[1] * run[SUM_LOG] + law[2] * run[SUM] + law[3] * run[SUM_INVERSE]
        i += max(int(run[COUNT]), 1)
    return total


@jit
def pooled_adjoint(life: Any, score_address: int, speed: float, weight: float, gradient: Any) -> float:
    """Returns d_speed."""
    _, _, rows, notes, count = life
    d_speed, score, i = 0.0, offset(notes, -NOTE_WIDTH), 0
    while i < count:
        row, run = offset(rows, i * at.WIDTH), offset(notes, i * NOTE_WIDTH)
        if run[COUNT]:
            variance, inverse = speed * row[at.PER_SPEED] + row[at.FIXED], 1 / (row[at.LEVEL] - row[at.START])
            call(score_address, (score, offset(run, COUNT), speed * row[at.MEAN], variance))
            _add_gain(gradient, run, weight * speed * score[0], weight * speed * score[1], weight * score[1])
            run[D_START] -= weight * (score[3] + inverse * (score[2] - inverse * score[4]))
            d_speed += weight * (score[0] * row[at.MEAN] + score[1] * row[at.PER_SPEED])
        i += max(int(run[COUNT]), 1)
    return d_speed
