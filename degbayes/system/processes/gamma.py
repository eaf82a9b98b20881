"""The gamma process."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expn, gammainc, gammaincc, gammaln

from degbayes.estimate import Array, Draws
from degbayes.numerics import streams
from degbayes.numerics.special import log1p
from degbayes.system.processes import hitting
from degbayes.system.processes.base import Process, bridge_kernel, increment_kernel, law_kernel


@law_kernel
def _law(out: Any, mean: float, variance: float, damping: float) -> float:
    rate = mean / variance
    shape = mean * rate
    out[0], out[1], out[2], out[3] = shape * math.log(rate) - math.lgamma(shape), shape - 1, -rate, 0.0
    out[4], out[5] = shape / (rate + damping), shape / (rate + damping) ** 2
    return -shape * math.log1p(damping / rate) if damping else 0.0


@increment_kernel
def _increment(row: Any, stream: Any, clock: float, _: float) -> float:
    rate = row[0] / row[1] ** 2
    return streams.gamma(stream, row[0] * rate * clock) / rate


@bridge_kernel
def _bridge(row: Any, stream: Any, gain: float, first: float, second: float, _: float, __: float) -> float:
    shape = (row[0] / row[1]) ** 2
    return gain * streams.beta(stream, shape * first, shape * second)


@dataclass(frozen=True, eq=False, init=False)
class Gamma(Process):
    """Monotone wear made of countless small jumps. Give `drift` and `sigma`, or `shape` and `rate`."""

    monotone = True
    hitting = staticmethod(hitting.gamma)
    gain_law, increment, bridge = _law, _increment, _bridge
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
        shape, scaled = np.broadcast_arrays(self.shape * clock, self.rate * distance)
        passed = np.asarray(gammaincc(shape, scaled))
        short = np.asarray(1 - passed)
        small = short < 1e-3
        short[small] = gammainc(shape[small], scaled[small])
        return passed, short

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

    def levy(self, s: Array) -> Array:
        return self.shape * log1p(s / self.rate)

    def jump_excess(self, size: Draws) -> Array:
        return self.drift * expn(2, self.rate * size)
