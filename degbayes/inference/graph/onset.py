"""Each life's onset in the graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from degbayes.data.onset import quiet
from degbayes.inference.graph.builder import GraphBuilder
from degbayes.prognosis.filters import layout
from degbayes.system.effects.onset import not_with_onset


def add_onsets(graph: GraphBuilder) -> None:
    """`onset_age` has an entry for each life that was read or, under an exact gauge, that has begun to wear."""
    steps, model = graph.steps, graph.likelihood.model
    variance = pt.log1p(graph.values["onset.cv"] ** 2)
    law = {"mu": pt.log(graph.values["onset.mean"]) - variance / 2, "sigma": pt.sqrt(variance)}
    if model.resolution and not model.measurement_sd:
        raise not_with_onset("a gauge that only rounds, in the PyMC graph", 'Fit with method="auto"')
    if model.measurement_sd:
        lives = steps.take(steps.first)
        _keep(graph, lives.life, pm.LogNormal("onset_age", **law, dims=graph.dims("onset_row", lives)))
        return

    def log_still_quiet(age: Any) -> Any:
        return pt.where(age > 0, pm.logcdf(pm.Normal.dist(), (law["mu"] - np.log(age.clip(1e-30))) / law["sigma"]), 0)

    still, age = quiet(steps), steps.start_age + steps.wait
    graph.mode = np.where(still, layout.FROM_READING, graph.mode)
    pm.Potential("still_quiet", log_still_quiet(age[still & np.roll(steps.first, -1)]))
    if not (first_gains := ~still & (steps.first | np.roll(still, 1))).any():
        return
    # The onset is known to lie within one step. It is laid out evenly there, and this makes it lognormal.
    lives = steps.take(first_gains)
    dims = graph.dims("onset_row", lives)
    onset = pm.Uniform("onset_age", lives.start_age, lives.start_age + lives.wait, dims=dims)
    pm.Potential("onset_law", pm.logp(pm.LogNormal.dist(**law), onset) + np.log(lives.wait))
    _keep(graph, lives.life, onset)


def _keep(graph: GraphBuilder, life: Any, onset: Any) -> None:
    graph.onset = pt.zeros(len(graph.life_unit))[life].set(onset)
