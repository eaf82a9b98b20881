"""The least value of a noisy function, from quadratics fitted to it."""

from collections.abc import Callable

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.draws import lattice
from degbayes.work import on_cores


def _terms(points: Array) -> Array:
    padded = np.column_stack([np.ones(len(points)), points])
    first, second = np.triu_indices(padded.shape[1])
    return padded[:, first] * padded[:, second]


def settle_in_noise(
    function: Callable[[Array], tuple[float, float]], start: Array, radius: float, rounds: int = 3
) -> Array:
    """Near `start`, in the unit cube. `function` gives the value, and a constraint that must not be above 0.

    A search that compares single values follows their noise. A fit to many averages it out.
    """
    size, centre = len(start), start
    design, dense = (2 * lattice(count, size) - 1 for count in (_terms(start[None]).size + 4 * size, 4000 * size))
    for _ in range(rounds):
        points, options = (np.clip(centre + radius * spread, 0, 1) for spread in (design, dense))
        responses = np.array(on_cores(function, points))
        # Points far up a wall say little of the valley's floor.
        weights = 1 / (1 + (responses[:, :1] - responses[:, 0].min()) / 0.05)
        fitted = np.linalg.lstsq(_terms((points - centre) / radius) * weights, responses * weights)[0]
        value, excess = (_terms((options - centre) / radius) @ fitted).T
        best = np.lexsort((value, np.maximum(excess, 0)))[0]
        moved, centre = abs(options[best] - centre).max(), options[best]
        gained = fitted[0, 0] - value[best]
        if moved < 0.8 * radius or gained < 2e-3:
            break
    return centre
