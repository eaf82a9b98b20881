"""Particles for the speed and true level of a unit in service, given its readings or its failure times."""

import copy
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import softmax

from degbayes.data.readings import FAILED_AND_MENDED, REPAIR, REPLACE, Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.driver import Filtered, filter_for, run_filter
from degbayes.prognosis.filters.kalman import kalman
from degbayes.prognosis.filters.lattice import lattice
from degbayes.prognosis.likelihood import failure_times
from degbayes.prognosis.likelihood.history import History
from degbayes.system.effects.onset import not_with_onset
from degbayes.system.effects.sampled_speeds import SampledSpeeds
from degbayes.system.effects.threshold import not_with_uncertain_threshold
from degbayes.system.system import System

LARGE_FLEET = 4000
"""From this many units on, the numerical work need only be finer than the error of each unit's few particles."""
_BALANCED, _MOST_BALANCED = 32, 6  # So many draws can match the moments of so many parameters.


def _is_latent(system: System, data: Readings) -> bool:
    random_repairs = system.repair.random and (data.event == REPAIR).any()
    return bool(system.onset or system.units_differ or system.speeds or random_repairs or not system.reads_exactly)


def particle_draws(system: System, data: Readings, among: int) -> Array:
    """Each particle's posterior draw, for all these units. The more units they are `among`, the fewer the particles."""
    last = data.is_last
    renewed = system.thresholds_differ or (system.origins_differ and (data.event[last] == REPLACE).any())
    unseen = np.isnan(data.value).any() or (data.suspects and data.suspects.row.size)
    if not (_is_latent(system, data) or renewed or unseen):
        return draws.spaced(system.draws, max(256, 2_000_000 // among))
    size = int(np.clip(200_000 // among, 256, 2048))
    sampled = system.speeds and all(system.speeds.holds(data, row) for row in np.flatnonzero(last).tolist())
    distinct = draws.spaced(system.draws, size if sampled else size // 4)
    if among >= LARGE_FLEET and system.draws >= 8 * _BALANCED and not (system.speeds or system.locations):
        varying = [leaf for leaf in draws.leaves(system) if leaf.shape == (system.draws,) and np.ptp(leaf) > 0]
        if 0 < len(varying) <= _MOST_BALANCED:  # The filter's work is mostly by the draw, so these few are well placed.
            distinct = draws.balanced(system.rough_life * np.ones(system.draws), np.array(varying), _BALANCED)
    return distinct[np.arange(size) * len(distinct) // size]


def own_generator(data: Readings, row: int, salt: int = 0) -> np.random.Generator:
    """Keyed by the name of the row's unit."""
    return np.random.default_rng([zlib.crc32(data.units[data.unit[row]].encode(errors="replace")), salt])


def own_order(data: Readings, row: int, draw: Array, salt: int = 0) -> Array:
    """The order in which a unit's particles take their quantiles.

    Units all take the same one, except on assets. Their locations' chances are multiplied within each draw, where a few
    particles' errors must be independent. So each location shuffles the draws' sets of quantiles in its own way.
    """
    if not data.asset:
        return np.arange(len(draw))
    distinct, column = np.unique(draw, return_inverse=True)
    return np.argsort(own_generator(data, row, salt).permutation(len(distinct))[column], kind="stable")


class ParticleFilter:
    """Each particle has a posterior `draw`, and the `chances` at which it takes its speed and its level.

    A `coarse` one has cells and nodes as wide as a fit's.
    """

    def __init__(self, system: System, data: Readings, draw: Array, coarse: bool) -> None:
        if data.has_failure_table and not system.process.increment:
            raise DegbayesError("Under shocks and sums, units are judged from readings, not from failure times.")
        if system.onset and (data.event == FAILED_AND_MENDED).any():
            raise not_with_onset("units that have failed and been mended", "Give their readings, or remove onset")
        self.latent = _is_latent(system, data)
        self.system = _filterable(system) if self.latent else replace(system, stress={})
        self.data, self.coarse, self.barrier = data, coarse, system.direction * (system.threshold or 0.0)
        self.barrier = np.inf if system.thresholds_differ else self.barrier  # Each particle then gets its own, later.
        self.history = History.of(self.system, data)
        self.intervals = failure_times.intervals_of(self.system, data, system.threshold)
        if system.thresholds_differ and (data.event[:-1][np.diff(data.unit) == 0] == FAILED_AND_MENDED).any():
            raise not_with_uncertain_threshold("failure times of units that were mended and went on")
        self.draw, self.together = draw, dict[int, int]()
        self.drawn = draws.take(self.system, self.draw)
        self.chances = draws.strata(len(self.draw)) if system.draws == 1 else draws.lattice(len(self.draw), 2).T
        ranks = np.argsort(np.argsort(np.arange(len(self.draw)) * np.sqrt(2) % 1))
        self._origin_chances = (ranks + 0.5) / len(ranks)
        self.onset_chances = (np.argsort(np.argsort(np.arange(len(ranks)) * np.sqrt(3) % 1)) + 0.5) / len(ranks)
        self.threshold_chances = (np.argsort(np.argsort(np.arange(len(ranks)) * np.sqrt(7) % 1)) + 0.5) / len(ranks)

    def some(self, at: Array) -> "ParticleFilter":
        """For these of its particles."""
        part = copy.copy(self)
        distinct, part.draw = np.unique(self.draw[at], return_inverse=True)
        part.system = draws.take(self.system, distinct)  # The filters lay out a table for every draw of it.
        part.drawn, part.chances = draws.take(self.drawn, at), self.chances[:, at]
        part.together = {}
        return part

    def in_order(self, order: Array) -> "ParticleFilter":
        """With the particles' chances in that order."""
        other = copy.copy(self)
        other.chances, other.together = self.chances[:, order], {}
        for name in ("_origin_chances", "onset_chances", "threshold_chances"):
            setattr(other, name, getattr(self, name)[order])
        return other

    def shift_chances(self, generator: np.random.Generator) -> None:
        """Makes the next unit independent of the last, and keeps its quantiles evenly spread."""
        self.chances = np.clip((self.chances + generator.random((2, 1))) % 1, 1e-9, 1 - 1e-9)
        if self.system.onset:
            self.onset_chances = np.clip((self.onset_chances + generator.random()) % 1, 1e-9, 1 - 1e-9)
        if self.system.thresholds_differ:
            self.threshold_chances = np.clip((self.threshold_chances + generator.random()) % 1, 1e-9, 1 - 1e-9)
        if self.system.origins_differ:
            self._origin_chances = np.clip((self._origin_chances + generator.random()) % 1, 1e-9, 1 - 1e-9)

    def new_wear(self) -> Array:
        """Each particle's wear when new, at quantiles that are independent of its `chances`."""
        if not self.system.origins_differ:
            return np.zeros(len(self.draw))
        return self.drawn.new_wear(self._origin_chances)

    def life(self, row: int) -> History:
        """The readings of the life that holds this row."""
        ends = np.searchsorted(self.history.steps.life, self.data.life[row] + np.arange(2))
        return self.history.take(np.arange(*ends))

    def from_failure_times(self, row: int, speed: Array, wear: Array) -> tuple[Array, Array]:
        """Speeds and their weights, for a life with no readings. `speed` and `wear` are those of a new unit."""
        system, intervals = self.drawn, self.intervals.take(self.intervals.steps.life == self.data.life[row])
        if system.onset or system.thresholds_differ or not (system.units_differ and len(intervals.mode)):
            return speed, np.ones(len(speed))
        observed = (intervals, failure_times.kinds(intervals, system.hidden_failures), type(system.process).hitting)

        def log_likelihood(system: System, speed: Array) -> Array:
            distance = failure_times.distances(system, intervals) + 0 * speed
            return failure_times.interval_terms(system, *observed, speed, distance).sum(axis=0)

        if isinstance(system.unit_speed, SampledSpeeds):
            return self._among_sampled(log_likelihood), np.ones(len(speed))
        distance = failure_times.distances(system, intervals) - (intervals.mode == layout.FROM_ORIGIN)[:, None] * wear
        terms = failure_times.interval_terms(draws.unchecked(system, origin_sd=0.0), *observed, speed, distance).sum(
            axis=0
        )
        terms -= failure_times.life_terms(system, *observed)[0] if system.process.has_passage_law else 0.0
        return speed, np.exp(terms - terms.max())

    def from_readings(self, life: History, speed: Array | None) -> tuple[Array, Array, Array, Array]:
        """The last level, the speed, the level given that the unit works, and the chance of that.

        Give `speed` if each particle's is known. Levels are signed so that wear raises them.
        """
        system, steps, ones = self.drawn, life.steps, np.ones(len(self.draw))
        lowered = (steps.mended > 0) & (system.repair.hides_level | (steps.wait == 0))
        since_repair = steps.level[np.flatnonzero(lowered).max(initial=0) :]
        last, works = steps.level[-1:], (steps.level[-1] < self.barrier) * ones
        if not self.latent:
            return last, ones, last, works
        log_likelihood, speed, levels = self._filtered(life, speed)
        if not np.isfinite(log_likelihood).all():
            steps.check_rising("this process", rounded=False)
            raise DegbayesError(f"{self.data.place(steps.row[-1])} has readings that this model cannot give.")
        if system.reads_exactly:
            return last, speed, last, works
        if self._is_near(since_repair.max()) and not steps.repairs[-1]:
            working, chance = self._given_working(life, self.chances, speed[None], levels[None])
            return levels, speed, working[0], chance[0]
        return levels, speed, levels, 1.0 * (levels < self.barrier)

    def from_unrepaired(self, lives: History, generator: np.random.Generator | None) -> tuple[Array, ...]:
        """As `from_readings`, for many lives with no repair, as (life, particle). Then which of them it could filter.

        A `generator` makes the lives independent of each other, and keeps each one's quantiles evenly spread.
        """
        starts, ones = lives.edges[:-1], np.ones((len(lives.edges) - 1, len(self.draw)))
        highest, last = np.maximum.reduceat(lives.steps.level, starts), lives.steps.level[lives.edges[1:] - 1, None]
        works = ones * (last < self.barrier)
        if not self.latent:
            return last * ones, ones, last * ones, works, np.ones(len(ones), dtype=bool)
        chances = self.chances[:, None]
        if generator is not None:
            chances = np.clip((chances + generator.random((2, len(ones), 1))) % 1, 1e-9, 1 - 1e-9)
        filtered = _run(self.system, lives, self.draw, chances, self.coarse)
        levels, speed, possible = filtered.level, filtered.speed, np.isfinite(filtered.log_likelihood).all(axis=1)
        if self.system.reads_exactly:
            return last * ones, speed, last * ones, works, possible
        working, chance = levels.copy(), 1.0 * (levels < self.barrier)
        if (near := self._is_near(highest) & possible).any():
            some = lives.take(np.repeat(near, np.diff(lives.edges)))
            chances = chances if generator is None else chances[:, near]
            working[near], chance[near] = self._given_working(some, chances, speed[near], levels[near])
        return levels, speed, working, chance, possible

    def _is_near(self, highest: Any) -> Any:
        """Whether a true level may have passed the threshold, where the lattice can tell."""
        system = self.drawn
        near = highest + 7 * np.max(system.measurement_sd) + system.resolution > self.barrier
        return near & bool(system.process.diffuse and not system.transform)

    def _given_working(self, lives: History, chances: Array, speed: Array, levels: Array) -> tuple[Array, Array]:
        """The last level given that none passed the threshold, and the chance of that, as (life, particle).

        A unit that has probably passed it before, but is probably short of it now, has recovered or been mended. Its
        earlier levels then no longer count against it.
        """
        fineness = 3 - self.coarse
        free, barred = (
            run_filter(
                self.system, lives, self.draw, lattice, speed=speed, chances=chances, barrier=b, fineness=fineness
            )
            for b in (np.inf, self.barrier)
        )
        sound = levels < self.barrier
        told, chance = np.isfinite(free.log_likelihood).all(axis=1), 1.0 * sound
        chance[told] = np.exp(barred.log_likelihood[told] - free.log_likelihood[told])
        recovered = (chance.mean(axis=1) < 0.5) & (sound.mean(axis=1) >= 0.5) & (not self.system.process.monotone)
        chance[recovered], told = sound[recovered], told & ~recovered
        working = np.where(np.isfinite(barred.log_likelihood), barred.level, np.inf)  # No path stays short of it.
        working = np.fmin(working, self.barrier - 1e-9 * np.min(self.drawn.distance))
        return np.where(told[:, None], working, levels), chance

    def _filtered(self, life: History, speed: Array | None) -> tuple[Array, Array, Array]:
        """Each particle's log likelihood, speed and last level."""
        if speed is None and isinstance(self.system.unit_speed, SampledSpeeds):
            speed = self._among_sampled(
                lambda system, tried: _at_speed(system, tried, life, (np.nan, np.nan)).log_likelihood[0]
            )
        if speed is not None:
            filtered = _at_speed(self.drawn, speed, life, self.chances)
            return filtered.log_likelihood[0], speed * filtered.speed[0], filtered.level[0]
        if (at := self.together.get(life.steps.life[0])) is not None:
            filtered = self._filtered_together
        else:
            at, filtered = 0, _run(self.system, life, self.draw, self.chances, self.coarse)
        return filtered.log_likelihood[at], filtered.speed[at], filtered.level[at]

    @cached_property
    def _filtered_together(self) -> Filtered:
        lives = self.history.take(np.isin(self.history.steps.life, list(self.together)))
        return _run(self.system, lives, self.draw, self.chances, self.coarse)

    def keep_together(self, rows: Array) -> None:
        """The lives of these rows that have no repair will be filtered in one run, so the chances must stay put."""
        steps = self.history.steps
        lives = np.setdiff1d(np.intersect1d(self.data.life[rows], steps.life), steps.life[steps.repairs > 0])
        self.together = {life: at for at, life in enumerate(lives.tolist())}

    def _among_sampled(self, log_likelihood: Callable[[System, Array], Array]) -> Array:
        """Each particle's speed, by Bayes' rule over the speeds that its draw allows a new unit."""
        distinct, column = np.unique(self.draw, return_inverse=True)
        speeds = draws.take(self.system, distinct).unit_speed.nodes(len(distinct), 0.0, 0.0)[0]
        terms = log_likelihood(draws.take(self.system, np.tile(distinct, len(speeds))), speeds.ravel())
        cdf = softmax(np.fmax(terms, -1e300).reshape(speeds.shape), axis=0).cumsum(axis=0)
        return speeds[(cdf[:-1, column] < self.chances[0]).sum(axis=0), column]


def _filterable(system: System) -> System:
    """With a process and a gauge that the filters can take."""
    if system.threshold is None:
        return system
    process, gauge_sd = system.process.for_filters(system.distance), system.measurement_sd
    span = np.abs(system.threshold - system.origin)
    if system.reads_exactly and not process.diffuse:  # Its readings show the speed outright.
        gauge_sd = 1e-4 * span
    elif np.any(gauge_sd):  # A finer gauge would change nothing, and overflow the lattice.
        gauge_sd = np.maximum(gauge_sd, 1e-8 * span)
    return replace(system, process=process, measurement_sd=gauge_sd)


def _at_speed(system: System, speed: Array, life: History, chances: Any) -> Filtered:
    """With one draw of `system` for each speed. That goes into the process, so random repair factors can act on it."""
    sped = system.process.at_speed(speed)
    return _run(draws.unchecked(system, process=sped, unit_cv=0.0, speeds=None), life, np.arange(len(speed)), chances)


def _run(system: System, lives: History, draw: Array, chances: Any, coarse: bool = False) -> Filtered:
    kernel, fineness = filter_for(system, lives), (3 if system.resolution else 2) - coarse
    filtered = run_filter(system, lives, draw, kernel, chances=chances, fineness=fineness)
    lost = ~np.isfinite(filtered.log_likelihood)
    if system.reads_exactly:  # What no draw can give is refused.
        lost &= ~lost.all(axis=1, keepdims=True)
    if lost.any():  # Normal gains stand in under those draws, since they can give any reading.
        normal = run_filter(system, lives, draw, kalman, chances=chances)
        for name in ("log_likelihood", "speed", "level"):
            getattr(filtered, name)[lost] = getattr(normal, name)[lost]
    return filtered
