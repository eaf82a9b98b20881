"""All that the data tell a model: readings and failure times, and their likelihood for each unit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import logsumexp

from degbayes.data.readings import Readings
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.driver import filter_for, life_log_likelihood, run_filter
from degbayes.prognosis.filters.laplace import laplace
from degbayes.prognosis.likelihood import failure_times as spells
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.likelihood.shocks import step_terms
from degbayes.system.compound.sums import Sum
from degbayes.system.processes import hitting
from degbayes.system.system import System

_PARTICLES = 64
_SPELLS_AT_ONCE = 40_000


@dataclass(frozen=True, eq=False)
class Record:
    history: History
    spells: History
    hidden_failures: bool
    likelihood: str

    @classmethod
    def of(cls, system: System, data: Readings, threshold: float | None, hidden: bool, likelihood: str | None) -> Self:
        return cls(
            History.of(system, data), spells.intervals_of(system, data, threshold), hidden, likelihood or "exact"
        )

    @property
    def data(self) -> Readings:
        return self.history.steps.data

    def __len__(self) -> int:
        return len(self.history.mode) + len(self.spells.mode)

    def of_rows(self, kept: Array) -> Self:
        """`kept` marks rows of the data."""
        history, spells = (part.take(kept[part.steps.row]) for part in (self.history, self.spells))
        return replace(self, history=history, spells=spells)

    @cached_property
    def units(self) -> Array:
        return np.union1d(self.history.unit, self.spells.unit)

    @cached_property
    def kinds(self) -> Array:
        return spells.kinds(self.spells, self.hidden_failures)

    @cached_property
    def pooled(self) -> tuple[Array, Array, Array]:
        """The gain, the drivers and the life of every step that shows wear. A running unit counts as half worn."""
        steps, at, ends = self.history.steps, self.history.steps.counted, self.spells.steps
        gain = np.append(steps.gain[at], ends.gain * np.where(self.kinds == hitting.SHORT, 0.5, 1))
        return gain, np.vstack([self.history.drivers[at], self.spells.drivers]), np.append(steps.life[at], ends.life)

    def law(self, system: System) -> hitting.Law:
        return hitting.birnbaum_saunders if self.likelihood == "birnbaum_saunders" else type(system.process).hitting

    def by_unit(self, system: System, fineness: float = 1.0) -> Array:
        """The log likelihood, as (unit, draw). A `fineness` of 0 gives a quick approximation."""
        found, history = np.zeros((len(self.units), system.draws)), self.history
        if isinstance(system.process, Sum):
            units = self.data.unit[history.steps.row[history.steps.counted]]
            np.add.at(found, np.searchsorted(self.units, units), step_terms(system.process, history)[0])
        elif len(history.mode):
            by_laplace = self.likelihood == "laplace" and system.repair.random
            terms = laplace(system, history) if by_laplace else life_log_likelihood(system, history, fineness)
            np.add.at(found, np.searchsorted(self.units, history.unit), terms)
        follows, nodes = self.spells.mode == layout.FROM_LAST, 1 if system.plain else _PARTICLES
        at_once = 1 + _SPELLS_AT_ONCE // (nodes * len(follows) + 1)
        for kept, terms_of in ((~follows, spells.life_terms), (follows, self._after_readings)):
            own = self.spells.take(kept)
            for start in range(0, system.draws if kept.any() else 0, at_once):
                at = slice(start, start + at_once)
                terms = terms_of(draws.take(system, at), own, self.kinds[kept], self.law(system))
                np.add.at(found[:, at], np.searchsorted(self.units, own.unit), terms)
        return found

    def _after_readings(self, system: System, own: History, kind: Array, law: hitting.Law) -> Array:
        """The mean over the speed and level that the life's readings leave possible."""
        if system.plain:
            return spells.life_terms(system, own, kind, law)
        lives = self.history.take(np.isin(self.history.steps.life, own.steps.life))
        draw, chances = np.repeat(np.arange(system.draws), _PARTICLES), np.tile(draws.strata(_PARTICLES), system.draws)
        found = run_filter(system, lives, draw, filter_for(system, lives), chances=chances)
        speed, level = (np.moveaxis(x.reshape(len(kind), -1, _PARTICLES), -1, 0) for x in (found.speed, found.level))
        terms = spells.interval_terms(system, own, kind, law, speed, own.steps.level[:, None] - level)
        # A level past the threshold gives no later passage, but it is a hidden failure by then.
        terms[(level >= own.steps.level[:, None]) & (kind == hitting.PASSED)[:, None]] = 0.0
        return logsumexp(np.maximum(terms, -700), axis=0) - np.log(_PARTICLES)
