"""Wiener wear with normal repair factors, integrated out by Laplace's method with the full Hessian at their mode.

A life is cut into segments at its repairs. Each segment's speed is the product of the factors so far, over their
means; the first "factor" is the unit effect. Arrays are (draw, segment).
"""

import numpy as np

from degbayes.estimate import Array
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.history import History
from degbayes.system.system import System


def laplace(system: System, history: History) -> Array:
    """The log likelihood, as (life, draw)."""
    process, log_likelihood = system.process, np.zeros((len(history.unit), system.draws))
    for life, (start, stop) in enumerate(zip(history.edges[:-1], history.edges[1:], strict=True)):
        readings = history.take(start + np.flatnonzero(history.mode[start:stop] != layout.FROM_READING))
        if not len(readings.mode):
            continue
        steps, mean = readings.steps, process.drift * readings.clocks(system)
        residual, variance = steps.gain[:, None] - mean, process.variance(mean, steps.wait[:, None]) + 0 * mean
        variance += (readings.mode == layout.FROM_ORIGIN)[:, None] * system.origin_sd**2
        member = steps.repairs[:, None] == np.arange(steps.repairs[-1] + 1)
        sd = np.empty((system.draws, member.shape[1]))
        sd.T[:], sd[:, 0] = system.repair.factor_sd / system.repair.factor, system.unit_cv
        at_means = -0.5 * (residual**2 / variance + np.log(2 * np.pi * variance)).sum(axis=0)
        log_ratio = _over_factors((mean**2 / variance).T @ member, (mean * residual / variance).T @ member, sd)
        # Two terms this large cancel to rounding noise, which would pass for a mode.
        log_likelihood[life] = np.where(at_means > -1e13, at_means + log_ratio, -np.inf)
    return log_likelihood


def _over_factors(curvature: Array, slope: Array, sd: Array) -> Array:
    """The log of the mean of exp Σ (slope·(speed − 1) − curvature·(speed − 1)²/2), with factors 1 + sd·score."""
    size, scores, before = sd.shape[1], np.zeros_like(sd), np.ones(len(sd))
    for at in range(size):  # Start from each factor's best value given the earlier ones.
        scale = sd[:, at] * before
        scores[:, at] = scale * (slope[:, at] - curvature[:, at] * (before - 1)) / (1 + curvature[:, at] * scale**2)
        before = before * (1 + sd[:, at] * scores[:, at])
    later = np.maximum.outer(np.arange(size), np.arange(size))

    def from_here_on(values: Array) -> Array:
        return np.cumsum(values[:, ::-1], axis=1)[:, ::-1]

    for _ in range(60):
        speed = np.cumprod(1 + sd * scores, axis=1)
        share, gradient = sd / (1 + sd * scores), from_here_on(speed * (slope - curvature * (speed - 1)))
        pairs = share[:, :, None] * share[:, None]
        gauss_newton = np.eye(size) + pairs * from_here_on(curvature * speed**2)[:, later]
        step = _solved(gauss_newton, share * gradient - scores)
        if not (abs(step) > 1e-6).any():
            break
        scores = scores + step / np.maximum(2 * abs(sd * step).max(axis=1, keepdims=True), 1)
    sign, log_determinant = np.linalg.slogdet(gauss_newton - pairs * gradient[:, later] * (1 - np.eye(size)))
    log_integrand = ((speed - 1) * (slope - curvature * (speed - 1) / 2) - scores**2 / 2).sum(axis=1)
    return np.where(sign > 0, log_integrand - log_determinant / 2, -np.inf)


def _solved(matrices: Array, sides: Array) -> Array:
    """At absurd parameters, rounding makes a positive definite matrix singular, and overflow leaves it no step."""
    identity, scale = np.eye(sides.shape[1]), np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    scaled = matrices / scale[:, :, None] / scale[:, None] + 1e-13 * len(identity) * identity
    usable = np.isfinite(scaled).all(axis=(1, 2))[:, None]
    solution = np.linalg.solve(np.where(usable[..., None], scaled, identity), (sides / scale)[..., None])[..., 0]
    return np.where(usable, solution / scale, 0.0)
