"""Runs a filter over groups of lives, with each group's speed integrated out around the lives' own speeds.

Both integrals are trapezoid rules on log speeds, as in `speeds`. A life's likelihood depends only on the sum of the
two. So its inner nodes lie on one lattice of that sum, which every node of the outer integral shares, and the filter
runs once for each lattice point that any of them needs. Nothing is interpolated, however sharp the peaks.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import call, inlined, jit, offset, pointer
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters import speeds
from degbayes.prognosis.filters.speeds import SIDE, _rough_speed, fill_readings, log_integral

FIRST, COUNT, GUESS, VARIANCE, ANCHOR, SPACING, KEYS = range(7)
_KEPT = 64
LIFE_WIDTH = KEYS + 2 * _KEPT
"""A life's record: its rows, a guess of its log speed with that guess's variance, its lattice, and then the indices
and log likelihoods of the lattice points that were used last."""

_CLIFF = 0.35  # However wide a mode, the likelihood can fall off a cliff within about this much log speed.
_FINE = 8


@inlined
def _rule(settings: Any) -> tuple[float, float]:
    """How many sds apart the nodes are, and how far the log integrand falls before they end."""
    return (0.85, 13.0) if settings[at.FINENESS] > 1 else (1.25, 8.0)


@inlined
def _log_likelihood(group: Any, life: Any, log_speed: float) -> float:
    address, settings, rows, work, _ = group
    value = call(address, (settings, offset(rows, int(life[FIRST]) * at.WIDTH), work, life[COUNT], math.exp(log_speed)))
    return value if value < np.inf else -np.inf


@inlined
def _inner(group: Any, life: Any, node: int, mean: float, half_precision: float) -> float:
    slot, log_speed = KEYS + (node & (_KEPT - 1)), life[ANCHOR] + node * life[SPACING]
    if life[slot] != node:
        life[slot], life[slot + _KEPT] = node, _log_likelihood(group, life, log_speed)
    return life[slot + _KEPT] - half_precision * (log_speed - mean) ** 2


@inlined
def _set_lattice(life: Any, anchor: float, spacing: float) -> None:
    life[ANCHOR], life[SPACING] = anchor, spacing
    for slot in range(KEYS, KEYS + _KEPT):
        life[slot] = np.nan


@inlined
def _newton(low: float, middle: float, high: float, spacing: float, apart: float, widest: float) -> tuple[float, float]:
    """From three nodes: the way to the mode, and the spacing that suits it."""
    curvature = 2 * middle - low - high
    if not math.isfinite(curvature):
        return 0.0, spacing
    move = (high - low) / 2 / max(curvature, 1e-300) * spacing
    return min(max(move, -2.0), 2.0), min(spacing * apart / math.sqrt(max(curvature, 0.02)), widest)


@jit
def _over_own_speed(group: Any, life: Any, log_shared: float, variance: float) -> float:
    """A life's log likelihood, given its group's log speed. `variance` is that of its own."""
    if not variance > 1e-20:
        return _log_likelihood(group, life, log_shared)
    log_weights, (apart, drop), sd = group[4], _rule(group[1]), math.sqrt(variance)
    mean, half, widest = log_shared - variance / 2, 0.5 / variance, apart * min(sd, _CLIFF)
    centre = mean + (life[GUESS] - mean) * variance / (variance + life[VARIANCE])
    for turn in range(30):
        node = round((centre - life[ANCHOR]) / life[SPACING])
        for k in range(-1, 2):
            log_weights[k] = _inner(group, life, node + k, mean, half)
        spacing, centre = life[SPACING], life[ANCHOR] + node * life[SPACING]
        move, wanted = _newton(log_weights[-1], log_weights[0], log_weights[1], spacing, apart, widest)
        if ((suits := 0.5 * wanted < spacing < 1.1 * wanted) and abs(move) < 3 * spacing) or turn == 29:
            break
        centre += move
        if not suits:
            _set_lattice(life, centre, 0.95 * wanted)
    top, left, right = max(log_weights[-1], log_weights[0], log_weights[1]), 1, 1
    while right < SIDE and log_weights[right] > top - drop:
        right += 1
        log_weights[right] = _inner(group, life, node + right, mean, half)
        top = max(top, log_weights[right])
    # If noise alone could give the readings, there is a second mode where the prior has its own.
    second = centre > mean + 3.5 * sd and _log_likelihood(group, life, mean) > top - drop
    while left < SIDE and (log_weights[-left] > top - drop or (second and centre - left * spacing > mean)):
        left += 1
        log_weights[-left] = _inner(group, life, node - left, mean, half)
        top = max(top, log_weights[-left])
    return log_integral(log_weights, left, right, spacing / sd)


@jit
def _outer(group: Any, lives: Any, count: int, log_speed: float, variance: float, own_variance: float) -> float:
    total = -((log_speed + variance / 2) ** 2) / (2 * variance)
    for k in range(count):
        total += _over_own_speed(group, offset(lives, k * LIFE_WIDTH), log_speed, own_variance)
    return total


@jit
def _place_nodes(
    group: Any, lives: Any, count: int, variance: float, log_weights: Any
) -> tuple[float, float, int, int]:
    """Fills log_weights[−left … right]. Returns the group's log speed at node 0, the spacing, and left and right."""
    settings, rows = group[1], group[2]
    own_variance, (apart, drop), sd = math.log1p(settings[at.CV] ** 2), _rule(settings), math.sqrt(variance)
    precision, weighted, widest = 1 / variance, -0.5, apart * min(sd, _CLIFF)
    for k in range(count):
        life = offset(lives, k * LIFE_WIDTH)
        guess, spread = _rough_speed(settings, offset(rows, int(life[FIRST]) * at.WIDTH), int(life[COUNT]))
        life[GUESS], life[VARIANCE] = math.log(guess), spread
        width = min(math.sqrt(own_variance * spread / (own_variance + spread)), _CLIFF)
        _set_lattice(life, life[GUESS], 0.9 * apart * width)
        precision += 1 / (spread + own_variance)
        weighted += (life[GUESS] + own_variance / 2) / (spread + own_variance)
    centre, spacing = weighted / precision, min(0.9 * apart / math.sqrt(precision), widest)
    for turn in range(30):
        for k in range(-1, 2):
            log_weights[k] = _outer(group, lives, count, centre + k * spacing, variance, own_variance)
        move, wanted = _newton(log_weights[-1], log_weights[0], log_weights[1], spacing, apart, widest)
        if (abs(move) < 3 * spacing and 0.6 * wanted < spacing < 1.1 * wanted) or turn == 29:
            break
        centre, spacing = centre + move, wanted
    top, left, right = max(log_weights[-1], log_weights[0], log_weights[1]), 1, 1
    while right < SIDE and log_weights[right] > top - drop:
        right += 1
        log_weights[right] = _outer(group, lives, count, centre + right * spacing, variance, own_variance)
        top = max(top, log_weights[right])
    mean = -variance / 2
    second = centre > mean + 3.5 * sd and _outer(group, lives, count, mean, variance, own_variance) > top - drop
    while left < SIDE and (log_weights[-left] > top - drop or (second and centre - left * spacing > mean)):
        left += 1
        log_weights[-left] = _outer(group, lives, count, centre - left * spacing, variance, own_variance)
        top = max(top, log_weights[-left])
    return centre, spacing, left, right


@jit
def _places(log_weights: Any, left: int, right: int, chances: Array, cdf: Array, places: Array) -> None:
    """The quantiles of the integrand at `chances`, in spacings from node 0.

    Between two nodes its logarithm is a parabola, with the geometric mean of their curvatures. That is exact for a
    normal peak, and does not overshoot at the edge of a cliff.
    """
    top, size, cdf[0] = log_integral(log_weights, left, right, 1.0), _FINE * (left + right), 0.0
    for k in range(-left, right):
        low, high, curvatures = max(log_weights[k] - top, -1e9), max(log_weights[k + 1] - top, -1e9), 1.0
        for node in (max(k, 1 - left), min(k + 1, right - 1)):
            curvature = 2 * log_weights[node] - log_weights[node - 1] - log_weights[node + 1]
            curvatures *= curvature if 0 < curvature < np.inf else 0.0
        bend = min(math.sqrt(curvatures), abs(high - low) + 4)
        for j in range(_FINE):
            share, cell = (j + 0.5) / _FINE, (k + left) * _FINE + j
            cdf[cell + 1] = cdf[cell] + math.exp(low + share * (high - low + bend * (1 - share) / 2))
    for k in range(len(chances)):
        wanted = chances[k] * cdf[size]
        j = min(max(np.searchsorted(cdf[: size + 1], wanted), 1), size)
        places[k] = (j - (cdf[j] - wanted) / (cdf[j] - cdf[j - 1])) / _FINE - left


@jit
def places_among(log_weights: Array, particles: Array, chances: Array) -> Array:
    """The same for integrands (group, draw, node), counted from the first node. `particles` is as for `run`."""
    places, nodes = np.empty(chances.shape), log_weights.shape[2]
    cdf = np.empty(nodes * _FINE + 1)
    for group, draw in np.ndindex(log_weights.shape[:2]):
        low, high, first = particles[draw], particles[draw + 1], (group * log_weights.shape[1] + draw) * nodes
        _places(pointer(log_weights, first), 0, nodes - 1, chances[group, low:high], cdf, places[group, low:high])
    return places


@jit
def run(
    address: int,
    table: Array,
    clocks: Array,
    steps: Array,
    edges: Array,
    members: Array,
    bounds: Array,
    variance: Array,
    particles: Array,
    chances: Array,
    log_marginal: Array,
    log_speed: Array,
    scratch: Array,
    records: Array,
    start: int,
    stop: int,
) -> None:
    """For the items (group, draw) from `start` to `stop`. A group's lives are those of `members` between its `bounds`.

    `variance` is that of a group's log speed, by draw. The quantiles of that log speed at `chances` (group, particle)
    go to `log_speed`, where each draw has the particles between its entry in `particles` and the next.
    """
    settings, work, lives = pointer(scratch, 0), pointer(scratch, at.SETTINGS), pointer(records, 0)
    inner_weights = offset(work, 5 * at.NODES + SIDE)
    log_weights = offset(inner_weights, 2 * SIDE + 1)
    rows, cdf = offset(log_weights, SIDE + 1), np.empty(2 * SIDE * _FINE + 1)
    for item in range(start, stop):
        index, draw = divmod(item, len(table))
        for k in range(at.SETTINGS):
            settings[k] = table[draw, k]
        count, filled = bounds[index + 1] - bounds[index], 0
        for k in range(count):
            life = members[bounds[index] + k]
            first, size = edges[life], edges[life + 1] - edges[life]
            fill_readings(pointer(table, draw * speeds.COLUMNS), steps, first, size, offset(rows, filled * at.WIDTH))
            for i in range(size):
                row, clock = offset(rows, (filled + i) * at.WIDTH), clocks[draw, int(steps[first + i, speeds.GROUP])]
                row[at.MEAN], row[at.PER_SPEED] = (
                    table[draw, speeds.DRIFT] * clock,
                    table[draw, speeds.PER_CLOCK] * clock,
                )
                row[at.FIXED] = table[draw, speeds.PER_TIME] * steps[first + i, speeds.WAIT]
            lives[k * LIFE_WIDTH + FIRST], lives[k * LIFE_WIDTH + COUNT], filled = filled, size, filled + size
        group = (address, settings, rows, work, inner_weights)
        centre, spacing, left, right = _place_nodes(group, lives, count, variance[draw], log_weights)
        log_marginal[index, draw] = log_integral(log_weights, left, right, spacing / math.sqrt(variance[draw]))
        low, high = particles[draw], particles[draw + 1]
        if high > low and log_marginal[index, draw] > -np.inf:
            _places(log_weights, left, right, chances[index, low:high], cdf, log_speed[index, low:high])
            for k in range(low, high):
                log_speed[index, k] = centre + spacing * log_speed[index, k]
