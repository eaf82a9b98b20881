"""Runs the filter that suits a system over a history: for its likelihood, or for each unit's speed and level."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.compiled import Kernel, records
from degbayes.prognosis.filters import integrator, layout, loops
from degbayes.prognosis.filters.banded import banded
from degbayes.prognosis.filters.exact import exact
from degbayes.prognosis.filters.kalman import kalman, kalman_speed
from degbayes.prognosis.filters.lattice import first_reading, lattice
from degbayes.prognosis.filters.wandering import wandering
from degbayes.prognosis.likelihood.history import History
from degbayes.system.system import System
from degbayes.work import in_threads

FOLLOW_SPEED = (kalman_speed, wandering)
"""The filters that hold the speed in their state."""
_STILL = {"wander_memory": 1.0}
_CELLS_AT_ONCE = 2_000_000
_CHANCES = ("speed_chance", "level_chance", "age_chance", "wander_chance")


class Filtered(NamedTuple):
    """Arrays are (life, particle), and with a trace (step, particle). Levels are signed so that wear raises them."""

    log_likelihood: Array
    speed: Array
    level: Array
    age: Array
    wander: Array
    """Only under a wander do the last two hold anything."""
    terms: Array
    levels: Array


def filter_for(system: System, history: History, rough: bool = False) -> Kernel:
    """`rough` takes gains and rounding as normal, which is quick and a good first guess."""
    process = system.process
    if system.bands:
        return banded
    if system.wander or (system.linearises_gauge and process.monotone and process.diffuse):
        return wandering
    if system.repair.random and history.steps.repairs.any():
        return kalman_speed
    if system.reads_exactly:
        return exact
    normal = not (system.process.monotone or system.resolution)
    return kalman if rough or normal or system.scale.bends or not system.process.diffuse else lattice


def life_log_likelihood(system: System, history: History, fineness: float = 1.0) -> Array:
    """(life, draw), with the speed and the true levels integrated out. A `fineness` of 0 asks for the rough filter."""
    history, life = history.distinct_lives if system.bands else (history, slice(None))
    blocks = np.array_split(
        np.arange(system.draws), min(1 + system.draws * history.groups // _CELLS_AT_ONCE, system.draws)
    )
    return np.hstack([run_filter(system, history, draw, fineness=fineness).log_likelihood for draw in blocks])[life]


def _method(system: System, using: Kernel) -> dict[str, Any]:
    process = system.process
    needs_law = process.diffuse and (process.monotone or using is lattice)
    if needs_law and not process.gain_law:
        raise DegbayesError(f"{type(process).__name__} has no gain_law to weigh readings by. Use another process.")
    if using is exact and process.monotone and not needs_law:
        raise DegbayesError("Exact readings have no likelihood under this process. Set measurement_sd.")
    integrated = using not in (lattice, banded, *FOLLOW_SPEED)
    return {
        "filter": using.address,
        "follows_speed": using in FOLLOW_SPEED,
        "of_one_life": integrator.of_one_life.address,
        "law": process.gain_law.address if needs_law else 0,
        "first_reading": first_reading.address if using is exact and needs_law and system.origins_differ else 0,
        # If the noise does not grow with the speed, the log likelihood is a parabola in it.
        "quadratic": integrated and not np.any(process.variance(1.0, 0.0)),
    }


def _tables(system: System, history: History, using: Kernel, **more: float) -> tuple[Array, ...]:
    """Each draw's settings, its timing of the groups of equal steps, the steps, and where each life's begin."""
    process, repair, sign, clock = system.process, system.repair, system.direction, system.process.clock
    settings = (
        _method(system, using) | more | system.scale.compiled | (system.wander.compiled if system.wander else _STILL)
    )
    settings |= dict(zip(layout.TREND_ROW, clock.row, strict=False)) | (system.bands.compiled if system.bands else {})
    timing = [history.group_clocks(system)]
    if process.speeds_time or using is wandering:
        timing += history.timing(system)[::2]
        settings |= {"trend": 0 if process.stationary else clock.kernel.address, "speeds_time": process.speeds_time}
    table = records(
        layout.SETTINGS,
        system.draws,
        speed_power=clock.speed_power if process.speeds_time and using not in FOLLOW_SPEED else 1.0,
        drift=process.drift,
        per_clock=process.variance(1.0, 0.0),
        per_time=process.variance(0.0, 1.0),
        monotone=process.monotone,
        cv=system.unit_cv,
        factor=repair.factor,
        factor_sd=repair.factor_sd,
        origin=system.scale.forward(sign * system.origin),
        origin_sd=system.origin_sd,
        reset=0.0 if repair.reset is None else sign * repair.reset,
        efficiency=0.0 if repair.efficiency is None else repair.efficiency,
        gauge_sd=system.measurement_sd,
        resolution=system.resolution,
        **settings,
    )
    by_draw = np.array(np.transpose(np.broadcast_arrays(*timing)), dtype=float, order="C")
    return table, by_draw, history.table, history.edges


def _room(rows: int, lives: int) -> tuple[Array, ...]:
    """What one thread works in."""
    work = np.zeros(layout.MEMOS + 2 * layout.MEMO * lives)
    return records(layout.SETTINGS), records(layout.ROW, rows + 1), work, records(layout.LIFE, lives)


def run_filter(
    system: System,
    history: History,
    draw: Array,
    using: Kernel | None = None,
    *,
    speed: Draws = 0.0,
    chances: Array | Sequence[Draws] = (),
    barrier: float = np.inf,
    fineness: float = 1.0,
    trace: bool = False,
    life: Array | None = None,
) -> Filtered:
    """One particle for each of `draw`, in which equal draws should be neighbours.

    `chances` are the quantiles at which it takes its speed, unless that is given, and its level. Under a wander, two
    more are those of its worn age and its wander. All are (particle,), or (life, particle) where each life has its own.
    Given `life`, each particle follows only that one, and the results have a single row.
    """
    using, lengths = using or filter_for(system, history, rough=not fineness), np.diff(history.edges)
    used, column = np.unique(draw % system.draws, return_inverse=True)
    system = system if len(used) == system.draws else draws.take(system, used)
    tables = _tables(system, history, using, barrier=barrier, fineness=fineness, traces=trace)
    asked = {"draw": column, "speed": speed, **dict(zip(_CHANCES, chances, strict=False))}
    particles = records(loops.PARTICLE, np.broadcast_shapes((1, 1), *map(np.shape, asked.values())), **asked)
    which = np.arange(len(lengths)).reshape(-1, 1) if life is None else life.reshape(1, -1)
    results = np.full((len(which), particles.shape[1], len(loops.RESULT.names or ())), np.nan)
    traced = np.empty((2, lengths.sum() * trace, particles.shape[1]))

    def work(start: int, stop: int) -> None:
        room = _room(lengths.max(initial=0), 1)
        loops.over_lives(tables, particles, which, results.view(loops.RESULT)[..., 0], traced, room, start, stop)

    effort = (
        (lengths.sum() / max(len(lengths), 1) + 1)
        * (30 if using in (lattice, banded) else 1)
        * (1 + 9 * system.units_differ)
    )
    in_threads(work, results[..., 0].size, 1 + int(40_000 / effort))
    log_likelihood, speed, level, age, wander = np.moveaxis(results, -1, 0)
    if system.scale.bends:
        scale = draws.take(system.scale, column)
        level, traced[1] = scale.inverse(level), scale.inverse(traced[1]) if trace else 0.0
    return Filtered(log_likelihood, speed, level, age, wander, traced[0], traced[1])


def filter_groups(
    system: System, history: History, level: Array, variance: Array, particles: Array, chances: Array, fineness: float
) -> tuple[Array, Array]:
    """Each group's log likelihood as (group, draw), and the quantiles of its log speed at `chances` (group, particle).

    `level` is each life's group, and `variance` that of a group's log speed. Each draw has the particles between its
    entry in `particles` and the next.
    """
    members = np.argsort(level, kind="stable")
    bounds = np.append(np.unique(level[members], return_index=True)[1], len(level))
    size = np.add.reduceat(np.diff(history.edges)[members], bounds[:-1]).max(), np.diff(bounds).max() + 1
    found = np.empty((len(chances), len(variance))), np.full(chances.shape, np.nan)
    tables = _tables(
        system, history, filter_for(system, history, rough=not fineness), barrier=np.inf, fineness=fineness
    )
    task = (integrator.of_a_group.address, tables, (members, bounds, variance), (chances, particles), found)
    in_threads(
        lambda start, stop: loops.over_groups(*task, _room(*size), start, stop),
        found[0].size,
        1 + 2000 * len(chances) // len(history.mode),
    )
    return np.nan_to_num(found[0], nan=-np.inf, neginf=-np.inf), found[1]
