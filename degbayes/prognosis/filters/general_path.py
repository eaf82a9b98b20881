"""The posterior of one life's curve under the general path model, compiled.

A life's effects are its log life, curvature, origin and threshold. They are `mean + cholesky @ scores`, with standard
normal scores. The factor is triangular, so fixing the first scores fixes the first effects.

A *law* is (mean, cholesky, the gauge's precision, the trend's exponent). Ages and lives are raised to that power.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import inlined, jit, record
from degbayes.numerics.elementary import expm1, log1p

NOTHING, FAILED, RUNNING, FAILED_BY = range(4)
"""What is known of a life's end, beyond its readings."""

LIFE = record("first end readings residual kind age")
"""Its span of the compressed readings, how many they stand for, and the sum of squares that they leave out. Then what
is known of its end, and at what age."""

NODES = 12
"""The most compressed readings of a life."""

_SPREAD = 0.8  # The scale of the logistic proposal, in sds of the normal approximation.
_HALF_LOG_TAU = 0.5 * math.log(2 * math.pi)


@inlined
def _log_ndtr(score: float) -> float:
    if score > -30:
        return math.log(math.erfc(-score / math.sqrt(2)) / 2)
    return -score * score / 2 - math.log(-score) - _HALF_LOG_TAU


@inlined
def _effect(law: Any, scores: Array, k: int) -> float:
    mean, cholesky = law[0], law[1]
    value = mean[k]
    for j in range(k + 1):
        value += cholesky[k, j] * scores[j]
    return value


@inlined
def _age_score(law: Any, life: Any) -> float:
    """The first score of a life that ends at this one's age."""
    return (law[3] * math.log(max(life.age, 1e-300)) - law[0][0]) / law[1][0, 0]


@inlined
def _on_clock(points: Array, exponent: float, room: Array) -> Array:
    for at in range(len(points)):
        room[at, 0], room[at, 1], room[at, 2] = points[at, 0] ** exponent, points[at, 1], points[at, 2]
    return room[: len(points)]


@jit
def _cost(law: Any, points: Array, scores: Array, normal: Array) -> float:
    """Half the penalised sum of squares. `normal` gets the Gauss–Newton matrix, and minus the gradient as its last row.

    Its row after that is scratch.
    """
    cholesky, precision = law[1], law[2]
    speed, curvature = math.exp(-_effect(law, scores, 0)), min(max(_effect(law, scores, 1), -150.0), 150.0)
    curvature = 1e-5 if abs(curvature) < 1e-5 else curvature
    origin, whole, total = _effect(law, scores, 2), expm1(curvature), 0.0
    span = _effect(law, scores, 3) - origin
    for i in range(4):
        total += scores[i] * scores[i]
        normal[4, i] = -scores[i]
        for j in range(4):
            normal[i, j] = i == j
    for at in range(len(points)):
        share, weight = points[at, 0] * speed, points[at, 2] * precision
        grown = expm1(min(curvature * share, 150.0))
        rise, slope = grown / whole, share * (grown + 1) / whole
        miss = points[at, 1] - origin - span * rise
        of_life, of_curvature = -span * curvature * slope, span * (slope - rise * (whole + 1) / whole)
        total += weight * miss * miss
        for i in range(4):
            normal[5, i] = of_life * cholesky[0, i] + of_curvature * cholesky[1, i]
            normal[5, i] += (1 - rise) * cholesky[2, i] + rise * cholesky[3, i]
            normal[4, i] += weight * miss * normal[5, i]
            for j in range(i + 1):
                normal[i, j] += weight * normal[5, i] * normal[5, j]
    return total / 2 if total == total else np.inf


@inlined
def _factor(normal: Array, fixed: int) -> None:
    """In place, as Mᵀ·M with M lower triangular. Then 1 / M[k, k] is the sd of score k given those before it."""
    for k in range(3, fixed - 1, -1):
        normal[k, k] = math.sqrt(max(normal[k, k], 1.0))
        normal[4, k] /= normal[k, k]
        for j in range(fixed, k):
            normal[k, j] /= normal[k, k]
        for i in range(fixed, k):
            normal[4, i] -= normal[k, i] * normal[4, k]
            for j in range(fixed, i + 1):
                normal[i, j] -= normal[k, i] * normal[k, j]


@jit
def _descend(law: Any, points: Array, scores: Array, fixed: int, normal: Array, tolerance: float) -> float:
    """Move the scores after the `fixed` ones to their mode. It returns the cost there, and leaves `normal` factored."""
    cost = earlier = _cost(law, points, scores, normal)
    step, before = normal[6], normal[7]
    for _ in range(60):
        _factor(normal, fixed)
        gain, longest = 0.0, 0.0
        for k in range(fixed, 4):
            step[k] = normal[4, k]
            for j in range(fixed, k):
                step[k] -= normal[k, j] * step[j]
            step[k] /= normal[k, k]
            gain, longest, before[k] = gain + normal[4, k] ** 2 / 2, max(longest, abs(step[k])), scores[k]
        if not gain > tolerance:
            return cost
        length, tried = min(1.0, 3 / longest), cost
        for _ in range(12):
            for k in range(fixed, 4):
                scores[k] = before[k] + length * step[k]
            tried = _cost(law, points, scores, normal)
            if tried < max(cost, earlier) - 0.3 * length * gain:  # Along a curved ridge, one step may go uphill.
                break
            length /= 3
        earlier, cost = cost, tried
    _factor(normal, fixed)
    return cost


@jit
def _mode(law: Any, points: Array, life: Any, scores: Array, normal: Array) -> float:
    mean, cholesky = law[0], law[1]
    scores[:] = 0.0
    if life.kind == FAILED:
        scores[0] = _age_score(law, life)
        return _descend(law, points, scores, 1, normal, 1e-6)
    if len(points) and points[-1, 0] > 0:  # A typical curve through the last reading may be the better start.
        typical, curvature = _cost(law, points, scores, normal), 1e-5 if abs(mean[1]) < 1e-5 else mean[1]
        rise = max((points[-1, 1] - mean[2]) / (mean[3] - mean[2]), 0.01)
        share = log1p(max(rise * expm1(curvature), -0.95)) / curvature
        scores[0] = (math.log(points[-1, 0] / share) - mean[0]) / cholesky[0, 0]
        if not _cost(law, points, scores, normal) < typical:
            scores[0] = 0.0
    return _descend(law, points, scores, 0, normal, 1e-6)


@inlined
def _survival_score(law: Any, life: Any, scores: Array, normal: Array) -> float:
    """By how many sds the life is thought to exceed its age."""
    return (scores[0] - _age_score(law, life)) * normal[0, 0]


@jit
def log_likelihoods(lives: Array, points: Array, log_factors: Array, laws: Any, terms: Array) -> None:
    """Fill `terms`, (life, draw), by Laplace's method. `log_factors` are those of stress on each life's speed."""
    means, choleskys, gauge_sds, exponents = laws
    scores, normal, mean, room = np.zeros(4), np.zeros((8, 4)), np.zeros(4), np.zeros((NODES, 3))
    for at in range(len(lives)):
        life = lives[at]
        own, fixed = points[int(life.first) : int(life.end)], int(life.kind == FAILED)
        for draw in range(len(means)):
            mean[:] = means[draw]
            mean[0] -= log_factors[at, draw]
            law = (mean, choleskys[draw], gauge_sds[draw] ** -2, exponents[draw])
            term = -_mode(law, _on_clock(own, law[3], room), life, scores, normal) - life.residual * law[2] / 2
            term -= life.readings * (math.log(gauge_sds[draw]) + _HALF_LOG_TAU)
            for k in range(fixed, 4):
                term -= math.log(normal[k, k])
            if life.kind == FAILED:
                term -= math.log(life.age * law[1][0, 0] / law[3]) + _HALF_LOG_TAU
            elif life.kind != NOTHING:
                term += _log_ndtr(_survival_score(law, life, scores, normal) * (1 if life.kind == RUNNING else -1))
            terms[at, draw] = term


@jit
def misfits(lives: Array, points: Array, log_factors: Array, law: Any) -> Array:
    scores, normal, squares = np.zeros(4), np.zeros((8, 4)), np.zeros(len(lives))
    room = np.zeros((NODES, 3))
    for at in range(len(lives)):
        life, mean = lives[at], law[0].copy()
        mean[0] -= log_factors[at]
        own = _on_clock(points[int(life.first) : int(life.end)], law[3], room)
        cost = _mode((mean, law[1], law[2], law[3]), own, life, scores, normal)
        squares[at] = 2 * cost + life.residual * law[2]
    return squares


@jit
def particles(life: Any, nodes: Array, laws: Any, draws: Array, chances: Array, effects: Array) -> tuple[Any, Any]:
    """Fill `effects`, (particle, effect), with a weighted sample given the life. Equal `draws` lie together.

    It returns the log weights, and for each particle's draw the chance from the readings alone that the unit works.
    Each score in turn is proposed around its mode given those before it, which follows a curved ridge.
    """
    means, choleskys, gauge_sds, exponents = laws
    best, scores, normal, points = np.zeros(4), np.zeros(4), np.zeros((8, 4)), nodes.copy()
    log_weights, works, start = np.zeros(len(draws)), np.ones(len(draws)), int(life.kind == FAILED)
    log_evidence = first_sd = alive = 0.0
    for at in range(len(draws)):
        law = (means[draws[at]], choleskys[draws[at]], gauge_sds[draws[at]] ** -2, exponents[draws[at]])
        if not at or draws[at] != draws[at - 1]:
            log_evidence = -_mode(law, _on_clock(nodes, law[3], points), life, best, normal)
            for k in range(start, 4):
                log_evidence -= math.log(normal[k, k])
            first_sd, alive = 1 / normal[start, start], _log_ndtr(_survival_score(law, life, best, normal))
            log_evidence += alive if life.kind == RUNNING else 0.0
        scores[:], log_weight = best, -log_evidence
        for k in range(start, 4):
            if k > start:
                _descend(law, points, scores, k, normal, 1e-2)
            scale, kept = _SPREAD * (1 / normal[k, k] if k > start else first_sd), 1.0
            if k == 0 and life.kind == RUNNING and life.age > 0:
                least = _age_score(law, life)
                if least > scores[0]:  # Far out in its tail, a normal law falls off faster.
                    scale, scores[0] = scale / (1 + 0.7 * (least - scores[0]) / first_sd), least
                kept = 1 / (1 + math.exp((least - scores[0]) / scale))
            scale *= 1.0 if k < 2 else 0.72  # The last two are exactly normal.
            above = kept * (1 - chances[at, k])
            scores[k] += scale * math.log((1 - above) / above)
            log_weight += math.log(scale * kept / (above * (1 - above)))
        log_weights[at], works[at] = log_weight - _cost(law, points, scores, normal), math.exp(alive)
        for k in range(4):
            effects[at, k] = _effect(law, scores, k)
    return log_weights, works
