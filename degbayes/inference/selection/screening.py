"""The readings that are set aside as gross errors before any model is fitted."""

from dataclasses import replace

import numpy as np

from degbayes.data.readings import Readings
from degbayes.data.signs.screening import Screen, around_falls
from degbayes.data.steps import Steps
from degbayes.data.suspects import Suspects
from degbayes.estimate import Array
from degbayes.model.form import known_origin
from degbayes.model.model import Model
from degbayes.model.readings import prepared_readings
from degbayes.system.processes import PROCESSES


def screened(model: Model, data: Readings) -> tuple[Model, Readings]:
    """For a comparison alone, in which no one model has the last word."""
    data, unasked = replace(data, suspects=None), model.outliers is None and model.process == "auto"
    screen = Screen.of_fleet(steps := screened_steps(model, data)) if unasked or model.outliers else None
    if screen is None or (unasked and not screen.is_blatant):
        return model, data
    return replace(model, outliers=model.outliers or True), marked(data, steps.row[screen.clear_errors])


def screened_steps(model: Model, data: Readings) -> Steps:
    origin = known_origin(model.origin)
    return Steps.of(prepared_readings(model, data), origin, 1.0)


def impossible_rows(model: Model, steps: Steps) -> Array:
    """The rows that would have a stated model refused before it could weigh them."""
    if model.measurement_sd or not (model.process in PROCESSES and PROCESSES[model.process].monotone):
        return steps.row[:0]
    if np.nansum(np.sign(steps.gain)) < 0:
        steps = replace(steps, level=-steps.level, before=-steps.before)
    return steps.row[around_falls(steps)]


def marked(data: Readings, rows: Array) -> Readings:
    return replace(data, suspects=Suspects.certain(rows) if len(rows) else None)
