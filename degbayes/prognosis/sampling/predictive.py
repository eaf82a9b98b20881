"""Readings that a system might give at the times, stresses and repairs of a history."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.chances import Chances, evenly, in_runs
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.driver import FOLLOW_SPEED, filter_for, run_filter
from degbayes.prognosis.likelihood.from_readings import AtReading, filtered
from degbayes.prognosis.likelihood.history import History, run_starts
from degbayes.prognosis.sampling.clocks import new_clocks, worn_steps
from degbayes.prognosis.sampling.general_path import next_on_curves, replicated_on_curves
from degbayes.prognosis.sampling.paths import sample_gains
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.system.system import System

_SAMPLES = 1000
_SPEEDS = 96
_PARTICLES, _DISTINCT = 96, 16


def next_readings(system: System, history: History, at: Array, generator: np.random.Generator) -> tuple[Array, Array]:
    """Those of the steps `at` that it can afford. Then (step, sample): their readings, drawn given the earlier ones."""
    if not len(at):
        return at, np.empty((0, _SAMPLES))
    if system.correlated:
        return next_on_curves(system, history, at, _SAMPLES, generator)
    in_one_pass = system.sequential and filter_for(system, history) not in FOLLOW_SPEED
    draw, (speeds, levels, ages, wander) = (_in_one_pass if in_one_pass else _one_by_one)(
        system, history, at, generator
    )
    drawn, ahead = draws.take(system, draw), history.take(at)
    for k in np.flatnonzero(ahead.steps.mended * system.repair.random):
        speeds[k] *= _scatter(drawn, ahead.steps.mended[k], _SAMPLES, generator)
    worn = worn_steps(drawn, ages, wander, ahead.steps.wait[None, :, None], generator)[:2]
    gains = _gains(drawn, ahead, speeds, generator, worn[0][0], worn[1][0])
    return at, drawn.read(system.direction * drawn.scale.inverse(drawn.scale.forward(levels) + gains), generator)


def _in_one_pass(
    system: System, history: History, at: Array, generator: np.random.Generator
) -> tuple[Array, AtReading]:
    """The draws, and the state before each of the steps `at`. A pass at each of a grid of speeds gives all of them."""
    first = np.searchsorted(history.steps.life, history.steps.life)
    size = _SPEEDS if system.units_differ or system.draws == 1 else _SAMPLES // system.draws + 1
    scores = 9 * (np.arange(size) + generator.random((system.draws, 1))) / size - 4.5
    centre, sd = (np.reshape(part, (-1, 1)) for part in system.unit_speed.log_moments())
    grid, owner = np.exp(centre + sd * scores).ravel(), np.repeat(np.arange(system.draws), size)
    run = run_filter(system, history, owner, speed=grid, chances=(0.0, generator.random(len(grid))), trace=True)
    running = np.vstack([np.zeros(len(grid)), np.cumsum(np.nan_to_num(run.terms, nan=-1e9, neginf=-1e9), axis=0)])
    found = AtReading(*np.zeros((4, len(at), _SAMPLES)))
    for k, step in enumerate(at):
        fit = (running[step] - running[first[step]]).reshape(scores.shape) - system.units_differ * scores**2 / 2
        chosen = draws.resampled(softmax(fit, axis=1).ravel(), _SAMPLES)
        found.level[k], found.speed[k] = run.levels[step - 1, chosen], grid[chosen]
    return np.arange(_SAMPLES) * system.draws // _SAMPLES, found


def _one_by_one(system: System, history: History, at: Array, generator: np.random.Generator) -> tuple[Array, AtReading]:
    """The same, with the readings before each step taken as a life of their own."""
    first = np.searchsorted(history.steps.life, history.steps.life)[at]
    earlier = history.take(np.concatenate(list(map(np.arange, first, at))))
    earlier = replace(earlier, steps=replace(earlier.steps, life=np.repeat(np.arange(len(at)), at - first)))
    shifts = generator.random((len(Chances._fields), len(at), 1))
    draw, _, chances = evenly(in_runs(system, _DISTINCT, _PARTICLES), len(at), shifts)
    particle, found = np.arange(_SAMPLES) * _PARTICLES // _SAMPLES, filtered(system, earlier, draw, chances, fineness=0)
    return draw[0, particle], AtReading(*(column[:, particle] for column in found))


def replicated(system: System, history: History, size: int, generator: np.random.Generator) -> Array:
    """(step, draw): the readings of new units with the same history. Each starts afresh wherever the fit does."""
    if system.correlated:
        return replicated_on_curves(system, history, size, generator)
    steps, shape = history.steps, (len(history.mode), size)
    speeds = system.unit_speed.quantiles(generator.random((len(history.unit), size)))[np.cumsum(steps.first) - 1]
    for step in np.flatnonzero(steps.mended * system.repair.random):
        speeds[step : np.searchsorted(steps.life, steps.life[step], "right")] *= _scatter(
            system, steps.mended[step], size, generator
        )
    ages, waits = np.zeros((2, *shape))
    for life in map(slice, history.edges[:-1], history.edges[1:]) if system.ages_unevenly else ():
        clocks = new_clocks(system, size, generator)
        ages[life], waits[life], *_ = worn_steps(system, *clocks, steps.wait[life, None], generator)
    gains, from_origin = _gains(system, history, speeds, generator, ages, waits), history.from_new[:, None]
    if system.origins_differ:
        gains = gains + from_origin * system.new_wear(generator.random(shape))
    scale = system.scale
    start = np.where(
        from_origin, scale.forward(system.direction * system.origin) + gains, scale.forward(steps.level[:, None])
    )
    begun = run_starts(history.mode != layout.FROM_LAST)
    total = np.cumsum(np.where((history.mode == layout.FROM_LAST)[:, None], gains, 0), axis=0)
    return system.read(system.direction * scale.inverse(start[begun] + total - total[begun]), generator)


def _gains(
    system: System, history: History, speeds: Array, generator: np.random.Generator, ages: Array, worn: Array
) -> Array:
    """The worn `ages` and the time `worn` in each step count only where they are not the history's own."""
    wait, process = history.steps.wait[:, None], system.process
    if not system.ages_unevenly:
        return sample_gains(process, history.clocks(system, speeds), wait, generator)
    steady = draws.unchecked(system, process=draws.unchecked(process, trend="linear"))
    paces = history.clocks(steady) / np.where(wait > 0, wait, 1.0)
    ages = ages / np.maximum(paces, 1e-300) if process.speeds_time and system.stress else ages
    return sample_gains(process, process.step(ages, worn, speeds * paces), worn, generator)


def _scatter(system: System, repairs: int, size: int, generator: np.random.Generator) -> Array:
    """The product of some repairs' factors, over its mean."""
    none, product = np.zeros(size), np.ones(size)
    for _ in range(repairs):
        product = product * repaired(system, none, none, generator)[1] / system.repair.factor
    return product
