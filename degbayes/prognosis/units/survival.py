"""Particles moved on through a time with no reading, given that the unit did not fail in it."""

import numpy as np
from scipy.special import expit, ndtr, ndtri

from degbayes.estimate import Array, Draws
from degbayes.numerics.roots import solve_rising
from degbayes.prognosis.sampling.stepping import walk
from degbayes.system.system import System

_SUBSTEPS = 24


def survived(system: System, wear: Array, speed: Array, age: Array, wait: Array, chances: Array) -> tuple[Array, Array]:
    """Each particle's wear at the end, at its own quantile, and its chance of getting there."""
    process, alive = system.process, np.ones(len(wear))
    if not process.increment:
        ages, waits, speeds, room = np.broadcast_arrays(age, wait, speed, np.atleast_2d(system.distance - wear))
        gain = walk(process, ages, waits, speeds, room, float(np.max(age + wait)), seed=int(chances[0] * 2**53))[0, 0]
        return wear + np.minimum(gain, room[0] * (1 - 1e-9)), (gain < room[0]) + 1e-300
    parts = 1 if process.has_passage_law else _SUBSTEPS  # Over a short step, any mean is as good as straight.
    # The parts' scores are a bridge, so that the particle's own quantile still decides their sum.
    noise, part = np.random.default_rng(0).normal(size=(parts, len(wear))), wait / parts
    for k, score in enumerate(noise - noise.mean(axis=0) + ndtri(chances) / np.sqrt(parts)):
        distance, clock = (
            np.maximum(system.distance - wear, 1e-12 * np.abs(system.distance)),
            process.step(age + part * k, part, speed),
        )
        total = process.survivors(distance, distance, clock, part)[0]
        wanted = total * ndtr(score)
        wear, alive = wear + _gain(system, distance, clock, part, wanted, total), alive * np.maximum(total, 0)
    return wear, np.maximum(alive, 1e-300)


def _gain(system: System, distance: Array, clock: Array, wait: Draws, wanted: Array, total: Array) -> Array:
    process = system.process

    def gain(x: Array) -> Array:
        return distance * (expit(x) if process.monotone else -np.expm1(-x))

    def share(x: Array) -> Array:
        return (process.survivors(gain(x), distance, clock, wait)[0] - wanted) / np.maximum(total, 1e-300)

    quantile = gain(solve_rising(share, 0.0, np.zeros(len(wanted)), 1e-6, reach=25))
    return np.where(total > 1e-250, quantile, distance * (1 - 1e-3))
