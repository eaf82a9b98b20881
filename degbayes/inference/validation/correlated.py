"""What the general path model needs of a model and its readings, and what its fit approximates."""

from dataclasses import replace
from typing import Any

import numpy as np

from degbayes.data.limits import Limit
from degbayes.data.readings import REPAIR, Readings
from degbayes.data.steps import unknown_age
from degbayes.errors import DegbayesError
from degbayes.model.model import Model
from degbayes.system.pairs import CURVES, refusal
from degbayes.system.system import no_threshold


def path_notes(model: Model) -> list[str]:
    note = (
        "Each unit's effects are integrated out by Laplace's method, which approximates the PyMC model that build "
        "gives."
    )
    return [note] * bool(model.correlated)


def with_path_settled(model: Model, data: Readings, threshold: Limit | None, is_new: bool) -> Model:
    """With the threshold at which its lives end, and with what is not stated of the units' curves left to be learnt."""
    if not model.correlated:
        return model
    if model.effects or (model.wander and is_new):
        raise refusal(CURVES, "an added effect" if model.effects else "wander in a fit")
    if isinstance(threshold, str) or isinstance(model.origin, str):
        raise refusal(CURVES, "a column of origins or thresholds")
    if data.has_failure_table:
        raise refusal(CURVES, "failure times alone", "Give readings")
    for row in np.flatnonzero(data.event == REPAIR)[:1]:
        raise refusal(CURVES, f"repairs ({data.place(row)})")
    for row in np.flatnonzero(~data.age_known)[:1]:
        raise unknown_age(data, row, "the general path model")
    if model.measurement_sd is False or model.measurement_sd == 0 or model.unit_cv is False or model.unit_cv == 0:
        raise DegbayesError("Correlated unit effects need measurement_sd and unit_cv. Leave both out, to learn them.")
    table = {} if model.correlated is True else dict(model.correlated or {})
    if not model.threshold:
        if (level := table.get("threshold", threshold)) is None:
            raise no_threshold()
        table["threshold"] = level
    learnt: dict[str, Any] = {
        key: True for key in ("origin", "unit_cv", "measurement_sd") if getattr(model, key) is None
    }
    if model.origin_sd is None and not isinstance(model.origin, float):
        learnt["origin_sd"] = True
    return replace(model, correlated=table or True, **learnt)
