"""Each unit's remaining life and next action."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial
from itertools import compress, islice
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.data.reader import Source
from degbayes.data.readings import Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.units.state import UnitState, joined
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.fleet.advice import ROUNDING, Advice, Adviser
from degbayes.simulation.fleet.assets import Asset, Working, assessments, batches, has_failed, most_urgent, views_of
from degbayes.simulation.fleet.blocks import Block, blocks, fleet_case, fleet_warnings
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.inspected import RATES, wear_rates, with_readings
from degbayes.simulation.fleet.mistimed import timing_warnings
from degbayes.simulation.fleet.outlook import Outlook, asset_outlooks, at_worst, unit_outlooks
from degbayes.simulation.optimize.recommend import rule_to_follow
from degbayes.simulation.policies import PeriodicPolicy, Policy
from degbayes.system.mixture import Mixture, leaving_out_refusals
from degbayes.system.system import System
from degbayes.work import Workers, spread

MOST_TIMES = 200
_LEVELS = 500
_LIFE = ("remaining_life_low", "remaining_life_median", "remaining_life_high")
_LEFT = ("life_left_low", "life_left_median", "life_left_high")
_COLUMNS = (
    "unit",
    "count",
    "time",
    "age",
    "level",
    "failed",
    *_LIFE,
    "action",
    "when",
    "risk",
    "due",
    "overdue",
    "late",
    "elapsed",
    *_LEFT,
    "due_in",
    "urgency",
)
log = logging.getLogger(__name__)


@leaving_out_refusals
def decide(
    system: System,
    data: Source,
    policy: Policy,
    costs: Costs | None = None,
    durations: Durations | None = None,
    *,
    at: ArrayLike = (),
    within: float | None = None,
    as_of: Any = None,
    capacity: int | None = None,
    seed: int | None = None,
    executor: Workers = None,
) -> pd.DataFrame:
    """Each unit's remaining life and next action, from its last row and from today.

    Parameters
    ----------
    system : System
        The kind of unit, with its threshold.
    data : path, DataFrame or Readings
        The units, as `read` takes them.
    policy : Policy
        Any free settings are chosen first, and rounded as `plan` rounds them.
    costs : Costs, optional
        Needed to choose settings, and by a policy that weighs costs.
    durations : Durations, optional
        How long each action keeps the unit down.
    at : array_like, optional
        Each time adds the chance of failing within it of the last row, and the risk within it of `as_of`.
    within : float, optional
        The time over which `risk` counts. By default it is a tenth of a typical life.
    as_of : str or float, optional
        Today, as a date or in the file's time. By default it is the file's latest date, or else each unit's last
        row.
    capacity : int, optional
        How many units, in order of risk, are marked as `scheduled`. Where there are assets, it counts those.
    seed : int, optional
        One seed gives one answer.
    executor : Executor, optional
        Shares out blocks of units.

    Returns
    -------
    DataFrame
        One row for each unit in service. `level` is the true one, as far as the readings tell, and columns that end
        in `_low` and `_high` bound 90%. `when` is the time to the `action`, and is infinite for "keep" and for
        "replace at the next failure". `risk` is the chance of being failed `within` that time of `as_of` if nothing is
        done. With a corrective cost, `money_at_risk` is the risk times that cost. `rank` 1 is the most at risk.
        `late` marks a unit that will probably fail before its action is `due`. `attrs` holds the `policy`,
        `method`, `models` and `warnings`. Where the data have counts, a row stands for `count` units, its figures are
        for each of them, and `scheduled_count` of them are scheduled.
        `remaining_life_median` and `when` count from the unit's last row. `life_left_median` and `due_in` count from
        `as_of`, which is `elapsed` later. Where failures show, the life left is that of a unit that has lasted so far.
        Under a life with no wear signal, `level` is NaN. With readings, `reading` is the last, at `reading_time`, and
        `wear_rate_median` is how fast the level moved then. A survey adds API 570's figures, which start with `api_`.
        Where units have their own limits, `origin`, `threshold` and any `limit` give them in the user's units.
        Under `outliers`, `measure_again` marks a unit whose last reading may be a gross error. Its risks and rank
        then take the worse account, in which that reading may be real.
        Where units are locations on assets, each row has its `asset`, and that asset's action and date.
        `attrs["assets"]` is then a table with a row for each asset. It has the same columns of life, risk, rank and
        action, the number of `locations`, the one that is `governing`, and its `governing_chance` of failing first.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": ["A", "B"], "time": [3, 8], "value": [2.5, 9.0]})
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> db.decide(system, data, db.PeriodicPolicy(interval=2, limit=8))[["unit", "action", "when"]]
      unit   action  when
    0    A  inspect   2.0
    1    B  replace   0.0
    """
    case, readings = fleet_case(system, data, costs, durations)
    system = case.system
    times = checks.times("at", at, MOST_TIMES) if np.size(at) else np.empty(0)
    check_policy(case, policy, fixed=False, priced=getattr(policy, "weighs_costs", False))
    policy = rule_to_follow(case, policy, Effort(checks.seed_of(seed), executor=executor), readings)
    calendar = Calendar.of(readings, as_of)
    within = usual_within(system) if within is None else checks.NOT_NEGATIVE.number("within", within)
    log.info("Finding each unit's remaining life")
    work = partial(_of_block, case, policy, _Question.of(system, times, within))
    parts = [part for part in spread(work, blocks(system, calendar), executor, threads=True) if len(part[0])]
    method = "; ".join(dict.fromkeys(method for *_, method in parts if method)) or "none needed"
    frame = pd.concat([part for part, *_ in parts], ignore_index=True) if parts else pd.DataFrame(columns=_COLUMNS)
    frame = with_readings(frame, system, readings, policy)
    assets = _AssetTable([row for _, rows, _ in parts for row in rows])
    frame["late"] &= not policy.mends  # Such a rule expects failures.
    for table, unit in ((frame, "unit"), (assets, "governing")) if case.costs.corrective is not None else ():
        if unit in table:
            table["money_at_risk"] = table["risk"] * case.costs.of_units("corrective", table[unit])
    if "count" not in readings.life_columns:
        frame = frame.drop(columns="count")
    rank(frame, frame.pop("urgency"))
    capacity = None if capacity is None else checks.whole("capacity", capacity, 0, 10**9)
    if len(assets):
        rank(assets, assets.pop("urgency"))
        if capacity is not None:
            assets["scheduled"] = assets["rank"] <= capacity
            frame["scheduled"] = np.repeat(assets["scheduled"].to_numpy(), assets["locations"])
        frame.attrs["assets"] = assets
    elif capacity is not None:
        mark_scheduled(frame, capacity)
    warnings = fleet_warnings(system, readings, policy)
    warnings += timing_warnings(system, policy, assets if len(assets) else frame)
    frame.attrs.update(policy=policy, method=method, within=within, as_of=calendar.as_of, warnings=warnings)
    frame.attrs.update(instant=calendar.instant, may_fail_unseen=system.may_fail_unseen)
    frame.attrs["models"] = case.mixture.models
    frame.attrs["share_span"] = system.share_span
    frame.attrs["labels"] = astuple(system.basis.labels.over(readings.labels))
    return frame


@leaving_out_refusals
def of_one_unit(system: System, data: Readings, unit: str, as_of: Any) -> tuple[System, Readings, UnitState, pd.Series]:
    """The system and the readings as the fleet has them, the unit's state, and its row of `decide`, for any policy.

    How many particles a unit gets depends on its fleet, so only its own block gives the very figures of the work list.
    """
    case, data = fleet_case(system, data, None, None)
    system = case.system
    block = next(own for own in blocks(system, Calendar.of(data, as_of)) if unit in own.calendar.data.units)
    if (state := next((own for own in block.states(system) if own.unit == unit), None)) is None:
        raise DegbayesError(f'Unit "{unit}" is out of service, so it has no remaining life. Use plot.readings.')
    any_policy = PeriodicPolicy(1, data.grades.limit(data.grades.threshold) if data.grades else system.threshold)
    rows, *_ = _of_block(case, any_policy.prepare(case), _Question.of(system, np.empty(0), 0.0), block)
    return system, data, state, rows.set_index("unit").loc[unit]


def usual_within(system: System) -> float:
    """A tenth of a typical life."""
    return float(f"{np.median(system.rough_life) / 10:.1g}")


def rank(table: pd.DataFrame, life_left: pd.Series) -> None:
    """By money at risk, and then by risk. Where that is too small for a number to hold, by the life left."""
    keys = [-table[name].to_numpy(float) for name in ("risk", "money_at_risk") if name in table]
    table["rank"] = np.argsort(np.lexsort((life_left.to_numpy(float), *keys))) + 1


def mark_scheduled(frame: pd.DataFrame, capacity: int) -> None:
    if "count" not in frame:
        frame["scheduled"] = frame["rank"] <= capacity
        return
    counts = frame.sort_values("rank")["count"].astype(int)
    taken = (capacity - counts.cumsum() + counts).clip(0, counts)
    frame["scheduled"], frame["scheduled_count"] = taken > 0, taken


class _AssetTable(pd.DataFrame):
    """A table that can lie in another's `attrs`, which pandas copies at every step, and compares even to print it."""

    def __deepcopy__(self, memo: Any = None) -> "_AssetTable":
        return self

    def __eq__(self, other: Any) -> Any:
        return self.equals(other) if isinstance(other, _AssetTable) else super().__eq__(other)

    __hash__ = None  # type: ignore[assignment]


class _Verdict(NamedTuple):
    state: UnitState
    advice: Advice
    assessment: Mapping[str, float]


class _Question(NamedTuple):
    times: Array
    within: float
    never: float
    """A wait so long that it stands for an infinite one."""

    @classmethod
    def of(cls, system: System, times: Array, within: float) -> Self:
        return cls(times, within, 1e5 * float(np.median(system.rough_life)))

    @property
    def ahead(self) -> Array:
        return np.append(self.times, self.within)


def _of_block(case: Case, policy: Policy, asked: _Question, block: Block) -> tuple[pd.DataFrame, list[dict], str]:
    """The units' rows, the assets' rows, and the method."""
    system, mixture, calendar, rows, asset_rows, method = case.system, case.mixture, block.calendar, [], [], ""
    advisers = mixture.map(lambda member: Adviser(case.under(member), policy))
    for assets in batches(mixture, block):
        batch, outlook, worst = [unit for asset in assets for unit in asset], {}, {}
        if calendar.data.asset:
            verdicts, of_batch = _of_assets(mixture, advisers, assets, calendar, asked)
        else:
            verdicts = _verdicts(mixture, advisers, batch, _assessed(mixture, policy, batch))
        if working := {state: (at, advice) for at, (state, advice, _) in enumerate(verdicts) if not state.failed}:
            views = views_of(mixture, [batch[at] for at, _ in working.values()])
            elapsed = np.array([calendar.since(state) for state in working])
            waits = np.array([min(advice.when, asked.never) for _, advice in working.values()])
            outlooks, method = unit_outlooks(views, elapsed, waits, asked.times, asked.within)
            outlook = dict(zip(working, outlooks, strict=True))
            worst = dict(zip(working, at_worst(views, outlooks, elapsed, asked.ahead), strict=True))
        if calendar.data.asset:
            states = iter(verdict.state for verdict in verdicts)
            for row in of_batch:
                doubted = [state for state in islice(states, row["locations"]) if state.doubted and state in worst]
                _take_worse_account(row, [(state, outlook[state], worst[state]) for state in doubted], asked.times)
                asset_rows.append(row | ({"measure_again": bool(doubted)} if system.outliers else {}))
        for (state, advice, assessment), rates in zip(verdicts, wear_rates(mixture, batch).tolist(), strict=True):
            ahead = worst.get(state) or Outlook.of_failed(len(asked.times))
            row = _described(state) | _row(state, {**advice._asdict(), **assessment}, ahead, asked.times, calendar)
            row |= {"measure_again": state.doubted} if system.outliers else {}
            row |= dict(zip(RATES, rates, strict=True))
            rows.append(row | _in_users_units(state, policy) if system.in_shares else row)
    return pd.DataFrame(rows), asset_rows, method


def _assessed(mixture: Mixture, policy: Policy, units: Asset) -> list[dict[str, float] | None]:
    """Only the units that work, since a life that is all but over is the slowest to work out."""
    works = [not has_failed(mixture, states) for states in units]
    found = iter((any(works) and policy.assess_together(views_of(mixture, list(compress(units, works))))) or ())
    return [next(found, None) if own else None for own in works]


def _of_assets(
    mixture: Mixture, advisers: Sequence[Adviser], assets: Sequence[Asset], calendar: Calendar, asked: _Question
) -> tuple[list[_Verdict], list[dict]]:
    """The verdict on each location, which holds its asset's action, and a row for each asset."""
    working, sizes = Working(mixture, assets, calendar), [len(asset) for asset in assets]
    assessed = iter((working.places and assessments(advisers[0].policy, working.lives, working.since)) or ())
    verdicts = [
        _as_a_whole(
            _verdicts(mixture, advisers, asset, list(islice(assessed, size * (at in working.places)))), calendar
        )
        for at, (asset, size) in enumerate(zip(assets, sizes, strict=True))
    ]
    latest = [min(locations, key=lambda verdict: calendar.since(verdict.state)) for locations in verdicts]
    outlooks = [Outlook.of_failed(len(asked.times))] * len(assets)
    firsts = [np.array([verdict.state.failed for verdict in locations], dtype=float) for locations in verdicts]
    if working.places:
        waits = np.array([min(latest[at].advice.when, asked.never) for at in working.places])
        ahead, chances = asset_outlooks(working.lives, working.since, waits, asked.times, asked.within)
        for at, outlook, first in zip(working.places, ahead, np.split(chances, working.lives.firsts[1:]), strict=True):
            outlooks[at], firsts[at] = outlook, first
    rows = [
        {"asset": state.asset, "locations": len(locations), "time": state.time}
        | {"governing": locations[first.argmax()].state.unit, "governing_chance": first.max() / (first.sum() or 1.0)}
        | _row(replace(state, failed=at not in working.places), advice._asdict(), outlook, asked.times, calendar)
        for at, (locations, (state, advice, _), outlook, first) in enumerate(
            zip(verdicts, latest, outlooks, firsts, strict=True)
        )
    ]
    return [verdict for locations in verdicts for verdict in locations], rows


def _take_worse_account(row: dict, doubted: Sequence[tuple[UnitState, Outlook, Outlook]], times: Array) -> None:
    """An asset's row gains the risk that each location adds if its doubtful reading is real."""
    names = [*(f"risk_within_{time:.12g}" for time in times), "risk"]
    for state, likeliest, worst in doubted:
        added = (worst.risks - likeliest.risks) / np.maximum(1 - likeliest.risks, 1e-300)
        risks = np.array([row[name] for name in names])
        gained = (1 - risks) * added
        if gained[-1] > risks[-1]:
            row |= {"governing": state.unit, "governing_chance": gained[-1] / (gained[-1] + risks[-1])}
        row |= dict(zip(names, risks + gained, strict=True))
        row["urgency"] = min(row["urgency"], max(worst.life_at_worst, 0.0))


def _as_a_whole(locations: Sequence[_Verdict], calendar: Calendar) -> list[_Verdict]:
    """With the most urgent location's action, at one time, which is not before the asset's last row."""
    since = np.array([calendar.since(verdict.state) for verdict in locations])
    whens = np.array([verdict.advice.when for verdict in locations])
    first = most_urgent(whens - since, [verdict.advice.action == "inspect" for verdict in locations])
    whens = np.maximum(whens[first] + (since - since[first]), since - since.min())
    return [
        verdict._replace(advice=Advice(locations[first].advice.action, when))
        for verdict, when in zip(locations, whens.tolist(), strict=True)
    ]


def _verdicts(
    mixture: Mixture, advisers: Sequence[Adviser], units: Asset, assessed: Sequence[Any] | None
) -> list[_Verdict]:
    verdicts = [_verdict(mixture, advisers, *unit) for unit in zip(units, assessed or [None] * len(units), strict=True)]
    return _with_pooled_levels(mixture, units, verdicts) if mixture.mixed else verdicts


def _verdict(
    mixture: Mixture, advisers: Sequence[Adviser], states: Sequence[UnitState], assessment: Mapping[str, float] | None
) -> _Verdict:
    """A unit's state, next action and assessment, from its state under each model.

    Of the models that agree on whether it has failed, the action with most weight wins, at their median time.
    """
    failed, policy = has_failed(mixture, states), advisers[0].policy
    voters = [at for at, state in enumerate(states) if state.failed == failed]
    if not (policy.monitors or policy.weighs_costs):  # The rule sees only the readings.
        voters = voters[:1]
    decisions = {at: advisers[at].decision(states[at], None if failed else assessment) for at in voters}
    advice = {at: advisers[at].advice(states[at], decisions[at]) for at in voters}
    median = voters[0]
    if len(voters) > 1:
        weights = mixture.weights
        sides = ([other for other in voters if advice[other].action == advice[at].action] for at in voters)
        winners = sorted(max(sides, key=lambda side: weights[side].sum()), key=lambda at: advice[at].when)
        median = winners[draws.resampled(weights[winners], 1)[0]]
    return _Verdict(states[median], advice[median], decisions[median].assessment)


def _with_pooled_levels(mixture: Mixture, units: Asset, verdicts: list[_Verdict]) -> list[_Verdict]:
    """Where the models differ on a unit's level, it is shown as their mixture has it."""
    places = [
        at
        for at, states in enumerate(units)
        if len({state.level_band for state in states}) > 1 and not np.isnan([state.level for state in states]).any()
    ]
    if not places:
        return verdicts
    levels = [_levels(system, states) for _, system, states in views_of(mixture, [units[at] for at in places])]
    bands, verdicts = np.quantile(mixture.pooled(levels), [0.05, 0.95], axis=1).T.tolist(), verdicts.copy()
    for at, (low, high) in zip(places, bands, strict=True):
        level = float(mixture.mean(state.level for state in units[at]))
        pooled = replace(verdicts[at].state, level=level, level_band=(min(low, level), max(high, level)))
        verdicts[at] = verdicts[at]._replace(state=pooled)
    return verdicts


def _levels(system: System, states: Sequence[UnitState]) -> Array:
    """(unit, particle)."""
    particles, drawn = joined(system, states, [state.particles.sample(_LEVELS) for state in states])
    return np.reshape(drawn.level(particles.wear, particles.curve), (len(states), -1))


def _in_users_units(state: UnitState, policy: Policy) -> dict[str, float]:
    """The unit's levels, its own limits, and the reading at which the policy acts on it."""
    low, high = sorted(state.data.as_read(state.row, np.array(state.level_band)).tolist())
    shares = {"level": state.level, "origin": 0.0, "threshold": 1.0, "limit": getattr(policy, "limit", None)}
    levels = {name: state.data.as_read(state.row, share) for name, share in shares.items() if share is not None}
    return {name: float(f"{level:.13g}") for name, level in levels.items()} | {"level_low": low, "level_high": high}


def _described(state: UnitState) -> dict:
    names = ("unit", *["asset"] * bool(state.data.asset), "count", "time", "age", "level")
    band = dict(zip(("level_low", "level_high"), state.level_band, strict=True))
    return {name: getattr(state, name) for name in names} | band


def _row(state: UnitState, advice: dict, outlook: Outlook, times: Array, calendar: Calendar) -> dict:
    when, elapsed = advice["when"], calendar.since(state)
    due_in = when - elapsed if abs(when - elapsed) > ROUNDING * abs(state.time + elapsed) else 0.0
    waits = {"date": 0.0, "failure_date": outlook.remaining_life[1], "life_end_date": elapsed + outlook.life_left[1]}
    dated = calendar.data.epoch is not None
    return {
        "failed": state.failed,
        **dict(zip(_LIFE, outlook.remaining_life, strict=True)),
        **{f"failure_probability_{time:.12g}": outlook.failure_probability[at] for at, time in enumerate(times)},
        **advice,
        "risk": outlook.risks[-1],
        "urgency": max(min(outlook.life_left[1], outlook.life_at_worst), 0.0),
        "due": calendar.at(state, when),
        "overdue": bool(due_in < 0),
        "late": bool(outlook.late and np.isfinite(when)),
        **{name: calendar.at(state, wait) for name, wait in waits.items() if dated},
        "elapsed": elapsed,
        **dict(zip(_LEFT, outlook.life_left, strict=True)),
        "due_in": due_in,
        **{f"risk_within_{time:.12g}": outlook.risks[at] for at, time in enumerate(times)},
    }
