"""What the pieces of one graph share."""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.inference.graph.shocks import sum_at
from degbayes.inference.likelihood import Likelihood, Values
from degbayes.model.assembly import effects_at, stresses_at
from degbayes.prognosis.filters import layout
from degbayes.system.compound.sums import Sum
from degbayes.system.effects import Gauge
from degbayes.system.effects.sped_age import equivalent_start_ages
from degbayes.system.effects.wander import Wander
from degbayes.system.processes import Process

_STARTS = {"origin": layout.FROM_ORIGIN, "reset": layout.FROM_RESET, "share": layout.FROM_SHARE}


class AtOnce:
    """When each life begins to wear: here, as soon as it is new."""

    def wearing(self, steps: Steps) -> Any:
        """Whether each step ends after that."""
        return True

    def worn(self, steps: Steps) -> tuple[Any, Any]:
        """For how long its life has worn at the start of each step, and for how long it wears in the step."""
        return steps.start_age, steps.wait

    def nonzero(self, worn: Any, steps: Steps) -> Any:
        """A step that does not wear keeps its wait, so that its gain has a distribution, though that is not used."""
        return worn


class GraphBuilder:
    """It is what `effects.base.Graph` describes. `values` holds a tensor or a number for each parameter."""

    def __init__(self, model: pm.Model, likelihood: Likelihood, values: Values, unexplained: Collection[str]) -> None:
        self.pm, self.pt, self.model = pm, pt, model
        self.likelihood, self.values, self.unexplained = likelihood, values, unexplained
        self.data, self.steps, self.mode = likelihood.data, likelihood.steps, likelihood.observations.readings.mode
        self.life_unit = self.data.unit[np.diff(self.data.life, prepend=-1) != 0]
        self.effects = effects_at(likelihood.model, values)
        self.gauge = self.effect(Gauge)
        self.gauge_variance = self.gauge.variance if self.gauge else 0.0
        self.scale = likelihood.scale_at(values, pt)
        self.modes = likelihood.template.modes and likelihood.template.modes.with_numbers(values)
        self.mixes_errors = False
        self.begins = AtOnce()
        self.life_speed: Any = 1.0
        self.expected_speed: Any = 1.0  # Of each life, before its own unit effect.

    @cached_property
    def process(self) -> Process:
        template = self.likelihood.template.process
        return sum_at(template, self.values) if isinstance(template, Sum) else self.likelihood.process_at(self.values)

    def effect[T](self, kind: type[T]) -> T | None:
        return next((effect for effect in self.effects if isinstance(effect, kind)), None)

    def starts_from(self, what: str) -> Array:
        return self.mode == _STARTS[what]

    def dims(self, name: str, steps: Steps) -> tuple[str]:
        """A dimension whose labels are these steps' rows in the user's file."""
        self.model.add_coord(name, self.data.line[steps.row])
        return (name,)

    def speed(self, steps: Steps) -> Any:
        speed = self.life_speed[steps.life] if np.ndim(self.life_speed) else self.life_speed
        for effect in self.effects:
            speed = effect.step_speed(self, steps, speed)
        return speed

    def start(self) -> Any:
        """For each reading, the level that its step starts from: the one before, unless an effect says otherwise."""
        level = np.where(self.mode == layout.FROM_READING, self.steps.level, self.steps.before)
        for effect in self.effects:
            level = effect.start(self, level)
        return level

    def threshold(self, intervals: Steps) -> Any:
        """The signed level at which each of these times to failure ends."""
        if "threshold" not in self.values:
            return intervals.level
        return intervals.direction * self.values["threshold"] + np.zeros(len(intervals.row))

    @cached_property
    def _wandered(self) -> tuple[Array, Any, Any, Any] | None:
        """For all steps and times to failure: the rows, the intercepts of the worn ages, and the two rates."""
        if not (wander := self.effect(Wander)):
            return None
        steps = self.steps.merged(self.likelihood.observations.failure_times.steps)
        (age, wait), first = self.begins.worn(steps), np.searchsorted(steps.life, steps.life)
        rate, last_rate = wander.rates(self, steps, wait)
        so_far = (rate * wait).cumsum() - rate * wait
        return steps.row, so_far - so_far[first] - rate * age, rate, last_rate

    def worn(self, steps: Steps) -> tuple[Any, Any, Any]:
        """The worn age at the start of each step, what the step adds to it, and the rate at which it ends."""
        (age, wait), last_rate = self.begins.worn(steps), 1.0
        if self._wandered:
            at = np.searchsorted(self._wandered[0], steps.row)
            lead, rate, last_rate = (part[at] for part in self._wandered[1:])
            age, wait = lead + rate * age, rate * wait
        if self.likelihood.observations.readings.accumulates:
            stresses = stresses_at(self.likelihood.model, self.values)
            age = age * equivalent_start_ages(stresses, steps, pt)[:, 0] / np.maximum(steps.start_age, 1e-300)
        return pt.maximum(age, 1e-12 * steps.wait) if self.likelihood.template.ages_unevenly else age, wait, last_rate

    def moments(self, steps: Steps) -> tuple[Any, Any]:
        """The mean and variance of the gain over steps that take some time."""
        process, speed, (age, wait, _) = self.process, self.speed(steps), self.worn(steps)
        wait = self.begins.nonzero(wait, steps)
        clock = process.unclipped_step(age, wait, speed, pt)
        return process.drift * clock, process.variance(clock, wait)


def log_ndtr(score: Any) -> Any:
    return pm.logcdf(pm.Normal.dist(), score)
