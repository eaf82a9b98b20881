"""One unit, followed a reading or a repair at a time."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from degbayes.checks import NOT_NEGATIVE, POSITIVE, REAL
from degbayes.data.readings import NO_EVENT, REPAIR, REPLACE, Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Estimate
from degbayes.numerics import draws
from degbayes.prognosis.units.remaining_life import CHANCES, View, life_quantiles
from degbayes.prognosis.units.state import unit_states
from degbayes.system.mixture import Mixture
from degbayes.system.system import System, checked_system

_SAMPLES = 4000


def track(
    system: System,
    *,
    age: float = 0.0,
    level: float | str | None = None,
    speed: float = 1.0,
    speed_sd: float | None = None,
) -> "Tracker":
    """Follow one unit, a reading or a repair at a time. Its results are those that `decide` gives for the same record.

    Parameters
    ----------
    system : System
        The wear and its threshold.
    age, level : float, optional
        The reading, or the grade, from which the unit starts. By default it is new.
    speed : float
        Its expected speed, as a multiple of an average unit's.
    speed_sd : float, optional
        The standard deviation of its speed, which is lognormal. By default it is that among new units, such as
        `unit_cv`.

    Returns
    -------
    Tracker

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Wiener(drift=1, sigma=0.5), threshold=10, unit_cv=0.5)
    >>> round(db.track(system).read(age=1, value=2).speed.mean, 1)
    1.5
    """
    checked_system(system).require_signal("track", "Use decide")
    if system.in_shares:
        raise DegbayesError("track follows one unit, but each has its own origin or threshold here. Use decide.")
    age, speed = NOT_NEGATIVE.number("age", age), POSITIVE.number("speed", speed)
    speed_sd = None if speed_sd is None else NOT_NEGATIVE.number("speed_sd", speed_sd)
    is_new = level is None and not age

    def of_the_unit(model: System) -> System:
        model = draws.unchecked(model.in_unknown_groups(), stress={}, spacing=0.0, assets=None)
        if speed_sd is not None:
            model = draws.unchecked(model, speeds=None, unit_cv=speed_sd / speed)
        basis = replace(model.basis, origin_guessed=model.basis.origin_guessed or not is_new)
        return draws.unchecked(model, process=model.process.at_speed(speed), basis=basis)

    models = tuple(Mixture.of(system).map(lambda member: (member.weight, of_the_unit(member.system))))
    start = system.typical_origin if level is None else _as_reading(system, "level", level)
    return Tracker(age, np.nan if is_new else start, False, None, models, speed)


def _as_reading(system: System, name: str, value: float | str) -> float:
    grades = system.bands and system.bands.grades
    return float(grades.reading(grades.place(name, value))) if grades else REAL.number(name, value)


@dataclass(frozen=True, eq=False)
class Tracker:
    """A unit's record so far, as `track` returns it.

    Each update gives a new tracker, in a time that does not grow with the history. The record is filtered when a
    result is first asked for.

    Attributes
    ----------
    age : float
    level : Estimate
        The true level. Behind grades, it runs from 0 when new to 1 where the failed grade begins.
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
    _value: float = field(repr=False)
    _repaired: bool = field(repr=False)
    _earlier: Self | None = field(repr=False)
    _models: tuple[tuple[float, System], ...] = field(repr=False)
    _speed: float = field(repr=False)

    def read(self, age: float, value: float | str) -> Self:
        """Update with a reading. One just after a repair, at the same age, sets the level.

        Parameters
        ----------
        age, value : float
            The unit's age, and what the gauge showed. A grade worse than the threshold is given as the threshold.

        Returns
        -------
        Tracker
        """
        if (age := REAL.number("age", age)) < self.age:
            raise DegbayesError(f"age is {age:g}, but the unit is already {self.age:g} old. Give readings in order.")
        reading = _as_reading(self._models[0][1], "value", value)
        return replace(self, age=age, _value=reading, _repaired=False, _earlier=self)

    def repair(self) -> Self:
        """Update with a repair, made right after the last reading.

        Returns
        -------
        Tracker
        """
        return replace(self, _value=np.nan, _earlier=self) if self._repaired else replace(self, _repaired=True)

    @cached_property
    def _views(self) -> list[View]:
        rows, update = [], self or None
        while update:
            rows.append((update.age, update._value, update._repaired))
            update = update._earlier
        age, value, repaired = np.array(rows[::-1]).T
        event = np.where(repaired, REPAIR, REPLACE if len(rows) == 1 and np.isnan(value[0]) else NO_EVENT)
        data = Readings(("tracked",), np.zeros(len(age), int), age, value, event, np.arange(len(age)), np.zeros(1))
        if bands := self._models[0][1].bands:
            data = replace(data, grades=bands.grades)
        return [(weight, model, list(unit_states(model, data))) for weight, model in self._models]

    def _estimate(self, values: list[Array]) -> Estimate:
        weights = np.concatenate([weight * states[0].particles.weight for weight, _, states in self._views])
        ordered, weights = (part[np.argsort(np.concatenate(values))] for part in (np.concatenate(values), weights))
        mean = float(weights @ ordered)
        sd = float(np.sqrt(weights @ (ordered - mean) ** 2))
        return replace(Estimate.of(ordered[draws.resampled(weights, _SAMPLES)]), mean=mean, sd=sd)

    @property
    def speed(self) -> Estimate:
        return self._estimate([self._speed * states[0].particles.speed for _, _, states in self._views])

    @property
    def level(self) -> Estimate:
        each = ((model, states[0].particles) for _, model, states in self._views)
        return self._estimate([np.asarray(own.drawn(model).level(own.wear, own.curve)) for model, own in each])

    def remaining_life(self) -> dict[str, float]:
        """The time to failure from now, given that the unit works.

        Returns
        -------
        dict
            `median`, and `low` and `high` around 90%. All are 0 once it has more likely than not failed.
        """
        failed = sum(weight * states[0].failed for weight, _, states in self._views) >= 0.5
        quantiles = 0 * CHANCES if failed else life_quantiles(self._views, CHANCES)[:, 0]
        return dict(zip(("low", "median", "high"), quantiles.tolist(), strict=True))
