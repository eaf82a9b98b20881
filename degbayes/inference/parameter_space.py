"""The coordinates in which back ends search and sample, and the prior over them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from degbayes.estimate import Array
from degbayes.inference.likelihood import AsData, Values, unchanged
from degbayes.model.keys import parameter_of
from degbayes.system.parameter import variable
from degbayes.system.prior import Prior


def _steady(*_: Any) -> float:
    return 0.0


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """A *point* is an array (free parameter, …) of coordinates. Methods that take `xp` serve NumPy and PyTensor.

    A parameter is *unconstrained* as PyMC would make it: by a logarithm, by log odds, or as is. Its coordinate is the
    same, except that a real parameter is put on the data's scale, and one that scales with the clock is taken for the
    median unit, at the data's own greatest age and mean stress. There it hardly correlates with the others. That change
    is a shear, so it needs no Jacobian.
    """

    known: Mapping[str, float]
    priors: Mapping[str, Prior]
    plausible: Mapping[str, Prior]
    """Where the data suggest that each free parameter lies."""
    defaults: frozenset[str] = frozenset()
    """The default priors. They are set on the coordinate, and a stated prior on the parameter itself."""
    clock_powers: Mapping[str, float] = field(default_factory=dict)
    """The power of the clock's unit in each parameter that has one."""
    log_pace: Callable[[Values, Any, AsData], Any] = _steady
    """The log speed of the median unit's clock in the data's typical conditions. It depends on none of those."""

    log_stretch: Callable[[str, Values, Any, AsData], Any] = _steady
    """The log factor by which one of those exceeds its coordinate, which is on the readings' own scale under a
    transform, and for a life's time scale is the quantile that the failures show best."""

    time_powers: Mapping[str, float] = field(default_factory=dict)
    """Where stress speeds up time, the power of time in each of the trend's parameters. They are sheared first."""
    log_stress_speed: Callable[[Values, Any, AsData], Any] = _steady
    """The log speed at the data's mean stress."""

    def trend_shifts(self, values: Values, xp: Any = np, as_data: AsData = unchanged) -> dict[str, Any]:
        return {path: power * self.log_stress_speed(values, xp, as_data) for path, power in self.trend_shears.items()}

    def shifts(self, values: Values, xp: Any = np, as_data: AsData = unchanged) -> dict[str, Any]:
        """What the shear adds to the logarithm of each parameter that it moves."""
        log_pace = self.log_pace(values, xp, as_data) if self.shears else 0.0
        return {
            path: self.log_stretch(path, values, xp, as_data) - power * log_pace for path, power in self.shears.items()
        }

    @property
    def size(self) -> int:
        return len(self.priors)

    @cached_property
    def _supports(self) -> dict[str, tuple[float, float]]:
        return {path: prior.support(parameter_of(path).family) for path, prior in self.priors.items()}

    @cached_property
    def shears(self) -> dict[str, float]:
        return {path: power for path, power in self.clock_powers.items() if self._supports.get(path) == (0, np.inf)}

    @cached_property
    def trend_shears(self) -> dict[str, float]:
        return {path: power for path, power in self.time_powers.items() if self._supports.get(path) == (0, np.inf)}

    @cached_property
    def _scaling(self) -> dict[str, tuple[float, float]]:
        """The centre and the unit of each real parameter's coordinate."""
        real = {path: self.plausible[path] for path, ends in self._supports.items() if np.isinf(ends).all()}
        return {path: ((span.low + span.high) / 2, (span.high - span.low) / 8) for path, span in real.items()}

    def _constrained(self, path: str, x: Any, xp: Any) -> Any:
        low, high = self._supports[path]
        if np.isinf(high):
            return x if np.isinf(low) else low + xp.exp(x)
        return high - xp.exp(x) if np.isinf(low) else low + (high - low) / (1 + xp.exp(-x))

    def _unconstrained(self, path: str, value: Any) -> Any:
        low, high = self._supports[path]
        if np.isinf(high):
            return value if np.isinf(low) else np.log(value - low)
        return np.log(high - value) if np.isinf(low) else np.log((value - low) / (high - value))

    def _unscaled(self, point: Any, as_data: AsData = unchanged) -> dict[str, Any]:
        scaling = {path: tuple(map(as_data, pair)) for path, pair in self._scaling.items()}
        return {
            path: scaling[path][0] + scaling[path][1] * point[at] if path in scaling else point[at]
            for at, path in enumerate(self.priors)
        }

    def unconstrained(self, point: Any, xp: Any = np, as_data: AsData = unchanged) -> dict[str, Any]:
        moved, known = self._unscaled(point, as_data), {path: as_data(x) for path, x in self.known.items()}
        for shears, shifts in ((self.trend_shears, self.trend_shifts), (self.shears, self.shifts)):
            if shears:
                values = {path: self._constrained(path, x, xp) for path, x in moved.items()} | known
                moved |= {path: moved[path] + shift for path, shift in shifts(values, xp, as_data).items()}
        return moved

    def values(self, point: Array) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            free = {path: self._constrained(path, x, np) for path, x in self.unconstrained(point).items()}
        return free | dict(self.known)

    def point(self, values: Values) -> Array:
        """The inverse of `values`."""
        shifts = self.shifts(values := {**self.known, **values}) | self.trend_shifts(values)
        sheared = (self._unconstrained(path, values[path]) - shifts.get(path, 0) for path in self.priors)
        scaling = (self._scaling.get(path, (0, 1)) for path in self.priors)
        return np.array([(x - centre) / unit for x, (centre, unit) in zip(sheared, scaling, strict=True)])

    def centre(self) -> Array:
        """The middle of what is plausible."""
        middles = []
        for path, span in self.plausible.items():
            low, high = self._supports[path]
            span = span if low < span.low and span.high < high else self.priors[path]
            middles.append(
                0 if path in self._scaling else self._unconstrained(path, np.array([span.low, span.high])).mean()
            )
        return np.array(middles, dtype=float)

    def on_prior_scales(self, point: Array) -> dict[str, Array]:
        """Each parameter as its prior sees it."""
        sheared = self._unscaled(point)
        return {path: sheared[path] if path in self.defaults else x for path, x in self.unconstrained(point).items()}

    def log_prior(self, point: Array) -> Array:
        total = np.log([unit for _, unit in self._scaling.values()]).sum() + np.zeros(point.shape[1])
        with np.errstate(all="ignore"):
            for path, x in self.on_prior_scales(point).items():
                total += self.priors[path].log_density(parameter_of(path).family, x)
        return np.where(np.isfinite(total), total, -np.inf)

    def sample_prior(self, count: int, generator: np.random.Generator) -> dict[str, Any]:
        values: dict[str, Any] = dict(self.known)
        for path, prior in self.priors.items():
            values[path] = prior.quantiles(parameter_of(path).family, generator.random(count))
        for shifts in (self.trend_shifts, self.shifts):
            values |= {path: values[path] * np.exp(by) for path, by in shifts(values).items() if path in self.defaults}
        return values

    def dataset(self, points: Array) -> xr.Dataset:
        """Named draws, from points as (coordinate, chain, draw)."""
        values = self.values(points)
        return as_dataset({path: values[path] for path in self.priors}, *points.shape[1:])

    def pooled(self, draws: xr.Dataset) -> dict[str, Any]:
        """Values from named draws, with the chains end to end. A parameter that was not drawn is left out."""
        drawn = {path: draws[name].to_numpy().ravel() for path in self.priors if (name := variable(path)) in draws}
        return drawn | dict(self.known)


def as_dataset(values: Mapping[str, Any], chains: int, draws: int) -> xr.Dataset:
    named = {variable(path): (("chain", "draw"), np.reshape(x, (chains, draws))) for path, x in values.items()}
    return xr.Dataset(named, {"chain": np.arange(chains), "draw": np.arange(draws)})
