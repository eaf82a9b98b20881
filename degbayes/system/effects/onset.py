"""Wear that begins only after a quiet time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from degbayes.checks import POSITIVE, settle
from degbayes.data.signs.onset import quiet
from degbayes.data.steps import Steps
from degbayes.estimate import Array, Draws
from degbayes.numerics.quadrature import log_moments
from degbayes.system.effects.base import ClockEffect, parameter
from degbayes.system.parameter import Scales
from degbayes.system.prior import Prior, around


@dataclass(frozen=True, eq=False)
class Onset(ClockEffect):
    """Each unit stays at its origin for a lognormal time, and its clock starts then. Speed does not shorten that."""

    mean: Draws = parameter("onset.mean")
    cv: Draws = parameter("onset.cv", default=Prior(0.1, 1.5))

    name = "onset"

    def __post_init__(self) -> None:
        settle(self, mean=POSITIVE.draws("onset.mean", self.mean), cv=POSITIVE.draws("onset.cv", self.cv))

    def default_prior(self, path: str, scales: Scales) -> Prior:
        """Around the age up to which a typical life stays within a twentieth of the readings' range."""
        steps = scales.steps
        firsts, life = steps.firsts, steps.life_index
        low = steps.level - steps.level[firsts][life] <= np.ptp(steps.level) / 20
        typical = np.median(np.maximum.reduceat(steps.end_age * low, firsts))
        return around(max(float(typical), scales.oldest / 20), 1.2)

    def system_arguments(self) -> dict[str, Any]:
        return {"onset": vars(self)}

    @property
    def compiled(self) -> dict[str, Draws]:
        centre, sd = self.log_moments()
        return {"onset_centre": centre, "onset_sd": sd}

    @property
    def mean_delay(self) -> Draws:
        return self.mean

    def wearing(self, steps: Steps) -> Steps:
        return replace(steps, before=np.where(quiet(steps), np.nan, steps.before))

    def log_moments(self) -> tuple[Array, Array]:
        """The mean and sd of its logarithm."""
        centre, sd = log_moments(self.cv)
        return centre + np.log(self.mean), np.maximum(sd, 1e-9)

    def score(self, age: Draws) -> Array:
        """The normal score of its cdf."""
        centre, sd = self.log_moments()
        with np.errstate(divide="ignore"):
            return np.asarray((np.log(age) - centre) / sd)

    def worn_by(self, time: Draws, z: Draws) -> Array:
        return np.maximum(time - self.lengthened(0.0, z), 0.0)

    def z_for(self, time: Draws, worn: Draws) -> Array:
        return self.score(np.maximum(time - worn, 0.0))

    def lengthened(self, life: Draws, z: Draws) -> Array:
        centre, sd = self.log_moments()
        return np.asarray(life + np.exp(centre + sd * z))

    def quantiles(self, chances: Draws, after: Draws = 0.0) -> Array:
        """Among the units that are still quiet at the age `after`."""
        centre, sd = self.log_moments()
        return np.exp(centre - sd * ndtri_exp(np.log1p(-chances) + log_ndtr(-self.score(after))))


def since_onset(age: Draws, wait: Draws, onset: Draws, xp: Any = np) -> tuple[Any, Any]:
    """The part of a wait in which a unit wears: its clock's age when that begins, and its length."""
    return xp.maximum(age - onset, 0.0), xp.maximum(wait - xp.maximum(onset - age, 0.0), 0.0)
