"""Continuous monitoring, with a crew that takes time to come."""

from dataclasses import dataclass
from typing import Any, ClassVar

from degbayes.checks import NOT_NEGATIVE, settle
from degbayes.display import duration, figure
from degbayes.errors import DegbayesError
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies.base import LIMIT, Policy, Setting
from degbayes.simulation.policies.rule import Rule
from degbayes.system.system import System


@Rule("limit delay can_repair")
def _step(settings: Any, table: Any, memory: Any, visit: Any, plan: Any) -> float:
    if visit.event == codes.FAILED:
        return codes.REPLACE
    if visit.event == codes.DUE:  # The crew has come.
        plan.repair_limit = settings.limit
        return codes.REPAIR if settings.can_repair else codes.REPLACE
    if visit.event == codes.ALERT:
        plan.wait = settings.delay
    else:
        plan.alert_level = settings.limit
    return codes.WAIT


@dataclass(frozen=True)
class AlertPolicy(Policy):
    """Watch the level all the time, and call a crew when it passes a limit.

    The crew replaces a failed unit. It repairs a working one if that brings it back within the limit, and else replaces
    it.

    Parameters
    ----------
    limit : float, list or Range, optional
        The level that raises the alert. Unless it is a number, `optimize` chooses it.
    delay : float, default 0
        The time that the crew takes to come. It is never searched.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": ["A", "B"], "time": [3, 8], "value": [2.5, 9.0]})
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> db.decide(system, data, db.AlertPolicy(limit=8, delay=1))["action"].tolist()
    ['keep', 'replace']
    """

    limit: Setting = None
    delay: float = 0.0

    kind = "alert"
    step = _step
    monitors, by_default = True, False
    searched: ClassVar = {"limit": LIMIT}

    def __post_init__(self) -> None:
        super().__post_init__()
        settle(self, delay=NOT_NEGATIVE.number("delay", self.delay))

    def needs(self, system: System) -> tuple[str, ...]:
        return ("preventive", "corrective", *(("repair",) if system.repair.moves_level else ()))

    def check(self, system: System) -> None:
        super().check(system)
        if self.limit == system.typical_origin:
            raise DegbayesError("limit is the origin, so a new unit raises an alert at once. Move it towards failure.")

    def settings(self, case: Case) -> dict[str, float]:
        return super().settings(case) | {"can_repair": case.system.repair.moves_level}

    def describe(self, time_unit: str = "") -> str:
        return (
            f"Watch the level, and call the crew when it passes {figure(self.limit)}. On arriving, "
            f"{duration(self.delay, time_unit)} later, it repairs the unit if that is enough, and otherwise "
            "replaces it."
        )
