"""What a fit leaves out, approximates or extrapolates."""

from collections.abc import Iterator

import numpy as np

from degbayes.inference.likelihood import Likelihood
from degbayes.inference.validation.onset import onset_warnings
from degbayes.model.fit import Fit
from degbayes.model.form import graph_only
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.failure_times import hidden_failure_warnings
from degbayes.prognosis.likelihood.history import STRESSES
from degbayes.system.effects import EFFECTS, Effect
from degbayes.system.prior import Prior
from degbayes.system.processes import hitting

_HOT = 200.0  # Few things serve at more than this in °C, and everything does in kelvin.


def likelihood_warnings(likelihood: Likelihood, threshold: float | str | None) -> Iterator[str]:
    observations, system = likelihood.observations, likelihood.template
    data = observations.data
    if likelihood.free and not likelihood.steps.counted.size:
        by_default = [name for name in likelihood.free if likelihood.settings[name] is None]
        yield from hidden_failure_warnings(observations.failure_times, observations.kinds, by_default)
        if likelihood.has_failure_times and data.failures < 2:
            yield (
                f"With {'one failure' if data.failures else 'no failure'}, the data only show that lives are not much "
                "shorter than the ages reached. The priors decide the rest: state what you know of "
                f"{' and '.join(likelihood.free)}."
            )
    if unused := observations.unused_times:
        known = threshold is not None or likelihood.model.threshold
        cause = "a repair, an unknown age or a failed reading came first" if known else "no threshold is given"
        taught = "do not teach the wear" if system.modes else "are not fitted"
        yield f"The times of failures with no reading {taught}, {unused} in all, because {cause}."
    yield from _repair_warnings(likelihood)
    yield from _named_likelihood_warnings(likelihood)


def _repair_warnings(likelihood: Likelihood) -> Iterator[str]:
    observations, system, steps = likelihood.observations, likelihood.template, likelihood.steps
    repeated = (observations.failure_times.mode == layout.FROM_RESET).any()
    if repeated and system.process.has_signal and system.repair.reset is None:
        yield "No reset is given under [model.repair], so each repaired failure was taken to return to the origin."
    unread = (steps.mended > 0) & (steps.wait > 0) & (observations.readings.mode == layout.FROM_READING) & ~steps.first
    if not system.repair.varies and (dropped := int(unread.sum())):
        yield f"{dropped} steps hold a repair with no reading just after it, so their gains are not fitted."
    unseen = steps.life[steps.first & (steps.wait > 0)]
    if likelihood.hidden_starts and np.isin(steps.life[observations.readings.mode == layout.FROM_SHARE], unseen).any():
        yield "In a life that was not read when new, the first repair's efficiency was counted from the origin."


def _named_likelihood_warnings(likelihood: Likelihood) -> Iterator[str]:
    observations = likelihood.observations
    if likelihood.random_factors and observations.likelihood == "kalman":
        yield "The Kalman likelihood is an approximation: it keeps only the mean and variance of each unit's speed."
    if likelihood.random_factors and observations.likelihood == "laplace":
        yield "The Laplace likelihood is an approximation, and takes the factors and any unit effect as normal."
    if observations.likelihood == "birnbaum_saunders" and not len(observations.failure_times.mode):
        yield 'likelihood = "birnbaum_saunders" concerns failure times only, and there are none.'
    if (named := observations.likelihood) in ("kalman", "laplace") and not likelihood.random_factors:
        yield f'likelihood = "{named}" concerns repairs with a factor_sd only, so the exact one was used.'


def approximation_warnings(likelihood: Likelihood, fit: Fit) -> Iterator[str]:
    yield from onset_warnings(likelihood, fit)
    if likelihood.has_failure_times and likelihood.observations.likelihood == "birnbaum_saunders":
        drift, sigma = (fit.parameters[name].median for name in ("drift", "sigma"))
        spread = sigma**2 / (drift * likelihood.observations.failure_times.steps.gain.clip(1e-300).min())
        error = hitting.birnbaum_saunders_error(type(likelihood.template.process).hitting, min(spread, 1e6))
        yield (
            f"The Birnbaum–Saunders likelihood misses the exact cdf by up to {error:.2g} at these values, and later "
            'results use the exact law. Prefer likelihood = "exact".'
        )


def stress_warnings(likelihood: Likelihood) -> list[str]:
    messages = []
    for (name, stress), column in zip(
        likelihood.template.stress.items(), likelihood.observations.pooled[1][:, STRESSES:].T, strict=True
    ):
        if (
            stress.law == "arrhenius"
            and stress.use > _HOT
            and "degrees" not in (likelihood.model.stress or {}).get(name, ())
        ):
            messages.append(
                f'The column "{name}" names no unit, so it was taken as °C, and so was use = {stress.use:g}. If they '
                'are in kelvin or °F, add degrees = "K" or "F" to its table.'
            )
        if (
            column.size
            and f"stress.{name}.effect" in likelihood.free
            and abs(column).min() > np.ptp(column)
            and column.min() * column.max() > 0
        ):
            messages.append(
                f'The stress "{name}" in service, {stress.use:g}, is further from those in the readings than they are '
                f"from each other. This is a long extrapolation: it holds only if the {stress.law} law does."
            )
    return messages


def graph_warnings(likelihood: Likelihood) -> Iterator[str]:
    model = likelihood.model
    for effect in (EFFECTS[name] for name in graph_only(model)):
        acts_on_steps = (effect.step_speed, effect.start) != (Effect.step_speed, Effect.start)
        if acts_on_steps and effect.system_arguments is Effect.system_arguments:
            yield f"{effect.__name__} explains the readings, but lives and plans are worked out as if it were absent."
    if isinstance(model.origin, Prior) and model.origin.note("origin") and "origin" not in likelihood.free:
        yield "Each life starts from its first reading, so the origin's prior counts as a normal one of the same range."
