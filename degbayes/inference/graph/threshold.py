"""The ends of the lives, which teach the levels at which they fail."""

from dataclasses import replace
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from degbayes.inference.graph.builder import GraphBuilder, log_ndtr
from degbayes.model.form import is_sum
from degbayes.prognosis.likelihood.life_ends import pooled_moments


def add_life_ends(graph: GraphBuilder, level: Any) -> None:
    """Each life's own normal level is integrated out. `level` holds the true levels, where the graph has them."""
    likelihood = graph.likelihood
    ends = likelihood.observations.weighed_ends
    if graph.modes:
        ends = ends.take(likelihood.observations.has_end_term)
    if level is None:
        last, variance = ends.final.level, graph.gauge_variance
    else:
        last, variance = level[ends.last], 0.0
        final = replace(ends.final, level=last, before=level[ends.last - ends.spanned])
        ends = replace(ends, final=final, shown=ends.spanned)
    if is_sum(likelihood.model):
        mean_gain, gain_variance = pooled_moments(likelihood.steps, ends)
    else:
        age, wait = graph.begins.worn(ends.final)
        mean_gain, gain_variance = (x * (1.0 * graph.begins.wearing(ends.final)) for x in graph.moments(ends.final))
        ends = ends.worn(age, graph.begins.nonzero(wait, ends.final), pt)
    reach = ends.reach(last, variance, mean_gain, gain_variance, graph.scale, pt)
    # The chance of failing in a step is in proportion to its gain. Exact readings make that factor a constant.
    bias = 0.0 if level is None or graph.modes else reach.log_rate * (ends.failed & ends.spanned)
    levels = graph.values.get("threshold"), pt.as_tensor(graph.values.get("threshold_sd", 0.0), dtype="float64")
    pm.Potential("life_ends", ends.of_levels(reach, *levels, pt, log_ndtr, graph.modes) + bias)
