"""Nelson's estimate of the mean cumulative function: the number of failures that a repaired unit has had, by age."""

import numpy as np

from degbayes.data.readings import Readings
from degbayes.estimate import Array


def mean_cumulative_failures(data: Readings) -> tuple[Array, Array]:
    """The ages at which failures came, and the estimate just after each. An overhaul begins a new life."""
    first, last = (np.flatnonzero(np.diff(data.life, **{side: -1})) for side in ("prepend", "append"))
    ages, at = np.unique(data.age[data.failure_rows], return_inverse=True)

    def before(ends: Array) -> Array:
        order = np.argsort(ends)
        return np.append(0, np.cumsum(data.count[first][order]))[np.searchsorted(ends[order], ages)]

    watched = before(data.entry[first]) - before(data.age[last])
    return ages, np.cumsum(np.bincount(at, data.count[data.failure_rows]) / np.maximum(watched, 1))
