"""The named draws of a fit. The parameters that an accelerator left out are drawn given those that it sampled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp, softmax

from degbayes.estimate import Array
from degbayes.inference.backends.importance import resample
from degbayes.inference.likelihood import Values
from degbayes.inference.mode import find_modes
from degbayes.inference.origin import origin_given, spread_log_likelihood
from degbayes.inference.parameter_space import ParameterSpace, as_dataset
from degbayes.inference.posterior import Posterior
from degbayes.model.assembly import prior_draws
from degbayes.system.effects.outliers import share_quantiles
from degbayes.system.parameter import variable

type LogLikelihood = Callable[[Values], Array]

_CELLS = 16


def completed(posterior: Posterior, draws: xr.Dataset, seed: int) -> xr.Dataset:
    """A single draw stands for an estimate, and is completed by central values."""
    chains, length, generator = draws.sizes["chain"], draws.sizes["draw"], np.random.default_rng(seed)
    size, added, space = chains * length, dict[str, Any](), posterior.repair_space
    values = posterior.space.pooled(draws) | dict(posterior.origin_space.known)
    if posterior.origin_space.size and "origin_sd" not in draws:
        added["origin_sd"] = _origin_sd(posterior, values, size, generator)
        # From a few units, its long tail would carry some draws of the origin past the threshold.
        values["origin_sd"] = float(np.median(added["origin_sd"]))
    if "origin" not in draws and (law := origin_given(posterior.likelihood, values, np)):
        added["origin"] = law[0] + law[1] * generator.normal(size=size) * (size > 1)
    if not all(variable(path) in draws for path in space.priors):
        pairs = posterior.repair_pairs
        added |= sampled(space, lambda point: pairs.log_likelihood(point, space.priors), size, generator)
    unlearnt = dict(posterior.unlearnt)
    if (prior := unlearnt.pop("outliers", None)) and "outliers" not in draws:
        chances = (generator.permutation(size) + 0.5) / size
        added["outliers"] = share_quantiles(prior, posterior.likelihood.data, chances)
    missing = {path: prior for path, prior in unlearnt.items() if variable(path) not in draws}
    added |= prior_draws(missing, size if size > 1 else 1024, seed)
    sized = {path: x[:size] if size > 1 else np.median(x) for path, x in added.items()}
    draws = draws.assign(as_dataset(sized, chains, length).drop_vars(["chain", "draw"]))
    return draws.assign_attrs(unlearnt=" ".join(unlearnt)) if unlearnt else draws


def _origin_sd(posterior: Posterior, values: Values, size: int, generator: np.random.Generator) -> Array:
    """One draw is the most likely value."""
    space = posterior.origin_space

    def given(others: Values) -> LogLikelihood:
        return lambda point: spread_log_likelihood(posterior.likelihood, others, point["origin_sd"])

    if size > 1:
        return sampled_given(space, given, values, size, generator)["origin_sd"]
    best = space.centre()
    for reach in (8.0, 0.08, 0.0008):
        points = best + np.linspace(-reach, reach, 201)
        best = points[np.nanargmax(given(values)(space.values(points[None])))]
    return np.asarray(space.values(np.full((1, 1), best))["origin_sd"])


def sampled_given(
    space: ParameterSpace,
    given: Callable[[Values], LogLikelihood],
    others: Values,
    size: int,
    generator: np.random.Generator,
) -> dict[str, Array]:
    """One draw for each of the `others`' draws, whose values `given` takes.

    Neighbouring draws of those share a cell, which has one of them at its centre. Each cell resamples one pool, which
    is drawn from the mixture over the centres.
    """
    if not (varying := [np.argsort(np.argsort(x)) for x in others.values() if np.size(x) > 1]):
        return {path: x[:size] for path, x in sampled(space, given(others), size, generator).items()}
    ranks, centres = np.transpose(varying), generator.choice(size, min(size, _CELLS), replace=False)
    cell = np.square(ranks[:, None] - ranks[centres]).sum(axis=2).argmin(axis=1)
    at_centres = [given({path: float(np.broadcast_to(x, size)[at]) for path, x in others.items()}) for at in centres]

    def log_likelihoods(point: Values) -> Array:
        return np.nan_to_num([log_likelihood(point) for log_likelihood in at_centres], nan=-np.inf)

    pool = sampled(space, lambda point: logsumexp(log_likelihoods(point), axis=0), size, generator)
    terms, chosen = log_likelihoods({**space.known, **pool}), np.zeros(size, int)
    for at, weights in enumerate(softmax(terms - logsumexp(terms, axis=0), axis=1)):
        chosen[cell == at] = generator.choice(len(weights), np.sum(cell == at), p=weights)
    return {path: x[chosen] for path, x in pool.items()}


def sampled(
    space: ParameterSpace, log_likelihood: LogLikelihood, size: int, generator: np.random.Generator
) -> dict[str, Array]:
    """At least `size` draws."""

    def log_density(points: Array) -> Array:
        with np.errstate(all="ignore"):
            total = space.log_prior(points) + log_likelihood(space.values(points))
        return np.where(np.isnan(total), -np.inf, total)

    modes, count = find_modes(log_density, space.centre()[:, None]), max(size, 2000)
    values = space.values(resample(log_density, modes, 1, count, count, generator).points[:, 0])
    return {path: generator.permutation(values[path]) for path in space.priors}
