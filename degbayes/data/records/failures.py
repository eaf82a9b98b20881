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
from degbayes.data.roles.lives import life_columns, statuses
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table, listed
from degbayes.errors import DegbayesError

MOST_UNITS = 1_000_000_000
"""In one row."""


def without_empty_groups(table: Table, name: str) -> pd.Series:
    """Each row's count. Rows that stand for no unit leave the table."""
    count = cells.numbers(table, name)
    if (wrong := ~((count >= 0) & (count <= MOST_UNITS) & (count % 1 == 0))).any():
        raise table.fault(wrong, name, f"but a count must be a whole number from 0 to {MOST_UNITS:,}. Correct it.")
    if not count.any():
        raise DegbayesError(f'{table.source}: column "{name}" is 0 on every row, so there are no units. Fill it in.')
    table.leave_out(count == 0, "Rows with a count of 0")
    return count[count > 0].astype(np.int64)


def events(table: Table, names: dict[str, str], times: pd.DataFrame) -> pd.DataFrame:
    """Each row's event and whether it is left-censored. An empty end in `times` is filled from the interval's start."""
    event, left = pd.Series(FAILURE, times.index), pd.Series(False, times.index)
    between, status = left, names.get("event")
    paired = "after" in names and life_columns.is_upper_end(names["time"])
    if status and paired and _marks_exact_times(table, status, times):
        table.notes.append(f'Column "{status}" marks the exact times, so the other rows were read by their two ends.')
        status = None
    if status:
        event, left = statuses.events(table, status), statuses.says(table, status, words.LEFT_CENSORED)
        between = statuses.says(table, status, words.INTERVAL_CENSORED)
        if between.any() and "after" not in names:
            raise table.fault(between, status, 'but no column starts the interval. Name one with after = "…".')
    if "after" in names:
        open_ended = times["time"].isna() & times["after"].notna() & ~left
        if status and (wrong := open_ended & (event == FAILURE) & ~between).any():
            raise table.fault(wrong, names["time"], "but this unit failed. Give the time by which it had.")
        event = event.mask(open_ended & (event == FAILURE), RUNNING)
        unstarted = times["after"].isna() & (event == FAILURE) & ~left
        by_then = unstarted & (between | paired | (not status and words.bare(names["after"]) != "after"))
        for rows, meaning in (
            (by_then, "Failures with no start to their interval were taken to have come by their time"),
            (unstarted & ~by_then, "Failures with no start to their interval were taken as exact"),
            (
                (event != FAILURE) & (times["after"] < times["time"]) & paired,
                "Running units with two different ends were taken to have reached the later",
            ),
        ):
            if rows.any():
                table.notes.append(f"{meaning}: {listed(table.lines[rows.index[rows]].tolist())}.")
        left, times["time"] = left | by_then, times["time"].fillna(times["after"])
    return pd.DataFrame({"event": event.replace(FAILURE, FAILED_AND_MENDED).astype("int8"), "left": left})


def _marks_exact_times(table: Table, status: str, times: pd.DataFrame) -> bool:
    """Beside two bounds, lifelines' flag says whether they are equal, and not whether the unit failed."""
    if not statuses.is_flags(table.cells[status]):
        return False
    observed, start = statuses.events(table, status) == FAILURE, times["after"]
    bounded = (start < times["time"]) & ((start != 0) | times["time"].hasnans)
    return bool(bounded.any() and (observed == (start == times["time"])).all())


def censoring(table: Table, names: dict[str, str], rows: pd.DataFrame, born: pd.Series) -> pd.DataFrame:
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


def oldest_first(rows: pd.DataFrame, dated: bool) -> pd.DataFrame:
    """Dates are sorted. Other times out of order are probably gaps, unless a unit's record starts with its end."""
    if not rows["unit"].duplicated().any():
        return rows
    ends = rows["event"].isin((RUNNING, RETIRED))
    newest_first = (ends & rows["unit"].duplicated(keep="last")).any() and not (ends & rows["unit"].duplicated()).any()
    if newest_first and not (rows.groupby("unit")["time"].diff() > 0).any():
        return rows[::-1]
    return rows.iloc[np.lexsort((ends, rows["time"], rows["unit"]))] if dated else rows


def check(table: Table, name: str, rows: pd.DataFrame, born: pd.Series) -> None:
    if (unknown := born.isna()).any():
        raise table.fault(unknown, name, "but a date of failure needs an installed column, to give the unit's age.")
    failed = rows["event"] == FAILED_AND_MENDED
    if (early := failed & (rows["time"] <= born)).any():
        raise table.fault(early, name, "but a failure time must be above 0. Count it from when the unit was new.")
    if (stopped := rows["unit"].duplicated(keep="last") & ~failed & (rows["event"] != REPLACE)).any():
        remedy = (
            "on a running or retired row, but this unit has a later row. Only its last row can be that: sort the "
            "rows by time, or remove this one. If the table holds readings, name their column as the value."
        )
        raise table.fault(stopped, name, remedy)
    wait = rows.groupby("unit")["time"].diff()
    if (tied := failed & (wait == 0)).any():
        table.notes.append(
            "Failures at the same time as their unit's last were counted as further failures: "
            f"{listed(table.lines[rows.index[tied]].tolist())}."
        )
    if (back := wait < 0).any():
        remedy = (
            "which is earlier than this unit's row before. Times count from when the unit was new, and run on through "
            "an overhaul: if these are gaps between failures, add them up; if they are separate lives, give each its "
            "own unit."
        )
        raise table.fault(back, name, remedy)


def merged(readings: Readings, failures: Failures) -> Readings:
    """One table. A unit that is in both takes its failure times as events of its own history."""
    units = tuple(dict.fromkeys((*readings.units, *failures.units)))
    unit, added = pd.Index(units).get_indexer(failures.units)[failures.unit], len(units) - len(readings.units)
    installed, shared = np.append(readings.installed, np.zeros(added)), unit < len(readings.units)
    for row in np.flatnonzero(np.isnan(installed[unit]))[:1]:
        raise DegbayesError(
            f"{failures.place(row)} also has readings, but their ages are unknown. Add installed there."
        )
    for row in np.flatnonzero(shared & ((failures.count > 1) | (failures.entry > 0) | (failures.after >= 0)))[:1]:
        raise DegbayesError(
            f"{failures.place(row)} also has readings, so it cannot have a count, an entry age or an interval. "
            "Keep it in one file, or rename it if it is another unit."
        )
    extra = pd.DataFrame({name: getattr(failures, name) for name in ("value", "line", *LIFE_COLUMNS, "cause")})
    extra["unit"], extra["time"] = unit, installed[unit] + failures.age
    extra["event"] = np.where(shared & (failures.event == FAILED_AND_MENDED), FAILURE, failures.event)
    logged = pd.DataFrame({name: getattr(readings, name) for name in extra})
    # What the readings already tell is not told twice.
    last = logged.groupby("unit")["time"].max().reindex(unit).to_numpy()
    recorded = pd.MultiIndex.from_frame(logged.loc[logged["event"] == FAILURE, ["unit", "time"]])
    told = pd.MultiIndex.from_frame(extra[["unit", "time"]]).isin(recorded) & (extra["event"] == FAILURE)
    if failures.causes:  # Their causes are kept.
        named = extra[told & (extra["cause"] != "")].groupby(["unit", "time"])["cause"].first()
        found = named.reindex(pd.MultiIndex.from_frame(logged[["unit", "time"]])).fillna("").to_numpy()
        logged["cause"] = np.where((logged["cause"] == "") & (logged["event"] == FAILURE), found, logged["cause"])
    told |= (extra["event"] == RETIRED) & extra["unit"].isin(logged.loc[logged["event"] == RETIRED, "unit"])
    kept = ~(told | ((extra["event"] == RUNNING) & (extra["time"] <= last))).to_numpy()
    rows = pd.concat([logged, extra[kept]], ignore_index=True)
    order, names = np.lexsort((rows["time"], rows["unit"])), dict.fromkeys((*readings.columns, *failures.columns))

    def column(name: str) -> np.ndarray:
        parts = [table.columns.get(name, np.full(len(table), np.nan)) for table in (readings, failures)]
        return np.append(parts[0], parts[1][kept])[order]

    assets = _assets(readings, failures, units)
    running = {units[at] for at in unit[kept & (failures.event == RUNNING)]}
    overlap = f"{len(np.unique(unit[shared]))} units are in both files. Each of their failures ends a life."
    return replace(
        readings,
        units=units,
        asset=assets,
        unexplained=tuple(np.argsort(order)[list(readings.unexplained)].tolist()),
        **{name: rows[name].to_numpy(dtype=getattr(readings, name).dtype)[order] for name in rows},
        installed=installed,
        open_ended=tuple(name for name in failures.open_ended if name in running),
        open_until=failures.open_until,
        traits={
            name: assets if assets and trait == readings.asset else trait + ("",) * added
            for name, trait in readings.traits.items()
        },
        epoch=None if readings.epoch is None else np.append(readings.epoch, np.full(added, "NaT", "datetime64[s]")),
        columns={name: column(name) for name in names},
        source=f"{readings.source} or {failures.source}",
        summary=f"{readings.summary} {failures.summary}",
        warnings=(*readings.warnings, *failures.warnings),
        notes=(*readings.notes, *failures.notes, *([overlap] if shared.any() else [])),
    )


def _assets(readings: Readings, failures: Readings, units: tuple[str, ...]) -> tuple[str, ...]:
    """Of both tables' units, in which those with failure times only come last."""
    if bool(readings.asset) != bool(failures.asset):
        raise DegbayesError(f"Only one of {readings.source} and {failures.source} has assets. Read both with asset.")
    if not readings.asset:
        return ()
    asset_of, seen = dict(zip(failures.units, failures.asset, strict=True)), set(readings.asset)
    assets = (*readings.asset, *(asset_of[unit] for unit in units[len(readings.units) :]))
    for at in (at for at in range(len(readings.units), len(units)) if assets[at] in seen):
        raise DegbayesError(
            f"{failures.source}: unit {units[at]} has no readings, but other locations on its asset do. Check its "
            f"name, or record it as a row of {readings.source} with its event."
        )
    return assets
