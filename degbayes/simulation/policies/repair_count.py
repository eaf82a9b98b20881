"""Repair a set number of failures, then replace."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.checks import Domain, settle, whole
from degbayes.data.readings import FAILED_AND_MENDED
from degbayes.errors import DegbayesError
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import base
from degbayes.simulation.policies.age import check_failures_show
from degbayes.simulation.policies.base import Advice, Policy, Range, Searched, Setting
from degbayes.system.system import System

_COUNT = Domain("a whole number, 0 or more", 0, takes_low=True, takes_high=True)


@base.step_kernel
def _step(settings: Any, memory: Any, plan: Any, _: Any, event: float, age: float, reading: float) -> float:
    if event != codes.FAILED:
        return codes.WAIT
    memory[0] += 1
    return codes.MEND if memory[0] <= settings[0] else codes.REPLACE


@dataclass(frozen=True)
class RepairCountPolicy(Policy):
    """Repair each failure until `repairs` are used up; the next one brings a replacement."""

    repairs: Setting = None

    kind = "repair_count"
    step = _step
    searched: ClassVar = {"repairs": Searched("count", _COUNT)}

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.repairs, Range) and np.ceil(self.repairs.low) > self.repairs.high:
            raise DegbayesError("The range of repairs holds no whole number. Widen it.")
        if not self.free and self.repairs != np.inf:
            settle(self, repairs=whole("repairs", self.repairs, 0, 10**9))

    def needs(self, system: System) -> tuple[str, ...]:
        return ("repair", "corrective")

    def check(self, system: System) -> None:
        check_failures_show(system, "the repair_count policy")

    def settings(self, case: Case) -> list[float]:
        return [self.repairs]

    def advise(self, case: Case, state: UnitState) -> Advice:
        return base.KEEP

    def after_failure(self, state: UnitState) -> Advice:
        """Only a table of failure times counts a unit's failures."""
        data = state.data
        failures = np.sum(
            data.event[np.searchsorted(data.life, data.life[state.row]) : state.row + 1] == FAILED_AND_MENDED
        )
        return Advice("repair" if 0 < failures <= self.repairs else "replace", 0.0)

    def describe(self, time_unit: str = "") -> str:
        if self.repairs == np.inf:
            return "Repair every failure: replacing never pays."
        if not self.repairs:
            return "Replace each unit at its first failure: repairing does not pay."
        failures = "failure" if self.repairs == 1 else f"{self.repairs} failures"
        return f"Repair a unit's first {failures}, and replace it at the next."
