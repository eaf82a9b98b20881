"""What a model with an onset cannot be fitted to, and what its fit approximates."""

from collections.abc import Iterator

import numpy as np

from degbayes.inference.likelihood import Likelihood
from degbayes.model.fit import Fit
from degbayes.model.form import graph_only, origin_guessed
from degbayes.prognosis.likelihood.onset import variants_of
from degbayes.system.pairs import refusal

_NOTICEABLE = 0.5


def check_onset(likelihood: Likelihood) -> None:
    if not likelihood.model.onset:
        return
    if not len(likelihood.steps.row):
        raise refusal("onset", "failure times alone, which cannot tell it from the wear", "Give readings, or remove it")
    likelihood.steps.check_ages("an onset")
    if origin_guessed(likelihood.model):
        raise refusal("onset", "an unknown origin", "State origin, or set measurement_sd = true so that it is learnt")
    if likelihood.random_factors:
        raise refusal("onset", "repair.factor_sd in a fit")
    variants_of(likelihood.template, likelihood.observations.readings)


def onset_warnings(likelihood: Likelihood, fit: Fit) -> Iterator[str]:
    if not likelihood.model.onset:
        return
    if likelihood.model.stress:
        yield "The onset was taken to be the same at every stress. If stress hastens it, lives in service differ."
    if not likelihood.free or graph_only(likelihood.model) or len(likelihood.template.groups) > 1:
        return
    values = {path: np.array([fit.parameters[path].median]) for path in likelihood.free}
    usual, fine = (likelihood.by_block(values, fineness=fineness) for fineness in (1, 2))
    if (error := float(np.sqrt(np.sum((usual - fine) ** 2)))) > _NOTICEABLE:
        yield (
            "The readings fix each unit's onset more sharply than the fit follows, so its log likelihood is only right "
            f"to about {error:.1g}. Take the intervals of sigma and measurement_sd as rough."
        )
