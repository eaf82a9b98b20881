"""The semi-Markov decision problem behind the `optimal` policy, solved by policy iteration on a grid of levels.

Where the draws or the units differ, each stretch takes their average law. Under a curved trend a level stands for
the age at which the mean wear reaches it.
"""

from dataclasses import replace

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.paths import sample_speeds
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.inspection_interval import Stretch

_GAPS = 48
_ROWS = 24


def best_gaps(case: Case, shortest: float | None) -> tuple[Array, Array, float]:
    """Wear, the best gap at each, and the wear from which replacing is better."""
    case, speed = _typical_rows(case)
    system = case.system
    process, distance = system.process, float(np.mean(system.distance))
    lives = process.wait_for(distance, speed)
    spread = float(np.mean(process.spread(distance, speed)))
    shortest = shortest or float(np.median(lives)) / 200
    longest = max(2 * shortest, float(process.wait_for(distance * (1.2 + 4 * spread + spread**2), speed).max()))
    gaps = np.geomspace(shortest, longest, _GAPS)

    wear = np.linspace(0, distance, 121 if len(speed) == 1 else 61)[:, None]
    age = 0.0 if process.stationary else np.where(wear > 0, process.wait_for(wear + 1e-300, speed), 0.0)
    totals, moves = [], []
    for gap in gaps:
        stretch = Stretch(case, speed, wear, age, np.full_like(wear, gap))
        totals.append(stretch.totals(12)[0].mean(axis=-1))
        moves.append(np.exp(-case.costs.discount * gap) * stretch.arrivals(wear).mean(axis=-1).T)
    worth, stop = _iterate(case, np.stack(totals, axis=1), np.array(moves))

    # A parabola through the best gap and its neighbours refines it between the grid's.
    levels, best = np.arange(len(wear)), worth.argmin(axis=0)
    inner = np.clip(best, 1, _GAPS - 2)
    before, middle, after = (worth[inner + side, levels] for side in (-1, 0, 1))
    shift = np.clip((before - after) / np.maximum(2 * (before - 2 * middle + after), 1e-300), -1, 1)
    refined = shortest * (gaps[1] / gaps[0]) ** np.where(best == inner, best + shift, best)
    excess = worth.min(axis=0) - stop
    if not (excess[1:] > 0).any():
        return wear[:, 0], refined, distance
    first = 1 + int(np.argmax(excess[1:] > 0))
    limit = np.interp(0, excess[first - 1 : first + 1], wear[first - 1 : first + 1, 0])
    return wear[:, 0], refined, max(float(limit), distance / 1000)


def _typical_rows(case: Case) -> tuple[Case, Array]:
    """A few draws and speeds that span the range of lives, with the origin made certain."""
    system = case.system
    if not (system.draws == 1 and system.process.stationary and system.process.monotone and not system.units_differ):
        system = replace(system, process=system.process.summary(system.distance))
    if system.draws == 1 and not system.units_differ:
        rows, speed = np.zeros(1, int), np.ones(1)
    else:
        size = max(system.draws, 40 * _ROWS)
        rows = np.arange(size) % system.draws
        speed = sample_speeds(draws.take(system, rows).unit_cv, draws.lattice(size, 1)[:, 0])
        lives = draws.take(system, rows).process.wait_for(np.mean(system.distance), speed)
        chosen = np.argsort(lives)[draws.spaced(size, _ROWS)]
        rows, speed = rows[chosen], speed[chosen]
    return replace(case, system=replace(draws.take(system, rows), origin=system.typical_origin)), speed


def _iterate(case: Case, totals: Array, moves: Array) -> tuple[Array, float]:
    """The worth of each (gap, level), and of replacing, each as cost less the best rate times the time taken."""
    renewal = np.zeros(9)
    case.add_action(renewal, codes.PREVENTIVE, 1.0, 1.0)
    cost, span = case.cost(totals), totals[codes.SPAN]
    stopping = np.array([case.cost(renewal), renewal[codes.SPAN]])
    levels = np.arange(moves.shape[1])
    choice, stops = np.full(len(levels), _GAPS // 2), levels > 0
    for _ in range(100):
        own = np.where(stops[:, None], stopping, np.column_stack([cost[choice, levels], span[choice, levels]]))
        ahead = np.linalg.solve((1 + 1e-12) * np.eye(len(levels)) - moves[choice, levels] * ~stops[:, None], own)
        rate = ahead[0, 0] / ahead[0, 1]
        worth, stop = cost - rate * span + moves @ (ahead @ [1, -rate]), float(stopping @ [1, -rate])
        better, now_stops = worth.argmin(axis=0), (worth.min(axis=0) > stop) & (levels > 0)
        if (better == choice).all() and (now_stops == stops).all():
            break
        choice, stops = better, now_stops
    return worth, stop
