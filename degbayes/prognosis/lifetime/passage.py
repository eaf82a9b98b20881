"""The law of the time that wear takes to cover a distance. Each row is a draw, or a draw at one speed and level."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from degbayes.estimate import Array, Draws
from degbayes.numerics import draws
from degbayes.numerics.curves import REACH, Curves
from degbayes.numerics.quadrature import legendre, log_moments, lognormal_rule
from degbayes.numerics.roots import solve_rising
from degbayes.numerics.special import normal_density, probit
from degbayes.numerics.volterra import passage_curves
from degbayes.prognosis.lifetime.interpolation import by_shape, by_spread
from degbayes.prognosis.lifetime.normal_distance import clock_at_failure
from degbayes.prognosis.sampling.stepping import simulated_passage
from degbayes.system.compound.sums import Sum
from degbayes.system.effects.sampled_speeds import SampledSpeeds
from degbayes.system.effects.unit_speed import UnitSpeed
from degbayes.system.lives import LifeLaw
from degbayes.system.processes import Process, hitting
from degbayes.work import on_cores

type Tails = Callable[[Draws], tuple[Array, Array]]

SIMULATED = "simulation"
_ROWS_AT_ONCE = 16_000
_COSTLY_SPEEDS = 64
_MANY_DRAWS = 400


@dataclass(frozen=True, eq=False)
class Passage:
    tails: Tails
    """Times as (..., row) → the chances of having passed by then, and of not having."""
    method: str
    tabulated: Callable[[], Curves]
    exact: bool
    bound: Callable[[Draws, float], tuple[Array, Array]] | None = None
    """For an inversion, to a tolerance: the chance of not having passed, and its error."""

    @cached_property
    def curves(self) -> Curves:
        return self.tabulated()

    @property
    def error(self) -> float:
        return 0.0 if self.exact else self.curves.error

    def warped(self, worn: Callable[[Array], Array], guess: Array) -> "Passage":
        """Where a time counts only as far as it has `worn`. `guess` is a rough life for each row."""

        def tails(time: Draws) -> tuple[Array, Array]:
            return self.tails(worn(np.asarray(time)))

        return Passage(tails, self.method, lambda: _tabulate(tails, guess, self.error), self.exact)

    def or_sooner(self, other: Tails, guess: Array) -> "Passage":
        """The first of this passage and an independent failure. `guess` is a rough life for each row."""

        def tails(time: Draws) -> tuple[Array, Array]:
            (passed, short), (struck, spared) = self.tails(time), other(time)
            return passed + short * struck, short * spared

        def tabulated() -> Curves:
            curves = _tabulate(tails, guess, 3 * self.error)
            return replace(curves, error=curves.error + self.error)

        return Passage(tails, self.method, tabulated, self.exact)

    @classmethod
    def from_curves(cls, curves: Curves, method: str) -> "Passage":
        return cls(curves.tails, method, lambda: curves, exact=False)


def passage(
    process: Process, distance: Draws, speed: Draws = 1.0, age: Draws = 0.0, si: bool = False, step: float | None = None
) -> Passage:
    """From `age` on, at a known `speed`. `si` asks for that approximation in place of the Volterra equation."""
    size = max(draws.count(process), *map(np.size, (distance, speed, age)))
    if isinstance(process, Sum):
        return _of_a_sum(process, distance, speed, age, size)
    if isinstance(process, LifeLaw):
        of_life = process.at_speed(speed).tails_from(age / speed * np.ones(size))
        return Passage(of_life, "closed form", lambda: _tabulate(of_life, process.wait_for(np.ones(size))), exact=True)
    if process.has_passage_law:

        def tails(time: Draws) -> tuple[Array, Array]:
            passed, short = process.passage(distance, process.step(age, time, speed), time)
            started = np.greater(time, np.zeros(size))
            return np.where(started, passed, 0.0), np.where(started, short, 1.0)

        def tabulated() -> Curves:
            many = size > 200 and process.diffuse and np.all(np.isinf(process.tail_power))
            quick = by_spread(process, distance * np.ones(size)) if many and np.all((speed == 1) & (age == 0)) else None
            return quick or _tabulate(tails, process.wait_for(distance, speed, age) * np.ones(size))

        return Passage(tails, "closed form", tabulated, exact=True)
    return _by_volterra(process, distance, 0.0, speed, age, si, step)


def _by_volterra(
    process: Process, distance: Draws, sd: Draws, speed: Draws, age: Draws, si: bool, step: float | None = None
) -> Passage:
    clock, size = process.clock, max(draws.count(process), *map(np.size, (distance, speed, age)))
    noise_units = (distance / process.sigma, process.drift * speed / process.sigma)
    table = draws.rows(size, *noise_units, age, *clock.row)
    method = "approximation of Si et al. (2012)" if si else "Volterra equation"
    return Passage.from_curves(passage_curves(clock.kernel, table, not si, step, sd / process.sigma), method)


def _simulated(curves: Curves) -> Passage:
    """Its tail goes on along its last chord. Through noisy quantiles a spline can end flat, as if lives had no end."""
    slope = curves.slope.copy()
    slope[:, -1:] = np.diff(curves.score[:, -2:]) / np.diff(curves.log_time[:, -2:])
    return Passage.from_curves(replace(curves, slope=slope), SIMULATED)


def _of_a_sum(process: Sum, distance: Draws, speed: Draws, age: Draws, size: int) -> Passage:
    if not process.monotone:
        return _simulated(simulated_passage(process, distance, lambda _: speed, age, size))

    def bound(time: Draws, tolerance: float = process.tolerance) -> tuple[Array, Array]:
        gains = process.law(distance + np.zeros(size), process.step(age, time, speed), tolerance)
        return gains.cdf, gains.error

    def tails(time: Draws) -> tuple[Array, Array]:
        short = bound(time)[0]
        return 1 - short, short

    def tabulated() -> Curves:
        guess, errors = process.wait_for(distance, speed, age) * np.ones(size), [0.0]

        def score(log_time: Array) -> Array:
            short, error = bound(np.exp(log_time))
            errors.append(error.mean(axis=0).max() if log_time.ndim > 1 else 0.0)
            short = np.clip(short, 1e-9, 1 - 1e-9)
            return probit(1 - short, short)

        reach = -float(ndtri(min(30 * max(process.tolerance, 1e-8), 0.01)))
        curves = Curves.tabulate(score, np.log(guess), 3 * process.tolerance, reach)
        error, endless = curves.error + errors[-1], curves.endless
        if endless.any():  # A steady drift ends all the lives that are left at once, just past the last knot.
            endless = endless & (score(curves.span[1] + 0.1) < reach - 1)
        return replace(curves, endless=endless | (process.tail_power <= 1), error=error)

    return Passage(tails, "inversion of the characteristic function", tabulated, False, bound)


def birnbaum_saunders(process: Process, distance: Array) -> Passage:
    """For a new unit of the typical speed."""

    def tails(time: Draws) -> tuple[Array, Array]:
        clock = process.step(0.0, time)
        logs = hitting.birnbaum_saunders(distance, process.drift * clock, process.variance(clock, time), np)
        return np.exp(logs[hitting.PASSED]), np.exp(logs[hitting.SHORT])

    return Passage.from_curves(_tabulate(tails, process.wait_for(distance)), "approximation of Birnbaum and Saunders")


def _tabulate(tails: Tails, guess: Array, noise: float = 0.0, reach: float = REACH) -> Curves:
    return Curves.tabulate(lambda log_time: probit(*tails(np.exp(log_time))), np.log(guess), noise, reach)


def new_unit_passage(
    process: Process, distance: Array, speed: UnitSpeed | SampledSpeeds, si: bool = False, distance_sd: Draws = 0.0
) -> Passage:
    """For a new unit, mixed over the law of its speed, and over a normal distance that is cut off at 0.

    `distance` has an entry for each draw.
    """
    sd, size = distance_sd + 0 * distance, len(distance)
    if (sd.any() and isinstance(process, Sum)) or (speed.varies and not (process.has_passage_law or process.hitting)):
        return _simulated(simulated_passage(process, distance, speed.quantiles, 0.0, size, sd))
    if not speed.varies:
        law = _from_new(process, distance, sd, 1.0, si)
    elif isinstance(speed, SampledSpeeds):
        law = _over_sampled_speeds(process, distance, sd, speed, si)
    else:
        law = _over_lognormal_speeds(process, distance, sd, np.maximum(speed.cv, 1e-6) * np.ones(size), si)
    return replace(law, method=f"{law.method}, mixed over a normal distance to failure") if sd.any() else law


def _from_new(process: Process, distance: Array, sd: Array, speed: Draws, si: bool) -> Passage:
    if not sd.any():
        return passage(process, distance, speed, si=si)
    if not process.has_passage_law:
        return _by_volterra(process, distance, sd, speed, 0.0, si)
    base = clock_at_failure(sped := process.at_speed(speed), distance, sd)
    if process.stationary:
        return Passage.from_curves(base, "closed form")
    curves = _tabulate(lambda time: base.tails(sped.step(0.0, time)), process.wait_for(distance, speed), base.error)
    return Passage.from_curves(replace(curves, error=curves.error + base.error), "closed form")


def _over_sampled_speeds(process: Process, distance: Array, sd: Array, sampled: SampledSpeeds, si: bool) -> Passage:
    speeds = sampled.nodes(len(distance))[0]
    speeds = speeds if process.on_clock else speeds[draws.spaced(len(speeds), _COSTLY_SPEEDS)]
    weights, curves, at_once = np.full(len(speeds), 1 / len(speeds)), [], _ROWS_AT_ONCE // len(speeds)
    for start in range(0, len(distance), at_once):
        at = slice(start, start + at_once)
        piece, method = _mixture(draws.take(process, at), distance[at], sd[at], speeds[:, at], weights, si)
        curves.append(piece)
    thinned = " evenly spaced ones of the" * (len(speeds) < len(sampled.units))
    return Passage.from_curves(Curves.join(curves), f"{method}, mixed over {len(speeds)}{thinned} units' speeds")


def _over_lognormal_speeds(process: Process, distances: Array, sds: Array, cvs: Array, si: bool) -> Passage:
    methods = []

    def solve(rows: Array) -> Curves:
        law = _by_quadrature(draws.take(process, rows), distances[rows], sds[rows], cvs[rows], si)
        methods.append(law.method)
        return law.curves

    many = len(distances) >= _MANY_DRAWS and process.diffuse and not isinstance(process, Sum)
    if many and (curves := by_shape(solve, process, distances, sds, cvs)):
        return Passage.from_curves(curves, methods[0])
    return _by_quadrature(process, distances, sds, cvs, si)


def _by_quadrature(process: Process, distances: Array, sds: Array, cvs: Array, si: bool) -> Passage:
    size = len(distances)
    if process.on_clock:
        whole = clock_at_failure(process, distances, sds) if sds.any() else None

        def of_rows(rows: slice) -> Curves:
            some = draws.take(process, rows)
            base = draws.take(whole, rows) if whole else _on_clock(some, distances[rows])
            return _mixed_on_clock(some, base, distances[rows], cvs[rows], sds[rows])

        curves = on_cores(of_rows, draws.slices(size, 250))
        return Passage.from_curves(Curves.join(curves), "closed form, with quadrature over the unit effect")
    # The survival probability steps from 1 to 0 over this many sds of the log speed. Nodes must be closer than that.
    noise = np.maximum(np.hypot(process.spread(distances, 1 + 2 * cvs), sds / (distances + 3 * sds)), 1e-6)
    wanted = (1.1 if size <= 256 else 1.4) / np.hypot(1.3, log_moments(cvs)[1] * np.hypot(1 / noise, 1.5))
    steps, order = np.maximum(wanted, min(2e-6 * size + 1e-3, 0.05)), np.argsort(wanted)
    curves, start = [], 0
    while start < size:
        at = order[start : start + max(1, int(_ROWS_AT_ONCE * steps[order[start]] / 14))]
        speeds, weights = lognormal_rule(cvs[at], steps[at[0]], reach=5.0)
        piece, method = _mixture(draws.take(process, at), distances[at], sds[at], speeds, weights, si, quadrature=True)
        curves.append(piece)
        start += len(at)
    joined = draws.take(Curves.join(curves), np.argsort(order))
    return Passage.from_curves(joined, f"{method}, with quadrature over the unit effect")


def _mixture(
    process: Process, distance: Array, sd: Array, speeds: Array, weights: Array, si: bool, quadrature: bool = False
) -> tuple[Curves, str]:
    """Over `speeds` as (node, draw). With `quadrature` they stand for a continuous law, which adds to the error."""
    draw = np.tile(np.arange(len(distance)), len(weights))
    given = _from_new(draws.take(process, draw), distance[draw], sd[draw], speeds.ravel(), si)
    # Where speed only rescales the clock, one table for each draw is quicker than the closed form at many speeds.
    base = (
        _on_clock(process, distance)
        if process.on_clock and process.diffuse and len(weights) > 8 and given.exact and not process.speeds_time
        else None
    )

    def tails(time: Draws) -> tuple[Array, Array]:
        if base:
            both = base.tails(process.step(0.0, time)[..., None, :] * speeds)
        else:
            both = given.tails(np.tile(time, len(weights)))
        passed, short = (weights @ tail.reshape(*np.shape(time)[:-1], *speeds.shape) for tail in both)
        return passed, short

    guess, error = process.wait_for(distance, weights @ speeds), base.error if base else 0.0
    if quadrature:  # Each half of the nodes is a rule with twice the step, and about the fourth root of the error.
        half = 2 * weights[::2] @ given.tails(np.tile(guess, len(weights)))[0].reshape(speeds.shape)[::2]
        error += float((5 * abs(half - tails(guess)[0]).max()) ** 4) + 1e-6
    inverted = given.bound is not None
    error += 0.0 if inverted else given.error
    curves = _tabulate(tails, guess, 3 * error, 5.0 if inverted else REACH)
    heavy = False if given.exact or inverted else weights @ given.curves.endless.reshape(speeds.shape) > 1e-6
    return replace(curves, endless=curves.endless | heavy, error=curves.error + error), given.method


def _on_clock(process: Process, distance: Array) -> Curves:
    """The law of the clock at failure."""
    guess = distance / process.drift if process.has_signal else process.wait_for(distance)
    return _tabulate(lambda clock: process.passage(distance, clock, clock), guess)


def _mixed_on_clock(process: Process, base: Curves, distance: Array, cv: Array, sd: Array) -> Curves:
    """Speed only rescales the clock, so log(clock at failure) − log(speed) is a sum of two independent terms.

    `base` is the law of that clock. A wide `sd` gives it a long early tail, which gets nodes of its own. Where speed
    acts on time, the first term is the log of the age at which that clock is reached.
    """
    first, last = base.span
    centre, spread = log_moments(cv)
    shoulder = base.log_time[np.arange(len(cv)), (base.score < -2).sum(axis=1)]
    ends: tuple[Array, ...] = (first, shoulder, last) if (sd > distance / 8).any() else (first, last)
    nodes, weights = legendre(40 if len(ends) == 2 else 24)
    weights = np.tile(weights, len(ends) - 1)
    at_most: tuple[Draws, Draws] = (1.0, 0.0)
    if process.speeds_time:  # A bounded clock may stop short of failure, at any speed.
        ends = tuple(np.log(process.clock.age_at(np.exp(end))) for end in ends)
        # Where the clock does reach the end of `base`, the last 1e-12 there is no share that never fails.
        reached = process.step(0.0, np.exp(ends[-1]))
        stops, (passed, short) = np.log(reached) < last - 1e-6, base.tails(reached)
        at_most = np.where(stops, passed, 1.0), np.where(stops, short, 0.0)

    def tails(time: Draws) -> tuple[Array, Array]:
        shift = np.log(np.maximum(time, 1e-300) if process.speeds_time else process.step(0.0, time)) + centre
        # Integrate over the scores of log speed at which neither term is in its far tail.
        edges = np.stack([np.clip((end - shift) / spread, -8.5, 8.5) for end in ends])
        low, high, widths = edges[0], edges[-1], np.diff(edges, axis=0)[:, None]
        scores = edges[:-1, None] + widths * nodes.reshape(-1, *[1] * shift.ndim)
        scores, mass = (part.reshape(-1, *shift.shape) for part in (scores, widths * normal_density(scores)))
        sped = shift + spread * scores
        given = base.at_log_time(np.log(process.step(0.0, np.exp(sped))) if process.speeds_time else sped)[0]
        smaller = mass * ndtr(-abs(given))
        passed, short = (np.where(side, smaller, mass - smaller) for side in (given < 0, given >= 0))
        passed, short = np.tensordot(weights, passed, 1), np.tensordot(weights, short, 1) + ndtr(low)
        return passed + ndtr(-high) * at_most[0], short + ndtr(-high) * at_most[1]

    error = max(base.error, 2e-5) * bool(sd.any())
    # Chances below the last knot of `base` are extrapolated, so finer knots would only follow the kink there.
    noise = max(3 * error, 10 * float(ndtr(-REACH)))
    curves = _tabulate(tails, process.wait_for(distance), noise, 5.0 if error else REACH)
    return replace(curves, error=curves.error + error)


def mixture_quantiles(tails: Tails, chances: Array, guess: Array) -> Array:
    """Quantiles (chance, group) of equal mixtures of rows. `guess` is (group, row of the group)."""

    def score(log_time: Array) -> Array:
        both = tails(np.repeat(np.exp(log_time), guess.shape[1], axis=-1))
        passed, short = (tail.reshape(*log_time.shape, -1).mean(axis=-1) for tail in both)
        return probit(passed, short)

    start = np.log(np.median(guess, axis=1)) * np.ones((len(chances), 1))
    log_time = solve_rising(score, probit(chances, 1 - chances)[:, None], start, 1e-6, reach=80)
    return np.where(log_time >= start + 80, np.inf, np.where(log_time <= start - 80, 0.0, np.exp(log_time)))
