"""What a fleet in service will need over a horizon."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import batched, groupby, pairwise
from typing import Any

import numpy as np

from degbayes import checks
from degbayes.data.labels import Labels
from degbayes.data.reader import Source
from degbayes.display import Summarised, duration, figure
from degbayes.estimate import Array, Estimate
from degbayes.numerics import draws
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.engine.runner import Engine
from degbayes.simulation.evaluate import check_current, check_policy
from degbayes.simulation.fleet.advice import Adviser
from degbayes.simulation.fleet.blocks import Block, blocks, fleet_case, fleet_warnings, rows_in_service
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.cohorts import cohort_totals
from degbayes.simulation.fleet.futures import BY_PERIOD, TOTALS, Futures, in_batches, starts_of, too_long
from degbayes.simulation.optimize.recommend import rule_to_follow
from degbayes.simulation.policies import Policy
from degbayes.system.mixture import Member, leaving_out_refusals
from degbayes.system.system import System
from degbayes.work import Workers, spread

MOST_VISITS, MOST_PERIODS = 20_000, 60
_ROWS_AT_ONCE = 8000
_MOST_SINGLES = 4  # A row that stands for no more units is run unit by unit.

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Period:
    """A fleet's totals after `start` and up to `end`, both counted from today. The first holds any overdue work."""

    start: float
    end: float
    failures: Estimate
    replacements: Estimate
    cost: Estimate
    backlog: Estimate | None = None
    money_at_risk: Estimate | None = None


@dataclass(frozen=True)
class Purchase:
    """A planned replacement that a budget pays for, with that `chance`. The `cost` is for the whole `count`."""

    unit: str
    count: int
    cost: float
    chance: float


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Summarised):
    """A fleet's totals over a horizon. Each estimate's interval covers both chance and the posterior.

    Attributes
    ----------
    policy : Policy
        The policy followed.
    horizon : float
        The time covered.
    failures : Estimate
        New ones. A unit that has failed already counts only by the work that it needs.
    replacements : Estimate
        Planned or not, and so the spares needed.
    repairs, inspections : Estimate
        Counts.
    cost : Estimate
        Not discounted.
    current : Forecast or None
        The same under today's policy.
    warnings : tuple of str
        What to know before trusting it.
    periods : tuple of Period
        Each has its `start`, `end`, `failures`, `replacements` and `cost`. Their means add up to the totals'.
    models : tuple
        The name and weight of each model, if the futures come from several.
    spares : int or None
        After `with_spares`, the stock for that `service`. It includes the replacements that are due today.
    funding, backlog, money_at_risk
        Under a budget for each period: the budget and, at the end, the units that are due and waiting, and what
        failures would cost over one more period if nothing were done. Each period then has the last two as well.
    buys_first : tuple or None
        Under a budget, what its first period more likely than not pays for: each `unit`, `count`, `cost` and `chance`.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": ["A", "B"], "time": [3, 8], "value": [2.5, 9.0]})
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> result = db.forecast(system, data, db.AgePolicy(age=5), costs, horizon=3, seed=1)
    >>> result.cost.low
    20.0
    """

    policy: Policy
    horizon: float
    failures: Estimate
    replacements: Estimate
    repairs: Estimate
    inspections: Estimate
    cost: Estimate
    current: "Forecast | None" = None
    warnings: tuple[str, ...] = ()
    labels: Labels = field(default_factory=Labels, repr=False)
    periods: tuple[Period, ...] = ()
    models: tuple[tuple[str, float], ...] = ()
    service: float | None = None
    spares: int | None = None
    funding: float | None = None
    backlog: Estimate | None = None
    money_at_risk: Estimate | None = None
    buys_first: tuple[Purchase, ...] | None = None

    def with_spares(self, service: float) -> "Forecast":
        """With the least stock that covers all its replacements, with that chance."""
        service = checks.CHANCE.number("service", service)
        spares = int(np.ceil(np.quantile(self.replacements.draws, service, method="inverted_cdf") - 1e-9))
        return replace(self, service=service, spares=spares, current=self.current and self.current.with_spares(service))

    def _title(self) -> str:
        return f"The next {duration(self.horizon, self.labels.time)}"

    def _rows(self) -> dict[str, Estimate]:
        current = self.current._rows() if self.current else {}
        today = {f"{name} under today's policy": row for name, row in current.items()}
        return {name: getattr(self, name) for name in TOTALS if getattr(self, name).mean} | today


@leaving_out_refusals
def forecast(
    system: System,
    data: Source,
    policy: Policy,
    costs: Costs,
    durations: Durations | None = None,
    *,
    horizon: float,
    periods: int = 1,
    as_of: Any = None,
    current: Policy | None = None,
    seed: int | None = None,
    executor: Workers = None,
) -> Forecast:
    """What a fleet in service will need over a horizon.

    Every unit runs on from its own state, and its first action is the one that `decide` gives. Overdue work is done at
    once. All units share each future's model and draw, so the totals keep the fit's uncertainty. A row with a
    count adds that many units.

    Parameters
    ----------
    system : System
        The kind of unit, with its threshold.
    data : path, DataFrame or Readings
        The units, as `read` takes them.
    policy : Policy
        With all its settings fixed.
    costs : Costs
        What each action costs.
    durations : Durations, optional
        How long each action keeps the unit down.
    horizon : float
        How far to look ahead from `as_of`.
    periods : int, default 1
        Into how many equal periods the horizon is split, up to 60.
    as_of : str or float, optional
        Today, as a date or in the file's time. By default it is the file's latest date, or else each unit's last
        row.
    current : Policy, optional
        Today's policy, for comparison.
    seed : int, optional
        One seed gives one answer.
    executor : Executor, optional
        Shares out blocks of units.

    Returns
    -------
    Forecast
        The fleet's totals.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": ["A", "B"], "time": [3, 8], "value": [2.5, 9.0]})
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, preventive=10, corrective=50)
    >>> result = db.forecast(system, data, db.AgePolicy(age=5), costs, horizon=3, seed=1)
    >>> result.replacements.median
    2.0
    """
    case, readings = fleet_case(system, data, costs, durations)
    system = case.system
    horizon, seed = checks.POSITIVE.number("horizon", horizon), checks.seed_of(seed)
    edges = np.linspace(0, horizon, checks.whole("periods", periods, 1, MOST_PERIODS) + 1)
    calendar = Calendar.of(readings, as_of)
    check_policy(case, policy, fixed=True)
    check_current(case, current)
    log.info("Forecasting the fleet")
    policies = [rule_to_follow(case, policy, Effort(seed, executor=executor), readings)]
    policies += [current.prepare(case)] if current else []
    fleet = rows_in_service(readings)
    size = int(np.clip(max(500_000 / fleet, 40_000 / fleet**0.5), 256, 20_000))
    mixture, in_blocks = case.mixture, list(blocks(system, calendar))
    parts = mixture.map(lambda member: _of_model(case, member, policies, edges[1:], size, seed, in_blocks, executor))
    sums = mixture.pooled(parts, size)
    sums[:, 2] = mixture.mean(weight * part[:, 2, :, :1] for weight, part in zip(mixture.weights, parts, strict=True))
    proposed, *today = (_forecast(*both, edges) for both in zip(policies, sums, strict=True))
    rough = [warning for result in (proposed, *today) for warning in result.warnings]
    warnings, labels = (*fleet_warnings(system, readings, *policies), *rough), system.basis.labels.over(readings.labels)
    return replace(
        proposed, current=today[0] if today else None, warnings=warnings, labels=labels, models=mixture.models
    )


def _of_model(
    case: Case,
    member: Member,
    policies: list[Policy],
    ends: Array,
    size: int,
    seed: int,
    in_blocks: list[Block],
    executor: Workers,
) -> Array:
    """What `_of_block` gives, for the whole fleet in one model's share of the futures."""
    case, system, size, fleet = case.under(member), member.system, member.share(size), in_blocks[0].fleet
    for policy in policies:
        _check_horizon(case, policy, float(ends[-1]))
    # In order of life, a few evenly spaced draws span the posterior, and a draw's neighbours can stand in for it.
    order = np.argsort(system.rough_life * np.ones(system.draws))
    if not system.process.has_signal:  # Two lives of one scale can differ much when young, so none may stand in.
        order = order[draws.spaced(len(order), max(256, min(200_000 // fleet, 4096 // len(ends))))]
        size = len(order) * -(-size // len(order))
    case = replace(case.take(order), costs=replace(case.costs, discount=0.0))
    work = partial(_of_block, case, policies, ends, size, member.seed(seed), member.weight)
    sums: Any = sum(spread(work, in_blocks, executor, threads=True))
    return sums


def _check_horizon(case: Case, policy: Policy, horizon: float) -> None:
    """Count one unit's work over a few lives, so that a request which would take hours is refused at once."""
    lives = np.atleast_1d(case.system.rough_life)
    typical, tried = np.argsort(lives)[[len(lives) // 2]], min(horizon, 5 * float(np.median(lives)))
    sums = Engine(case, policy, np.array([tried]), draw=typical).run(0, 0, 1)
    if sums["work"][0] * horizon / tried > MOST_VISITS:
        raise too_long(horizon, policy)


def _of_block(
    case: Case, policies: list[Policy], ends: Array, size: int, seed: int, share: float, block: Block
) -> Array:
    """For each policy, the sum of what `cohort_totals` gives, over `size` futures."""
    system, generator = case.system, np.random.default_rng([seed, block.first])
    by_policy = [Futures(Adviser(case, policy), ends) for policy in policies]
    sums = np.zeros((len(policies), 3, len(by_policy[0].names), size))
    if system.assets:
        sums[:, :2] = _of_assets(system, by_policy, size, block, generator)[:, None]
        return sums
    paths = int(share * np.clip(400_000 / block.fleet, 4096, 100_000 / len(ends)))
    singles = []
    for state in block.states(system, generator):
        if state.count <= _MOST_SINGLES:
            singles.append(state)
        else:
            since = block.calendar.since(state)
            sums += [cohort_totals(futures, state, since, size, paths, generator) for futures in by_policy]
    for states, waits, draw, unit, location in in_batches(
        system, singles, block.calendar, size, _ROWS_AT_ONCE, generator
    ):
        stream, names = int(generator.integers(2**63)), [state.unit for state in states]
        for total, futures in zip(sums, by_policy, strict=True):
            outcomes = futures.of_units(names, futures.start(states, waits, unit), draw, location, stream)
            total[:2] += outcomes.reshape(-1, len(states), size).sum(axis=1)
    return sums


def _of_assets(
    system: System, by_policy: list[Futures], size: int, block: Block, generator: np.random.Generator
) -> Array:
    """(policy, outcome, future)."""
    calendar, sums = block.calendar, np.zeros((len(by_policy), len(by_policy[0].names), size))
    in_service = [list(states) for _, states in groupby(block.states(system, generator), lambda state: state.asset)]
    for assets in batched(in_service, 1 + _ROWS_AT_ONCE // (size * max(map(len, in_service), default=1))):
        ready = [[starts_of(system, [s], [calendar.since(s)], size, generator) for s in states] for states in assets]
        stream = int(generator.integers(2**63))
        for total, futures in zip(sums, by_policy, strict=True):
            total += futures.of_assets(assets, ready, calendar, stream).reshape(-1, len(assets), size).sum(axis=1)
    return sums


def _forecast(policy: Policy, sums: Array, edges: Array) -> Forecast:
    estimates = [
        replace(Estimate.of(totals, np.sqrt(means.var() / len(means) + noise[0])), mean=float(means.mean()))
        for totals, means, noise in sums.swapaxes(0, 1)
    ]
    by_period = zip(pairwise(edges.tolist()), batched(estimates[len(TOTALS) :], len(BY_PERIOD)), strict=True)
    periods = tuple(Period(*span, *totals) for span, totals in by_period)
    totals: dict[str, Any] = dict(zip(TOTALS, estimates, strict=False))
    failures, warnings = totals["failures"], []
    if np.sqrt(sums[2, 0, 0]) > 0.3 * max(failures.sd, 1):
        warnings.append(
            f"With counts this large, the failures under the {policy.kind} policy are only right to about "
            f"{figure(2 * failures.error)} either way. The intervals of the forecast leave that error out."
        )
    return Forecast(policy, float(edges[-1]), **totals, periods=periods, warnings=tuple(warnings))
