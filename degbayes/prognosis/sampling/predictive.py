"""Readings that a system might give at the times, stresses and repairs of a history."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.driver import filter_for, run_filter
from degbayes.prognosis.filters.kalman import kalman_speed
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.onset import variants_of
from degbayes.prognosis.sampling.general_path import next_on_curves, replicated_on_curves
from degbayes.prognosis.sampling.paths import sample_gains
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.system.effects.onset import since_onset
from degbayes.system.system import System

_SAMPLES = 1000
_SPEEDS = 96
_ONSET_PARTICLES = 64


def next_readings(system: System, history: History, at: Array, generator: np.random.Generator) -> Array:
    """(step, sample): for the steps `at`, readings drawn given the earlier ones of the same life."""
    if system.correlated:
        return next_on_curves(system, history, at, _SAMPLES, generator)
    draw = np.arange(_SAMPLES) * system.draws // _SAMPLES
    kernel, drawn, steps = filter_for(system, history), draws.take(system, draw), history.steps
    first = np.searchsorted(steps.life, steps.life)
    levels, speeds = np.empty((2, len(at), _SAMPLES))
    onsets = None
    if system.onset and len(at):
        levels, speeds, onsets = _with_onsets(system, history, at, generator)
    elif kernel is kalman_speed:
        for k, step in enumerate(at):
            earlier, chances = history.take(np.arange(first[step], step)), generator.random((2, _SAMPLES))
            filtered = run_filter(system, earlier, draw, kernel, chances=chances)
            levels[k], speeds[k] = (
                filtered.level[0],
                filtered.speed[0] * _scatter(drawn, steps.mended[step], _SAMPLES, generator),
            )
    else:
        # One pass at each of a grid of speeds gives the speed's posterior after every reading.
        size = _SPEEDS if system.units_differ or system.draws == 1 else _SAMPLES // system.draws + 1
        scores = 9 * (np.arange(size) + generator.random((system.draws, 1))) / size - 4.5
        centre, sd = (np.reshape(part, (-1, 1)) for part in system.unit_speed.log_moments())
        grid, owner = np.exp(centre + sd * scores).ravel(), np.repeat(np.arange(system.draws), size)
        filtered = run_filter(
            system, history, owner, kernel, speed=grid, chances=(np.nan, generator.random(len(grid))), trace=True
        )
        running = np.vstack(
            [np.zeros(len(grid)), np.cumsum(np.nan_to_num(filtered.terms, nan=-1e9, neginf=-1e9), axis=0)]
        )
        for k, step in enumerate(at):
            fit = (running[step] - running[first[step]]).reshape(scores.shape) - system.units_differ * scores**2 / 2
            chosen = draws.resampled(softmax(fit, axis=1).ravel(), _SAMPLES)
            levels[k], speeds[k] = filtered.levels[step - 1, chosen], grid[chosen]
    gains = _gains(drawn, history.take(at), speeds, generator, onsets)
    return drawn.gauge.read(system.direction * drawn.scale.inverse(drawn.scale.forward(levels) + gains), generator)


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
    chances = generator.random((len(history.unit), size))[np.cumsum(steps.first) - 1] if system.onset else 0.0
    onsets = system.onset.quantiles(chances) if system.onset else None
    gains, from_origin = (
        _gains(system, history, speeds, generator, onsets),
        (history.mode == layout.FROM_ORIGIN)[:, None],
    )
    if system.origins_differ:
        gains = gains + from_origin * system.new_wear(generator.random(shape))
    scale = system.scale
    start = np.where(
        from_origin, scale.forward(system.direction * system.origin) + gains, scale.forward(steps.level[:, None])
    )
    begun = np.maximum.accumulate(np.where(history.mode == layout.FROM_LAST, 0, np.arange(len(gains))))
    total = np.cumsum(np.where((history.mode == layout.FROM_LAST)[:, None], gains, 0), axis=0)
    return system.gauge.read(system.direction * scale.inverse(start[begun] + total - total[begun]), generator)


def _with_onsets(system: System, history: History, at: Array, generator: np.random.Generator) -> Array:
    """The level, speed and onset before each of the steps `at`, as (step, sample). Each life's start is a life here."""
    first = np.searchsorted(history.steps.life, history.steps.life)[at]
    earlier = history.take(np.concatenate(list(map(np.arange, first, at))))
    earlier = replace(earlier, steps=replace(earlier.steps, life=np.repeat(np.arange(len(at)), at - first)))
    drawn = draws.take(system, np.arange(_ONSET_PARTICLES) * system.draws // _ONSET_PARTICLES)
    assert drawn.onset
    variants, chances = variants_of(drawn, earlier, 0), generator.permuted(draws.strata(_ONSET_PARTICLES), axis=1)
    to_come = drawn.onset.quantiles(generator.random((len(variants.low), _ONSET_PARTICLES)), variants.low[:, None])
    onset = np.where(np.isinf(variants.onset)[:, None], to_come, variants.onset[:, None])
    states = np.array(
        np.broadcast_arrays(drawn.direction * drawn.origin, drawn.unit_speed.quantiles(chances[0]), onset)
    )
    log_joint, read = variants.log_unfiltered(drawn) + np.zeros(onset.shape), variants.has_readings
    if read.any():
        draw, kernel = np.arange(_ONSET_PARTICLES) % drawn.draws, filter_for(drawn, earlier)
        filtered = run_filter(drawn, variants.filtered, draw, kernel, chances=chances)
        states[:2, read], log_joint[read] = (filtered.level, filtered.speed), log_joint[read] + filtered.log_likelihood
    samples = np.empty((3, len(at), _SAMPLES))
    for k in range(len(at)):
        rows = np.flatnonzero(variants.life == k)
        chosen = draws.resampled(softmax(np.fmax(log_joint[rows], -1e300), axis=0).T.ravel(), _SAMPLES)
        samples[:, k] = states[:, rows[chosen % len(rows)], chosen // len(rows)]
    return samples


def _gains(
    system: System, history: History, speeds: Array, generator: np.random.Generator, onsets: Array | None
) -> Array:
    wait = history.steps.wait[:, None]
    if onsets is not None:
        steady = draws.unchecked(system, process=draws.unchecked(system.process, trend="linear"))
        speeds = speeds * history.clocks(steady) / np.where(wait > 0, wait, 1.0)
        age, wait = since_onset(history.steps.start_age[:, None], wait, onsets)
        return sample_gains(system.process, system.process.step(age, wait, speeds), wait, generator)
    return sample_gains(system.process, history.clocks(system, speeds), wait, generator)


def _scatter(system: System, repairs: int, size: int, generator: np.random.Generator) -> Array:
    """The product of some repairs' factors, over its mean."""
    none, product = np.zeros(size), np.ones(size)
    for _ in range(repairs):
        product = product * repaired(system, none, none, generator)[1] / system.repair.factor
    return product
