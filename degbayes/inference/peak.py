"""The highest points of a smooth log density, and its shape there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array

type LogDensity = Callable[[Array], Array]
"""It takes many points at once, as (coordinate, point)."""

_REACH = 14.0  # The search stays within this distance of its first start.
_FAR = 6.5  # A maximum this far off lies on a ridge that runs out to a limiting model.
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

    @property
    def log_mass(self) -> float:
        return float(self.height + np.linalg.slogdet(np.sqrt(2 * np.pi) * self.root)[1])


def find_peaks(density: LogDensity, starts: Array, precise: bool = False) -> list[Peak]:
    """The distinct peaks that matter, the highest first. Without `precise`, each is only roughly placed."""
    heights = density(starts)
    if not np.isfinite(heights).any():
        raise DegbayesError(
            "The readings are impossible under this model at every value tried. Check the stated parameters, the "
            "reference_time and the units of time and level."
        )
    found: list[Peak] = []
    for at in np.argsort(-heights)[: np.isfinite(heights).sum()]:
        if peak := _climb(density, starts[:, at], float(heights[at]), starts[:, 0], precise, found):
            found.append(peak)
    found.sort(key=lambda peak: -peak.height)
    return [peak for peak in found if peak.log_mass > found[0].log_mass - 8]


def _climb(
    density: LogDensity, point: Array, height: float, centre: Array, precise: bool, known: list[Peak]
) -> Peak | None:
    """Newton's method, with differences taken along the peak's own axes. None if it runs into a `known` peak."""
    size, share = len(point), 0.3
    stencil, lengths = 0.01 * np.eye(size), np.array([0.01, 0.1, 0.4, 1, 2, 8, 64] if precise else [0.03, 0.3, 1, 2.5])
    for _ in range(150 if precise else 40):
        slope, curvature = _derivatives(density, point, height, stencil)
        curvatures, axes = np.linalg.eigh(curvature)
        root = axes / np.sqrt(np.maximum(abs(curvatures), _WIDEST**-2))
        at_edge = abs(point - centre) > _REACH - 1e-3
        scores = root.T @ np.where(at_edge & (slope * (point - centre) > 0), 0, slope)
        gain_left, step = float(scores @ scores) / 2, root @ scores
        step *= min(1, 1.5 / max(abs(step).max(), 1e-300))
        tried = np.clip(point[:, None] + step[:, None] * lengths, centre[:, None] - _REACH, centre[:, None] + _REACH)
        heights = density(tried)
        gained = heights.max() - height
        if gained > 0:
            point, height = tried[:, heights.argmax()], float(heights.max())
        if any(np.linalg.norm(np.linalg.solve(p.root, point - p.point)) < 1 and height < p.height for p in known):
            return None
        if gained < (1e-9 if precise else 0.02):
            if share < 0.3 or (not precise and gain_left < 0.1):
                break
            share = 0.003
        elif precise and gain_left < 1e-3:
            share = 0.003
        stencil = share * root / np.maximum(np.linalg.norm(root, axis=0) / 0.3, 1)
    if precise:  # Small steps find the top, but magnify any noise in the curvature.
        for _ in range(2):
            stencil = 0.4 * root / np.maximum(np.linalg.norm(root, axis=0), 1)
            curvatures, axes = np.linalg.eigh(_derivatives(density, point, height, stencil)[1])
            root = axes / np.sqrt(np.maximum(curvatures, _WIDEST**-2))
    flat = (abs(point - centre) > _FAR) | ((axes[:, curvatures < 0.02] ** 2).sum(axis=1) > 0.3)
    return Peak(point, height, root, flat, converged=gain_left < 1e-3)


def _derivatives(density: LogDensity, point: Array, height: float, stencil: Array) -> tuple[Array, Array]:
    """The gradient and the negative Hessian, from steps along the columns of `stencil` and their pairs."""
    size, (first, second) = len(point), np.triu_indices(len(point), 1)
    for _ in range(6):
        moves = np.hstack([stencil, stencil[:, first] + stencil[:, second]])
        found = density(point[:, None] + np.hstack([moves, -moves])).reshape(2, -1) - height
        if np.isfinite(found).all():
            break
        stencil = stencil / 8
    else:
        return np.zeros(size), np.zeros((size, size))
    bends = -found.sum(axis=0)
    curvature = np.diag(bends[:size])
    curvature[first, second] = curvature[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
    inverse = np.linalg.inv(stencil)
    return inverse.T @ (found[0] - found[1])[:size] / 2, inverse.T @ curvature @ inverse
