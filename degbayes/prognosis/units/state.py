"""What its readings say of each unit in service."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, NO_EVENT, REPAIR, REPLACE, RETIRED, RUNNING, Readings
from degbayes.data.steps import unknown_age
from degbayes.errors import located
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters.general_path import NOTHING
from degbayes.prognosis.filters.general_path import RUNNING as RUNNING_ON
from degbayes.prognosis.likelihood.general_path import PathLives, laws_of
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.prognosis.units.ages import age_and_exposure, has_failed, onward_log_speed
from degbayes.prognosis.units.fleet import as_spaced, limits_of, runs_of_units, with_fleet_known
from degbayes.prognosis.units.general_path import proposal_chances, sample_curves
from degbayes.prognosis.units.onset import from_readings_with_onset
from degbayes.prognosis.units.particles import LARGE_FLEET, ParticleFilter, own_generator, own_order, particle_draws
from degbayes.prognosis.units.survival import survived
from degbayes.prognosis.units.suspect_readings import over_accounts
from degbayes.prognosis.units.threshold import highest_level, own_thresholds
from degbayes.system.effects.correlated import not_with_correlated
from degbayes.system.effects.sped_age import ages_in_service
from degbayes.system.locations import TYPICAL, Location
from degbayes.system.system import System


@dataclass(frozen=True, eq=False)
class UnitState:
    """A unit at its last reading. What is uncertain is held as equally likely particles, given that it still works."""

    data: Readings
    row: int
    """The unit's last row."""
    time: float
    age: float
    """NaN if unknown."""
    reading: float
    level: float
    level_band: tuple[float, float]
    failed: bool
    draw: Array
    wear: Array
    speed: Array
    last_action: Array
    """The wear that the last repair or replacement left."""
    location: Location = TYPICAL
    """With an entry for each of the system's draws. `speed` is the unit's own, on top of it."""
    doubted: bool = False
    """Whether its last reading may be a gross error."""
    if_real: "UnitState | None" = None
    """Its state if that reading is right after all, and shows a sudden change."""
    onset: Array | None = None
    """Under a model with an onset, the age at which each particle's clock starts. That may be still to come.

    Where stress speeds up time, it is the age at which the clock would have started, at the stress from now on.
    """
    curve: Array | None = None
    """Under the general path model, each particle's own `CURVE`."""
    shift: Array | None = None
    """Where lives fail at different levels, how far above its draw's mean each particle's lies."""
    proposed: Array | None = None
    """The particles' draws before they were resampled, unless every draw had equally many."""
    coarse: bool = False
    """Whether it is one of a large fleet, whose quantiles are interpolated."""

    @property
    def onsets(self) -> Array:
        return np.zeros(len(self.draw)) if self.onset is None else self.onset

    def system(self, system: System) -> System:
        """The ordinary system at its location, with all the draws."""
        return system.at(self.location)

    def drawn(self, system: System, at: Array) -> System:
        """That system with a draw for each of these particles, which fails at the particle's own level."""
        drawn = draws.take(self.system(system), self.draw[at])
        return drawn if self.shift is None else drawn.with_own_thresholds(self.shift[at])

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

    def known_age(self, needed_by: str) -> float:
        if np.isnan(self.age):
            raise unknown_age(self.data, self.row, needed_by)
        return self.age


def at_particles(system: System, states: Sequence[UnitState], draw: Sequence[Array]) -> System:
    """The ordinary system with a row for each unit's `draw`, end to end, at that unit's location."""
    return draws.take(system, np.concatenate(draw)).at(Location.join([state.location for state in states], draw))


def unit_states(
    system: System, data: Readings, among: int = 1, generator: np.random.Generator | None = None
) -> Iterator[UnitState]:
    """The units in service, in the file's order. The more units they are `among`, the fewer the particles.

    All units take their particles at the same quantiles. Before adding up over units, give a `generator`, which makes
    their particles independent within each draw. Under a system in shares, the states and their data are in shares.
    """
    data = as_spaced(system, data)
    # Units are worked on together, so they all have the same draws, wherever they are and whichever account is taken.
    draw = particle_draws(system, data, among)
    states = partial(_at_their_locations, system, draw=draw, among=among, generator=generator)
    return states(data) if data.suspects is None else over_accounts(system, states, data)


def _at_their_locations(
    system: System, data: Readings, draw: Array, among: int, generator: np.random.Generator | None
) -> Iterator[UnitState]:
    if not (locations := system.locations):
        yield from _states(system, data, draw, among, generator)
        return
    system = with_fleet_known(system, data, limits_of(system))
    shares = locations.in_shares(data)
    for first, end, location in runs_of_units(system, data):
        before = int(np.searchsorted(data.unit, first))
        for state in _states(system.at(location), shares.of_units(first, end), draw, among, generator):
            yield replace(state, data=shares, row=before + state.row, location=location)


def _states(
    system: System, data: Readings, draw: Array, among: int, generator: np.random.Generator | None
) -> Iterator[UnitState]:
    if system.correlated:
        state = _OnCurves(system, data, among, generator).state
    elif system.process.has_signal:
        state = _Fleet(system, data, draw, generator, among >= LARGE_FLEET).state
    else:
        draw = draws.spaced(system.draws, max(256, 400_000 // among))
        state = partial(_by_age, draws.take(system, draw), draw, data)
    for row in data.last_rows.tolist():
        if data.event[row] != RETIRED:
            yield _at_own_stress(system, state(row))


def _at_own_stress(system: System, state: UnitState) -> UnitState:
    if not system.stress:
        return state
    data = state.data
    log_factor = onward_log_speed(draws.take(system.stress, state.draw), data, state.row) + np.zeros(1)
    if system.process.speeds_time and data.event[state.row] != REPLACE:
        in_service = ages_in_service(draws.take(system.stress, state.draw), data, np.array([state.row]))[0]
        state = replace(state, onset=state.age - in_service / np.exp(log_factor) * np.ones(len(state.draw)))
    return replace(state, speed=state.speed * np.exp(log_factor)) if log_factor.any() else state


def _by_age(drawn: System, draw: Array, data: Readings, row: int) -> UnitState:
    age, exposure = age_and_exposure(drawn, data, row)
    unseen, ones = (np.nan, np.nan, (np.nan, np.nan)), np.ones(len(draw))
    return UnitState(
        data, row, float(data.time[row]), age, *unseen, has_failed(data, row), draw, -exposure, ones, 0 * ones
    )


class _OnCurves:
    """Under the general path model."""

    def __init__(self, system: System, data: Readings, among: int, generator: np.random.Generator | None) -> None:
        for row in np.flatnonzero(data.event == REPAIR)[:1]:
            raise not_with_correlated(f"repairs ({data.place(row)})")
        self.data, self.generator, self.size = data, generator, int(np.clip(200_000 // among, 256, 1024))
        self.draw = draws.spaced(system.draws, self.size // 8)
        self.system, last = draws.take(system, self.draw), data.last_rows
        for row in last[~data.age_known[last] & (data.event[last] != REPLACE)][:1]:
            raise unknown_age(data, row, "the general path model")
        rows = np.flatnonzero(
            np.isfinite(data.value) & np.isin(data.life, data.life[last[data.event[last] != REPLACE]])
        )
        self.lives = PathLives.of(system, data, rows, last, system.hidden_failures)
        self.lives.lives["kind"][data.event[last] == REPLACE] = NOTHING
        self.laws, self.log_factors = laws_of(self.system), self.lives.log_factors(self.system)

    def state(self, row: int) -> UnitState:
        data, system, at = self.data, self.system, int(self.data.unit[row])
        new, chances = data.event[row] == REPLACE, proposal_chances(self.size, self.generator)
        chances = chances[own_order(data, row, np.arange(len(chances)) * len(self.draw) // len(chances))]
        age, log_factor = (0.0, 0 * self.log_factors[at]) if new else (float(data.age[row]), self.log_factors[at])
        with located(data.place(row)):
            curves = sample_curves(self.lives, at, self.laws, log_factor, chances)
            shows = not system.hidden_failures and system.correlated and np.any(system.correlated.threshold_sd)
            if overdue := self.lives.lives["kind"][at] == RUNNING_ON and curves.chance_of_working < 0.5 and not shows:
                self.lives.lives["kind"][at] = NOTHING
                curves = sample_curves(self.lives, at, self.laws, log_factor, chances)
        drawn = draws.take(system, curves.draw)
        wear, pace = drawn.distance * curves.share(age), drawn.process.drift * drawn.process.step(0.0, 1.0)
        speed = drawn.distance * np.exp(curves.log_pace - log_factor[curves.draw]) / pace
        levels = np.asarray(drawn.level(wear, curves.curve))
        read = data.value[np.searchsorted(data.life, data.life[row]) : row + 1]
        reading = system.typical_origin if new else float(np.append(np.nan, read[np.isfinite(read)])[-1])
        low, high = np.quantile(levels, [0.05, 0.95]).tolist()
        seen = (float(data.time[row]), age, reading, float(levels.mean()), (low, high))
        failed = bool(overdue or data.event[row] == FAILURE)
        return UnitState(data, row, *seen, failed, self.draw[curves.draw], wear, speed, 0 * wear, curve=curves.curve)


class _Fleet:
    """Brings each unit from its last reading, or from new, up to its last row."""

    def __init__(
        self, system: System, data: Readings, draw: Array, generator: np.random.Generator | None, coarse: bool
    ) -> None:
        self.data, self.generator = data, generator
        self.filter = self._common = ParticleFilter(system, data, draw, coarse)
        self.system, self.draw, self.drawn = self.filter.system, self.filter.draw, self.filter.drawn
        self.stress = draws.take(system.stress, self.draw)
        self._just_read = dict(self._together())
        if generator is None:
            self.filter.keep_together(np.setdiff1d(data.last_rows, list(self._just_read)))

    def state(self, row: int) -> UnitState:
        return self._just_read.pop(row, None) or replace(self._alone(row), coarse=self.filter.coarse)

    def _together(self) -> Iterator[tuple[int, UnitState]]:
        """By row, what `_alone` would give for the commonest units: those just read, and never repaired."""
        data, system, history, generator = self.data, self.system, self.filter.history, self.generator
        if system.onset or system.speeds or system.thresholds_differ or (data.asset and generator is None):
            return
        steps = history.steps
        ready = data.is_last & np.isin(data.event, (NO_EVENT, RUNNING))
        ready &= data.age_known | system.process.stationary
        if not (rows := steps.row[ready[steps.row] & (steps.repairs == 0)]).size:
            return
        lives, sign = history.take(np.isin(steps.life, data.life[rows])), system.direction
        levels, speed, working, chance, possible = self.filter.from_unrepaired(lives, generator)
        wear, levels = np.asarray(self.drawn.wear(sign * working)), sign * levels
        last_action = np.zeros(levels.shape)
        if system.origins_differ:
            first = lives.steps.take(lives.edges[:-1])
            last_action[first.wait == 0] = self.drawn.wear(sign * first.level[first.wait == 0, None])
        means = levels.mean(axis=1).clip(levels.min(axis=1), levels.max(axis=1))
        ages, bands = np.where(data.age_known, data.age, np.nan), np.quantile(levels, [0.05, 0.95], axis=1).T.tolist()
        seen = np.column_stack([data.time[rows], ages[rows], data.value[rows], means]).tolist()
        failed = chance.mean(axis=1) < 0.5
        even = failed | (chance == 1).all(axis=1)
        for at in np.flatnonzero(possible).tolist():  # The others are refused in their turn.
            kept: Any = slice(None) if even[at] else draws.resampled(chance[at], len(self.draw))
            (time, age, reading, level), (low, high), row = seen[at], bands[at], int(rows[at])
            particles = (self.draw[kept], wear[at, kept], speed[at, kept], last_action[at, kept])
            described = (time, age, reading, level, (low, high), bool(failed[at]))
            yield row, UnitState(data, row, *described, *particles, proposed=self.draw, coarse=self.filter.coarse)

    def _alone(self, row: int) -> UnitState:
        data, system, ones, generator = self.data, self.system, np.ones(len(self.draw)), self.generator
        if generator is not None:
            self.filter.shift_chances(generator)
        elif data.asset:
            self.filter, generator = self._common.in_order(own_order(data, row, self.draw)), own_generator(data, row, 2)
        else:
            generator = np.random.default_rng(row)
        time, age, origin = float(data.time[row]), float(data.age[row]), system.typical_origin
        speed, start = self.drawn.unit_speed.quantiles(self.filter.chances[0]), self.filter.new_wear()
        new = UnitState(data, row, time, 0.0, origin, origin, (origin, origin), False, self.draw, start, speed, start)
        onset = self.drawn.onset.quantiles(self.filter.onset_chances) if self.drawn.onset else None
        shift = own_thresholds(self.drawn, self._signed_level(start), self.filter.threshold_chances)[0]
        new = replace(new, onset=onset, shift=shift, proposed=self.draw)
        if data.event[row] == REPLACE:
            low, high = np.quantile(origin + system.direction * self._from_origin(start), [0.05, 0.95])
            return replace(new, level_band=(float(low), float(high)))
        if not (data.age_known[row] or system.process.stationary):
            raise unknown_age(data, row, "a curved trend")
        if system.onset and not data.age_known[row]:
            raise unknown_age(data, row, "an onset")
        new = replace(new, age=age if data.age_known[row] else np.nan)
        life, first_row = self.filter.life(row), int(np.searchsorted(data.life, data.life[row]))
        steps, sampled = life.steps, _sampled_speed(self.drawn, data, row)
        sampled = None if sampled is None else sampled * ones
        if data.event[row] == FAILED_AND_MENDED or (data.event[row] == FAILURE and not steps.row.size):
            speed, weight = self.filter.from_failure_times(row, speed, start) if sampled is None else (sampled, ones)
            level, kept = system.threshold or 0.0, draws.resampled(weight, len(speed))
            repairs = np.sum(data.event[first_row:row] == FAILED_AND_MENDED)
            new = replace(new, draw=self.draw[kept], speed=(speed * self.drawn.repair.factor**repairs)[kept])
            return replace(new, level=level, level_band=(level, level), failed=True)
        if steps.row.size:
            since, reading = int(steps.row[-1]), float(data.value[steps.row[-1]])
            if system.onset:
                levels, speed, working, chance, onset = from_readings_with_onset(self.filter, life)
            else:
                levels, speed, working, chance = self.filter.from_readings(life, sampled)
            wear, last_action = self.drawn.wear(system.direction * working) * ones, self._last_action(life, generator)
            speed, weight = speed * self.drawn.repair.factor ** steps.repairs[-1], ones
            if system.thresholds_differ:
                peak = highest_level(self.drawn, life, working * ones, speed, generator)
                shift, weight = own_thresholds(self.drawn, peak, self.filter.threshold_chances)
        else:
            since, reading, wear, last_action = first_row, np.nan, start, start
            levels, chance = system.direction * origin + self._from_origin(start), ones
            speed, weight = self.filter.from_failure_times(row, speed, start) if sampled is None else (sampled, ones)
        # Survival reweights the particles, unless their speeds allow for it already or they differ only in their draws.
        counted = sampled is not None or (system.units_differ and not (steps.row.size or system.onset))
        reweights = not counted and (
            self.filter.latent
            or (system.origins_differ and not steps.row.size)
            or not (system.process.hitting and system.process.has_passage_law)
        )
        drawn, reweights = self.drawn.with_own_thresholds(shift), reweights or system.thresholds_differ
        # The rows since the last reading: time passed with no failure, and repairs were made.
        then = data.age[since] if steps.row.size else 0.0
        for later in range(since, row + 1):
            if data.event[later] == FAILED_AND_MENDED:
                reset = self.drawn.reset_wear
                wear, speed = (0.0 if reset is None else reset) * ones, speed * self.drawn.repair.factor
                levels = self._signed_level(wear)
            elif data.age[later] > then and data.event[later] != FAILURE:
                stressed, wait = speed * self._stress_factor(later), data.age[later] - then
                if system.process.speeds_time and self.stress:
                    in_service = ages_in_service(self.stress, data, np.array([later]))[0]
                    then = np.maximum(in_service / self._stress_factor(later) - wait, 0)
                wear, alive = survived(drawn, wear, stressed, then, wait, self.filter.chances[1], onset)
                weight, levels = weight * alive if reweights else weight, self._signed_level(wear)
            if data.event[later] == REPAIR:
                wear, factor = repaired(self.drawn, wear, last_action, generator)
                speed, last_action = speed * factor, wear
                if system.repair.moves_level:
                    levels, chance = self._signed_level(wear), 1.0 * (wear < drawn.distance)
                    reading = system.direction * float(levels.mean())
            then = data.age[later]
        failed = bool(data.event[row] == FAILURE or np.mean(chance) < 0.5)
        kept = np.arange(len(ones)) if failed else draws.resampled(chance * weight, len(ones))
        levels = system.direction * (levels * ones)[draws.resampled(weight, len(ones))]
        low, high = np.quantile(levels, [0.05, 0.95])
        return replace(
            new,
            reading=reading,
            level=float(np.clip(np.mean(levels), levels.min(), levels.max())),
            level_band=(float(low), float(high)),
            failed=failed,
            draw=self.draw[kept],
            wear=wear[kept],
            speed=speed[kept],
            last_action=last_action[kept],
            onset=None if onset is None else onset[kept],
            shift=None if shift is None else shift[kept],
        )

    def _stress_factor(self, row: int) -> Any:
        """Over the time that ends at this row. Where no stress is recorded, it is the one in service."""
        log_factor: Any = 0.0
        for name, stress in self.stress.items():
            if name in self.data.columns and stress.domain.holds(level := self.data.columns[name][row]):
                log_factor = log_factor + stress.effect * stress.covariate(level)
        return np.exp(log_factor)

    def _from_origin(self, wear: Array) -> Array:
        """In the readings' units."""
        return self._signed_level(wear) - self.system.direction * self.drawn.origin if self.system.transform else wear

    def _signed_level(self, wear: Array) -> Array:
        return np.asarray(self.system.direction * self.drawn.level(wear))

    def _last_action(self, life: History, generator: np.random.Generator) -> Array:
        """The wear that the last repair before the last reading left."""
        system, steps, left = self.drawn, life.steps, np.zeros(len(self.draw))
        if system.origins_differ and steps.wait[0] == 0:
            left = left + system.wear(system.direction * steps.level[0])
        for k in np.flatnonzero((steps.mended > 0) & ~steps.first & system.repair.moves_level):
            shown = steps.wait[k] == 0
            wear = system.wear(system.direction * steps.level[k if shown else k - 1]) + 0 * left
            left = wear if shown else repaired(system, wear, left, generator)[0]
        return left


def _sampled_speed(system: System, data: Readings, row: int) -> Array | None:
    """The unit's speed in each draw, if the posterior holds it."""
    unit = data.units[data.unit[row]]
    return system.speeds.of_unit(unit) if system.speeds and system.speeds.holds(data, row) else None
