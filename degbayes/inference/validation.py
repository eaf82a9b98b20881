"""Whether failure times and repair factors suit the model, and what its likelihood only approximates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.inference.likelihood import Likelihood
from degbayes.model.fit import Fit
from degbayes.model.model import Model, is_sum, origin_guessed, tables
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.failure_times import ends_an_interval, hidden_failure_warnings
from degbayes.prognosis.likelihood.shocks import SAME, can_fit
from degbayes.system.compound.sums import Sum
from degbayes.system.processes import Process, hitting


def check_failures(likelihood: Likelihood) -> None:
    system, observations, failures = likelihood.template, likelihood.observations, likelihood.observations.failure_times
    if not (len(failures.mode) and system.process.has_signal):
        return
    data, repair, process = observations.data, system.repair, system.process
    again, every = failures.mode == layout.FROM_RESET, np.ones(len(failures.mode), dtype=bool)
    if not process.stationary:
        failures.steps.check_ages("a curved trend")
    refusals = {
        "but the drift process has no law for failure times. Use another process": every & (not process.diffuse),
        "which counts from new, but the origin is unknown. State origin under [model]": (
            failures.mode != layout.FROM_LAST
        )
        & origin_guessed(likelihood.model),
        "but the threshold is the origin. Give another threshold, such as 1": (failures.mode == layout.FROM_ORIGIN)
        & (failures.steps.gain <= 0),
        "after a repair whose reset is at or past the threshold. Bring reset back": again & (failures.steps.gain <= 0),
        "after a repair, but repeated failures take only reset and factor under [model.repair]. Remove the rest": again
        & (repair.random or (repair.moves_level and repair.reset is None)),
        'but under a curved trend with hidden speeds or levels that needs diffusion = "trend". Set it': every
        & (not (process.has_passage_law or system.plain)),
    }
    for cause, wrong in refusals.items():
        if wrong.any():
            raise DegbayesError(f"{data.place(failures.steps.row[wrong.argmax()])} has a failure time, {cause}.")
    vague = [name for name in likelihood.free if likelihood.settings[name] is None]
    if vague and not likelihood.steps.counted.size and data.failures < 2:
        raise DegbayesError(
            f"{data.source}: fewer than two failures cannot teach {' and '.join(vague)}. "
            'State each as a number or as { low = …, high = … }, or use process = "weibull".'
        )


def has_likelihood(likelihood: Likelihood) -> bool:
    system = likelihood.template
    plain = system.plain and not (system.stress or likelihood.steps.repairs.any() * system.repair.changes_speed)
    return not is_sum(likelihood.model) or (
        can_fit(system.process) and plain and not (likelihood.observations.readings.mode > layout.FROM_ORIGIN).any()
    )


def check_shocks(likelihood: Likelihood) -> None:
    free, data = likelihood.free, likelihood.data
    if data.has_failure_table:
        raise DegbayesError(
            f"{data.source}: shocks and sums are fitted to readings, not to failure times. Use another process."
        )
    if free and not has_likelihood(likelihood):
        raise DegbayesError(
            f"{', '.join(free)} cannot be learnt under this model. Readings can fit one part of shocks, with fixed, "
            "exponential or gamma sizes, alone or with one part of drift, gamma or Wiener wear, and with no unit "
            "effect, gauge error, stress or repair. Use that form, or state every parameter as a number. Priors alone "
            "work too, with no [data]."
        )
    process = likelihood.template.process
    if isinstance(process, Sum) and process.monotone and likelihood.template.reads_exactly:
        flows = any(isinstance(part.source, Process) for part in process.parts)
        likelihood.steps.check_rising("this sum of monotone parts", rounded=not flows)
    fixed = any(
        table.get("size", {}).get("law", "fixed") == "fixed" and f"{prefix}size.mean" in free
        for prefix, table in tables(likelihood.model).items()
    )
    if fixed and not process.diffuse:
        raise DegbayesError("With no scatter but the shocks, each gain shows a fixed size exactly. State its mean.")


def steady_drift(likelihood: Likelihood) -> tuple[Model, str] | None:
    """Beside shocks, exact readings show a drift outright: it is the rate that the steps with no shock share."""
    model, steps = likelihood.model, likelihood.steps
    for at, part in enumerate(model.parts or ()):
        if part["process"] != "drift" or f"parts.{at}.drift" not in likelihood.free or not has_likelihood(likelihood):
            continue
        rates = np.sort(steps.gain[steps.counted] / steps.wait[steps.counted])
        if len(part.keys() - {"drift"}) > 1 or len(rates) < 2 or not 0 < rates[0] >= rates[1] * (1 - SAME / 10):
            raise DegbayesError(
                f"{steps.data.source}: under steady drift, steps with no shock all gain at one rate, and these do not. "
                f'If the readings scatter, make that part "wiener" or "gamma". Otherwise state parts.{at}.drift.'
            )
        parts = [dict(other, drift=float(rates[0])) if other is part else other for other in model.parts or ()]
        return replace(
            model, parts=parts
        ), f"The drift was taken as {rates[0]:.6g}, the rate of the steps with no shock."
    return None


def check_factors(likelihood: Likelihood) -> None:
    system, kind = likelihood.template, likelihood.observations.likelihood
    if not likelihood.random_factors or kind == "kalman" or not (likelihood.free or kind == "laplace"):
        return
    faults = {
        "gauge error or rounding": not system.reads_exactly,
        "failure times": likelihood.has_failure_times,
        "a repair that moves the level, with no reading just after it": (
            likelihood.observations.readings.mode > layout.FROM_ORIGIN
        ).any(),
        'diffusion = "trend"': kind == "laplace" and system.process.on_clock,
    }
    for fault in (fault for fault, present in faults.items() if present):
        raise DegbayesError(
            f'With factor_sd, likelihood = "{kind}" cannot handle {fault}. '
            'Use likelihood = "kalman" with process = "wiener", or remove factor_sd.'
        )


def likelihood_warnings(likelihood: Likelihood, threshold: float | None) -> Iterator[str]:
    observations, system = likelihood.observations, likelihood.template
    data, steps = observations.data, likelihood.steps
    if likelihood.free and not likelihood.steps.counted.size:
        by_default = [name for name in likelihood.free if likelihood.settings[name] is None]
        yield from hidden_failure_warnings(observations.failure_times, observations.kinds, by_default)
        if likelihood.has_failure_times and data.failures < 2:
            yield (
                f"With {'one failure' if data.failures else 'no failure'}, the data only show that lives are not much "
                "shorter than the ages reached. The priors decide the rest: state what you know of "
                f"{' and '.join(likelihood.free)}."
            )
    timed = ends_an_interval(data) & ~(
        (np.diff(data.time, prepend=np.nan) == 0) & (np.diff(data.life, prepend=-1) == 0)
    )
    if unused := int(timed.sum()) - len(observations.failure_times.mode):
        cause = (
            "shocks and sums have no likelihood for them"
            if is_sum(likelihood.model)
            else (
                "no threshold is given"
                if threshold is None
                else "a repair, an unknown age or a failed reading came first"
            )
        )
        yield f"The times of failures with no reading are not fitted, {unused} in all, because {cause}."
    repeated = (observations.failure_times.mode == layout.FROM_RESET).any()
    if repeated and not system.process.has_signal:
        yield "Some units fail more than once, and each failure was taken to leave its unit as good as new."
    elif repeated and system.repair.reset is None:
        yield "No reset is given under [model.repair], so each repaired failure was taken to return to the origin."
    if dropped := int(
        (
            (steps.mended > 0)
            & (steps.wait > 0)
            & (likelihood.observations.readings.mode == layout.FROM_READING)
            & ~steps.first
        ).sum()
    ):
        yield f"{dropped} steps hold a repair with no reading just after it, so their gains are not fitted."
    if likelihood.model.repair is None and (unread := int(((steps.mended > 0) & (steps.wait > 0)).sum())):
        yield f"{unread} steps follow a repair, which was taken to change nothing. If it does, set [model.repair]."
    if likelihood.random_factors and observations.likelihood == "kalman":
        yield "The Kalman likelihood is an approximation: it keeps only the mean and variance of each unit's speed."
    if likelihood.random_factors and observations.likelihood == "laplace":
        yield "The Laplace likelihood is an approximation, and takes the factors and any unit effect as normal."
    if observations.likelihood == "birnbaum_saunders" and not len(observations.failure_times.mode):
        yield 'likelihood = "birnbaum_saunders" concerns failure times only, and there are none.'
    if (named := observations.likelihood) in ("kalman", "laplace") and not likelihood.random_factors:
        yield f'likelihood = "{named}" concerns repairs with a factor_sd only, so the exact one was used.'


def approximation_warnings(likelihood: Likelihood, fit: Fit) -> Iterator[str]:
    if likelihood.has_failure_times and likelihood.observations.likelihood == "birnbaum_saunders":
        drift, sigma = (fit.parameters[name].median for name in ("drift", "sigma"))
        spread = sigma**2 / (drift * likelihood.observations.failure_times.steps.gain.clip(1e-300).min())
        error = hitting.birnbaum_saunders_error(type(likelihood.template.process).hitting, min(spread, 1e6))
        yield (
            f"The Birnbaum–Saunders likelihood misses the exact cdf by up to {error:.2g} at these values, and later "
            'results use the exact law. Prefer likelihood = "exact".'
        )
