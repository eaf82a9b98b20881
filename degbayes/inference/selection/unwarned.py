"""Failures that the readings give no warning of, and the model that forecasts them by age alone.

Early in a life, age may forecast as well as the readings do, and yet the end may be plain to see when it comes. So this
model is weighed apart from the others, by forecasts made just before the lives' ends.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from degbayes.data.readings import REPAIR, Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.diagnostics.known_lives import KnownLives, Recorded
from degbayes.inference.diagnostics.whole_lives import forecast_lives
from degbayes.inference.posterior import Posterior
from degbayes.inference.selection.candidates import Candidate, Form, apart_from_search
from degbayes.inference.selection.weights import FEWEST_LIVES, LEAST_WEIGHT, stacked
from degbayes.model.form import has_uncertain_threshold, stated
from degbayes.model.model import Model

_LATE_CUTS = (0.97, 0.99)
"""Shares of a life. To catch a shorter warning would take more inspections than anyone makes."""
_OF_THE_DATA = {"process", "origin", "origin_sd", "outliers", "spacing", "resolution", "measurement_sd"}
_STEADY = {"process": "wiener", "trend": "linear", "origin": True, "unit_cv": False, "measurement_sd": True}
_SMOOTH = 0.01
"""The wear's own scatter over the longest life, as a share of the way to the threshold. With more, the noise of a
flat signal would pass for wear that gives a warning."""


class Unwarned(NamedTuple):
    by_age: Candidate
    life: Array
    chances: dict[Candidate, Array]
    """That each model gave to the end of each `life`."""
    abrupt: float
    """The share of the lives that were under half worn just before their ends."""

    def share(self, others: dict[Candidate, float], seed: int) -> float:
        """The weight of `by_age`, beside that mixture of the others.

        Jumps blunt the others' forecasts of every life, but that does not make the gradual ends unforeseeable.
        """
        mixed = sum(weight * self.chances[member] for member, weight in others.items())
        return min(float(stacked(np.array([self.chances[self.by_age], mixed]), self.life, seed)[0]), self.abrupt)


def unwarned(model: Model, members: list[Candidate], data: Readings, seed: int) -> Unwarned | None:
    """None if the user has said how the unit wears, if a mode already accounts for abrupt ends, or if too few lives
    end so to earn it a weight."""
    first, level = members[0].prepared, members[0].prepared.threshold
    if model.process != "auto" or {*stated(model)} - _OF_THE_DATA or first.model.modes or not isinstance(level, float):
        return None
    steps = first.likelihood.steps
    distance = steps.direction * level - float(np.median(steps.level[steps.first]))
    if not (lives := _ended_lives(first, data)):
        return None
    last = np.diff(lives.life, append=-1) != 0
    abrupt = abs(level - lives.data.value[lives.row[last]]) > distance / 2
    if abrupt.sum() < FEWEST_LIVES or abrupt.mean() < LEAST_WEIGHT:
        return None
    keys: dict[str, Any] = _STEADY | {key: value for key, value in stated(model).items() if key != "process"}
    keys |= {"sigma": _SMOOTH * distance / float(data.age.max()) ** 0.5, "modes": {"sudden": {"jumps_to": level}}}
    form = Form("linear", "wear", False, False, ("wiener", "time"), False, True, by_age=True)
    by_age, chances = apart_from_search(form, keys, (data, level, False), seed), {}
    try:
        if not by_age.reason:
            chances = {one: forecast_lives(one.scored, lives).chance_of_truth + 1e-9 for one in (by_age, *members)}
    except DegbayesError as error:
        by_age = Candidate(form, keys, reason=str(error))
    return Unwarned(by_age, lives.life, chances, float(abrupt.mean()))


def _ended_lives(posterior: Posterior, data: Readings) -> KnownLives | None:
    model, likelihood = posterior.model, posterior.likelihood
    untold = likelihood.observations.hidden_failures or has_uncertain_threshold(model)
    if untold or isinstance(model.origin, str) or REPAIR in data.event or not data.age_known.all():
        return None
    lives = Recorded(data, posterior.threshold, likelihood.steps.direction, model.origin).to_threshold(_LATE_CUTS)
    return replace(lives, at_failures=True)
