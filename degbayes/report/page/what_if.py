"""What the page needs to cost other rules at other prices, with no model behind it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.readings import REPAIR
from degbayes.display import duration
from degbayes.estimate import Array
from degbayes.report.contents import Contents
from degbayes.report.objects import Object
from degbayes.report.terminal import printable
from degbayes.simulation import codes
from degbayes.simulation.costs import PRICED, Case
from degbayes.simulation.optimize.grids import Grid, Grids
from degbayes.simulation.optimize.recommend import TOLERANCE

_KINDS = {
    "age": "Replace at a set age",
    "block": "Replace by the calendar",
    "overhaul": "Repair, and overhaul at a set age",
    "repair_count": "Repair a set number of failures",
    "periodic": "Inspect, and replace at a limit",
}
_COSTS = {
    "inspection": "Inspection",
    "repair": "Repair",
    "preventive": "Planned replacement",
    "corrective": "Failure",
    "downtime": "Downtime",
    "monitoring": "Monitoring",
}


def what_if(plan: Contents, grids: Grids) -> Object | None:
    """None if the plan's own rule has no long-run counts."""
    best, case, labels = plan.recommended, plan.case, plan.system.basis.labels
    if not grids.costed:
        return None
    named = {"The plan's rule": best, "Today's policy": best.current, "Run to failure": plan.to_failure}
    rules = [
        _rule(case, grids.costed[result.policy], title) | {"words": printable(result.in_words)}
        for title, result in named.items()
        if result and result.policy in grids.costed
    ]
    rules += [_rule(case, grid, _KINDS[grid.policy.kind]) for grid in grids.plain]
    length, period = labels.period
    return {
        "costs": list(_costs(case)),
        "rules": rules,
        "period": length,
        "per": printable(f"{labels.money} for each {best.noun}, per {period}".strip()),
        "tolerance": 2 * TOLERANCE,
        "least_availability": plan.objective.min_availability or 0.0,
        "fleet": _fleet(plan),
    }


def _costs(case: Case) -> Iterator[Object]:
    for name in PRICED:
        if (value := getattr(case.costs, name)) is not None:
            per = f", per {case.system.basis.labels.one_time}" * (name in ("downtime", "monitoring"))
            yield {"name": name, "title": _COSTS[name] + per, "value": value}


def _short(values: Array) -> Any:
    """Five digits, and None for NaN."""
    flat = [float(f"{value:.5g}") if np.isfinite(value) else None for value in np.ravel(values).tolist()]
    return np.array(flat, dtype=object).reshape(np.shape(values)).tolist()


def _rule(case: Case, grid: Grid, title: str) -> Object:
    """Its points are in one row, the last axis running fastest. Each cost has the rates that it multiplies.

    `one_event` is the rate that one simulated event adds, from which the page works out the error of the simulation.
    """
    counts, policy = grid.counts, grid.policy
    weights = np.eye(len(PRICED))
    weights[codes.INSPECTION] /= case.valid_share
    weights[codes.PREVENTIVE, codes.CORRECTIVE] = case.costs.corrective is None
    weights = weights[[getattr(case.costs, name) is not None for name in PRICED]]
    mean = counts.mean.reshape(-1, codes.UNAVAILABLE + 1)
    low, high = (ends.reshape(len(mean), -1, mean.shape[1])[..., :-1] @ weights.T for ends in (counts.low, counts.high))
    own = {name: getattr(policy, name) for name in policy.searched}
    renewals = mean[:, codes.PREVENTIVE] + mean[:, codes.CORRECTIVE]
    return {
        "title": title,
        "kind": policy.kind,
        "settings": {name: value for name, value in own.items() if name not in policy.free and np.isfinite(value)},
        "axes": [
            {"name": name, "unit": printable(axis.scale.unit), "size": axis.scale.size, "values": axis.values.tolist()}
            for name, axis in grid.axes.items()
        ],
        "mean": _short(mean[:, :-1] @ weights.T),
        "low": _short(low),
        "high": _short(high),
        "failures": _short(mean[:, codes.CORRECTIVE] + policy.mends * mean[:, codes.REPAIR]),
        "down": _short(mean[:, codes.UNAVAILABLE]),
        "one_event": _short(renewals / np.maximum(counts.cycles.ravel(), 1)),
    }


def _fleet(plan: Contents) -> Object:
    """How many there are, the time that failures are counted over, and what says when each falls due."""
    system, work, forecast = plan.system, plan.worklist, plan.forecast_by_period or plan.forecast
    horizon = forecast.horizon if forecast else float(f"{np.median(system.rough_life):.2g}")
    found: Object = {"horizon": horizon, "over": printable(duration(horizon, system.basis.labels.time))}
    found |= {"noun": plan.recommended.noun, "size": 100, "units": []}
    if work is None or work.empty:
        return found
    names = work["asset" if "asset" in work else "unit"]
    count = work["count"] if "count" in work else pd.Series(1, work.index)
    units = zip(map(printable, names), count.tolist(), work["failed"].tolist(), *_states(plan, work), strict=True)
    return found | {
        "size": int(count.groupby(names).max().sum()),
        "units": list(units),
        "within": work.attrs["within"],
        "soon": printable(duration(work.attrs["within"], system.basis.labels.time)),
        "kinds": ["overhaul", "periodic", *["age"] * (not (system.stress or system.repair.keeps_age))],
        "direction": system.direction,
    }


def _states(plan: Contents, work: pd.DataFrame) -> list[Any]:
    """Each unit's age today, the level that a rule last saw, and the time since then. What is unknown is None."""
    age = (work["age"] + work["elapsed"]).to_numpy(float)
    if "reading" not in work or plan.data is None:
        return [_exact(age), *[[None] * len(work)] * 2]
    last = plan.data.last_rows[pd.Index(plan.data.units).get_indexer(work["unit"])]
    repaired = plan.data.event[last] == REPAIR
    level, seen = work["reading"].mask(repaired, work["level"]), work["reading_time"].mask(repaired, work["time"])
    if plan.system.in_shares:
        level = (level - work["origin"]) / (work["threshold"] - work["origin"])
    since = (work["time"] + work["elapsed"] - seen).fillna(pd.Series(age, work.index))
    return [_exact(column) for column in (age, level.to_numpy(float), since.to_numpy(float))]


def _exact(values: Array) -> list[float | None]:
    return [float(f"{value:.12g}") if np.isfinite(value) else None for value in values.tolist()]
