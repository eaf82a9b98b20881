"""The inspection codes' rule: come back after half of the remaining life that a straight line gives."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from degbayes.display import duration
from degbayes.simulation import codes
from degbayes.simulation.costs import Case
from degbayes.simulation.policies.base import Searched, Setting, wear_at
from degbayes.simulation.policies.own_gaps import OwnGapsPolicy
from degbayes.simulation.policies.rule import Rule


@Rule("longest shortest distance", memory="first_age first_reading age reading rate")
def _step(settings: Any, table: Any, memory: Any, visit: Any, plan: Any) -> float:
    if visit.event == codes.FAILED or visit.event == codes.DUE:
        return codes.REPLACE
    if visit.event != codes.INSPECTED or visit.age <= memory.first_age:
        memory.first_age, memory.first_reading, memory.rate = visit.age, visit.reading, 0.0
    elif visit.age > memory.age:
        long_term = (visit.reading - memory.first_reading) / (visit.age - memory.first_age)
        memory.rate = max(long_term, (visit.reading - memory.reading) / (visit.age - memory.age))
    memory.age, memory.reading = visit.age, visit.reading
    distance = settings.distance - visit.reading
    if distance <= 0:
        return codes.REPLACE
    gap = distance / memory.rate / 2 if memory.rate > 0 else np.inf
    plan.wait, plan.inspect = min(gap, settings.longest), gap >= settings.shortest
    return codes.WAIT


@dataclass(frozen=True)
class HalfLifePolicy(OwnGapsPolicy):
    """Inspect again after half of the remaining life, as the inspection codes ask (API 570).

    That life is the distance to the threshold over the wear rate. The rate is the greater of those since the first and
    since the previous reading. A unit of known age counts the origin as its first reading.

    Parameters
    ----------
    longest : float or Range, optional
        The cap on a gap. A unit with no rate yet waits this long.
    shortest : float or Range, optional
        If the gap is under this, the unit is replaced then, with no inspection.

    Examples
    --------
    >>> import degbayes as db
    >>> import pandas as pd
    >>> data = pd.DataFrame({"unit": "A", "time": [0, 4], "value": [0.0, 4.0]})
    >>> system = db.System(db.Gamma(drift=1, sigma=1), threshold=12)
    >>> db.decide(system, data, db.HalfLifePolicy(longest=10, shortest=1))["when"].tolist()
    [4.0]
    """

    longest: Setting = None
    shortest: Setting = None

    kind = "half_life"
    step = _step
    by_default = False
    searched: ClassVar = {
        "longest": Searched("time", title="Longest gap"),
        "shortest": Searched("time", title="Shortest gap"),
    }

    def settings(self, case: Case) -> dict[str, float]:
        return vars(self) | {"distance": wear_at(case.system, case.system.threshold)}

    def describe(self, time_unit: str = "") -> str:
        return (
            "Inspect a unit after half of the remaining life that its wear rate gives, and at least every "
            f"{duration(self.longest, time_unit)}. Once that half is under {duration(self.shortest, time_unit)}, "
            "replace it then instead."
        )
