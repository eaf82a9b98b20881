"""Each unit's own origin and threshold, from columns such as a nominal and a minimum thickness."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError, suggest
from degbayes.estimate import Array

type Limit = float | str
"""One level for all units, or the name of the column that holds each unit's."""


def own_levels(data: Readings, key: str, limit: Limit) -> Array:
    """For each row, as the user wrote it. An empty cell takes the value from the same life, or else the same unit."""
    if not isinstance(limit, str):
        return np.full(len(data), limit)
    if limit not in data.columns:
        remedy = suggest(limit, data.columns) if data.columns else "Add that column, or give a number without quotes."
        remedy += " A saved fit holds only the columns that it used, so give the data file beside it."
        raise DegbayesError(f'{data.source}: {key} is "{limit}", but there is no such column of numbers. {remedy}')
    cells = data.columns[limit]
    levels = pd.Series(cells).groupby(data.life).transform("first")
    levels = levels.groupby(data.unit).ffill().groupby(data.unit).bfill().to_numpy()
    for row in np.flatnonzero(~np.isfinite(levels))[:1]:
        raise DegbayesError(f'{data.place(row)} has no number in column "{limit}", which is its {key}. Fill it in.')
    for row in np.flatnonzero(np.isfinite(cells) & (cells != levels))[:1]:
        raise DegbayesError(
            f'{data.place(row)} has {cells[row]:g} in column "{limit}", but {levels[row]:g} in an earlier row. A unit '
            f'has one {key}: correct it or, if a new unit was fitted, give the row before it the event "replace".'
        )
    return levels


def from_own_origins(data: Readings, origin: Limit) -> Readings:
    """With each reading counted from its unit's origin, so that all units start at 0."""
    if data.datum is not None:
        return data
    datum = own_levels(data, "origin", origin)
    return replace(data, value=data.value - datum, datum=datum, span=np.ones(len(data)))


def thresholds_of(data: Readings, threshold: Limit | None) -> Any:
    """On the scale of these readings: None, one number that all units share, or one for each row."""
    if threshold is None or (data.datum is None and not isinstance(threshold, str)):
        return threshold
    return own_levels(data, "threshold", threshold) - (0.0 if data.datum is None else data.datum)


@dataclass(frozen=True)
class OwnLimits:
    """Turns readings into *shares*: 0 at a unit's origin, and 1 at its threshold."""

    origin: Limit
    threshold: Limit
    direction: float
    """+1 if wear raises the level, −1 if it lowers it."""
    typical_distance: float = 1.0
    """From origin to threshold, in the user's units."""

    def distances(self, data: Readings) -> Array:
        """For each row."""
        origins, thresholds = (own_levels(data, key, getattr(self, key)) for key in ("origin", "threshold"))
        distances = self.direction * (thresholds - origins)
        for row in np.flatnonzero(distances <= 0)[:1]:
            raise DegbayesError(
                f"{data.place(row)} has the threshold {thresholds[row]:g} and the origin {origins[row]:g}, but the "
                f"readings {'rise' if self.direction > 0 else 'fall'} with wear, so it would start as failed. Correct "
                "them, and check that origin and threshold name the right columns."
            )
        return distances

    def in_shares(self, data: Readings) -> Readings:
        return self._scaled(data, self.distances(data))

    def as_wear(self, data: Readings) -> Readings:
        """From each unit's origin towards its threshold, in the user's units."""
        return self._scaled(data, np.ones(len(data)))

    def _scaled(self, data: Readings, distances: Array) -> Readings:
        if data.datum is not None:
            return data
        datum, span = own_levels(data, "origin", self.origin), self.direction * distances
        # A reading that is written as the threshold must come out as exactly 1.
        return replace(data, value=np.round((data.value - datum) / span, 14), datum=datum, span=span)
