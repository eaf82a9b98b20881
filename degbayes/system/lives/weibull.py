"""The Weibull life."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from degbayes.estimate import Draws
from degbayes.system.lives.base import LifeLaw, failure_age_kernel, finite_log
from degbayes.system.prior import Prior
from degbayes.system.processes.hitting import Logs

_LARGEST = 200.0  # Past this logarithm the cumulative hazard goes on straight, so that it cannot overflow.


@failure_age_kernel
def _failure_age(row: Any, age: float, chance: float) -> float:
    return row[1] * np.exp(np.logaddexp(row[0] * np.log(age / row[1]), np.log(-np.log(chance))) / row[0])


@dataclass(frozen=True, eq=False, repr=False)
class Weibull(LifeLaw):
    """A life with no wear signal, whose reliability is exp(−(age/scale)^shape).

    Parameters
    ----------
    shape : float or array of draws
        The hazard rises with age if it is above 1, and falls if it is below.
    scale : float or array of draws
        The characteristic life, by which 63% of units have failed.

    Examples
    --------
    >>> import degbayes as db
    >>> round(db.life(db.System(db.Weibull(shape=2, scale=1000))).reliability(500).mean, 4)
    0.7788
    """

    shape: Draws
    scale: Draws

    title, time_scale, failure_age = "Weibull", "scale", _failure_age
    spellings = (("shape", "scale"),)
    default_spread = Prior(0.3, 8.0)  # The hazard may fall, stay flat or rise.

    def log_terms(self, time: Any, xp: Any) -> Logs:
        log_time = finite_log(time, xp)
        power = self.shape * (log_time - xp.log(self.scale))
        cumulative_hazard = xp.exp(xp.minimum(power, _LARGEST)) * (1 + xp.maximum(power - _LARGEST, 0))
        log_cdf = xp.where(power < -35, power, xp.log(-xp.expm1(-xp.exp(xp.clip(power, -36, 6)))))
        return xp.log(self.shape) - log_time + power - cumulative_hazard, log_cdf, -cumulative_hazard

    @staticmethod
    def standard_score(chance: float) -> float:
        return float(np.log(-np.log1p(-chance)))

    def log_quantile_offset(self, score: Any) -> Any:
        return score / self.shape

    @property
    def hazard_power(self) -> Draws:
        return self.shape

    def log_moment(self, order: int) -> Draws:
        return order * np.log(self.scale) + gammaln(1 + order / self.shape)
