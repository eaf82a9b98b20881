"""The accelerator for gross errors: find them, set them aside, and fit the rest.

A screen that needs no model goes first, so that the errors play no part in the choice of model or in its default
priors. The chosen model then weighs every suspect, and has the last word.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from degbayes.data.readings import Readings
from degbayes.data.signs.screening import Screen
from degbayes.data.suspects import Suspects
from degbayes.errors import DegbayesError
from degbayes.inference.group_speeds import with_speeds_drawn
from degbayes.inference.posterior import Posterior
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.candidates import SCREENED
from degbayes.inference.selection.comparison import Comparison
from degbayes.inference.selection.leave_one_out import some_units
from degbayes.inference.selection.screening import impossible_rows, marked, screened_steps
from degbayes.model.group_speeds import with_group_speeds
from degbayes.model.model import Model
from degbayes.model.readings import prepared_readings
from degbayes.prognosis.likelihood.outliers import find_suspects
from degbayes.system.effects.outliers import Outliers, share_quantiles
from degbayes.system.pairs import allows
from degbayes.system.prior import Prior
from degbayes.system.system import System

type Choice = tuple[Posterior, Comparison | None]

_DRAWS, _BEYOND_DOUBT = 24, 0.99
_METHOD = (
    "Gross errors were set aside and the rest fitted. Only readings that are out of line with their neighbours were "
    "weighed, and each was then taken as right or wrong."
)


def chosen_without_errors(
    model: Model, data: Readings, choose: Callable[[Model, Readings], Choice], seed: int
) -> Choice:
    """`choose` prepares a model for some readings, or picks one."""
    data = data if data.suspects is None else replace(data, suspects=None)
    unasked = model.outliers is None and model.process == "auto"
    if not (unasked or model.outliers) or np.isnan(data.value).all():
        return choose(model, data)
    steps = screened_steps(model, data)
    screen = Screen.of_fleet(steps)
    clear = steps.row[screen.clear_errors] if screen else np.zeros(0, dtype=int)
    if not unasked:
        return _weighed(model, marked(data, np.union1d(clear, impossible_rows(model, steps))), choose, seed)
    if screen and screen.is_blatant:
        choice = _weighed(replace(model, outliers=True), marked(data, clear), choose, seed)
        suspects = choice[0].likelihood.data.suspects
        return choice if suspects and suspects.set_aside.any() else choose(model, data)
    # A few odd readings may be wear with long tails. They count as errors only if a model fitted to them rejects them.
    choice = choose(model, data)
    if not allows(choice[0].likelihood.template, "weighing suspect readings"):
        return choice
    suspects = _suspects(choice, marked(data, clear), True, seed) if screen and screen.is_gross else None
    if suspects is None or not np.isin(suspects.row[suspects.probability > _BEYOND_DOUBT], clear).any():
        return choice
    return _weighed(replace(model, outliers=True), marked(data, clear), choose, seed)


def _weighed(model: Model, screened: Readings, choose: Callable[[Model, Readings], Choice], seed: int) -> Choice:
    posterior, comparison = choice = choose(model, screened)
    data = replace(screened, suspects=_suspects(choice, screened, model.outliers, seed))
    if data.suspects is None and screened.suspects is None:
        return choice
    asked = posterior.threshold, posterior.likelihood.observations.hidden_failures
    posterior = comparison.posterior_of(comparison.chosen, data) if comparison else prepare(model, data, *asked)
    return replace(posterior, notes=(*posterior.notes, *[_METHOD] * bool(data.suspects))), comparison


def _suspects(choice: Choice, screened: Readings, share: object, seed: int) -> Suspects | None:
    """Under a rough fit, and the share of errors that the screen suggests."""
    if not isinstance(share, float):
        prior: Any = share if isinstance(share, Prior) else Outliers.parameters()["outliers"].default
        share = float(share_quantiles(prior, screened, (np.arange(50) + 0.5) / 50).mean())
    data = prepared_readings(choice[0].model, replace(screened, suspects=None))
    return find_suspects(replace(_rough_system(*choice, seed), outliers=share), data)


def _rough_system(posterior: Posterior, comparison: Comparison | None, seed: int) -> System:
    space, likelihood = posterior.space, posterior.likelihood
    if comparison:
        held_out = comparison.chosen.scored
        values = held_out.posterior.space.values(held_out.points(-1, _DRAWS))
        drawn = held_out.posterior.space.dataset(held_out.points(-1, _DRAWS)[:, None])
    elif space.size:
        rough = some_units(posterior, SCREENED)
        points = rough.modes[0].around(np.random.default_rng(seed).normal(size=(space.size, _DRAWS)).clip(-2, 2))
        values, drawn = rough.space.values(points), rough.space.dataset(points[:, None])
    else:
        values, drawn = space.values(np.empty((0, 1))), space.dataset(np.empty((0, 1, _DRAWS)))
    system = likelihood.system_at(values)
    if system.groups:
        system = with_group_speeds(system, with_speeds_drawn(posterior, drawn, seed))
    with suppress(DegbayesError):  # The threshold only sets the width of the errors' law, where readings are few.
        if isinstance(posterior.threshold, float) and likelihood.data.datum is None:
            return replace(system, threshold=posterior.threshold)
    return system
