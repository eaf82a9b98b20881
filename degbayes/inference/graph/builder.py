"""What the pieces of one graph share."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.inference.likelihood import Likelihood, Values
from degbayes.model.model import effects_at
from degbayes.prognosis.filters import layout
from degbayes.system.effects import Gauge
from degbayes.system.effects.sped_age import equivalent_start_ages
from degbayes.system.effects.stress import Stresses

_STARTS = {"origin": layout.FROM_ORIGIN, "reset": layout.FROM_RESET, "share": layout.FROM_SHARE}


class GraphBuilder:
    """It is what `effects.base.Graph` describes. `values` holds a tensor or a number for each parameter."""

    def __init__(self, model: pm.Model, likelihood: Likelihood, values: Values, unexplained: Collection[str]) -> None:
        self.pm, self.pt, self.model = pm, pt, model
        self.likelihood, self.values, self.unexplained = likelihood, values, unexplained
        self.data, self.steps, self.mode = likelihood.data, likelihood.steps, likelihood.observations.readings.mode
        self.life_unit = self.data.unit[np.diff(self.data.life, prepend=-1) != 0]
        self.effects = effects_at(likelihood.model, values)
        self.gauge = next((effect for effect in self.effects if isinstance(effect, Gauge)), None)
        self.scale = likelihood.scale_at(values, pt)
        self.mixes_errors = False
        self.onset: Any = None  # Of each life, if the model has one.
        self.life_speed: Any = 1.0
        self.expected_speed: Any = 1.0  # Of each life, before its own unit effect.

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

    def wearing(self, steps: Steps) -> Any:
        """Whether each step ends after its life's onset."""
        return True if self.onset is None else steps.start_age + steps.wait > self.onset[steps.life]

    def _since_onset(self, steps: Steps) -> Steps:
        """A step before the onset keeps its wait, so that its gain has a law, though that gain is not used."""
        if self.onset is None:
            return steps
        start = pt.maximum(steps.start_age - self.onset[steps.life], 1e-12 * steps.wait)
        wait = steps.start_age + steps.wait - self.onset[steps.life] - start
        return replace(steps, start_age=start, wait=pt.where(wait > 0, wait, steps.wait))

    def moments(self, steps: Steps) -> tuple[Any, Any]:
        """The mean and variance of the gain over steps that take some time."""
        speed, steps = self.speed(steps), self._since_onset(steps)
        process = self.likelihood.process_at(self.values)
        age = steps.start_age
        if self.likelihood.observations.readings.accumulates:
            stresses = next(effect for effect in self.effects if isinstance(effect, Stresses))
            age = equivalent_start_ages(stresses.by_column, steps, pt)[:, 0]
        clock = process.unclipped_step(age, steps.wait, speed, pt)
        return process.drift * clock, process.variance(clock, steps.wait)
