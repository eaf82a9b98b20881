"""The lognormal life."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from degbayes.estimate import Draws
from degbayes.numerics import streams
from degbayes.system.lives.base import LifeLaw, failure_age_kernel, finite_log
from degbayes.system.prior import Prior
from degbayes.system.processes.hitting import Logs, wald_log_tails


@failure_age_kernel
def _failure_age(row: Any, age: float, chance: float) -> float:
    score = np.log(age / row[0]) / row[1]
    if score > 30:  # The reliability would underflow.
        return row[0] * np.exp(row[1] * np.sqrt(score**2 - 2 * np.log(chance)))
    return row[0] * np.exp(-row[1] * streams.ndtri(chance * math.erfc(score / math.sqrt(2)) / 2, 0))


@dataclass(frozen=True, eq=False, repr=False)
class Lognormal(LifeLaw):
    """A life with no wear signal, whose logarithm is normal.

    Parameters
    ----------
    median : float or array of draws
        The age by which half of the units have failed.
    log_sd : float or array of draws
        The standard deviation of the life's natural logarithm.

    Examples
    --------
    >>> import degbayes as db
    >>> round(db.life(db.System(db.Lognormal(median=1000, log_sd=0.5))).mean_life.mean)
    1133
    """

    median: Draws
    log_sd: Draws

    title, time_scale, failure_age = "lognormal", "median", _failure_age
    spellings = (("median", "log_sd"),)
    default_spread = Prior(0.15, 4.0)

    def log_terms(self, time: Any, xp: Any) -> Logs:
        log_time = finite_log(time, xp)
        score = (log_time - xp.log(self.median)) / self.log_sd
        log_density = -(score**2) / 2 - log_time - xp.log(self.log_sd * np.sqrt(2 * np.pi))
        return log_density, *wald_log_tails(score, 0.0, xp)

    @staticmethod
    def standard_score(chance: float) -> float:
        return float(ndtri(chance))

    def log_quantile_offset(self, score: Any) -> Any:
        return score * self.log_sd

    def log_moment(self, order: int) -> Draws:
        return order * np.log(self.median) + (order * self.log_sd) ** 2 / 2
