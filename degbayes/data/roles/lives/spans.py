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
    roles = {name: words.role_of(name)[0] for name in contents.free(table, given)}
    if "after" in given or (not failures and "value" in roles.values()):
        return {}
    stated = [given[role] for role in ("installed", "time") if role in given]
    dated = _dated(table, [*stated, *(name for name, role in roles.items() if role != "unit")])
    numbers = [name for name in roles if name not in dated and contents.numeric(table, name) is not None]
    ages = [name for name in numbers if roles[name] == "time" and not calendars.holds_years(table, name)]
    if not set(stated) <= set(dated) or (ages and "time" not in given) or not (span := _ends(table, given, dated)):
        return {}
    rest = [name for name in roles if name not in dated]
    open_ended = placeholders.undated(table.cells[span["time"]])
    status = [given["event"]] if "event" in given else statuses.candidates(table, rest, open_ended)
    if not status and words.life_role(span["time"]) == "after":  # A last sighting is no failure.
        return {}
    guessed = "installed" not in given and roles[span["installed"]] != "installed"
    told = bool(status) or _names_failure(span["time"])
    if not failures:
        others, once = _beside_the_span(table, given, span, [name for name in rest if name not in status], numbers)
        if (others and not (told and once)) or (guessed and not (told or open_ended.any())):
            return {}
    _settle(table, span, status, guessed)
    return span


def _beside_the_span(
    table: Table, given: dict[str, str], span: dict[str, str], rest: list[str], numbers: list[str]
) -> tuple[list[str], bool]:
    """The columns among the `rest` that may be readings, and whether each unit was installed once at each date."""
    labels = [given["unit"]] if "unit" in given else [name for name in rest if words.role_of(name)[0] == "unit"]
    others = [
        name for name in rest if name in numbers and name not in labels and not calendars.holds_years(table, name)
    ]
    labels = labels or [name for name in rest if name not in numbers] or others[:1]
    return others, not labels or any(not table.cells.duplicated([name, span["installed"]]).any() for name in labels)


def _settle(table: Table, span: dict[str, str], status: list[str], guessed: bool) -> None:
    """Decode its dates, and mark the units that have no end as running."""
    open_ended = placeholders.undated(table.cells[span["time"]])
    for name in span.values():
        calendars.decode(table, name)
    for name in status:
        if (unsaid := open_ended & cells.blank(column := table.cells[name])).any():
            table.cells = table.cells.assign(**{name: column.astype("str").fillna("").mask(unsaid, "running")})
    if guessed:
        table.notes.append(
            f'Each unit was taken to be new at its date in column "{span["installed"]}". If it was older by then, name '
            "that column as entry, and the date at which it was new as installed."
        )


def _names_failure(name: str) -> bool:
    return bool(set(words.parts(name)) & words.FAILED - {"event", "observed"})


def _dated(table: Table, names: list[str]) -> list[str]:
    """Beside a workbook's day numbers, others are dates too if a header or an open end speaks for it."""
    dated = [name for name in names if cells.is_dated(table.cells[name]) or calendars.is_in_digits(table, name)]
    serials = [name for name in names if cells.is_coded(table.cells[name], dates.SERIAL)]
    if len(dated) == 1 and len(serials) == 2 and dated[0] in serials:
        other = serials[serials[0] == dated[0]]
        all_real = cells.as_numbers(table, other).between(20_000, 70_000).all()
        if words.role_of(other)[0] != "time" and (calendars.names_calendar(dated[0]) or not all_real):
            return serials
    return dated


def _ends(table: Table, given: dict[str, str], dated: list[str]) -> dict[str, str]:
    span: dict[str, str] = {role: given[role] for role in ("installed", "time") if role in given}
    free = [name for name in dated if name not in span.values() and not _NO_END.search(words.bare(name))]
    named = [name for name in free if words.role_of(name)[0] == "installed"]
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
    for dayfirst in (True, False):
        first, last = (cells.as_dates(table.cells[name], dayfirst)["local"] for name in (start, end))
        real = last > first.min() - pd.Timedelta(days=3650)
        if first.notna().mean() > 0.8 and (first < last)[real].any() and (first <= last)[real].mean() > 0.7:
            return True
    return False
