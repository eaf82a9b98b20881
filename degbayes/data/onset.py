"""Signs that units stay at their origin for a while before they wear. None of it needs a model."""

from itertools import pairwise
from typing import Literal

import numpy as np

from degbayes.data.readings import Readings
from degbayes.data.steps import Steps
from degbayes.estimate import Array

_MOST_LIVES = 200


def quiet(steps: Steps, resolution: float = 0.0) -> Array:
    """Whether each reading, and all before it in its life, shows the origin on a gauge with no noise."""
    if not len(steps.row):
        return np.zeros(0, dtype=bool)
    first = np.flatnonzero(steps.first)[np.cumsum(steps.first) - 1]
    origin = steps.before[first]
    moved = ~(abs(steps.level - origin) <= resolution / 2 * (1 + 1e-9) + 1e-12 * abs(origin))
    return np.cumsum(moved) == (np.cumsum(moved) - moved)[first]


def resting_level(data: Readings) -> float | None:
    """The first reading that several lives share exactly, or that one life repeats, if there is one."""
    steps = Steps.of(data, None, 1.0)
    repeats = np.roll(steps.first, 1) & ~steps.first & (steps.gain == 0)
    levels, counts = np.unique(steps.level[steps.first | repeats], return_counts=True)
    return float(levels[counts.argmax()]) if counts.size and counts.max() > max(1, steps.first.sum() / 4) else None


def may_have_onset(data: Readings, origin: float | None) -> Literal["no", "maybe", "yes"]:
    """Whether a model with an onset is worth fitting.

    "yes" means that many units sit exactly at the origin and then move by steps too large for rounding to have hidden.
    Such a reading has a probability, so it cannot be scored against a model that gives it a density. "maybe" means that
    the readings are flat at first, for a time that differs between units.
    """
    if not (data.age_known.all() and np.isfinite(data.value).any()):
        return "no"
    origin = resting_level(data) if origin is None else origin
    steps = Steps.of(data, origin, 1.0)
    if origin is not None and _rest_exactly(steps):
        return "yes"
    return "maybe" if _start_flat(steps.take(steps.repairs == 0)) else "no"


def _rest_exactly(steps: Steps) -> bool:
    still = quiet(steps)
    resting = np.unique(steps.life[still & (steps.wait > 0)])
    later = ~still & np.isin(steps.life, resting) & (steps.wait > 0)
    if len(resting) < max(2, steps.first.sum() / 5) or later.sum() < 4:
        return False
    # A unit that comes back to the origin exactly was never at rest there: that is only the least that the gauge shows.
    returning = np.unique(steps.life[~still & (steps.level == np.median(steps.level[still])) & (steps.mended == 0)])
    if len(returning) > 0.1 * len(resting):
        return False
    # Rounding would repeat later readings too, and would seldom hide a step of the usual size.
    last_digit = np.diff(np.unique(steps.level.round(12))).min(initial=np.inf)
    hidden = max(np.mean(abs(steps.gain[later]) < 1.5 * last_digit), 1 / (1 + later.sum()))
    return bool(hidden < 0.15 and len(resting) > 3 * hidden * steps.first.sum())


def _start_flat(steps: Steps) -> bool:
    """Each life is fitted by a flat line that bends into a straight one."""
    edges = np.append(np.flatnonzero(steps.first), len(steps.row))
    lives = [slice(start, end) for start, end in pairwise(edges) if end - start >= 6]
    age = steps.start_age + steps.wait
    bends = [_bend(age[life], steps.level[life]) for life in lives[:: 1 + len(lives) // _MOST_LIVES]]
    clear = [bend for bend in bends if bend is not None]
    return len(clear) >= max(3, len(bends) / 3) and bool(np.std(clear) > 0.15 * np.mean(clear))


def _bend(age: Array, level: Array) -> float | None:
    """The age of the bend, if the readings before it show no trend and it fits better than a smooth curve does."""
    age, level = (x[:: 1 + len(x) // 100] for x in (age, level))
    if not (age[-1] > age[0] and np.ptp(level)):
        return None
    share, level = age / age[-1], (level - level.mean()) / np.ptp(level)
    knots = np.linspace(share[0], share[-3], 60)
    bent = _residual_squares(np.maximum(share - knots[:, None], 0), level)
    powers = np.geomspace(0.3, 12, 30)[:, None]
    smooth = _residual_squares(np.vstack([share**powers, np.exp(powers * (share - 1))]), level)
    flat = share <= knots[bent.argmin()]
    if flat.sum() < 3 or not np.ptp(share[flat]) or not bent.min() < 0.8 * smooth.min():
        return None
    early, late = (np.polyfit(share[part], level[part], 1)[0] for part in (flat, np.roll(~flat, -1) | ~flat))
    return float(knots[bent.argmin()] * age[-1]) if abs(early) < 0.15 * abs(late) else None


def _residual_squares(shapes: Array, centred: Array) -> Array:
    """Of a regression on each row of `shapes`, with an intercept."""
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    return np.asarray(centred @ centred - (shapes @ centred) ** 2 / ((shapes**2).sum(axis=1) + 1e-300))
