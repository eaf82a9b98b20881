"""Quadrature rules."""

from functools import cache

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.special import normal_density


@cache
def legendre(size: int) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return (nodes + 1) / 2, weights / 2


def log_moments(cv: Draws) -> tuple[Array, Array]:
    """The mean and sd of the logarithm of a lognormal factor with mean 1."""
    variance = np.log1p(np.square(cv))
    return -variance / 2, np.sqrt(variance)


def lognormal_rule(cv: Array, step: float, reach: float) -> tuple[Array, Array]:
    """Factors (node, draw) and weights (node) for a lognormal with mean 1: the trapezoid rule on the normal score.

    It beats Gauss–Hermite on integrands that look like a step. The nodes reach further on the slow side, because
    lives grow as the factor shrinks.
    """
    centre, spread = log_moments(cv)
    scores = step * np.arange(-np.ceil((reach + spread.max()) / step), np.ceil(reach / step) + 1)
    weights = normal_density(scores)
    return np.exp(centre + spread * scores[:, None]), weights / weights.sum()


def positive_normal_rule(mean: Draws, sd: Draws, focus: Draws, width: Draws, size: int = 40) -> tuple[Array, Array]:
    """Nodes and weights (node, ...) for a normal distribution that is cut off at 0.

    The nodes crowd within `width` of `focus`, where the integrand may peak or step. The weights add up to 1.
    """
    sd = np.maximum(sd, 1e-12 * np.abs(mean))
    least = np.clip(-mean / sd, -7.5, 6)
    middle, width = np.clip((focus - mean) / sd, least, 7.5), np.clip(width / sd, 1e-3, 2)
    low, high = (np.arcsinh((end - middle) / width) for end in (least, 7.5))
    nodes, weights = (part.reshape(-1, *[1] * low.ndim) for part in legendre(size))
    turns = low + (high - low) * nodes
    scores = middle + width * np.sinh(turns)
    weights = weights * np.cosh(turns) * normal_density(scores)
    return mean + sd * scores, weights / weights.sum(axis=0)
