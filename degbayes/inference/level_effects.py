"""What repairs do to the level, learnt from readings taken just before and just after them.

These are large-sample posteriors: a Student law for a mean, weighted by the prior.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import betaincinv, softmax, stdtrit

from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.model.keys import key_of
from degbayes.numerics.draws import resampled
from degbayes.system.prior import Prior, log_density

_CHANCES = (np.arange(8192) + 0.5) / 8192


def level_effect_draws(
    steps: Steps, wanted: Mapping[str, Prior | None], size: int, generator: np.random.Generator
) -> dict[str, Array]:
    """Those of the `wanted` parameters that such pairs show. With a `size` of 1, each is its median."""
    at = np.flatnonzero(steps.shows_repair)
    if not at.size:
        return {}
    removed = steps.level[at - 1] - steps.level[at]
    acted = np.maximum.accumulate(np.where(steps.first | (steps.mended > 0), np.arange(len(steps.row)), 0))[at - 1]
    from_origin = steps.first[acted] & (steps.wait[acted] > 0)
    gained = steps.level[at - 1] - np.where(from_origin, steps.before[acted], steps.level[acted])
    usable = (gained > 0) & (steps.first | steps.shows_repair)[acted]
    some, found = removed[removed > 0], {}
    options = {
        "repair.reset": lambda: _mean(steps.direction * steps.level[at], np.ones(len(at)), np.ptp(steps.level)),
        "repair.shift.zero": lambda: betaincinv(len(at) - len(some) + 1, len(some) + 1, _CHANCES),
    }
    if usable.any():
        options["repair.efficiency"] = lambda: _mean(removed[usable] / gained[usable], gained[usable] ** 2, 1.0)
    if some.size:
        options["repair.shift.mean"] = lambda: _mean(some, np.ones(len(some)), some.mean())
    if some.size > 2 and np.ptp(some):
        cv = some.std(ddof=1) / some.mean()
        options["repair.shift.cv"] = lambda: (
            cv * np.exp(stdtrit(len(some), _CHANCES) * np.sqrt((1 + cv**2) / (2 * len(some))))
        )
    for path in [path for path in wanted if path in options]:
        key, prior, candidates = key_of(path), wanted[path], options[path]()
        if key.law != "normal":  # A mean just outside the parameter's range speaks for the range's end.
            candidates = np.clip(candidates, 1e-9 * abs(candidates).max(), 1 - 1e-9 if key.law == "beta" else np.inf)
        weights = softmax(np.minimum(log_density(prior, key.law, candidates), 1e3) if prior else 0 * candidates)
        found[path] = generator.permutation(candidates[resampled(weights, size)])
    return found


def _mean(values: Array, weights: Array, scale: float) -> Array:
    """Quantiles of the mean. A small share of `scale` counts as one more deviation, so that one pair is not certain."""
    centre, count = np.average(values, weights=weights), len(values)
    scatter = np.average((values - centre) ** 2, weights=weights) * count + (0.03 * scale) ** 2
    return centre + np.sqrt(scatter) / count * stdtrit(count, _CHANCES)
