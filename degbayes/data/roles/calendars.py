"""Numbers that are places in the calendar, such as 2021 or 202109, and so are not ages."""

import pandas as pd

from degbayes.data.roles import contents
from degbayes.data.tables import cells, dates, durations, words
from degbayes.data.tables.table import Table

_YEARS = frozenset(("year", "years", "yr", "jahr", "baujahr", "annee", "ano", "anno", "jaar"))
_UNSPECIFIC = _YEARS | words.DATES | {"time", "t", "zeit", "temps", "tiempo", "tempo", "tijd", "tid", "czas"}


def names_calendar(name: str) -> bool:
    return bool(words.tokens_of(name) & (_YEARS | words.DATES)) or durations.unit_of(name) == "years"


def _counts_use(name: str, allowed: frozenset[str] = frozenset()) -> bool:
    """Whether a header names an age or a unit of use, such as hours or km, under which any number is plausible."""
    tokens = set(words.parts(name.replace("(", " ").replace("[", " "))) - _UNSPECIFIC - allowed
    stated = durations.unit_of(name) not in ("", "years", *allowed) and not names_calendar(name)
    return stated or bool(words.named("time", tokens))


def are_years(name: str, values: pd.Series) -> bool:
    """Under a header that says nothing either way, they must be whole, and more than a few."""
    real = values[values.notna() & ~values.isin([0, 2999, 9999])]
    if len(real) < len(values.dropna()) / 20 or real.empty or not real.between(1800, 2100).all():
        return False
    if names_calendar(name):
        return True
    return len(real) == values.count() > 2 and bool((real % 1 == 0).all()) and not _counts_use(name)


def holds_years(table: Table, name: str) -> bool:
    return are_years(name, cells.as_numbers(table, name))


def years_as_dates(table: Table, name: str) -> None:
    """Make a column of whole years one of dates, for a table whose times are dates."""
    years = cells.as_numbers(table, name)
    if are_years("year", years) and not (years % 1).any() and years.count() == (~cells.blank(table.cells[name])).sum():
        written = years.where(years.between(1800, 2100)).map("{:.0f}-01-01".format, na_action="ignore")
        table.cells[name] = written.fillna("").astype("str")
        table.notes.append(f'Each year in column "{name}" was taken as its 1 January.')


def is_in_digits(table: Table, name: str) -> bool:
    """Whether a column holds dates such as 20240331, whatever its header."""
    allowed = frozenset(("month", "months", "day", "days"))
    return not _counts_use(name, allowed) and cells.is_coded(table.cells[name], dates.DIGITS)


def decode(table: Table, name: str) -> None:
    """Make a column of such numbers one of dates."""
    if not cells.is_dated(table.cells[name]):
        table.cells[name] = cells.dates_of(table, [name], dayfirst=False)[0]


def check_time(table: Table, name: str) -> None:
    """Decode a time column that holds dates as numbers, and refuse one whose numbers only look like dates."""
    column = table.cells[name]
    if is_in_digits(table, name):
        decode(table, name)
    if cells.is_dated(table.cells[name]) or _counts_use(name, frozenset(("month", "months", "week", "weeks"))):
        return
    codes = r"(19|20)\d\d[0-3]?(0[1-9]|[1-9]\d)"  # With the week or the day of the year.
    if names_calendar(name):  # With a short year, or the year last.
        codes += r"|\d?\d[01]\d[0-3]\d|[0-3]?\d[0-3]\d(19|20)\d\d|\d?\d(19|20)\d\d"
    months = r"(19|20)\d\d[.,](0[1-9]|1[0-2]?)"
    if (cells.is_coded(column, codes) or cells.is_coded(column, months)) and column.nunique() > 2:
        remedy = "which looks like a date. Write it like 2024-03-31. If it is an age, put its unit in the header."
        raise table.fault(~cells.blank(column), name, remedy)


def dates_beside_births(table: Table, given: dict[str, str]) -> dict[str, str]:
    """Someone who names a column of build years or dates means the dates as the time, unless use is counted."""
    if "time" in given or not (name := given.get("installed")):
        return {}
    spare = contents.free(table, given)
    dated = [other for other in spare if words.role(other) == "time" and cells.is_dated(table.cells[other])]
    others = (other for other in words.named("time", spare) if other not in dated)
    if len(dated) != 1 or any(_counts_use(other) or holds_years(table, other) for other in others):
        return {}
    in_calendar = are_years("year", cells.as_numbers(table, name)) or cells.is_dated(table.cells[name])
    return {"time": dated[0]} if in_calendar else {}


def set_lesser_times_aside(table: Table, names: dict[str, str]) -> None:
    """A column that is named as a time is not the time if it only repeats part of a date, or never moves."""
    spare = contents.free(table, names)
    if "time" in names or not (times := words.named("time", spare)):
        return
    dated = [name for name in spare if words.role(name) in ("", "time") and cells.is_dated(table.cells[name])]
    named = [name for name in times if name not in dated]
    if not named or len(named) + len(dated) < 2:
        return
    if len(dated) == 1 and len(named) == 1 and _join_time_of_day(table, dated[0], named[0]):
        return
    _set_aside(table, named, dated, contents.unit_of_rows(table, names))


def _set_aside(table: Table, named: list[str], dated: list[str], unit: pd.Series) -> None:
    """Each of those `named` as times is weighed against the others, and against the columns of dates."""
    numbers = {name: cells.as_numbers(table, name) for name in named}
    moving = [name for name in (*dated, *named) if contents.changes(table.cells[name], unit)]
    years = [name for name in named if name in moving and are_years(name, numbers[name])]
    rivals = [name for name in dated if name in moving]
    for name, values in numbers.items():
        if (moving and name not in moving) or any(_is_part(name, values, table.cells[other]) for other in dated):
            table.aside.add(name)
        elif name in years and rivals:
            raise contents.missing(table, "time", f' The years in "{name}" are not those of "{rivals[0]}".')
        elif not dated and (year := next((year for year in years if _wraps(name, values, numbers[year], unit)), "")):
            raise contents.missing(table, "time", f' If "{year}" and "{name}" make a date, put it in one column.')


def _join_time_of_day(table: Table, date: str, clock: str) -> bool:
    """Whether one column holds the times of day on the other's dates. If so, they become one."""
    day, time = (cells.as_text(table.cells[name]) for name in (date, clock))
    day = day.str.replace(r"[T ]00:00:00$", "", regex=True)
    of_day = time.str.fullmatch(r"(([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?( ?[ap]m)?)?", case=False)
    if durations.unit_of(clock) or not of_day.all() or day.str.contains(":").any() or (time == "").all():
        return False
    table.cells[date] = (day + " " + time).str.strip().where(day != "", "")
    table.cells = table.cells.drop(columns=clock)
    table.notes.append(f'Column "{clock}" was taken as the time of day on each date in "{date}".')
    return True


def _is_part(name: str, values: pd.Series, column: pd.Series) -> bool:
    """The year may be a fiscal one."""
    for local in cells.in_both_orders(column):
        date = local.dt
        parts = {"months": date.month, "weeks": date.isocalendar().week.astype(float), "days": date.day}
        part = date.year if are_years(name, values) else parts.get(durations.unit_of(name))
        if part is None:
            return False
        apart = (values - part).abs().dropna()
        if len(apart) and (apart <= 1).mean() > 0.9 and (apart < 1).mean() >= 0.5:
            return True
    return False


def _wraps(name: str, values: pd.Series, years: pd.Series, unit: pd.Series) -> bool:
    """Whether these are months, weeks or days that start again each year."""
    if durations.unit_of(name) not in ("months", "weeks", "days") or values.max() > 366:
        return False
    rows = pd.DataFrame({"unit": unit, "year": years, "part": values}).sort_values(["year", "part"])
    return bool((rows.groupby("unit")["part"].diff() < 0).any())
