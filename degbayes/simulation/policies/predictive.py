"""At each inspection: keep the unit or repair it, and when to replace it."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.data.readings import REPAIR
from degbayes.display import span
from degbayes.numerics import draws
from degbayes.numerics.compiled import call, jit, offset
from degbayes.prognosis.filters.moments import after_reading, after_repair
from degbayes.prognosis.lifetime.passage import passage
from degbayes.prognosis.sampling.repairs import repaired
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import base
from degbayes.simulation.policies.base import Advice, Policy, Searched, Setting, wear_at
from degbayes.system.system import System

# The settings. A repair leaves _LEFT + _KEPT·wear + _LAST·(the wear that the last action left).
_INTERVAL, _INSPECTION, _REPAIR, _PREVENTIVE, _CORRECTIVE, _DISTANCE, _DRIFT, _PER_CLOCK, _PER_TIME = range(9)
_UNSURE, _NOISE, _MONOTONE, _FACTOR, _FACTOR_SD, _LEFT, _KEPT, _LAST, _CLOCK, _EXPONENT = range(9, 19)
# The memory, after the five numbers of the belief.
_AGE, _SPENT, _LAST_ACTION, _NEXT = range(5, 9)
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
def _failed_by(settings: Any, belief: Any, age: float, wait: float) -> float:
    """A quick estimate from the gain's mean and variance. For steady Wiener wear with a normal speed it is exact."""
    distance, clock = (
        settings[_DISTANCE] - belief[0],
        call(np.int64(settings[_CLOCK]), (offset(settings, _EXPONENT), age, wait)),
    )
    speed, gain = max(belief[1], 0.3 * math.sqrt(belief[3])), settings[_DRIFT] * clock
    mean, noise, unsure = (
        speed * gain,
        speed * settings[_PER_CLOCK] * clock + settings[_PER_TIME] * wait,
        belief[3] * gain**2,
    )
    if not (distance > 0 and mean < 1e9 * distance):
        return 1.0
    variance = noise + unsure + belief[2] + 2 * belief[4] * gain + 1e-18 * distance**2
    if settings[_MONOTONE]:
        scale = math.sqrt(mean / (variance * distance))
        return 1 - _tail(scale * (distance - mean), scale * (distance + mean)) if mean > 0 else 0.0
    return _tail(
        (mean - distance) / math.sqrt(variance),
        (mean + distance * (1 + 2 * unsure / (noise + 1e-300))) / math.sqrt(variance),
    )


@jit
def _cheapest(settings: Any, belief: Any, age: float, spent: float) -> tuple[float, float]:
    """The least cost rate, and its time. It walks on until the rate rises, then backs up and takes smaller steps."""
    planned, extra = spent + settings[_PREVENTIVE], settings[_CORRECTIVE] - settings[_PREVENTIVE]
    best = (0.0, _failed_by(settings, belief, age, 0.0), age)  # The time, the chance of failure, the mean length.
    before, rate, step, shrunk = best, (planned + extra * best[1]) / age, max(settings[_INTERVAL], age / 8), 0
    for _ in range(60):
        time = best[0] + step
        failed = max(_failed_by(settings, belief, age, time), best[1])
        length = best[2] + step * (1 - (failed + 2 * best[1]) / 3)
        if (planned + extra * failed) / length < rate:
            before, best, rate = best, (time, failed, length), (planned + extra * failed) / length
            step *= 1.0 if shrunk else 1.5
        elif shrunk == 3 or (shrunk == 2 and before[0] > settings[_INTERVAL]):
            break
        else:
            step, shrunk, best = step / 3, shrunk + 1, before
            rate = (planned + extra * best[1]) / best[2]
    return rate, best[0]


@base.step_kernel
def _step(settings: Any, memory: Any, plan: Any, _: Any, event: float, age: float, reading: float) -> float:
    if event == codes.FAILED or (event == codes.VISIT and memory[_NEXT] < 0):
        return codes.REPLACE
    when = np.inf
    if not memory[1]:  # A new unit, or one that is met in service.
        memory[0], memory[1], memory[3], memory[_AGE] = reading, 1.0, settings[_UNSURE], age
        memory[_SPENT], memory[_LAST_ACTION] = settings[_INSPECTION] * (age // settings[_INTERVAL]), reading
    elif event == codes.REPAIRED:
        when = memory[_NEXT]
        if settings[_KEPT] != 1 or settings[_LEFT]:
            memory[0], memory[2], memory[4], memory[_LAST_ACTION] = reading, 0.0, 0.0, reading
    else:
        wait, belief = age - memory[_AGE], (memory[0], memory[1], memory[2], memory[3], memory[4])
        clock = call(np.int64(settings[_CLOCK]), (offset(settings, _EXPONENT), memory[_AGE], wait))
        gain = (settings[_DRIFT] * clock, settings[_PER_CLOCK] * clock, settings[_PER_TIME] * wait)
        belief = after_reading(belief, *gain, settings[_NOISE], reading)[0]
        memory[_AGE], memory[_SPENT] = age, memory[_SPENT] + settings[_INSPECTION]
        rate, when = _cheapest(settings, belief, age, memory[_SPENT])
        mended = after_repair(belief, settings[_FACTOR], settings[_FACTOR_SD])
        wear = max(
            settings[_LEFT] + settings[_KEPT] * belief[0] + settings[_LAST] * memory[_LAST_ACTION], min(belief[0], 0.0)
        )
        mended = (wear, mended[1], mended[2], mended[3], mended[4])
        other, memory[_NEXT] = _cheapest(settings, mended, age, memory[_SPENT] + settings[_REPAIR])
        for k in range(5):
            memory[k] = mended[k] if other < rate else belief[k]
        if other < rate:
            memory[_SPENT] += settings[_REPAIR]
            return codes.MEND
    if when == 0:
        return codes.REPLACE
    replaces = when <= settings[_INTERVAL]
    plan[0], plan[2], memory[_NEXT] = min(when, settings[_INTERVAL]), not replaces, -1.0 if replaces else 0.0
    return codes.WAIT


@dataclass(frozen=True)
class PredictivePolicy(Policy):
    """Inspect every `interval`. For keeping the unit and for repairing it now, find the time of replacement that gives
    this life the least cost rate. Take the cheaper, and replace at its time if that is within the interval."""

    interval: Setting = None

    kind = "predictive"
    step = _step
    inspects = True
    uses_age = weighs_costs = True
    effort = 25
    searched: ClassVar = {"interval": Searched("time")}

    def needs(self, system: System) -> tuple[str, ...]:
        return ("inspection", "repair", "preventive", "corrective")

    def caveats(self, system: System) -> list[str]:
        return [
            "The predictive policy's long run is simulated with a quick form of its rule, which takes the median "
            "parameters and two moments of the wear. Each unit's own decision uses its full remaining life."
        ]

    def settings(self, case: Case) -> list[float]:
        system, typical = case.system, draws.median(case.system)
        process, repair, clock = (like := typical.process.summary(typical.distance)), typical.repair, like.clock
        unsure = (1 + typical.unit_cv**2) * np.exp(np.var(np.log(system.process.summary(system.distance).drift))) - 1
        share, shift = repair.efficiency or 0.0, repair.shift.moment(1) if repair.shift else 0.0
        level = (-shift, 1 - share, share) if repair.reset is None else (wear_at(system, repair.reset), 0.0, 0.0)
        return [
            self.interval, *case.prices[: codes.DOWNTIME], wear_at(system, system.threshold),
            *map(float, (process.drift, process.variance(1.0, 0.0), process.variance(0.0, 1.0), unsure)),
            float(typical.measurement_sd) ** 2 + system.resolution**2 / 12, process.monotone,
            *map(float, (repair.factor, repair.factor_sd, *level)),
            clock.kernel.address, *map(float, clock.row),
        ]  # fmt: skip

    def advise(self, case: Case, state: UnitState) -> Advice:
        if not (age := state.known_age("the predictive policy")):
            return Advice("inspect", self.interval)
        data, prices = state.data, case.prices
        own = slice(np.searchsorted(data.life, data.life[state.row]), state.row + 1)
        inspections, repairs = (
            len(np.unique(data.time[own][np.isfinite(data.value[own])])),
            np.sum(data.event[own] == REPAIR),
        )
        spent = inspections * prices[codes.INSPECTION] + repairs * prices[codes.REPAIR]
        many = _PARTICLES if len(state.draw) > 1 or case.system.repair.random or case.system.repair.shift else 1
        at = np.arange(many) * len(state.draw) // many
        system, wear, speed = draws.take(case.system, state.draw[at]), state.wear[at], state.speed[at]
        left, factor = repaired(system, wear, state.last_action[at], np.random.default_rng(state.row))
        options = {
            "keep": _best_time(system, wear, speed, age, spent, case),
            "repair": _best_time(
                system, left, speed * np.maximum(factor, 1e-6), age, spent + prices[codes.REPAIR], case
            ),
        }
        if options["repair"][0] < options["keep"][0]:
            return Advice("repair", 0.0, options)
        when = options["keep"][1]
        return Advice("replace", when, options) if when <= self.interval else Advice("inspect", self.interval, options)

    def describe(self, time_unit: str = "") -> str:
        return (
            f"Inspect every {span(self.interval, time_unit)}. Each time, repair the unit if that lowers its cost rate, "
            "and replace it at its best time once that comes before the next inspection."
        )


def _best_time(system: System, wear: Any, speed: Any, age: float, spent: float, case: Case) -> tuple[float, float]:
    """The least cost rate of this life and its time, from the whole law of the remaining life."""
    curves = passage(system.process, np.maximum(system.distance - wear, 1e-9 * system.distance), speed, age).curves
    planned, failure, time_up = case.prices[codes.PREVENTIVE], case.prices[codes.CORRECTIVE], curves.survival_integral()

    def rates(times: Any) -> Any:
        failed, up = (part.mean(axis=1) for part in (curves.tails(times[:, None])[0], time_up(times[:, None])))
        return (spent + planned + (failure - planned) * failed) / (age + up)

    times = np.append(0.0, np.exp(np.quantile(curves.log_time, np.linspace(0, 1, 120))))
    for _ in range(4):
        found = rates(times)
        best = int(found.argmin())
        least, when = float(found[best]), float(times[best])
        times = np.linspace(times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)], 11)
    never = float(rates(np.array([np.inf]))[0])
    return (never, np.inf) if failure <= planned or 0 < never <= least * (1 + 1e-9) else (least, when)
