"""A table's times and dates, as numbers on each unit's clock."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from degbayes.data.readings import RUNNING
from degbayes.data.roles import calendars
from degbayes.data.roles.lives import causes
from degbayes.data.tables import cells, placeholders, words
from degbayes.data.tables.table import Table
from degbayes.estimate import Array

_DAY = pd.Timedelta(days=1)


class Clocks(NamedTuple):
    times: pd.DataFrame
    """As numbers, by role."""
    born: Array
    """The time at which each unit was first new."""
    epoch: Array | None = None
    """For dates, each unit's day 0."""
    in_calendar_years: bool = False


def parsed_times(table: Table, names: dict[str, str], dayfirst: bool | None) -> pd.DataFrame:
    """The columns that hold times, by role: all dates, or all numbers."""
    wanted = {role: names[role] for role in ("time", "installed", "entry", "after") if role in names}
    for role in wanted.keys() & ({"time", "after", "entry"} if "after" in names else {"entry"}):
        column = table.cells[names[role]]
        open_ends = cells.infinite(column) if role == "time" else cells.infinite(column, "[-−]")
        table.cells[names[role]] = column.mask(open_ends, "" if cells.is_text(column) else None)
    if any(cells.is_dated(table.cells[name]) for role, name in wanted.items() if role in ("time", "after")):
        if "value" not in names and cells.is_text(end := table.cells[names["time"]]):
            running = causes.says(table, names["time"], words.STATUSES[RUNNING])
            table.cells[names["time"]] = end.mask(running, "")
        parsed = cells.dates_of(table, list(wanted.values()), dayfirst)
    else:
        parsed = [cells.numbers(table, name) for name in wanted.values()]
    return placeholders.emptied(table, names, pd.DataFrame(dict(zip(wanted, parsed, strict=True)), copy=False))


def refuse_changes(
    table: Table, names: dict[str, str], role: str, values: pd.Series, unit: pd.Series, remedy: str
) -> None:
    """In a column that must say one thing of each unit."""
    if (differs := values.notna() & (values != values.groupby(unit).transform("first"))).any():
        row = differs.idxmax()
        first = values[unit == unit[row]].first_valid_index()
        who = f"unit {table.cells.at[row, names['unit']]}" if "unit" in names else "the same unit"
        shown = str(table.cells.at[first, names[role]])[:60]
        raise table.fault(differs, names[role], f'but row {table.lines[first]} gives "{shown}" for {who}. {remedy}')


def _in_calendar_years(table: Table, names: dict[str, str], times: pd.DataFrame) -> bool:
    header = "year" if names["time"] == "time" and table.aside else names["time"]  # As along the top of a survey.
    if not (times["time"].min() > 0 and calendars.are_years(header, times["time"])):
        return False
    return bool("value" in names or ("installed" in times and calendars.are_years("year", times["installed"])))


def on_unit_clocks(
    table: Table, names: dict[str, str], times: pd.DataFrame, unit: pd.Series, starts_new: bool
) -> Clocks:
    time, dated, of_wear = times["time"], times["time"].dtype.kind == "M", "value" in names
    table.refuse(time.isna(), names["time"], "but every row needs its time. Fill it in.")
    calendar = not dated and _in_calendar_years(table, names, times)
    if not (dated or calendar or "installed" in times or starts_new) and time.min() >= 0:
        return Clocks(times, np.zeros(unit.max() + 1))
    first = time.groupby(unit).min()
    installed = times["installed"].groupby(unit).min() if "installed" in times else first.where(first.isna())
    are_ages = not (dated or starts_new or (of_wear and (calendar or "entry" in names)))
    start = installed.fillna(0.0 if are_ages else first)
    remedy = "Correct it, or its installed time."
    if of_wear and "installed" in names:
        remedy += f' If "{names["installed"]}" is the age at the first visit, name it as entry instead.'
    table.refuse(time < start.to_numpy()[unit], names["time"], f"which is before the unit was new. {remedy}")
    if not dated:
        born = (start if are_ages or starts_new else installed).to_numpy(dtype=float)
        note = "Times are calendar years, so a unit's age is unknown where no column says when it was new."
        table.notes += [note] * bool(calendar and np.isnan(born).any())
        return Clocks(times, born, in_calendar_years=calendar)
    table.notes.append("Times are days since each unit was installed or, where that is not given, since its first row.")
    days = times.apply(lambda dates: (dates - start.to_numpy()[unit]) / _DAY)
    if "entry" in days:  # A unit that was installed after the records began was seen from new.
        days["entry"] = days["entry"].clip(lower=0)
    return Clocks(days, np.where(installed.notna() | starts_new, 0.0, np.nan), start.to_numpy(dtype="datetime64[s]"))
