"""Runs a solver to a tolerance: on a grid that is fine enough, and on as few draws as interpolation allows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.surface import Surface

type Solve = Callable[[Array, int], Array]
"""(draws, refinement) → values (..., draw)."""
type Distance = Callable[[Array, Array], Array]
"""Two sets of values → how far apart each draw's are, in units of the tolerance."""

_CHECKS = 10
_LUCK = 2e-5  # Two grids can agree this well by chance.


@dataclass(frozen=True, eq=False)
class Solved:
    values: Array
    error: Array
    """Of the mean over the draws, for each value."""
    computed: int

    def method(self, name: str) -> str:
        total = self.values.shape[-1]
        return name if self.computed == total else f"{name}, interpolated from {self.computed} of {total} draws"


def interpolated(values: Array, matrix: Array, floor: Array) -> Array:
    """Values that are not negative, from a design to all draws. In logs, rare events become smooth."""
    logs = np.log(np.maximum(values, 0) + floor)
    low, high = logs.min(axis=-1, keepdims=True), logs.max(axis=-1, keepdims=True)
    estimates = np.exp(np.clip(logs @ matrix, 1.5 * low - high / 2, 1.5 * high - low / 2)) - floor
    return np.where(values.any(axis=-1, keepdims=True), np.maximum(estimates, 0), 0.0)


def solved(
    solve: Solve, distance: Distance, surface: Surface, finest: int, affordable: Callable[[int], float]
) -> Solved | None:
    """None if the tolerance cannot be met. `affordable(refinement)` is the number of draws that may be solved."""
    size = surface.size
    probes = np.unique(np.concatenate([draws.spaced(size, 2), surface.outermost[[size // 100, size // 20]]]))
    if affordable(1) < min(size, 10 + 2 * _CHECKS):
        return None
    before = solve(probes, 0)
    for refinement in range(1, finest + 1):
        if np.isnan(before).any() or affordable(refinement) < len(probes):
            return None
        after = solve(probes, refinement)
        apart = distance(before, after).max()
        if apart <= 0.8:
            break
        before = after
    else:
        return None
    # The change bounds the finer grid's error. If it is very small, the coarser grid will do.
    error = (abs(after - before) + _LUCK * abs(after)).mean(axis=-1)
    if size == len(probes):
        return Solved(after, error, size)
    refinement, error = (refinement - 1, 1.5 * error) if apart <= 0.3 else (refinement, error)

    known = np.full((*after.shape[:-1], size), np.nan)
    done = np.zeros(size, dtype=bool)

    def at(chosen: Array) -> Array:
        if (new := np.unique(chosen[~done[chosen]])).size:
            known[..., new], done[new] = solve(new, refinement), True
        return known[..., chosen]

    budget = affordable(refinement)
    for degree in sorted({surface.degree_within(terms) for terms in (10, 28, 66, 130, 260, 500)}):
        if done.sum() + surface.terms(degree) + 2 * _CHECKS > min(budget, size / 3):
            break
        chosen, matrix = surface.design(degree)
        values = at(chosen)
        estimates = interpolated(values, matrix, 0.1 * np.maximum(values.mean(axis=-1, keepdims=True), 1e-30))
        others = np.setdiff1d(np.arange(size), chosen)
        typical = others[draws.spaced(len(others), _CHECKS)]
        extreme = surface.outermost[~np.isin(surface.outermost, chosen)][:_CHECKS]
        missed = [distance(at(checks), estimates[..., checks]) for checks in (typical, extreme)]
        if missed[0].mean() <= 0.5 and max(map(np.max, missed)) <= 3:
            error = error + abs(at(typical) - estimates[..., typical]).mean(axis=-1)
            return Solved(np.where(done, known, estimates), error, int(done.sum()))
    if size > budget or np.isnan(at(np.arange(size))).any():
        return None
    return Solved(known, error, size)
