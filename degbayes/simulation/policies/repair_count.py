"""Repair a set number of failures, then replace."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.checks import Domain, settle, whole
from degbayes.errors import DegbayesError
from degbayes.simulation import codes
from degbayes.simulation.policies.age import check_failures_show
from degbayes.simulation.policies.base import Policy, Range, Searched, Setting
from degbayes.simulation.policies.rule import Rule
from degbayes.system.system import System

_COUNT = Domain("a whole number, 0 or more", 0, takes_low=True, takes_high=True)


@Rule("repairs", memory="failures")
def _step(settings: Any, table: Any, memory: Any, visit: Any, plan: Any) -> float:
    if visit.event != codes.FAILED:
        return codes.WAIT
    memory.failures += 1
    return codes.REPAIR if memory.failures <= settings.repairs else codes.REPLACE


@dataclass(frozen=True)
class RepairCountPolicy(Policy):
    """Repair a set number of failures, and replace the unit at the next.

    Parameters
    ----------
    repairs : int, list or Range, optional
        It may be infinite. Unless it is a number, `optimize` chooses it.

    Examples
    --------
    >>> import degbayes as db
    >>> db.RepairCountPolicy(repairs=3).describe()
    "Repair a unit's first 3 failures, and replace it at the next."
    """

    repairs: Setting = None

    kind = "repair_count"
    step = _step
    needs_signal, mends = False, True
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

    def describe(self, time_unit: str = "") -> str:
        if self.repairs == np.inf:
            return "Repair every failure: replacing never pays."
        if not self.repairs:
            return "Replace each unit at its first failure: repairing does not pay."
        failures = "failure" if self.repairs == 1 else f"{self.repairs} failures"
        return f"Repair a unit's first {failures}, and replace it at the next."
