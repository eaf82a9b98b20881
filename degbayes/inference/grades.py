"""What condition grades settle of a model."""

from dataclasses import replace
from typing import Any

import numpy as np

from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.model.model import Model
from degbayes.system.pairs import GRADES, refusal

NOT_CHOSEN = "A fit to grades takes steady gamma wear and units that are alike. To use another model, state it."


def with_grades(model: Model, data: Readings, threshold: Any) -> tuple[Model, Readings, Any]:
    """With the threshold as a level. Grades hardly tell processes apart, so `auto` is steady gamma wear."""
    if not data.grades:
        if model.grades or model.cuts:
            raise DegbayesError("The readings are not grades. List the grades under [data], and not under [model].")
        return model, data, threshold
    for key in ("origin", "resolution", "spacing", "threshold"):
        if getattr(model, key):
            raise refusal(GRADES, key if key != "threshold" else "a threshold that is learnt", "Remove it")
    grades = data.grades.failing_at(data.grades.threshold if threshold is None else threshold)
    process = "gamma" if model.process == "auto" else model.process
    model = replace(model, process=process, grades=grades.names[: grades.failed + 1], origin=0.0)
    model = replace(model, origin_sd=model.origin_sd or False, repair=model.repair or {}, modes=model.modes or False)
    return model, data.failing_at(grades.threshold), 1.0


def open_to_comparison(model: Model, data: Readings, threshold: Any) -> tuple[Model, Readings, Any]:
    """The same, but with the process as it was asked for, and without the effects that grades rule out."""
    graded, data, threshold = with_grades(model, data, threshold)
    effects = ("measurement_sd", "outliers", "transform", "onset", "wander")
    ruled_out: dict[str, Any] = {key: False for key in effects if data.grades and getattr(model, key) is None}
    return replace(graded, process=model.process, **ruled_out), data, threshold


def grade_notes(data: Readings) -> list[str]:
    read = np.isfinite(data.value)
    improved = np.sum((np.diff(data.value[read]) < 0) & (np.diff(data.life[read]) == 0))
    note = (
        f"Where a grade improved ({improved:,} here), that was taken as unrecorded work or an inspector's doubt. Such "
        "a step is not fitted, and the unit goes on from its new grade."
    )
    return [note] * bool(data.grades and improved)
