"""The remaining life of assets, each of which fails with the first of its locations.

Locations are independent given the model and the posterior draw, which holds any group's speed. So each location's
particles are averaged within a draw, the locations' chances are multiplied there, and only then are the draws mixed.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import logsumexp, ndtri

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.lifetime.passage import mixture_quantiles
from degbayes.prognosis.units.remaining_life import CHANCES, SURELY, ParticleLives, View
from degbayes.prognosis.units.state import UnitState
from degbayes.system.system import System

_CELLS_AT_ONCE = 1_000_000
_LOST = 1e-9
"""The weight of a draw under which none of a location's particles still works."""
_SCORES = np.linspace(-3.2, 3.2, 25)
"""Of the asset's life: between these times, its failures are shared out among its locations by their hazards."""


class _UnderOneModel:
    def __init__(self, weight: float, system: System, states: Sequence[UnitState], firsts: Array) -> None:
        self.lives, draw = ParticleLives(system, states), states[0].particles.draw
        self.runs = np.flatnonzero(np.diff(draw, prepend=-1)) if states[0].data.asset else np.zeros(1, dtype=int)
        self.by_draw = np.add.reduceat(self.lives.weight, self.runs, axis=1)
        # Each location has weighed the draws by its survival to its last row. An asset has all those weights.
        prior = np.diff(self.runs, append=len(draw)) / len(draw)
        log_weights = np.log(prior) + np.add.reduceat(np.log(np.maximum(self.by_draw / prior, _LOST)), firsts)
        self.log_weights = np.log(weight) + log_weights - logsumexp(log_weights, axis=1, keepdims=True)

    def log_survival(self, times: Array) -> Array:
        """(time, location, draw), at times (time, location) from each location's last row."""
        both = np.add.reduceat(
            self.lives.by_particle(np.maximum(times, 1e-300)) * self.lives.weight, self.runs, axis=-1
        )
        # Where a draw has no weight left, the other draws' particles stand in.
        passed, short = np.where(self.by_draw, both / np.maximum(self.by_draw, 1e-300), both.sum(-1, keepdims=True))
        logs = np.where(passed < 0.5, np.log1p(-passed.clip(0, 0.5)), np.log(short.clip(1e-300, 1)))
        return np.where(times[..., None] > 0, logs, 0.0)


class AssetLives:
    """Working assets, whose locations lie in the views asset by asset, `sizes` of them to each.

    Every method takes `since`: for each location, the time from its last row to the moment from which life is counted.
    Where failures show, the asset is known to have lasted until then, unless that is all but impossible.
    """

    def __init__(self, views: Sequence[View], sizes: Sequence[int]) -> None:
        self.firsts, self.asset = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
        self.models = [_UnderOneModel(*view, self.firsts) for view in views]
        self.log_weights = np.concatenate([model.log_weights for model in self.models], axis=-1)
        self.may_fail_unseen = views[0][1].may_fail_unseen

    def _log_survival(self, since: Array, times: Array) -> Array:
        """(time, location, every model's draws), at times (time, asset)."""
        return np.concatenate([model.log_survival(since + times[:, self.asset]) for model in self.models], axis=-1)

    def _start(self, since: Array) -> tuple[Array, Array]:
        """The draws' weights as (asset, draw), and the log survival that is known already as (location, draw)."""
        so_far = self._log_survival(since, np.zeros((1, len(self.firsts))))[0]
        lasted = self.log_weights + np.add.reduceat(so_far, self.firsts)
        chance = logsumexp(lasted, axis=1, keepdims=True)
        known = (chance >= np.log1p(-SURELY)) & (not self.may_fail_unseen)
        return np.exp(np.where(known, lasted - chance, self.log_weights)), so_far * known[self.asset]

    def _tails(self, since: Array, weights: Array, so_far: Array, times: Array) -> tuple[Array, Array]:
        passed, short = np.empty((2, *times.shape))
        step = max(_CELLS_AT_ONCE // sum(max(model.lives.weight.size, 256 * len(since)) for model in self.models), 1)
        for part in draws.slices(len(times), step):
            logs = np.add.reduceat(np.minimum(self._log_survival(since, times[part]) - so_far, 0), self.firsts, axis=1)
            passed[part], short[part] = (-np.expm1(logs) * weights).sum(-1), (np.exp(logs) * weights).sum(-1)
        return passed.clip(0, 1), short.clip(0, 1)

    def tails(self, since: Array, times: Array) -> tuple[Array, Array]:
        """The chances of having failed, and of not having, at times (time, asset)."""
        return self._tails(since, *self._start(since), times)

    def quantiles(self, since: Array, chances: Array = CHANCES) -> Array:
        """(chance, asset)."""
        rough = self.models[0].lives.typical
        guess = np.minimum.reduceat(np.maximum(rough - since, rough / 10), self.firsts)
        tails: Any = partial(self._tails, since, *self._start(since))
        gone = tails(np.zeros((1, len(guess))))[0] >= chances[:, None]
        return np.where(gone, 0.0, mixture_quantiles(tails, chances, guess[:, None]))

    def first_to_fail(self, since: Array, quantiles: Array) -> Array:
        """Each location's chance of being the one that ends its asset's life. `quantiles` are those of that life."""
        weights, so_far = self._start(since)
        low, median, high = np.log(quantiles.clip(1e-100, 1e100))
        slopes = np.where(_SCORES[:, None] < 0, median - low, high - median).clip(1e-4, 3) / ndtri(CHANCES[-1])
        before, chances = np.zeros_like(so_far), np.zeros(len(since))
        for time in np.exp(median + _SCORES[:, None] * slopes):
            after = np.minimum(self._log_survival(since, time[None])[0] - so_far, before)
            start, hazard = np.add.reduceat(before, self.firsts), np.add.reduceat(before - after, self.firsts)
            failing = weights * np.exp(start) * -np.expm1(-hazard) / np.maximum(hazard, 1e-300)
            chances, before = chances + ((before - after) * failing[self.asset]).sum(axis=1), after
        return np.asarray(chances / np.maximum(np.add.reduceat(chances, self.firsts), 1e-300)[self.asset])
