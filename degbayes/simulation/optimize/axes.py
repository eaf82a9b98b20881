"""The round values of a setting that a planner is likely to try."""

from typing import NamedTuple

import numpy as np

from degbayes.display import YEAR, TimeScale
from degbayes.estimate import Array
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.simulation.optimize.rounding import multiple
from degbayes.simulation.policies import AgePolicy, Policy, level_at, wear_at
from degbayes.system.system import System

_AGES, _LIMITS, _TIMES, _COUNTS = 160, 48, 12, 12
_LEADING = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8])
_MONTHS = np.array([0.5, *range(1, 11), 12, 15, 18, 24, 30, 36, 48, 60, 72, 96])


class Axis(NamedTuple):
    values: Array
    """As the policy takes them. Levels are in the order in which wear reaches them."""
    scale: TimeScale
    """The unit in which they are round."""


def axes_for(system: System, near: Policy) -> dict[str, Axis]:
    """For each setting. Those that `near` has fixed are among the values."""
    axes = {}
    for name, searched in near.searched.items():
        own = [] if name in near.free or np.isinf(getattr(near, name)) else [getattr(near, name)]
        if searched.scale == "level":
            axis = _levels(system)
        elif searched.scale == "count":
            first = max(sum(own) - _COUNTS // 2, 0)
            axis = Axis(np.arange(first, first + _COUNTS + 1.0), TimeScale(""))
        else:
            axis = _ages(system) if isinstance(near, AgePolicy) else _times(system, near, own)
        others = axis.values[~np.isclose(axis.values[:, None], own, rtol=1e-9, atol=0).any(axis=1)]
        way = system.direction if searched.scale == "level" else 1.0
        axes[name] = axis._replace(values=way * np.sort(way * np.append(others, own)))
    return axes


def _evenly(low: float, high: float, most: int) -> Array:
    """The multiples, between the two, of the finest round step that gives no more than `most`."""
    steps = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10((high - low) / most))
    step = steps[(high - low) / steps <= most][0]
    return np.array([multiple(k, step) for k in np.arange(np.ceil(low / step - 1e-9), high / step + 1e-9)])


def _levels(system: System) -> Axis:
    low, high = sorted(level_at(system, np.array([0.25, 0.95]) * wear_at(system, system.last_level)).tolist())
    return Axis(_evenly(low, high, _LIMITS), TimeScale("%", 0.01) if system.in_shares else TimeScale(""))


def _typical_life(system: System) -> float:
    median = life(system).quantiles["0.5"]
    return float(median if np.isfinite(median) else np.median(system.rough_life))


def _scale(system: System, typical: float) -> TimeScale:
    if (unit := system.basis.labels.time) == "days" and typical >= 60:
        return TimeScale("months", YEAR / 12) if typical <= 2 * YEAR else TimeScale("years", YEAR)
    return TimeScale(unit)


def _ages(system: System) -> Axis:
    early, late = np.minimum(life(system).quantile([0.001, 0.9]), 3 * _typical_life(system))
    scale = _scale(system, late / 2)
    ages = _evenly(early / 4 / scale.size, late / scale.size, _AGES)
    return Axis(ages[ages > 0] * scale.size, scale)


def _times(system: System, near: Policy, own: list[float]) -> Axis:
    """The ones nearest to the rule's own or, if it has none, to a usual one."""
    centre = own[0] if own else _typical_life(system) * (1 / 6 if near.inspects else 2)
    scale = _scale(system, centre)
    tens = 10.0 ** (np.floor(np.log10(centre / scale.size)) + np.array([[-1], [0], [1]]))
    choices = _MONTHS if scale.unit == "months" else np.array([multiple(1, x) for x in (tens * _LEADING).ravel()])
    nearest = np.argsort(abs(np.log(choices * scale.size / centre)))[: _TIMES if near.inspects else 2 * _TIMES - 2]
    return Axis(choices[nearest] * scale.size, scale)
