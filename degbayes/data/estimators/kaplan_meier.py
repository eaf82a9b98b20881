"""The Kaplan–Meier estimate of reliability, from times that each end in a failure or are censored."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from degbayes.estimate import Array

_ENOUGH_AT_RISK = 10


def at_or_past(index: Array, count: Array, size: int) -> Array:
    """For each place on a grid, how many units have that index or a later one."""
    return np.bincount(index, count, size)[::-1].cumsum()[::-1]


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """A life table, with one entry for each distinct time.

    A unit is at risk after its entry, and up to and at the time at which it fails or is censored.
    """

    time: Array
    at_risk: Array
    failures: Array
    last_entry: float = 0.0
    start: float = 0.0
    """The estimate is for units that reach this age."""

    @classmethod
    def of(cls, times: Array, failed: Array, count: ArrayLike = 1, entry: ArrayLike = 0.0) -> Self:
        counts, entries = np.broadcast_arrays(count, entry, times)[:2]
        late = entries > 0
        time = np.union1d(times, entries[late])
        ended, entered = np.searchsorted(time, times), np.searchsorted(time, entries[late])
        at_risk = at_or_past(ended, counts, len(time)) - at_or_past(entered, counts[late], len(time))
        return cls(time, at_risk, np.bincount(ended, counts * failed, len(time)), float(entries.max()))

    @cached_property
    def reliability(self) -> Array:
        """Just after each time."""
        return np.cumprod(1 - self.failures / np.maximum(self.at_risk, 1e-9))

    def at(self, ages: Array) -> Array:
        return np.append(1.0, self.reliability)[np.searchsorted(self.time, ages, "right")]

    def well_observed(self) -> Self:
        """The estimate over the unbroken stretch of ages, with enough units at risk, that holds the most failures.

        Under late entry nothing is known of the ages that nobody watched, and one failure among the first few units
        would drag down all that follows.
        """
        if not self.last_entry:
            return self
        thin = (self.at_risk < min(_ENOUGH_AT_RISK, self.at_risk.max() / 4)) & (self.time <= self.last_entry)
        stretch = np.cumsum(thin)
        best = np.argmax(np.bincount(stretch, ~thin * (self.failures + 1e-9 * self.at_risk)))
        kept = (stretch == best) & ~thin
        table = {name: getattr(self, name)[kept] for name in ("time", "at_risk", "failures")}
        return replace(self, **table, start=float(self.time[thin][best - 1]) if best else 0.0)

    def limits(self, ages: Array, tail: float = 0.05) -> tuple[Array, Array]:
        """Pointwise confidence limits, each wrong with a chance of about `tail` at most, up to the last time.

        They are Clopper and Pearson's at Peto's effective sample size, so they are exact without censoring. They do not
        hold under late entry, or for Turnbull's estimate.
        """
        following = np.minimum(np.searchsorted(self.time, ages), len(self.time) - 1)
        share, size = self.at(ages), self.at_risk[following] / np.append(1.0, self.reliability)[following]
        hits, misses = np.maximum(share * size, 1e-9), np.maximum((1 - share) * size, 1e-9)
        return betaincinv(hits, misses + 1, tail), 1 - betaincinv(misses, hits + 1, tail)
