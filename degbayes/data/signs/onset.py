"""Signs that units stay at their origin for a while before they wear. None of it needs a model."""

from itertools import pairwise

import numpy as np

from degbayes.data.readings import Readings
from degbayes.data.signs.origin import find_origin
from degbayes.data.steps import Steps
from degbayes.estimate import Array

_MOST_LIVES = 200


def quiet(steps: Steps, resolution: float = 0.0) -> Array:
    """Whether each reading, and all before it in its life, shows the origin on a gauge with no noise."""
    if not len(steps.row):
        return np.zeros(0, dtype=bool)
    first = steps.firsts[steps.life_index]
    origin = steps.before[first]
    moved = ~(abs(steps.level - origin) <= resolution / 2 * (1 + 1e-9) + 1e-12 * abs(origin))
    return np.cumsum(moved) == (np.cumsum(moved) - moved)[first]


def resting_level(data: Readings) -> float | None:
    """The level at which several lives each stay from their first reading to their second, if there is one.

    That different lives share a first reading says nothing: it happens by chance, and when a unit is listed twice.
    """
    steps = Steps.of(data, None, 1.0)
    stays = np.roll(steps.first, 1) & ~steps.first & (steps.gain == 0) & (steps.wait > 0)
    levels, counts = np.unique(steps.level[stays], return_counts=True)
    return float(levels[counts.argmax()]) if counts.size and counts.max() > 1 else None


def rests_exactly(data: Readings, origin: float | None) -> bool:
    """Whether several lives that have aged still read exactly the origin, though the gauge would show a usual step."""
    known = (level for level in (origin, resting_level(data), find_origin(data)[0]) if level is not None)
    steps = Steps.of(data, next(known, None), 1.0)
    still, gains = quiet(steps), abs(steps.gain)
    moving = gains[~still & np.isfinite(gains) & (steps.wait > 0)]
    resting = np.unique(steps.life[still & (steps.wait > 0) & ~steps.just_installed()])
    if not (resting.size > 1 and moving.size):  # One life alone could not foretell it of any other.
        return False
    # Units that come back to the origin exactly were never at rest there: that is only the least that the gauge shows.
    returning = np.unique(steps.life[~still & (steps.level == np.median(steps.level[still])) & (steps.mended == 0)])
    return bool(len(returning) <= 1 + 0.1 * len(resting) and np.median(moving) > 10 * steps.rounding_sd)


def may_have_onset(data: Readings, origin: float | None) -> bool:
    """Whether a model with an onset is worth the time that it takes to score. Only its score can choose it."""
    if not (data.age_known.all() and np.isfinite(data.value).any()):
        return False
    steps = Steps.of(data, origin, 1.0)
    return rests_exactly(data, origin) or _start_flat(steps.take(steps.repairs == 0))


def _start_flat(steps: Steps) -> bool:
    """Most lives show next to none of their wear at half time, or many suit a flat line that then bends."""
    edges = np.append(steps.firsts, len(steps.row))
    lives = [slice(start, end) for start, end in pairwise(edges) if end - start >= 6]
    age = steps.end_age
    lives = lives[:: 1 + len(lives) // _MOST_LIVES]
    if sum(_is_quiet_at_half_time(steps.level[life]) for life in lives) >= max(3, len(lives) / 2):
        return True
    bends = [_bend(age[life], steps.level[life]) for life in lives]
    clear = [bend for bend in bends if bend is not None]
    return len(clear) >= max(3, len(bends) / 3) and bool(np.std(clear) > 0.15 * np.mean(clear))


def _is_quiet_at_half_time(level: Array) -> bool:
    first, middle = (np.median(part) for part in np.array_split(level, 5)[:3:2])
    return bool(abs(middle - first) < 0.05 * abs(level[-1] - first))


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
