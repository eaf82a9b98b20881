"""Continuous monitoring, with a crew that takes time to come."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.checks import NOT_NEGATIVE, settle
from degbayes.display import figure, span
from degbayes.errors import DegbayesError
from degbayes.prognosis.units.repair_outcome import repair_succeeds
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import base
from degbayes.simulation.policies.base import Advice, Policy, Setting, wear_at
from degbayes.system.system import System


@base.step_kernel
def _step(settings: Any, memory: Any, plan: Any, _: Any, event: float, age: float, reading: float) -> float:
    limit, delay, can_repair = settings[0], settings[1], settings[2]
    if event == codes.FAILED:
        return codes.REPLACE
    if event == codes.ALERT:
        memory[0], plan[0] = 1.0, delay
        return codes.WAIT
    crew_here, memory[0], plan[1] = memory[0], 0.0, limit
    if crew_here:
        return codes.MEND if can_repair else codes.REPLACE
    return codes.WAIT


@dataclass(frozen=True)
class AlertPolicy(Policy):
    """When the level passes `limit`, a crew comes after `delay`.

    It replaces a failed unit. It repairs a working one if that brings it back within the limit, and else replaces it.
    """

    limit: Setting = None
    delay: float = 0.0

    kind = "alert"
    step = _step
    monitors = True
    searched: ClassVar = {"limit": base.LIMIT}

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, delay=NOT_NEGATIVE.number("delay", self.delay))

    def needs(self, system: System) -> tuple[str, ...]:
        return ("preventive", "corrective", *(("repair",) if system.repair.moves_level else ()))

    def check(self, system: System) -> None:
        super().check(system)
        if self.limit == system.typical_origin:
            raise DegbayesError("limit is the origin, so a new unit raises an alert at once. Move it towards failure.")

    def settings(self, case: Case) -> list[float]:
        return [wear_at(case.system, self.limit), self.delay, case.system.repair.moves_level]

    def advise(self, case: Case, state: UnitState) -> Advice:
        if wear_at(case.system, state.level) < wear_at(case.system, self.limit):
            return base.KEEP
        likely = (
            case.system.repair.moves_level
            and np.mean(repair_succeeds(case.system, state, self.delay, self.limit)) >= 0.5
        )
        return Advice("repair" if likely else "replace", self.delay)

    def describe(self, time_unit: str = "") -> str:
        return (
            f"Watch the level, and call the crew when it passes {figure(self.limit)}. On arriving, "
            f"{span(self.delay, time_unit)} later, it repairs the unit if that is enough, and otherwise replaces it."
        )
