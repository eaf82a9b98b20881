"""All that the data tell a model: readings and failure times, and their likelihood for each unit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from degbayes.data.levels import Levels
from degbayes.data.readings import FAILURE, Readings
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.driver import life_log_likelihood
from degbayes.prognosis.filters.laplace import laplace
from degbayes.prognosis.likelihood import failure_times
from degbayes.prognosis.likelihood.general_path import PathLives
from degbayes.prognosis.likelihood.hidden_starts import PARTICLES, particle_terms
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.life_ends import LifeEnds
from degbayes.prognosis.likelihood.life_laws import speed_terms
from degbayes.prognosis.likelihood.mode_ends import ModeEnds
from degbayes.prognosis.likelihood.onset import onset_log_likelihood
from degbayes.prognosis.likelihood.shocks import Terms, gain_terms, over_lives
from degbayes.system.compound.sums import Sum
from degbayes.system.lives import LifeLaw
from degbayes.system.processes import hitting
from degbayes.system.system import System

_FAILURES_AT_ONCE, _END_PARTICLES = 100_000, 8
_LEAST_BLOCKS, _PIECES, _LEAST_PIECE = 12, 24, 4


@dataclass(frozen=True, eq=False)
class Observations:
    readings: History
    failure_times: History
    """The stretches that end in a failure with no reading, or with the unit still running."""
    hidden_failures: bool
    likelihood: str
    threshold: Draws | None = None
    timed: bool = True
    """Whether the times to failure are fitted."""
    last_rows: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    """Of each life, where there are failure modes beside the wear."""
    ends_teach_wear: bool = False
    """Whether the threshold is learnt together with the wear, because some failure has no reading."""

    @classmethod
    def of(
        cls,
        system: System,
        data: Readings,
        threshold: Draws | None,
        hidden: bool,
        likelihood: str | None,
        timed: bool = True,
    ) -> Self:
        histories = History.of(system, data), failure_times.intervals_of(system, data, threshold if timed else None)
        last_rows = np.flatnonzero(np.diff(data.life, append=-1) if system.modes else ())
        found = cls(*histories, hidden, likelihood or "exact", threshold, timed, last_rows)
        if (
            timed
            or system.modes
            or system.correlated
            or isinstance(system.process, Sum)
            or not len(found.readings.mode)
        ):
            return found
        ends = found.life_ends(system)
        return replace(found, ends_teach_wear=bool((ends.failed & ends.unread).any()))

    @property
    def data(self) -> Readings:
        return self.readings.steps.data

    def __len__(self) -> int:
        return len(self.readings.mode) + len(self.failure_times.mode)

    def of_rows(self, kept: Array) -> Self:
        """`kept` marks rows of the data."""
        readings, failures = (part.take(kept[part.steps.row]) for part in (self.readings, self.failure_times))
        return replace(self, readings=readings, failure_times=failures, last_rows=self.last_rows[kept[self.last_rows]])

    @cached_property
    def units(self) -> Array:
        return np.unique(np.concatenate([self.readings.unit, self.failure_times.unit, self.data.unit[self.last_rows]]))

    @cached_property
    def counts(self) -> Array:
        """How many identical units each of `units` stands for."""
        return self.data.count[np.searchsorted(self.data.unit, self.units)]

    def grouped(self, levels: Mapping[str, Levels]) -> Self:
        """With these groups in place of its own."""
        return replace(self, readings=self.readings.grouped(levels), failure_times=self.failure_times.grouped(levels))

    @cached_property
    def without_groups(self) -> Self:
        return self.grouped({})

    @cached_property
    def groups(self) -> Levels:
        """The units that share every group's speed. With no column of groups, each unit is by itself."""
        levels = self.readings.levels
        return Levels.crossed(levels.values()) if levels else Levels(self.data.units, np.arange(len(self.data.units)))

    @cached_property
    def blocks(self) -> Array:
        """Those of `groups` that were observed. They are what is independent, and so what is held out."""
        return np.unique(self.groups.of_unit[self.units])

    @property
    def block_counts(self) -> Array:
        return np.ones(len(self.blocks), dtype=np.int64) if self.readings.levels else self.counts

    def thinned(self, size: int) -> Self:
        """Evenly spaced blocks with about `size` observations in all, but a dozen blocks at least.

        Groups that are too large to leave two dozen blocks are first cut into pieces at random. The model still gives
        each piece its right law, though it no longer knows that the pieces of a group are alike.
        """
        whole, most = self, max(len(self.units) * min(size, len(self)) // len(self) // _PIECES, _LEAST_PIECE)
        group = self.groups.of_unit
        if (pieces := np.round(np.bincount(group) / most).clip(1)).max() > 1 and (self.counts == 1).all():
            shuffled = np.lexsort((np.random.default_rng(0).random(len(group))[self.data.by_name], group))
            place = np.argsort(shuffled) - np.searchsorted(group[shuffled], group)
            piece = Levels.named(group * len(group) + place % pieces[group].astype(int))
            whole = self.grouped(dict.fromkeys(self.readings.levels, piece))
        if (wanted := max(_LEAST_BLOCKS, len(whole.blocks) * size // len(self))) >= len(whole.blocks):
            return whole
        by_name = pd.unique(whole.groups.of_unit[self.units[np.argsort(self.data.by_name[self.units])]])
        kept = by_name[draws.spaced(len(by_name), wanted)]
        return whole.of_rows(np.isin(whole.groups.of_unit[self.data.unit], kept))

    @cached_property
    def unwatched(self) -> History:
        """The parts of intervals that came before their units were first seen."""
        entry = failure_times.entries(self.failure_times)
        return self.failure_times.take(entry > 0).until(entry[entry > 0])

    @cached_property
    def late_entries(self) -> History:
        """Those of them that their units had to survive, to be in the data at all."""
        return self.unwatched.take(self.unwatched.from_new)

    @cached_property
    def kinds(self) -> Array:
        return failure_times.kinds(self.failure_times, self.hidden_failures)

    @cached_property
    def pooled(self) -> tuple[Array, Array, Array]:
        """The gain, the drivers and the life of every step that shows wear. A running unit counts as half worn."""
        steps, at, ends = self.readings.steps, self.readings.steps.counted, self.failure_times.steps
        gain = np.append(steps.gain[at], ends.gain * np.where(self.kinds == hitting.SHORT, 0.5, 1))
        return (
            gain,
            np.vstack([self.readings.conditions[at], self.failure_times.conditions]),
            np.append(steps.life[at], ends.life),
        )

    def path_lives(self, system: System) -> PathLives:
        """Where the threshold is certain, the readings alone show that a unit works."""
        if "_path_lives" not in vars(self):
            data, rows = self.data, self.readings.steps.row
            ends = np.searchsorted(data.life, np.unique(data.life[rows]), "right") - 1
            certain = not (system.correlated and np.any(system.correlated.threshold_sd))
            ends = ends[data.event[ends] == FAILURE] if certain or self.hidden_failures else ends
            vars(self)["_path_lives"] = PathLives.of(system, data, rows, ends, self.hidden_failures)
        return vars(self)["_path_lives"]

    def life_ends(self, system: System) -> LifeEnds:
        """It depends on which effects the system has, but not on their values."""
        if "_life_ends" not in vars(self):
            vars(self)["_life_ends"] = LifeEnds.of(system, self.readings.steps, self.hidden_failures, self.threshold)
        return vars(self)["_life_ends"]

    def _of_ends(self, system: System) -> Array:
        """(life, draw). The levels are taken as normal, so the rough filter serves."""
        ends = self.life_ends(system)
        reach = ends.filtered_reach(system, self.readings, _END_PARTICLES, rough=True)
        learnt, sd = (system.threshold or 0.0) + system.threshold_shift, system.threshold_sd
        return np.transpose(ends.of_levels(reach, np.reshape(learnt, (-1, 1)), np.reshape(sd, (-1, 1)), np, log_ndtr))

    def mode_ends(self, system: System) -> ModeEnds:
        """It depends on which effects the system has, but not on their values."""
        if "_mode_ends" not in vars(self):
            timed = self.failure_times.steps.row if self.timed else None
            asked = (self.readings.steps, self.last_rows, timed, self.threshold, self.hidden_failures)
            vars(self)["_mode_ends"] = ModeEnds.of(system, *asked)
        return vars(self)["_mode_ends"]

    def _of_modes(self, system: System) -> Array:
        """(life, draw)."""
        ends, by_row = self.mode_ends(system), draws.take(system, (slice(None), None))  # type: ignore[arg-type]
        assert by_row.modes
        terms = ends.of_lives(by_row.modes, np) + np.zeros((system.draws, 1))
        if ends.read and ends.place is not None and (ends.read.stated is not None or system.threshold is not None):
            learnt = (system.threshold or 0.0) + by_row.threshold_shift
            sd = by_row.threshold_sd if system.thresholds_differ else None
            levels = ends.of_levels(by_row.modes, learnt, sd, by_row.gauge.variance, np, log_ndtr)
            terms[:, ends.place[ends.place >= 0]] += levels[..., ends.place >= 0]
        return terms.T

    def law(self, system: System) -> hitting.Law:
        return hitting.birnbaum_saunders if self.likelihood == "birnbaum_saunders" else type(system.process).hitting

    def only_filtered(self, system: System) -> bool:
        """Whether one run of a filter gives the whole likelihood."""
        apart = (
            system.onset or isinstance(system.process, Sum) or (self.likelihood == "laplace" and system.repair.random)
        )
        return not (apart or len(self.failure_times.mode) or len(self.last_rows) or self.ends_teach_wear)

    def by_unit(self, system: System, fineness: float = 1.0) -> Array:
        """The log likelihood, as (unit, draw), not yet times `counts`. A `fineness` of 0 is a quick approximation."""
        total, history = np.zeros((len(self.units), system.draws)), self.readings
        if len(self.last_rows):
            np.add.at(total, np.searchsorted(self.units, self.data.unit[self.last_rows]), self._of_modes(system))
        if self.ends_teach_wear and len(history.mode):
            np.add.at(total, np.searchsorted(self.units, history.unit), self._of_ends(system))
        if isinstance(system.process, Sum):
            return total + self._of_sum(system)
        if system.correlated:
            lives = self.path_lives(system)
            np.add.at(total, np.searchsorted(self.units, self.data.unit[lives.last_row]), lives.log_likelihood(system))
        elif len(history.mode) and system.onset:
            np.add.at(total, np.searchsorted(self.units, history.unit), onset_log_likelihood(system, history, fineness))
        elif len(history.mode):
            by_laplace = self.likelihood == "laplace" and system.repair.random
            terms = laplace(system, history) if by_laplace else life_log_likelihood(system, history, fineness)
            np.add.at(total, np.searchsorted(self.units, history.unit), terms)
        timed, late = self.failure_times, self.late_entries
        follows = timed.mode == layout.FROM_LAST
        for sign, intervals, kinds in (
            (1, timed.take(~follows), self.kinds[~follows]),
            (1, timed.take(follows), self.kinds[follows]),
            (-1, late, np.full(len(late.mode), hitting.SHORT)),
        ):
            if len(kinds):
                np.add.at(
                    total, np.searchsorted(self.units, intervals.unit), sign * self._timed(system, intervals, kinds)
                )
        return total

    def _of_sum(self, system: System) -> Array:
        """(unit, draw). The chance of surviving to a late entry is an integral of its own, which divides the life's."""

        def ends(intervals: History, kinds: Array) -> Terms:
            return lambda drawn, speed: failure_times.interval_terms(
                drawn, intervals, kinds, self.law(drawn), speed, failure_times.distances(drawn, intervals)
            )

        read, timed, late = self.readings, self.failure_times, self.late_entries
        rows = np.append(read.steps.row, timed.steps.row)
        _, first, life = np.unique(self.data.life[rows], return_index=True, return_inverse=True)
        parts = [gain_terms(read, life), (life[len(read.mode) :], ends(timed, self.kinds))]
        total = np.zeros((len(self.units), system.draws))
        np.add.at(
            total, np.searchsorted(self.units, self.data.unit[rows[first]]), over_lives(system, len(first), parts)
        )
        if count := len(late.mode):
            survival = over_lives(system, count, [(np.arange(count), ends(late, np.full(count, hitting.SHORT)))])
            np.add.at(total, np.searchsorted(self.units, late.unit), -survival)
        return total

    def _timed(self, system: System, intervals: History, kinds: Array) -> Array:
        """(life, draw)."""
        hidden = system.ages_unevenly or (intervals.mode[0] == layout.FROM_LAST and not system.plain)
        terms_of: Any = partial(particle_terms, self.readings) if hidden else failure_times.life_terms
        nodes = 1 if system.plain and not (hidden or system.distances_differ) else PARTICLES
        if isinstance(system.process, LifeLaw) and system.units_differ:
            terms_of, nodes = speed_terms, 4 if system.process.hazard_power is None else 1
        at_once = 1 + _FAILURES_AT_ONCE // (nodes * len(kinds))
        pieces = (draws.take(system, slice(start, start + at_once)) for start in range(0, system.draws, at_once))
        return np.hstack([terms_of(piece, intervals, kinds, self.law(system)) for piece in pieces])
