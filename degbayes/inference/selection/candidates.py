"""The models that `compare` and `auto` try, and how each did."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from degbayes.data.readings import Failures, Readings
from degbayes.errors import DegbayesError
from degbayes.inference.posterior import Posterior
from degbayes.inference.preparation import prepare
from degbayes.inference.selection.leave_one_out import LeaveOneOut, some_units
from degbayes.model.model import Model, describe, stated
from degbayes.system.lives import LIFE_LAWS
from degbayes.system.processes import PROCESSES
from degbayes.system.trends import TRENDS
from degbayes.work import Workers, spread

SCREENED = 1200
"""About the most readings that candidates are compared on. Of failure times it is five times as many, or under groups,
where each costs far more, a quarter."""

_SLIGHT, _TIE, _HOPELESS = 1.0, 2.0, 12.0  # In elpd.
_FEW, _MANY = 100, 3000  # Grouped readings.

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Candidate:
    keys: dict[str, Any]
    posterior: Posterior | None = None
    held_out: LeaveOneOut | None = None
    reason: str = ""
    """Why it is not ranked."""

    @property
    def elpd(self) -> float:
        return float(self.held_out.counts @ self.held_out.elpd) if self.held_out else -np.inf

    @property
    def is_slow(self) -> bool:
        """Whether it has groups or is of a survey, and so many readings that candidates take seconds each."""
        few = _FEW if self.keys.get("groups") else 4 * _FEW if isinstance(self.keys.get("origin"), str) else np.inf
        return bool(self.posterior and len(self.posterior.likelihood.observations) > few)

    @property
    def name(self) -> str:
        return describe(self.keys)

    @property
    def family(self) -> str:
        """What most decides its lives beyond the data: a life law, or else the trend."""
        return self.keys["process" if self.keys["process"] in LIFE_LAWS else "trend"]

    @property
    def form(self) -> tuple[str, bool, bool]:
        return self.keys["trend"], bool(self.keys["unit_cv"]), bool(self.keys["measurement_sd"])

    @property
    def variant(self) -> tuple[Any, ...]:
        """All but its trend."""
        return self.keys["process"], self.keys.get("diffusion"), *self.form[1:]


def _options(model: Model, data: Readings, threshold: float | str | None) -> Iterator[dict[str, Any]]:
    """The simplest first. What the model states is not varied, and a real threshold asks for a wear signal."""
    processes = (
        [name for name, kind in PROCESSES.items() if kind.diffuse] if model.process == "auto" else [model.process]
    )
    of_failures = isinstance(data, Failures)
    for law in (
        LIFE_LAWS
        if of_failures and model.process == "auto" and threshold in (None, 1)
        else {model.process} & set(LIFE_LAWS)
    ):
        yield {"trend": "linear", "unit_cv": False, "measurement_sd": False} | stated(model) | {"process": law}
    processes = [name for name in processes if name not in LIFE_LAWS]
    trends = [model.trend] if model.trend else [name for name, trend in TRENDS.items() if trend.is_candidate]
    effects = [[False, True] if value is None else [value] for value in (model.measurement_sd, model.unit_cv)]
    if model.measurement_sd is None and data.repeated.any():
        effects[0] = [True]
    if of_failures:  # They cannot tell these effects from the process's own scatter.
        effects = [values[:1] for values in effects]
    for gauge, unit, trend, process in product(effects[0], effects[1], trends, processes):
        keys = stated(model) | {"process": process, "trend": trend, "unit_cv": unit, "measurement_sd": gauge}
        if gauge and isinstance(model.origin, str) and data.age_known.any():  # A nominal level has a tolerance.
            keys.setdefault("origin_sd", True)
        if PROCESSES[process].monotone:
            yield {key: value for key, value in keys.items() if key != "diffusion"}
            continue
        if not (of_failures and trend != "linear" and model.diffusion is None):  # That has no closed form.
            yield keys
        if (trend != "linear" or unit or model.stress or model.groups) and model.diffusion is None:
            yield keys | {"diffusion": "trend"}


def tried(
    model: Model, data: Readings, threshold: float | str | None, hidden_failures: bool, seed: int, executor: Workers
) -> list[Candidate]:
    """The costly candidates come last, so that the quick ones can rule some of them out."""
    candidates = []
    log.info("Screening the candidate models")
    for keys in _options(model, data, threshold):
        try:
            posterior = prepare(Model(**keys), data, threshold, hidden_failures)
            candidates.append(Candidate(keys, posterior))
        except DegbayesError as error:
            candidates.append(Candidate(keys, reason=str(error)))
    done = [candidate for candidate in candidates if not candidate.posterior]
    waiting = [candidate for candidate in candidates if candidate.posterior]
    screened = SCREENED if not isinstance(data, Failures) else SCREENED // 4 if model.groups else 5 * SCREENED
    while waiting:
        reasons = {c: _not_worth_its_time(c, done, waiting) for c in waiting if c.is_slow}
        reasons |= {
            c: reasons.get(c) or _ruled_out(c, done)
            for c in waiting
            if c.posterior and c.posterior.likelihood.needs_lattice
        }
        done += [replace(candidate, reason=reason) for candidate, reason in reasons.items() if reason]
        if any(reasons.values()):  # That may rule out others.
            waiting = [candidate for candidate in waiting if not reasons.get(candidate)]
            continue
        wave = _next_wave(waiting, done)
        # Only the units that they are screened on travel to the workers.
        posteriors = [some_units(c.posterior, screened) for c in wave if c.posterior]
        scores = spread(
            partial(_validated, seed=seed), [(c.keys, p) for c, p in zip(wave, posteriors, strict=True)], executor
        )
        done += [
            replace(c, held_out=held_out, reason=reason) for c, (held_out, reason) in zip(wave, scores, strict=True)
        ]
        waiting = [candidate for candidate in waiting if candidate not in wave]
    order = [candidate.keys for candidate in candidates]
    return sorted(done, key=lambda candidate: order.index(candidate.keys))


def _next_wave(waiting: list[Candidate], done: list[Candidate]) -> list[Candidate]:
    """Those that cannot rule each other out: the quick ones, the yardsticks, one of each process, then the rest."""
    seen = {(c.keys["process"], c.form[2]) for c in done if c.held_out}
    firsts = {(c.keys["process"], c.form[2]): c for c in reversed(waiting)}
    quick = [c for c in waiting if c.posterior and not c.posterior.likelihood.needs_lattice]
    # Of the slow ones, each trend is first tried in the form that does best with a linear one.
    linear = {c.variant: c.elpd for c in done if c.form[0] == "linear"}
    best = max((c.variant for c in quick), key=lambda variant: linear.get(variant, -np.inf), default=None)
    return (
        [c for c in quick if not c.is_slow or c.form[0] == "linear"]
        or [c for c in quick if c.variant == best]
        or [c for c in waiting if c.keys["process"] == "wiener"]
        or [c for kind, c in firsts.items() if kind not in seen]
        or waiting
    )


def _ruled_out(candidate: Candidate, done: list[Candidate]) -> str:
    """The Wiener process is quick to fit, so it serves as a yardstick. Far behind, only equal gauges compare."""
    scores = {(c.keys["process"], c.keys.get("diffusion"), c.form): c.elpd for c in done if c.held_out}
    exact = (*candidate.form[:2], False)
    without, normal_without, normal_with = (
        scores.get((process, None, form), np.nan)
        for process, form in ((candidate.keys["process"], exact), ("wiener", exact), ("wiener", candidate.form))
    )
    if candidate.form != exact and normal_with < np.minimum(without, normal_without) + _SLIGHT:
        return "Not tried: it fits well with an exact gauge, and gauge error adds nothing to the Wiener process."
    alike = [c for c in done if c.held_out and c.form[2] == candidate.form[2]]
    normal = {c.form: c.elpd for c in sorted(alike, key=lambda c: c.elpd) if c.keys["process"] == "wiener"}
    if candidate.form in normal and normal[candidate.form] < max(normal.values()) - _HOPELESS:
        return "Not tried: as a Wiener process, this form fits far worse than another."
    gaps = [
        normal[c.form] - c.elpd for c in alike if c.keys["process"] == candidate.keys["process"] and c.form in normal
    ]
    if gaps and min(gaps) > 4 * _HOPELESS:
        return "Not tried: in other forms, this process fits far worse than the Wiener process."
    return ""


def _not_worth_its_time(candidate: Candidate, done: list[Candidate], waiting: list[Candidate]) -> str:
    ranked = [c for c in done if c.held_out and not c.reason]
    best = max((c.elpd for c in ranked), default=-np.inf)
    if candidate.posterior and candidate.posterior.likelihood.needs_lattice:
        quick = (c for c in waiting if c.posterior and not c.posterior.likelihood.needs_lattice)
        return "" if any(quick) else _no_better_than_its_twin(candidate, done, best)
    linear = {c.variant: c.elpd for c in ranked if c.form[0] == "linear"}
    gains = [c.elpd - linear[c.variant] for c in ranked if c.form[0] == candidate.form[0] and c.variant in linear]
    if gains and linear.get(candidate.variant, np.inf) + 2 * max(*gains, 0) < best - _TIE:
        return "Not tried: with a linear trend this form is behind by more than this trend makes up in other forms."
    return ""


def _no_better_than_its_twin(candidate: Candidate, done: list[Candidate], best: float) -> str:
    """Under groups the lattice filter takes minutes, so monotone wear is first scored at its twin's values."""
    twins = [c for c in done if c.form == candidate.form and c.keys.get("diffusion") == "trend"]
    twins = [c for c in twins if c.keys["process"] == "wiener" and (c.held_out or c.reason.startswith("Not tried"))]
    if not (twins and candidate.posterior) or candidate.keys["process"] == "wiener":
        return ""
    likelihood, twin = candidate.posterior.likelihood, twins[-1]
    same = "the Wiener process with noise that follows the wear, which has the same mean and variance"
    if not twin.held_out or twin.elpd < best - 4 * _HOPELESS:
        return f"Not tried: it is far slower than {same}, and that is behind."
    if len(likelihood.observations) > _MANY:
        return f"Not tried: on so many readings it is far slower than {same}. Name the process to fit it."
    screened = twin.held_out.posterior
    values = screened.space.values(twin.held_out.points(-1, 4))
    if not set(likelihood.free) <= set(values):
        return ""
    terms = likelihood.by_block(values, screened.likelihood.observations)
    gains = np.maximum(terms, -1e9) - screened.likelihood.by_block(values)
    gains = gains[:, gains.sum(axis=0).argmax()]
    if twin.elpd + gains.sum() - np.sqrt(len(gains)) * gains.std() < best + 2 * _TIE:
        return f"Not tried in full: it is far slower than {same}, and at that one's values it is no clear gain."
    return ""


def _validated(task: tuple[dict[str, Any], Posterior], seed: int) -> tuple[LeaveOneOut | None, str]:
    keys, posterior = task
    if posterior.likelihood.random_factors and posterior.likelihood.template.process.monotone:
        return None, "With factor_sd, only Wiener models can be compared. Name the process to fit it."
    try:
        held_out = LeaveOneOut(posterior, seed)
    except (DegbayesError, np.linalg.LinAlgError) as error:
        return None, f"It could not be fitted. {error}"
    if not np.isfinite(held_out.elpd).all():
        return None, "It cannot give some of the readings."
    exponent = posterior.space.values(held_out.points(-1, 200)).get("exponent", 1.0)
    slowing = keys["trend"] == "power" and np.mean(exponent < 0.6) > 0.02
    if slowing and not posterior.likelihood.template.process.on_clock and "diffusion" not in keys:
        return held_out, "On a trend that slows this much, noise that grows with time outgrows the wear."
    return held_out, ""
