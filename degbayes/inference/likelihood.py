"""A model's likelihood as a function of its parameters alone, with speeds and true levels integrated out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from degbayes.data.readings import Readings
from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.model.assembly import assembled, parameters, placeholders, stresses_at
from degbayes.model.form import is_sum
from degbayes.model.keys import parameter_of
from degbayes.model.model import Model
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.filters.driver import filter_for
from degbayes.prognosis.filters.lattice import lattice
from degbayes.prognosis.likelihood.groups import by_group
from degbayes.prognosis.likelihood.history import AGE, REPAIRS, STRESSES, WAIT, distinct_rows
from degbayes.prognosis.likelihood.observations import Observations
from degbayes.system.effects.transform import Scale
from degbayes.system.pairs import allows
from degbayes.system.prior import Prior
from degbayes.system.processes import Process
from degbayes.system.system import Basis, System

type Values = Mapping[str, Any]
"""By path: a number, an array with one entry a point, or a tensor."""

type AsData = Callable[[Any], Any]
"""Wraps the numbers that a formula uses. A graph that is compiled once for all data makes them shared variables."""


def unchanged(numbers: Any) -> Any:
    return numbers


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Methods that take `xp` serve both NumPy and PyTensor."""

    model: Model
    template: System
    """It has the model's process and effects, with placeholders for their values."""
    observations: Observations

    @property
    def data(self) -> Readings:
        return self.observations.data

    @property
    def steps(self) -> Steps:
        return self.observations.readings.steps

    @cached_property
    def settings(self) -> dict[str, float | Prior | None]:
        """The parameters that it depends on. None stands for a default prior."""
        readings, failures = self.observations.readings, self.observations.failure_times
        mode = np.append(readings.mode, failures.mode)
        matters = {
            "origin": bool(self.model.measurement_sd) and (mode == layout.FROM_ORIGIN).any(),
            "origin_sd": (mode == layout.FROM_ORIGIN).any(),
            "repair.factor": readings.steps.repairs.any() or failures.steps.repairs.any(),
            "repair.factor_sd": readings.steps.repairs.any(),
            "repair.reset": (mode == layout.FROM_RESET).any(),
            "repair.age_kept": (mode == layout.FROM_RESET).any(),
            "repair.efficiency": (mode == layout.FROM_SHARE).any(),
            "measurement_sd": len(readings.mode),
            # Otherwise they are drawn afterwards, given the rest.
            "threshold": self.observations.has_threshold,
            "threshold_sd": self.observations.has_threshold or len(failures.mode),
            "outliers": False,  # The errors have been set aside.
        }
        stated = parameters(self.model, defaults=False).items()
        return {path: value for path, value in stated if matters.get(path, not path.startswith("repair."))}

    @cached_property
    def free(self) -> tuple[str, ...]:
        return tuple(path for path, value in self.settings.items() if not isinstance(value, float))

    @cached_property
    def oldest(self) -> float:
        return float(self.data.age.max()) or 1.0

    @property
    def has_failure_times(self) -> bool:
        return len(self.observations.failure_times.mode) > 0

    @property
    def hidden_starts(self) -> bool:
        """Whether it integrates over the level at which each life began."""
        return "origin_sd" in self.settings

    @property
    def shown_steps(self) -> Steps:
        """The steps, with no `before` where the level at which a life began is hidden, or where it is still quiet."""
        steps = self.template.wearing(self.steps)
        return replace(steps, before=np.where(steps.first & self.hidden_starts, np.nan, steps.before))

    @property
    def random_factors(self) -> bool:
        return self.settings.get("repair.factor_sd", 0) != 0

    @property
    def latent_factors(self) -> bool:
        """Whether each repair's factor must be sampled. The Kalman filter here is then only a guide to the mode."""
        return self.random_factors and self.observations.likelihood == "exact"

    @cached_property
    def independent_gains(self) -> bool:
        """Whether each gain is seen exactly and says nothing of the others, so that a few sums hold all they say."""
        readings = self.observations.readings
        tied = self.random_factors or self.hidden_starts or (readings.mode > layout.FROM_ORIGIN).any()
        summed = self.template.process.sums and allows(self.template, "sufficient statistics")
        return bool(summed) and not (tied or readings.accumulates)

    @property
    def needs_lattice(self) -> bool:
        readings = self.observations.readings
        return len(readings.mode) > 0 and not is_sum(self.model) and filter_for(self.template, readings) is lattice

    @cached_property
    def sums(self) -> tuple[Array, Array]:
        """The `History.drivers` of the distinct steps, and their gains' sufficient statistics, both a column a step."""
        readings, counted = self.observations.readings, self.steps.counted
        distinct, group = distinct_rows(readings.drivers[counted])
        return distinct.T, self.template.process.sums(self.steps.gain[counted], group)

    def on_trend(self, trend: str) -> "Likelihood":
        model = replace(self.model, trend=trend)
        values = placeholders(model, self.template.typical_origin)
        return replace(self, model=model, template=assembled(model, values, None, False, self.template.basis))

    def process_at(self, values: Values, as_data: AsData = unchanged) -> Process:
        process = self.template.process
        if not process.has_signal:
            return process.with_numbers(values)
        drift, sigma = process.drift_and_sigma(dict(values))
        trend = {name: values[name] for name in process.clock.parameters}
        return draws.unchecked(
            process, drift=drift, sigma=sigma, reference_time=as_data(process.reference_time), **trend
        )

    def scale_at(self, values: Values, xp: Any) -> Scale:
        template = self.template
        if not template.transform:
            return Scale()
        transform = draws.unchecked(template.transform, power=values["transform.power"])
        return transform.scale(template.origin, template.direction, xp)

    @cached_property
    def typical_levels(self) -> list[float]:
        """Signed and rising: where a typical life's readings begin, their quartiles, and where they end."""
        steps, template = self.steps, self.template
        if not len(steps.row):
            return [
                template.direction * template.typical_origin,
                float(self.observations.failure_times.steps.level.mean()),
            ]
        begin = np.median(np.where(np.isnan(steps.before), steps.level, steps.before)[steps.first])
        end = np.median(steps.level[steps.last])
        return [float(begin), *np.quantile(steps.level, [0.25, 0.5, 0.75]).tolist(), float(end)]

    def speed(self, values: Values, drivers: Any, xp: Any) -> Any:
        """Under these `History.drivers`, at the mean unit effect and repair factor."""
        speed = values["repair.factor"] ** drivers[REPAIRS] if "repair.factor" in values else 1.0
        for at, stress in enumerate(stresses_at(self.model, values).values()):
            speed = speed * xp.exp(stress.log_speed(drivers[STRESSES + at], xp))
        return speed

    def clock(self, values: Values, drivers: Any, xp: Any, as_data: AsData = unchanged) -> Any:
        speed, process = self.speed(values, drivers, xp), self.process_at(values, as_data)
        return process.unclipped_step(drivers[AGE], drivers[WAIT], speed, xp)

    def system_at(self, values: Values, basis: Basis | None = None) -> System:
        filled = placeholders(self.model, self.template.typical_origin) | dict(values)
        return assembled(self.model, filled, None, False, basis or self.template.basis)

    def by_block(self, values: Values, observations: Observations | None = None, fineness: float = 1.0) -> Array:
        """The log likelihood of each unit or group, as (block, point). A `fineness` of 0 is a quick approximation."""
        observations, repair = observations or self.observations, self.template.repair
        valid = np.ones(np.size(values[self.free[0]]) if self.free else 1, dtype=bool)
        for path in self.free:
            valid &= (abs(values[path]) < 1e60) & ((values[path] > 1e-200) | (parameter_of(path).domain.low < 0))
            valid &= (abs(values[path]) < 1) | (parameter_of(path).family != "correlation")
        if "threshold" in self.free:
            valid &= self.template.direction * (values["threshold"] - values.get("origin", self.template.origin)) > 0
        if repair.factor_law == "beta":
            factor, sd = (values.get(f"repair.{name}", getattr(repair, name)) for name in ("factor", "factor_sd"))
            valid &= sd**2 <= factor * (1 - factor)
        terms = np.full((len(observations.blocks), len(valid)), -np.inf)
        if valid.any():
            with np.errstate(all="ignore"):
                system = self.system_at({**values, **{path: values[path][valid] for path in self.free}})
                terms[:, valid] = (
                    by_group(system, observations, fineness)
                    if system.groups
                    else observations.by_unit(system, fineness)
                )
        return terms

    @property
    def _by_sums(self) -> bool:
        return self.independent_gains and not (self.has_failure_times or self.observations.has_threshold)

    @property
    def terms(self) -> int:
        """About how many numbers `total` holds at once for each point."""
        return self.sums[0].shape[1] if self._by_sums else len(self.observations.blocks)

    def total(self, values: Values, fineness: float = 1.0) -> Array:
        if not self._by_sums:
            return self.observations.block_counts @ self.by_block(values, fineness=fineness)
        with np.errstate(all="ignore"):
            drivers, sums = self.sums
            return self.of_sums(values, drivers[..., None], sums[..., None], np).sum(axis=0)

    def of_sums(
        self, values: Values, drivers: Any, sums: Any, xp: Any, as_data: AsData = unchanged, speed: Any = 1.0
    ) -> Any:
        """The log likelihood of each group of equal steps."""
        process, clock = self.process_at(values, as_data), speed * self.clock(values, drivers, xp, as_data)
        return process.sums_log_likelihood(sums, process.drift * clock, process.variance(clock, drivers[WAIT]), xp)
