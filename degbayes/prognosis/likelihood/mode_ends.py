"""What the lives say of the failure modes beside the wear.

No mode struck a life before its end. Where a failure's time has a density under the wear, `failure_times` adds the
modes' hazard to that. Here are the others. One that was read is weighed by how near the threshold it came, and one
that was not is a mode's if it is on record as such, or came far too soon for the wear.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE
from degbayes.data.signs.shortfalls import far_short, recent_rates
from degbayes.data.steps import Steps
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.likelihood.life_ends import LifeEnds, Reach, pooled_moments
from degbayes.system.effects.transform import Scale
from degbayes.system.lives import Modes
from degbayes.system.lives.modes import UNKNOWN, WEAR
from degbayes.system.system import System

_SLACK = 0.1
"""Even a threshold that is stated as certain is a round number. So a failure counts as the wear's if it came within
about this share of the distance."""


@dataclass(frozen=True, eq=False)
class ModeEnds:
    """Terms have the lives on their last axis, and serve both NumPy and PyTensor."""

    row: Array
    """The last of each life."""
    entry: Array
    age: Array
    cause: Array
    blind: Array
    """Whether it is a mode's failure, with no level or time of the wear's to weigh against."""
    read: LifeEnds | None = None
    place: Array | None = None
    """Of each of `read`'s lives among these, or −1 if its level is not weighed."""
    reach: Reach | None = None

    @classmethod
    def of(
        cls, system: System, steps: Steps, row: Array, timed: Array, threshold: Draws | None, hidden: bool, learnt: bool
    ) -> Self:
        """`timed` has the rows that end a time to failure. If the threshold is `learnt`, every level is weighed."""
        data, modes = steps.data, system.modes
        assert modes
        failed = np.isin(data.event[row], (FAILURE, FAILED_AND_MENDED)) & ~np.isin(row, timed)
        cause, entry = modes.index_of(data.cause[row]), data.entry[np.searchsorted(data.life, data.life[row])]
        blind = failed & (cause != WEAR)
        blind[failed] &= (cause[failed] != UNKNOWN) | far_short(steps, row[failed], threshold)
        ends = cls(row, entry, data.age[row], cause, blind & (data.age[row] > 0))
        if not len(steps.row) or (threshold is None and not learnt):
            return ends
        read = LifeEnds.of(system, steps, hidden, threshold)
        place = np.searchsorted(data.life[row], read.final.life).clip(max=len(row) - 1)
        weighed = (data.life[row[place]] == read.final.life) & ((read.failed & failed[place]) | learnt)
        rate = recent_rates(steps, read.last)
        reach = read.reach(read.final.level, 0.0, rate * read.final.wait, pooled_moments(steps, read)[1], Scale(), np)
        return replace(
            ends,
            blind=ends.blind & ~np.isin(np.arange(len(row)), place[weighed & read.failed]),
            read=read,
            place=np.where(weighed, place, -1),
            reach=reach,
        )

    def log_likelihood(self, system: System) -> Array:
        """(life, draw)."""
        by_row: Any = draws.take(system, (slice(None), None))  # type: ignore[arg-type]
        terms = self.of_lives(by_row.modes, np) + np.zeros((system.draws, 1))
        if self.read and self.place is not None and (self.read.stated is not None or system.threshold is not None):
            sd = by_row.threshold_sd if system.thresholds_differ else None
            levels = self.of_levels(by_row.modes, by_row.drawn_threshold, sd, by_row.gauge.variance, np, log_ndtr)
            terms[:, self.place[self.place >= 0]] += levels[..., self.place >= 0]
        return terms.T

    def of_lives(self, modes: Modes, xp: Any) -> Any:
        """For each life, apart from the level at which it ended."""
        log_hazard = xp.log(
            modes.hazard(np.where(self.blind, self.cause, UNKNOWN), np.where(self.blind, self.age, 1), xp)
        )
        return self.blind * log_hazard - modes.hazard_between(UNKNOWN, self.entry, self.age, xp)

    def of_levels(self, modes: Modes, learnt: Any, sd: Any, gauge_variance: Any, xp: Any, log_cdf: Callable) -> Any:
        """For each of `read`'s lives. The threshold is the stated one, or else `learnt`. Its `sd` may be None."""
        read, place = self.read, self.place
        assert read and self.reach and place is not None
        mean = read.final.direction * (learnt if read.stated is None else read.stated)
        sd = xp.sqrt((_SLACK * (mean - read.origin) if sd is None else sd) ** 2 + gauge_variance)
        terms = read.log_terms(self.reach, mean, sd, xp, log_cdf)
        survival = replace(read, failed=np.zeros(len(place), dtype=bool)).log_terms(self.reach, mean, sd, xp, log_cdf)
        age = np.maximum(self.age[place], 1e-3 * read.final.wait)
        failure = modes.beside_wear(self.cause[place], age, age, terms + self.reach.log_rate, survival, xp)
        return xp.where(place < 0, 0.0, xp.where(read.failed, failure, terms))
