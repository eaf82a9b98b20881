"""Readings that are plain errors."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from degbayes.checks import Domain
from degbayes.data.readings import Readings
from degbayes.estimate import Array, Draws
from degbayes.system.effects.base import Effect, Graph, parameter
from degbayes.system.prior import Prior

ERROR_SHARE = Domain("a share of the readings, from 0 to below 1, such as 0.02", 0, 1, takes_low=True)


@dataclass(frozen=True, eq=False)
class Outliers(Effect):
    """A `share` of the readings are gross errors. Each comes from the `ErrorLaw`, and says nothing of the level."""

    share: Draws = parameter("outliers", ERROR_SHARE, "beta", default=Prior(0.001, 0.05), off=0.0)

    def system_arguments(self) -> dict[str, Any]:
        return {"outliers": float(np.mean(self.share))}

    def observe(self, graph: Graph) -> None:
        """Where the errors have been set aside, only their number is left to observe."""
        wrong, right = error_counts(graph.data)
        if not (graph.mixes_errors or isinstance(self.share, float)):
            graph.pm.Potential("outlier_count", wrong * graph.pt.log(self.share) + right * graph.pt.log1p(-self.share))


def error_counts(data: Readings) -> tuple[float, float]:
    """The expected numbers of wrong and of right readings, whether or not the suspects' values have been blanked."""
    read = np.isfinite(data.value)
    if data.suspects is None:
        return 0.0, float(read.sum())
    read[data.suspects.row] = True
    return (wrong := float(data.suspects.probability.sum())), read.sum() - wrong


def share_quantiles(prior: Prior, data: Readings, chances: Array) -> Array:
    """Of the share's posterior, given how many of these readings are wrong."""
    (wrong, right), log_odds = error_counts(data), np.linspace(-25, 8, 6601)
    shares = 1 / (1 + np.exp(-log_odds))
    low, high = prior.support("beta")
    log_density = prior.log_density("beta", log_odds)
    shares = low + (high - low) * shares
    log_density = log_density + wrong * np.log(shares) + right * np.log1p(-shares)
    density = np.exp(log_density - log_density.max())
    return np.interp(chances, (np.cumsum(density) - density / 2) / density.sum(), shares)


class ErrorLaw(NamedTuple):
    """A Cauchy law as wide as the readings. Its tails reach a decimal point that slipped either way."""

    centre: float
    scale: float

    @classmethod
    def of(cls, levels: Array, known: tuple[float, ...] = ()) -> Self:
        """`known` levels, such as the origin and the threshold, set the width where the readings are too few to."""
        if len(levels) < 20 and len(known) > 1:
            return cls(float(np.mean(known)), float(np.ptp(known)))
        low, high = np.quantile(levels, [0.05, 0.95] if len(levels) > 40 else [0.15, 0.85], method="nearest")
        return cls(float(low + high) / 2, float(high - low or np.ptp(levels) or 1.0))

    def log_density(self, levels: Array) -> Array:
        return -np.log(np.pi * self.scale) - 2 * np.log(np.hypot(1, (levels - self.centre) / self.scale))
