"""Whether some of the failures among readings are sudden, and so not the wear's."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.inference.modes import unexplained_failures
from degbayes.inference.posterior import Posterior
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.search import AHEAD, Search
from degbayes.model.form import stated
from degbayes.model.model import Model
from degbayes.system.prior import Prior

_SHAPE = Prior(0.5, 3.0)
"""A steeper mode would be a second way of wearing out, which could stand in for a wrong model of the first."""
_OF_THE_DATA = ("origin", "threshold", "threshold_sd", "outliers", "spacing")

log = logging.getLogger(__name__)


def searched(
    model: Model, data: Readings, threshold: float | str | None, hidden: bool, search_with: Callable[[Model], Search]
) -> tuple[Search, str]:
    """The search with a mode called sudden or with none, and a sentence on why.

    Failures that plainly came far short decide which search runs first. Its best model is then scored with the mode,
    and with one that has next to no hazard, so that both are scored on the same failures.
    """
    if not (rough := _open_to_sudden(model, data, threshold, hidden)):
        return search_with(model), ""
    sudden = {"sudden": {"shape": _SHAPE if data.age_known.all() else 1.0}}
    never = {"sudden": {"shape": 1.0, "scale": 1e12 * rough.likelihood.oldest}}
    models, suspects = {False: model, True: replace(model, modes=sudden)}, unexplained_failures(rough.likelihood)
    search = search_with(models[suspected := bool(suspects.size)])
    if not search.members:
        return search, ""
    log.info("Looking for sudden failures")
    best = search.members[0]
    with_it, without = best if suspected else search.with_keys(best, modes=sudden), search.with_keys(best, modes=never)
    if with_it.reason or without.reason:
        return search, ""
    ahead, error = without.behind(with_it)
    unseen = suspected and not np.isin(suspects, with_it.scored.posterior.likelihood.observations.last_rows).any()
    # Where the threshold is learnt, a failure that seems short of it may only show how lives' thresholds differ.
    plain = suspected and rough.likelihood.observations.threshold is not None
    if (found := unseen or ahead > (0.0 if plain else AHEAD)) != suspected:
        search = other if (other := search_with(models[found])).members else search
    margin = f"{abs(ahead):.1f}" + f" ± {error:.1f}" * bool(np.isfinite(error))
    if not found:
        return search, "A mode of sudden failures was tried, and is not needed."
    return search, "Some failures are sudden" + f": without that mode the log score is {margin} behind" * (
        not unseen
    ) + "."


def _open_to_sudden(model: Model, data: Readings, threshold: float | str | None, hidden: bool) -> Posterior | None:
    """A plain model of the readings, if they have failures with no cause, and not all were read past the threshold."""
    unnamed = data.cause[data.failure_rows] == ""
    if model.process != "auto" or model.modes is not None or not unnamed.any() or np.isnan(data.value).all():
        return None
    kept = {key: value for key, value in stated(model).items() if key in _OF_THE_DATA}
    try:
        rough = prepare(Model("wiener", measurement_sd=True, **kept), data, threshold, hidden)
    except DegbayesError:  # The search will say why.
        return None
    likelihood, levels = rough.likelihood, rough.likelihood.observations.threshold
    past = likelihood.steps.direction * (likelihood.data.value - (np.nan if levels is None else levels)) >= 0
    return None if rough.model.modes or past[likelihood.data.failure_rows].all() else rough
