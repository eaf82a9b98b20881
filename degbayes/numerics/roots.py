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
    point, before, missed_before = start.astype(float), start + np.nan, start + np.nan
    stride = np.full(start.shape, 0.25)
    for turn in range(200):
        missed = function(point) - target
        low, high = np.where(missed < 0, point, low), np.where(missed >= 0, point, high)
        done = (abs(missed) <= tolerance) | (high - low <= 4e-16 * np.maximum(abs(point), 1))
        done |= (low >= start + reach) | (high <= start - reach)
        if done.all():
            break
        with np.errstate(invalid="ignore", divide="ignore"):
            secant = point - missed * (point - before) / (missed - missed_before)
            middle = (low + high) / 2
        usable = (secant > low) & (secant < high) & (abs(secant - point) < 4 * stride)
        usable &= (abs(missed) < 0.6 * abs(missed_before)) | (turn % 2 == 1)
        fallback = np.where(np.isfinite(middle), middle, point - np.sign(missed) * stride)
        before, missed_before, stride = point, missed, np.minimum(2 * stride, reach)
        point = np.where(done, point, np.clip(np.where(usable, secant, fallback), start - reach, start + reach))
    return point
