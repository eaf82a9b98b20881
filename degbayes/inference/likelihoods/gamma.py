"""Gamma gains."""

from typing import Any

import numpy as np
from scipy import special

from degbayes.estimate import Array


def sums(gain: Array, group: Array) -> Array:
    return np.stack([np.bincount(group), np.bincount(group, gain), np.bincount(group, np.log(gain))])


def log_likelihood(sums: Any, mean: Any, variance: Any, xp: Any) -> Any:
    count, total, logs = sums[0], sums[1], sums[2]
    rate = mean / variance
    shape = mean * rate
    log_gamma = (special if xp is np else xp).gammaln(shape)
    return count * (shape * xp.log(rate) - log_gamma) + (shape - 1) * logs - rate * total


def observe(pm: Any, mean: Any, variance: Any, gain: Any) -> Any:
    return pm.Gamma("gain", alpha=mean**2 / variance, beta=mean / variance, observed=gain, dims="step")
