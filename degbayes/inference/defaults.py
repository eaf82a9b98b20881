"""Weak priors, scaled to the readings."""

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.model.model import Model, family
from degbayes.model.prior import Prior, around
from degbayes.prognosis.steps import Steps

_WEAK = 1.5  # The sd of a logarithm whose 90% interval spans a factor of 12 either way.


def default_prior(name: str, model: Model, steps: Steps, oldest: float) -> Prior:
    if name == "exponent":
        return around(1.0, 1.2) if model.trend == "power" else around(1 / oldest, _WEAK)
    gain, wait = steps.gain[steps.counted], steps.wait[steps.counted]
    slope = gain.sum() / wait.sum()
    sigma = np.sqrt(np.mean((gain - slope * wait) ** 2 / wait))
    of_drift, of_sigma = family(model).powers(name)
    if not sigma > 1e-7 * abs(slope) * np.sqrt(wait.mean()) and (of_sigma or slope <= 0):
        raise DegbayesError(
            f"{steps.data.source}: the readings show no scatter to learn {name} from, since they give only one step or "
            f"lie on one straight line. Add readings, or state {name} as a number or as {{ low = …, high = … }}."
        )
    drift = max(slope, sigma / np.sqrt(wait.sum()))
    return around(drift**of_drift * sigma**of_sigma, _WEAK * np.hypot(of_drift, of_sigma))
