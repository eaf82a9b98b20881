"""The back ends, the quickest first, and when each applies."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from degbayes.inference.likelihood import Likelihood
from degbayes.inference.posterior import Posterior
from degbayes.model.form import graph_only
from degbayes.system.pairs import allows


@dataclass(frozen=True, eq=False)
class Sample:
    draws: xr.Dataset
    statistics: xr.Dataset
    diagnostics: dict[str, Any]


@dataclass(frozen=True)
class Backend:
    module: str
    """Its `sample` takes the posterior, the number of draws a chain and a seed, and returns a `Sample`."""
    method: str
    description: str
    applies: Callable[[Likelihood], bool] = field(repr=False)

    def sample(self, posterior: Posterior, draws: int, seed: int) -> Sample:
        return importlib.import_module(f"{__package__}.{self.module}").sample(posterior, draws, seed)


def _integrable(likelihood: Likelihood) -> bool:
    """Whether the quick likelihood is the whole of it."""
    return not (graph_only(likelihood.model) or likelihood.latent_factors or len(likelihood.template.groups) > 1)


def _has_only_group_speeds(likelihood: Likelihood) -> bool:
    return _integrable(likelihood) and bool(likelihood.template.groups) and not likelihood.free


def _has_latent_factors(likelihood: Likelihood) -> bool:
    return (
        likelihood.latent_factors
        and bool(likelihood.template.process.sums)
        and not (likelihood.hidden_starts or likelihood.observations.ends_teach_wear)
        and not (likelihood.has_failure_times and likelihood.template.thresholds_differ)
        and not (likelihood.model.effects or likelihood.model.groups or likelihood.model.modes)
        and not likelihood.template.ages_unevenly
    )


_DEFINITION = Backend("definition", "nuts", "the full graph", lambda _: True)
_ACCELERATORS = (
    Backend("repair_factors", "nuts", "the repair factors, partly centred", _has_latent_factors),
    Backend("quadrature", "quadrature", "each group's speed by itself", _has_only_group_speeds),
    Backend("importance", "importance", "the marginal likelihood", lambda x: _integrable(x) and bool(x.free)),
)


def backends_for(likelihood: Likelihood, method: str) -> list[Backend]:
    """Those to try, in order. After an accelerator, the graph is worth trying only if it has no latent level."""
    quick = [backend for backend in _ACCELERATORS if method in ("auto", backend.method) and backend.applies(likelihood)]
    stands_in = likelihood.template.reads_exactly and allows(likelihood.template, "a quick likelihood")
    return quick + [_DEFINITION] * (not quick or (stands_in and not likelihood.latent_factors))
