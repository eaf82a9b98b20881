"""What a table's other columns look like: each unit's own origin or threshold, a group, or a stress."""

import re
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.readings import Failures, Readings
from degbayes.data.roles.surveys import limit_of, names_container
from degbayes.data.tables import words

type Offers = dict[tuple[str, ...], tuple[Any, str]]
"""For each key, by its path: a value to suggest, and what it means."""

_MOST = 4
_STRESS = re.compile(
    r"\b(temp\w*|celsius|load\w*|stress|pressure|volts?|voltage|humidity|rh|speed|rpm|velocity|flow|force|torque|duty"
    r"|salinity|chlorides?|ph)\b"
)
_COSTS = {
    "corrective": r"\b(corrective|consequences?|(failure|outage) costs?|costs? of failure)\b|^loss$",
    "inspection": r"\binspection costs?\b",
    "preventive": r"\b(preventive|(replacement|renewal) (costs?|value))\b|^(cost|price)$",
}
_REMARK = re.compile(r"\b(remarks?|comments?|notes?|inspector|technician|operator|by)\b")


def limit_column(data: Readings, role: str) -> str | None:
    """The column that looks like each unit's "origin" or "threshold"."""
    named = [name for name in data.columns if limit_of(name) == role]
    units = data.unit_table() if named and not isinstance(data, Failures) else ()
    return next((name for name in named if name in units), None)


def of_columns(data: Readings) -> Offers:
    offers: Offers = {}
    if name := limit_column(data, "threshold"):
        offers["system", "threshold"] = (name, "needed: this column looks like the level at which each unit has failed")
    if name := limit_column(data, "origin"):
        offers["model", "origin"] = (name, "this column looks like each unit's reading when new")
    for name in data.columns:
        if key := next((key for key, known in _COSTS.items() if re.search(known, words.bare(name))), None):
            offers.setdefault(("costs", key), (name, "needed: this column looks like each unit's own cost"))
    stresses = [name for name in data.columns if _STRESS.search(words.bare(name)) and not _is_constant(data, name)]
    units = data.unit_table().drop(columns=["unit", *stresses], errors="ignore")
    groups = [name for name in units if not limit_of(name) and _looks_like_groups(name, units[name])]
    for name in sorted(groups, key=lambda name: not names_container(name))[:_MOST]:
        count = units[name].nunique()
        offers["model", "groups", name] = ({}, f"if units wear alike within each of this column's {count:,} values")
    for name in stresses[:_MOST]:
        stress = _stress(name, data.columns[name][np.isfinite(data.columns[name])])
        offers["model", "stress", name] = (stress, "if this column speeds up wear; use is its value for a new unit")
    return offers


def _is_constant(data: Readings, name: str) -> bool:
    """A column that never changes can explain nothing."""
    return bool(np.nanmin(data.columns[name]) == np.nanmax(data.columns[name]))


def _looks_like_groups(name: str, values: pd.Series) -> bool:
    if values.isna().any() or values.eq("").any() or _REMARK.search(words.bare(name)):
        return False
    if words.role_of(name)[0] in ("time", "installed") or (values.dtype.kind == "f" and (values % 1).any()):
        return False
    # The location numbers that each circuit uses again are no group.
    numbers_locations = all(unit.endswith(f" / {value}".removesuffix(".0")) for unit, value in values.items())
    return 1 < values.nunique() <= len(values) / 2 and not numbers_locations


def _stress(name: str, values: np.ndarray) -> dict[str, Any]:
    celsius = re.search(r"\b(temp\w*|celsius)\b", words.bare(name)) and re.search(r"(?i)(\b|_|deg)c\b|celsius", name)
    law = "arrhenius" if celsius else "power" if values.min() > 0 and "temp" not in name.lower() else "exponential"
    return {"law": law, "use": float(f"{np.median(values):.3g}"), "own": True}
