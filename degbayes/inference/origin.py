"""The level of a new unit, where each life is taken to start from its first reading."""

from typing import Any

import numpy as np

from degbayes.inference.likelihood import Likelihood, Values
from degbayes.model.model import is_sum, origin_guessed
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
    first = np.flatnonzero(steps.first & steps.data.age_known[steps.row])
    first = first[:: 1 + first.size // 2000]
    if not (first.size or isinstance(stated, Prior)):
        return None
    precision, weighted = 0.0, 0.0
    if first.size:
        drivers = likelihood.observations.readings.drivers[first].T[..., None].copy()
        drivers[WAIT] = np.maximum(drivers[WAIT], 1e-30 * likelihood.oldest)
        if is_sum(likelihood.model):
            mean, variance = (likelihood.system_at(values).process.cumulant(k, 0.0, drivers[WAIT], 1.0) for k in (1, 2))
        else:
            process, clock = likelihood.process_at(values), likelihood.clock(values, drivers, xp)
            mean, variance = process.drift * clock, process.variance(clock, drivers[WAIT])
        at_zero = steps.direction * (steps.level[first, None] - mean)
        variance = variance + (values.get("unit_cv", 0) * mean) ** 2 + values.get("measurement_sd", 0) ** 2
        weights = 1 / xp.maximum(variance, 1e-24 * np.var(steps.level) + 1e-100)
        centre = (weights * at_zero).sum(axis=0) / weights.sum(axis=0)
        dispersion = (weights * (at_zero - centre) ** 2).sum(axis=0) / max(first.size - 1, 1)
        precision = weights.sum(axis=0) / xp.maximum(dispersion, 1)
        weighted = precision * centre
    if isinstance(stated, Prior):
        centre, sd = stated.hyperparameters("normal")
        precision, weighted = precision + sd**-2, weighted + centre / sd**2
    return weighted / precision, precision**-0.5
