"""From a table to `Readings`."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from degbayes.checks import choice, switch
from degbayes.data.ends import ending_in_failure
from degbayes.data.grades import Grades
from degbayes.data.labels import Labels
from degbayes.data.readings import BY_ROW, FAILURE, LIFE_COLUMNS, NO_EVENT, RESET, RETIRED, RUNNING, Failures, Readings
from degbayes.data.records import failures as failure_tables
from degbayes.data.records import graded, removals
from degbayes.data.records import spare as spare_columns
from degbayes.data.records.clocks import on_unit_clocks, parsed_times
from degbayes.data.records.repeats import REPEATS, in_order, refuse_unasked
from degbayes.data.roles import assets, columns, contents, layouts, surveys
from degbayes.data.roles import signals as sensors
from degbayes.data.roles.lives import causes, statuses
from degbayes.data.roles.naming import Roles
from degbayes.data.sensors.fusion import applied, learnt
from degbayes.data.sensors.health_index import Fusion
from degbayes.data.signs import anomalies
from degbayes.data.tables import cells, headers
from degbayes.data.tables.table import Table, listed
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

type Source = Readings | pd.DataFrame | str | os.PathLike[str]

_TOLD = ("asset", "unit", "time", "value", "installed", "event", "mode", *LIFE_COLUMNS)


class HasFusion(Protocol):
    @property
    def fusion(self) -> Fusion | None: ...


@dataclass(frozen=True)
class _Options:
    names: dict[str, str | None]
    dayfirst: bool | None
    starts_new: bool
    resets: str | None
    repeats: str | None
    ends: str | None
    sheet: str | None
    layout: str | None
    decimal: str | None
    encoding: str | None
    places: dict[str, int]
    """The roles whose columns are stated by position."""
    signals: sensors.Columns | None
    conditions: sensors.Columns | None
    fusion: Fusion | None
    grades: Grades | None
    two_tables: bool = False


def read(
    file: Source | None = None,
    *,
    failures: Source | None = None,
    unit: str | int | None = None,
    time: str | int | None = None,
    value: str | int | None = None,
    event: str | int | None = None,
    mode: str | int | None = None,
    installed: str | int | None = None,
    count: str | int | None = None,
    entry: str | int | None = None,
    after: str | int | None = None,
    asset: str | int | None = None,
    signals: sensors.Columns | None = None,
    conditions: sensors.Columns | None = None,
    fit: HasFusion | None = None,
    dayfirst: bool | None = None,
    starts_new: bool = False,
    resets: str | None = None,
    repeats: str | None = None,
    ends: str | None = None,
    sheet: str | None = None,
    layout: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    grades: Sequence[str | float] | None = None,
) -> Readings:
    """Read a table of wear readings or of failure times.

    Whatever is not stated is guessed from the headers and the cells, and the result's `notes` tell each guess. A table
    that can be read in two ways is refused.

    Parameters
    ----------
    file : path or DataFrame, optional
        A text file, a workbook or a DataFrame. With no column of values, it holds failure times.
    failures : path or DataFrame, optional
        A table of failure times, beside `file` or alone. Its other columns are never readings.
    unit, time, value, event : str or int, optional
        The columns that hold the unit's name, the time or date, the reading, and what happened. Here and below, a
        column is its name, or its position counted from 1.
    mode : str or int, optional
        The column that gives the cause of each failure. It may be the event column too.
    installed : str or int, optional
        The column that says when each unit was new. Dates become days since then, or else since its first row.
    count : str or int, optional
        For failure times, the column that says how many identical units a row stands for.
    entry : str or int, optional
        For failure times, the column with the age or the date at which each unit was first seen (left truncation).
    after : str or int, optional
        For failure times, the column that starts the interval in which a unit failed; `time` ends it.
    asset : str or int, optional
        The column that names the asset on which each unit is a location. A unit's name need then only be unique within
        its asset. An asset fails with its first location, and is inspected and replaced whole.
    signals : list or "all", optional
        In place of `value`, the columns to fuse into one health index, which is 0 when new and 1 at a typical failure.
        "all" is every other column of numbers.
    conditions : list, optional
        The columns of operating conditions, whose effect is first taken out of each signal.
    fit : Fit, optional
        If it was made from signals, its health index is used, and none is learnt here.
    dayfirst : bool, optional
        Whether 03/04/2024 is the third of April.
    starts_new : bool, default False
        Whether each unit was new at its first row.
    resets : {"replace", "keep"}, optional
        Whether large drops with no event were replacements, or are real.
    repeats : {"keep", "mean", "worst"}, optional
        What to make of several readings of a unit at one time: keep each with its own gauge error, take their mean, or
        take the one nearest failure.
    ends : {"failure"}, optional
        Each unit's last row is its failure. Those units are history: they teach a fit, and are on no work list.
    sheet : str, optional
        The workbook's sheet.
    layout : {"long", "columns", "rows"}, optional
        A row for each reading, a column for each unit, or a row for each unit.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The text file's encoding.
    grades : list, optional
        The condition grades that the values are, from the best to the worst: numbers, or words in any letter case.

    Returns
    -------
    Readings
        Of the subclass `Failures`, if there are only failure times.

    Examples
    --------
    >>> import pandas as pd
    >>> import degbayes as db
    >>> data = db.read(pd.DataFrame({"hours": [410, 900], "state": ["F", "S"], "qty": [2, 38]}))
    >>> data.population, data.failures
    (40, 2)
    """
    given = {"unit": unit, "time": time, "value": value, "event": event, "installed": installed}
    given |= {"count": count, "entry": entry, "after": after, "asset": asset, "mode": mode}
    given = {role: None if column is None else columns.name_or_place(role, column) for role, column in given.items()}
    names = {role: column if isinstance(column, str) else None for role, column in given.items()}
    if not (fit is None or hasattr(fit, "fusion")):
        raise DegbayesError(f"fit is a {type(fit).__name__}, but it must be a Fit. Open a saved one with load.")
    for key, text in {"sheet": sheet, "encoding": encoding}.items():
        if not isinstance(text, str | None):
            raise DegbayesError(f"{key} must be a name in quotes, but it is of type {type(text).__name__}.")
    options = _Options(
        names,
        None if dayfirst is None else switch("dayfirst", dayfirst),
        switch("starts_new", starts_new),
        None if resets is None else choice("resets", resets, ("replace", "keep")),
        None if repeats is None else choice("repeats", repeats, REPEATS),
        None if ends is None else choice("ends", ends, ("failure",)),
        sheet,
        None if layout is None else choice("layout", layout, layouts.LAYOUTS),
        None if decimal is None else choice("decimal", decimal, (".", ",")),
        encoding,
        {role: column for role, column in given.items() if isinstance(column, int)},
        signals,
        conditions,
        fit.fusion if fit else None,
        None if grades is None else Grades.of(grades),
    )
    _check_sensors(options, value, file)
    if failures is None:
        return _of_wear(_table(file, options), options)
    places = {role: place for role, place in options.places.items() if role != "value"}
    alone = replace(options, names=options.names | {"value": None}, places=places, layout=None)
    if file is None:
        return _read(_table(failures, alone), alone, of_failures=True)
    places = {role: place for role, place in options.places.items() if role not in LIFE_COLUMNS}
    options = replace(options, names=names | dict.fromkeys(LIFE_COLUMNS), places=places, two_tables=True)
    alone = replace(alone, two_tables=True)
    first, second = _table(file, options), _table(failures, replace(alone, sheet=None))
    times = _read(second, _for_table(alone, second, first), of_failures=True)
    return _of_wear(first, _for_table(options, first, second), times)


def _check_sensors(options: _Options, value: object, file: Source | None) -> None:
    if options.signals is None and options.conditions is not None and not options.fusion:
        raise DegbayesError('conditions are taken out of signals, but none is named. Add signals, such as "all".')
    if options.signals is None and not options.fusion:
        return
    subject = "signals" if options.signals is not None else "the fit's health index"
    if options.signals is not None and not options.fusion and (file is None or isinstance(file, Readings)):
        raise DegbayesError("signals names columns of a table of readings. Give that table as file.")
    clashes = {
        "value": value is not None,
        "grades": options.grades is not None,
        f'layout = "{options.layout}"': options.layout in ("columns", "rows"),
        f'repeats = "{options.repeats}"': options.repeats in ("mean", "worst"),
    }
    for key in (key for key, is_stated in clashes.items() if is_stated):
        raise DegbayesError(f"{key} cannot be combined with {subject}. Remove it.")


def _of_wear(table: Table | Readings, options: _Options, times: Readings | None = None) -> Readings:
    """The main table, with any failure times that lie beside it."""
    fusion = options.fusion
    if isinstance(table, Readings):
        data = _beside(table, times)
        fused = applied(data, fusion) if fusion else data
        return data if fused is data else _screened(fused, options)
    if options.signals is None and not fusion:
        return _beside(_read(table, options, of_failures=False), times)
    names = _names(table, options)
    if fusion:
        wanted = sensors.Sensors(fusion.index.signals, fusion.index.conditions)
        roles = sensors.matched(table, names, wanted, fusion.places)
        return _screened(applied(_beside(_readings(table, roles, options), times), fusion), options)
    roles, wanted = sensors.stated(table, names, options.signals or [], options.conditions)
    data = _beside(_readings(table, roles, options), times)
    return _screened(learnt(data, wanted.signals, wanted.conditions, table.places), options)


def _names(table: Table, options: _Options) -> dict[str, str | None]:
    return options.names | {role: columns.named(table, role, place) for role, place in options.places.items()}


def _beside(readings: Readings, times: Readings | None) -> Readings:
    if times is None:
        return readings
    if isinstance(readings, Failures) or not isinstance(times, Failures):
        raise DegbayesError(
            "Beside each other, file must hold readings, and failures must hold failure times. Check both."
        )
    return _checked(failure_tables.merged(readings, times))


def _table(file: Source | None, options: _Options) -> Table | Readings:
    if isinstance(file, Readings):
        return file
    if not isinstance(file, pd.DataFrame | str | os.PathLike):
        raise DegbayesError(f"The readings are a {type(file).__name__}. Give a file's name or a pandas DataFrame.")
    if isinstance(file, pd.DataFrame):
        return headers.from_frame(file, options.decimal)
    return headers.from_file(Path(file), options.sheet, options.encoding, options.decimal, options.names)


def _for_table(options: _Options, table: Table | Readings, other: Table | Readings) -> _Options:
    """Without the stated names that are meant for the other table."""

    def has(source: Table | Readings, name: str) -> bool:
        return isinstance(source, Readings) or name.lower() in source.cells.columns.str.lower()

    names = {
        role: None
        if name and role not in ("value", "asset", *LIFE_COLUMNS) and has(other, name) and not has(table, name)
        else name
        for role, name in options.names.items()
    }
    return replace(options, names=names)


def _read(table: Table | Readings, options: _Options, of_failures: bool) -> Readings:
    if isinstance(table, Readings):
        return table
    stated = _names(table, options)
    if options.grades and not (of_failures or stated["value"] or options.layout):
        stated["value"] = graded.column_of(table, options.grades)
    roles = columns.find(table, stated, of_failures, options.layout)
    if "value" in (names := roles.names):
        return _screened(_readings(table, roles, options), options)
    for key in (key for key in ("ends", "grades") if getattr(options, key) and not of_failures):
        raise DegbayesError(f"{table.source} has no column of readings for {key}. Name value, or remove {key}.")
    if not of_failures:
        table.notes.append("There is no value column, so the rows were taken as failure times.")
    if "asset" in names and ("count" in names or "unit" not in names):
        remedy = "give each a row, with no count" if "count" in names else "name their column as unit"
        raise DegbayesError(f"{table.source}: on assets, failure times are of locations. Remove asset, or {remedy}.")
    assets.name_units(table, names, options.two_tables)
    count = {"count": failure_tables.without_empty_groups(table, names["count"])} if "count" in names else {}
    times = parsed_times(table, names, options.dayfirst)
    open_ends = removals.as_lives(table, names, times, alone=not (options.two_tables or "asset" in names))
    rows = failure_tables.events(table, names, times).assign(value=np.nan, **count)
    rows.loc[open_ends.index, "event"] = RUNNING
    if name := names.get("mode") or (
        "event" in names and statuses.names_causes(table, names["event"]) and names["event"]
    ):
        marks = pd.Series(False, rows.index) if name == names.get("event") else None
        rows["cause"] = causes.of_rows(table, name, rows["event"], marks)
    if "unit" in names:
        rows["unit"], units = _units(table, names)
    else:
        meaning = "a group of like units" if count else "a unit"
        table.notes.append(f"There is no unit column, so each row was taken as {meaning}, named by its row.")
        rows["unit"], units = np.arange(len(rows)), tuple(map(str, table.lines[rows.index]))
    times, born, epoch = on_unit_clocks(table, names, times, rows["unit"], starts_new=False)
    rows = failure_tables.oldest_first(rows.assign(**times), dated=epoch is not None)
    row_born = pd.Series(born[rows["unit"]], rows.index)
    failure_tables.check(table, names["time"], rows, row_born)
    if rows["left"].any() or names.keys() & LIFE_COLUMNS:
        rows = rows.assign(**failure_tables.censoring(table, names, rows, row_born))
    data = _made(Failures, table, roles, rows.sort_values("unit", kind="stable"), units, born, epoch)
    if open_ends.empty or epoch is None:
        return data
    in_service = tuple(units[at] for at in rows["unit"][open_ends.index])
    return replace(data, open_ended=in_service, open_until=open_ends.iloc[0].isoformat())


def _readings(table: Table, roles: Roles, options: _Options) -> Readings:
    names = roles.names
    rows = graded.readings(table, names["value"], options.grades).to_frame("value")
    if "unit" in names:
        _fill_down(table, names["unit"])
    rows["event"], failed = _events(table, roles)
    running = rows["event"] == RUNNING  # That tells nothing, unless last rows would otherwise be failures.
    rows.loc[running, "event"] = NO_EVENT
    if rows["value"].isna().all():
        raise DegbayesError(f'{table.source}: column "{names["value"]}" is empty. Fill in the readings.')
    if "unit" not in names and "asset" in names:
        raise DegbayesError(
            f'{table.source}: asset is "{names["asset"]}", but no column was found that names the locations on each. '
            f'Name that column as unit. If there is none, write unit = "{names["asset"]}" and remove asset.'
        )
    assets.name_units(table, names, options.two_tables)
    empty = rows["value"].isna() & (rows["event"] == NO_EVENT) & ~(running & bool(options.ends))
    table.leave_out(empty, "Rows with no value and no event")
    rows = rows[~empty] if empty.any() else rows
    unit, units = _units(table, names)
    rows["unit"] = pd.Series(unit, rows.index, copy=False)
    times = parsed_times(table, names, options.dayfirst)
    times, born, epoch = on_unit_clocks(table, names, times, rows["unit"], options.starts_new)
    rows["time"] = times["time"]
    data = _checked(_made(Readings, table, roles, in_order(rows, table, options.repeats), units, born, epoch))
    data = replace(data, grades=options.grades) if options.grades else data
    data = ending_in_failure(data, table.lines[running.index[running]].tolist()) if options.ends else data
    return _with_causes(data, table, names["mode"], failed) if "mode" in names else data


def _events(table: Table, roles: Roles) -> tuple[pd.Series, pd.Series]:
    """Of readings, and the rows that a cause marks as failures. Their column gets the role of the mode."""
    names, event = roles.names, pd.Series(np.int8(NO_EVENT), table.cells.index)
    mode, failed = (None, event != NO_EVENT) if roles.layout else causes.among_readings(table, names)
    if "event" in names:
        as_cause = causes.among_events(table, names["event"], contents.unit_of_rows(table, names)) & (mode is None)
        event, failed = cells.events(table, names["event"], as_cause), failed | as_cause
        mode = names["event"] if as_cause.any() else mode
    names |= {"mode": mode} if mode else {}
    return event.mask(failed & (event == NO_EVENT), np.int8(FAILURE)), failed


def _with_causes(data: Readings, table: Table, name: str, marked: pd.Series) -> Readings:
    """The rows have been sorted by now, and some last ones may have become failures."""
    index, told = pd.Index(table.lines[table.cells.index]).get_indexer(data.line), len(table.notes)
    event = pd.Series(data.event, table.cells.index[index])
    cause = causes.of_rows(table, name, event, marked).to_numpy()
    return replace(data, cause=cause, notes=(*data.notes, *table.notes[told:]))


def _screened(data: Readings, options: _Options) -> Readings:
    if options.repeats is None:
        refuse_unasked(data)
    if data.grades:
        return data
    typos, resets = anomalies.find(data, lenient=options.resets == "replace")
    typos = [*graded.lookalike_warnings(data), *typos]
    if options.resets != "replace" or not resets:
        return replace(data, warnings=(*data.warnings, *typos), unexplained=() if options.resets else tuple(resets))
    event = np.where(np.isin(np.arange(len(data)) + 1, resets), np.int8(RESET), data.event)
    note = f"Drops were taken as replacements, each midway before its reading: {listed(data.line[resets].tolist())}."
    return replace(data, event=event, warnings=(*data.warnings, *typos), notes=(*data.notes, note))


def _fill_down(table: Table, name: str) -> None:
    """Where each unit is named once, above its rows, as merged cells leave it."""
    column = table.cells[name]
    named = column.notna() & (column != "")
    if not named.all() and named.iloc[0] and column[named].is_unique:
        table.cells[name] = column.where(named).ffill()
        table.notes.append(f'Empty cells in column "{name}" were taken as the unit above.')


def _made(
    kind: type[Readings],
    table: Table,
    roles: Roles,
    rows: pd.DataFrame,
    units: tuple[str, ...],
    born: Array,
    epoch: Array | None,
) -> Readings:
    names = roles.names
    others = _other_numbers(table, names)
    of_assets = _traits(table, [names["asset"]] if "asset" in names else [], rows["unit"])
    labels = [names["mode"]] if "mode" in names and kind is Readings else []  # Such a column may still name groups.
    spare = [name for name in table.cells if name not in (*names.values(), *table.fused)]
    data = kind(
        units=units,
        **{name: rows[name].to_numpy() for name in BY_ROW if name in rows},
        line=table.lines.reindex(rows.index).to_numpy(dtype=np.int64),
        installed=born,
        epoch=epoch,
        columns={name: column.reindex(rows.index).to_numpy() for name, column in others.items()},
        traits=_traits(table, [name for name in (*spare, *labels) if name not in others], rows["unit"]) | of_assets,
        asset=next(iter(of_assets.values()), ()),
        of_walls="value" in names and surveys.is_of_walls(table, names["value"]),
        source=table.source,
        notes=tuple(table.notes),
        warnings=roles.warnings,
        labels=Labels.of_columns(names["time"], names.get("value", ""), dated=epoch is not None),
    )
    shown = [role for role in _TOLD if role in names and (role, names[role]) != ("event", names.get("mode"))]
    told = roles.layout or ", ".join(f'{role} = "{names[role]}"' for role in shown)
    told = told.replace(f'value = "{sensors.INDEX}"', "a health index of its signals") if table.fused else told
    if kind is Failures and "event" in names and (legend := statuses.legend(table, names["event"])):
        told += f" ({legend})"
    spare = [name for name in spare if name not in names.get("unit", "").split(surveys.JOINED)]
    return spare_columns.told(replace(data, summary=f"{data.summary.removesuffix('.')}, with {told}."), spare)


def _traits(table: Table, names: list[str], unit: pd.Series) -> dict[str, tuple[str, ...]]:
    traits = {}
    for name in names:
        by_unit = table.cells[name].reindex(unit.index).astype("str").replace("", None).groupby(unit)
        if by_unit.nunique().max() == 1:
            traits[name] = tuple(by_unit.first().fillna("").tolist())
    return traits


def _units(table: Table, names: dict[str, str]) -> tuple[Array, tuple[str, ...]]:
    if "unit" not in names:
        table.notes.append('There is no unit column, so all rows were taken as one unit, "1".')
        return np.zeros(len(table.cells), dtype=np.int64), ("1",)
    column = table.cells[names["unit"]]
    # Rows mostly come unit by unit, so only the first of each run needs hashing.
    runs = np.flatnonzero(np.append(True, pd.Series(column.array[1:] != column.array[:-1]).fillna(True)))
    codes, labels = pd.factorize(column.iloc[runs], use_na_sentinel=False)
    if labels.hasnans or (labels == "").any():
        missing = column.isna() | (column == "")
        raise table.fault(missing, names["unit"], "but every reading needs its unit. Fill it in.")
    text = labels.astype("str")
    if str(labels[0]).endswith(".0") and text.str.fullmatch(r"(0|-?[1-9]\d*)\.0").all():
        text = text.str.removesuffix(".0")
        table.notes += ['The ".0" after each unit\'s number was left out.'] * (labels.dtype.kind != "f")
    units = tuple(text.tolist())
    if len(set(lowered := [name.lower() for name in units])) < len(units):
        key = next(key for key, count in Counter(lowered).items() if count > 1)
        twins = " and ".join(f'"{name}"' for name, lower in zip(units, lowered, strict=True) if lower == key)
        raise DegbayesError(
            f"{table.source}: the units {twins} differ only in letter case. If they are one unit, spell them alike. "
            "Otherwise rename one."
        )
    unit = np.repeat(codes, np.diff(runs, append=len(column)))
    return assets.together(table, names["asset"], unit, units) if "asset" in names else (unit, units)


def _other_numbers(table: Table, names: dict[str, str]) -> dict[str, pd.Series]:
    others = {name: cells.as_numbers(table, name) for name in table.cells if name not in names.values()}
    return {name: column for name, column in others.items() if column.notna().any()}


def _checked(data: Readings) -> Readings:
    same_unit = data.unit[1:] == data.unit[:-1]
    for row in np.flatnonzero(same_unit & (data.event[:-1] == RETIRED))[:1]:
        raise DegbayesError(
            f"{data.place(row + 1)} has a row after it was retired in row {data.line[row]}. "
            'If a new unit took its place, make that event "replace".'
        )
    return data
