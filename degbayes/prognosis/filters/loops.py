"""The compiled loops over lives or groups, and over draws."""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import inlined, jit, offset, pointer, record
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters.integrator import FINE, accumulate, integrate, integrates, over_own_speed, place_of
from degbayes.prognosis.filters.rows import at_speed, guess_speed, set_clocks, set_levels

PARTICLE = record("draw speed speed_chance level_chance age_chance wander_chance")
"""What is asked. A `speed` of 0 is not known, and with chances of 0 only the likelihood is wanted."""

RESULT = record("log_likelihood speed level age wander")


@inlined
def _lay_out(settings: Any, tables: Any, draw: int, index: int, life: Any, rows: Any) -> None:
    _, timing, steps, edges = tables
    life.count, own = edges[index + 1] - edges[index], offset(rows, int(life.first))
    set_levels(settings, steps[edges[index]], life, own)
    of_draw = pointer(timing, draw * timing.shape[1] * timing.shape[2])
    set_clocks(settings, steps[edges[index]], life, own, of_draw, timing.shape[2])


@inlined
def _log_speed(life: Any, cdf: Array, chance: float) -> float:
    return life.anchor + life.spacing * (life.node - life.left + place_of(cdf, chance))


@jit
def over_lives(
    tables: Any, particles: Array, which: Array, results: Array, traced: Array, room: Any, start: int, stop: int
) -> None:
    """For the items (life, particle) from `start` to `stop`. One row of `particles` serves all the lives, and
    one column of `which` says whose steps a row follows.

    `traced`, unless it is empty, gets each step's term and level.
    """
    (table, _, _, edges), (own_settings, own_rows, own_work, lives) = tables, room
    settings, rows, work, life = own_settings[0], own_rows[0], pointer(own_work, 0), lives[0]
    cells = cdf = np.empty(2 * at.SIDE * FINE + 1)
    known, log_marginal, life.memo = -1, 0.0, at.MEMOS
    for item in range(start, stop):
        line, p = divmod(item, particles.shape[1])
        asked, result = particles[line % len(particles), p], results[line, p]
        index, draw = which[line, p % which.shape[1]], int(asked.draw)
        fresh = known != index * len(table) + draw
        if fresh:
            known, own_settings[0] = index * len(table) + draw, table[draw]
            settings.cv *= not asked.speed
            _lay_out(settings, tables, draw, index, life, rows)
        if fresh and integrates(settings):
            guess_speed(settings, rows, work, life)
            log_marginal = over_own_speed(settings, rows, work, life, 0.0)
            if asked.speed_chance:
                cdf = accumulate(offset(work, at.OWN_NODES), int(life.left), int(life.right), cells)
        speed, result.log_likelihood = asked.speed or 1.0, log_marginal
        if integrates(settings):
            if not (asked.speed_chance and log_marginal > -np.inf):
                continue
            speed = math.exp(_log_speed(life, cdf, asked.speed_chance))
        settings.speed, settings.speed_chance, settings.level_chance = speed, asked.speed_chance, asked.level_chance
        settings.age_chance, settings.wander_chance = asked.age_chance, asked.wander_chance
        given = at_speed(settings, rows, work, life, speed)
        result.log_likelihood = log_marginal if integrates(settings) else given
        result.speed, result.age, result.wander = settings.speed, settings.age, settings.wander
        result.level = offset(rows, int(life.count) - 1).filtered
        for i in range(int(life.count) if traced.size else 0):
            row = offset(rows, i)
            traced[0, edges[index] + i, p], traced[1, edges[index] + i, p] = row.term + row.log_slope, row.filtered


@jit
def over_groups(
    address: int, tables: Any, groups: Any, asked: Any, found: Any, room: Any, start: int, stop: int
) -> None:
    """For the items (group, draw) from `start` to `stop`, with `integrator.of_a_group` at `address`.

    `groups` holds the lives in order of their groups, where each group's begin, and by draw the variance of a group's
    log speed. `asked` holds chances (group, particle), and where each draw's particles begin. `found` gets the log
    likelihoods and the log speeds at those chances.
    """
    table, (members, bounds, variances), (chances, particles) = tables[0], groups, asked
    (log_marginal, log_speed), (own_settings, own_rows, own_work, lives) = found, room
    settings, rows, work, group = own_settings[0], own_rows[0], pointer(own_work, 0), lives[0]
    log_weights, cells = offset(work, at.GROUP_NODES), np.empty(2 * at.SIDE * FINE + 1)
    for k in range(len(lives)):
        lives[k].memo = at.MEMOS + 2 * at.MEMO * k
    for item in range(start, stop):
        index, draw = divmod(item, len(table))
        own_settings[0], group.count, group.spacing = table[draw], bounds[index + 1] - bounds[index], 0.0
        own_variance, filled, precision, weighted = math.log1p(settings.cv**2), 0.0, 0.0, 0.0
        for k in range(int(group.count)):
            life = lives[1 + k]
            life.first = filled
            _lay_out(settings, tables, draw, members[bounds[index] + k], life, rows)
            guess_speed(settings, rows, work, life)
            filled, precision = filled + life.count, precision + 1 / (life.variance + own_variance)
            weighted += (life.guess + own_variance / 2) / (life.variance + own_variance)
        group.guess, group.variance = weighted / precision, 1 / precision
        task = (address, settings, rows, work, group, -variances[draw] / 2, variances[draw])
        log_marginal[index, draw] = integrate(task, log_weights)
        if particles[draw + 1] > particles[draw] and log_marginal[index, draw] > -np.inf:
            cdf = accumulate(log_weights, int(group.left), int(group.right), cells)
            for k in range(particles[draw], particles[draw + 1]):
                log_speed[index, k] = _log_speed(group, cdf, chances[index, k])


@jit
def places_among(log_weights: Array, particles: Array, chances: Array) -> Array:
    """Quantiles of integrands (group, draw, node) that were found elsewhere, in spacings from the first node."""
    places, nodes = np.empty(chances.shape), log_weights.shape[2]
    cells = np.empty(nodes * FINE + 1)
    for group, draw in np.ndindex(log_weights.shape[:2]):
        cdf = accumulate(pointer(log_weights, (group * log_weights.shape[1] + draw) * nodes), 0, nodes - 1, cells)
        for k in range(particles[draw], particles[draw + 1]):
            places[group, k] = place_of(cdf, chances[group, k])
    return places
