"""The work list."""

from collections.abc import Callable, Iterable
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from degbayes.display import TimeScale, duration, many, span
from degbayes.report.terminal import Lines, Object, as_text, more_in_json, percent, period, printable, rough, say, table
from degbayes.report.text import today
from degbayes.report.text.rules import rule
from degbayes.simulation.policies import POLICIES

_MOST_ROWS, _FIRST_DATES = 20, 3
OWN_TITLES = {"count": "count", "money_at_risk": "money at risk", "rule_class": "class"}

type Columns = dict[str, Callable[[Object], Any]]
"""By title, what gives a row's cell."""


def noun_of(decided: Object) -> str:
    """What is worked on whole."""
    return "asset" if "assets" in decided else "unit"


def ranked(decided: Object, noun: str) -> list[Object]:
    """Its units or its assets, the most at risk first."""
    return sorted(decided[f"{noun}s"], key=itemgetter("rank"))


def scheduled(rows: Iterable[Object]) -> int:
    return sum(row.get("scheduled", False) for row in rows)


def meaning_of_risk(decided: Object, last_row: str = "its last row") -> str:
    now = last_row if decided["as_of"] is None else as_text(decided["as_of"])
    within = printable(duration(decided["within"], decided["time_unit"]))
    return f"Risk is the chance of being failed within {within} of {now}, if nothing is done."


def meaning_of_money(decided: Object) -> str:
    """Empty unless the work list shows it."""
    shown = "money_at_risk" in own_columns(decided)
    return "A unit's money at risk is its risk times the cost of its failure." * shown


def action(unit: Object, time_unit: str) -> str:
    flags = today.flags(unit, time_unit)
    step = unit["action"] if np.isinf(unit["when"]) else f"{unit['action']} {today.due(unit, time_unit)}"
    return step + f" ({', '.join(flags)})" * bool(flags)


def counted(units: Iterable[Object]) -> int:
    return sum(unit.get("count", 1) for unit in units)


def _due_now(units: list[Object]) -> Lines:
    for step in ("replace", "repair", "inspect"):
        if due := [unit for unit in units if today.is_due(unit, step)]:
            reasons = {
                "failed": counted(unit for unit in due if unit["failed"]),
                "overdue": counted(unit for unit in due if unit["overdue"] and not unit["failed"]),
            }
            total = counted(due)
            shares = [f"{'all ' * (total > 1) if n == total else f'{n:,} '}{why}" for why, n in reasons.items() if n]
            yield f"{total:,} to {step} now" + f" ({', '.join(shares)})" * bool(shares)


def work_summary(decided: Object) -> str:
    noun = noun_of(decided)
    total = counted(units := decided[f"{noun}s"])
    groups = {
        "failed and waiting": [unit for unit in units if unit["failed"] and not unit["due_in"] <= 0],
        "probably failed": [unit for unit in units if today.has_probably_failed(unit)],
        "likely to fail before the next action": [unit for unit in units if today.may_fail_first(unit)],
    }
    tally = ", ".join([*_due_now(units), *(f"{counted(group):,} {what}" for what, group in groups.items() if group)])
    return f"Of {many(total, noun)} in service: {tally or 'none needs work now'}."


def has_counts(decided: Object) -> bool:
    return counted(decided["units"]) > len(decided["units"])


def own_columns(decided: Object) -> list[str]:
    """Those of `OWN_TITLES` that say anything. Money at risk does where it is not just a multiple of the risk."""
    units = decided["units"]
    prices = [unit["money_at_risk"] / unit["risk"] for unit in units if unit.get("money_at_risk")] or [1.0]
    shown = (has_counts(decided), max(prices) > 1.001 * min(prices), "rule_class" in units[0])
    return [name for name, says in zip(OWN_TITLES, shown, strict=True) if says]


def own_cell(name: str, unit: Object) -> str:
    """For one of the `own_columns`."""
    return rough(unit[name]) if name == "money_at_risk" else as_text(unit[name])


def has_ages(decided: Object) -> bool:
    return any(np.isfinite(unit["age"]) for unit in decided["units"])


def has_levels(decided: Object) -> bool:
    return any(map(today.was_read, decided["units"]))


def age_scale(decided: Object) -> TimeScale:
    ages = [unit["age"] for unit in decided["units"] if np.isfinite(unit["age"])]
    return TimeScale.of_times(decided["time_unit"], float(np.median(ages or [0])))


def own_levels(decided: Object) -> list[str]:
    """Those of each unit's own levels that a work list shows, in the order in which wear reaches them."""
    return [name for name in ("grade", "limit", "threshold") if name in decided["units"][0]]


def _options(decided: Object, weighed: Iterable[Object]) -> Lines:
    length, per = period(decided)

    def cells(unit: Object, option: Object) -> tuple[float, str]:
        due: Object = {"due_in": option["when"] - unit["elapsed"], "due": None}
        return length * option["cost_rate"], today.due(due, decided["time_unit"]) if due["due_in"] < np.inf else "never"

    rows = [
        (unit["unit"], *(x for option in unit["options"].values() for x in cells(unit, option))) for unit in weighed
    ]
    return table(("unit", f"if kept: cost {per}", "replace", f"if repaired: cost {per}", "replace"), rows)


def risk_titles(result: Object) -> list[str]:
    return [f"fails in {span(time, result['time_unit'])}" for time in result["times"]]


def _table(result: Object, noun: str, rows: list[Object], described: Columns, *left: int) -> Lines:
    """Of units or assets: each one's name and risk, what `described` adds, and what lies ahead of it."""
    time_unit, name = result["time_unit"], "asset" if noun == "asset" else "unit"

    def cells(row: Object) -> tuple[Any, ...]:
        life = ("failed", "") if row["failed"] else today.life_left(row, time_unit)
        ahead = (*life, *map(percent, row["risk_within"]), action(row, time_unit))
        return (row[name], percent(row["risk"]), *(cell(row) for cell in described.values()), *ahead)

    header = (noun, "risk", *described, "life left", "90% interval", *risk_titles(result), "action")
    return table(header, map(cells, rows), (0, *left, len(header) - 1))


def _left_out(rest: list[Object], noun: str) -> Lines:
    if not rest:
        return
    overdue = counted(row for row in rest if row["overdue"])
    yield f"  … and {counted(rest):,} {noun}s at less risk; {overdue:,} {'is' if overdue == 1 else 'are'} overdue."
    if again := [row[noun] for row in rest if row["action"] == "inspect" and not row["when"]]:
        yield say(
            f"Of those, inspect now: {', '.join(again[:12])}{f' and {len(again) - 12:,} more' * (len(again) > 12)}."
        )


def _assets(result: Object) -> Lines:
    pressing = ranked(result, "asset")
    shown = max(_MOST_ROWS, scheduled(pressing))
    described: Columns = {key: itemgetter(key) for key in ("locations", "governing")}
    yield from _table(result, "asset", pressing[:shown], described, 3)
    yield from _left_out(pressing[shown:], "asset")
    yield from ("", "An asset fails with its first location, and the governing one is the most likely to be that.")
    yield from ("The locations most at risk, each with its asset's action:", "")


def units(result: Object) -> Lines:
    if not result["units"]:
        yield "No unit is in service."
        return
    pressing, on_assets = ranked(result, "unit"), "assets" in result
    shown = _MOST_ROWS if on_assets else max(_MOST_ROWS, scheduled(pressing))
    if on_assets:
        yield from _assets(result)
    ages, levels = age_scale(result), own_levels(result)
    described: Columns = {OWN_TITLES[key]: partial(own_cell, key) for key in own_columns(result)}
    if has_ages(result):
        described[ages.titled("age")] = lambda unit: today.age(unit) / ages.size
    if has_levels(result):
        described["level"] = today.level
    described |= {key: itemgetter(key) for key in levels}
    yield from _table(result, "location" if on_assets else "unit", pressing[:shown], described)
    yield from more_in_json(len(pressing) - shown) if on_assets else _left_out(pressing[shown:], "unit")
    if weighed := [unit for unit in pressing[:shown] if "options" in unit]:
        yield from ("", *_options(result, weighed))
    yield ""
    yield meaning_of_risk(result, "the asset's last row" if on_assets else "its last row")
    yield "Other times count from then too." + " A level is that at the unit's last row." * has_levels(result)
    yield from filter(None, [meaning_of_money(result)])
    if "limit" in levels:
        yield "A unit's limit is the reading at which the policy acts on it."
    if has_counts(result):
        yield "A row stands for its count of like units, and its risk is that of each one."


def decisions(result: Object) -> Lines:
    yield from rule(result)
    yield ""
    yield from units(result)


def by_dates(result: Object) -> str:
    """For a rule that only a model can follow, the first of the dates that it gives. It is otherwise empty."""
    decided = result["decide"]
    if not (decided and POLICIES[result["recommended"]["policy"]["kind"]].needs_model):
        return ""
    noun = noun_of(decided)
    planned = [row for row in decided[f"{noun}s"] if np.isfinite(row["when"]) and not row["failed"]]
    if not planned:
        return ""
    first = sorted(planned, key=lambda row: (max(row["due_in"], 0), row["rank"]))[:_FIRST_DATES]
    steps = "; ".join(f"{row['action']} {noun} {row[noun]} {_when(row, decided['time_unit'])}" for row in first)
    return f"Give each {noun} its own date, from the work list. First: {steps}."


def _when(row: Object, time_unit: str) -> str:
    due = today.due(row, time_unit)
    if isinstance(row["due"], str):
        return due.rpartition(", ")[2]
    return due + " units of time" * (not time_unit and row["due_in"] > 0)
