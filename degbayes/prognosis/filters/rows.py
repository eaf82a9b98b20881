"""A life's rows under one draw, which is all that a filter sees, and the filter's value at any speed."""

import math
from typing import Any

import numpy as np

from degbayes.numerics.compiled import call, inlined, jit, offset
from degbayes.numerics.elementary import expm1
from degbayes.prognosis.filters import layout as at

_FLAT = -25.0  # Where power × log ratio is below this, floating point cannot tell levels apart.
_STRAIGHT, _BENT = 0.02, 0.05
"""The change in log slope across the gauge's sd. Between these, the tangent slides over to the likeliest level."""


@inlined
def _shows_start(row: Any) -> bool:
    """Whether an exact reading, rather than `start`, is the best that is known of where its step began."""
    return bool(row.afresh or not row.restarts or (row.start_sd > 0 and row.wait == 0))


@inlined
def _least_ratio(settings: Any) -> float:
    """A noisy reading may lie past the offset, so a tangent is taken no nearer to that than the gauge's error."""
    return max(math.hypot(settings.gauge_sd, settings.resolution / 2) / abs(settings.radius), 1e-12)


@jit
def _transform(settings: Any, row: Any) -> float:
    """Put the reading on the process's scale. Returns the log Jacobian."""
    power, least = settings.power, _least_ratio(settings)
    row.ratio = (row.level + settings.shift) / settings.radius
    touched = max(row.ratio, least)
    log_ratio = math.log(touched)
    row.slope = math.exp((power - 1) * log_ratio)
    row.bend = abs(power - 1) * least / touched if least > 1e-12 else 0.0
    row.level = settings.radius * (expm1(power * log_ratio) / power + row.slope * (row.ratio - touched))
    row.log_slope = 0.0 if row.afresh else (power - 1) * log_ratio
    return row.log_slope if power * log_ratio > _FLAT else -np.inf


@jit
def set_levels(settings: Any, steps: Any, life: Any, rows: Any) -> None:
    """All that the rows need of the scale. `steps` and `rows` are the life's own."""
    last_action = before = life.log_jacobian = 0.0
    exact = not (settings.gauge_sd or settings.resolution)
    for i in range(int(life.count)):
        row, step = offset(rows, i), offset(steps, i)
        row.level, row.wait, row.repairs, row.log_gain = step.level, step.wait, step.repairs, step.log_gain
        row.restarts, row.afresh = exact or step.mode != at.FROM_LAST, step.mode == at.FROM_READING
        row.start, row.start_sd, row.slope, row.filtered_at = before, 0.0, 1.0, 0.0
        if step.mode == at.FROM_ORIGIN:
            row.start, row.start_sd = settings.origin, settings.origin_sd
        elif step.mode == at.FROM_RESET:
            row.start = settings.reset
        elif step.mode == at.FROM_SHARE:
            row.start = before - settings.efficiency * (before - last_action)
        if settings.radius:
            life.log_jacobian += _transform(settings, row)
        if step.mode > at.FROM_READING or (settings.radius and settings.monotone):
            row.log_gain = math.log(row.level - row.start)
        if i == 0 or row.repairs:
            last_action = row.level if _shows_start(row) else row.start
        before = row.level


@jit
def set_clocks(settings: Any, steps: Any, life: Any, rows: Any, timing: Any, width: int) -> None:
    """`timing` has `width` numbers for each group of equal steps: its clock step, and perhaps its age and pace."""
    for i in range(int(life.count)):
        row, group = offset(rows, i), offset(timing, width * int(offset(steps, i).group))
        row.mean, row.per_speed = settings.drift * group[0], settings.per_clock * group[0]
        row.fixed = settings.per_time * row.wait
        if width > 1:
            row.age, row.pace = group[1], group[2]


@inlined
def clock_step(settings: Any, age: float, wait: float) -> float:
    """As `Source.step`."""
    clock = call(np.int64(settings.trend), (settings, age, wait))
    least, most = 1e-150 * settings.reference_time, 1e150 * settings.reference_time
    return min(clock, most) if clock > least else least


@jit
def at_speed(settings: Any, rows: Any, work: Any, life: Any, speed: float) -> float:
    """The life's log likelihood. `rows` are those of all the lives."""
    own = offset(rows, int(life.first))
    for i in range(0 if settings.speed_power else int(life.count)):
        row = offset(own, i)
        clock = clock_step(settings, speed * row.pace * row.age, speed * row.pace * row.wait) if row.wait else 0.0
        row.mean, row.per_speed = settings.drift * clock, settings.per_clock * clock
    factor = speed if settings.speed_power == 1 else speed**settings.speed_power
    value = call(np.int64(settings.filter), (settings, own, work, life.count, factor)) + life.log_jacobian
    return value if value < np.inf else -np.inf


@jit
def guess_speed(settings: Any, rows: Any, work: Any, life: Any) -> None:
    """From the whole gain or, if the noise does not grow with the speed, from the log likelihood's parabola."""
    gain = mean = per_speed = fixed = age = wait = 0.0
    life.guess, life.variance, life.pivot, life.spacing, straight = 0.0, 1e6, 0.0, 0.0, True
    for i in range(int(life.first), int(life.first + life.count)):
        row = offset(rows, i)
        straight = straight and row.bend <= _STRAIGHT
        if not row.afresh:
            gain, mean, per_speed = gain + row.level - row.start, mean + row.mean, per_speed + row.per_speed
            fixed += row.fixed + row.start_sd**2
            age, wait = age if wait else row.pace * row.age, wait + row.pace * row.wait
    if not mean > 0:
        return
    fixed += settings.gauge_sd**2 + settings.resolution**2 / 12
    gain = max(gain, math.sqrt(fixed) + per_speed / mean / 8)
    life.guess, life.variance = math.log(gain / mean), (fixed + per_speed * gain / mean) / gain**2
    if settings.speeds_time:
        _as_speed_of_time(settings, life, age, wait)
    elif settings.quadratic and straight:
        _fit_parabola(settings, rows, work, life, gain / mean)


@jit
def _as_speed_of_time(settings: Any, life: Any, age: float, wait: float) -> None:
    """Turn the guess of a factor on the clock into one of a factor on the age, by Newton's method."""
    wanted, elasticity = life.guess + math.log(clock_step(settings, age, wait)), 1.0
    life.guess = 0.0
    for _ in range(4):
        speed = math.exp(life.guess)
        clock = clock_step(settings, speed * age, speed * wait)
        elasticity = max(math.log(clock_step(settings, 1.01 * speed * age, 1.01 * speed * wait) / clock) / 0.01, 0.2)
        life.guess += min(max((wanted - math.log(clock)) / elasticity, -1.0), 1.0)
    life.variance /= elasticity**2


@jit
def _fit_parabola(settings: Any, rows: Any, work: Any, life: Any, pivot: float) -> None:
    low, high = at_speed(settings, rows, work, life, 0.0), at_speed(settings, rows, work, life, 2 * pivot)
    life.pivot, life.height = pivot, at_speed(settings, rows, work, life, pivot)
    life.slope, life.curvature = (high - low) / (2 * pivot), min((high + low - 2 * life.height) / (2 * pivot**2), 0.0)
    if life.curvature < 0:
        speed = max(pivot - life.slope / (2 * life.curvature), 1 / math.sqrt(-2 * life.curvature))
        life.guess, life.variance = math.log(speed), -1 / (2 * life.curvature * speed**2)


@inlined
def linearised(settings: Any, row: Any, mean: float, variance: float) -> tuple[float, float, float]:
    """A noisy reading on the process's scale, given its prediction: its level, its variance, and a log Jacobian.

    The tangent is at the reading if the scale is nearly straight across the gauge's error, and else at the likeliest
    true level (Bell and Cathey 1993). There a tangent at the reading would make a far-off reading look close, and give
    the likelihood false peaks at large powers.
    """
    noise = settings.gauge_sd**2 + settings.resolution**2 / 12
    if row.bend <= _STRAIGHT:
        return row.level, noise * row.slope**2, 0.0
    power, radius, least = settings.power, settings.radius, _least_ratio(settings)
    touched = max(row.ratio, least)
    mode = _likeliest(row.ratio, noise / radius**2, mean / radius, variance / radius**2, power, least)
    moved = touched + (mode - touched) * min((row.bend - _STRAIGHT) / (_BENT - _STRAIGHT), 1.0)
    log_stretch = (power - 1) * math.log(moved / touched)
    slope = row.slope * math.exp(log_stretch)
    level = radius * (expm1(power * math.log(moved)) / power + slope * (row.ratio - moved))
    return level, noise * slope**2, log_stretch


@jit
def _likeliest(reading: float, noise: float, mean: float, variance: float, power: float, least: float) -> float:
    """The mode of the true level, by bracketed Gauss–Newton steps. All is in ratios to the radius.

    `mean` and `variance` are the prediction's, on the transformed scale.
    """
    level, low, high = max(reading, least), least, math.inf
    for _ in range(50):
        log_level = math.log(level)
        slope, miss = math.exp((power - 1) * log_level), expm1(power * log_level) / power - mean
        step = ((reading - level) * variance - slope * noise * miss) / (variance + slope**2 * noise)
        low, high = (level, high) if step > 0 else (low, level)
        if not min(step**2, (high - low) ** 2) > 1e-10 * noise:
            break
        level = level + min(step, level) if low < level + step < high else (low + high) / 2
    return level
