"""A quick, robust search for readings that are out of line with their neighbours.

A reading is suspect if the level leaves its course there and comes back, or if nothing follows or precedes it to bear
it out. A jump that later readings confirm is never suspect, nor is one with which many lives end. Sizes are in
standard deviations of a step.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import bdtrc, ndtri

from degbayes.data.readings import FAILURE
from degbayes.data.steps import Steps
from degbayes.estimate import Array

_LONGEST_RUN, _FEWEST_STEPS = 3, 5
_CLEAR, _GROSS, _BLATANT = 4.5, 6.0, 20.0


@dataclass(frozen=True, eq=False)
class Screen:
    steps: Steps
    typical_gain: Array
    """For each step, that of a unit of typical speed."""
    sd: Array
    fastest: float = 2.0
    """The most by which a unit may speed up at one step."""

    @classmethod
    def of_fleet(cls, steps: Steps) -> Self | None:
        """With the course and the scatter taken from the readings themselves. None if they are too few."""
        linked = _linked(steps)
        if (moving := linked & (steps.wait > 0)).sum() < _FEWEST_STEPS:
            return None
        later = moving & ~steps.first
        gain = _typical_gains(steps, later if later.sum() >= 2 * _FEWEST_STEPS else moving)
        residual = cls(steps, gain, np.ones(len(gain))).residual
        stretch = np.sqrt(np.maximum(steps.wait / np.median(steps.wait[moving]), 1))
        sd = _robust_sd((residual / stretch)[moving]) * stretch
        if (starts := linked & steps.first).sum() >= 2 * _FEWEST_STEPS:  # Units may start far apart.
            sd[starts] = np.maximum(sd[starts], _robust_sd(residual[starts]))
        finest = np.diff(np.unique(steps.level[:10_000].round(12))).min(initial=np.inf)
        return cls(steps, gain, np.maximum(sd, finest / 2))

    @cached_property
    def expected(self) -> Array:
        """Each step's gain at the median of the speeds over the steps around it, and the typical speed."""
        steps, size = self.steps, len(self.sd)
        chain, reach = np.cumsum(steps.first | ~_linked(steps)), _LONGEST_RUN
        with np.errstate(invalid="ignore", divide="ignore"):
            speed = np.where(_linked(steps) & (self.typical_gain != 0), steps.gain / self.typical_gain, np.nan)
        around = np.ones((size, 2 * reach + 1))
        for shift in (*range(-reach, 0), *range(1, reach + 1)):
            around[:, shift] = np.where(_shifted(chain, shift) == chain, _shifted(speed, shift), np.nan)
        around.sort(axis=1)
        count, rows = np.isfinite(around).sum(axis=1), np.arange(size)
        speed = np.maximum(around[rows, (count - 1) // 2] + around[rows, count // 2], 0) / 2
        return self.typical_gain * np.where(
            steps.first & (count == 2), 1, speed
        )  # One later step may be the wrong one.

    @cached_property
    def residual(self) -> Array:
        return np.where(_linked(self.steps), self.steps.gain - self.expected, np.nan)

    @cached_property
    def _scale(self) -> Array:
        """Speeds are never known well, however fine the gauge."""
        return np.maximum(np.hypot(self.sd, 0.15 * self.expected), 1e-300)

    @cached_property
    def _surprise(self) -> Array:
        """How far a step lies beyond what a change of pace would explain."""
        gain, slow, fast = self.residual + self.expected, self.expected / 3, self.fastest * self.expected
        return np.nan_to_num(abs(gain - gain.clip(np.minimum(slow, fast), np.maximum(slow, fast))) / self._scale)

    @cached_property
    def _continues(self) -> Array:
        return _linked(self.steps) & ~self.steps.first

    def excursions(self, cutoff: float) -> Array:
        """For each reading, the size of the departure and return that it is part of, or else 0."""
        sizes, onward = np.zeros(len(self.sd)), np.where(self._continues, self.residual, np.nan)
        away, least = self.residual, abs(self.residual)
        for run in range(1, _LONGEST_RUN + 1):
            back, scale = _shifted(onward, run), _shifted(self._scale, run)
            height, away = np.minimum(least, abs(back)), away + back
            size = height / np.where(self.steps.first, scale, np.maximum(scale, self._scale))
            returns = abs(away) < np.maximum(height / 2, np.minimum(3.5 * np.maximum(scale, self._scale), height))
            for start in np.flatnonzero(returns & (size > cutoff)):
                if not sizes[max(start - 1, 0) : start + run + 1].any() or run == 1:
                    sizes[start : start + run] = size[start]
            least = np.minimum(least, abs(away))
        # Wrong readings that lie side by side, one high and one low, each turn sharply.
        turn = np.where(onward * np.roll(onward, -1) < 0, np.minimum(self._surprise, np.roll(self._surprise, -1)), 0)
        sharp = (turn > _CLEAR) & (4 * turn > np.maximum(self._surprise, np.roll(self._surprise, -1)))
        return np.maximum(sizes, turn * (sharp & (np.roll(sharp, 1) | np.roll(sharp, -1))))

    @cached_property
    def sudden_ends(self) -> Array:
        """The last readings that jump ahead, if lives end so far more often than a reading elsewhere is out of line."""
        last = self._continues & ~np.append(self._continues[1:], False)
        onward = np.sign(np.nansum(self.steps.gain)) * self.residual > 0
        elsewhere = (1 + np.count_nonzero(self.excursions(_CLEAR))) / len(last)
        jumps = int(np.sum(last & onward & (self._surprise > _CLEAR)))
        return last & onward & (jumps >= 3 and bdtrc(jumps - 1, int(last.sum()), min(elsewhere, 1)) < 0.01)

    def sizes(self, cutoff: float, rivals: bool) -> Array:
        """How far each suspect is out of line, and 0 for the rest. `rivals` keeps both readings of a doubtful step."""
        sizes, followed = self.excursions(cutoff), np.append(self._continues[1:], False)
        explained = (sizes > 0) | (self._continues & (np.roll(sizes, 1) > 0))
        step_in = np.where(explained & (not rivals), 0.0, self._surprise)
        step_out, unanchored = np.roll(step_in, -1) * followed, ~_linked(self.steps)
        after = np.roll(self.residual, -1)
        may_be_wrong = unanchored | (rivals & (~np.roll(followed, -1) | (self.residual * after < -(after**2) / 3)))
        ends = np.maximum(step_in * ~followed, step_out * (may_be_wrong & ~self._continues))
        sizes = np.maximum(sizes, ends * (ends > cutoff) * ~self.sudden_ends)
        return sizes * (self.steps.data.event[self.steps.row] != FAILURE)

    @cached_property
    def _clear_sizes(self) -> Array:
        sizes = self.sizes(_CLEAR, rivals=False)
        # Where real jumps are common, as when batteries recover, a reading has to stand out from those too.
        jumps = self._surprise[(sizes == 0) & (np.roll(sizes, 1) == 0) & (np.roll(sizes, -1) == 0) & self._continues]
        if (jumps > _CLEAR).sum() >= 3 + (sizes > 0).sum() / 2:
            sizes *= sizes > 2 * np.quantile(jumps[jumps > _CLEAR], 0.9)
        sizes[self._false_resets()] = np.inf
        return sizes

    def _false_resets(self) -> Array:
        """The readings that pass for a replacement, though those on either side of them agree."""
        level, followed = self.steps.level, np.append(self._continues[1:], False)
        at = np.flatnonzero(np.isin(self.steps.row, self.steps.data.unexplained) & self._continues)
        with np.errstate(invalid="ignore", divide="ignore"):
            before, after = (
                x / self.steps.gain[at] for x in (level[at] - level[at - 2], np.roll(level, -1)[at] - level[at - 1])
            )
        earlier_is_wrong = self._continues[at - 1] & (before < 0.35)
        return np.append(at[earlier_is_wrong] - 1, at[~earlier_is_wrong & (~followed[at] | (after < 0.35))])

    @property
    def clear_errors(self) -> Array:
        """Which readings are clearly out of line."""
        return self._clear_sizes > 0

    @property
    def is_gross(self) -> bool:
        """Whether some reading is far enough out of line to be weighed, though nobody asked for that."""
        return bool((self._clear_sizes > _GROSS).any())

    @property
    def is_blatant(self) -> bool:
        """Whether one is so far out, or so many are, that no model should be fitted to them."""
        return bool((self._clear_sizes > _BLATANT).any() or (self._clear_sizes > _GROSS).sum() >= 4)


def around_falls(steps: Steps) -> Array:
    """The readings on either side of a fall, which monotone wear and an exact gauge cannot give, if falls are rare."""
    falls = _linked(steps) & (steps.wait > 0) & (steps.gain < 0)
    return (falls | np.roll(falls & ~steps.first, -1)) & (falls.sum() <= max(2, 0.05 * len(falls)))


def _linked(steps: Steps) -> Array:
    """The steps whose gain is wear alone, from a reading or from the origin."""
    return np.isfinite(steps.before) & (steps.mended == 0)


def _shifted(values: Array, by: int) -> Array:
    """For each entry, the one that many places later, or NaN."""
    padding = np.full(abs(by), np.nan)
    return np.append(values, padding)[by:] if by > 0 else np.append(padding, values)[:by]


def _typical_gains(steps: Steps, used: Array) -> Array:
    """By a rate of wear that is steady within each band of ages, and that trims the largest gains."""
    wait, middle = steps.wait[used], (steps.start_age + steps.wait / 2)[used]
    rate, bands = steps.gain[used] / wait, np.clip(used.sum() // 10, 1, 16)
    cuts = np.quantile(middle, np.arange(1, bands) / bands, method="lower")
    ages = np.unique(middle)
    cuts = np.unique(((ages[:-1] + ages[1:]) / 2)[np.searchsorted(ages, cuts[cuts < ages[-1]])])
    band, rates = np.searchsorted(cuts, middle), []
    for inside in (band == at for at in range(len(cuts) + 1)):
        rates.append(np.average(rate[inside].clip(*np.quantile(rate[inside], [0.25, 0.75])), weights=wait[inside]))
    edges = np.concatenate([[0], cuts, [steps.end_age.max()]])
    clock = np.append(0, np.cumsum(rates * np.diff(edges)))
    return np.interp(steps.end_age, edges, clock) - np.interp(steps.start_age, edges, clock)


def _robust_sd(residuals: Array) -> float:
    """From as high a quantile as is safe, so that skewed gains and a coarse gauge count."""
    chance = float(np.clip(1 - 3 / len(residuals), 0.5, 0.85))
    return float(np.quantile(abs(residuals), chance) / ndtri((1 + chance) / 2))
