"""Wear with no randomness of its own. With a unit effect and gauge error it is the general path model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from degbayes.estimate import Array, Draws
from degbayes.system.processes.base import Process, bridge_kernel, increment_kernel

_BLUR = 1e-6  # A step in time cannot be tabulated, so the life is blurred by this share.


@increment_kernel
def _increment(row: Any, stream: Any, clock: float, _: float) -> float:
    return row[0] * clock


@bridge_kernel
def _bridge(row: Any, stream: Any, gain: float, first: float, second: float, _: float, __: float) -> float:
    return gain * first / (first + second) if first > 0 else 0.0


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Drift(Process):
    """Wear that follows its trend exactly. With a unit effect and gauge error it is the general path model.

    Parameters
    ----------
    drift : float or array of draws
        The mean wear for each unit of time. On a curved trend it is the average up to `reference_time`.
    **trend
        `trend`, `exponent`, `offset` and `reference_time`, as for `Wiener`.

    Examples
    --------
    >>> import degbayes as db
    >>> process = db.Drift(1, trend="power", exponent=2, reference_time=10)
    >>> print(f"{db.life(db.System(process, threshold=40)).mean_life.mean:.1f}")
    20.0
    """

    sigma: Draws = field(repr=False)

    monotone = True
    diffuse, gain_law, hitting = False, None, None
    increment, bridge = _increment, _bridge
    spellings = (("drift",),)

    def __init__(self, drift: Draws, **trend: Any) -> None:
        super().__init__(drift, 0.0, **trend)

    def passage(self, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            score = (np.log(self.drift * clock) - np.log(distance)) / _BLUR
        return ndtr(score), ndtr(-score)

    def survivors(self, gain: Draws, distance: Draws, clock: Draws, elapsed: Draws) -> tuple[Array, Array]:
        within = np.less_equal(self.drift * clock, gain).astype(float)
        return within, within * self.drift * clock
