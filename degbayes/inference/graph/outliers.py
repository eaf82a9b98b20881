"""Readings of which any may be a gross error, with that choice summed out so that NUTS can sample the rest."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from degbayes.estimate import Array
from degbayes.inference.graph.builder import GraphBuilder
from degbayes.inference.graph.readings import latent_levels
from degbayes.inference.graph.state_space import follows_speed
from degbayes.inference.likelihood import Likelihood
from degbayes.inference.posterior import Posterior
from degbayes.model.readings import prepared_readings
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.history import History, run_starts
from degbayes.system.effects import Gauge
from degbayes.system.effects.outliers import ErrorLaw
from degbayes.system.pairs import allows

_REACH = 5  # From one right reading to the next, under an exact gauge.
_NEVER = -1e12  # The logarithm of no chance, which unlike −∞ leaves a gradient.


def can_mix(likelihood: Likelihood) -> bool:
    """The rest take the readings with the errors set aside."""
    possible = allows(likelihood.template, "a mixture of errors in the graph") and not follows_speed(likelihood)
    return bool(possible and likelihood.model.outliers and len(likelihood.steps.row))


def with_all_readings(posterior: Posterior) -> Likelihood:
    likelihood = posterior.likelihood
    data = prepared_readings(posterior.model, replace(posterior.data_as_read or likelihood.data, suspects=None))
    readings = History.of(likelihood.template, data, fitted=True)
    return replace(likelihood, observations=replace(likelihood.observations, readings=readings))


def add_mixed_readings(graph: GraphBuilder) -> Any:
    """Returns the true level at each reading, signed so that wear raises it, or None if the gauge is exact."""
    steps = graph.steps
    law, share = ErrorLaw.of(steps.level), graph.values["outliers"]
    moving = (graph.mode != layout.FROM_READING) & (steps.wait > 0)
    if not graph.gauge:
        pm.Potential("value", _exact_log_likelihood(graph, law, share, moving))
        return None
    start = pt.as_tensor(graph.start())
    if (afresh := graph.mode == layout.FROM_READING).any():
        dims = graph.dims("start", steps.take(afresh))
        start = start[afresh].set(pm.Cauchy("start_level", law.centre, 10 * law.scale, dims=dims))
    level = latent_levels(graph, start, moving)
    _observe(graph, graph.gauge, law, share, level)
    return level


def _observe(graph: GraphBuilder, gauge: Gauge, law: ErrorLaw, share: Any, level: Any) -> None:
    """Rounding counts as more noise."""
    sign, dims = graph.steps.direction, graph.dims("reading", graph.steps)
    right = pm.Normal.dist(pm.Deterministic("level", sign * level, dims=dims), pt.sqrt(gauge.variance))
    wrong = pm.Cauchy.dist(sign * law.centre, law.scale)
    pm.Mixture("value", pt.stack([1 - share, share]), [right, wrong], observed=sign * graph.steps.level, dims=dims)


def _exact_log_likelihood(graph: GraphBuilder, law: ErrorLaw, share: Any, moving: Array) -> Any:
    """For each chain. A forward pass sums over the last right reading, from which the next right one gains."""
    steps, process, index = graph.steps, graph.likelihood.template.process, np.arange(len(moving))
    opening = run_starts(graph.mode != layout.FROM_LAST)
    totals = [pt.zeros(len(index))[moving].set(part).cumsum() for part in graph.moments(steps.take(moving))]
    totals = [pt.concatenate([[0.0], total]) for total in totals]

    def log_density(gain: Any, first: Array, possible: Array) -> Any:
        """Of that gain, over the steps from `first` to each reading."""
        possible = possible & (gain > 0) if process.monotone else possible
        mean, variance = (pt.where(possible, total[index + 1] - total[first], 1.0) for total in totals)
        density = pm.logp(process.distribution(pm, mean, variance), pt.where(possible, gain, 1.0))
        return pt.where(possible, density, _NEVER)

    anchored = moving[opening]
    as_first = pt.where(anchored, log_density(steps.level - graph.start()[opening], opening, anchored), 0.0)
    earlier = [np.maximum(index - back, 0) for back in range(1, _REACH + 1)]
    as_next = pt.stack(
        [
            log_density(steps.level - steps.level[before], before + 1, index - back >= opening)
            for back, before in enumerate(earlier, 1)
        ]
    )
    wrong = pt.log(share) + law.log_density(steps.level)
    begins, sizes = np.unique(opening, return_counts=True)
    position = np.arange(sizes.max())[:, None]
    table, inside = begins + np.minimum(position, sizes - 1), position < sizes

    def forward(odds: Any, as_first: Any, as_next: Any, recent: Any) -> Any:
        latest = odds + pt.logsumexp(pt.concatenate([as_first[None], recent + as_next]), axis=0)
        return pt.concatenate([latest[None], recent[:-1]])

    sequences = [(pt.log1p(-share) - wrong)[table], as_first[table], as_next[:, table].transpose(1, 0, 2)]
    none = pt.specify_shape(pt.full((_REACH, len(begins)), _NEVER), (_REACH, len(begins)))
    last_right = pytensor.scan(forward, sequences, [none], return_updates=False)[:, 0]
    all_wrong = np.where(anchored[begins], 0.0, _NEVER)[None]
    by_last = pt.concatenate([all_wrong, pt.where(inside, last_right, _NEVER)])
    return (wrong[table] * inside).sum(axis=0) + pt.logsumexp(by_last, axis=0)
