"""From the work list to a schedule."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from degbayes import checks
from degbayes.data.labels import Labels
from degbayes.data.reader import Source, read
from degbayes.data.readings import Readings
from degbayes.display import figure, first_few
from degbayes.errors import DegbayesError, located
from degbayes.estimate import Array
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.evaluate import action_rates, check_policy, evaluate
from degbayes.simulation.fleet.blocks import blocks, fleet_case
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.decide import decide
from degbayes.simulation.policies import OverhaulPolicy, Policy
from degbayes.simulation.schedule.assignment import Assignment
from degbayes.simulation.schedule.overhauls import OverhaulPenalty
from degbayes.simulation.schedule.programme import GAP, Programme
from degbayes.simulation.schedule.result import Outcome, Schedule
from degbayes.simulation.schedule.timing import LIVES_AHEAD, Penalty, Timing
from degbayes.simulation.schedule.windows import Windows, date_of
from degbayes.system.mixture import leaving_out_refusals
from degbayes.system.system import System, checked_system
from degbayes.work import Workers, spread

log = logging.getLogger(__name__)


def schedule(
    system: System,
    data: Source,
    policy: Policy,
    costs: Costs,
    durations: Durations | None = None,
    *,
    windows: Any,
    until: Any = None,
    capacity: Any = None,
    budget: Any = None,
    setup: Any = 0.0,
    within: float | None = None,
    as_of: Any = None,
    seed: int | None = None,
    executor: Workers = None,
) -> Schedule:
    """Put replacements into work windows at the least expected cost, under limits on the crew and the budget.

    Parameters
    ----------
    system : System
        The kind of unit, with its threshold.
    data : path, DataFrame or Readings
        The units, as `read` takes them. Where they lie on assets, whole assets are scheduled.
    policy : Policy
        Its cost rate values the life that a replacement throws away. Any free settings are chosen first.
    costs : Costs
        With `preventive` and `corrective`.
    durations : Durations, optional
        How long each action keeps the unit down.
    windows : list
        Dates, or times from `as_of`, in order.
    until : date or float, optional
        The next chance to work after the last window. By default the last gap between windows is repeated.
    capacity : int or list of int, optional
        The most replacements in a window: one number for all, or one for each.
    budget : float or list of float, optional
        The most that a window's preventive costs and set-up may come to.
    setup : float or list of float, default 0
        Paid once for each window that holds a replacement.
    within : float, optional
        As in `decide`. It sets the risk ranking with which the schedule is compared.
    as_of : str or float, optional
        Today, as in `decide`.
    seed : int, optional
        One seed gives one answer.
    executor : Executor, optional
        Shares out blocks of units.

    Returns
    -------
    Schedule
        The tables `units`, `windows` and `unplaced`, the `extra_cost` with the solver's `gap`, and the `ranking`.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": ["A", "B", "C"], "time": [8, 8, 2], "value": [8.5, 7.0, 1.5]})
    >>> system, costs = db.System(db.Gamma(drift=1, sigma=0.5), threshold=12), db.Costs(preventive=1, corrective=6)
    >>> found = db.schedule(system, data, db.AgePolicy(), costs, windows=[1, 2, 3], capacity=1)
    >>> found.units["time"].tolist()
    [1.0, 3.0, nan]
    """
    with located("In the schedule"):
        limits = Windows(windows=windows, until=until, capacity=capacity, budget=budget, setup=setup)
    readings = read(data, fit=checked_system(system).basis)
    limits.check(fleet_case(system, readings, costs, durations)[0].costs)
    limits.times(Calendar.of(readings, as_of).instant)
    asked: dict[str, Any] = {"seed": seed, "executor": executor}
    decisions = decide(system, readings, policy, costs, durations, within=within, as_of=as_of, **asked)
    return schedule_of(system, readings, decisions, costs, durations, limits, **asked)


@leaving_out_refusals
def schedule_of(
    system: System,
    data: Source,
    decisions: pd.DataFrame,
    costs: Costs,
    durations: Durations | None,
    limits: Windows,
    seed: int | None,
    executor: Workers,
    classes: Sequence[tuple[Case, Readings, Policy]] = (),
) -> Schedule:
    """`decisions` is what `decide` made of the same system and data, or of these `classes` of its units."""
    (case, readings), about = fleet_case(system, data, costs, durations), decisions.attrs
    costs, work, warnings = case.costs, about.get("assets", decisions), limits.check(case.costs)
    names = work["governing" if "assets" in about else "unit"].tolist()
    if limits.budget and np.ptp(costs.of_units("preventive", names) if names else 0):
        raise DegbayesError(
            "A window's budget needs one preventive cost for all units. Limit the windows by capacity, or use funding."
        )
    policy, as_of, times = about["policy"], about["instant"], limits.times(about["instant"])
    log.info("Costing each unit in each window")
    timings, evaluations = dict[str, Timing](), []
    for own, some, rule in classes or [(case, readings, policy)]:
        own, some = fleet_case(own.system, some, own.costs, durations) if classes else (own, some)
        check_policy(own, rule, fixed=True)
        evaluations.append(evaluate(own.system, rule, own.costs, durations, seed=seed, executor=executor))
        rates = action_rates(own, evaluations[-1])
        penalty = Penalty(own, rates, set(names), times, float(np.median(own.system.rough_life)))
        if isinstance(rule, OverhaulPolicy):
            penalty = OverhaulPenalty(**vars(penalty), interval=rule.interval, seed=checks.seed_of(seed))
        for part in spread(penalty.of_block, blocks(own.system, Calendar.of(some, as_of)), executor, threads=True):
            timings |= part
    fleet, evaluation = _Fleet(work, [timings[name] for name in names], limits, costs, times), evaluations[0]
    sizes = [some.population for _, some, _ in classes] or None

    log.info("Filling the windows")
    solved, gap = fleet.programme.solve()
    units, by_window = fleet.units(solved.counts, as_of), fleet.windows(solved.counts, as_of)
    inspected = units.dropna(subset="inspection_window")
    by_window["inspections"] = np.bincount(
        inspected["inspection_window"].to_numpy(int), inspected["count"].to_numpy(float), len(by_window)
    ).astype(int)
    by_window["slot_saving"], slot_saving = fleet.savings(solved, limits.capacity and limits.slots(costs, 1))
    by_window["budget_saving"], budget_saving = fleet.savings(solved, limits.budget and limits.slots(costs, 0, 1.1))
    warnings += _warnings(fleet, units, policy, gap)
    if limits.budget and not (slot_saving > 0 or budget_saving > 0):
        warnings += _hidden_saving(fleet, solved)
    return Schedule(
        units=units,
        windows=by_window,
        **vars(fleet.outcome(solved.counts)),
        gap=gap,
        ranking=fleet.outcome(fleet.by_ranking()),
        slot_saving=slot_saving,
        budget_saving=budget_saving,
        policy=policy,
        cost_rate=float(np.average([own.cost_rate.mean for own in evaluations], weights=sizes)),
        until=float(times[-1]),
        until_date=date_of(times[-1], as_of),
        as_of=about["as_of"],
        of_assets="assets" in about,
        labels=Labels(*about["labels"]),
        method=f"HiGHS, with the cost rate by {evaluation.method}",
        warnings=tuple(dict.fromkeys([*about["warnings"], *evaluation.warnings, *warnings])),
    )


class _Fleet:
    """The work list's rows with their costs. A way to fill the windows is a table of counts, as (row, place)."""

    def __init__(self, work: pd.DataFrame, timings: list[Timing], limits: Windows, costs: Costs, times: Array) -> None:
        self.work, self.limits, self.costs, self.times = work, limits, costs, times
        cost, self.chance = (np.reshape([timing[at] for timing in timings], (len(work), len(times))) for at in (0, 1))
        self.best_time = np.array([timing.best_time for timing in timings])
        self.failed = np.array([timing.failed for timing in timings], dtype=bool)
        self.endless = np.array([timing.endless for timing in timings], dtype=bool)
        cost[self.failed] = 0.0
        self.pays = cost[:, :-1] < cost[:, -1:]
        count = work["count"].to_numpy(np.int64) if "count" in work else np.ones(len(work), np.int64)
        self.programme = Programme(
            cost, count, limits.slots(costs), limits.setup * np.exp(-costs.discount * times[:-1])
        )

    def _spend(self, counts: Array) -> Array:
        load = counts[:, :-1].sum(axis=0)
        prices = self.costs.of_units("preventive", self.work["unit" if "unit" in self.work else "governing"])
        return np.asarray(prices @ counts[:, :-1] + (load > 0) * self.limits.setup)

    def outcome(self, counts: Array) -> Outcome:
        failures = float((counts * self.chance)[~self.failed].sum())
        return Outcome(
            self.programme.total(counts), failures, int(counts[:, :-1].sum()), float(self._spend(counts).sum())
        )

    def by_ranking(self) -> Array:
        """The units that are worth a window go, in order of risk, into the first one that has room."""
        count, order = self.programme.count, np.argsort(self.work["rank"].to_numpy())
        order = order[self.pays[order].any(axis=1)]
        ends, edges = count[order].cumsum()[:, None], np.append(0, self.programme.slots.cumsum())
        counts = np.zeros(self.chance.shape, np.int64)
        counts[order, :-1] = np.diff(np.clip(edges, ends - count[order, None], ends), axis=1)
        counts[:, -1] = count - counts.sum(axis=1)
        return counts

    def savings(self, solved: Assignment, slots: Array | None) -> tuple[Array | float, float]:
        """Of having these slots instead: in each window alone, and in all."""
        if slots is None:
            return np.nan, np.nan
        more = slots - self.programme.slots
        alone = np.array([self.programme.saving(solved, one) for one in np.diag(more)])
        return alone, max(self.programme.saving(solved, more), alone.max())

    def windows(self, counts: Array, as_of: str | float | None) -> pd.DataFrame:
        limited = bool(self.limits.capacity or (self.limits.budget and self.costs.preventive))
        columns = {
            "time": self.times[:-1],
            "date": [date_of(time, as_of) for time in self.times[:-1]],
            "count": counts[:, :-1].sum(axis=0),
            "slots": self.programme.slots if limited else np.nan,
            "spend": self._spend(counts),
            "budget": self.limits.budget or np.nan,
        }
        return pd.DataFrame(columns).rename_axis("window")

    def units(self, counts: Array, as_of: str | float | None) -> pd.DataFrame:
        (row, place), times, work = np.nonzero(counts), self.times, self.work
        placed, failed, chance = place < len(times) - 1, self.failed[row], self.chance[row, place]
        has_room = counts[:, :-1].sum(axis=0) < self.programme.slots
        reasons = {
            "": placed | failed,
            "not worth a set-up": (self.pays & has_room).any(axis=1)[row],
            "no room": self.pays.any(axis=1)[row],
            "likely to fail before the first window": self.chance[row, 0] >= 0.5,
            "cheaper to leave": chance >= 0.5,
        }
        due = np.where(work["action"] == "inspect", work["due_in"].to_numpy(float), np.inf)[row]
        last = np.searchsorted(times[:-1], np.maximum(due, 0) * (1 + 1e-9), side="right") - 1
        inspects = ~failed & (due < times[-1]) & ((last < place) | ~placed)
        dates = [*(date_of(time, as_of) for time in times[:-1]), None]
        columns = {
            "unit": work["unit" if "unit" in work else "asset"].to_numpy()[row],
            "count": counts[row, place],
            "window": pd.Series(place, dtype="Int64").where(placed),
            "time": np.where(placed, times[place], np.nan),
            "date": pd.Series([dates[at] for at in place], dtype=object),
            "failed": failed,
            "rank": work["rank"].to_numpy()[row],
            "failure_chance": chance,
            "best_time": self.best_time[row],
            "extra_cost": self.programme.cost[row, place],
            "reason": np.select(list(reasons.values()), list(reasons), ""),
            "inspection_window": pd.Series(last, dtype="Int64").where(inspects & (last >= 0)),
            "inspect_first": inspects & (last < 0),
        }
        return pd.DataFrame(columns)


def _hidden_saving(fleet: _Fleet, solved: Assignment) -> Iterator[str]:
    """Savings of 0 would otherwise suggest that the limits cost nothing."""
    if saving := fleet.programme.saving(solved, np.ones_like(fleet.programme.slots)):
        yield (
            "The limits do hold this schedule back, although the savings shown are 0: no one of those changes makes "
            "room for another job. The crew and the money for one more replacement in every window would save "
            f"{figure(float(f'{saving:.3g}'))}."
        )


def _warnings(fleet: _Fleet, units: pd.DataFrame, policy: Policy, gap: float) -> Iterator[str]:
    doomed = units[(units["reason"] == "no room") & (units["failure_chance"] >= 0.5)].sort_values("rank")
    if len(doomed) and (units["rank"][units["window"].notna()] > doomed["rank"].min()).any():
        names = first_few(doomed["unit"])
        yield (
            f"Some that will probably fail get no window ({names}), although others at less risk get one. The schedule "
            "gives scarce slots to the jobs that save most, and counts a failure only at its cost. If such a failure "
            "is not acceptable, make more room or act outside the windows."
        )
    if gap > GAP:
        yield (
            f"The solver reached its limit on work, so a schedule may exist whose extra cost is up to {gap:.2%} lower. "
            "Fewer windows make the search shorter."
        )
    if not (policy.only_replaces or isinstance(policy, OverhaulPolicy)):
        yield (
            "The schedule only replaces, and it rests on the readings so far. It does not count on later readings or "
            "repairs, so it may replace a unit sooner than the policy would. Make it again when new readings come."
        )
    if early := units["count"][units["inspect_first"]].sum():
        yield f"Some inspections ({early:,}) fall due before the first window, so they are in none. See the work list."
    if endless := fleet.programme.count[fleet.endless].sum():
        yield (
            f"Some units ({endless:,}) may never fail, or not for a very long time. In the schedule, leaving one in "
            f"service is credited with at most {LIVES_AHEAD} typical lives."
        )
