"""Each unit's remaining life and next action."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.data.reader import Source
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.units.remaining_life import View, life_after_surviving, remaining_life
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.engine.monte_carlo import Effort
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.fleet.blocks import Block, blocks, fleet_case, fleet_warnings
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.replay import Advice, Replay
from degbayes.simulation.optimize.best_policy import ranked_candidates
from degbayes.simulation.optimize.objective import Objective
from degbayes.simulation.policies import Policy
from degbayes.system.mixture import Mixture, leaving_out_refusals
from degbayes.system.system import System
from degbayes.work import Workers, spread

MOST_TIMES = 200
_LIFE = ("remaining_life_low", "remaining_life_median", "remaining_life_high")
_LEFT = ("life_left_low", "life_left_median", "life_left_high")
_SURELY = 1 - 1e-12
"""A unit this likely to have failed unreported is taken to have done so."""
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
        Any free settings are chosen first.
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
        How many units, in order of risk, are marked as `scheduled`.
    seed : int, optional
        One seed gives one answer.
    executor : Executor, optional
        Shares out blocks of units.

    Returns
    -------
    DataFrame
        One row for each unit in service. `level` is the true one, as far as the readings tell, and columns that end
        in `_low` and `_high` bound 90%. `when` is the time to the `action`, and is infinite for "keep". `risk` is
        the chance of being failed `within` that time of `as_of` if nothing is done, and `rank` 1 is the most at
        risk. `late` marks a unit that will probably fail before its action is `due`. `attrs` holds the `policy`,
        `method`, `models` and `warnings`. Where the data have counts, a row stands for `count` units, its figures are
        for each of them, and `scheduled_count` of them are scheduled.
        `remaining_life_median` and `when` count from the unit's last row. `life_left_median` and `due_in` count from
        `as_of`, which is `elapsed` later. Where failures show, the life left is that of a unit that has lasted so far.
        Under a life with no wear signal, `level` is NaN.
        Where units have their own limits, `origin`, `threshold` and any `limit` give them in the user's units.
        Under `outliers`, `measure_again` marks a unit whose last reading may be a gross error.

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
    if not policy.settled:
        ranked, _ = ranked_candidates(case, policy, Objective(), Effort(checks.seed_of(seed), executor=executor))
        policy = ranked[0].evaluation.policy

    policy = policy.prepare(case)
    calendar, usual = Calendar.of(readings, as_of), float(np.median(system.rough_life)) / 10
    within = float(f"{usual:.1g}") if within is None else checks.NOT_NEGATIVE.number("within", within)
    log.info("Finding each unit's remaining life")
    work = partial(_of_block, case, policy, times, within, 1e6 * usual)
    parts = [part for part in spread(work, blocks(system, calendar), executor, threads=True) if len(part[0])]
    method = "; ".join(dict.fromkeys(method for _, method in parts if method)) or "none needed"
    frame = pd.concat([part for part, _ in parts], ignore_index=True) if parts else pd.DataFrame(columns=_COLUMNS)
    frame["rank"] = frame["risk"].rank(method="first", ascending=False).astype(int)
    if capacity is not None:
        counts = frame.sort_values("rank")["count"].astype(int)
        taken = (checks.whole("capacity", capacity, 0, 10**9) - counts.cumsum() + counts).clip(0, counts)
        frame["scheduled"], frame["scheduled_count"] = taken > 0, taken
    if "count" not in readings.life_columns:
        frame = frame.drop(columns=["count", "scheduled_count"], errors="ignore")
    warnings = fleet_warnings(system, readings, policy)
    frame.attrs.update(policy=policy, method=method, within=within, as_of=calendar.as_of, warnings=warnings)
    frame.attrs["instant"] = calendar.instant
    frame.attrs["models"] = case.mixture.models
    frame.attrs["share_span"] = system.share_span
    frame.attrs["labels"] = astuple(system.basis.labels.over(readings.labels))
    return frame


class _Outlook(NamedTuple):
    """What lies ahead of one unit."""

    remaining_life: Array
    failure_probability: Array
    late: bool
    life_left: Array
    risks: Array
    """From the as-of time: within each of the times asked for, and last within the work list's own."""

    @classmethod
    def of_failed(cls, times: int) -> Self:
        return cls(np.zeros(len(_LIFE)), np.ones(times), False, np.zeros(len(_LEFT)), np.ones(times + 1))


def _outlooks(
    views: Sequence[View], elapsed: Array, waits: Array, times: Array, within: float
) -> tuple[list[_Outlook], str]:
    """For working units, whose actions are due `waits` after their last rows. Then the method."""
    now = elapsed[:, None]
    asked = np.column_stack([now, waits, np.tile(times, (len(now), 1)), now + np.append(times, within)])
    lives, chances, method = remaining_life(views, asked)
    by_now, by_action, by_times, risks = np.split(chances, [1, 2, 2 + len(times)], axis=1)
    left = np.maximum(lives - now, 0.0)
    if not views[0][1].hidden_failures:  # A failure that shows would have been seen by now.
        alive = by_now[:, 0] <= _SURELY
        risks[alive] = np.maximum(risks - by_now, 0.0)[alive] / (1 - by_now[alive])
        # A chance below the quantiles' own tolerance moves none of them.
        if (lucky := np.flatnonzero(alive & (by_now[:, 0] > 1e-7))).size:
            survivors = [(weight, system, [states[at] for at in lucky.tolist()]) for weight, system, states in views]
            left[lucky] = life_after_surviving(survivors, elapsed[lucky])
    return list(map(_Outlook, lives, by_times, (by_action[:, 0] > 0.5).tolist(), left, risks)), method


def _of_block(
    case: Case, policy: Policy, times: Array, within: float, never: float, block: Block
) -> tuple[pd.DataFrame, str]:
    system, mixture, calendar, rows, method = case.system, case.mixture, block.calendar, [], ""
    replays = mixture.map(lambda member: Replay(case.under(member), policy))
    streams = mixture.map(lambda member: block.states(member.system))
    size = 16 if block.fleet < 4000 else 64
    while batch := list(zip(*mixture.map(lambda _, states: list(islice(states, size)), streams), strict=True)):
        assessed: Sequence[Any] = policy.assess_together(_views(mixture, batch)) or [None] * len(batch)
        verdicts, outlook = [_verdict(mixture, replays, *unit) for unit in zip(batch, assessed, strict=True)], {}
        if working := {state: (at, advice) for at, (state, advice, _) in enumerate(verdicts) if not state.failed}:
            views = _views(mixture, [batch[at] for at, _ in working.values()])
            elapsed = np.array([calendar.since(state) for state in working])
            waits = np.array([min(advice.when, never) for _, advice in working.values()])
            outlooks, method = _outlooks(views, elapsed, waits, times, within)
            outlook = dict(zip(working, outlooks, strict=True))
        for state, advice, assessment in verdicts:
            ahead = outlook.get(state) or _Outlook.of_failed(len(times))
            row = _row(state, {**advice._asdict(), **assessment}, ahead, times, calendar)
            row |= {"measure_again": state.doubted} if system.outliers else {}
            rows.append(row | _in_users_units(state, policy) if system.in_shares else row)
    return pd.DataFrame(rows), method


def _views(mixture: Mixture, units: Sequence[Sequence[UnitState]]) -> list[View]:
    return mixture.map(lambda member, states: (member.weight, member.system, states), zip(*units, strict=True))


def _verdict(
    mixture: Mixture, replays: Sequence[Replay], states: Sequence[UnitState], assessment: Mapping[str, float] | None
) -> tuple[UnitState, Advice, Mapping[str, float]]:
    """A unit's state, next action and assessment, from its state under each model.

    It has failed if half the weight says so. Of the models that agree, the action with most weight wins, at their
    median time.
    """
    failed, weights, policy = mixture.mean(s.failed for s in states) >= 0.5, mixture.weights, replays[0].policy
    voters = [at for at, state in enumerate(states) if state.failed == failed]
    if not (policy.monitors or getattr(policy, "weighs_costs", False)):  # The rule sees only the readings.
        voters = voters[:1]
    decisions = {at: replays[at].decision(states[at], None if failed else assessment) for at in voters}
    advice = {at: replays[at].advice(states[at], decisions[at]) for at in voters}
    sides = ([other for other in voters if advice[other].action == advice[at].action] for at in voters)
    winners = sorted(max(sides, key=lambda side: weights[side].sum()), key=lambda at: advice[at].when)
    median = winners[draws.resampled(weights[winners], 1)[0]]
    return _with_pooled_level(mixture, states, states[median]), advice[median], decisions[median].assessment


def _with_pooled_level(mixture: Mixture, states: Sequence[UnitState], shown: UnitState) -> UnitState:
    if all(state.level_band == shown.level_band for state in states) or np.isnan([s.level for s in states]).any():
        return shown
    particles = mixture.map(
        lambda member, state: draws.take(state.system(member.system), state.draw).level(state.wear, state.curve), states
    )
    low, high = np.quantile(mixture.pooled(particles), [0.05, 0.95]).tolist()
    level = float(mixture.mean(state.level for state in states))
    return replace(shown, level=level, level_band=(min(low, level), max(high, level)))


def _in_users_units(state: UnitState, policy: Policy) -> dict[str, float]:
    """The unit's levels, its own limits, and the reading at which the policy acts on it."""
    low, high = sorted(state.data.as_read(state.row, np.array(state.level_band)).tolist())
    shares = {"level": state.level, "origin": 0.0, "threshold": 1.0, "limit": getattr(policy, "limit", None)}
    levels = {name: state.data.as_read(state.row, share) for name, share in shares.items() if share is not None}
    return {name: float(f"{level:.13g}") for name, level in levels.items()} | {"level_low": low, "level_high": high}


def _row(state: UnitState, advice: dict, outlook: _Outlook, times: Array, calendar: Calendar) -> dict:
    when, elapsed = advice["when"], calendar.since(state)
    waits = {"date": 0.0, "failure_date": outlook.remaining_life[1], "life_end_date": elapsed + outlook.life_left[1]}
    dated = calendar.data.epoch is not None
    return {
        **{name: getattr(state, name) for name in ("unit", "count", "time", "age", "level")},
        **dict(zip(("level_low", "level_high"), state.level_band, strict=True)),
        "failed": state.failed,
        **dict(zip(_LIFE, outlook.remaining_life, strict=True)),
        **{f"failure_probability_{time:.12g}": outlook.failure_probability[at] for at, time in enumerate(times)},
        **advice,
        "risk": outlook.risks[-1],
        "due": calendar.at(state, when),
        "overdue": bool(when < elapsed),
        "late": bool(outlook.late and np.isfinite(when)),
        **{name: calendar.at(state, wait) for name, wait in waits.items() if dated},
        "elapsed": elapsed,
        **dict(zip(_LEFT, outlook.life_left, strict=True)),
        "due_in": when - elapsed,
        **{f"risk_within_{time:.12g}": outlook.risks[at] for at, time in enumerate(times)},
    }
