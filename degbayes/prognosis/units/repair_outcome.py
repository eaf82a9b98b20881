"""What a repair would do to a unit in service."""

import numpy as np

from degbayes.estimate import Array
from degbayes.prognosis.sampling.paths import sample_gains
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.prognosis.units.state import UnitState
from degbayes.system.effects.onset import since_onset
from degbayes.system.system import System


def repair_succeeds(system: System, state: UnitState, delay: float, limit: float) -> Array:
    """For a sample of futures: whether the unit works after `delay`, and a repair then brings it within `limit`."""
    particle = np.arange(max(len(state.draw), 1024)) % len(state.draw)
    drawn, generator = state.drawn(system, particle), np.random.default_rng(state.row)
    age, wait = since_onset(np.nan_to_num(state.age), delay, state.onsets[particle])
    clock = drawn.process.step(age, wait, state.speed[None, particle])
    gain = sample_gains(drawn.process, clock, wait, generator)
    wear = state.wear[particle] + gain[0]
    left, _ = repaired(drawn, wear, state.last_action[particle], generator)
    return (wear < drawn.distance) & (left <= drawn.wear(limit))
