"""Failure modes: the cause of each failure and, beside wear, that no mode struck any sooner."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from degbayes.inference.graph.builder import GraphBuilder
from degbayes.prognosis.likelihood.failure_times import causes, earliest_ends
from degbayes.system.lives import Modes


def add_causes(graph: GraphBuilder, modes: Modes, speed: Any, age: Any) -> None:
    """Where the modes are the whole model: the chance of each failure's cause, given its time."""
    observations = graph.likelihood.observations
    failures = observations.failure_times
    earliest, wait = earliest_ends(failures, observations.kinds), failures.steps.wait
    start, end = (pt.as_tensor(speed * (age + time)) for time in (earliest, wait))
    cause = causes(graph.likelihood.template, failures, observations.kinds)
    shares = modes.log_share(cause, start, end, not (earliest < wait).any(), pt)
    pm.Potential("failure_cause", graph.data.count[failures.steps.row] * shares)


def add_modes_beside_wear(graph: GraphBuilder, modes: Modes) -> None:
    ends = graph.likelihood.observations.mode_ends
    pm.Potential("modes_survived", graph.data.count[ends.row] * ends.log_likelihood(modes, pt))
