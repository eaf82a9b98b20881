"""Units of a wear process, given their histories: filtered to the last reading, and then brought up to the last row."""

from dataclasses import replace
from typing import Any

import numpy as np

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, REPAIR, REPLACE, RETIRED, Readings
from degbayes.data.steps import unknown_age
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.chances import Chances
from degbayes.prognosis.filters.driver import run_filter
from degbayes.prognosis.likelihood import failure_times, from_readings
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.prognosis.units.ages import own_generator
from degbayes.prognosis.units.particles import Conditioned, Particles
from degbayes.prognosis.units.threshold import highest_level, own_thresholds
from degbayes.system.effects.sampled_speeds import SampledSpeeds
from degbayes.system.effects.sped_age import log_speeds
from degbayes.system.pairs import UNCERTAIN_THRESHOLD, refusal
from degbayes.system.system import System


def has_latents(system: System, data: Readings) -> bool:
    """Whether its readings leave anything about a unit hidden."""
    random_repairs = system.repair.random and (data.event == REPAIR).any()
    hidden_speed = system.units_differ or system.speeds or random_repairs
    return bool(hidden_speed or system.ages_unevenly or not system.reads_exactly)


class ByWear:
    """It is a `Condition`. A `generator` draws what repairs do, which is otherwise keyed by the unit's name."""

    def __init__(self, system: System, data: Readings, generator: np.random.Generator | None = None) -> None:
        mended = data.event == FAILED_AND_MENDED
        if data.has_failure_table and not system.process.increment:
            raise DegbayesError("Under shocks and sums, units are judged from readings, not from failure times.")
        for effect in system.clock_effects if mended.any() else ():
            raise refusal(effect.name, "units that have failed and been mended", "Give their readings")
        if system.thresholds_differ and (mended & ~data.is_last).any():
            raise refusal(UNCERTAIN_THRESHOLD, "failure times of units that were mended and went on")
        for row in np.flatnonzero(data.is_last & ~data.age_known & in_use(data) & bool(system.needs_age))[:1]:
            raise unknown_age(data, row, system.needs_age)
        self.data, self.generator, self.latent = data, generator, has_latents(system, data)
        self.system = _filterable(system) if self.latent else system
        unstressed = self.system if self.latent else replace(system, stress={})
        self.history = History.of(unstressed, data)
        self.intervals = failure_times.intervals_of(unstressed, data, system.threshold)
        # Where each life fails at a level of its own, that is drawn later.
        self.barrier = np.inf if system.thresholds_differ else system.direction * (system.threshold or 0.0)

    def __call__(self, rows: Array, draw: Array, weight: Array, chances: Chances, rough: bool = False) -> Conditioned:
        data, steps, drawn = self.data, self.history.steps, draws.take(self.system, draw)
        particles, replaced = Particles.new(drawn, draw, weight, chances), data.event[rows] == REPLACE
        reading = np.where(replaced, self.system.typical_origin, np.nan)
        now = Conditioned(particles, self._level(drawn, particles.wear), np.ones(draw.shape), reading)
        last_read, read = np.full(len(rows), -1), np.isin(data.life[rows], steps.life) & ~replaced
        if read.any():
            lives = self.history.take(np.isin(steps.life, data.life[rows[read]]))
            last_read[read] = lives.steps.row[lives.edges[1:] - 1]
            found = self._at_last_readings(lives, rows[read], particles[read], chances.at(read), rough)
            particles[read], now.level[read], now.works[read], reading[read] = found
        for at in np.flatnonzero(~replaced & ((last_read < rows) | (data.event[rows] == REPAIR))).tolist():
            one = Conditioned(particles[at], now.level[at], now.works[at], reading[at])
            found = self._brought_up(int(last_read[at]), int(rows[at]), one, chances.at(at))
            particles[at], now.level[at], now.works[at], reading[at] = found
        return now

    def _level(self, drawn: System, wear: Array) -> Array:
        """A life that has not been read is shown around the typical origin."""
        return np.asarray(self.system.typical_origin + drawn.level(wear) - drawn.level(0.0))

    def _generator(self, row: int) -> np.random.Generator:
        return self.generator or own_generator(self.data, row)

    def _at_last_readings(
        self, lives: History, rows: Array, new: Particles, chances: Chances, rough: bool
    ) -> Conditioned:
        system, drawn, last = self.system, draws.take(self.system, new.draw), lives.steps.take(lives.edges[1:] - 1)
        each = [np.arange(*lives.edges[at : at + 2]) for at in range(len(rows))]
        speed = np.zeros(new.draw.shape)
        for at, row in enumerate(rows.tolist() if system.speeds else ()):
            speed[at] = self._known_speed(lives.take(each[at]), row, new.draw[at], chances.speed[at])
        if self.latent:
            found = from_readings.filtered(system, lives, new.draw, chances, speed, 0.0 if rough else 2.0)
        else:
            found = from_readings.as_read(system, lives, new.draw)
        if system.reads_exactly:
            found = found._replace(level=last.level[:, None] + 0 * speed)
        barrier = np.inf if rough else self.barrier
        working, works = from_readings.given_working(system, lives, new.draw, chances, found, barrier)
        speed = found.speed * drawn.repair.factor ** last.repairs[:, None]
        wear = np.array(drawn.wear(system.direction * working))
        now = replace(new, wear=wear, speed=speed, last_action=0 * wear, age=found.age, wander=found.wander)
        remembers = (last.repairs > 0) | system.origins_differ | system.thresholds_differ
        for at in np.flatnonzero(remembers).tolist():
            now[at] = self._remembering(lives.take(each[at]), now[at], working[at], chances.threshold[at])
        return Conditioned(now, system.direction * found.level, works, self.data.value[last.row])

    def _known_speed(self, life: History, row: int, draw: Array, chance: Array) -> Array | float:
        """From the posterior's own draws of the speeds, or 0 if those say nothing of this unit."""
        if (sampled := self._sampled_speed(row, draw)) is not None:
            return sampled
        if not isinstance(self.system.unit_speed, SampledSpeeds):
            return 0.0
        return from_readings.among_sampled(
            self.system, draw, chance, lambda at, speed: run_filter(self.system, life, at, speed=speed).log_likelihood
        )

    def _sampled_speed(self, row: int, draw: Array) -> Array | None:
        speeds, unit = self.system.speeds, self.data.units[self.data.unit[row]]
        return draws.take(speeds, draw).of_unit(unit) + 0 * draw if speeds and speeds.holds(self.data, row) else None

    def _remembering(self, life: History, now: Particles, level: Array, chance: Array) -> Particles:
        """With the wear that the last action left, and with a level of failure beyond all that the unit survived."""
        drawn, steps, left = draws.take(self.system, now.draw), life.steps, now.last_action
        generator = self._generator(int(steps.row[0]))
        if drawn.origins_differ and steps.wait[0] == 0:
            left = left + drawn.wear(drawn.direction * steps.level[0])
        for k in np.flatnonzero((steps.mended > 0) & ~steps.first & drawn.repair.moves_level):
            shown = steps.wait[k] == 0
            wear = drawn.wear(drawn.direction * steps.level[k if shown else k - 1]) + 0 * left
            left = wear if shown else repaired(drawn, wear, left, generator)[0]
        peak = highest_level(drawn, life, level, now.speed, generator) if drawn.thresholds_differ else level
        shift, weight = own_thresholds(drawn, peak, chance)
        return replace(now, last_action=left, shift=shift, weight=now.weight * weight)

    def _brought_up(self, last_read: int, row: int, now: Conditioned, chances: Chances) -> Conditioned:
        """Through the rows since the last reading, if any: time passed with no failure, and repairs were made."""
        data, system, generator = self.data, self.system, self._generator(row)
        level: Draws
        (particles, level, works, reading), unread = now, last_read < 0
        first, sampled = int(np.searchsorted(data.life, data.life[row])), self._sampled_speed(row, particles.draw)
        drawn, then = particles.drawn(system), 0.0 if unread else data.age[last_read]
        if unread:
            particles = self._from_failure_times(row, particles, chances) if sampled is None else particles
            particles = particles if sampled is None else replace(particles, speed=sampled)
        if data.event[row] == FAILED_AND_MENDED or (data.event[row] == FAILURE and unread):
            repairs = np.sum(data.event[first:row] == FAILED_AND_MENDED)
            particles = replace(particles, speed=particles.speed * drawn.repair.factor**repairs)
            return Conditioned(particles, 0 * works + (system.threshold or 0.0), 0 * works, reading)
        reweights = self._survival_counts(unread, sampled is not None)
        for later in range(max(last_read, first), row + 1):
            if data.event[later] == FAILED_AND_MENDED:
                wear = 0 * works + (0.0 if drawn.reset_wear is None else drawn.reset_wear)
                particles = replace(particles, wear=wear, speed=particles.speed * drawn.repair.factor)
                particles, level = replace(particles, age=particles.age + data.age[later] - then), drawn.level(wear)
            elif data.age[later] > then and data.event[later] != FAILURE:
                factor = self._stress_factor(drawn, later)
                stressed = at_stress(drawn, particles, factor)
                stressed, alive = stressed.survived(drawn, data.age[later] - then, chances.level, generator)
                weight = particles.weight * (alive / alive.max()) ** reweights
                particles = replace(at_stress(drawn, stressed, 1 / factor), weight=(weight + 1e-300) / weight.sum())
                level = drawn.level(particles.wear)
            if data.event[later] == REPAIR:
                particles = particles.repaired(drawn, generator)
                if system.repair.moves_level:
                    level, works = drawn.level(particles.wear), 1.0 * (particles.wear < drawn.distance)
                    reading = np.average(level, weights=particles.weight)
            then = data.age[later]
        return Conditioned(particles, np.asarray(level), works, reading)

    def _survival_counts(self, unread: bool, sampled: bool) -> bool:
        """It reweights the particles, unless their speeds allow for it already, or they differ only in their draws."""
        system = self.system
        if system.thresholds_differ or system.ages_unevenly:
            return True
        if sampled or (unread and system.units_differ):
            return False
        timed = system.process.hitting and system.process.has_passage_law
        return self.latent or (unread and system.origins_differ) or not timed

    def _stress_factor(self, drawn: System, row: int) -> Any:
        """Over the time that ends at this row."""
        return np.exp(log_speeds(drawn.stress, self.data, np.array([row]))[0]) if drawn.stress else 1.0

    def _from_failure_times(self, row: int, new: Particles, chances: Chances) -> Particles:
        """With the speeds that its failures and its running time suggest, for a life with no readings."""
        system, intervals = self.system, self.intervals.take(self.intervals.steps.life == self.data.life[row])
        if system.ages_unevenly or system.thresholds_differ or not (system.units_differ and len(intervals.mode)):
            return new
        observed = (intervals, failure_times.kinds(intervals, system.hidden_failures), type(system.process).hitting)

        def log_likelihood(draw: Array, speed: Array, wear: Array | None = None) -> Array:
            drawn = draws.take(system, draw)
            distance = failure_times.distances(drawn, intervals) + 0 * speed
            if wear is not None:
                drawn, distance = draws.unchecked(drawn, origin_sd=0.0), distance - intervals.from_new[:, None] * wear
            return failure_times.interval_terms(drawn, *observed, speed, distance).sum(axis=0)

        if isinstance(system.unit_speed, SampledSpeeds):
            return replace(new, speed=from_readings.among_sampled(system, new.draw, chances.speed, log_likelihood))
        terms = log_likelihood(new.draw, new.speed, new.wear)
        if system.process.has_passage_law:  # The posterior has weighed the draws by these times already.
            distinct, column = np.unique(new.draw, return_inverse=True)
            terms -= (failure_times.life_terms(draws.take(system, distinct), *observed)[0] + 0 * distinct)[column]
        return replace(new, weight=new.weight * np.exp(terms - terms.max()))


def in_use(data: Readings) -> Array:
    """The rows after which the same unit goes on, or lies failed."""
    return ~np.isin(data.event, (REPLACE, RETIRED))


def at_stress(drawn: System, particles: Particles, factor: Array | float) -> Particles:
    """With the speed multiplied. Where that acts on time, the age is what the same wear would have taken at it."""
    age = np.where(drawn.process.speeds_time & (particles.age > 0), particles.age / factor, particles.age)
    return replace(particles, speed=particles.speed * factor, age=age)


def _filterable(system: System) -> System:
    """With a process and a gauge that the filters can take."""
    if system.threshold is None:
        return system
    process, gauge_sd = system.process.for_filters(system.distance), system.measurement_sd
    span = np.abs(system.threshold - system.origin)
    if system.reads_exactly and not process.diffuse:  # Its readings show the speed outright.
        gauge_sd = 1e-4 * span
    elif np.any(gauge_sd):  # A finer gauge would change nothing, and overflow the grid.
        gauge_sd = np.maximum(gauge_sd, 1e-8 * span)
    return replace(system, process=process, measurement_sd=gauge_sd)
