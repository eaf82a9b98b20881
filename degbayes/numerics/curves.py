"""Distributions of positive times, one a row, tabulated as the normal score of the cdf against log time.

On those axes a lifetime is close to a straight line, so a few dozen knots hold both tails to high relative accuracy.
Beyond the knots a curve goes on straight, which is a lognormal tail.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtr

from degbayes.estimate import Array, Draws
from degbayes.numerics.compiled import inlined, jit
from degbayes.numerics.quadrature import legendre
from degbayes.numerics.roots import solve_rising
from degbayes.numerics.special import discounted, normal_density
from degbayes.work import in_threads

REACH = 7.0
"""Curves span the normal scores ±REACH: probabilities down to about 1e-12."""
_NODES, _WEIGHTS = legendre(4)


@dataclass(frozen=True, eq=False)
class Curves:
    """Arrays are (row, knot), of which each row uses its first `used`. Times come in as (..., row)."""

    log_time: Array
    score: Array
    slope: Array
    used: Array
    endless: Array
    """Rows whose upper tail is so heavy that they have no moments."""
    error: float
    """An estimate of the largest error of a probability."""
    lived: Array | None = None
    """The integral of the survival up to each knot, if that is known already."""

    @classmethod
    def tabulate(
        cls, score_at: Callable[[Array], Array], guess: Array, noise: float = 0.0, reach: float = REACH
    ) -> Self:
        """Tabulate `score_at(log time)`, halving the knots' spacing until a spline predicts the new ones.

        `noise` is the error of the probabilities behind the scores: there is no use in following them more closely.
        `reach` is the greatest score that they can be trusted to.
        """
        # If the median is at 0 or never comes, the guess is the better centre.
        centre = solve_rising(score_at, 0.0, guess, 0.5)
        centre = np.where(abs(centre - guess) < 199, centre, guess)
        first, last = solve_rising(score_at, np.array([[-reach], [reach]]), np.stack([centre, centre]), 0.3, 60)
        first, last = np.minimum(first, centre - 1e-9), np.maximum(last, centre + 1e-9)
        knots = np.linspace(first, last, 17)
        knots = _spread_evenly(np.ascontiguousarray(knots.T), np.ascontiguousarray(score_at(knots).T), 25).T
        scores = score_at(knots)
        for _ in range(4):
            middles = (knots[1:] + knots[:-1]) / 2
            halfway = score_at(middles)
            error = abs(cls.through(knots, scores, scores[-1] < 0, 0.0).at_log_time(middles)[0] - halfway)
            knots, scores = _weave(knots, middles), _weave(scores, halfway)
            if ((error * np.exp(-(halfway**2) / 8) < 5e-5) | (error * normal_density(halfway) < noise)).all():
                break
        # Halving gains a factor of 16 in theory; claim half of it.
        return cls.through(knots, scores, scores[-1] < reach - 1, float((error * normal_density(halfway)).max()) / 8)

    @classmethod
    def through(cls, knots: Array, scores: Array, endless: Array, error: float) -> Self:
        """The spline through points (knot, row)."""
        log_time, score = np.ascontiguousarray(knots.T), np.ascontiguousarray(np.maximum.accumulate(scores).T)
        used = np.full(len(score), len(knots))
        return cls(log_time, score, _spline_slopes(log_time, score), used, endless, error)

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        width = max(piece.score.shape[1] for piece in pieces)

        def stacked(name: str) -> Array:
            tables = [getattr(piece, name) for piece in pieces]
            return np.concatenate([np.pad(table, ((0, 0), (0, width - table.shape[1])), "edge") for table in tables])

        used, endless = (np.concatenate([getattr(piece, name) for piece in pieces]) for name in ("used", "endless"))
        return cls(stacked("log_time"), stacked("score"), stacked("slope"), used, endless, max(p.error for p in pieces))

    @property
    def span(self) -> tuple[Array, Array]:
        """Each row's first and last log time."""
        return self.log_time[:, 0], self._last(self.log_time)

    def _last(self, table: Array) -> Array:
        return table[np.arange(len(table)), self.used - 1]

    def _by_row(self, values: Draws) -> tuple[Array, tuple[int, ...]]:
        shape = np.broadcast_shapes(np.shape(values), self.used.shape)
        return np.array(np.broadcast_to(values, shape), float, order="C").reshape(-1, len(self.used)), shape

    def at_log_time(self, log_time: Draws) -> tuple[Array, Array]:
        """The normal score of the cdf, and its slope."""
        flat, shape = self._by_row(log_time)
        score, slope = np.empty_like(flat), np.empty_like(flat)
        tables = (self.log_time, self.score, self.slope, self.used)
        in_threads(lambda a, b: _look_up(*tables, flat, score, slope, a, b), len(self.used), 1 + 50_000 // len(flat))
        return score.reshape(shape), slope.reshape(shape)

    def tails(self, time: Draws) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            score = self.at_log_time(np.log(time))[0]
        rarer = ndtr(-abs(score))
        return np.where(score < 0, rarer, 1 - rarer), np.where(score < 0, 1 - rarer, rarer)

    def moment(self, order: int) -> Array:
        within = self._running_integral(order, 0.0)
        return np.where(self.endless, np.inf, self._last(within) + self._beyond(order))

    def guessed(self, order: int) -> Array:
        """The share of a moment that lies beyond the knots."""
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(self._beyond(order) / self.moment(order), nan=1.0)

    def _beyond(self, order: int) -> Array:
        """The lognormal tail's share of a moment."""
        end, score, slope = map(self._last, (self.log_time, self.score, self.slope))
        shift = order / slope
        ended = (slope <= 1e-300) & ~self.endless  # The cdf has stepped to 1, as it does when a life is certain.
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = np.exp(shift * (shift / 2 - score) + log_ndtr(shift - score)) - ndtr(-score)
            return np.where(ended, 0.0, np.nan_to_num(np.exp(order * end) * scaled, nan=np.inf, posinf=np.inf))

    def survival_integral(self, discount: float = 0.0) -> Callable[[Draws], Array]:
        """The function that gives the integral of exp(−discount·t)·P(T > t) from 0 to a time."""
        running = self._running_integral(1, discount)
        whole = (
            self._last(running) if discount else np.where(self.endless, np.inf, self._last(running) + self._beyond(1))
        )
        tables = (self.log_time, self.score, self.slope, self.used, running)

        def up_to(time: Draws) -> Array:
            flat, shape = self._by_row(time)
            area = np.empty_like(flat)
            in_threads(
                lambda a, b: _integral_to(*tables, discount, flat, area, a, b), len(self.used), 1 + 10_000 // len(flat)
            )
            return np.where(np.isinf(flat), whole, area).reshape(shape)

        return up_to

    def _running_integral(self, order: int, discount: float) -> Array:
        if self.lived is not None and (order, discount) == (1, 0):
            return self.lived
        running = np.zeros_like(self.score)
        start = np.exp(self.log_time[:, 0])
        running[:, 0] = discounted(start, discount) if order == 1 else start**order
        tables = (self.log_time, self.score, self.slope, self.used, running)
        in_threads(lambda a, b: _accumulate(*tables, order, discount, a, b), len(self.used), 500)
        return running


def _weave(outer: Array, inner: Array) -> Array:
    woven = np.empty((len(outer) + len(inner), *outer.shape[1:]))
    woven[::2], woven[1::2] = outer, inner
    return woven


@jit
def _spread_evenly(knots: Array, scores: Array, size: int) -> Array:
    """Knots at equal steps of a length that counts both the score and log time."""
    spread = np.empty((len(knots), size))
    length = np.zeros(knots.shape[1])
    for row in range(len(knots)):
        for k in range(1, len(length)):
            length[k] = (
                length[k - 1] + abs(scores[row, k] - scores[row, k - 1]) + (knots[row, k] - knots[row, k - 1]) / 4
            )
        k = 1
        for at in range(size):
            wanted = length[-1] * at / (size - 1)
            while k < len(length) - 1 and length[k] < wanted:
                k += 1
            share = (wanted - length[k - 1]) / (length[k] - length[k - 1])
            spread[row, at] = knots[row, k - 1] + share * (knots[row, k] - knots[row, k - 1])
    return spread


@jit
def _spline_slopes(x: Array, y: Array) -> Array:
    """Slopes of the cubic spline with parabolic ends, limited so that it never falls."""
    slopes, upper = np.empty_like(y), np.empty(x.shape[1])
    last = x.shape[1] - 1
    for row in range(len(x)):
        s = slopes[row]
        upper[0], s[0] = 1.0, 2 * (y[row, 1] - y[row, 0]) / (x[row, 1] - x[row, 0])
        for k in range(1, last):
            left, right = x[row, k] - x[row, k - 1], x[row, k + 1] - x[row, k]
            wanted = 3 * (right * (y[row, k] - y[row, k - 1]) / left + left * (y[row, k + 1] - y[row, k]) / right)
            pivot = 2 * (left + right) - right * upper[k - 1]
            upper[k], s[k] = left / pivot, (wanted - right * s[k - 1]) / pivot
        chord = (y[row, last] - y[row, last - 1]) / (x[row, last] - x[row, last - 1])
        s[last] = (2 * chord - s[last - 1]) / (1 - upper[last - 1])
        for k in range(last - 1, -1, -1):
            s[k] -= upper[k] * s[k + 1]
        for k in range(last):
            chord = (y[row, k + 1] - y[row, k]) / (x[row, k + 1] - x[row, k])
            for end in (k, k + 1):
                s[end] = max(min(s[end], 3 * chord), chord / 100, 1e-300)
    return slopes


@inlined
def _piece(x: Array, row: int, used: int, at: float) -> int:
    """The last knot at or before `at`, or −1."""
    low, high = -1, used
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if x[row, middle] <= at else (low, middle)
    return low


@inlined
def _hermite(width: float, y0: float, y1: float, s0: float, s1: float, offset: float) -> tuple[float, float]:
    chord, share = (y1 - y0) / width, offset / width
    square, cube = 3 * chord - 2 * s0 - s1, s0 + s1 - 2 * chord
    return y0 + offset * (s0 + share * (square + share * cube)), s0 + share * (2 * square + 3 * share * cube)


@jit
def _look_up(x: Array, y: Array, s: Array, used: Array, at: Array, score: Array, slope: Array, a: int, b: int) -> None:
    for row in range(a, b):
        for i in range(len(at)):
            k = _piece(x, row, used[row], at[i, row])
            if k < 0 or k == used[row] - 1:
                k = max(k, 0)
                score[i, row], slope[i, row] = y[row, k] + s[row, k] * (at[i, row] - x[row, k]), s[row, k]
            else:
                width, offset = x[row, k + 1] - x[row, k], at[i, row] - x[row, k]
                score[i, row], slope[i, row] = _hermite(
                    width, y[row, k], y[row, k + 1], s[row, k], s[row, k + 1], offset
                )


@inlined
def _area(
    x: Array, y: Array, s: Array, row: int, k: int, last: bool, span: float, order: int, discount: float
) -> float:
    """The integral of exp(−discount·t)·P(T > t) d(t^order) over `span` of log time from knot k."""
    after = k if last else k + 1
    parts = 1 + int(min(span * (order + s[row, k]), 400))
    if not (last or discount) and y[row, after] < -5.9:  # Survival is 1 there, to nine digits.
        return math.exp(order * x[row, k]) * math.expm1(order * span)
    total = 0.0
    for part in range(parts):
        for node in range(len(_NODES)):
            offset = (part + _NODES[node]) * span / parts
            if last:
                score = y[row, k] + s[row, k] * offset
            else:
                width = x[row, after] - x[row, k]
                score = _hermite(width, y[row, k], y[row, after], s[row, k], s[row, after], offset)[0]
            time = math.exp(x[row, k] + offset)
            fade = math.exp(-discount * time) if discount else 1.0
            total += _WEIGHTS[node] * (time if order == 1 else time**order) * fade * math.erfc(score / math.sqrt(2)) / 2
    return total * order * span / parts


@jit
def _accumulate(x: Array, y: Array, s: Array, used: Array, out: Array, order: int, rate: float, a: int, b: int) -> None:
    for row in range(a, b):
        for k in range(used[row] - 1):
            out[row, k + 1] = out[row, k] + _area(x, y, s, row, k, k < 0, x[row, k + 1] - x[row, k], order, rate)


@jit
def _integral_to(
    x: Array, y: Array, s: Array, used: Array, running: Array, rate: float, times: Array, out: Array, a: int, b: int
) -> None:
    for row in range(a, b):
        for i in range(len(times)):
            time = times[i, row]
            k = _piece(x, row, used[row], math.log(time))
            if k < 0:
                out[i, row] = -math.expm1(-rate * time) / rate if rate else time
            else:
                last, span = k == used[row] - 1, math.log(time) - x[row, k]
                if last:  # Past a score of 9 nothing is left to add.
                    span = min(span, max(9 - y[row, k], 0) / s[row, k], 200)
                out[i, row] = running[row, k] + _area(x, y, s, row, k, last, span, np.int64(1), rate)
