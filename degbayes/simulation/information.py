"""The value of information: what knowing the parameters would save, within the chosen kind of policy."""

import numpy as np

from degbayes.estimate import Array
from degbayes.numerics.surface import Surface
from degbayes.prognosis.lifetime import life_law
from degbayes.simulation.codes import UNAVAILABLE
from degbayes.simulation.costs import Case
from degbayes.simulation.evaluate import surface_of
from degbayes.simulation.objective import Judge, Objective
from degbayes.simulation.policies import AgePolicy, Policy, Range
from degbayes.simulation.results import Evaluation
from degbayes.simulation.search import Search
from degbayes.simulation.solvers.renewal import AgeRenewal


def value_of_information(search: Search, chosen: Evaluation, floored: bool) -> tuple[float, list[str]]:
    """With a floor on availability, each draw's own best must keep the availability that the chosen policy gives it."""
    case, policy, cost = search.case, search.policy, chosen.cost_rate.draws
    if case.system.draws == 1 or policy.settled:
        return 0.0, []
    if isinstance(policy, AgePolicy):
        most_down = 1 - chosen.availability.draws if floored else np.ones(1)
        return float(np.mean(cost - np.minimum(cost, _own_best_ages(case, policy, most_down)))), []

    chosen_draws, weights = _representatives(surface_of(case.system), cost, 8 if search.judge.simulates else 16)
    shares = []
    for draw in chosen_draws:
        alone = case.take(np.array([draw]))
        own = Search(alone, policy, Objective(), search.judge.seed, search.axes)
        best = own.best(own.judge.score(chosen.policy, False).down if floored else 1.0, near=chosen.policy)
        fresh = Judge(alone, Objective(), search.judge.seed + 1, best)
        shares.append(-np.expm1(min(fresh.score(best, True).loss - fresh.score(chosen.policy, True).loss, 0)))
    said = f"The value of information is an estimate from the best policies of {len(shares)} typical draws."
    return float(weights @ shares), [said] if len(shares) < case.system.draws else []


def _representatives(surface: Surface, cost: Array, count: int) -> tuple[Array, Array]:
    """Draws, and the weights that turn their shares saved into the mean saving.

    The draws are cut into strata of cost, finer in the tails, where most is saved. Each stratum sends the draw that
    is nearest to its mean, both in cost and in the square of the distance from the centre.
    """
    if surface.size <= count:
        return np.arange(surface.size), cost / surface.size
    ranks = (np.argsort(np.argsort(cost)) + 0.5) / surface.size
    radius, score = (
        np.square(surface.points).sum(axis=0),
        (np.log(cost) - np.log(cost).mean()) / (np.log(cost).std() or 1),
    )
    stratum = (count * np.arccos(1 - 2 * ranks) / np.pi).astype(int)
    chosen, weights = [], []
    for members in (np.flatnonzero(stratum == k) for k in np.unique(stratum)):
        wanted = np.abs(score[members] - score[members].mean()) / (score[members].std() or 1)
        wanted += np.abs(radius[members] - radius[members].mean()) / (radius[members].std() or 1)
        chosen.append(members[wanted.argmin()])
        weights.append(cost[members].sum() / surface.size)
    return np.array(chosen), np.array(weights)


def _own_best_ages(case: Case, policy: Policy, most_down: Array) -> Array:
    """Each draw's least cost rate, by zooming in on a grid of its own."""
    stated = getattr(policy, "age", None)
    first, last = life_law(case.system).curves.span
    ends = np.log([stated.low, stated.high]) if isinstance(stated, Range) else (-np.inf, np.inf)
    knots = life_law(case.system).curves.log_time
    grid = np.clip(np.vstack([first - 1, knots[:, :: 1 + knots.shape[1] // 40].T, last + 3]), *ends)
    draw = np.arange(grid.shape[1])
    for _ in range(4):
        rates = AgeRenewal().at(case, np.exp(grid))
        cost = np.where(rates[UNAVAILABLE] <= most_down, case.cost(rates), np.inf)
        best = cost.argmin(axis=0)
        grid = np.linspace(grid[np.maximum(best - 1, 0), draw], grid[np.minimum(best + 1, len(grid) - 1), draw], 9)
    return cost.min(axis=0)
