"""NUTS on the parameters alone: independent gains are summed, and speeds and true levels are integrated out."""

import logging
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from degbayes.inference.backends import marginal_op, nuts
from degbayes.inference.backends.nuts import shared
from degbayes.inference.backends.registry import Sample
from degbayes.inference.graph import failure_times
from degbayes.inference.graph.priors import add_priors
from degbayes.inference.graph.settings import pytensor_settings
from degbayes.inference.likelihood import Likelihood, Values
from degbayes.inference.posterior import Posterior
from degbayes.prognosis.likelihood.history import AGE, WAIT
from degbayes.system.effects.repair import virtual_age
from degbayes.system.lives import Modes
from degbayes.system.processes import hitting

log = logging.getLogger(__name__)


def sample(posterior: Posterior, draws: int, seed: int) -> Sample:
    log.info("Building the model")
    with pytensor_settings():
        return nuts.sample(marginal_model(posterior), posterior, draws, seed)


def marginal_model(posterior: Posterior) -> pm.Model:
    likelihood = posterior.likelihood
    with pm.Model(model=None, check_bounds=False) as model:
        values = add_priors(posterior.space, shared)
        if likelihood.independent_gains and likelihood.steps.counted.size:
            drivers, sums = map(shared, likelihood.sums)
            pm.Potential("readings", likelihood.of_sums(values, drivers, sums, pt, shared))
        elif not likelihood.independent_gains and len(likelihood.steps.row):
            pm.Potential("readings", _filtered(likelihood, values))
        if likelihood.has_failure_times:
            pm.Potential("failure_times", _failure_times(likelihood, values))
    return model


def _filtered(likelihood: Likelihood, values: Values) -> Any:
    readings, direction = likelihood.observations.readings, shared(likelihood.steps.direction)
    drivers = readings.distinct_drivers.T.copy()
    wait = shared(drivers[WAIT])
    drivers[WAIT, drivers[WAIT] == 0] = likelihood.oldest  # A trend's gradient is undefined over no time.
    process = likelihood.process_at(values, shared)
    clock = (wait > 0) * likelihood.clock(values, shared(drivers), pt, shared)
    return marginal_op.log_likelihood(
        likelihood.template,
        readings,
        mean=process.drift * clock,
        variance_per_speed=process.variance(clock, 0 * wait),
        fixed_variance=process.variance(0 * wait, wait),
        origin=direction * values.get("origin", shared(likelihood.template.typical_origin)),
        origin_sd=values.get("origin_sd", 0.0),
        measurement_sd=values.get("measurement_sd", 0.0),
        unit_cv=values.get("unit_cv", 0.0),
        relative_factor_sd=values.get("repair.factor_sd", 0.0) / values.get("repair.factor", 1.0),
        reset=direction * values.get("repair.reset", 0.0),
        efficiency=values.get("repair.efficiency", 0.0),
    )


def _failure_times(likelihood: Likelihood, values: Values) -> Any:
    table, weight = likelihood.distinct_failure_times
    (distance, threshold, after_reset, kind, earliest, cause), drivers = map(shared, table[:6]), shared(table[6:])
    if "repair.reset" in likelihood.free:
        reset = shared(likelihood.steps.direction) * values["repair.reset"]
        distance = pt.where(after_reset > 0, threshold - reset, distance)
    process, speed, age = likelihood.process_at(values, shared), likelihood.speed(values, drivers, pt), drivers[AGE]
    if not process.has_signal:
        age = virtual_age(values.get("repair.age_kept"), age, drivers[WAIT], pt)
    terms = failure_times.log_likelihood(
        process,
        likelihood.observations.law,
        distance=distance,
        speed=speed,
        age=age,
        wait=drivers[WAIT],
        kind=kind,
        after=earliest if (table[3] == hitting.BETWEEN).any() else None,
    )
    if isinstance(process, Modes):
        exact = not np.isin(table[3], (hitting.PASSED, hitting.BETWEEN)).any()
        terms += process.log_share(cause, speed * (age + earliest), speed * (age + drivers[WAIT]), exact, pt)
    return shared(weight) * terms
