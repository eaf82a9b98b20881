"""What a column's cells mean: numbers or dates, in the usual spellings."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
import pyarrow as pa

from degbayes.data.tables import dates, durations, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError

_SPACERS = r"'’ \x{a0}\x{202f}\x{2009}"
"""What may stand between thousands, beside a point or a comma."""
_PLAIN = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
_NUMBER = rf"[(+−–-]?[.,]?[0-9][0-9.,{_SPACERS}]*([eE][+-]?[0-9]+)?\)?"
_SUFFIX = r"\s*(?:[%°µ]|[^\W\d_])[^\d\s]{0,7}$"
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}


def _narrowed(column: pd.Series) -> pd.Series:
    """With the full-width digits and signs of East Asian keyboards as plain ones."""
    wide = column.str.contains("[\uff01-\uff5e]")
    return column.where(~wide, column[wide].str.translate(_NARROW)) if wide.any() else column


def is_text(column: pd.Series) -> bool:
    return column.dtype.kind not in "fiuM"


def as_text(column: pd.Series) -> pd.Series:
    return column.astype("str").fillna("")


def as_names(column: pd.Series) -> pd.Series:
    """As text, in which a whole number has no ".0"."""
    return column.astype("str").str.replace(r"^(\d+)\.0$", r"\1", regex=True)


def empty(column: pd.Series) -> pd.Series:
    return column.isna() | (column == "")


def blank(column: pd.Series) -> pd.Series:
    """The cells that are empty, or say so, as "n/a" does."""
    return column.str.lower().isin(words.MISSING) if is_text(column) else column.isna()


def are_merged(column: pd.Series, gaps: pd.Series) -> bool:
    """Whether each name comes once, above its rows, as merged cells leave it."""
    return not gaps.iloc[0] and column[~gaps].is_unique


def converted(column: pd.Series, convert: Callable[..., object], dtype: type = object) -> pd.Series:
    """Each distinct cell is converted once."""
    at, distinct = pd.factorize(column, use_na_sentinel=False)
    return pd.Series(np.array(list(map(convert, distinct)), dtype)[at], column.index)


def _shows_decimal(column: pd.Series, mark: str) -> pd.Series:
    """Whether that mark cannot be a thousands mark in each cell."""
    other, mark = re.escape(",."[mark == ","]), re.escape(mark)
    return (
        column.str.contains(
            rf"{mark}(?:\d{{0,2}}|\d{{4,}})(?:\D|$)|^\D?0?{mark}|(?:\d{{4}}|[^\d+(−–-]\d{{3}}){mark}|{other}\d{{3}}{other}"
        )
        & (column.str.count(mark) < 2)
        & ~column.str.contains(rf"{mark}.*{other}")
    )


def _spelling(table: Table, column: pd.Series) -> pd.Series:
    """An extra digit keeps a workbook's number 1.234 from looking like thousands."""
    if table.exact:
        column = column.where(~column.isin(table.exact) | column.str.contains(":"), column + "0")
    return _narrowed(column)


def _decimal_mark(table: Table, column: pd.Series) -> str:
    """By the column's own cells, or else by the rest of the table. Empty if nothing tells."""
    others = (_spelling(table, other.head(2000)) for _, other in table.cells.items() if is_text(other))
    numeric = [other[other.str.fullmatch(_NUMBER) & ~other.str.fullmatch(r"\d\d?\.\d\d?\.\d+")] for other in others]
    for sample in ([column], numeric):
        shown = [mark for mark in ".," if any(_shows_decimal(part, mark).any() for part in sample)]
        if len(shown) == 1:
            return shown[0]
    return ""


def as_numbers(table: Table, name: str, strict: bool = False) -> pd.Series:
    """NaN wherever a cell is no finite number. Only `strict` reports its guesses, and refuses what reads both ways."""
    column = table.cells[name]
    if column.dtype.kind == "M":
        return pd.Series(np.nan, column.index)
    values = column.astype(float) if column.dtype.kind in "fiu" else _plain(table, column)
    values = _spelt(table, name, strict) if values is None else values
    return values if (finite := np.isfinite(values)).all() else values.where(finite)


def _plain(table: Table, column: pd.Series) -> pd.Series | None:
    if table.decimal == "," or ((not table.decimal and _may_be_thousands(column.head(2000))) and table.continental):
        return None
    try:
        return pd.Series(
            pa.array(column.where(column != "")).cast(pa.float64()).to_numpy(zero_copy_only=False), column.index
        )
    except pa.ArrowInvalid:
        return None


def _may_be_thousands(column: pd.Series) -> bool:
    return bool(column.str.fullmatch(r"-?[1-9]\d{0,2}(\.\d{3})*|0|").all())


def _spelt(table: Table, name: str, strict: bool) -> pd.Series:
    text = _spelling(table, table.cells[name].mask(blank, ""))
    if (spans := durations.from_text(table, name, text, strict)) is not None:
        return spans
    if unit := _shared_unit(text[text != ""]):
        text = text.str.removesuffix(unit).str.strip()
        percent = " So 10% is 10, and a threshold for it is given in the same way." * (unit == "%")
        table.notes += [f'"{unit}" after each number in column "{name}" was taken as its unit.{percent}'] * strict
    text = text.where(text.str.fullmatch(_NUMBER), "").str.replace(r"^[−–]|^\((.*)\)$", r"-\1", regex=True)
    if not (mark := table.decimal or _decimal_mark(table, text)):
        if strict:
            may_group = text.str.contains(",") | (table.continental == "surely")
            problem = 'where the mark may be for decimals or for thousands. Set decimal = "." or "," under [data].'
            table.refuse(may_group & text.str.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}"), name, problem)
        mark, text = ".", text.where(text.str.contains(".", regex=False), text.str.replace(",", "."))
    group = f"[{'.' if mark == ',' else ','}{_SPACERS}]"
    grouped = text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({group}\d{{3}})+([{mark}]\d*)?")
    text = text.mask(grouped, text.str.replace(group, "", regex=True)).str.replace(mark, ".")
    if strict and (mark == "," or grouped.any()):
        table.notes.append(f'In column "{name}", decimals follow a {"comma" if mark == "," else "point"}.')
    return text.where(text.str.fullmatch(_PLAIN)).astype(float)


def _shared_unit(filled: pd.Series) -> str:
    """What follows every number, such as "mm"."""
    suffix = re.search(_SUFFIX, filled.iloc[0]) if len(filled) > 1 else None
    unit = suffix[0].strip() if suffix else ""
    return unit if unit and filled.str.endswith(unit).all() else ""


def numbers(table: Table, name: str) -> pd.Series:
    """NaN for an empty cell, or one such as "n/a". Anything else that is no number is refused."""
    values = as_numbers(table, name, strict=True)
    wrong = ~blank(table.cells[name][values.isna()])
    table.refuse(wrong, name, "which is not a number. Write it like 1234.5, or leave the cell empty.")
    return values


def infinite(column: pd.Series, sign: str = "[+]?") -> pd.Series:
    """An interval's open end may be written so."""
    return column.astype("str").str.fullmatch(f"{sign}(inf|infinity|infinite|∞)", case=False)


def is_plain(column: pd.Series) -> bool:
    """Whether every cell is a number as a program would write it."""
    return bool(column.str.fullmatch(_PLAIN).all()) and not _named_date(column)


def is_datum(cell: str) -> bool:
    """Whether a cell looks like a number, a duration or a date."""
    cell = cell if cell.isascii() else cell.translate(_NARROW)
    return bool(re.fullmatch(durations.CLOCK, cell)) or bool(
        re.fullmatch(r"[(+−–-]?[.,]?\d[\d.,'’\s]*([eE][+-]?\d+)?\)?( ?[%°a-zµ/]{1,5})?", cell)
        or dates.DATE.fullmatch(cell)
    )


def _sample(column: pd.Series) -> pd.Series:
    """Some of the different cells that are filled."""
    for part in (column.head(200), column):
        text = _narrowed(part.dropna().drop_duplicates().head(40).astype("str"))
        if len(text := text[~blank(text)]) > 2:
            break
    return text.head(20)


def is_dated(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return True
    if _named_date(column) and is_coded(column, f"{dates.DIGITS}|{dates.SERIAL}|{dates.UNIX}"):
        return True
    return is_text(column) and any(dates.iso(cell, first) for cell in _sample(column) for first in (True, False))


def is_coded(column: pd.Series, code: str) -> bool:
    """Whether the cells are numbers of that form, but for those that stand for no date."""
    if column.dtype.kind == "M":
        return False
    sample = _sample(column).str.removesuffix(".0")
    others = sample[~sample.str.fullmatch(code)]
    return len(others) < len(sample) and bool(others.str.fullmatch(dates.STAND_IN).all())


def _named_date(column: pd.Series) -> bool:
    name = str(column.name)
    return not words.DATES.isdisjoint(words.bare(name).split()) or words.role(name) == "installed"


def as_dates(column: pd.Series, dayfirst: bool) -> pd.DataFrame:
    """Each cell's `local` time, NaT if it is none, and its `offset` from UTC in minutes, NaN if it states none."""
    if column.dtype.kind == "M":
        return dates.from_stamps(column)
    codes, distinct = pd.factorize(as_text(column))
    return dates.from_text(_narrowed(pd.Series(distinct)), dayfirst).iloc[codes].set_axis(column.index)


def in_both_orders(column: pd.Series) -> list[pd.Series]:
    """Its local times with the day first, and with the month first."""
    return [as_dates(column, dayfirst)["local"] for dayfirst in (True, False)]


def dates_of(table: Table, names: list[str], dayfirst: bool | None) -> list[pd.Series]:
    """Columns of dates, which share one order of day and month, and one time zone. NaT for an empty cell."""
    columns = [table.cells[name] for name in names]
    parsed = {first: [as_dates(c, first) for c in columns] for first in (True, False) if dayfirst in (None, first)}
    tried = {first: [part["local"] for part in parts] for first, parts in parsed.items()}
    order = min(tried, key=lambda first: sum(column.isna().sum() for column in tried[first]))
    for name, column, local in zip(names, columns, tried[order], strict=True):
        table.refuse(~blank(column[local.isna()]), name, "which is not a date. Write it like 2024-03-31.")
    if dayfirst is None and not all(a.equals(b) for a, b in zip(tried[True], tried[False], strict=True)):
        if all(a.isna().equals(b.isna()) for a, b in zip(tried[True], tried[False], strict=True)):
            raise DegbayesError(
                f'{table.source}: the dates in column "{names[0]}" read both as day/month and as month/day. '
                "Set dayfirst = true or false under [data]."
            )
        table.notes.append(f"Dates were read with the {'day' if order else 'month'} first.")
    if _sample(columns[0]).str.fullmatch(r"\d+(\.\d+)?").any():
        table.notes.append(f'The numbers in column "{names[0]}" were taken as dates.')
    return _in_one_zone(table, parsed[order])


def _in_one_zone(table: Table, parsed: list[pd.DataFrame]) -> list[pd.Series]:
    """The most easterly, so that a date at midnight keeps its day."""
    offsets = pd.concat([part["offset"] for part in parsed])
    if offsets.nunique() < 2:
        return [part["local"] for part in parsed]
    hours, minutes = divmod(abs(int(east := offsets.max())), 60)
    table.notes.append(
        f"The dates have several time zones, and were put in UTC{'+-'[bool(east < 0)]}{hours:02}:{minutes:02}."
    )
    shifts = [(60 * (east - part["offset"]).fillna(0)).to_numpy().astype("timedelta64[s]") for part in parsed]
    return [part["local"] + shift for part, shift in zip(parsed, shifts, strict=True)]


def event_word(cell: str) -> str:
    return "" if cell.lower() in words.MISSING else words.bare(cell)
