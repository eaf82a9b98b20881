"""Each life's onset in the graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from degbayes.data.signs.onset import quiet
from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.inference.graph.builder import AtOnce, GraphBuilder, log_ndtr
from degbayes.prognosis.filters import layout
from degbayes.system.effects.onset import since_onset
from degbayes.system.pairs import refusal
from degbayes.system.processes import hitting


@dataclass(frozen=True, eq=False)
class AfterOnset(AtOnce):
    onset: Any
    """Of each life."""

    def wearing(self, steps: Steps) -> Any:
        return steps.end_age > self.onset[steps.life]

    def worn(self, steps: Steps) -> tuple[Any, Any]:
        return since_onset(steps.start_age, steps.wait, self.onset[steps.life], pt)

    def nonzero(self, worn: Any, steps: Steps) -> Any:
        return pt.where(worn > 0, worn, steps.wait)


def add_onsets(graph: GraphBuilder) -> None:
    """`onset_age` has an entry for each life that was read or, under an exact gauge, that has begun to wear."""
    steps, model = graph.steps, graph.likelihood.model
    if not model.onset:
        return
    variance = pt.log1p(graph.values["onset.cv"] ** 2)
    law = {"mu": pt.log(graph.values["onset.mean"]) - variance / 2, "sigma": pt.sqrt(variance)}
    if model.resolution and not model.measurement_sd:
        raise refusal("onset", "a gauge that only rounds, in the PyMC graph", 'Fit with method="auto"')
    if model.measurement_sd:
        lives = steps.take(steps.first)
        onset = pm.LogNormal("onset_age", **law, dims=graph.dims("onset_row", lives))
    else:
        lives, onset = _shown(graph, law)
    onset = pt.full(len(graph.life_unit), np.float64(1e100))[lives.life].set(onset)
    observations = graph.likelihood.observations
    timed = observations.failure_times.steps
    running = timed.life[observations.kinds == hitting.SHORT]
    if not observations.timed:
        ends = observations.life_ends
        running = np.append(running, ends.final.life[~ends.failed])
        timed = timed.merged(ends.final.take(ends.unread))
    if (unseen := ~np.isin(timed.life, lives.life)).any():
        timed = timed.take(unseen)
        onset = onset[timed.life].set(_unseen(graph, law, timed, np.isin(timed.life, running)))
    graph.begins = AfterOnset(onset)


def _log_still_quiet(law: dict[str, Any], age: Array) -> Any:
    return pt.where(age > 0, log_ndtr((law["mu"] - np.log(age.clip(1e-30))) / law["sigma"]), 0)


def _shown(graph: GraphBuilder, law: dict[str, Any]) -> tuple[Steps, Any]:
    """The steps within which exact readings show an onset, and those onsets."""
    steps, still = graph.steps, quiet(graph.steps)
    graph.mode = np.where(still, layout.FROM_READING, graph.mode)
    pm.Potential("still_quiet", _log_still_quiet(law, steps.end_age[still & steps.last]))
    lives = steps.take(~still & (steps.first | np.roll(still, 1)))
    if not len(lives.row):
        return lives, np.zeros(0)
    # It is laid out evenly within its step, and the potential makes it lognormal.
    onset = pm.Uniform("onset_age", lives.start_age, lives.end_age, dims=graph.dims("onset_row", lives))
    pm.Potential("onset_law", pm.logp(pm.LogNormal.dist(**law), onset) + np.log(lives.wait))
    return lives, onset


def _unseen(graph: GraphBuilder, law: dict[str, Any], timed: Steps, running: Array) -> Any:
    """Of lives that have a failure or running time, but that no reading shows to wear. A failure came after it."""
    quiet_then, at_end = (_log_still_quiet(law, age) for age in (timed.start_age, timed.end_age))
    begun = pt.where(running, 1.0, -pt.expm1(at_end - quiet_then))
    pm.Potential("begun_before_failure", pt.log(begun))
    share = begun * pm.Uniform("onset_chance", dims=graph.dims("timed_row", timed))
    return pm.icdf(pm.LogNormal.dist(**law), (1 - pt.exp(quiet_then) * (1 - share)).clip(1e-300, 1 - 1e-16))
