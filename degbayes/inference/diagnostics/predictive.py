"""Predictive draws: their scores, and the groups that ArviZ expects of them."""

import numpy as np
import xarray as xr

from degbayes.estimate import Array
from degbayes.inference.posterior import Posterior
from degbayes.model.fit import Fit, bare_basis
from degbayes.model.group_speeds import with_group_speeds
from degbayes.numerics.draws import spaced, take
from degbayes.prognosis.likelihood.group_speeds import learn_groups
from degbayes.prognosis.likelihood.history import History
from degbayes.prognosis.sampling.predictive import replicated
from degbayes.system.parameter import variable
from degbayes.system.system import System

DRAWS = 40
"""Of the parameters, for a backtest."""
_REPLICATES = 400

type Fold = tuple[History, System, Array]
"""A unit's history, the system to predict it with, and which of its readings that has not seen."""


def ranks_and_crps(ordered: Array, value: Array, tolerance: float, generator: np.random.Generator) -> dict[str, Array]:
    """Of each value among its row of sorted samples. Ties are broken at random, so right ranks are uniform."""
    size, tied = ordered.shape[1], np.isclose(ordered, value[:, None], rtol=0, atol=tolerance)
    rank = ((ordered < value[:, None]) & ~tied).mean(axis=1) + generator.random(len(value)) * tied.mean(axis=1)
    half_spread = ordered @ (2 * np.arange(size) - size + 1) / (size * (size - 1))
    return {"rank": rank, "crps": abs(ordered - value[:, None]).mean(axis=1) - half_spread}


def with_predictive(fit: Fit, posterior: Posterior, seed: int) -> xr.DataTree:
    generator, steps, free = np.random.default_rng(seed), posterior.likelihood.steps, posterior.likelihood.free
    later, observations = np.flatnonzero(~steps.first), posterior.likelihood.observations
    coords = {"reading": steps.data.line[steps.row], "step": steps.data.line[steps.row[later]]}

    def group(values: Array, lead: tuple[str, ...]) -> xr.Dataset:
        gains = values[..., later] - values[..., later - 1]
        drawn = {name: np.arange(size) for name, size in zip(lead, values.shape, strict=False)}
        return xr.Dataset({"value": ((*lead, "reading"), values), "gain": ((*lead, "step"), gains)}, coords | drawn)

    def predicted(system: System) -> xr.Dataset:
        return group(replicated(system, observations.readings, _REPLICATES, generator).T[None], ("chain", "draw"))

    prior = posterior.space.sample_prior(_REPLICATES, generator)
    unread = observations.of_rows(np.zeros(len(steps.data), dtype=bool))
    groups = {
        "observed_data": group(steps.data.value[steps.row], ()),
        "posterior_predictive": predicted(fitted_system(fit, posterior, _REPLICATES)),
        "prior": xr.Dataset({variable(name): (("chain", "draw"), prior[name][None]) for name in free}),
        "prior_predictive": predicted(
            learn_groups(posterior.likelihood.system_at(prior), unread, generator, _REPLICATES)
        ),
    }
    return fit.tree.assign({name: xr.DataTree(dataset) for name, dataset in groups.items()})


def fitted_system(fit: Fit, posterior: Posterior, count: int) -> System:
    """With that many evenly spaced draws of the free parameters and the groups' speeds."""
    drawn = fit.tree["posterior"].dataset
    at = np.resize(spaced(drawn.sizes["chain"] * drawn.sizes["draw"], count), count)
    pooled = posterior.space.pooled(drawn) | posterior.threshold_space.pooled(drawn)
    return take(with_group_speeds(posterior.likelihood.system_at(pooled, bare_basis(fit)), drawn), at)
