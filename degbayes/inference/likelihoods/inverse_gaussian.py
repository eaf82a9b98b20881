"""Inverse Gaussian gains."""

from typing import Any

import numpy as np

from degbayes.estimate import Array


def sums(gain: Array, group: Array) -> Array:
    # Centred on the harmonic mean, Σ (x − m)²/x splits into two terms that cannot cancel.
    count = np.bincount(group)
    harmonic = count / np.bincount(group, 1 / gain)
    scatter = np.bincount(group, (gain - harmonic[group]) ** 2 / gain)
    return np.stack([count, harmonic, scatter, np.bincount(group, np.log(gain))])


def log_likelihood(sums: Any, mean: Any, variance: Any, xp: Any) -> Any:
    count, harmonic, scatter, logs = sums[0], sums[1], sums[2], sums[3]
    rate = mean / variance
    misfit = scatter + count * (mean - harmonic) ** 2 / harmonic
    return count * (xp.log(mean) + 0.5 * xp.log(rate / (2 * np.pi))) - 1.5 * logs - 0.5 * rate * misfit


def observe(pm: Any, mean: Any, variance: Any, gain: Any) -> Any:
    return pm.Wald("gain", mu=mean, lam=mean**3 / variance, observed=gain, dims="step")
