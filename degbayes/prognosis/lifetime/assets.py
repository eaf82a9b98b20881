"""The life of a new asset, which ends with that of its first location."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.curves import Curves
from degbayes.numerics.special import probit
from degbayes.prognosis.lifetime.new_unit import life_law
from degbayes.prognosis.lifetime.passage import Passage
from degbayes.system.system import System


def replaced_life(system: System) -> Passage:
    """Of what a policy replaces. For assets it has their rows."""
    return _asset_life(system) if system.assets else life_law(system)


@lru_cache(maxsize=8)
def _asset_life(system: System) -> Passage:
    """Within a draw, the locations are independent, so their reliabilities multiply."""
    assets = system.assets
    assert assets
    size, count = len(assets.column), assets.counts.shape[1]
    draw = np.tile(np.arange(size), count)
    law = life_law(draws.take(system, draw).at(assets.located(np.repeat(np.arange(count), size), draw)))
    of_class, place = np.nonzero(assets.counts)
    curves = draws.take(law.curves, (place[:, None] * size + np.arange(size)).ravel())
    firsts = np.unique(of_class, return_index=True)[1]

    def score(log_time: Array) -> Array:
        times = log_time.reshape(*log_time.shape[:-1], -1, size)[..., of_class, :]
        passed, short = (
            tail.reshape(times.shape) for tail in curves.tails(np.exp(times.reshape(*times.shape[:-2], -1)))
        )
        logs = np.where(passed < 0.5, np.log1p(-np.minimum(passed, 0.5)), np.log(short + 1e-300))
        log_reliability = np.add.reduceat(logs * assets.counts[of_class, place, None], firsts, axis=-2)
        return probit(-np.expm1(log_reliability), np.exp(log_reliability)).reshape(log_time.shape)

    middle = np.minimum.reduceat(np.mean(curves.span, axis=0).reshape(-1, size), firsts).ravel()
    error = law.curves.error * assets.counts.sum(axis=1).max() ** 0.5
    first = Curves.tabulate(score, middle, 3 * error)
    return Passage.from_curves(replace(first, error=first.error + error), law.method)
