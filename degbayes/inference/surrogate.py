"""A polynomial in place of a costly log density.

With many readings each value is slow, but the density is all but a parabola. A polynomial through a few hundred values
then stands in for it near the peak, if it predicts each of them from the others.
"""

from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.special import softmax

from degbayes.estimate import Array
from degbayes.inference.peak import LogDensity, Peak

TOLERANCE = 0.05
"""For the root mean square error of the log density. It bounds the shift of any mean, in posterior sds."""

_WIDER = 1.6
_MOST_POINTS = 700


def _monomials(scores: Array, degree: int) -> Array:
    powers = (p for order in range(degree + 1) for p in combinations_with_replacement(range(len(scores)), order))
    return np.transpose([np.prod(scores[list(axes)] / 3, axis=0) for axes in powers])


def interpolant(density: LogDensity, peak: Peak, generator: np.random.Generator) -> tuple[LogDensity, float] | None:
    """The stand-in and its error, or None if that is too large. Far from the peak it calls `density` itself."""
    size = len(peak.point)
    scores, heights = np.empty((size, 0)), np.empty(0)
    for degree in (degree for degree in (4, 6) if 3 * comb(size + degree, size) <= _MOST_POINTS):
        more = _WIDER * generator.normal(size=(size, max(3 * comb(size + degree, size), 40 * degree) - len(heights)))
        scores, heights = np.hstack([scores, more]), np.append(heights, density(peak.around(more)) - peak.height)
        if not np.isfinite(heights).all():
            return None
        care = np.exp(np.maximum(heights - heights.max(), -30) / 4)
        basis, triangle = np.linalg.qr(_monomials(scores, degree) * care[:, None])
        fitted, radius = basis.T @ (heights * care), np.linalg.norm(scores, axis=0)
        missed = (heights - basis @ fitted / care) / (1 - np.square(basis).sum(axis=1))
        error = float(np.sqrt(softmax(heights + (radius / _WIDER) ** 2 / 2) @ missed**2))
        if error <= TOLERANCE and (abs(missed) * care).max() <= 10 * TOLERANCE:
            break
    else:
        return None
    coefficients, reach = np.linalg.solve(triangle, fitted), np.quantile(radius, 0.95)

    def stand_in(points: Array) -> Array:
        own = np.linalg.solve(peak.root, points - peak.point[:, None])
        found = peak.height + _monomials(own, degree) @ coefficients
        if (far := np.linalg.norm(own, axis=0) > reach).any():
            found[far] = density(points[:, far])
        return found

    return stand_in, error
