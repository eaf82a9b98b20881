"""The futures of a row that stands for many identical units, at a cost that does not grow with their number.

Under a policy that only replaces, the units are sorted into *strata*: those that fail in each period, and those that
last until the planned replacement or the horizon. Within a draw those counts are multinomial, with exact chances,
however rare. The engine gives the mean and variance of what else befalls a unit of each stratum, and the sum of that
is drawn from a law with the same two moments.
"""

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.surface import Surface
from degbayes.prognosis.lifetime.new_unit import life_law
from degbayes.prognosis.lifetime.passage import passage
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.fleet.futures import Futures, Starts, starts_of
from degbayes.system.locations import Location
from degbayes.system.system import System

_KNOTS = 32


def cohort_totals(
    futures: Futures, state: UnitState, since: float, size: int, paths: int, generator: np.random.Generator
) -> Array:
    """The totals, their means given the draw, and the squared numerical error, each as (outcome, future)."""
    system, distinct = state.system(futures.adviser.case.system), np.unique(state.particles.draw)
    chances, (draw, unit) = _strata(futures, state, since, distinct, paths, generator)
    start, location = futures.start([state], [since], unit), Location.join([state.location], [draw])
    outcomes = futures.of_units([state.unit], start, draw, location, int(generator.integers(2**63)))
    outcomes = outcomes.reshape(len(outcomes), len(chances), -1, outcomes.shape[1] // chances.size)

    # By (outcome, stratum): what is certain, and then for each draw the mean and variance of the rest.
    least = outcomes.min(axis=(2, 3))
    mean, variance = (outcomes - least[..., None, None]).mean(axis=-1), outcomes.var(axis=-1, ddof=1)
    noise, expected = variance / outcomes.shape[-1], (chances * mean).sum(axis=-1)
    dispersion = (chances * variance).sum(axis=-1) / np.maximum(expected, 1e-300)
    if (
        len(distinct) > 1 and noise.any()
    ):  # The engine's noise would be multiplied by the count, and pass for the posterior's spread.
        mean = np.maximum(Surface(draws.take(system, distinct)).denoised(mean, noise), 0)
        mean *= (expected / np.maximum((chances * mean).sum(axis=-1), 1e-300))[..., None]

    of_future = np.arange(size) * len(distinct) // size
    counts = generator.multinomial(state.count, chances.T[of_future]).T
    rest, rest_variance = np.zeros((2, len(outcomes), size))
    for stratum, count in enumerate(counts):
        share = mean[:, stratum, of_future] * count
        rest, rest_variance = rest + share, rest_variance + dispersion[:, stratum, None] * share
    totals = least @ counts + _with_moments(rest, rest_variance, np.array(futures.names) != "cost", generator)
    means = state.count * (chances * (least[..., None] + mean)).sum(axis=1)[:, of_future]
    error = (chances**2 * noise).sum(axis=(1, 2)) * (state.count / len(distinct)) ** 2
    if np.ravel(unit.get("delay", 0.0))[-1] < futures.ends[-1]:  # A failure may be too rare for any path to meet it.
        error[0] += (state.count * chances[-1].mean() / outcomes[0, -1].size) ** 2
    return np.stack(np.broadcast_arrays(totals, means, error[:, None]))


def _strata(
    futures: Futures, state: UnitState, since: float, distinct: Array, paths: int, generator: np.random.Generator
) -> tuple[Array, Starts]:
    """Their chances as (stratum, draw), and equally many paths for each of those."""
    system, decision, ends = futures.adviser.case.system, futures.adviser.decision(state), futures.ends
    own_stress = system.process.has_signal and any(
        stress.onward(state.data, name, state.row) != stress.use for name, stress in system.stress.items()
    )
    planned = min(decision.wait - since, ends[-1])
    if (
        not futures.adviser.policy.only_replaces
        or (system.units_differ and not system.process.has_signal)
        or system.hidden_failures
        or own_stress
        or decision.action != codes.WAIT
        or planned <= 0
    ):
        paths = len(distinct) * max(paths // len(distinct), 4)
        return np.ones((1, len(distinct))), starts_of(system, [state], [since], paths, generator)
    edges = np.unique(np.append(0, np.minimum(ends, planned)))
    times = np.union1d(edges, np.linspace(0, min(planned, 8 * np.median(state.system(system).rough_life)), _KNOTS + 1))
    cdf = _cdf(state.system(system), state, since, distinct, times)
    at_edges = cdf[np.searchsorted(times, edges)]
    chances = np.diff(at_edges, axis=0, append=1)

    # Most units usually survive, but all strata get as many paths. A failure's time is drawn from the cdf.
    shape = (len(edges) - 1, len(distinct), max(paths // chances.size, 2))
    shares = (np.arange(shape[2]) + generator.random(shape)) / shape[2]
    wanted, column = at_edges[:-1, :, None] + shares * chances[:-1, :, None], np.arange(len(distinct))[:, None]
    knot = sum(row[:, None] < wanted for row in cdf[1:-1]) + np.zeros(shape, int)
    before, after = cdf[knot, column], cdf[knot + 1, column]
    failure = times[knot] + np.diff(times)[knot] * (wanted - before) / np.maximum(after - before, 1e-300)
    failure = np.clip(failure, edges[:-1, None, None] * (1 + 1e-9), edges[1:, None, None])
    delay = np.append(failure, np.full(shape[1:], planned))
    wear = np.where(np.arange(len(delay)) < failure.size, 2 * np.max(system.distance), 0.0)
    unit = {"delay": delay, "time": state.service + since, "age": state.age + since + delay, "wear": wear}
    unit["own_distance"] = np.max(system.distance)  # The stratum has decided whether it fails.
    return chances, (np.tile(np.repeat(distinct, shape[2]), len(chances)), unit)


def _cdf(system: System, state: UnitState, since: float, distinct: Array, times: Array) -> Array:
    """The chance of failing within each time, as (time, draw). A unit with a count has only its age on record."""
    if not system.process.has_signal:
        own = state.particles
        law = passage(draws.take(system.process, distinct), 1.0, own.speed, since * own.speed - own.wear)
        return law.tails(times[:, None])[0]
    passed, short = (tail[:, distinct] for tail in life_law(system).tails(state.age + since + times[:, None]))
    cdf = np.where(passed[0] < 0.5, passed - passed[0], short[0] - short) / np.maximum(short[0], 1e-300)
    return np.maximum.accumulate(np.where(short[0] > 1e-300, cdf.clip(0, 1), times[:, None] > 0))


def _with_moments(mean: Array, variance: Array, whole: Array, generator: np.random.Generator) -> Array:
    """Draws as (outcome, future): a multiple of a Poisson count or, for a whole number that varies less, a binomial."""
    totals, live = np.zeros(mean.shape), mean > 0
    mean, variance, whole = mean[live], variance[live], np.broadcast_to(whole[:, None], live.shape)[live]
    step = np.maximum(variance / mean, 1e-15 * mean)
    drawn, narrow = step * generator.poisson(mean / step), whole & (step < 0.99)
    trials = np.ceil(mean[narrow] / (1 - step[narrow]))
    drawn[narrow] = generator.binomial(trials.astype(int), mean[narrow] / trials)
    totals[live] = np.where(whole, np.floor(drawn + generator.random(len(drawn))), drawn)
    return totals
