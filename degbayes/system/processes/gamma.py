"""The gamma process."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expn, gammainc, gammaln

from degbayes.estimate import Array, Draws
from degbayes.numerics import streams
from degbayes.numerics.special import gamma_tails, log1p
from degbayes.system.processes import hitting
from degbayes.system.processes.base import Process, bridge_kernel, increment_kernel, law_kernel, score_kernel


@law_kernel
def _law(out: Any, mean: float, variance: float, damping: float) -> float:
    rate = mean / variance
    shape = mean * rate
    out[0], out[1], out[2], out[3] = shape * math.log(rate) - math.lgamma(shape), shape - 1, -rate, 0.0
    out[4], out[5] = shape / (rate + damping), shape / (rate + damping) ** 2
    return -shape * math.log1p(damping / rate) if damping else 0.0


@score_kernel
def _score(out: Any, sums: Any, mean: float, variance: float) -> float:
    rate = mean / variance
    shape = raised = mean * rate
    excess = 0.0  # log(raised) − digamma(shape), by the recurrence and then the asymptotic series.
    while 0 < raised < 8:
        excess, raised = excess + 1 / raised, raised + 1
    x = 1 / raised**2
    excess += 0.5 / raised + x * (1 / 12 - x * (1 / 120 - x * (1 / 252 - x * (1 / 240 - x * (1 / 132)))))
    by_log_shape = shape * (sums[0] * (math.log(rate / raised) + excess) + sums[1])
    by_log_rate = sums[0] * shape - rate * sums[2]
    out[0], out[1] = (2 * by_log_shape + by_log_rate) / mean, -(by_log_shape + by_log_rate) / variance
    out[2], out[3], out[4] = shape - 1, -rate, 0.0
    return 0.0


@increment_kernel
def _increment(row: Any, stream: Any, clock: float, _: float) -> float:
    rate = row[0] / row[1] ** 2
    return streams.gamma(stream, row[0] * rate * clock) / rate


@bridge_kernel
def _bridge(row: Any, stream: Any, gain: float, first: float, second: float, _: float, __: float) -> float:
    shape = (row[0] / row[1]) ** 2
    return gain * streams.beta(stream, shape * first, shape * second)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Gamma(Process):
    """Monotone wear made of countless small jumps. Give `drift` and `sigma`, or `shape` and `rate`.

    Parameters
    ----------
    drift : float or array of draws
        The mean wear for each unit of time. On a curved trend it is the average up to `reference_time`.
    sigma : float or array of draws
        The standard deviation of the wear over one unit of the trend's clock.
    shape, rate : float or array of draws
        The gamma law of the wear over one unit of clock. `shape` is (drift/sigma)² and `rate` is drift/sigma².
    **trend
        `trend`, `exponent`, `offset` and `reference_time`, as for `Wiener`.

    Examples
    --------
    >>> import degbayes as db
    >>> process = db.Gamma(shape=4, rate=2)
    >>> print(process.drift, process.sigma)
    2.0 1.0
    """

    monotone = True
    hitting = staticmethod(hitting.gamma)
    gain_law, gain_score, increment, bridge = _law, _score, _increment, _bridge
    textbook: ClassVar = {"shape": (2.0, -2.0), "rate": (1.0, -2.0)}
    spellings = (("drift", "sigma"), ("shape", "rate"))

    def __init__(
        self,
        drift: Draws | None = None,
        sigma: Draws | None = None,
        *,
        shape: Draws | None = None,
        rate: Draws | None = None,
        **trend: Any,
    ) -> None:
        super().__init__(*self._spelt(drift=drift, sigma=sigma, shape=shape, rate=rate), **trend)

    @property
    def shape(self) -> Draws:
        return self.derived("shape")

    @property
    def rate(self) -> Draws:
        return self.derived("rate")

    def passage(self, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        return gamma_tails(self.shape * clock, self.rate * distance)

    def survivors(self, gain: Draws, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        shape, scaled = self.shape * clock, self.rate * np.maximum(gain, 0)
        # P(a, x) exceeds P(a + 1, x) by one Poisson term, which is far cheaper than a second incomplete gamma.
        raised = gammainc(shape + 1, scaled)
        with np.errstate(divide="ignore"):
            term = np.exp(shape * np.log(scaled) - scaled - gammaln(shape + 1))
        return np.minimum(raised + term, 1.0), self.drift * clock * raised

    @staticmethod
    def skew(order: int) -> float:
        return math.factorial(order - 1)

    def laplace_exponent(self, s: Array) -> Array:
        return self.shape * log1p(s / self.rate)

    def jump_excess(self, size: Draws) -> Array:
        return self.drift * expn(2, self.rate * size)

    @staticmethod
    def distribution(pm: Any, mean: Any, variance: Any) -> Any:
        return pm.Gamma.dist(alpha=mean**2 / variance, beta=mean / variance)

    @staticmethod
    def sums(gain: Array, group: Array) -> Array:
        return np.stack([np.bincount(group), np.bincount(group, gain), np.bincount(group, np.log(gain))])

    @staticmethod
    def sums_log_likelihood(sums: Any, mean: Any, variance: Any, xp: Any) -> Any:
        count, total, logs = sums[0], sums[1], sums[2]
        rate = mean / variance
        shape = mean * rate
        log_gamma = (gammaln if xp is np else xp.gammaln)(shape)
        return count * (shape * xp.log(rate) - log_gamma) + (shape - 1) * logs - rate * total
