"""Readings that the general path model might give at the ages of a history."""

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.chances import Chances, evenly, in_runs
from degbayes.prognosis.likelihood.general_path import PathLives, laws_of
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.units.general_path import sample_curves
from degbayes.system.effects.correlated import CURVE, level_on
from degbayes.system.system import System

_PARTICLES, _MOST_STEPS = 256, 8


def next_on_curves(
    system: System, history: History, at: Array, size: int, generator: np.random.Generator
) -> tuple[Array, Array]:
    """As `next_readings`. It takes only a few of the steps, since it refits the curve for each."""
    at = at[draws.spaced(len(at), _MOST_STEPS)]
    steps, system = history.steps, system.thinned(_PARTICLES // 16)
    laws, readings = laws_of(system), np.empty((len(at), size))
    draw = in_runs(system, _PARTICLES, _PARTICLES)
    for k, step in enumerate(at):
        earlier = steps.row[np.searchsorted(steps.life, steps.life[step]) : step]
        lives = PathLives.of(system, steps.data, earlier, earlier[:0])
        chances = evenly(draw, 1, generator.random((len(Chances._fields), 1, 1))).chances.at(0)
        curves = sample_curves(lives, 0, laws, lives.log_factors(system)[0], draw, chances)
        kept = draws.resampled(curves.weight, size)
        levels = system.direction * level_on(curves.curve, curves.share(steps.data.age[steps.row[step]]))
        readings[k] = draws.take(system.gauge, draw[kept]).read(levels[kept], generator)
    return at, readings


def replicated_on_curves(system: System, history: History, size: int, generator: np.random.Generator) -> Array:
    """(step, draw): the readings of new units at the same ages and stresses."""
    steps, (means, cholesky, _, exponent) = history.steps, laws_of(system)
    lives, life = PathLives.of(system, steps.data, steps.row, steps.row[:0]), np.cumsum(steps.first) - 1
    effects = means + (cholesky @ generator.normal(size=(len(lives.lives), size, 4, 1)))[..., 0]
    curves = np.ascontiguousarray(effects[..., 1:]).view(CURVE)[..., 0]
    shares = steps.data.age[steps.row, None] ** exponent * np.exp(lives.log_factors(system) - effects[..., 0])[life]
    return system.read(system.direction * level_on(curves[life], shares), generator)
