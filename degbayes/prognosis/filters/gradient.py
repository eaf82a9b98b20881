"""The log likelihood of a history and its exact gradient, as one kernel that a sampler can call.

The gradient of the integral over a unit's speed is the posterior mean of the score, on the nodes that give its value.
"""

import math
from typing import Any

import numpy as np
from numba import carray

from degbayes.estimate import Array
from degbayes.numerics.compiled import NUMBERS, call, jit, kernel, offset, pointer, record
from degbayes.prognosis.filters import adjoints
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters.driver import filter_for
from degbayes.prognosis.filters.exact import exact
from degbayes.prognosis.filters.integrator import integrates, of_one_life, over_own_speed
from degbayes.prognosis.filters.kalman import kalman, kalman_speed
from degbayes.prognosis.filters.lattice import lattice
from degbayes.prognosis.filters.rows import at_speed, guess_speed, set_levels, shows_start
from degbayes.prognosis.likelihood.history import History
from degbayes.system.system import System

_FORM = record("address groups filter law score of_one_life follows_speed resolution fineness lives longest")
"""The start of the *data*. Then come the history's edges and its table of steps."""
ADDRESS, GROUPS, _FORM_SIZE, _STEP_SIZE = 0, 1, len(_FORM.names or ()), len(at.STEP.names or ())


def applies(template: System, history: History) -> bool:
    """Whether the filter of a single process has an exact gradient here, for systems of this form."""
    process, using = template.process, filter_for(template, history)
    convolved = template.origins_differ and bool((history.mode == at.FROM_ORIGIN).any())
    lacks_score = using is exact and process.monotone and (process.gain_score is None or convolved)
    return not (using is lattice or template.bands or lacks_score)


def cost(template: System, history: History) -> float:
    """Roughly the microseconds that one value and gradient take."""
    using, process, lives, steps = filter_for(template, history), template.process, len(history.unit), len(history.mode)
    integrates = template.units_differ and using is not kalman_speed
    if using is exact and process.monotone:
        runs = lives + np.count_nonzero(np.diff(history.table["group"])[~history.steps.first[1:]])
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
    form = (value_and_gradient.address, history.groups, using.address, law, score, of_one_life.address)
    rest = (
        using is kalman_speed,
        template.resolution,
        fineness,
        len(history.unit),
        np.diff(history.edges).max(initial=0),
    )
    return np.concatenate([[*form, *rest], history.edges, history.table.view(float)], dtype=float)


@jit
def _add_score(task: Any, speed: float, weight: float) -> float:
    """Returns the weighted derivative by the speed."""
    form, settings, rows, work, life, gradient = task
    if form.score:
        return adjoints.pooled_adjoint(np.int64(form.score), rows, work, int(life.count), speed, weight, gradient)
    at_speed(settings, rows, work, life, speed)
    return adjoints.kalman_adjoint(settings, rows, int(life.count), weight, gradient)


@jit
def _over_speeds(task: Any) -> float:
    _, settings, rows, work, life, gradient = task
    guess_speed(settings, rows, work, life)
    total, log_weights = over_own_speed(settings, rows, work, life, 0.0), offset(work, at.OWN_NODES)
    sd, centre = math.sqrt(math.log1p(settings.cv**2)), life.anchor + life.node * life.spacing
    scale, middle = life.spacing / (sd * math.sqrt(2 * math.pi)), math.exp(centre)
    score_mean = score_square = noncentred = first = second = third = 0.0
    for k in range(-int(life.left), int(life.right) + 1):
        log_speed, weight = centre + k * life.spacing, scale * math.exp(log_weights[k] - total)
        if not weight > 0:
            continue
        speed, score = math.exp(log_speed), log_speed / sd + sd / 2
        if life.pivot:
            d_speed, shift = weight * (life.slope + 2 * life.curvature * (speed - life.pivot)), speed - middle
            first, second, third = (first + weight * shift, second + weight * shift**2, third + weight * shift**3)
        else:
            d_speed = _add_score(task, speed, weight)
        score_mean, score_square = score_mean + weight * score, score_square + weight * score**2
        noncentred += d_speed * speed * (score - sd)
    if life.pivot:  # The score is then at most cubic in the speed, so the posterior's two-point Gauss rule is exact.
        variance = second - first**2
        tilt = (third - first * (3 * variance + first**2)) / (2 * variance) if variance > 0 else 0.0
        reach = math.sqrt(max(variance, 0.0) + tilt**2)
        for side in (-1.0, 1.0):
            _add_score(task, middle + first + tilt + side * reach, (1 - side * tilt / reach) / 2 if reach else 0.5)
    # The sd has two exact derivatives. One loses digits where the readings say little, and one where they say much.
    centred, share = (score_square - 1) / sd - score_mean, min(max(score_square - score_mean**2, 0.0), 1.0)
    gradient[adjoints.CV] += (share * noncentred + (1 - share) * centred) * settings.cv / (sd * (1 + settings.cv**2))
    return total


@jit
def _add_starts(task: Any, steps: Any) -> None:
    """Hand each step's `d_start` on to the origin, the reset and the efficiency, as `set_levels` used them."""
    _, settings, rows, _, life, gradient = task
    last_action = (0.0, 0.0, 0.0)
    for i in range(int(life.count)):
        row, mode, by_origin, by_efficiency = offset(rows, i), offset(steps, i).mode, 0.0, 0.0
        if mode == at.FROM_ORIGIN:
            by_origin = 1.0
        elif mode == at.FROM_RESET:
            gradient[adjoints.RESET] += row.d_start
        elif mode == at.FROM_SHARE:
            by_origin = settings.efficiency * last_action[1]
            by_efficiency = settings.efficiency * last_action[2] + last_action[0] - offset(row, -1).level
        gradient[adjoints.ORIGIN] += row.d_start * by_origin
        gradient[adjoints.EFFICIENCY] += row.d_start * by_efficiency
        if i == 0 or row.repairs:
            last_action = (row.level, 0.0, 0.0) if shows_start(row) else (row.start, by_origin, by_efficiency)


@jit
def _set_up(form: Any, parameters: Any, settings: Any) -> bool:
    """Returns whether the parameters are possible."""
    settings.gauge_sd, settings.cv = parameters[adjoints.GAUGE_SD], parameters[adjoints.CV]
    settings.factor_sd, settings.origin_sd = parameters[adjoints.FACTOR_SD], parameters[adjoints.ORIGIN_SD]
    settings.origin, settings.reset = parameters[adjoints.ORIGIN], parameters[adjoints.RESET]
    settings.efficiency, settings.resolution = parameters[adjoints.EFFICIENCY], form.resolution
    settings.filter, settings.law, settings.of_one_life = form.filter, form.law, form.of_one_life
    settings.fineness, settings.follows_speed = form.fineness, form.follows_speed
    settings.factor, settings.speed_power, settings.quadratic = 1.0, 1.0, not form.score
    for k in range(adjoints.SCALARS):
        if not math.isfinite(parameters[k]) or (k < adjoints.ORIGIN and parameters[k] < 0):
            return False
    for group in range(int(form.groups)):
        moments = offset(parameters, adjoints.SCALARS + 3 * group)
        settings.quadratic *= moments[1] == 0
        if moments[1] < 0 or moments[2] < 0:
            return False
    return True


@jit
def _over_lives(data: Any, parameters: Any, gradient: Any, room: Any) -> float:
    form, edges = carray(data, _FORM_SIZE).view(_FORM)[0], offset(data, _FORM_SIZE)
    steps = carray(offset(edges, int(form.lives) + 1), _STEP_SIZE).view(at.STEP)[0]
    settings, rows, work, life = room[0][0], room[1][0], pointer(room[2], 0), room[3][0]
    task, total, life.memo = (form, settings, rows, work, life, gradient), 0.0, at.MEMOS
    if not _set_up(form, parameters, settings):
        return -np.inf
    for j in range(int(form.lives)):
        own, life.count = offset(steps, int(edges[j])), edges[j + 1] - edges[j]
        set_levels(settings, own, life, rows)
        for i in range(int(life.count)):
            row = offset(rows, i)
            row.place, row.d_start = adjoints.SCALARS + 3 * offset(own, i).group, 0.0
            moments = offset(parameters, int(row.place))
            row.mean, row.per_speed, row.fixed = moments[0], moments[1], moments[2]
        if form.score:
            adjoints.pool(rows, int(life.count))
        if integrates(settings):
            total += _over_speeds(task)
        else:
            total += at_speed(settings, rows, work, life, 1.0)
            _add_score(task, 1.0, 1.0)
        _add_starts(task, own)
    return total


@kernel(NUMBERS, NUMBERS, NUMBERS)
def value_and_gradient(data: Any, parameters: Any, gradient: Any) -> float:
    """`adjoints` lays out the parameters, and `gradient` comes in as zeros. Impossible values give −inf and zeros."""
    rows = np.zeros(int(data[_FORM_SIZE - 1]) + 1, at.ROW)
    room = (np.zeros(1, at.SETTINGS), rows, np.empty(at.MEMOS + 2 * at.MEMO), np.zeros(1, at.LIFE))
    total, count = _over_lives(data, parameters, gradient, room), adjoints.SCALARS + 3 * int(data[GROUPS])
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
