"""The Wiener process."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from degbayes.checks import choice
from degbayes.estimate import Array, Draws
from degbayes.numerics import streams
from degbayes.numerics.special import normal_density, wald_tails
from degbayes.system.processes import hitting
from degbayes.system.processes.base import Process, bridge_kernel, increment_kernel, law_kernel

DIFFUSIONS = ("time", "trend")


@law_kernel
def _law(out: Any, mean: float, variance: float, damping: float) -> float:
    out[4], out[5] = mean - damping * variance, variance
    return damping * (damping * variance / 2 - mean)


@increment_kernel
def _increment(row: Any, stream: Any, clock: float, variance: float) -> float:
    return row[0] * clock + math.sqrt(variance) * streams.normal(stream)


@bridge_kernel
def _bridge(row: Any, stream: Any, gain: float, first: float, second: float, early: float, late: float) -> float:
    share = early / (early + late) if early > 0 else 0.0
    noise = gain - row[0] * (first + second)
    return row[0] * first + share * noise + math.sqrt(share * late) * streams.normal(stream)


@dataclass(frozen=True, eq=False, repr=False)
class Wiener(Process):
    """Wear that can fall back: Brownian motion with a drift.

    Parameters
    ----------
    drift : float or array of draws
        The mean wear for each unit of time. On a curved trend it is the average up to `reference_time`.
    sigma : float or array of draws
        The standard deviation of the wear over one unit of time, or of the trend's clock if `diffusion` is "trend".
    diffusion : {"time", "trend"}, default "time"
        Whether the noise grows with time, or on the clock like the mean.
    trend : {"linear", "power", "exponential", "saturating", "omori", "free"}, default "linear"
        How the clock runs with age.
    exponent, offset : float or array of draws, optional
        The trend's parameters. Every curved trend needs `exponent`, and "omori" also needs `offset`.
    bend_1, bend_2, bend_3, bend_4, bend_5 : float or array of draws, optional
        The "free" trend needs these too. With all of them 0, it is the power trend.
    reference_time : float, default 1
        The age at which a curved trend's clock equals the age.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Wiener(drift=2, sigma=1), threshold=10)
    >>> print(f"{db.life(system).mean_life.mean:.2f}")
    5.00
    """

    _: KW_ONLY
    diffusion: str = "time"

    monotone = False
    hitting = staticmethod(hitting.wiener)
    gain_law, increment, bridge = _law, _increment, _bridge

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("diffusion", self.diffusion, DIFFUSIONS)

    @property
    def on_clock(self) -> bool:
        return self.diffusion == "trend"

    def _mean_and_sd(self, clock: Draws, elapsed: Draws) -> tuple[Draws, Array]:
        return self.drift * clock, np.sqrt(np.maximum(self.variance(clock, elapsed), 1e-300))

    def passage(self, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        mean, sd = self._mean_and_sd(clock, elapsed)
        return wald_tails((mean - distance) / sd, (mean + distance) / sd)

    def survivors(self, gain: Draws, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        # The paths that passed and came back are a mirror image, centred 2·distance higher.
        mean, sd = self._mean_and_sd(clock, elapsed)
        score = np.clip((gain - mean) / sd, -1e6, 1e6)
        reflected_score, log_weight = score - 2 * distance / sd, 2 * distance * mean / sd**2
        direct, reflection = ndtr(score), np.exp(np.minimum(log_weight + log_ndtr(reflected_score), 0))
        edge = normal_density(score) * -np.expm1(-2 * distance * np.maximum(distance - gain, 0) / sd**2)
        return direct - reflection, mean * direct - (mean + 2 * distance) * reflection - sd * edge

    @staticmethod
    def distribution(pm: Any, mean: Any, variance: Any) -> Any:
        return pm.Normal.dist(mean, variance**0.5)

    @staticmethod
    def sums(gain: Array, group: Array) -> Array:
        count = np.bincount(group)
        average = np.bincount(group, gain) / count
        return np.stack([count, average, np.bincount(group, (gain - average[group]) ** 2)])

    @staticmethod
    def sums_log_likelihood(sums: Any, mean: Any, variance: Any, xp: Any) -> Any:
        count, average, scatter = sums[0], sums[1], sums[2]
        return -0.5 * (count * xp.log(2 * np.pi * variance) + (scatter + count * (average - mean) ** 2) / variance)
