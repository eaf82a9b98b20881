"""What the end of each life says of the level at which it fails.

A life that still runs is a censored level. One that failed had its level somewhere within the last piece of its wear:
the jump that broke it or, if the failure was only found at an inspection, all the gain since the one before.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from degbayes.data.readings import FAILURE, REPAIR, Readings
from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.system.effects.transform import Scale
from degbayes.system.system import System


class Reach(NamedTuple):
    """For each life: the signed level that it reached, how far below that it may have failed, and their variance."""

    level: Any
    overshoot: Any
    variance: Any


@dataclass(frozen=True, eq=False)
class LifeEnds:
    """An entry for each life that has a reading. Levels are signed, and methods serve both NumPy and PyTensor."""

    last: Array
    """The place of its last reading among the steps."""
    final: Steps
    """The step to that reading or, if the life goes on `unread`, the one from it to the life's last row."""
    failed: Array
    unread: Array
    shown: Array
    """Whether the readings show the final step's gain."""
    window: Array
    """The share of the final step, at its end, within which a failure came. It is 0 if the time is exact."""
    peak: Array
    """A level that it is known to have survived."""
    start: Array
    """The level that it had to survive, to be in the data at all."""
    origin: float
    rise: float
    monotone: bool

    @classmethod
    def of(cls, system: System, steps: Steps, hidden_failures: bool) -> Self:
        data = steps.data
        first, last = np.flatnonzero(steps.first), np.flatnonzero(np.roll(steps.first, -1))
        read, repairs = steps.take(last), np.append(0, np.cumsum(data.event == REPAIR))
        end = np.searchsorted(data.life, read.life, "right") - 1
        # A repair after the last reading hides the level, so the life is followed only up to that reading.
        end = np.where((repairs[end] > repairs[read.row]) & system.repair.hides_level, read.row, end)
        failed, ahead = data.event[end] == FAILURE, data.age[end] - data.age[read.row]
        usual = float(np.median(steps.wait[steps.wait > 0])) if steps.wait.any() else 1.0
        wait = np.where(unread := ahead > 0, ahead, np.where(read.wait > 0, read.wait, usual))
        final = replace(read, start_age=np.where(unread, data.age[read.row], read.start_age), wait=wait)
        shown = system.reads_exactly & ~unread & ~read.first & (read.wait > 0) & (read.mended == 0)
        since_seen = _since_seen(data, end, failed, hidden_failures)
        origin = steps.direction * system.typical_origin
        start = np.where(data.age_known[read.row] | (first == last), origin, steps.level[first])
        rise = float(np.ptp(np.append(steps.level, origin))) or 1.0
        peak = np.fmax(survived_levels(steps, system.reads_exactly), origin - 10 * rise)
        window = np.minimum(since_seen / wait, 1)
        return cls(last, final, failed, unread, shown, window, peak, start, origin, rise, system.process.monotone)

    def reach(self, level: Any, variance: Any, gain: Any, gain_variance: Any, scale: Scale, xp: Any) -> Reach:
        """From the true level at the last reading with its variance, and the moments of the final step's gain.

        A large gain is likelier to hold the level of failure, in proportion to its size. Under gamma wear that makes
        the overshoot's mean exact, and the other monotone processes borrow its formula.
        """
        unread, gain = 1.0 * self.unread, xp.maximum(gain, 1e-12 * self.rise)
        if self.monotone:
            jump = gain_variance / gain
            biased, share = gain + jump, (jump + self.window * gain) / (jump + gain)
            before = np.where(self.shown, self.final.before, self.final.level)
            seen = xp.maximum(scale.forward(self.final.level, xp) - scale.forward(before, xp), 0)
            overshoot = share * xp.where(self.shown, seen, biased)
            scatter = overshoot * jump * (1 - share * self.shown) / 3
        else:
            biased = xp.sqrt(gain**2 + 2 * gain_variance)
            overshoot = self.window * xp.where(self.unread, biased, gain)
            scatter = self.window * gain_variance / 2
        scatter = xp.where(self.unread, gain_variance * (1 - self.window * 2 / 3), scatter * self.failed)
        worn = scale.forward(level, xp) + unread * xp.where(self.failed, biased, gain)
        top = scale.inverse(worn, xp)
        variance = (variance * scale.slope(level, xp) ** 2 + scatter) / scale.slope(top, xp) ** 2
        overshoot = top - scale.inverse(worn - overshoot, xp)
        return Reach(xp.where(self.failed, top, xp.maximum(top, self.peak)), overshoot, variance)

    def log_terms(self, reach: Reach, mean: Any, sd: Any, xp: Any, log_cdf: Callable[[Any], Any]) -> Any:
        """(..., life), given the signed `mean` and the `sd` of the levels of failure, and the normal's `log_cdf`."""
        spread = xp.sqrt(sd**2 + reach.variance + (1e-4 * self.rise) ** 2)
        half = xp.maximum(reach.overshoot / spread / 2, 1e-4)
        score = -abs(reach.level - reach.overshoot / 2 - mean) / spread
        upper, lower = log_cdf(score + half), log_cdf(score - half)
        density = upper + xp.log(-xp.expm1(lower - upper)) - xp.log(2 * half * spread)
        terms = xp.where(self.failed, density, log_cdf((mean - reach.level) / spread))
        return terms - log_cdf((mean - self.start) / spread)


def pooled_moments(steps: Steps, ends: LifeEnds) -> tuple[Array, Array]:
    """The mean and variance of each final step's gain, from the mean and variance of all the gains that were read."""
    steps = steps.take(steps.counted)
    rate = steps.gain.sum() / (steps.wait.sum() or 1.0)
    variance = np.sum((steps.gain - rate * steps.wait) ** 2) / (steps.wait.sum() or 1.0)
    return rate * ends.final.wait, variance * ends.final.wait


def survived_levels(steps: Steps, reads_exactly: bool) -> Array:
    """Each life's highest reading. Behind a noisy gauge only those just before a repair count, so it may be NaN."""
    counts = reads_exactly | (np.roll(steps.mended > 0, -1) & ~np.roll(steps.first, -1))
    return np.fmax.reduceat(np.where(counts, steps.level, np.nan), np.flatnonzero(steps.first))


def _since_seen(data: Readings, end: Array, failed: Array, hidden_failures: bool) -> Array:
    """For each failure that was only found at an inspection, the time since the one before, and otherwise 0.

    Unless failures are hidden, that shows in their rows, most of which then keep to the spacing of the readings.
    """
    gaps = np.where(np.diff(data.life, prepend=-1) == 0, np.diff(data.age, prepend=0), data.age)
    in_step = np.isclose(gaps[end], gaps[end - 1], rtol=0.12, atol=0) & (data.life[end - 1] == data.life[end])
    found = hidden_failures or in_step[failed].sum() > 0.75 * max(failed.sum(), 2)
    return gaps[end] * failed * found
