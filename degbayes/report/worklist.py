"""The work list as files. Users' text stays text in both."""

import io
from typing import Any

import pandas as pd

from degbayes.report.objects import OWN_LEVELS
from degbayes.report.terminal import printable

SHEET_ROWS = 1_048_575
"""The units that fit under the header of one Excel sheet."""
_STARTS_A_FORMULA = ("=", "+", "-", "@")
_FIRST = (
    "rank",
    "unit",
    "count",
    "action",
    "measure_again",
    "due",
    "overdue",
    "scheduled",
    "scheduled_count",
    "risk",
    "late",
)


def _ordered(decisions: pd.DataFrame) -> pd.DataFrame:
    first = [name for name in _FIRST if name in decisions]
    rest = decisions.columns.drop([*first, *OWN_LEVELS], errors="ignore").tolist()
    at = rest.index("level") + 1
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


def as_workbook(decisions: pd.DataFrame) -> bytes:
    """A list too long for one sheet runs on over more."""
    from xlsxwriter import Workbook

    table, content = _ordered(decisions), io.BytesIO()
    if table["level"].isna().all():
        table = table.drop(columns=table.filter(like="level").columns)
    with Workbook(content, {"in_memory": True, "use_zip64": len(table) > SHEET_ROWS}) as book:
        for number, start in enumerate(range(0, len(table) or 1, SHEET_ROWS), 1):
            _add_sheet(book, f"Work list {number}" if start else "Work list", table.iloc[start : start + SHEET_ROWS])
    return content.getvalue()


def _add_sheet(book: Any, title: str, table: pd.DataFrame) -> None:
    sheet, bold = book.add_worksheet(title), book.add_format({"bold": True})
    share, date = (book.add_format({"num_format": pattern}) for pattern in ("0.0%", "yyyy-mm-dd"))
    for column, (name, values) in enumerate(table.items()):
        sheet.write_string(0, column, printable(name.replace("_", " ")), bold)
        sheet.set_column(column, column, max(len(name) + 3, 12))
        style = share if name.startswith(("risk", "failure_prob")) else None
        for row, value in enumerate(values.tolist(), 1):
            if not isinstance(value, str):
                sheet.write(row, column, None if pd.isna(value) else value, style)
            elif name in ("due", "date", "failure_date"):
                sheet.write_datetime(row, column, pd.Timestamp(value), date)
            else:
                sheet.write_string(row, column, printable(value))
    sheet.freeze_panes(1, 2)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
