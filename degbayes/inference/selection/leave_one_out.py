"""The posterior without each unit or group in turn, from one pool of points.

Reweighting the full posterior fails when a unit matters, as each does in a small fleet. So wherever a unit's weights
are too uneven, the pool gets more points from around the posterior that leaves it out.
"""

from functools import cached_property, partial

import numpy as np
from scipy.special import logsumexp, softmax

from degbayes.estimate import Array
from degbayes.inference.backends.proposals import Pool, around_modes, effective, fitted_mixture
from degbayes.inference.mode import find_modes
from degbayes.inference.posterior import Posterior
from degbayes.numerics.draws import resampled

_ENOUGH = 40  # Effective draws. They give a unit's elpd to about 0.15.


class LeaveOneOut:
    """An index counts `Observations.blocks`, and −1 leaves none out. Of a row with a count, one unit is left out."""

    def __init__(self, posterior: Posterior, seed: int) -> None:
        observations, steps = posterior.likelihood.observations, posterior.likelihood.steps
        self.posterior, self.blocks, self.counts = posterior, observations.blocks, observations.block_counts
        # Every model must be scored on the same readings, and one with an exact gauge cannot score a life's start.
        given = steps.first & (
            (steps.wait == 0) | (not isinstance(posterior.model.origin, float | str) and not steps.first.all())
        )
        starts = np.isin(np.arange(len(steps.data)), steps.row[given])
        unscored = posterior.likelihood.template.reads_exactly and not posterior.likelihood.hidden_starts
        unscored |= bool(posterior.model.correlated)  # It is not ranked by its readings.
        self._starts = None if unscored or not len(steps.row) else observations.of_rows(starts)
        self._pool = Pool(self._targets, np.random.default_rng(seed))
        if not posterior.likelihood.free:
            return
        self._pool.add(around_modes(posterior.modes), 400)
        climbed = set()
        for _ in range(4):
            worth = effective(self._log_weights) / np.append(np.full(len(self.blocks), _ENOUGH), 2.5 * _ENOUGH)
            for target in [int(at) for at in np.argsort(worth)[:5] if worth[at] < 1]:
                log_weights = self._log_weights[target]
                if effective(log_weights) < _ENOUGH / 5 and target not in climbed:
                    climbed.add(target)
                    start = self._pool.points[:, [self._pool.rows[target].argmax()]]
                    self._pool.add(around_modes(find_modes(partial(self._target, target), start)), 150)
                elif effective(log_weights) < _ENOUGH * (2.5 if target == len(self.blocks) else 1):
                    self._pool.add(fitted_mixture(self._pool.points, log_weights, most=2), 150)

    def _scored(self, points: Array) -> tuple[Array, Array]:
        """Each unit's log likelihood, and the log posterior."""
        posterior, values = self.posterior, self.posterior.space.values(points)
        terms = posterior.likelihood.by_block(values)
        whole = posterior.space.log_prior(points) + self.counts @ terms
        if self._starts:
            with np.errstate(invalid="ignore"):
                terms[np.searchsorted(self.blocks, self._starts.blocks)] -= posterior.likelihood.by_block(
                    values, self._starts
                )
        return terms, whole

    def _targets(self, points: Array) -> Array:
        terms, whole = self._scored(points)
        possible = np.isfinite(whole)
        return np.where(possible, np.vstack([whole - np.where(possible, terms, 0), whole]), -np.inf)

    def _target(self, without: int, points: Array) -> Array:
        return self._targets(points)[without]

    @property
    def _log_weights(self) -> Array:
        return self._pool.rows - self._pool.log_proposal

    @cached_property
    def elpd(self) -> Array:
        """For each unit, the log density of its readings given the other units."""
        if not self.posterior.likelihood.free:
            return self._scored(np.empty((0, 1)))[0][:, 0]
        evidence = logsumexp(self._log_weights, axis=1)
        return evidence[-1] - evidence[:-1]

    @property
    def shaky(self) -> bool:
        return bool(self.posterior.likelihood.free) and effective(self._log_weights).min() < _ENOUGH / 4

    def points(self, without: int, count: int) -> Array:
        if not self.posterior.likelihood.free:
            return np.empty((0, count))
        return self._pool.points[:, resampled(softmax(self._pool.rows[without] - self._pool.log_proposal), count)]


def some_units(posterior: Posterior, readings: int) -> Posterior:
    """With about this many of its readings, in whole units or groups."""
    observations = posterior.likelihood.observations
    if posterior.model.correlated:  # A life costs it about as much as eight readings cost a filter.
        readings = readings * len(observations) // (8 * len(observations.units))
    return posterior.given(observations.thinned(readings))
