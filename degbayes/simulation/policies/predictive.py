"""At each inspection: keep the unit or repair it, and when to replace it."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.data.readings import REPAIR
from degbayes.display import duration
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.compiled import call, jit
from degbayes.numerics.curves import Curves
from degbayes.prognosis.filters.moments import after_reading, after_repair
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.costs import PRICED, Case
from degbayes.simulation.policies.base import INTERVAL, Policy, Setting, wear_at
from degbayes.simulation.policies.rule import Rule
from degbayes.system.pairs import check_result
from degbayes.system.system import System

_PARTICLES = 400


@jit
def _tail(near: float, far: float) -> float:
    mirror = (
        math.exp((far * far - near * near) / 2) * math.erfc(far / math.sqrt(2))
        if far < 20
        else math.exp(-near * near / 2) * 0.797885 / far
    )
    return min((math.erfc(-near / math.sqrt(2)) + mirror) / 2, 1.0)


@jit
def _failed_by(settings: Any, trend: Any, belief: Any, age: float, wait: float) -> float:
    """A quick estimate from the gain's mean and variance. For steady Wiener wear with a normal speed it is exact."""
    level, speed, level_variance, speed_variance, covariance = belief
    distance, clock = settings.distance - level, call(np.int64(settings.clock), (trend, age, wait))
    speed, gain = max(speed, 0.3 * math.sqrt(speed_variance)), settings.drift * clock
    mean, from_speed = speed * gain, speed_variance * gain**2
    noise = speed * settings.variance_per_clock * clock + settings.variance_per_time * wait
    if settings.threshold_variance:  # The distance is normal, and has not been covered yet.
        unknown = level_variance + settings.threshold_variance
        working = math.erfc(-distance / math.sqrt(2 * unknown))
        spread = math.sqrt(2 * (unknown + max(noise + from_speed + 2 * covariance * gain, 0.0)))
        return max(1 - math.erfc((mean - distance) / spread) / working, 0.0) if working > 1e-200 else 1.0
    if not (distance > 0 and mean < 1e9 * distance):
        return 1.0
    variance = noise + from_speed + level_variance + 2 * covariance * gain + 1e-18 * distance**2
    if settings.monotone:
        scale = math.sqrt(mean / (variance * distance))
        return 1 - _tail(scale * (distance - mean), scale * (distance + mean)) if mean > 0 else 0.0
    sd = math.sqrt(variance)
    return _tail((mean - distance) / sd, (mean + distance * (1 + 2 * from_speed / (noise + 1e-300))) / sd)


@jit
def _cheapest(settings: Any, trend: Any, belief: Any, age: float, spent: float, onset: float) -> tuple[float, float]:
    """The least cost rate, and its time. It walks on until the rate rises, then backs up and takes smaller steps."""
    planned, extra = spent + settings.preventive, settings.corrective - settings.preventive
    best = (0.0, _failed_by(settings, trend, belief, age - onset, 0.0), age)  # Time, chance of failure, length.
    before, rate, step, shrunk = best, (planned + extra * best[1]) / age, max(settings.interval, age / 8), 0
    for _ in range(60):
        time = best[0] + step
        failed = max(_failed_by(settings, trend, belief, age - onset, time), best[1])
        length = best[2] + step * (1 - (failed + 2 * best[1]) / 3)
        if (planned + extra * failed) / length < rate:
            before, best, rate = best, (time, failed, length), (planned + extra * failed) / length
            step *= 1.0 if shrunk else 1.5
        elif shrunk == 3 or (shrunk == 2 and before[0] > settings.interval):
            break
        else:
            step, shrunk, best = step / 3, shrunk + 1, before
            rate = (planned + extra * best[1]) / best[2]
    return rate, best[0]


# A repair is expected to leave repair_base + repair_keeps·wear + repair_restores·(the wear that the last one left).
@Rule(
    "interval inspection repair preventive corrective distance drift variance_per_clock variance_per_time "
    "origin_variance speed_variance reading_variance monotone factor factor_sd repair_base repair_keeps "
    "repair_restores clock quiet_within threshold_variance",
    table="trend_parameter",
    memory="level speed level_variance speed_variance covariance age spent last_action onset "
    "keep_cost_rate keep_when repair_cost_rate repair_when",
)
def _step(settings: Any, table: Any, memory: Any, visit: Any, plan: Any) -> float:
    if visit.event == codes.FAILED or visit.event == codes.DUE:
        return codes.REPLACE
    belief = (memory.level, memory.speed, memory.level_variance, memory.speed_variance, memory.covariance)
    age, wait, when = visit.age, visit.age - memory.age, np.inf
    if visit.event == codes.NEW:
        belief = (visit.reading, 1.0, settings.origin_variance, settings.speed_variance, 0.0)
        memory.spent, memory.last_action = settings.inspection * (age // settings.interval), visit.reading
    elif visit.event == codes.REPAIRED:
        belief = after_repair(belief, settings.factor, settings.factor_sd)
        memory.spent, when = memory.spent + settings.repair, memory.keep_when if visit.assessed else memory.repair_when
        if settings.repair_keeps != 1 or settings.repair_base:
            belief, memory.last_action, memory.age = (visit.reading, belief[1], 0.0, belief[3], 0.0), visit.reading, age
    elif wait > 0 and memory.onset == memory.age and abs(visit.reading - memory.level) < settings.quiet_within:
        memory.onset, memory.spent = age, memory.spent + settings.inspection  # It may begin to wear at any moment.
    elif wait > 0:
        clock = call(np.int64(settings.clock), (table, memory.age - memory.onset, wait))
        gain = (settings.drift * clock, settings.variance_per_clock * clock, settings.variance_per_time * wait)
        belief = after_reading(belief, *gain, settings.reading_variance, visit.reading)[0]
        memory.spent += settings.inspection
    memory.level, memory.speed, memory.level_variance, memory.speed_variance, memory.covariance = belief
    memory.age = memory.age if visit.event == codes.REPAIRED else age

    if visit.event == codes.INSPECTED:
        if not visit.assessed:
            memory.keep_cost_rate, memory.keep_when = _cheapest(
                settings, table, belief, age, memory.spent, memory.onset
            )
            left = settings.repair_base + settings.repair_keeps * memory.level
            left = max(left + settings.repair_restores * memory.last_action, min(memory.level, 0.0))
            belief = (left, memory.speed, memory.level_variance, memory.speed_variance, memory.covariance)
            belief = after_repair(belief, settings.factor, settings.factor_sd)
            spent = memory.spent + settings.repair
            memory.repair_cost_rate, memory.repair_when = _cheapest(settings, table, belief, age, spent, memory.onset)
        if memory.repair_cost_rate < memory.keep_cost_rate:
            return codes.REPAIR
        when = memory.keep_when
    plan.wait, plan.inspect = min(when, settings.interval), when > settings.interval
    return codes.WAIT if when else codes.REPLACE


@dataclass(frozen=True)
class PredictivePolicy(Policy):
    """At each inspection, weigh keeping the unit against repairing it, and choose when to replace it.

    For each option it finds the time of replacement that gives this life the least cost rate. It takes the cheaper, and
    replaces at that time if it comes before the next inspection.

    Parameters
    ----------
    interval : float, list or Range, optional
        The time between inspections. Unless it is a number, `optimize` chooses it.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": ["A", "B"], "time": [3, 8], "value": [2.5, 9.0]})
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> costs = db.Costs(inspection=1, repair=5, preventive=10, corrective=50)
    >>> db.decide(system, data, db.PredictivePolicy(interval=2), costs)["action"].tolist()
    ['inspect', 'replace']
    """

    interval: Setting = None

    kind = "predictive"
    needs_model = True
    step = _step
    inspects = True
    weighs_costs = True
    effort = 25
    searched: ClassVar = {"interval": INTERVAL}

    @property
    def uses_age(self) -> bool:
        return True

    def needs(self, system: System) -> tuple[str, ...]:
        return ("inspection", "repair", "preventive", "corrective")

    def check(self, system: System) -> None:
        check_result(system, "the predictive policy")
        super().check(system)

    def settings(self, case: Case) -> dict[str, float]:
        typical = draws.median(system := case.system.anywhere)
        process, repair = typical.process.summary(typical.distance), typical.repair
        drift_spread = np.exp(np.var(np.log(system.process.summary(system.distance).drift)))
        speed, squared = (float(np.median(system.unit_speed.moment(order))) for order in (1, 2))
        share, shift = repair.efficiency or 0.0, repair.shift.moment(1) if repair.shift else 0.0
        effect = (-shift, 1 - share, share) if repair.reset is None else (wear_at(system, repair.reset), 0.0, 0.0)
        settings = {
            **dict(zip(PRICED, case.prices, strict=True)),
            **dict(zip(("repair_base", "repair_keeps", "repair_restores"), effect, strict=True)),
            "interval": self.interval,
            "distance": wear_at(system, system.threshold),
            "drift": process.drift * speed,
            "variance_per_clock": process.variance(speed, 0.0),
            "variance_per_time": process.variance(0.0, 1.0),
            "speed_variance": squared / speed**2 * drift_spread - 1,
            "origin_variance": typical.origin_sd**2,
            "threshold_variance": typical.threshold_sd**2,
            "reading_variance": typical.gauge.variance,
            "quiet_within": bool(system.onset)
            * (2.5 * np.sqrt(typical.gauge.variance + typical.origin_sd**2) + 1e-9 * typical.distance),
            "monotone": process.monotone,
            "factor": repair.factor,
            "factor_sd": repair.factor_sd,
            "clock": process.clock.kernel.address,
        }
        return {name: float(value) for name, value in settings.items()}

    def table(self, case: Case) -> Array:
        typical = draws.median(case.system.anywhere)
        return np.array([float(value) for value in typical.process.summary(typical.distance).clock.row])

    def assess(self, case: Case, state: UnitState) -> dict[str, float]:
        """Each option's least cost rate and its time, from the whole law of the remaining life."""
        if not (age := state.age):
            return {}
        data, prices = state.data, case.prices
        life = slice(np.searchsorted(data.life, data.life[state.row]), state.row + 1)
        inspections = len(np.unique(data.time[life][np.isfinite(data.value[life])]))
        repairs = np.sum(data.event[life] == REPAIR)
        spent = inspections * prices[codes.INSPECTION] + repairs * prices[codes.REPAIR]
        certain = len(state.particles.draw) == 1 and not (case.system.repair.random or case.system.repair.shift)
        particles = state.particles.sample(1 if certain else _PARTICLES)
        drawn = particles.drawn(state.system(case.system))
        repaired = particles.repaired(drawn, np.random.default_rng(state.row))
        keep = _best_time(particles.first_passage(drawn).curves, age, spent, case)
        repair = _best_time(repaired.first_passage(drawn).curves, age, spent + prices[codes.REPAIR], case)
        return dict(zip(("keep_cost_rate", "keep_when", "repair_cost_rate", "repair_when"), keep + repair, strict=True))

    def describe(self, time_unit: str = "") -> str:
        return (
            f"Inspect every {duration(self.interval, time_unit)}. Each time, repair the unit if that lowers its cost "
            "rate, and replace it at its best time once that comes before the next inspection."
        )


def _best_time(curves: Curves, age: float, spent: float, case: Case) -> tuple[float, float]:
    """The least cost rate of this life and its time, from each particle's remaining life."""
    planned, failure, time_up = case.prices[codes.PREVENTIVE], case.prices[codes.CORRECTIVE], curves.survival_integral()

    def rates(times: Any) -> Any:
        failed, up = curves.tails(times[:, None])[0].mean(axis=1), time_up(times[:, None]).mean(axis=1)
        return (spent + planned + (failure - planned) * failed) / (age + up)

    times = np.append(0.0, np.quantile(np.exp(curves.log_time), np.linspace(0, 1, 120)))
    for _ in range(4):
        cost_rates = rates(times)
        best = int(cost_rates.argmin())
        least, when = float(cost_rates[best]), float(times[best])
        times = np.linspace(times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)], 11)
    never = float(rates(np.array([np.inf]))[0])
    return (never, np.inf) if failure <= planned or 0 < never <= least * (1 + 1e-9) else (least, when)
