"""The value of information: what knowing the model and its parameters would save, within the chosen kind of policy."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.draws import resampled
from degbayes.numerics.surface import Surface
from degbayes.prognosis.lifetime.new_unit import at_draws, life_law, some_lives
from degbayes.simulation.codes import UNAVAILABLE
from degbayes.simulation.costs import Case
from degbayes.simulation.evaluate import surface_of
from degbayes.simulation.optimize.listed import search_for
from degbayes.simulation.optimize.objective import Objective, Scorer
from degbayes.simulation.optimize.search import Search
from degbayes.simulation.policies import AgePolicy, Policy, Range
from degbayes.simulation.results import Evaluation
from degbayes.simulation.solvers.renewal import AgeRenewal
from degbayes.system.mixture import Member
from degbayes.work import on_cores

_MATTERS = 0.01  # A share of the cost rate. Nobody would act on less, however rough.


def value_of_information(search: Search, chosen: Evaluation, floored: bool) -> tuple[float, list[str]]:
    """With a floor on availability, each draw's own best must keep the availability that the chosen policy gives it."""
    mixture, policy = search.case.mixture, search.policy
    if mixture.size == 1 or policy.settled:
        return 0.0, []

    def of_model(member: Member, cost: Array, availability: Array) -> tuple[float, int]:
        """The mean saving, and the number of draws that it comes from."""
        case = search.case.under(member)
        if isinstance(policy, AgePolicy):
            least = _least_cost_by_draw(case, policy, 1 - availability if floored else np.ones(1))
            return float(np.mean(cost - np.minimum(cost, least))), len(cost)
        count = member.share(8 if search.scorer.simulates else 32, 2)
        chosen_draws, weights = _representatives(surface_of(case.system), cost, count)
        saved = cache(lambda draw: _share_saved(search, case.take(np.array([draw])), chosen.policy, floored))
        some = np.arange(len(weights))[1::3]
        if search.scorer.simulates and len(some) > 1 and not floored:  # A third of them may show that it is slight.
            worth = weights.sum() * np.average(on_cores(saved, chosen_draws[some]), weights=weights[some])
            if worth < 1.5 * _MATTERS * cost.mean():
                return float(worth), len(some)
        return float(weights @ on_cores(saved, chosen_draws)), len(weights)

    parts = mixture.map(of_model, mixture.split(chosen.cost_rate.draws), mixture.split(chosen.availability.draws))
    worth = max(float(mixture.mean(saving for saving, _ in parts)), 0.0)
    sampled = sum(count for _, count in parts)
    caveat = "The value of more data is rough: it comes from the best policies in a few plausible cases."
    rough = sampled < sum(member.system.draws for member in mixture.members)
    return worth, [caveat] if rough and worth > _MATTERS * chosen.cost_rate.draws.mean() else []


def _share_saved(search: Search, alone: Case, chosen: Policy, floored: bool) -> float:
    """By the best settings for one draw, on fresh paths. Their noise can make it negative, and averages out."""
    local = search_for(alone, search.policy, Objective(), search.scorer.seed, search.axes)
    best = local.best(local.scorer.score(chosen, False).down if floored else 1.0, near=chosen)
    fresh = Scorer(alone, Objective(), search.scorer.seed + 1, best)
    careful = not fresh.simulates
    return -np.expm1(min(fresh.score(best, careful).loss - fresh.score(chosen, careful).loss, _MATTERS * (not careful)))


def _representatives(surface: Surface, cost: Array, count: int) -> tuple[Array, Array]:
    """Draws, and the weights that turn their shares saved into the mean saving.

    It is a systematic sample in order of cost, which favours draws far from the centre, since they save most.
    """
    if surface.size <= count:
        return np.arange(surface.size), cost / surface.size
    logs, order = np.log(cost + 1e-300), np.argsort(cost)
    promise = 0.1 + ((logs - logs.mean()) / (logs.std() or 1)) ** 2
    promise += np.square(surface.points).sum(axis=0) / (2 * len(surface.points) or 1)
    chosen, times = np.unique(order[resampled((cost * promise)[order], count)], return_counts=True)
    return chosen, times * (cost @ promise) / (count * surface.size * promise[chosen])


def _least_cost_by_draw(case: Case, policy: Policy, most_down: Array) -> Array:
    """Each draw's least cost rate. The best ages of a few draws, as chances of failure, tell the rest where to look."""
    if policy.listed:
        by_age = (AgeRenewal().at(case, np.array([[age]])) for age in policy.listed["age"])
        costs = [np.where(rates[UNAVAILABLE] <= most_down, case.cost(rates), np.inf)[0] for rates in by_age]
        return np.min(costs, axis=0)
    stated, curves = getattr(policy, "age", None), life_law(case.system).curves
    ends = np.log([stated.low, stated.high]) if isinstance(stated, Range) else (-np.inf, np.inf)
    if case.system.draws <= 200 or most_down.size > 1 or isinstance(stated, Range):
        return _zoomed(case, ends, most_down)[0]
    few = replace(case, system=some_lives(case.system, 24))
    few_curves = life_law(few.system).curves
    score = np.median(few_curves.at_log_time(_zoomed(few, ends, most_down)[1])[0])
    knot, draw = np.clip((curves.score < score).sum(axis=1), 1, curves.used - 1), np.arange(len(curves.used))
    centre, step = curves.log_time[draw, knot], np.diff(curves.log_time[draw, [knot - 1, knot]], axis=0)[0]
    for _ in range(2):  # Parabolas, first through wide steps and then through narrow ones.
        before, middle, after = case.cost(AgeRenewal().at(case, np.exp(centre + step * np.arange(-1, 2)[:, None])))
        with np.errstate(invalid="ignore", divide="ignore"):
            shift = np.nan_to_num((before - after) / np.maximum(2 * (before - 2 * middle + after), 0), nan=9)
        centre, step = centre + step * np.clip(shift, -3, 3), step / 4
    least = middle - np.clip(shift, -2, 2) * (before - after) / 4
    if (astray := np.flatnonzero(~(abs(shift) < 2))).size:
        least[astray] = _zoomed(replace(case, system=at_draws(case.system, astray)), ends, most_down)[0]
    return least


def _zoomed(case: Case, ends: Any, most_down: Array) -> tuple[Array, Array]:
    """Each draw's least cost rate and its log age, by zooming in on a grid of its own."""
    curves = life_law(case.system).curves
    (first, last), knots = curves.span, curves.log_time
    grid = np.clip(np.vstack([first - 1, knots[:, :: 1 + knots.shape[1] // 40].T, last + 3]), *ends)
    draw = np.arange(grid.shape[1])
    for _ in range(4):
        rates = AgeRenewal().at(case, np.exp(grid))
        cost = np.where(rates[UNAVAILABLE] <= most_down, case.cost(rates), np.inf)
        best = cost.argmin(axis=0)
        grid = np.linspace(grid[np.maximum(best - 1, 0), draw], grid[np.minimum(best + 1, len(grid) - 1), draw], 9)
    return cost.min(axis=0), grid[4]
