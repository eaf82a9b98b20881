"""How much each shape of wear counts in the results, and how much its remaining lives must be widened."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from degbayes.estimate import Array
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.work import Workers

_MOST_MODELS, _LEAST_WEIGHT = 3, 0.1


class Weights(NamedTuple):
    shares: list[float]
    widening: float = 0.0
    lives: int = 0
    """How many whole lives they were weighed on. With none, only the readings count."""


def weigh(models: Sequence[LeaveOneOut], threshold: float | str | None, seed: int, executor: Workers) -> Weights:
    """The first model is the one that the readings alone would pick."""
    terms, counts = np.array([model.elpd for model in models]), models[0].counts
    shares = _bootstrapped(terms, counts, seed)
    shares[0] = max(shares[0], 0.25)
    return Weights(_few(shares))


def _bootstrapped(terms: Array, counts: Array, seed: int) -> Array:
    """Pseudo Bayesian model averaging with a Bayesian bootstrap (Yao et al. 2018). `terms` is (model, unit)."""
    resampled = np.random.default_rng(seed).dirichlet(counts, 2000).T
    return softmax(counts.sum() * terms @ resampled, axis=0).mean(axis=1)


def _few(shares: Array) -> list[float]:
    """Each model adds to the time of every result, so the slight ones are dropped."""
    least = max(_LEAST_WEIGHT * shares.sum(), np.sort(shares)[-_MOST_MODELS:][0])
    kept = np.where(shares >= min(least, shares.max()), shares, 0.0)
    return (kept / kept.sum()).tolist()
