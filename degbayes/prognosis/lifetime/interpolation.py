"""Lives of many draws from those of a few.

In units of the clock that the mean wear needs, a closed-form passage law has one parameter left: the wear's spread by
then. So its quantiles are solved at a few spreads and interpolated, and the result is checked on some of the draws.
Where units differ, the spread of their speeds and the bend of the trend count too, and a polynomial takes them all.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.curves import REACH, Curves
from degbayes.numerics.roots import solve_rising
from degbayes.numerics.special import normal_density, probit
from degbayes.numerics.surface import Surface
from degbayes.system.processes import Process
from degbayes.work import small_matrices

_TOLERANCE, _HOPELESS, _CHECKED = 1e-6, 2e-3, 24


def by_spread(process: Process, distance: Array) -> Curves | None:
    """For new units of the typical speed. None if the interpolation is not close enough."""
    return _interpolated(process, distance, 57) or _interpolated(process, distance, 113)


def _scores(count: int) -> Array:
    """A column. They lie closer together among the early failures, where curves bend most."""
    shares = np.linspace(0, 1, count)[:, None]
    return REACH * (shares * (1 + shares) - 1)


def _interpolated(process: Process, distance: Array, count: int) -> Curves | None:
    scores = _scores(count)
    log_spread = np.log(process.sigma / np.sqrt(process.drift * distance))
    centre, half = (log_spread.max() + log_spread.min()) / 2, np.ptp(log_spread) / 2 + 1e-9
    nodes = chebpts1(10 + int(min(24 * half, 60)))
    spread = np.exp(centre + half * nodes)
    standard = draws.unchecked(process, drift=1.0, sigma=spread)

    def score(log_clock: Array) -> Array:
        return probit(*standard.passage(1.0, np.exp(log_clock), np.exp(log_clock)))

    solved, nudge = (
        solve_rising(score, scores, 2 * np.arcsinh(scores * spread / 2), 1e-8),
        1e-3 * np.minimum(spread, 1),
    )
    at_nodes = np.stack([solved.T, ((score(solved + nudge) - score(solved - nudge)) / (2 * nudge)).T])
    basis = chebvander((log_spread - centre) / half, len(nodes) - 1) @ np.linalg.inv(chebvander(nodes, len(nodes) - 1))
    knots, slopes = basis @ at_nodes
    knots += np.log(distance / process.drift)[:, None]
    if not process.stationary:
        with np.errstate(all="ignore"):
            ages = process.clock.age_at(clock := np.exp(knots.T))
            knots[:], slopes[:] = np.log(ages).T, slopes * (ages * process.clock.pace(ages) / clock).T
    if not (np.isfinite(knots).all() and (knots[:, 1:] > knots[:, :-1]).all() and (slopes > 0).all()):
        return None
    size = len(distance)
    curves = Curves(knots, np.tile(scores.T, (size, 1)), slopes, np.full(size, len(scores)), np.zeros(size, bool), 0.0)
    if process.stationary:
        few = replace(draws.take(curves, np.arange(len(nodes))), log_time=solved.T.copy(), slope=at_nodes[1].copy())
        shares = few.survival_integral()(np.exp(solved)) / np.exp(solved)
        curves = replace(curves, lived=basis @ shares.T * np.exp(knots))
    extremes = [pick(values) for pick in (np.argmin, np.argmax) for values in (log_spread, knots[:, -1] - knots[:, 0])]
    some = np.append(draws.spaced(len(distance), 12), extremes)
    middles, checked = (knots[some, 1:] + knots[some, :-1]).T / 2, draws.take(process, some)
    exact = probit(*checked.passage(distance[some], checked.step(0.0, np.exp(middles)), np.exp(middles)))
    missed = abs(draws.take(curves, some).at_log_time(middles)[0] - exact)
    if not (missed * np.exp(-(exact**2) / 8) < 2e-4).all() or (missed * normal_density(exact)).max() > _TOLERANCE:
        return None
    return replace(curves, error=float((missed * normal_density(exact)).max()))


@small_matrices()
def by_shape(
    solve: Callable[[Array], Curves], process: Process, distance: Array, sd: Array, cv: Array
) -> Curves | None:
    """For new units with lognormal speeds, from `solve` at some draws. None if the interpolation is not close enough.

    It may miss a chance by 1e-6, or by the error of `solve` if that is larger.
    """
    size, life = len(distance), process.wait_for(distance)
    on_clock = process.on_clock and not process.speeds_time  # The law of the clock at failure knows no trend.
    with np.errstate(all="ignore"):
        bend = life * process.clock.pace(life) / process.step(0.0, life)
        shape = np.array([process.spread(distance), np.log1p(cv), 1 + sd / distance, bend][: 4 - on_clock])
    if not (np.isfinite(shape).all() and (shape > 0).all()):
        return None
    surface = Surface(dict(enumerate(shape.round(12))))
    for degree in dict.fromkeys(min(surface.degree_within(size // share), most) for share, most in ((30, 9), (12, 14))):
        chosen, weights = surface.design(degree)
        others = surface.outermost[~np.isin(surface.outermost, chosen)]
        checked = np.append(others[: _CHECKED // 2], others[draws.spaced(len(others), _CHECKED // 2)])
        solved = solve(np.append(chosen, checked))
        if solved.endless.any():
            return None
        nodes, exact = (draws.take(solved, rows) for rows in (slice(len(chosen)), slice(len(chosen), None)))
        quantiles = np.exp(_log_quantiles(nodes, scores := _scores(85)))
        with np.errstate(all="ignore"):
            if on_clock:
                clocks = draws.take(process, chosen).step(0.0, quantiles) / (mean := distance / process.drift)[chosen]
                knots = np.log(process.clock.age_at(_rising(clocks, weights) * mean))
            else:
                knots = np.log(_rising(quantiles / life[chosen], weights) * life)
        if not (np.isfinite(knots).all() and (np.diff(knots, axis=0) > 0).all()):
            continue
        curves = Curves.through(knots, np.tile(scores, size), np.zeros(size, bool), 0.0)
        middles = (knots[1:, checked] + knots[:-1, checked]) / 2
        wanted = exact.at_log_time(middles)[0]
        missed = abs(draws.take(curves, checked).at_log_time(middles)[0] - wanted)
        error = float((missed * normal_density(wanted)).max())
        in_tails = (missed * np.exp(-(wanted**2) / 8) < 2e-4) | (missed * normal_density(wanted) < solved.error)
        if error <= max(_TOLERANCE, solved.error) and in_tails.all():
            return replace(curves, error=solved.error + error)
        if error > _HOPELESS:
            break
    return None


def _rising(quantiles: Array, weights: Array) -> Array:
    """Interpolates quantiles (score, draw) by the logarithms of their log gaps, so that they stay in order."""
    logs, middle = np.log(quantiles), len(quantiles) * 5 // 8
    risen = np.cumsum(np.exp(np.log(np.diff(logs, axis=0)) @ weights), axis=0)
    return np.exp(np.vstack([np.zeros(weights.shape[1]), risen]) - risen[middle - 1] + logs[middle] @ weights)


def _log_quantiles(curves: Curves, scores: Array) -> Array:
    start = np.add(*curves.span) / 2 + 0 * scores
    return solve_rising(lambda log_time: curves.at_log_time(log_time)[0], scores, start, 1e-9)
