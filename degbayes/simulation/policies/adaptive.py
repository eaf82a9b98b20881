"""Each unit's next visit is set from its own readings, so that it runs the same small risk until then."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from degbayes.checks import POSITIVE, Domain, settle
from degbayes.display import duration, figure
from degbayes.estimate import Array
from degbayes.numerics.compiled import inlined, offset
from degbayes.prognosis.lifetime.new_unit import life_span
from degbayes.prognosis.units.remaining_life import View, life_quantiles
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies.adaptive_gaps import gap_table
from degbayes.simulation.policies.base import Searched, Setting
from degbayes.simulation.policies.own_gaps import OwnGapsPolicy
from degbayes.simulation.policies.rule import Rule

_CHANCE = Domain("a chance from 1e-6 to 0.5, such as 0.01", 1e-6, 0.5, takes_low=True, takes_high=True)
_CLEAR = 0.8  # The exact gap that a real unit gets can be 15% under the table's.


@inlined
def _place(knots: Any, count: float, value: float) -> tuple[int, float]:
    """The knot below a value, and the share of the way to the next. Beyond the knots it stays at their ends."""
    low = 0
    for k in range(1, int(count) - 1):  # Counting them all is quicker than bisection, since it never branches.
        low += offset(knots, k).value <= value
    start = offset(knots, low).value
    return low, min(max((value - start) / (offset(knots, low + 1).value - start), 0.0), 1.0)


@inlined
def _even_place(knots: Any, count: float, value: float) -> tuple[int, float]:
    """`_place`, among evenly spaced knots."""
    place = min(max((value - knots.value) * (1 / (offset(knots, 1).value - knots.value)), 0.0), count - 1 - 1e-9)
    return int(place), place - int(place)


@inlined
def _between(grid: Any, width: float, row: tuple[int, float], column: tuple[int, float]) -> float:
    first = offset(grid, row[0] * int(width) + column[0])
    second = offset(first, int(width))
    above = first.value + column[1] * (offset(first, 1).value - first.value)
    below = second.value + column[1] * (offset(second, 1).value - second.value)
    return above + row[1] * (below - above)


@inlined
def _update(settings: Any, table: Any, memory: Any, log_age: float, reading: float) -> None:
    """What was known of the earlier level counts as one more reading of today's, through their regression."""
    count, ages = settings.links, offset(table, int(settings.link_ages))
    pair, size = (_even_place(ages, count, log_age), _even_place(ages, count, memory.log_age)), int(count * count)
    intercept = _between(offset(ages, int(count)), count, pair[0], pair[1])
    slope = _between(offset(ages, int(count) + size), count, pair[0], pair[1])
    variance = _between(offset(ages, int(count) + 2 * size), count, pair[0], pair[1]) + memory.variance
    precision = 1 / settings.reading_variance + slope * slope / variance
    memory.level = (reading / settings.reading_variance + slope * (memory.level - intercept) / variance) / precision
    memory.variance = 1 / precision


@inlined
def _gap(settings: Any, table: Any, memory: Any, start: float) -> float:
    """From the grid of gaps at `start`."""
    grid = offset(table, int(start))
    if not memory.worn:
        return max(math.exp(grid.value) - settings.padding, 1e-6 * settings.padding)
    levels = offset(table, int(settings.ages))
    age, level = _place(table, settings.ages, memory.log_age), _place(levels, settings.levels, memory.level)
    grid = offset(grid, 1)
    log_gap = _between(grid, settings.levels, age, level)
    if settings.reading_variance:
        finer = _between(offset(grid, int(settings.ages * settings.levels)), settings.levels, age, level)
        gained = (1 - math.sqrt(memory.variance / settings.reading_variance)) / (1 - settings.finer_gauge)
        log_gap += min(gained, 1.0) * (finer - log_gap)
    return max(math.exp(log_gap) - settings.padding, 0.0)


@inlined
def _sooner(visit: Any, gap: float, steepness: float) -> float:
    """The gap for this location and those before it together. Each one's chance of failing is a power of the time."""
    if visit.gap:
        first, second, time = math.log(visit.gap), math.log(gap), math.log(min(gap, visit.gap))
        own = steepness
        for _ in range(3):  # Newton's method.
            before, this = math.exp(visit.steepness * (time - first)), math.exp(own * (time - second))
            steepness = (before * visit.steepness + this * own) / (before + this)
            time -= math.log(before + this) / steepness
        gap = math.exp(time)
    visit.gap, visit.steepness = gap, steepness
    return gap


@Rule(
    "longest shortest new_within reading_variance finer_gauge padding "
    "ages levels links link_ages gaps safer_gaps safer",
    table="value",
    memory="worn log_age level variance head_start gap",
)
def _step(settings: Any, table: Any, memory: Any, visit: Any, plan: Any) -> float:
    if visit.event == codes.FAILED or visit.event == codes.DUE:
        return codes.REPLACE
    if visit.event == codes.NEW and not visit.age and visit.reading > settings.new_within:
        # It was first seen in mid-life, so it is given the typical age for its level.
        ages = offset(table, int(settings.link_ages))
        typical = offset(ages, int(settings.links + 3 * settings.links**2))
        memory.head_start = math.exp(offset(ages, _place(typical, settings.links, visit.reading)[0]).value)
    age = visit.age + memory.head_start
    if age > 0:
        log_age = math.log(age)
        if visit.event == codes.INSPECTED and memory.variance and log_age > memory.log_age:
            _update(settings, table, memory, log_age, visit.reading)
        else:
            memory.level, memory.variance = visit.reading, settings.reading_variance
        memory.worn, memory.log_age = 1.0, log_age
    gap = memory.gap if visit.assessed else _gap(settings, table, memory, settings.gaps)
    if visit.locations > 1 and gap > 0:
        shorter = min(max(_gap(settings, table, memory, settings.safer_gaps) / gap, 1 / settings.safer), 0.999)
        gap = _sooner(visit, gap, -math.log(settings.safer) / math.log(shorter))
    plan.wait, plan.inspect = min(gap, settings.longest), gap >= settings.shortest
    return codes.WAIT if gap > 0 else codes.REPLACE


@dataclass(frozen=True)
class AdaptivePolicy(OwnGapsPolicy):
    """Set each unit's next inspection from all its readings, so that fast units are seen sooner than slow ones.

    When a unit is new, and after each inspection, its gap is the time over which its chance of failing is
    `failure_chance`. It is inspected after that gap. If the gap is under `shortest`, it is replaced then instead.

    Parameters
    ----------
    failure_chance : float or Range, optional
        The risk that a unit runs from one visit to the next.
    shortest : float or Range, optional
        The least gap that is worth another inspection.
    longest : float, optional
        A cap on the gap, such as a regulation sets. It is never searched.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": ["fast", "slow"], "time": [4, 16], "value": [8.0, 8.0]})
    >>> system = db.System(db.Gamma(drift=1, sigma=0.5), threshold=20, unit_cv=0.6)
    >>> db.decide(system, data, db.AdaptivePolicy(failure_chance=0.005, shortest=3))["when"].round().tolist()
    [4.0, 13.0]
    """

    failure_chance: Setting = None
    shortest: Setting = None
    longest: float | None = None

    kind = "adaptive"
    step = _step
    effort = 1.5
    needs_model = True
    searched: ClassVar = {
        "failure_chance": Searched("chance", _CHANCE, "Chance of failing between visits"),
        "shortest": Searched("time", title="Shortest gap"),
    }

    def __post_init__(self) -> None:
        if self.longest is not None:
            settle(self, longest=POSITIVE.number("longest", self.longest))
        super().__post_init__()

    def guess(self, case: Case) -> dict[str, float]:
        """About as much is risked in a gap as an inspection costs. Far from here, it is only an age rule."""
        inspection, _, planned, failure = case.prices[: codes.DOWNTIME]
        chance = (inspection + 0.02 * planned) / (3 * max(failure - planned, planned) or 1.0)
        return {"failure_chance": chance, "shortest": life_span(case.system)[0] / 4}

    def off_the_cliff(self, case: Case, stated: Self) -> Self:
        """If a new unit's own gap is under `shortest`, each is replaced unseen at its end, and so is the next.

        Where some start near the threshold, that gap is tiny, and this costs far more than running to failure.
        """
        first = gap_table(case.posterior.wear_alone).first_gap(self.failure_chance)
        planned, failure = case.prices[[codes.PREVENTIVE, codes.CORRECTIVE]]
        if stated.shortest is not None or planned * np.median(case.system.rough_life) <= failure * first:
            return self
        return self.with_settings(shortest=min(self.shortest, _CLEAR * first))

    def settings(self, case: Case) -> dict[str, float]:
        gaps = {"longest": self.longest or np.inf, "shortest": self.shortest}
        return gaps | gap_table(case.posterior.wear_alone).constants

    def table(self, case: Case) -> Array:
        return gap_table(case.posterior.wear_alone).rows(self.failure_chance)

    def assess(self, case: Case, state: UnitState) -> dict[str, float]:
        return self.assess_together([(1.0, case.system, [state])])[0]

    def assess_together(self, views: Sequence[View]) -> list[dict[str, float]]:
        views = [(weight, system.wear_alone, states) for weight, system, states in views]  # No visit foresees the rest.
        return [{"gap": gap} for gap in life_quantiles(views, np.array([self.failure_chance]))[0].tolist()]

    def describe(self, time_unit: str = "") -> str:
        cap = f", and at least every {duration(self.longest, time_unit)}" if self.longest else ""
        return (
            f"Inspect each unit when its own chance of failing since its last visit reaches "
            f"{figure(100 * self.failure_chance)}%{cap}. Once that takes under {duration(self.shortest, time_unit)}, "
            "replace it then instead."
        )
