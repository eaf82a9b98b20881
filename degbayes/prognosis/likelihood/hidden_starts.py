"""The likelihood of failure times whose intervals start from a state that is not known, averaged over particles."""

from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri

from degbayes.estimate import Array, Draws
from degbayes.prognosis.chances import Chances, evenly
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood import failure_times
from degbayes.prognosis.likelihood.from_readings import AtReading, filtered
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.sampling.clocks import clocks_at
from degbayes.system.processes import hitting
from degbayes.system.system import System

type Worn = Callable[[Array, Draws], Array]
"""What a time adds to the worn age, at a normal score."""


def particle_terms(
    readings: History,
    size: int,
    system: System,
    failures: History,
    kind: Array,
    law: hitting.Law,
    nodes: tuple[int, int],
) -> Array:
    """(life, draw), for lives of one interval each, which all follow `readings` or all start from new.

    A failure's time can fix the level before it, or the clock since, far more sharply than particles are spaced. So
    their normal scores are drawn towards those that explain that time, and weighted back.
    """
    chances = Chances(*(column.T[..., None] for column in evenly(np.zeros(size), 1).chances))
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
    (age, worn), clock, log_weight = _ageing(system, failures, start), None, np.zeros(1)
    speed, timed = start.speed * failures.step_timing(system)[2], (kind == hitting.DENSITY)[:, None]
    if read and not system.reads_exactly:
        distance, log_weight = _aimed_distances(system, failures, timed, (speed, age, worn), distance, chances)
    if system.ages_unevenly:
        z, of_clock = _aimed_clocks(system, failures, timed, (speed, age, worn), distance, chances.future)
        clock, log_weight = failure_times.Clock(age, lambda time: worn(time, z)), log_weight + of_clock
    terms = failure_times.interval_terms(system, failures, kind, law, start.speed, distance, clock, nodes)
    if read and system.thresholds_differ:  # The higher a particle's level, the less likely that the unit survived it.
        log_weight = log_weight + log_ndtr(distance / failure_times.distance_sds(system, failures))
    else:  # A level past the threshold gives no later passage, but it is a hidden failure by then.
        terms = np.where((distance <= 0) & (kind == hitting.PASSED)[:, None], 0.0, terms)
    return logsumexp(np.fmax(terms, -700) + log_weight, axis=0) - np.log(size)


def _after_readings(system: System, lives: History, chances: Chances) -> AtReading:
    """As (particle, life, draw)."""
    size = len(chances.speed)
    shape = (len(lives.unit), system.draws * size)
    draw = np.broadcast_to(np.repeat(np.arange(system.draws), size), shape)
    tiled = Chances(*(np.broadcast_to(np.tile(column.ravel(), system.draws), shape) for column in chances))
    found = filtered(system, lives, draw, tiled, fineness=1, refuses=False)
    return AtReading(*(np.moveaxis(column.reshape(shape[0], -1, size), -1, 0) for column in found))


def _ageing(system: System, failures: History, start: AtReading) -> tuple[Array, Worn]:
    """The worn age at the start, and its course. One score is left of it: that of the wander, or a new unit's onset."""
    pace = failures.step_timing(system)[2] if system.process.speeds_time else 1.0
    age, delay = np.maximum(start.age, 0.0) / pace, np.maximum(-start.age, 0.0)

    def worn(time: Array, z: Draws) -> Array:
        begun = np.maximum(time - delay, 0.0)
        if failures.from_new[0] and system.ages_unevenly:
            return system.clock_effects[0].worn_by(begun if system.wander else time, z)
        return system.wander.worn(begun, start.wander, -z) if system.wander else begun

    return age, worn


def _aimed_distances(
    system: System, failures: History, timed: Array, going: tuple[Array, Array, Worn], distance: Array, chances: Chances
) -> tuple[Array, Array]:
    """With their log weights. Given the rest of a particle, its level is taken as linear in its normal score."""
    process, wait, (speed, age, worn) = system.process, failures.steps.wait[:, None], going
    scores = ndtri(np.column_stack([np.full(len(distance), 0.9), *(chance.ravel() for chance in chances[:4])]))
    sd, z = -np.tensordot(np.linalg.pinv(scores)[2], distance, 1), ndtri(chances.level)
    usual = np.maximum(worn(wait, 0.0), 1e-9 * wait)
    gain = process.drift * (clock := process.step(age, usual, speed))
    variance = process.variance(clock, usual) + (gain * (worn(wait, 1.0) / usual - 1)) ** 2
    jump = process.monotone * process.sigma**2 / process.drift
    variance += 2 * jump**2 + failure_times.distance_sds(system, failures) ** 2
    with np.errstate(all="ignore"):
        centre = z + (distance - np.sqrt(gain**2 + variance)) / sd
        drawn, log_weight = _aimed(system, chances.level, centre, timed * sd**2 / variance)
    return distance - sd * (drawn - z), log_weight


def _aimed_clocks(
    system: System, failures: History, timed: Array, going: tuple[Array, Array, Worn], distance: Array, chance: Array
) -> tuple[Draws, Draws]:
    """The scores of the clocks, and their log weights."""
    process, wait, (speed, age, worn) = system.process, failures.steps.wait[:, None], going
    if not (system.wander or failures.from_new[0]):
        return 0.0, 0.0
    # The wait for the mean wear to cover the distance, and the sd of its logarithm.
    distance = np.maximum(distance, 1e-9 * abs(distance).max())
    life, clock = process.wait_for(distance, speed, age), distance / process.drift
    spread = np.sqrt(process.variance(clock, life) + failure_times.distance_sds(system, failures) ** 2) / distance
    spread = spread.clip(1e-6, 1) * (1e-3 * clock / process.step(age + life, 1e-3 * life, speed)).clip(0.05, 20)
    lives = (life * np.exp(side * spread) for side in (-1, 1))
    with np.errstate(all="ignore"):
        if system.wander:  # The log of the worn time is linear in z.
            usual, slow = np.log(worn(wait, 0.0)), np.log(worn(wait, 1.0))
            ends = [(usual - np.log(life)) / (usual - slow) for life in lives]
        else:
            ends = [system.clock_effects[0].z_for(wait, life).clip(-9) for life in lives]
        return _aimed(system, chance, (ends[0] + ends[1]) / 2, timed * (2 / (ends[0] - ends[1])) ** 2)


def _aimed(system: System, chance: Array, centre: Array, precision: Array) -> tuple[Array, Array]:
    """Scores and log weights, for a likelihood with about that centre and precision, of which half is trusted.

    Where a mode may explain the failure instead, half of the scores stay as they are.
    """
    precision, parts = np.nan_to_num(precision / 2, posinf=0.0), 2 if system.modes else 1
    sd, z = (1 + precision) ** -0.5, ndtri(parts * chance % 1)
    centre = np.nan_to_num(centre).clip(-9, 9) * precision * sd**2
    drawn = np.where(parts * chance < 1, centre + sd * z, z)
    log_ratio = (drawn**2 - ((drawn - centre) / sd) ** 2) / 2 - np.log(sd)
    return drawn, np.log(2) - np.logaddexp(0, log_ratio) if system.modes else -log_ratio
