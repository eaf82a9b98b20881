"""One unit, followed a reading or a repair at a time."""

import math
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
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.prognosis.units.threshold import own_thresholds
from degbayes.system.effects.correlated import not_with_correlated
from degbayes.system.effects.onset import not_with_onset
from degbayes.system.effects.sped_age import not_with_sped_time
from degbayes.system.effects.unit_speed import UnitSpeed
from degbayes.system.system import System, checked_system

_PARTICLES = 1024


def track(
    system: System, *, age: float = 0.0, level: float | None = None, speed: float = 1.0, speed_sd: float | None = None
) -> "Tracker":
    """Follow one unit, a reading or a repair at a time.

    The filter keeps two moments for each draw, so it is an approximation, except for Wiener wear with a normal speed.

    Parameters
    ----------
    system : System
        The wear and its threshold.
    age, level : float, optional
        Where the unit starts. By default it is new.
    speed : float
        Its expected speed, as a multiple of an average unit's.
    speed_sd : float, optional
        The standard deviation of its speed. By default it is that among new units, such as `unit_cv`.

    Returns
    -------
    Tracker

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Wiener(drift=1, sigma=0.5), threshold=10, unit_cv=0.5)
    >>> round(db.track(system).read(age=1, value=2).speed.mean, 3)
    1.5
    """
    checked_system(system).require_signal("track", "Use decide")
    if system.correlated:
        raise not_with_correlated("track, whose filter keeps only a level and a speed", "Use decide")
    if system.onset:
        raise not_with_onset("track, whose filter keeps only two moments", "Use decide")
    if system.process.speeds_time and (system.units_differ or speed_sd or speed != 1):
        raise not_with_sped_time("track for a unit with a speed of its own", "Use decide")
    if system.in_shares:
        raise DegbayesError("track follows one unit, but each has its own origin or threshold here. Use decide.")
    ones = np.ones(system.draws)
    wear = 0.0 if level is None else system.wear(REAL.number("level", level))
    mean = system.unit_speed.moment(1) * ones
    of_groups = math.prod(1 + group.cv**2 for group in system.groups.values())  # Its groups are not known.
    variance = np.maximum(of_groups * system.unit_speed.moment(2) - mean**2, 0)
    if speed_sd is not None:
        variance = NOT_NEGATIVE.number("speed_sd", speed_sd) ** 2 * ones
    level_variance = (level is None) * system.origin_sd**2 * ones
    moments = (wear * ones, POSITIVE.number("speed", speed) * mean, level_variance, variance, 0 * ones)
    return Tracker(NOT_NEGATIVE.number("age", age), system, moments, wear)


@dataclass(frozen=True, eq=False)
class Tracker:
    """A unit's filtered state, as `track` returns it.

    Each update gives a new tracker, in a time that does not grow with the history.

    Attributes
    ----------
    age : float
    level : Estimate
        The true level.
    speed : Estimate
        As a multiple of the system's drift.

    Examples
    --------
    >>> import degbayes as db
    >>> unit = db.track(db.System(db.Wiener(drift=1, sigma=0.5), threshold=10))
    >>> round(unit.read(3, 2.5).read(5, 6.0).remaining_life()["median"], 1)
    3.9
    """

    age: float
    _system: System = field(repr=False)
    _moments: tuple[Array, ...] = field(repr=False)
    _last_action: Draws = field(repr=False)
    _just_repaired: bool = field(default=False, repr=False)
    _seen_failed: bool = field(default=False, repr=False)

    def read(self, age: float, value: float) -> Self:
        """Update with a reading. One just after a repair, at the same age, sets the level.

        Parameters
        ----------
        age, value : float
            The unit's age, and what the gauge showed.

        Returns
        -------
        Tracker
        """
        system, wait = self._system, REAL.number("age", age) - self.age
        if wait < 0:
            raise DegbayesError(f"age is {age:g}, but the unit is already {self.age:g} old. Give readings in order.")
        process, wear = system.process, system.wear(REAL.number("value", value))
        failed = system.reads_exactly and system.threshold is not None and bool(np.mean(wear >= system.distance) > 0.5)
        failed = failed and not system.thresholds_differ
        noise = system.gauge.variance * system.scale.slope(system.direction * value) ** 2
        if not wait and (self._just_repaired or system.reads_exactly):
            _, speed, _, speed_variance, _ = self._moments
            moments = (wear + 0 * speed, speed, noise + 0 * speed, speed_variance, 0 * speed)
            return type(self)(self.age, system, moments, wear, _seen_failed=failed)
        mean, still, moving = (
            process.cumulant(order, self.age, wait, speed) for order, speed in ((1, 1), (2, 0), (2, 1))
        )
        gain = (mean, moving - still, still)
        moments = after_reading.py_func(self._moments, *gain, noise, wear)[0]
        return type(self)(float(age), system, moments, self._last_action, _seen_failed=failed)

    def repair(self) -> Self:
        """Update with a repair, made right after the last reading.

        Returns
        -------
        Tracker
        """
        repair, size = self._system.repair, self._system.draws
        wear, speed, level_variance, speed_variance, covariance = after_repair.py_func(
            self._moments, repair.factor, repair.factor_sd
        )
        if repair.moves_level:
            draw = np.tile(np.arange(size), 1 + _PARTICLES // size)
            levels = wear[draw] + np.sqrt(level_variance[draw]) * np.random.default_rng(0).normal(size=len(draw))
            drawn, last = draws.take(self._system, draw), np.broadcast_to(self._last_action, size)[draw]
            left = repaired(drawn, levels, last, np.random.default_rng(1))[0].reshape(-1, size)
            wear, level_variance, covariance = left.mean(axis=0), left.var(axis=0), 0 * covariance
        failed = self._seen_failed and not repair.moves_level
        return type(self)(
            self.age, self._system, (wear, speed, level_variance, speed_variance, covariance), wear, True, failed
        )

    @property
    def speed(self) -> Estimate:
        return _mixed(self._moments[1], self._moments[3])

    @property
    def level(self) -> Estimate:
        system = self._system
        level = np.asarray(system.level(self._moments[0]))
        return _mixed(level, self._moments[2] / system.scale.slope(system.direction * level) ** 2)

    def remaining_life(self) -> dict[str, float]:
        """The time to failure from now, given that the unit works.

        Returns
        -------
        dict
            `median`, and `low` and `high` around 90%. All are 0 once it has more likely than not failed.
        """
        draw = np.arange(_PARTICLES) * self._system.draws // _PARTICLES
        wear, speed, level_variance, speed_variance, covariance = (part[draw] for part in self._moments)
        chances, speed = draws.strata(_PARTICLES), np.maximum(speed, 0.3 * np.sqrt(speed_variance))
        loading = covariance / np.sqrt(np.maximum(speed_variance, 1e-300))
        wear = (
            wear + loading * ndtri(chances[0]) + np.sqrt(np.maximum(level_variance - loading**2, 0)) * ndtri(chances[1])
        )
        drawn = draws.take(self._system, draw)
        peak, of_levels = drawn.direction * drawn.level(wear), draws.lattice(_PARTICLES, 3)[:, 0]
        shift, weight = own_thresholds(drawn, peak, of_levels)
        kept = draws.resampled(weight, _PARTICLES)
        left = (drawn.with_own_thresholds(shift).distance - wear)[kept]
        draw, speed, speed_variance, chances = draw[kept], speed[kept], speed_variance[kept], chances[:, kept]
        speed, quantiles = (
            (speed * UnitSpeed(np.sqrt(speed_variance) / speed).quantiles(chances[0]))[left > 0],
            np.zeros(3),
        )
        if np.mean(left > 0) >= 0.5 and not self._seen_failed:
            asked = (draws.take(self._system.process, draw[left > 0]), left[left > 0], speed, self.age)
            quantiles = mixture_quantiles(
                passage(*asked).tails, np.array([0.05, 0.5, 0.95]), asked[0].wait_for(*asked[1:])[None]
            )[:, 0]
        return dict(zip(("low", "median", "high"), quantiles.tolist(), strict=True))


def _mixed(mean: Array, variance: Array) -> Estimate:
    """The draws' normal laws, mixed."""
    scores = ndtri(draws.lattice(len(mean) * (1 + 2000 // len(mean)), 1)).reshape(-1, len(mean))
    estimate = Estimate.of((mean + np.sqrt(variance) * scores).ravel())
    return replace(estimate, mean=float(mean.mean()), sd=float(np.sqrt(variance.mean() + mean.var())))
