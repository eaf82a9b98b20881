"""The likelihood of each group of units with its shared speed integrated out, and that speed's quantiles."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from degbayes.data.levels import Levels
from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.prognosis.filters import loops
from degbayes.prognosis.filters.driver import filter_groups
from degbayes.prognosis.likelihood.observations import Observations
from degbayes.prognosis.likelihood.speed_rule import BLOCK, log_variance, over_speed
from degbayes.system.effects.groups import Group, combined_cv
from degbayes.system.system import System

_CELLS_AT_ONCE = 1_000_000
_TRIED = "\0"  # In place of a column's name, for the speeds at the nodes.


def by_group(system: System, observations: Observations, fineness: float = 1.0) -> Array:
    """The log likelihood of each of `observations.blocks`, as (group, draw), under a system that holds no speeds.

    With several columns each term is right by itself, but the terms are not independent.
    """
    cv = combined_cv(*(group.cv for group in system.groups.values()))
    return Integral(system, observations.without_groups, observations.groups, cv, fineness).log_marginal()


@dataclass(frozen=True, eq=False)
class Integral:
    """Over a lognormal speed for each of the `levels` that have observations, on top of any that the system holds."""

    system: System
    observations: Observations
    levels: Levels
    cv: Draws
    fineness: float = 1.0

    @property
    def observed(self) -> Array:
        return np.unique(self.levels.of_unit[self.observations.units])

    def log_marginal(self) -> Array:
        """(observed level, draw)."""
        none = np.zeros(self.system.draws + 1, dtype=np.int64)
        return self._run(np.arange(self.system.draws), none, np.empty((len(self.observed), 0)))[0]

    def quantiles(self, chances: Array) -> Array:
        """The speeds at `chances` (level, draw), for every level. One with nothing to learn from keeps its prior."""
        variance, observed = np.log1p(np.square(self.cv)), self.observed
        log_speed = np.sqrt(variance) * ndtri(chances) - variance / 2
        if observed.size:  # Resampling repeats a draw, and its integral is only needed once.
            changes = [np.diff(leaf) != 0 for leaf in draws.leaves(self.system) if leaf.size > 1]
            distinct = np.append(0, 1 + np.flatnonzero(np.any(changes, axis=0)))
            learnt = self._run(distinct, np.append(distinct, chances.shape[1]), chances[observed])[1]
            log_speed[observed] = np.where(np.isnan(learnt), log_speed[observed], learnt)
        return np.exp(log_speed)

    def _run(self, draw: Array, particles: Array, chances: Array) -> tuple[Array, Array]:
        """Each of `draw` has the columns of `chances` between its entry in `particles` and the next."""
        readings, pieces = self.observations.readings, []
        variance = log_variance(self.cv, self.system.draws)
        compiled = self.observations.only_filtered
        at_once = 1 + _CELLS_AT_ONCE // (readings.groups if compiled else 3 * BLOCK * len(self.observations))
        for start in range(0, len(draw), at_once):
            some, ends = draw[start : start + at_once], particles[start : start + at_once + 1]
            wanted = np.ascontiguousarray(chances[:, ends[0] : ends[-1]])
            method = self._by_filter if compiled else self._by_units
            pieces.append(method(draws.take(self.system, some), variance[some], ends - ends[0], wanted))
        return np.hstack([piece[0] for piece in pieces]), np.hstack([piece[1] for piece in pieces])

    def _by_filter(self, system: System, variance: Array, particles: Array, chances: Array) -> tuple[Array, Array]:
        history = self.observations.readings
        return filter_groups(
            system, history, self.levels.of_unit[history.unit], variance, particles, chances, self.fineness
        )

    def _by_units(self, system: System, variance: Array, particles: Array, chances: Array) -> tuple[Array, Array]:
        """The same rule around any likelihood, such as that of failure times. Nodes are (level, draw, node)."""
        observations = self.observations.grouped({**self.observations.readings.levels, _TRIED: self.levels})
        level = np.searchsorted(self.observed, self.levels.of_unit[observations.units])
        tried = Group(0.0, tuple(self.levels.names[at] for at in self.observed), np.ones((1, len(chances))))

        def integrand(log_speed: Array) -> Array:
            table = np.exp(np.clip(log_speed, -50, 50)).reshape(len(log_speed), -1).T
            repeated = draws.take(system, np.repeat(np.arange(len(variance)), log_speed.shape[2]))
            groups = {**repeated.groups, _TRIED: draws.unchecked(tried, speeds=table, row=np.arange(len(table)))}
            terms = observations.by_unit(draws.unchecked(repeated, groups=groups), self.fineness)
            total = np.zeros(table.T.shape)
            np.add.at(total, level, observations.counts[:, None] * np.where(terms < np.inf, terms, -np.inf))
            return total.reshape(log_speed.shape)

        log_marginal, first, spacing, log_weights = over_speed(integrand, len(chances), variance)
        if not chances.size:
            return log_marginal, chances
        draw = np.repeat(np.arange(len(variance)), np.diff(particles))
        places = loops.places_among(np.ascontiguousarray(log_weights), particles, chances)
        log_speed = first[:, draw, 0] + spacing[:, draw, 0] * places
        return log_marginal, np.where(np.isfinite(log_marginal)[:, draw], log_speed, np.nan)
