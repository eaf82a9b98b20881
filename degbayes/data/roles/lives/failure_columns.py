"""Whether a table holds failure times, and which of its columns is which."""

import re
from collections.abc import Iterator
from dataclasses import replace

from degbayes.data.readings import FAILURE, LIFE_COLUMNS
from degbayes.data.roles import calendars, contents
from degbayes.data.roles.lives import causes, life_columns, statuses
from degbayes.data.roles.naming import Roles, by_name, on_one_clock, tell
from degbayes.data.tables import cells, durations, words
from degbayes.data.tables.table import Table


def holds_failures(table: Table, given: dict[str, str]) -> bool:
    """Whether these are failure times. Where they may be readings as well, the table is refused."""
    spare = contents.free(table, given)
    meanings = {name: words.role_of(name) for name in spare}
    values = {name: sure for name, (role, sure) in meanings.items() if role == "value"}
    if max(values.values(), default=0) > 1 or sum(map(cells.is_datum, spare)) > 1:
        return False
    status = (
        [given["event"]] if "event" in given else statuses.candidates(table, spare) or _mode_as_status(table, given)
    )
    plain = [name for name in spare if name not in status and not words.life_role(name)]
    names = given | by_name(table, given, plain, without=("time",))
    calendars.set_lesser_times_aside(table, names)
    spare = contents.free(table, given)
    plain = [name for name in plain if name in contents.free(table, names)]
    names |= _time_of_failures(table, names, plain) if status else by_name(table, names, plain)
    unit = table.cells[names["unit"]] if "unit" in names else None
    rest = [name for name in spare if name not in status and (name in values or name not in names.values())]
    numbers = [name for name in rest if contents.numeric(table, name) is not None]
    lives = bool(status) and statuses.ends_lives(table, status[0], unit)
    if set(values) & set(numbers) or (values and not lives):
        if lives and (unit is None or unit.is_unique):
            raise contents.missing(table, "value")
        return False
    unnamed = [name for name in rest if name in numbers or (lives and life_columns.may_be_one(table, name))]
    events = {"event": status[0]} if status else {}
    counts = [name for name in numbers if words.life_role(name) == "count"]
    labels = [table.cells[name] for name in rest if name not in numbers] if unit is None else [unit]
    if counts and not status and "time" in names and any(not label.is_unique for label in labels):
        raise contents.missing(
            table, "value", " If they are not readings but failure times, name the file as failures."
        )
    if life := {} if contents.alike(numbers) else life_columns.find(table, unnamed, names | events):
        # With no status, "left" may be a wheel and "count" a reading, unless nothing else could be one.
        alone = len(set(numbers) - set(life.values())) <= ("time" not in names | life)
        if not (lives or "time" in life or (alone and not status and (unit is None or unit.is_unique))):
            name = next(iter(life.values()))
            raise life_columns.doubt(table, name, words.life_role(name))
        if unit is None:
            texts = [name for name in rest if name not in unnamed]
            single = [name for name in texts if table.cells[name].is_unique]
            _unit_of_failures(table, given, names, texts if status and "count" not in life else single, status)
        return True
    if not status and (unit is None or unit.is_unique or len(numbers) == 1) and len(numbers) < 4:
        statuses.refuse_unnamed(table, rest if len(numbers) <= ("time" not in names) else numbers[-1:])
    if not lives and len(numbers) > ("time" not in names):
        return False
    if unit is None:
        _unit_of_failures(table, given, names, [name for name in rest if name not in numbers], status)
    elif not status and set(rest) - set(numbers):
        raise contents.missing(
            table, "value", " If these are failure times, name their status as event, or else the file as failures."
        )
    return True


def _mode_as_status(table: Table, given: dict[str, str]) -> list[str]:
    """Not where other numbers may be readings, since the column may then say how a unit was run, or label it."""
    if not (name := causes.column(table, given)):
        return []
    spare = [other for other in contents.free(table, given) if other != name]
    units = [given["unit"]] if "unit" in given else [other for other in spare if words.role_of(other)[0] == "unit"]
    plain = (other for other in spare if other not in units and not words.life_role(other))
    numbers = sum(contents.numeric(table, other) is not None for other in plain) + ("time" in given)
    one_row_each = table.cells[units[0]].is_unique if units else words.bare(name) != "mode" or "mode" in given
    return [name] * (numbers <= 1 or one_row_each)


def _unit_of_failures(
    table: Table, given: dict[str, str], names: dict[str, str], texts: list[str], status: list[str]
) -> None:
    """Text that repeats may name units that failed several times, or groups of units, or be a status."""
    frame = table.cells
    for name in (name for name in texts if 1 < frame[name].nunique() < len(frame)):
        if status and words.names_groups(name):
            continue
        if not status:
            raise contents.missing(
                table,
                "unit",
                f' If "{name}" says which units failed, write "failure" or "running" in it. If each row is the failure '
                "of another unit, name the file as failures.",
            )
        failed, later = statuses.events(table, status[0]) == FAILURE, frame[name].duplicated(keep="last")
        time = contents.numeric(table, names["time"]) if "time" in names else None
        if failed.equals(later):  # Each name's failures, and then the end of its watch.
            contents.take(table, given, "unit", [name])
            return
        if failed[later].all() and (time is None or not (time.groupby(frame[name]).diff() < 0).any()):
            raise contents.missing(table, "unit", " If each row is another unit, name the file as failures.")
    if len(unique := _naming_each_row(table, texts)) == 1:
        contents.take(table, given, "unit", unique)


def _naming_each_row(table: Table, texts: list[str]) -> list[str]:
    return [name for name in texts if table.cells[name].is_unique and (table.cells[name] != "").all()]


def unit_of_spans(table: Table, given: dict[str, str], span: dict[str, str]) -> None:
    spare = contents.free(table, given | span)
    if "unit" not in given and not any(words.role_of(name)[0] == "unit" for name in spare):
        texts = [name for name in spare if contents.numeric(table, name) is None and not words.flag_sense(name)]
        unique = _naming_each_row(table, texts)
        if len(unique) == 1 and not statuses.candidates(table, unique):
            contents.take(table, given, "unit", unique)


def of_failures(table: Table, given: dict[str, str], span: dict[str, str], surely: bool) -> Roles:
    names = given | span
    if "event" not in names and (options := statuses.candidates(table, contents.free(table, names))):
        names["event"] = statuses.one_of(table, options)
    if mode := causes.column(table, names):
        # Beside a date of removal, that says which units still run.
        names |= {"mode": mode} if span else {"mode": mode, "event": names.get("event", mode)}
    plain = [name for name in contents.free(table, names) if not (words.life_role(name) or words.flag_sense(name))]
    names |= by_name(table, names, plain, without=("value", "time"))
    names |= _time_of_failures(table, names, [name for name in plain if name not in names.values()])
    names |= life_columns.find(table, contents.free(table, names), names)
    guessed_unit = "unit" in names and "unit" not in given and words.bare(names["unit"]) != "unit"
    if "count" in names and guessed_unit and not table.cells[names["unit"]].is_unique:
        del names["unit"]
    tell(table, {role: name for role, name in names.items() if name != names.get("mode")}, given)
    if "event" not in names:
        ended = ~cells.blank(table.cells[span["time"]]) if span else slice(None)
        statuses.refuse_unnamed(replace(table, cells=table.cells[ended]), contents.free(table, names))
    if "time" not in names:
        numbers = [name for name in contents.free(table, names) if contents.numeric(table, name) is not None]
        contents.take(table, names, "time", numbers)
        if not surely and _may_be_readings(table, names):
            raise contents.missing(
                table,
                "time",
                f' If "{numbers[0]}" holds readings, add a column with the time of each. If it holds failure times, '
                "name it as time, or name the file as failures.",
            )
    names = on_one_clock(table, names)
    time = names["time"]
    if "event" in names and "event" not in given and "installed" not in names:
        statuses.check_sense(table, names["event"], cells.as_numbers(table, time))
    doubted = "time" not in given or calendars.names_calendar(time)
    if "installed" not in names and doubted and calendars.holds_years(table, time):
        raise contents.missing(
            table,
            "time",
            f' Column "{time}" holds calendar years, and not lives. If the units failed in those years, name the '
            "column of the years in which they were new as installed.",
        )
    return Roles(names, warnings=tuple(_doubts(table, names)))


def _time_of_failures(table: Table, names: dict[str, str], spare: list[str]) -> dict[str, str]:
    """With no date of installation, a date or a calendar year is no life, and is taken only to be refused."""
    times = [name for name in spare if words.role_of(name)[0] == "time"]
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
    """Of the columns that a failure table leaves out, those that may still be its status or its unit."""
    failed = statuses.events(table, names["event"]) == FAILURE if "event" in names else None
    for name in contents.free(table, names):
        column = table.cells[name]
        if not 1 < column.nunique() < len(column):
            continue
        if failed is None and "after" not in names and column.nunique() < 6 and contents.numeric(table, name) is None:
            if {"reason", "why"} & set(words.parts(name)) and not words.FAILED & set(
                words.parts(f"{name} {names['time']}")
            ):
                raise table.fault(
                    column != "",
                    name,
                    'which may or may not be a failure. Write "failure", "retired" or "running" in that column.',
                )
            yield (
                f'Every row of {table.source} was taken as a failure. If column "{name}" says otherwise, write '
                '"failure" or "running" in it.'
            )
        if failed is not None and not {"unit", "count"} & set(names) and failed.equals(column.duplicated(keep="last")):
            yield (
                f'Every row of {table.source} was taken as another unit. If column "{name}" names units that failed '
                f'several times, set unit = "{name}" under [data].'
            )
