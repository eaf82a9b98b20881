"""Particles that are crowded towards the shortest lives, which decide small risks.

A risk of 0.001 rests on one even particle in a thousand. So a small pilot first finds the direction in which a unit's
life shortens fastest, among its latent values and the posterior's parameters. The particles are then stratified along
that direction, with a third of them in its far tail, and are weighted to match.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.special import normal_density
from degbayes.prognosis.chances import EDGE, Chances, Placement, evenly, in_runs, lattice
from degbayes.prognosis.units.particles import Condition
from degbayes.system.system import System

_PILOT, _PILOT_DRAWS = 64, 32
_TAIL = 3.0


@cache
def _strata(size: int) -> tuple[Array, Array]:
    """Normal scores and their exact weights."""
    grid = np.linspace(-5, 5.5, 2101)
    running = np.cumsum(normal_density(grid) + 0.14 * (abs(grid - 2.75) < 1.55) + 0.01)
    edges = np.concatenate([[0.0], ndtr(np.interp(np.arange(1, size) / size, running / running[-1], grid)), [1.0]])
    return ndtri((edges[1:] + edges[:-1]) / 2), np.diff(edges)


class Aim:
    """Places particles for the units of one system. `pilot` may be a rough form of its condition."""

    def __init__(self, system: System, pilot: Condition, size: int, distinct: int) -> None:
        varying = [leaf for leaf in draws.leaves(system) if leaf.dtype == float and leaf.size > 1 and np.ptp(leaf) > 0]
        values = np.reshape([np.log(leaf) if leaf.min() > 0 else leaf for leaf in varying], (-1, system.draws))
        self._parameters = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
        self._system, self._pilot, self._size, self._step = system, pilot, size, 7 / distinct
        self._draw = in_runs(system, _PILOT_DRAWS, _PILOT)
        features = np.vstack([ndtri(lattice(_PILOT)[1:]), self._parameters[:, self._draw]])
        features -= features.mean(axis=1, keepdims=True)
        self._regression = np.linalg.solve(features @ features.T + np.eye(len(features)), features).T

    def _gradient(self, rows: Array, centre: Array) -> tuple[Array, Array]:
        """Of minus the normal score of an early life: by the latent values' scores, and each draw's share."""
        draw, weight, chances = evenly(self._draw, len(rows))
        moved = ndtr(ndtri(chances) + centre.T[..., None]).clip(EDGE, 1 - EDGE)
        particles = self._pilot(rows, draw, weight, Chances(*moved)).particles
        with np.errstate(all="ignore"):
            lives = np.nan_to_num(particles.rough_life(particles.drawn(self._system), early=2.0))
        slopes = -ndtri((lives.argsort().argsort() + 0.5) / _PILOT) @ self._regression
        return slopes[:, : len(Chances._fields)], slopes[:, len(Chances._fields) :] @ self._parameters

    def __call__(self, rows: Array) -> Placement:
        aim = np.zeros((len(rows), 1 + len(Chances._fields)))
        for _ in range(2):  # A parameter that is a spread only matters away from the centre.
            latent, by_draw = self._gradient(rows, _TAIL * aim[:, 1:])
            aim = np.column_stack([by_draw.std(axis=1) + 1e-12, latent])
            aim /= np.linalg.norm(aim, axis=1, keepdims=True)
        # A reflection turns the lattice's first axis, which has the strata, into that direction.
        normal = np.eye(aim.shape[1])[0] + aim
        main, weight = _strata(self._size)
        scores = np.vstack([main, ndtri(lattice(self._size)[1:])])
        scores = (normal / normal[:, :1]).T[..., None] * (normal @ scores) - scores[:, None]
        # A filter's work is mostly by the draw, so neighbours share one.
        rank = (ndtr(np.round(scores[0] / self._step) * self._step) * self._system.draws).astype(int)
        draw = np.take_along_axis(np.argsort(by_draw, axis=1), np.minimum(rank, self._system.draws - 1), axis=1)
        order = np.argsort(draw, axis=1, kind="stable")
        chances = ndtr(np.take_along_axis(scores[1:], order[None], axis=2)).clip(EDGE, 1 - EDGE)
        return Placement(np.take_along_axis(draw, order, axis=1), weight[order], Chances(*chances))
