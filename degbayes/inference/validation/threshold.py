"""When the threshold is learnt, and what that needs of the data."""

from dataclasses import replace

import numpy as np

from degbayes.data.ends import shows_threshold
from degbayes.data.limits import Limit
from degbayes.data.readings import FAILED_AND_MENDED, Readings
from degbayes.model.form import learns_threshold
from degbayes.model.model import Model, with_threshold
from degbayes.system.pairs import UNCERTAIN_THRESHOLD, refusal
from degbayes.system.system import no_threshold


def with_threshold_settled(model: Model, data: Readings, threshold: Limit | None) -> Model:
    """With no threshold stated, failures among the readings make parameters of it and of its sd."""
    model = with_threshold(model, threshold, None)[0]
    mended = ((data.event == FAILED_AND_MENDED) & ~data.is_last).any()
    if threshold is None and not (model.threshold or mended or isinstance(model.origin, str)) and shows_threshold(data):
        model = replace(model, threshold=True)
    if model.threshold and model.threshold_sd is None and shows_threshold(data):
        model = replace(model, threshold_sd=True)
    if mended and (model.threshold or model.threshold_sd):
        raise refusal(UNCERTAIN_THRESHOLD, "failure times of units that were mended and went on")
    if model.threshold and isinstance(model.origin, str):
        raise refusal(UNCERTAIN_THRESHOLD, "a column of origins, while it is learnt", "State threshold")
    if learns_threshold(model) and not np.isfinite(data.value).any():
        raise refusal(
            UNCERTAIN_THRESHOLD,
            "failure times alone, while it is learnt, since they show no level",
            "State threshold and threshold_sd",
        )
    if learns_threshold(model) and threshold is None and not model.threshold:
        raise no_threshold()
    return model
