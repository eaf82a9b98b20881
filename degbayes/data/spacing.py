"""Dense readings, reduced to the steps over which a model's gains can be taken as independent."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from degbayes.data.averaging import averaged, pinned
from degbayes.data.readings import NO_EVENT, Readings
from degbayes.estimate import Array

DENSE = 36
"""A typical life with more readings than this is thinned unasked."""
_STEPS, _FEWEST_STEPS = 15, 60  # In a typical life, and in all.


def readings_a_life(data: Readings) -> float:
    """The median, among the lives that have any."""
    counts = np.bincount(data.life[np.isfinite(data.value)])
    return float(np.median(counts[counts > 0])) if counts.any() else 0.0


def usual_spacing(data: Readings) -> float:
    """A round time that cuts a typical life's record into about 15 steps, or more if there are few lives."""
    row = np.flatnonzero(np.isfinite(data.value))
    first, last = _ends(data, row)
    spans = data.time[row[last]] - data.time[row[first]]
    if not spans.any():
        return 0.0
    spans = spans[spans > 0]
    return float(f"{np.median(spans) / max(_STEPS, _FEWEST_STEPS / len(spans)):.2g}")


def noise_is_independent(data: Readings) -> bool:
    """Whether the scatter around a smooth curve through each life has no memory, so that every reading adds as much."""
    row, products, squares = np.flatnonzero(np.isfinite(data.value)), 0.0, 0.0
    for first, last in list(zip(*_ends(data, row), strict=True))[:200]:
        time, value = data.time[row[first : last + 1]], data.value[row[first : last + 1]]
        if len(np.unique(time)) > DENSE:
            residual = value - np.polynomial.Chebyshev.fit(time, value, 5)(time)
            products, squares = products + residual[1:] @ residual[:-1], squares + residual @ residual
    return bool(products < 0.1 * squares)


def thinned(data: Readings, spacing: float, stresses: Iterable[str] = (), noisy: bool = False) -> Readings:
    """With the other readings blanked. It changes nothing the second time.

    From each life's last reading back, one is kept about every `spacing`, or more thinly in a life that would have
    over 30. So are its first, and those on either side of an event or of a change of stress. If the gauge is
    `noisy`, those that are kept are `averaged` with the others.
    """
    if not spacing or data.spacing == spacing or not (row := np.flatnonzero(np.isfinite(data.value))).size:
        return data
    (first, last), time = _ends(data, row), data.time[row]
    life = np.repeat(np.arange(len(first)), last - first + 1)
    gap = np.maximum(spacing, (time[last] - time[first]) / (2 * _STEPS if len(first) > 2 else _FEWEST_STEPS))[life]
    steps_back = np.floor((time[last][life] - time) / gap + 1e-9)
    wanted = (np.diff(steps_back, append=-1) != 0) & (time - time[first][life] > gap / 2)
    wanted[first] = True
    events, value = np.flatnonzero(data.event != NO_EVENT), data.value[row]
    if noisy:
        opens = np.diff(life + np.searchsorted(events, row), prepend=-1) > 0
        stretch = opens.cumsum() - 1
        # The gauge's error cannot show in these, so they would make it look perfect.
        wanted &= ~(pinned(value, stretch) & data.age_known[row])
        value = averaged((time - time[opens][stretch]) / gap, value, stretch)
    wanted[last] = True
    for side in (np.searchsorted(row, events, "right") - 1, np.searchsorted(row, events, "right")):
        wanted[side.clip(0, len(row) - 1)] = True
    for stress in (data.columns[name][row] for name in stresses if name in data.columns):
        wanted[:-1] |= stress[:-1] != stress[1:]
    values = np.full(len(data), np.nan)
    values[row[wanted]] = value[wanted]
    return replace(data, value=values, spacing=spacing)


def gains_by_averaging(data: Readings, spacing: float) -> bool:
    """Which shows that the gauge has an error."""
    return not np.array_equal(thinned(data, spacing).value, thinned(data, spacing, noisy=True).value, equal_nan=True)


def _ends(data: Readings, row: Array) -> tuple[Array, Array]:
    """The place, among these rows, of each life's first and last."""
    life = data.life[row]
    return np.flatnonzero(np.diff(life, prepend=-1)), np.flatnonzero(np.diff(life, append=-1))
