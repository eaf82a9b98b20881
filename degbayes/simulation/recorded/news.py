"""What a table holds beyond an earlier one, as stretches of time that a forecast can be held to."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from degbayes.data.readings import (
    BY_ROW,
    FAILED_AND_MENDED,
    FAILURE,
    NO_EVENT,
    REPLACE,
    RESET,
    RETIRED,
    RUNNING,
    Failures,
    Readings,
)
from degbayes.estimate import Array
from degbayes.prognosis.units.fleet import as_spaced
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.system.system import System


@dataclass(frozen=True)
class Known:
    """How far a table reached. Times are the file's or, with dates, days since 1970."""

    last: Mapping[str, float]
    """By unit, the time of its last row."""
    now: float | None = None

    @classmethod
    def of(cls, calendar: Calendar) -> Self:
        data = calendar.data
        last = dict(zip(data.units, (data.zero + data.time[data.last_rows]).tolist(), strict=True))
        return cls(last, None if calendar.instant is None else float(np.nanmax(data.zero + calendar.now)))

    def reach(self, data: Readings) -> Array:
        """For each unit of another table, in its own time. It is minus infinity for one that was not there."""
        return np.array([self.last.get(unit, -np.inf) for unit in data.units]) - data.zero

    def new_rows(self, data: Readings) -> Array:
        return data.time > self.reach(data)[data.unit] + 1e-10 * np.abs(data.zero[data.unit] + data.time)


class Anchor(NamedTuple):
    """A moment in a life from which a forecast is made."""

    row: int
    """The last that is known then. For a life that is only just beginning, any row of it."""
    time: float
    is_new: bool
    ahead: int
    """The row whose stresses hold from then on."""


class Exposure(NamedTuple):
    """A time in which a unit was at risk, counted from its anchor."""

    anchor: Anchor
    start: float
    stop: float
    end: Anchor | None
    """The row at which it stops, if there is one."""


class Run(NamedTuple):
    """New readings of one life, with no work and no change of stress since their anchor."""

    anchor: Anchor
    rows: list[int]


def _steps(system: System, data: Readings, is_new: Array) -> Iterator[tuple[Anchor | None, int]]:
    """Each new row that thinning leaves, after the moment before it. That is None for a life of unknown age."""
    kept = np.flatnonzero(~is_new | (data.event != NO_EVENT) | np.isfinite(as_spaced(system, data).value))
    for place in np.flatnonzero(is_new[kept]).tolist():
        before, row = int(kept[place - 1]), int(kept[place])
        if place and data.life[before] == data.life[row]:
            yield Anchor(before, float(data.time[before]), False, row), row
        elif data.age_known[row] and data.event[before] != RESET:
            yield Anchor(row, float(data.time[row] - data.age[row] + data.entry[row]), True, row), row
        else:
            yield None, row


def exposures(system: System, calendar: Calendar, known: Known) -> Iterator[Exposure]:
    """Where failures show, a unit that is not reported failed has lasted until today."""
    data, shows = calendar.data, not system.may_fail_unseen
    since = known.reach(data)
    if shows and known.now is not None:
        since = np.where(np.isfinite(since), np.maximum(since, known.now - data.zero), since)

    def exposure(anchor: Anchor, stop: float, end: Anchor | None) -> Exposure:
        start = min(max(since[data.unit[anchor.row]], anchor.time), stop)
        return Exposure(anchor, start - anchor.time, stop - anchor.time, end)

    for anchor, row in _steps(system, data, known.new_rows(data)):
        if anchor:
            yield exposure(anchor, time := float(data.time[row]), Anchor(row, time, False, row))
    for row, now in zip(data.last_rows.tolist(), calendar.now.tolist(), strict=True) if shows else ():
        is_open = data.event[row] not in (FAILURE, FAILED_AND_MENDED, RETIRED)
        if is_open and now > max(data.time[row], since[data.unit[row]]):
            yield exposure(Anchor(row, float(data.time[row]), bool(data.event[row] == REPLACE), row), now, None)


def runs(system: System, data: Readings, known: Known) -> list[Run]:
    found: list[Run] = []
    stresses = [data.columns[name] for name in system.stress if name in data.columns]
    earlier = np.cumsum(np.isfinite(data.value)) - np.isfinite(data.value)
    earlier -= earlier[np.searchsorted(data.life, data.life)]  # The readings before each row, in its own life.
    for anchor, row in _steps(system, data, known.new_rows(data)):
        if anchor is None or np.isnan(data.value[row]) or not (earlier[row] or system.anchored):
            continue
        follows = found and found[-1].rows[-1] == anchor.row and data.event[anchor.row] == NO_EVENT
        if follows and all(stress[row] == stress[anchor.row] for stress in stresses):
            found[-1].rows.append(row)
        elif data.time[row] > anchor.time and (earlier[row] or data.age_known[row]):
            found.append(Run(anchor, [row]))
    return found


def as_known_at(system: System, data: Readings, anchors: Sequence[Anchor]) -> Readings:
    """Each anchor as a unit of its own, which is in service and has the record of its life until then."""
    firsts, parts, added = np.searchsorted(data.life, data.life), [], []
    for anchor in anchors:
        rows = np.arange(firsts[anchor.row], anchor.row + 1)[: 0 if anchor.is_new else None]
        # One more row, with no reading, says that the unit goes on, and at what stress.
        added.append(bool(anchor.is_new or system.stress or data.event[anchor.row] == FAILED_AND_MENDED))
        parts.append(np.append(rows, anchor.ahead) if added[-1] else rows)
    rows, sizes, own = np.concatenate(parts), list(map(len, parts)), np.array([anchor.row for anchor in anchors])
    columns, last = {name: getattr(data, name)[rows] for name in BY_ROW[1:]}, np.cumsum(sizes) - 1
    times, going_on = np.array([anchor.time for anchor in anchors]), RUNNING if isinstance(data, Failures) else NO_EVENT
    blank = {"time": times[added], "value": np.nan, "event": going_on, "after": np.nan, "cause": ""}
    for name, value in blank.items():
        columns[name][last[added]] = value
    columns["event"][np.isin(columns["event"], (REPLACE, RETIRED, RESET))] = going_on
    born = np.where(data.age_known[own], data.time[own] - data.age[own], np.nan)
    is_new = np.array([anchor.is_new for anchor in anchors])
    return type(data)(
        units=tuple(data.units[unit] for unit in data.unit[own]),
        unit=np.repeat(np.arange(len(anchors)), sizes),
        installed=np.where(is_new, times - columns["entry"][last], born),
        columns={name: column[rows] for name, column in data.columns.items()},
        traits={name: tuple(trait[unit] for unit in data.unit[own]) for name, trait in data.traits.items()},
        source=data.source,
        grades=data.grades,
        **columns,
    )
