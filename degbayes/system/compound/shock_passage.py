"""The first passage of a sum that `shock_gains` describes, for NumPy or PyTensor (`xp`).

Given the shocks' damage so far, the wear has that much less to cover. This is exact for monotone sums. Wiener wear is
counted at its highest so far, though it may have fallen back before a shock came, which makes lives a little short.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.quadrature import legendre
from degbayes.numerics.special import gamma_tails
from degbayes.system.compound.shock_gains import MOST_SHOCKS, SAME, Form, Moments, log_poisson
from degbayes.system.processes import hitting
from degbayes.system.processes.hitting import TINY

_AT_ONCE = 200
_WINDOW = 1e-3
"""The density is the mean over this share of the wait on either side. That also holds the atom of a steady drift."""
_TURNS = np.linspace(-2.5, 2.5, 32)
_SHARES = special.expit(np.pi * np.sinh(_TURNS))
_WEIGHTS = _SHARES * (1 - _SHARES) * np.cosh(_TURNS)
"""The tanh-sinh rule on (0, 1), up to a factor."""


type LawOver = Callable[[Any], tuple[Form, Moments]]
"""It takes a wait."""


def passage_logs(law_over: LawOver, distance: Any, wait: Any, xp: Any) -> hitting.Logs:
    """The log density in time, the log cdf and the log sf at the end of a wait."""
    return _logs(lambda wait: (*law_over(wait), distance), wait, xp)


def normal_passage_logs(law_over: LawOver, distance: Array, sd: Array, wait: Array) -> hitting.Logs:
    """The same over a normal distance that is known to be positive.

    The distance's scatter is added to the gradual wear's. Their sum is taken as the shifted gamma variable that has
    its first three cumulants. No quadrature over the distance could find the atom of a steady drift.
    """
    distance = np.maximum(distance, -5 * sd)

    def blurred(wait: Array) -> tuple[Form, Moments, Array]:
        form, moments = law_over(wait)
        gain, variance, third = _cumulants(form, moments)
        variance = variance + sd**2
        mean = 2 * np.sqrt(variance) / np.maximum(third / variance**1.5, 0.002)
        left = np.maximum(distance + mean - gain, 1e-9 * sd)
        return form._replace(monotone=True, diffuse=True), moments._replace(mean=mean, variance=variance), left

    log_density, log_cdf, log_sf = _logs(blurred, wait, np)
    log_positive = special.log_ndtr(distance / sd)
    log_cdf = np.log(np.maximum(np.exp(log_cdf) - special.ndtr(-distance / sd), TINY))
    return log_density - log_positive, log_cdf - log_positive, np.minimum(log_sf - log_positive, 0)


def _cumulants(form: Form, moments: Moments) -> tuple[Array, Array, Array]:
    """The first three, of the gradual wear at its highest so far."""
    mean, variance = np.broadcast_arrays(moments.mean, moments.variance)
    if form.monotone:
        return mean, variance, 2 * variance**2 / (mean + TINY)
    least = np.maximum(mean - 7 * np.sqrt(variance), 0)
    span = np.maximum(mean, 0) + 7 * np.sqrt(variance) - least
    nodes, weights = legendre(32)
    beyond = _wear_tails(form, least[..., None] + span[..., None] * nodes, mean[..., None], variance[..., None], np)[0]
    first, second, third = (span**k * (beyond @ (k * nodes ** (k - 1) * weights)) for k in (1, 2, 3))
    return least + first, second - first**2, third - 3 * first * second + 2 * first**3


def _logs(over: Callable[[Any], tuple[Form, Moments, Any]], wait: Any, xp: Any) -> hitting.Logs:
    def logs_at(wait: Any) -> hitting.Logs:
        form, moments, distance = over(wait)
        left, *columns = xp.broadcast_arrays(distance, *moments)
        tails = (_in_pieces if xp is np else _tails)(form, Moments(*(x.ravel() for x in columns)), left.ravel(), xp)
        log_cdf, log_sf = (xp.log(tail + TINY).reshape(left.shape) for tail in tails)
        return None, log_cdf, log_sf

    early, late = logs_at(wait * (1 - _WINDOW)), logs_at(wait * (1 + _WINDOW))
    log_cdf, log_sf = (xp.logaddexp(early[at], late[at]) - np.log(2) for at in (hitting.PASSED, hitting.SHORT))
    return hitting.between(early, late, xp) - xp.log(2 * _WINDOW * wait), log_cdf, log_sf


def _in_pieces(form: Form, moments: Moments, distance: Any, xp: Any) -> Any:
    pieces = draws.slices(len(distance), _AT_ONCE)
    return np.hstack([_tails(form, Moments(*(x[at] for x in moments)), distance[at], xp) for at in pieces])


def _tails(form: Form, moments: Moments, distance: Any, xp: Any) -> tuple[Any, Any]:
    """The cdf and the sf, for vectors. Each entry sums over its own numbers of shocks, and takes any more as fatal."""
    mean, variance, expected, size, shape = moments
    fatal = distance / size + (1 if form.fixed_size else 5 * xp.sqrt(distance / size / shape) + 5 / shape + 1)
    most = xp.minimum(fatal, expected + 6 * xp.sqrt(expected + TINY) + 10)
    most = xp.where(most < MOST_SHOCKS, most, MOST_SHOCKS).astype("int64")
    entry = xp.repeat(xp.arange(most.shape[0]), most)
    count = (1 + xp.arange(entry.shape[0]) - (most.cumsum() - most)[entry]).astype("float64")
    if form.fixed_size:
        left = distance[entry] - count * size[entry] * (1 - SAME)  # To land on the threshold is not to pass it.
        given = _wear_tails(form, left, mean[entry], variance[entry], xp)
    else:
        given = _with_damage(form, moments, distance, entry, count, xp)
    chance = xp.exp(log_poisson(count, expected[entry], xp))
    cdf, sf = (
        xp.exp(-expected) * alone + xp.bincount(entry, chance * shocked)
        for alone, shocked in zip(_wear_tails(form, distance, mean, variance, xp), given, strict=True)
    )
    return cdf + _gamma_tails(expected, most + 1.0, xp)[1], sf


def _with_damage(form: Form, moments: Moments, distance: Any, entry: Any, count: Any, xp: Any) -> tuple[Any, Any]:
    """The cdf and the sf of each `entry` given its `count` of shocks, whose damage is gamma."""
    mean, variance, _, size, shape = moments
    shape, rate = count * shape[entry], (shape / size)[entry]
    least = xp.maximum(mean - 9 * xp.sqrt(variance + TINY), 0) if form.diffuse else mean
    room = xp.maximum(distance - least, 1e-12 * distance)
    beyond, within = _gamma_tails(room[entry] * rate, shape, xp)
    if not form.diffuse:
        return beyond, within
    # Two panels meet at the damage that leaves the wear about its mean to cover, where its tails change most quickly.
    split = xp.clip((distance - mean) / room, 0.02, 0.98)[:, None]
    damage = room[:, None] * xp.concatenate([split * _SHARES, split + (1 - split) * _SHARES], axis=1)
    weights = xp.concatenate([split * _WEIGHTS, (1 - split) * _WEIGHTS], axis=1) / damage
    log_density = shape[:, None] * xp.log(damage)[entry] - rate[:, None] * damage[entry]
    weights = weights[entry] * xp.exp(log_density - log_density.max(axis=1, keepdims=True))
    tails = _wear_tails(form, distance[:, None] - damage, mean[:, None], variance[:, None], xp)
    cdf, sf = (within * (weights * tail[entry]).sum(axis=1) / weights.sum(axis=1) for tail in tails)
    return beyond + cdf, sf


def _wear_tails(form: Form, distance: Any, mean: Any, variance: Any, xp: Any) -> tuple[Any, Any]:
    """The cdf and the sf of the gradual wear's passage."""
    passed = xp.where(mean > distance, 1.0, 0.0)
    if not form.diffuse:
        return passed, 1 - passed
    open_ = (variance > 0) & (distance > 0)
    distance, mean, variance = (xp.where(open_, x, 1.0) for x in (distance, mean, variance))
    if form.monotone:
        cdf, sf = _gamma_tails(distance * mean / variance, mean**2 / variance, xp)
    else:
        cdf, sf = map(xp.exp, hitting.wiener(distance, mean, variance, xp)[1:])
    return xp.where(open_, cdf, passed), xp.where(open_, sf, 1 - passed)


def _gamma_tails(x: Any, shape: Any, xp: Any) -> tuple[Any, Any]:
    """The chances that a standard gamma variable lies above `x`, and below it."""
    x = xp.maximum(x, 1e-30)
    if xp is np:
        return gamma_tails(shape, x)
    above, below = map(xp.exp, hitting.gamma(x, shape, shape, xp)[1:])
    return above, below
