"""A unit of `decide`'s JSON object in words, as of today. The terminal and the page share them."""

import numpy as np
import pandas as pd

from degbayes.data.labels import Labels
from degbayes.display import YEAR, TimeScale, figure, span
from degbayes.report.terminal import Object, rough

FAR_YEARS = 50
"""No readings support a date further off than this."""
FAR = f"over {FAR_YEARS} years"


def is_far(time: float, time_unit: str) -> bool:
    return time_unit == "days" and time > FAR_YEARS * YEAR


def _roughly(time: float, time_unit: str) -> str:
    if is_far(time, time_unit):
        return FAR
    scale = TimeScale.of_times(time_unit, time)
    shown = float(f"{time / scale.size:.3g}")
    if scale.unit == "days":
        return f"{figure(days := round(shown) if shown >= 1 else shown)} day{'s' * (days != 1)}"
    return span(shown, scale.unit)


def life_left(unit: Object, time_unit: str) -> tuple[str, str]:
    """The median and its interval. Days and years share a column, so they are named, and other units are not."""
    ends = (unit["life_left"][end] for end in ("low", "median", "high"))
    low, median, high = (_roughly(time, time_unit) if time_unit == "days" else rough(time) for time in ends)
    if low == high:
        return median, ""
    name = high.rpartition(" ")[2]
    return median, f"{low.removesuffix(f' {name}')} to {high}"


def age(unit: Object) -> float:
    return float(unit["age"] + (0 if unit["failed"] else unit["elapsed"]))


def is_due(unit: Object, action: str) -> bool:
    return bool(unit["action"] == action and unit["due_in"] <= 0)


def due(unit: Object, time_unit: str) -> str:
    """When its action comes."""
    if unit["due_in"] <= 0:
        return "now"
    dated = isinstance(unit["due"], str) and not is_far(unit["due_in"], time_unit)
    return f"in {_roughly(unit['due_in'], time_unit)}" + f", on {unit['due']}" * dated


def has_probably_failed(unit: Object) -> bool:
    """Since its last row, with nothing reported."""
    return bool(not unit["failed"] and unit["life_left"]["median"] == 0)


def may_fail_first(unit: Object) -> bool:
    """Unlike `late`, this allows for the unit's having lasted until today."""
    return bool(unit["late"] and 0 < unit["life_left"]["median"] < unit["due_in"])


def flags(unit: Object, time_unit: str) -> list[str]:
    partly = unit.get("scheduled_count", unit.get("count")) != unit.get("count")
    scheduled = f"{unit['scheduled_count']:,} scheduled" if partly else "scheduled"
    return [
        *[scheduled] * unit.get("scheduled", False),
        *([f"overdue by {_roughly(-unit['due_in'], time_unit)}"] if unit["overdue"] else []),
        *["doubtful reading, ranked as if real"] * unit.get("measure_again", False),
        *["probably failed"] * has_probably_failed(unit),
        *["likely to fail first"] * may_fail_first(unit),
    ]


def wear_rate_unit(work: pd.DataFrame, labels: Labels) -> tuple[float, str]:
    """One that is handy for the units of this work list."""
    lives = (work["age"].astype(float).fillna(0) + work["remaining_life_median"].astype(float)).to_numpy()
    return labels.wear_rate(float(np.median(lives)) if len(lives) else 1.0)


def was_read(unit: Object) -> bool:
    return bool(np.isfinite(unit.get("reading", np.nan)))


def level(unit: Object) -> float:
    """A unit that was never measured is shown with none."""
    return float(unit["level"]) if was_read(unit) else np.nan
