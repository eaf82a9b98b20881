"""Which column of a table is which, and what its cells mean."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from degbayes.data.readings import EVENTS, RUNNING
from degbayes.data.tables import Table
from degbayes.errors import DegbayesError, suggest

_NAMES = {
    "unit": ("unit", "id", "unit id", "serial", "serial no", "asset", "item", "specimen"),
    "time": ("time", "date", "age", "hours", "days", "cycles"),
    "value": ("value", "wear", "level", "reading", "thickness", "degradation"),
    "event": ("event",),
    "installed": ("installed",),
    "censored": ("censored",),
}
_ISO = r"\d{4}-\d\d?-\d\d?(?:[T ]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?)?"
_DAY_AND_MONTH = r"\d\d?[./-]\d\d?[./-]\d{4}"


def find(table: Table, stated: Mapping[str, str | None], failures: bool) -> dict[str, str]:
    """The column for each role that the table fills. Failure times have no value."""
    header = list(table.cells.columns)
    found: dict[str, str] = {}
    for role, name in stated.items():
        if name is None:
            continue
        if name not in header:
            raise DegbayesError(f'{table.source}: {role} = "{name}" names no column. {suggest(name, header)}')
        if name in found.values():
            raise DegbayesError(f'{table.source}: column "{name}" is named twice. Give {role} a column of its own.')
        found[role] = name
    for role in (role for role in _NAMES if role not in found and not (failures and role == "value")):
        free = [name for name in header if name not in found.values()]
        matches = [name for name in free if _bare(name) == role] or [n for n in free if _bare(n) in _NAMES[role]]
        if len(matches) > 1:
            raise DegbayesError(
                f'{table.source}: either "{matches[0]}" or "{matches[1]}" could be the {role} column. '
                f'Say which, such as {role} = "{matches[0]}" under [data].'
            )
        if matches:
            found[role] = matches[0]
            if matches[0].lower() != role:
                table.notes.append(f'Column "{matches[0]}" was taken as the {role}.')
    # With nothing left over that could name the units, the table is of one unit.
    needed = ("time", "value", "unit") if len(header) > len(found) else ("time",)
    needed = ("time",) if failures else needed
    if role := next((role for role in needed if role not in found), ""):
        raise DegbayesError(
            f"{table.source}: there is no {role} column among {', '.join(header[:12])}. The first row must be the "
            f'header. Name a column "{role}", or say which it is with {role} = "…" under [data] or with --{role}.'
            + " If these are failure times, name the file as failures instead."
            * (role == "value")
        )
    return found


def _bare(name: str) -> str:
    return re.sub(r"[\W_]+", " ", re.sub(r"[(\[].*[)\]]", "", name)).strip().lower()


def blank(column: pd.Series) -> pd.Series:
    return column.isna() | (column == "")


def as_numbers(column: pd.Series) -> pd.Series:
    """NaN wherever a cell is no finite number."""
    if column.dtype.kind == "M":
        return pd.Series(np.nan, column.index)
    if column.dtype.kind not in "fiu":
        column = column.where(column.str.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"))
    values = column.astype(float)
    return values.where(np.isfinite(values))


def numbers(table: Table, name: str) -> pd.Series:
    """NaN for an empty cell; anything else that is no number is refused."""
    values = as_numbers(table.cells[name])
    if (wrong := values.isna() & ~blank(table.cells[name])).any():
        raise table.fault(wrong, name, "which is not a number. Write it like 1234.5, or leave the cell empty.")
    return values


def is_dated(column: pd.Series) -> bool:
    if column.dtype.kind in "fiuM":
        return column.dtype.kind == "M"
    return bool(column[~blank(column)].head(20).str.fullmatch(f"{_ISO}|{_DAY_AND_MONTH}").any())


def dates(table: Table, names: list[str], dayfirst: bool | None) -> list[pd.Series]:
    """Columns of dates, which share one order of day and month. NaT for an empty cell."""
    columns = [table.cells[name] for name in names]
    tried = {first: [_as_dates(c, first) for c in columns] for first in (True, False) if dayfirst in (None, first)}
    order = min(tried, key=lambda first: sum(column.isna().sum() for column in tried[first]))
    for name, column, parsed in zip(names, columns, tried[order], strict=True):
        if (wrong := parsed.isna() & ~blank(column)).any():
            raise table.fault(wrong, name, "which is not a date. Write it like 2024-03-31.")
    if dayfirst is None and not all(a.equals(b) for a, b in zip(tried[True], tried[False], strict=True)):
        if all(a.isna().equals(b.isna()) for a, b in zip(tried[True], tried[False], strict=True)):
            raise DegbayesError(
                f'{table.source}: the dates in column "{names[0]}" read both as day/month and as month/day. '
                "Set dayfirst = true or false under [data]."
            )
        table.notes.append(f"Dates were read with the {'day' if order else 'month'} first.")
    return tried[order]


def _as_dates(column: pd.Series, dayfirst: bool) -> pd.Series:
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None).astype("datetime64[s]")
    text = column.astype("str")
    iso = pd.to_datetime(text.where(text.str.fullmatch(_ISO)), format="ISO8601", errors="coerce")
    slashed = text.where(text.str.fullmatch(_DAY_AND_MONTH)).str.replace(r"[.-]", "/", regex=True)
    spelt = pd.to_datetime(slashed, format="%d/%m/%Y" if dayfirst else "%m/%d/%Y", errors="coerce")
    return iso.astype("datetime64[s]").fillna(spelt.astype("datetime64[s]"))


def events(table: Table, name: str) -> pd.Series:
    words = table.cells[name].astype("str").fillna("").str.lower()
    codes = words.map({word: code for code, word in enumerate(EVENTS[:RUNNING])})
    if (wrong := codes.isna()).any():
        raise table.fault(wrong, name, f"which is not an event. {suggest(words[wrong].iloc[0], EVENTS[1:RUNNING])}")
    return codes.astype("int8")
