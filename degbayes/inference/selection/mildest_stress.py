"""In an accelerated test, how well each model predicts new units at the stress that is nearest to service.

A forecast from a unit's own readings hardly depends on the stress law, but the life in service depends on little else.
"""

from collections.abc import Sequence

import numpy as np

from degbayes.estimate import Array
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.numerics.draws import spaced
from degbayes.prognosis.likelihood.history import STRESSES, History
from degbayes.prognosis.sampling.predictive import replicated

_FEWEST_UNITS, _MOST_UNITS, _SAMPLES = 3, 30, 400


def densities_at_mildest(models: Sequence[LeaveOneOut], seed: int) -> Array | None:
    """(model, unit): the density of each unit's whole gain, predicted from new with parameters fitted without it.

    It is None outside an accelerated test.
    """
    units, generator = _mildest_units(models[0]), np.random.default_rng(seed)
    if len(units) < _FEWEST_UNITS or any(not np.array_equal(model.blocks, models[0].blocks) for model in models):
        return None
    errors = np.array([[_errors(model, unit, generator) for unit in units] for model in models])
    width = np.subtract(*np.quantile(errors, [0.75, 0.25], axis=2, keepdims=True)) / 3
    densities = np.mean((1 + (errors / width) ** 2 / 4) ** -2.5 / width, axis=2) * 3 / 8  # With Student's kernel.
    return densities if np.isfinite(densities).all() else None


def _mildest_units(model: LeaveOneOut) -> Array:
    """Those in the nearest third of the range that was tested, if service lies outside it."""
    likelihood = model.posterior.likelihood
    history = likelihood.observations.readings
    if not likelihood.template.stress or likelihood.template.groups or not len(history.mode):
        return np.zeros(0, dtype=int)
    wait, starts = history.steps.wait[:, None], history.edges[:-1]
    times = np.add.reduceat(wait, starts)
    stresses = (np.add.reduceat(wait * history.conditions[:, STRESSES:], starts) / times.clip(1e-300))[times[:, 0] > 0]
    beyond = (stresses.min(axis=0) * stresses.max(axis=0) > 0) & (np.ptp(stresses, axis=0) > 0)
    if not beyond.any():
        return np.zeros(0, dtype=int)
    distance = (abs(stresses[:, beyond]) / np.ptp(stresses[:, beyond], axis=0)).sum(axis=1)
    units = np.unique(history.unit[times[:, 0] > 0][distance <= distance.min() + np.ptp(distance) / 3])
    return units[spaced(len(units), _MOST_UNITS)]


def _errors(model: LeaveOneOut, unit: int, generator: np.random.Generator) -> Array:
    """Of the unit's whole gain, since some models take its first reading as given."""
    posterior = model.posterior
    readings = posterior.likelihood.observations.readings
    points = generator.permutation(model.points(int(np.searchsorted(model.blocks, unit)), _SAMPLES), axis=1)
    history: History = readings.take(readings.steps.unit == unit)
    values = replicated(posterior.likelihood.system_at(posterior.space.values(points)), history, _SAMPLES, generator)
    errors = values - history.steps.data.value[history.steps.row, None]
    return np.asarray(errors[-1] - errors[0] * (len(errors) > 1))
