"""Wear that only grows, behind condition grades. The level's distribution is carried on equal cells of its band.

A grade that has not changed says nothing that its last sighting does not, so such a run of steps is taken as one.
"""

import math
from typing import Any

from degbayes.numerics.bands import cut
from degbayes.numerics.compiled import jit, offset
from degbayes.prognosis.filters import layout as at
from degbayes.prognosis.filters.lattice import fill_chances, gain_range, quantile

_CELLS, _MOST_CELLS = 12, 48
_NODES = 8  # Of the gain's lattice, for each cell.
_THIN = 0.02  # A tail that holds less than this is summed, since one minus the rest would lose its digits.
_LEAST = 1e-200
_MASS = 8  # Its place in the work space, after the law.


@jit
def _lay_tail(settings: Any, law: Any, mean: float, variance: float, size: int, weights: Any, tail: Any) -> None:
    """tail[k] is the integral, from k to `size`, of the chance that the gain is greater. Lengths are in nodes."""
    mean, variance = min(max(mean, 1e-9), 1e9), min(max(variance, 1e-9), 1e18)
    first, last = fill_chances(
        settings, law, (mean, variance), gain_range(settings, mean, variance, 0.0), (0, size), weights
    )
    total = beyond = 0.0
    for k in range(last - first + 1):
        total += weights[k]
    if first == 0 and last >= size:
        ratio = weights[last] / weights[last - 1] if weights[last - 1] > 0 else 1.0 * (mean > size)
        summed = min(weights[last] * ratio / (1 - ratio), _THIN) if ratio < 1 else _THIN
        beyond = summed + summed / _THIN * (max(1 - total, 0.0) - summed)
    total, tail[size] = total + beyond, 0.0
    for k in range(max(size + 1, first), last + 1):
        beyond += weights[k - first]
    for k in range(size, 0, -1):
        beyond += weights[k - first] if first <= k <= last else 0.0
        tail[k - 1] = tail[k] + beyond / total


@jit
def _tail_at(tail: Any, size: int, gain: float) -> float:
    if gain <= 0:
        return tail[0] - gain
    k = min(int(gain), size - 1)
    return tail[k] + (gain - k) * (tail[k + 1] - tail[k])


@jit
def _past(tail: Any, size: int, mass: Any, count: int, width: float, edge: float) -> float:
    """The chance of passing an `edge` that is counted from the first of `count` cells, each of that `width`."""
    total, upper = 0.0, _tail_at(tail, size, edge)
    for j in range(count):
        lower = _tail_at(tail, size, edge - (j + 1) * width)
        total, upper = total + mass[j] * (lower - upper), lower
    return total / width


@jit
def _set_level(settings: Any, row: Any, mass: Any, bands: int, cells: int) -> None:
    """To the quantile that is asked for, within a working grade's band."""
    band = int(row.level * bands)
    if settings.level_chance and band < bands:
        low, place = cut(settings, band), quantile(mass, cells, settings.level_chance) + 0.5
        row.filtered = low + (cut(settings, band + 1) - low) * min(place / cells, 1 - 1e-9)


@jit
def _filter(settings: Any, rows: Any, work: Any, count: int, speed: float, bands: int, cells: int) -> float:
    law, mass, fresh = work, offset(work, _MASS), offset(work, _MASS + _MOST_CELLS)
    tail, weights = offset(work, at.NODES), offset(work, 2 * at.NODES)
    total = mean = variance = low = high = 0.0
    size, nodes = 1, _NODES * max(cells, 10)
    for i in range(count):
        row = offset(rows, i)
        band, row.term, row.filtered = min(int(row.level * bands), bands), 0.0, row.level
        if row.restarts:  # A new unit is at exactly 0.
            mean, variance, low, high, size, mass[0] = 0.0, 0.0, 0.0, 0.0, 1, 1.0
        mean, variance = mean + speed * row.mean, variance + speed * row.per_speed + row.fixed
        bottom, top, evidence = cut(settings, band), cut(settings, min(band + 1, bands)), 0.0
        if not (row.afresh or mean):
            row.filtered = 0.0
            continue
        stays = i + 1 < count and not offset(rows, i + 1).restarts and offset(rows, i + 1).level == row.level
        if stays and not (row.afresh or settings.traces) and high == top:
            continue
        if not row.afresh:
            node = (top - low) / (nodes - 1)
            _lay_tail(settings, law, mean / node, variance / node**2, nodes, weights, tail)
            width, shift = ((high - low) / size / node, 0.0) if high else (1.0, 0.5)
            upper = _past(tail, nodes, mass, size, width, (bottom - low) / node + shift) if bottom > low else 1.0
            for k in range(cells * (band < bands)):
                lower = _past(
                    tail, nodes, mass, size, width, (bottom + (top - bottom) * (k + 1) / cells - low) / node + shift
                )
                fresh[k], upper = max(upper - lower, 0.0), lower
                evidence += fresh[k]
            evidence = upper if band == bands else evidence
            # For a grade that is all but impossible the likelihood stays finite, so that a search can leave.
            miss = ((bottom + top - low - high) / 2 - mean) ** 2 / variance
            row.term = math.log(evidence) if evidence > _LEAST else math.log(_LEAST) - math.log1p(miss)
            total += row.term
        mean, variance, low, high, size = 0.0, 0.0, bottom, top, cells
        for k in range(cells):
            mass[k] = fresh[k] / evidence if evidence > _LEAST else 1 / cells
        _set_level(settings, row, mass, bands, cells)
    return total


@at.filter_kernel
def banded(settings: Any, rows: Any, work: Any, count: float, speed: float) -> float:
    """Particles of one draw and speed share one pass. With no `speed_power`, the speed is hidden in the clock."""
    bands, cells = round(1 / settings.resolution), min(max(round(_CELLS * settings.fineness), 8), _MOST_CELLS)
    last = offset(rows, int(count) - 1)
    if rows.filtered_at != speed or settings.traces or not settings.speed_power:
        rows.filtered_at, rows.total = speed, _filter(settings, rows, work, int(count), speed, bands, cells)
    elif last.filtered:  # A new unit stays at 0.
        _set_level(settings, last, offset(work, _MASS), bands, cells)
    return rows.total
