"""Runs a filter over many lives and draws, with each unit's lognormal speed integrated out, or sampled.

The integral is the trapezoid rule on the normal score of the speed. Its nodes start at the integrand's own peak, about
one of its standard deviations apart, and go outwards until nothing is left. A dozen or two are enough.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import call, jit, offset, pointer
from degbayes.prognosis.filters import layout as at

DRIFT, PER_CLOCK, PER_TIME, ORIGIN, RESET, EFFICIENCY, COLUMNS = range(at.HEAD, at.HEAD + 7)
"""A draw's row of parameters is a head, followed by these."""

MODE, GROUP, WAIT, LEVEL, MENDED, LOG_GAIN = range(6)
"""The columns of the table of steps."""

SIDE = 256
"""The most nodes on either side of the peak."""

_FINE = 8


@jit
def _fill(draw: Any, clock: Any, steps: Array, first: int, count: int, rows: Any) -> None:
    last_action = 0.0
    for i in range(count):
        row, k = offset(rows, i * at.WIDTH), first + i
        step, mode, before = clock[int(steps[k, GROUP])], steps[k, MODE], steps[max(k - 1, 0), LEVEL]
        row[at.MEAN], row[at.PER_SPEED] = draw[DRIFT] * step, draw[PER_CLOCK] * step
        row[at.FIXED], row[at.LOG_GAIN] = draw[PER_TIME] * steps[k, WAIT], steps[k, LOG_GAIN]
        row[at.LEVEL], row[at.MENDED] = steps[k, LEVEL], steps[k, MENDED]
        if mode == at.FROM_LAST:
            row[at.START] = np.nan if draw[at.GAUGE] or draw[at.BOX] else before
        elif mode == at.FROM_READING:
            row[at.START] = np.inf
        elif mode == at.FROM_ORIGIN:
            row[at.START] = draw[ORIGIN]
        else:
            row[at.START] = draw[RESET] if mode == at.FROM_RESET else before - draw[EFFICIENCY] * (before - last_action)
            row[at.LOG_GAIN] = math.log(row[at.LEVEL] - row[at.START])
        if i == 0 or row[at.MENDED]:
            last_action = row[at.START] if math.isfinite(row[at.START]) else row[at.LEVEL]


@jit
def _rough_speed(head: Any, rows: Any, count: int) -> tuple[float, float]:
    """The speed that the whole gain suggests, and the variance of its logarithm."""
    gain = mean = per_speed = fixed = 0.0
    for i in range(count):
        row = offset(rows, i * at.WIDTH)
        if not math.isinf(row[at.START]):
            gain += row[at.LEVEL] - (row[at.LEVEL - at.WIDTH] if math.isnan(row[at.START]) else row[at.START])
            mean, per_speed, fixed = mean + row[at.MEAN], per_speed + row[at.PER_SPEED], fixed + row[at.FIXED]
    if not mean > 0:
        return 1.0, 1e6
    fixed += head[at.GAUGE] ** 2 + head[at.BOX] ** 2 / 12
    gain = max(gain, math.sqrt(fixed) + per_speed / mean / 8)
    return gain / mean, (fixed + per_speed * gain / mean) / gain**2


@jit
def _height(life: Any, form: Any, score: float) -> float:
    """The log integrand. `form` holds the log speed's mean and sd, then a parabola in the speed, or NaN."""
    address, head, rows, work, count = life
    speed = math.exp(form[0] + form[1] * score)
    if math.isnan(form[2]):
        found = call(address, (head, rows, work, count, speed))
    else:
        found = form[3] + (speed - form[2]) * (form[4] + form[5] * (speed - form[2]))
    return found - score**2 / 2 if found < np.inf else -np.inf


@jit
def _nodes(life: Any, quadratic: bool, heights: Any) -> tuple[Any, float, float, int, int]:
    """Fills heights[−left … right]. Returns the form, the score of node 0, the spacing, and left and right."""
    address, head, rows, work, count = life
    variance = math.log1p(head[at.CV] ** 2)
    guess, doubt = _rough_speed(head, rows, count)
    form = (-variance / 2, math.sqrt(variance), np.nan, 0.0, 0.0, 0.0)
    if quadratic:
        low, middle = call(address, (head, rows, work, count, 0.0)), call(address, (head, rows, work, count, guess))
        high = call(address, (head, rows, work, count, 2 * guess))
        slope, bend = (high - low) / (2 * guess), min((high + low - 2 * middle) / (2 * guess**2), 0.0)
        form = (form[0], form[1], guess, middle, slope, bend)
        if bend < 0:
            guess = max(guess - slope / (2 * bend), 1 / math.sqrt(-2 * bend))
            doubt = -1 / (2 * bend * guess**2)
    centre = (math.log(guess) - form[0]) * form[1] / (variance + doubt)
    # However wide the peak, the likelihood can fall off a cliff within half a unit of log speed.
    apart, drop = (0.85, 13.0) if quadratic or head[at.FINENESS] > 1 else (1.15, 8.5)
    widest = apart * min(1, 0.35 / form[1])
    gap = min(apart * math.sqrt(doubt / (variance + doubt)), widest)
    for turn in range(30):
        for k in range(-1, 2):
            heights[k] = _height(life, form, centre + k * gap)
        bend, slope = 2 * heights[0] - heights[-1] - heights[1], (heights[1] - heights[-1]) / 2
        if not math.isfinite(bend) or turn == 29:
            break
        wanted = min(gap * apart / math.sqrt(max(bend, 0.02)), widest)
        move = min(max(slope / max(bend, 1e-9) * gap, -8 * widest), 8 * widest)
        if abs(move) < 3 * gap and 0.7 * wanted < gap < 1.15 * wanted:
            break
        centre, gap = centre + move, wanted
    top, left, right = max(heights[-1], heights[0], heights[1]), 1, 1
    while right < SIDE and heights[right] > top - drop:
        right += 1
        heights[right] = _height(life, form, centre + right * gap)
        top = max(top, heights[right])
    # If noise alone could give the readings, there is a second peak where the prior has its own.
    noise_alone = form[3] - form[2] * (form[4] - form[5] * form[2]) if quadratic else -np.inf
    while left < SIDE and (heights[-left] > top - drop or (noise_alone > top - drop and centre > left * gap)):
        left += 1
        heights[-left] = _height(life, form, centre - left * gap)
        top = max(top, heights[-left])
    return form, centre, gap, left, right


@jit
def _integral(heights: Any, left: int, right: int, gap: float) -> float:
    top, total = -np.inf, 0.0
    for k in range(-left, right + 1):
        top = max(top, heights[k])
    for k in range(-left, right + 1):
        total += math.exp(heights[k] - top)
    return top + math.log(total * gap / math.sqrt(2 * math.pi)) if top > -np.inf else top


@jit
def _accumulate(heights: Any, left: int, right: int, whole: float, cdf: Array) -> int:
    """The running integral on a finer grid, with parabolas between the nodes. Returns its length."""
    size, cdf[0] = _FINE * (left + right), 0.0
    for j in range(size):
        place = (j + 0.5) / _FINE - left
        k = min(max(round(place), 1 - left), right - 1)
        low, middle = max(heights[k - 1] - whole, -60.0), max(heights[k] - whole, -60.0)
        high = max(heights[k + 1] - whole, -60.0)
        found = middle + (place - k) * ((high - low) + (place - k) * (high + low - 2 * middle)) / 2
        cdf[j + 1] = cdf[j] + math.exp(min(found, max(low, middle, high) + 0.5))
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
    found: Array,
    traced: Array,
    scratch: Array,
    start: int,
    stop: int,
) -> None:
    """For the items (life, particle) from `start` to `stop`. A particle is (draw, speed, two chances), or NaN for each.

    `found` gets (log likelihood, speed, last level) for each item. `traced`, unless empty, gets each step's term and
    level. The chances pick the speed, if it is not given, and the level.
    """
    head, work, heights = (
        pointer(scratch, 0),
        pointer(scratch, at.HEAD),
        pointer(scratch, at.HEAD + 5 * at.NODES + SIDE),
    )
    rows, cdf = offset(heights, SIDE + 1), np.empty(2 * SIDE * _FINE + 1)
    known, form, centre, gap, left, whole, size = (-1, -1), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 0.0, 0.0, 0, 0.0, 0
    for item in range(start, stop):
        unit, p = divmod(item, len(particles))
        draw, speed, first, count = int(particles[p, 0]), particles[p, 1], edges[unit], edges[unit + 1] - edges[unit]
        life = (address, head, rows, work, count)
        integrates = math.isnan(speed) and table[draw, at.CV] > 0
        if known != (unit, draw):
            known = (unit, draw)
            for k in range(at.HEAD):
                head[k] = table[draw, k]
            _fill(pointer(table, draw * COLUMNS), pointer(clocks, draw * clocks.shape[1]), steps, first, count, rows)
            if integrates:
                form, centre, gap, left, right = _nodes(life, quadratic, heights)
                whole = _integral(heights, left, right, gap)
                if not math.isnan(particles[p, 2]):
                    size = _accumulate(heights, left, right, whole, cdf)
        if integrates:
            found[0, unit, p] = whole
            if math.isnan(particles[p, 2]) or whole == -np.inf:
                continue
            wanted = particles[p, 2] * cdf[size - 1]
            j = np.searchsorted(cdf[:size], wanted)
            place = (j - (cdf[j] - wanted) / (cdf[j] - cdf[j - 1])) / _FINE - left
            speed = math.exp(form[0] + form[1] * (centre + gap * place))
        speed, head[at.CHANCE] = 1.0 if math.isnan(speed) else speed, particles[p, 3]
        head[at.SPEED], head[at.SPEED_CHANCE] = speed, particles[p, 2]
        given = call(address, (head, rows, work, count, speed))
        found[0, unit, p] = whole if integrates else given
        found[1, unit, p], found[2, unit, p] = head[at.SPEED], rows[(count - 1) * at.WIDTH + at.FILTERED]
        for i in range(count if traced.size else 0):
            traced[0, first + i, p] = rows[i * at.WIDTH + at.TERM]
            traced[1, first + i, p] = rows[i * at.WIDTH + at.FILTERED]
