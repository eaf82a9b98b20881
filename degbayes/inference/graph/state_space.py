"""Wiener wear in state-space form: a Kalman filter gives each reading's normal distribution, given the earlier ones.

Behind a normal gauge that is exact, and spares NUTS the latent levels. With `likelihood = "kalman"` the filter follows
the speed too, through the repairs' random factors, by its mean and variance alone.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from degbayes.estimate import Array
from degbayes.inference.graph.builder import GraphBuilder
from degbayes.inference.likelihood import Likelihood
from degbayes.model.form import learns_threshold
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.moments import after_reading, after_repair
from degbayes.system.effects import Effect, Repair, UnitSpeed
from degbayes.system.pairs import allows


def follows_speed(likelihood: Likelihood) -> bool:
    """Failure times need the speed itself, so with them the graph is the model that this filter approximates."""
    kalman = likelihood.observations.likelihood == "kalman"
    return kalman and likelihood.random_factors and not likelihood.has_failure_times


def follows_level(likelihood: Likelihood) -> bool:
    process, gauge = likelihood.template.process, likelihood.template.gauge
    normal = process.diffuse and not process.monotone and gauge.sd and not gauge.resolution
    normal = normal and allows(likelihood.template, "the Kalman filter in the graph")
    needs_level = (likelihood.observations.failure_times.mode == layout.FROM_LAST).any()
    needs_level = needs_level or learns_threshold(likelihood.model)
    return bool(normal and (likelihood.observations.readings.mode != layout.FROM_READING).any() and not needs_level)


def without_random_speeds(effects: list[Effect]) -> list[Effect]:
    kept = (effect for effect in effects if not isinstance(effect, UnitSpeed))
    return [draws.unchecked(effect, factor_sd=0.0) if isinstance(effect, Repair) else effect for effect in kept]


class Step(NamedTuple):
    """What leads up to a reading. At speed s the gain has mean s·mean and variance s·per_speed + fixed."""

    start: Any
    start_variance: Any
    mean: Any
    per_speed: Any
    fixed: Any
    factor_sd: Any
    """Of the product of the repairs' factors since the reading before, over its mean."""
    noise: Any
    speed_variance: Any
    """At the start of the life."""


def add_readings(graph: GraphBuilder, follows_speed: bool) -> None:
    steps, values, direction = graph.steps, graph.values, graph.steps.direction
    kept = graph.mode != layout.FROM_READING
    read, after_fresh = steps.take(kept), (np.roll(~kept, 1) & (graph.mode == layout.FROM_LAST))[kept]
    moving, noise = read.wait > 0, graph.gauge_variance
    mean, variance = (pt.zeros(len(moving))[moving].set(part) for part in graph.moments(read.take(moving)))
    on_clock = float(follows_speed and graph.likelihood.template.process.on_clock)
    relative = values["repair.factor_sd"] / values.get("repair.factor", 1.0) if follows_speed else 0.0
    step = Step(
        start=graph.start()[kept],
        start_variance=noise * after_fresh + values.get("origin_sd", 0.0) ** 2 * graph.starts_from("origin")[kept],
        mean=mean,
        per_speed=variance * on_clock,
        fixed=variance * (1 - on_clock),
        factor_sd=(read.mended > 0) * pt.sqrt((1 + relative**2) ** np.maximum(read.mended, 1) - 1),
        noise=noise,
        speed_variance=(values.get("unit_cv", 0.0) ** 2 if follows_speed else 0.0) + 1e-30,
    )
    lives = Lives(read.first, after_fresh | (graph.mode[kept] != layout.FROM_LAST), direction)
    pm.CustomDist(
        "value", *(part + pt.zeros(len(moving)) for part in step), logp=lives.log_density, random=lives.sample,
        class_name="StateSpace", observed=direction * read.level, dims=graph.dims("reading", read),
    )  # fmt: skip


class Lives:
    """Runs the filter over all lives at once. Tables are (reading of the life, life), padded with a life's last."""

    def __init__(self, first: Array, restarts: Array, direction: float) -> None:
        begins, self._direction = np.flatnonzero(first), direction
        self._life = np.cumsum(first) - 1
        self._position = np.arange(len(first)) - begins[self._life]
        ends = np.append(begins[1:], len(first)) - 1
        self._table = np.minimum(begins + np.arange(self._position.max() + 1)[:, None], ends)
        self._restarts = restarts[self._table].astype(float)

    @staticmethod
    def _advance(belief: Any, restarts: Any, step: Step, reading: Any) -> Any:
        """The belief after the reading, then the reading's innovation and that innovation's variance."""
        level, speed, level_variance, speed_variance, covariance = after_repair.py_func(belief, 1.0, step.factor_sd)
        level = level + restarts * (step.start - level)
        level_variance = level_variance + restarts * (step.start_variance - level_variance)
        belief = (level, speed, level_variance, speed_variance, (1 - restarts) * covariance)
        return after_reading.py_func(belief, step.mean, step.per_speed, step.fixed, step.noise, reading)

    def log_density(self, value: Any, *parts: Any) -> Any:
        def scanned(restarts: Any, reading: Any, *rest: Any) -> list[Any]:
            belief, innovation, variance = self._advance(
                rest[len(parts) :], restarts, Step(*rest[: len(parts)]), reading
            )
            return [*belief, -0.5 * (innovation**2 / variance + pt.log(2 * np.pi * variance))]

        tables = [part[self._table] for part in (self._direction * value, *parts)]
        none = pt.zeros_like(tables[0][0])
        belief = [none, none + 1, none, tables[-1][0], none]
        terms = pytensor.scan(scanned, [pt.as_tensor(self._restarts), *tables], [*belief, None], return_updates=False)[
            -1
        ]
        return terms[self._position, self._life]

    def sample(self, *parts: Array, rng: np.random.Generator, size: Any) -> Array:
        tables = [np.broadcast_to(part, size or part.shape)[..., self._table] for part in parts]
        readings, none = np.empty(tables[0].shape), np.zeros(tables[0][..., 0, :].shape)
        belief = (none, none + 1, none, tables[-1][..., 0, :], none)
        for at, restarts in enumerate(self._restarts):
            step = Step(*(table[..., at, :] for table in tables))
            _, innovation, variance = self._advance(belief, restarts, step, 0.0)
            readings[..., at, :] = rng.normal(-innovation, np.sqrt(variance))
            belief = self._advance(belief, restarts, step, readings[..., at, :])[0]
        return self._direction * readings[..., self._position, self._life]
