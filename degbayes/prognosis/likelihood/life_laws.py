"""Units with no wear signal that differ in speed: what their failure times say of it."""

from collections.abc import Callable

import numpy as np

from degbayes.data.readings import REPLACE, Readings
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import loops
from degbayes.prognosis.likelihood import failure_times
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.speed_rule import log_variance, over_speed
from degbayes.system.lives import LifeLaw
from degbayes.system.processes import hitting
from degbayes.system.system import System

_CELLS_AT_ONCE = 100_000


def _by_log_speed(system: System, intervals: History, kind: Array) -> Callable[[Array], Array]:
    """The log likelihood of each life, at log speeds as (life, draw, node)."""
    law, firsts, distance = system.process, intervals.edges[:-1], np.ones((len(kind), system.draws))
    assert isinstance(law, LifeLaw)

    def of_lives(kind: Array, speed: Array | float) -> Array:
        terms = failure_times.interval_terms(system, intervals, kind, system.process.hitting, speed, distance)
        return np.add.reduceat(terms, firsts, axis=-2)

    if law.hazard_power is None or np.isin(kind, (hitting.PASSED, hitting.BETWEEN)).any():
        life = intervals.steps.life_index
        return lambda log_speed: np.moveaxis(of_lives(kind, np.exp(np.moveaxis(log_speed[life], -1, 0))), 0, -1)
    # A life's failures and its cumulative hazard then hold all that it says of its speed.
    hazard = -of_lives(np.full(len(kind), hitting.SHORT), 1.0)[..., None]
    usual, power = of_lives(kind, 1.0)[..., None], np.reshape(law.hazard_power, (-1, 1))
    failures = np.add.reduceat(1.0 * (kind == hitting.DENSITY), firsts)[:, None, None]
    return lambda log_speed: usual + failures * power * log_speed - hazard * np.expm1(power * log_speed)


def _over_speed(system: System, intervals: History, kind: Array) -> tuple[Array, ...]:
    variance = log_variance(system.unit_cv, system.draws)
    return over_speed(_by_log_speed(system, intervals, kind), len(intervals.unit), variance)


def speed_terms(system: System, intervals: History, kind: Array, *_: object) -> Array:
    """As `failure_times.life_terms`, by an adaptive rule."""
    return _over_speed(system, intervals, kind)[0]


def own_speeds(drawn: System, data: Readings, rows: Array, chances: Array) -> Array:
    """Quantiles (row, draw) of the speed of the life that follows each row, given its record."""
    speeds, intervals = drawn.unit_speed.quantiles(chances), failure_times.intervals_of(drawn, data, 1.0)
    lives = np.where(data.event[rows] == REPLACE, -1, data.life[rows])
    if not len((intervals := intervals.take(np.isin(intervals.steps.life, lives))).mode):
        return speeds
    known, kind = np.isin(lives, intervals.steps.life), failure_times.kinds(intervals, drawn.hidden_failures)
    at_once = 1 + _CELLS_AT_ONCE // len(kind)
    for at in draws.slices(chances.shape[1], at_once):
        some, wanted = draws.take(drawn, at), np.ascontiguousarray(chances[known, at])
        _, first, spacing, log_weights = _over_speed(some, intervals, kind)
        edges = np.linspace(0, wanted.shape[1], some.draws + 1).astype(np.int64)
        places = loops.places_among(np.ascontiguousarray(log_weights), edges, wanted)
        speeds[known, at] = np.exp(first[..., 0] + spacing[..., 0] * places)
    return speeds
