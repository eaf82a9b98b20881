"""Posterior draws of each unit's speed, from a user's own PyMC model."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from degbayes.checks import settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics.draws import SHARED


@dataclass(frozen=True, eq=False)
class SampledSpeeds:
    """The speed of each unit's current life, before stresses and repair factors, in place of the lognormal effect."""

    units: tuple[str, ...]
    last_time: Array = field(metadata=SHARED)
    """The time of each unit's last row. The draws hold for a unit only while its record ends there."""
    draws: Array = field(metadata=SHARED)
    """(draw, unit), aligned with the draws of the system that it is given to."""
    for_new_units: bool
    """Whether a new unit takes the speed of one of these units, within the same draw."""
    row: Array = field(default_factory=lambda: np.empty(0, dtype=int), repr=False)
    """Each of the system's draws as a row of `draws`. Taking some draws changes only this, so nothing is copied."""

    def __post_init__(self) -> None:
        speeds, last_time = np.asarray(self.draws, dtype=float), np.asarray(self.last_time, dtype=float)
        if not (speeds.size and speeds.shape[1:] == last_time.shape == (len(self.units),)):
            raise DegbayesError(f"speed has the shape {speeds.shape}. Give it as (draw, unit), one column a unit.")
        if not (np.isfinite(speeds) & (speeds > 0)).all():
            raise DegbayesError("Some draws of speed are not positive numbers. Model its logarithm instead.")
        row = self.row if self.row.size else np.arange(len(speeds))
        settle(self, units=tuple(self.units), last_time=last_time, draws=speeds, row=row)

    def median(self) -> Self:
        """One draw, with each unit at its median speed."""
        return replace(self, draws=np.median(self.draws[self.row], axis=0)[None], row=np.zeros(1, dtype=int))
