"""Each unit's remaining life and next action."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degbayes import checks
from degbayes.data.reader import Source
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.units.remaining_life import remaining_life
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
    """Each unit's remaining life and next action, as of its last row.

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
        Each time adds a column with the chance of failing within it.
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
    frame.attrs["models"] = case.mixture.models
    frame.attrs["share_span"] = system.share_span
    frame.attrs["labels"] = astuple(system.basis.labels.over(readings.labels))
    return frame


def _of_block(
    case: Case, policy: Policy, times: Array, within: float, never: float, block: Block
) -> tuple[pd.DataFrame, str]:
    system, mixture, calendar, rows, method = case.system, case.mixture, block.calendar, [], ""
    replays = mixture.map(lambda member: Replay(case.under(member), policy))
    streams = mixture.map(lambda member: block.states(member.system))
    size = 16 if block.fleet < 4000 else 64
    while batch := list(zip(*mixture.map(lambda _, states: list(islice(states, size)), streams), strict=True)):
        verdicts, outlook = [_verdict(mixture, replays, by_model) for by_model in batch], {}
        if working := {state: (at, advice) for at, (state, advice, _) in enumerate(verdicts) if not state.failed}:
            by_model = zip(*(batch[at] for at, _ in working.values()), strict=True)
            views = mixture.map(lambda member, states: (member.weight, member.system, states), by_model)
            asked = [
                [*times, gap := calendar.since(state), gap + within, min(advice.when, never)]
                for state, (_, advice) in working.items()
            ]
            lives, chances, method = remaining_life(views, np.array(asked))
            outlook = dict(zip(working, np.hstack([lives, chances]), strict=True))
        for state, advice, assessment in verdicts:
            numbers = outlook.get(state, np.array([0.0] * len(_LIFE) + [1.0] * (len(times) + 3)))
            row = _row(state, {**advice._asdict(), **assessment}, numbers, times, calendar, system.hidden_failures)
            row |= {"measure_again": state.doubted} if system.outliers else {}
            rows.append(row | _in_users_units(state, policy) if system.in_shares else row)
    return pd.DataFrame(rows), method


def _verdict(
    mixture: Mixture, replays: Sequence[Replay], states: Sequence[UnitState]
) -> tuple[UnitState, Advice, Mapping[str, float]]:
    """A unit's state, next action and assessment, from its state under each model.

    It has failed if half the weight says so. Of the models that agree, the action with most weight wins, at their
    median time.
    """
    failed, weights, policy = mixture.mean(s.failed for s in states) >= 0.5, mixture.weights, replays[0].policy
    voters = [at for at, state in enumerate(states) if state.failed == failed]
    if not (policy.monitors or getattr(policy, "weighs_costs", False)):  # The rule sees only the readings.
        voters = voters[:1]
    decisions = {at: replays[at].decision(states[at]) for at in voters}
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


def _row(state: UnitState, advice: dict, numbers: Array, times: Array, calendar: Calendar, hidden: bool) -> dict:
    names = [*_LIFE, *(f"failure_probability_{time:.12g}" for time in times)]
    by_now, by_then, by_action = numbers[-3:]
    # A failure that shows would have been seen by now.
    risk = by_then if hidden or by_now > 1 - 1e-12 else max(by_then - by_now, 0.0) / (1 - by_now)
    dated, when = calendar.data.epoch is not None, advice["when"]
    return {
        **{name: getattr(state, name) for name in ("unit", "count", "time", "age", "level")},
        **dict(zip(("level_low", "level_high"), state.level_band, strict=True)),
        "failed": state.failed,
        **dict(zip(names, numbers[:-3], strict=True)),
        **advice,
        "risk": risk,
        "due": calendar.at(state, when),
        "overdue": bool(when < calendar.since(state)),
        "late": bool(not state.failed and np.isfinite(when) and by_action > 0.5),
        **({"date": calendar.at(state, 0.0), "failure_date": calendar.at(state, numbers[1])} if dated else {}),
    }
