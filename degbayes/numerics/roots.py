"""Many roots at once."""

from collections.abc import Callable

import numpy as np

from degbayes.estimate import Array, Draws


def solve_rising(
    function: Callable[[Array], Array], target: Draws, start: Array, tolerance: float, reach: float = 200.0
) -> Array:
    """Where a rising function is within `tolerance` of `target`, elementwise, at most `reach` from `start`.

    Each call takes the whole array, since the functions here hold a row of parameters for each element.
    """
    low, high = np.full(start.shape, -np.inf), np.full(start.shape, np.inf)
    point, before, last_residual = start.astype(float), start + np.nan, start + np.nan
    stride = np.full(start.shape, 0.25)
    for turn in range(200):
        residual = function(point) - target
        low, high = np.where(residual < 0, point, low), np.where(residual >= 0, point, high)
        done = (abs(residual) <= tolerance) | (high - low <= 4e-16 * np.maximum(abs(point), 1))
        done |= (low >= start + reach) | (high <= start - reach)
        if done.all():
            break
        with np.errstate(invalid="ignore", divide="ignore"):
            secant = point - residual * (point - before) / (residual - last_residual)
            middle = (low + high) / 2
        usable = (secant > low) & (secant < high) & (abs(secant - point) < 4 * stride)
        usable &= (abs(residual) < 0.6 * abs(last_residual)) | (turn % 2 == 1)
        fallback = np.where(np.isfinite(middle), middle, point - np.sign(residual) * stride)
        before, last_residual, stride = point, residual, np.minimum(2 * stride, reach)
        point = np.where(done, point, np.clip(np.where(usable, secant, fallback), start - reach, start + reach))
    return point


def interpolated_roots(
    function: Callable[[Array], Array], targets: Array, start: Array, tolerance: float
) -> tuple[Array, Array]:
    """Where a smooth rising function of (point, column) reaches each target, as (target, column), in few calls.

    Each root comes from a polynomial through the nearest values so far, whose last term is taken as its error. The
    second result says in which columns all the errors are within `tolerance`.
    """
    points = start + np.array([[-0.15], [0.03]])
    values = function(points)
    for turn in range(5):
        gaps = values[:, None] - targets[:, None]
        nearest = np.argsort(abs(gaps), axis=0)[:4]
        gaps, table = np.take_along_axis(gaps, nearest, 0), np.take_along_axis(points[:, None], nearest, 0)
        roots, product = table[0], 1.0
        with np.errstate(all="ignore"):
            for order in range(1, len(gaps)):  # Newton's divided differences.
                table, product = np.diff(table, axis=0) / (gaps[order:] - gaps[:-order]), -product * gaps[order - 1]
                roots = roots + (term := table[0] * product)
        settled = ((abs(term) < tolerance) & (abs(gaps[0]) < 0.1) & (abs(roots - start) < 4)).all(axis=0) & (turn > 0)
        roots = np.clip(np.where(np.isfinite(roots), roots, start), start - 4, start + 4)
        if settled.mean() >= 0.85 or turn == 4:
            break
        roots = roots + 1e-5 * (turn + 1)  # So that no point comes twice.
        points, values = np.vstack([points, roots]), np.vstack([values, function(roots)])
    return roots, settled
