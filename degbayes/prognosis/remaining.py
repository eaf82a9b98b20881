"""Remaining life, mixed over the draws and over what is unknown of the unit."""

from collections.abc import Sequence

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.passage import mixture_quantiles, passage
from degbayes.prognosis.states import UnitState
from degbayes.prognosis.system import System

_CHANCES = np.array([0.05, 0.5, 0.95])


def remaining_life(system: System, states: Sequence[UnitState], times: Array) -> tuple[Array, Array, str]:
    """For working units with equally many particles: (low, median, high) and the chances of failure within `times`,
    and the method. Each array has one row a unit."""
    each = draws.take(system, np.concatenate([state.draw for state in states]))
    distance = each.distance - np.concatenate([state.wear for state in states])
    speed = np.concatenate([state.speed for state in states])
    # An unknown age gets this far only under a linear trend, where age plays no part.
    age = np.repeat(np.nan_to_num([state.age for state in states]), len(states[0].draw))
    law = passage(each.process, distance, speed, age)
    guess = each.process.wait_for(distance, speed, age).reshape(len(states), -1)
    chances = [law.tails(np.repeat(time, guess.shape[1]))[0].reshape(guess.shape).mean(axis=1) for time in times.T]
    return (
        mixture_quantiles(law.tails, _CHANCES, guess).T,
        np.reshape(chances, (times.shape[1], len(states))).T,
        law.method,
    )
