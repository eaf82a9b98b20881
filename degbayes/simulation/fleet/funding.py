"""A fleet's future when there is only so much to spend on planned replacements in each period.

Work is done as it falls due, while the money lasts. What must wait goes first in the next period, in order of the money
at risk for each unit of cost. Failures are always mended, outside the budget.
"""

import logging
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from degbayes import checks
from degbayes.data.readings import Readings
from degbayes.display import figure, first_few
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Estimate
from degbayes.numerics import draws
from degbayes.simulation import codes
from degbayes.simulation.costs import PRICED, Case
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.fleet.blocks import fleet_case, in_service
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.forecast import MOST_PERIODS, Forecast, Period, Purchase
from degbayes.simulation.fleet.futures import TOTALS
from degbayes.simulation.fleet.outlook import working_risks
from degbayes.simulation.fleet.waiting import lives_in_service, new_lives, representative
from degbayes.simulation.policies import Policy

MOST_UNITS, MOST_BUDGETS = 50_000, 8
_LIVES, _SEARCHED, _FEWEST_NEW = 4_000_000, 800_000, 200
_MOST_COPIES = 100
_MOST_RENEWALS = 1000  # Of one unit in a period.
_FAILURES, _REPLACEMENTS, _REPAIRS, _INSPECTIONS, _COST, _BACKLOG, _AT_RISK, _PLANNED = range(8)
"""The rows of a run's outcomes. They start with the `TOTALS`, and the last is what was spent of the budget."""

log = logging.getLogger(__name__)

type Part = tuple[Case, Readings, Policy]
"""Some units, with the rule that they follow."""


@dataclass(frozen=True, eq=False)
class Funding:
    budgets: tuple[Forecast, ...]
    money_at_risk: Estimate
    """Today: what new failures would cost over one period with no work."""
    least_budget: float | None
    """The least under which the money at risk ends no higher than it is today. None if no budget does that."""
    out_of_reach: float
    """The share of today's money at risk that is in units which each cost more than the least budget."""
    failed_already: float
    """What it costs to replace the units that have failed by today. No budget limits that."""
    warnings: tuple[str, ...]


def checked_budgets(budgets: Any) -> Array:
    found = checks.NOT_NEGATIVE.array("funding", budgets)
    if not 0 < found.size <= MOST_BUDGETS:
        raise DegbayesError(f"funding has {found.size} budgets. Give from 1 to {MOST_BUDGETS}.")
    return np.unique(found)


def check_fundable(data: Readings) -> None:
    if data.asset:
        raise DegbayesError("funding follows single units, and not assets. Remove asset under [data].")
    if not 0 < (size := data.count[data.last_rows][in_service(data)].sum()) <= MOST_UNITS:
        raise DegbayesError(f"funding takes from 1 to {MOST_UNITS:,} units in service, but there are {size:,}.")


def _copies(parts: Sequence[Part]) -> dict[str, int]:
    """How many times over each unit is simulated: in proportion to its loss, as dear units make most of the error."""
    losses, counts = dict[str, float](), list[int]()
    for case, data, _ in parts:
        rows = data.last_rows[in_service(data)]
        names = [data.units[unit] for unit in data.unit[rows]]
        losses |= zip(names, case.prices_of(names)[:, codes.CORRECTIVE], strict=True)
        counts += data.count[rows].tolist()
    usual = np.dot(list(losses.values()), counts) / max(sum(counts), _FEWEST_NEW) or 1.0
    return {name: int(np.clip(np.ceil(loss / usual - 0.1), 1, _MOST_COPIES)) for name, loss in losses.items()}


def _risks(case: Case, calendar: Calendar, names: Sequence[str], lives: Array, within: float) -> Array:
    """The work list's own. A failure that hides ends a life only once it is found, which just the `lives` tell."""
    if case.system.may_fail_unseen:
        return np.asarray((lives["fails"] & (lives["end"] <= within)).mean(axis=0))
    risks = dict(working_risks(case.mixture, calendar, within))
    return np.array([risks.get(name, 0.0) for name in names])


@dataclass(frozen=True, eq=False)
class FundedFleet:
    first: Array
    """The lives of the units in service, as (future, unit)."""
    later: Array
    """Their successors', as (future, place). Each unit draws on `pool[1]` places, from `pool[0]` on."""
    pool: Array
    prices: Array
    """(unit, priced action)."""
    names: Array
    risks: Array
    """Each unit's chance of failing in the first period, with no work. It is 0 for one that has failed already."""
    case: Case
    """Of any part, for the durations and the gross errors, which all parts share."""
    edges: Array
    like: Forecast
    """What its forecasts share."""

    @classmethod
    def of(cls, parts: Sequence[Part], horizon: float, periods: int, as_of: Any, seed: int) -> Self:
        horizon = checks.POSITIVE.number("horizon", horizon)
        edges = np.linspace(0, horizon, checks.whole("periods", periods, 1, MOST_PERIODS) + 1)
        sizes = [int(data.count[data.last_rows][in_service(data)].sum()) for _, data, _ in parts]
        futures = int(np.clip(_LIVES // sum(size + max(size, _FEWEST_NEW) for size in sizes), 100, 4000))
        log.info("Simulating the fleet's lives")
        first, later, pools, prices = list[Array](), list[Array](), [], []
        units, copies, risks = list[str](), _copies(parts), list[Array]()
        for (case, data, policy), size in zip(parts, sizes, strict=True):
            case, data = fleet_case(case.system, data, case.costs, case.durations)
            check_policy(case, policy, fixed=True)
            if policy.mends:
                raise DegbayesError(f"funding cannot follow the {policy.kind} policy's repairs. Choose another kind.")
            policy, calendar = policy.prepare(case), Calendar.of(data, as_of)
            names, lives = lives_in_service(case, policy, calendar, futures, copies, seed + len(first))
            pools += [(sum(own.shape[1] for own in later), max(size, _FEWEST_NEW))] * len(names)
            later.append(new_lives(case, policy, futures, max(size, _FEWEST_NEW), seed + len(first)))
            first.append(lives)
            risks.append(_risks(case, calendar, names, lives, edges[1]))
            units += list(names)
            prices.append(case.prices_of(names))
        none, labels = Estimate.of(0.0), case.system.basis.labels.over(data.labels)
        like = Forecast(policy, horizon, none, none, none, none, none, labels=labels, models=case.mixture.models)
        return cls(
            np.hstack(first),
            np.hstack(later),
            np.transpose(pools),
            np.vstack(prices),
            np.array(units, dtype=object),
            np.concatenate(risks),
            case,
            edges,
            like,
        )

    def forecast(self, budget: float) -> Forecast:
        run = _Run(self, budget)
        outcomes = run.outcomes()

        def estimate(values: Array) -> Estimate:
            """Its ends are those of real futures, so a count's are whole."""
            low, high = np.quantile(values, [0.05, 0.95], method="inverted_cdf").tolist()
            return replace(Estimate.of(values, values.std() / len(values) ** 0.5), low=low, high=high)

        shown = (_FAILURES, _REPLACEMENTS, _COST, _BACKLOG, _AT_RISK)
        periods = tuple(
            Period(*self.edges[at : at + 2].tolist(), *(estimate(own[row]) for row in shown))
            for at, own in enumerate(outcomes)
        )
        totals: dict[str, Any] = dict(zip(TOTALS, map(estimate, outcomes.sum(axis=0)), strict=False))
        totals |= {"backlog": periods[-1].backlog, "money_at_risk": periods[-1].money_at_risk}
        totals |= {"funding": float(budget), "buys_first": self._purchases(run.bought_first)}
        return replace(self.like, **totals, periods=periods, warnings=self._too_dear([budget]))

    @property
    def _money_at_risk(self) -> Array:
        """By unit, today."""
        return self.risks * self.prices[:, codes.CORRECTIVE]

    def _purchases(self, chances: Array) -> tuple[Purchase, ...]:
        """Those that are more likely than not: the surest first, and then by money at risk for each unit of cost."""
        likely = np.flatnonzero(chances > 0.5)
        worth = self._money_at_risk[likely] / (self.prices[likely, codes.PREVENTIVE] + 1e-300)
        by_name = defaultdict(list)
        for unit in likely[np.lexsort((-worth, -np.minimum(chances[likely], 0.99).round(2)))]:
            by_name[self.names[unit]].append(unit)
        return tuple(
            Purchase(name, len(own), float(self.prices[own, codes.PREVENTIVE].sum()), float(chances[own].mean()))
            for name, own in by_name.items()
        )

    def _too_dear(self, budgets: Sequence[float]) -> tuple[str, ...]:
        """One warning for all of them. They are in rising order."""
        prices = self.prices[:, codes.PREVENTIVE]
        counts = [(figure(own), count) for own in budgets if own and (count := int(np.sum(prices > own * (1 + 1e-9))))]
        if not counts:
            return ()
        (least, count), *higher = counts
        names = first_few(dict.fromkeys(self.names[np.argsort(-prices, kind="stable")[:count]]))
        others = ", and ".join(f"{own:,} at {budget}" for budget, own in higher)
        warning = (
            f"Some units ({count:,}) each cost more to replace than the whole budget of {least}: {names}. "
            + f"Their number is {others}. " * bool(higher)
            + "Nothing is carried over, so they run until they fail. Fund them separately."
        )
        return (warning,)

    def compared(self, budgets: Array) -> Funding:
        log.info("Following each budget")
        failing, losses = self.first["fails"] & (self.first["end"] <= self.edges[1]), self.prices[:, codes.CORRECTIVE]
        today = replace(Estimate.of(failing @ losses), mean=float(self._money_at_risk.sum()))
        least = self._for_search()._least_budget(today.mean)
        dear = self.prices[:, codes.PREVENTIVE] > (least or np.inf)
        share = float(self._money_at_risk @ dear) / (today.mean or 1.0)
        failed = float(losses @ (~self.first["fails"]).mean(axis=0))
        forecasts = tuple(map(self.forecast, budgets))
        return Funding(forecasts, today, least, share, failed, self._too_dear(budgets.tolist()))

    def _for_search(self) -> Self:
        """Fewer futures that hold the same failures, and without the other work, which the risk does not depend on."""
        some = draws.spaced(len(self.first), max(_SEARCHED // self.first.shape[1], 20))
        first = representative(self.first.T, len(some), np.random.default_rng(0)).T.copy()
        later = self.later[some]
        first["counts"] = later["counts"] = 0
        return replace(self, first=first, later=later)

    def _least_budget(self, today: float) -> float | None:
        """Among the budgets that have two digits."""

        def holds(outcomes: Array) -> bool:
            return bool(outcomes[-1, _AT_RISK].mean() <= today)

        if holds(_Run(self, 0.0).outcomes()):
            return 0.0
        if not holds(unlimited := _Run(self, np.inf).outcomes()):
            return None
        top = int(np.log10(unlimited[:, _PLANNED].max() or 1.0) + 1)
        tried = [float(f"{digits}e{power}") for power in range(top - 7, top) for digits in range(10, 100)]
        tried = [budget for budget in tried if budget >= self.prices[:, codes.PREVENTIVE].min()]
        return tried[bisect_left(tried, True, hi=len(tried) - 1, key=lambda own: holds(_Run(self, own).outcomes()))]


class _Run:
    """One budget, in all futures at once. Its arrays are (future, unit), and a *job* is a place in them."""

    def __init__(self, fleet: FundedFleet, budget: float) -> None:
        self.fleet, self.budget, self.span = fleet, budget, float(fleet.edges[1])
        self.life, shape = fleet.first.copy(), fleet.first.shape
        self.born, self.charged = np.zeros((2, *shape), np.float32)
        self.generation = np.zeros(shape, np.int32)
        self.has_other_work = fleet.first["counts"].any() or fleet.later["counts"].any()
        self.tally, self.left = np.zeros((_PLANNED + 1, shape[0])), np.zeros(shape[0])
        self.bought, self.bought_first = np.zeros((2, shape[1]))
        """By unit, the share of the futures in which the budget has paid for it: so far, and in the first period."""

    def outcomes(self) -> Array:
        """(period, outcome, future)."""
        periods, everything = list[Array](), np.nonzero(np.ones(self.life.shape, dtype=bool))
        for start, stop in zip(self.fleet.edges[:-1].tolist(), self.fleet.edges[1:].tolist(), strict=True):
            self.tally[:], self.left[:] = 0.0, self.budget * (1 + 1e-9)
            jobs = np.nonzero(self._is_due(start))
            self._replace(jobs, -self._worth(jobs, start), np.full(len(jobs[0]), start))
            self._through(start, stop)
            self._charge(everything, stop)
            self.tally[_BACKLOG], self.tally[_AT_RISK] = self._is_due(stop).sum(axis=1), self.at_risk(stop)
            if not periods:
                self.bought_first = self.bought.copy()
            periods.append(self.tally.copy())
        return np.array(periods)

    def at_risk(self, now: float) -> Array:
        """What failures would cost over the next period, if nothing were done."""
        failing = self.life["fails"] & (self.born + self.life["end"] <= now + self.span)
        return np.asarray(failing @ self.fleet.prices[:, codes.CORRECTIVE])

    def _is_due(self, now: float) -> Array:
        return np.asarray((self.born + self.life["due"] <= now) & (self.born + self.life["end"] > now))

    def _worth(self, jobs: Any, now: float) -> Array:
        """The money at risk for each unit of cost. Nobody knows which future is theirs, so a risk is one over all."""
        first, (_, unit), prices = self.fleet.first, jobs, self.fleet.prices[jobs[1]]
        waiting = (first["due"] <= now) & (first["end"] > now)
        failing = waiting & (first["end"] <= now + self.span)
        own = (failing.sum(axis=0) + failing.sum() / (waiting.sum() + 1)) / (waiting.sum(axis=0) + 1)
        own = own if now else self.fleet.risks
        later = self.fleet.later[:, :: 1 + self.fleet.later.size // 100_000]
        graces = np.sort((later["end"] - np.minimum(later["due"], later["end"]))[np.isfinite(later["due"])])
        waited = now - self.born[jobs] - self.life["due"][jobs]
        lasting, longer = len(graces) - np.searchsorted(graces, [waited, waited + self.span])
        risk = np.where(self.generation[jobs] == 0, own[unit], 1 - longer / np.maximum(lasting, 1))
        return np.asarray(risk * prices[:, codes.CORRECTIVE] / (prices[:, codes.PREVENTIVE] + 1e-300))

    def _through(self, start: float, stop: float) -> None:
        """Each round deals with the lives that began in the round before."""
        jobs: Any = np.nonzero(self.born + np.minimum(self.life["due"], self.life["end"]) <= stop)
        for _ in range(_MOST_RENEWALS):
            if not len(jobs[0]):
                return
            generation, due = self.generation[jobs], self.born[jobs] + self.life["due"][jobs]
            falls_due = (due <= stop) & ((due > start) | (self.born[jobs] >= start) & (generation > 0))
            self._replace(_some(jobs, falls_due), due[falls_due], due[falls_due])
            end = self.born[jobs] + self.life["end"][jobs]
            failed = (end <= stop) & (self.generation[jobs] == generation)
            self._count(_FAILURES, jobs[0][failed], self.life["fails"][jobs][failed])
            self._renew(_some(jobs, failed), end[failed], codes.CORRECTIVE)
            jobs = _some(jobs, self.generation[jobs] > generation)
        raise DegbayesError("A period holds too many lives of one unit. Use more periods, or a shorter horizon.")

    def _replace(self, jobs: Any, key: Array, times: Array) -> None:
        """In the order of `key`. One that the money will not cover is passed over, and cheaper ones go on."""
        order = np.lexsort((key, jobs[0]))
        jobs, times = _some(jobs, order), times[order]
        while len(jobs[0]):
            future, price = jobs[0], self.fleet.prices[jobs[1], codes.PREVENTIVE]
            affordable = price <= self.left[future]
            running = np.cumsum(price * affordable)
            before = (running - price * affordable)[np.searchsorted(future, future)]
            done = affordable & (running - before <= self.left[future])
            done[np.flatnonzero(affordable)[np.unique(future[affordable], return_index=True)[1]]] = True
            self.left -= np.bincount(future[done], price[done], len(self.left))
            self._count(_PLANNED, future[done], price[done])
            paid_for = jobs[1][done & (self.generation[jobs] == 0)]
            self.bought += np.bincount(paid_for, minlength=len(self.bought)) / len(self.left)
            self._renew(_some(jobs, done), times[done], codes.PREVENTIVE)
            jobs, times = _some(jobs, affordable & ~done), times[affordable & ~done]

    def _renew(self, jobs: Any, times: Array, action: int) -> None:
        (future, unit), fleet = jobs, self.fleet
        takes = getattr(fleet.case.durations, PRICED[action])
        self._charge(jobs, np.inf)
        self._count(_REPLACEMENTS, future, np.ones(len(future)))
        self._count(_COST, future, fleet.prices[unit, action] + takes * fleet.prices[unit, codes.DOWNTIME])
        first, size = fleet.pool[:, unit]
        self.life[jobs] = fleet.later[future, first + (unit + 61 * self.generation[jobs]) % size]
        self.born[jobs], self.charged[jobs] = times + takes, 0.0
        self.generation[jobs] += 1

    def _charge(self, jobs: Any, until: float) -> None:
        """For a life's inspections and other work, which are spread evenly until it is due."""
        if not self.has_other_work:
            return
        life = self.life[jobs]
        span = np.maximum(np.minimum(life["due"], life["end"]), 1e-30)
        share = np.clip(until - self.born[jobs], 0, span) / span
        counts, self.charged[jobs] = life["counts"] * (share - self.charged[jobs])[:, None], share
        self._count(_COST, jobs[0], np.einsum("jk,jk->j", counts, self.fleet.prices[jobs[1]]))
        counts[:, codes.INSPECTION] /= self.fleet.case.valid_share
        rows = {_INSPECTIONS: codes.INSPECTION, _REPAIRS: codes.REPAIR}
        for row, action in (rows | dict.fromkeys((_FAILURES, _REPLACEMENTS), codes.CORRECTIVE)).items():
            self._count(row, jobs[0], counts[:, action])

    def _count(self, row: int, future: Array, amounts: Array) -> None:
        self.tally[row] += np.bincount(future, amounts, len(self.left))


def _some(jobs: Any, which: Array) -> tuple[Array, Array]:
    return jobs[0][which], jobs[1][which]
