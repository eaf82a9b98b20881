"""The stepwise search of `compare` and `auto`.

The forms multiply to hundreds, so one choice is varied at a time around the best model so far. The shape of the wear
is first sought with the Wiener process, which is quick and can give any readings.
"""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from degbayes.data.readings import Failures, Readings
from degbayes.errors import DegbayesError
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.candidates import SCREENED, TIE, Candidate, Choices, Form, too_slow, validated
from degbayes.inference.selection.leave_one_out import some_units
from degbayes.model.model import Model
from degbayes.work import Workers, spread

_SLIGHT, _CLEAR, _HOPELESS = 1.0, 4.0, 12.0  # In elpd.
_SMALL_GRID, _LEADING_SHAPES, _WANDERING_SHAPES = 9, 4, 2

log = logging.getLogger(__name__)


class Search:
    def __init__(
        self, model: Model, data: Readings, threshold: Any, hidden_failures: bool, seed: int, executor: Workers
    ) -> None:
        self._asked, self._seed, self._executor = (data, threshold, hidden_failures), seed, executor
        self._choices, self._done = Choices(model, data, threshold), dict[Form, Candidate]()
        of_failures = isinstance(data, Failures)
        self._size = SCREENED if not of_failures else SCREENED // 4 if model.groups else 5 * SCREENED
        log.info("Screening the candidate models")
        if of_failures or len(self._choices.grid) <= _SMALL_GRID:
            self._try(form for form in self._choices.grid if form.process == "wiener")
            self._try(self._choices.grid)
        else:
            self._stepwise()
            self._broaden()
        if self._choices.may_wander and not of_failures:
            self._wander()

    @property
    def candidates(self) -> list[Candidate]:
        """The simplest first."""
        return sorted(
            self._done.values(), key=lambda c: (c.form.wander, self._choices.grid.index(c.form._replace(wander=False)))
        )

    def _broaden(self) -> None:
        """Try each trend and the leading shapes with both kinds of Wiener noise, behind a gauge.

        Which of its readings a model trusts decides the speed that it learns. So one that is well behind from one
        reading to the next may still be the best over a whole life.
        """
        ranked, laws = self._ranked(), [law for law in self._choices.of["law"] if law[0] == "wiener"]
        if not ranked or ranked[0].form.onset:  # Behind a gauge, an onset is slow to fit.
            return
        shapes = list(dict.fromkeys(candidate.form.shape for candidate in ranked if not candidate.form.onset))
        shapes = [*shapes[:2], *(shape for shape in shapes if shape[0] != "linear" and not any(shape[2:]))]
        noisy = ranked[0].form._replace(gauge=self._choices.of["gauge"][-1])
        self._try(noisy.with_shape(shape)._replace(law=law) for shape in shapes for law in laws)

    def _wander(self) -> None:
        """Try the best model of each leading shape with a wandering speed. Beside an onset, that is slow to fit."""
        best = {c.form.shape: c.form for c in reversed(self._ranked()) if not c.form.onset}
        leading = sorted(best.values(), key=lambda form: -self._done[form].elpd)[:_WANDERING_SHAPES]
        self._try(form._replace(wander=True) for form in leading)

    def _stepwise(self) -> None:
        start = self._choices.start
        self._try(self._choices.varied(start, "gauge"))
        if not self._ranked():
            self._try(self._choices.varied(start, "gauge", "unit", "law"))
        if not self._ranked():
            return
        plain = self._simplest_of_the_best().form
        self._try(form for form in self._choices.varied(plain, "onset", "gauge") if form.onset != plain.onset)
        self._find_shape(self._simplest_of_the_best().form)
        for _ in range(2):
            best = self._ranked()[0].form
            self._try([*self._choices.varied(best, "gauge"), *self._choices.varied(best, "unit")])
            best = self._simplest_of_the_best(best.shape).form
            self._try(self._choices.varied(best, "law"))
            self._try(self._choices.varied(best._replace(gauge=self._choices.start.gauge), "law"))
            self._try(self._choices.varied(self._simplest_of_the_best(best.shape).form, "unit"))
            # The other leading shapes get the noise that suits the best, so that they compete on their shape alone.
            best = self._simplest_of_the_best(best.shape).form
            shapes = list(dict.fromkeys(candidate.form.shape for candidate in self._ranked()))[:_LEADING_SHAPES]
            shapes = shapes[:2] if self._done[best].is_slow else shapes
            self._try(best.with_shape(shape) for shape in shapes)
            if self._ranked()[0].form.shape == best.shape or self._ranked()[0].elpd < self._done[best].elpd + _CLEAR:
                break

    def _find_shape(self, plain: Form) -> None:
        """A power trend tells whether the wear bends at all, and which way. Only then are the other shapes tried."""
        bent = plain._replace(trend="power") if "power" in self._choices.of["trend"] else plain
        self._try([bent])
        probe, straight = self._done[self._choices.settled(bent)], self._done[plain]
        if probe is not straight and probe.held_out and probe.elpd < straight.elpd + _SLIGHT:
            return
        exponent = probe.draws_of("exponent")
        unlikely = {"saturating": np.mean(exponent < 1) < 0.05, "exponential": np.mean(exponent > 1) < 0.05}
        trends = [form for form in self._choices.varied(plain, "trend") if not unlikely.get(form.trend)]
        self._try([*trends, *self._choices.varied(plain, "transform")])
        curved = [c.form for c in self._ranked() if c.form.trend != "linear" and c.form.noise == plain.noise]
        self._try(other for form in curved[:2] for other in self._choices.varied(form, "accelerates"))
        best = self._ranked()[0]
        if best.elpd > straight.elpd + _CLEAR and best.form.trend != "linear":
            self._try(self._choices.varied(best.form, "onset"))
        if best.elpd > straight.elpd + _HOPELESS:  # Wear may bend both with age and with its level.
            self._try(self._choices.varied(bent, "transform"))

    def _ranked(self, shape: tuple[Any, ...] | None = None) -> list[Candidate]:
        usable = (c for c in self._done.values() if c.held_out and not c.reason and shape in (None, c.form.shape))
        return sorted(usable, key=lambda candidate: -candidate.elpd)

    def _simplest_of_the_best(self, shape: tuple[Any, ...] | None = None) -> Candidate:
        ranked = self._ranked(shape)
        return min((c for c in ranked if c.elpd > ranked[0].elpd - TIE), key=lambda c: c.complexity)

    def _try(self, forms: Iterable[Form]) -> None:
        wave = []
        for form in dict.fromkeys(map(self._choices.settled, forms)):
            if form in self._done:
                continue
            candidate = Candidate(form, self._choices.keys(form))
            try:
                candidate = replace(candidate, posterior=prepare(Model(**candidate.keys), *self._asked))
                reason = too_slow(candidate, self._done)
            except DegbayesError as error:
                reason = str(error)
            self._done[form] = replace(candidate, reason=reason)
            wave += [] if reason else [candidate]
        # Only the units that they are screened on travel to the workers.
        tasks = [(c.keys, some_units(c.posterior, self._size)) for c in wave if c.posterior]
        scores = spread(partial(validated, seed=self._seed), tasks, self._executor)
        for candidate, (held_out, reason) in zip(wave, scores, strict=True):
            self._done[candidate.form] = replace(candidate, held_out=held_out, reason=reason)
