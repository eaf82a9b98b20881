"""The law of a sum's gain over a span.

What has no density is taken out first. Steady drift only shifts the level. Shocks of a fixed size put atoms everywhere,
so their counts are summed. The rest is inverted, less its atom at no shock.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.inversion import invert
from degbayes.numerics.special import complex_exp
from degbayes.system.compound.extended import NODES
from degbayes.system.compound.shocks import Jump, Shocks
from degbayes.system.processes.drift import Drift
from degbayes.system.processes.source import Source

_ELEMENTS_AT_ONCE = 20_000
_MOST_COUNTS = 20_000


class Gains(NamedTuple):
    density: Array
    """Of the part that has one."""
    cdf: Array
    shortfall: Array
    """E max(level − gain, 0)."""
    error: Array


@dataclass(frozen=True, eq=False)
class Term:
    """One source over its own stretch of time."""

    source: Source
    age: Draws
    wait: Draws
    speed: Draws
    active: Array

    def cumulant(self, order: int) -> Array:
        return np.where(self.active, self.source.cumulant(order, self.age, self.wait, self.speed), 0.0)

    @cached_property
    def clock(self) -> Array:
        return np.where(self.active, self.source.step(self.age, self.wait, self.speed), 0.0)

    @property
    def floor(self) -> Draws:
        """What the gain is all but certain to exceed. The inversion needs a positive variable."""
        if isinstance(self.source, Jump):
            return self.active * self.source.size.floor
        if isinstance(self.source, Drift):
            return self.cumulant(1)
        return 0.0 if self.source.monotone else self.cumulant(1) - 8 * np.sqrt(self.cumulant(2))

    @property
    def atom(self) -> Draws:
        """The chance of gaining exactly the floor."""
        if isinstance(source := self.source, Shocks):
            return np.exp(-source.rate * (1 - source.size.zero) * self.clock)
        return np.where(
            self.active, source.size.zero * (source.size.floor == 0) if isinstance(source, Jump) else 0.0, 1.0
        )

    def take(self, at: Array, draw: Array) -> "Term":
        """Of a flattened term, whose source still has one value a draw."""
        columns = (np.asarray(part)[at] for part in (self.age, self.wait, self.speed, self.active))
        return Term(draws.take(self.source, draw[at]), *columns)


def _fixed(source: Source) -> bool:
    return isinstance(source, Shocks | Jump) and source.size.law == "fixed"


def has_atoms(sources: Sequence[Source]) -> bool:
    """Whether a gain other than 0 can have a chance of its own."""
    smoothed = any(not isinstance(source, Shocks | Jump | Drift) for source in sources)
    return not smoothed and any(_fixed(source) or isinstance(source, Drift) for source in sources)


def gain_law(terms: Sequence[Term], level: Draws, tolerance: float, checked: int = 1) -> Gains:
    """The error is that of the cdf or, with `checked` = 0, of the level times the density."""
    size = max(draws.count(term.source) for term in terms)
    parts = [(term.age, term.wait, term.speed, term.active) for term in terms]
    shape = np.broadcast_shapes(np.shape(level), (size,) * (size > 1), *(np.shape(x) for part in parts for x in part))

    def flat(values: Draws) -> Array:
        broadcast = np.empty(shape, np.result_type(values))
        broadcast[...] = values
        return broadcast.ravel()

    draw, levels = flat(np.arange(size) if size > 1 else 0), flat(level)
    flattened = [Term(term.source, *map(flat, part)) for term, part in zip(terms, parts, strict=True)]
    gains = np.empty((4, len(levels)))
    order = np.argsort(draw, kind="stable")  # A draw's elements share their transforms, so they stay together.
    for start in range(0, len(levels), _ELEMENTS_AT_ONCE):
        at = order[start : start + _ELEMENTS_AT_ONCE]
        batch = flattened if size == 1 and len(at) == len(levels) else [term.take(at, draw) for term in flattened]
        remaining, random = (
            levels[at] - sum(t.floor for t in batch),
            [t for t in batch if not isinstance(t.source, Drift)],
        )
        gains[:, at] = _with_counts(random, remaining, draw[at], tolerance, checked)
    density, cdf, shortfall, error = gains.reshape(4, *shape)
    return Gains(np.maximum(density, 0), np.minimum(np.maximum(cdf, 0), 1), shortfall, error)


def _with_counts(terms: list[Term], level: Array, draw: Array, tolerance: float, checked: int) -> Array:
    counted = next((term for term in terms if _fixed(term.source)), None)
    if counted is None:
        return _inverted(terms, level, draw, tolerance, checked)
    gains, every = np.zeros((4, len(level))), np.arange(len(level))
    for chance, remaining in _counts(counted, level):
        if (at := np.flatnonzero((chance > 1e-4 * tolerance) & (remaining >= 0))).size:
            rest = [term.take(at, every) for term in terms if term is not counted]
            gains[:, at] += chance[at] * _with_counts(rest, remaining[at], draw[at], tolerance, checked)
    gains[3] += 1e-2 * tolerance
    return gains


def _counts(term: Term, level: Array) -> Iterator[tuple[Array, Array]]:
    """The chance of each number of shocks, and the level that is then left. Reaching a level is not passing it."""
    source = term.source
    assert isinstance(source, Shocks | Jump)
    step = source.size.mean * (1 - 1e-12)
    if isinstance(source, Jump):
        hit = term.active * (1 - source.size.zero) + 0 * level
        yield from ((1 - hit, level), (hit, level - step))
        return
    mean = np.minimum(source.rate * (1 - source.size.zero) * term.clock, 1e18) + 0 * level
    first = np.floor(np.maximum(mean - 7.5 * np.sqrt(mean) - 2, 0))
    count_range = np.max(np.minimum(mean + 7.5 * np.sqrt(mean) + 12, level // step) - first)
    if count_range > _MOST_COUNTS:
        raise DegbayesError('A life holds millions of these fixed shocks, too many to count. Use process = "gamma".')
    for extra in range(int(count_range) + 1):
        count = first + extra
        yield np.exp(xlogy(count, mean) - mean - gammaln(count + 1)), level - count * step


def _inverted(terms: list[Term], level: Array, draw: Array, tolerance: float, checked: int) -> Array:
    atom = np.ones(len(level)) * math.prod(term.atom for term in terms)
    gains = np.array([0 * level, atom * (level >= 0), atom * np.maximum(level, 0), 0 * level])
    at, every = np.flatnonzero((level > 0) & (atom < 1)), np.arange(len(level))
    if not at.size:
        return gains
    if at.size < len(level):
        terms, level, draw, atom = [term.take(at, every) for term in terms], level[at], draw[at], atom[at]
    sizes = [term.source.size for term in terms if isinstance(term.source, Shocks | Jump)]
    noise = 1e-13 if any(size.by_quadrature for size in sizes) else 1e-15

    def inverted(nodes: int) -> tuple[Array, Array]:
        def transform(points: Array, elements: Array) -> Array:
            batch = terms if len(elements) == len(level) else [term.take(elements, every) for term in terms]
            return _transform(batch, points, level[elements], draw[elements], nodes) - atom[elements]

        return invert(transform, len(level), tolerance, noise, checked)

    rows, error = inverted(NODES)
    if any(hasattr(term.source, "until") for term in terms):
        error += abs(rows - inverted(2 * NODES // 3)[0])[checked]
    gains[:, at] += [rows[0] / level, rows[1], rows[2] * level, error]
    return gains


def _transform(terms: list[Term], points: Array, level: Array, draw: Array, nodes: int) -> Array:
    exponent, factor = np.zeros((len(points), len(level)), dtype=complex), np.ones(1)
    alike = draw[0] == draw[-1] and level.min() == level.max()
    for term in terms:
        source = term.source
        if source.varies:
            exponent -= (
                term.speed * term.active * source.laplace_exponent_over(points / level, term.age, term.wait, nodes)
            )
        elif not source.monotone:
            exponent += (scaled := points / level * np.sqrt(term.cumulant(2))) * (scaled / 2 - 8)
        else:
            # The transform at a level is the same at every time, and for every draw if the parameters are known.
            distinct, first, inverse = source, np.zeros(1, dtype=int), np.zeros(1, dtype=int)
            if not alike:
                distinct = _per_shock(source)
                keys = level + 1j * draw * (draws.count(distinct) > 1)
                _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
            distinct, s = draws.take(distinct, first) if draws.leaves(distinct) else distinct, points / level[first]
            if isinstance(distinct, Jump):
                factor = factor * np.where(term.active, distinct.size.transform(s)[:, inverse], 1.0)
            else:
                exponent -= distinct.laplace_exponent(s)[:, inverse] * (
                    term.clock
                    * (
                        source.rate / distinct.rate
                        if isinstance(source, Shocks) and isinstance(distinct, Shocks)
                        else 1.0
                    )
                )
    return complex_exp(exponent) * factor if factor.ndim > 1 else complex_exp(exponent)


def _per_shock(source: Source) -> Source:
    """Without what only sets the number of shocks, so that a known size law is transformed once for all draws."""
    if not isinstance(source, Shocks):
        return source
    return draws.unchecked(source, rate=1.0, exponent=None, offset=None)
