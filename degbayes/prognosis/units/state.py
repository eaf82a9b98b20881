"""What its readings say of each unit in service."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, REPAIR, REPLACE, RETIRED, Readings
from degbayes.data.steps import unknown_age
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters.driver import Filtered, filter_for, run_filter
from degbayes.prognosis.filters.kalman import kalman
from degbayes.prognosis.filters.lattice import lattice
from degbayes.prognosis.likelihood import failure_times as spells
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.sampling.paths import sample_speeds
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.prognosis.units.goodness_of_fit import mismatch_warnings
from degbayes.prognosis.units.survival import survived
from degbayes.system.compound.sums import Sum
from degbayes.system.processes import Wiener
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

    @property
    def unit(self) -> str:
        return self.data.units[self.data.unit[self.row]]

    def known_age(self, needed_by: str) -> float:
        if np.isnan(self.age):
            raise unknown_age(self.data, self.row, needed_by)
        return self.age


def unit_states(
    system: System, data: Readings, among: int = 1, generator: np.random.Generator | None = None
) -> Iterator[UnitState]:
    """The units in service, in the file's order. The more units they are `among`, the fewer the particles.

    All units take their particles at the same quantiles. Before adding up over units, give a `generator`, which makes
    their particles independent within each draw.
    """
    fleet = _Fleet(system, data, among, generator)
    for row in np.flatnonzero(np.diff(data.unit, append=-1)).tolist():
        if data.event[row] != RETIRED:
            yield fleet.state(row)


def state_warnings(system: System, data: Readings) -> Iterator[str]:
    yield from (warning for warning in data.warnings if warning not in system.basis.warnings)
    yield from mismatch_warnings(system, data)
    for name, stress in system.stress.items():
        if name in data.columns and (data.columns[name][np.diff(data.unit, append=-1) != 0] != stress.use).any():
            yield f'Remaining lives are for "{name}" at its level in service, {stress.use:g}, from now on.'
    if isinstance(system.process, Sum) and not system.plain:
        yield "Under shocks and sums, each unit's speed and level are filtered as if its gains were normal."
    if system.repair.random and (data.event == REPAIR).any():
        yield "The speed of a repaired unit comes from a Kalman filter, which keeps only its mean and variance."


class _Fleet:
    def __init__(self, system: System, data: Readings, among: int, generator: np.random.Generator | None) -> None:
        self.generator = generator
        random_repairs = system.repair.random and (data.event == REPAIR).any()
        self.hidden = system.units_differ or not system.reads_exactly or bool(random_repairs)
        self.system, self.data = system if self.hidden else replace(system, stress={}), data
        if isinstance(system.process, Sum):
            if data.has_failure_table:
                raise DegbayesError("Under shocks and sums, units are judged from readings, not from failure times.")
            if self.hidden:  # A Wiener process with the same two moments stands in for the filters.
                like = system.process.summary(system.distance)
                trend = {name: getattr(like, name) for name in ("trend", "exponent", "reference_time")}
                self.system = replace(system, process=Wiener(like.drift, like.sigma, diffusion="trend", **trend))
        elif (
            self.hidden and system.reads_exactly and not system.process.diffuse
        ):  # Its readings show the speed outright.
            self.system = replace(system, measurement_sd=1e-4 * system.distance)
        elif np.any(system.measurement_sd):  # A finer gauge would change nothing, and overflow the lattice.
            self.system = replace(system, measurement_sd=np.maximum(system.measurement_sd, 1e-8 * system.distance))
        self.history, self.spells = History.of(self.system, data), spells.spells_of(self.system, data, system.threshold)
        if self.hidden or np.isnan(data.value).any():
            size = int(np.clip(200_000 // among, 256, 2048))
            distinct = draws.spaced(system.draws, size // 4)
            self.draw = distinct[np.arange(size) * len(distinct) // size]
        else:
            self.draw = draws.spaced(system.draws, max(256, 2_000_000 // among))
        self.each, self.chances = draws.take(self.system, self.draw), draws.lattice(len(self.draw), 2).T
        if system.draws == 1:
            self.chances = draws.strata(len(self.draw))
        self.barrier = system.direction * (system.threshold or 0.0)

    def state(self, row: int) -> UnitState:
        data, system, ones, generator = self.data, self.system, np.ones(len(self.draw)), self.generator
        if generator is None:
            generator = np.random.default_rng(row)
        else:  # A random shift keeps the quantiles evenly spread.
            self.chances = np.clip((self.chances + generator.random((2, 1))) % 1, 1e-9, 1 - 1e-9)
        time, age, origin = float(data.time[row]), float(data.age[row]), system.typical_origin
        speed = sample_speeds(self.each.unit_cv, self.chances[0])
        new = UnitState(
            data, row, time, 0.0, origin, origin, (origin, origin), False, self.draw, 0 * ones, speed, 0 * ones
        )
        if data.event[row] == REPLACE:
            return new
        if not (data.age_known[row] or system.process.stationary):
            raise unknown_age(data, row, "a curved trend")
        new = replace(new, age=age if data.age_known[row] else np.nan)
        life = self.history.take(np.arange(*np.searchsorted(self.history.steps.life, data.life[row] + np.arange(2))))
        steps = life.steps
        if data.event[row] == FAILED_AND_MENDED or (data.event[row] == FAILURE and not steps.row.size):
            level, kept = system.threshold or 0.0, draws.resampled(self._from_failures(row, speed), len(speed))
            repairs = np.sum(data.event[np.searchsorted(data.life, data.life[row]) : row] == FAILED_AND_MENDED)
            new = replace(new, draw=self.draw[kept], speed=(speed * self.each.repair.factor**repairs)[kept])
            return replace(new, level=level, level_band=(level, level), failed=True)
        if steps.row.size:
            since, reading = int(steps.row[-1]), float(data.value[steps.row[-1]])
            levels, speed, working, chance = self._filtered(life)
            wear, last_action = self.each.wear(system.direction * working) * ones, self._last_action(life, generator)
            speed, weight = speed * self.each.repair.factor ** steps.repairs[-1], ones
        else:
            since, reading, wear, last_action = (
                int(np.searchsorted(data.life, data.life[row])),
                np.nan,
                0 * ones,
                0 * ones,
            )
            levels, chance, weight = system.direction * origin * ones, ones, self._from_failures(row, speed)
        # The rows since the last reading: time passed with no failure, and repairs were made.
        then = data.age[since] if steps.row.size else 0.0
        for later in range(since, row + 1):
            if data.event[later] == FAILED_AND_MENDED:
                reset = self.each.reset_wear
                wear, speed = (0.0 if reset is None else reset) * ones, speed * self.each.repair.factor
                levels = np.asarray(system.direction * self.each.level(wear))
            elif data.age[later] > then and data.event[later] != FAILURE:
                wear, alive = survived(self.each, wear, speed, then, data.age[later] - then, self.chances[1])
                told = system.units_differ and not steps.row.size  # Then `weight` holds this spell already.
                weight = weight * (
                    alive
                    if not told and (self.hidden or not (system.process.hitting and system.process.has_passage_law))
                    else 1
                )
                levels = np.asarray(system.direction * self.each.level(wear))
            if data.event[later] == REPAIR:
                wear, factor = repaired(self.each, wear, last_action, generator)
                speed, last_action = speed * factor, wear
                if system.repair.moves_level:
                    levels, chance = (
                        np.asarray(system.direction * self.each.level(wear)),
                        1.0 * (wear < self.each.distance),
                    )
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
        )

    def _from_failures(self, row: int, speed: Array) -> Array:
        """How well each particle's speed explains a life that has only failure times."""
        own = self.spells.take(np.flatnonzero(self.spells.steps.life == self.data.life[row]))
        if not (self.system.units_differ and len(own.mode)):
            return np.ones(len(speed))
        asked = (self.each, own, spells.kinds(own, self.system.hidden_failures), type(self.each.process).hitting)
        terms = spells.spell_terms(*asked, speed, spells.distances(self.each, own) + 0 * speed).sum(axis=0)
        terms -= spells.life_terms(*asked)[0] if self.each.process.has_passage_law else 0.0
        return np.exp(terms - terms.max())

    def _filter(self, lives: History) -> tuple[Array, Filtered]:
        using, fineness = filter_for(self.system, lives), 3 if self.system.resolution else 2
        found = run_filter(self.system, lives, self.draw, using, chances=self.chances, fineness=fineness)
        lost = ~np.isfinite(found.log_likelihood)
        if self.system.reads_exactly:  # What no draw can give is refused.
            lost &= ~lost.all(axis=1, keepdims=True)
        if lost.any():  # Normal gains stand in under those draws, since they can give any reading.
            normal = run_filter(self.system, lives, self.draw, kalman, chances=self.chances)
            for name in ("log_likelihood", "speed", "level"):
                getattr(found, name)[lost] = getattr(normal, name)[lost]
        return lives.steps.life[lives.edges[:-1]], found

    @cached_property
    def _unrepaired(self) -> tuple[Array, Filtered]:
        """The current lives with no repair share a filter, so they go through it together."""
        steps, current = self.history.steps, self.data.life[np.diff(self.data.unit, append=-1) != 0]
        return self._filter(
            self.history.take(np.isin(steps.life, np.setdiff1d(current, steps.life[steps.repairs > 0])))
        )

    def _filtered(self, life: History) -> tuple[Array, Array, Array, Array]:
        """The last level, the speed, the level given that the unit works, and the chance of that."""
        system, steps, ones = self.each, life.steps, np.ones(len(self.draw))
        lowered = (steps.mended > 0) & (system.repair.moves_level | (steps.wait == 0))
        since_repair = steps.level[np.flatnonzero(lowered).max(initial=0) :]
        levels, speed, works = steps.level[-1:], ones, (since_repair < self.barrier).all() * ones
        if not self.hidden:
            return levels, speed, levels, works
        lives, found = self._filter(life) if steps.repairs.any() or self.generator else self._unrepaired
        at = np.searchsorted(lives, steps.life[0])
        if not np.isfinite(found.log_likelihood[at]).all():
            steps.check_rising("this process", rounded=False)
            raise DegbayesError(f"{self.data.place(steps.row[-1])} has readings that this model cannot give.")
        if system.reads_exactly:
            return levels, found.speed[at], levels, works
        levels, speed = found.level[at], found.speed[at]
        near = since_repair.max() + 7 * np.max(system.measurement_sd) + system.resolution > self.barrier
        if not (near and system.process.diffuse) or steps.repairs[-1]:
            return levels, speed, levels, 1.0 * (levels < self.barrier)
        free, barred = (
            run_filter(self.system, life, self.draw, lattice, speed=speed, chances=self.chances, barrier=b, fineness=3)
            for b in (np.inf, self.barrier)
        )
        if not np.isfinite(free.log_likelihood).all():
            return levels, speed, levels, 1.0 * (levels < self.barrier)
        working = np.minimum(np.nan_to_num(barred.level[0]), self.barrier - 1e-9 * np.min(system.distance))
        return levels, speed, working, np.exp(barred.log_likelihood[0] - free.log_likelihood[0])

    def _last_action(self, life: History, generator: np.random.Generator) -> Array:
        """The wear that the last repair before the last reading left."""
        system, steps, left = self.each, life.steps, np.zeros(len(self.draw))
        for k in np.flatnonzero((steps.mended > 0) & ~steps.first & system.repair.moves_level):
            shown = steps.wait[k] == 0
            wear = system.wear(system.direction * steps.level[k if shown else k - 1]) + 0 * left
            left = wear if shown else repaired(system, wear, left, generator)[0]
        return left
