"""The ways in which a date is written."""

import re
from datetime import date

import pandas as pd

from degbayes.data.tables import words

_YEARS_AHEAD = 10  # A two-digit year that would be further ahead is of the last century.
_ZONE = r"\s*(z|utc|gmt)?\s*([+-]\d\d?(?::?\d\d)?)?"
_CLOCK = rf"(?:[T ,]+(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?{_ZONE})?"
_NAME = r"[^\W\d]{3,10}"
DATE = re.compile(
    rf"(?:{_NAME}\.?, )?(\d{{1,4}}|{_NAME})(?:st|nd|rd|th)?[./, -]+(?:de )?(\d\d?|{_NAME})"
    rf"(?:st|nd|rd|th)?[./, -]+(?:de )?(\d{{4}}|\d\d?){_CLOCK}",
    re.IGNORECASE,
)
_YEAR = r"(?:19|20)\d\d|\d\d99"
_MONTH = re.compile(rf"(?P<year>{_YEAR})[/M-](?P<month>\d\d)|(?P<name>\d\d?(?=[/-])|{_NAME})\.?[/ -](?P<of>{_YEAR})")

DIGITS = r"(19|20)\d\d(0[1-9]|1[0-2])((0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?)?"
"""A month, a day or a moment as one number, such as 202403 or 20240331."""
SERIAL = r"[2-6]\d{4}([.,]\d+)?"
"""A workbook's count of days."""
UNIX = r"1[0-8]\d{8}(\d{3}|\.\d+)?"
"""Seconds or milliseconds since 1970."""
STAND_IN = r"-1|[012]|0+|9{5,}|\d\d99\d\d(\d\d)?|[2-9]\d000101|0*10101|7305[01]|40176[89]|295846[56]|2958101"
"""What such numbers have in the place of no date. The last few are day numbers in the years 2099, 2999 and 9999."""
_NO_DATE = r"-1|[0./: -]+|9{5,}|9999.99.99|99.99.9999|(0?0.0?1|0?1.0?0).1900|1900.01.00"


def _month(cell: str) -> int:
    word = words.bare(cell)
    months = [at for at, known in enumerate(words.MONTHS) if word.startswith(tuple(known.split()))]
    return int(cell) if cell.isdigit() else months[0] + 1 if months else 0


def iso(cell: str, dayfirst: bool) -> str:
    """Empty if it is no date in that order. A month stands for its first day, and an offset is given in minutes."""
    if whole := _MONTH.fullmatch(cell):
        cell = f"{whole['year'] or whole['of']}-{whole['month'] or whole['name']}-01"
    if not (match := DATE.fullmatch(cell)):
        return ""
    first, second, third, hour, minute, seconds, half, utc, offset = match.groups()
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif not first.isdigit() or (second.isdigit() and not dayfirst):
        year, month, day = third, first, second
    else:
        year, month, day = third, second, first
    if not (day.isdigit() and 1 <= int(day) <= 31 and 1 <= _month(month) <= 12 and len(year) in (2, 4)):
        return ""
    year = year if len(year) == 4 else f"{19 if 2000 + int(year) > date.today().year + _YEARS_AHEAD else 20}{year}"
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    zone = f"{offset[0]}{_minutes(offset[1:])}" if offset else "+0" * bool(utc)
    return f"{year}-{_month(month):02}-{int(day):02} {hours:02}:{minute or '00'}:{seconds or '00'}{zone}"


def _minutes(offset: str) -> int:
    hours, minutes = divmod(int(offset.replace(":", "")), 100) if len(offset) > 2 else (int(offset), 0)
    return 60 * hours + minutes


def from_text(text: pd.Series, dayfirst: bool) -> pd.DataFrame:
    """The `local` time or NaT, and its `offset` from UTC in minutes or NaN. A code for no date is the year 1."""
    text = text.str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    text = text.mask(text.str.fullmatch(_NO_DATE) & text.str.contains(r"\d"), "0001-01-01")
    for digits, spelt in (
        (rf"({_YEAR})(0[1-9]|1[0-2])", r"\1-\2-01"),
        (r"(\d{4})(\d\d)(\d\d)", r"\1-\2-\3"),
        (r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5"),
        (r"(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    ):
        text = text.str.replace(f"^{digits}$", spelt, regex=True)
    serial = text.where(text.str.fullmatch(r"[12]|(\d{5,6}|2\d{6})([.,]\d+)?")).str.replace(",", ".").astype(float)
    unix = text.where(text.str.fullmatch(UNIX)).astype(float)
    seconds = ((serial - 25569) * 86400).fillna(unix.where(unix < 1e11, unix / 1000))  # Day 25569 is 1970-01-01.
    counted = pd.Series(seconds.round().to_numpy().astype("timedelta64[s]"), text.index) + pd.Timestamp(0, unit="s")
    other = ~text.str.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d:\d\d)?")
    text[other] = [iso(cell, dayfirst) for cell in text[other]]
    local = pd.to_datetime(text.str[:19], format="ISO8601", errors="coerce").astype("datetime64[s]")
    offset = text.str[19:].replace("", None).astype(float)
    return pd.DataFrame({"local": local.fillna(counted.astype("datetime64[s]")), "offset": offset})


def from_stamps(column: pd.Series) -> pd.DataFrame:
    """As `from_text`, for a DataFrame's own dates."""
    local = column.dt.tz_localize(None)
    offset = (local - column.dt.tz_convert(None)).dt.total_seconds() / 60 if column.dt.tz else float("nan")
    return pd.DataFrame({"local": local.astype("datetime64[s]"), "offset": offset})
