"""All that the data tell a model: readings and failure times, and their likelihood for each unit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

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
from degbayes.prognosis.likelihood.onset import onset_log_likelihood
from degbayes.prognosis.likelihood.shocks import shock_log_likelihood
from degbayes.system.compound.sums import Sum
from degbayes.system.processes import hitting
from degbayes.system.system import System

_FAILURES_AT_ONCE = 100_000
_LEAST_BLOCKS, _PIECES, _LEAST_PIECE = 12, 24, 4


@dataclass(frozen=True, eq=False)
class Observations:
    readings: History
    failure_times: History
    """The stretches that end in a failure with no reading, or with the unit still running."""
    hidden_failures: bool
    likelihood: str

    @classmethod
    def of(cls, system: System, data: Readings, threshold: Draws | None, hidden: bool, likelihood: str | None) -> Self:
        return cls(
            History.of(system, data), failure_times.intervals_of(system, data, threshold), hidden, likelihood or "exact"
        )

    @property
    def data(self) -> Readings:
        return self.readings.steps.data

    def __len__(self) -> int:
        return len(self.readings.mode) + len(self.failure_times.mode)

    def of_rows(self, kept: Array) -> Self:
        """`kept` marks rows of the data."""
        readings, failures = (part.take(kept[part.steps.row]) for part in (self.readings, self.failure_times))
        return replace(self, readings=readings, failure_times=failures)

    @cached_property
    def units(self) -> Array:
        return np.union1d(self.readings.unit, self.failure_times.unit)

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
            shuffled = np.lexsort((np.random.default_rng(0).random(len(group)), group))
            piece = Levels.named(group * len(group) + np.argsort(shuffled) % pieces[group].astype(int))
            whole = self.grouped(dict.fromkeys(self.readings.levels, piece))
        if (wanted := max(_LEAST_BLOCKS, len(whole.blocks) * size // len(self))) >= len(whole.blocks):
            return whole
        kept = whole.blocks[draws.spaced(len(whole.blocks), wanted)]
        return whole.of_rows(np.isin(whole.groups.of_unit[self.data.unit], kept))

    @cached_property
    def late_entries(self) -> History:
        """The intervals that their units had to survive, to be in the data at all."""
        entry = failure_times.entries(self.failure_times)
        late = (entry > 0) & self.failure_times.from_new
        return self.failure_times.take(late).until(entry[late])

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

    def law(self, system: System) -> hitting.Law:
        return hitting.birnbaum_saunders if self.likelihood == "birnbaum_saunders" else type(system.process).hitting

    def only_filtered(self, system: System) -> bool:
        """Whether one run of a filter gives the whole likelihood."""
        apart = (
            system.onset or isinstance(system.process, Sum) or (self.likelihood == "laplace" and system.repair.random)
        )
        return not (apart or len(self.failure_times.mode))

    def by_unit(self, system: System, fineness: float = 1.0) -> Array:
        """The log likelihood, as (unit, draw), not yet times `counts`. A `fineness` of 0 is a quick approximation."""
        total, history = np.zeros((len(self.units), system.draws)), self.readings
        if system.correlated:
            lives = self.path_lives(system)
            np.add.at(total, np.searchsorted(self.units, self.data.unit[lives.last_row]), lives.log_likelihood(system))
        elif isinstance(system.process, Sum):
            np.add.at(total, np.searchsorted(self.units, history.unit), shock_log_likelihood(system, history))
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

    def _timed(self, system: System, intervals: History, kinds: Array) -> Array:
        """(life, draw)."""
        hidden = system.ages_unevenly or (intervals.mode[0] == layout.FROM_LAST and not system.plain)
        terms_of = partial(particle_terms, self.readings) if hidden else failure_times.life_terms
        nodes = 1 if system.plain and not (hidden or system.distances_differ) else PARTICLES
        at_once = 1 + _FAILURES_AT_ONCE // (nodes * len(kinds))
        pieces = (draws.take(system, slice(start, start + at_once)) for start in range(0, system.draws, at_once))
        return np.hstack([terms_of(piece, intervals, kinds, self.law(system)) for piece in pieces])
