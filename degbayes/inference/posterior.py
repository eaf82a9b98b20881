"""A likelihood with its priors."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.default_priors import default_prior, lives_of, scales_of
from degbayes.inference.likelihood import AsData, Likelihood, Values
from degbayes.inference.mode import LogDensity, Mode, find_modes
from degbayes.inference.parameter_space import ParameterSpace
from degbayes.inference.transform import log_stretches
from degbayes.model.assembly import parameters, require_priors
from degbayes.model.form import is_sum
from degbayes.model.model import Model
from degbayes.numerics.draws import spaced
from degbayes.prognosis.likelihood.history import STRESSES, WAIT
from degbayes.prognosis.likelihood.observations import Observations
from degbayes.system.effects.repair_pairs import RepairPairs
from degbayes.system.lives import LifeLaw
from degbayes.system.parameter import Scales
from degbayes.system.prior import Prior
from degbayes.system.trends.base import BENDS

_OF_THRESHOLD = ("threshold", "threshold_sd")
_TRIED = 32
_TERMS_AT_ONCE = 1_000_000
_SEARCHED = 300  # Of many grouped readings, a tenth show where the modes lie, but at least about this many.


@dataclass(frozen=True, eq=False)
class Posterior:
    """Its densities take the points of `space`."""

    likelihood: Likelihood
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    threshold: float | str | None = None
    """As it was stated."""
    data_as_read: Readings | None = None
    near: Values | None = None
    """Draws of this model given much the same data. The search for the modes then starts from the likeliest."""

    @property
    def model(self) -> Model:
        return self.likelihood.model

    def of_rows(self, kept: Array) -> Self:
        return self.given(self.likelihood.observations.of_rows(kept))

    def given(self, observations: Observations) -> Self:
        if observations is self.likelihood.observations:
            return self
        return replace(self, likelihood=replace(self.likelihood, observations=observations))

    @cached_property
    def space(self) -> ParameterSpace:
        """Of the parameters that the likelihood depends on."""
        process, space = self.likelihood.template.process, self._space_of(self.likelihood.settings)
        # A speed divides a life, but leaves the modes beside wear alone.
        of_lives = {prefix + law.time_scale: -1.0 * (not process.has_signal) for prefix, law in self._lives.items()}
        space = replace(space, clock_powers=of_lives, log_pace=self._log_pace, log_stretch=self._log_stretch)
        if not process.has_signal:
            return space
        of_clock = {name: drift + sigma * process.on_clock / 2 for name, (drift, sigma) in self._powers.items()}
        if self.model.transform:
            return replace(space, clock_powers=of_clock | of_lives)
        return replace(
            space,
            clock_powers={name: power for name, power in of_clock.items() if power} | of_lives,
            time_powers=process.clock.time_powers if process.speeds_time and self.model.stress else {},
            log_stress_speed=self._log_stress_speed,
        )

    @cached_property
    def _lives(self) -> dict[str, LifeLaw]:
        return lives_of(self.likelihood.template)

    @cached_property
    def _powers(self) -> dict[str, tuple[float, float]]:
        """Of the drift and of sigma, in each free parameter that fixes the wear."""
        process = self.likelihood.template.process
        spelt = () if is_sum(self.model) else {name for spelling in process.spellings for name in spelling}
        return {name: process.powers(name) for name in self.likelihood.free if name in spelt}

    def _log_stretch(self, path: str, values: Values, xp: Any, as_data: AsData) -> Any:
        if law := self._lives.get(prefix := path[: path.rfind(".") + 1]):
            # Its coordinate is the age by which as many fail as did by the typical failure in the data.
            law = law.with_numbers({name: values.get(prefix + name) for name in law.numbers})
            return -law.log_quantile_offset(as_data(law.standard_score(self._scales.failures[prefix][1])))
        if not self.model.transform:
            return 0.0
        gain, scatter = log_stretches(self.likelihood, values, xp)
        return self._powers[path][0] * gain + self._powers[path][1] * scatter

    @cached_property
    def _other_settings(self) -> dict[str, float | Prior | None]:
        elsewhere = (*self.likelihood.settings, "origin", *self.origin_space.priors, *_OF_THRESHOLD)
        return {path: value for path, value in parameters(self.model).items() if path not in elsewhere}

    @cached_property
    def origin_space(self) -> ParameterSpace:
        """Of `origin_sd`, where only the first readings teach it and nothing else depends on it."""
        settings, steps = parameters(self.model), self.likelihood.steps
        shown = "origin_sd" in settings and not self.likelihood.hidden_starts and steps.age_known.any()
        return self._space_of({"origin_sd": settings["origin_sd"]} if shown else {})

    @cached_property
    def threshold_space(self) -> ParameterSpace:
        """Of `threshold` and `threshold_sd`, where only the ends of the lives teach them."""
        settings, elsewhere = parameters(self.model).items(), self.likelihood.settings
        return self._space_of({path: x for path, x in settings if path in _OF_THRESHOLD and path not in elsewhere})

    @cached_property
    def repair_pairs(self) -> RepairPairs:
        return RepairPairs(self.likelihood.steps, self.likelihood.template.repair.varies)

    @cached_property
    def repair_space(self) -> ParameterSpace:
        """Of the parameters that only readings just before and after repairs teach."""
        shown = self.repair_pairs.shown if self.model.repair else ()
        return self._space_of({p: x for p, x in self._other_settings.items() if p in shown or isinstance(x, float)})

    @cached_property
    def unlearnt(self) -> dict[str, Prior]:
        """The priors of the parameters that the data say nothing of."""
        settings = self._other_settings.items()
        return require_priors({path: value for path, value in settings if path not in self.repair_space.priors})

    @cached_property
    def _scales(self) -> Scales:
        return scales_of(self.likelihood)

    def _space_of(self, settings: dict[str, float | Prior | None]) -> ParameterSpace:
        known = {path: value for path, value in settings.items() if isinstance(value, float)}
        scales, priors, plausible = self._scales, {}, {}
        for path, stated in settings.items():
            if stated is None:
                priors[path] = plausible[path] = default_prior(path, self.model, scales)
            elif isinstance(stated, Prior):
                priors[path] = plausible[path] = stated
                with suppress(DegbayesError):  # The data may give it no scale.
                    plausible[path] = default_prior(path, self.model, scales)
        return ParameterSpace(known, priors, plausible, frozenset(path for path in priors if settings[path] is None))

    @cached_property
    def _typical_drivers(self) -> Array:
        """From new to the greatest age, or to the last knot of a free trend, under the mean stress."""
        drivers = self.likelihood.observations.pooled[1]
        age = self.model.reference_time if self.model.trend == "free" else self.likelihood.oldest
        return np.array([0.0, age, 0.0, *drivers[:, STRESSES:].sum(axis=0) / max(len(drivers), 1)])

    def _log_stress_speed(self, values: Values, xp: Any, as_data: AsData) -> Any:
        return xp.log(self.likelihood.speed(values, as_data(self._typical_drivers), xp))

    def _log_pace(self, values: Values, xp: Any, as_data: AsData) -> Any:
        drivers = as_data(self._typical_drivers)
        spreads = (path for path in self.likelihood.settings if path == "unit_cv" or path.startswith("groups."))
        log_median = -0.5 * sum(xp.log1p(values[path] ** 2) for path in spreads)
        if not self.likelihood.template.process.has_signal:
            return xp.log(self.likelihood.speed(values, drivers, xp)) + log_median
        if is_sum(self.model):
            return 0.0
        values = {**values, "drift": 1.0, "sigma": 1.0}
        return xp.log(self.likelihood.clock(values, drivers, xp, as_data) / drivers[WAIT]) + log_median

    def log_likelihood(self, points: Array, fineness: float = 1.0) -> Array:
        count = points.shape[1]
        pieces = np.array_split(points, 1 + min(count * self.likelihood.terms // _TERMS_AT_ONCE, count - 1), axis=1)
        totals = [np.atleast_1d(self.likelihood.total(self.space.values(piece), fineness)) for piece in pieces]
        return np.nan_to_num(np.concatenate(totals), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

    def log_density(self, points: Array, fineness: float = 1.0) -> Array:
        return self.space.log_prior(points) + self.log_likelihood(points, fineness)

    @cached_property
    def modes(self) -> list[Mode]:
        """Roughly placed, the highest first."""
        if self.near and set(self.space.priors) <= set(self.near):
            points = self.space.point({path: self.near[path] for path in self.space.priors})
            points = points[:, spaced(points.shape[1], _TRIED)]
            if np.isfinite(heights := self.log_density(points)).any():
                return find_modes(self.log_density, points[:, [heights.argmax()]])
        return find_modes(self.log_density, self._starts())

    def maximum_likelihood(self) -> Mode:
        density: LogDensity = lambda points: self.log_likelihood(points, fineness=3)  # noqa: E731
        return find_modes(density, self._starts(), precise=True)[0]

    def _starts(self) -> Array:
        """There can be several modes along the exponent, and between the process's noise and the gauge's."""
        template, paths = self.likelihood.template, list(self.space.priors)
        if template.groups and len(observations := self.likelihood.observations) > 2 * _SEARCHED:
            some = self.given(observations.thinned(max(_SEARCHED, len(observations) // 10)))
            if 2 * len(some.likelihood.observations) < len(observations):
                return self.space.point(some.space.values(np.transpose([mode.point for mode in some.modes[:2]])))
        if self.model.trend == "free":  # Its bends set out from the best power law.
            power = replace(self, likelihood=self.likelihood.on_trend("power"))
            found = power.space.values(np.transpose([mode.point for mode in power.modes[:1]]))
            return self.space.point(found | dict.fromkeys(BENDS, np.zeros(1)))
        # Monotone wear can follow any reading after a repair that is nearly complete.
        of_repairs = {"repair.efficiency": 4.0, "repair.reset": -4.2 * template.direction}
        of_repairs["repair.factor"] = -0.3 if template.repair.factor_law == "beta" else 0.0
        centre = [of_repairs.get(path, middle) for path, middle in zip(paths, self.space.centre(), strict=True)]
        moves: list[dict[str, float]] = [{}, *({"exponent": by} for by in (-1, 1.5, 3))]
        moves += [
            {"measurement_sd": 1, "sigma": -2},
            {"measurement_sd": -2},
            {"onset.mean": 0.3, "drift": 0.7, "sigma": -0.7},
            {"exponent": 3, "unit_cv": 1.5, "sigma": -1},
        ]
        if is_sum(self.model):  # Shocks may be few and large, or many and small.
            moved = [path for path in paths if path.endswith(("size.mean", "rate", "sigma"))]
            moves += [{path: by if path.endswith("size.mean") else -by for path in moved} for by in (-1, 1)]
            if "threshold_sd" not in self.likelihood.settings:  # Then no life outlasts a reading past the threshold.
                moves += [{"threshold": 3 * template.direction}]
        steps = [[move.get(path, 0) for path in paths] for move in moves if set(move) <= set(paths)]
        starts = np.transpose(np.add(centre, steps))
        if not self.likelihood.needs_lattice:
            return starts
        return np.transpose([mode.point for mode in find_modes(lambda x: self.log_density(x, 0), starts)[:2]])
