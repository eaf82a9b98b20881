"""Wear that depends on its level, as cracks and clogging do."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from degbayes.checks import REAL, settle
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Draws
from degbayes.system.effects.base import Effect, option, parameter
from degbayes.system.parameter import Scales, no_default
from degbayes.system.prior import Prior

_TINY = 1e-12


class Scale:
    """The scale on which a process runs: here the readings' own. Levels are signed so that wear raises them.

    Methods that take `xp` serve both NumPy and PyTensor.
    """

    bends = False

    @property
    def compiled(self) -> dict[str, Any]:
        """Its fields in the records of compiled code."""
        return vars(self)

    def for_engine(self, origin: Draws) -> dict[str, Draws]:
        """Its fields in the engine, which counts wear from this signed origin."""
        return {}

    def covers(self, level: Draws) -> Draws:
        return True

    def forward(self, level: Any, xp: Any = np) -> Any:
        return level

    def inverse(self, transformed: Any, xp: Any = np) -> Any:
        return transformed

    def log_slope(self, level: Any, xp: Any = np) -> Any:
        return 0.0

    def slope(self, level: Any, xp: Any = np) -> Any:
        return 1.0


@dataclass(frozen=True, eq=False)
class PowerScale(Scale):
    """A Box–Cox scale, which is 0 at the reference level and has slope 1 there.

    Beyond a bound of the scale a level stays at −offset, or at a vast number that stands for infinity.
    """

    power: Any
    """Never exactly 0."""
    shift: Any
    radius: Any
    """The offset, and the reference level plus the offset, both signed."""

    bends = True

    def for_engine(self, origin: Draws) -> dict[str, Draws]:
        height = origin + self.shift
        return {"power": self.power, "height": height, "stretch": height * self.slope(origin)}

    def covers(self, level: Draws) -> Draws:
        return (level + self.shift) / self.radius > 0

    def _log_ratio(self, level: Any, xp: Any) -> Any:
        return xp.log(xp.maximum((level + self.shift) / self.radius, _TINY))

    def forward(self, level: Any, xp: Any = np) -> Any:
        return self.radius * xp.expm1(xp.minimum(self.power * self._log_ratio(level, xp), 300)) / self.power

    def inverse(self, transformed: Any, xp: Any = np) -> Any:
        log_ratio = xp.log1p(xp.maximum(self.power * transformed / self.radius, 1e-16 - 1)) / self.power
        return self.radius * xp.exp(xp.minimum(log_ratio, 30)) - self.shift

    def log_slope(self, level: Any, xp: Any = np) -> Any:
        return (self.power - 1) * self._log_ratio(level, xp)

    def slope(self, level: Any, xp: Any = np) -> Any:
        return xp.exp(self.log_slope(level, xp))


@dataclass(frozen=True, eq=False)
class Transform(Effect):
    """The process runs on w(x) = r·(((x + offset)/r)^power − 1)/power, where r = reference + offset.

    The `reference` is the origin, unless a fit had to estimate that and so fixed a level near it.
    """

    power: Draws = parameter("transform.power", REAL, "normal")
    offset: float = option("transform.offset", 0.0)
    reference: float | None = option("transform.reference", None)

    def __post_init__(self) -> None:
        settle(self, power=REAL.draws("transform.power", self.power))
        settle(self, offset=REAL.number("transform.offset", self.offset))
        if self.reference is not None:
            settle(self, reference=REAL.number("transform.reference", self.reference))

    def default_prior(self, path: str, scales: Scales) -> Prior:
        """However narrow the readings' span, the rate of wear may change some fifty-fold over it."""
        heights = scales.levels[np.isfinite(scales.levels)] + self.offset
        if not (heights > 0).any() or not (log_span := float(np.ptp(np.log(heights[heights > 0])))):
            raise no_default(path)
        reach = max(2.75, 4 / log_span)
        return Prior(0.25 - reach, 0.25 + reach)

    def system_arguments(self) -> dict[str, Any]:
        return {"transform": replace(self)}

    def scale(self, origin: Draws, direction: float, xp: Any = np) -> PowerScale:
        reference = origin if self.reference is None else self.reference
        power = xp.where(xp.abs(self.power) < _TINY, _TINY, self.power)
        return PowerScale(power, direction * self.offset, direction * (reference + self.offset))

    def scaled(self, by: Draws, origin: float = 0.0) -> "Transform":
        """For levels that are counted from `origin`, and then multiplied."""
        reference = None if self.reference is None else by * (self.reference - origin)
        return _Rescaled(self.power, by * (self.offset + origin), reference)  # type: ignore[arg-type]

    def check_levels(self, origin: Draws, threshold: float | None) -> None:
        lowest = float(np.min(origin)) if self.reference is None else self.reference
        for name, level in {"origin": lowest, "threshold": threshold}.items():
            if level is not None and level + self.offset <= 0:
                raise DegbayesError(f"The {name} is {level:g}, {self._remedy(level)}")

    def check_readings(self, data: Readings) -> None:
        """For a gauge without error."""
        if (data.value + self.offset <= 0).any():
            row = int(np.nanargmin(data.value))
            raise DegbayesError(
                f"{data.place(row)} reads {data.value[row]:g}, {self._remedy(data.value[row])} If the gauge is noisy, "
                "set measurement_sd."
            )

    def _remedy(self, level: float) -> str:
        return (
            f"but under a transform each level plus the offset, {self.offset:g}, must be above 0. Set offset under "
            f"[model.transform] to more than {0 - level:g}."
        )


class _Rescaled(Transform):
    """It was checked in the user's own units. Its offset may be draws, and is negative for a signal that fell."""

    def __post_init__(self) -> None: ...

    def check_levels(self, origin: Draws, threshold: float | None) -> None: ...

    def check_readings(self, data: Readings) -> None: ...
