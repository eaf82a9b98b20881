"""Runs a filter over many lives and draws, with each unit's lognormal speed integrated out, or sampled.

The integral is the trapezoid rule on the normal score of the speed. Its nodes start at the integrand's mode, about
one of its standard deviations apart, and go outwards until nothing is left. A dozen or two are enough.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import call, jit, offset, pointer
from degbayes.prognosis.filters import layout as at

DRIFT, PER_CLOCK, PER_TIME, ORIGIN, RESET, EFFICIENCY, COLUMNS = range(at.SETTINGS, at.SETTINGS + 7)
"""A draw's row of parameters is a filter's settings, followed by these."""

MODE, GROUP, WAIT, LEVEL, REPAIRS, LOG_GAIN, STEP_WIDTH = range(7)
"""The columns of the table of steps."""

SIDE = 256
"""The most nodes on either side of the mode."""

_FINE = 8


@jit
def shows_start(row: Any, wait: float) -> bool:
    """Whether an exact reading, rather than START, is the best that is known of where its step began."""
    return not math.isfinite(row[at.START]) or (row[at.START_SD] > 0 and wait == 0)


@jit
def fill_readings(draw: Any, steps: Array, first: int, count: int, rows: Any) -> None:
    """All that a life's rows need, but for the moments of the gains."""
    last_action = 0.0
    for i in range(count):
        row, k = offset(rows, i * at.WIDTH), first + i
        mode, before = steps[k, MODE], steps[max(k - 1, 0), LEVEL]
        row[at.LEVEL], row[at.REPAIRS], row[at.LOG_GAIN] = steps[k, LEVEL], steps[k, REPAIRS], steps[k, LOG_GAIN]
        row[at.START_SD] = draw[at.ORIGIN_SD] if mode == at.FROM_ORIGIN else 0.0
        if mode == at.FROM_LAST:
            row[at.START] = np.nan if draw[at.GAUGE_SD] or draw[at.RESOLUTION] else before
        elif mode == at.FROM_READING:
            row[at.START] = np.inf
        else:
            repaired = draw[RESET] if mode == at.FROM_RESET else before - draw[EFFICIENCY] * (before - last_action)
            row[at.START] = draw[ORIGIN] if mode == at.FROM_ORIGIN else repaired
            row[at.LOG_GAIN] = math.log(row[at.LEVEL] - row[at.START])
        if i == 0 or row[at.REPAIRS]:
            last_action = row[at.LEVEL] if shows_start(row, steps[k, WAIT]) else row[at.START]


@jit
def _rough_speed(settings: Any, rows: Any, count: int) -> tuple[float, float]:
    """The speed that the whole gain suggests, and the variance of its logarithm."""
    gain = mean = per_speed = fixed = 0.0
    for i in range(count):
        row = offset(rows, i * at.WIDTH)
        if not math.isinf(row[at.START]):
            gain += row[at.LEVEL] - (row[at.LEVEL - at.WIDTH] if math.isnan(row[at.START]) else row[at.START])
            mean, per_speed, fixed = mean + row[at.MEAN], per_speed + row[at.PER_SPEED], fixed + row[at.FIXED]
            fixed += row[at.START_SD] ** 2
    if not mean > 0:
        return 1.0, 1e6
    fixed += settings[at.GAUGE_SD] ** 2 + settings[at.RESOLUTION] ** 2 / 12
    gain = max(gain, math.sqrt(fixed) + per_speed / mean / 8)
    return gain / mean, (fixed + per_speed * gain / mean) / gain**2


@jit
def _log_integrand(life: Any, form: Any, score: float) -> float:
    """The log integrand. `form` holds the log speed's mean and sd, then a parabola in the speed, or NaN."""
    address, settings, rows, work, count = life
    speed = math.exp(form[0] + form[1] * score)
    if math.isnan(form[2]):
        log_likelihood = call(address, (settings, rows, work, count, speed))
    else:
        log_likelihood = form[3] + (speed - form[2]) * (form[4] + form[5] * (speed - form[2]))
    return log_likelihood - score**2 / 2 if log_likelihood < np.inf else -np.inf


@jit
def place_nodes(life: Any, quadratic: bool, log_weights: Any) -> tuple[Any, float, float, int, int]:
    """Fills log_weights[−left … right]. Returns the form, the score of node 0, the spacing, and left and right."""
    address, settings, rows, work, count = life
    variance = math.log1p(settings[at.CV] ** 2)
    guess, guess_variance = _rough_speed(settings, rows, count)
    form = (-variance / 2, math.sqrt(variance), np.nan, 0.0, 0.0, 0.0)
    if quadratic:
        low = call(address, (settings, rows, work, count, 0.0))
        middle = call(address, (settings, rows, work, count, guess))
        high = call(address, (settings, rows, work, count, 2 * guess))
        slope, curvature = (high - low) / (2 * guess), min((high + low - 2 * middle) / (2 * guess**2), 0.0)
        form = (form[0], form[1], guess, middle, slope, curvature)
        if curvature < 0:
            guess = max(guess - slope / (2 * curvature), 1 / math.sqrt(-2 * curvature))
            guess_variance = -1 / (2 * curvature * guess**2)
    centre = (math.log(guess) - form[0]) * form[1] / (variance + guess_variance)
    # However wide the mode, the likelihood can fall off a cliff within half a unit of log speed.
    sds_apart, drop = (0.85, 13.0) if quadratic or settings[at.FINENESS] > 1 else (1.15, 8.5)
    widest = sds_apart * min(1, 0.35 / form[1])
    spacing = min(sds_apart * math.sqrt(guess_variance / (variance + guess_variance)), widest)
    for turn in range(30):
        for k in range(-1, 2):
            log_weights[k] = _log_integrand(life, form, centre + k * spacing)
        curvature, slope = 2 * log_weights[0] - log_weights[-1] - log_weights[1], (log_weights[1] - log_weights[-1]) / 2
        if not math.isfinite(curvature) or turn == 29:
            break
        wanted = min(spacing * sds_apart / math.sqrt(max(curvature, 0.02)), widest)
        move = min(max(slope / max(curvature, 1e-9) * spacing, -8 * widest), 8 * widest)
        if abs(move) < 3 * spacing and 0.7 * wanted < spacing < 1.15 * wanted:
            break
        centre, spacing = centre + move, wanted
    top, left, right = max(log_weights[-1], log_weights[0], log_weights[1]), 1, 1
    while right < SIDE and log_weights[right] > top - drop:
        right += 1
        log_weights[right] = _log_integrand(life, form, centre + right * spacing)
        top = max(top, log_weights[right])
    # If noise alone could give the readings, there is a second mode where the prior has its own.
    at_zero_speed = form[3] - form[2] * (form[4] - form[5] * form[2]) if quadratic else -np.inf
    while left < SIDE and (log_weights[-left] > top - drop or (at_zero_speed > top - drop and centre > left * spacing)):
        left += 1
        log_weights[-left] = _log_integrand(life, form, centre - left * spacing)
        top = max(top, log_weights[-left])
    return form, centre, spacing, left, right


@jit
def log_integral(log_weights: Any, left: int, right: int, spacing: float) -> float:
    top, total = -np.inf, 0.0
    for k in range(-left, right + 1):
        top = max(top, log_weights[k])
    for k in range(-left, right + 1):
        total += math.exp(log_weights[k] - top)
    return top + math.log(total * spacing / math.sqrt(2 * math.pi)) if top > -np.inf else top


@jit
def _accumulate(log_weights: Any, left: int, right: int, log_marginal: float, cdf: Array) -> int:
    """The running integral on a finer grid, with parabolas between the nodes. Returns its length."""
    size, cdf[0] = _FINE * (left + right), 0.0
    for j in range(size):
        place = (j + 0.5) / _FINE - left
        k = min(max(round(place), 1 - left), right - 1)
        low, middle = max(log_weights[k - 1] - log_marginal, -60.0), max(log_weights[k] - log_marginal, -60.0)
        high = max(log_weights[k + 1] - log_marginal, -60.0)
        log_density = middle + (place - k) * ((high - low) + (place - k) * (high + low - 2 * middle)) / 2
        cdf[j + 1] = cdf[j] + math.exp(min(log_density, max(low, middle, high) + 0.5))
    return size + 1


@jit
def run(
    address: int,
    quadratic: bool,
    table: Array,
    clocks: Array,
    steps: Array,
    edges: Array,
    particles: Array,
    results: Array,
    traced: Array,
    scratch: Array,
    start: int,
    stop: int,
) -> None:
    """For the items (life, particle) from `start` to `stop`. A particle is (draw, speed, two chances), or NaN for each.

    `results` gets (log likelihood, speed, last level) for each item. `traced`, unless empty, gets each step's term and
    level. The chances pick the speed, if it is not given, and the level.
    """
    settings, work = pointer(scratch, 0), pointer(scratch, at.SETTINGS)
    log_weights = offset(work, 5 * at.NODES + SIDE)
    rows, cdf = offset(log_weights, SIDE + 1), np.empty(2 * SIDE * _FINE + 1)
    known, form = (-1, -1), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    centre, spacing, left, log_marginal, size = 0.0, 0.0, 0, 0.0, 0
    for item in range(start, stop):
        unit, p = divmod(item, len(particles))
        draw, speed, first, count = int(particles[p, 0]), particles[p, 1], edges[unit], edges[unit + 1] - edges[unit]
        life = (address, settings, rows, work, count)
        integrates = math.isnan(speed) and table[draw, at.CV] > 0
        if known != (unit, draw):
            known = (unit, draw)
            for k in range(at.SETTINGS):
                settings[k] = table[draw, k]
            fill_readings(pointer(table, draw * COLUMNS), steps, first, count, rows)
            for i in range(count):
                row, clock = offset(rows, i * at.WIDTH), clocks[draw, int(steps[first + i, GROUP])]
                row[at.MEAN], row[at.PER_SPEED] = table[draw, DRIFT] * clock, table[draw, PER_CLOCK] * clock
                row[at.FIXED] = table[draw, PER_TIME] * steps[first + i, WAIT]
            if integrates:
                form, centre, spacing, left, right = place_nodes(life, quadratic, log_weights)
                log_marginal = log_integral(log_weights, left, right, spacing)
                if not math.isnan(particles[p, 2]):
                    size = _accumulate(log_weights, left, right, log_marginal, cdf)
        if integrates:
            results[0, unit, p] = log_marginal
            if math.isnan(particles[p, 2]) or log_marginal == -np.inf:
                continue
            wanted = particles[p, 2] * cdf[size - 1]
            j = np.searchsorted(cdf[:size], wanted)
            place = (j - (cdf[j] - wanted) / (cdf[j] - cdf[j - 1])) / _FINE - left
            speed = math.exp(form[0] + form[1] * (centre + spacing * place))
        speed, settings[at.CHANCE] = 1.0 if math.isnan(speed) else speed, particles[p, 3]
        settings[at.SPEED], settings[at.SPEED_CHANCE] = speed, particles[p, 2]
        given = call(address, (settings, rows, work, count, speed))
        results[0, unit, p] = log_marginal if integrates else given
        results[1, unit, p], results[2, unit, p] = settings[at.SPEED], rows[(count - 1) * at.WIDTH + at.FILTERED]
        for i in range(count if traced.size else 0):
            traced[0, first + i, p] = rows[i * at.WIDTH + at.TERM]
            traced[1, first + i, p] = rows[i * at.WIDTH + at.FILTERED]
