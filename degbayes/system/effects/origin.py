"""The level of a new unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from degbayes.checks import NOT_NEGATIVE, REAL
from degbayes.estimate import Array, Draws
from degbayes.system.effects.base import Effect, Graph, Keys, parameter
from degbayes.system.parameter import Scales, Setting, no_default
from degbayes.system.prior import Prior, around


@dataclass(frozen=True, eq=False)
class Origin(Effect):
    """A new unit starts at `level` or, with an `sd`, at a level of its own that is normal around it."""

    level: Draws = parameter("origin", REAL, "normal", off=0.0)
    sd: Draws = parameter("origin_sd", NOT_NEGATIVE, off=0.0)

    @classmethod
    def is_on(cls, keys: Keys) -> bool:
        return True

    @classmethod
    def settings(cls, keys: Keys) -> dict[str, Setting]:
        spread = {"origin_sd": keys["origin_sd"]} if keys.get("origin_sd") else {}
        if isinstance(keys.get("origin"), str):  # The readings are counted from each unit's own.
            return {"origin": 0.0} | spread
        return ({"origin": keys["origin"]} if "origin" in keys else {}) | spread

    def default_prior(self, path: str, scales: Scales) -> Prior:
        steps = scales.steps
        if path == "origin_sd":
            return _spread_prior(scales)
        early = steps.end_age <= np.quantile(steps.wait[steps.first], 0.2)
        centre, reach = steps.direction * steps.level[early].mean(), 2 * np.ptp(steps.level) or 1.0
        return Prior(centre - reach, centre + reach)

    def system_arguments(self) -> dict[str, Any]:
        return {"origin": self.level, "origin_sd": self.sd}

    def start(self, graph: Graph, level: Any) -> Any:
        if isinstance(self.level, float) or not (new := graph.starts_from("origin")).any():
            return level
        return graph.pt.where(new, graph.steps.direction * self.level, level)


def _spread_prior(scales: Scales) -> Prior:
    """Around the scatter of the readings at age 0, or else half that of the first readings, run back to age 0."""
    steps = scales.steps
    first = steps.first & steps.age_known
    at_zero, run_back = steps.level[first & (steps.wait == 0)], (steps.level - scales.rate * steps.wait)[first]
    for levels, share in ((at_zero, 1.0), (run_back, 0.5), (steps.level, 0.1)):
        if levels.size and np.ptp(levels) > 1e-9 * abs(levels).max():
            return around(share * float(np.std(levels)), 1.2)
    raise no_default("origin_sd")


def start_quantiles(sd: Draws, distance: Draws, chances: Array) -> Array:
    """Of a normal distribution with mean 0 that is cut off at `distance`, since no new unit has failed."""
    with np.errstate(divide="ignore"):
        return sd * ndtri(chances * ndtr(np.divide(distance, sd)))
