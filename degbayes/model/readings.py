"""The readings as a model sees them."""

from dataclasses import replace

from degbayes.data.jumps import ended_by_jumps
from degbayes.data.limits import from_own_origins
from degbayes.data.readings import Readings
from degbayes.data.signs.anomalies import without_errors
from degbayes.data.spacing import DENSE, readings_a_life, thinned, usual_spacing
from degbayes.model.form import jump_levels, stress_columns
from degbayes.model.model import Model


def with_spacing(model: Model, data: Readings) -> Model:
    """With the time to which its readings are thinned, if that is asked for, or if `auto` finds them dense."""
    unasked = model.spacing is None and model.process == "auto" and readings_a_life(data) > DENSE
    return replace(model, spacing=usual_spacing(data) or False) if unasked or model.spacing is True else model


def prepared_readings(model: Model, data: Readings) -> Readings:
    """The readings as the likelihood sees them. Preparing them twice changes nothing."""
    data = ended_by_jumps(without_errors(data) if model.outliers else data, jump_levels(model))
    if isinstance(model.spacing, float):
        data = thinned(data, model.spacing, stress_columns(model), noisy=bool(model.measurement_sd))
    return from_own_origins(data, model.origin) if isinstance(model.origin, str) else data
