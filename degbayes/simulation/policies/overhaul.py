"""Repair every failure, and renew at a set age."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.checks import POSITIVE_OR_INFINITE
from degbayes.display import duration
from degbayes.numerics import draws
from degbayes.simulation import codes
from degbayes.simulation.policies.age import check_failures_show
from degbayes.simulation.policies.base import Policy, Searched, Setting
from degbayes.simulation.policies.rule import Rule
from degbayes.system.lives import LifeLaw
from degbayes.system.processes.hitting import SHORT
from degbayes.system.system import System

_MOST_FAILURES = 500
"""Between overhauls, as far as the search looks."""


@Rule("interval")
def _step(settings: Any, table: Any, memory: Any, visit: Any, plan: Any) -> float:
    if visit.age >= settings.interval * (1 - 1e-12):
        return codes.REPLACE
    if visit.event == codes.FAILED:
        return codes.REPAIR
    plan.wait = settings.interval - visit.age
    return codes.WAIT


@dataclass(frozen=True)
class OverhaulPolicy(Policy):
    """Repair every failure, at the cost `repair`, and renew the unit at a set age, at the cost `preventive`.

    Parameters
    ----------
    interval : float, list or Range, optional
        Unless it is a number, `optimize` chooses it. An infinite one has a forecast, but no long-run cost.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Weibull(shape=2, scale=100), repair=db.Repair(age_kept=1))
    >>> round(db.optimize(system, db.OverhaulPolicy(), db.Costs(repair=1, preventive=9)).policy.interval)
    300
    """

    interval: Setting = None

    kind = "overhaul"
    step = _step
    searched: ClassVar = {"interval": Searched("time", POSITIVE_OR_INFINITE, "Time between overhauls")}
    needs_signal, mends = False, True

    def needs(self, system: System) -> tuple[str, ...]:
        return ("repair", "preventive")

    def check(self, system: System) -> None:
        check_failures_show(system, "the overhaul policy")

    @property
    def uses_age(self) -> bool:
        return self.interval != np.inf

    def describe(self, time_unit: str = "") -> str:
        if self.interval == np.inf:
            return "Repair every failure, and never overhaul."
        age = duration(self.interval, time_unit)
        return f"Repair every failure, and overhaul each unit at age {age}, making it as new."


def intervals_searched(system: System) -> tuple[float, float]:
    """From a small part of a first life, to where a typical unit has failed some hundreds of times."""
    typical = draws.median(system.alone)
    life = float(np.median(typical.rough_life))
    if not isinstance(law := typical.process, LifeLaw):
        return life / 20, 30 * life
    kept = 1.0 if typical.repair.age_kept is None else max(float(typical.repair.age_kept), 1e-9)
    ages = life * np.geomspace(1, _MOST_FAILURES, 100)
    failures = (law.log_terms(life, np)[SHORT] - law.log_terms(life + kept * ages, np)[SHORT]) / kept
    return life / 50, float(ages[failures <= _MOST_FAILURES].max(initial=2 * life))


def never_pays(system: System, stated: Policy | None, best: Policy) -> bool:
    """Whether the best overhaul, where none was stated, is the latest that the search looks at."""
    is_open = isinstance(best, OverhaulPolicy) and getattr(stated, "interval", None) is None
    return is_open and vars(best)["interval"] >= 0.95 * intervals_searched(system)[1]
