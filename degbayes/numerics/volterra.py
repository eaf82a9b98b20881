"""When Brownian motion plus a curved mean first passes a level.

The passage density g solves a Volterra equation of the second kind (Buonocore, Nobile and Ricciardi, 1987). In units of
the noise, with mean v and distance L, and with φ the normal density,

    g(t) = source(t) − ∫₀ᵗ g(τ) · (v′(t) − chord) · φ(chord·√s) / √s dτ,   s = t − τ,   chord = (v(t) − v(τ)) / s.

The kernel does not depend on L, so where L is random only the source is averaged over it. The source alone,
normalised, is the approximation of Si et al. (2012).

The grid takes equal steps of a variable that follows the density, and the rule on it is the trapezoid. Near τ = t the
kernel is c·√s·exp(−k·s); the rule's error on that form is known, and is added back.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import factorial, zeta

from degbayes.estimate import Array, Draws
from degbayes.numerics.compiled import Kernel, call, jit, pointer
from degbayes.numerics.curves import REACH, Curves
from degbayes.numerics.draws import spaced, take
from degbayes.numerics.streams import ndtri
from degbayes.work import in_threads

_LONGEST = 45.0  # The most log time that a grid spans.
_ZETA = zeta(-0.5 - np.arange(14)) / factorial(np.arange(14))
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


def passage_curves(
    clock: Kernel, table: Array, exact: bool = True, step: float | None = None, distance_sd: Draws = 0.0
) -> Curves:
    """Passage times for rows of (distance, mean per unit of clock, age, the clock's parameters...), in noise units.

    A given `step` makes each row's answer independent of the number of rows, and skips the estimate of its error.
    With a `distance_sd`, the distance is normal and cut off at 0.
    """
    table = np.column_stack([table, distance_sd + np.zeros(len(table))])
    if step:
        return _solved(clock, table, step, exact)
    step = 0.07 if len(table) <= 128 else 0.2 if len(table) <= 5000 else 0.28
    curves = _solved(clock, table, step, exact)
    sample = spaced(len(table), 8)
    times = np.exp(curves.log_time[sample].T)
    error = abs(_solved(clock, table[sample], step / 2, exact).tails(times)[0] - take(curves, sample).tails(times)[0])
    return replace(curves, error=1.25 * float(error.max()))


def _solved(clock: Kernel, table: Array, step: float, exact: bool) -> Curves:
    address, pieces = clock.address, {}

    def solve(start: int, stop: int) -> None:
        out = np.zeros((3, stop - start, int(64 / step)))
        used, endless = np.zeros(stop - start, np.int64), np.zeros(stop - start, np.bool_)
        _solve_rows(address, table[start:stop], step, exact, out, used, endless)
        log_time, score, slope = out[:, :, : used.max()].copy()
        pieces[start] = Curves(log_time, score, slope, used, endless, 0.0)

    in_threads(solve, len(table), 32)
    return Curves.join([pieces[start] for start in sorted(pieces)])


@jit
def _mean(address: int, row: Any, time: float) -> float:
    return row[1] * call(address, (row[3], row[2], time))


@jit
def _rate(address: int, row: Any, time: float) -> float:
    return row[1] * call(address, (row[3], row[2] + time * (1 - 1e-6), 2e-6 * time)) / (2e-6 * time)


@jit
def _log_time_of(address: int, row: Any, level: float, noise: float, sd: float) -> float:
    """Where mean + noise·√(t + sd²) reaches `level`, by bisection."""
    low, high = -300.0, 300.0
    for _ in range(48):
        middle = (low + high) / 2
        short = _mean(address, row, math.exp(middle)) + noise * math.sqrt(math.exp(middle) + sd * sd) < level
        low, high = (middle, high) if short else (low, middle)
    return low


@jit
def _pace(address: int, row: Any, log_time: float, onset: float, width: float) -> float:
    """Log time per unit of the grid's variable: slow where the normal score moves, and around a steep mean's onset."""
    time = math.exp(log_time)
    variance = time + row[4] ** 2
    turn = time * (_rate(address, row, time) - (_mean(address, row, time) - row[0]) / (2 * variance))
    turn /= math.sqrt(variance)
    return 1 / math.sqrt(0.5 + turn * turn + 0.4 / (width * width + (log_time - onset) ** 2))


@jit
def _lay_grid(address: int, row: Any, step: float, grid: Array) -> int:
    """Fill the rows of `grid` with time, weight, mean, rate and curvature. Returns the number of nodes."""
    first, sd = _log_time_of(address, row, row[0], REACH, row[4]), row[4]
    if sd:  # Some units start next to the threshold. The grid begins where about one in a million has passed it.
        share = math.exp(min((row[0] / sd) ** 2 / 2 - 13, -4.0))
        first = max(first, _log_time_of(address, row, share * sd, 1.0, 0.0))
    log_time, onset = first, _log_time_of(address, row, row[0], 0.0, 0.0)
    for _ in range(2):  # The mean starts to matter when it reaches the distance, or the noise if that is smaller.
        onset = min(onset, _log_time_of(address, row, math.exp(onset / 2), 0.0, 0.0))
    time = math.exp(onset)
    width = _mean(address, row, time) / (time * _rate(address, row, time))
    width = width if 0 < width < 1e3 else 1e3
    for i in range(grid.shape[1]):
        time, pace = math.exp(log_time), _pace(address, row, log_time, onset, width)
        mean, rate, nudge = _mean(address, row, time), _rate(address, row, time), 1e-4 * time
        grid[0, i], grid[1, i], grid[2, i], grid[3, i] = time, step * pace * time, mean, rate
        grid[4, i] = (_rate(address, row, time + nudge) - rate) / nudge
        if (mean - row[0]) / math.sqrt(time + sd * sd) > REACH or log_time > first + _LONGEST:
            return i + 1
        second = _pace(address, row, log_time + step * pace / 2, onset, width)
        third = _pace(address, row, log_time + step * second / 2, onset, width)
        fourth = _pace(address, row, log_time + step * third, onset, width)
        log_time += step * (pace + 2 * second + 2 * third + fourth) / 6
    return grid.shape[1]


@jit
def _trapezoid_error(decay: float) -> float:
    """The integral of √s·exp(−decay·s) less its sum over s = 1, 2, ..."""
    total = 0.0
    if decay < 2:
        for k in range(len(_ZETA) - 1, -1, -1):
            total = _ZETA[k] - decay * total
        return -total
    for s in range(1, 1 + int(20 / decay)):
        total += math.sqrt(s) * math.exp(-decay * s)
    return math.sqrt(math.pi) / 2 / decay**1.5 - total


@jit
def _source(distance: float, sd: float, time: float, mean: float, rate: float) -> float:
    """Times √(2π)."""
    variance = time + sd * sd
    slope = (distance - mean) / variance + rate
    if sd:
        given_sd = sd * math.sqrt(time / variance)
        score = (mean + (distance - mean) * time / variance) / given_sd
        slope = (
            slope * math.erfc(-score / math.sqrt(2)) + 2 * given_sd / time * math.exp(-score * score / 2) / _ROOT_TWO_PI
        )
        slope /= math.erfc(-distance / sd / math.sqrt(2))
    return slope * math.exp(-((distance - mean) ** 2) / (2 * variance)) / math.sqrt(variance)


@jit
def _masses(distance: float, sd: float, grid: Array, nodes: int, exact: bool, mass: Array) -> int:
    """The density times the rule's weight at each node, up to where it is lost in the rule's error."""
    for i in range(nodes):
        time, weight, mean, rate = grid[0, i], grid[1, i], grid[2, i], grid[3, i]
        density = _source(distance, sd, time, mean, rate)
        diagonal = 0.0
        if exact:
            for j in range(i - 1, -1, -1):
                lag, rise = time - grid[0, j], mean - grid[2, j]
                chord = rise / lag
                if rise * chord < 100:
                    density -= mass[j] * (rate - chord) * math.exp(-rise * chord / 2) / math.sqrt(lag)
            diagonal = grid[4, i] / 2 * weight**1.5 * _trapezoid_error(rate * rate * weight / 2)
        mass[i] = weight * density / (_ROOT_TWO_PI + diagonal)
        if not mass[i] > 0:
            return i
    return nodes


@jit
def _solve_rows(address: int, table: Array, step: float, exact: bool, out: Array, used: Array, endless: Array) -> None:
    grid, padded, cells = np.empty((5, out.shape[2])), np.zeros(out.shape[2] + 5), np.empty(out.shape[2])
    mass = padded[2:]
    for r in range(len(table)):
        row = (table[r, 0], table[r, 1], table[r, 2], pointer(table, r * table.shape[1] + 3), table[r, -1])
        laid = _lay_grid(address, row, step, grid)
        nodes = _masses(row[0], row[4], grid, laid, exact, mass)
        unfinished = (grid[2, laid - 1] - row[0]) / math.sqrt(grid[0, laid - 1] + row[4] ** 2) < REACH
        for i in range(nodes, nodes + 3):
            mass[i] = mass[i - 1] * min(mass[nodes - 1] / mass[nodes - 2], 1.0)
        total = 0.0
        for i in range(nodes - 1):  # The six-point rule for one cell; padded[i + 2] is mass[i].
            near, far, farthest = mass[i] + mass[i + 1], padded[i + 1] + mass[i + 2], padded[i] + mass[i + 3]
            cells[i] = max((802 * near - 93 * far + 11 * farthest) / 1440, min(mass[i], mass[i + 1]) / 2)
            total += cells[i]
        # What a finished grid lacks of 1 is the rule's error. What an unfinished one lacks is the tail.
        endless[r] = exact and unfinished and 1 - total > 1e-4
        above = 1 - total if endless[r] else mass[nodes - 1] / 2
        below = mass[0] / (REACH * step)
        total += above + below
        for i in range(nodes - 1, -1, -1):
            out[1, r, i] = above / total
            above += cells[i - 1] if i else 0.0
        for i in range(nodes):
            score = ndtri(below / total, 0) if below < total / 2 else -ndtri(out[1, r, i], 0)
            slope = mass[i] / total * grid[0, i] / grid[1, i] * _ROOT_TWO_PI * math.exp(score * score / 2)
            out[0, r, i], out[1, r, i], out[2, r, i] = math.log(grid[0, i]), score, slope
            below += cells[i] if i < nodes - 1 else 0.0
        used[r] = nodes
        for i in range(nodes, out.shape[2]):
            for k in range(3):
                out[k, r, i] = out[k, r, nodes - 1]
