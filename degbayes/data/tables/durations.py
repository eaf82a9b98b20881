"""Lengths of time, such as an hour meter's 1234:30, as numbers."""

import re

import pandas as pd

from degbayes.data.tables.table import Table

CLOCK = r"(-?)([0-9]+):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?"
SECONDS = {"hours": 3600, "minutes": 60, "seconds": 1, "days": 86_400, "weeks": 604_800, "months": 2_629_800}
SECONDS["years"] = 12 * SECONDS["months"]
_NAMES = {
    "hours": r"hours?|hrs?|hh?|\w*stunden|heures|horas",
    "minutes": "minute[sn]?|mins?|mm:ss",
    "seconds": "seconds?|secs?|s",
    "days": "days?|tage|jours|dias",
    "weeks": "weeks?",
    "months": "months?",
    "years": "years?",
}


def unit_of(name: str) -> str:
    """The unit of time that a column's name states, if any."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name).lower()
    return next((unit for unit, pattern in _NAMES.items() if re.search(rf"\b({pattern})\b", spaced)), "")


def from_text(table: Table, name: str, text: pd.Series, noted: bool) -> pd.Series | None:
    """None unless all the filled cells are durations. Times of day are not, and nor are minutes with seconds."""
    clocked = text.str.fullmatch(CLOCK)
    if not clocked.any() or not (clocked | text.isin(["", "0"])).all():
        return None
    parts, unit = text.replace("0", "0:00").str.extract(CLOCK), unit_of(name)
    hours, minutes, seconds = (parts[at].astype(float) for at in (1, 2, 3))
    stated = unit == "hours" or text.isin(table.exact).any()
    if not stated and (unit in ("minutes", "seconds") or hours.max() <= 24):
        return None
    unit = unit or "hours"
    values = (3600 * hours + 60 * minutes + seconds.fillna(0)) / SECONDS[unit]
    values = values.where(parts[0] != "-", -values)
    if noted:
        row = values.idxmax()
        table.notes.append(f'The durations in column "{name}" were read as {unit}: {text[row]} is {values[row]:g}.')
    return values
