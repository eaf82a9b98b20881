"""Particles for the level at which a unit in service will fail, given the levels that it has survived."""

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.life_ends import survived_levels
from degbayes.system.effects.threshold import beyond
from degbayes.system.system import System

_BRIDGES = 12


def own_thresholds(drawn: System, peak: Draws, chances: Array) -> tuple[Array, Array]:
    """How far above its draw's mean each particle fails, and its weight for having survived the signed level `peak`."""
    if not drawn.thresholds_differ:
        return 0 * chances, 0 * chances + 1
    margin = peak - drawn.direction * drawn.level(drawn.distance)
    further, log_chance = beyond(margin, drawn.threshold_sd, chances)
    return drawn.direction * further, np.exp(log_chance - log_chance.max())


def highest_level(drawn: System, life: History, level: Array, speed: Array, generator: np.random.Generator) -> Array:
    """Signed, for each particle, given its true `level` at the last reading.

    Wear that can fall back has peaked between exact readings, as a Brownian bridge does. Only the highest steps matter.
    """
    steps, process, scale = life.steps, drawn.process, drawn.scale
    peak = np.fmax(level, survived_levels(steps, drawn.reads_exactly))
    if process.monotone or not (drawn.reads_exactly and process.increment):
        return peak
    steps = steps.take((steps.wait > 0) & np.isfinite(steps.before) & (steps.mended == 0))
    steps = steps.take(np.argsort(np.maximum(steps.before, steps.level))[-_BRIDGES:])
    start, end, wait = scale.forward(steps.before[:, None]), scale.forward(steps.level[:, None]), steps.wait[:, None]
    variance = process.variance(process.step(steps.start_age[:, None], wait, speed), wait)
    rise = np.sqrt((end - start) ** 2 + 2 * variance * generator.exponential(size=(len(wait), len(peak))))
    return np.maximum(peak, scale.inverse((start + end + rise) / 2).max(axis=0, initial=-np.inf))
