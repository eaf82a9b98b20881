"""One unit, followed a reading or a repair at a time."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from degbayes.checks import NOT_NEGATIVE, POSITIVE, REAL
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws, Estimate
from degbayes.numerics import draws
from degbayes.prognosis.filters.moments import after_reading, after_repair
from degbayes.prognosis.lifetime.passage import mixture_quantiles, passage
from degbayes.prognosis.sampling.paths import sample_speeds
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.system.system import System, checked_system

_PARTICLES = 1024


def track(
    system: System, *, age: float = 0.0, level: float | None = None, speed: float = 1.0, speed_sd: float | None = None
) -> "Tracker":
    """Start from a new unit, or from one of this `age` and `level`. Its speed is relative to the system's drift.

    `speed_sd` is the system's `unit_cv` unless given. The filter keeps two moments for each draw, so it is an
    approximation, except for Wiener wear with a normal speed.
    """
    ones = np.ones(checked_system(system).draws)
    wear = 0.0 if level is None else system.wear(REAL.number("level", level))
    sd = system.unit_cv if speed_sd is None else NOT_NEGATIVE.number("speed_sd", speed_sd)
    belief = (wear * ones, POSITIVE.number("speed", speed) * ones, 0 * ones, sd**2 * ones, 0 * ones)
    return Tracker(NOT_NEGATIVE.number("age", age), system, belief, wear)


@dataclass(frozen=True, eq=False)
class Tracker:
    """What `degbayes.track` returns. Each update gives a new tracker, in a time that does not grow with the history."""

    age: float
    _system: System = field(repr=False)
    _belief: tuple[Array, ...] = field(repr=False)
    _last_action: Draws = field(repr=False)
    _just_repaired: bool = field(default=False, repr=False)
    _seen_failed: bool = field(default=False, repr=False)

    def read(self, age: float, value: float) -> Self:
        """After a reading at this age. One just after a repair, at the same age, sets the level."""
        system, wait = self._system, REAL.number("age", age) - self.age
        if wait < 0:
            raise DegbayesError(f"age is {age:g}, but the unit is already {self.age:g} old. Give readings in order.")
        process, wear = system.process, system.wear(REAL.number("value", value))
        failed = system.reads_exactly and system.threshold is not None and bool(np.mean(wear >= system.distance) > 0.5)
        noise = system.measurement_sd**2 + system.resolution**2 / 12
        if not wait and (self._just_repaired or system.reads_exactly):
            _, speed, _, unsure, _ = self._belief
            belief = (wear + 0 * speed, speed, noise + 0 * speed, unsure, 0 * speed)
            return type(self)(self.age, system, belief, wear, _seen_failed=failed)
        mean, still, moving = (
            process.cumulant(order, self.age, wait, speed) for order, speed in ((1, 1), (2, 0), (2, 1))
        )
        gain = (mean, moving - still, still)
        belief = after_reading.py_func(self._belief, *gain, noise, wear)[0]
        return type(self)(float(age), system, belief, self._last_action, _seen_failed=failed or self._seen_failed)

    def repair(self) -> Self:
        """After a repair, right after the last reading."""
        repair, size = self._system.repair, self._system.draws
        wear, speed, doubt, unsure, link = after_repair.py_func(self._belief, repair.factor, repair.factor_sd)
        if repair.moves_level:
            draw = np.tile(np.arange(size), 1 + _PARTICLES // size)
            levels = wear[draw] + np.sqrt(doubt[draw]) * np.random.default_rng(0).normal(size=len(draw))
            each, last = draws.take(self._system, draw), np.broadcast_to(self._last_action, size)[draw]
            left = repaired(each, levels, last, np.random.default_rng(1))[0].reshape(-1, size)
            wear, doubt, link = left.mean(axis=0), left.var(axis=0), 0 * link
        failed = self._seen_failed and not repair.moves_level
        return type(self)(self.age, self._system, (wear, speed, doubt, unsure, link), wear, True, failed)

    @property
    def speed(self) -> Estimate:
        return _mixed(self._belief[1], self._belief[3])

    @property
    def level(self) -> Estimate:
        return _mixed(np.asarray(self._system.level(self._belief[0])), self._belief[2])

    def remaining_life(self) -> dict[str, float]:
        """`low`, `median` and `high`, given that the unit works. All are 0 once it has more likely than not failed."""
        draw = np.arange(_PARTICLES) * self._system.draws // _PARTICLES
        wear, speed, doubt, unsure, link = (part[draw] for part in self._belief)
        chances, speed = draws.strata(_PARTICLES), np.maximum(speed, 0.3 * np.sqrt(unsure))
        tied = link / np.sqrt(np.maximum(unsure, 1e-300))
        wear = wear + tied * ndtri(chances[0]) + np.sqrt(np.maximum(doubt - tied**2, 0)) * ndtri(chances[1])
        left = draws.take(self._system, draw).distance - wear
        speed, found = (speed * sample_speeds(np.sqrt(unsure) / speed, chances[0]))[left > 0], np.zeros(3)
        if np.mean(left > 0) >= 0.5 and not self._seen_failed:
            asked = (draws.take(self._system.process, draw[left > 0]), left[left > 0], speed, self.age)
            found = mixture_quantiles(
                passage(*asked).tails, np.array([0.05, 0.5, 0.95]), asked[0].wait_for(*asked[1:])[None]
            )[:, 0]
        return dict(zip(("low", "median", "high"), found.tolist(), strict=True))


def _mixed(mean: Array, variance: Array) -> Estimate:
    """The draws' normal laws, mixed."""
    scores = ndtri(draws.lattice(len(mean) * (1 + 2000 // len(mean)), 1)).reshape(-1, len(mean))
    found = Estimate.of((mean + np.sqrt(variance) * scores).ravel())
    return replace(found, mean=float(mean.mean()), sd=float(np.sqrt(variance.mean() + mean.var())))
