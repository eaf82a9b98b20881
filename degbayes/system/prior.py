"""Priors, stated as central 90% intervals."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc, betaincinv, ndtri

from degbayes.checks import CHANCE, POSITIVE, REAL, Domain, settle
from degbayes.errors import DegbayesError
from degbayes.estimate import Array

_SCORE = float(ndtri(0.95))
BOUNDS: dict[str, Domain] = {"lognormal": POSITIVE, "normal": REAL, "beta": CHANCE}


@dataclass(frozen=True)
class Prior:
    """The parameter lies between `low` and `high` with 90% probability.

    The law is lognormal for a positive parameter, normal for a real one, and beta for a share.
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


def around(median: float, log_sd: float) -> Prior:
    return Prior(median * np.exp(-_SCORE * log_sd), median * np.exp(_SCORE * log_sd))


def law_numbers(prior: Prior, law: str) -> tuple[float, float]:
    """The mean and sd of a normal prior or of a lognormal one's logarithm, or a beta prior's two shapes."""
    if law == "beta":
        return _beta_shapes(prior)
    low, high = np.log([prior.low, prior.high]) if law == "lognormal" else (prior.low, prior.high)
    return float(low + high) / 2, float(high - low) / (2 * _SCORE)


def quantiles(prior: Prior, law: str, chances: Array) -> Array:
    if law == "beta":
        return betaincinv(*_beta_shapes(prior), chances)
    centre, sd = law_numbers(prior, law)
    scores = centre + sd * ndtri(chances)
    return np.exp(scores) if law == "lognormal" else scores


def _beta_shapes(prior: Prior) -> tuple[float, float]:
    def second(first: float) -> float:
        return float(np.exp(brentq(lambda x: betainc(first, np.exp(x), prior.low) - 0.05, -40, 80)))

    first = float(np.exp(brentq(lambda x: betainc(np.exp(x), second(np.exp(x)), prior.high) - 0.95, -8, 30)))
    return first, second(first)


def log_density(prior: Prior, law: str, values: Array) -> Array:
    """Up to a constant."""
    first, second = law_numbers(prior, law)
    if law == "beta":
        return (first - 1) * np.log(values) + (second - 1) * np.log1p(-values)
    scale = np.log(values) if law == "lognormal" else values
    return -0.5 * ((scale - first) / second) ** 2 - (scale if law == "lognormal" else 0)
