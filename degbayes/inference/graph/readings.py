"""Readings in the graph: observed gains if the gauge is exact, and else latent gains behind observed readings."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.inference.graph.builder import GraphBuilder
from degbayes.inference.graph.grades import add_grades
from degbayes.inference.likelihood import Likelihood
from degbayes.prognosis.filters import layout
from degbayes.prognosis.likelihood.history import run_starts
from degbayes.system.effects import Bands, Gauge
from degbayes.system.effects.transform import PowerScale


def add_readings(graph: GraphBuilder) -> Any:
    """Returns the true level at each reading, signed so that wear raises it, or None if the readings show it."""
    if bands := graph.effect(Bands):
        return add_grades(graph, bands)
    steps, process = graph.steps, graph.likelihood.template.process
    # With no noise in the gauge, a life whose start is hidden goes on from its first reading, which has its own term.
    hidden = graph.starts_from("origin") & (
        graph.likelihood.hidden_starts and not graph.likelihood.model.measurement_sd
    )
    graph.mode = np.where(hidden & ((steps.wait == 0) | bool(graph.gauge)), layout.FROM_READING, graph.mode)
    moving = (graph.mode != layout.FROM_READING) & (steps.wait > 0) & ~hidden
    level = _behind_a_gauge(graph, graph.gauge, moving) if graph.gauge else None
    if hidden.any():
        _add_first_levels(graph, hidden, level)
    if graph.gauge:
        return level
    if not moving.any():
        return None
    start, seen = graph.start()[moving], steps.take(moving)
    mean, variance = graph.moments(seen)
    if isinstance(graph.scale, PowerScale):
        _add_transformed_levels(graph, graph.scale, seen, start, mean, variance)
        return None
    if isinstance(start, np.ndarray):
        gain = process.distribution(pm, mean, variance)
        graph.model.register_rv(gain, "gain", observed=seen.level - start, dims=graph.dims("step", seen))
        return None

    # A repair's effect is being learnt, so the data no longer show the gains.
    def reached(start: Any, mean: Any, variance: Any, _: Any) -> Any:
        return start + process.distribution(pm, mean, variance)

    pm.CustomDist("level", start, mean, variance, dist=reached, observed=seen.level, dims=graph.dims("step", seen))
    return None


def _add_transformed_levels(graph: GraphBuilder, scale: PowerScale, seen: Steps, *step: Any) -> None:
    """The gains are on the transformed scale, so the density of a level holds the Jacobian."""
    process = graph.likelihood.template.process

    def reached(start: Any, mean: Any, variance: Any, power: Any, _: Any) -> Any:
        drawn = replace(scale, power=power)
        return drawn.inverse(drawn.forward(start, pt) + process.distribution(pm, mean, variance), pt)

    def log_density(level: Any, start: Any, mean: Any, variance: Any, power: Any) -> Any:
        drawn = replace(scale, power=power)
        gain = drawn.forward(level, pt) - drawn.forward(start, pt)
        return pm.logp(process.distribution(pm, mean, variance), gain) + drawn.log_slope(level, pt)

    dims = graph.dims("step", seen)
    pm.CustomDist("level", *step, scale.power, dist=reached, logp=log_density, observed=seen.level, dims=dims)


def add_levels_when_new(likelihood: Likelihood, origin_sd: Any) -> None:
    """Exact readings at age 0, where every life has one. They teach nothing but their spread."""
    steps, template = likelihood.steps, likelihood.template
    new = steps.take(steps.first & steps.age_known & (steps.wait == 0))
    pm.modelcontext(None).add_coord("first_reading", steps.data.line[new.row])
    sd = pt.sqrt(origin_sd**2 + template.resolution**2 / 12)
    pm.Normal("first_level", template.origin, sd, observed=steps.direction * new.level, dims="first_reading")


def _add_first_levels(graph: GraphBuilder, hidden: Array, level: Any) -> None:
    """Each is a normal start plus a gain. `level` holds the true levels, unless the readings show them."""
    first, process = graph.steps.take(hidden), graph.likelihood.template.process
    centre, variance = (
        pt.as_tensor(graph.scale.forward(first.before, pt)),
        graph.values["origin_sd"] ** 2 + pt.zeros(len(first.row)),
    )
    if (aged := first.wait > 0).any():
        gain, gain_variance = graph.moments(first.take(aged))
        if process.monotone:
            dims = graph.dims("first_step", first.take(aged))
            gain = graph.model.register_rv(process.distribution(pm, gain, gain_variance), "first_gain", dims=dims)
        else:
            variance = variance[aged].inc(gain_variance)
        centre = centre[aged].inc(gain)
    if graph.scale.bends:
        density = pm.logp(pm.Normal.dist(centre, pt.sqrt(variance)), graph.scale.forward(first.level, pt))
        pm.Potential("first_level", density + graph.scale.log_slope(first.level, pt))
    elif level is None:
        dims, direction = graph.dims("first_reading", first), first.direction
        pm.Normal("first_level", direction * centre, pt.sqrt(variance), observed=direction * first.level, dims=dims)
    else:  # The level is uniform within its rounding, and this makes it normal there.
        density = pm.logp(pm.Normal.dist(centre, pt.sqrt(variance)), level[hidden])
        pm.Potential("first_level", density + np.log(graph.likelihood.template.resolution))


def _behind_a_gauge(graph: GraphBuilder, gauge: Gauge, moving: Array) -> Any:
    steps, start = graph.steps, pt.as_tensor(graph.start())
    noisy, afresh = bool(graph.likelihood.model.measurement_sd), graph.mode == layout.FROM_READING
    if afresh.any():  # Nothing but its reading tells where such a life starts.
        dims, half = graph.dims("start", steps.take(afresh)), gauge.resolution / 2
        if noisy:
            start = start[afresh].inc(gauge.sd * pm.Normal("start_error", dims=dims))
        if half:
            start = start[afresh].inc(pm.Uniform("start_rounding", -half, half, dims=dims))
    level = latent_levels(graph, start, moving, 0.0 if noisy else gauge.resolution)
    read = steps.take(~afresh)
    true_level = pm.Deterministic("level", steps.direction * level[~afresh], dims=graph.dims("reading", read))
    gauge.reading(graph, true_level, steps.direction * read.level)
    return level


def latent_levels(graph: GraphBuilder, start: Any, moving: Array, rounding: float = 0.0) -> Any:
    """The signed true level at each reading. Given a `rounding`, it stays within that of the reading."""
    steps, process, start = graph.steps, graph.likelihood.template.process, graph.scale.forward(start, pt)
    if graph.likelihood.hidden_starts and (new := graph.starts_from("origin")).any():
        score = pm.Normal("origin_score", dims=graph.dims("first_reading", steps.take(new)))
        start = start[new].inc(steps.direction * graph.values["origin_sd"] * score)
    opening = run_starts(graph.mode != layout.FROM_LAST)  # A chain of steps runs on from one start.
    start, gains = start[opening], pt.zeros(len(moving))
    if moving.any():
        mean, variance = graph.moments(seen := steps.take(moving))
        if not process.diffuse:
            gain = mean
        elif not rounding:
            gain = graph.model.register_rv(
                process.distribution(pm, mean, variance), "gain", dims=graph.dims("step", seen)
            )
        else:
            # `start` is only there for the transform, which keeps seeing it as long as the density is given too.
            gain = pm.CustomDist(
                "gain", mean, variance, start[moving],
                dist=lambda mean, variance, start, _: process.distribution(pm, mean + 0 * start, variance),
                logp=lambda gain, mean, variance, _: pm.logp(process.distribution(pm, mean, variance), gain),
                default_transform=WithinRounding(seen.level, opening[moving], rounding, process.monotone),
                dims=graph.dims("step", seen),
            )  # fmt: skip
        gains = gains[moving].set(gain * (1.0 * graph.begins.wearing(seen)))
    return graph.scale.inverse(start + _totals(gains, opening), pt)


def _totals(terms: Any, first: Array) -> Any:
    """Running sums, each from its `first` term on."""
    return terms.cumsum() - (terms.cumsum() - terms)[first]


class WithinRounding(Transform):
    """Maps any real vector to gains that leave every level within the rounding of its reading.

    A gauge that only rounds allows some levels and forbids the rest, which gives NUTS no gradient. In these coordinates
    every point is allowed. Under monotone wear, each of a run of equal readings takes a share of the room that is left.
    """

    name, ndim_supp = "rounded", 0

    def __init__(self, reading: Array, chain: Array, resolution: float, monotone: bool) -> None:
        self._low, self._high, self._monotone = reading - resolution / 2, reading + resolution / 2, monotone
        self._opens_chain = np.diff(chain, prepend=-1) != 0
        self._opens_run = self._opens_chain | (abs(np.diff(reading, prepend=0)) > resolution / 2) | (not monotone)

    def _room(self, start: Any) -> Any:
        return self._high - (pt.maximum(self._low, start) if self._monotone else self._low)

    def _left(self, value: Any, start: Any) -> Any:
        """The room above each level."""
        return self._room(start) * pt.exp(-_totals(pt.softplus(value), run_starts(self._opens_run)))

    def backward(self, value: Any, *inputs: Any) -> Any:
        left = self._left(value, start := inputs[3])
        before = pt.where(self._opens_chain, start, pt.roll(self._high - left, 1))
        return left * pt.exp(value) + self._opens_run * (self._high - self._room(start) - before)

    def forward(self, value: Any, *inputs: Any) -> Any:
        left = self._high - inputs[3] - _totals(value, run_starts(self._opens_chain))
        share = left / pt.where(self._opens_run, self._room(inputs[3]), pt.roll(left, 1))
        return pt.where((share > 0) & (share < 1) & (left > 0), pt.log(1 / share - 1), 0.0)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self._left(value, inputs[3])) - pt.softplus(-value)
