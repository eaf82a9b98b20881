"""When the lives in a table of readings began: from an age at the first visit, or from a build date that may change."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.readings import BY_ROW, FAILURE, REPLACE, Readings
from degbayes.data.records.clocks import parsed_times, refuse_changes
from degbayes.data.roles import calendars
from degbayes.data.tables import cells
from degbayes.data.tables.durations import SECONDS, unit_of
from degbayes.data.tables.table import Table
from degbayes.estimate import Array


def with_births(table: Table, names: dict[str, str], rows: pd.DataFrame, dayfirst: bool | None) -> pd.DataFrame:
    """Each row's time and, as `installed`, the start of its life. Rows of no known life leave the table."""
    if "installed" in names and cells.is_dated(table.cells[names["time"]]):
        calendars.years_as_dates(table, names["installed"])
    times = parsed_times(table, {role: name for role, name in names.items() if role != "entry"}, dayfirst)
    if "entry" in names:
        born = times["time"].groupby(rows["unit"]).transform("min") - _first_ages(table, names, times, rows["unit"])
        if "installed" in times:
            born = times["installed"].fillna(
                born.where(times["installed"].isna().groupby(rows["unit"]).transform("all"))
            )
        times["installed"] = born
    return _with_rebuilds(table, names, times, rows) if "installed" in names else times


def _first_ages(table: Table, names: dict[str, str], times: pd.DataFrame, unit: pd.Series) -> pd.Series:
    name, dated = names["entry"], times["time"].dtype.kind == "M"
    ages = cells.numbers(table, name)
    table.refuse(ages < 0, name, "but an age cannot be negative. Correct it.")
    refuse_changes(table, names, "entry", ages, unit, "Give only its age at the first visit, or name its ages as time.")
    own, wanted = unit_of(name), "seconds" if dated else unit_of(names["time"])
    if dated and not own:
        table.refuse(
            ages.notna(), name, f'but the times are dates. Put its unit in the header, as in "{name} (years)".'
        )
    ages = ages.groupby(unit).transform("first") * (SECONDS[own] / SECONDS[wanted] if own and wanted else 1)
    table.note(ages.isna(), f'Units with nothing in column "{name}" are of unknown age')
    return ages.round().astype("timedelta64[s]") if dated else ages


def _with_rebuilds(table: Table, names: dict[str, str], times: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """A new date is a replacement if the unit had been read by then, and otherwise a correction."""
    name, unit, stated = names["installed"], rows["unit"], times["installed"]
    logged = rows["event"].isin((REPLACE, FAILURE)).groupby(unit).transform("any")
    remedy = "Its events already tell its renewals, so give every row the time at which it was first new."
    refuse_changes(table, names, "installed", stated.where(logged), unit, remedy)
    changing = (
        times[stated.groupby(unit).transform("nunique") > 1].dropna(subset="time").sort_values("time", kind="stable")
    )
    if changing.empty:
        return times
    born = pd.concat([_life_starts(own) for _, own in changing.groupby(unit)]).sort_index()
    starts = born.groupby(unit).nunique()
    table.notes.append(
        f'Column "{name}" changes within some units. A new value was taken as a replacement at that time if the unit '
        f"had been read by then ({(starts > 1).sum():,} here), and otherwise as a correction ({(starts == 1).sum():,})."
    )
    stale = born.isna().reindex(times.index, fill_value=False)
    table.leave_out(stale, f'Rows from after a replacement that still give the old "{name}"')
    return times.assign(installed=born.combine_first(stated))[~stale]


def _life_starts(own: pd.DataFrame) -> pd.Series:
    """Of one unit's rows, in order of time. A row that follows a replacement, and does not know of it, has none."""
    stated, time = own["installed"].ffill().bfill().to_numpy(), own["time"].to_numpy()
    born, edges = stated.copy(), [0, *(np.flatnonzero(stated[1:] != stated[:-1]) + 1), len(own)]
    for first, stop in reversed(list(pairwise(edges))[:-1]):
        if born[stop] <= stated[first] or born[stop] < time[first]:
            born[first:stop] = born[stop]
    starts = np.unique(born)
    current = starts[np.maximum(np.searchsorted(starts, time) - 1, 0)]
    return pd.Series(np.where(born > time, current, born), own.index).mask(born < current)


def with_replacements(data: Readings, born: Array) -> Readings:
    """With a row for the event wherever `born`, the start of each row's life, moves on."""
    at = np.flatnonzero((np.diff(born) > 0) & (np.diff(data.unit) == 0)) + 1
    if not at.size:
        return data
    added: dict[str, Any] = {"time": born[at], "value": np.nan, "event": REPLACE, "cause": ""}
    by_row: dict[str, Any] = {
        name: np.insert(column := getattr(data, name), at, added.get(name, column[at])) for name in BY_ROW
    }
    columns = {name: np.insert(column, at, column[at - 1]) for name, column in data.columns.items()}
    return replace(data, **by_row, columns=columns)
