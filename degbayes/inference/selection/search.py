"""The models that `auto` fits: one kind of noise, and with it a few unlike shapes of wear."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from degbayes.data.readings import Failures, Readings
from degbayes.errors import DegbayesError
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.candidates import SCREENED, Candidate, Choices, Form, simplest, too_slow, validated
from degbayes.inference.selection.leave_one_out import some_units
from degbayes.model.model import Model
from degbayes.system.trends import TRENDS
from degbayes.work import Workers, spread

AHEAD = 1.0
"""In elpd. On steady wear, a needless parameter gets this far ahead about once in twenty times."""

_SHAPES: tuple[dict[str, Any], ...] = (
    {"trend": "exponential", "accelerates": "time"},
    {"transform": True},
    {"transform": True, "wander": True, "gauge": True},
    {"trend": "free", "accelerates": "time", "wander": True, "gauge": True},
    {"trend": "power", "law": ("wiener", "time"), "gauge": True},
)
"""Changes to steady wear. A wrong shape can hide a gauge's error, so the flexible ones always allow for it.

The last lets the level scatter in a way that says nothing of a unit's speed.
"""

_AFTER_AN_ONSET = ("power", "exponential")
"""They are slow to fit, so the second is tried only if the first shows a curve."""

log = logging.getLogger(__name__)


class Search:
    def __init__(
        self, model: Model, data: Readings, threshold: Any, hidden_failures: bool, seed: int, executor: Workers
    ) -> None:
        self._asked, self._seed, self._executor = (data, threshold, hidden_failures), seed, executor
        self._choices, self._done = Choices(model, data, threshold), dict[Form, Candidate]()
        self.noise_is_white = self._choices.noise_is_white
        of_failures = isinstance(data, Failures)
        self._size = SCREENED if not of_failures else SCREENED // 4 if model.groups else 5 * SCREENED
        log.info("Screening the candidate models")
        self.members = self._of_failure_times() if of_failures else self._of_readings(bool(model.stress))
        """Those that may have a weight. The first has the benefit of the doubt."""

    @property
    def candidates(self) -> list[Candidate]:
        return list(self._done.values())

    def _of_failure_times(self) -> list[Candidate]:
        """They barely show a trend, and a curved one can put a cliff just past the oldest unit. So one counts only
        where it does clearly best."""
        if not (tried := self._try(self._choices.grid)):
            return []
        steady = [candidate for candidate in tried if candidate.form.trend == "linear"]
        kinds = dict.fromkeys(candidate.form.shape for candidate in steady)
        others = (simplest([candidate for candidate in steady if candidate.form.shape == kind]) for kind in kinds)
        return list(dict.fromkeys([simplest(tried), *others]))

    def _of_readings(self, has_stress: bool) -> list[Candidate]:
        choices = self._choices
        curved = choices.changed(choices.start, trend="power", accelerates="time" if has_stress else "wear")
        bases = dict.fromkeys([curved, choices.changed(choices.start, onset=True) if choices.may_rest else curved])
        noises = self._try(form for base in bases for form in choices.varied(base, "gauge", "law"))
        if not (noises := noises or self._try(choices.varied(choices.start, "unit", "gauge", "law"))):
            return []
        best = simplest(self._try(choices.varied(simplest(noises).form, "unit")))
        steady = choices.changed(best.form, trend="linear", accelerates="wear", onset=False)
        plain = self._try([steady])
        tried = [best, *self._try([choices.changed(steady, wander=True), curved._replace(**best.form.noise)])]
        bar = plain[0].elpd + AHEAD if plain else -float("inf")
        if any(candidate.elpd > bar for candidate in tried):
            tried += self._try(choices.changed(steady, **shape) for shape in _SHAPES)
            tried += [simplest(late)] if (late := [c for c in noises if c.form.onset]) else []
        for trend in _AFTER_AN_ONSET if best.form.onset else ():
            curves = self._try([choices.changed(best.form, trend=trend, accelerates="time")])
            if not (curves and curves[0].elpd > best.elpd + AHEAD):
                break
            tried += curves
        members = [*plain, *(candidate for candidate in tried if candidate.elpd > bar)]
        if has_stress:  # Far from the stresses tried, the law of the noise decides lives as much as the shape does.
            members += self._try(choices.varied(simplest(members).form, "law"))
        return list(dict.fromkeys([simplest(members), *members]))

    def try_every_trend_and_law(self) -> None:
        """For `compare`: each with the rest of the best model so far."""
        if not self.members:
            return
        best = self.members[0].form
        shapes = self._choices.varied(best._replace(transform=False, wander=False), "trend", "accelerates")
        self._try([*(form for form in shapes if TRENDS[form.trend].is_candidate), *self._choices.varied(best, "law")])
        self._try(self._choices.varied(best, "gauge"))

    def with_keys(self, candidate: Candidate, **keys: Any) -> Candidate:
        """That candidate with other keys. It is scored, but takes no part in the search."""
        return self._scored([Candidate(candidate.form, candidate.keys | keys)])[0]

    def _try(self, forms: Iterable[Form]) -> list[Candidate]:
        """Returns those that can be ranked."""
        forms = list(dict.fromkeys(map(self._choices.settled, forms)))
        wave = self._scored([Candidate(form, self._choices.keys(form)) for form in forms if form not in self._done])
        self._done |= {candidate.form: candidate for candidate in wave}
        return [self._done[form] for form in forms if not self._done[form].reason]

    def _scored(self, wave: list[Candidate]) -> list[Candidate]:
        wave = list(map(self._prepared, wave))
        ready = [at for at, candidate in enumerate(wave) if not candidate.reason]
        # Only the units that they are screened on travel to the workers.
        tasks = [(wave[at].keys, some_units(wave[at].prepared, self._size)) for at in ready]
        scores = spread(partial(validated, seed=self._seed), tasks, self._executor)
        for at, (held_out, reason) in zip(ready, scores, strict=True):
            wave[at] = replace(wave[at], held_out=held_out, reason=reason)
        return wave

    def _prepared(self, candidate: Candidate) -> Candidate:
        try:
            candidate = replace(candidate, posterior=prepare(Model(**candidate.keys), *self._asked))
            return replace(candidate, reason=too_slow(candidate, self._choices))
        except DegbayesError as error:
            return replace(candidate, reason=str(error))
