"""Priors, stated as central 90% intervals."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv, betaln, expit, log_expit, ndtr, ndtri, polygamma

from degbayes.checks import REAL, settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

_SCORE = float(ndtri(0.95))
SUPPORTS = {"lognormal": (0.0, np.inf), "normal": (-np.inf, np.inf), "beta": (0.0, 1.0), "correlation": (-1.0, 1.0)}
"""The families of priors. A parameter is *unconstrained* as its logarithm, as itself, or as its log odds.
A correlation's prior is a beta distribution, stretched to its support."""
_EVEN = (np.arange(200) + 0.5) / 200
_BOUNDED = ("beta", "correlation")


@dataclass(frozen=True)
class Prior:
    """What is known of a parameter before the data: it lies between `low` and `high` with 90% probability.

    The distribution is lognormal for a positive parameter, normal for a real one, and beta for a share. For any other,
    give `Model` a PyMC distribution in its place, such as ``pm.HalfNormal.dist(0.5)``.

    Parameters
    ----------
    low, high : float
        The 5% and 95% quantiles.

    Examples
    --------
    >>> import degbayes as db
    >>> db.Model("gamma", sigma=db.Prior(low=0.05, high=0.5))
    Model(process='gamma', sigma=Prior(low=0.05, high=0.5))
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        settle(self, low=REAL.number("low", self.low), high=REAL.number("high", self.high))
        if self.low >= self.high:
            raise DegbayesError(
                f"The prior's low, {self.low:g}, is not below its high, {self.high:g}. "
                "Swap them, or give one number if the value is known."
            )

    def note(self, path: str) -> str:
        """Anything that a fit should say of it."""
        return ""

    def support(self, family: str) -> tuple[float, float]:
        return SUPPORTS[family]

    def hyperparameters(self, family: str) -> tuple[float, float]:
        """The mean and sd of a normal prior or of a lognormal one's logarithm, or a beta prior's two shapes."""
        if family == "beta":
            return _beta_shapes(self.low, self.high)
        if family == "correlation":
            return _beta_shapes((1 + self.low) / 2, (1 + self.high) / 2)
        low, high = np.log([self.low, self.high]) if family == "lognormal" else (self.low, self.high)
        return float(low + high) / 2, float(high - low) / (2 * _SCORE)

    def quantiles(self, family: str, chances: Array) -> Array:
        first, second = self.hyperparameters(family)
        if family in _BOUNDED:
            return np.interp(betaincinv(first, second, chances), (0, 1), SUPPORTS[family])
        scores = first + second * ndtri(chances)
        return np.exp(scores) if family == "lognormal" else scores

    def unconstrained_sd(self, family: str) -> float:
        first, second = self.hyperparameters(family)
        return float(np.sqrt(polygamma(1, [first, second]).sum())) if family in _BOUNDED else second

    def spread_kept(self, family: str, unconstrained: Array) -> float:
        """The sd of these draws over its own. Shares that crowd against an end are far apart once unconstrained."""
        if family in _BOUNDED:
            low, high = SUPPORTS[family]
            return float((high - low) * np.std(expit(unconstrained)) / np.std(self.quantiles(family, _EVEN)))
        return float(np.std(unconstrained)) / self.unconstrained_sd(family)

    def log_density(self, family: str, unconstrained: Array) -> Array:
        """The density of the unconstrained parameter."""
        first, second = self.hyperparameters(family)
        if family in _BOUNDED:
            return first * log_expit(unconstrained) + second * log_expit(-unconstrained) - betaln(first, second)
        return -0.5 * ((unconstrained - first) / second) ** 2 - np.log(second * np.sqrt(2 * np.pi))

    def distribution(self, family: str, pm: Any, as_data: Any, shift: Any = None) -> Any:
        """The same prior in PyMC. `as_data` wraps its numbers, and `shift` moves a lognormal's logarithm."""
        first, second = map(as_data, self.hyperparameters(family))
        if family == "correlation":
            return pm.CustomDist.dist(first, second, dist=lambda a, b, size: 2 * pm.Beta.dist(a, b, size=size) - 1)
        kind = {"lognormal": pm.LogNormal, "normal": pm.Normal, "beta": pm.Beta}[family]
        return kind.dist(first if shift is None else first + shift, second)


class Floored(Prior):
    """A lognormal prior that is cut off below a `floor`."""

    def __init__(self, uncut: Prior, floor: float) -> None:
        super().__init__(max(uncut.low, 1.1 * floor), max(uncut.high, 4 * floor))
        settle(self, floor=floor)

    floor: float

    def support(self, family: str) -> tuple[float, float]:
        return self.floor, np.inf

    def quantiles(self, family: str, chances: Array) -> Array:
        centre, sd = self.hyperparameters(family)
        cut = ndtr((np.log(self.floor) - centre) / sd)
        return super().quantiles(family, cut + (1 - cut) * chances)

    def spread_kept(self, family: str, unconstrained: Array) -> float:
        """In logarithms of the value. Draws that crowd against the floor are far apart only once unconstrained."""
        own = np.log(self.quantiles(family, _EVEN))
        return float(np.std(np.logaddexp(np.log(self.floor), unconstrained)) / np.std(own))

    def log_density(self, family: str, unconstrained: Array) -> Array:
        log_value = np.logaddexp(np.log(self.floor), unconstrained)
        return super().log_density(family, log_value) + unconstrained - log_value

    def distribution(self, family: str, pm: Any, as_data: Any, shift: Any = None) -> Any:
        return pm.Truncated.dist(super().distribution(family, pm, as_data), lower=as_data(self.floor))


def around(median: float, log_sd: float) -> Prior:
    return Prior(median * np.exp(-_SCORE * log_sd), median * np.exp(_SCORE * log_sd))


@cache
def _beta_shapes(low: float, high: float) -> tuple[float, float]:
    def second(first: float) -> float:
        return float(np.exp(brentq(lambda x: betainc(first, np.exp(x), low) - 0.05, -40, 80)))

    first = float(np.exp(brentq(lambda x: betainc(np.exp(x), second(np.exp(x)), high) - 0.95, -8, 30)))
    return first, second(first)
