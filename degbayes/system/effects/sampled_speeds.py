"""Posterior draws of each unit's speed, from a user's own PyMC model."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from degbayes.checks import settle
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics.draws import SHARED, spaced

MOST_SPEEDS = 256
"""Of more units than this, a new unit takes one of as many evenly spaced order statistics."""


@dataclass(frozen=True, eq=False)
class SampledSpeeds:
    """The speed of each unit's current life, before stresses and repair factors, in place of the lognormal effect.

    Its methods are those of `UnitSpeed`, for a new unit whose speed is one of these units', each as likely.
    """

    units: tuple[str, ...]
    last_time: Array = field(metadata=SHARED)
    """The time of each unit's last row. The draws hold for a unit only while its record ends there."""
    draws: Array = field(metadata=SHARED)
    """(draw, unit), aligned with the draws of the system that it is given to."""
    for_new_units: bool
    """Whether a new unit takes the speed of one of these units, within the same draw."""
    reading_sums: Array | None = field(default=None, metadata=SHARED)
    """If given, they also hold only while its readings still add up to this."""
    row: Array = field(default_factory=lambda: np.empty(0, dtype=int), repr=False)
    """Each of the system's draws as a row of `draws`. Taking some draws changes only this, so nothing is copied."""
    ordered: Array = field(init=False, repr=False, metadata=SHARED)
    """The speeds that a new unit can take, rising along each row of `draws`."""
    _columns: dict[str, int] = field(init=False, repr=False, metadata=SHARED)

    varies = True

    def __post_init__(self) -> None:
        speeds, last_time = np.asarray(self.draws, dtype=float), np.asarray(self.last_time, dtype=float)
        if not (speeds.size and speeds.shape[1:] == last_time.shape == (len(self.units),)):
            raise DegbayesError(f"speed has the shape {speeds.shape}. Give it as (draw, unit), one column a unit.")
        if not (np.isfinite(speeds) & (speeds > 0)).all():
            raise DegbayesError("Some draws of speed are not positive numbers. Model its logarithm instead.")
        row = self.row if self.row.size else np.arange(len(speeds))
        settle(self, units=tuple(self.units), last_time=last_time, draws=speeds, row=row)
        settle(self, ordered=np.ascontiguousarray(np.sort(speeds, axis=1)[:, spaced(len(self.units), MOST_SPEEDS)]))
        settle(self, _columns={unit: column for column, unit in enumerate(self.units)})

    def holds(self, data: Readings, row: int) -> bool:
        """Whether the draws were learnt from the very record that ends at this row."""
        if (column := self._columns.get(data.units[data.unit[row]])) is None:
            return False
        same_readings = self.reading_sums is None or math.isclose(
            self.reading_sums[column], data.reading_sums[data.unit[row]]
        )
        return same_readings and math.isclose(self.last_time[column], data.time[row], rel_tol=1e-12)

    def of_unit(self, unit: str) -> Array:
        return self.draws[self.row, self._columns[unit]]

    def moment(self, order: int) -> Array:
        return (self.ordered**order).mean(axis=1)[self.row]

    def log_moments(self) -> tuple[Array, Array]:
        logs = np.log(self.ordered)
        return logs.mean(axis=1)[self.row], logs.std(axis=1)[self.row]

    def nodes(self, draws: int, step: float = 0.0, reach: float = 0.0) -> tuple[Array, Array]:
        count = self.ordered.shape[1]
        return self.ordered[self.row].T * np.ones(draws), np.full(count, 1 / count)

    def choices(self) -> tuple[Array, Array]:
        return self.ordered, self.row

    def quantiles(self, chances: Array) -> Array:
        count = self.ordered.shape[1]
        return self.ordered[self.row, np.minimum(chances * count, count - 1).astype(int)]

    def median(self) -> Self:
        """One draw, with each unit at its median speed."""
        return replace(self, draws=np.median(self.draws[self.row], axis=0)[None], row=np.zeros(1, dtype=int))
