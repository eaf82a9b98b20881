"""How much each shape of wear counts in the results."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from degbayes.data.sensors.fusion import held_out
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.diagnostics.known_lives import KnownLives, least_coverage
from degbayes.inference.diagnostics.whole_lives import LifeForecasts, forecast_lives
from degbayes.inference.posterior import Posterior
from degbayes.inference.selection.candidates import TIE
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.inference.selection.mildest_stress import crps_products
from degbayes.model.model import has_uncertain_threshold
from degbayes.work import Workers, spread

_MOST_MODELS, _LEAST_WEIGHT, _LEAST_FOR_THE_FIRST = 3, 0.1, 0.25
_FEWEST_LIVES, _FEWEST_READINGS = 3, 6
_LEAST_FOR_A_TIE = 0.15
_FLATTERY = 1.15  # The factor by which a steeper curve can outscore the true one, on lives that were cut short.
_STEPS = 10  # Mixtures are tried in tenths.

log = logging.getLogger(__name__)


class Weights(NamedTuple):
    shares: list[float]
    lives: int = 0
    """How many whole lives they were weighed on. With none, only the readings count."""


class Weigher:
    """Weighs models of the same data. `posterior` is one of them, on all of those data."""

    def __init__(self, posterior: Posterior, seed: int, executor: Workers) -> None:
        self.lives, self._seed, self._executor = _known_lives(posterior), seed, executor
        self._forecasts: dict[LeaveOneOut, LifeForecasts | None] = {}

    def weigh(self, models: Sequence[LeaveOneOut]) -> Weights:
        """The first model is the one that the readings alone would pick. They cannot rank the general path model."""
        counts, lives, ranked = models[0].counts, self.lives, [not model.posterior.model.correlated for model in models]
        terms = np.array([m.elpd if scored else np.nan * counts for m, scored in zip(models, ranked, strict=True)])
        if lives is not None:
            log.info("Forecasting held-out lives")
            new = [model for model in models if model not in self._forecasts]
            self._forecasts |= zip(new, spread(partial(_forecasts, lives), new, self._executor), strict=True)
        if lives is None or self._forecasts[models[0]] is None:
            shares = _bootstrapped(np.nan_to_num(terms, nan=-1e9), counts, self._seed)
            shares[0] = max(shares[0], _LEAST_FOR_THE_FIRST)
            return Weights(_few(shares))
        usable = {at: forecasts for at, model in enumerate(models) if (forecasts := self._forecasts[model])}
        elpd, shares = terms[list(usable)] @ counts, np.zeros(len(models))
        behind = np.fmax(elpd[0] - elpd - TIE, 0)
        tests = [_life_products(list(usable.values())), crps_products([models[at] for at in usable], self._seed)]
        stacked = _stacked([test for test in tests if test is not None], np.log1p(behind) / 2, self._seed)
        if lives.lowered and tests[1] is None and _first_does_well(list(usable.values())):
            stacked[0] = max(stacked[0], stacked[behind > 0].sum())
        # Shapes that the readings cannot tell apart may still part ways beyond the lives that were seen.
        gaps = terms[list(usable)] - terms[list(usable)][stacked.argmax()]
        errors = np.sqrt(np.maximum(gaps**2 @ counts - (gaps @ counts) ** 2 / counts.sum(), 0))
        tied = abs(gaps @ counts) < errors.clip(TIE, 3 * TIE)
        tied &= np.cumsum(tied) <= _MOST_MODELS
        shares[list(usable)] = _few(np.maximum(stacked, tied * _LEAST_FOR_A_TIE))
        return Weights(shares.tolist(), lives.count)


def _known_lives(posterior: Posterior) -> KnownLives | None:
    """With only a few readings since a life's last repair, where it ends is mostly the gauge's error."""
    likelihood = posterior.likelihood
    steps = Steps.of(data := posterior.data_as_read or likelihood.data, None, 1.0)
    last_stretch = steps.repairs == steps.repairs[np.searchsorted(steps.life, steps.life, "right") - 1]
    if not len(steps.row) or np.median(np.unique_counts(steps.life[last_stretch]).counts) < _FEWEST_READINGS:
        return None
    with suppress(DegbayesError):  # With a single failure, too few lives are known anyway.
        data = held_out(data)
    asked = (posterior.threshold, likelihood.steps.direction, posterior.model.origin)
    hidden, uncertain = likelihood.observations.hidden_failures, has_uncertain_threshold(posterior.model)
    lives = KnownLives.to_failures(data, *asked) if uncertain and not hidden else None
    # Under an uncertain threshold, a failure says nothing of when its life reached any stated level.
    lives = lives or KnownLives.of(data, *asked, hidden_failures=hidden or uncertain, furthest=True)
    return lives if lives.count >= _FEWEST_LIVES else None


def _forecasts(lives: KnownLives, model: LeaveOneOut) -> LifeForecasts | None:
    try:
        return forecast_lives(model, lives)
    except DegbayesError:
        return None


def _first_does_well(forecasts: Sequence[LifeForecasts]) -> bool:
    """Whether its intervals hold, and no rival leads by more than lives that were cut short can show.

    Such a life ends at a set time, and it is the level that is left to chance. A steeper curve turns the same doubt
    about the level into less doubt about the time, so it scores better even where it is wrong.
    """
    lives, scores = forecasts[0].lives, [f.total_crps for f in forecasts]
    holds = forecasts[0].coverage >= least_coverage(lives.count, len(lives))
    return bool(holds and scores[0] <= _FLATTERY * min(scores))


def _life_products(forecasts: Sequence[LifeForecasts]) -> Array:
    """(model, model, life). A life is one observation, however many its cuts."""
    importance = forecasts[0].lives.importance
    misses = np.array([f.misses for f in forecasts])
    return forecasts[0].by_life(np.einsum("apn,bpn->abp", misses, misses) * importance)


def _stacked(tests: Sequence[Array], penalties: Array, seed: int) -> Array:
    """The mixture that forecasts best (stacking), averaged over a Bayesian bootstrap of the lives.

    A test's products give a mixture's score on each life, and its loss is that over the best model's mean. Each test
    counts as much as the first. A model also pays its penalty for each unit of weight. That grows only as the
    logarithm of its gap in elpd, since the gap mostly scores the readings' noise, and would outvote the lives.
    """
    (size, _, lives), generator = tests[0].shape, np.random.default_rng(seed)
    mixtures = np.unique(
        [
            np.bincount(np.take(models, picks), minlength=size) / _STEPS
            for models in combinations(range(size), min(size, _MOST_MODELS))
            for picks in combinations_with_replacement(range(len(models)), _STEPS)
        ],
        axis=0,
    )
    totals = (mixtures @ penalties)[:, None]
    for products in tests:
        losses = np.einsum("ma,abl,mb->ml", mixtures, products, mixtures, optimize=True)
        resampled = lives * generator.dirichlet(np.ones(products.shape[2]), 200).T
        totals = totals + losses @ resampled / np.einsum("aal->al", products).mean(axis=1).min()
    return mixtures[totals.argmin(axis=0)].mean(axis=0)


def _bootstrapped(terms: Array, counts: Array, seed: int) -> Array:
    """Pseudo Bayesian model averaging with a Bayesian bootstrap (Yao et al. 2018). `terms` is (model, unit)."""
    resampled = np.random.default_rng(seed).dirichlet(counts, 2000).T
    return softmax(counts.sum() * terms @ resampled, axis=0).mean(axis=1)


def _few(shares: Array) -> list[float]:
    """Each model adds to the time of every result, so the slight ones are dropped."""
    kept = np.where(shares >= min(_LEAST_WEIGHT * shares.sum(), shares.max()), shares, 0.0)
    kept[np.argsort(-shares, kind="stable")[_MOST_MODELS:]] = 0.0
    return (kept / kept.sum()).tolist()
