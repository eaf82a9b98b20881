"""Failures that the wear cannot explain, as far as that shows without a model."""

import numpy as np

from degbayes.data.steps import Steps
from degbayes.estimate import Array

_FAR = 0.75
_SPURT = 2.0
"""A failure came far short if its unit had gone under `_FAR` of the way to the threshold, even at `_SPURT` times its
rate of wear since its last reading."""
_RECENT = 3  # Steps.


def _recent_rates(steps: Steps, last: Array) -> Array:
    """Of the wear, up to each of the steps `last`. One step at the fleet's mean rate steadies it."""
    counted = np.zeros(len(steps.row), dtype=bool)
    counted[steps.counted] = steps.mended[steps.counted] == 0
    gain, wait = (np.append(0, np.cumsum(np.where(counted, part, 0))) for part in (steps.gain, steps.wait))
    rate, usual = abs(gain[-1]) / (wait[-1] or 1.0) or 1e-300, wait[-1] / (counted.sum() or 1) or 1.0
    first = np.maximum(last + 1 - _RECENT, np.searchsorted(steps.life, steps.life[last]))
    return np.maximum((gain[last + 1] - gain[first] + rate * usual) / (wait[last + 1] - wait[first] + usual), rate / 5)


def far_short(steps: Steps, failures: Array, threshold: Array | float | None) -> Array:
    """For each of these rows. `threshold` may have an entry for every row. With none, the highest lives stand in."""
    data = steps.data
    if not (len(steps.row) and len(failures)):
        return np.zeros(len(failures), dtype=bool)
    start = float(np.median(np.fmin(steps.before, steps.level)[steps.first]))
    last = np.maximum(np.searchsorted(steps.row, failures, "right") - 1, 0)
    read = (steps.life[last] == data.life[failures]) & (steps.row[last] <= failures)
    rates = _recent_rates(steps, last)
    gain = np.where(read, rates, np.median(rates)) * (data.age[failures] - read * data.age[steps.row[last]])
    level = np.where(read, steps.level[last], start)
    if threshold is None:
        peaks = np.maximum.reduceat(steps.level, steps.firsts)
        end = max(np.quantile(level + gain, 0.75), np.quantile(peaks, 0.9))
    else:
        end = steps.direction * np.broadcast_to(threshold, len(data))[failures]
    return np.asarray((level + _SPURT * gain - start < _FAR * (end - start)) & (read | data.age_known[failures]))
