"""The highest point of a smooth log density, and its shape there."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy.optimize import minimize

from degbayes.errors import DegbayesError
from degbayes.estimate import Array

type LogDensity = Callable[[Array], Array]

_REACH = 14.0  # The search stays within this distance of its first start.
_WIDEST = 3.0


@dataclass(frozen=True, eq=False)
class Peak:
    point: Array
    height: float
    root: Array
    """Maps standard normal vectors to the normal law that fits the peak."""
    flat: Array
    """For each coordinate, whether the density has no maximum along it."""
    converged: bool

    def around(self, scores: Array) -> Array:
        return self.point[:, None] + self.root @ scores


def find_peak(density: LogDensity, starts: Array) -> Peak:
    """`density` takes many points at once, so each gradient by differences is one call."""
    size = len(starts)
    stencil = 1e-5 * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
    heights = density(starts)
    if not np.isfinite(heights).any():
        raise DegbayesError(
            "The readings are impossible under this model at every value tried. Check the stated parameters, the "
            "reference_time and the units of time and level."
        )
    floor = -heights.max() + 10 * abs(heights.max()) + 1e6

    def objective(point: Array) -> tuple[float, Array]:
        found = -density(point[:, None] + stencil)
        if not np.isfinite(found).all():
            return floor, np.zeros(size)
        return found[0], (found[1 : size + 1] - found[size + 1 :]) / 2e-5

    bounds = [(centre - _REACH, centre + _REACH) for centre in starts[:, 0]]
    options = {"ftol": 1e-14, "gtol": 1e-6, "maxiter": 300}
    tried = [
        minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for start in starts.T[np.isfinite(heights)]
    ]
    best = min(tried, key=lambda result: result.fun)
    curvatures, axes = np.linalg.eigh(_curvature(density, best.x))
    root = axes / np.sqrt(np.maximum(curvatures, _WIDEST**-2))
    at_edge = abs(best.x - starts[:, 0]) > _REACH - 1e-3
    flat = at_edge | ((axes[:, curvatures < 0.02] ** 2).sum(axis=1) > 0.3)
    gain_left = np.sum((root.T @ np.where(at_edge, 0, objective(best.x)[1])) ** 2) / 2
    return Peak(best.x, float(-best.fun), root, flat, converged=bool(gain_left < 1e-3))


def _curvature(density: LogDensity, point: Array, step: float = 2e-3) -> Array:
    """The negative Hessian."""
    moves, pairs = step * np.eye(len(point)), list(combinations_with_replacement(range(len(point)), 2))
    corners = [point + a * moves[i] + b * moves[j] for i, j in pairs for a, b in ((1, 1), (-1, -1), (1, -1), (-1, 1))]
    with np.errstate(invalid="ignore"):
        found = density(np.transpose(corners)).reshape(-1, 4) @ np.array([-1, -1, 1, 1]) / (4 * step**2)
    curvature = np.empty((len(point), len(point)))
    for (i, j), value in zip(pairs, np.where(np.isfinite(found), found, 0.0), strict=True):
        curvature[i, j] = curvature[j, i] = value
    return curvature
