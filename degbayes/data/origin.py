"""Where the readings start, and which way they run."""

import numpy as np

from degbayes.data.readings import Readings
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array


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
    estimated = ", and the origin is estimated" if data.age_known.any() else ""
    return None, f"No origin is given, so each life starts from its first reading{estimated}."


def _rises_from_zero(steps: Steps) -> bool:
    known = steps.data.age_known[steps.row]
    age, first = steps.start_age + steps.wait, steps.first & known
    if not first.any() or _movement(steps) < 0:
        return False
    position = np.arange(len(age)) - np.searchsorted(steps.life, steps.life)
    early = np.intersect1d(steps.counted, np.flatnonzero((position <= 3) & known))
    level, top = steps.level[first].mean(), np.median(steps.level[np.roll(steps.first, -1)])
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


def find_direction(data: Readings, origin: float | None, threshold: float | None, strict: bool) -> float:
    """+1 if wear raises the level, else −1. `strict` refuses a threshold on any net movement away from it."""
    steps = _wear_alone(data, origin)
    moved = _movement(steps)
    if not steps.counted.size and len(np.unique(steps.wait)) > 1:  # One reading a specimen.
        moved = float(np.cov(steps.wait, steps.level)[0, 1])
    if threshold is None:
        return -1.0 if moved < 0 else 1.0
    start = float(np.median(steps.level[steps.first])) if origin is None else origin
    direction = -1.0 if threshold < start else 1.0
    gains = steps.gain[steps.counted]
    clearly = gains.size > 2 and abs(moved) > 3 * gains.std(ddof=1) * np.sqrt(gains.size)
    if moved * direction < 0 and (strict or clearly):
        raise behind(threshold, start, moved < 0, data.source)
    return direction


def behind(threshold: float, start: float, falling: bool, source: str) -> DegbayesError:
    return DegbayesError(
        f"The threshold, {threshold:g}, is behind the readings: those in {source} {'fall' if falling else 'rise'} from "
        f"{start:g}, away from it. Give the level at which a unit has failed, in the readings' own units, and check "
        "the origin."
    )
