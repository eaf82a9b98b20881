"""Normal gains."""

from typing import Any

import numpy as np

from degbayes.estimate import Array


def sums(gain: Array, group: Array) -> Array:
    count = np.bincount(group)
    average = np.bincount(group, gain) / count
    return np.stack([count, average, np.bincount(group, (gain - average[group]) ** 2)])


def log_likelihood(sums: Any, mean: Any, variance: Any, xp: Any) -> Any:
    count, average, scatter = sums[0], sums[1], sums[2]
    return -0.5 * (count * xp.log(2 * np.pi * variance) + (scatter + count * (average - mean) ** 2) / variance)


def observe(pm: Any, mean: Any, variance: Any, gain: Any) -> Any:
    return pm.Normal("gain", mean, variance**0.5, observed=gain, dims="step")
