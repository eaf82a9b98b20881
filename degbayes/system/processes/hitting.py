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

DENSITY, PASSED, SHORT, BETWEEN = range(4)
"""An exact failure time, a left-censored one and a right-censored one: they index the log density, cdf and survival.
The last is an interval-censored one."""

_LOG_ROOT_TWO_PI = float(np.log(2 * np.pi) / 2)
_DEPTH = 36.0
TINY = np.float64(1e-300)  # PyTensor would round a plain float to 0 under floatX=float32.


def _special(xp: Any) -> Any:
    return special if xp is np else xp


def _digamma(x: Any, xp: Any) -> Any:
    """PyTensor's has a gradient that Numba cannot compile, so this one is the recurrence and the asymptotic series."""
    if xp is np:
        return special.digamma(x)
    y = (x + 7) ** -2
    series = y * (1 - y * (1 - y * (10 - y * (21 - y * 420 / 11) / 2) / 21) / 10) / 12
    return xp.log(x + 7) - 0.5 / (x + 7) - series - sum(1 / (x + k) for k in range(7))


def _log_tails(log_small: Any, small_is_first: Any, xp: Any) -> tuple[Any, Any]:
    log_large = xp.log1p(-xp.exp(xp.minimum(log_small, -1e-16)))
    return xp.where(small_is_first, log_small, log_large), xp.where(small_is_first, log_large, log_small)


def mills(score: Any, xp: Any) -> Any:
    """Φ(−score)·exp(score²/2): Mills' ratio over √(2π)."""
    return _special(xp).erfcx(score / np.sqrt(2)) / 2


def wald_log_tails(score: Any, reflection: Any, xp: Any) -> tuple[Any, Any]:
    """The logs of the inverse Gaussian cdf Φ(score) + exp(−score²/2)·reflection, and of its complement."""
    side = xp.where(score < 0, -1.0, 1.0)
    log_small = xp.log(xp.maximum(mills(side * score, xp) - side * reflection, TINY)) - score**2 / 2
    return _log_tails(log_small, score < 0, xp)


def wiener(distance: Any, mean: Any, variance: Any, xp: Any) -> Logs:
    sd = xp.sqrt(variance)
    score, reflection = (mean - distance) / sd, mills((mean + distance) / sd, xp)
    return xp.log(distance / sd) - score**2 / 2 - _LOG_ROOT_TWO_PI, *wald_log_tails(score, reflection, xp)


def birnbaum_saunders(distance: Any, mean: Any, variance: Any, xp: Any) -> Logs:
    """It takes the gain as normal, so it only approximates a monotone process."""
    sd = xp.sqrt(variance)
    score = (mean - distance) / sd
    return xp.log((mean + distance) / (2 * sd)) - score**2 / 2 - _LOG_ROOT_TWO_PI, *wald_log_tails(score, 0.0, xp)


def inverse_gaussian(distance: Any, mean: Any, variance: Any, xp: Any) -> Logs:
    scale = xp.sqrt(mean / (variance * distance))
    score, reflection = scale * (distance - mean), mills(scale * (distance + mean), xp)
    log_survival, log_cdf = wald_log_tails(score, reflection, xp)
    density_factor = xp.maximum(1 / np.sqrt(2 * np.pi) - scale * distance * reflection, TINY)
    return xp.log(2 * scale * mean * density_factor) - score**2 / 2, log_cdf, log_survival


def gamma(distance: Any, mean: Any, variance: Any, xp: Any) -> Logs:
    """The smaller tail of the gain, and its derivative in the shape, by Gauss–Legendre on the log of the gain.

    The incomplete gamma function underflows, and the gradient of a density would need its second derivative.
    """
    shape, scaled = mean**2 / variance, distance * mean / variance
    offset = xp.log(scaled) - _digamma(shape, xp)
    lower, side = offset < 0, xp.where(offset < 0, -1.0, 1.0)
    # The integrand falls as exp(side·shape·t − scaled·expm1(side·t)). A quadratic bounds where it has gone.
    square, linear = (
        xp.where(lower, shape / 2, scaled / 2),
        xp.where(lower, shape - scaled - _DEPTH / 2, scaled - shape),
    )
    root = (abs(linear) + xp.sqrt(linear**2 + 4 * square * _DEPTH)) / 2
    upper_limit = xp.where(linear > 0, _DEPTH / root, root / square)
    for _ in range(2):
        upper_limit = xp.where(lower, upper_limit, xp.log1p((_DEPTH + shape * upper_limit) / scaled))
    nodes, weights = legendre(40)
    steps = (side * upper_limit)[..., None] * nodes
    integrand = weights * xp.exp(shape[..., None] * steps - scaled[..., None] * xp.expm1(steps))
    log_scale = shape * xp.log(scaled) - scaled - _special(xp).gammaln(shape) + xp.log(upper_limit)
    total = integrand.sum(axis=-1)
    slope = side * (offset * total + (integrand * steps).sum(axis=-1))
    log_survival, log_cdf = _log_tails(log_scale + xp.log(total), lower, xp)
    return log_scale + xp.log(shape * slope), log_cdf, log_survival


def observed(logs: Logs, log_pace: Any, kind: Any, xp: Any) -> Any:
    """Pick each observation's own `kind`. `log_pace` turns a density in log clock into one in time."""
    if isinstance(kind, int):
        return logs[kind] + log_pace if kind == DENSITY else logs[kind]
    return xp.where(kind < PASSED, logs[DENSITY] + log_pace, xp.where(kind < SHORT, logs[PASSED], logs[SHORT]))


def between(early: Logs, late: Logs, xp: Any) -> Any:
    """The log chance of a passage between two times, from whichever tail is the smaller."""
    in_lower_tail = late[PASSED] < early[SHORT]
    larger, smaller = (xp.where(in_lower_tail, a[PASSED], b[SHORT]) for a, b in ((late, early), (early, late)))
    return larger + xp.log(-xp.expm1(xp.minimum(smaller - larger, -1e-14)))


def birnbaum_saunders_error(exact: Law, spread: Any) -> Any:
    """Its largest error in the cdf, where `spread` is sigma²/(drift·distance)."""
    half = np.linspace(-3, 3, 61) * np.sqrt(np.asarray(spread))[..., None] / 2
    mean = (half + np.hypot(half, 1)) ** 2
    variance = np.asarray(spread)[..., None] * mean
    cdfs = (np.exp(law(np.ones_like(mean), mean, variance, np)[PASSED]) for law in (exact, birnbaum_saunders))
    return abs(np.subtract(*cdfs)).max(axis=-1)
