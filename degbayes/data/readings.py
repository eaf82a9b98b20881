"""Wear readings of a fleet."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from degbayes.data.grades import Grades
from degbayes.data.labels import Labels
from degbayes.data.sensors.health_index import Fusion
from degbayes.data.suspects import Suspects
from degbayes.display import Year, as_html, many
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

EVENTS = ("", "repair", "replace", "failure", "retired", "running", "failure", "replace")
NO_EVENT, REPAIR, REPLACE, FAILURE, RETIRED, RUNNING, FAILED_AND_MENDED, RESET = range(len(EVENTS))
"""RUNNING and FAILED_AND_MENDED come from tables of failure times, in which a unit that goes on after a failure was
repaired. RESET is a replacement that was not recorded, at some time before the next row."""
LIFE_COLUMNS = {"count": 1, "entry": 0.0, "after": np.nan}
"""What failure records may add to a row, each with the value that adds nothing."""
BY_ROW = ("unit", "time", "value", "event", "line", *LIFE_COLUMNS, "cause")
RUN_UNTIL = "were taken to have run until"
"""The words before the date, in the note on units with no end date."""


@dataclass(frozen=True, eq=False, repr=False)
class Readings:
    """A fleet's wear readings and events, as `degbayes.read` returns them.

    Rows are in the order of their units, each by time. The arrays are read-only, and `to_frame` shows them.

    Parameters
    ----------
    units : tuple of str
        The units' names.
    unit, time, value, event, line : ndarray
        For each row: its index in `units`, its time, its reading (NaN if it only records an event), its index in
        `EVENTS`, and its number in the source.
    installed : ndarray
        The time at which each unit was first new, or NaN if that is unknown.
    epoch : ndarray, optional
        For dated readings, the date at which each unit's time is 0. Times are then in days.
    columns : mapping of str to ndarray
        The table's other columns of numbers, such as stresses.
    source : str
        What messages call the table.
    notes, warnings : tuple of str
        Every guess that was made in reading the table, and what looks wrong in it.
    unexplained : tuple of int
        The rows that look like replacements which nobody recorded.
    labels : Labels
        The table's words for time and level.
    traits : mapping of str to tuple of str
        The table's other columns of text that are constant within each unit, with an entry for each unit.
    summary : str
        One line that says how the table was read. Left empty, it gives the source and the counts.
    count : ndarray, default 1
        How many identical units each row stands for. Only a unit with a single row can have more than 1.
    entry : ndarray, default 0
        On a unit's first row, the age at which it was first seen (left truncation).
    after : ndarray, default NaN
        For a failure that is only known to lie between this age and the row's, that age. It is never below `entry`.
    cause : ndarray of str, default ""
        For a failure, its mode, if that is on record.
    datum, span : ndarray, optional
        Set where each unit's readings have been counted from its own origin: the user wrote datum + span × value.
    spacing : float
        Set where dense readings have been thinned to about that far apart.
    suspects : Suspects, optional
        The readings that a fit took for gross errors, or was in doubt of.
    ran_to_failure : bool
        Whether a unit whose last row is a failure is history, and not waiting for work.
    fusion : Fusion, optional
        Set where the values are a health index, made from signals among the `columns`.
    asset : tuple of str
        For each unit, the asset on which it is a location, or empty if there are none. An asset's units are neighbours.
    open_ended : tuple of str
        The units whose last row says that they are in service, and gives no end date.
    open_until : str
        The ISO date and time to which those rows have been run. `until` moves it on.
    of_walls : bool
        Whether the table's headers are those of a thickness survey.
    grades : Grades, optional
        Set where the values stand for condition grades, which `to_frame` names.
    in_calendar_years : bool
        Whether the times are years such as 2024, which all the units share, and not ages.
    spare : tuple
        For each table that was read, the columns that its notes say are left out unless a study names them.

    Examples
    --------
    >>> import pandas as pd
    >>> import degbayes as db
    >>> data = db.read(pd.DataFrame({"unit": ["A", "A", "B"], "time": [1, 2, 1], "wear": [0.1, 0.3, 0.2]}))
    >>> data.units, data.value.tolist()
    (('A', 'B'), [0.1, 0.3, 0.2])
    """

    units: tuple[str, ...]
    unit: Array
    time: Array
    value: Array
    event: Array
    line: Array
    installed: Array
    epoch: Array | None = None
    columns: Mapping[str, Array] = field(default_factory=dict)
    source: str = "the readings"
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unexplained: tuple[int, ...] = ()
    labels: Labels = field(default_factory=Labels)
    traits: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    summary: str = ""
    count: Array = field(default_factory=lambda: np.array(1))
    entry: Array = field(default_factory=lambda: np.array(0.0))
    after: Array = field(default_factory=lambda: np.array(np.nan))
    cause: Array = field(default_factory=lambda: np.array("", dtype=object))
    datum: Array | None = None
    span: Array | None = None
    spacing: float = 0.0
    suspects: Suspects | None = None
    ran_to_failure: bool = False
    fusion: Fusion | None = None
    asset: tuple[str, ...] = ()
    open_ended: tuple[str, ...] = ()
    open_until: str = ""
    of_walls: bool = False
    grades: Grades | None = None
    in_calendar_years: bool = False
    spare: tuple[tuple[str, ...], ...] = ()

    def __post_init__(self) -> None:
        for name in (*LIFE_COLUMNS, "cause"):
            object.__setattr__(self, name, np.broadcast_to(getattr(self, name), self.time.shape))
        if not self.summary:
            object.__setattr__(self, "summary", f"{self.source}: {self._counts()}.")
        for array in (self.unit, self.time, self.value, self.event, self.line, self.installed, *self.columns.values()):
            array.flags.writeable = False

    def _counts(self) -> str:
        assets = f" on {many(len(set(self.asset)), 'asset')}" * bool(self.asset)
        return f"{many(int(np.isfinite(self.value).sum()), self.noun)} of {many(self.population, 'unit')}{assets}"

    @property
    def noun(self) -> str:
        """What one of its values is called."""
        return "grade" if self.grades else "reading"

    def when(self, time: float) -> float:
        """One of its times, which knows how to be shown."""
        return Year(time) if self.in_calendar_years else time

    @cached_property
    def by_name(self) -> Array:
        """Each unit's place among the sorted names. A sample that is taken by it is the same for any order of rows."""
        return np.argsort(np.lexsort((self.units, [len(name) for name in self.units])))

    @cached_property
    def asset_edges(self) -> Array:
        """Each asset's first unit, and then the number of units. With no assets, each unit stands alone."""
        if not self.asset:
            return np.arange(len(self.units) + 1)
        return np.flatnonzero(np.diff(pd.factorize(np.array(self.asset, dtype=object))[0], prepend=-1, append=-1))

    @property
    def population(self) -> int:
        """How many units there are, where a row may stand for several."""
        return int(self.count[self._opens_unit].sum())

    @property
    def life_columns(self) -> dict[str, Array]:
        """Those of `count`, `entry` and `after` that say anything."""
        used = {"count": self.count != 1, "entry": self.entry > 0, "after": np.isfinite(self.after)}
        return {name: getattr(self, name) for name, rows in used.items() if rows.any()}

    @cached_property
    def failure_rows(self) -> Array:
        return np.flatnonzero(np.isin(self.event, (FAILURE, FAILED_AND_MENDED)))

    @property
    def failures(self) -> int:
        """How many failures are recorded."""
        return int(self.count[self.failure_rows].sum())

    @cached_property
    def causes(self) -> dict[str, int]:
        """The number of failures of each cause that is on record, the most common first."""
        counts = pd.Series(self.count[self.failure_rows]).groupby(self.cause[self.failure_rows], sort=False).sum()
        return counts.drop("", errors="ignore").sort_values(ascending=False, kind="stable").to_dict()

    @cached_property
    def has_repaired_failures(self) -> bool:
        """Whether, in a table of failure times, some unit runs on after a failure."""
        return bool(
            ((self.event[:-1] == FAILED_AND_MENDED) & (np.diff(self.life) == 0) & (np.diff(self.time) > 0)).any()
        )

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self):,} rows of {self.population:,} units, from {self.source}>"

    def _repr_html_(self) -> str:
        return as_html(" ".join([self.summary, *self.notes]), self.to_frame().head(6), warnings=self.warnings)

    @cached_property
    def _opens_unit(self) -> Array:
        return np.diff(self.unit, prepend=-1) != 0

    @cached_property
    def _open_ended(self) -> frozenset[str]:
        return frozenset(self.open_ended)

    @cached_property
    def is_last(self) -> Array:
        """Whether each row is its unit's last."""
        return np.roll(self._opens_unit, -1)

    @cached_property
    def last_rows(self) -> Array:
        """For each unit."""
        return np.flatnonzero(self.is_last)

    @cached_property
    def life(self) -> Array:
        """Each row's life, counted over the whole fleet. A life is the stretch between replacements."""
        return np.cumsum(self._opens_unit | np.isin(np.roll(self.event, 1), (REPLACE, FAILURE, RESET))) - 1

    @property
    def is_cleaned(self) -> bool:
        """Whether the values of any readings that are set aside have been blanked."""
        return self.suspects is None or bool(np.isnan(self.value[self.suspects.row[self.suspects.set_aside]]).all())

    @cached_property
    def repeated(self) -> Array:
        """Whether each row is one more reading at the time of the row before, with no work in between."""
        read, again = np.isfinite(self.value), ~self._opens_unit & (np.diff(self.time, prepend=np.nan) == 0)
        visit = np.cumsum(~(again & (np.roll(self.event, 1) == NO_EVENT)))[read]
        read[read] = np.diff(visit, prepend=0) == 0
        return read

    @cached_property
    def reading_sums(self) -> Array:
        """Each unit's readings added up, by which a record that has been corrected can be told from the old one."""
        return np.bincount(self.unit, np.nan_to_num(self.value))

    @cached_property
    def age_known(self) -> Array:
        first_life = self.life == self.life[self._opens_unit][self.unit]
        return ~(first_life & np.isnan(self.installed[self.unit]))

    @cached_property
    def age(self) -> Array:
        """The time since the unit was last new; where that is unknown, since its first row."""
        first = np.flatnonzero(np.diff(self.life, prepend=-1))
        installed = self.installed[self.unit[first]]
        born = np.where(np.isnan(installed), self.time[first], installed)
        renewed = self.time[first - 1] / 2 + self.time[first - (self.event[first - 1] != RESET)] / 2
        return self.time - np.where(self._opens_unit[first], born, renewed)[self.life]

    @cached_property
    def zero(self) -> Array:
        """For each unit, when its time is 0: in days since 1970 where there are dates, and otherwise 0."""
        if self.epoch is None:
            return np.zeros(len(self.units))
        return np.nan_to_num((self.epoch - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))

    @property
    def has_failure_table(self) -> bool:
        return bool(np.isin(self.event, (RUNNING, FAILED_AND_MENDED)).any() or np.isnan(self.value).all())

    @property
    def survived(self) -> Array:
        """The rows that only say that the unit had not failed by then: it is running, or was retired or renewed."""
        stopped = np.isin(self.event, (RETIRED, REPLACE)) & np.isnan(self.value)
        return (self.event == RUNNING) | (stopped & self.has_failure_table)

    def same_as(self, other: "Readings") -> bool:
        compared = ("unit", "time", "value", *LIFE_COLUMNS)
        return all(np.array_equal(getattr(self, name), getattr(other, name), equal_nan=True) for name in compared)

    def until(self, date: Any) -> Self:
        """With the units that have no end date run on to that date. An earlier date changes nothing."""
        if not self.open_ended:
            return self
        try:
            end = pd.Timestamp(date).tz_localize(None)
        except (TypeError, ValueError):
            raise DegbayesError(f'as_of is "{date}", which is not a date. Write it like 2025-06-30.') from None
        if not end > (start := pd.Timestamp(self.open_until)):
            return self
        rows = pd.Index(self.units).isin(self.open_ended)[self.unit] & self.is_last
        told = rf"{RUN_UNTIL} {end:%Y-%m-%d}, the as-of date: \1."
        return replace(
            self,
            time=self.time + rows * ((end - start) / pd.Timedelta(days=1)),
            open_until=end.isoformat(),
            notes=tuple(re.sub(rf"{RUN_UNTIL} [^:]*: ([^.]*)\..*", told, note) for note in self.notes),
        )

    def of_units(self, start: int, stop: int) -> Self:
        rows = slice(*np.searchsorted(self.unit, [start, stop]))
        suspects = self.suspects and self.suspects.between(rows.start, rows.stop)
        units = range(len(self.units))[start:stop]
        return self._part(units, rows, unit=self.unit[rows] - start, unexplained=(), summary="", suspects=suspects)

    def only(self, kept: Array) -> Self:
        """The units that are marked. Any suspects must be found again."""
        rows = kept[self.unit]
        unit = (np.cumsum(kept) - 1)[self.unit[rows]]
        unexplained = tuple(int(rows[:row].sum()) for row in self.unexplained if rows[row])
        return self._part(np.flatnonzero(kept).tolist(), rows, unit=unit, unexplained=unexplained, suspects=None)

    def _part(self, units: Sequence[int], rows: slice | Array, **changes: Any) -> Self:
        def chosen(by_unit: tuple[str, ...]) -> tuple[str, ...]:
            return tuple(by_unit[at] for at in units)

        by_row = {name: getattr(self, name) for name in (*BY_ROW[1:], "datum", "span")}
        return replace(
            self,
            units=chosen(self.units),
            asset=self.asset and chosen(self.asset),
            **{name: column[rows] for name, column in by_row.items() if column is not None},
            installed=self.installed[units],
            epoch=None if self.epoch is None else self.epoch[units],
            columns={name: column[rows] for name, column in self.columns.items()},
            traits={name: chosen(trait) for name, trait in self.traits.items()},
            open_ended=tuple(name for name in chosen(self.units) if name in self._open_ended),
            **changes,
        )

    def failing_at(self, threshold: object) -> Self:
        """With its grades counted up to that one."""
        if not self.grades or (grades := self.grades.failing_at(threshold)) == self.grades:
            return self
        return replace(self, value=grades.reading(self.grades.places(self.value)), grades=grades)

    def as_read(self, row: Any, level: Any = None) -> Any:
        """That row's reading, or another level of its unit, in the user's own terms."""
        level = self.value[row] if level is None else level
        return level if self.datum is None or self.span is None else self.datum[row] + self.span[row] * level

    def place(self, row: int) -> str:
        """The start of a message about one row."""
        return f"{self.source}, row {self.line[row]}: unit {self.units[self.unit[row]]}"

    def unit_table(self) -> pd.DataFrame:
        """One row a unit, indexed by its name: `unit`, and every column that is constant within each unit."""
        by_unit = pd.DataFrame(dict(self.columns), pd.RangeIndex(len(self))).groupby(self.unit)
        constant = by_unit.first().loc[:, by_unit.nunique().max() <= 1]
        columns = {"unit": self.units, **self.traits, **{name: column.to_numpy() for name, column in constant.items()}}
        return pd.DataFrame(columns, pd.Index(self.units))

    def to_frame(self) -> pd.DataFrame:
        frame = pd.DataFrame({"unit": np.array(self.units, dtype=object)[self.unit], "time": self.time})
        if self.asset:
            frame.insert(0, "asset", np.array(self.asset, dtype=object)[self.unit])
        if self.epoch is not None:
            frame["date"] = self.epoch[self.unit] + np.round(self.time * 86400).astype("timedelta64[s]")
        frame["value"] = self.grades.named(self.value) if self.grades else self.value
        frame["event"] = np.array(EVENTS, dtype=object)[self.event]
        if self.causes:
            frame["mode"] = self.cause
        frame["life"] = self.life - self.life[self._opens_unit][self.unit]
        frame["age"] = np.where(self.age_known, self.age, np.nan)
        for name, column in (*self.life_columns.items(), *self.columns.items()):
            frame[f"{name}_" if name in frame else name] = column
        return frame


class Failures(Readings):
    """Failure times, as `degbayes.read` returns them: `Readings` whose rows have an event and no value.

    It has the parameters of `Readings`. Of those, `count`, `entry` and `after` are for failure times only.

    Examples
    --------
    >>> import pandas as pd
    >>> import degbayes as db
    >>> data = db.read(pd.DataFrame({"lower": [0, 2, 5], "upper": [2, 5, None], "count": [1, 4, 95]}))
    >>> data.failures, data.after.tolist()
    (5, [0.0, 2.0, nan])
    """

    def _counts(self) -> str:
        units, repaired = self.population, len(self) > len(self.units)
        running, retired = (int(self.count[self.event == code].sum()) for code in (RUNNING, RETIRED))
        parts = [
            many(self.failures, "failure") if repaired else f"{self.failures:,} failed",
            *[f"{retired:,} {'was' if retired == 1 else 'were'} retired"] * bool(retired),
            f"{running:,} {'is' if running == 1 else 'are'} running",
        ]
        late, inexact = (int(self.count[rows].sum()) for rows in (self.entry > 0, self.after >= 0))
        remarks = [f"{late:,} first seen in mid-life"] * bool(late)
        remarks += [f"{many(inexact, 'failure')} known only to an interval"] * bool(inexact)
        remarks += [many(renewed, "overhaul")] if (renewed := int(self.count[self.event == REPLACE].sum())) else []
        remark = f" ({'; '.join(remarks)})" * bool(remarks)
        if repaired:
            return f"{parts[0]} of {many(units, 'unit')}, of which {' and '.join(parts[1:])}{remark}"
        return f"{many(units, 'unit')}, of which {', '.join(parts[:-1])} and {parts[-1]}{remark}"
