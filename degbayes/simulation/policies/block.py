"""Replacement by the calendar, and at failure."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.checks import POSITIVE_OR_INFINITE
from degbayes.display import duration
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies.age import check_failures_show
from degbayes.simulation.policies.base import Policy, Searched, Setting
from degbayes.simulation.policies.rule import Rule
from degbayes.system.system import System


@Rule("interval failure_renews")
def _step(settings: Any, table: Any, memory: Any, visit: Any, plan: Any) -> float:
    if visit.event == codes.FAILED:
        plan.renews = settings.failure_renews
        return codes.REPLACE
    if settings.interval == np.inf:
        return codes.WAIT
    blocks = visit.time / settings.interval
    passed = np.floor(blocks * (1 + 1e-11))
    if visit.event == codes.DUE or (visit.age > 0 and blocks <= passed * (1 + 1e-11)):
        return codes.REPLACE
    plan.wait = (passed + 1) * settings.interval - visit.time
    return codes.WAIT


@dataclass(frozen=True)
class BlockPolicy(Policy):
    """Replace at every multiple of an interval, whatever the unit's age, and at each failure.

    The multiples are counted from the unit's installation, and run on through replacements. One that falls while a
    replacement is under way is skipped. `optimize` tries this policy only by name, since for a known life it
    cannot beat `AgePolicy`.

    Parameters
    ----------
    interval : float, list or Range, optional
        It may be infinite. Unless it is a number, `optimize` chooses it.

    Examples
    --------
    >>> import degbayes as db
    >>> db.BlockPolicy(interval=2).describe("years")
    'Replace each unit every 2 years, counted from its installation, and whenever it is seen to fail.'
    """

    interval: Setting = None

    kind = "block"
    for_assets = True
    step = _step
    searched: ClassVar = {"interval": Searched("time", POSITIVE_OR_INFINITE, "Time between replacements")}
    needs_signal, by_default, by_calendar = False, False, True

    def needs(self, system: System) -> tuple[str, ...]:
        return ("preventive", "corrective")

    def check(self, system: System) -> None:
        if self.interval == np.inf:
            check_failures_show(system, "an infinite interval")

    def settings(self, case: Case) -> dict[str, float]:
        # A hidden failure is found on the schedule, so its replacement is as good a start as a planned one.
        on_schedule = case.system.hidden_failures and case.durations.corrective == case.durations.preventive
        return {"interval": self.interval, "failure_renews": on_schedule or self.interval == np.inf}

    def describe(self, time_unit: str = "") -> str:
        if self.interval == np.inf:
            return "Run each unit until it fails: no replacement by the calendar pays."
        every = duration(self.interval, time_unit)
        return f"Replace each unit every {every}, counted from its installation, and whenever it is seen to fail."
