"""A free shape: a power law that may bend at each sixth of the reference time."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from degbayes.estimate import Array, Draws
from degbayes.numerics.compiled import call, jit, pointer
from degbayes.numerics.elementary import expm1, log1p
from degbayes.system.prior import Prior, around
from degbayes.system.trends.base import BENDS, Trend, step_kernel

_KNOTS = 6
_FLAT = 1e-9  # An exponent of exactly 0 would need a formula of its own.
_PER_LOG_RATIO = 1 / np.diff(np.log(np.arange(1, _KNOTS + 1)))


@step_kernel
def _free(row: Any, age: float, wait: float) -> float:
    """After the exponent, the reference time and the exponent beyond it, the row has the log pace at each knot."""
    width, clock = row[1] / _KNOTS, 0.0
    low, left = age / width, wait / width
    for piece in range(int(max(low, 0.0)) if low < _KNOTS else _KNOTS, _KNOTS + 1):
        span = left if piece == _KNOTS else min(left, piece + 1 - low)
        anchor, exponent = max(piece, 1), row[2] if piece else row[0]
        if 0 < piece < _KNOTS:
            exponent = 1 + (row[3 + piece] - row[2 + piece]) * _PER_LOG_RATIO[piece - 1] or _FLAT
        share = -expm1(-exponent * log1p(span / low)) if low > 0 else 1.0
        clock += anchor * math.exp(row[2 + anchor] + exponent * math.log((low + span) / anchor)) * share / exponent
        low, left = piece + 1.0, left - span
        if left <= 0:
            break
    return width * clock


@jit
def _steps(address: int, table: Array, draw: Array, age: Array, wait: Array) -> Array:
    clock = np.empty(len(draw))
    for at in range(len(draw)):
        clock[at] = call(address, (pointer(table, draw[at] * table.shape[1]), age[at], wait[at]))
    return clock


class _Piece(NamedTuple):
    """From one knot to the next, the pace is a power of the age. Ages are counted in knots."""

    start: int
    end: float
    log_pace: Any
    """At its `anchor`."""
    exponent: Any

    @property
    def anchor(self) -> int:
        return max(self.start, 1)

    def log_pace_at(self, age: Any, xp: Any) -> Any:
        return self.log_pace + (self.exponent - 1) * xp.log(xp.clip(age, self.start or 1e-300, self.end) / self.anchor)

    def step(self, age: Any, wait: Any, xp: Any) -> Any:
        """What it adds to the clock over the part of a wait that lies within it."""
        low = xp.clip(age, self.start, self.end)
        span = xp.clip(wait - xp.maximum(self.start - age, 0), 0, self.end - low)
        # From age 0 the log ratio is infinite. A large number gives the same value, and a finite gradient.
        log_ratio = xp.log1p(span / low) if self.start else xp.where(low > 0, xp.log1p(span / (low + 1e-100)), 1e9)
        share = -xp.expm1(-self.exponent * log_ratio) / self.exponent
        return (low + span) * xp.exp(self.log_pace_at(low + span, xp)) * share


class Free(Trend):
    """Each bend adds to the change in the log pace from one knot to the next, from its own knot on.

    With no bends it is the power law. Beyond the last knot it keeps its last exponent, but not one below both 1 and its
    first: readings cannot show that wear which has lately slowed will go on slowing.
    """

    kernel, parameters, is_candidate = _free, ("exponent", *BENDS), True

    @staticmethod
    def default_prior(name: str, oldest: float) -> Prior:
        return around(1.0, 0.5)

    def _shape(self, xp: Any) -> Iterator[_Piece]:
        """Before it is scaled."""
        log_pace, turn, exponent = 0.0, 0.0, self.exponent
        yield _Piece(0, 1, log_pace, exponent)
        for (start, end), bend in zip(pairwise(range(1, _KNOTS + 1)), self.bends, strict=True):
            turn = turn + bend
            exponent = self.exponent + turn / math.log(end / start)
            yield _Piece(start, end, log_pace, xp.where(xp.abs(exponent) > 0, exponent, _FLAT))
            log_pace = log_pace + (exponent - 1) * math.log(end / start)
        yield _Piece(_KNOTS, 1e300, log_pace, xp.maximum(exponent, xp.minimum(self.exponent, 1.0)))

    def _scaled(self, xp: Any) -> list[_Piece]:
        pieces = list(self._shape(xp))
        whole = sum(piece.step(float(piece.start), 1.0, xp) for piece in pieces[:-1])
        return [piece._replace(log_pace=piece.log_pace - xp.log(whole / _KNOTS)) for piece in pieces]

    @cached_property
    def _pieces(self) -> list[_Piece]:
        return self._scaled(np)

    @property
    def row(self) -> tuple[Any, ...]:
        paces = (piece.log_pace for piece in self._pieces[1:])
        return self.exponent, self.reference_time, self._pieces[-1].exponent, *paces

    @cached_property
    def _table(self) -> Array:
        return np.stack(np.broadcast_arrays(*self.row), axis=-1, dtype=float)

    def step(self, age: Any, wait: Any, xp: Any = np) -> Any:
        """The kernel visits only the pieces that a wait touches, so for arrays it is several times as quick."""
        if xp is not np:
            width = self.reference_time / _KNOTS
            return width * sum(piece.step(age / width, wait / width, xp) for piece in self._scaled(xp))
        table = self._table.reshape(-1, self._table.shape[-1])
        draw = np.arange(len(table)).reshape(self._table.shape[:-1])
        columns = np.broadcast_arrays(draw, np.asarray(age, float), np.asarray(wait, float))
        return _steps(_free.address, table, *(column.flatten() for column in columns)).reshape(columns[0].shape)

    def pace(self, age: Any, xp: Any = np) -> Any:
        if xp is np:  # A step loses no digits, however short.
            age = np.maximum(age, 1e-100 * self.reference_time)
            return self.step(age, 1e-12 * age) / (1e-12 * age)
        (first, *others), knots = self._scaled(xp), age * _KNOTS / self.reference_time
        return xp.exp(first.log_pace_at(knots, xp) + sum(p.log_pace_at(knots, xp) - p.log_pace for p in others))

    def age_at(self, clock: Draws) -> Array:
        width, (first, *others) = self.reference_time / _KNOTS, self._pieces
        left, whole = clock / width, first.step(0.0, 1.0, np)
        age = np.minimum(left / whole, 1) ** (1 / first.exponent)
        for piece in others:
            left, whole = left - whole, piece.step(piece.start, 1.0, np) if piece.start < _KNOTS else np.inf
            grown = piece.exponent * np.clip(left, 0, whole) / (piece.start * np.exp(piece.log_pace))
            age = age + piece.start * np.expm1(np.log1p(np.maximum(grown, 1e-16 - 1)) / piece.exponent)
        return np.asarray(width * age)
