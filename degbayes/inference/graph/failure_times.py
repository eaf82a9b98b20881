"""Failure times in the graph: one entry for each interval, which ends in a failure or with the unit still running."""

from dataclasses import dataclass
from functools import partial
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
from degbayes.prognosis.lifetime.passage import passage
from degbayes.system.compound.sums import Sum
from degbayes.system.processes import Process, hitting


def log_likelihood(
    process: Process, law: hitting.Law, *, distance: Any, speed: Any, age: Any, wait: Any, kind: Any, after: Any = None
) -> TensorVariable:
    """Each interval's term. The process's numbers may be tensors. `wait` is a vector, to which the rest broadcast.

    `after` is needed if any is interval-censored: it is how far into the interval its unit still worked.
    """
    if not isinstance(process, Sum):
        process = process.with_numbers({name: double(value) for name, value in process.numbers.items()})
    distance, speed, age, wait = map(double, (distance, speed, age, wait))
    reachable = pt.where(distance > 0, distance, 1.0)

    def logs_at(wait: Any) -> hitting.Logs:
        if process.has_passage_law or not process.hitting:
            return process.passage_logs(law, reachable, speed, age, wait, pt)
        log_density, log_cdf, log_sf = volterra.passage_logs(process, reachable, speed, age, wait)
        return log_density - pt.log(wait), log_cdf, log_sf

    terms = hitting.observed(logs := logs_at(wait), 0.0, kind, pt)
    if after is not None:
        early = logs_at(pt.where((after > 0) & (after < wait), after, wait / 2))
        terms = pt.where(pt.eq(kind, hitting.BETWEEN), hitting.between(early, logs, pt), terms)
    return pt.where(distance > 0, terms, -np.inf)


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
    after: Any = 0.0,
    entry: Any = 0.0,
    count: Any = 1,
) -> TensorVariable:
    """Add the observed waits to the model in context.

    Each term is conditional on survival to its `entry`, and is multiplied by its `count`. Draws are censored as the
    data were: a running unit's is at most its wait, and that of a failure that was only found then is at least that.
    """
    numbers, limit = process.numbers, floatX(np.asarray(wait, float))  # PyMC rounds the observed values so.
    found_failed, between = np.isin(kind, (hitting.PASSED, hitting.BETWEEN)), kind == hitting.BETWEEN
    censoring = [np.where(found_failed, limit, 0), np.where(kind == hitting.SHORT, limit, np.inf), after * between]
    template = process.with_numbers(dict.fromkeys(numbers, 1.0))
    family = _CensoredPassage(template, law, bool(np.any(between)), bool(np.any(entry)))
    label = "FirstPassage" if process.has_signal else type(process).__name__
    return observe(name, label, family, [distance, speed, age, *censoring, entry, count, *numbers.values()], wait, dims)


@dataclass(frozen=True, eq=False)
class _CensoredPassage:
    template: Process
    law: hitting.Law
    has_intervals: bool
    has_late_entry: bool

    def _process(self, numbers: Any) -> Process:
        return self.template.with_numbers(dict(zip(self.template.numbers, numbers, strict=True)))

    def logp(self, wait: Any, *parameters: Any) -> Any:
        distance, speed, age, lower, upper, after, entry, count, *numbers = parameters
        found_failed = pt.where(after > 0, hitting.BETWEEN, hitting.PASSED)
        was_found = (wait <= lower) & (lower > 0)
        kind = pt.where(wait >= upper, hitting.SHORT, pt.where(was_found, found_failed, hitting.DENSITY))
        term = partial(log_likelihood, self._process(numbers), self.law, distance=distance, speed=speed, age=age)
        log = term(wait=wait, kind=kind, after=after if self.has_intervals else None)
        if self.has_late_entry:
            log -= pt.where(entry > 0, term(wait=pt.where(entry > 0, entry, wait), kind=hitting.SHORT), 0.0)
        return pt.where((wait >= lower) & (wait <= upper), count * log, -np.inf)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...], *parameters: Any) -> Array:
        distance, speed, age, lower, upper, _, entry, _, *numbers = (
            np.broadcast_to(x, shape).ravel() for x in parameters
        )
        process, reachable = self._process(numbers), np.where(distance > 0, distance, 1.0)
        curves = None if process.has_passage_law else passage(process, reachable, speed, age, step=0.15).curves

        def logs_at(wait: Array) -> hitting.Logs:
            if curves is None:
                return process.passage_logs(self.law, reachable, speed, age, wait)
            score = curves.at_log_time(np.log(wait))[0]
            return None, log_ndtr(score), log_ndtr(-score)

        guess = process.wait_for(reachable, speed, age)
        reached = np.where(entry > 0, logs_at(np.where(entry > 0, entry, guess))[hitting.SHORT], 0.0)

        def logs_since_entry(wait: Array) -> hitting.Logs:
            log_survival = np.minimum(logs_at(entry + wait)[hitting.SHORT] - reached, -hitting.TINY)
            return None, np.log(-np.expm1(log_survival)), log_survival

        wait = entry + draw_passage(logs_since_entry if self.has_late_entry else logs_at, guess, rng)
        return np.clip(np.where(distance > 0, wait, 0.0), lower, upper).reshape(shape)
