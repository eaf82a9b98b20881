"""Sources whose law changes with time. Simulation holds each fixed over short pieces, with the right mean."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import gammaln, spence

from degbayes.checks import NOT_NEGATIVE, POSITIVE, settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.quadrature import legendre
from degbayes.numerics.special import log1p
from degbayes.system.compound.shocks import Shocks, damaging
from degbayes.system.compound.sizes import Size
from degbayes.system.processes.gamma import Gamma
from degbayes.system.processes.source import Source

NODES = 32
_PIECES = 120


def _gamma_pieces(source: Source, ends: list[Draws]) -> list[tuple[Draws, Source]]:
    """Each has the true mean and variance. The last goes on for ever."""
    pieces: list[tuple[Draws, Source]] = []
    for start, end in pairwise([0.0, *ends]):
        mean, variance = (
            np.maximum(source.cumulant(k, start, end - start, 1.0) / (end - start), 1e-150) for k in (1, 2)
        )
        pieces.append((np.inf if end is ends[-1] else end, Gamma(mean, np.sqrt(variance))))
    return pieces


@dataclass(frozen=True, eq=False, repr=False)
class Dilog(Source):
    """Gamma wear whose jumps grow with age. Its characteristic function holds a dilogarithm.

    Parameters
    ----------
    drift : float or array of draws
        The mean wear at age t is `drift`·t.
    sigma : float or array of draws
        At an `offset` of 0, the wear's standard deviation at age t is `sigma`·t.
    offset : float or array of draws, default 0
        The jumps grow in proportion to the age plus this.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Dilog(drift=1, sigma=0.2), threshold=10)
    >>> print(f"{db.life(system).mean_life.mean:.1f}")
    10.4
    """

    drift: Draws
    sigma: Draws

    varies = True

    def __post_init__(self) -> None:
        offset = NOT_NEGATIVE.draws("offset", 0.0 if self.offset is None else self.offset)
        if self.trend != "linear":
            raise DegbayesError("The dilog process has a trend of its own. Remove trend.")
        settle(self, offset=None)
        super().__post_init__()
        settle(self, offset=offset)

    def _jump_scales(self, age: Draws, wait: Draws) -> tuple[Draws, Draws, Draws]:
        """The scale of the jumps at both ends of a wait, and the shape for each unit of log time."""
        growth, since = 2 * self.sigma**2 / self.drift, age + (0.0 if self.offset is None else self.offset)
        return growth * since, growth * (since + wait), self.drift / growth

    def cumulant(self, order: int, age: Draws, wait: Draws, speed: Draws) -> Draws:
        first, last, shape = self._jump_scales(age, wait)
        return speed * shape * np.exp(gammaln(order)) / order * (last**order - first**order)

    def laplace_exponent_over(self, s: Array, age: Draws, wait: Draws, nodes: int) -> Array:
        first, last, shape = self._jump_scales(age, wait)
        return shape * (spence(1 + s * first) - spence(1 + s * last))

    def pieces(self, life: Draws) -> list[tuple[Draws, Source]]:
        return _gamma_pieces(self, [life * share for share in np.geomspace(3e-3, 1e3, 70)])


@dataclass(frozen=True, eq=False, repr=False)
class _AgeDependent(Source):
    """Its functions take arrays of ages, and should be smooth. Past `until`, its law stays as it is there."""

    _: KW_ONLY
    until: float

    varies = True
    spellings = ((),)

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, until=POSITIVE.number("until", self.until))
        if self.trend != "linear":
            raise DegbayesError("Functions of time take the place of a trend. Remove trend.")
        try:
            self._cumulant_rate(1, self.until * (np.arange(64) + 1) / 64)
        except TypeError as error:
            raise DegbayesError(
                f"A function of time must take an array of ages ({error}). Write it with NumPy."
            ) from None

    @abstractmethod
    def _cumulant_rate(self, order: int, age: Array) -> Draws:
        """A cumulant's rate of growth."""

    def _integral(self, rate: Callable[[Array], Any], age: Draws, wait: Draws, nodes: int) -> Any:
        """In the cube root of time, which tames a power law at 0."""
        age, end = np.broadcast_arrays(age, np.add(age, wait))
        low, high = (np.cbrt(np.minimum(time, self.until)) for time in (age, end))
        total = rate(np.full(age.shape, self.until)) * (np.maximum(end, self.until) - np.maximum(age, self.until))
        for node, weight in zip(*legendre(nodes), strict=True):
            root = np.maximum(low + (high - low) * node, 1e-20 * np.cbrt(self.until))
            total = total + rate(root**3) * (3 * root**2 * (high - low) * weight)
        return total

    def cumulant(self, order: int, age: Draws, wait: Draws, speed: Draws) -> Draws:
        flat = lambda ages: np.broadcast_to(self._cumulant_rate(order, ages.ravel()), ages.size).reshape(ages.shape)  # noqa: E731
        return speed * self._integral(flat, age, wait, NODES)

    @property
    def _ends(self) -> list[Draws]:
        return [*(self.until * (np.arange(1, _PIECES + 1) / _PIECES) ** 2), 2 * self.until]


@dataclass(frozen=True, eq=False, repr=False)
class ExtendedGamma(_AgeDependent):
    """The gamma process whose jumps change in scale with age.

    Both functions take an array of ages, and should be smooth.

    Parameters
    ----------
    shape : callable
        The cumulative shape A(t), which must not fall.
    rate : callable
        The rate β(t), which must be positive. The mean wear grows by dA(t)/β(t).
    until : float
        The age from which the law stays as it is.

    Examples
    --------
    >>> import degbayes as db
    >>> process = db.ExtendedGamma(shape=lambda t: 4 * t, rate=lambda t: 4 / (1 + t / 10), until=50)
    >>> print(f"{db.life(db.System(process, threshold=15)).mean_life.mean:.1f}")
    10.1
    """

    shape: Callable[[Array], Any]
    rate: Callable[[Array], Any]

    def _at(self, age: Array) -> tuple[Array, Array]:
        early, late = (np.asarray(self.shape(age * (1 + side)), dtype=float) for side in (-1e-5, 1e-5))
        return NOT_NEGATIVE.array("The slope of shape", (late - early) / (2e-5 * age)), POSITIVE.array(
            "rate", self.rate(age)
        )

    def _cumulant_rate(self, order: int, age: Array) -> Draws:
        shape, rate = self._at(age)
        return shape * np.exp(gammaln(order)) / rate**order

    def laplace_exponent_over(self, s: Array, age: Draws, wait: Draws, nodes: int) -> Array:
        return self._integral(lambda ages: (law := self._at(ages))[0] * log1p(s / law[1]), age, wait, nodes)

    def pieces(self, life: Draws) -> list[tuple[Draws, Source]]:
        return _gamma_pieces(self, self._ends)


@dataclass(frozen=True, eq=False, repr=False)
class VaryingShocks(_AgeDependent):
    """Shocks whose rate, or whose law of size, is a function of age.

    A function takes an array of ages, and should be smooth.

    Parameters
    ----------
    rate : float or callable
        The mean number of shocks for each unit of time.
    size : Size or callable
        The law of one shock's damage. A fixed size must change with age.
    until : float
        The age from which the law stays as it is.

    Examples
    --------
    >>> import degbayes as db
    >>> shocks = db.VaryingShocks(rate=1, size=lambda t: db.Size("exponential", mean=1 + t / 10), until=50)
    >>> print(f"{db.life(db.System(shocks, threshold=15)).mean_life.mean:.1f}")
    10.7
    """

    rate: Any
    size: Any

    def _at(self, age: Array) -> tuple[Draws, Size]:
        rate = NOT_NEGATIVE.array("rate", self.rate(age)) if callable(self.rate) else POSITIVE.number("rate", self.rate)
        size = damaging(self.size(age) if callable(self.size) else self.size)
        if size.law == "fixed" and draws.count(size) == 1:
            raise DegbayesError(
                'Here a fixed size must change with time. For a steady one, use a narrow "uniform" law.'
            )
        return rate, size

    def _cumulant_rate(self, order: int, age: Array) -> Draws:
        rate, size = self._at(age)
        return rate * size.moment(order)

    def laplace_exponent_over(self, s: Array, age: Draws, wait: Draws, nodes: int) -> Array:
        return self._integral(lambda ages: (law := self._at(ages))[0] * (1 - law[1].transform(s)), age, wait, nodes)

    def pieces(self, life: Draws) -> list[tuple[Draws, Source]]:
        pieces: list[tuple[Draws, Source]] = []
        for start, end in pairwise([0.0, *self._ends]):
            size = self._at(np.minimum(np.full(2, (start + end) / 2), self.until))[1]
            size = draws.take(size, np.zeros(1, dtype=int))
            rate = self.cumulant(1, start, end - start, 1.0) / ((end - start) * size.moment(1) + 1e-300)
            pieces.append((end if end <= self.until else np.inf, Shocks(np.maximum(rate, 1e-150), size)))
        return pieces
