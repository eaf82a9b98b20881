"""The lives in a table that a new unit's life should describe, and their non-parametric estimate."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from degbayes.data.estimators.kaplan_meier import KaplanMeier
from degbayes.data.estimators.turnbull import turnbull
from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, REPAIR, Readings
from degbayes.data.signs.shortfalls import far_short
from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import layout
from degbayes.prognosis.lifetime.new_unit import life
from degbayes.prognosis.likelihood import failure_times
from degbayes.prognosis.likelihood.history import History
from degbayes.system.lives.modes import UNKNOWN, WEAR
from degbayes.system.processes import hitting
from degbayes.system.system import System


@dataclass(frozen=True, eq=False)
class ObservedLives:
    """Each was watched from `entry`, and ended between `lower` and `upper`, which is infinite if it is running."""

    lower: Array
    upper: Array
    count: Array
    entry: Array
    with_readings: bool

    @property
    def has_intervals(self) -> bool:
        return bool((np.isfinite(self.upper) & (self.lower < self.upper)).any())

    @property
    def estimator(self) -> str:
        return "Turnbull" if self.has_intervals else "Kaplan–Meier"

    @cached_property
    def estimate(self) -> KaplanMeier:
        if self.has_intervals:
            return turnbull(self.lower, self.upper, self.count, self.entry).well_observed()
        return KaplanMeier.of(self.lower, np.isfinite(self.upper), self.count, self.entry).well_observed()


def with_recorded_stresses(system: System, data: Readings) -> System:
    return replace(system, stress={name: stress for name, stress in system.stress.items() if name in data.columns})


def failures_by(system: System, data: Readings, mode: str) -> Array:
    """Which rows are failures of that mode. Beside wear, one with no cause is the first mode's if it came far short."""
    modes, rows, marked = system.failure_modes, data.failure_rows, np.zeros(len(data), dtype=bool)
    assert modes
    cause = modes.index_of(data.cause[rows])
    if system.modes:
        shares = system.locations.in_shares(data) if system.locations else data
        steps = Steps.of(shares, system.typical_origin, system.direction)
        cause = np.where(cause == UNKNOWN, np.where(far_short(steps, rows, system.threshold), 0, WEAR), cause)
    marked[rows] = cause == (list(modes.laws).index(mode) if mode in modes.laws else WEAR)
    return marked


def observed_lives(system: System, data: Readings, counted: Array | None = None) -> ObservedLives | None:
    """Ages under a stress or after a repair are carried over to a new unit in service. None if there are no lives.

    Given the rows of the failures that are `counted`, any other only stops its life's record.
    """
    if with_readings := bool(np.isfinite(data.value).any()):
        ending = np.isin(data.event, (FAILURE, FAILED_AND_MENDED, REPAIR)) | (np.diff(data.life, append=-1) != 0)
        # A life with readings may have met many stresses.
        rows = np.flatnonzero(ending & data.age_known & (data.age > 0) & (not system.stress))
        rows = rows[np.diff(data.life[rows], prepend=-1) != 0]
        ages = np.array([data.age[rows], data.entry[rows], data.after[rows]])
    elif (system.ages_unevenly or system.modes) and (system.stress or (data.event == FAILED_AND_MENDED).any()):
        return None
    else:
        rows, ages = _from_failure_times(system, data)
    (time, entry, after), failed = ages, np.isin(data.event[rows], (FAILURE, FAILED_AND_MENDED))
    unstated = entry if system.hidden_failures and not with_readings else time
    lower, upper = np.where(failed, np.where(np.isnan(after), unstated, after), time), np.where(failed, time, np.inf)
    upper = upper if counted is None else np.where(counted[rows], upper, np.inf)
    if not (watched := time > entry).any():
        return None
    return ObservedLives(lower[watched], upper[watched], data.count[rows][watched], entry[watched], with_readings)


def _from_failure_times(system: System, data: Readings) -> tuple[Array, Array]:
    """Rows, and for them the time, the entry and the interval's start."""
    entry = data.entry * system.repair.keeps_age  # Such a unit may have failed before, so its life is not a first one.
    plain, process = replace(data, count=np.array(1), entry=entry, after=np.array(np.nan)), system.process
    intervals = failure_times.intervals_of(system, plain, system.threshold)
    alike = process.stationary and not (system.repair.changes_speed or system.repair.hides_level)
    if system.units_differ or not process.hitting:  # Fast units would give most of the later intervals.
        intervals = intervals.take(intervals.mode == layout.FROM_ORIGIN)
    carried = (system.stress and process.hitting) or not (alike or (intervals.mode == layout.FROM_ORIGIN).all())
    if carried:
        # Each takes a quadrature if units differ, and a Volterra equation with no closed form. Both are too slow.
        most = ((0, 200), (1000, 20_000))[process.has_passage_law][not system.units_differ]
        most *= len(intervals.mode) <= most or "count" not in data.life_columns  # Counted rows cannot be sampled.
        intervals = intervals.take(np.sort(np.random.default_rng(0).permutation(len(intervals.mode))[:most]))
    rows, typical = intervals.steps.row, draws.median(system)
    ages = np.array([intervals.steps.wait, data.entry[rows], data.after[rows]])
    if not process.has_signal:
        ages *= np.exp(sum(map(lambda law, x: law.log_speed(x), typical.stress.values(), intervals.conditions.T[3:])))
    elif carried:
        for waits in ages:
            if (given := waits > 0).any():
                waits[given] = _equivalent_ages(typical, intervals.take(given), waits[given])
    return rows, ages


def _equivalent_ages(system: System, intervals: History, waits: Array) -> Array:
    """The ages at which a new unit in service has the same chance of having failed: Cox–Snell residuals, as times."""
    steps = replace(intervals.steps, wait=waits, life=np.arange(len(waits)))
    apart, kind = History.with_modes(system, steps, intervals.mode), np.full(len(waits), hitting.PASSED)
    logs = failure_times.life_terms(system, apart, kind, type(system.process).hitting)
    return life(system.alone).quantile(np.clip(np.exp(logs[:, 0]), 1e-12, 1 - 1e-12)).clip(1e-300, 1e300)
