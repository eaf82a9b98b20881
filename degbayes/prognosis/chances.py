"""The quantiles at which particles take their latent values, spread evenly and with no randomness."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.system.system import System

EDGE = 1e-9


class Chances(NamedTuple):
    """The quantiles at which particles take their latent values. A filter takes the first four."""

    speed: Array
    level: Array
    age: Array
    wander: Array
    future: Array
    origin: Array
    onset: Array
    threshold: Array

    def at(self, index: Any) -> "Chances":
        return Chances(*(chances[index] for chances in self))


class Placement(NamedTuple):
    """Arrays are (unit, particle)."""

    draw: Array
    weight: Array
    chances: Chances


@cache
def lattice(size: int) -> Array:
    """(coordinate, point). The first rises, each fills its own strata evenly, and together they fill the cube."""
    steps = np.sqrt([1.25, 2, 3, 7, 13, 11, 19, 23]) + np.eye(8)[0] / 2
    ranks = np.argsort(np.argsort(np.arange(1, size + 1) * steps[:, None] % 1))
    return (np.vstack([np.arange(size), ranks]) + 0.5) / size


def evenly(draw: Array, units: int, shifts: Array | float = 0.0) -> Placement:
    """All units get these draws. `shifts` (latent value, unit, 1) make them independent of each other within a draw."""
    chances = np.clip((lattice(len(draw))[1:, None] + np.zeros((units, 1)) + shifts) % 1, EDGE, 1 - EDGE)
    return Placement(np.tile(draw, (units, 1)), np.full((units, len(draw)), 1 / len(draw)), Chances(*chances))


def in_runs(system: System, distinct: int, size: int) -> Array:
    """The draws of `size` particles, which share at most `distinct` of them."""
    chosen = draws.spaced(system.draws, distinct)
    return chosen[np.arange(size) * len(chosen) // size]
