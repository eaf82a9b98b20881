"""`expm1` and `log1p` for inner loops, which the library's own slow down.

Near 0 they are series. Further out the plain functions lose under two digits.
"""

import math

from degbayes.numerics.compiled import inlined

_NEAR_ZERO = 0.02


@inlined
def expm1(x: float) -> float:
    if not abs(x) < _NEAR_ZERO:
        return math.exp(x) - 1
    square = x * x
    return x + square * (1 / 2 + x * (1 / 6) + square * (1 / 24 + x * (1 / 120) + square * (1 / 720 + x * (1 / 5040))))


@inlined
def log1p(x: float) -> float:
    if not abs(x) < _NEAR_ZERO:
        return math.log(1 + x)
    ratio = x / (2 + x)
    square = ratio * ratio
    return ratio * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
