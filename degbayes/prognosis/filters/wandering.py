"""The Kalman filter for a unit whose age passes at a wandering rate.

Its state is normal. A reading depends on that state through the level and through the log of its step's clock, which is
linearised in the state. So each update is an integral in one dimension, whose first two moments are kept: an
assumed-density filter. Exact gains keep their own distribution, and behind a gauge rising gains take a saddlepoint.
"""

import math
from typing import Any

import numpy as np

from degbayes.numerics.compiled import call, inlined, jit, offset
from degbayes.numerics.ornstein import LEAST_SPAN, step_moments
from degbayes.numerics.streams import ndtri
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters.rows import clock_step, linearised

_SPEED, _WANDER, _AGE, _LEVEL, _RATE, _SIZE = range(6)
"""The state: the log speed, the wander now, the log worn age, the level, and the step's log mean rate."""
_MEAN, _ON_CLOCK, _WITH_LEVEL, _COVARIANCE = 8, 16, 24, 32
"""Places in the work space, after a gain's law. The middle two are covariances with the log clock and the level."""
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _SCORES**2 / 2
_NUDGE = 0.02


@inlined
def _combine(covariance: Any, target: int, first: int, of_first: float, second: int, of_second: float) -> None:
    """The `target` becomes a weighted sum of two entries of the state."""
    for k in range(_SIZE):
        above, below = covariance[_SIZE * first + k], covariance[_SIZE * second + k]
        covariance[_SIZE * target + k] = of_first * above + of_second * below
    for k in range(_SIZE):
        line = offset(covariance, _SIZE * k)
        line[target] = of_first * line[first] + of_second * line[second]


@inlined
def _wander_on(settings: Any, mean: Any, covariance: Any, wait: float) -> None:
    span = max(wait / settings.wander_memory, LEAST_SPAN)
    kept = math.exp(-span)
    shift, weight, shared, own, end = step_moments(settings.wander_sd, span, kept)
    mean[_RATE], mean[_WANDER] = shift + weight * mean[_WANDER], kept * mean[_WANDER]
    _combine(covariance, _RATE, _WANDER, weight, _WANDER, 0.0)
    _combine(covariance, _WANDER, _WANDER, kept, _WANDER, 0.0)
    covariance[_RATE * (_SIZE + 1)] += shared**2 + own**2
    covariance[_WANDER * (_SIZE + 1)] += end**2
    covariance[_SIZE * _RATE + _WANDER] += shared * end
    covariance[_SIZE * _WANDER + _RATE] += shared * end


@inlined
def _worn(settings: Any, row: Any, mean: Any) -> float:
    """What the step adds to the worn age."""
    return row.wait * math.exp(mean[_RATE]) * (row.pace if settings.speeds_time else 1.0)


@inlined
def _log_clock(settings: Any, row: Any, work: Any) -> tuple[float, float]:
    """The clock step at the state's mean, and the variance of its logarithm."""
    mean, covariance, on_clock = offset(work, _MEAN), offset(work, _COVARIANCE), offset(work, _ON_CLOCK)
    speed, by_age, by_rate = math.exp(mean[_SPEED]), 0.0, 1.0
    clock = wait = _worn(settings, row, mean) * (speed if settings.speeds_time else 1.0)
    if settings.trend and row.wait:
        age = math.exp(mean[_AGE]) * (speed if settings.speeds_time else 1.0)
        clock = clock_step(settings, age, wait)
        by_age = math.log(clock_step(settings, age * (1 + _NUDGE), wait) / clock) / math.log1p(_NUDGE)
        by_rate = math.log(clock_step(settings, age, wait * (1 + _NUDGE)) / clock) / math.log1p(_NUDGE)
    by_speed = by_age + by_rate if settings.speeds_time else 1.0
    for k in range(_SIZE):
        line = offset(covariance, _SIZE * k)
        on_clock[k] = by_speed * line[_SPEED] + by_age * line[_AGE] + by_rate * line[_RATE]
    variance = by_speed * on_clock[_SPEED] + by_age * on_clock[_AGE] + by_rate * on_clock[_RATE]
    return clock * (1.0 if settings.speeds_time else speed * row.pace), max(variance, 1e-14)


@inlined
def _peak(gain: float, seen: float, per_gain: float, rest: float, on_level: float, prior: float) -> tuple[float, float]:
    """Near the mode of the log clock's deviation, and the sd there, by Gauss–Newton steps."""
    likely = max(seen, math.sqrt(rest) + per_gain / 4)
    precision = likely**2 / (rest + per_gain * likely)
    deviation = math.log(likely / gain) * precision / (precision + 1 / prior) if gain else 0.0
    for _ in range(3):
        expected = gain * math.exp(deviation)
        slope, variance = on_level + expected, rest + per_gain * expected
        precision = slope**2 / variance + 1 / prior
        move = (slope * (seen - on_level * deviation - expected) / variance - deviation / prior) / precision
        deviation += min(max(move, -1.0), 1.0)
    return deviation, precision**-0.5


@inlined
def _gamma_and_normal(total: float, shape: float, rate: float, noise: float) -> tuple[float, float, float]:
    """The saddlepoint log density of their sum, minus its slope, and the variance that matches its curvature."""
    pull = total - noise * rate
    root = abs(pull) + math.sqrt(pull**2 + 4 * noise * shape)
    tilted = 2 * shape / root if pull > 0 else root / (2 * noise)
    saddle, variance = rate - tilted, shape / tilted**2 + noise
    exponent = shape * math.log(rate / tilted) + saddle * (noise * saddle / 2 - total)
    return exponent - 0.5 * math.log(2 * math.pi * variance), saddle, variance


@jit
def _update(settings: Any, row: Any, work: Any) -> float:
    """Returns the reading's log density."""
    mean, covariance = offset(work, _MEAN), offset(work, _COVARIANCE)
    on_clock, with_level = offset(work, _ON_CLOCK), offset(work, _WITH_LEVEL)
    clock, prior = _log_clock(settings, row, work)
    for k in range(_SIZE):
        with_level[k] = covariance[_SIZE * k + _LEVEL] - on_clock[k] * on_clock[_LEVEL] / prior
    gain, per_gain, on_level = settings.drift * clock, settings.per_clock / settings.drift, on_clock[_LEVEL] / prior
    fixed, unknown = row.fixed * math.exp(mean[_RATE]), max(with_level[_LEVEL], 0.0)
    scatter = covariance[_LEVEL * (_SIZE + 1)] + fixed + gain * (per_gain + gain * prior)
    reading, noise, log_stretch = linearised(settings, row, mean[_LEVEL] + gain, scatter)
    seen, by_law = reading - mean[_LEVEL], settings.law and not (noise or unknown)
    if by_law and not seen > 0:
        return -np.inf
    centre, sd = _peak(gain, seen, per_gain, unknown + fixed + noise + 1e-300, on_level, prior)

    # Weighted sums of the deviation d, of the innovation over its variance e, and of that variance's inverse.
    top, total, d, e, dd, de, ee, inverse = -np.inf, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(len(_SCORES)):
        deviation = centre + sd * _SCORES[j]
        expected = gain * math.exp(deviation)
        variance = unknown + noise + per_gain * expected + 1e-300
        variance += fixed * math.exp(on_clock[_RATE] / prior * deviation) if fixed else 0.0
        scaled = (seen - on_level * deviation - expected) / variance
        if by_law:
            call(np.int64(settings.law), (work, expected, variance, 0.0))
            log_weight = work[0] + work[1] * row.log_gain + work[2] * seen + work[3] / seen
        elif settings.law:
            log_weight, scaled, variance = _gamma_and_normal(
                seen - on_level * deviation, expected / per_gain + 1e-100, 1 / per_gain, unknown + noise
            )
        else:
            log_weight = -0.5 * (scaled**2 * variance + math.log(2 * math.pi * variance))
        log_weight += _LOG_WEIGHTS[j] - deviation**2 / (2 * prior)
        fade, weight = (math.exp(top - log_weight), 1.0) if log_weight > top else (1.0, math.exp(log_weight - top))
        top, total = max(top, log_weight), fade * total + weight
        d, e = fade * d + weight * deviation, fade * e + weight * scaled
        dd, de = fade * dd + weight * deviation**2, fade * de + weight * deviation * scaled
        ee, inverse = fade * ee + weight * scaled**2, fade * inverse + weight / variance
    d, e, inverse = d / total, e / total, inverse / total
    dd, de, ee = dd / total - d * d, de / total - d * e, ee / total - e * e

    for k in range(_SIZE):
        slope, line = on_clock[k] / prior, offset(covariance, _SIZE * k)
        mean[k] += slope * d + with_level[k] * e
        along, across = slope * (dd - prior) + with_level[k] * de, slope * de + with_level[k] * (ee - inverse)
        for other in range(_SIZE):
            line[other] += along * on_clock[other] / prior + across * with_level[other]
        line[_LEVEL] = -noise * across
    for k in range(_SIZE):
        covariance[_SIZE * _LEVEL + k] = covariance[_SIZE * k + _LEVEL]
    mean[_LEVEL], covariance[_LEVEL * (_SIZE + 1)] = reading - noise * e, noise * (1 + noise * (ee - inverse))
    return top + log_stretch + math.log(total * sd * (settings.resolution or 1.0) / math.sqrt(prior))


@inlined
def _age_on(settings: Any, row: Any, mean: Any, covariance: Any) -> None:
    worn = _worn(settings, row, mean)
    age = math.exp(mean[_AGE]) + worn
    share = worn / age
    apart = covariance[_AGE * (_SIZE + 1)] + covariance[_RATE * (_SIZE + 1)] - 2 * covariance[_SIZE * _AGE + _RATE]
    mean[_AGE] = math.log(age) + share * (1 - share) * apart / 2
    _combine(covariance, _AGE, _AGE, 1 - share, _RATE, share)


@jit
def _filter(settings: Any, rows: Any, work: Any, count: int, speed: float) -> float:
    mean, covariance, total = offset(work, _MEAN), offset(work, _COVARIANCE), 0.0
    for k in range(_MEAN, _COVARIANCE + _SIZE**2):
        work[k] = 0.0
    covariance[_SPEED], covariance[_WANDER * (_SIZE + 1)] = math.log1p(settings.cv**2), settings.wander_sd**2
    mean[_SPEED], mean[_AGE] = math.log(speed) - covariance[_SPEED] / 2, -300.0
    of_repair = math.log1p((settings.factor_sd / settings.factor) ** 2)
    for i in range(count):
        row = offset(rows, i)
        mean[_SPEED] -= row.repairs * of_repair / 2
        covariance[_SPEED] += row.repairs * of_repair
        if row.restarts:
            _combine(covariance, _LEVEL, _LEVEL, 0.0, _LEVEL, 0.0)
            noise = (settings.gauge_sd**2 + settings.resolution**2 / 12) * row.slope**2
            mean[_LEVEL] = row.level if row.afresh else row.start
            covariance[_LEVEL * (_SIZE + 1)] = noise if row.afresh else row.start_sd**2
        if row.wait:
            _wander_on(settings, mean, covariance, row.wait)
        row.term = 0.0 if row.afresh else _update(settings, row, work)
        if row.wait:
            _age_on(settings, row, mean, covariance)
        total, row.filtered = total + row.term, mean[_LEVEL]
    return total


@jit
def _factorise(covariance: Any) -> None:
    """Cholesky's lower factor of the lasting part of the state, in place."""
    for k in range(_RATE):
        line = offset(covariance, _SIZE * k)
        for j in range(k + 1):
            other = offset(covariance, _SIZE * j)
            for m in range(j):
                line[j] -= line[m] * other[m]
            line[j] = math.sqrt(max(line[j], 0.0)) if j == k else line[j] / other[j] if other[j] > 1e-9 else 0.0


@at.filter_kernel
def wandering(settings: Any, rows: Any, work: Any, count: float, speed: float) -> float:
    """Particles of one draw and speed share one pass through the readings."""
    if rows.filtered_at != speed:
        rows.filtered_at, rows.total = speed, _filter(settings, rows, work, int(count), speed)
        _factorise(offset(work, _COVARIANCE))
    if settings.level_chance:
        chances = (settings.speed_chance, settings.wander_chance, settings.age_chance, settings.level_chance)
        for k in range(_RATE):
            work[k] = work[_MEAN + k]
        for j in range(_RATE):
            score = ndtri(chances[j], 0) if chances[j] else 0.0
            for k in range(j, _RATE):
                work[k] += work[_COVARIANCE + _SIZE * k + j] * score
        settings.speed, settings.wander, settings.age = math.exp(work[_SPEED]), work[_WANDER], math.exp(work[_AGE])
        offset(rows, int(count) - 1).filtered = work[_LEVEL]
    return rows.total
