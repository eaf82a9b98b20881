"""The inverse Gaussian process."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import erfcx, ndtr

from degbayes.estimate import Array, Draws
from degbayes.numerics import streams
from degbayes.numerics.special import reflection_term, wald_tails
from degbayes.system.processes import hitting
from degbayes.system.processes.base import Process, bridge_kernel, increment_kernel, law_kernel, score_kernel


@law_kernel
def _law(out: Any, mean: float, variance: float, damping: float) -> float:
    rate = mean / variance
    out[0], out[1] = math.log(mean * math.sqrt(rate / (2 * math.pi))) + mean * rate, -1.5
    out[2], out[3] = -rate / 2, -mean * mean * rate / 2
    shrink = math.sqrt(1 + 2 * damping / rate)
    out[4], out[5] = mean / shrink, variance / shrink**3
    return -2 * damping * mean / (1 + shrink)


@score_kernel
def _score(out: Any, sums: Any, mean: float, variance: float) -> float:
    rate = mean / variance
    by_log_rate = (sums[0] - rate * (sums[2] - 2 * mean * sums[0] + mean * mean * sums[3])) / 2
    out[0], out[1] = (sums[0] + by_log_rate) / mean + rate * (sums[0] - mean * sums[3]), -by_log_rate / variance
    out[2], out[3], out[4] = -1.5, -rate / 2, -mean * mean * rate / 2
    return 0.0


@increment_kernel
def _increment(row: Any, stream: Any, clock: float, variance: float) -> float:
    mean = row[0] * clock
    return streams.wald(stream, mean, mean * mean * row[0] / row[1] ** 2)


@bridge_kernel
def _bridge(row: Any, stream: Any, gain: float, first: float, second: float, _: float, __: float) -> float:
    if not (gain > 0 and first > 1e-100 * second):
        return 0.0
    if not second > 1e-100 * first:
        return gain
    # The second part over the first is one of the two roots of an inverse Gaussian draw, picked by its own odds.
    ratio = second / first
    small, large = streams.wald_roots(stream, ratio, row[0] ** 3 / row[1] ** 2 * second**2 / gain)
    takes_small = streams.uniform(stream) * (1 + ratio) * (ratio + small) < ratio * (1 + small)
    return gain / (1 + (small if takes_small else large))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class InverseGaussian(Process):
    """Monotone wear with rarer large jumps than the gamma process. Give `drift`, and `sigma` or `eta`.

    Parameters
    ----------
    drift : float or array of draws
        The mean wear for each unit of time. On a curved trend it is the average up to `reference_time`.
    sigma : float or array of draws
        The standard deviation of the wear over one unit of the trend's clock.
    eta : float or array of draws
        The shape of the inverse Gaussian law of the wear over one unit of clock, which is drift³/sigma².
    **trend
        `trend`, `exponent`, `offset` and `reference_time`, as for `Wiener`.

    Examples
    --------
    >>> import degbayes as db
    >>> print(db.InverseGaussian(drift=2, sigma=1).eta)
    8.0
    """

    monotone = True
    hitting = staticmethod(hitting.inverse_gaussian)
    gain_law, gain_score, increment, bridge = _law, _score, _increment, _bridge
    textbook: ClassVar = {"eta": (3.0, -2.0)}
    spellings = (("drift", "sigma"), ("drift", "eta"))

    def __init__(self, drift: Draws, sigma: Draws | None = None, *, eta: Draws | None = None, **trend: Any) -> None:
        super().__init__(*self._spelt(drift=drift, sigma=sigma, eta=eta), **trend)

    @property
    def eta(self) -> Draws:
        return self.derived("eta")

    def _scores(self, gain: Draws, clock: Draws) -> tuple[Array, Array]:
        with np.errstate(divide="ignore", over="ignore"):
            scale = np.sqrt(self.drift / np.where(np.greater(gain, 0), gain, 0.0)) / self.sigma
            return scale * (gain - self.drift * clock), scale * (np.abs(gain) + self.drift * clock)

    def passage(self, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        survival, cdf = wald_tails(*self._scores(distance, clock))
        return cdf, survival

    def survivors(self, gain: Draws, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        score, reflected_score = self._scores(gain, clock)
        direct, reflection = ndtr(score), reflection_term(score, reflected_score)
        return direct + reflection, self.drift * clock * (direct - reflection)

    @staticmethod
    def skew(order: int) -> float:
        return math.prod(range(1, 2 * order - 2, 2))

    def laplace_exponent(self, s: Array) -> Array:
        return 2 * self.drift * s / (1 + np.sqrt(1 + 2 * s * self.sigma**2 / self.drift))

    def jump_excess(self, size: Draws) -> Array:
        root = np.sqrt(self.drift * size / 2) / self.sigma
        return self.drift * np.exp(-(root**2)) * ((1 + 2 * root**2) * erfcx(root) - 2 * root / np.sqrt(np.pi))

    @staticmethod
    def distribution(pm: Any, mean: Any, variance: Any) -> Any:
        return pm.Wald.dist(mu=mean, lam=mean**3 / variance)

    @staticmethod
    def sums(gain: Array, group: Array) -> Array:
        # Centred on the harmonic mean, Σ (x − m)²/x splits into two terms that cannot cancel.
        count = np.bincount(group)
        harmonic = count / np.bincount(group, 1 / gain)
        scatter = np.bincount(group, (gain - harmonic[group]) ** 2 / gain)
        return np.stack([count, harmonic, scatter, np.bincount(group, np.log(gain))])

    @staticmethod
    def sums_log_likelihood(sums: Any, mean: Any, variance: Any, xp: Any) -> Any:
        count, harmonic, scatter, logs = sums[0], sums[1], sums[2], sums[3]
        rate = mean / variance
        misfit = scatter + count * (mean - harmonic) ** 2 / harmonic
        return count * (xp.log(mean) + 0.5 * xp.log(rate / (2 * np.pi))) - 1.5 * logs - 0.5 * rate * misfit
