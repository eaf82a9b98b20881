"""Dense readings, each taken as the end of a straight line through those just before it.

The line uses no later reading, so a life's last is treated as all the others were.
On wear that is random in itself, its error is uncorrelated with the gains, and so passes for a little more gauge
error. A plain mean over each step would hide a third of that wear's variance.
"""

import numpy as np
import pandas as pd

from degbayes.estimate import Array

_WINDOWS = (0.25, 0.5, 1.0)  # In steps.
_FEWEST = 6  # The end of a line through n readings has 4/n of their variance.
_SMOOTHER = 0.8  # A life's roughness is only known to about this, so a smaller gain may be chance.
_WILD = 7.5  # Times the median deviation, which is five sds of normal errors.


def averaged(steps: Array, value: Array, stretch: Array) -> Array:
    """Each `stretch` of unbroken wear takes the window that leaves its readings smoothest from step to step, or none.

    `steps` are the times since it began, in steps. Readings far from their line stay as they are, and move no other.
    The others move by whole steps of the gauge's last digit.
    """
    place = steps + stretch * (steps.max() + 3)
    best, least = value, _SMOOTHER * _roughness(place, value, stretch)
    for window in _WINDOWS:
        first = np.searchsorted(place, place - window)
        missed = pd.Series(abs(value - _line_ends(steps, value, first, np.ones(len(value), dtype=bool))))
        tame = (missed <= _WILD * missed.groupby(stretch).transform("median")).to_numpy()
        ends = np.where(tame, _line_ends(steps, value, first, tame), value)
        roughness = _roughness(place, ends, stretch)
        best, least = np.where((roughness < least)[stretch], ends, best), np.minimum(roughness, least)
    changes = pd.Series(abs(np.diff(value, prepend=0)))
    digit = changes.where((changes > 0) & (steps > 0)).groupby(stretch).transform("min")
    return np.asarray(value + (((best - value) / digit).round() * digit).fillna(0))


def pinned(value: Array, stretch: Array) -> Array:
    """Whether each reading is the least or the most that a noisy gauge can show, as it keeps coming back to exactly."""
    own, found = pd.Series(value).groupby(stretch), np.zeros(len(value), dtype=bool)
    for extreme in ("min", "max"):
        there = value == own.transform(extreme).to_numpy()
        returns = np.bincount(stretch, there & (np.diff(value, prepend=np.nan) != 0))
        found |= there & (returns[stretch] > 1)
    return found


def _line_ends(time: Array, value: Array, first: Array, used: Array) -> Array:
    """By least squares, over the `used` readings from each one's `first` to itself."""
    level = value - value.mean()
    running = np.pad(
        np.cumsum(used * np.array([1 + 0 * time, time, level, time**2, time * level]), 1), [(0, 0), (1, 0)]
    )
    count, *sums = running[:, 1:] - running[:, first]
    mean_time, mean_level, squares, products = sums / np.maximum(count, 1)
    variance = squares - mean_time**2
    slope = (products - mean_time * mean_level) / np.maximum(variance, 1e-6)
    return np.where(count >= _FEWEST, value.mean() + mean_level + slope * (time - mean_time), value)


def _roughness(place: Array, value: Array, stretch: Array) -> Array:
    """Each stretch's sum of squared changes in pace, from one step to the next."""
    before = np.searchsorted(place, place - 1)
    earlier = before[before]
    whole = (stretch[earlier] == stretch) & (place[before] - place[earlier] > 0.5) & (place - place[before] > 0.5)
    pace = (value - value[before]) / np.maximum(place - place[before], 0.5)
    return np.bincount(stretch, whole * (pace - pace[before]) ** 2)
