"""The law of a positive variable from its Laplace transform, which is its characteristic function off the real line.

The Bromwich integral is summed by the trapezoid rule, whose error is at most exp(−damping) (Abate and Whitt's method).
The series alternates, and Euler's averaging sums it from some twenty terms. A kink elsewhere in the law adds terms that
do not alternate, so longer series also get a wide window. Terms are added until two sums agree.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import comb

from degbayes.estimate import Array

type Transform = Callable[[Array, Array], Array]
"""(points (term, 1), elements) → E exp(−point·X/x) as (term, element), where x is each element's level."""

FINEST = 1e-10
_LENGTHS = (20, 27, 40, 64, 128, 256, 512, 1024, 2048, 4096)
_AT_ONCE = 500_000


def _window(length: int) -> Array:
    order = min(length // 2 + 1, 14)
    wide = np.kaiser(1 + max(int(0.7 * (length - 27)), 0), min(length / 8, 16))
    stops = np.convolve(comb(order, np.arange(order + 1)), wide)
    weights = np.ones(length)
    weights[-len(stops) :] = np.cumsum(stops[::-1])[::-1] / stops.sum()
    weights[0] = 0.5
    return weights * (-1.0) ** np.arange(length)


@lru_cache(maxsize=64)
def _weights(level: int, damping: float, checked: int) -> Array:
    """For the three results, and for the `checked` one from the series before."""
    length, shorter = _LENGTHS[level], _LENGTHS[level - 1]
    powers = np.exp(damping / 2) / (damping / 2 + 1j * np.pi * np.arange(length)) ** np.arange(3)[:, None]
    return np.vstack([powers * _window(length), powers[checked] * np.pad(_window(shorter), (0, length - shorter))])


def invert(transform: Transform, size: int, tolerance: float, noise: float, checked: int = 1) -> tuple[Array, Array]:
    """Rows of x·density, the cdf and E max(1 − X/x, 0), for `size` elements, and the error of row `checked`.

    `noise` is the transform's own error, which the method magnifies.
    """
    damping = np.log(4 / tolerance)
    results, error = np.zeros((3, size)), np.zeros(size)
    pending = [(np.arange(size), np.empty((0, size), dtype=complex), 1)] if size else []
    while pending:
        elements, terms, level = pending.pop()
        length = _LENGTHS[level]
        if len(elements) > 1 and len(elements) * length > _AT_ONCE:
            pending += [(elements[half], terms[:, half], level) for half in np.array_split(np.arange(len(elements)), 2)]
            continue
        points = (damping / 2 + 1j * np.pi * np.arange(length))[:, None]
        more = transform(points[len(terms) :], elements)
        terms = np.vstack([terms, more]) if len(terms) else more
        sums = (_weights(level, damping, checked) @ terms).real
        results[:, elements], change = sums[:3], abs(sums[checked] - sums[3])
        rounding = noise * np.exp(damping / 2) * np.sqrt(length) * abs(terms[0]) / (damping / 2) ** checked
        error[elements] = 1.5 * change + rounding + tolerance / 4
        if level + 1 < len(_LENGTHS) and (again := change > np.maximum(tolerance / 3, rounding)).any():
            pending.append((elements[again], terms[:, again], level + 1))
    return results, error
