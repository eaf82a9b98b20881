"""How the cost moves with a policy's settings, and how the best policy moves with the costs."""

from collections.abc import Iterator
from dataclasses import astuple, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.errors import DegbayesError, suggest
from degbayes.estimate import Array
from degbayes.prognosis.lifetime.new_unit import life_span
from degbayes.simulation.costs import PRICED, Case, Costs, Durations
from degbayes.simulation.engine.monte_carlo import Effort, EndlessCycleError
from degbayes.simulation.evaluate import check_policy, evaluation
from degbayes.simulation.optimize.best_policy import ranked_candidates
from degbayes.simulation.optimize.listed import search_for
from degbayes.simulation.optimize.objective import Objective, Scorer
from degbayes.simulation.policies import AgePolicy, FailurePolicy, Policy, level_at, wear_at
from degbayes.system.mixture import RivalError, leaving_out_refusals
from degbayes.system.system import System
from degbayes.work import on_cores

MOST_POINTS = 2500


@leaving_out_refusals
def cost_surface(
    system: System,
    policy: Policy,
    costs: Costs,
    durations: Durations | None = None,
    *,
    error: float = 3e-3,
    seed: int | None = None,
    **settings: ArrayLike,
) -> xr.Dataset:
    """The cost rate over a grid of settings: a curve for one setting, and a surface for two.

    Where the engine runs, every point uses the same random numbers.

    Parameters
    ----------
    system : System
        The kind of unit, with its threshold.
    policy : Policy
        With the other settings fixed.
    costs : Costs
        What each action costs.
    durations : Durations, optional
        How long each action keeps the unit down.
    error : float, default 0.003
        The relative standard error at which a simulation stops.
    seed : int, optional
        One seed gives one answer.
    **settings : array_like
        The values to try, by the name of the setting.

    Returns
    -------
    xarray.Dataset
        `cost_rate` with its `low`, `high` and `error`, and the mean `availability`.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> curve = db.cost_surface(system, db.AgePolicy(), costs, age=[4, 7, 10])
    >>> float(curve["cost_rate"].idxmin())
    7.0
    """
    case = Case.of(system, costs, durations)
    effort = Effort(checks.seed_of(seed), checks.CHANCE.number("error", error), 50_000)
    check_policy(case, policy, fixed=False)
    for name in settings or ["no setting"]:
        if name not in policy.searched:
            raise DegbayesError(
                f"The {policy.kind} policy cannot be swept over {name}. {suggest(name, policy.searched)}"
            )
    axes = {name: policy.searched[name].domain.array(name, values) for name, values in settings.items()}
    shape = [len(values) for values in axes.values()]
    if np.prod(shape, dtype=float) > MOST_POINTS:
        raise DegbayesError(f"The grid of {' and '.join(axes)} has over {MOST_POINTS:,} points. Give fewer values.")
    policies = [type(policy)(**vars(policy) | dict(zip(axes, point, strict=True))) for point in product(*axes.values())]
    for candidate in policies:
        check_policy(case, candidate, fixed=True)
    rows, methods, warnings = [], set(), dict[str, None]()
    for result in (evaluation(case, candidate, effort) for candidate in policies):
        cost = result.cost_rate
        rows.append((cost.mean, cost.low, cost.high, cost.error, result.availability.mean))
        methods |= {method.split(",")[0] for method in result.method.split("; ")}
        warnings |= dict.fromkeys(result.warnings)
    return as_dataset(system, policy, axes, rows, method=case.mixture.method(sorted(methods)), warnings=list(warnings))


def as_dataset(system: System, policy: Policy, axes: dict[str, Array], rows: list[Any], **about: Any) -> xr.Dataset:
    columns = zip(("cost_rate", "low", "high", "error", "availability"), np.transpose(rows), strict=False)
    shape, about = [len(values) for values in axes.values()], about | {"labels": astuple(system.basis.labels)}
    about |= {"in_shares": int(system.in_shares)}
    coordinates = {name: (name, values, {"long_name": policy.searched[name].title}) for name, values in axes.items()}
    return xr.Dataset({name: (list(axes), column.reshape(shape)) for name, column in columns}, coordinates, about)


@leaving_out_refusals
def as_planned(system: System, case: Case, chosen: Policy, seed: int) -> Case:
    """With the models on which a chosen policy can be costed."""
    if (case := replace(case, system=system)).mixture.mixed:
        check_policy(case, chosen, fixed=False, priced=False)
        Scorer(case, Objective(), seed, chosen).long_run(chosen, False)
    return case


def surfaces_around(case: Case, chosen: Policy, seed: int) -> Iterator[xr.Dataset]:
    """Quick costs to draw: against each setting of a chosen policy, and against both where it has two."""
    case = as_planned(case.system, case, chosen, seed)
    system = case.system
    if isinstance(chosen, FailurePolicy) and case.costs.preventive is not None:
        chosen = AgePolicy(np.inf)
    if not chosen.searched:
        return
    scorer = Scorer(case, Objective(), seed, chosen)

    def values(name: str, count: int) -> Array:
        value, scale = getattr(chosen, name), chosen.searched[name].scale
        if scale == "count":
            return np.unique(np.linspace(0, max(8, 2 * value) if np.isfinite(value) else 20, 13).round())
        steps = np.linspace(-1, 1, count)
        if scale == "level":  # The valley is narrow, so the points crowd around the chosen one.
            wear, whole = wear_at(system, value), wear_at(system, system.last_level)
            reach = np.clip(2 * (whole - wear), 0.2 * whole, 0.5 * whole)
            ends = max(wear - reach, 0.02 * whole), min(wear + reach, 0.999 * whole)
            middle = np.clip(wear, ends[0] + 0.1 * reach, ends[1] - 0.1 * reach)
            return level_at(system, np.interp(steps * (1 + abs(steps)), [-2, 0, 2], [ends[0], middle, ends[1]]))
        if scale == "chance":
            return np.clip(value, 5e-6, 0.1) * 4**steps
        value = value if np.isfinite(value) else life_span(system)[1]
        return value * 1.8**steps

    def row(settings: dict[str, float]) -> tuple[float, ...]:
        try:
            cost = scorer.long_run(chosen.with_settings(**settings), False)[0]
        except (EndlessCycleError, RivalError):
            return (np.nan,) * 3
        # A quick simulation's spread over the draws is mostly noise.
        return cost.mean(), *((cost.mean(),) * 2 if scorer.simulates else np.quantile(cost, [0.05, 0.95]))

    names = list(chosen.searched)
    grids = [{name: values(name, 11 if chosen.needs_signal or scorer.simulates else 41)} for name in names]
    for axes in grids + [{name: values(name, 5 if scorer.simulates else 7) for name in names}] * (len(names) == 2):
        rows = on_cores(row, (dict(zip(axes, point, strict=True)) for point in product(*axes.values())))
        if np.isfinite(rows).any():
            yield as_dataset(system, chosen, axes, rows)


@leaving_out_refusals
def sensitivity(
    system: System,
    policy: Policy | None,
    costs: Costs,
    durations: Durations | None = None,
    *,
    factors: ArrayLike = (0.5, 2.0),
    seed: int | None = None,
    **objective: Any,
) -> pd.DataFrame:
    """Find the best policy again with each cost in turn scaled by a factor.

    Parameters
    ----------
    system : System
        The kind of unit, with its threshold.
    policy : Policy or None
        As in `optimize`.
    costs : Costs
        What each action costs.
    durations : Durations, optional
        How long each action keeps the unit down.
    factors : array_like, default (0.5, 2)
        What to multiply each cost by.
    seed : int, optional
        One seed gives one answer.
    **objective
        `risk`, `min_availability`, `horizon` and `goal`, as in `optimize`.

    Returns
    -------
    DataFrame
        A row for each `cost` and `factor`, with the best settings and their `cost_rate`. `regret` is how much more
        it would cost to keep the settings that are best at the stated costs.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> db.sensitivity(system, db.AgePolicy(), costs, factors=[2])["cost"].tolist()
    ['preventive', 'corrective']
    """
    case, effort, aim = Case.of(system, costs, durations), Effort(checks.seed_of(seed)), Objective(**objective)
    scales = checks.POSITIVE.array("factors", factors)
    base = ranked_candidates(case, policy, aim, effort)[0][0].evaluation
    rows = []
    for name, factor in product([name for name in PRICED if base.breakdown.get(name)], scales):
        changed = replace(case, costs=replace(case.costs, **{name: getattr(case.costs, name) * factor}))
        best = ranked_candidates(changed, policy or type(base.policy)(), aim, effort)[0][0].evaluation
        kept = base.cost_rate.mean + (factor - 1) * base.breakdown[name]
        shown = {
            key: getattr(best.policy, key) for key in (*best.policy.searched, "limit") if hasattr(best.policy, key)
        }
        regret = 0.0 if best.policy == base.policy else max(kept - best.cost_rate.mean, 0.0)
        rows.append({"cost": name, "factor": factor, **shown, "cost_rate": best.cost_rate.mean, "regret": regret})
    frame = pd.DataFrame(rows)
    frame.attrs.update(method=base.method, warnings=list(base.warnings), labels=astuple(system.basis.labels))
    return frame


def failure_cost_shifts(
    case: Case, policy: Policy | None, chosen: Policy, objective: Objective, seed: int
) -> list[dict[str, Any]]:
    """A quick `sensitivity` to the cost that people know least: the same kind of policy, at half and twice it.

    That is the cost of a failure, which for a rule that repairs them all is the cost of a repair.
    """
    kind = policy or (
        AgePolicy() if isinstance(chosen, FailurePolicy) and case.costs.preventive is not None else type(chosen)()
    )
    case = as_planned(case.system, case, chosen, seed)
    name = "corrective" if "corrective" in chosen.needs(case.system) else "repair"

    def shifted(factor: float) -> dict[str, Any]:
        cost = factor * (getattr(case.costs, name) or 0.0)
        search = search_for(replace(case, costs=replace(case.costs, **{name: cost})), kind, objective, seed)
        best = search.best(1 - (objective.min_availability or 0.0), near=chosen)
        rates = [(float(search.scorer.long_run(candidate, True)[0].mean()), candidate) for candidate in (best, chosen)]
        rate, best = min(rates, key=lambda pair: pair[0]) if objective == Objective() else rates[0]
        return {"corrective": cost, "policy": best, "cost_rate": rate, "regret": max(rates[1][0] - rate, 0.0)}

    return on_cores(shifted, () if kind.settled or objective.goal != "cost" else (0.5, 2.0))
