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
