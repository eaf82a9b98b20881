"""Condition grades in the graph: each true level is a place in its band."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from degbayes.inference.graph.builder import GraphBuilder
from degbayes.prognosis.filters import layout
from degbayes.system.effects.bands import Bands


def add_grades(graph: GraphBuilder, bands: Bands) -> Any:
    """Returns the true levels. While a grade stays the same, each reading takes a share of the room that is left."""
    steps, process, edges = graph.steps, graph.likelihood.template.process, pt.stack([*bands.edges, 1.0])
    band = np.minimum(bands.grades.places(steps.level), bands.grades.failed).astype(int)
    failed, afresh, follows = (
        band == bands.grades.failed,
        graph.mode == layout.FROM_READING,
        graph.mode == layout.FROM_LAST,
    )
    placed = ~failed & (afresh | (steps.wait > 0))
    place = pt.zeros(len(band))[placed].set(pm.Uniform("place", dims=graph.dims("reading", steps.take(placed))))
    opens = ~follows | (np.diff(band, prepend=0) != 0)
    first, taken = np.maximum.accumulate(np.where(opens, np.arange(len(band)), 0)), pt.log1p(-place)
    so_far = taken.cumsum() - taken
    room = (edges[band + 1] - edges[band]) * pt.exp(so_far - so_far[first])
    level = edges[band + 1] - room * (1 - place)
    before = follows * pt.roll(level, 1)
    if (moving := placed & ~afresh).any():
        gain = (room * place + opens * (edges[band] - before))[moving]
        density = pm.logp(process.distribution(pm, *graph.moments(steps.take(moving))), gain)
        pm.Potential("grade", density + pt.log(room[moving]))
    if (failing := failed & ~afresh).any():
        short = pm.logcdf(process.distribution(pm, *graph.moments(steps.take(failing))), 1 - before[failing])
        pm.Potential("failed_grade", pt.log1mexp(short))
    return level
