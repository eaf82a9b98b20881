"""Units in service whose readings may hold gross errors."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from degbayes.data.readings import REPAIR, REPLACE, Readings
from degbayes.data.signs.anomalies import without_errors
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.likelihood.outliers import find_suspects
from degbayes.prognosis.units.fleet import in_users_units, limits_of
from degbayes.prognosis.units.observed_lives import with_recorded_stresses
from degbayes.prognosis.units.particles import Particles
from degbayes.system.system import System

if TYPE_CHECKING:
    from degbayes.prognosis.units.state import UnitState

type States = Callable[[Readings], Iterator[UnitState]]


def with_suspects(system: System, data: Readings) -> Readings:
    """With the suspects under this system, whatever a fit made of these readings before."""
    suspects = None
    if system.outliers:
        suspects = find_suspects(*in_users_units(with_recorded_stresses(system, data), data, limits_of(system)))
    return data if suspects is data.suspects else replace(data, suspects=suspects)


def over_accounts(system: System, states: States, data: Readings) -> "Iterator[UnitState]":
    """The `states` without the errors. Where it is not clear which those are, the particles mix the accounts."""
    for state in states(without_errors(data)):
        first = int(np.searchsorted(data.unit, unit := data.unit[state.row]))
        suspects = data.suspects and data.suspects.between(first, state.row + 1)
        if not (suspects and len(suspects.row)) or state.failed or data.event[state.row] == REPLACE:
            yield state
            continue
        current = data.life[first + suspects.row] == data.life[state.row]
        accounts = np.where(current[:, None], suspects.accounts, suspects.set_aside[:, None])
        history, weighted = data.of_units(unit, unit + 1), []
        for wrong, count in zip(*np.unique(accounts.T, axis=0, return_counts=True), strict=True):
            if (wrong == suspects.set_aside).all():
                weighted.append((state, count))
                continue
            with suppress(DegbayesError):  # One account that cannot be filtered need not stop the rest.
                other = next(states(replace(history, value=_blanked(history, suspects.row[wrong]))))
                weighted += [(other, count)] * (not other.failed)
        state, latest = _mixed(state, weighted), _latest_readings(history)
        # Of several readings at the last time, one sound one is enough.
        if len(latest) and np.isin(latest, suspects.row[suspects.doubted]).all():
            believed = replace(history, value=_blanked(history, np.setdiff1d(suspects.row[suspects.set_aside], latest)))
            state = replace(state, doubted=True, if_real=_if_real(system, state, states, believed, latest))
        yield state


def _blanked(data: Readings, rows: Array) -> Array:
    return np.where(np.isin(np.arange(len(data)), rows), np.nan, data.value)


def _latest_readings(history: Readings) -> Array:
    read = np.flatnonzero(np.isfinite(history.value) & (history.life == history.life[-1]))
    return read[np.flatnonzero(~history.repeated[read]).max(initial=0) :]


def _if_real(system: System, state: "UnitState", states: States, believed: Readings, latest: Array) -> "UnitState":
    """A filter would take much of a sudden change for the gauge's error, so the level is brought up to the reading."""
    with suppress(DegbayesError):  # The model may not be able to give the reading at all.
        state = replace(state, particles=next(states(replace(believed, suspects=None))).particles)
    if (believed.event[latest[0] :] == REPAIR).any():
        return state
    reading = (system.locations.in_shares(believed) if system.locations else believed).value[latest].mean()
    particles = state.particles
    drawn = particles.drawn(state.system(system))
    error = np.sqrt(drawn.gauge.variance / len(latest)) * ndtri(draws.lattice(len(particles.draw), 3)[:, 0])
    return replace(state, particles=replace(particles, wear=np.maximum(particles.wear, drawn.wear(reading + error))))


def _mixed(likeliest: "UnitState", weighted: "list[tuple[UnitState, int]]") -> "UnitState":
    if all(state is likeliest for state, _ in weighted):
        return likeliest
    states, counts = zip(*weighted, strict=True)
    size = len(likeliest.particles.draw)
    account = draws.resampled(np.array(counts), size)[(size * draws.strata(size)[1]).astype(int)]
    particles = Particles.merge(
        [state.particles for state in states], lambda columns: np.array(columns)[account, np.arange(size)]
    )
    totals = np.maximum(np.bincount(account, particles.weight), 1e-300)
    weight = particles.weight * np.array(counts)[account] / totals[account]
    level = float(np.average([state.level for state in states], weights=counts))
    # Within each account the level is taken as normal.
    scores = ndtri((np.arange(100) + 0.5) / 100) / ndtri(0.95)
    levels = np.concatenate([np.mean(s.level_band) + np.ptp(s.level_band) / 2 * scores for s in states])
    low, high = np.quantile(levels, [0.05, 0.95], weights=np.repeat(counts, 100), method="inverted_cdf")
    return replace(
        likeliest,
        level=level,
        level_band=(float(low), float(high)),
        particles=replace(particles, weight=weight / weight.sum()),
    )
