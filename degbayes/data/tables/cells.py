"""What a column's cells mean: numbers, dates or events, in the usual spellings."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from degbayes.data.readings import EVENTS, RUNNING
from degbayes.data.tables import durations, words
from degbayes.data.tables.table import Table
from degbayes.errors import DegbayesError, suggest

_PLAIN = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
_NUMBER = r"[(+−–-]?[.,]?[0-9][0-9.,'’ \x{a0}\x{202f}\x{2009}]*([eE][+-]?[0-9]+)?\)?"
_SUFFIX = r"\s*(?:[%°µ]|[^\W\d_])[^\d\s]{0,7}$"
_CLOCK = r"(?:[T ,]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?)?"
_DATE = re.compile(
    rf"(?:[^\W\d]{{3,10}}\.?, )?(\d{{1,4}}|[^\W\d]{{3,10}})(?:st|nd|rd|th)?[./, -]+(?:de )?(\d\d?|[^\W\d]{{3,10}})"
    rf"(?:st|nd|rd|th)?[./, -]+(?:de )?(\d{{4}}|\d\d?){_CLOCK}",
    re.IGNORECASE,
)
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}


def _narrowed(column: pd.Series) -> pd.Series:
    """With the full-width digits and signs of East Asian keyboards as plain ones."""
    wide = column.str.contains("[\uff01-\uff5e]")
    return column.where(~wide, column[wide].str.translate(_NARROW)) if wide.any() else column


def blank(column: pd.Series) -> pd.Series:
    return column.isna() if column.dtype.kind in "fiuM" else column.str.lower().isin(words.MISSING)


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
    others = (
        _spelling(table, table.cells[name].head(2000))
        for name in table.cells
        if table.cells[name].dtype.kind not in "fiuM"
    )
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
    text = _spelling(table, table.cells[name].where(~blank(table.cells[name]), ""))
    if (spans := durations.from_text(table, name, text, strict)) is not None:
        return spans
    filled = text[text != ""]
    suffix = re.search(_SUFFIX, filled.iloc[0]) if len(filled) > 1 else None
    if suffix and filled.str.endswith(suffix[0].strip()).all():
        text = text.str.removesuffix(suffix[0].strip()).str.strip()
        note = f'"{suffix[0].strip()}" after each number in column "{name}" was taken as its unit.'
        percent = " So 10% is 10, and a threshold for it is given in the same way." * (suffix[0].strip() == "%")
        table.notes += [note + percent] * strict
    text = text.where(text.str.fullmatch(_NUMBER), "").str.replace(r"^[−–]|^\((.*)\)$", r"-\1", regex=True)
    mark = table.decimal or _decimal_mark(table, text)
    if not mark:
        both = text.str.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}") & (
            text.str.contains(",") | (table.continental == "surely")
        )
        if strict and both.any():
            raise table.fault(
                both,
                name,
                'where the mark may be for decimals or for thousands. Set decimal = "." or "," under [data].',
            )
        text = text.where(text.str.contains(".", regex=False), text.str.replace(",", "."))
    group = "." if mark == "," else ","
    grouped = text.str.fullmatch(
        rf"[+-]?[1-9]\d{{0,2}}([{group}'’ \x{{a0}}\x{{202f}}\x{{2009}}]\d{{3}})+([{mark or '.'}]\d*)?"
    )
    text = text.where(~grouped, text.str.replace(rf"[{group}'’ \x{{a0}}\x{{202f}}\x{{2009}}]", "", regex=True))
    if mark == ",":
        text = text.str.replace(",", ".")
    if strict and (mark == "," or grouped.any()):
        table.notes.append(f'In column "{name}", decimals follow a {"comma" if mark == "," else "point"}.')
    return text.where(text.str.fullmatch(_PLAIN)).astype(float)


def numbers(table: Table, name: str) -> pd.Series:
    """NaN for an empty cell, or one such as "n/a". Anything else that is no number is refused."""
    values = as_numbers(table, name, strict=True)
    if values.hasnans and (wrong := ~blank(table.cells[name][values.isna()])).any():
        raise table.fault(wrong, name, "which is not a number. Write it like 1234.5, or leave the cell empty.")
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
        re.fullmatch(r"[(+−–-]?[.,]?\d[\d.,'’\s]*([eE][+-]?\d+)?\)?( ?[%°a-zµ/]{1,5})?", cell) or _DATE.fullmatch(cell)
    )


def is_dated(column: pd.Series) -> bool:
    if column.dtype.kind in "fiuM" and (column.dtype.kind == "M" or not _named_date(column)):
        return column.dtype.kind == "M"
    sample = _narrowed(column.head(200).dropna().astype("str"))
    sample = sample[~blank(sample)].head(20)
    serial = sample.str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d|[2-6]\d{4}([.,]\d+)?").all() and _named_date(column)
    return bool(len(sample) and (serial or any(_iso(cell, first) for cell in sample for first in (True, False))))


def _named_date(column: pd.Series) -> bool:
    return (
        bool(words.DATES & set(words.bare(str(column.name)).split()))
        or words.role_of(str(column.name))[0] == "installed"
    )


def _month(cell: str) -> int:
    word = words.bare(cell)
    months = [at for at, known in enumerate(words.MONTHS) if word.startswith(tuple(known.split()))]
    return int(cell) if cell.isdigit() else months[0] + 1 if months else 0


def _iso(cell: str, dayfirst: bool) -> str:
    """Empty if it is no date in that order."""
    if not (match := _DATE.fullmatch(cell)):
        return ""
    first, second, third, hour, minute, seconds, half = match.groups()
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif not first.isdigit() or (second.isdigit() and not dayfirst):
        year, month, day = third, first, second
    else:
        year, month, day = third, second, first
    if not (day.isdigit() and 1 <= int(day) <= 31 and 1 <= _month(month) <= 12 and len(year) in (2, 4)):
        return ""
    year = year if len(year) == 4 else f"{19 if int(year) > 68 else 20}{year}"
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    return f"{year}-{_month(month):02}-{int(day):02} {hours:02}:{minute or '00'}:{seconds or '00'}"


def _as_dates(column: pd.Series, dayfirst: bool) -> pd.Series:
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None).astype("datetime64[s]")
    codes, distinct = pd.factorize(column.astype("str").fillna(""))
    text = _narrowed(pd.Series(distinct)).str.replace(r"^(\d{4})(\d\d)(\d\d)(\.0)?$", r"\1-\2-\3", regex=True)
    serial = text.where(text.str.fullmatch(r"[2-6]\d{4}([.,]\d+)?")).str.replace(",", ".").astype(float)
    other = ~text.str.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d)?")
    text[other] = [_iso(cell, dayfirst) for cell in text[other]]
    parsed = pd.to_datetime(text, format="ISO8601", errors="coerce").astype("datetime64[s]")
    counted = pd.Timestamp("1899-12-30") + pd.to_timedelta((serial * 86400).round(), "s")  # As a workbook counts days.
    return pd.Series(parsed.fillna(counted.astype("datetime64[s]")).to_numpy()[codes], column.index)


def dates(table: Table, names: list[str], dayfirst: bool | None) -> list[pd.Series]:
    """Columns of dates, which share one order of day and month. NaT for an empty cell."""
    columns = [table.cells[name] for name in names]
    tried = {first: [_as_dates(c, first) for c in columns] for first in (True, False) if dayfirst in (None, first)}
    order = min(tried, key=lambda first: sum(column.isna().sum() for column in tried[first]))
    for name, column, parsed in zip(names, columns, tried[order], strict=True):
        if (wrong := ~blank(column[parsed.isna()])).any():
            raise table.fault(wrong, name, "which is not a date. Write it like 2024-03-31.")
    if dayfirst is None and not all(a.equals(b) for a, b in zip(tried[True], tried[False], strict=True)):
        if all(a.isna().equals(b.isna()) for a, b in zip(tried[True], tried[False], strict=True)):
            raise DegbayesError(
                f'{table.source}: the dates in column "{names[0]}" read both as day/month and as month/day. '
                "Set dayfirst = true or false under [data]."
            )
        table.notes.append(f"Dates were read with the {'day' if order else 'month'} first.")
    if str(columns[0].iloc[0]).replace(".", "", 1).isdigit():
        table.notes.append(f'The numbers in column "{names[0]}" were taken as dates.')
    return tried[order]


def event_word(cell: str) -> str:
    return "" if cell.lower() in words.MISSING else words.bare(cell)


def events(table: Table, name: str) -> pd.Series:
    """Those of a table of readings."""
    at, distinct = pd.factorize(table.cells[name].astype("str").fillna(""))
    event = pd.Series(np.array([words.event_of(event_word(cell)) for cell in distinct], float)[at], table.cells.index)
    if (wrong := event.isna()).any():
        usual = suggest(table.cells[name][wrong].iloc[0], EVENTS[1:RUNNING])
        raise table.fault(wrong, name, f"which is not an event here. {usual}")
    return event.astype("int8")
