"""How much each model counts in the results."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from degbayes.data.readings import REPAIR
from degbayes.data.sensors.fusion import held_out
from degbayes.data.steps import Steps
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.diagnostics.known_lives import KnownLives, Recorded
from degbayes.inference.diagnostics.whole_lives import forecast_lives, lives_to_forecast
from degbayes.inference.posterior import Posterior
from degbayes.inference.selection.candidates import TIE
from degbayes.inference.selection.leave_one_out import LeaveOneOut
from degbayes.inference.selection.mildest_stress import densities_at_mildest
from degbayes.model.form import stress_columns
from degbayes.prognosis.sampling.paths import sample_paths
from degbayes.work import Workers, spread

_MOST_MODELS, LEAST_WEIGHT = 3, 0.1
FEWEST_LIVES, _FEWEST_READINGS = 3, 6
_MOST_ENDLESS = 0.005
_PATHS = 400
_LEAST_CHANCE = 1e-3  # The particles cannot tell smaller ones apart.

log = logging.getLogger(__name__)


def known_lives(posterior: Posterior) -> list[KnownLives]:
    """There are none if few readings follow the last repairs: where lives end is then mostly the gauge's error."""
    likelihood = posterior.likelihood
    if likelihood.data.grades:  # They do not show when a life ended.
        return []
    steps = Steps.of(data := posterior.data_as_read or likelihood.data, None, 1.0)
    last_stretch = steps.repairs == steps.repairs[np.searchsorted(steps.life, steps.life, "right") - 1]
    if not len(steps.row) or np.median(np.unique_counts(steps.life[last_stretch]).counts) < _FEWEST_READINGS:
        return []
    with suppress(DegbayesError):  # With a single failure, too few lives are known anyway.
        data = held_out(data)
    recorded = Recorded(data, posterior.threshold, likelihood.steps.direction, posterior.model.origin, censored=True)
    lives = lives_to_forecast(posterior.model, recorded, likelihood.observations.hidden_failures, of_wear=True)
    return lives if lives[0].count_ended >= FEWEST_LIVES else []


class Evidence(NamedTuple):
    """The chance that each model gave to what came true, as (model, forecast), and each forecast's life."""

    chances: Array
    life: Array


def held_out_evidence(
    models: Sequence[LeaveOneOut], lives: Sequence[KnownLives], seed: int, executor: Workers
) -> Evidence:
    """A model that cannot forecast the lives gives no chance to any, and nor does one whose lives are absurd.

    The mildest units of an accelerated test count about half as much as all the lives.
    """
    log.info("Forecasting held-out lives")
    chances, absurd = map(np.array, zip(*spread(partial(_tested, lives), models, executor), strict=True))
    chances *= (~absurd | absurd.all())[:, None]
    life = np.concatenate([some.life for some in lives])
    if (densities := densities_at_mildest(models, seed)) is None:
        return Evidence(chances, life)
    units = np.repeat(np.arange(densities.shape[1]), round(len(life) / densities.shape[1] / 2) or 1)
    densities = densities[:, units] * chances.all(axis=1, keepdims=True)
    return Evidence(np.hstack([chances, densities]), np.append(life, life.max() + 1 + units))


def _tested(lives: Sequence[KnownLives], model: LeaveOneOut) -> tuple[Array, bool]:
    """Its chances, and whether it lets units last fifty times as long as the longest lives did, or fail far too soon.

    The score hardly sees those tails, but they can swamp the cost of a cycle, and take minutes to simulate.
    """
    try:
        forecasts = [forecast_lives(model, some) for some in lives]
        hasty = _chance_of_none_sooner(model, lives[0]) < _LEAST_CHANCE
    except DegbayesError:
        return np.zeros(sum(map(len, lives))), True
    ended, truth = lives[0].ended, lives[0].truth
    endless = np.mean(1 - forecasts[0].cdf[ended & (truth >= truth[ended].max() / 2), -1]) > _MOST_ENDLESS
    return np.concatenate([forecast.chance_of_truth for forecast in forecasts]) + _LEAST_CHANCE, bool(endless or hasty)


def _chance_of_none_sooner(model: LeaveOneOut, lives: KnownLives) -> float:
    """That new units would all outlast the shortest life, as these did. Forecasts in mid-life take that for granted."""
    posterior, data = model.posterior, lives.data
    own_limits = isinstance(posterior.model.origin, str) or isinstance(posterior.threshold, str)
    if own_limits or stress_columns(posterior.model) or lives.at_failures or REPAIR in data.event:
        return 1.0
    if not data.age_known[lives.row].all():
        return 1.0
    lasted, worn = data.age[lives.row] + lives.truth, posterior.likelihood.steps.direction * lives.level
    shortest, level = lasted[lives.ended & (worn == worn[lives.ended].max())].min(), float(lives.level[worn.argmax()])
    system = posterior.likelihood.system_at(posterior.space.values(model.points(-1, _PATHS)))
    threshold = level if system.tied_threshold is None else system.tied_threshold
    paths = sample_paths(replace(system, threshold=threshold), np.linspace(0, shortest, 21)[1:], _PATHS, seed=0)
    outlast = np.mean((system.direction * (paths - level) < 0).all(axis=1))
    return float(outlast ** len(np.unique(lives.life[lasted >= shortest])))


def stacked(chances: Array, life: Array, seed: int) -> Array:
    """The mixture with the best log score, averaged over a Bayesian bootstrap of the lives (Yao et al. 2018).

    Expectation–maximisation finds each mixture.
    """
    counts = np.random.default_rng(seed).dirichlet(np.ones(life.max() + 1), 200)[:, life]
    counts /= counts.sum(axis=1, keepdims=True)
    weights = np.full((len(counts), len(chances)), 1 / len(chances))
    for _ in range(200):
        weights *= (counts / (weights @ chances)) @ chances.T
    return weights.mean(axis=0)


def by_readings(models: Sequence[LeaveOneOut], seed: int) -> Array:
    """Pseudo Bayesian model averaging, with a Bayesian bootstrap of the units.

    The first model has the benefit of the doubt. Its start is a tie, or as much as puts it half a tie ahead of all.
    """
    counts = models[0].counts
    scores = counts.sum() * np.array([m.elpd for m in models]) @ np.random.default_rng(seed).dirichlet(counts, 2000).T
    scores[0] += max(TIE, np.max(scores.mean(axis=1) - scores[0].mean()) + TIE / 2)
    return softmax(scores, axis=0).mean(axis=1)


def few(shares: Array) -> list[float]:
    """Each model adds to the time of every result, so the slight ones are dropped."""
    kept = np.where(shares >= min(LEAST_WEIGHT * shares.sum(), shares.max()), shares, 0.0)
    kept[np.argsort(-shares, kind="stable")[_MOST_MODELS:]] = 0.0
    return (kept / kept.sum()).tolist()
