"""Priors, stated as central 90% intervals."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv, betaln, log_expit, ndtri, polygamma

from degbayes.checks import CHANCE, POSITIVE, REAL, settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

_SCORE = float(ndtri(0.95))
SUPPORTS = {"lognormal": (0.0, np.inf), "normal": (-np.inf, np.inf), "beta": (0.0, 1.0)}
"""The families of priors. A parameter is *unconstrained* as its logarithm, as itself, or as its log odds."""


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

    def support(self, family: str) -> tuple[float, float]:
        return SUPPORTS[family]

    def hyperparameters(self, family: str) -> tuple[float, float]:
        """The mean and sd of a normal prior or of a lognormal one's logarithm, or a beta prior's two shapes."""
        if family == "beta":
            return _beta_shapes(self.low, self.high)
        low, high = np.log([self.low, self.high]) if family == "lognormal" else (self.low, self.high)
        return float(low + high) / 2, float(high - low) / (2 * _SCORE)

    def quantiles(self, family: str, chances: Array) -> Array:
        first, second = self.hyperparameters(family)
        if family == "beta":
            return betaincinv(first, second, chances)
        scores = first + second * ndtri(chances)
        return np.exp(scores) if family == "lognormal" else scores

    def unconstrained_sd(self, family: str) -> float:
        first, second = self.hyperparameters(family)
        return float(np.sqrt(polygamma(1, [first, second]).sum())) if family == "beta" else second

    def log_density(self, family: str, unconstrained: Array) -> Array:
        """The density of the unconstrained parameter."""
        first, second = self.hyperparameters(family)
        if family == "beta":
            return first * log_expit(unconstrained) + second * log_expit(-unconstrained) - betaln(first, second)
        return -0.5 * ((unconstrained - first) / second) ** 2 - np.log(second * np.sqrt(2 * np.pi))

    def distribution(self, family: str, pm: Any, as_data: Any, shift: Any = None) -> Any:
        """The same prior in PyMC. `as_data` wraps its numbers, and `shift` moves a lognormal's logarithm."""
        first, second = map(as_data, self.hyperparameters(family))
        kind = {"lognormal": pm.LogNormal, "normal": pm.Normal, "beta": pm.Beta}[family]
        return kind.dist(first if shift is None else first + shift, second)


def around(median: float, log_sd: float) -> Prior:
    return Prior(median * np.exp(-_SCORE * log_sd), median * np.exp(_SCORE * log_sd))


@cache
def _beta_shapes(low: float, high: float) -> tuple[float, float]:
    def second(first: float) -> float:
        return float(np.exp(brentq(lambda x: betainc(first, np.exp(x), low) - 0.05, -40, 80)))

    first = float(np.exp(brentq(lambda x: betainc(np.exp(x), second(np.exp(x)), high) - 0.95, -8, 30)))
    return first, second(first)


BOUNDS = {"lognormal": POSITIVE, "normal": REAL, "beta": CHANCE}
law_numbers, quantiles = Prior.hyperparameters, Prior.quantiles


def log_density(prior: Prior, law: str, values: Array) -> Array:
    """Up to a constant."""
    first, second = law_numbers(prior, law)
    if law == "beta":
        return (first - 1) * np.log(values) + (second - 1) * np.log1p(-values)
    scale = np.log(values) if law == "lognormal" else values
    return -0.5 * ((scale - first) / second) ** 2 - (scale if law == "lognormal" else 0)
