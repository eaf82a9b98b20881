"""The page's work lists. Each cell holds what to show, and then what to sort by."""

from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.labels import Labels
from degbayes.display import figure
from degbayes.report.terminal import Object, as_text, band, percent, printable, rough, scaled
from degbayes.report.text import today, work

_OWN_LEVELS = {"grade": "Last grade", "limit": "Limit", "threshold": "Fails at"}


def _work_titles(noun: str, described: list[str], labels: Labels) -> list[str]:
    life = "Life left" if labels.time == "days" else labels.timed("Life left")
    return ["Rank", noun, "Action", "Due", "Risk", *described, life, "90% interval", "Flags"]


def _work_row(unit: Object, name: str, described: list[tuple[str, Any]], time_unit: str) -> list[list[Any]]:
    """Of a unit or an asset."""
    life, (median, interval) = unit["life_left"], today.life_left(unit, time_unit)
    flags = printable(", ".join(["failed"] * unit["failed"] + today.flags(unit, time_unit)))
    cells = [
        (str(unit["rank"]), unit["rank"]),
        (printable(name),) * 2,
        (unit["action"].capitalize(), unit["action"]),
        ("–", None) if np.isinf(unit["when"]) else (printable(today.due(unit, time_unit)), unit["due_in"]),
        (percent(unit["risk"]), unit["risk"]),
        *described,
        ("–" if unit["failed"] else median, life["median"]),
        (interval, life["low"]),
        (flags, flags or None),
    ]
    return [[shown, None if isinstance(key, float) and not np.isfinite(key) else key] for shown, key in cells]


def _as_read(unit: Object, rate: float) -> list[tuple[str, Any]]:
    """Its last reading, when that was, and its rate of wear."""
    if not today.was_read(unit):
        return [("–", None)] * 3
    when, wear = unit.get("reading_date") or unit["reading_time"], scaled(unit["wear_rate"], rate)
    ends = band(wear, lambda end: rough(end, 2))
    return [
        (figure(unit["reading"]), unit["reading"]),
        (as_text(when), when),
        (rough(wear["median"]) + f" ({ends})" * bool(ends), wear["median"]),
    ]


def unit_list(decided: Object, labels: Labels, table: pd.DataFrame) -> Object:
    rows, ages, own_levels = [], work.age_scale(decided), work.own_levels(decided)
    has_levels, own, on_assets = work.has_levels(decided), work.own_columns(decided), "assets" in decided
    has_ages = work.has_ages(decided)
    rate, rate_unit = today.wear_rate_unit(table, labels)
    for unit in work.ranked(decided, "unit"):
        age = today.age(unit) / ages.size
        described = [
            *([(printable(unit["asset"]), unit["asset"])] if on_assets else []),
            *((work.own_cell(name, unit), unit[name]) for name in own),
            *(_as_read(unit, rate) if has_levels else [("–" if np.isnan(age) else figure(age), age)] * has_ages),
            *((as_text(unit[name]), unit[name]) for name in own_levels),
        ]
        rows.append(_work_row(unit, unit["unit"], described, labels.time))
    read = ["Last reading", "Read on" if "date" in table else labels.timed("Read at"), f"Wear rate ({rate_unit})"]
    titles = [*["Asset"] * on_assets, *(work.OWN_TITLES[name].capitalize() for name in own)]
    titles += read if has_levels else [ages.titled("Age")] * has_ages
    titles += [_OWN_LEVELS[name] for name in own_levels]
    return {"titles": _work_titles("Location" if on_assets else "Unit", titles, labels), "rows": rows}


def asset_list(decided: Object, labels: Labels) -> Object:
    rows = []
    for asset in work.ranked(decided, "asset"):
        described = [(printable(asset["governing"]), asset["governing"]), (str(asset["locations"]), asset["locations"])]
        rows.append(_work_row(asset, asset["asset"], described, labels.time))
    return {"titles": _work_titles("Asset", ["Governing", "Locations"], labels), "rows": rows}
