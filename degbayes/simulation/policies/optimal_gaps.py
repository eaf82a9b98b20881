"""The semi-Markov decision problem behind the `optimal` policy, solved by policy iteration on a grid of levels.

Where the draws or the units differ, each interval takes their average law. Under a curved trend a level stands for
the age at which the mean wear reaches it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.inspection_interval import InspectionInterval

_GAPS = 48
_ROWS = 24
_LOSS = 1e-4


class BestGaps(NamedTuple):
    """The solution on a grid of wear."""

    wear: Array
    gaps: Array
    limit: float
    """The wear from which replacing is better."""
    bands: Array
    """How many bands of constant gap a table needs below each wear, to cost little more than this solution."""


def best_gaps(case: Case, shortest: float | None) -> BestGaps:
    """A known system is solved twice more, on grids that close in on the first answer."""
    if case.system.transform:
        return _on_the_median_scale(case, shortest)
    case, speed, weight = _over_thresholds(*_typical_rows(case))
    process, distance = case.system.process, float(np.max(case.system.distance))
    spread, known = float(np.mean(process.spread(distance, speed))), len(speed) == 1
    shortest = shortest or float(np.median(process.wait_for(distance, speed))) / 200
    longest = max(2 * shortest, float(process.wait_for(distance * (1.2 + 4 * spread + spread**2), speed).max()))
    wear = np.linspace(0, distance, 121 if known else 61)
    log_gaps, step = np.linspace(np.log(shortest), np.log(longest), _GAPS, retstep=True)
    best = _solve(case, speed, weight, wear, np.exp(log_gaps)[:, None] + 0 * wear, _LOSS if known else 20 * _LOSS)
    for reach in (1.5 * step, 0.4 * step) if known else ():
        # A value is linear between levels, so the levels crowd where the gap changes and units are often found.
        even = np.minimum(best.wear / best.limit, 1) / 2 + best.wear / distance / 8
        measure = even + best.bands / (best.bands[-1] or 1)
        wear = np.interp(np.linspace(0, measure[-1], 181), measure, best.wear)
        lowest = np.maximum(np.interp(wear, best.wear, best.gaps) * np.exp(-reach), shortest)
        best = _solve(case, speed, weight, wear, lowest * np.exp(np.linspace(0, 2 * reach, 7))[:, None], _LOSS)
    return best


def _on_the_median_scale(case: Case, shortest: float | None) -> BestGaps:
    """Each draw's wear is stretched to the median distance, and the answer goes back into the readings' units."""
    system = case.system
    typical = replace(draws.median(system), origin=system.typical_origin)
    distance = float(typical.distance)
    process = system.process.scaled(distance / system.distance)
    sd = float(replace(typical, origin_sd=0.0).distance_sd)
    plain = replace(
        system, process=process, transform=None, origin=0.0, threshold=distance, threshold_shift=0.0, threshold_sd=sd
    )
    best = best_gaps(replace(case, system=plain), shortest)
    wear, limit = (np.abs(typical.level(x) - typical.origin) for x in (best.wear, best.limit))
    return best._replace(wear=np.asarray(wear), limit=float(limit))


def _solve(case: Case, speed: Array, weight: Array, wear: Array, gaps: Array, loss: float) -> BestGaps:
    """Choose among `gaps` (gap, level), which rise by one ratio. Bands may add the share `loss` to the cost."""
    process, start = case.system.process, wear[:, None]
    age = 0.0 if process.stationary else np.where(start > 0, process.wait_for(start + 1e-300, speed), 0.0)
    totals, moves = [], []
    weight = weight * (case.system.distance >= start * (1 - 1e-9))  # Of the rows that still work at each level.
    weight = weight / weight.sum(axis=-1, keepdims=True)
    for gap in gaps[..., None]:
        interval = InspectionInterval(case, speed, start, age, gap)
        totals.append((interval.totals(12)[0] * weight).sum(axis=-1))
        moves.append(np.exp(-case.costs.discount * gap) * (interval.arrivals(start) * weight).sum(axis=-1).T)
    value, replacing, visits = _iterate(case, np.stack(totals, axis=1), np.array(moves))

    # A parabola through the best gap and its neighbours refines it between the grid's.
    levels, best, step = np.arange(len(wear)), value.argmin(axis=0), np.log(gaps[1, 0] / gaps[0, 0])
    inner = np.clip(best, 1, len(gaps) - 2)
    before, middle, after = (value[inner + side, levels] for side in (-1, 0, 1))
    curvature = np.maximum(before - 2 * middle + after, 1e-300)
    shift = np.clip(before - after, -2 * curvature, 2 * curvature) / (2 * curvature)
    refined = gaps[0] * np.exp(step * np.where(best == inner, best + shift, best))
    excess, limit = value.min(axis=0) - replacing, wear[-1]
    if (excess[1:] > 0).any():
        first = 1 + int(np.argmax(excess[1:] > 0))
        limit = max(np.interp(0, excess[first - 1 : first + 1], wear[first - 1 : first + 1]), wear[-1] / 1000)
    # A band loses visits × curvature × (its range of log gaps)² / 24. The sum is least at these cube roots.
    losses = visits * curvature / step**2 * np.gradient(np.log(refined)) ** 2 / 24
    roots = np.cbrt(np.maximum(losses, 0) * (levels > 0))
    return BestGaps(wear, refined, float(limit), (roots.cumsum() - roots / 2) * np.sqrt(roots.sum() / loss))


def _typical_rows(case: Case) -> tuple[Case, Array]:
    """A few draws and speeds that span the range of lives, with the origin made certain."""
    system = case.system.anywhere
    if not (system.draws == 1 and system.process.stationary and system.process.monotone and not system.units_differ):
        system = replace(system, process=system.process.summary(system.distance))
    if system.draws == 1 and not system.units_differ:
        rows, speed = np.zeros(1, int), np.ones(1)
    else:
        size = max(system.draws, 40 * _ROWS)
        rows = np.arange(size) % system.draws
        speed = draws.take(system, rows).unit_speed.quantiles(draws.lattice(size, 1)[:, 0])
        lives = draws.take(system, rows).process.wait_for(np.mean(system.distance), speed)
        chosen = np.argsort(lives)[draws.spaced(size, _ROWS)]
        rows, speed = rows[chosen], speed[chosen]
    sd = np.sqrt(np.mean(system.threshold_sd**2) + np.var(system.threshold_shift)) * system.thresholds_differ
    system = replace(
        draws.take(system, rows), origin=system.typical_origin, threshold_shift=0.0, threshold_sd=float(sd)
    )
    return replace(case, system=system), speed


def _over_thresholds(case: Case, speed: Array) -> tuple[Case, Array, Array]:
    """Where lives fail at different levels, each row takes one from a grid, in a shuffled order, with its weight."""
    if not (system := case.system).thresholds_differ:
        return case, speed, np.ones(len(speed))
    scores = np.linspace(max(-4.0, -0.95 * float(system.distance / system.threshold_sd)), 2.5, 2 * _ROWS)
    rows = (np.arange(len(scores)) * 7) % len(speed)
    system = draws.take(system, rows).with_own_thresholds(system.direction * system.threshold_sd * scores)
    return replace(case, system=system), speed[rows], np.exp(-(scores**2) / 2)


def _iterate(case: Case, totals: Array, moves: Array) -> tuple[Array, float, Array]:
    """Policy iteration. A value is a cost less the best rate times the time taken.

    It returns the value of each (gap, level) and of replacing, and the visits to each level for each unit of cost.
    """
    renewal = np.zeros(9)
    case.add_action(renewal, codes.PREVENTIVE, 1.0, 1.0)
    cost, span = case.cost(totals), totals[codes.SPAN]
    stopping = np.array([case.cost(renewal), renewal[codes.SPAN]])
    levels = np.arange(moves.shape[1])
    choice, stops = np.full(len(levels), len(moves) // 2), levels > 0
    for _ in range(100):
        first = np.where(stops[:, None], stopping, np.column_stack([cost[choice, levels], span[choice, levels]]))
        visits = np.linalg.inv((1 + 1e-12) * np.eye(len(levels)) - moves[choice, levels] * ~stops[:, None])
        ahead = visits @ first
        rate = ahead[0, 0] / ahead[0, 1]
        value, replacing = cost - rate * span + moves @ (ahead @ [1, -rate]), float(stopping @ [1, -rate])
        better, now_stops = value.argmin(axis=0), (value.min(axis=0) > replacing) & (levels > 0)
        if (better == choice).all() and (now_stops == stops).all():
            break
        choice, stops = better, now_stops
    return value, replacing, visits[0] * ~stops / (ahead[0, 0] or 1.0)
