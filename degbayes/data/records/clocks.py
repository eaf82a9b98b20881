"""A table's times and dates, as numbers on each unit's clock."""

import numpy as np
import pandas as pd

from degbayes.data.readings import RUNNING
from degbayes.data.roles import calendars
from degbayes.data.roles.lives import causes
from degbayes.data.tables import cells, placeholders, words
from degbayes.data.tables.table import Table
from degbayes.estimate import Array

_DAY = pd.Timedelta(days=1)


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


def on_unit_clocks(
    table: Table, names: dict[str, str], times: pd.DataFrame, unit: pd.Series, starts_new: bool
) -> tuple[pd.DataFrame, Array, Array | None]:
    """The times as numbers, the time at which each unit was new, and for dates each unit's day 0."""
    time, dated = times["time"], times["time"].dtype.kind == "M"
    table.refuse(time.isna(), names["time"], "but every row needs its time. Fill it in.")
    header = "year" if names["time"] == "time" and table.aside else names["time"]  # As along the top of a survey.
    calendar = not dated and "value" in names and time.min() > 0 and calendars.are_years(header, time)
    if not (dated or calendar or "installed" in times or starts_new) and time.min() >= 0:
        return times, np.zeros(unit.max() + 1), None
    first = time.groupby(unit).min()
    installed = first.where(first.isna())
    if (stated := times.get("installed")) is not None:
        installed = stated.groupby(unit).first()
        remedy = 'but an earlier row of this unit differs. Keep the first, and record renewals as "replace" events.'
        table.refuse(stated.notna() & (stated != unit.map(installed)), names["installed"], remedy)
    start = installed.fillna(first if dated or calendar or starts_new else 0.0)
    table.refuse(
        time < start.to_numpy()[unit],
        names["time"],
        "which is before the unit was new. Correct it, or its installed time.",
    )
    if calendar and not starts_new and installed.isna().any():
        table.notes.append("Times are calendar years, so a unit's age is unknown where no column says when it was new.")
        return times, installed.to_numpy(dtype=float), None
    if not dated:
        return times, start.to_numpy(dtype=float), None
    table.notes.append("Times are days since each unit was installed or, where that is not given, since its first row.")
    days = times.apply(lambda dates: (dates - start.to_numpy()[unit]) / _DAY)
    if "entry" in days:  # A unit that was installed after the records began was seen from new.
        days["entry"] = days["entry"].clip(lower=0)
    return days, np.where(installed.notna() | starts_new, 0.0, np.nan), start.to_numpy(dtype="datetime64[s]")
