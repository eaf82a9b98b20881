"""Runs the engine until a standard error is met, and turns its sums into rates for each draw."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.surface import Surface
from degbayes.simulation import codes
from degbayes.simulation.costs import Case, rates_of
from degbayes.simulation.engine.runner import Engine, Start, Sums, most_events
from degbayes.simulation.policies import Policy
from degbayes.simulation.results import TRANSIENTS, LongRun, TransientLosses
from degbayes.system.mixture import Member
from degbayes.work import Workers

_MOST_EVENTS = 4e8  # About a minute of work.
_FEWEST_PATHS = 32  # For each draw, so that the correction of a ratio's bias holds.


class EndlessCycleError(DegbayesError):
    """The policy never gets to a replacement."""


@dataclass(frozen=True)
class Effort:
    """Simulate `paths` in all, and then more until the relative standard error is under `error`."""

    seed: int
    error: float = 1e-3
    paths: int = 200_000
    events: float = _MOST_EVENTS
    executor: Workers = None
    patience: float = 15_000
    """The milliseconds, as solvers count them, that a solver may take before the engine is used instead."""
    lenient: bool = False
    """Whether the `error` may be up to twice as large, while it is under a hundredth of the cost's sd over the draws.

    The draws themselves only give the mean to about a thirtieth of that sd.
    """

    def share(self, member: Member) -> "Effort":
        """One model's part, such that the pooled mean has the error wanted."""
        error, events = self.error / member.weight**0.5, self.events * member.weight
        return replace(self, seed=member.seed(self.seed), error=error, paths=member.share(self.paths), events=events)


def _engine(
    case: Case, policy: Policy, times: Array | None = None, window: float = 0.0, start: Start | None = None
) -> Engine:
    """Where a fleet has assets or locations, it runs each draw in each class of them."""
    if assets := case.system.assets:
        return Engine(case, policy, times, window, None, *assets.rows)
    if not (locations := case.system.locations):
        return Engine(case, policy, times, window, start)
    draw, location = locations.rows
    if start:
        unit = {name: locations.spread(value) for name, value in start.unit.items()}
        start = Start(unit, np.tile(start.memory[0], (len(draw), 1)))
    return Engine(case, policy, times, window, start, draw, location)


def _cycles(case: Case, policy: Policy) -> Engine:
    """A case is laid out once for each kind of policy."""
    if not (kept := _laid_out(case, type(policy))):
        kept.append(_engine(case, policy))
    return kept[0].under(policy)


@lru_cache(maxsize=8)
def _laid_out(case: Case, kind: type[Policy]) -> list[Engine]:
    return []


def _by_draw(case: Case, mean: Array, variance: Array) -> tuple[Array, Array]:
    classes = case.system.classes
    return (classes.mean(mean), classes.mean(variance, 2)) if classes else (mean, variance)


def _run(engine: Engine, policy: Policy, effort: Effort, first: int, paths: int, among: Array | None = None) -> Sums:
    sums = engine.by_series(effort.seed, first, paths, among, effort.executor)
    if sums["unfinished"].any() and policy.mends and not engine.has_horizon and np.inf in vars(policy).values():
        raise EndlessCycleError(
            f"Under this {policy.kind} policy no unit is ever renewed, so it has no long-run cost. Give the "
            "overhaul policy, as its interval, the age at which units are retired. A forecast needs none."
        )
    if sums["unfinished"].sum() > 0.01 * paths * sums["unfinished"].shape[-1]:
        raise EndlessCycleError(
            f"Under the {policy.kind} policy a unit's cycle never ends: it makes {most_events(policy):,} "
            "visits, or waits for ever, without a replacement. Look for a gap or delay near 0, for repairs that "
            "are always enough, and for wear that stops, as it can under a saturating trend or a repair factor "
            "below 1."
        )
    return sums


def _whole(engine: Engine, paths: float) -> int:
    """Rounded up, so that each series has as many."""
    return engine.series * int(np.ceil(paths / engine.series))


def _affordable(engine: Engine, policy: Policy, effort: Effort) -> int:
    """The paths for each draw that the effort's events allow."""
    among = draws.spaced(engine.draws, 32)
    paths = 4 * engine.series  # A series gives up at its third endless cycle.
    work = _run(engine, policy, effort, 0, paths, among)["work"].sum() / (paths * len(among))
    return _whole(engine, max(4, effort.events / (work * policy.effort + 4) / engine.draws))


def _sums(
    engine: Engine, policy: Policy, effort: Effort, excess: Callable[[Sums, int], float]
) -> tuple[Sums, int, list[str]]:
    """By series. `excess(sums, paths)` is the standard error over the one wanted.

    It can fall faster than by the root of the paths, so they are at most quadrupled before it is looked at again.
    """
    run = partial(_run, engine, policy, effort)
    most = _affordable(engine, policy, effort)
    paths = min(_whole(engine, max(effort.paths / engine.draws, _FEWEST_PATHS)), most)
    sums = run(0, paths)
    while (over := excess(sums, paths)) > 1 and paths < most:
        more = min(_whole(engine, paths * min(1.1 * over**2 - 1, 3)), most - paths)
        sums, paths = sums + run(paths, more), paths + more
    warnings = []
    if over > 1:
        warnings.append(
            f"The simulation stopped at its limit of work, with {over:.2g} times the standard error wanted."
        )
    if unfinished := int(np.ceil(sums["unfinished"].sum())):
        warnings.append(
            f"{unfinished:,} of {paths * engine.draws:,} simulated lives were too long to follow to their end. "
            "They count up to where they were cut off."
        )
    return sums, paths, warnings


def _covariance(first: Array, second: Array) -> Array:
    """Of two sums over the series, from their parts (…, series, draw)."""
    count = first.shape[-2]
    return ((first - first.mean(axis=-2, keepdims=True)) * second).sum(axis=-2) * count / (count - 1)


def _ratio(top: Array, bottom: Array) -> tuple[Array, Array]:
    """A ratio of sums over the series, free of bias to first order (Beale's estimator), and its variance."""
    top, bottom = top / bottom.sum(axis=0), bottom / bottom.sum(axis=0)
    ratio = top.sum(axis=0)
    corrected = (ratio + _covariance(top, bottom)) / (1 + _covariance(bottom, bottom))
    residual = top - ratio * bottom
    return corrected, np.maximum(_covariance(residual, residual), 0)


def _error(variance: Array) -> Array:
    return np.sqrt(variance.sum(axis=-1)) / variance.shape[-1]


def long_run(case: Case, policy: Policy, effort: Effort, surface: Surface | None) -> LongRun:
    """With a `surface`, the simulation's noise is taken out of the spread over the draws."""

    def cost_rate(sums: Sums) -> tuple[Array, Array]:
        if not sums.totals[codes.SPAN].any(axis=0).all():
            raise EndlessCycleError(
                f"Under the {policy.kind} policy a cycle takes no time. Move its limit, or add a delay."
            )
        return _by_draw(case, *_ratio(case.cost(sums.totals), sums.totals[codes.SPAN]))

    def excess(sums: Sums, _: int) -> float:
        cost, variance = cost_rate(sums)
        wanted, sd = effort.error * cost.mean(), np.sqrt(max(cost.var() - variance.mean(), 0.0))
        return float(_error(variance) / max(wanted, effort.lenient * min(sd / 100, 2 * wanted), 1e-300))

    sums, _, warnings = _sums(_cycles(case, policy), policy, effort, excess)
    cost, cost_noise = cost_rate(sums)
    down, down_noise = _by_draw(case, *_ratio(sums.totals[codes.DOWN], sums.totals[codes.LENGTH]))
    sums = sums.merged
    rates = sums.totals[: codes.SPAN] / sums.totals[codes.SPAN]
    shares = case.prices * _by_draw(case, rates, rates)[0].mean(axis=1)
    breakdown = shares * cost.mean() / max(shares.sum(), 1e-300)
    if surface is not None:
        cost, down = surface.denoised(np.stack([cost, down]), np.stack([cost_noise, down_noise]))
    errors = float(_error(cost_noise)), float(_error(down_noise))
    failures = sums.failures / sums.totals[codes.LENGTH]
    by_cause = _by_draw(case, failures, failures)[0].mean(axis=1)
    return LongRun(
        np.maximum(cost, 0), np.clip(down, 0, 1), breakdown, *errors, "simulation", tuple(warnings), by_cause
    )


def rates(case: Case, policy: Policy, effort: Effort, limits: Array | None = None) -> tuple[Array, Array, float]:
    """Each of the rates as (rate, …, draw), their noise variances, and the number of cycles behind them.

    A periodic policy may be given lower `limits`, as wear, which make a middle axis. The series fall into two halves,
    whose difference shows the noise, and takes the bias out of the ratios (the jackknife).
    """
    engine = _cycles(case, policy)
    if limits is not None:
        engine = engine.with_lower_limits(limits, vars(policy)["detection"])
    paths = _whole(engine, max(min(effort.paths // engine.draws, _affordable(engine, policy, effort)), 8))
    sums = _run(engine, policy, effort, 0, paths)
    totals = sums.totals if limits is None else sums.by_limit.swapaxes(0, 1)
    first, second = (half.sum(axis=-2) for half in np.split(totals, 2, axis=-2))
    whole, first, second = rates_of(first + second), rates_of(first), rates_of(second)
    return *_by_draw(case, 2 * whole - (first + second) / 2, (first - second) ** 2 / 4), float(paths * engine.draws)


def transient(
    case: Case,
    policy: Policy,
    times: Array,
    window: float,
    start: Start | None,
    effort: Effort,
    surface: Surface | None,
) -> TransientLosses:
    def summary(sums: Sums, paths: int) -> tuple[Array, Array]:
        parts = sums.transients[:, : len(TRANSIENTS)].swapaxes(0, 1) / paths
        mean, noise = parts.sum(axis=-2), np.maximum(_covariance(parts, parts), 0)
        per_time = np.ones((len(TRANSIENTS), len(times), 1))
        per_time[TRANSIENTS.index("uptime"), :, 0] = 1 / np.where(times > 0, times, np.inf)
        return _by_draw(case, mean * per_time, noise * per_time**2)

    def excess(sums: Sums, paths: int) -> float:
        mean, noise = summary(sums, paths)
        errors = _error(noise)
        errors[-1] /= max(mean[-1].mean(axis=-1).max(), np.max(case.prices[: codes.DOWNTIME]), 1e-300)
        return float(errors.max() / effort.error)

    sums, paths, warnings = _sums(_engine(case, policy, times, window, start), policy, effort, excess)
    mean, noise = summary(sums, paths)
    mean = mean if surface is None else surface.denoised(mean, noise)
    return TransientLosses(mean, _error(noise), "simulation", tuple(warnings))
