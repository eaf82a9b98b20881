"""Random numbers for compiled code, from streams that any tuple of counters can key.

The generator is SplitMix64. Its whole state is one word, so a path can start its own stream at no cost.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from degbayes.numerics.compiled import inlined, jit, scipy_special

ndtri = scipy_special("ndtri")
_STRIDE, _ROOT_TWO = np.uint64(0x9E3779B97F4A7C15), np.uint64(0x6A09E667F3BCC909)
"""The fractional parts of the golden ratio and of √2."""
_CELLS, _SHARES = 2048, np.array([0.04, 0.31, 0.69, 0.96])
_CUBICS = np.ascontiguousarray(
    np.polynomial.polynomial.polyfit(_SHARES, special.ndtri((np.arange(_CELLS) + _SHARES[:, None]) / _CELLS), 3).T
)


@inlined
def _scramble(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def branch(key: Any, counter: int) -> Any:
    """The key of an independent stream."""
    return _scramble(_scramble(np.uint64(key) + _STRIDE) ^ np.uint64(counter))


@inlined
def _fraction(word: Any) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(word >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def uniform(stream: Any) -> float:
    stream[0] += _STRIDE
    return _fraction(_scramble(stream[0]))


@inlined
def uniform_of(key: Any) -> float:
    """One uniform number that is independent of the stream with this key."""
    return _fraction(_scramble(~key))


@inlined
def even(key: Any, index: int, dimension: int) -> float:
    """A uniform number from a randomly shifted Kronecker sequence: those of one key fill their range evenly."""
    return _fraction(branch(key, dimension) + np.uint64(index) * (_ROOT_TWO if dimension else _STRIDE))


@inlined
def normal(stream: Any) -> float:
    return normal_at(uniform(stream))


@inlined
def normal_at(chance: float) -> float:
    """The quantile. Outside the tails, a cubic between tabulated quantiles is right to 1e-9, and quicker."""
    if not 0.02 < chance < 0.98:
        return ndtri(chance, 0)
    cell = np.uint64(chance * _CELLS)
    share = chance * _CELLS - cell
    return _CUBICS[cell, 0] + share * (_CUBICS[cell, 1] + share * (_CUBICS[cell, 2] + share * _CUBICS[cell, 3]))


@inlined
def _large_gamma(stream: Any, shape: float) -> float:
    """Marsaglia and Tsang's method, for a shape of 1 or more."""
    centre = shape - 1 / 3
    spread = 1 / math.sqrt(9 * centre)
    while True:
        z = normal(stream)
        cube = (1 + spread * z) ** 3
        if cube > 0:
            u = uniform(stream)
            if u < 1 - 0.0331 * z**4 or math.log(u) < z * z / 2 + centre * (1 - cube + math.log(cube)):
                return centre * cube


@inlined
def gamma(stream: Any, shape: float) -> float:
    if not shape < 1e30:
        return shape
    boost = uniform(stream)  # Drawn for every shape, to keep common random numbers in step.
    return _large_gamma(stream, shape) if shape >= 1 else _large_gamma(stream, shape + 1) * boost ** (1 / shape)


@inlined
def beta(stream: Any, first: float, second: float) -> float:
    """A ratio of gamma variates, with the small-shape factors kept in logs, where they cannot underflow."""
    if not (first > 0 and second < 1e30):
        return 0.0
    if not (second > 0 and first < 1e30):
        return 1.0
    while first + second < 2:  # Jöhnk's method, which at small shapes hardly ever rejects.
        early, late = math.log(uniform(stream)) / first, math.log(uniform(stream)) / second
        odds = math.exp(-abs(early - late)) if abs(early - late) < 700 else 0.0
        if max(early, late) + odds <= 0 or max(early, late) + math.log1p(odds) <= 0:
            return (1.0 if early > late else odds) / (1 + odds)
    tilt = math.log(uniform(stream)) / second - math.log(uniform(stream)) / first
    return 1 / (1 + _large_gamma(stream, second + 1) / _large_gamma(stream, first + 1) * math.exp(tilt))


@jit
def wald_roots(stream: Any, mean: float, shape: float) -> tuple[float, float]:
    """The two solutions x of shape·(x − mean)² = chi-squared·mean²·x. The smaller comes from the larger."""
    half = normal(stream) ** 2 * mean / (2 * shape)
    ratio = 1 + half + math.sqrt(half) * math.sqrt(half + 2)
    return mean / ratio, mean * ratio


@jit
def wald(stream: Any, mean: float, shape: float) -> float:
    """An inverse Gaussian variate."""
    if not (shape > 0 and mean < np.inf):
        return 0.0 if shape <= 0 else shape / normal(stream) ** 2
    small, large = wald_roots(stream, mean, shape)
    return small if uniform(stream) * (mean + small) <= mean else large


@jit
def lognormal(stream: Any, mean: float, cv: float) -> float:
    variance = math.log1p(cv * cv)
    return mean * math.exp(math.sqrt(variance) * normal(stream) - variance / 2)
