"""Learning a health index from lives that were followed to their ends."""

from dataclasses import replace

import numpy as np

from degbayes.data.sensors.conditions import ConditionEffect
from degbayes.data.sensors.faults import Faults, kinds_of
from degbayes.data.sensors.health_index import HealthIndex
from degbayes.data.sensors.log import Log
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

_CURVATURES = (-4.0, -2.0, 1e-6, 1.0, 2.0, 2.75, 3.5, 4.25, 5.0, 6.0, 7.5, 10.0, 14.0, 20.0)
_POOLED_ROWS = 30  # What the other regimes' noise counts for in each one's.
_GAIN_SD = 0.5  # Of the prior, around 1, on a signal's response to wear in one regime.
_JUDGED_OVER = 0.05  # Of a typical life's readings.


def learn(log: Log, signals: tuple[str, ...], conditions: tuple[str, ...]) -> HealthIndex:
    """Signals that are constant, once the conditions are taken out, are not in it."""
    if not np.isfinite(log.conditions).all(axis=1).any():
        raise DegbayesError("no row has all its conditions. Fill them in, or name fewer.")
    runs = log.runs()
    patience = 2 * np.quantile(np.maximum.reduceat(runs, log.firsts), 0.75, axis=0, method="lower") + 3
    log = replace(log, signals=np.where(runs > patience, np.nan, log.signals))
    effect = ConditionEffect.learn(log)
    regime, levels = effect.removed(log)
    size = np.fmax.reduce(abs(log.signals), axis=0)
    reach = np.fmax.reduce(levels, axis=0) - np.fmin.reduce(levels, axis=0)
    if not (kept := reach > 1e-8 * size).any():
        raise DegbayesError("every signal is constant, or only follows the conditions. Name signals that show wear.")
    rows = np.isfinite(levels[:, kept]).any(axis=1)
    log, regime, levels = log.take(rows), regime[rows], levels[rows][:, kept]
    if log.sizes.max() < 3:
        raise DegbayesError("a health index is learnt from lives with three readings or more, and there is none.")
    scale = _rough_noise(log, levels)
    levels = levels / scale
    new, end, smooth, spare = _curves(log, levels)
    offset, gain, noise = _by_regime(levels, smooth, spare, regime, effect.regimes)
    low, high = np.nanmin(levels, axis=0), np.nanmax(levels, axis=0)
    failed = log.failed[log.firsts] & (log.sizes > 1)
    return HealthIndex(
        tuple(name for name, used in zip(signals, kept, strict=True) if used),
        conditions,
        replace(effect, coefficients=effect.coefficients[:, kept]),
        scale,
        patience[kept],
        np.array([low - 3 * (high - low), high + 3 * (high - low)]),
        offset,
        gain,
        noise,
        _faults(new, end, failed, log.from_new[log.firsts]),
        max(1.0, _JUDGED_OVER * float(np.median(log.sizes))),
        int(failed.sum()),
    )


def _rough_noise(log: Log, levels: Array) -> Array:
    """From the steps within lives. It is never a tiny part of the signal's own spread."""
    steps = np.diff(levels, axis=0)[np.diff(log.life) == 0]
    variance = np.nansum(steps**2, axis=0) / np.maximum(2 * np.isfinite(steps).sum(axis=0), 1)
    return np.asarray(np.maximum(np.sqrt(variance), 0.02 * np.nanstd(levels, axis=0)))


def _curves(log: Log, levels: Array) -> tuple[Array, Array, Array, Array]:
    """In each life, all signals follow one curve, expm1(curvature × progress), each by a line of its own.

    It returns their levels at the start and at the end, (life, signal), and at each row. The last is the share of a
    degree of freedom that each cell has left.
    """
    present, filled = np.isfinite(levels), np.nan_to_num(levels)
    counted = present[:, :1] if present.all() else present
    count = log.sums(counted)
    mean = log.sums(filled) / np.maximum(count, 1)
    centred = (filled - log.spread(mean)) * present

    def line(curvature: Array) -> tuple[Array, Array, Array, Array]:
        shape = (np.expm1(curvature * log.progress) / np.expm1(curvature))[:, None]
        middle = log.sums(shape * counted) / np.maximum(count, 1)
        squares = log.sums(shape**2 * counted) - count * middle**2
        slope = log.sums(shape * centred) / np.where(squares > 1e-9, squares, np.inf)
        return shape, middle, slope, (slope**2 * squares).sum(axis=1)

    explained = np.array([line(np.array(curvature))[3] for curvature in _CURVATURES])
    # A life that says little of its curvature takes the fleet's.
    usual = explained.sum(axis=1).argmax()
    explained -= ((np.arange(len(_CURVATURES)) - usual) ** 2 / 4)[:, None]
    shape, middle, slope, _ = line(log.spread(np.array(_CURVATURES)[explained.argmax(axis=0)]))
    start = np.where(count > 1, mean - slope * middle, np.nan)
    spare = present * log.spread(np.maximum(count - 2, 0) / np.maximum(count, 1))
    return start, start + slope, log.spread(start) + shape * log.spread(slope), spare


def _by_regime(levels: Array, smooth: Array, spare: Array, regime: Array, count: int) -> tuple[Array, Array, Array]:
    """Each regime's offsets, gains and covariance of the noise, from the regression of the levels on their curves."""
    width, used = levels.shape[1], spare > 0
    offset, gain, noise = np.zeros((count, width)), np.ones((count, width)), np.zeros((count, width, width))
    misses, smooth, freedom = np.where(used, levels - smooth, 0), np.where(used, smooth, 0), np.zeros((count, width))
    for at in range(count):
        rows = regime == at
        miss, state, cells = misses[rows], smooth[rows], np.maximum(used[rows].sum(axis=0), 1)
        state_mean, miss_mean = state.sum(axis=0) / cells, miss.sum(axis=0) / cells
        state, miss = (state - state_mean) * used[rows], (miss - miss_mean) * used[rows]
        slope = (state * miss).sum(axis=0) / ((state**2).sum(axis=0) + _GAIN_SD**-2)
        miss = miss - slope * state
        offset[at], gain[at] = miss_mean - slope * state_mean, 1 + slope
        noise[at], freedom[at] = miss.T @ miss, spare[rows].sum(axis=0)
    root = np.sqrt(freedom.sum(axis=0) + 1)
    pooled = (noise.sum(axis=0) + np.eye(width)) / np.outer(root, root)
    roots = np.sqrt(freedom + _POOLED_ROWS)
    noise = (noise + _POOLED_ROWS * pooled) / (roots[:, None] * roots[..., None])
    # Correlations that rest on few rows are shrunk, which also keeps copies of one signal apart.
    doubt = np.maximum(width / (width + freedom.mean(axis=1)), 0.01)[:, None, None]
    return offset, gain, noise * (1 - doubt * (1 - np.eye(width)))


def _faults(new: Array, end: Array, failed: Array, from_new: Array) -> Faults:
    """With no failures, the third of the lives that moved furthest stand in for them."""
    starts = (from_new & np.isfinite(new).any(axis=1)) | ~from_new[np.isfinite(new).any(axis=1)].any()
    new = np.where(starts[:, None], new, np.nan)
    new = np.where(np.isnan(new), _mean(new), new)
    if not failed.any():
        moved = np.nansum((end - new) ** 2, axis=1)
        failed = (moved >= np.quantile(moved[moved > 0], 2 / 3)) if moved.any() else starts
    kind = kinds_of(np.nan_to_num(end - new)[failed])
    order = np.argsort(-np.bincount(kind), kind="stable")
    # Where the kind is known of failed lives alone, only they can say how it starts.
    groups = [np.flatnonzero(failed)[kind == at] for at in order]
    origins = [new[lives] for lives in groups] if len(groups) > 1 else [new[starts]]
    ends, rises = [end[lives] for lives in groups], [(end - new)[lives] for lives in groups]
    start = np.array([_mean(levels) for levels in origins])
    seen = np.array([np.isfinite(levels).any(axis=0) for levels in ends])
    rise = np.where(seen, np.array([_mean(levels) for levels in ends]) - start, 0.0)
    return Faults(np.bincount(kind)[order], start, rise, *map(_covariances, (ends, rises)))


def _mean(levels: Array) -> Array:
    return np.asarray(np.nansum(levels, axis=0) / np.maximum(np.isfinite(levels).sum(axis=0), 1))


def _covariances(groups: list[Array]) -> Array:
    """Of each group's rows, drawn towards that within all the groups."""
    misses = [np.nan_to_num(levels - _mean(levels)) for levels in groups]
    squares, freedom = np.array([miss.T @ miss for miss in misses]), np.array([len(miss) - 1 for miss in misses])
    pooled, width = squares.sum(axis=0) / max(freedom.sum(), 1), squares.shape[-1]
    return np.asarray((squares + width * pooled) / (freedom + width)[:, None, None])
