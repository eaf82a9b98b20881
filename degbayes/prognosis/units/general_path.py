"""What its readings say of each unit's own curve, under the general path model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from degbayes.data.readings import REPAIR, REPLACE, Readings
from degbayes.data.steps import unknown_age
from degbayes.errors import DegbayesError, located
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.chances import Chances
from degbayes.prognosis.filters import general_path
from degbayes.prognosis.filters.general_path import NOTHING, RUNNING
from degbayes.prognosis.likelihood.general_path import PathLives, laws_of
from degbayes.prognosis.units.particles import Conditioned, Particles
from degbayes.system.effects.correlated import CURVE
from degbayes.system.pairs import CURVES, refusal
from degbayes.system.system import System


class Curves(NamedTuple):
    """An entry for each particle."""

    weight: Array
    log_pace: Array
    """The share of its wear that a unit has at age 1, as a logarithm."""
    exponent: Array
    curve: Array
    works: Array
    """The chance of that, from the readings alone."""

    def share(self, age: float) -> Array:
        """Of the wear at which each particle fails."""
        return np.asarray(np.exp(self.log_pace) * age**self.exponent)


def sample_curves(
    lives: PathLives, at: int, laws: tuple[Array, ...], log_factor: Array, draw: Array, chances: Chances
) -> Curves:
    """For one life. `laws` and `log_factor` have a row a draw."""
    life, means, effects = lives.lives[at], laws[0].copy(), np.empty((len(draw), 4))
    means[:, 0] -= log_factor
    points = lives.points[int(life["first"]) : int(life["end"])]
    asked = np.column_stack([chances.speed, chances.level, chances.origin, chances.threshold])
    log_weights, works = general_path.particles(life, points, (means, *laws[1:]), draw, asked, effects)
    if not np.isfinite(log_weights).any():
        raise DegbayesError("No curve of the general path model fits these readings. Check their units.")
    curve = np.ascontiguousarray(effects[:, 1:]).view(CURVE).ravel()
    return Curves(softmax(np.nan_to_num(log_weights, nan=-np.inf)), -effects[:, 0], laws[3][draw], curve, works)


class ByCurve:
    """It is a `Condition`."""

    def __init__(self, system: System, data: Readings) -> None:
        for row in np.flatnonzero(data.event == REPAIR)[:1]:
            raise refusal(CURVES, f"repairs ({data.place(row)})")
        self.system, self.data, last = system, data, data.last_rows
        going_on = last[data.event[last] != REPLACE]
        for row in going_on[~data.age_known[going_on]][:1]:
            raise unknown_age(data, row, "the general path model")
        rows = np.flatnonzero(np.isfinite(data.value) & np.isin(data.life, data.life[going_on]))
        self.lives = PathLives.of(system, data, rows, last, system.hidden_failures)
        self.lives.lives["kind"][data.event[last] == REPLACE] = NOTHING
        self.laws, self.log_factors = laws_of(system), self.lives.log_factors(system)
        self.overdue = np.zeros(len(last), dtype=bool)

    def __call__(self, rows: Array, draw: Array, weight: Array, chances: Chances, rough: bool = False) -> Conditioned:
        each = [self._one(row, draw[at], weight[at], chances.at(at)) for at, row in enumerate(rows.tolist())]
        particles, *columns = zip(*each, strict=True)
        return Conditioned(Particles.merge(particles, np.stack), *map(np.array, columns))

    def _one(self, row: int, draw: Array, weight: Array, chances: Chances) -> Conditioned:
        data, system, at, kinds = self.data, self.system, int(self.data.unit[row]), self.lives.lives["kind"]
        new, drawn = data.event[row] == REPLACE, draws.take(system, draw)
        age, log_factor = float(data.age[row]) * (not new), self.log_factors[at] * (not new)
        shows = not system.hidden_failures and system.correlated and np.any(system.correlated.threshold_sd)
        with located(data.place(row)):
            curves = sample_curves(self.lives, at, self.laws, log_factor, draw, chances)
            if kinds[at] == RUNNING and weight @ curves.works < 0.5 and not shows:
                kinds[at], self.overdue[at] = NOTHING, True
                curves = sample_curves(self.lives, at, self.laws, log_factor, draw, chances)
        wear, pace = drawn.distance * curves.share(age), drawn.process.drift * drawn.process.step(0.0, 1.0)
        speed = drawn.distance * np.exp(curves.log_pace - log_factor[draw]) / pace
        particles = Particles.new(drawn, draw, weight * curves.weight, chances)
        particles = replace(particles, wear=wear, speed=speed, age=age + 0 * wear, curve=curves.curve)
        read = np.append(np.nan, data.value[np.searchsorted(data.life, data.life[row]) : row + 1])
        reading = system.typical_origin if new else read[np.flatnonzero(np.isfinite(read)).max(initial=0)]
        works = np.full(len(draw), 1.0 - self.overdue[at])
        return Conditioned(particles, np.asarray(drawn.level(wear, curves.curve)), works, np.asarray(reading))
