"""Any process behind a noisy or coarse gauge: the level's law is carried on a lattice.

Sums over the lattice are the trapezoid rule, which is all but exact for smooth integrands a few cells wide. A gain's
density is not smooth at 0, and can be narrower than a cell. There three weights are mended so that the mass, mean and
variance come out right. Only the nodes that a reading leaves possible are kept, so a step's work is bounded.
"""

import math
from typing import Any

import numpy as np

from degbayes.numerics.compiled import call, inlined, jit, offset
from degbayes.prognosis.filters import layout as at

_CELLS = 15  # In one step of a coarse gauge. It is odd, so that the steps' edges fall between nodes.
_REACH = 5.7
_SUMMED = 80
_DAMPING = 0.33
_WIDE = 8.0  # In cells. A start with a greater sd is not laid on the lattice.
_LOGS = np.log(np.maximum(np.arange(512), 1))
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


@jit
def _is_repeat(row: Any) -> bool:
    """Whether this is one more reading of the same level."""
    return not row.restarts and row.mean == 0 and row.fixed == 0


@jit
def _spacing(settings: Any, rows: Any, count: int, speed: float) -> float:
    steps = precision = total_variance = skew = 0.0
    together = most_together = 1
    for i in range(count):
        row = offset(rows, i)
        variance = speed * row.per_speed + row.fixed
        together = together + 1 if _is_repeat(row) else 1
        most_together = max(most_together, together)
        if variance > 0 and not row.afresh:
            steps, precision, total_variance = steps + 1, precision + 1 / variance, total_variance + variance
            skew += min(8 * variance / (speed * row.mean) ** 2, 1.0) if settings.monotone else 0
    gauge, resolution = settings.gauge_sd / math.sqrt(most_together), settings.resolution
    ease = 0.95 - 0.55 * skew / steps if steps else 0.95
    cell = math.hypot(ease * gauge, resolution / _CELLS)
    if steps:
        share = 0.7 - 0.35 * resolution / (resolution + 8 * gauge)
        cell = min(cell, share * math.sqrt(max(steps / precision, 0.1 * total_variance / steps)))
    return max(cell, (gauge + resolution / 4) / min(12 * math.sqrt(steps + 1), 70) / 1.5) / settings.fineness


@jit
def _likelihood(settings: Any, cell: float, error: float) -> float:
    """The density of a reading, or its chance if the gauge rounds, for a level in one cell."""
    gauge, resolution = settings.gauge_sd, settings.resolution
    if not resolution:
        return math.exp(-0.5 * (error / gauge) ** 2) / (gauge * _ROOT_TWO_PI)
    inside, blur = resolution / 2 - abs(error), gauge / math.sqrt(0.5)
    sharp = min(max(inside / cell + 0.5, 0.0), 1.0) if cell else 1.0 * (inside >= 0)
    if not gauge:
        return sharp
    soft = (math.erfc(-inside / blur) - math.erfc((resolution - inside) / blur)) / 2
    resolved = min(2 * gauge / cell, 1.0) ** 2 if cell else 1.0
    return resolved * soft + (1 - resolved) * sharp


@jit
def _weigh(settings: Any, cell: float, reading: float, size: int, mass: Any) -> float:
    """Multiply each node by what it makes of the reading, and return the sum."""
    total, gauge = 0.0, settings.gauge_sd / cell
    if not settings.resolution and abs(reading) < 30 * gauge:
        return _times_normal(reading, gauge, 1 / cell, size, mass)
    for k in range(size):
        mass[k] *= _likelihood(settings, cell, (reading - k) * cell)
        total += mass[k]
    return total


@jit
def _chances(
    settings: Any, law: Any, mean: float, variance: float, first: int, last: int, whole: bool, out: Any
) -> None:
    """The chances of gaining `first` to `last` cells. `whole` says that this spans the law."""
    damping = 0.0 if whole else _DAMPING
    transform = math.exp(call(np.int64(settings.law), (law, mean, variance, damping)))
    for k in range(first, last + 1):
        if settings.monotone:
            log = _LOGS[k] if k < len(_LOGS) else math.log(k)
            out[k - first] = math.exp(law[0] + law[1] * log + law[2] * k + law[3] / k) if k > 0 else 0.0
        else:
            out[k - first] = math.exp(-0.5 * (k - mean) ** 2 / variance) / math.sqrt(2 * math.pi * variance)
    narrow = whole and variance < 1
    if not (narrow or (settings.monotone and first == 0 and (whole or law[4] < 4 / _DAMPING))):
        return
    centre = min(max(round(mean), first + 1), last - 1) if narrow else 1
    if narrow:
        out[centre - first - 1] = out[centre - first] = out[centre - first + 1] = 0.0
    # What the sums lack of the moments. A long tail is damped for that, and the damping undone to second order.
    about, fade, ratio = centre if narrow else 0, 1.0, math.exp(-damping)
    mass, shift, square = transform, transform * (law[4] - about), transform * (law[5] + (law[4] - about) ** 2)
    for k in range(first, last + 1):
        weight, fade = out[k - first] * fade, fade * ratio
        mass, shift, square = mass - weight, shift - weight * (k - about), square - weight * (k - about) ** 2
    mass, shift = mass + damping * shift + damping**2 * square / 2, shift + damping * square
    if not narrow:
        shift, square = shift - mass, square - 2 * shift + mass
    near = offset(out, centre - first - 1)
    near[0], near[1], near[2] = near[0] + (square - shift) / 2, near[1] + mass - square, near[2] + (square + shift) / 2
    # No weight may be negative. Moving mass outwards keeps the total and the mean, and adds the least variance.
    for k in range(min(last - centre, 8)):
        lack = max(-near[k], -near[2] if narrow and k == 0 else 0.0, 0.0)
        near[k], near[k + 1], near[k + 2] = near[k] + lack, near[k + 1] - 2 * lack, near[k + 2] + lack
    for k in range(min(last - centre, 8) + 2):
        near[k] = max(near[k], 0.0)


@jit
def gain_range(settings: Any, mean: float, variance: float, push: float) -> tuple[int, int]:
    """The least and the most cells that can be gained, where a reading moves the gain's mean by about `push`."""
    tail = 36 * variance / mean if settings.monotone else 0.0
    least = math.floor(mean - 7 * math.sqrt(variance) + min(push, 0)) - 1
    most = math.ceil(min(mean + 7 * math.sqrt(variance) + max(push, tail), 1e15)) + 1
    return max(least, 0) if settings.monotone else least, most


@jit
def fill_chances(settings: Any, law: Any, gain: Any, possible: Any, wanted: Any, out: Any) -> tuple[int, int]:
    """For a `gain`'s mean and variance, over the `wanted` range or a wider one, which is returned."""
    whole, touches = possible[1] - possible[0] <= _SUMMED, settings.monotone and wanted[0] <= 2
    first, last = possible if whole else (0, max(wanted[1], _SUMMED)) if touches else wanted
    _chances(settings, law, gain[0], gain[1], first, last, whole, out)
    return first, last


@jit
def _lay_start(centre: float, sd: float, mass: Any) -> tuple[int, int]:
    """A normal start. Returns the first node and their number. A narrow one keeps its mean and variance."""
    nearest = round(centre)
    shift = centre - nearest
    if sd < 0.65:
        square = max(sd**2 + shift**2, abs(shift))
        mass[0], mass[1], mass[2] = (square - shift) / 2, 1 - square, (square + shift) / 2
        return nearest - 1, 3
    reach = math.ceil(_REACH * sd)
    for k in range(2 * reach + 1):
        mass[k] = 1.0
    _times_normal(reach + shift, sd, 1.0, 2 * reach + 1, mass)
    return nearest - reach, 2 * reach + 1


@jit
def _times_normal(centre: float, sd: float, scale: float, size: int, mass: Any) -> float:
    """Multiply each node by `scale` times a normal density, whose ratios form a geometric series. Returns the sum."""
    total, tight = 0.0, 1 / sd**2
    density = scale * math.exp(-0.5 * centre**2 * tight) / (sd * _ROOT_TWO_PI)
    ratio, fall = math.exp((centre - 0.5) * tight), math.exp(-tight)
    for k in range(size):
        mass[k] *= density
        total, density, ratio = total + mass[k], density * ratio, ratio * fall
    return total


@jit
def _convolve(settings: Any, law: Any, gain: Any, sd: float, low: float, size: int, out: Any, weights: Any) -> None:
    """The density of a gain plus a normal start with mean 0, at `size` points that are 1 apart, from `low` on.

    The gain has a lattice of its own, whose spacing suits the start's sd.
    """
    spacing = min(max(math.sqrt(gain[1]) / 2, sd / 8), sd / 4) / max(settings.fineness, 1.0)
    spacing = max(spacing, size / at.NODES)
    mean, variance, width = max(gain[0] / spacing, 1e-12), max(gain[1] / spacing**2, 1e-6), sd / spacing
    middle, reach = (low + (size - 1) / 2) / spacing, (size - 1) / (2 * spacing) + 6.5 * width
    for k in range(size):
        out[k] = 0.0
    if not abs(middle) + mean + math.sqrt(variance) < 1e15:
        return
    push = (middle - mean) * variance / (variance + width**2)
    least, most = gain_range(settings, mean, variance, push)
    fewest = max(math.floor(min(middle, mean + push) - reach), least)
    greatest = min(math.ceil(max(middle, mean + push, 0.0) + reach), most)
    if not 0 <= greatest - fewest < 2 * at.NODES:
        return
    first = fill_chances(settings, law, (mean, variance), (least, most), (fewest, greatest), weights)[0]
    fall = math.exp(-1 / sd**2) if size > 1 else 0.0
    for j in range(fewest, greatest + 1):
        centre = j * spacing - low
        density = weights[j - first] * math.exp(-0.5 * (centre / sd) ** 2) / (sd * _ROOT_TWO_PI)
        ratio = math.exp((centre - 0.5) / sd**2) if density and size > 1 else 0.0
        for k in range(size):
            out[k], density, ratio = out[k] + density, density * ratio, ratio * fall


@at.filter_kernel
def first_reading(settings: Any, row: Any, work: Any, _: float, speed: float) -> float:
    """The log density of an exact reading after a normal start and a monotone gain."""
    mean, variance = speed * row.mean, speed * row.per_speed + row.fixed
    sd, gain, density = row.start_sd, row.level - row.start, offset(work, 8)
    _convolve(settings, work, (mean / sd, variance / sd**2), 1.0, gain / sd, 1, density, offset(work, 9))
    if 1e-300 < density[0] < np.inf:
        return math.log(density[0] / sd)
    return -700 - math.log1p(abs(gain - mean) / sd)  # All but impossible, yet finite, so that a search can leave.


@jit
def _moments(mass: Any, size: int) -> tuple[float, float]:
    mean = square = 0.0
    for k in range(size):
        mean, square = mean + mass[k] * k, square + mass[k] * k * k
    return mean, max(square - mean**2, 0.0)


@jit
def _improbable(innovation: float, variance: float) -> float:
    """For a reading that is all but impossible. The likelihood stays finite, so that a search can leave."""
    return -50 - 0.5 * innovation**2 / variance - math.log1p(abs(innovation))


@jit
def quantile(mass: Any, size: int, chance: float) -> float:
    for k in range(size):
        if chance < mass[k]:
            return k + (chance / mass[k] - 0.5) * (size > 1)
        chance -= mass[k]
    return size - 1.0


@inlined
def _spread(mass: Any, size: int, weights: Any, first: int, gains: Any, nodes: Any, out: Any) -> None:
    """Each node's mass moves on by the range of `gains`, whose `weights` start at `first`.

    `out` gets the range of `nodes`, which are counted from the first of `mass`.
    """
    bottom, top = nodes
    for k in range(top - bottom + 1):
        out[k] = 0.0
    for j in range(size):
        begin, end = max(bottom, j + gains[0]), min(top, j + gains[1])
        into, by, weight = offset(out, begin - bottom), offset(weights, begin - j - first), mass[j]
        for k in range(end - begin + 1):
            into[k] += weight * by[k]


@inlined
def _from_reading(settings: Any, cell: float, reading: float, half: float, out: Any) -> tuple[int, int, float]:
    """The level given this reading alone: its lowest and highest nodes, and its total mass."""
    reach = min(half, at.NODES / 2 - 1)
    bottom, top = math.ceil(reading - reach), math.floor(reading + reach)
    for k in range(top - bottom + 1):
        out[k] = 1.0
    return bottom, top, _weigh(settings, cell, reading - bottom, top - bottom + 1, out)


@inlined
def _cut(barrier: float, size: int, mass: Any) -> float:
    """Remove the mass beyond the barrier, and return what is left."""
    total = 0.0
    for k in range(size):
        mass[k] *= min(max(barrier - k + 0.5, 0.0), 1.0)
        total += mass[k]
    return total


@inlined
def _normalise(mass: Any, size: int, total: float, out: Any) -> tuple[int, int]:
    """Without the negligible nodes at either end. Returns the first that is kept, and their number."""
    begin, end = 0, size - 1
    while mass[begin] < 1e-11 * total:
        begin += 1
    while mass[end] < 1e-11 * total:
        end -= 1
    for k in range(end - begin + 1):
        out[k] = mass[begin + k] / total
    return begin, end - begin + 1


@at.filter_kernel
def lattice(settings: Any, rows: Any, work: Any, count: float, speed: float) -> float:
    """All lengths here are in cells, counted from `anchor`."""
    cell = _spacing(settings, rows, int(count), speed)
    gauge, resolution = settings.gauge_sd / cell, settings.resolution / cell
    noise, half = gauge**2 + resolution**2 / 12, resolution / 2 + _REACH * gauge + 1
    law, mass, fresh, weights = work, offset(work, 8), offset(work, 8 + at.NODES), offset(work, 8 + 2 * at.NODES)
    total, anchor, low, size, first, last, known = 0.0, 0.0, 0, 1, 0, -1, (np.nan, np.nan)
    for i in range(int(count)):
        row = offset(rows, i)
        afresh, start_sd, row.term = row.afresh > 0, row.start_sd / cell, 0.0
        if row.restarts:
            start = row.level if afresh else row.start
            anchor = row.level if resolution else start
            low = math.floor((start - anchor) / cell + 1e-9)
            mass[1] = max((start - anchor) / cell - low, 0.0)
            mass[0], size = 1 - mass[1], 1 + (mass[1] > 1e-9)
            if 0 < start_sd <= _WIDE:
                low, size = _lay_start((start - anchor) / cell, start_sd, mass)
            if not (afresh or row.mean or start_sd):
                row.term = math.log(_likelihood(settings, 0.0, row.level - start))
                total, row.filtered = total + row.term, start
                continue
        reading, mean = (row.level - anchor) / cell, speed * row.mean / cell
        variance = max((speed * row.per_speed + row.fixed) / cell**2, 1e-6)
        if not abs(reading) + mean + math.sqrt(variance) < 1e15:
            return -np.inf
        if _is_repeat(row):
            bottom, top = low, low + size - 1
            for k in range(size):
                fresh[k] = mass[k]
            lost = -50 - 0.25 * (reading - low - size / 2) ** 2 / noise
        elif start_sd > _WIDE:
            start, innovation_variance = (row.start - anchor) / cell, start_sd**2 + variance + noise
            innovation = reading - start - mean
            middle, reach = reading - innovation * gauge**2 / innovation_variance, min(half, at.NODES / 2 - 1)
            bottom, top, known = math.ceil(middle - reach), math.floor(middle + reach), (np.nan, np.nan)
            _convolve(settings, law, (mean, variance), start_sd, bottom - start, top - bottom + 1, fresh, weights)
            lost = _improbable(innovation, innovation_variance)
        elif not afresh:
            # A normal approximation says where to look: a surprising reading pulls both ranges out.
            centre, level_variance = _moments(mass, size)
            innovation, innovation_variance = reading - low - centre - mean, level_variance + variance + noise
            mean = max(mean, 1e-12)
            pull, push = -innovation * gauge**2 / innovation_variance, innovation * variance / innovation_variance
            least, most = gain_range(settings, mean, variance, push)
            bottom = max(math.ceil(reading - half + min(pull, 0)), low + least)
            top = min(math.floor(reading + half + max(pull, 0)), low + size - 1 + most)
            if top - bottom >= at.NODES:
                bottom = max(bottom, min(round(reading + pull) - at.NODES // 2, top - at.NODES + 1))
                top = bottom + at.NODES - 1
            fewest, greatest = max(bottom - low - size + 1, least), min(top - low, most)
            if bottom <= top and not (known == (mean, variance) and first <= fewest and greatest <= last):
                first, last = fill_chances(settings, law, (mean, variance), (least, most), (fewest, greatest), weights)
                known = (mean, variance)
            _spread(mass, size, weights, first, (fewest, greatest), (bottom - low, top - low), fresh)
            lost = _improbable(innovation, innovation_variance)
        else:
            bottom, top, lost = 0, -1, 0.0  # Nothing is foreseen, so the reading has no term.
        evidence = _weigh(settings, cell, reading - bottom, top - bottom + 1, fresh)
        if 1e-300 < evidence < np.inf:
            row.term = math.log(evidence)
        else:
            row.term = lost
            bottom, top, evidence = _from_reading(settings, cell, reading, half, fresh)
        if (anchor + cell * (top + 1)) > settings.barrier:
            before, evidence = evidence, _cut((settings.barrier - anchor) / cell - bottom, top - bottom + 1, fresh)
            if not evidence > 1e-300:
                return -np.inf
            row.term += math.log(evidence / before)
        begin, size = _normalise(fresh, top - bottom + 1, evidence, mass)
        low = bottom + begin
        total += row.term
        if settings.level_chance:
            row.filtered = anchor + cell * (low + quantile(mass, size, settings.level_chance))
    return total
