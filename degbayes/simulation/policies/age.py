"""Replacement at failure, or at a set age."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.checks import POSITIVE_OR_INFINITE
from degbayes.display import duration
from degbayes.errors import DegbayesError
from degbayes.prognosis.units.ages import age_when_worth
from degbayes.prognosis.units.state import UnitState
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies.base import Policy, Searched, Setting
from degbayes.simulation.policies.rule import Rule
from degbayes.system.system import System


@Rule("age", given="head_start")
def _step(settings: Any, table: Any, memory: Any, visit: Any, plan: Any) -> float:
    due = settings.age - memory.head_start
    if visit.event == codes.FAILED or visit.age >= due * (1 - 1e-12):
        return codes.REPLACE
    plan.wait = due - visit.age
    return codes.WAIT


def check_failures_show(system: System, policy: str) -> None:
    if system.hidden_failures:
        raise DegbayesError(
            f"With hidden_failures, nobody finds a failed unit under {policy}, so its cycle never ends. "
            f'Use a policy that visits the unit, such as kind = "{"periodic" if system.process.has_signal else "age"}".'
        )


@dataclass(frozen=True)
class FailurePolicy(Policy):
    """Run each unit to failure, and then replace it. It has no settings.

    Examples
    --------
    >>> import degbayes as db
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> round(db.evaluate(system, db.FailurePolicy(), db.Costs(corrective=50)).cost_rate.mean, 2)
    4.0
    """

    kind = "failure"
    for_assets = True
    step = _step
    needs_signal = False

    def needs(self, system: System) -> tuple[str, ...]:
        return ("corrective",)

    def check(self, system: System) -> None:
        check_failures_show(system, "the failure policy")

    def settings(self, case: Case) -> dict[str, float]:
        return {"age": np.inf}

    def describe(self, time_unit: str = "") -> str:
        return "Run each unit until it fails, then replace it."


@dataclass(frozen=True)
class AgePolicy(Policy):
    """Replace at failure, or at a set age if that comes first.

    A hidden failure stays down until that age. Under a stress, a unit in service counts the age at the stress in
    service that would have worn it as much. One that was repaired counts what `age_kept` has left of its age.
    Give a number to fix a setting, a `Range` to search there, or nothing to let `optimize` pick the range.

    Parameters
    ----------
    age : float, list or Range, optional
        It may be infinite.

    Examples
    --------
    >>> import degbayes as db
    >>> db.AgePolicy(age=15).describe("years")
    'Replace each unit at age 15 years, or sooner if it is seen to fail.'
    """

    age: Setting = None

    kind = "age"
    for_assets = True
    step = _step
    needs_signal = False
    searched: ClassVar = {"age": Searched("time", POSITIVE_OR_INFINITE, "Replacement age")}

    def needs(self, system: System) -> tuple[str, ...]:
        return ("preventive", "corrective")

    def check(self, system: System) -> None:
        if self.age == np.inf:
            check_failures_show(system, "an infinite age")

    @property
    def uses_age(self) -> bool:
        return self.age != np.inf

    def given(self, typical: System, state: UnitState) -> dict[str, float]:
        onset = state.age - float(np.median(state.particles.sample(99).age)) if typical.onset else 0.0
        if not ((typical.stress or typical.repair.keeps_age) and onset < self.age < np.inf and state.age > 0):
            return {}
        return {"head_start": self.age - age_when_worth(typical, state.data, state.row, self.age, onset)}

    def describe(self, time_unit: str = "") -> str:
        if self.age == np.inf:
            return "Run each unit until it fails: no earlier replacement pays."
        shown = duration(self.age, time_unit, round_down=True)  # Rounding up could pass a sharp rise in failures.
        return f"Replace each unit at age {shown}, or sooner if it is seen to fail."
