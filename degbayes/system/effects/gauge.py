"""Readings that differ from the true level."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from degbayes.checks import NOT_NEGATIVE
from degbayes.estimate import Array, Draws
from degbayes.system.effects.base import Effect, Graph, option, parameter
from degbayes.system.parameter import Scales
from degbayes.system.prior import Floored, Prior, around


@dataclass(frozen=True, eq=False)
class Gauge(Effect):
    """A reading is the true level plus a normal error, rounded to a multiple of `resolution` if there is one."""

    sd: Draws = parameter("measurement_sd", NOT_NEGATIVE, off=0.0)
    resolution: float = option("resolution", 0.0)

    def default_prior(self, path: str, scales: Scales) -> Prior:
        """Either the gauge or the process may make the scatter. Neither can be much more than all of it."""
        one_step = scales.scatter(path) * np.sqrt(scales.wait.mean())
        prior = around(0.3 * float(np.std(scales.gain - scales.rate * scales.wait) or one_step), 1.2)
        if scales.resolution or np.count_nonzero(scales.steps.gain == 0) < 3:
            return prior
        # Readings that repeat exactly would drive it to 0, but no gauge is better than the steps that it shows.
        return Floored(prior, scales.steps.repeating_sd)

    def system_arguments(self) -> dict[str, Any]:
        return {"measurement_sd": self.sd, "resolution": self.resolution}

    @property
    def variance(self) -> Draws:
        """Of a reading around the true level, with the rounding taken as noise."""
        return self.sd**2 + self.resolution**2 / 12

    def read(self, levels: Array, generator: np.random.Generator) -> Array:
        """What it shows of these true levels."""
        values = levels + self.sd * generator.normal(size=levels.shape)
        if not self.resolution:
            return values
        decimals = 9 - int(np.floor(np.log10(self.resolution)))
        return np.round(np.round(values / self.resolution) * self.resolution, decimals)

    def reading(self, graph: Graph, level: Any, values: Array) -> Any:
        """The observed variable `value`, given the true `level`."""
        pm, pt, step = graph.pm, graph.pt, self.resolution
        if not step:
            return pm.Normal("value", level, self.sd, observed=values, dims="reading")
        noisy = not isinstance(self.sd, float) or self.sd > 0

        def log_chance(value: Any, level: Any, sd: Any) -> Any:
            inside = step / 2 - abs(value - level)
            if not noisy:
                return pt.where(inside >= -1e-6 * step, 0.0, -np.inf)
            near, far = (pm.logcdf(pm.Normal.dist(), edge / sd) for edge in (inside, inside - step))
            return near + pt.log1mexp(far - near)

        def draw(level: Array, sd: Array, rng: np.random.Generator, size: Any) -> Array:
            return Gauge(sd, step).read(np.broadcast_to(level, size or np.shape(level)), rng)

        return pm.CustomDist(
            "value", level, self.sd, logp=log_chance, random=draw, class_name="RoundedNormal", observed=values,
            dims="reading",
        )  # fmt: skip
