"""Refusals of models that cannot give the data, or that the data cannot teach."""

import numpy as np

from degbayes.data.records.repeats import refuse_exact_gauge
from degbayes.errors import DegbayesError
from degbayes.inference.likelihood import Likelihood
from degbayes.inference.validation.shocks import check_shocks
from degbayes.model.form import is_sum, origin_guessed
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.history import STRESSES
from degbayes.system.prior import Prior


def check_process(likelihood: Likelihood) -> None:
    model, steps = likelihood.model, likelihood.steps
    if not likelihood.template.process.stationary:
        steps.check_ages("a curved trend")
    if isinstance(model.origin, str) and "reset" in (model.repair or ()):
        raise DegbayesError(
            f'repair.reset is one level for all units, but each has its own origin, in column "{model.origin}". '
            "Give the repair an efficiency or a shift instead."
        )
    if not model.measurement_sd:
        refuse_exact_gauge(likelihood.data)
    if is_sum(model):
        check_shocks(likelihood)
        return
    if not (likelihood.template.process.diffuse or model.measurement_sd):
        raise DegbayesError(
            "The drift process has no scatter of its own, so it cannot give these readings. "
            "Set measurement_sd = true, and unit_cv = true if the units differ."
        )
    if likelihood.template.process.monotone and not (model.measurement_sd or model.grades):
        likelihood.shown_steps.check_rising(
            f"{'an' if model.process[0] in 'aeiou' else 'a'} {model.process} process", bool(model.resolution)
        )


def check_failures(likelihood: Likelihood) -> None:
    system, observations, failures = likelihood.template, likelihood.observations, likelihood.observations.failure_times
    if not (len(failures.mode) and system.process.has_signal):
        return
    data, repair, process = observations.data, system.repair, system.process
    again, every = failures.mode == layout.FROM_RESET, np.ones(len(failures.mode), dtype=bool)
    single = every & (not is_sum(likelihood.model))
    if not process.stationary:
        failures.steps.check_ages("a curved trend")
    refusals = {
        "but the drift process has no law for failure times. Use another process": single & (not process.diffuse),
        "which counts from new, but the origin is unknown. State origin under [model]": (
            failures.mode != layout.FROM_LAST
        )
        & origin_guessed(likelihood.model),
        "but the threshold is the origin. Give another threshold, such as 1": (failures.mode == layout.FROM_ORIGIN)
        & (failures.steps.gain <= 0),
        "after a repair whose reset is at or past the threshold. Bring reset back": again & (failures.steps.gain <= 0),
        "after a repair, but repeated failures take only reset and factor under [model.repair]. Remove the rest": again
        & (repair.random or (repair.moves_level and repair.reset is None)),
        'but under a curved trend with hidden speeds or levels that needs diffusion = "trend". Set it': single
        & (not (process.has_passage_law or (system.plain and not system.ages_unevenly))),
        "after a repair, but repeated failures take no onset or wander. Remove that": again & system.ages_unevenly,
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


def check_enough(likelihood: Likelihood) -> None:
    (_, drivers, life), source = likelihood.observations.pooled, likelihood.data.source
    vague = [name for name in likelihood.free if not isinstance(likelihood.settings[name], Prior)]
    if likelihood.free and not len(life):
        raise DegbayesError(
            f"{source}: no unit has two readings, or one reading and a known origin, so there is no wear to fit. "
            "Add readings, or state origin under [model]."
        )
    if "unit_cv" in vague and len(np.unique(life)) < 2:
        raise DegbayesError(
            f"{source}: one unit cannot show how units differ. Add units, state unit_cv as a number or as "
            "{ low = …, high = … }, or remove it."
        )
    # A life's own default priors are of use with no data at all.
    of_lives = [name for name in vague if name.startswith("modes.") or name == "repair.age_kept"]
    if len(vague) - len(of_lives) > max(len(life), likelihood.observations.counts.sum(), 2):
        raise DegbayesError(
            f"{source}: {len(life)} steps or failures are too few to learn {', '.join(vague)}. "
            "Add readings, use a simpler model, or state priors as { low = …, high = … }."
        )
    for name, column in zip(likelihood.template.stress, drivers[:, STRESSES:].T, strict=True):
        if f"stress.{name}.effect" in vague and not np.ptp(column):
            raise DegbayesError(
                f'{source}: the stress "{name}" has only one level, so its effect cannot be learnt. '
                "Add readings at another level, or state effect as a number or as { low = …, high = … }."
            )
    covariates = drivers[:, STRESSES:][
        :, [path in vague for path in (f"stress.{name}.effect" for name in likelihood.template.stress)]
    ]
    if covariates.shape[1] > 1 and np.linalg.eigvalsh(np.corrcoef(covariates.T))[0] < 1e-6:
        raise DegbayesError(
            f"{source}: the stresses always change together, so their effects cannot be told apart. "
            "Keep one of them, or state the other's effect."
        )
