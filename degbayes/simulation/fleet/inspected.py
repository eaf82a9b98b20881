"""What an inspector looks up for each unit: its last reading, its rate of wear, and the inspection code's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from degbayes.data.readings import REPAIR, REPLACE, Readings
from degbayes.estimate import Array
from degbayes.prognosis.units.state import UnitState, joined
from degbayes.simulation.fleet.assets import Asset, views_of
from degbayes.simulation.fleet.calendar import dates_of
from degbayes.simulation.policies import Policy
from degbayes.simulation.policies.own_gaps import OwnGapsPolicy
from degbayes.system.mixture import Mixture
from degbayes.system.system import System

RATES = ("wear_rate_low", "wear_rate_median", "wear_rate_high")
BY_CODE = ("api_long_term_rate", "api_short_term_rate", "api_remaining_life", "api_next")
_PARTICLES = 200
_LONGEST_YEARS = 10.0
"""The most that API 570 allows between thickness readings, for piping of classes 2 and 3."""


def wear_rates(mixture: Mixture, units: Asset) -> Array:
    """(unit, the three `RATES`), in the user's units."""
    views = views_of(mixture, units)
    rates = [_rates(system, states) for _, system, states in views if system.process.has_signal]
    if len(rates) < len(views):
        return np.full((len(units), len(RATES)), np.nan)
    return np.quantile(mixture.pooled(rates, _PARTICLES), [0.05, 0.5, 0.95], axis=1).T


def _rates(system: System, states: Sequence[UnitState]) -> Array:
    particles, drawn = joined(system, states, [state.particles.sample(_PARTICLES) for state in states])
    spans = [[1.0 if state.data.span is None else abs(state.data.span[state.row])] for state in states]
    return np.asarray(particles.wear_rate(drawn).reshape(len(states), -1) * spans)


def with_readings(frame: pd.DataFrame, system: System, data: Readings, policy: Policy) -> pd.DataFrame:
    """The work list with each unit's last reading in its present life. One that has none has no rate either."""
    if not np.isfinite(data.value).any():
        return frame.drop(columns=list(RATES), errors="ignore")
    unit, visits = pd.Index(data.units).get_indexer(frame["unit"]), _visits(data)
    last = visits.groupby("unit").tail(1).set_index("unit").reindex(unit)
    added = {"reading": last["value"].to_numpy(), "reading_time": last["time"].to_numpy()}
    if data.epoch is not None:
        added["reading_date"] = dates_of(data, unit, added["reading_time"])
    if data.grades:  # The wear behind them is on no scale that a user knows.
        added["grade"] = data.grades.named(added.pop("reading"))
        return frame.drop(columns=[*RATES, "level", "level_low", "level_high"], errors="ignore").assign(**added)
    added |= {name: frame[name].where(np.isfinite(added["reading"])).to_numpy() for name in RATES if name in frame}
    if system.basis.surveyed:
        threshold: Any = frame["threshold"].to_numpy() if "threshold" in frame else system.threshold
        way = np.sign(threshold - (frame["origin"].to_numpy() if "origin" in frame else system.typical_origin))
        added |= _by_the_code(data, visits, unit, way, way * (threshold - added["reading"]), _longest(system, policy))
    return frame.assign(**added)


def _visits(data: Readings) -> pd.DataFrame:
    """Of the lives in service. Readings at one time are one visit, and a repair starts a new `stretch`."""
    last = data.last_rows[data.unit]
    kept = np.isfinite(data.value) & (data.life == data.life[last]) & (data.event[last] != REPLACE)
    stretch = np.cumsum(np.roll(data.event == REPAIR, 1))
    rows = pd.DataFrame({"unit": data.unit, "stretch": stretch, "time": data.time, "value": data.value})[kept]
    return rows.groupby(["unit", "stretch", "time"], as_index=False).mean()


def _longest(system: System, policy: Policy) -> float:
    year = system.basis.labels.mean_year or np.inf
    return (isinstance(policy, OwnGapsPolicy) and vars(policy)["longest"]) or _LONGEST_YEARS * year


def _by_the_code(
    data: Readings, visits: pd.DataFrame, unit: Array, way: Array, left: Array, longest: float
) -> dict[str, Array]:
    """API 570's rates are straight lines to the last reading: from the first, and from the one before."""
    latest = visits[visits["stretch"] == visits.groupby("unit")["stretch"].transform("last")].groupby("unit")
    first, before, last = (latest.nth(at).set_index("unit").reindex(unit) for at in (0, -2, -1))
    gains = ((last["value"] - start["value"]) / (last["time"] - start["time"]) for start in (first, before))
    long, short = (way * gain.to_numpy() for gain in gains)
    with np.errstate(divide="ignore", invalid="ignore"):
        life = np.where(left <= 0, 0.0, left / np.maximum(np.maximum(long, short), 0.0))
    due = last["time"].to_numpy() + np.minimum(life / 2, longest)
    due = due if data.epoch is None else dates_of(data, unit, due)
    return dict(zip(BY_CODE, (long, short, life, due), strict=True))
