"""Lives of many draws from those of a few.

In units of the clock that the mean wear needs, a closed-form passage law has one parameter left: the wear's spread by
then. So its quantiles are solved at a few spreads and interpolated, and the result is checked on some of the draws.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.curves import REACH, Curves
from degbayes.numerics.roots import solve_rising
from degbayes.numerics.special import normal_density, probit
from degbayes.system.processes import Process


def by_spread(process: Process, distance: Array) -> Curves | None:
    """For new units of the typical speed. None if the interpolation is not close enough."""
    return _interpolated(process, distance, 57) or _interpolated(process, distance, 113)


def _interpolated(process: Process, distance: Array, count: int) -> Curves | None:
    shares = np.linspace(0, 1, count)[:, None]
    scores = REACH * (shares * (1 + shares) - 1)  # Closer together among the early failures, where curves bend most.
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
    if not (missed * np.exp(-(exact**2) / 8) < 2e-4).all() or (missed * normal_density(exact)).max() > 1e-6:
        return None
    return replace(curves, error=float((missed * normal_density(exact)).max()))
