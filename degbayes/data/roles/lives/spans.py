"""Tables with a row for each life, from one date to another."""

import re

import pandas as pd

from degbayes.data.roles import calendars, contents
from degbayes.data.roles.lives import statuses
from degbayes.data.tables import cells, dates, placeholders, words
from degbayes.data.tables.table import Table

_NO_START = re.compile(r"\b(last|previous|prior|lower|left)\b")
_NO_END = re.compile(r"\b(next|due|planned|expected|expiry|warranty)\b")


def find(table: Table, given: dict[str, str], failures: bool) -> dict[str, str]:
    """The roles `installed`, `time` and any `entry`, or none if the table may be of another kind."""
    spare = contents.free(table, given)
    if "after" in given or (not failures and words.named("value", spare)):
        return {}
    stated: dict[str, str] = {role: given[role] for role in ("installed", "time") if role in given}
    dated = _dated(table, [*stated.values(), *(name for name in spare if words.role(name) != "unit")])
    rest = [name for name in spare if name not in dated]
    has_ages = "time" not in given and _quantities(table, words.named("time", rest))
    if has_ages or not set(stated.values()) <= set(dated) or not (span := _ends(table, given, stated, dated)):
        return {}
    open_ended = placeholders.undated(table.cells[span["time"]])
    status = [given["event"]] if "event" in given else statuses.candidates(table, rest, open_ended)
    if not status and words.life_role(span["time"]) == "after":  # A last sighting is no failure.
        return {}
    if not failures and _may_be_readings(table, given, span, rest, status, open_ended):
        return {}
    _settle(table, given, span, status, open_ended)
    return span


def _quantities(table: Table, names: list[str]) -> list[str]:
    """The columns of numbers that are not calendar years."""
    return [name for name in contents.numeric_among(table, names) if not calendars.holds_years(table, name)]


def _start_is_guessed(given: dict[str, str], span: dict[str, str]) -> bool:
    return "installed" not in given and words.role(span["installed"]) != "installed"


def _may_be_readings(
    table: Table, given: dict[str, str], span: dict[str, str], rest: list[str], status: list[str], open_ended: pd.Series
) -> bool:
    """Two dates make lives if a status or a header says so. If none does, no other column may hold readings."""
    rest = [name for name in rest if name not in status]
    labels = contents.stated_or_named("unit", given, rest)
    values = _quantities(table, [name for name in rest if name not in labels])
    if not (status or _names_failure(span["time"])):
        return bool(values) or (_start_is_guessed(given, span) and not open_ended.any())
    # Readings would repeat a unit with its date of installation.
    labels = labels or [name for name in rest if not contents.is_numeric(table, name)] or values[:1]
    return bool(values) and all(table.cells.duplicated([name, span["installed"]]).any() for name in labels)


def _settle(
    table: Table, given: dict[str, str], span: dict[str, str], status: list[str], open_ended: pd.Series
) -> None:
    """Decode its dates, and mark the units that have no end as running."""
    for name in span.values():
        calendars.decode(table, name)
    for name in status:
        if (unsaid := open_ended & cells.blank(column := table.cells[name])).any():
            table.cells[name] = cells.as_text(column).mask(unsaid, "running")
    if _start_is_guessed(given, span):
        table.notes.append(
            f'Each unit was taken to be new at its date in column "{span["installed"]}". If it was older by then, name '
            "that column as entry, and the date at which it was new as installed."
        )


def _names_failure(name: str) -> bool:
    return bool(words.tokens_of(name) & words.FAILURE_HEADERS)


def _dated(table: Table, names: list[str]) -> list[str]:
    """Beside a workbook's day numbers, others are dates too if a header or an open end speaks for it."""
    dated = [name for name in names if cells.is_dated(table.cells[name]) or calendars.is_in_digits(table, name)]
    serials = [name for name in names if cells.is_coded(table.cells[name], dates.SERIAL)]
    if len(dated) == 1 and len(serials) == 2 and dated[0] in serials:
        other = serials[serials[0] == dated[0]]
        all_real = cells.as_numbers(table, other).between(20_000, 70_000).all()
        if words.role(other) != "time" and (calendars.names_calendar(dated[0]) or not all_real):
            return serials
    return dated


def _ends(table: Table, given: dict[str, str], stated: dict[str, str], dated: list[str]) -> dict[str, str]:
    span = dict(stated)
    free = [name for name in dated if name not in span.values() and not _NO_END.search(words.bare(name))]
    named = words.named("installed", free)
    if "installed" not in span and len(named) == 1:
        span["installed"] = free.pop(free.index(named[0]))
    entries = [name for name in free if words.life_role(name) == "entry" and words.is_plain_life_role(name)]
    if "installed" in span and "entry" not in given and len(entries) == 1 and "start" not in words.parts(entries[0]):
        span["entry"] = free.pop(free.index(entries[0]))
    wanted = [role for role in ("installed", "time") if role not in span]
    if len(free) != len(wanted):
        return {}
    for order in (free, free[::-1]):
        tried = span | dict(zip(wanted, order, strict=True))
        if "installed" not in wanted:
            return tried
        start, end = tried["installed"], tried["time"]
        if not (_NO_START.search(words.bare(start)) or _names_failure(start)) and _precedes(table, start, end):
            return tried
    return {}


def _precedes(table: Table, start: str, end: str) -> bool:
    """On nearly every row, so that a mistyped date is refused later, with its row."""
    for first, last in zip(
        cells.in_both_orders(table.cells[start]), cells.in_both_orders(table.cells[end]), strict=True
    ):
        real = last > first.min() - pd.Timedelta(days=3650)
        if first.notna().mean() > 0.8 and (first < last)[real].any() and (first <= last)[real].mean() > 0.7:
            return True
    return False
