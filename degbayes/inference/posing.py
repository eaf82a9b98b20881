"""Checks a model against its readings, and fills in what they decide."""

from dataclasses import replace

import numpy as np

from degbayes.checks import REAL
from degbayes.data.readings import FAILURE, Readings
from degbayes.errors import DegbayesError
from degbayes.inference.problem import Problem
from degbayes.model.model import Model, drift_warnings, family, template
from degbayes.model.prior import Prior
from degbayes.prognosis.history import History
from degbayes.prognosis.start import find_direction, find_origin
from degbayes.prognosis.steps import Steps


def pose(model: Model, data: Readings, threshold: float | None, falling: bool | None = None) -> Problem:
    origin, notes = model.origin, []
    if origin is None or (origin is True and not model.measurement_sd):
        origin, note = find_origin(data)
        if origin is None and model.measurement_sd and not Steps.of(data, None, 1.0).counted.size:
            origin, note = True, "No unit has two readings and no origin is given, so the origin is a parameter."
        notes.append(note)
    known = origin if isinstance(origin, float) else None
    if falling is None:
        threshold = None if threshold is None else REAL.number("threshold", threshold)
        learns_drift = not (isinstance(model.drift, float) or isinstance(model.shape, float))
        falling = find_direction(data, known, threshold, strict=learns_drift) < 0
    reference_time = model.reference_time or float(data.age.max()) or 1.0
    warnings = list(drift_warnings(model, reference_time))
    if unread := int(((data.event == FAILURE) & np.isnan(data.value)).sum()):
        warnings.append(f"{unread} failures have no reading. They end their lives, but their times are not fitted.")
    model = replace(model, trend=model.trend or "linear", reference_time=reference_time, origin=origin)
    earliest = float(np.nanmean(data.value[data.age <= data.age[np.isfinite(data.value)].min()]))
    system = template(model, falling, earliest if not isinstance(origin, Prior) else (origin.low + origin.high) / 2)
    problem = Problem(model, system, History.of(system, data), tuple(notes))
    _check_process(problem)
    _check_enough(problem)
    return replace(problem, warnings=(*warnings, *_stress_warnings(problem)))


def _check_process(problem: Problem) -> None:
    model, steps = problem.model, problem.history.steps
    if model.trend != "linear":
        steps.check_ages("a curved trend")
    if not (family(model).diffuse or model.measurement_sd):
        raise DegbayesError(
            "The drift process has no scatter of its own, so it cannot give these readings. "
            "Set measurement_sd = true, and unit_cv = true if the units differ."
        )
    if family(model).monotone and not model.measurement_sd:
        steps.check_rising(
            f"{'an' if model.process[0] in 'aeiou' else 'a'} {model.process} process", bool(model.resolution)
        )


def _check_enough(problem: Problem) -> None:
    steps, source = problem.history.steps, problem.history.steps.data.source
    vague = [name for name in problem.structure.free if not isinstance(problem.stated[name], Prior)]
    if problem.structure.free and not steps.counted.size:
        raise DegbayesError(
            f"{source}: no unit has two readings, or one reading and a known origin, so there is no wear to fit. "
            "Add readings, or state origin under [model]."
        )
    if "unit_cv" in vague and len(np.unique(steps.life[steps.counted])) < 2:
        raise DegbayesError(
            f"{source}: one unit cannot show how units differ. Add units, state unit_cv as a number or as "
            "{ low = …, high = … }, or remove it."
        )
    if len(vague) > max(steps.counted.size, 2):
        raise DegbayesError(
            f"{source}: {steps.counted.size} steps between readings are too few to learn {', '.join(vague)}. "
            "Add readings, use a simpler model, or state priors as { low = …, high = … }."
        )
    for name, column in zip(problem.system.stress, problem.history.drivers[steps.counted, 3:].T, strict=True):
        if f"stress.{name}.effect" in vague and not np.ptp(column):
            raise DegbayesError(
                f'{source}: the stress "{name}" has only one level, so its effect cannot be learnt. '
                "Add readings at another level, or state effect as a number or as { low = …, high = … }."
            )
    covariates = problem.history.drivers[steps.counted, 3:][:, [path in vague for path in problem.structure.effects]]
    if covariates.shape[1] > 1 and np.linalg.eigvalsh(np.corrcoef(covariates.T))[0] < 1e-6:
        raise DegbayesError(
            f"{source}: the stresses always change together, so their effects cannot be told apart. "
            "Keep one of them, or state the other's effect."
        )


def _stress_warnings(problem: Problem) -> list[str]:
    steps, said = problem.history.steps, []
    for (name, stress), column in zip(
        problem.system.stress.items(), problem.history.drivers[steps.counted, 3:].T, strict=True
    ):
        if (
            column.size
            and f"stress.{name}.effect" in problem.structure.free
            and abs(column).min() > np.ptp(column)
            and column.min() * column.max() > 0
        ):
            said.append(
                f'The stress "{name}" in service, {stress.use:g}, is further from those in the readings than they are '
                f"from each other. This is a long extrapolation: it holds only if the {stress.law} law does."
            )
    return said
