"""Dates such as 9999-12-31, which a database writes where it has none. They show by lying far from the real ones."""

import pandas as pd

from degbayes.data.tables import cells
from degbayes.data.tables.table import Table

_YEAR = pd.Timedelta(days=365).as_unit("s")
_LAST_DAYS = ("2038-01-19", "2079-06-06", "2262-04-11")
"""Those that Unix time, SQL Server's short dates and pandas can hold."""


def undated(column: pd.Series) -> pd.Series:
    """The cells that are plainly no recent date. This is enough to tell a column's role, before its dates are read."""
    day_first, month_first = cells.in_both_orders(column)
    year = day_first.fillna(month_first).dt.year
    return ~year.between(1905, pd.Timestamp.now().year + 10) | column.astype("str").str.startswith("1970-01-01")


def emptied(table: Table, names: dict[str, str], times: pd.DataFrame) -> pd.DataFrame:
    """The times without their placeholders. A date that is as far out but looks like none is refused."""
    ends_lives = "value" not in names and "installed" in times
    if times["time"].dtype.kind == "M":
        marked = _among_dates(table, names, times, ends_lives)
    elif ends_lives and times["installed"].between(1800, 2098).all() and times["time"].between(1800, 2098).any():
        marked = (times == 0) | (times.isin([2099, 2999, 9999]) & (times.where(times < 2099).max().max() < 2090))
    else:
        return times
    for role, rows in marked.items():
        if not rows.any():
            continue
        name = names[str(role)]
        if role == "time" and not ends_lives:
            raise table.fault(rows, name, "which stands for no date. Give the row its date, or remove the row.")
        shown = str(table.cells.at[rows.idxmax(), name]).removesuffix(".0")
        table.note(rows, f'In column "{name}", {shown} was taken to stand for no date')
    return times.mask(marked)


def _among_dates(table: Table, names: dict[str, str], times: pd.DataFrame, ends_lives: bool) -> pd.DataFrame:
    distinct = pd.concat([column.drop_duplicates() for _, column in times.items()]).dropna().sort_values()
    year, gap = distinct.dt.year, distinct.diff()
    future = distinct > pd.Timestamp.now() + _YEAR
    far = (future & (gap > 10 * _YEAR)).cummax()
    # A life that ends on a coming new year, well after all else, has not been seen to.
    far |= ends_lives & future & _turns_the_year(distinct) & (gap > _YEAR) & (distinct == distinct[~far].max())
    ancient = (year < 1800) | (year.between(1899, 1904) & _turns_the_year(distinct))
    ancient &= (year < 1800) | (distinct[~ancient].min() - distinct > 20 * _YEAR)
    marked = times.apply(lambda dates: dates.isin(distinct[far | ancient]))
    for role, dates in times.loc[:, marked.any()].items():
        usual = _turns_the_year(dates) | (dates.dt.year % 100 == 99) | dates.duplicated(keep=False)
        usual |= dates.dt.normalize().isin(pd.to_datetime(_LAST_DAYS))
        remedy = "which is far from every other date. Correct it, or empty the cell if it stands for no date."
        table.refuse(marked[role] & ~usual, names[str(role)], remedy)
    if ends_lives:
        first = times["installed"].mask(marked["installed"]).min()
        marked["time"] |= (times["time"] < first - _YEAR) & _turns_the_year(times["time"])
    return marked


def _turns_the_year(dates: pd.Series) -> pd.Series:
    return (dates.dt.day_of_year == 1) | ((dates.dt.month == 12) & (dates.dt.day >= 30))
