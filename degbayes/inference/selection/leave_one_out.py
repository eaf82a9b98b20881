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
    """An index counts `Observations.blocks`, and −1 leaves none out. Of a row with a count, one unit is left out.

    `from_new` says whether the wear up to each life's first reading is scored. By default it is if the origin is known.
    """

    def __init__(self, posterior: Posterior, seed: int, from_new: bool | None = None) -> None:
        likelihood = posterior.likelihood
        observations, steps, template = likelihood.observations, likelihood.steps, likelihood.template
        self.posterior, self.blocks, self.counts = posterior, observations.blocks, observations.block_counts
        # Every model must be scored on the same readings, and one with an exact gauge cannot score a life's start.
        known_origin = isinstance(posterior.model.origin, float | str)
        from_new = known_origin if from_new is None else from_new
        self._given = steps.first & ((steps.wait == 0) | (not from_new and not steps.first.all()))
        starts = np.isin(np.arange(len(steps.data)), steps.row[self._given])
        unscored = template.reads_exactly and not likelihood.hidden_starts and from_new == known_origin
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
            return self._scored(np.empty((0, 1)))[0][:, 0] + self._to_density
        evidence = logsumexp(self._log_weights, axis=1)
        return evidence[-1] - evidence[:-1] + self._to_density

    @property
    def _to_density(self) -> Array | float:
        """While a clock stands still, exact readings have a probability, which the finest gauge makes a density."""
        likelihood = self.posterior.likelihood
        steps, template = likelihood.steps, likelihood.template
        still = np.isnan(template.wearing(steps).before) & np.isfinite(steps.before) & template.reads_exactly
        if not (rows := steps.row[still & (steps.wait > 0) & ~self._given]).size:
            return 0.0
        block = np.searchsorted(self.blocks, likelihood.observations.groups.of_unit[steps.data.unit[rows]])
        return -np.log(np.sqrt(2 * np.pi) * steps.rounding_sd) * np.bincount(block, minlength=len(self.blocks))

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
