"""`expm1` and `log1p` for inner loops. Away from 0 the plain functions lose under two digits, and are far quicker."""

import math

from degbayes.numerics.compiled import inlined

_NEAR_ZERO = 0.01


@inlined
def expm1(x: float) -> float:
    return math.expm1(x) if abs(x) < _NEAR_ZERO else math.exp(x) - 1


@inlined
def log1p(x: float) -> float:
    return math.log1p(x) if abs(x) < _NEAR_ZERO else math.log(1 + x)
