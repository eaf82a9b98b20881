"""The level of a new unit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from degbayes.checks import REAL
from degbayes.estimate import Draws
from degbayes.system.effects.base import Effect, Graph, Keys, parameter
from degbayes.system.parameter import Scales, Setting
from degbayes.system.prior import Prior


@dataclass(frozen=True, eq=False)
class Origin(Effect):
    """Every new unit starts at one level."""

    level: Draws = parameter("origin", REAL, "normal", off=0.0)

    @classmethod
    def is_on(cls, keys: Keys) -> bool:
        return True

    @classmethod
    def settings(cls, keys: Keys) -> dict[str, Setting]:
        if isinstance(keys.get("origin"), str):  # The readings are counted from each unit's own.
            return {"origin": 0.0}
        return {"origin": keys["origin"]} if "origin" in keys else {}

    def default_prior(self, path: str, scales: Scales) -> Prior:
        steps = scales.steps
        early = steps.start_age + steps.wait <= np.quantile(steps.wait[steps.first], 0.2)
        centre, reach = steps.direction * steps.level[early].mean(), 2 * np.ptp(steps.level) or 1.0
        return Prior(centre - reach, centre + reach)

    def system_arguments(self) -> dict[str, Any]:
        return {"origin": self.level}

    def start(self, graph: Graph, level: Any) -> Any:
        if isinstance(self.level, float) or not (new := graph.starts_from("origin")).any():
            return level
        return graph.pt.where(new, graph.steps.direction * self.level, level)
