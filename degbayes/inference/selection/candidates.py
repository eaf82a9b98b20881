"""The models that `compare` and `auto` may try, and how each did."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from degbayes.data.readings import Failures, Readings
from degbayes.data.signs.onset import may_have_onset, rests_exactly
from degbayes.data.signs.origin import find_origin
from degbayes.data.spacing import gains_by_averaging, noise_is_independent, readings_a_life
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.likelihood import Likelihood, Values
from degbayes.inference.posterior import Posterior
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.leave_one_out import LeaveOneOut, some_units
from degbayes.model.form import describe, known_origin, stated, stress_columns
from degbayes.model.model import Model
from degbayes.model.readings import prepared_readings
from degbayes.system.lives import LIFE_LAWS
from degbayes.system.processes import PROCESSES
from degbayes.system.trends import TRENDS

SCREENED = 1200
"""About the most readings that candidates are compared on. Of failure times it is five times as many, or under groups,
where each costs far more, a quarter."""

TIE = 2.0
"""In elpd."""
_FEW, _FEWEST_TO_WANDER = 100, 6  # Readings.


class Form(NamedTuple):
    """One answer to each choice. The first four make the *shape* of the wear, and the rest its *noise*."""

    trend: str
    accelerates: str
    transform: bool
    onset: bool
    law: tuple[str, str]
    """The process, and what Wiener noise grows with."""
    unit: bool
    gauge: bool
    wander: bool = False
    by_age: bool = False
    """Whether it is the model that forecasts by age alone, which is no answer to any choice."""

    @property
    def process(self) -> str:
        return self.law[0]

    @property
    def shape(self) -> tuple[Any, ...]:
        """What most decides lives beyond the data."""
        return self.law[:1] if self.process in LIFE_LAWS else self[:4]

    @property
    def is_straight(self) -> bool:
        return self.trend == "linear" and not (self.transform or self.onset)

    @property
    def noise(self) -> dict[str, Any]:
        return {"law": self.law, "unit": self.unit, "gauge": self.gauge}


def _open_trends(of_failures: bool, is_rich: bool) -> list[str]:
    """Failure times cannot show wear that levels off, and a free shape needs lives with many readings."""
    candidates = (name for name, trend in TRENDS.items() if trend.is_candidate)
    return [
        name for name in candidates if not (TRENDS[name].levels_off and of_failures) and (name != "free" or is_rich)
    ]


def _suits_a_life(model: Model) -> bool:
    """Whether nothing that it states needs a wear signal."""
    for process in LIFE_LAWS:
        with suppress(DegbayesError):
            return bool(replace(model, process=process))
    return False


def _open_laws(
    model: Model, data: Readings, threshold: float | str | None, has_modes: bool
) -> tuple[list[tuple[str, str]], bool]:
    """With whether the data are a log of failures that were repaired."""
    processes = [name for name, kind in PROCESSES.items() if kind.diffuse and (kind.monotone or not data.grades)]
    # A real threshold asks for a wear signal.
    lives = [*LIFE_LAWS] * (isinstance(data, Failures) and threshold in (None, 1) and _suits_a_life(model))
    is_a_log = bool(lives) and data.has_repaired_failures
    # Only a life has modes in place of wear, or learns what its repairs do from failure times. A lognormal hazard
    # falls at last, which would promise that old machines all but stop failing.
    processes = lives[:1] if (lives and has_modes) or is_a_log else lives + processes
    diffusions = [model.diffusion] if model.diffusion else ["time", "trend"]
    laws = [
        (name, diffusion)
        for name in (processes if model.process == "auto" else [model.process])
        for diffusion in (diffusions if name == "wiener" else [""])
    ]
    return laws, is_a_log


def _shows_gauge_error(model: Model, data: Readings) -> bool:
    return bool(data.repeated.any()) or (isinstance(model.spacing, float) and gains_by_averaging(data, model.spacing))


class Choices:
    """What a model leaves open, for these data. The simplest answers come first."""

    def __init__(self, model: Model, data: Readings, threshold: float | str | None) -> None:
        self._model, self._stated, self._of_failures = model, stated(model), isinstance(data, Failures)
        self._has_tolerance = isinstance(model.origin, str) and bool(data.age_known.any())

        def switch(key: str, is_open: bool = not self._of_failures) -> list[bool]:
            """Failure times cannot tell an effect from the process's own scatter."""
            return [bool(self._stated[key])] if key in self._stated else [False, True][: 1 + is_open]

        origin = known_origin(model.origin)
        dense = prepared_readings(replace(model, spacing=None), data)
        self.may_rest = model.onset is None and may_have_onset(dense, origin)
        self._rests_exactly = self.may_rest and rests_exactly(dense, origin)
        is_rich = model.process == "auto" and readings_a_life(data) >= _FEWEST_TO_WANDER
        self.noise_is_white = bool(model.spacing) and noise_is_independent(data)
        has_modes = bool(model.modes or (model.modes is None and len(data.causes) > 1))
        laws, is_a_log = _open_laws(model, data, threshold, has_modes)
        has_errors = self.noise_is_white or _shows_gauge_error(model, data)
        self.of: dict[str, list[Any]] = {
            "trend": [model.trend] if model.trend else _open_trends(self._of_failures, is_rich),
            "accelerates": [model.accelerates] if model.accelerates else ["wear", "time"][: 2 - self._of_failures],
            "transform": switch("transform"),
            "onset": switch("onset", self.may_rest),
            "law": laws,
            "unit": switch("unit_cv", not self._of_failures or (is_a_log and not has_modes)),
            "gauge": [True] if model.measurement_sd is None and has_errors else switch("measurement_sd"),
            "wander": switch("wander", is_rich),
        }

    @cached_property
    def grid(self) -> list[Form]:
        forms = (
            Form(**dict(zip(reversed(self.of), answers, strict=True)))
            for answers in product(*reversed(self.of.values()))
        )
        return list(dict.fromkeys(map(self.settled, forms)))

    @property
    def start(self) -> Form:
        """Units may differ, and Wiener noise follows the wear, as that of the monotone processes does."""
        first = Form(**{choice: answers[0] for choice, answers in self.of.items()})
        law = ("wiener", "trend") if ("wiener", "trend") in self.of["law"] else first.law
        return first._replace(law=law, unit=self.of["unit"][-1])

    def varied(self, form: Form, *choices: str) -> list[Form]:
        answers = product(*(self.of[choice] for choice in choices))
        return [form._replace(**dict(zip(choices, answer, strict=True))) for answer in answers]

    def changed(self, form: Form, **answers: Any) -> Form:
        """As far as the model leaves them open."""
        return form._replace(**{choice: answer for choice, answer in answers.items() if answer in self.of[choice]})

    def settled(self, form: Form) -> Form:
        """Forms that are one model get one spelling."""
        if form.process in LIFE_LAWS:
            unit = form.unit if form.process == "weibull" else self.of["unit"][0]
            return Form("linear", "wear", False, False, form.law, unit, False)
        if form.onset and len(self.of["onset"]) > 1 and not self._rests_exactly:
            form = form._replace(gauge=self.of["gauge"][-1])
        if form.wander and len(self.of["wander"]) > 1:
            form = form._replace(wander=not form.onset)  # Together they are slow to fit.
            if form.wander and (form.gauge or form.process == "wiener"):
                form = self.changed(form, law=("wiener", "trend"), gauge=True)
        if form.trend == "free" and stress_columns(self._model):  # Its knots lie over the ages of the test.
            form = self.changed(form, accelerates="wear")
        has_speeds = form.unit or stress_columns(self._model) or self._model.groups or self._model.repair
        if not (has_speeds and form.trend != "linear"):
            form = form._replace(accelerates=self.of["accelerates"][0])
        return form if form.process != "wiener" or self._model.diffusion else self._with_diffusion(form, has_speeds)

    def _with_diffusion(self, form: Form, has_speeds: object) -> Form:
        # Noise that grows with time cannot be sped up with it, and gives failure times no closed form.
        if form.trend != "linear" and (self._of_failures or form.accelerates == "time"):
            return form._replace(law=("wiener", "trend"))
        return form if has_speeds or form.trend != "linear" or form.onset else form._replace(law=("wiener", "time"))

    def keys(self, form: Form) -> dict[str, Any]:
        chosen = {"trend": form.trend, "unit_cv": form.unit, "measurement_sd": form.gauge}
        chosen |= {"accelerates": form.accelerates} if form.accelerates != "wear" else {}
        chosen |= {name: True for name in ("transform", "onset", "wander") if getattr(form, name)}
        chosen |= {"diffusion": "trend"} if form.law[1] == "trend" else {}
        chosen |= {"origin_sd": True} if form.gauge and self._has_tolerance else {}  # A nominal level has one.
        keys = chosen | self._stated | {"process": form.process}
        return {key: value for key, value in keys.items() if key != "diffusion" or form.process == "wiener"}


@dataclass(frozen=True, eq=False)
class Candidate:
    form: Form
    keys: dict[str, Any]
    posterior: Posterior | None = None
    held_out: LeaveOneOut | None = None
    reason: str = ""
    """Why it is not ranked."""

    @property
    def elpd(self) -> float:
        return float(self.held_out.counts @ self.held_out.elpd) if self.held_out else -np.inf

    @property
    def prepared(self) -> Posterior:
        assert self.posterior
        return self.posterior

    @property
    def scored(self) -> LeaveOneOut:
        assert self.held_out
        return self.held_out

    def behind(self, other: "Candidate") -> tuple[float, float]:
        """The gap in elpd, and its standard error."""
        return other.elpd - self.elpd, standard_error(other.scored.elpd - self.scored.elpd, self.scored.counts)

    @property
    def name(self) -> str:
        learnt = stated(self.posterior.model) if self.posterior else {}
        return describe(self.keys | {key: learnt[key] for key in ("modes", "repair") if key in learnt})

    @property
    def is_slow(self) -> bool:
        """Whether it needs the lattice filter, on so many readings that a fit takes seconds."""
        likelihood = self.posterior and self.posterior.likelihood
        return bool(likelihood and likelihood.needs_lattice and len(likelihood.observations) > _FEW)

    @property
    def complexity(self) -> tuple[Any, ...]:
        """Among ties, the least is taken. Leaving a unit effect out of wear is overconfident, so that comes last."""
        free = len(self.posterior.likelihood.free) if self.posterior else 0
        alike = not self.form.unit and self.form.process not in LIFE_LAWS
        return self.form.process != "weibull", alike, self.form.wander, self.is_slow, free, -self.elpd


def apart_from_search(form: Form, keys: dict[str, Any], asked: tuple[Readings, Any, bool], seed: int) -> Candidate:
    """One that is not ranked by its readings. `asked` holds them, the threshold, and whether failures are hidden."""
    try:
        posterior = prepare(Model(**keys), *asked)
        return Candidate(form, keys, posterior, LeaveOneOut(some_units(posterior, SCREENED), seed))
    except DegbayesError as error:
        return Candidate(form, keys, reason=str(error))


def standard_error(terms: Array, counts: Array) -> float:
    return float(np.sqrt(counts.sum() * np.cov(terms, fweights=counts))) if counts.sum() > 1 else np.nan


def simplest(candidates: Sequence[Candidate]) -> Candidate:
    """Of those that tie with the best.

    The Weibull law is given the benefit of the doubt: a few early failures suit any law, and the others promise far
    longer lives beyond them.
    """
    best, ties = max(candidates, key=lambda candidate: candidate.elpd), []
    for candidate in candidates:
        gap, error = candidate.behind(best)
        if gap < TIE or (candidate.form.process == "weibull" and gap < min(2 * error, 3 * TIE)):
            ties.append(candidate)
    return min(ties, key=lambda candidate: candidate.complexity)


def too_slow(candidate: Candidate, choices: Choices) -> str:
    if candidate.form.onset and candidate.form.transform and candidate.form.gauge:
        return "Not tried: an onset with a transform and gauge error takes minutes. Name the process to fit it."
    is_slow = candidate.is_slow or (choices.noise_is_white and candidate.prepared.likelihood.needs_lattice)
    if is_slow and candidate.form.process != "wiener" and len(choices.of["law"]) > 1:
        return (
            "Not tried: on so many readings it is far slower than the Wiener process with noise that follows the wear, "
            "which has the same mean and variance. Name the process to fit it."
        )
    return ""


def _is_finer_than_the_gauge(likelihood: Likelihood, values: Values) -> bool:
    """A density can grow without bound on a gain of exactly 0, but the probability of a reading cannot pass 1."""
    steps, template = likelihood.shown_steps, likelihood.template
    tied = (steps.gain == 0) & (steps.wait > 0)
    if not (template.reads_exactly and tied.any()):
        return False
    system = likelihood.system_at({path: np.median(draws) for path, draws in values.items()})
    clock = likelihood.observations.readings.clocks(system)[tied, 0]
    sd = np.sqrt(system.process.variance(clock, steps.wait[tied])) / system.scale.slope(steps.level[tied])
    return bool(np.any(sd < steps.rounding_sd / 10))


def validated(task: tuple[dict[str, Any], Posterior], seed: int) -> tuple[LeaveOneOut | None, str]:
    keys, posterior = task
    if posterior.likelihood.random_factors and posterior.likelihood.template.process.monotone:
        return None, "With factor_sd, only Wiener models can be compared. Name the process to fit it."
    # An onset finds its origin in its own way, but must be scored on the same readings as its rivals.
    own_origin = keys.get("onset") and "origin" not in keys
    from_new = find_origin(posterior.likelihood.data)[0] is not None if own_origin else None
    try:
        held_out = LeaveOneOut(posterior, seed, from_new)
    except (DegbayesError, np.linalg.LinAlgError) as error:
        return None, f"It could not be fitted. {error}"
    if not np.isfinite(held_out.elpd).all():
        return None, "It cannot give some of the readings."
    values = posterior.space.values(held_out.points(-1, 200))
    if _is_finer_than_the_gauge(posterior.likelihood, values):
        return held_out, "It explains repeated readings by wear far finer than their last digit."
    exponent = values.get("exponent", 1.0)
    slowing = keys["trend"] == "saturating" or (keys["trend"] == "power" and np.mean(exponent < 0.6) > 0.02)
    if slowing and not posterior.likelihood.template.process.on_clock and "diffusion" not in keys:
        return held_out, "On a trend that slows this much, noise that grows with time outgrows the wear."
    return held_out, ""
