"""The integral of a likelihood over a lognormal speed, and that speed's quantiles. A group applies it once more.

It is the trapezoid rule on the log speed. The nodes start at the integrand's mode, about one of its standard deviations
apart, and go outwards until nothing is left. A dozen or two are enough.

A life's likelihood depends only on the sum of its own log speed and its group's. So its nodes lie on one lattice of
that sum, which every node of the group's integral shares, and it remembers its values there. Nothing is interpolated.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.compiled import call, inlined, jit, offset
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters.rows import at_speed

_CLIFF = 0.35  # However wide a mode, the likelihood can fall off a cliff within about this much log speed.
FINE = 8
"""The cells between two nodes, for quantiles."""


@at.integrand_kernel
def of_one_life(settings: Any, rows: Any, work: Any, life: Any, log_speed: float) -> float:
    speed = math.exp(log_speed)
    if not life.pivot:
        return at_speed(settings, rows, work, life, speed)
    value = life.height + (speed - life.pivot) * (life.slope + life.curvature * (speed - life.pivot))
    return value if value < np.inf else -np.inf


@at.integrand_kernel
def of_a_group(settings: Any, rows: Any, work: Any, group: Any, log_speed: float) -> float:
    total = 0.0
    for k in range(int(group.count)):
        total += over_own_speed(settings, rows, work, offset(group, 1 + k), log_speed)
    return total


@inlined
def _set_lattice(work: Any, life: Any, anchor: float, spacing: float) -> None:
    life.anchor, life.spacing = anchor, spacing
    for slot in range(at.MEMO):
        work[int(life.memo) + slot] = 0.5  # No node has that index.


@inlined
def _log_integrand(task: Any, node: int) -> float:
    address, settings, rows, work, life, mean, variance = task
    slot, log_speed = int(life.memo) + (node & (at.MEMO - 1)), life.anchor + node * life.spacing
    if work[slot] != node:
        work[slot], work[slot + at.MEMO] = node, call(address, (settings, rows, work, life, log_speed))
    return work[slot + at.MEMO] - (log_speed - mean) ** 2 / (2 * variance)


@jit
def _find_mode(task: Any, apart: float, log_weights: Any) -> int:
    """A node near the mode, on a lattice whose spacing suits it. It fills log_weights[−1 … 1]."""
    _, _, _, work, life, mean, variance = task
    widest, share = apart * min(math.sqrt(variance), _CLIFF), variance / (variance + life.variance)
    centre = mean + (life.guess - mean) * share
    if not life.spacing:
        _set_lattice(work, life, centre, min(apart * math.sqrt(share * life.variance), widest))
    for turn in range(30):
        node = round((centre - life.anchor) / life.spacing)
        for k in range(-1, 2):
            log_weights[k] = _log_integrand(task, node + k)
        spacing, curvature = life.spacing, 2 * log_weights[0] - log_weights[-1] - log_weights[1]
        move = min(max((log_weights[1] - log_weights[-1]) / 2 / max(curvature, 1e-300) * spacing, -2.0), 2.0)
        move = min(max(move, -20 * widest), 20 * widest)
        wanted = min(spacing * apart / math.sqrt(max(curvature, 0.02)), widest)
        suits = 0.6 * wanted < spacing < 1.12 * wanted
        if not math.isfinite(curvature) or turn == 29 or (suits and abs(move) < 3 * spacing):
            break
        centre = life.anchor + node * spacing + move
        if not suits:
            _set_lattice(work, life, centre, wanted)
    return node


@jit
def integrate(task: Any, log_weights: Any) -> float:
    """The log integral. It fills log_weights[−left … right].

    `task` is (the integrand's address, settings, rows, work space, life, the log speed's mean, its variance).
    """
    address, settings, rows, work, life, mean, variance = task
    apart, drop = (0.85, 13.0) if life.pivot or settings.fineness > 1 else (1.15, 8.5)
    node, sd = _find_mode(task, apart, log_weights), math.sqrt(variance)
    top, left, right = max(log_weights[-1], log_weights[0], log_weights[1]), 1, 1
    while right < at.SIDE and log_weights[right] > top - drop:
        right += 1
        log_weights[right] = _log_integrand(task, node + right)
        top = max(top, log_weights[right])
    # If noise alone could give the readings, there is a second mode where the prior has its own.
    above = life.anchor + node * life.spacing - mean
    second = above > 3 * sd and call(address, (settings, rows, work, life, mean - sd)) > top - drop
    while left < at.SIDE and (log_weights[-left] > top - drop or (second and left * life.spacing < above + sd)):
        left += 1
        log_weights[-left] = _log_integrand(task, node - left)
        top = max(top, log_weights[-left])
    life.node, life.left, life.right, total = node, left, right, 0.0
    for k in range(-left, right + 1):
        total += math.exp(log_weights[k] - top)
    return top + math.log(total * life.spacing / (sd * math.sqrt(2 * math.pi))) if top > -np.inf else top


@inlined
def integrates(settings: Any) -> bool:
    """Whether a life's own speed is left to `integrate`."""
    return bool(settings.cv > 1e-10 and not settings.follows_speed)


@jit
def over_own_speed(settings: Any, rows: Any, work: Any, life: Any, log_shared: float) -> float:
    """A life's log likelihood, given its group's log speed."""
    address, variance = np.int64(settings.of_one_life), math.log1p(settings.cv**2)
    if not integrates(settings):
        return call(address, (settings, rows, work, life, log_shared))
    task = (address, settings, rows, work, life, log_shared - variance / 2, variance)
    return integrate(task, offset(work, at.OWN_NODES))


@jit
def accumulate(log_weights: Any, left: int, right: int, cdf: Array) -> Array:
    """The integrand's running sum over finer cells, in the start of `cdf`.

    Between two nodes its logarithm is a parabola, with the geometric mean of their curvatures. That is exact for a
    normal peak, and does not overshoot at the edge of a cliff.
    """
    top, cdf[0] = -np.inf, 0.0
    for k in range(-left, right + 1):
        top = max(top, log_weights[k])
    for k in range(-left, right):
        low, high, curvatures = max(log_weights[k] - top, -1e9), max(log_weights[k + 1] - top, -1e9), 1.0
        for node in (max(k, 1 - left), min(k + 1, right - 1)):
            curvature = 2 * log_weights[node] - log_weights[node - 1] - log_weights[node + 1]
            curvatures *= curvature if 0 < curvature < np.inf else 0.0
        bend = min(math.sqrt(curvatures), abs(high - low) + 4)
        for j in range(FINE):
            share, cell = (j + 0.5) / FINE, (k + left) * FINE + j
            cdf[cell + 1] = cdf[cell] + math.exp(low + share * (high - low + bend * (1 - share) / 2))
    return cdf[: FINE * (left + right) + 1]


@inlined
def place_of(cdf: Array, chance: float) -> float:
    """A quantile, in spacings from the first node."""
    wanted = chance * cdf[-1]
    j = min(max(np.searchsorted(cdf, wanted), 1), len(cdf) - 1)
    return (j - (cdf[j] - wanted) / (cdf[j] - cdf[j - 1])) / FINE
