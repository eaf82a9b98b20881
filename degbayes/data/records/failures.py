"""Tables of failure times."""

from dataclasses import replace

import numpy as np
import pandas as pd

from degbayes.data.readings import (
    FAILED_AND_MENDED,
    FAILURE,
    LIFE_COLUMNS,
    REPLACE,
    RETIRED,
    RUNNING,
    Failures,
    Readings,
)
from degbayes.data.records import assembly, clocks, removals
from degbayes.data.records.options import Options
from degbayes.data.roles import assets
from degbayes.data.roles.lives import causes, life_columns, statuses
from degbayes.data.roles.naming import Roles
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

MOST_UNITS = 1_000_000_000
"""In one row."""


def from_table(table: Table, roles: Roles, options: Options) -> Readings:
    names = roles.names
    if "asset" in names and ("count" in names or "unit" not in names):
        remedy = "give each a row, with no count" if "count" in names else "name their column as unit"
        raise DegbayesError(f"{table.source}: on assets, failure times are of locations. Remove asset, or {remedy}.")
    assets.name_units(table, names, options.two_tables)
    count = {"count": _without_empty_groups(table, names["count"])} if "count" in names else {}
    times = clocks.parsed_times(table, names, options.dayfirst)
    open_ends = removals.as_lives(table, names, times, alone=not (options.two_tables or "asset" in names))
    rows = _events(table, names, times).assign(value=np.nan, **count)
    rows.loc[open_ends.index, "event"] = RUNNING
    rows = rows.assign(**_causes(table, names, rows["event"]))
    rows["unit"], units = _units(table, names)
    if "installed" in times:
        remedy = 'Keep the first, and record renewals as "replace" events.'
        clocks.refuse_changes(table, names, "installed", times["installed"], rows["unit"], remedy)
    clock = clocks.on_unit_clocks(table, names, times, rows["unit"], starts_new=False)
    rows = _oldest_first(rows.assign(**clock.times), dated=clock.epoch is not None)
    row_born = pd.Series(clock.born[rows["unit"]], rows.index)
    _check(table, names["time"], rows, row_born)
    if rows["left"].any() or names.keys() & LIFE_COLUMNS:
        rows = rows.assign(**_censoring(table, names, rows, row_born))
    data = assembly.assembled(Failures, table, roles, rows.sort_values("unit", kind="stable"), units, clock)
    if open_ends.empty or clock.epoch is None:
        return data
    in_service = tuple(units[at] for at in rows["unit"][open_ends.index])
    return replace(data, open_ended=in_service, open_until=open_ends.iloc[0].isoformat())


def _causes(table: Table, names: dict[str, str], event: pd.Series) -> dict[str, pd.Series]:
    """The column `cause`, if the table gives any."""
    name, status = names.get("mode"), names.get("event")
    if not name and status and statuses.names_causes(table, status):
        name = status
    if not name:
        return {}
    return {"cause": causes.of_rows(table, name, event, pd.Series(False, event.index) if name == status else None)}


def _units(table: Table, names: dict[str, str]) -> tuple[Array, tuple[str, ...]]:
    if "unit" in names:
        return assembly.units_of(table, names)
    meaning = "a group of like units" if "count" in names else "a unit"
    table.notes.append(f"There is no unit column, so each row was taken as {meaning}, named by its row.")
    return np.arange(len(table.cells)), tuple(map(str, table.lines[table.cells.index]))


def _without_empty_groups(table: Table, name: str) -> pd.Series:
    """Each row's count. Rows that stand for no unit leave the table."""
    count = cells.numbers(table, name)
    wrong = ~count.between(0, MOST_UNITS) | (count % 1 != 0)
    table.refuse(wrong, name, f"but a count must be a whole number from 0 to {MOST_UNITS:,}. Correct it.")
    if not count.any():
        raise DegbayesError(f'{table.source}: column "{name}" is 0 on every row, so there are no units. Fill it in.')
    table.leave_out(count == 0, "Rows with a count of 0")
    return count[count > 0].astype(np.int64)


def _events(table: Table, names: dict[str, str], times: pd.DataFrame) -> pd.DataFrame:
    """Each row's event and whether it is left-censored. An empty end in `times` is filled from the interval's start."""
    event, left = pd.Series(FAILURE, times.index), pd.Series(False, times.index)
    between, status = left, names.get("event")
    paired = "after" in names and life_columns.is_upper_end(names["time"])
    if status and paired and _marks_exact_times(table, status, times):
        table.notes.append(f'Column "{status}" marks the exact times, so the other rows were read by their two ends.')
        status = None
    if status:
        event, left = statuses.events(table, status), causes.says(table, status, words.LEFT_CENSORED)
        between = causes.says(table, status, words.INTERVAL_CENSORED)
        if "after" not in names:
            table.refuse(between, status, 'but no column starts the interval. Name one with after = "…".')
    if "after" in names:
        open_ended = times["time"].isna() & times["after"].notna() & (event == FAILURE) & ~left
        if status:
            table.refuse(open_ended & ~between, names["time"], "but this unit failed. Give the time by which it had.")
        event = event.mask(open_ended, RUNNING)
        unstarted = times["after"].isna() & (event == FAILURE) & ~left
        by_then = unstarted & (between | paired | (not status and words.bare(names["after"]) != "after"))
        table.note(by_then, "Failures with no start to their interval were taken to have come by their time")
        table.note(unstarted & ~by_then, "Failures with no start to their interval were taken as exact")
        two_ends = (event != FAILURE) & (times["after"] < times["time"]) & paired
        table.note(two_ends, "Running units with two different ends were taken to have reached the later")
        left, times["time"] = left | by_then, times["time"].fillna(times["after"])
    return pd.DataFrame({"event": event.replace(FAILURE, FAILED_AND_MENDED).astype("int8"), "left": left})


def _marks_exact_times(table: Table, status: str, times: pd.DataFrame) -> bool:
    """Beside two bounds, lifelines' flag says whether they are equal, and not whether the unit failed."""
    if not statuses.is_flags(table.cells[status]):
        return False
    observed, start = statuses.events(table, status) == FAILURE, times["after"]
    bounded = (start < times["time"]) & ((start != 0) | times["time"].hasnans)
    return bool(bounded.any() and (observed == (start == times["time"])).all())


def _censoring(table: Table, names: dict[str, str], rows: pd.DataFrame, born: pd.Series) -> pd.DataFrame:
    """The ages `entry` and `after`, as `Readings` holds them."""
    age, failed = rows["time"] - born, rows["event"] == FAILED_AND_MENDED
    entry = rows.get("entry", 0 * age).fillna(0.0)
    after = (rows.get("after", np.nan * age) - born).mask(rows["left"], 0.0)
    later, repeated = rows["unit"].duplicated(), rows["unit"].duplicated(keep=False)
    inexact = failed & (after < age)
    # R's counting-process form starts each row where the unit's last one stopped.
    continued = (entry == age.groupby(rows["unit"]).shift()) | (entry == entry.groupby(rows["unit"]).transform("first"))
    separate = "but this unit has several rows. If they are separate lives, give each its own unit."
    for role, wrong, problem in (
        ("count", repeated & (rows.get("count", 1) > 1), separate),
        ("entry", entry < 0, "but an age cannot be negative. Correct it."),
        ("entry", entry > age, "which is after this row's time. Give the age at which the unit was first seen."),
        ("entry", failed & ~later & (entry == age), "the very age at which it failed. Give an earlier entry."),
        ("entry", later & (entry > 0) & ~continued, "which leaves a gap or an overlap in this unit's rows. Close it."),
        ("after", after < 0, "which is before the unit was new. Correct it."),
        ("after", after > age, "which is past this row's time. The interval must start before it ends."),
        (
            "after" if "after" in names else "event",
            inexact & repeated,
            f"so the failure's time is not exact, {separate}",
        ),
    ):
        if wrong.any():
            raise table.fault(wrong, names[role], problem)
    return pd.DataFrame({"entry": entry.mask(later, 0.0), "after": np.maximum(after, entry).where(inexact)})


def _oldest_first(rows: pd.DataFrame, dated: bool) -> pd.DataFrame:
    """Dates are sorted. Other times out of order are probably gaps, unless a unit's record starts with its end."""
    if not rows["unit"].duplicated().any():
        return rows
    ends = rows["event"].isin((RUNNING, RETIRED))
    newest_first = (ends & rows["unit"].duplicated(keep="last")).any() and not (ends & rows["unit"].duplicated()).any()
    if newest_first and not (rows.groupby("unit")["time"].diff() > 0).any():
        return rows[::-1]
    return rows.iloc[np.lexsort((ends, rows["time"], rows["unit"]))] if dated else rows


def _check(table: Table, name: str, rows: pd.DataFrame, born: pd.Series) -> None:
    table.refuse(born.isna(), name, "but a date of failure needs an installed column, to give the unit's age.")
    failed = rows["event"] == FAILED_AND_MENDED
    table.refuse(
        failed & (rows["time"] <= born),
        name,
        "but a failure time must be above 0. Count it from when the unit was new.",
    )
    remedy = (
        "on a running or retired row, but this unit has a later row. Only its last row can be that: sort the "
        "rows by time, or remove this one. If the table holds readings, name their column as the value."
    )
    table.refuse(rows["unit"].duplicated(keep="last") & ~failed & (rows["event"] != REPLACE), name, remedy)
    wait = rows.groupby("unit")["time"].diff()
    table.note(failed & (wait == 0), "Failures at the same time as their unit's last were counted as further failures")
    remedy = (
        "which is earlier than this unit's row before. Times count from when the unit was new, and run on through "
        "an overhaul: if these are gaps between failures, add them up; if they are separate lives, give each its "
        "own unit."
    )
    table.refuse(wait < 0, name, remedy)
