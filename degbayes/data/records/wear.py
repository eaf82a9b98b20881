"""Tables of wear readings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from degbayes.data.ends import ending_in_failure, still_running
from degbayes.data.readings import EVENTS, FAILURE, NO_EVENT, RESET, RETIRED, RUNNING, Readings
from degbayes.data.records import assembly, births, graded
from degbayes.data.records.clocks import on_unit_clocks
from degbayes.data.records.options import Options
from degbayes.data.records.repeats import in_order, refuse_unasked
from degbayes.data.roles import assets, contents
from degbayes.data.roles.lives import causes
from degbayes.data.roles.naming import Roles
from degbayes.data.signs import anomalies
from degbayes.data.tables import cells, words
from degbayes.data.tables.table import Table, listed
from degbayes.errors import DegbayesError, suggest


def from_table(table: Table, roles: Roles, options: Options) -> Readings:
    names = roles.names
    rows = graded.readings(table, names["value"], options.grades).to_frame("value")
    if "unit" in names:
        column = table.cells[names["unit"]]
        if (gaps := cells.empty(column)).any() and cells.are_merged(column, gaps):
            table.fill_down(names["unit"], gaps, "unit")
    rows["event"], failed = _events(table, roles)
    running = rows["event"] == RUNNING  # It only tells something on a unit's last row.
    rows.loc[running, "event"] = NO_EVENT
    if rows["value"].isna().all():
        raise DegbayesError(f'{table.source}: column "{names["value"]}" is empty. Fill in the readings.')
    if "unit" not in names and "asset" in names:
        raise DegbayesError(
            f'{table.source}: asset is "{names["asset"]}", but no column was found that names the locations on each. '
            f'Name that column as unit. If there is none, write unit = "{names["asset"]}" and remove asset.'
        )
    assets.name_units(table, names, options.two_tables)
    empty = rows["value"].isna() & (rows["event"] == NO_EVENT) & ~running
    table.leave_out(empty, "Rows with no value and no event")
    rows = rows[~empty] if empty.any() else rows
    unit, units = assembly.units_of(table, names)
    rows["unit"] = pd.Series(unit, rows.index, copy=False)
    times = births.with_births(table, names, rows, options.dayfirst)
    rows = rows.loc[times.index] if len(times) < len(rows) else rows
    clock = on_unit_clocks(table, names, times, rows["unit"], options.starts_new)
    rows = in_order(rows.assign(time=clock.times["time"]), table, options.repeats)
    data = assembly.assembled(Readings, table, roles, rows, units, clock, options.grades)
    refuse_rows_after_retirement(data)
    data = (ending_in_failure if options.ends else still_running)(data, table.lines[running.index[running]])
    data = _with_causes(data, table, names["mode"], failed) if "mode" in names else data
    if "installed" not in names:
        return data
    return births.with_replacements(data, clock.times["installed"].reindex(rows.index).to_numpy())


def _events(table: Table, roles: Roles) -> tuple[pd.Series, pd.Series]:
    """Of readings, and the rows that a cause marks as failures. Their column gets the role of the mode."""
    names, event = roles.names, pd.Series(np.int8(NO_EVENT), table.cells.index)
    mode, failed = (None, event != NO_EVENT) if roles.layout else causes.among_readings(table, names)
    if "event" in names:
        as_cause = causes.among_events(table, names["event"], contents.unit_of_rows(table, names)) & (mode is None)
        event = _event_codes(table, names["event"], as_cause)
        failed = failed | as_cause
        mode = names["event"] if as_cause.any() else mode
    if mode:
        names["mode"] = mode
    return event.mask(failed & (event == NO_EVENT), np.int8(FAILURE)), failed


def _event_codes(table: Table, name: str, failed: pd.Series) -> pd.Series:
    """The rows that are known to have `failed` may hold any word."""
    column = cells.as_text(table.cells[name])
    event = cells.converted(column, lambda cell: words.event_of(cells.event_word(cell)), float).mask(failed, FAILURE)
    if (wrong := event.isna()).any():
        usual = suggest(column[wrong].iloc[0], EVENTS[1:RUNNING])
        raise table.fault(wrong, name, f"which is not an event here. {usual}")
    return event.astype("int8")


def _with_causes(data: Readings, table: Table, name: str, marked: pd.Series) -> Readings:
    """The rows have been sorted by now, and some last ones may have become failures."""
    index, told = pd.Index(table.lines[table.cells.index]).get_indexer(data.line), len(table.notes)
    event = pd.Series(data.event, table.cells.index[index])
    cause = causes.of_rows(table, name, event, marked).to_numpy()
    return replace(data, cause=cause, notes=(*data.notes, *table.notes[told:]))


def refuse_rows_after_retirement(data: Readings) -> None:
    same_unit = data.unit[1:] == data.unit[:-1]
    for row in np.flatnonzero(same_unit & (data.event[:-1] == RETIRED))[:1]:
        raise DegbayesError(
            f"{data.place(row + 1)} has a row after it was retired in row {data.line[row]}. "
            'If a new unit took its place, make that event "replace".'
        )


def screened(data: Readings, options: Options) -> Readings:
    """With warnings of likely typos, and with large drops treated as asked."""
    if options.repeats is None:
        refuse_unasked(data)
    if data.grades:
        return data
    typos, resets = anomalies.find(data, lenient=options.resets == "replace")
    typos = [*anomalies.like_grades(data), *typos]
    if options.resets != "replace" or not resets:
        return replace(data, warnings=(*data.warnings, *typos), unexplained=() if options.resets else tuple(resets))
    event = np.where(np.isin(np.arange(len(data)) + 1, resets), np.int8(RESET), data.event)
    note = f"Drops were taken as replacements, each midway before its reading: {listed(data.line[resets])}."
    return replace(data, event=event, warnings=(*data.warnings, *typos), notes=(*data.notes, note))
