"""What the first readings say of new units' levels, where nothing else in the likelihood depends on those."""

from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.inference.likelihood import Likelihood, Values
from degbayes.model.form import is_sum, origin_guessed
from degbayes.prognosis.likelihood.history import WAIT
from degbayes.system.prior import Prior


def origin_given(likelihood: Likelihood, values: Values, xp: Any) -> tuple[Any, Any] | None:
    """The mean and sd of the origin's normal distribution given the other parameters, or None if nothing tells of it.

    The first readings of known age are run back to age 0, and any prior is weighed in. Nothing depends on this origin,
    so units that start far apart widen it without distorting the wear.
    """
    steps, stated = likelihood.steps, likelihood.model.origin
    if (
        not len(steps.row)
        or isinstance(stated, float | str)
        or (not origin_guessed(likelihood.model) and "origin" in likelihood.settings)
    ):
        return None
    first = _first_readings(likelihood)
    if not (first.size or isinstance(stated, Prior)):
        return None
    precision, weighted = 0.0, 0.0
    if first.size:
        at_zero, variance = _run_back(likelihood, values, xp)
        variance = variance + values.get("origin_sd", 0) ** 2
        weights = 1 / xp.maximum(variance, 1e-24 * np.var(steps.level) + 1e-100)
        centre = (weights * at_zero).sum(axis=0) / weights.sum(axis=0)
        dispersion = (weights * (at_zero - centre) ** 2).sum(axis=0) / max(first.size - 1, 1)
        precision = weights.sum(axis=0) / xp.maximum(dispersion, 1)
        scale = likelihood.scale_at(values, xp)
        level = scale.inverse(steps.direction * centre, xp)
        precision = precision * scale.slope(level, xp) ** 2
        weighted = precision * steps.direction * level
    if isinstance(stated, Prior):
        centre, sd = stated.hyperparameters("normal")
        precision, weighted = precision + sd**-2, weighted + centre / sd**2
    return weighted / precision, precision**-0.5


def spread_log_likelihood(likelihood: Likelihood, values: Values, origin_sd: Array) -> Array:
    """At one value of each other parameter, up to a constant. An origin that is not known is integrated out."""
    at_zero, variance = _run_back(likelihood, values, np)
    weights, origin = 1 / (variance + likelihood.template.resolution**2 / 12 + origin_sd**2), likelihood.template.origin
    sign = likelihood.steps.direction
    origin, total = sign * likelihood.scale_at(values, np).forward(sign * origin), np.log(weights).sum(axis=0) / 2
    if origin_guessed(likelihood.model):
        origin = (weights * at_zero).sum(axis=0) / weights.sum(axis=0)
        total -= np.log(weights.sum(axis=0)) / 2
    return np.asarray(total - (weights * (at_zero - origin) ** 2).sum(axis=0) / 2)


def _first_readings(likelihood: Likelihood) -> Array:
    steps = likelihood.steps
    first = np.flatnonzero(steps.first & steps.age_known)
    return first[:: 1 + first.size // 2000]


def _run_back(likelihood: Likelihood, values: Values, xp: Any) -> tuple[Any, Any]:
    """The first readings less the mean wear by their ages, and their variances. Both are (reading, draw).

    They are on the process's scale.
    """
    steps, first = likelihood.steps, _first_readings(likelihood)
    drivers = likelihood.observations.readings.drivers[first].T[..., None].copy()
    aged = drivers[WAIT] > 0
    drivers[WAIT] = np.where(aged, drivers[WAIT], likelihood.oldest)
    if is_sum(likelihood.model):
        mean, variance = (likelihood.system_at(values).process.cumulant(k, 0.0, drivers[WAIT], 1.0) for k in (1, 2))
    else:
        process, clock = likelihood.process_at(values), likelihood.clock(values, drivers, xp)
        mean, variance = process.drift * clock, process.variance(clock, drivers[WAIT])
    cvs = (values.get(path, 0) for path in ("unit_cv", *(f"groups.{name}.cv" for name in likelihood.template.groups)))
    variance = aged * (variance + sum(cv**2 for cv in cvs) * mean**2)
    scale, level = likelihood.scale_at(values, xp), steps.level[first, None]
    variance = variance + (values.get("measurement_sd", 0) * scale.slope(level, xp)) ** 2
    return steps.direction * (scale.forward(level, xp) - aged * mean), variance
