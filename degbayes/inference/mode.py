"""The modes of a smooth log density, and its normal approximation at each."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array

type LogDensity = Callable[[Array], Array]
"""It takes many points at once, as (coordinate, point)."""

_REACH = 14.0  # The search stays within this distance of its first start.
_FAR = 6.5  # A broad maximum this far off lies on a ridge that runs out to a limiting model.
_WIDEST = 3.0
_NEARER = 0.6  # A step that leaves this share of the way to a known mode is heading for it.


@dataclass(frozen=True, eq=False)
class Mode:
    point: Array
    log_density: float
    covariance_root: Array
    """Maps standard normal vectors to the normal law that fits the mode."""
    flat: Array
    """For each coordinate, whether the density has no maximum along it."""
    converged: bool

    def around(self, scores: Array) -> Array:
        return self.point[:, None] + self.covariance_root @ scores

    def distance(self, point: Array) -> float:
        """In its own sds."""
        return float(np.linalg.norm(np.linalg.solve(self.covariance_root, point - self.point)))

    @property
    def log_mass(self) -> float:
        return float(self.log_density + np.linalg.slogdet(np.sqrt(2 * np.pi) * self.covariance_root)[1])


def find_modes(density: LogDensity, starts: Array, precise: bool = False) -> list[Mode]:
    """The distinct modes that matter, the highest first. Without `precise`, each is only roughly placed."""
    heights = density(starts)
    if not np.isfinite(heights).any():
        raise DegbayesError(
            "The readings are impossible under this model at every value tried. Check the stated parameters, the "
            "reference_time and the units of time and level."
        )
    modes: list[Mode] = []
    for at in np.argsort(-heights)[: np.isfinite(heights).sum()]:
        if mode := _climb(density, starts[:, at], float(heights[at]), starts[:, 0], precise, modes):
            modes.append(mode)
    return ranked(modes)


def ranked(modes: list[Mode]) -> list[Mode]:
    """Those that matter, the highest first."""
    modes = sorted(modes, key=lambda mode: -mode.log_density)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - 8]


def _climb(
    density: LogDensity, point: Array, height: float, centre: Array, precise: bool, known: list[Mode]
) -> Mode | None:
    """Newton's method, with differences taken along the mode's own axes. None if it runs into a `known` mode."""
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
        before = point
        if gained > 0:
            point, height = tried[:, heights.argmax()], float(heights.max())
        for mode in (mode for mode in known if height < mode.log_density):
            nears = not precise and mode.distance(point) < _NEARER * mode.distance(before)
            if mode.distance(point) < 1 or (nears and _rises_to(mode, density, point, height)):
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
    far = abs(point - centre) > np.where(np.linalg.norm(root, axis=1) > 1, _FAR, _REACH - 1e-3)
    flat = far | ((axes[:, curvatures < 0.02] ** 2).sum(axis=1) > 0.3)
    return Mode(point, height, root, flat, converged=gain_left < 1e-3)


def _rises_to(mode: Mode, density: LogDensity, point: Array, height: float) -> bool:
    """Whether the straight way there is concave, so that no valley and no shoulder of another mode lies between."""
    between = density(np.linspace(point, mode.point, 7, axis=1)[:, 1:-1])
    if not np.isfinite(between).all():
        return False
    rises = np.diff([height, *between, mode.log_density])
    return bool((rises > 0).all() and (np.diff(rises) < 0).all())


def _derivatives(density: LogDensity, point: Array, height: float, stencil: Array) -> tuple[Array, Array]:
    """The gradient and the negative Hessian, from steps along the columns of `stencil` and their pairs."""
    size, (first, second) = len(point), np.triu_indices(len(point), 1)
    for _ in range(6):
        moves = np.hstack([stencil, stencil[:, first] + stencil[:, second]])
        rises = density(point[:, None] + np.hstack([moves, -moves])).reshape(2, -1) - height
        if np.isfinite(rises).all():
            break
        stencil = stencil / 8
    else:
        return np.zeros(size), np.zeros((size, size))
    bends = -rises.sum(axis=0)
    curvature = np.diag(bends[:size])
    curvature[first, second] = curvature[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
    inverse = np.linalg.inv(stencil)
    return inverse.T @ (rises[0] - rises[1])[:size] / 2, inverse.T @ curvature @ inverse
