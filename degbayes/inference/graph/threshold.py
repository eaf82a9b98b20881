"""The ends of the lives, which teach the levels at which they fail."""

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
    if is_sum(likelihood.model):
        mean_gain, gain_variance = pooled_moments(likelihood.steps, ends)
    else:
        age, wait = graph.begins.worn(ends.final)
        mean_gain, gain_variance = (x * (1.0 * graph.begins.wearing(ends.final)) for x in graph.moments(ends.final))
        ends = ends.worn(age, graph.begins.nonzero(wait, ends.final), pt)
    reach = ends.reach(last, variance, mean_gain, gain_variance, graph.scale, pt)
    bias = 0.0
    if level is not None and (broke := ends.failed & ~ends.unread & ~graph.steps.first[ends.last]).any():
        # The chance of failing in a step is in proportion to its gain. Exact readings make that factor a constant.
        gain = last - level[ends.last - 1]
        rise = (
            gain + pt.sqrt(gain**2 + (1e-8 if ends.monotone else 1e-2) * gain_variance + (1e-9 * ends.rise) ** 2)
        ) / 2
        plain = (graph.steps.wait[ends.last] > 0) & (graph.steps.mended[ends.last] == 0)
        bias = pt.log(rise / pt.maximum(mean_gain, 1e-12 * ends.rise) if graph.modes else rise) * (broke & plain)
    if graph.modes:
        reach, bias = reach._replace(log_rate=reach.log_rate + bias), 0.0
    levels = graph.values.get("threshold"), graph.values.get("threshold_sd", 0.0)
    pm.Potential("life_ends", ends.of_levels(reach, *levels, pt, log_ndtr, graph.modes) + bias)
