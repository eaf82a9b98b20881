"""The general path model: each unit follows a smooth curve of its own, and the curves' parameters are correlated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from degbayes.checks import CORRELATION, NOT_NEGATIVE, REAL, settle
from degbayes.estimate import Array, Draws
from degbayes.numerics.compiled import record
from degbayes.system.effects.base import Effect, Keys, option, parameter, stated_at
from degbayes.system.parameter import Setting
from degbayes.system.prior import Prior

EFFECT_NAMES = ("pace", "curvature", "origin", "threshold")

CURVE = record("curvature origin threshold")
"""One unit's own curve. Its levels are signed so that wear raises them."""

_CORRELATION: dict[str, Any] = {
    "domain": CORRELATION,
    "family": "correlation",
    "default": Prior(-0.75, 0.75),
    "off": 0.0,
}


@dataclass(frozen=True, eq=False)
class CorrelatedEffects(Effect):
    """At the share u of its life, a unit is at origin + (threshold − origin)·expm1(curvature·u)/expm1(curvature).

    Its pace (the logarithm of its speed), curvature, origin and threshold are jointly normal over units. The system's
    drift and its units' speeds give the lives, so its *wear* is u times its distance. This object only adds how that
    shows in the readings. On a power trend, u is the share of the life raised to the trend's exponent.

    The correlations with the pace are plain ones. Each of the others is partial, given the effects that come before
    both in `EFFECT_NAMES`, so that any values make a valid matrix (a C-vine).
    """

    curvature: Draws = parameter("correlated.curvature", REAL, "normal", default=Prior(-5, 7))
    curvature_sd: Draws = parameter("correlated.curvature_sd", NOT_NEGATIVE, default=Prior(0.1, 2.5))
    pace_curvature: Draws = parameter("correlated.pace_curvature", **_CORRELATION)
    pace_origin: Draws = parameter("correlated.pace_origin", **_CORRELATION)
    pace_threshold: Draws = parameter("correlated.pace_threshold", **_CORRELATION)
    curvature_origin: Draws = parameter("correlated.curvature_origin", **_CORRELATION)
    curvature_threshold: Draws = parameter("correlated.curvature_threshold", **_CORRELATION)
    origin_threshold: Draws = parameter("correlated.origin_threshold", **_CORRELATION)
    threshold: Any = option("correlated.threshold", None)
    """The mean level at which lives end. A fit sets it, since its drift and curvature hold for no other."""
    origin_sd: Draws = 0.0
    threshold_sd: Draws = 0.0
    """A system hands over its own, since here they change the readings and not the life."""

    def __post_init__(self) -> None:
        for name, path in self.paths().items():
            if declared := self.parameters().get(path):
                settle(self, **{name: declared.domain.draws(path, getattr(self, name))})

    @classmethod
    def settings(cls, keys: Keys) -> dict[str, Setting]:
        """A correlation is in play where both its effects vary."""
        varies = {name: keys.get(f"{name}_sd") for name in ("origin", "threshold")}
        varies |= {"pace": True, "curvature": stated_at(keys, "correlated.curvature_sd", True)}
        pairs = ["_".join(pair) for pair in combinations(EFFECT_NAMES, 2) if all(varies[name] for name in pair)]
        paths = (f"correlated.{name}" for name in ("curvature", "curvature_sd", *pairs))
        return {path: stated_at(keys, path, True) for path in paths}

    @classmethod
    def of(cls, keys: Keys, values: Mapping[str, Any]) -> Self:
        effect = object.__new__(cls)
        vars(effect).update({name: values.get(path, 0.0) for name, path in cls.paths().items()})
        vars(effect).update({name: values.get(name, 0.0) for name in ("origin_sd", "threshold_sd")})
        vars(effect)["threshold"] = values.get("threshold", stated_at(keys, "correlated.threshold", None))
        return effect

    def system_arguments(self) -> dict[str, Any]:
        return {"correlated": replace(self)}

    def new_curves(self, origin: Draws, direction: float, life_score: Array, scores: Array) -> Array:
        """A `CURVE` for each new unit, from the normal score of its log life and three more."""
        curves, means = np.empty(np.shape(life_score), CURVE), (self.curvature, origin, self.threshold)
        rows, signs = self.cholesky(1.0, direction)[1:], (1.0, direction, direction)
        for name, mean, row, sign in zip(EFFECT_NAMES[1:], means, rows, signs, strict=True):
            curves[name] = sign * mean + sum(a * z for a, z in zip(row, (life_score, *scores), strict=True))
        return curves

    def cholesky(self, pace_sd: Any, direction: float, xp: Any = np) -> list[list[Any]]:
        """The rows of the lower factor of the covariance of (log life, curvature, signed origin, signed threshold)."""
        sds = (pace_sd, self.curvature_sd, self.origin_sd, self.threshold_sd)
        signs, rows = (-1.0, 1.0, direction, direction), []
        for at, name in enumerate(EFFECT_NAMES):
            row, left = [], sds[at]
            for before, other in enumerate(EFFECT_NAMES[:at]):
                partial = signs[at] * signs[before] * getattr(self, f"{other}_{name}")
                row.append(left * partial)
                left = left * xp.sqrt(1 - partial**2)
            rows.append([*row, left, *[0.0] * (3 - at)])
        return rows


def _computable(curvature: Any, xp: Any) -> Any:
    """A curve that is steeper still would overflow, and is a step either way."""
    return xp.where(xp.abs(curvature) < 1e-8, 1e-8, xp.minimum(curvature, 150))


def share_of_rise(curvature: Any, share_of_life: Any, xp: Any = np) -> Any:
    """How far along from its origin to its threshold a unit is."""
    curvature = _computable(curvature, xp)
    return xp.expm1(xp.minimum(curvature * share_of_life, 200)) / xp.expm1(curvature)


def level_on(curves: Array, share_of_life: Draws) -> Array:
    """The signed level on each `CURVE`."""
    rise = share_of_rise(curves["curvature"], share_of_life)
    return np.asarray(curves["origin"] + (curves["threshold"] - curves["origin"]) * rise)


def share_at(curves: Array, level: Draws) -> Array:
    """The inverse of `level_on`. It is infinite where a curve levels off short of that signed level."""
    curvature = _computable(curves["curvature"], np)
    growth = np.expm1(curvature) * (level - curves["origin"]) / (curves["threshold"] - curves["origin"])
    with np.errstate(divide="ignore"):
        return np.asarray(np.log1p(np.maximum(growth, -1)) / curvature)
