"""The report: one HTML page that needs no network. The template escapes every value."""

from concurrent.futures import Future
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from degbayes import __version__
from degbayes.data.labels import Labels
from degbayes.display import duration, figure, the_next
from degbayes.report import failures, figures, money, replay, rule, schedule, since, text, today
from degbayes.report.contents import Contents
from degbayes.report.headline import Headline
from degbayes.report.objects import Object, scaled
from degbayes.report.terminal import as_text, band, band_of_mean, further_notes, percent, printable
from degbayes.report.today import rough
from degbayes.report.what_if import what_if
from degbayes.simulation.fleet.forecast import TOTALS
from degbayes.simulation.fleet.futures import BY_PERIOD
from degbayes.simulation.optimize.grids import Grids

_FIRST_ROWS = 25
_OWN_LEVELS = {"grade": "Last grade", "limit": "Limit", "threshold": "Fails at"}
_TOTALS = dict(zip(TOTALS, ("Failures", "Replacements (spares)", "Repairs", "Inspections", "Spend"), strict=True))


def _shown(value: object) -> object:
    """Every text that the template prints passes through here."""
    return printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value


def _work_titles(noun: str, described: list[str], labels: Labels) -> list[str]:
    life = "Life left" if labels.time == "days" else labels.timed("Life left")
    return ["Rank", noun, "Action", "Due", "Risk", *described, life, "90% interval", "Flags"]


def _work_row(unit: Object, name: str, described: list[tuple[str, Any]], time_unit: str) -> list[list[Any]]:
    """Of a unit or an asset. For each column: what to show, then what to sort by."""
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
    ends = band(wear, lambda end: figure(float(f"{end:.2g}")))
    return [
        (figure(unit["reading"]), unit["reading"]),
        (as_text(when), when),
        (rough(wear["median"]) + f" ({ends})" * bool(ends), wear["median"]),
    ]


def _unit_list(decided: Object, labels: Labels, work: pd.DataFrame) -> Object:
    rows, ages, own_levels = [], text.age_scale(decided), text.own_levels(decided)
    has_levels, own, on_assets = text.has_levels(decided), text.own_columns(decided), "assets" in decided
    rate, rate_unit = today.wear_rate_unit(work, labels)
    for unit in sorted(decided["units"], key=lambda unit: unit["rank"]):
        age = today.age(unit) / ages.size
        described = [
            *([(printable(unit["asset"]), unit["asset"])] if on_assets else []),
            *((as_text(unit[name]), unit[name]) for name in own),
            *(_as_read(unit, rate) if has_levels else [("–" if np.isnan(age) else figure(age), age)]),
            *((as_text(unit[name]), unit[name]) for name in own_levels),
        ]
        rows.append(_work_row(unit, unit["unit"], described, labels.time))
    read = ["Last reading", "Read on" if "date" in work else labels.timed("Read at"), f"Wear rate ({rate_unit})"]
    titles = [*["Asset"] * on_assets, *(text.OWN_TITLES[name].capitalize() for name in own)]
    titles += read if has_levels else [ages.titled("Age")]
    titles += [_OWN_LEVELS[name] for name in own_levels]
    return {"titles": _work_titles("Location" if on_assets else "Unit", titles, labels), "rows": rows}


def _asset_list(decided: Object, labels: Labels) -> Object:
    rows = []
    for asset in sorted(decided["assets"], key=lambda asset: asset["rank"]):
        described = [(printable(asset["governing"]), asset["governing"]), (str(asset["locations"]), asset["locations"])]
        rows.append(_work_row(asset, asset["asset"], described, labels.time))
    return {"titles": _work_titles("Asset", ["Governing", "Locations"], labels), "rows": rows}


def render(plan: Contents, study_text: str, grids: Future[Grids]) -> str:
    """The `grids` are not needed until most of the pictures are drawn."""
    environment = Environment(
        loader=PackageLoader("degbayes.report"),
        autoescape=True,
        finalize=_shown,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "rough": rough,
        "percent": percent,
        "settings": text.settings,
        "period_names": text.period_names,
        "shared_parameters": text.shared_parameters,
        "how_fitted": text.how_fitted,
        "interval": lambda estimate: band(estimate, rough),
        "interval_of_mean": lambda estimate: band_of_mean(estimate, rough),
        "figure": figure,
        "bounds": failures.bounds,
        "whole_percent": failures.whole_percent,
        "scaled": scaled,
        "gap_scale": text.gap_scale,
        "life_scale": text.life_scale,
    }
    result, labels = plan.result, plan.system.basis.labels
    decided = result["decide"] if result["decide"] and result["decide"]["units"] else None
    groups = {
        "fleet": figures.of_the_fleet,
        "schedule": figures.of_the_schedule,
        "funding": figures.of_the_funding,
        "past": figures.of_the_past,
        "wear": figures.of_the_life,
        "model": figures.of_the_model,
    }
    pictures = {name: figures.drawn(wanted(plan)) for name, wanted in groups.items()}
    pictures["choice"] = figures.drawn(figures.of_the_choice(plan, grids.result()))
    return environment.get_template("report.html").render(
        plan=plan,
        study_text=study_text,
        result=result,
        labels=labels,
        period=labels.period[0],
        span=lambda value: duration(value, labels.time),
        the_next=lambda value: the_next(value, labels.time),
        headline=Headline(plan),
        alarms=list(filter(None, (since.alarm(result["since"]), replay.contradiction(result["replay"])))),
        dates=rule.by_dates(result),
        fixed_rule=rule.fixed_instead(result["recommended"]),
        what_if=what_if(plan, grids.result()),
        since=since,
        money=money,
        notes=further_notes(result),
        decided=decided,
        summary=decided and text.work_summary(decided),
        unit_list=decided and _unit_list(decided, labels, plan.worklist),
        asset_list=decided and "assets" in decided and _asset_list(decided, labels),
        schedule=schedule,
        first_rows=_FIRST_ROWS,
        totals=_TOTALS,
        by_period=BY_PERIOD,
        pictures=pictures,
        version=__version__,
    )
