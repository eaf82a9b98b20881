"""The table from which the engine's adaptive rule takes its gaps.

The exact filter is run beforehand, on units with one reading at each of a grid of ages and levels. So the table holds
whatever the models do. Under a noisy gauge, the rule merges a unit's readings into one better reading, by the
regression of each earlier level on the later one over simulated lives.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from degbayes.data.readings import NO_EVENT, REPLACE, Readings
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.lifetime.new_unit import life_span
from degbayes.prognosis.sampling.paths import sample_paths
from degbayes.prognosis.units.remaining_life import early_quantiles
from degbayes.prognosis.units.state import UnitState, unit_states
from degbayes.simulation.policies.base import level_at, wear_at
from degbayes.system.effects.groups import combined_cv
from degbayes.system.locations import Location
from degbayes.system.mixture import Member, Mixture
from degbayes.system.system import System

_SCORES = np.linspace(-5.05, 0, 12)  # The normal scores of the chances that are tabulated.
_AGES, _LEVELS, _LINKS, _PATHS = 14, 16, 48, 4000
_FINER_GAUGE = 0.4  # Its sd, as a share of the real one's. Several readings together are about that good.
_SAFER = 4.0  # The gaps at a chance this many times smaller show how the risks of an asset's locations add up.
_AMONG = 400  # So that the filter takes some 500 particles.


@dataclass(frozen=True, eq=False)
class GapTable:
    knots: Array
    """The log ages, and then the levels as wear."""
    log_gaps: PchipInterpolator
    """From a chance's normal score to log(gap + padding): a new unit's, and then by gauge, age and level."""
    links: Array
    """Log ages; the regression's intercept, slope and variance by later and earlier age; the typical level by age."""
    constants: dict[str, float]

    def first_gap(self, chance: float) -> float:
        """A new unit's."""
        padding = self.constants["padding"]
        return max(float(np.exp(self.log_gaps(ndtri(chance))[0])) - padding, 1e-6 * padding)

    def rows(self, chance: float) -> Array:
        return np.concatenate([self.knots, self.links, self.log_gaps(ndtri([chance, chance / _SAFER])).ravel()])


@lru_cache(maxsize=4)
def gap_table(system: System) -> GapTable:
    mixture = Mixture.of(system)
    models = mixture.map(lambda member: _as_the_rule_sees_it(member.system))
    spans = np.array([life_span(model) for model in models])
    short, long = float(spans[:, 0].min()), float(spans[:, 1].max())
    link_ages = np.geomspace(short / 30, 5 * long, _LINKS)
    paths = np.vstack(mixture.map(lambda m, model: sample_paths(model, link_ages, m.share(_PATHS), seed=0), models))
    noise = float(mixture.mean(np.mean(model.gauge.variance) for model in models))
    top = max(_last_wear(system, model) for model in models)
    wear = np.nan_to_num(wear_at(system, paths), nan=top).clip(-top, top)
    alive = np.maximum.accumulate(wear, axis=1) < top

    ageless = all(model.plain and model.process.stationary and not model.ages_unevenly for model in models)
    ages = link_ages[[0, -1]] if ageless else np.exp(_knots(np.log(link_ages), alive.mean(axis=0) * link_ages, _AGES))
    levels = _levels(models, wear[alive], (alive * link_ages)[alive], top, noise)
    data = _one_reading_each(ages, level_at(system, levels))
    padding, gauges = short / 10, (1.0, _FINER_GAUGE)[: 1 + bool(noise)]
    logs = np.log([_gaps(mixture, models, data, gauge, 100 * long) + padding for gauge in gauges]).swapaxes(0, 1)
    log_ages, grid = _refined(np.log(ages), logs[..., 1:].reshape(*logs.shape[:2], len(ages), len(levels)), 2)
    levels, grid = _refined(levels, grid, 3)
    log_gaps = PchipInterpolator(_SCORES, np.column_stack([logs[:, 0, 0], grid.reshape(len(_SCORES), -1)]))

    spread = np.sqrt(noise + max(np.mean(model.origin_sd) for model in models) ** 2)
    constants = {"ages": len(log_ages), "levels": len(levels), "links": _LINKS, "padding": padding}
    constants |= {"reading_variance": noise, "finer_gauge": _FINER_GAUGE, "new_within": 3 * spread + 0.02 * top}
    typical = np.median(np.maximum.accumulate(wear, axis=1), axis=0) + 1e-9 * top * np.arange(_LINKS)
    links = np.concatenate([np.log(link_ages), _regressions(wear, alive).ravel(), typical])
    start = len(log_ages) + len(levels)
    constants |= {"link_ages": start, "gaps": start + len(links), "safer_gaps": start + len(links) + 1 + grid[0].size}
    constants["safer"] = _SAFER
    return GapTable(np.append(log_ages, levels), log_gaps, links, constants)


def _as_the_rule_sees_it(system: System) -> System:
    """At the stress in service, and with what sets its locations apart as more spread in the units' speeds."""
    if locations := system.locations:
        scale, speed, weight = locations.table[:, :, locations.column]
        rate = (weight * scale * speed).sum(axis=0)
        variance = np.expm1((weight * np.log(scale * speed) ** 2).sum(0) - (weight * np.log(scale * speed)).sum(0) ** 2)
        typical = float((weight * scale).sum(axis=0).mean())
        cv = combined_cv(system.unit_cv, np.sqrt(np.maximum(variance, 0)))
        one = (lambda x: x) if system.draws > 1 else (lambda x: float(x[0]))
        system = draws.unchecked(system.at(Location(typical, one(rate / typical))), unit_cv=one(cv))
    gauge = np.sqrt(system.gauge.variance) if not system.reads_exactly else 0.0
    system = draws.unchecked(system, assets=None)
    basis = replace(system.basis, rivals=(), origin_known=True, origin_guessed=False)
    return draws.unchecked(
        system, stress={}, spacing=0.0, outliers=0.0, resolution=0.0, measurement_sd=gauge, basis=basis
    )


def _last_wear(system: System, model: System) -> float:
    """That hardly any working unit gets past."""
    return float(wear_at(system, system.threshold) + 3 * np.mean(model.threshold_sd))


def _knots(values: Array, weights: Array, count: int) -> Array:
    """Half of them are spread evenly, and half as the weighted values are."""
    order = np.argsort(values)
    values, spread = values[order], weights[order].cumsum() - weights[order[0]]
    shares = (values - values[0]) / np.ptp(values) + spread / spread[-1]
    return np.interp(np.linspace(0, 2, count), shares, values)


def _levels(models: list[System], wear: Array, weights: Array, top: float, noise: float) -> Array:
    least = np.quantile(wear, 1e-3) - 2 * np.sqrt(noise)
    ends = np.array([min(least, 0.0), top + np.sqrt(noise)])
    knots = _knots(np.append(ends, wear.clip(*ends)), np.append([0, 0], weights), _LEVELS)
    last = np.interp([0.5, 0.8], [0, 1], knots[-2:])  # The gap bends most just before the threshold.
    # Under an exact gauge, a unit that has not begun to wear is unlike one that just has.
    quiet = [-1e-3 * top, 0.0, 1e-3 * top] * any(model.onset is not None and model.reads_exactly for model in models)
    return np.unique(np.concatenate([knots, quiet, last]).round(9 - int(np.log10(top))))


def _refined(knots: Array, values: Array, axis: int) -> tuple[Array, Array]:
    """With two more knots between each pair, since the engine interpolates in straight lines."""
    finer = np.interp(np.arange(3 * len(knots) - 2) / 3, np.arange(len(knots)), knots)
    return finer, PchipInterpolator(knots, values, axis)(finer)


def _one_reading_each(ages: Array, levels: Array) -> Readings:
    """The first unit is new."""
    time, value = np.append(0.0, np.repeat(ages, len(levels))), np.append(np.nan, np.tile(levels, len(ages)))
    unit, event = np.arange(len(time)), np.where(time > 0, NO_EVENT, REPLACE)
    return Readings(tuple(f"grid {at}" for at in unit), unit, time, value, event, unit, np.zeros(len(time)))


def _gaps(mixture: Mixture, models: list[System], data: Readings, gauge: float, longest: float) -> Array:
    """(chance, unit)."""

    def view(member: Member, model: System) -> tuple[float, System, list[UnitState]]:
        model = draws.unchecked(model, measurement_sd=gauge * model.measurement_sd)
        return member.weight, model, list(unit_states(model, _possible(model, data), _AMONG))

    return early_quantiles(mixture.map(view, models), _SCORES, longest)


def _possible(model: System, data: Readings) -> Readings:
    """Wear that always grows cannot be read behind its origin."""
    if not (model.reads_exactly and (model.process.monotone or model.transform)) or model.origins_differ:
        return data
    least: Any = 0.0 if model.onset else 1e-3 * wear_at(model, model.threshold)
    return replace(data, value=level_at(model, np.maximum(wear_at(model, data.value), least)))


def _regressions(wear: Array, alive: Array) -> Array:
    """(intercept, slope or variance; later age; earlier age), among the lives that last to the later age."""
    table = np.zeros((3, _LINKS, _LINKS))
    table[2] = np.ptp(wear) ** 2  # With too few such lives, earlier readings are forgotten.
    for later in np.flatnonzero(alive.sum(axis=0) >= 30):
        lives = wear[alive[:, later]]
        mean, centred = lives.mean(axis=0), lives - lives.mean(axis=0)
        covariance = centred[:, later] @ centred / len(lives)
        slope = covariance / max(covariance[later], 1e-300)
        table[:, later] = mean - slope * mean[later], slope, np.maximum(lives.var(axis=0) - slope * covariance, 0)
    return table
