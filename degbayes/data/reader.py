"""`read`, which takes each table through its stages: cells, roles and records."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

import pandas as pd

from degbayes.data.grades import Grades
from degbayes.data.readings import LIFE_COLUMNS, Readings
from degbayes.data.records import failures as failure_times
from degbayes.data.records import graded, wear
from degbayes.data.records.merging import beside
from degbayes.data.records.options import Options
from degbayes.data.roles import columns
from degbayes.data.roles import signals as sensors
from degbayes.data.sensors.fusion import applied, learnt
from degbayes.data.sensors.health_index import Fusion
from degbayes.data.tables import headers
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

type Source = Readings | pd.DataFrame | str | os.PathLike[str]


class HasFusion(Protocol):
    @property
    def fusion(self) -> Fusion | None: ...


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
        The column that says when each unit was new. Dates become days since then, or else since its first row. Among
        readings, a later value is a replacement or a correction.
    count : str or int, optional
        For failure times, the column that says how many identical units a row stands for.
    entry : str or int, optional
        The column with the age at which each unit was first seen. For failure times it may be a date, and means left
        truncation.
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
    stated = {role: columns.name_or_place(role, column) for role, column in given.items() if column is not None}
    if not (fit is None or hasattr(fit, "fusion")):
        raise DegbayesError(f"fit is a {type(fit).__name__}, but it must be a Fit. Open a saved one with load.")
    options = Options(
        stated=stated,
        dayfirst=dayfirst,
        starts_new=starts_new,
        resets=resets,
        repeats=repeats,
        ends=ends,
        sheet=sheet,
        layout=layout,
        decimal=decimal,
        encoding=encoding,
        signals=signals,
        conditions=conditions,
        fusion=fit.fusion if fit else None,
        grades=None if grades is None else Grades.of(grades),
        two_tables=file is not None and failures is not None,
    )
    if signals is not None and not options.fusion and isinstance(file, Readings | None):
        raise DegbayesError("signals names columns of a table of readings. Give that table as file.")
    if failures is None:
        return _of_file(_table(file, options), options)
    of_times = options.without(["value"])
    if file is None:
        return _of_failures(_table(failures, of_times), of_times)
    first, second = _table(file, options.without(LIFE_COLUMNS)), _table(failures, replace(of_times, sheet=None))
    entered = options.names.get("entry")
    of_readings = ["entry"] if entered and _has(first, entered) and not _has(second, entered) else []
    options, of_times = options.without(LIFE_COLUMNS.keys() - of_readings), of_times.without(of_readings)
    times = _of_failures(second, _for_table(of_times, second, first))
    return _of_file(first, _for_table(options, first, second), times)


def _table(file: Source | None, options: Options) -> Table | Readings:
    if isinstance(file, Readings):
        return file
    if isinstance(file, pd.DataFrame):
        return headers.from_frame(file, options.decimal)
    if isinstance(file, str | os.PathLike):
        return headers.from_file(Path(file), options.sheet, options.encoding, options.decimal, options.names)
    raise DegbayesError(f"The readings are a {type(file).__name__}. Give a file's name or a pandas DataFrame.")


def _has(source: Table | Readings, name: str) -> bool:
    return isinstance(source, Readings) or name.lower() in source.cells.columns.str.lower()


def _for_table(options: Options, table: Table | Readings, other: Table | Readings) -> Options:
    """Without the stated names that are meant for the other table."""
    elsewhere = {role for role, name in options.names.items() if _has(other, name) and not _has(table, name)}
    return options.without(elsewhere - {"value", "asset", *LIFE_COLUMNS})


def _of_failures(table: Table | Readings, options: Options) -> Readings:
    if isinstance(table, Readings):
        return table
    roles = columns.find(table, options.stated, failures=True, layout=None)
    return failure_times.from_table(table, roles, options)


def _of_file(table: Table | Readings, options: Options, times: Readings | None = None) -> Readings:
    """The main table, with any failure times that lie beside it."""
    if isinstance(table, Readings):
        data = beside(table, times)
        fused = applied(data, options.fusion) if options.fusion else data
        return data if fused is data else wear.screened(fused, options)
    if options.fuses:
        return wear.screened(_of_signals(table, options, times), options)
    return beside(_of_either_kind(table, options), times)


def _of_signals(table: Table, options: Options, times: Readings | None) -> Readings:
    if fusion := options.fusion:
        roles = sensors.matched(table, options.stated, fusion)
        return applied(beside(wear.from_table(table, roles, options), times), fusion)
    roles, signals, conditions = sensors.stated(table, options.stated, options.signals or [], options.conditions)
    return learnt(beside(wear.from_table(table, roles, options), times), signals, conditions, table.places)


def _of_either_kind(table: Table, options: Options) -> Readings:
    """Readings if the table has a column of values, and otherwise failure times."""
    names = dict(options.stated)
    seeks_grades = "value" not in names and not options.layout
    if options.grades and seeks_grades and (name := graded.column_of(table, options.grades)):
        names["value"] = name
    roles = columns.find(table, names, failures=False, layout=options.layout)
    if "value" in roles.names:
        return wear.screened(wear.from_table(table, roles, options), options)
    for key in ("ends", "grades"):
        if getattr(options, key):
            raise DegbayesError(f"{table.source} has no column of readings for {key}. Name value, or remove {key}.")
    table.notes.append("There is no value column, so the rows were taken as failure times.")
    return failure_times.from_table(table, roles, options)
