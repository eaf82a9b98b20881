"""What the operating conditions add to each signal: a level for each regime, and a polynomial."""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from math import comb
from typing import Self

import numpy as np
from scipy import sparse

from degbayes.data.sensors.log import Log, patterns
from degbayes.estimate import Array

_GAP = 0.03  # Between two settings of a condition, as a share of its range.
_TIGHT = 0.02  # The most of a discrete condition's variance that lies within its settings.
_MOST_REGIMES, _FEWEST_ROWS, _WELL_READ = 40, 8, 30
_MOST_DEGREE, _MOST_TERMS = 5, 56
_TREND = 4  # The terms of the polynomial in age that stands for a life's wear.


@dataclass(frozen=True, eq=False)
class ConditionEffect:
    """With no regimes there is one, which holds every row."""

    centre: Array
    low: Array
    high: Array
    """(regime, condition). A row that lies within no regime's bounds is unlike any that was seen."""
    scale: Array
    powers: Array
    """(term, condition), of the scaled distances from the regime's centre."""
    coefficients: Array
    """(regime and then term, signal)"""
    needed: Array
    """The conditions that it cannot do without."""

    @classmethod
    def learn(cls, log: Log) -> Self:
        """The form with the least BIC, so that conditions which are mere noise are ignored."""
        complete = np.isfinite(log.conditions).all(axis=1)
        log = log if complete.all() else log.take(complete)
        regime, forms, smooth = _regimes(log.conditions), [], True
        if regime is not None:
            log, regime = log.take(regime >= 0), regime[regime >= 0]
            # A polynomial through a few well-read settings would fit as well, and pretend to know what lies between.
            forms, smooth = cls._by_degree(log, regime), bool(np.median(np.bincount(regime)) < _WELL_READ)
        forms += cls._by_degree(log, np.zeros(len(log.life), dtype=int), _MOST_DEGREE if smooth else 0)
        return min(forms, key=lambda form: form[0])[1]

    @classmethod
    def _by_degree(cls, log: Log, regime: Array, highest: int = _MOST_DEGREE) -> list[tuple[float, Self]]:
        count, settings = int(regime.max()) + 1, log.conditions
        centre, low, high = (
            np.array([summary(settings[regime == at], axis=0) for at in range(count)])
            for summary in (np.mean, np.min, np.max)
        )
        varies = (high > low).any(axis=0)
        scale = np.where(varies, (settings - centre[regime]).std(axis=0), 1.0)
        most = min(_MOST_TERMS, len(regime) // 5)
        degrees = [0, *(d for d in range(1, highest + 1) if 1 < comb(d + int(varies.sum()), d) <= most + 1)]
        terms = [term for d in degrees[1:] for term in combinations_with_replacement(np.flatnonzero(varies), d)]
        powers = np.array([np.bincount(term, minlength=len(scale)) for term in terms], dtype=int)
        powers = powers.reshape(len(terms), len(scale))
        discrete = np.ptp(centre, axis=0) > (high - low).max(axis=0)
        whole = cls(centre, low, high, scale, powers, np.zeros(0), discrete)
        sizes = [count + int((powers.sum(axis=1) <= degree).sum()) for degree in degrees]
        fitted = []
        for size, (misfit, coefficients) in zip(
            sizes, _regressions(log, whole._design(settings, regime), sizes), strict=True
        ):
            needed = discrete | powers[: size - count].any(axis=0)
            # A polynomial may not be followed far, but a condition with no effect may stray.
            margin = np.where(varies & (size > count), 0.15, 1.0) * (high - low)
            margin = np.maximum(margin, _GAP / 3 * np.ptp(settings, axis=0) + 1e-6 * abs(centre))
            bounded = replace(whole, low=low - margin, high=high + margin, needed=needed)
            fitted.append((misfit, replace(bounded, powers=powers[: size - count], coefficients=coefficients)))
        return fitted

    @property
    def regimes(self) -> int:
        return len(self.centre)

    def regime_of(self, settings: Array) -> Array:
        """The nearest that holds each row, or else −1."""
        regime, least = np.full(len(settings), -1), np.full(len(settings), np.inf)
        reach = np.maximum((self.high - self.low).max(axis=0), 1e-300)
        excused = np.isnan(settings) & ~self.needed
        for at in range(self.regimes):
            inside = (((settings >= self.low[at]) & (settings <= self.high[at])) | excused).all(axis=1)
            distance = np.nansum(abs(settings[inside] - self.centre[at]) / reach, axis=1)
            nearer = distance < least[inside]
            rows = np.flatnonzero(inside)[nearer]
            regime[rows], least[rows] = at, distance[nearer]
        return regime

    def removed(self, log: Log) -> tuple[Array, Array]:
        """Each row's regime, and its signals without the effect. They are NaN under unseen conditions."""
        regime = self.regime_of(log.conditions)
        effect = self._design(np.where(regime[:, None] < 0, self.centre[-1], log.conditions), regime)
        return regime, np.where(regime[:, None] < 0, np.nan, log.signals - effect @ self.coefficients)

    def _design(self, settings: Array, regime: Array) -> Array:
        away = np.nan_to_num((settings - self.centre[regime]) / self.scale).T.copy()
        design = np.ones((self.regimes + len(self.powers), len(regime)))
        design[: self.regimes] = regime == np.arange(self.regimes)[:, None]
        for term, powers in zip(design[self.regimes :], self.powers, strict=True):
            for condition in np.repeat(np.arange(len(powers)), powers):
                term *= away[condition]
        return design.T


def _regimes(settings: Array) -> Array | None:
    """Single-linkage clusters of each discrete condition, crossed. A row in a rare one gets −1."""
    cell = np.zeros(len(settings), dtype=int)
    for column in settings.T:
        ordered = np.sort(column)
        span = np.ptp(np.quantile(ordered, [0.002, 0.998])) or np.ptp(ordered)
        level = np.searchsorted(ordered[1:][np.diff(ordered) > _GAP * span], column, side="right")
        common = np.bincount(level)[level] >= _FEWEST_ROWS
        within = column - (np.bincount(level, column) / np.bincount(level))[level]
        if common.any() and within[common].var() <= _TIGHT * column[common].var():
            cell = np.unique(cell * (level.max() + 1) + level, return_inverse=True)[1]
    common = np.bincount(cell) >= _FEWEST_ROWS
    if not 1 < common.sum() <= _MOST_REGIMES or common[cell].mean() < 0.95:
        return None
    return np.where(common, np.cumsum(common) - 1, -1)[cell]


def _regressions(log: Log, design: Array, sizes: list[int]) -> list[tuple[float, Array]]:
    """The BIC and the coefficients, with that many of the design's first columns.

    Wear must not be put down to the conditions, so the fleet has a trend in age, and each life a random one of its own.
    """
    trend = log.progress[:, None] ** np.arange(1, _TREND)
    design = np.hstack([trend, trend * log.failed[:, None], design])
    extra, width = 2 * (_TREND - 1), log.signals.shape[1]
    misfits, coefficients = np.zeros(len(sizes)), [np.zeros((size, width)) for size in sizes]
    masks, which = patterns(np.isfinite(log.signals).T)
    for at, rows in enumerate(masks):
        if not rows.any():
            continue
        part, columns = (log, design) if rows.all() else (log.take(rows), design[rows])
        signals = part.signals[:, which == at]
        mean, count = signals.mean(axis=0), len(signals)
        both = np.hstack([columns, signals - mean])
        of_lives = _random_trends(part) @ both
        gram, edge = both.T @ both - of_lives.T @ of_lives, design.shape[1]
        norm, total = np.sqrt(np.maximum(np.diag(gram)[:edge], 1e-12)), np.diag(gram)[edge:]
        for k, size in enumerate(sizes):
            used = slice(extra + size)
            normal, cross = gram[used, used] / np.outer(norm[used], norm[used]), gram[used, edge:] / norm[used, None]
            solved = np.linalg.lstsq(normal, cross, rcond=1e-11)[0]
            left = np.maximum(total - (solved * cross).sum(axis=0), 1e-10 * total)[total > 0]
            misfits[k] += count * np.log(left).sum() + len(left) * size * np.log(count)
            coefficients[k][:, which == at] = (solved / norm[used, None])[extra:]
            coefficients[k][: sizes[0], which == at] += mean
    return list(zip(misfits.tolist(), coefficients, strict=True))


def _random_trends(log: Log) -> sparse.csr_array:
    """The matrix R for which I − RᵀR weighs rows as if each life's trend were about as large as the noise."""
    basis: list[Array] = []
    for power in range(_TREND):
        column = log.progress**power
        for earlier in basis:
            column = column - earlier * log.spread(log.sums(earlier * column))
        length = log.spread(np.sqrt(log.sums(column**2)))
        basis.append(column / np.where(length > 1e-7, length, np.inf))
    rows = np.arange(len(log.life))
    shrunk = np.array(basis) * log.spread(np.sqrt(log.sizes / (log.sizes + 1)))
    term = log.spread(np.arange(len(log.sizes))) * _TREND + np.arange(_TREND)[:, None]
    return sparse.csr_array((shrunk.ravel(), (term.ravel(), np.tile(rows, _TREND))))
