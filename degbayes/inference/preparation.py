"""Checks a model against its readings, and fills in what they decide."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from degbayes.checks import REAL, switch
from degbayes.data.limits import Limit, OwnLimits, thresholds_of
from degbayes.data.readings import Failures, Readings
from degbayes.data.signs.anomalies import refuse_resets, without_errors
from degbayes.data.signs.onset import resting_level
from degbayes.data.signs.origin import find_direction, find_origin, find_spread
from degbayes.data.spacing import DENSE, readings_a_life
from degbayes.data.steps import Steps, unknown_age
from degbayes.errors import DegbayesError
from degbayes.inference.grades import grade_notes
from degbayes.inference.likelihood import Likelihood
from degbayes.inference.modes import mode_warnings, with_life_modes, with_modes_beside_wear
from degbayes.inference.posterior import Posterior
from degbayes.inference.repairs import with_age_kept_learnt, with_repairs_learnt
from degbayes.inference.transform import transform_notes, with_fixed_scale
from degbayes.inference.validation.caveats import graph_warnings, likelihood_warnings, stress_warnings
from degbayes.inference.validation.correlated import path_notes, with_path_settled
from degbayes.inference.validation.groups import check_groups, group_warnings
from degbayes.inference.validation.onset import check_onset
from degbayes.inference.validation.refusals import check_enough, check_factors, check_failures, check_process
from degbayes.inference.validation.shocks import steady_drift
from degbayes.inference.validation.threshold import with_threshold_settled
from degbayes.model.assembly import parameters, template
from degbayes.model.fit import Fit, group_of
from degbayes.model.form import (
    drift_warnings,
    is_sum,
    jump_levels,
    known_origin,
    life_law_of,
    origin_guessed,
    stress_columns,
    times_failures,
)
from degbayes.model.model import Model
from degbayes.model.readings import prepared_readings
from degbayes.prognosis.likelihood.observations import Observations
from degbayes.system.lives import LIFE_LAWS
from degbayes.system.pairs import IN_A_FIT, allows, check_pairs
from degbayes.system.parameter import Setting
from degbayes.system.prior import Prior
from degbayes.system.system import no_threshold


def prepare(
    model: Model, data: Readings, threshold: Limit | None, hidden_failures: bool = False, falling: bool | None = None
) -> Posterior:
    """`falling` is given for a model that was prepared before, which then keeps its form."""
    threshold = threshold if isinstance(threshold, str | None) else REAL.number("threshold", threshold)
    hidden_failures = switch("hidden_failures", hidden_failures)
    if life_law_of(model):
        return _prepare_life_law(model, data, threshold, hidden_failures, is_new=falling is None)
    model, threshold = _with_threshold(model, data, threshold)
    model = with_path_settled(model, data, threshold, is_new=falling is None)
    as_read, data = data, prepared_readings(model, data)
    if falling is None:
        level = None if isinstance(threshold, str) or isinstance(model.origin, str) else threshold
        refuse_resets(without_errors(as_read) if model.outliers else as_read, level)
    dense = prepared_readings(replace(model, spacing=None), as_read) if model.spacing else data
    model, notes = _with_origin(model, dense, is_new=falling is None)
    warnings: tuple[str, ...] = ()
    if falling is None:
        model, falling, found, warnings = _with_what_the_readings_show(model, data, threshold)
        notes += found
    reference_time = model.reference_time or _reference_time(model, data) or 1.0
    warnings += drift_warnings(model, reference_time)
    model = replace(model, trend=None if model.parts else model.trend or "linear", reference_time=reference_time)
    likelihood, scale_notes = _likelihood(model, data, threshold, hidden_failures, falling)
    if steady := steady_drift(likelihood):
        posterior = prepare(steady[0], as_read, threshold, hidden_failures, falling)
        return replace(posterior, notes=(*notes, steady[1]))
    notes += [*scale_notes, *transform_notes(likelihood), *path_notes(model)]
    check_process(likelihood)
    notes += [*_thinning_notes(model, data, as_read, dense), *grade_notes(data)]
    warnings += tuple(_density_warnings(likelihood))
    return replace(_checked(likelihood, threshold, notes, warnings), data_as_read=as_read)


def _reference_time(model: Model, data: Readings) -> float:
    """The oldest age. A free shape is laid out over it, so where each unit runs through that shape at its own speed, it
    is the age that a unit of mean speed takes to wear as far as the more worn half of the lives did."""
    steps = Steps.of(data, None, 1.0)
    last = steps.last
    age, worn = data.age[steps.row[last]], abs(steps.level[last] - steps.level[steps.first])
    if not (model.trend == "free" and model.accelerates == "time" and model.unit_cv and worn[age > 0].any()):
        return float(data.age.max())
    return float(1 / np.mean(1 / age[(age > 0) & (worn >= np.median(worn[age > 0]))]))


def _with_threshold(model: Model, data: Readings, threshold: Limit | None) -> tuple[Model, Limit | None]:
    if threshold is None and isinstance(data, Failures) and not (model.origin or "reset" in (model.repair or ())):
        threshold = 1.0  # With no level named, it only sets the scale of the wear.
    model = with_threshold_settled(model, data, threshold)
    if threshold is None and data.has_failure_table and not model.threshold:
        raise no_threshold()
    return model, threshold


def _with_origin(model: Model, data: Readings, is_new: bool) -> tuple[Model, list[str]]:
    if model.origin_sd is True and not data.age_known.any():
        raise unknown_age(data, 0, "learning origin_sd")
    origin, notes = model.origin, []
    if origin is None or (origin is True and not model.measurement_sd):
        origin, note = _origin_before_onset(model, data) if model.onset else find_origin(data)
        if origin is None and model.measurement_sd:
            if not Steps.of(data, None, 1.0).counted.size:
                origin, note = True, "No unit has two readings and no origin is given, so the origin is a parameter."
            elif is_new and model.origin_sd and _has_aged_reading(data):
                origin, note = True, "No origin is given, so it is a parameter."
        notes.append(note)
    if known_origin(origin) is None and np.isnan(data.value).all():
        raise DegbayesError("Failure times alone cannot teach the origin. State it as a number, or leave it out for 0.")
    return replace(model, origin=origin), notes


def _with_what_the_readings_show(
    model: Model, data: Readings, threshold: Limit | None
) -> tuple[Model, bool, list[str], tuple[str, ...]]:
    """With any spread of origins, repairs and modes. Then whether wear lowers the level, the notes and the warnings."""
    learnt, message = _unasked_spread(model, data) if model.origin_sd is None else (False, "")
    notes, warnings = ([message], ()) if learnt else ([], (message,) * bool(message))
    model = replace(model, origin_sd=True) if learnt else model
    stated = (
        is_sum(model)
        or bool(model.grades or jump_levels(model))
        or any(isinstance(value, float | Prior) for value in (model.drift, model.shape))
    )
    direction = _direction(data, model.origin, threshold, strict=not stated)
    if model.repair is not None and not (model.modes or data.causes):
        return model, direction < 0, notes, warnings
    steps = Steps.of(data, known_origin(model.origin), direction)
    model, mode_notes = with_modes_beside_wear(model, steps, thresholds_of(data, threshold))
    model, repair_notes = with_repairs_learnt(model, steps) if model.repair is None else (model, [])
    return model, direction < 0, [*notes, *repair_notes, *mode_notes], warnings


def _likelihood(
    model: Model, data: Readings, threshold: Limit | None, hidden_failures: bool, falling: bool
) -> tuple[Likelihood, list[str]]:
    """With the notes on its scale."""
    thresholds, read = thresholds_of(data, threshold), np.isfinite(data.value)
    if isinstance(model.origin, Prior):
        origin = (model.origin.low + model.origin.high) / 2
    elif (known := known_origin(model.origin)) is not None:
        origin = known
    else:
        origin = float(data.value[read & (data.age <= data.age[read].min())].mean())
    model, notes = with_fixed_scale(model, data, origin, thresholds)
    system = template(model, falling, origin)
    system.check_scale(None if thresholds is None else float(np.min(thresholds)))
    observations = Observations.of(system, data, thresholds, hidden_failures, model.likelihood, times_failures(model))
    likelihood = Likelihood(model, system, observations)
    if likelihood.free or is_sum(model):
        check_pairs(system, IN_A_FIT)
    check_onset(likelihood)
    return likelihood, notes


def _thinning_notes(model: Model, data: Readings, as_read: Readings, dense: Readings) -> Iterator[str]:
    if model.spacing:
        kept, whole = (np.isfinite(readings.value).sum() for readings in (data, as_read))
        yield (
            f"Readings were taken about {model.spacing:g} apart, {kept:,} of the {whole:,}: closer ones are not "
            "independent, and would make lives look surer than they are. spacing = false uses them all."
        )
        if (abs(data.value - dense.value) > 0).any():
            yield (
                "Where the gauge is noisy, a reading was averaged with those since the one before. The gauge error, "
                "the work list and a rule's limit are then those of such averages."
            )


def _density_warnings(likelihood: Likelihood) -> Iterator[str]:
    thins = likelihood.model.spacing is None and allows(likelihood.template, "thinning the readings")
    if thins and (count := readings_a_life(likelihood.data)) > 3 * DENSE:
        yield (
            f"A typical life has {count:,.0f} readings, and this model takes each gain as independent. On real wear "
            "that is overconfident. Set spacing = true to thin them, or run check to see whether the intervals hold."
        )


def _origin_before_onset(model: Model, data: Readings) -> tuple[float | bool | None, str]:
    if model.measurement_sd:
        return True, "No origin is given, so it is a parameter."
    if (level := resting_level(data)) is None:
        return find_origin(data)
    return level, f"The origin was taken as {level:.6g}, where the first readings rest."


def _has_aged_reading(data: Readings) -> bool:
    return bool(data.age_known[np.isfinite(data.value)].any())


def _unasked_spread(model: Model, data: Readings) -> tuple[bool, str]:
    """Whether to learn `origin_sd`, with a note that says so. If not, any warning that the readings show a spread."""
    if not _has_aged_reading(data):
        return False, ""
    gauge_sd, guessed = model.measurement_sd or 0.0, origin_guessed(model)
    steady = model.trend in (None, "linear") and not (
        is_sum(model) or model.transform or stress_columns(model) or model.onset
    )
    known_sd = gauge_sd if isinstance(gauge_sd, float) else None
    if not (evidence := find_spread(data, known_sd, model.resolution or 0.0, run_back=guessed or steady)):
        return False, ""
    steps, alike = Steps.of(data, None, 1.0), f"New units were taken to start alike, though {evidence}."
    if not guessed and np.count_nonzero(steps.first & (steps.wait == 0) & steps.age_known) < 2:
        return False, f"{alike} If their levels do differ, lives scatter more than this says: set origin_sd = true."
    if not guessed and is_sum(model) and (gauge_sd or steps.has_unseen_start):
        return False, (
            f"{alike} Lives scatter more than this says. Shocks and sums can learn origin_sd only from an exact "
            "reading at the start of every life."
        )
    return (
        True,
        f"The spread of new units' levels, origin_sd, is learnt, because {evidence}. origin_sd = false rules it out.",
    )


def _direction(data: Readings, origin: Setting | str, threshold: Limit | None, strict: bool) -> float:
    """Where units have their own limits, the readings say which way wear runs, and each unit's limits must agree."""
    known = known_origin(origin)
    if not (isinstance(origin, str) or isinstance(threshold, str)):
        return find_direction(data, known, threshold, strict)
    if threshold is None or (strict and np.isfinite(data.value).any()):
        direction = find_direction(data, known, None, strict)
    else:
        start = np.nanmedian(data.value) if known is None else known
        direction = -1.0 if np.median(thresholds_of(data, threshold)) < start else 1.0
    if threshold is not None and isinstance(origin, float | str):
        OwnLimits(origin, threshold, direction).distances(data)
    return direction


def _prepare_life_law(
    model: Model, data: Readings, threshold: Limit | None, hidden_failures: bool, is_new: bool
) -> Posterior:
    if not isinstance(data, Failures):
        raise DegbayesError(
            f"{data.source} holds wear readings, but a {model.process} life has no wear signal. Give it the failure "
            "times alone, or use a process such as gamma."
        )
    if isinstance(threshold, str):
        raise LIFE_LAWS[model.process].refusal("A column of thresholds")
    notes: list[str] = []
    for learnt in (with_life_modes, with_age_kept_learnt) if is_new else ():
        model, told = learnt(model, data)
        notes += told
    system, threshold = template(model, False, 0.0), 1.0 if threshold is None or threshold <= 0 else threshold
    observations = Observations.of(system, data, threshold, hidden_failures, None)
    return _checked(Likelihood(model, system, observations), threshold, notes, ())


def _checked(likelihood: Likelihood, threshold: Limit | None, notes: list[str], warnings: tuple[str, ...]) -> Posterior:
    for check in (check_failures, check_factors, check_enough, check_groups):
        check(likelihood)
    priors = {path: prior for path, prior in parameters(likelihood.model).items() if isinstance(prior, Prior)}
    return Posterior(
        likelihood,
        (*notes, *filter(None, (prior.note(path) for path, prior in priors.items()))),
        (
            *likelihood.data.warnings,
            *warnings,
            *stress_warnings(likelihood),
            *group_warnings(likelihood),
            *graph_warnings(likelihood),
            *mode_warnings(likelihood),
            *likelihood_warnings(likelihood, threshold),
        ),
        threshold,
    )


def posterior_of(fit: Fit, place: int = 0) -> Posterior:
    """Of its model or, from place 1 on, of a rival. It has that model's draws to set out from."""
    model = fit.rivals[place - 1][0] if place else fit.model
    posterior = prepare(model, fit.data, fit.threshold, fit.hidden_failures, fit.falling)
    return replace(posterior, near=posterior.space.pooled(fit.tree[group_of(place)].dataset))
