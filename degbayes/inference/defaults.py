"""Weak priors, scaled to the readings."""

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.model.keys import key_of
from degbayes.model.model import Model, tables
from degbayes.prognosis.likelihood.observations import Record
from degbayes.system.prior import Prior, around
from degbayes.system.processes import PROCESSES

_WEAK = 1.5  # The sd of a logarithm whose 90% interval spans a factor of 12 either way.


def default_prior(name: str, model: Model, record: Record, oldest: float) -> Prior:
    (gain, drivers, _), steps = record.pooled, record.history.steps
    if fixed := key_of(name).default:
        return fixed
    prefix, table = next(((p, t) for p, t in tables(model).items() if name.startswith(p)), ("", {}))
    own = name.removeprefix(prefix)
    if own == "exponent":
        return (
            around(1 / oldest, _WEAK)
            if table["trend"] == "exponential"
            else around(1.0, 1.2 if table["trend"] == "power" else 0.4)
        )
    if own in ("offset", "size.cv"):
        return around(0.1 * oldest, _WEAK) if own == "offset" else around(0.5, 0.9)
    if own in ("start", "weight"):
        raise DegbayesError(f"{name} has no default prior. State it as a number or as {{ low = …, high = … }}.")
    if name.startswith("stress."):  # Across the stresses tried, the speed may change by a factor of 700 either way.
        covariates = drivers[:, 3 + [f"stress.{key}.effect" for key in model.stress or ()].index(name)]
        reach = 6.6 / (np.ptp(covariates) or abs(covariates).max() or 1)
        return Prior(-reach, reach)
    if name == "repair.reset":
        levels = steps.direction * np.concatenate([steps.level, record.spells.steps.level, record.spells.steps.before])
        return Prior(levels.min(), levels.max())
    if name == "origin":
        early = steps.start_age + steps.wait <= np.quantile(steps.wait[steps.first], 0.2)
        centre, reach = steps.direction * steps.level[early].mean(), 2 * np.ptp(steps.level) or 1.0
        return Prior(centre - reach, centre + reach)
    wait = drivers[:, 1]
    slope = gain.sum() / wait.sum() if gain.size else 0.0
    rounding = (model.resolution or 0.0) ** 2 / 12
    sigma = np.sqrt(np.mean(((gain - slope * wait) ** 2 + rounding) / wait)) if gain.size else 0.0
    kind = PROCESSES.get(table.get("process", ""))
    of_drift, of_sigma = kind.powers(own) if kind and name != "measurement_sd" else (0.0, 1.0)
    if not gain.size or (not sigma > 1e-7 * abs(slope) * np.sqrt(wait.mean()) and (of_sigma or slope <= 0)):
        raise DegbayesError(
            f"{steps.data.source}: the readings show no scatter to learn {name} from, since they give only one step or "
            f"lie on one straight line. Add readings, or state {name} as a number or as {{ low = …, high = … }}."
        )
    if (
        table.get("process") == "shocks" and name != "measurement_sd"
    ):  # As if they made all the scatter and half the mean.
        size = sigma**2 / max(slope, sigma / np.sqrt(wait.sum()))
        return around(size if own == "size.mean" else sigma**2 / (2 * size**2), _WEAK)
    # With gauge error, either it or the process may make the scatter. Neither can be much more than all of it.
    if name == "measurement_sd":
        return around(0.3 * float(np.std(gain - slope * wait) or sigma * np.sqrt(wait.mean())), 1.2)
    drift, sigma = max(slope, sigma / np.sqrt(wait.sum())), sigma * (0.5 if model.measurement_sd or model.parts else 1)
    return around(drift**of_drift * sigma**of_sigma, _WEAK * np.hypot(of_drift, of_sigma))
