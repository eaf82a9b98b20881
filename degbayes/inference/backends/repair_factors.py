"""NUTS on the parameters and on every repair's factor, in coordinates that suit it.

A life is cut into segments at its repairs, and each segment has one speed. Sampling the factors themselves is slow when
the readings pin the speeds down, and sampling the speeds is slow when they do not. So each log speed is written as its
mean given the one before and its own readings, under a normal approximation, plus a standard score times that sd.
"""

import logging
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from degbayes.inference.backends import nuts
from degbayes.inference.backends.nuts import shared
from degbayes.inference.backends.registry import Sample
from degbayes.inference.graph.priors import add_priors
from degbayes.inference.graph.settings import pytensor_settings
from degbayes.inference.likelihood import Values
from degbayes.inference.posterior import Posterior
from degbayes.prognosis.likelihood.history import WAIT, distinct_rows
from degbayes.system.effects.repair import repairs_seen

log = logging.getLogger(__name__)


def sample(posterior: Posterior, draws: int, seed: int) -> Sample:
    log.info("Building the model")
    with pytensor_settings():
        return nuts.sample(partly_centred_model(posterior), posterior, draws, seed)


def partly_centred_model(posterior: Posterior) -> pm.Model:
    likelihood = posterior.likelihood
    readings, steps, counted = likelihood.observations.readings, likelihood.steps, likelihood.steps.counted
    lengths = steps.repairs[readings.edges[1:] - 1] + 1
    firsts, segments = np.cumsum(lengths) - lengths, int(lengths.sum())
    segment = (firsts[np.cumsum(steps.first) - 1] + steps.repairs)[counted]
    distinct, group = distinct_rows(np.column_stack([readings.drivers[counted], segment]))
    opens_life = np.isin(np.arange(segments), firsts)
    with pm.Model(
        coords={"repair": repairs_seen(steps), "segment": range(segments)}, model=None, check_bounds=False
    ) as model:
        values, scores = add_priors(posterior.space, shared), pm.Flat("scores", dims="segment")
        drivers, index = shared(distinct.T[:-1]), pytensor.shared(distinct[:, -1].astype(np.int64))
        sums = shared(likelihood.template.process.sums(steps.gain[counted], group))
        gain = shared(np.maximum(np.bincount(segment, steps.gain[counted], segments), 0))
        process, clock = likelihood.process_at(values, shared), likelihood.clock(values, drivers, pt, shared)
        mean, variance = (
            pt.zeros_like(gain)[index].inc(shared(np.bincount(group)) * moment) + (gain <= 0)
            for moment in (process.drift * clock, process.variance(clock, drivers[WAIT]))
        )
        seen = pt.log((gain + (gain <= 0)) / mean), gain * (mean if process.on_clock else gain) / variance
        doublings, law = int(steps.repairs.max()).bit_length(), likelihood.template.repair.factor_law
        log_speed, log_factor, density = _log_speeds(law, doublings, values, *seen, shared(opens_life), scores)
        pm.Potential("speeds", density)
        pm.Potential("readings", likelihood.of_sums(values, drivers, sums, pt, shared, pt.exp(log_speed)[index]))
        repaired = pytensor.shared(np.flatnonzero(~opens_life))
        pm.Deterministic("factors", values.get("repair.factor", 1.0) * pt.exp(log_factor[repaired]), dims="repair")
    return model


def _shifted(values: Any, by: int) -> Any:
    return pt.concatenate([pt.zeros(by), values])[:-by]


def _log_speeds(
    law: str, doublings: int, values: Values, seen: Any, precision: Any, opens_life: Any, scores: Any
) -> tuple[Any, Any, Any]:
    """Each segment's log speed and the log of its own factor, both over their means, and the scores' log density.

    `seen` is the log speed that a segment's own readings suggest, with that `precision`.
    """
    factor = values.get("repair.factor", 1.0)
    relative = values["repair.factor_sd"] / factor
    prior_variance = pt.log1p(pt.where(opens_life > 0, values.get("unit_cv", 1e-6), relative) ** 2)
    if law == "beta":  # Its factors are bounded, so they are sampled by their log odds instead.
        precision = 0 * precision
    variance = 1 / (1 / prior_variance + precision)
    step = variance * (precision * seen - 0.5) + pt.sqrt(variance) * scores
    carried = variance / prior_variance * (1 - opens_life)
    if law == "beta":
        weight = factor * (1 - factor) / values["repair.factor_sd"] ** 2 - 1
        first, second = weight * factor, weight * (1 - factor)
        spread = pt.sqrt(1 / first + 1 / second)
        odds = pt.log(first / second) + spread * scores
        lower, upper = -pt.softplus(-odds), -pt.softplus(odds)
        of_factor = first * lower + second * upper - pt.special.betaln(first, second) + pt.log(spread)
        step = pt.where(opens_life > 0, step, lower - pt.log(factor))
    for doubling in range(doublings):  # Solves speed = carried·(the speed before) + step, for all lives at once.
        step, carried = step + carried * _shifted(step, 2**doubling), carried * _shifted(carried, 2**doubling)
    change = step - (1 - opens_life) * _shifted(step, 1)
    density = -0.5 * (
        (change + prior_variance / 2) ** 2 / prior_variance + pt.log(2 * np.pi * prior_variance / variance)
    )
    if law == "normal":
        of_factor = change - 0.5 * ((pt.expm1(change) / relative) ** 2 + pt.log(2 * np.pi * relative**2 / variance))
        of_factor -= pt.log(pt.erfc(-1 / (np.sqrt(2) * relative)) / 2)  # It is cut at 0.
    return step, change, (density if law == "lognormal" else pt.where(opens_life > 0, density, of_factor)).sum()
