"""Today, in each unit's own time."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from degbayes.checks import REAL
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.prognosis.units.state import UnitState

_DAY = np.timedelta64(86400, "s")


@dataclass(frozen=True, eq=False)
class Calendar:
    data: Readings
    now: Array
    """For each unit, in the file's time. NaN stands for its own last row."""
    instant: str | float | None
    """The as-of time in full: a date with its time of day, or the file's time."""

    @property
    def as_of(self) -> str | float | None:
        if isinstance(self.instant, str):
            return self.instant[:10]
        return None if self.instant is None else self.data.when(self.instant)

    @classmethod
    def of(cls, data: Readings, as_of: Any) -> Self:
        """By default the file's latest date or calendar year, and else the last row of each unit, or of its asset."""
        if data.epoch is None:
            if isinstance(as_of, str):
                raise DegbayesError(
                    f'as_of is "{as_of}", but the readings have no dates. Give a time in their own units.'
                )
            latest_year = float(data.time.max()) if data.in_calendar_years else None
            time = latest_year if as_of is None else REAL.number("as_of", as_of)
            if time is None and data.asset:
                edges = data.asset_edges
                latest = np.maximum.reduceat(data.time, np.searchsorted(data.unit, edges[:-1]))
                return cls(data, np.repeat(latest, np.diff(edges)), None)
            return cls(data, np.full(len(data.units), np.nan if time is None else time), time)
        if as_of is None:
            today = np.nanmax(data.epoch[data.unit] + np.round(data.time * 86400).astype("timedelta64[s]"))
        else:
            parsed = pd.to_datetime(str(as_of), format="ISO8601", errors="coerce")
            if pd.isna(parsed) or len(str(as_of)) < 8:
                raise DegbayesError(f'as_of is "{as_of}", which is not a date. Write it like 2025-06-30.')
            today = np.datetime64(parsed.tz_localize(None), "s")
        return cls(data, (today - data.epoch) / _DAY, str(today))

    def since(self, state: UnitState) -> float:
        """The time from the unit's last row to now."""
        return self._since(state.row, state.time)

    def refuse_later_rows(self) -> None:
        for row in np.flatnonzero(self.data.time > self.now[self.data.unit]).tolist():
            self._since(row, self.data.time[row])

    def _since(self, row: int, time: float) -> float:
        if math.isnan(gap := float(self.now[self.data.unit[row]]) - time):
            return 0.0
        if gap <= (-1 if self.data.epoch is not None else -1e-9 * abs(time) - 1e-300):
            raise DegbayesError(f"{self.data.place(row)} has a row after as_of, {self.as_of}. Give a later as_of.")
        return max(gap, 0.0)

    def at(self, state: UnitState, wait: float) -> str | float | None:
        """That long after the unit's last row: a date, or the file's time. None if it never comes."""
        epoch = None if self.data.epoch is None else self.data.epoch[self.data.unit[state.row]]
        if epoch is None or np.isnat(epoch):
            return state.time + wait if np.isfinite(wait) else None
        return str(epoch + np.timedelta64(round((state.time + wait) * 86400), "s"))[:10] if wait < 2e6 else None


def dates_of(data: Readings, unit: Array, time: Array) -> Array:
    """Of those units' times in a dated file, or None where there is none."""
    assert data.epoch is not None
    known = (time < 2e6) & ~np.isnat(data.epoch[unit])
    dates = data.epoch[unit] + np.round(np.where(known, time, 0) * 86400).astype("timedelta64[s]")
    return pd.Series(np.datetime_as_string(dates, "D"), dtype=object).where(known, None).to_numpy()
