"""What a fleet in service will need over a horizon."""

import logging
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import batched
from typing import Any

import numpy as np

from degbayes import checks
from degbayes.data.labels import Labels
from degbayes.data.reader import Source, read
from degbayes.display import Summarised, duration
from degbayes.errors import DegbayesError, located
from degbayes.estimate import Array, Estimate
from degbayes.numerics import draws
from degbayes.prognosis.sampling.paths import sample_gains
from degbayes.prognosis.units.state import UnitState
from degbayes.prognosis.units.survival import survived
from degbayes.simulation import codes
from degbayes.simulation.costs import Case, Costs, Durations
from degbayes.simulation.engine.runner import Engine, Start
from degbayes.simulation.evaluate import check_policy
from degbayes.simulation.fleet.blocks import Block, blocks, fleet_warnings
from degbayes.simulation.fleet.calendar import Calendar
from degbayes.simulation.fleet.replay import Replay, present
from degbayes.simulation.policies import Policy
from degbayes.simulation.results import TRANSIENTS
from degbayes.system.system import System
from degbayes.work import Workers, spread

TOTALS = ("failures", "replacements", "repairs", "inspections", "cost")
MOST_VISITS = 20_000
_ROWS_AT_ONCE = 16_000

log = logging.getLogger(__name__)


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

    def _title(self) -> str:
        return f"The next {duration(self.horizon, self.labels.time)}"

    def _rows(self) -> dict[str, Estimate]:
        current = self.current._rows() if self.current else {}
        today = {f"{name} under today's policy": row for name, row in current.items()}
        return {name: getattr(self, name) for name in TOTALS if getattr(self, name).mean} | today


def forecast(
    system: System,
    data: Source,
    policy: Policy,
    costs: Costs,
    durations: Durations | None = None,
    *,
    horizon: float,
    as_of: Any = None,
    current: Policy | None = None,
    seed: int | None = None,
    executor: Workers = None,
) -> Forecast:
    """What a fleet in service will need over a horizon.

    Every unit runs on from its own state, and its first action is the one that `decide` gives. Overdue work is done at
    once. All units share each draw, so the totals keep the fit's uncertainty.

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
    case, readings = Case.of(system, costs, durations), read(data)
    horizon, seed = checks.POSITIVE.number("horizon", horizon), checks.seed_of(seed)
    calendar = Calendar.of(readings, as_of)
    check_policy(case, policy, fixed=True)
    if current is not None:
        with located("The current policy"):
            check_policy(case, current, fixed=True)
    log.info("Forecasting the fleet")
    policies = [given.prepare(case) for given in (policy, current) if given is not None]
    for prepared in policies:
        _check_horizon(case, prepared, horizon)
    # In order of life, a few evenly spaced draws span the posterior, and a draw's neighbours can stand in for it.
    case = case.take(np.argsort(system.rough_life * np.ones(system.draws)))
    work = partial(_of_block, replace(case, costs=replace(case.costs, discount=0.0)), policies, horizon, seed)
    totals = np.sum(spread(work, blocks(system, calendar), executor, threads=True), axis=0)
    proposed, *today = (Forecast(p, horizon, *map(_total, sums)) for p, sums in zip(policies, totals, strict=True))
    warnings, labels = tuple(fleet_warnings(system, readings)), system.basis.labels.over(readings.labels)
    return replace(proposed, current=today[0] if today else None, warnings=warnings, labels=labels)


def _too_long(horizon: float, policy: Policy) -> DegbayesError:
    return DegbayesError(f"horizon, {horizon:g}, holds too many visits under the {policy.kind} policy. Shorten it.")


def _check_horizon(case: Case, policy: Policy, horizon: float) -> None:
    """Count one unit's work over a few lives, so that a request which would take hours is refused at once."""
    lives = np.atleast_1d(case.system.rough_life)
    typical, tried = np.argsort(lives)[[len(lives) // 2]], min(horizon, 5 * float(np.median(lives)))
    sums = Engine(case, policy, np.array([tried]), draw=typical).run(0, 0, 1)
    if sums["work"][0] * horizon / tried > MOST_VISITS:
        raise _too_long(horizon, policy)


def _of_block(case: Case, policies: list[Policy], horizon: float, seed: int, block: Block) -> Array:
    """Totals as (policy, what, future)."""
    system, futures = case.system, int(np.clip(max(500_000 / block.fleet, 40_000 / block.fleet**0.5), 256, 20_000))
    generator = np.random.default_rng([seed, block.first])
    totals = np.zeros((len(policies), len(TOTALS), futures))
    replays = [Replay(case, policy) for policy in policies]
    for states in batched(block.states(system, generator), 1 + _ROWS_AT_ONCE // futures):
        waits = [block.calendar.since(state) for state in states]
        particles = [_particles(system, *both, futures, generator) for both in zip(states, waits, strict=True)]
        draw, stream = np.concatenate([draw for draw, _ in particles]), int(generator.integers(2**63))
        for total, replay in zip(totals, replays, strict=True):
            starts = [
                Start.of(decision := replay.decision(state), wait=max(decision.wait - since, 0.0), **unit)
                for state, since, (_, unit) in zip(states, waits, particles, strict=True)
            ]
            sums = Engine(case, replay.policy, np.array([horizon]), 0.0, Start.join(starts), draw).run(stream, 0, 1)
            if sums["unfinished"].any():
                raise _too_long(horizon, replay.policy)
            counts, cost = sums.totals, sums.transients[0, 0, TRANSIENTS.index("cost")]
            replacements = counts[codes.PREVENTIVE] + counts[codes.CORRECTIVE]
            rows = np.array([sums["failures"], replacements, counts[codes.REPAIR], counts[codes.INSPECTION], cost])
            total += rows.reshape(len(TOTALS), len(states), futures).sum(axis=1)
    return totals


def _total(futures: Array) -> Any:
    return Estimate.of(futures, futures.std() / np.sqrt(len(futures)))


def _particles(
    system: System, state: UnitState, since: float, futures: int, generator: np.random.Generator
) -> tuple[Array, dict[str, Any]]:
    """Each future's draw, and the unit's state in it `since` its last row. The futures run in order of the draws."""
    shuffled = np.lexsort((generator.random(len(state.draw)), state.draw))
    at = shuffled[((np.arange(futures) + generator.random()) * len(shuffled) / futures).astype(int)]
    wear, age, drawn = state.wear[at], present(state).age, draws.take(system, state.draw[at])
    if state.failed:
        wear = np.maximum(wear, drawn.distance)
    elif since and system.hidden_failures:
        clock = drawn.process.step(age, since, state.speed[None, at])
        wear = wear + sample_gains(drawn.process, clock, since, generator)[0]
    elif since:
        wear, alive = survived(drawn, wear, state.speed[at], age, since, generator.random(futures))
        kept = draws.resampled(alive, futures)
        at, wear = at[kept], wear[kept]
    unit = {"time": state.time + since, "age": age + since, "failed": state.failed, "wear": wear}
    return state.draw[at], unit | {"speed": state.speed[at], "last_action": state.last_action[at]}
