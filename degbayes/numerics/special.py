"""Special functions that keep their precision in both tails."""

import numpy as np
from scipy.special import erfcx, gammainc, gammaincc, ndtr, ndtri

from degbayes.estimate import Array, Draws

LARGEST_PROBIT = 37.0


def reflection_term(score: Draws, reflected: Draws) -> Array:
    """exp((reflected² − score²)/2)·Φ(−reflected) for reflected ≥ 0. Alone, the first factor would overflow."""
    with np.errstate(over="ignore"):
        return 0.5 * np.exp(-0.5 * np.square(score)) * erfcx(reflected / np.sqrt(2))


def wald_tails(score: Draws, reflected: Draws) -> tuple[Array, Array]:
    """The inverse Gaussian cdf Φ(score) + reflection term, and its complement, each computed directly."""
    reflection, smaller, early = reflection_term(score, reflected), ndtr(-np.abs(score)), np.less(score, 0)
    below, above = np.where(early, smaller, 1 - smaller), np.where(early, 1 - smaller, smaller)
    return np.minimum(below + reflection, 1.0), np.maximum(above - reflection, 0.0)


def gamma_tails(shape: Draws, x: Draws) -> tuple[Array, Array]:
    """The chances that a standard gamma variable lies above `x`, and below it."""
    shape, x = np.broadcast_arrays(shape, x)
    above = np.asarray(gammaincc(shape, x))
    below = np.asarray(1 - above)
    small = below < 1e-3
    below[small] = gammainc(shape[small], x[small])
    return above, below


def probit(below: Array, above: Array) -> Array:
    """The normal score of a probability, from the smaller of it and its complement."""
    score = np.maximum(ndtri(np.minimum(below, above)), -LARGEST_PROBIT)
    return np.where(below < above, score, -score)


def normal_density(score: Draws) -> Array:
    return np.exp(-0.5 * np.square(score)) / np.sqrt(2 * np.pi)


def normal_hazard(score: Draws) -> Array:
    return np.sqrt(2 / np.pi) / erfcx(score / np.sqrt(2))


def discounted(span: Draws, discount: float) -> Array:
    """The integral of exp(−discount·t) from 0 to `span`."""
    return -np.expm1(-discount * np.asarray(span)) / discount if discount else np.asarray(span)


def log1p(z: Array) -> Array:
    """NumPy's complex log1p loses the small real part that a large shape then multiplies."""
    return np.log1p(z.real * (2 + z.real) + z.imag**2) / 2 + 1j * np.arctan2(z.imag, 1 + z.real)


def complex_exp(z: Array) -> Array:
    """By the half angle. NumPy can vectorise the real exp and tan, which makes this quicker than its complex exp."""
    half = np.tan(0.5 * z.imag)
    squared = half * half
    scale, result = np.exp(z.real) / (1 + squared), np.empty(z.shape, dtype=complex)
    result.real, result.imag = scale * (1 - squared), 2 * scale * half
    return result
