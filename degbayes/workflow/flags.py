"""The short names of a study's keys, and their values as text. Help reads this, so it imports nothing slow."""

import re
import tomllib
from typing import Any

_FLAT = {
    "data": "failures asset unit time value event mode installed count entry after signals conditions dayfirst "
    "starts_new resets repeats ends sheet layout decimal encoding grades",
    "model": "process trend origin drift sigma shape rate eta scale median log_sd exponent offset reference_time "
    "origin_sd onset wander diffusion accelerates unit_cv measurement_sd outliers resolution likelihood",
    "system": "threshold threshold_sd hidden_failures",
    "costs": "preventive corrective inspection repair downtime monitoring discount",
    "policy": "kind age interval limit detection longest shortest ramp failure_chance delay repairs",
    "schedule": "windows until capacity budget setup",
    "objective": "risk min_availability horizon goal",
}
FLAGS = {key: f"{section}.{key}" for section, keys in _FLAT.items() for key in keys.split()}
"""Each is a flag of the commands, and an argument of `plan` and `load_study`."""
COLUMN_KEYS = ("asset", "unit", "time", "value", "event", "mode", "installed", "count", "entry", "after")
TEXT_KEYS = ("file", "failures", *COLUMN_KEYS, "sheet", "decimal", "encoding")
"""The keys under [data] whose flags are text, even where they look like numbers."""
_GROUPED = re.compile(r"\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?")  # One number, such as 1,000,000.


def flag_value(path: str, text: str | bool) -> Any:
    """A flag's text as a study would hold it. LOW..HIGH is a prior or a range, and [1,2,6] a list."""
    if isinstance(text, bool) or path in (f"data.{key}" for key in TEXT_KEYS):
        return text
    if path in ("data.signals", "data.conditions", "data.grades") and not text.startswith("["):
        return text  # The reader splits it at commas, unless it names a column.
    if path.startswith("policy.") and re.fullmatch(r"[\d.]+(, ?[\d.]+){2,}", text) and not _GROUPED.fullmatch(text):
        text = f"[{text}]"  # With one comma it could be a decimal, so two values need their brackets.
    if path == "schedule.windows" and not text.startswith("["):
        return [flag_value("schedule.until", part.strip()) for part in text.split(",")]
    low, dots, high = text.partition("..")
    try:
        if dots:
            return {"low": float(low), "high": float(high)}
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            return text
