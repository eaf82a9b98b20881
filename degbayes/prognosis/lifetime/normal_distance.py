"""The clock at which wear covers a distance that is normal, and cut off at 0, where the passage law is a closed form.

In units of the mean distance, that law has two parameters: the wear's spread, and the distance's. So for many rows its
quantiles are solved on a grid of those two and interpolated, and the error is measured on some of the rows.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.curves import Curves
from degbayes.numerics.quadrature import positive_normal_rule
from degbayes.numerics.roots import solve_rising
from degbayes.numerics.special import probit
from degbayes.system.processes import Process

_REACH = 6.0
_SCORES = np.linspace(-_REACH, _REACH, 61)[:, None]
_SPACING = (0.3, 0.12)  # Of the grid, in the logarithms of the wear's spread and the distance's.
_QUADRATURE_ERROR = 1e-6


def clock_at_failure(process: Process, distance: Array, sd: Draws) -> Curves:
    """One row for each entry of the mean `distance`."""
    spread = np.maximum(process.sigma / np.sqrt(process.drift * distance), 1e-9)
    ratio = np.maximum(sd / distance, 1e-3 * np.minimum(spread, 1))  # A smaller one changes nothing.
    axes = [_axis(np.log(values), spacing) for values, spacing in zip((spread, ratio), _SPACING, strict=True)]
    if len(distance) <= 32 + 2 * len(axes[0]) * len(axes[1]):
        curves = _standard(process, spread, ratio)
    else:
        curves = _interpolated(process, spread, ratio, axes)
    return replace(curves, log_time=curves.log_time + np.log(distance / process.drift)[:, None])


def _axis(values: Array, spacing: float) -> Array:
    width = np.ptp(values)
    return np.linspace(values.min(), values.max(), 4 + int(width / spacing) if width > 1e-9 else 1)


def _standard(process: Process, spread: Array, ratio: Array) -> Curves:
    """At a drift and a mean distance of 1."""
    standard = draws.unchecked(process, drift=1.0, sigma=spread)

    def score(log_clock: Array) -> Array:
        clock = np.exp(log_clock)
        if not process.diffuse:
            passed, short = np.maximum(ndtr((clock - 1) / ratio) - ndtr(-1 / ratio), 0), ndtr((1 - clock) / ratio)
            return probit(passed / (passed + short), short / (passed + short))
        nodes, weights = positive_normal_rule(1.0, ratio, clock, spread * np.sqrt(clock))
        passed, short = standard.passage(nodes, clock, clock)
        return probit((weights * passed).sum(axis=0), (weights * short).sum(axis=0))

    curves = Curves.tabulate(score, np.zeros(len(spread)), _QUADRATURE_ERROR, _REACH)
    return replace(curves, error=curves.error + _QUADRATURE_ERROR)


def _interpolated(process: Process, spread: Array, ratio: Array, axes: list[Array]) -> Curves:
    from scipy.interpolate import make_interp_spline  # It is slow to import, and few runs need it.

    grid = _standard(process, *np.exp(np.meshgrid(*axes, indexing="ij")).reshape(2, -1))
    start = np.zeros((len(_SCORES), len(grid.used)))
    solved = solve_rising(lambda log_clock: grid.at_log_time(log_clock)[0], _SCORES, start, 1e-7, reach=60)
    first, second = (
        make_interp_spline(axis, np.eye(len(axis)))(np.log(values)) if len(axis) > 1 else np.ones((len(values), 1))
        for axis, values in zip(axes, (spread, ratio), strict=True)
    )
    table = solved.reshape(len(_SCORES), len(axes[0]), -1)
    knots = sum(first[:, at] * (table[:, at] @ second.T) for at in range(len(axes[0])))
    # Among the rarest early failures the quantiles bend sharply, and a spline can overshoot.
    knots = np.minimum.accumulate(np.asarray(knots)[::-1])[::-1] + 1e-10 * _SCORES
    curves = Curves.through(knots, _SCORES + 0 * knots, np.zeros(len(spread), bool), 0.0)
    some = np.argsort(ratio)[draws.spaced(len(ratio), 16)]
    exact = _standard(process, spread[some], ratio[some])
    clocks = np.exp(exact.log_time.T)
    missed = abs(draws.take(curves, some).tails(clocks)[0] - exact.tails(clocks)[0]).max()
    return replace(curves, error=float(missed) + exact.error)
