"""Particles for the speed, the true level and the clock at a life's last reading."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.chances import Chances
from degbayes.prognosis.filters.driver import Filtered, life_log_likelihood, run_filter
from degbayes.prognosis.filters.kalman import kalman
from degbayes.prognosis.filters.lattice import lattice
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.life_ends import LifeEnds, end_log_likelihood
from degbayes.prognosis.likelihood.onset import onset_ends_log_likelihood, onset_log_likelihood, variants_of
from degbayes.prognosis.likelihood.shocks import sum_terms
from degbayes.system.compound.sums import Sum
from degbayes.system.effects.sped_age import ages_in_service
from degbayes.system.system import System


class AtReading(NamedTuple):
    """Arrays are (life, particle). The level is signed, and the speed leaves out the repairs' mean factors."""

    speed: Array
    level: Array
    age: Array
    wander: Array


def readings_log_likelihood(system: System, lives: History, fineness: float = 1.0) -> Array:
    """Of each life's readings as (life, draw), with all that is hidden of it integrated out."""
    if isinstance(system.process, Sum):
        return sum_terms(system, lives, lives.empty, np.zeros(0))[1]
    return (onset_log_likelihood if system.onset else life_log_likelihood)(system, lives, fineness)


def ends_log_likelihood(system: System, lives: History, ends: LifeEnds) -> Array:
    """Of the level at which each life ended, given its readings, as (life, draw)."""
    return (onset_ends_log_likelihood if system.onset else end_log_likelihood)(system, lives, ends)


def filtered(
    system: System,
    lives: History,
    draw: Array,
    chances: Chances,
    speed: Draws = 0.0,
    fineness: float = 2.0,
    refuses: bool = True,
) -> AtReading:
    """`speed` holds those that are known, and else 0. It `refuses` readings that no draw can give."""
    if system.onset:
        log_likelihood, found = _over_onsets(system, lives, draw, chances, fineness)
    else:
        run = _run(system, lives, draw, chances, speed, fineness)
        log_likelihood, found = run.log_likelihood, AtReading(*run[1:3], _ages(system, lives, draw, run), run.wander)
    for life in np.flatnonzero(~np.isfinite(log_likelihood).any(axis=1) & refuses)[:1]:
        steps = lives.steps.take(np.arange(*lives.edges[life : life + 2]))
        steps.take((steps.gain != 0) | (not system.onset)).check_rising("this process", rounded=False)
        raise DegbayesError(f"{steps.data.place(steps.row[-1])} has readings that this model cannot give.")
    return found


def as_read(system: System, lives: History, draw: Array) -> AtReading:
    """Where nothing is hidden."""
    level = lives.steps.level[lives.lasts, None]
    return AtReading(
        np.ones(draw.shape), level + np.zeros(draw.shape), _ages(system, lives, draw), np.zeros(draw.shape)
    )


def _ages(system: System, lives: History, draw: Array, run: Filtered | None = None) -> Array:
    """The worn age, at the stress in service."""
    last = lives.steps.take(lives.lasts)
    ages = last.end_age[:, None] + np.zeros(draw.shape)
    for at, row in enumerate(last.row if system.process.speeds_time and system.stress else ()):
        in_service = ages_in_service(draws.take(system.stress, draw[at]), last.data, np.array([row]))[0]
        ages[at] *= in_service / (last.data.age[row] or 1.0)  # Under an onset, only a part of that age has worn.
    return ages if run is None else np.where(run.age > 0, run.age, ages)


def _run(system: System, lives: History, draw: Array, chances: Chances, speed: Draws, fineness: float) -> Filtered:
    fineness *= 1.5 if system.resolution else 1
    run = run_filter(system, lives, draw, speed=speed, chances=chances[:4], fineness=fineness)
    lost = ~np.isfinite(run.log_likelihood)
    if system.reads_exactly and not system.basis.automatic:  # What no draw of a stated model can give is refused.
        lost &= ~lost.all(axis=1, keepdims=True)
    if lost.any():  # Normal gains stand in under those draws, since they can give any reading.
        normal = run_filter(system, lives, draw, kalman, speed=speed, chances=chances[:4])
        for column, other in zip(run[:5], normal, strict=False):
            column[lost] = other[lost]
    return run


def _over_onsets(
    system: System, lives: History, draw: Array, chances: Chances, fineness: float
) -> tuple[Array, AtReading]:
    """Each particle takes one of its life's variants, by Bayes' rule."""
    used, draw = np.unique(draw, return_inverse=True)
    system = draws.take(system, used)
    variants = variants_of(system, lives, fineness if system.reads_exactly else fineness / 2)
    life, read, drawn = variants.life, variants.has_readings, draws.take(system, draw)
    log_joint = variants.log_joint(system, fineness)
    chosen, rest, firsts = np.empty(draw.shape, int), np.empty(draw.shape), np.flatnonzero(np.diff(life, prepend=-1))
    for at, own in enumerate(np.split(np.fmax(log_joint, -1e300), firsts[1:])):
        weights = softmax(own, axis=0)[:, draw[at] % system.draws]
        chosen[at] = firsts[at] + (weights.cumsum(axis=0)[:-1] < chances.onset[at]).sum(axis=0)
        rest[at] = 1 - (1 - chances.onset[at]) / np.maximum(weights[-1], 1e-300)
    wander = drawn.wander.quantiles(chances.wander) if drawn.wander else 0 * draw
    quiet = drawn.unit_speed.quantiles(chances.speed), drawn.direction * drawn.origin, 0.0, wander
    speed, level, age, wander = np.array(np.broadcast_arrays(*quiet))
    if (wearing := np.flatnonzero(read[chosen])).size:
        # Particles of one variant and draw share an integral, so they go together.
        cells = np.unravel_index(wearing[np.lexsort((draw.flat[wearing], chosen.flat[wearing]))], draw.shape)
        own = np.cumsum(read)[chosen[cells]] - 1
        run = run_filter(
            system, variants.filtered, draw[cells], chances=chances.at(cells)[:4], fineness=fineness, life=own
        )
        ages = _ages(system, variants.filtered, np.tile(np.arange(len(used)), (read.sum(), 1)))[own, draw[cells]]
        speed[cells], level[cells], wander[cells] = run.speed[0], run.level[0], run.wander[0]
        age[cells] = np.where(run.age[0] > 0, run.age[0], ages)
    # An onset that is still to come is the last variant, and takes the top of the chances.
    assert drawn.onset
    now = variants.low[chosen]
    to_come = now - drawn.onset.quantiles(rest.clip(1e-12, 1 - 1e-12), now)
    age = np.where(np.isinf(variants.onset[chosen]), to_come, age)
    return log_joint[chosen, draw % system.draws], AtReading(speed, level, age, wander)


def given_working(
    system: System, lives: History, draw: Array, chances: Chances, found: AtReading, barrier: float
) -> tuple[Array, Array]:
    """The last level given that none passed the threshold, and the chance of that, as (life, particle).

    Only a life that came near it needs the grid. One that has probably passed it before, but is probably short of it
    now, has recovered or been mended. Its earlier levels then no longer count against it.
    """
    working, works = found.level.copy(), 1.0 * (found.level < barrier)
    reach = np.maximum.reduceat(lives.steps.level, lives.edges[:-1]) + 7 * np.max(system.measurement_sd)
    near = (reach + system.resolution > barrier) & (lives.steps.repairs[lives.lasts] == 0)
    near &= found.level.min(axis=1) < barrier + np.ptp(found.level, axis=1)  # The others are far past it.
    near &= ~system.has_jumped(system.direction * lives.steps.level[lives.lasts])
    on_a_grid = system.process.diffuse and not (system.reads_exactly or system.scale.bends or system.ages_unevenly)
    if system.bands or not (on_a_grid and near.any()):
        return working, works
    lives, asked = lives.take(np.repeat(near, np.diff(lives.edges))), (0.0, chances.level[near])
    free, barred = (
        run_filter(
            system, lives, draw[near], lattice, speed=found.speed[near], chances=asked, barrier=level, fineness=3
        )
        for level in (np.inf, barrier)
    )
    with np.errstate(invalid="ignore"):
        chance = np.exp(barred.log_likelihood - free.log_likelihood)
    recovered = (chance.mean(axis=1) < 0.5) & (works[near].mean(axis=1) >= 0.5) & (not system.process.monotone)
    told = (np.isfinite(free.log_likelihood).all(axis=1) & ~recovered)[:, None]
    short = np.where(np.isfinite(barred.log_likelihood), barred.level, np.inf)  # No path stays short of it.
    working[near] = np.where(told, np.fmin(short, barrier - 1e-9 * np.min(system.distance)), working[near])
    works[near] = np.where(told, chance, works[near])
    return working, works


def among_sampled(system: System, draw: Array, chance: Array, log_likelihood: Callable[[Array, Array], Array]) -> Array:
    """Each particle's speed, by Bayes' rule over those that its draw allows a new unit.

    `log_likelihood` takes draws and a speed for each.
    """
    distinct, column = np.unique(draw, return_inverse=True)
    speeds = draws.take(system, distinct).unit_speed.nodes(len(distinct), 0.0, 0.0)[0].T
    terms = log_likelihood(np.repeat(distinct, speeds.shape[1]), speeds.ravel())
    cdf = softmax(np.fmax(terms, -1e300).reshape(speeds.shape), axis=1).cumsum(axis=1)
    return speeds[column, (cdf[column, :-1] < chance[:, None]).sum(axis=1)]
