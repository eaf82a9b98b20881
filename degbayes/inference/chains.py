"""What any sampler returns, and whether to trust it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from degbayes.estimate import Array

CHAINS = 4


@dataclass(frozen=True, eq=False)
class Chains:
    points: Array
    """(chain, draw, coordinate)."""
    statistics: xr.Dataset

    @cached_property
    def diagnostics(self) -> dict[str, float]:
        axes = {"chain_axis": 0, "draw_axis": 1}
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "r_hat": float(np.max(array_stats.rhat(self.points, **axes))),
                "ess": float(np.min(array_stats.ess(self.points, method="bulk", **axes))),
                "divergences": int(np.sum(self.statistics.get("diverging", 0))),
            }

    @property
    def complaints(self) -> list[str]:
        found = self.diagnostics
        limits = {
            f"r_hat is {found['r_hat']:.3f}, above 1.01": found["r_hat"] <= 1.01,
            f"the effective sample size is {found['ess']:.0f}, under 400": found["ess"] >= 400,
            f"{found['divergences']} transitions diverged": found["divergences"] == 0,
        }
        return [complaint for complaint, held in limits.items() if not held]
