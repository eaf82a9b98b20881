"""The back ends, the quickest first, and when each applies."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from degbayes.inference.likelihood import Likelihood
from degbayes.inference.posterior import Posterior
from degbayes.model.form import graph_only
from degbayes.prognosis.filters import gradient
from degbayes.system.pairs import allows
from degbayes.system.processes import hitting

CHEAP = 250.0
"""A gradient that takes about this many microseconds makes NUTS last some five seconds."""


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
    worthwhile: Callable[[Likelihood], bool] = field(repr=False, default=lambda _: True)
    """Whether `method="auto"` should prefer it to those after it."""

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


def _has_gradient(likelihood: Likelihood) -> bool:
    template, observations = likelihood.template, likelihood.observations
    if not (_integrable(likelihood) and allows(template, "the likelihood's gradient")):
        return False
    if likelihood.model.effects or observations.has_threshold or observations.readings.accumulates:
        return False
    plain = template.plain and not (likelihood.hidden_starts or template.thresholds_differ)
    if likelihood.has_failure_times and not (plain and template.process.has_passage_law):
        return False
    if likelihood.random_factors and observations.likelihood == "laplace":
        return False
    return not _filtered(likelihood) or gradient.applies(template, observations.readings)


def _filtered(likelihood: Likelihood) -> bool:
    return len(likelihood.steps.row) > 0 and not likelihood.independent_gains


def _has_cheap_gradient(likelihood: Likelihood) -> bool:
    template, observations = likelihood.template, likelihood.observations
    groups = likelihood.sums[0].shape[1] if likelihood.independent_gains else observations.readings.groups
    cost = 0.05 * groups + (gradient.cost(template, observations.readings) if _filtered(likelihood) else 0)
    if likelihood.has_failure_times:
        cost += len(likelihood.distinct_failure_times[1]) * (3 if observations.law is hitting.gamma else 0.1)
    return cost <= CHEAP


BACKENDS = (
    Backend("repair_factors", "nuts", "the repair factors, partly centred", _has_latent_factors),
    Backend("marginal", "nuts", "the marginal likelihood", _has_gradient, _has_cheap_gradient),
    Backend("quadrature", "quadrature", "each group's speed by itself", _has_only_group_speeds),
    Backend("importance", "importance", "a filter's marginal likelihood", lambda x: _integrable(x) and bool(x.free)),
    Backend("definition", "nuts", "the full graph", lambda _: True),
)


def backends_for(likelihood: Likelihood, method: str) -> list[Backend]:
    """Those that may run, in order."""
    return [
        backend
        for backend in BACKENDS
        if backend.applies(likelihood)
        and (backend.worthwhile(likelihood) if method == "auto" else backend.method == method)
    ]
