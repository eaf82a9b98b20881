"""The work list as a workbook: what a planner needs on the first sheet, and the rest on another."""

import io
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.labels import Labels
from degbayes.display import YEAR, TimeScale, Year, duration
from degbayes.report.terminal import printable
from degbayes.report.text import today
from degbayes.report.worklist import ordered
from degbayes.simulation.fleet.inspected import RATES
from degbayes.simulation.schedule.result import Schedule

SHEET_ROWS = 1_048_575
"""The units that fit under the header of one Excel sheet."""

_NAMES = ("rank", "unit", "asset")
_PLANNED = (
    *_NAMES,
    *("governing", "count", "action", "measure_again", "due", "overdue", "scheduled", "scheduled_count", "risk"),
    *("note", "money_at_risk", "rule_class"),
    *("grade", "reading", "reading_date", "reading_time", "threshold", "limit", RATES[1], RATES[0], RATES[2]),
    *("life_left_median", "life_left_low", "life_left_high"),
    *("api_long_term_rate", "api_short_term_rate", "api_remaining_life", "api_next"),
)
_TITLES = {
    "rule_class": "class",
    "reading": "last reading",
    "reading_date": "read on",
    "reading_time": "read at",
    RATES[1]: "wear rate",
    "api_long_term_rate": "API 570 long-term rate",
    "api_short_term_rate": "API 570 short-term rate",
    "api_remaining_life": "API 570 remaining life",
    "api_next": "API 570 next inspection",
    "time": "time of last record",
    "date": "date of last record",
    "elapsed": "time since last record",
    "when": "action due, from last record",
    "due_in": "action due, from today",
    "late": "likely to fail before its action",
    "gap": "safe gap between inspections",
    "governing_chance": "chance that the governing location fails first",
    "keep_when": "replacement due if kept",
    "repair_when": "replacement due if repaired",
}
_STEMS = {
    "remaining_life_": "life from last record, ",
    "failure_probability_": "chance of failing, from last record, within ",
}
_IN_DOUBT = "A last reading is in doubt, and the risk takes it as real. Measure again."
_DATES = ("due", "date", "failure_date", "life_end_date", "reading_date", "api_next")
_SPANS = (
    *("due_in", "life_left", "remaining_life", "api_remaining_life", "elapsed", "when", "keep_when", "repair_when"),
    *("age", "time", "reading_time", "gap"),
)
_FORMATS = {"share": "0.0%", "date": "yyyy-mm-dd", "time": "#,##0.0#", "rate": "0.0###"}
_MOMENTS = ("due", "time", "reading_time", "api_next")

type Sheet = dict[str, tuple[pd.Series, str]]
"""By title, each column and the kind of its format."""


def _kind(name: str, values: pd.Series) -> str:
    if name in _DATES:
        return "time" if values.dtype.kind == "f" else "date"
    if name.startswith(("risk", "failure_prob", "governing_chance")):
        return "share"
    if name in (*RATES, "api_long_term_rate", "api_short_term_rate"):
        return "rate"
    return "time" if name in _SPANS or name.rpartition("_")[0] in _SPANS else ""


def _spelt_out(name: str) -> str:
    for stem, words in _STEMS.items():
        name = name.replace(stem, words)
    return name.replace("_", " ")


def _without_far_dates(table: pd.DataFrame, decisions: pd.DataFrame) -> pd.DataFrame:
    waits = {
        "due": decisions["due_in"].where(decisions["when"] < np.inf),
        "failure_date": decisions["remaining_life_median"] - decisions["elapsed"],
        "life_end_date": decisions["life_left_median"],
    }
    far = {name: wait > today.FAR_YEARS * YEAR for name, wait in waits.items() if "date" in table}
    return table.assign(**{name: table[name].astype(object).mask(rows, today.FAR) for name, rows in far.items()})


def _sheets(decisions: pd.DataFrame, work: pd.DataFrame) -> tuple[Sheet, Sheet]:
    """The planner's and the rest. Every time is in one unit, which the whole `work` list decides."""
    labels, table = Labels(*work.attrs["labels"]), _without_far_dates(ordered(decisions), decisions)
    dated = "date" in table
    scale = TimeScale.of_times(labels.time, work["life_left_median"].astype(float).median() if dated else 0.0)
    units = {"time": (1 / scale.size, scale.unit), "rate": today.wear_rate_unit(work, labels)}
    for name in table.filter(regex="^level"):  # A unit that was never measured has none.
        table[name] = table[name].where(table["reading"].notna()) if "reading" in table else np.nan
    if "measure_again" in table and table["measure_again"].any():
        table["note"] = table["measure_again"].map({True: _IN_DOUBT})
    within = duration(work.attrs["within"], labels.time)
    titles = _TITLES | {name: f"{_spelt_out(name)} within {within}" for name in ("risk", "money_at_risk")}
    years = _MOMENTS if isinstance(work.attrs["as_of"], Year) else ()

    def sheet(names: list[str]) -> Sheet:
        columns = {}
        for name in names:
            kind = "" if name in years else _kind(name, table[name])  # A year has no thousands mark.
            factor, unit = units.get(kind, (None, ""))
            title = titles.get(name, _spelt_out(name)) + f" ({unit})" * bool(unit)
            columns[title] = table[name] if factor is None else factor * table[name].astype(float), kind
        return columns

    first = [name for name in _PLANNED if name in table and not (dated and name == "reading_time")]
    rest = [name for name in table if name in _NAMES or (name not in first and table[name].notna().any())]
    return sheet(first), sheet(rest)


def _jobs(schedule: Schedule) -> Sheet:
    """A row for each job in order of time, and then one for each unit at risk that has no window."""
    units, dated = schedule.units, schedule.until_date is not None
    windows = schedule.windows["date" if dated else "time"]
    parts = [
        units[units["failed"]].assign(action="replace now", at=-2, reason="failed"),
        units[units["inspect_first"]].assign(action="inspect", at=-1, reason="due before the first window"),
        units.dropna(subset="window").assign(action="replace", at=units["window"].dropna()),
        units.dropna(subset="inspection_window").assign(
            action="inspect", at=units["inspection_window"].dropna(), reason=""
        ),
        schedule.unplaced.assign(action="no window", at=len(windows)),
    ]
    rows = pd.concat(parts, ignore_index=True).astype({"at": int}).sort_values(["at", "rank"], kind="stable")
    return {
        "date" if dated else schedule.labels.timed("time"): (rows["at"].map(windows), "date" * dated),
        "asset" if schedule.of_assets else "unit": (rows["unit"], ""),
        "action": (rows["action"], ""),
        **({"count": (rows["count"], "")} if (units["count"] > 1).any() else {}),
        "rank": (rows["rank"], ""),
        "risk until then": (rows["failure_chance"].where(rows["action"] != "inspect"), "share"),
        "reason": (rows["reason"].where(rows["reason"] != ""), ""),
    }


def as_workbook(decisions: pd.DataFrame, schedule: Schedule | None = None) -> bytes:
    """A list too long for one sheet runs on over more. Any assets come first, and then their locations."""
    from xlsxwriter import Workbook

    (planned, details), content = _sheets(decisions, decisions), io.BytesIO()
    sheets = {"Work list": planned, "Details": details}
    if "assets" in decisions.attrs:
        of_assets = _sheets(decisions.attrs["assets"], decisions)
        sheets = {"Assets": of_assets[0], "Locations": planned, "Asset details": of_assets[1], "Details": details}
    if schedule is not None:
        sheets["Schedule"] = _jobs(schedule)
    with Workbook(content, {"in_memory": True, "use_zip64": len(decisions) > SHEET_ROWS}) as book:
        for title, columns in sheets.items():
            size = len(next(iter(columns.values()))[0])
            for number, start in enumerate(range(0, size or 1, SHEET_ROWS), 1):
                _add_sheet(book, f"{title} {number}" if start else title, columns, start, min(start + SHEET_ROWS, size))
    return content.getvalue()


def _add_sheet(book: Any, title: str, columns: Sheet, start: int, stop: int) -> None:
    sheet, heading = book.add_worksheet(title), book.add_format({"bold": True, "text_wrap": True, "valign": "top"})
    formats = {kind: book.add_format({"num_format": form}) for kind, form in _FORMATS.items()}
    for column, (name, (values, kind)) in enumerate(columns.items()):
        sheet.write_string(0, column, printable(name), heading)
        sheet.set_column(column, column, max(len(name) // 2 + 5, 13))
        for row, value in enumerate(values.iloc[start:stop].tolist(), 1):
            if not isinstance(value, str):
                sheet.write(row, column, None if pd.isna(value) else value, formats.get(kind))
            elif kind == "date" and value != today.FAR:
                sheet.write_datetime(row, column, pd.Timestamp(value), formats[kind])
            else:
                sheet.write_string(row, column, printable(value))
    sheet.freeze_panes(1, 2)
    sheet.autofilter(0, 0, stop - start, len(columns) - 1)
