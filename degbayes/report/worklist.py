"""The work list as files. Users' text stays text in both."""

import io
from typing import Any

import pandas as pd

from degbayes.display import YEAR, TimeScale
from degbayes.report import today
from degbayes.report.objects import OWN_LEVELS
from degbayes.report.terminal import printable

SHEET_ROWS = 1_048_575
"""The units that fit under the header of one Excel sheet."""
_STARTS_A_FORMULA = ("=", "+", "-", "@")
_FIRST = (
    "rank",
    "unit",
    "asset",
    "governing",
    "count",
    "action",
    "measure_again",
    "due",
    "overdue",
    "scheduled",
    "scheduled_count",
    "risk",
    "late",
    "due_in",
    "life_left_median",
    "life_left_low",
    "life_left_high",
    "life_end_date",
)
_DATES = ("due", "date", "failure_date", "life_end_date")
_SPANS = ("due_in", "life_left_median", "life_left_low", "life_left_high", "elapsed")


def _ordered(decisions: pd.DataFrame) -> pd.DataFrame:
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
    table = _ordered(decisions)
    table = table.assign(**{name: table[name].map(_csv_text) for name in table.select_dtypes(exclude=["number", bool])})
    text: str = table.rename(columns=_csv_text).to_csv(index=False, float_format="%.10g", lineterminator="\n")
    return text.encode("utf-8-sig")


def _for_people(decisions: pd.DataFrame, time_unit: str) -> pd.DataFrame:
    """Times from today name their unit, which is years if days run to thousands, and no date is centuries away."""
    table = _ordered(decisions)
    waits = {
        "due": decisions["due_in"].where(decisions["when"] < float("inf")),
        "failure_date": decisions["remaining_life_median"] - decisions["elapsed"],
        "life_end_date": decisions["life_left_median"],
    }
    for name in waits if "date" in table else ():
        table[name] = table[name].astype(object).mask(waits[name] > today.FAR_YEARS * YEAR, today.FAR)
    scale = TimeScale.of_times(time_unit, decisions["life_left_median"].astype(float).median())
    table[list(_SPANS)] /= scale.size
    return table.rename(columns={name: scale.titled(name) for name in _SPANS})


def as_workbook(decisions: pd.DataFrame, schedule: pd.DataFrame | None = None) -> bytes:
    """A list too long for one sheet runs on over more. Any assets come first, and then their locations."""
    from xlsxwriter import Workbook

    table, content = _for_people(decisions, time_unit := decisions.attrs["labels"][0]), io.BytesIO()
    if table["level"].isna().all():
        table = table.drop(columns=table.filter(like="level").columns)
    lists = {"Work list": table}
    if "assets" in decisions.attrs:
        lists = {"Assets": _for_people(decisions.attrs["assets"], time_unit), "Locations": table}
    if schedule is not None:
        lists["Schedule"] = schedule
    with Workbook(content, {"in_memory": True, "use_zip64": len(table) > SHEET_ROWS}) as book:
        for title, rows in lists.items():
            for number, start in enumerate(range(0, len(rows) or 1, SHEET_ROWS), 1):
                _add_sheet(book, f"{title} {number}" if start else title, rows.iloc[start : start + SHEET_ROWS])
    return content.getvalue()


def _add_sheet(book: Any, title: str, table: pd.DataFrame) -> None:
    sheet, bold = book.add_worksheet(title), book.add_format({"bold": True})
    share, date, time = (book.add_format({"num_format": form}) for form in ("0.0%", "yyyy-mm-dd", "#,##0.0#"))
    for column, (name, values) in enumerate(table.items()):
        sheet.write_string(0, column, printable(name.replace("_", " ")), bold)
        sheet.set_column(column, column, max(len(name) + 3, 13))
        is_share = name.startswith(("risk", "failure_prob", "governing_chance"))
        style = share if is_share else time if name.startswith(_SPANS) else None
        for row, value in enumerate(values.tolist(), 1):
            if not isinstance(value, str):
                sheet.write(row, column, None if pd.isna(value) else value, style)
            elif name in _DATES and value != today.FAR:
                sheet.write_datetime(row, column, pd.Timestamp(value), date)
            else:
                sheet.write_string(row, column, printable(value))
    sheet.freeze_panes(1, 2)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
