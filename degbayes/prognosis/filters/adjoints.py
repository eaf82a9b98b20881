"""The filters' reverse passes over one life at one speed.

Each adds `weight` times its derivatives to `gradient`, which is laid out like the parameters, and to the rows'
`d_start`. A name that starts with `d_` is the derivative of the log likelihood by that value.
"""

import math
from typing import Any

import numpy as np

from degbayes.numerics.compiled import call, inlined, jit, offset
from degbayes.prognosis.filters import layout as at

GAUGE_SD, CV, FACTOR_SD, ORIGIN_SD, ORIGIN, RESET, EFFICIENCY, SCALARS = range(8)
"""The *parameters*. After these come `mean`, `per_speed` and `fixed` for each group of equal steps."""


@inlined
def _add_gain(gradient: Any, row: Any, d_mean: float, d_per_speed: float, d_fixed: float) -> None:
    group = offset(gradient, int(row.place))
    group[0], group[1], group[2] = group[0] + d_mean, group[1] + d_per_speed, group[2] + d_fixed


@jit
def kalman_adjoint(settings: Any, rows: Any, count: int, weight: float, gradient: Any) -> float:
    """For either Kalman filter, just after it ran: a known speed has no variance. Returns d_speed."""
    follows_speed = settings.follows_speed
    noise, factor_sd = settings.gauge_sd**2 + settings.resolution**2 / 12, settings.factor_sd
    d_level = d_speed = d_variance = d_speed_variance = d_covariance = d_noise = 0.0
    for i in range(count - 1, -1, -1):
        row = offset(rows, i)
        mean, speed, speed_variance = row.mean, row.speed_mean, row.speed_variance
        if row.afresh:
            d_noise += d_variance
        else:
            precision, covariance = 1 / row.innovation_variance, row.covariance + mean * speed_variance
            scaled, kept, speed_gain = row.innovation * precision, noise * precision, covariance * precision
            carried = d_speed * speed_gain - d_level * kept
            d_innovation = carried - weight * scaled
            d_noise += d_variance * (1 - 2 * kept) - d_level * scaled + d_covariance * speed_gain
            d_variance = d_variance * kept**2 + weight * (scaled**2 - precision) / 2 - carried * scaled
            d_variance += speed_gain * (d_speed_variance * speed_gain - d_covariance * kept)
            d_covariance = d_speed * scaled + d_covariance * kept - 2 * d_speed_variance * speed_gain
            d_noise, d_level, positive_speed = d_noise + d_variance, -d_innovation, abs(speed)
            d_mean = speed * d_level + speed_variance * d_covariance
            d_mean += 2 * d_variance * (covariance + 1e-14 * mean * follows_speed)
            d_speed += mean * d_level + d_variance * row.per_speed * math.copysign(1.0, speed)
            d_speed_variance += mean * (d_covariance + mean * d_variance)
            d_covariance += 2 * mean * d_variance
            if speed * speed < 0.04 * speed_variance:
                positive_speed += 0.2 * math.sqrt(speed_variance)
                d_speed_variance += 0.1 * d_variance * row.per_speed / math.sqrt(speed_variance)
            _add_gain(gradient, row, d_mean, positive_speed * d_variance, d_variance)
            row.d_start += d_level
            gradient[ORIGIN_SD] += 2 * row.start_sd * d_variance
        if row.restarts:
            d_level = d_variance = d_covariance = 0.0
        if follows_speed and row.repairs:  # Each repair multiplies the speed's second moment by 1 + factor_sd².
            growth, d_log_growth = (1 + factor_sd**2) ** row.repairs, d_speed_variance * (speed_variance + speed**2)
            gradient[FACTOR_SD] += d_log_growth * row.repairs * 2 * factor_sd / (1 + factor_sd**2)
            d_speed, d_speed_variance = d_speed + 2 * speed * (growth - 1) * d_speed_variance, growth * d_speed_variance
    gradient[GAUGE_SD] += 2 * settings.gauge_sd * d_noise
    gradient[CV] += 2 * settings.cv * d_speed_variance * follows_speed
    return d_speed


@jit
def pool(rows: Any, count: int) -> None:
    """Sum the exact gains over runs of equal steps, in the first row of each. A step from a parameter opens a run."""
    run = rows
    for i in range(count):
        row = offset(rows, i)
        row.count = row.sum_log = row.sum = row.sum_inverse = 0.0
        if not run.count or row.place != run.place or row.repairs or row.afresh:
            run = row
        if not row.afresh:
            gain = row.level - row.start
            run.count, run.sum_log = run.count + 1, run.sum_log + (row.log_gain if gain > 0 else np.nan)
            run.sum, run.sum_inverse = run.sum + gain, run.sum_inverse + 1 / gain


@at.filter_kernel
def pooled(settings: Any, rows: Any, law: Any, count: float, speed: float) -> float:
    """The `exact` filter's total for monotone wear, from the sums."""
    total, i = 0.0, 0
    while i < count:
        run = offset(rows, i)
        if run.count:
            call(np.int64(settings.law), (law, speed * run.mean, speed * run.per_speed + run.fixed, 0.0))
            total += law[0] * run.count + law[1] * run.sum_log + law[2] * run.sum + law[3] * run.sum_inverse
        i += max(int(run.count), 1)
    return total


@jit
def pooled_adjoint(address: int, rows: Any, work: Any, count: int, speed: float, weight: float, gradient: Any) -> float:
    """With the process's `gain_score` at that address. Returns d_speed."""
    d_speed, score, sums, i = 0.0, work, offset(work, 8), 0
    while i < count:
        run = offset(rows, i)
        if run.count:
            sums[0], sums[1], sums[2], sums[3] = run.count, run.sum_log, run.sum, run.sum_inverse
            call(address, (score, sums, speed * run.mean, speed * run.per_speed + run.fixed))
            _add_gain(gradient, run, weight * speed * score[0], weight * speed * score[1], weight * score[1])
            inverse = 1 / (run.level - run.start)
            run.d_start -= weight * (score[3] + inverse * (score[2] - inverse * score[4]))
            d_speed += weight * (score[0] * run.mean + score[1] * run.per_speed)
        i += max(int(run.count), 1)
    return d_speed
