"""Laplace transforms E exp(−s·Y) that have no closed form, for complex s with a positive real part."""

import numpy as np
from scipy.linalg import schur
from scipy.special import lambertw

from degbayes.estimate import Array, Draws
from degbayes.numerics.special import complex_exp


def lognormal(s: Array, mean: Draws, cv: Draws) -> Array:
    """The trapezoid rule in log Y, on a line near the saddle point, turned so that the integrand hardly oscillates."""
    variance = np.log1p(np.square(cv))
    saddle, sd = lambertw(s * variance * mean * np.exp(-variance / 2), tol=1e-4), np.sqrt(variance)
    scale = s * mean * np.exp(-variance / 2 - saddle)
    rotation, steep = np.clip(np.angle(scale), -1.5 * sd, 1.5 * sd), np.maximum(saddle.real, 0)
    # With t the distance from the saddle, the log integrand falls as t²/2 + steep·(eᵗ − 1 − t), over the variance.
    half_width = 9 * sd / np.sqrt(1 + steep)
    low, high = (
        -np.minimum(half_width + 40 * variance / (1 + steep), 9 * sd),
        np.minimum(half_width, np.log(2 + 60 / abs(scale)) + 9 * np.minimum(sd, 0.1)),
    )
    nodes = int(np.clip(np.max((high - low) / np.minimum(0.45 * sd / np.sqrt(1 + abs(saddle)), 0.2)), 24, 400))
    total = np.zeros(np.shape(saddle), dtype=complex)
    for share in (np.arange(nodes) + 0.5) / nodes:
        t = low + (high - low) * share - 1j * rotation
        total += complex_exp(-scale * np.exp(t) - (t - saddle) ** 2 / (2 * variance))
    return total * (high - low) / (nodes * sd * np.sqrt(2 * np.pi))


def pareto(s: Array, least: Draws, power: Draws) -> Array:
    """Along the ray from `least` on which exp(−s·Y) decays without turning, by a double-exponential rule."""
    z = s * least
    ray, total = np.conj(z) / abs(z) / (abs(z) + power), np.zeros(np.shape(z + power), dtype=complex)
    for u in np.arange(-3.6, min(np.log(40 * np.max(1 + power / abs(z))), 18), 0.2):
        step = ray * np.exp(u - np.exp(-u))
        total += step * (1 + np.exp(-u)) * complex_exp(-z * step - (power + 1) * np.log(1 + step))
    return 0.2 * power * np.exp(-z) * total


def phase_type(s: Array, initial: Array, generator: Array) -> Array:
    """initial·(s − generator)⁻¹·exits, by back substitution on the generator's triangular form."""
    triangle, unitary = schur(generator, output="complex")
    exits, solved = unitary.conj().T @ -generator.sum(axis=1), np.zeros((len(initial), *np.shape(s)), dtype=complex)
    for k in reversed(range(len(initial))):
        linked = k + 1 + np.flatnonzero(triangle[k, k + 1 :])
        solved[k] = (exits[k] + np.tensordot(triangle[k, linked], solved[linked], 1)) / (s - triangle[k, k])
    return np.tensordot(initial @ unitary, solved, 1)
