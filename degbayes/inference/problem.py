"""A model and its readings, checked against each other and reduced to what the likelihood needs."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from degbayes.checks import REAL
from degbayes.data.readings import FAILURE, REPAIR, Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.defaults import default_prior
from degbayes.inference.likelihoods import LIKELIHOODS
from degbayes.inference.structure import Structure
from degbayes.model.model import Model, drift_warnings, family, parameters
from degbayes.model.prior import Prior, centre_and_sd
from degbayes.prognosis.start import find_direction, find_origin
from degbayes.prognosis.steps import Steps


@dataclass(frozen=True, eq=False)
class Problem:
    """Points are arrays (free parameter, point) of the coordinates that `Structure` describes."""

    model: Model
    steps: Steps
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def pose(cls, model: Model, data: Readings, threshold: float | None) -> Self:
        if not isinstance(model, Model):
            raise DegbayesError(f'Expected a Model, such as Model("wiener"), not a {type(model).__name__}.')
        origin, notes = (model.origin if isinstance(model.origin, float) else None), []
        if model.origin is None or model.origin is True:
            origin, note = find_origin(data)
            notes.append(note)
        threshold = None if threshold is None else REAL.number("threshold", threshold)
        learns_drift = not (isinstance(model.drift, float) or isinstance(model.shape, float))
        steps = Steps.of(data, origin, find_direction(data, origin, threshold, strict=learns_drift))
        reference_time = model.reference_time or float(data.age.max()) or 1.0
        warnings = list(drift_warnings(model, reference_time))
        if unread := int(((data.event == FAILURE) & np.isnan(data.value)).sum()):
            warnings.append(f"{unread} failures have no reading. They end their lives, but their times are not fitted.")
        model = replace(
            model,
            trend=model.trend or "linear",
            reference_time=reference_time,
            origin=model.origin if isinstance(model.origin, Prior) else origin,
        )
        problem = cls(model, steps, tuple(notes), tuple(warnings))
        problem._check()
        return problem

    def _check(self) -> None:
        model, steps, free = self.model, self.steps, self.structure.free
        if model.trend != "linear":
            steps.check_ages("a curved trend")
        if model.unit_cv or model.measurement_sd or model.resolution:
            raise DegbayesError("unit_cv, measurement_sd and resolution cannot be used with readings. Remove them.")
        if free and model.repair and (steps.data.event == REPAIR).any():
            raise DegbayesError(
                f"{steps.data.place(int(np.argmax(steps.data.event == REPAIR)))} is repaired, and readings across "
                "repairs cannot be fitted under [model.repair]. Fit the lives without repairs, or state the parameters."
            )
        if family(model).monotone:
            steps.check_rising(f"{'an' if model.process[0] in 'aeiou' else 'a'} {model.process} process")
        if free and not steps.counted.size:
            raise DegbayesError(
                f"{steps.data.source}: no unit has two readings, or one reading and a known origin, so there is no "
                "wear to fit. Add readings, or state origin under [model]."
            )

    @cached_property
    def settings(self) -> dict[str, float | Prior | None]:
        """The parameters that the likelihood holds."""
        found = parameters(self.model).items()
        return {path: value for path, value in found if path != "origin" and not path.startswith("repair.")}

    @cached_property
    def structure(self) -> Structure:
        known = tuple(path for path, value in self.settings.items() if isinstance(value, float))
        free = tuple(path for path in self.settings if path not in known)
        on_clock = family(self.model).monotone or self.model.diffusion == "trend"
        return Structure(self.model.process, self.model.trend or "linear", on_clock, free, known)

    @property
    def oldest(self) -> float:
        return float(self.steps.data.age.max()) or 1.0

    @cached_property
    def priors(self) -> dict[str, Prior]:
        stated = {name: self.settings[name] for name in self.structure.free}
        return {
            name: prior if isinstance(prior, Prior) else default_prior(name, self.model, self.steps, self.oldest)
            for name, prior in stated.items()
        }

    @cached_property
    def numbers(self) -> dict[str, Any]:
        """Everything that is swapped into the compiled structure. Equal steps are summed into one."""
        steps, at = self.steps, self.steps.counted
        start_age = steps.start_age[at] * (self.model.trend != "linear")
        distinct, group = np.unique(start_age + 1j * steps.wait[at], return_inverse=True)
        centre, sd = np.reshape([centre_and_sd(prior, "lognormal") for prior in self.priors.values()], (-1, 2)).T
        numbers = {
            **{name: self.settings[name] for name in self.structure.known},
            "reference_time": self.model.reference_time,
            "oldest": self.oldest,
            "centre": centre,
            "sd": sd,
            "default": [self.settings[name] is None for name in self.structure.free],
            "start_age": distinct.real,
            "wait": distinct.imag,
            "sums": LIKELIHOODS[self.model.process].sums(steps.gain[at], group),
        }
        return {name: np.array(value, dtype=float, order="C") for name, value in numbers.items()}

    def values(self, points: Array) -> dict[str, Any]:
        return self.structure.values(self.structure.logarithms(points, self.numbers, np), self.numbers, np)

    def log_likelihood(self, points: Array) -> Array:
        numbers = self.numbers | {name: self.numbers[name][..., None] for name in ("start_age", "wait", "sums")}
        with np.errstate(all="ignore"):
            found = self.structure.log_likelihood(self.values(points), numbers, np)
        return np.where(np.isfinite(found), found, -np.inf)

    def log_posterior(self, points: Array) -> Array:
        structure, numbers = self.structure, self.numbers
        with np.errstate(all="ignore"):
            logarithms, values = structure.logarithms(points, numbers, np), self.values(points)
            missed = np.array([x - structure.prior_centre(name, values, numbers, np) for name, x in logarithms.items()])
            sd = numbers["sd"][:, None]
            log_prior = -(0.5 * (missed / sd) ** 2 + np.log(sd * np.sqrt(2 * np.pi))).sum(axis=0)
        return np.where(np.isfinite(log_prior), log_prior, -np.inf) + self.log_likelihood(points)

    def starts(self) -> Array:
        """Points to search from. A curved trend's likelihood can have several peaks."""
        centre = np.empty(len(self.priors))
        for at, name in enumerate(self.priors):
            try:
                centre[at] = centre_and_sd(default_prior(name, self.model, self.steps, self.oldest), "lognormal")[0]
            except DegbayesError:  # The readings give it no scale, so its prior was stated.
                centre[at] = self.numbers["centre"][at]
        along = np.array([name == "exponent" for name in self.priors])
        return centre[:, None] + along[:, None] * (np.array([0.0, -1.0, 1.5, 3.0]) if along.any() else 0.0)
