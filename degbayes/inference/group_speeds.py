"""The groups' speeds, which an accelerator integrates out, drawn afterwards given each of its draws."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from degbayes.inference.posterior import Posterior
from degbayes.model.group_speeds import as_variables, with_group_speeds
from degbayes.prognosis.likelihood.group_speeds import DRAWS, learn_groups
from degbayes.system.effects.groups import Group, speed_variable


def with_speeds_drawn(posterior: Posterior, draws: xr.Dataset, seed: int) -> xr.Dataset:
    """A single draw stands for an estimate, and gets each speed's median."""
    if all(speed_variable(column) in draws for column in posterior.model.groups or ()):
        return draws
    shape = {name: draws.sizes[name] for name in ("chain", "draw")}
    if (size := shape["chain"] * shape["draw"]) == 1:
        drawn = speeds_given_estimate(posterior, draws, seed).median("scenario")
        return draws.assign(drawn.expand_dims(("chain", "draw")))
    return draws.assign(as_variables(_learnt(posterior, draws, seed, size), shape))


def speeds_given_estimate(posterior: Posterior, estimate: xr.Dataset, seed: int) -> xr.Dataset:
    """Draws of the speeds along the dimension "scenario", with the parameters fixed."""
    estimate = estimate.drop_vars([speed_variable(column) for column in posterior.model.groups or ()], errors="ignore")
    return xr.Dataset(as_variables(_learnt(posterior, estimate, seed, DRAWS), {"scenario": DRAWS}))


def _learnt(posterior: Posterior, draws: xr.Dataset, seed: int, size: int) -> Mapping[str, Group]:
    system = with_group_speeds(posterior.likelihood.system_at(posterior.space.pooled(draws)), draws)
    return learn_groups(system, posterior.likelihood.observations, np.random.default_rng([seed, 1]), size).groups
