"""The log likelihood of a history and its exact gradient, as one kernel that a sampler can call.

The gradient of the integral over a unit's speed is the posterior mean of the score, on the nodes that give its value.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from degbayes.estimate import Array
from degbayes.numerics.compiled import NUMBERS, call, jit, kernel, offset, pointer
from degbayes.prognosis.filters import adjoints, speeds
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters.driver import filter_for
from degbayes.prognosis.filters.exact import exact
from degbayes.prognosis.filters.kalman import kalman, kalman_speed
from degbayes.prognosis.filters.lattice import lattice
from degbayes.prognosis.likelihood.history import History
from degbayes.system.compound.sums import Sum
from degbayes.system.system import System

ADDRESS, GROUPS, _FILTER, _LAW, _SCORE, _FOLLOWS_SPEED, _RESOLUTION, _FINENESS, _LIVES, _LONGEST, _EDGES = range(11)
"""The start of the *data*. Then come the history's edges and its table of steps."""


def applies(template: System, history: History) -> bool:
    """Whether systems of this form have an exact gradient here."""
    process, using = template.process, filter_for(template, history)
    convolved = template.origins_differ and bool((history.mode == at.FROM_ORIGIN).any())
    lacks_score = using is exact and process.monotone and (process.gain_score is None or convolved)
    return not (isinstance(process, Sum) or using is lattice or lacks_score)


def cost(template: System, history: History) -> float:
    """Roughly the microseconds that one value and gradient take."""
    using, process, lives, steps = filter_for(template, history), template.process, len(history.unit), len(history.mode)
    integrates = template.units_differ and using is not kalman_speed
    if using is exact and process.monotone:
        runs = lives + np.count_nonzero(np.diff(history.table[:, speeds.GROUP])[~history.steps.first[1:]])
        per_speed, quadratic = 0.04 * float(runs), False
    else:
        per_speed, quadratic = 0.025 * steps, not np.any(process.variance(1.0, 0.0))
    return 1 + 0.015 * steps + integrates * 0.7 * lives + per_speed * (1 if not integrates else 3 if quadratic else 16)


def pack(template: System, history: History, fineness: float = 1.0) -> Array:
    """The data for `value_and_gradient`. They hold kernels' addresses, so they are good in this process only."""
    process, using, law, score = template.process, filter_for(template, history), 0, 0
    if using is exact and process.monotone:
        using, law, score = adjoints.pooled, process.gain_law.address, process.gain_score.address
    elif using is exact:  # Exact normal gains are the Kalman filter's case of no gauge error.
        using = kalman
    form = (value_and_gradient.address, history.groups, using.address, law, score, using is kalman_speed)
    rest = (template.resolution, fineness, len(history.unit), np.diff(history.edges).max(initial=0))
    return np.concatenate([[*form, *rest], history.edges, history.table.ravel()], dtype=float)


@jit
def _add_score(data: Any, life: Any, speed: float, weight: float, gradient: Any) -> float:
    """Returns the weighted derivative by the speed."""
    if data[_SCORE]:
        return adjoints.pooled_adjoint(life, np.int64(data[_SCORE]), speed, weight, gradient)
    call(life[0], (life[1], life[2], life[3], life[4], speed))
    return adjoints.kalman_adjoint(life, data[_FOLLOWS_SPEED] > 0, weight, gradient)


@jit
def _over_speeds(data: Any, life: Any, quadratic: bool, log_weights: Any, gradient: Any) -> float:
    form, centre, spacing, left, right = speeds.place_nodes(life, quadratic, log_weights)
    total = speeds.log_integral(log_weights, left, right, spacing)
    sd, scale, pivot = form[1], spacing / math.sqrt(2 * math.pi), math.exp(form[0] + form[1] * centre)
    score_mean = score_square = noncentred = first = second = third = 0.0
    for k in range(-left, right + 1):
        score, weight = centre + k * spacing, scale * math.exp(log_weights[k] - total)
        if not weight > 0:
            continue
        speed = math.exp(form[0] + sd * score)
        if quadratic:
            d_speed, shift = weight * (form[4] + 2 * form[5] * (speed - form[2])), speed - pivot
            first, second, third = (first + weight * shift, second + weight * shift**2, third + weight * shift**3)
        else:
            d_speed = _add_score(data, life, speed, weight, gradient)
        score_mean, score_square = score_mean + weight * score, score_square + weight * score**2
        noncentred += d_speed * speed * (score - sd)
    if quadratic:  # The score is then at most cubic in the speed, so the posterior's two-point Gauss rule is exact.
        variance = second - first**2
        tilt = (third - first * (3 * variance + first**2)) / (2 * variance) if variance > 0 else 0.0
        reach = math.sqrt(max(variance, 0.0) + tilt**2)
        for side in (-1.0, 1.0):
            weight = (1 - side * tilt / reach) / 2 if reach else 0.5
            _add_score(data, life, pivot + first + tilt + side * reach, weight, gradient)
    # The sd has two exact derivatives. One loses digits where the readings say little, and one where they say much.
    centred, share = (score_square - 1) / sd - score_mean, min(max(score_square - score_mean**2, 0.0), 1.0)
    cv = life[1][at.CV]
    gradient[adjoints.CV] += (share * noncentred + (1 - share) * centred) * cv / (sd * (1 + cv**2))
    return total


@jit
def _add_starts(life: Any, steps: Array, first: int, gradient: Any) -> None:
    """Hand each step's D_START on to the origin, the reset and the efficiency, as `fill_readings` used them."""
    _, settings, rows, notes, count = life
    efficiency, last_action = settings[speeds.EFFICIENCY], (0.0, 0.0, 0.0)
    for i in range(count):
        row, d_start = offset(rows, i * at.WIDTH), notes[i * adjoints.NOTE_WIDTH + adjoints.D_START]
        mode, by_origin, by_efficiency = steps[first + i, speeds.MODE], 0.0, 0.0
        if mode == at.FROM_ORIGIN:
            by_origin = 1.0
        elif mode == at.FROM_RESET:
            gradient[adjoints.RESET] += d_start
        elif mode == at.FROM_SHARE:
            by_origin = efficiency * last_action[1]
            by_efficiency = efficiency * last_action[2] + last_action[0] - row[at.LEVEL - at.WIDTH]
        gradient[adjoints.ORIGIN] += d_start * by_origin
        gradient[adjoints.EFFICIENCY] += d_start * by_efficiency
        if i == 0 or row[at.REPAIRS]:
            shown = speeds.shows_start(row, steps[first + i, speeds.WAIT])
            last_action = (row[at.LEVEL], 0.0, 0.0) if shown else (row[at.START], by_origin, by_efficiency)


@jit
def _over_lives(data: Any, parameters: Any, gradient: Any, scratch: Array) -> float:
    settings, log_weights = pointer(scratch, 0), pointer(scratch, speeds.COLUMNS + speeds.SIDE)
    rows, lives, edges = offset(log_weights, speeds.SIDE + 1), int(data[_LIVES]), offset(data, _EDGES)
    notes = offset(rows, at.WIDTH * int(data[_LONGEST]) + adjoints.NOTE_WIDTH)
    steps = carray(offset(edges, lives + 1), (int(edges[lives]), speeds.STEP_WIDTH))
    columns = (at.GAUGE_SD, at.CV, at.FACTOR_SD, at.ORIGIN_SD, speeds.ORIGIN, speeds.RESET, speeds.EFFICIENCY)
    for k, column in enumerate(columns):
        settings[column] = parameters[k]
        if not math.isfinite(parameters[k]) or (k < adjoints.ORIGIN and parameters[k] < 0):
            return -np.inf
    settings[at.RESOLUTION], settings[at.FINENESS], settings[at.LAW] = data[_RESOLUTION], data[_FINENESS], data[_LAW]
    settings[at.FACTOR], settings[at.CHANCE], settings[at.SPEED_CHANCE] = 1.0, np.nan, np.nan
    total, quadratic = 0.0, True
    for group in range(int(data[GROUPS])):
        moments = offset(parameters, adjoints.SCALARS + 3 * group)
        quadratic = quadratic and moments[1] == 0
        if moments[1] < 0 or moments[2] < 0:
            return -np.inf
    for j in range(lives):
        first, count = int(edges[j]), int(edges[j + 1] - edges[j])
        life = (np.int64(data[_FILTER]), settings, rows, notes, count)
        speeds.fill_readings(settings, steps, first, count, rows)
        for i in range(count):
            row, note = offset(rows, i * at.WIDTH), offset(notes, i * adjoints.NOTE_WIDTH)
            note[adjoints.PLACE], note[adjoints.D_START] = adjoints.SCALARS + 3 * steps[first + i, speeds.GROUP], 0.0
            moments = offset(parameters, int(note[adjoints.PLACE]))
            row[at.MEAN], row[at.PER_SPEED], row[at.FIXED] = moments[0], moments[1], moments[2]
        if data[_SCORE]:
            adjoints.pool(rows, notes, count)
        if settings[at.CV] ** 2 > 0 and not data[_FOLLOWS_SPEED]:
            total += _over_speeds(data, life, quadratic and not data[_SCORE], log_weights, gradient)
        else:
            total += call(life[0], (settings, rows, notes, count, 1.0))
            _add_score(data, life, 1.0, 1.0, gradient)
        _add_starts(life, steps, first, gradient)
    return total


@kernel(NUMBERS, NUMBERS, NUMBERS)
def value_and_gradient(data: Any, parameters: Any, gradient: Any) -> float:
    """`adjoints` lays out the parameters, and `gradient` comes in as zeros. Impossible values give −inf and zeros."""
    size = speeds.COLUMNS + 2 * speeds.SIDE + 1 + (at.WIDTH + adjoints.NOTE_WIDTH) * (int(data[_LONGEST]) + 1)
    total, count = _over_lives(data, parameters, gradient, np.zeros(size)), adjoints.SCALARS + 3 * int(data[GROUPS])
    possible = math.isfinite(total)
    for k in range(count):
        possible = possible and math.isfinite(gradient[k])
    for k in range(0 if possible else count):
        gradient[k] = 0.0
    return total if possible else -np.inf


@jit
def evaluate(data: Array, parameters: Array) -> tuple[float, Array]:
    """`value_and_gradient` for Python. Both arrays must be contiguous."""
    gradient = np.zeros(len(parameters))
    return call(np.int64(data[ADDRESS]), (pointer(data, 0), pointer(parameters, 0), pointer(gradient, 0))), gradient
