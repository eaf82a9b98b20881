"""A speed that wanders over a life."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from degbayes.checks import POSITIVE, settle
from degbayes.data.steps import Steps
from degbayes.estimate import Array, Draws
from degbayes.numerics.ornstein import LEAST_SPAN, step_moments
from degbayes.system.effects.base import ClockEffect, Graph, parameter
from degbayes.system.parameter import Scales
from degbayes.system.prior import Prior, around


@dataclass(frozen=True, eq=False)
class Wander(ClockEffect):
    """A unit ages at the rate exp(W − sd²/2), whose mean is 1, and its wear follows that *worn age*.

    W is an Ornstein–Uhlenbeck process with this `sd`. Its correlation falls by a factor of e over the time `memory`.
    """

    sd: Draws = parameter("wander.sd", default=Prior(0.05, 0.8))
    memory: Draws = parameter("wander.memory")

    name = "wander"

    def __post_init__(self) -> None:
        settle(self, sd=POSITIVE.draws("wander.sd", self.sd), memory=POSITIVE.draws("wander.memory", self.memory))

    def default_prior(self, path: str, scales: Scales) -> Prior:
        """A much shorter memory is only more noise, and a much longer one is a unit's own speed."""
        return around(scales.oldest / 4, 0.6)

    def system_arguments(self) -> dict[str, Any]:
        return {"wander": replace(self)}

    @property
    def compiled(self) -> dict[str, Draws]:
        return {"wander_sd": self.sd, "wander_memory": self.memory}

    def quantiles(self, chances: Array) -> Array:
        """Of W, at any age."""
        return np.asarray(self.sd * ndtri(chances))

    def moments(self, wait: Any, xp: Any = np) -> Any:
        """The share of W that a step keeps, and then its `step_moments`."""
        span = xp.clip(wait / self.memory, LEAST_SPAN, 1e9)
        return (kept := xp.exp(-span)), *step_moments.py_func(self.sd, span, kept)

    def _log_rate(self, time: Draws) -> tuple[Array, Array]:
        """The mean and sd of the log of a new unit's mean rate up to that time."""
        shift = self.moments(time)[1]
        return shift, np.sqrt(-2 * shift)

    def worn_by(self, time: Draws, z: Draws) -> Array:
        centre, sd = self._log_rate(time)
        return np.asarray(time * np.exp(centre - sd * z))

    def z_for(self, time: Draws, worn: Draws) -> Array:
        centre, sd = self._log_rate(time)
        return np.asarray((centre + np.log(time / worn)) / sd)

    def lengthened(self, life: Draws, z: Draws) -> Array:
        return np.asarray(life * (life / self.worn_by(life, z)))

    def worn(self, wait: Draws, now: Draws, z: Draws) -> Array:
        """What a wait adds to the worn age, given W at its start, at the normal score `z`."""
        _, shift, weight, shared, own, _ = self.moments(wait)
        return np.asarray(wait * np.exp(shift + weight * now + np.hypot(shared, own) * z))

    def step(self, wait: Draws, now: Draws, z: Array) -> tuple[Array, Array]:
        """What a wait adds to the worn age, and W at its end. `z` holds two normal scores."""
        kept, shift, weight, shared, own, end = self.moments(wait)
        return wait * np.exp(shift + weight * now + shared * z[0] + own * z[1]), kept * now + end * z[0]

    def rates(self, graph: Graph, steps: Steps, wait: Any) -> tuple[Any, Any]:
        """The mean rate over each step, which wears for `wait`, and the rate at its end. `wander` is W there."""
        pm, pt, dims = graph.pm, graph.pt, graph.dims("worn_step", steps)
        kept, shift, weight, shared, own, end = self.moments(wait, pt)
        life = steps.life_index
        start = self.sd * pm.Normal("wander_start_z", dims=graph.dims("worn_life", steps.take(steps.first)))[life]
        z, rate_z = pm.Normal("wander_z", dims=dims), pm.Normal("rate_z", dims=dims)
        # Each W is a share of the one before plus a shock, and doubling the lag solves that for all lives at once.
        wander, carried = end * z + kept * start * steps.first, kept * ~steps.first
        for doubling in range(int(np.bincount(life).max() - 1).bit_length()):
            earlier = np.maximum(np.arange(len(life)) - 2**doubling, 0)
            wander, carried = wander + carried * wander[earlier], carried * carried[earlier]
        before = pt.where(steps.first, start, pt.roll(pm.Deterministic("wander", wander, dims=dims), 1))
        return pt.exp(shift + weight * before + shared * z + own * rate_z), pt.exp(wander - self.sd**2 / 2)
