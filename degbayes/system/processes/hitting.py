"""The laws of a first passage, in logs that stay finite far in both tails, for NumPy or PyTensor (`xp`).

Each takes the distance, and the mean and variance of the gain by some time. It returns the logarithms of the density
of passage for each unit of log clock, of the chance of having passed, and of the chance of not having.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from degbayes.numerics.quadrature import legendre

type Logs = tuple[Any, Any, Any]
type Law = Callable[[Any, Any, Any, Any], Logs]

DENSITY, PASSED, SHORT = range(3)

_LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)
_DEPTH = 36.0
TINY = np.float64(1e-300)  # PyTensor would round a plain float to 0 under floatX=float32.


def _special(xp: Any) -> Any:
    return special if xp is np else xp


def _both(log_small: Any, small_is_first: Any, xp: Any) -> tuple[Any, Any]:
    log_large = xp.log1p(-xp.exp(xp.minimum(log_small, -1e-16)))
    return xp.where(small_is_first, log_small, log_large), xp.where(small_is_first, log_large, log_small)


def mills(score: Any, xp: Any) -> Any:
    """Φ(−score)·exp(score²/2)."""
    return _special(xp).erfcx(score / np.sqrt(2)) / 2


def wald(near: Any, mirror: Any, xp: Any) -> tuple[Any, Any]:
    """Φ(near) + exp(−near²/2)·mirror, and its complement."""
    side = xp.where(near < 0, -1.0, 1.0)
    return _both(xp.log(xp.maximum(mills(side * near, xp) - side * mirror, TINY)) - near**2 / 2, near < 0, xp)


def wiener(distance: Any, mean: Any, variance: Any, xp: Any) -> Logs:
    sd = xp.sqrt(variance)
    near = (mean - distance) / sd
    return xp.log(distance / sd) - near**2 / 2 - _LOG_ROOT_TWO_PI, *wald(near, mills((mean + distance) / sd, xp), xp)


def birnbaum_saunders(distance: Any, mean: Any, variance: Any, xp: Any) -> Logs:
    """It takes the gain as normal, so it only approximates a monotone process."""
    sd = xp.sqrt(variance)
    near = (mean - distance) / sd
    return xp.log((mean + distance) / (2 * sd)) - near**2 / 2 - _LOG_ROOT_TWO_PI, *wald(near, 0.0, xp)


def inverse_gaussian(distance: Any, mean: Any, variance: Any, xp: Any) -> Logs:
    scale = xp.sqrt(mean / (variance * distance))
    near, mirror = scale * (distance - mean), mills(scale * (distance + mean), xp)
    short, passed = wald(near, mirror, xp)
    rest = xp.maximum(1 / np.sqrt(2 * np.pi) - scale * distance * mirror, TINY)
    return xp.log(2 * scale * mean * rest) - near**2 / 2, passed, short


def gamma(distance: Any, mean: Any, variance: Any, xp: Any) -> Logs:
    """The smaller tail of the gain, and its derivative in the shape, by Gauss–Legendre on the log of the gain.

    The incomplete gamma function underflows, and the gradient of a density would need its second derivative.
    """
    shape, scaled = mean**2 / variance, distance * mean / variance
    offset = xp.log(scaled) - _special(xp).digamma(shape)
    lower, side = offset < 0, xp.where(offset < 0, -1.0, 1.0)
    # The integrand falls as exp(side·shape·t − scaled·expm1(side·t)). A quadratic bounds where it has gone.
    square, linear = (
        xp.where(lower, shape / 2, scaled / 2),
        xp.where(lower, shape - scaled - _DEPTH / 2, scaled - shape),
    )
    root = (abs(linear) + xp.sqrt(linear**2 + 4 * square * _DEPTH)) / 2
    reach = xp.where(linear > 0, _DEPTH / root, root / square)
    for _ in range(2):
        reach = xp.where(lower, reach, xp.log1p((_DEPTH + shape * reach) / scaled))
    nodes, weights = legendre(40)
    steps = (side * reach)[..., None] * nodes
    mass = weights * xp.exp(shape[..., None] * steps - scaled[..., None] * xp.expm1(steps))
    edge = shape * xp.log(scaled) - scaled - _special(xp).gammaln(shape) + xp.log(reach)
    total = mass.sum(axis=-1)
    slope = side * (offset * total + (mass * steps).sum(axis=-1))
    short, passed = _both(edge + xp.log(total), lower, xp)
    return edge + xp.log(shape * slope), passed, short


def observed(logs: Logs, log_pace: Any, kind: Any, xp: Any) -> Any:
    """Pick each observation's own `kind`. `log_pace` turns a density in log clock into one in time."""
    if isinstance(kind, int):
        return logs[kind] + log_pace if kind == DENSITY else logs[kind]
    return xp.where(kind < PASSED, logs[DENSITY] + log_pace, xp.where(kind < SHORT, logs[PASSED], logs[SHORT]))


def birnbaum_saunders_error(exact: Law, spread: Any) -> Any:
    """Its largest error in the cdf, where `spread` is sigma²/(drift·distance)."""
    half = np.linspace(-3, 3, 61) * np.sqrt(np.asarray(spread))[..., None] / 2
    mean = (half + np.hypot(half, 1)) ** 2
    variance = np.asarray(spread)[..., None] * mean
    passed = (np.exp(law(np.ones_like(mean), mean, variance, np)[PASSED]) for law in (exact, birnbaum_saunders))
    return abs(np.subtract(*passed)).max(axis=-1)
