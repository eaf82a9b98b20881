"""The maximum likelihood estimates that other tools give for failure times, so that users can reconcile the two."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from degbayes.data.readings import Failures
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.posterior import Posterior
from degbayes.inference.preparation import prepare
from degbayes.inference.validation.maximum import maximum_of
from degbayes.model.form import describe, life_law_of, stated
from degbayes.model.keys import parameter_of
from degbayes.model.model import Model
from degbayes.prognosis.lifetime.new_unit import life

_NUDGE = 0.02  # In standard errors.
_SCORES = {"value": 0.0, "low": float(ndtri(0.05)), "high": float(ndtri(0.95))}


def classical_estimates(posterior: Posterior) -> dict[str, Any]:
    """As `Fit.classical` holds them. They are for the model's own life, or else Weibull's, with all units alike."""
    model, data, found = posterior.model, posterior.likelihood.data, dict[str, Any]()
    if not (isinstance(data, Failures) and posterior.space.size):
        return found
    plain = replace(model, unit_cv=None, groups=None) if life_law_of(model) else Model("weibull", stress=model.stress)
    asked = (data, None, posterior.likelihood.observations.hidden_failures)
    with suppress(DegbayesError):  # With very few failures there is no maximum.
        prepared = prepare(plain, *asked)
        found |= {"model": describe(stated(prepared.model)), "estimates": _with_fisher_bounds(prepared)}
    if data.has_repaired_failures:
        with suppress(DegbayesError):
            crow = Model("weibull", modes=False, repair={"age_kept": 1.0}, stress=model.stress)
            found["crow_beta"] = _with_fisher_bounds(prepare(crow, *asked))["shape"]
    return found


def _with_fisher_bounds(posterior: Posterior) -> dict[str, dict[str, float | None]]:
    """By the delta method, on the log of what is positive and the log odds of a share. At an edge there are none."""
    if not posterior.space.size:
        raise DegbayesError("There is nothing to estimate.")
    mode, size = maximum_of(posterior), posterior.space.size
    values = posterior.space.values(mode.around(_NUDGE * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])))
    named = {path: (values[path], parameter_of(path).family) for path in posterior.space.priors}
    named["B10"] = life(posterior.likelihood.system_at(values)).b_lives["B10"].draws, "lognormal"
    flat = set(np.array(list(posterior.space.priors))[mode.flat])
    return {
        name: {key: None if name in flat and score else _at_score(*nudged, score) for key, score in _SCORES.items()}
        for name, nudged in named.items()
    }


def _at_score(nudged: Array, family: str, score: float) -> float:
    """`nudged` holds the estimate, and then its values a nudge up and a nudge down each axis of its errors."""
    forward, back = {"lognormal": (np.log, np.exp), "beta": (logit, expit)}.get(family, (np.positive, np.positive))
    scaled = forward(nudged)
    error = np.linalg.norm(np.subtract(*np.split(scaled[1:], 2))) / (2 * _NUDGE)
    return float(back(scaled[0] + score * error) if score else nudged[0])
