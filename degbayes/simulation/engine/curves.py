"""Under the general path model, the curve that turns a life's steady wear into its level, compiled.

A curve holds the fields of a `CURVE`, which the engine calls by `NAMES`.
"""

import math
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import streams
from degbayes.numerics.compiled import inlined
from degbayes.numerics.elementary import expm1, log1p
from degbayes.prognosis.likelihood.general_path import laws_of
from degbayes.system.effects.correlated import CURVE
from degbayes.system.system import System

NAMES = ("curvature", "own_origin", "own_threshold")


def curve_fields(system: System) -> dict[str, float]:
    """Those of a unit in the engine. A curve gives the level itself, which a policy counts from the typical origin."""
    return {"curved": True, "offset": -system.direction * system.typical_origin} if system.correlated else {}


def logged_curves(system: System, log: Array) -> Array | None:
    return log[list(NAMES)].astype(CURVE) if system.correlated else None


def curve_table(system: System, size: int) -> Array:
    """A row a draw: for the curvature, the origin and the threshold, its mean and its loadings on four scores."""
    if not system.correlated:
        return np.zeros((size, 0))
    means, cholesky = laws_of(system)[:2]
    return np.dstack([means[:, 1:], cholesky[:, 1:]]).reshape(len(means), -1) * np.ones((size, 1))


@inlined
def new_curve(law: Any, speed: float, sd: float, stream: Any) -> tuple[float, float, float]:
    """Given the unit's speed, whose log has that `sd`. `law` is a row of `curve_table`."""
    life = -math.log(speed) / sd - sd / 2 if sd else 0.0
    first, second, third = streams.normal(stream), streams.normal(stream), streams.normal(stream)
    curvature = law[0] + law[1] * life + law[2] * first
    origin = law[5] + law[6] * life + law[7] * first + law[8] * second
    threshold = law[10] + law[11] * life + law[12] * first + law[13] * second + law[14] * third
    return curvature, origin, threshold


@inlined
def level_on(curve: Any, share_of_life: float) -> float:
    curvature, origin, threshold = min(curve[0], 150.0) if curve[0] != 0 else 1e-8, curve[1], curve[2]
    return origin + (threshold - origin) * expm1(min(curvature * share_of_life, 200.0)) / expm1(curvature)


@inlined
def share_at(curve: Any, level: float) -> float:
    curvature, origin, threshold = min(curve[0], 150.0) if curve[0] != 0 else 1e-8, curve[1], curve[2]
    growth = expm1(curvature) * (level - origin) / (threshold - origin)
    return log1p(growth) / curvature if growth > -1 else -math.copysign(np.inf, curvature)
