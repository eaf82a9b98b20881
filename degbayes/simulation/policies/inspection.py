"""Inspection, with replacement once a reading reaches a limit."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from degbayes.checks import SHARE, settle
from degbayes.display import Grade, duration, figure
from degbayes.errors import DegbayesError
from degbayes.estimate import Array, Draws
from degbayes.numerics.compiled import offset
from degbayes.numerics.draws import unchecked
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies.base import INTERVAL, LIMIT, Policy, Range, Searched, Setting, level_at, wear_at
from degbayes.simulation.policies.optimal_gaps import best_gaps
from degbayes.simulation.policies.rule import Rule
from degbayes.system.system import System


@Rule("limit detection bands", table="wear gap slope")
def _step(settings: Any, table: Any, memory: Any, visit: Any, plan: Any) -> float:
    reached = visit.event != codes.NEW and visit.reading >= settings.limit
    if visit.event == codes.FAILED or (reached and visit.chance < settings.detection):
        return codes.REPLACE
    row = 0
    while row + 1 < settings.bands and visit.reading >= offset(table, row + 1).wear:
        row += 1
    band = offset(table, row)
    plan.wait, plan.inspect = band.gap + band.slope * (visit.reading - band.wear), True
    return codes.WAIT


@dataclass(frozen=True, eq=False)
class Schedule:
    """An inspection rule in terms of wear. Each row of `bands` is (from this wear, gap there, slope of the gap)."""

    limit: float
    detection: float
    bands: Array

    def gap(self, wear: Draws) -> Array:
        band = self.bands[np.maximum(np.searchsorted(self.bands[:, 0], wear, side="right") - 1, 0)]
        return band[..., 1] + band[..., 2] * (wear - band[..., 0])

    @property
    def periodic(self) -> bool:
        return not (np.ptp(self.bands[:, 1]) or self.bands[:, 2].any())


@dataclass(frozen=True)
class InspectionPolicy(Policy):
    step = _step
    inspects = True

    @abstractmethod
    def schedule(self, system: System) -> Schedule: ...

    def needs(self, system: System) -> tuple[str, ...]:
        return ("inspection", "preventive", "corrective")

    def settings(self, case: Case) -> dict[str, float]:
        schedule = self.schedule(case.system)
        return {"limit": schedule.limit, "detection": schedule.detection, "bands": len(schedule.bands)}

    def table(self, case: Case) -> Array:
        return self.schedule(case.system).bands


def reachable_limit(system: System, limit: float) -> float:
    """The limit as wear, a hair early, so that a reading written as the limit reaches it despite rounding."""
    return float(wear_at(system, limit) - 1e-12 * max(abs(limit), abs(system.typical_origin)))


@dataclass(frozen=True)
class PeriodicPolicy(InspectionPolicy):
    """Inspect at a fixed interval, and replace a unit once its reading reaches a limit.

    Give a number to fix a setting, a `Range` to search there, or nothing to let `optimize` pick the range.

    Parameters
    ----------
    interval : float, list or Range, optional
        The time between inspections.
    limit : float, list or Range, optional
        The reading from which a unit is replaced.
    detection : float, default 1
        The chance that such a reading is acted on. It is never searched.

    Examples
    --------
    >>> import degbayes as db
    >>> db.PeriodicPolicy(interval=30, limit=8).describe("days")
    'Inspect every 30 days. Replace a unit once its reading reaches 8.'
    """

    interval: Setting = None
    limit: Setting = None
    detection: float = 1.0

    kind = "periodic"
    for_assets = for_grades = True
    searched: ClassVar = {"interval": INTERVAL, "limit": LIMIT}

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, detection=SHARE.number("detection", self.detection))

    def schedule(self, system: System) -> Schedule:
        return Schedule(reachable_limit(system, self.limit), self.detection, np.array([[0.0, self.interval, 0.0]]))

    def describe(self, time_unit: str = "") -> str:
        gap = duration(self.interval, time_unit)
        if isinstance(self.limit, Grade):
            return f"Inspect every {gap}. Replace a unit once its grade is {self.limit.name} or worse."
        return f"Inspect every {gap}. Replace a unit once its reading reaches {figure(self.limit)}."


@dataclass(frozen=True)
class SequentialPolicy(InspectionPolicy):
    """Inspect more often as a unit wears, and replace it at a limit (Grall et al. 2002).

    Give a number to fix a setting, a `Range` to search there, or nothing to let `optimize` pick the range.

    Parameters
    ----------
    longest, shortest : float, list or Range, optional
        The gap for a new unit, and the least gap.
    ramp : float, list or Range, optional
        The wear from the origin at which the gap, falling in a straight line, reaches `shortest`.
    limit : float, list or Range, optional
        The reading from which a unit is replaced.
    detection : float, default 1
        The chance that such a reading is acted on. It is never searched.

    Examples
    --------
    >>> import degbayes as db
    >>> db.SequentialPolicy(shortest=1, limit=8).free
    ('longest', 'ramp')
    """

    longest: Setting = None
    shortest: Setting = None
    ramp: Setting = None
    limit: Setting = None
    detection: float = 1.0

    kind = "sequential"
    searched: ClassVar = {
        "longest": Searched("time", title="Longest gap"),
        "shortest": Searched("time", title="Shortest gap"),
        "ramp": Searched("wear"),
        "limit": LIMIT,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, detection=SHARE.number("detection", self.detection))
        most = self.longest.high if isinstance(self.longest, Range) else self.longest
        least = self.shortest.low if isinstance(self.shortest, Range) else self.shortest
        if None not in (most, least) and least > most:
            raise DegbayesError(f"shortest, {least:g}, is more than longest, {most:g}. Swap them.")

    def with_settings(self, **settings: float) -> Self:
        longest, shortest = (settings.get(name, getattr(self, name)) for name in ("longest", "shortest"))
        if shortest > longest:
            least = self.shortest.low if isinstance(self.shortest, Range) else self.shortest or 0.0
            settings = settings | dict.fromkeys(("longest", "shortest"), max(longest, least))
        return super().with_settings(**settings)

    def guess(self, case: Case) -> dict[str, float]:
        """A line through the ends of the optimal table. A ramp that ends early makes a second, poorer valley."""
        wear, gaps, limit, _ = best_gaps(case, None)
        longest, shortest = np.interp([0, limit], wear, gaps)
        return {"longest": longest, "shortest": shortest, "ramp": limit, "limit": level_at(case.system, limit)}

    def schedule(self, system: System) -> Schedule:
        bands = [[0.0, self.longest, (self.shortest - self.longest) / self.ramp], [self.ramp, self.shortest, 0.0]]
        return Schedule(reachable_limit(system, self.limit), self.detection, np.array(bands))

    def describe(self, time_unit: str = "") -> str:
        if self.longest == self.shortest:
            return unchecked(PeriodicPolicy(self.longest), limit=self.limit).describe(time_unit)
        return (
            f"Inspect a new unit after {duration(self.longest, time_unit)}. Shorten the gap in step with its wear, "
            f"down to {duration(self.shortest, time_unit)} at a wear of {figure(self.ramp)}. "
            f"Replace it once its reading reaches {figure(self.limit)}."
        )
