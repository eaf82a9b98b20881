"""The state of each unit in service. Every result about such units starts from `unit_states`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from degbayes.data.readings import FAILURE, REPLACE, RETIRED, Readings
from degbayes.data.steps import unknown_age
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.chances import Chances, Placement, evenly, in_runs
from degbayes.prognosis.likelihood.life_laws import own_speeds
from degbayes.prognosis.units.ages import age_and_exposure, has_failed, onward_log_speed, own_generator
from degbayes.prognosis.units.aim import Aim
from degbayes.prognosis.units.by_wear import ByWear, at_stress, has_latents
from degbayes.prognosis.units.fleet import as_spaced, limits_of, runs_of_units, with_fleet_known
from degbayes.prognosis.units.general_path import ByCurve
from degbayes.prognosis.units.particles import Conditioned, Particles
from degbayes.prognosis.units.suspect_readings import over_accounts
from degbayes.system.locations import TYPICAL, Location
from degbayes.system.system import System

_FEWEST, _MOST, _IN_ALL = 512, 2048, 200_000
"""Particles for one unit, and for a whole fleet where that is between. The fewest give a risk of 0.001 to a tenth."""
_AT_ONCE = 16_384


@dataclass(frozen=True, eq=False)
class UnitState:
    """A unit at its last row."""

    data: Readings
    row: int
    time: float
    age: float
    """NaN if unknown."""
    reading: float
    level: float
    level_band: tuple[float, float]
    failed: bool
    particles: Particles
    """Given that it still works, unless it has `failed`. Their weights add up to 1."""
    location: Location = TYPICAL
    """With an entry for each of the system's draws. The particles' speeds come on top of it."""
    doubted: bool = False
    """Whether its last reading may be a gross error."""
    if_real: "UnitState | None" = None
    """Its state if that reading is right after all, and shows a sudden change."""

    def system(self, system: System) -> System:
        """The ordinary system at its location, with all the draws."""
        return system.at(self.location)

    @property
    def unit(self) -> str:
        return self.data.units[self.data.unit[self.row]]

    @property
    def asset(self) -> str:
        """A unit on no asset is its own."""
        return (self.data.asset or self.data.units)[self.data.unit[self.row]]

    @property
    def count(self) -> int:
        """How many identical units it stands for."""
        return int(self.data.count[self.row])

    @property
    def service(self) -> float:
        """The time since it was first installed, through replacements. If that is unknown, the file's time."""
        installed = float(self.data.installed[self.data.unit[self.row]])
        return self.time if math.isnan(installed) else self.time - installed

    @property
    def age_so_far(self) -> float:
        """An unknown age counts from the unit's first row."""
        return float(self.data.age[self.row]) if math.isnan(self.age) else self.age

    def known_age(self, needed_by: str) -> float:
        if np.isnan(self.age):
            raise unknown_age(self.data, self.row, needed_by)
        return self.age


def joined(
    system: System, states: Sequence[UnitState], some: Sequence[Particles] | None = None
) -> tuple[Particles, System]:
    """The units' particles, or `some` of each one's, end to end. Then their drawn system, at each unit's location."""
    some = some or [state.particles for state in states]
    particles = Particles.merge(some)
    location = Location.join([state.location for state in states], [own.draw for own in some])
    return particles, draws.take(system, particles.draw).at(location).with_own_thresholds(particles.shift)


def unit_states(
    system: System, data: Readings, among: int = 1, generator: np.random.Generator | None = None, size: int = 0
) -> Iterator[UnitState]:
    """The units in service, in the file's order. The fewer units they are `among`, the more particles each gets.

    Before adding up over units, give a `generator`. All then have the same draws, and are independent within each, as
    the locations of an asset always are. A `size` asks for that many even particles, for rough work. Under a system in
    shares, the states and their data are in shares.
    """
    data = as_spaced(system, data)
    shared = size or generator is not None or data.asset
    draw = in_runs(system, size, size) if size else _draws(system, data, among)
    complete = system.speeds or (np.array_equal(draw, np.arange(system.draws)) and not _is_uncertain(system, data))
    aimed = not (shared or complete)
    states = partial(_at_their_locations, system, _Effort(draw, aimed and system.process.has_signal, generator))
    return states(data) if data.suspects is None else over_accounts(system, states, data)


@dataclass(frozen=True)
class _Effort:
    draw: Array
    """Of even particles. Aimed ones are as many."""
    aimed: bool
    generator: np.random.Generator | None

    def evenly(self, data: Readings, rows: Array) -> Placement:
        shifts = np.zeros((len(Chances._fields), len(rows), 1))
        for at, row in enumerate(rows.tolist() if self.generator or data.asset else ()):
            shifts[:, at, 0] = (self.generator or own_generator(data, row, 1)).random(len(shifts))
        return evenly(self.draw, len(rows), shifts)


def _is_uncertain(system: System, data: Readings) -> bool:
    """Whether particles differ in more than their draws."""
    unseen = np.isnan(data.value).any() or (data.suspects and data.suspects.row.size)
    renewed = system.origins_differ and (data.event[data.is_last] == REPLACE).any()
    return system.process.has_signal and bool(
        has_latents(system, data) or system.thresholds_differ or unseen or renewed
    )


def _draws(system: System, data: Readings, among: int) -> Array:
    if not system.process.has_signal:
        size = max(_MOST // 2, 2 * _IN_ALL // among)
        return in_runs(system, _MOST // 2, _MOST // 2) if system.units_differ else draws.spaced(system.draws, size)
    if not _is_uncertain(system, data):
        return draws.spaced(system.draws, max(_FEWEST, 10 * _IN_ALL // among))
    size = int(np.clip(_IN_ALL // among, _FEWEST, _MOST))
    return in_runs(system, size if system.speeds else size // 4, size)


def _at_their_locations(system: System, effort: _Effort, data: Readings) -> Iterator[UnitState]:
    if not (locations := system.locations):
        yield from _states(system, effort, data)
        return
    system = with_fleet_known(system, data, limits_of(system))
    shares = locations.in_shares(data)
    for first, end, location in runs_of_units(system, data):
        before = int(np.searchsorted(data.unit, first))
        for state in _states(system.at(location), effort, shares.of_units(first, end)):
            yield replace(state, data=shares, row=before + state.row, location=location)


def _states(system: System, effort: _Effort, data: Readings) -> Iterator[UnitState]:
    rows, size = data.last_rows[data.event[data.last_rows] != RETIRED], len(effort.draw)
    if not system.process.has_signal:
        speeds = np.broadcast_to(1.0, (len(rows), size))
        if system.units_differ:
            speeds = own_speeds(draws.take(system, effort.draw), data, rows, effort.evenly(data, rows).chances.speed)
        yield from (_by_age(system, data, *own, effort.draw) for own in zip(rows.tolist(), speeds, strict=True))
        return
    condition = ByCurve(system, data) if system.correlated else ByWear(system, data, effort.generator)
    place: Any = partial(effort.evenly, data)
    if effort.aimed:
        place = Aim(condition.system, partial(condition, rough=True), size, size // 4 if system.units_differ else size)
    for some in np.split(rows, range(0, len(rows), 1 + _AT_ONCE // size))[1:]:
        yield from _described(system, data, some, condition(some, *place(some)))


def _described(system: System, data: Readings, rows: Array, now: Conditioned) -> Iterator[UnitState]:
    weight = now.particles.weight / now.particles.weight.sum(axis=1, keepdims=True)
    failed = ((weight * now.works).sum(axis=1) < 0.5) | (data.event[rows] == FAILURE)
    failed |= system.has_jumped(now.reading)
    levels = (weight * now.level).sum(axis=1).clip(now.level.min(axis=1), now.level.max(axis=1))
    bands = np.quantile(now.level, [0.05, 0.95], axis=1, weights=weight, method="inverted_cdf").T.tolist()
    ages = np.where(data.event[rows] == REPLACE, 0.0, np.where(data.age_known[rows], data.age[rows], np.nan))
    weight = np.where(failed[:, None], weight, weight * now.works)
    particles = replace(now.particles, weight=weight / weight.sum(axis=1, keepdims=True))
    seen = np.column_stack([data.time[rows], ages, now.reading, levels]).tolist()
    for at, row in enumerate(rows.tolist()):
        own = _at_own_stress(system, data, row, particles[at])
        (time, age, reading, level), (low, high) = seen[at], bands[at]
        yield UnitState(data, row, time, age, reading, level, (low, high), bool(failed[at]), own)


def _at_own_stress(system: System, data: Readings, row: int, particles: Particles) -> Particles:
    if not system.stress:
        return particles
    return at_stress(system, particles, np.exp(onward_log_speed(draws.take(system.stress, particles.draw), data, row)))


def _by_age(system: System, data: Readings, row: int, speed: Array, draw: Array) -> UnitState:
    (age, exposure, when_repaired), none = age_and_exposure(draws.take(system, draw), data, row), np.zeros(len(draw))
    particles = Particles(draw, none + 1 / len(draw), -speed * exposure, speed, -speed * when_repaired, *[none] * 4)
    unseen, particles = (np.nan, np.nan, (np.nan, np.nan)), _at_own_stress(system, data, row, particles)
    return UnitState(data, row, float(data.time[row]), age, *unseen, has_failed(data, row), particles)
