"""How often each action is taken, over a grid of a rule's settings.

A cost rate is these rates times the prices, so a grid can be priced again with no model at hand.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.lifetime.new_unit import at_draws
from degbayes.simulation import codes
from degbayes.simulation.costs import PRICED, Case
from degbayes.simulation.engine import monte_carlo
from degbayes.simulation.engine.monte_carlo import Effort, EndlessCycleError
from degbayes.simulation.evaluate import check_policy, surface_of
from degbayes.simulation.optimize.axes import Axis, axes_for
from degbayes.simulation.optimize.sensitivity import as_dataset, as_planned, surfaces_around
from degbayes.simulation.policies import AgePolicy, OverhaulPolicy, PeriodicPolicy, Policy
from degbayes.simulation.policies.inspection import reachable_limit
from degbayes.simulation.results import Evaluation, Optimum
from degbayes.simulation.solvers import solver_for
from degbayes.system.mixture import Member

_DRAWS, _MOST_ROWS, _RANKED = 1000, 6000, 500
_PATHS, _EVENTS = 100_000, 1.2e7
"""For one setting, and for a whole grid."""
_FAILURE_COSTS = (1.0, 0.2, 5.0)


class Counts(NamedTuple):
    """Along their last axis they hold the rates of `codes`: the priced ones, and then the share of time down."""

    mean: Array
    """(…, rate), over the posterior. It is NaN where a cycle never ends."""
    low: Array
    high: Array
    """(…, a few, rate): the means over the draws whose costs lie at the ends of the 90% interval.

    Priced, such a mean is that end of the interval, to first order in the prices. There is one for each of a few
    costs of a failure, and the outermost is taken.
    """
    cycles: Array
    """(…): how many were simulated. It is infinite for a solver."""


@dataclass(frozen=True, eq=False)
class Grid:
    policy: Policy
    """Its settings that have no axis hold throughout."""
    axes: Mapping[str, Axis]
    counts: Counts


class Grids(NamedTuple):
    costed: Mapping[Policy, Grid]
    """The recommended rule and those that it is measured against, each as a grid of one point."""
    plain: Sequence[Grid]


def grids_for(case: Case, best: Optimum, to_failure: Evaluation | None, seed: int) -> Grids:
    """Whatever has no long-run counts is left out."""
    costed = {}
    with suppress(DegbayesError):
        case = as_planned(case.system, case, best.policy, seed)
        models = _thinned(case, best)
        for result in filter(None, (best, best.current, to_failure)):
            costed[result.policy] = _as_costed(case, models, result, seed)
    tried = [result.policy for result in (best, *best.alternatives, best.current) if result]
    return Grids(costed, list(_plain(case, models, tried, seed)) if costed else [])


def surfaces_from(case: Case, chosen: Policy, found: Grids, seed: int) -> Iterator[xr.Dataset]:
    """As `surfaces_around`, but read off the grid if there is one around the chosen rule's two settings."""
    grid = next((grid for grid in found.plain if grid.policy == chosen and len(grid.axes) == 2), None)
    if grid is None:
        yield from surfaces_around(case, chosen, seed)
        return
    mean, low, high = (case.cost(np.moveaxis(rates, -1, 0)) for rates in grid.counts[:3])
    costs = np.stack([mean, low.min(axis=-1), high.max(axis=-1)], axis=-1)
    own = {name: axis.values.tolist().index(getattr(chosen, name)) for name, axis in grid.axes.items()}
    reaches = zip(own.items(), (4, 8), strict=True)
    near = {name: slice(max(at - reach, 0), at + reach + 1) for (name, at), reach in reaches}
    for names in (*([name] for name in own), list(own)):
        part = costs[tuple(near[name] if name in names else at for name, at in own.items())]
        axes = {name: grid.axes[name].values[near[name]] for name in names}
        yield as_dataset(case.system, chosen, axes, part.reshape(-1, 3).tolist())


def _plain(case: Case, models: Sequence[Case], tried: Sequence[Policy], seed: int) -> Iterator[Grid]:
    """Of the plain kinds of rule that suit the case, around the first of those `tried` of each kind."""
    own = [type(tried[0])] * (len(tried[0].searched) == 1 and not tried[0].needs_signal)
    kinds: list[type[Policy]] = [AgePolicy, OverhaulPolicy, *own, PeriodicPolicy]
    for kind in dict.fromkeys(kinds):
        near = next((policy for policy in tried if type(policy) is kind), kind())
        with suppress(DegbayesError):  # The study may lack its costs, or the system rule it out.
            check_policy(case, kind(), fixed=False)
            axes = axes_for(case.system, near)
            yield Grid(near, axes, _counts(case, models, near, axes, seed))


def _as_costed(case: Case, models: Sequence[Case], result: Evaluation, seed: int) -> Grid:
    """A grid of one point, which gives the evaluation's own figures at the stated costs."""
    most = max(int(_DRAWS / result.policy.effort**2), 16)  # Only the shape of its interval comes from these.
    models = [own if own.system.draws <= most else own.take(draws.spaced(own.system.draws, most)) for own in models]
    counts = _counts(case, models, result.policy, {}, seed)
    rates = counts.mean.copy()
    for at in np.flatnonzero(case.prices):
        rates[at] = result.breakdown.get(PRICED[at], rates[at] * case.prices[at]) / case.prices[at]
    rates[codes.UNAVAILABLE] = 1 - result.availability.mean
    low, high = (
        own * end / np.maximum(case.cost(own.T), 1e-300)[:, None]
        for own, end in ((counts.low, result.cost_rate.low), (counts.high, result.cost_rate.high))
    )
    return Grid(result.policy, {}, Counts(rates, low, high, np.maximum(counts.cycles, Effort.paths)))


def _counts(case: Case, models: Sequence[Case], policy: Policy, axes: Mapping[str, Axis], seed: int) -> Counts:
    """The first axis is gone through point by point. A second is a periodic rule's limit, which one run covers."""
    name, limits = next(iter(axes), ""), None
    if "limit" in axes:
        policy = replace(policy, limit=axes["limit"].values[-1])  # type: ignore[call-arg]
        limits = np.array([reachable_limit(case.system, limit) for limit in axes["limit"].values])
    points = [policy.with_settings(**{name: value}) for value in axes[name].values] if axes else [policy]
    mixture, effort = case.mixture, Effort(seed, paths=_PATHS, events=_EVENTS / max(len(points), 10))

    def at(point: Policy) -> Counts:
        try:
            parts = mixture.map(lambda member, own: _rates(own, point, effort.share(member), limits), models)
        except EndlessCycleError:
            if not axes:
                raise
            rates = np.full((codes.UNAVAILABLE + 1, *(() if limits is None else limits.shape), 1), np.nan)
            return _summary(case, rates[..., 0], rates, 0.0)
        means, by_draw, cycles = zip(*parts, strict=True)
        return _summary(case, mixture.mean(means), mixture.pooled(by_draw, _RANKED), sum(cycles))

    rows = list(map(at, points))
    return Counts(*map(np.stack, zip(*rows, strict=True))) if axes else rows[0]


def _thinned(case: Case, best: Evaluation) -> list[Case]:
    """Under each model, at draws that span the best rule's costs evenly. Each is run in every class of locations."""
    mixture, costs = case.mixture, best.cost_rate.draws

    def some(member: Member, cost: Array) -> Case:
        system = member.system
        most = min(member.share(_DRAWS, _RANKED // 2), _MOST_ROWS // (system.classes.classes if system.classes else 1))
        if system.draws <= most:
            return case.under(member)
        order = np.argsort(cost) if len(cost) == system.draws else np.arange(system.draws)
        return replace(case, system=at_draws(system, order[draws.spaced(system.draws, most)]))

    is_pooled = mixture.mixed and len(costs) == mixture.size
    return mixture.map(some, mixture.split(costs) if is_pooled else [costs] * len(mixture.members))


def _rates(case: Case, policy: Policy, effort: Effort, limits: Array | None) -> tuple[Array, Array, float]:
    """Their means, their values in some of the draws, and the cycles simulated."""
    solver, some = solver_for(case, policy), draws.spaced(case.system.draws, _RANKED)
    if solver and not solver.finest and not np.isnan(rates := solver.rates(case, policy, 0)).any():
        return rates.mean(axis=-1), rates[..., some], np.inf
    rates, noise, cycles = monte_carlo.rates(case, policy, effort, limits)
    smooth, used = np.zeros((*rates.shape[:-1], len(some))), rates.reshape(len(rates), -1).any(axis=1)
    smooth[used] = surface_of(case.system).denoised(rates[used], noise[used])[..., some]
    return np.maximum(rates.mean(axis=-1), 0), np.maximum(smooth, 0), cycles


def _summary(case: Case, mean: Array, rates: Array, cycles: float) -> Counts:
    """From the rates in some equally likely draws."""
    size, ends = rates.shape[-1], []
    for factor in _FAILURE_COSTS:
        prices = case.prices
        prices[[codes.REPAIR, codes.CORRECTIVE, codes.DOWNTIME]] *= factor
        order = np.argsort(np.tensordot(prices, rates[: len(prices)], 1), axis=-1)
        bands = (order[None, ..., int(start * size) : int((start + 0.02) * size) + 1] for start in (0.04, 0.94))
        ends.append([np.take_along_axis(rates, band, -1).mean(axis=-1) for band in bands])
    low, high = np.moveaxis(np.array(ends), (0, 2), (-2, -1))
    return Counts(np.moveaxis(mean, 0, -1), low, high, np.full(mean.shape[1:], cycles))
