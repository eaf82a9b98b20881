"""All that the data tell a model: readings and failure times, and their likelihood for each unit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from degbayes.data.levels import Levels
from degbayes.data.readings import Readings
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.laplace import laplace
from degbayes.prognosis.likelihood import failure_times
from degbayes.prognosis.likelihood.from_readings import ends_log_likelihood, readings_log_likelihood
from degbayes.prognosis.likelihood.general_path import PathLives
from degbayes.prognosis.likelihood.hidden_starts import particle_terms
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.life_ends import LifeEnds
from degbayes.prognosis.likelihood.life_laws import speed_terms
from degbayes.prognosis.likelihood.mode_ends import ModeEnds
from degbayes.prognosis.likelihood.shocks import can_weigh, sum_terms
from degbayes.system.compound.sums import Sum
from degbayes.system.lives import LifeLaw
from degbayes.system.processes import hitting
from degbayes.system.system import System

_FAILURES_AT_ONCE = 100_000
_LEAST_BLOCKS, _PIECES, _LEAST_PIECE = 12, 24, 4


@dataclass(frozen=True, eq=False)
class Observations:
    template: System
    """They are laid out for its effects, whatever their values."""
    readings: History
    failure_times: History
    """The stretches that end in a failure with no reading, or with the unit still running."""
    hidden_failures: bool
    likelihood: str
    threshold: Draws | None = None
    timed: bool = True
    """Whether the lives that were read have times to failure. If not, the levels at which they ended are weighed."""
    last_rows: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    """Of the lives whose ends have terms of their own: all under modes beside the wear, those that were read where
    their ends teach the wear, and those that were never read under the general path model."""
    ends_teach_wear: bool = False
    """Whether the threshold is learnt together with the wear, because some life's end has no reading."""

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
        readings, last = History.of(system, data, fitted=True), np.diff(data.life, append=-1) != 0
        read = np.isin(data.life, readings.steps.life)
        level = _stand_in(system, readings) if threshold is None and not timed else threshold
        last_rows = last & bool(system.modes)
        if system.correlated:
            level, last_rows = None, last & ~read & failure_times.ends_an_interval(data)
        # Wear that comes in shocks is far from normal, so its level at an unread end cannot be forecast as such.
        passage = timed or (can_weigh(system, readings) and not system.modes)
        histories = readings, failure_times.intervals_of(system, data, level, passage | ~read)
        found = cls(system, *histories, hidden, likelihood or "exact", threshold, timed, np.flatnonzero(last_rows))
        if timed or found.has_threshold or not read.any():
            return found
        forecast = not isinstance(system.process, Sum) and (found.life_ends.failed & found.life_ends.unread).any()
        if not (forecast or len(found.failure_times.mode)):
            return found
        return replace(found, last_rows=np.flatnonzero(last & read), ends_teach_wear=True)

    @property
    def has_threshold(self) -> bool:
        """Whether any uncertain threshold is in this likelihood. If not, it is drawn afterwards."""
        return bool(self.ends_teach_wear or self.template.modes or self.template.correlated)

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
        found_later = np.zeros(len(self.failure_times.mode), dtype=bool)
        if self.ends_teach_wear and len(self.readings.mode):
            found_later = np.isin(self.failure_times.steps.life, self.life_ends.final.life[self.life_ends.window > 0])
        return failure_times.kinds(self.failure_times, self.hidden_failures | found_later)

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

    @property
    def unused_times(self) -> int:
        """How many failures with no reading, and ages of running units, it has no term for."""
        data = self.data
        repeated = (np.diff(data.time, prepend=np.nan) == 0) & (np.diff(data.life, prepend=-1) == 0)
        unused = failure_times.ends_an_interval(data) & ~repeated & ~((data.age == 0) & data.survived)
        unused &= self.timed | ~np.isin(data.life, self.readings.steps.life)
        unused[self.failure_times.steps.row] = False
        unused[self.last_rows if self.template.correlated else []] = False
        return int(unused.sum())

    @cached_property
    def path_lives(self) -> PathLives:
        return PathLives.fitted(self.template, self.readings.steps, self.last_rows, self.hidden_failures)

    @cached_property
    def life_ends(self) -> LifeEnds:
        return LifeEnds.of(self.template, self.readings.steps, self.hidden_failures, self.threshold)

    @cached_property
    def weighed_ends(self) -> LifeEnds:
        """A life that goes on in a time to failure only had to survive its readings."""
        return self.life_ends.until_read(np.isin(self.life_ends.end, self.failure_times.steps.row))

    @cached_property
    def has_end_term(self) -> Array:
        """Marks the `weighed_ends` that count here. Where lives have times to failure, only a read failure does."""
        if not (len(self.readings.mode) and len(self.last_rows)) or self.template.correlated:
            return np.zeros(len(self.readings.unit), dtype=bool)
        ends = self.weighed_ends
        own = np.isin(ends.final.life, self.data.life[self.last_rows])
        return own & ends.failed & (self.threshold is not None) if self.timed else own

    @cached_property
    def mode_ends(self) -> ModeEnds:
        assert self.template.modes
        weighed = self.failure_times.steps.row
        if self.has_end_term.any():
            weighed = np.append(weighed, self.weighed_ends.end[self.has_end_term & self.weighed_ends.failed])
        return ModeEnds.of(self.template.modes, self.readings.steps, self.last_rows, weighed, self.threshold)

    @property
    def law(self) -> hitting.Law:
        return hitting.birnbaum_saunders if self.likelihood == "birnbaum_saunders" else self.template.process.hitting

    @property
    def _by_laplace(self) -> bool:
        return self.likelihood == "laplace" and self.template.repair.random

    @property
    def only_filtered(self) -> bool:
        """Whether one run of a filter gives the whole likelihood."""
        return self.template.sequential and not (self._by_laplace or len(self.failure_times.mode) or self.has_threshold)

    def by_unit(self, system: System, fineness: float = 1.0) -> Array:
        """The log likelihood, as (unit, draw), not yet times `counts`. A `fineness` of 0 is a quick approximation."""
        total = np.zeros((len(self.units), system.draws))
        for unit, terms in self._terms(self._counted_from_stand_in(system), fineness):
            np.add.at(total, np.searchsorted(self.units, unit), terms)
        return total

    def _counted_from_stand_in(self, system: System) -> System:
        """The times to failure were laid out before the threshold was learnt. Each draw's is a shift from theirs."""
        if self.threshold is not None or not len(self.failure_times.mode):
            return system
        level = system.direction * float(self.failure_times.steps.level[0])
        return draws.unchecked(system, threshold=level, threshold_shift=system.drawn_threshold - level)

    def _terms(self, system: System, fineness: float) -> Iterator[tuple[Array, Array]]:
        """The units of some lives, and their terms as (life, draw). Survival to a late entry counts negatively."""
        history, timed, late = self.readings, self.failure_times, self.late_entries
        if system.modes and len(self.last_rows):
            modes: Any = draws.take(system.modes, (slice(None), None))  # type: ignore[arg-type]
            yield self.data.unit[self.last_rows], np.atleast_2d(self.mode_ends.log_likelihood(modes, np)).T
        if (ended := self.has_end_term).any():
            yield history.unit[ended], ends_log_likelihood(system, history, self.weighed_ends)[ended]
        survived = np.full(len(late.mode), hitting.SHORT)
        if isinstance(system.process, Sum):
            yield sum_terms(system, history, timed, self.kinds)
            if len(survived):
                yield late.unit, -sum_terms(system, history.empty, late, survived)[1]
            return
        if system.correlated:
            yield self.data.unit[self.path_lives.last_row], self.path_lives.log_likelihood(system)
        elif len(history.mode):
            by_filter = partial(readings_log_likelihood, fineness=fineness)
            yield history.unit, (laplace if self._by_laplace else by_filter)(system, history)
        follows = timed.mode == layout.FROM_LAST
        for sign, intervals, kinds in (
            (1, timed.take(~follows), self.kinds[~follows]),
            (1, timed.take(follows), self.kinds[follows]),
            (-1, late, survived),
        ):
            if len(kinds):
                yield intervals.unit, sign * self._timed(system, intervals, kinds, fineness)

    def _timed(self, system: System, intervals: History, kinds: Array, fineness: float) -> Array:
        """(life, draw). A threshold that is learnt nests two integrals, so each takes fewer nodes."""
        hidden = system.ages_unevenly or (intervals.mode[0] == layout.FROM_LAST and not system.plain)
        rule = failure_times.FINE if self.timed or fineness > 1 else failure_times.COARSE
        particles = 32 if intervals.mode[0] == layout.FROM_LAST and fineness <= 1 else 64
        terms_of: Any = partial(particle_terms, self.readings, particles) if hidden else failure_times.life_terms
        nodes = 1 if system.plain and not (hidden or system.distances_differ) else particles
        if isinstance(system.process, LifeLaw) and system.units_differ:
            terms_of, nodes = speed_terms, 4 if system.process.hazard_power is None else 1
        at_once = 1 + _FAILURES_AT_ONCE // (nodes * len(kinds))
        pieces = (draws.take(system, at) for at in draws.slices(system.draws, at_once))
        return np.hstack([terms_of(piece, intervals, kinds, self.law, rule) for piece in pieces])


def _stand_in(system: System, readings: History) -> float:
    """For a threshold that is still to be learnt: a little further from the origin than the readings span."""
    origin = system.direction * system.typical_origin
    return system.direction * (origin + 1.001 * (float(np.ptp(np.append(readings.steps.level, origin))) or 1.0))
