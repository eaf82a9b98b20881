"""The likelihood of failure times whose intervals start from a state that is not known, averaged over particles."""

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri

from degbayes.estimate import Array
from degbayes.prognosis.chances import Chances, evenly
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood import failure_times
from degbayes.prognosis.likelihood.from_readings import AtReading, filtered
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.sampling.clocks import clocks_at
from degbayes.system.processes import hitting
from degbayes.system.system import System

PARTICLES = 64


def particle_terms(
    readings: History, system: System, failures: History, kind: Array, law: hitting.Law, nodes: tuple[int, int]
) -> Array:
    """(life, draw), for lives of one interval each, which all follow `readings` or all start from new."""
    chances = Chances(*(column.T[..., None] for column in evenly(np.zeros(PARTICLES), 1).chances))
    threshold, scale = failures.steps.level[:, None], system.scale
    if read := failures.mode[0] == layout.FROM_LAST:
        start = _after_readings(system, readings.take(np.isin(readings.steps.life, failures.steps.life)), chances)
        distance = scale.forward(threshold) - scale.forward(start.level)
    else:
        age = clocks_at(system, chances)[0]
        start = AtReading(
            system.unit_speed.quantiles(chances.speed), 0.0 * threshold, age + 0 * threshold, 0 * threshold
        )
        distance = failure_times.distances(system, failures)
    clock, log_weight = None, np.zeros(1)
    if system.ages_unevenly:
        clock, log_weight = _clock(system, failures, kind, start, distance, chances.future)
    terms = failure_times.interval_terms(system, failures, kind, law, start.speed, distance, clock, nodes)
    if read and system.thresholds_differ:  # The higher a particle's level, the less likely that the unit survived it.
        log_weight = log_weight + log_ndtr(distance / failure_times.distance_sds(system, failures))
    else:  # A level past the threshold gives no later passage, but it is a hidden failure by then.
        terms = np.where((distance <= 0) & (kind == hitting.PASSED)[:, None], 0.0, terms)
    return logsumexp(np.fmax(terms, -700) + log_weight, axis=0) - np.log(PARTICLES)


def _after_readings(system: System, lives: History, chances: Chances) -> AtReading:
    """As (particle, life, draw)."""
    shape = (len(lives.unit), system.draws * PARTICLES)
    draw = np.broadcast_to(np.repeat(np.arange(system.draws), PARTICLES), shape)
    tiled = Chances(*(np.broadcast_to(np.tile(column.ravel(), system.draws), shape) for column in chances))
    found = filtered(system, lives, draw, tiled, fineness=1, refuses=False)
    return AtReading(*(np.moveaxis(column.reshape(shape[0], -1, PARTICLES), -1, 0) for column in found))


def _clock(
    system: System, failures: History, kind: Array, start: AtReading, distance: Array, chance: Array
) -> tuple[failure_times.Clock, Array]:
    """With the log weights of its scores.

    One score is left of the life's clock: that of its wander or, with none, of a new unit's onset. A failure's time can
    fix it far more sharply than particles are spaced, so they are drawn towards the score that explains that time.
    Where a mode may explain it instead, half of them stay as they are.
    """
    process, (_, wait, pace), new = system.process, failures.step_timing(system), failures.from_new[0]
    age, delay = np.maximum(start.age, 0.0) / (pace if process.speeds_time else 1.0), np.maximum(-start.age, 0.0)
    effect = system.clock_effects[0]
    if not (system.wander or new):
        return failure_times.Clock(age, lambda time: np.maximum(time - delay, 0.0)), np.zeros(1)

    def worn(time: Array, z: Array | float) -> Array:
        time = np.maximum(time - delay, 0.0) if system.wander else time
        return effect.worn_by(time, z) if new else system.wander.worn(time, start.wander, -z)  # type: ignore[union-attr]

    asked = (np.maximum(distance, 1e-9 * abs(distance).max()), start.speed * pace, age)
    spread = np.hypot(process.spread(*asked), failure_times.distance_sds(system, failures) / asked[0]).clip(1e-6, 1)
    low, high = (process.wait_for(asked[0] * np.exp(side * spread), *asked[1:]) for side in (-1, 1))
    with np.errstate(all="ignore"):
        if system.wander:  # The log of the worn time is linear in z.
            usual, slow = np.log(worn(wait, 0.0)), np.log(worn(wait, 1.0))
            ends = [(usual - np.log(life)) / (usual - slow) for life in (low, high)]
        else:
            ends = [effect.z_for(wait, life).clip(-9) for life in (low, high)]
        precision = np.nan_to_num(0.5 * (2 / (ends[0] - ends[1])) ** 2, posinf=0.0) * (kind == hitting.DENSITY)[:, None]
    sd, parts = (1 + precision) ** -0.5, 2 if system.modes else 1
    centre, z = np.nan_to_num((ends[0] + ends[1]) / 2).clip(-9, 9) * precision * sd**2, ndtri(parts * chance % 1)
    drawn = np.where(parts * chance < 1, centre + sd * z, z)
    log_ratio = (drawn**2 - ((drawn - centre) / sd) ** 2) / 2 - np.log(sd)
    log_weight = np.log(2) - np.logaddexp(0, log_ratio) if system.modes else -log_ratio
    return failure_times.Clock(age, lambda time: worn(time, drawn)), log_weight
