"""Where the readings start, and which way they run."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, fdtrc

from degbayes.data.readings import Readings
from degbayes.data.steps import Steps
from degbayes.data.tables.files.workbooks import AS_FRACTIONS
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

_FEWEST = 8  # With fewer steps, even plain wear may not stand out from its scatter.
_CLEAR = 2.75  # In standard errors.
_RARE = 0.005


def find_origin(data: Readings) -> tuple[float | None, str]:
    """The level of a new unit if the readings show it, and a note that says how."""
    if np.isnan(data.value).all():
        return 0.0, "Failure times alone do not show the origin, so it was taken as 0."
    at_zero = data.value[(data.age == 0) & data.age_known & np.isfinite(data.value)]
    if at_zero.size:
        origin = float(np.clip(at_zero.mean(), at_zero.min(), at_zero.max()))
        return origin, f"The origin was taken as {origin:.6g}, the mean of the readings at time 0."
    if _rises_from_zero(_wear_alone(data, None)):
        return 0.0, "The origin was taken as 0, since the readings rise from near there. State origin if that is wrong."
    if data.fusion and not data.age_known.any():
        return 0.0, "The origin was taken as 0, where the health index starts. State origin if new units read less."
    estimated = ", and the origin is estimated" if data.age_known.any() else ""
    return None, f"No origin is given, so each life starts from its first reading{estimated}."


def find_spread(data: Readings, gauge_sd: float | None, resolution: float, run_back: bool) -> str:
    """The evidence that new units start at different levels, if it is clear. A `gauge_sd` of None is not known.

    `run_back` lets first readings after age 0 count, where there are none at age 0 to compare.
    """
    steps = _wear_alone(data, None)
    first = steps.first & steps.age_known
    at_zero = steps.level[first & (steps.wait == 0)]
    if at_zero.size < 2:
        clear = run_back and _first_readings_differ(steps, first)
        return "the first readings differ by more than the wear before them explains" * clear
    if np.ptp(at_zero) <= 1.5 * resolution + 1e-9 * abs(steps.level).max():
        return ""
    if gauge_sd == 0:
        return "the readings at age 0 differ"
    variance, count = at_zero.var(ddof=1), at_zero.size - 1
    if gauge_sd is None:
        chance = min((fdtrc(count, size, variance / bound) for bound, size in _gauge_bounds(steps)), default=1.0)
    else:
        chance = chdtrc(count, count * variance / (gauge_sd**2 + resolution**2 / 12))
    return "the readings at age 0 differ by more than the gauge's error explains" * bool(chance < _RARE)


def _gauge_bounds(steps: Steps) -> Iterator[tuple[float, float]]:
    """Estimates of the most that the gauge's variance can be, each with about its degrees of freedom."""
    at, gain, wait = steps.counted, steps.gain, steps.wait
    if at.size > 1:
        residual = gain[at] - gain[at].sum() / wait[at].sum() * wait[at]
        yield residual @ residual / (2 * (at.size - 1)) + 1e-300, max(2 * (at.size - 1) / 3, 1)
    # How far each reading lies from the line through its neighbours does not depend on its unit's speed.
    if (middle := at[:-1][np.diff(at) == 1]).size:
        share = wait[middle] / (wait[middle] + wait[middle + 1])
        residual = (1 - share) * gain[middle] - share * gain[middle + 1]
        yield np.mean(residual**2 / (1 + share**2 + (1 - share) ** 2)) + 1e-300, max(middle.size / 2, 1)


def _first_readings_differ(steps: Steps, first: Array) -> bool:
    """Whether they scatter more than the later gains' scatter and the units' speeds could make them."""
    at, age = steps.counted, steps.wait[first]
    if first.sum() < 4 or at.size < 4:
        return False
    gain, wait, life = steps.gain[at], steps.wait[at], np.unique(steps.life[at], return_inverse=True)[1]
    rate, rates = gain.sum() / wait.sum(), np.bincount(life, gain) / np.bincount(life, wait)
    squares = (gain - rate * wait) ** 2
    variance = np.maximum(np.mean(squares / wait) * age, squares.mean() / 2) + rates.var() * age**2
    weights, run_back = 1 / (variance + 1e-18 * steps.level.var() + 1e-300), steps.level[first] - rate * age
    dispersion = weights @ (run_back - np.average(run_back, weights=weights)) ** 2 / (len(age) - 1)
    return bool(dispersion > 2 and fdtrc(len(age) - 1, at.size / 2, dispersion) < _RARE)


def _rises_from_zero(steps: Steps) -> bool:
    known = steps.age_known
    age, first = steps.end_age, steps.first & known
    if not first.any() or _movement(steps) < 0:
        return False
    position = np.arange(len(age)) - np.searchsorted(steps.life, steps.life)
    early = np.intersect1d(steps.counted, np.flatnonzero((position <= 3) & known))
    level, top = steps.level[first].mean(), np.median(steps.level[steps.last])
    if early.size:
        slope = steps.gain[early].sum() / steps.wait[early].sum()
        noise = np.mean((steps.gain[early] - slope * steps.wait[early]) ** 2 / steps.wait[early])
        reach = age[first].mean()
        sd = np.sqrt(noise * (reach / first.sum() + reach**2 / steps.wait[early].sum()))
    elif np.ptp(age[first]) > 0:
        slope, sd = np.polyfit(age[first], steps.level[first], 1)[0], 0.0
    else:
        return False
    # A trend that speeds up puts the origin between the first readings and their straight-line extension.
    slack = 0.1 * abs(top) + 2.5 * sd
    straight = top > 0 and slope > 0 and level - slope * age[first].mean() - slack <= 0 <= level + slack
    return bool(
        straight or (0 < level < 0.5 * top and _follows_a_power(steps, early, np.setdiff1d(steps.counted, early)))
    )


def _follows_a_power(steps: Steps, early: Array, late: Array) -> bool:
    """Wear that starts fast from 0 is straight on log axes. From a higher start it would be flatter at first."""
    late = late[steps.data.age_known[steps.row[late]]]
    if not (early.size and late.size and (steps.level > 0).all()):
        return False
    first, last = (
        np.log(steps.level[at] / steps.before[at]).sum() / np.log1p(steps.wait[at] / steps.start_age[at]).sum()
        for at in (early, late)
    )
    return bool(first > 0.6 * last > 0 and last < 0.8)


def _movement(steps: Steps) -> float:
    return float(steps.gain[steps.counted].sum())


def _wear_alone(data: Readings, origin: float | None) -> Steps:
    """Rising steps, without those in which a repair may have undone the wear."""
    steps = Steps.of(data, origin, 1.0)
    plain = steps.apart_from_repairs(moves_level=True, changes_speed=False)
    return plain if plain.counted.size else steps


def find_direction(
    data: Readings, origin: float | None, threshold: float | None, strict: bool, learnt: bool = False
) -> float:
    """+1 if wear raises the level, else −1.

    `strict` is for a drift that only the readings can teach. It refuses noise, and any net movement from the threshold.
    `learnt` says that a fit has shown the direction. Young units may then move away for a while, as new cells gain
    capacity, though not by twice their distance from the threshold.
    """
    _refuse_percent(data, threshold)
    steps = _wear_alone(data, origin)
    moved = _movement(steps)
    if not steps.counted.size and len(np.unique(steps.wait)) > 1:  # One reading a specimen.
        moved = float(np.cov(steps.wait, steps.level)[0, 1])
    start = float(np.median(steps.level[steps.first])) if origin is None else origin
    direction = -1.0 if (moved < 0 if threshold is None else threshold < start) else 1.0
    crossed = threshold is not None and np.unique(steps.life[direction * (steps.level - threshold) >= 0]).size > 1
    if strict and not (crossed or data.failures or data.has_failure_table) and _only_noise(steps, direction):
        raise DegbayesError(
            f"{data.source}: the readings show no wear yet, as far as it can be told from noise, so they cannot give a "
            "life. Add later readings, or state what you know of drift under [model], as { low = …, high = … }."
        )
    if threshold is None:
        return direction
    gains = steps.gain[steps.counted]
    clearly = gains.size > 2 and abs(moved) > 3 * gains.std(ddof=1) * np.sqrt(gains.size)
    if learnt and clearly:
        clearly = abs(moved) / np.unique(steps.life).size > 2 * abs(threshold - start)
    if moved * direction < 0 and (strict or clearly):
        raise behind(threshold, start, moved < 0, data.source)
    return direction


def _refuse_percent(data: Readings, threshold: float | None) -> None:
    """A workbook shows 5% and holds 0.05, so its owner may well give a threshold that is a hundred times too far."""
    if not (threshold and any(AS_FRACTIONS in note for note in data.notes)):
        return
    if abs(threshold) > 30 * (most := np.fmax.reduce(abs(data.value))):
        raise DegbayesError(
            f"The threshold, {threshold:g}, is far beyond the readings in {data.source}, which reach {most:g}. Cells "
            f"there {AS_FRACTIONS}. For {threshold:g}%, give {threshold / 100:g}. If the threshold is right, format "
            "those cells as plain numbers."
        )


def _only_noise(steps: Steps, direction: float) -> bool:
    """Whether the readings might be a gauge's scatter, or a random walk, about a level that does not move."""
    at = steps.counted
    gain, wait = direction * steps.gain[at], steps.wait[at]
    if gain.size >= _FEWEST and not gain.any():
        return True
    repeated = bool((~steps.first[at]).any())
    if (gain if repeated else steps.level).size < _FEWEST or (gain.size and (gain.min() >= 0 or gain.max() <= 0)):
        return False
    score = _slope_score(steps, repeated) * direction
    if not repeated:
        return bool(abs(score) < _CLEAR and (gain.size or np.ptp(steps.wait)))
    residual = (gain - gain.sum() / wait.sum() * wait) / np.sqrt(wait)
    walk_score = gain.sum() / np.sqrt(wait.sum()) / residual.std(ddof=1)
    # A gauge's error undoes itself at the next reading. A walk's does not, so its slope looks surer than it is.
    follows = ~steps.first[at][1:] & (np.diff(at) == 1)
    walks = follows.sum() >= 2 * _FEWEST and np.mean((residual[1:] * residual[:-1])[follows]) > -0.2 * residual.var()
    if walk_score < 0 and (walks or score > -2 * _CLEAR):
        return bool(walk_score > -3 and (walks or score < _CLEAR))
    return bool(walk_score < _CLEAR and abs(score) < _CLEAR) or bool(walks and walk_score < 1)


def _slope_score(steps: Steps, within_lives: bool) -> float:
    """The least-squares slope of level on age over its standard error, with a known origin as one more such test."""
    age, level = steps.end_age, steps.level
    stretch = np.cumsum(steps.first | (steps.mended > 0)) - 1 if within_lives else np.zeros(len(age), dtype=int)
    sizes = np.bincount(stretch)
    centred_age, centred_level = (x - (np.bincount(stretch, x) / sizes)[stretch] for x in (age, level))
    tests = [(centred_age, centred_level, len(sizes))]
    known = steps.first & np.isfinite(steps.before)
    if known.any() and (age[known] > 0).all():
        anchored = np.isin(steps.life, steps.life[known]) & (steps.repairs == 0)
        tests.append((age[anchored], level[anchored] - steps.before[known][0], 0))
    scores = [0.0]
    for x, y, fitted in tests:
        if x.any():
            slope = x @ y / (x @ x)
            variance = np.sum((y - slope * x) ** 2) / max(len(x) - fitted - 1, 1)
            scores.append(slope * np.sqrt(x @ x) / (np.sqrt(variance) + 1e-150))
    return float(max(scores, key=abs))


def behind(threshold: float, start: float, falling: bool, source: str) -> DegbayesError:
    return DegbayesError(
        f"The threshold, {threshold:g}, is behind the readings: those in {source} {'fall' if falling else 'rise'} from "
        f"{start:g}, away from it. Give the level at which a unit has failed, in the readings' own units, and check "
        "the origin."
    )
