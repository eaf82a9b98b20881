"""The work list as a CSV file, in which users' text stays text."""

import pandas as pd

from degbayes.report.objects.fleet import OWN_LEVELS
from degbayes.report.terminal import printable

_STARTS_A_FORMULA = ("=", "+", "-", "@")
_FIRST = (
    "rank",
    "unit",
    "asset",
    "governing",
    "count",
    "grade",
    "action",
    "measure_again",
    "due",
    "overdue",
    "scheduled",
    "scheduled_count",
    "risk",
    "money_at_risk",
    "late",
    "due_in",
    "life_left_median",
    "life_left_low",
    "life_left_high",
    "life_end_date",
)


def ordered(decisions: pd.DataFrame) -> pd.DataFrame:
    first = [name for name in _FIRST if name in decisions]
    rest = decisions.columns.drop([*first, *OWN_LEVELS], errors="ignore").tolist()
    at = rest.index("level") + 1 if "level" in rest else 0
    rest[at:at] = [name for name in OWN_LEVELS if name in decisions]
    table = decisions.sort_values("rank")[[*first, *rest]]
    return table.replace(float("inf"), float("nan"))


def _csv_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip(" ").startswith(_STARTS_A_FORMULA) + printable(value)


def as_csv(decisions: pd.DataFrame) -> bytes:
    """The byte order mark tells spreadsheets that the text is UTF-8."""
    table = ordered(decisions)
    table = table.assign(**{name: table[name].map(_csv_text) for name in table.select_dtypes(exclude=["number", bool])})
    text: str = table.rename(columns=_csv_text).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    return text.encode("utf-8-sig")
