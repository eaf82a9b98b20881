"""From a table to `Readings`."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from degbayes.checks import switch
from degbayes.data import columns, tables
from degbayes.data import failures as failure_tables
from degbayes.data.readings import NO_EVENT, RETIRED, Failures, Readings
from degbayes.data.tables import Table
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

type Source = Readings | pd.DataFrame | str | os.PathLike[str]

_DAY = pd.Timedelta(days=1)


def read(
    file: Source | None = None,
    *,
    failures: Source | None = None,
    unit: str | None = None,
    time: str | None = None,
    value: str | None = None,
    event: str | None = None,
    installed: str | None = None,
    dayfirst: bool | None = None,
    starts_new: bool = False,
) -> Readings:
    """Read a CSV file or a DataFrame with one row a reading, or one row a failure if it has no value column.

    `failures` names a table of failure times, beside `file` or alone. Its other columns are never readings.
    `unit`, `time`, `value`, `event` and `installed` name the columns, and are guessed when absent. Dates become days
    since the unit was `installed`, or else since its first row; `starts_new` says that it was new then.
    """
    stated = {"unit": unit, "time": time, "value": value, "event": event, "installed": installed}
    dates = None if dayfirst is None else switch("dayfirst", dayfirst), switch("starts_new", starts_new)
    if failures is None:
        return _read(file, stated, dates, of_failures=False)
    times = _read(failures, stated | {"value": None}, dates, of_failures=True, lenient=file is not None)
    if file is None:
        return times
    readings = _read(file, stated, dates, of_failures=False)
    if isinstance(readings, Failures) or not isinstance(times, Failures):
        raise DegbayesError(
            "Beside each other, file must hold readings, and failures must hold failure times. Check both."
        )
    return _checked(failure_tables.merged(readings, times))


def _read(
    file: Source | None,
    stated: dict[str, str | None],
    dates: tuple[bool | None, bool],
    of_failures: bool,
    lenient: bool = False,
) -> Readings:
    """`lenient` passes over stated names that the table lacks, since they are meant for the other one."""
    if isinstance(file, Readings):
        return file
    if not isinstance(file, pd.DataFrame | str | os.PathLike):
        raise DegbayesError(f"The readings are a {type(file).__name__}. Give a file's name or a pandas DataFrame.")
    table = tables.from_frame(file) if isinstance(file, pd.DataFrame) else tables.from_file(Path(file))
    names = columns.find(table, {role: n for role, n in stated.items() if not lenient or n in table.cells}, of_failures)
    if "value" in names:
        return _readings(table, names, dates)
    if not of_failures:
        table.notes.append("There is no value column, so the rows were taken as failure times.")
    rows = pd.DataFrame({"value": np.nan, "event": failure_tables.events(table, names)})
    if "unit" in names:
        rows["unit"], units = _units(table, names)
    else:
        table.notes.append("There is no unit column, so each row was taken as a unit, named by its row.")
        rows["unit"], units = np.arange(len(rows)), tuple(map(str, rows.index))
    rows["time"], born, epoch = _times(table, names, rows["unit"], dates[0], starts_new=False)
    failure_tables.check(table, names["time"], rows, pd.Series(born[rows["unit"]], rows.index))
    return _made(Failures, table, names, rows.sort_values("unit", kind="stable"), units, born, epoch)


def _readings(table: Table, names: dict[str, str], dates: tuple[bool | None, bool]) -> Readings:
    rows = pd.DataFrame({"value": columns.numbers(table, names["value"])})
    rows["event"] = columns.events(table, names["event"]) if "event" in names else np.int8(NO_EVENT)
    kept = rows["value"].notna() | (rows["event"] != NO_EVENT)
    if rows["value"].isna().all():
        raise DegbayesError(f'{table.source}: column "{names["value"]}" is empty. Fill in the readings.')
    if not kept.all():
        table.notes.append(f"Rows with no value and no event were left out: {_listed(rows.index[~kept])}.")
    table, rows = Table(table.cells[kept], table.source, table.notes), rows[kept]

    rows["unit"], units = _units(table, names)
    rows["time"], born, epoch = _times(table, names, rows["unit"], *dates)
    rows = _without_repeats(rows.iloc[np.lexsort((rows["time"], rows["unit"]))], table.notes)
    return _checked(_made(Readings, table, names, rows, units, born, epoch))


def _made(
    kind: type[Readings],
    table: Table,
    names: dict[str, str],
    rows: pd.DataFrame,
    units: tuple[str, ...],
    born: Array,
    epoch: Array | None,
) -> Readings:
    others = _other_numbers(table, names)
    return kind(
        units=units,
        **{name: rows[name].to_numpy() for name in ("unit", "time", "value", "event")},
        line=rows.index.to_numpy(dtype=np.int64),
        installed=born,
        epoch=epoch,
        columns={name: column[rows.index].to_numpy() for name, column in others.items()},
        source=table.source,
        notes=tuple(table.notes),
    )


def _units(table: Table, names: dict[str, str]) -> tuple[Array, tuple[str, ...]]:
    if "unit" not in names:
        table.notes.append('There is no unit column, so all rows were taken as one unit, "1".')
        return np.zeros(len(table.cells), dtype=np.int64), ("1",)
    column = table.cells[names["unit"]]
    if (missing := columns.blank(column)).any():
        raise table.fault(missing, names["unit"], "but every reading needs its unit. Fill it in.")
    codes, labels = pd.factorize(column)
    return codes, tuple(str(int(label) if isinstance(label, float) and label % 1 == 0 else label) for label in labels)


def _times(
    table: Table, names: dict[str, str], unit: pd.Series, dayfirst: bool | None, starts_new: bool
) -> tuple[pd.Series, Array, Array | None]:
    """Each row's time, the time at which each unit was new, and for dates each unit's day 0."""
    wanted = [names[role] for role in ("time", "installed") if role in names]
    dated = columns.is_dated(table.cells[names["time"]])
    time, *rest = columns.dates(table, wanted, dayfirst) if dated else [columns.numbers(table, n) for n in wanted]
    if (missing := time.isna()).any():
        raise table.fault(missing, names["time"], "but every reading needs its time. Fill it in.")
    stated = rest[0] if rest else time.where(pd.Series(False, time.index))
    installed = stated.groupby(unit).first()
    if (other := stated.notna() & (stated != unit.map(installed))).any():
        remedy = 'but an earlier row of this unit differs. Keep the first, and record renewals as "replace" events.'
        raise table.fault(other, names["installed"], remedy)
    first = time.groupby(unit).min()
    start = installed.fillna(first if dated or starts_new else 0.0)
    if (early := time < unit.map(start)).any():
        raise table.fault(early, names["time"], "which is before the unit was new. Correct it, or its installed time.")
    if not dated:
        return time, start.to_numpy(dtype=float), None
    table.notes.append("Times are days since each unit was installed or, where that is not given, since its first row.")
    born = np.where(installed.notna() | starts_new, 0.0, np.nan)
    return (time - unit.map(start)) / _DAY, born, start.to_numpy(dtype="datetime64[s]")


def _other_numbers(table: Table, names: dict[str, str]) -> dict[str, pd.Series]:
    others = {name: columns.as_numbers(table.cells[name]) for name in table.cells if name not in names.values()}
    if words := [f'"{name}"' for name, column in others.items() if column.isna().all()]:
        table.notes.append(f"These columns hold no numbers and were not used: {', '.join(words)}.")
    return {name: column for name, column in others.items() if column.notna().any()}


def _without_repeats(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    repeated = rows.duplicated()
    unique = rows[~repeated]
    # A reading that is written once more with its event is one reading.
    same = (unique[["unit", "time", "value"]] == unique[["unit", "time", "value"]].shift(-1)).all(axis=1)
    restated = same & (unique["event"] == NO_EVENT)
    if dropped := sorted([*rows.index[repeated], *unique.index[restated]]):
        notes.append(f"Rows that repeat another were left out: {_listed(dropped)}.")
    return unique[~restated]


def _checked(data: Readings) -> Readings:
    same_unit = data.unit[1:] == data.unit[:-1]
    clash = same_unit & (np.diff(data.time) == 0) & (data.event[:-1] == NO_EVENT) & np.isfinite(data.value[1:])
    for row in np.flatnonzero(clash)[:1]:
        raise DegbayesError(
            f"{data.place(row + 1)} reads {data.value[row + 1]:g}, but row {data.line[row]} gives {data.value[row]:g} "
            "for the same time. Keep one, or if work was done in between, give the earlier row its event."
        )
    for row in np.flatnonzero(same_unit & (data.event[:-1] == RETIRED))[:1]:
        raise DegbayesError(
            f"{data.place(row + 1)} has a row after it was retired in row {data.line[row]}. "
            'If a new unit took its place, make that event "replace".'
        )
    return data


def _listed(lines: pd.Index | list[int]) -> str:
    shown = ", ".join(map(str, lines[:5]))
    return shown if len(lines) <= 5 else f"{shown} and {len(lines) - 5:,} more"
