"""Units that wear at different speeds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from degbayes.checks import NOT_NEGATIVE
from degbayes.estimate import Array, Draws
from degbayes.numerics.quadrature import log_moments, lognormal_rule
from degbayes.system.effects.base import Effect, Graph, parameter
from degbayes.system.prior import Prior


@dataclass(frozen=True, eq=False)
class UnitSpeed(Effect):
    """Each unit wears at its own lognormal speed, with mean 1. A replacement draws a new one."""

    cv: Draws = parameter("unit_cv", NOT_NEGATIVE, default=Prior(0.05, 1.5), off=0.0)

    def system_arguments(self) -> dict[str, Any]:
        return {"unit_cv": self.cv}

    @property
    def varies(self) -> bool:
        return bool(np.any(self.cv))

    def moment(self, order: int) -> Draws:
        """The mean of that power of a new unit's speed."""
        return (1 + self.cv**2) ** (order * (order - 1) // 2)

    def log_moments(self) -> tuple[Array, Array]:
        """The mean and sd of its logarithm."""
        return log_moments(self.cv)

    def nodes(self, draws: int, step: float, reach: float) -> tuple[Array, Array]:
        """Speeds (node, draw) and weights for an average over units. `step` and `reach` are in sds of the log."""
        return (
            lognormal_rule(self.cv * np.ones(draws), step, reach) if self.varies else (np.ones((1, draws)), np.ones(1))
        )

    def choices(self) -> tuple[Array, Draws]:
        """For the engine: a table of speeds to pick from, and each draw's row. A lognormal law has no columns."""
        return np.zeros((1, 0)), 0.0

    def quantiles(self, chances: Array) -> Array:
        """A new unit's speed at these chances."""
        centre, sd = self.log_moments()
        return np.exp(centre + sd * ndtri(chances))

    def life_speed(self, graph: Graph, speed: Any) -> Any:
        """`speed` is that of each unit's latest life, and `earlier_speed` that of the lives before."""
        pm, pt = graph.pm, graph.pt
        log_variance, latest = pt.log1p(self.cv**2), np.diff(graph.life_unit, append=-1) != 0

        def lognormal(name: str, lives: Array, dims: str) -> Any:
            log_mean = pt.log(speed[lives]) if np.ndim(speed) else np.log(speed)
            return pm.LogNormal(name, log_mean - log_variance / 2, pt.sqrt(log_variance), dims=dims)

        current = lognormal("speed", latest, "unit")
        if latest.all():
            return current
        graph.model.add_coord("earlier_life", np.flatnonzero(~latest))
        earlier = lognormal("earlier_speed", ~latest, "earlier_life")
        return pt.concatenate([earlier, current])[np.argsort(np.argsort(latest, kind="stable"))]
