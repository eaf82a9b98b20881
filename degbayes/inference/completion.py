"""The named draws of a fit. The parameters that an accelerator left out are drawn given those that it sampled."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from degbayes.estimate import Array
from degbayes.inference.backends.importance import resample
from degbayes.inference.likelihood import Values
from degbayes.inference.mode import find_modes
from degbayes.inference.origin import origin_given, spread_log_likelihood
from degbayes.inference.parameter_space import ParameterSpace, as_dataset
from degbayes.inference.posterior import Posterior
from degbayes.model.model import prior_draws
from degbayes.system.effects.outliers import share_quantiles
from degbayes.system.parameter import variable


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
    """At the other parameters' medians, on which readings at age 0 do not depend. One draw is the most likely value."""
    typical, space = {path: float(np.median(x)) for path, x in values.items()}, posterior.origin_space

    def log_likelihood(point: Values) -> Array:
        return spread_log_likelihood(posterior.likelihood, typical, point["origin_sd"])

    if size > 1:
        return sampled(space, log_likelihood, size, generator)["origin_sd"][:size]
    best = space.centre()
    for reach in (8.0, 0.08, 0.0008):
        points = best + np.linspace(-reach, reach, 201)
        best = points[np.nanargmax(log_likelihood(space.values(points[None])))]
    return np.asarray(space.values(np.full((1, 1), best))["origin_sd"])


def sampled(
    space: ParameterSpace, log_likelihood: Callable[[Values], Array], size: int, generator: np.random.Generator
) -> dict[str, Array]:
    """At least `size` draws."""

    def log_density(points: Array) -> Array:
        with np.errstate(all="ignore"):
            total = space.log_prior(points) + log_likelihood(space.values(points))
        return np.where(np.isnan(total), -np.inf, total)

    modes, count = find_modes(log_density, space.centre()[:, None]), max(size, 2000)
    values = space.values(resample(log_density, modes, 1, count, count, generator).points[:, 0])
    return {path: generator.permutation(values[path]) for path in space.priors}
