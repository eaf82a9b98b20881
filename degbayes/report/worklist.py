"""The work list as files. Users' text stays text in both."""

import io

import pandas as pd

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_FIRST = ("rank", "unit", "action", "due", "overdue", "scheduled", "risk", "late")


def _ordered(decisions: pd.DataFrame) -> pd.DataFrame:
    first = [name for name in _FIRST if name in decisions]
    table = decisions.sort_values("rank")[[*first, *decisions.columns.drop(first)]]
    return table.replace(float("inf"), float("nan"))


def as_csv(decisions: pd.DataFrame) -> bytes:
    """The byte order mark tells spreadsheets that the text is UTF-8."""
    table = _ordered(decisions)
    names = [f"'{name}" if name.startswith(_STARTS_A_FORMULA) else name for name in table["unit"]]
    return str(table.assign(unit=names).to_csv(index=False, float_format="%.10g", lineterminator="\n")).encode(
        "utf-8-sig"
    )


def as_workbook(decisions: pd.DataFrame) -> bytes:
    from xlsxwriter import Workbook

    table, content = _ordered(decisions), io.BytesIO()
    with Workbook(content, {"in_memory": True, "default_date_format": "yyyy-mm-dd"}) as book:
        sheet, share = book.add_worksheet("Work list"), book.add_format({"num_format": "0.0%"})
        sheet.write_row(0, 0, [name.replace("_", " ") for name in table], book.add_format({"bold": True}))
        for column, (name, values) in enumerate(table.items()):
            sheet.set_column(column, column, max(len(name) + 3, 12))
            for row, value in enumerate(values.tolist(), 1):
                if not isinstance(value, str):
                    sheet.write(
                        row,
                        column,
                        None if pd.isna(value) else value,
                        share if name.startswith(("risk", "failure_prob")) else None,
                    )
                elif name in ("due", "date", "failure_date"):
                    sheet.write_datetime(row, column, pd.Timestamp(value))
                else:
                    sheet.write_string(row, column, value)
        sheet.freeze_panes(1, 2)
        sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
    return content.getvalue()
