"""Failure times in the graph: one entry for each spell, which ends in a failure or with the unit still running."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import floatX
from pytensor.tensor import TensorVariable
from scipy.special import log_ndtr

from degbayes.estimate import Array
from degbayes.inference.graph import volterra
from degbayes.inference.graph.distributions import draw_passage
from degbayes.inference.graph.variables import double, observe
from degbayes.numerics.draws import unchecked
from degbayes.prognosis.lifetime.passage import passage
from degbayes.system.processes import Process, hitting

_PARAMETERS = ("drift", "sigma", "exponent", "offset", "reference_time")


def log_likelihood(
    process: Process, law: hitting.Law, *, distance: Any, speed: Any, age: Any, wait: Any, kind: Any
) -> TensorVariable:
    """Each spell's term. The process's numbers may be tensors. `wait` is a vector, to which the rest broadcast."""
    process = unchecked(process, **{name: double(value) for name, value in _numbers(process).items()})
    distance, speed, age, wait = map(double, (distance, speed, age, wait))
    reachable = pt.where(distance > 0, distance, 1.0)
    if process.has_passage_law:
        step = process.step(age, wait, xp=pt)
        logs = law(reachable, process.drift * speed * step, process.variance(speed * step, wait), pt)
        log_pace = pt.log(pt.maximum(process.clock.pace(age + wait, pt) / step, hitting.TINY))
    else:
        logs, log_pace = volterra.passage_logs(process, reachable, speed, age, wait), -pt.log(wait)
    return pt.where(distance > 0, hitting.observed(logs, log_pace, kind, pt), -np.inf)


def observe_failure_times(
    name: str,
    process: Process,
    law: hitting.Law,
    *,
    distance: Any,
    speed: Any,
    age: Any,
    wait: Any,
    kind: Any,
    dims: Any,
) -> TensorVariable:
    """Add the observed waits to the model in context.

    Draws are censored as the data were: a running unit's is at most its wait, and a hidden failure's at least that.
    """
    numbers, limit = _numbers(process), floatX(np.asarray(wait, float))  # PyMC rounds the observed values so.
    lower, upper = np.where(kind == hitting.PASSED, limit, 0), np.where(kind == hitting.SHORT, limit, np.inf)
    family = _CensoredPassage(unchecked(process, **dict.fromkeys(numbers, 1.0)), law)
    return observe(name, "FirstPassage", family, [distance, speed, age, lower, upper, *numbers.values()], wait, dims)


def _numbers(process: Process) -> dict[str, Any]:
    return {name: value for name in _PARAMETERS if (value := getattr(process, name)) is not None}


@dataclass(frozen=True, eq=False)
class _CensoredPassage:
    template: Process
    law: hitting.Law

    def _process(self, numbers: Any) -> Process:
        return unchecked(self.template, **dict(zip(_numbers(self.template), numbers, strict=True)))

    def logp(self, wait: Any, *parameters: Any) -> Any:
        distance, speed, age, lower, upper, *numbers = parameters
        kind = pt.where(wait >= upper, hitting.SHORT, pt.where(wait <= lower, hitting.PASSED, hitting.DENSITY))
        spell = {"distance": distance, "speed": speed, "age": age, "wait": wait, "kind": kind}
        log = log_likelihood(self._process(numbers), self.law, **spell)
        return pt.where((wait >= lower) & (wait <= upper), log, -np.inf)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Any) -> Array:
        distance, speed, age, lower, upper, *numbers = (np.broadcast_to(x, shape).ravel() for x in parameters)
        process, reachable = self._process(numbers), np.where(distance > 0, distance, 1.0)
        curves = None if process.has_passage_law else passage(process, reachable, speed, age, step=0.15).curves

        def logs_at(wait: Array) -> hitting.Logs:
            if curves is None:
                clock = process.step(age, wait, speed)
                return self.law(reachable, process.drift * clock, process.variance(clock, wait), np)
            score = curves.at_log_time(np.log(wait))[0]
            return None, log_ndtr(score), log_ndtr(-score)

        wait = draw_passage(logs_at, process.wait_for(reachable, speed, age), rng)
        return np.clip(np.where(distance > 0, wait, 0.0), lower, upper).reshape(shape)
