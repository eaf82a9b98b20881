"""The level at which a life fails, where that is uncertain."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from degbayes.checks import NOT_NEGATIVE, REAL
from degbayes.data.readings import FAILURE
from degbayes.estimate import Array, Draws
from degbayes.system.effects.base import Effect, parameter
from degbayes.system.parameter import Scales, no_default
from degbayes.system.prior import Prior, around


@dataclass(frozen=True, eq=False)
class Threshold(Effect):
    """Each life fails at a level of its own, which is normal with this `mean` and `sd`, and beyond where it starts.

    The mean is a parameter only where no threshold is stated.
    """

    mean: Any = parameter("threshold", REAL, "normal", off=None)
    sd: Draws = parameter("threshold_sd", NOT_NEGATIVE, off=0.0)

    def default_prior(self, path: str, scales: Scales) -> Prior:
        """Around the last readings of the lives that failed, or else of all lives."""
        steps, data = scales.steps, scales.steps.data
        if not len(steps.row) or not (rise := float(np.ptp(np.append(steps.level, steps.before[steps.counted])))):
            raise no_default(path)
        last = steps.last
        failed = last & np.isin(steps.life, data.life[data.event == FAILURE])
        levels = steps.level[failed if failed.any() else last]
        if path == "threshold":
            centre = steps.direction * float(levels.mean())
            return Prior(centre - rise / 2, centre + rise / 2)
        return around(max(float(levels.std()), 0.02 * rise) if failed.sum() > 2 else 0.1 * rise, 0.9)

    def system_arguments(self) -> dict[str, Any]:
        return {"threshold_sd": self.sd}


def mean_and_shift(values: Mapping[str, Any], threshold: float | None) -> tuple[float | None, Draws]:
    """A system's one threshold, and how far each draw's lies from it."""
    if (learnt := values.get("threshold")) is None:
        return threshold, 0.0
    threshold = float(np.mean(learnt)) if threshold is None else threshold
    return threshold, learnt - threshold


def beyond(margin: Draws, sd: Draws, chances: Array) -> tuple[Array, Array]:
    """Quantiles of a normal level, from its mean, given that it is more than `margin`. Then the log chance of that."""
    log_chance = log_ndtr(-margin / np.maximum(sd, 1e-12 * np.max(sd)))
    return np.maximum(-sd * ndtri_exp(log_chance + np.log1p(-chances)), margin), log_chance + 0 * chances
