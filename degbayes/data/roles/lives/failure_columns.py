"""Which column of a table of failure times is which."""

import re
from collections.abc import Iterator
from dataclasses import replace

from degbayes.data.readings import FAILURE, LIFE_COLUMNS
from degbayes.data.roles import calendars, contents
from degbayes.data.roles.lives import causes, life_columns, statuses
from degbayes.data.roles.naming import Roles, by_name, on_one_clock, tell
from degbayes.data.tables import cells, durations, words
from degbayes.data.tables.table import Table


def find(table: Table, given: dict[str, str], span: dict[str, str], surely: bool) -> Roles:
    """Unless the table `surely` holds failure times, a lone column of numbers must look like them."""
    table.aside.clear()
    names = _by_headers(table, given, span)
    tell(table, {role: name for role, name in names.items() if name != names.get("mode")}, given)
    if "event" not in names:
        ended = ~cells.blank(table.cells[span["time"]]) if span else slice(None)
        statuses.refuse_unnamed(replace(table, cells=table.cells[ended]), contents.free(table, names))
    if "time" not in names:
        contents.take(table, names, "time", contents.numeric_among(table, contents.free(table, names)))
        if not surely and _may_be_readings(table, names):
            raise contents.missing(
                table,
                "time",
                f' If "{names["time"]}" holds readings, add a column with the time of each. If it holds failure times, '
                "name it as time, or name the file as failures.",
            )
    names = on_one_clock(table, names)
    if "installed" not in names:
        _check_as_lives(table, names, given)
    return Roles(names, warnings=tuple(_doubts(table, names)))


def _by_headers(table: Table, given: dict[str, str], span: dict[str, str]) -> dict[str, str]:
    names = given | span
    if "event" not in names and (options := statuses.candidates(table, contents.free(table, names))):
        names["event"] = statuses.one_of(table, options)
    if mode := causes.column(table, names):
        names["mode"] = mode
        if not span:  # Otherwise the date of removal says which units still run.
            names.setdefault("event", mode)
    plain = [name for name in contents.free(table, names) if not (words.life_role(name) or words.flag_sense(name))]
    names |= by_name(table, names, plain, without=("value", "time"))
    names |= time_by_name(table, names, [name for name in plain if name not in names.values()])
    names |= life_columns.find(table, contents.free(table, names), names)
    guessed_unit = "unit" in names and "unit" not in given and words.bare(names["unit"]) != "unit"
    if "count" in names and guessed_unit and not table.cells[names["unit"]].is_unique:
        del names["unit"]
    return names


def _check_as_lives(table: Table, names: dict[str, str], given: dict[str, str]) -> None:
    """With no date of installation, the times must be the lives themselves."""
    time = names["time"]
    if "event" in names and "event" not in given:
        statuses.check_sense(table, names["event"], cells.as_numbers(table, time))
    doubted = "time" not in given or calendars.names_calendar(time)
    if doubted and calendars.holds_years(table, time):
        raise contents.missing(
            table,
            "time",
            f' Column "{time}" holds calendar years, and not lives. If the units failed in those years, name the '
            "column of the years in which they were new as installed.",
        )


def time_by_name(table: Table, names: dict[str, str], spare: list[str]) -> dict[str, str]:
    """With no date of installation, a date or a calendar year is no life, and is taken only to be refused."""
    times = words.named("time", spare)
    ages = [name for name in times if "installed" in names or not _in_calendar(table, name)]
    return by_name(table, names, ages or times)


def _in_calendar(table: Table, name: str) -> bool:
    return cells.is_dated(table.cells[name]) or calendars.holds_years(table, name)


def _may_be_readings(table: Table, names: dict[str, str]) -> bool:
    """Of a lone column of numbers that is not named as a time. Lives have no trend from row to row, unless sorted."""
    name = names["time"]
    tokens = set(words.parts(re.sub(r"[(\[]", " ", name)))
    if _in_calendar(table, name) or tokens & (words.FAILED | words.ROLES["time"]):
        return False
    if durations.unit_of(name) and not re.search(r"/|\bper\b|^min", name.lower()):
        return False
    if "installed" in names:
        return _in_calendar(table, names["installed"])
    if names.keys() & {"event", *LIFE_COLUMNS}:
        return bool(re.search(r"[(\[]", name))
    rows = table.lines[table.cells.index]
    unnamed = re.fullmatch(r"column \d+|\d+", name)
    return not unnamed or contents.trends(cells.as_numbers(table, name), rows, contents.unit_of_rows(table, names))


def _doubts(table: Table, names: dict[str, str]) -> Iterator[str]:
    """Failures that may be told twice, and columns that are left out but may still be the status or the unit."""
    groups = [name for name in contents.free(table, names) if contents.recurs(table, name)]
    if "event" in names:
        yield from _possible_doubles(table, names["event"])
        yield from _possible_units(table, names, groups)
    elif "after" not in names:
        yield from _possible_statuses(table, names["time"], groups)


def _possible_doubles(table: Table, status: str) -> Iterator[str]:
    if (repairs := statuses.repairs_among_failures(table, status)).any():
        yield (
            f'Column "{status}" of {table.source} names both failures and repairs, so each repair was counted as one '
            f"more failure: {table.listed(repairs)}. Remove any that only mends a failure with a row of its own."
        )


def _possible_units(table: Table, names: dict[str, str], groups: list[str]) -> Iterator[str]:
    failed = statuses.events(table, names["event"]) == FAILURE
    for name in groups:
        if not names.keys() & {"unit", "count"} and failed.equals(table.cells[name].duplicated(keep="last")):
            yield (
                f'Every row of {table.source} was taken as another unit. If column "{name}" names units that failed '
                f'several times, set unit = "{name}" under [data].'
            )


def _possible_statuses(table: Table, time: str, groups: list[str]) -> Iterator[str]:
    for name in groups:
        if table.cells[name].nunique() >= 6 or contents.is_numeric(table, name):
            continue
        if {"reason", "why"} & words.tokens_of(name) and not words.FAILED & words.tokens_of(f"{name} {time}"):
            problem = 'which may or may not be a failure. Write "failure", "retired" or "running" in that column.'
            raise table.fault(table.cells[name] != "", name, problem)
        yield (
            f'Every row of {table.source} was taken as a failure. If column "{name}" says otherwise, write '
            '"failure" or "running" in it.'
        )
