"""Prior and posterior predictive draws, in the groups that ArviZ expects."""

from typing import Any

import numpy as np
import xarray as xr

from degbayes.estimate import Array
from degbayes.inference.posterior import Posterior
from degbayes.model.fit import Fit
from degbayes.numerics.draws import spaced
from degbayes.prognosis.sampling.predictive import replicated
from degbayes.system.parameter import variable

_DRAWS = 400


def with_predictive(fit: Fit, posterior: Posterior, seed: int) -> xr.DataTree:
    generator, steps, free = np.random.default_rng(seed), posterior.likelihood.steps, posterior.likelihood.free
    later = np.flatnonzero(~steps.first)
    coords = {"reading": steps.data.line[steps.row], "step": steps.data.line[steps.row[later]]}

    def group(values: Array, lead: tuple[str, ...]) -> xr.Dataset:
        gains = values[..., later] - values[..., later - 1]
        drawn = {name: np.arange(size) for name, size in zip(lead, values.shape, strict=False)}
        return xr.Dataset({"value": ((*lead, "reading"), values), "gain": ((*lead, "step"), gains)}, coords | drawn)

    def predicted(values: dict[str, Any]) -> xr.Dataset:
        return group(
            replicated(
                posterior.likelihood.system_at(values), posterior.likelihood.observations.readings, _DRAWS, generator
            ).T[None],
            ("chain", "draw"),
        )

    prior = posterior.space.sample_prior(_DRAWS, generator)
    groups = {
        "observed_data": group(steps.data.value[steps.row], ()),
        "posterior_predictive": predicted(fitted_values(fit, posterior, _DRAWS)),
        "prior": xr.Dataset({variable(name): (("chain", "draw"), prior[name][None]) for name in free}),
        "prior_predictive": predicted(prior),
    }
    return fit.tree.assign({name: xr.DataTree(dataset) for name, dataset in groups.items()})


def fitted_values(fit: Fit, posterior: Posterior, count: int) -> dict[str, Any]:
    """That many evenly spaced draws of the free parameters."""
    pooled = {name: fit.tree["posterior"][variable(name)].to_numpy().ravel() for name in posterior.likelihood.free}
    return {name: np.resize(drawn[spaced(len(drawn), count)], count) for name, drawn in pooled.items()}
