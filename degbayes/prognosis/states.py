"""What its readings say of each unit in service."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from degbayes.data.readings import FAILURE, REPAIR, REPLACE, RETIRED, Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.start import find_direction
from degbayes.prognosis.steps import Steps, unknown_age
from degbayes.prognosis.system import System


@dataclass(frozen=True, eq=False)
class UnitState:
    """A unit at its last reading. What is uncertain is held as equally likely particles, given that it still works."""

    unit: str
    row: int
    time: float
    age: float
    """NaN if unknown."""
    reading: float
    level: float
    failed: bool
    draw: Array
    wear: Array
    speed: Array


def unit_states(system: System, data: Readings) -> Iterator[UnitState]:
    """The units in service, in the file's order."""
    origin = None if np.ndim(system.origin) else float(system.origin)
    find_direction(data, system.typical_origin if origin is None else origin, system.threshold, strict=False)
    if system.units_differ or not system.reads_exactly or (data.event == REPAIR).any():
        raise DegbayesError("Units in service can only be judged without unit effects, gauge error and repairs.")
    steps = Steps.of(data, origin, system.direction)
    draw = draws.spaced(system.draws, max(256, 2_000_000 // len(data.units)))
    chosen, ones = draws.take(system, draw), np.ones(len(draw))
    for row in np.flatnonzero(np.diff(data.unit, append=-1)):
        name, time, event = data.units[data.unit[row]], float(data.time[row]), data.event[row]
        if event == RETIRED:
            continue
        if event == REPLACE:
            new = system.typical_origin
            yield UnitState(name, row, time, 0.0, new, new, False, draw, 0 * ones, ones)
            continue
        if not (data.age_known[row] or system.process.stationary):
            raise unknown_age(data, row, "a curved trend")
        levels = steps.level[slice(*np.searchsorted(steps.life, [data.life[row], data.life[row] + 1]))]
        barrier = system.direction * system.level(system.distance)
        failed = bool(event == FAILURE or (levels >= np.mean(barrier)).any())
        level = float(system.direction * (levels[-1] if levels.size else np.mean(barrier)))
        age = float(data.age[row]) if data.age_known[row] else np.nan
        yield UnitState(name, row, time, age, level, level, failed, draw, chosen.wear(level) * ones, ones)
