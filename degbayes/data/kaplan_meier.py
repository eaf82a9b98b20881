"""The Kaplan–Meier estimate of reliability, from times that each end in a failure or are censored."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import betaincinv

from degbayes.estimate import Array


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """A step function, with one entry for each distinct time. A unit that is censored at a time is at risk at it."""

    time: Array
    at_risk: Array
    failures: Array
    reliability: Array
    """Just after each time."""

    @classmethod
    def of(cls, times: Array, failed: Array) -> Self:
        time, index, counts = np.unique(times, return_inverse=True, return_counts=True)
        at_risk, failures = counts[::-1].cumsum()[::-1], np.bincount(index, failed, len(time))
        return cls(time, at_risk, failures, np.cumprod(1 - failures / at_risk))

    def at(self, ages: Array) -> Array:
        return np.append(1.0, self.reliability)[np.searchsorted(self.time, ages, "right")]

    def limits(self, ages: Array, tail: float = 0.05) -> tuple[Array, Array]:
        """Pointwise confidence limits, each wrong with a chance of about `tail` at most, up to the last time.

        They are Clopper and Pearson's at Peto's effective sample size, so they are exact without censoring.
        """
        following = np.minimum(np.searchsorted(self.time, ages), len(self.time) - 1)
        size = self.at_risk[following] / np.append(1.0, self.reliability)[following]
        return binomial_limits(self.at(ages), size, tail)


def binomial_limits(share: Array, size: Array, tail: float) -> tuple[Array, Array]:
    """Clopper and Pearson's confidence limits for a chance."""
    hits, misses = np.maximum(share * size, 1e-9), np.maximum((1 - share) * size, 1e-9)
    return betaincinv(hits, misses + 1, tail), 1 - betaincinv(misses, hits + 1, tail)
