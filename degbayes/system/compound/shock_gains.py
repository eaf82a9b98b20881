"""The density of a gain under shocks, alone or on top of drift, gamma or Wiener wear.

A step's density sums over its number of shocks. Their total is fixed or gamma, and its convolution with the wear is a
one-peaked integral, taken by the trapezoid rule on a variable that crowds the nodes around the peak. `xp` is NumPy
or PyTensor. A branch that is not taken is given harmless numbers, so that gradients stay finite.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from degbayes.system.compound.shocks import Shocks

if TYPE_CHECKING:
    from degbayes.system.compound.sums import Part, Sum

_NODES = 33
MOST_SHOCKS = 300
SAME = 1e-7
"""Two gains this close, relatively, are the same atom."""


class Moments(NamedTuple):
    """What fixes the law of a step's gain."""

    mean: Any
    """Of the gradual wear, like the variance."""
    variance: Any
    expected: Any
    """The mean number of damaging shocks."""
    size: Any
    shape: Any
    """Of one shock's gamma law. Fixed sizes do not use it."""


class Form(NamedTuple):
    """Which branches a sum needs."""

    fixed_size: bool
    monotone: bool
    diffuse: bool
    """Whether the gradual wear can have a density."""
    certain: bool
    """Whether it can be without one: absent, a drift, or not yet begun."""


def step_law(process: "Sum", age: Any, wait: Any, speed: Any, xp: Any) -> tuple[Form, Moments]:
    process = process.at_speed(speed)
    shocks, *others = sorted(process.parts, key=lambda part: not isinstance(part.source, Shocks))
    source: Any = shocks.source
    mean, variance, diffuse, certain = 0.0, 0.0, False, True
    for part in others:
        wear: Any = part.source
        clock, elapsed = _clock(part, age, wait, xp)
        mean, variance, diffuse = wear.drift * clock, wear.variance(clock, elapsed), wear.diffuse
        certain = not (diffuse and _from_new(part))
    size = source.size
    expected = source.rate * (1 - size.zero) * _clock(shocks, age, wait, xp)[0]
    moments = Moments(mean, variance, expected, size.mean, size.cv**-2 if size.law == "gamma" else 1.0)
    return Form(size.law == "fixed", process.monotone, diffuse, certain), moments


def _from_new(part: "Part") -> bool:
    return isinstance(part.start, float | int) and part.start == 0


def _clock(part: "Part", age: Any, wait: Any, xp: Any) -> tuple[Any, Any]:
    """The part's clock step and its time at work, as in `Part.term`."""
    if _from_new(part):
        return part.source.step(age, wait, part.weight, xp), wait
    since = xp.where((age > 0) & (age > part.start), age - part.start, 0.0)
    wait = xp.where(since > 0, wait, age + wait - part.start)
    clock = part.source.step(since, xp.where(wait > 0, wait, 1.0), part.weight, xp)
    return xp.where(wait > 0, clock, 0.0), xp.maximum(wait, 0.0)


def without_shocks(form: Form, moments: Moments, gain: Any, slack: Any, xp: Any) -> tuple[Any, Any]:
    """The log of the term for no shock, and whether it is an atom, which outweighs any density."""
    term = _wear(form, moments, gain, slack, xp)
    return term - moments.expected, (moments.variance <= 0) & (term > -np.inf)


def with_shocks(form: Form, moments: Moments, count: Any, gain: Any, slack: Any, xp: Any) -> Any:
    """The log of the term for `count` shocks, at least 1. Gains within `slack` of an atom are at it."""
    mean, variance, expected, size, shape = moments
    if form.fixed_size:
        term = _wear(form, moments, gain - count * size, slack, xp)
    else:
        amount = count * shape, shape / size
        term = _either(
            form,
            variance,
            lambda variance: _convolved(gain, xp.where(mean > 0, mean, 1.0), variance, *amount, form.monotone, xp),
            lambda: _log_gamma(gain - mean, *amount, xp),
            xp,
        )
    return term + log_poisson(count, expected, xp)


def log_poisson(count: Any, expected: Any, xp: Any) -> Any:
    """For a `count` of at least 1."""
    log = count * xp.log(xp.where(expected > 0, expected, 1.0)) - expected - _gammaln(count + 1.0, xp)
    return xp.where(expected > 0, log, -np.inf)


def _either(form: Form, variance: Any, diffuse: Callable[[Any], Any], certain: Callable[[], Any], xp: Any) -> Any:
    if form.diffuse and form.certain:
        return xp.where(variance > 0, diffuse(xp.where(variance > 0, variance, 1.0)), certain())
    return diffuse(variance) if form.diffuse else certain()


def _gammaln(x: Any, xp: Any) -> Any:
    return (special if xp is np else xp).gammaln(x)


def _log_gamma(x: Any, shape: Any, rate: Any, xp: Any) -> Any:
    safe = xp.where(x > 0, x, 1.0)
    return xp.where(x > 0, shape * xp.log(rate * safe) - rate * safe - _gammaln(shape, xp) - xp.log(safe), -np.inf)


def _wear(form: Form, moments: Moments, gain: Any, slack: Any, xp: Any) -> Any:
    """The log density of the gradual wear's gain or, where that is certain, the log of its chance."""

    def density(variance: Any) -> Any:
        if form.monotone:
            mean = xp.where(moments.mean > 0, moments.mean, 1.0)
            return _log_gamma(gain, mean**2 / variance, mean / variance, xp)
        return -0.5 * ((gain - moments.mean) ** 2 / variance + xp.log(2 * np.pi * variance))

    def chance() -> Any:
        return xp.where(abs(gain - moments.mean) <= SAME * moments.mean + slack, 0.0, -np.inf)

    return _either(form, moments.variance, density, chance, xp)


def _convolved(gain: Any, mean: Any, variance: Any, shape: Any, rate: Any, monotone: bool, xp: Any) -> Any:
    """The log density of the wear plus a gamma amount."""
    if monotone:  # The variable is the log odds of the shocks' share of the gain.
        possible, gain = gain > 0, xp.where(gain > 0, gain, 1.0)
        wear_shape, wear_rate = mean**2 / variance, mean / variance
        tilt = (rate - wear_rate) * gain
        both = shape + wear_shape + tilt
        share = 2 * shape / (both + xp.sqrt(both**2 - 4 * tilt * shape))
        centre, curvature = xp.log(share / (1 - share)), shape * (1 - share) ** 2 + wear_shape * share**2
        scale = _log_gamma(gain, wear_shape, wear_rate, xp) + shape * xp.log(rate * gain) - _gammaln(shape, xp)
        scale, tails = xp.where(possible, scale, -np.inf), (20 / shape, 20 / wear_shape)
    else:  # The variable is the log of the amount.
        pull = gain - mean - rate * variance
        root = (abs(pull) + xp.sqrt(pull**2 + 4 * shape * variance)) / 2
        amount = xp.where(pull > 0, root, shape * variance / root)
        centre, curvature = xp.log(amount), shape + amount**2 / variance
        scale, tails = shape * xp.log(rate) - _gammaln(shape, xp) - 0.5 * xp.log(2 * np.pi * variance), (20 / shape, 0)
    width = xp.minimum(2.5 / xp.sqrt(curvature), 2)
    core = xp.maximum(7 / (xp.sqrt(xp.maximum(curvature, 1)) * width), 3)
    left, right = (xp.arcsinh(xp.minimum(tail, 400 / (1 + curvature)) / width + core) for tail in tails)
    nodes = _NODES * (1 + (shape.min() < 1))
    spacing = (left + right) / (nodes - 1)
    turns = xp.exp(spacing * xp.arange(nodes)[:, None] - left)
    x = centre + width * (turns - 1 / turns) / 2

    def height(x: Any) -> Any:
        if monotone:
            log_share = special.log_expit(x) if xp is np else -xp.softplus(-x)
            return (shape + wear_shape) * log_share - wear_shape * x - tilt * xp.exp(log_share)
        return shape * x - rate * xp.exp(x) - (gain - mean - xp.exp(x)) ** 2 / (2 * variance)

    peak = height(centre)
    return scale + peak + xp.log((xp.exp(height(x) - peak) * (turns + 1 / turns)).sum(axis=0) * width * spacing / 2)
