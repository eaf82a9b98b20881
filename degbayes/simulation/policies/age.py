"""Replacement at failure, or at a set age."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.checks import POSITIVE_OR_INFINITE
from degbayes.display import span
from degbayes.errors import DegbayesError
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies import base
from degbayes.simulation.policies.base import Advice, Policy, Searched, Setting
from degbayes.system.system import System


@base.step_kernel
def _step(settings: Any, _: Any, plan: Any, __: Any, event: float, age: float, reading: float) -> float:
    if event == codes.FAILED or age >= settings[0] * (1 - 1e-12):
        return codes.REPLACE
    plan[0] = settings[0] - age
    return codes.WAIT


def check_failures_show(system: System, policy: str) -> None:
    if system.hidden_failures:
        raise DegbayesError(
            f"With hidden_failures, nobody finds a failed unit under {policy}, so its cycle never ends. "
            'Use a policy that visits the unit, such as kind = "periodic".'
        )


@dataclass(frozen=True)
class FailurePolicy(Policy):
    """Run to failure."""

    kind = "failure"
    step = _step

    def needs(self, system: System) -> tuple[str, ...]:
        return ("corrective",)

    def check(self, system: System) -> None:
        check_failures_show(system, "the failure policy")

    def settings(self, case: Case) -> list[float]:
        return [np.inf]

    def advise(self, case: Case, state: UnitState) -> Advice:
        return base.KEEP

    def describe(self, time_unit: str = "") -> str:
        return "Run each unit until it fails, then replace it."


@dataclass(frozen=True)
class AgePolicy(Policy):
    """Replace at failure, or at `age` if that comes first. A hidden failure stays down until `age`."""

    age: Setting = None

    kind = "age"
    uses_age = True
    step = _step
    searched: ClassVar = {"age": Searched("time", POSITIVE_OR_INFINITE)}

    def needs(self, system: System) -> tuple[str, ...]:
        return ("preventive", "corrective")

    def check(self, system: System) -> None:
        if self.age == np.inf:
            check_failures_show(system, "an infinite age")

    def settings(self, case: Case) -> list[float]:
        return [self.age]

    def advise(self, case: Case, state: UnitState) -> Advice:
        return (
            base.KEEP
            if self.age == np.inf
            else Advice("replace", max(self.age - state.known_age("the age policy"), 0.0))
        )

    def describe(self, time_unit: str = "") -> str:
        if self.age == np.inf:
            return "Run each unit until it fails: no earlier replacement pays."
        digit = 10 ** (np.floor(np.log10(self.age)) - 3)  # Rounding up could pass a sharp rise in failures.
        shown = span(np.floor(self.age / digit + 1e-9) * digit, time_unit)
        return f"Replace each unit at age {shown}, or sooner if it is seen to fail."
