"""What its readings say of each unit in service."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from degbayes.data.readings import FAILURE, REPLACE, RETIRED, Readings
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.numerics.compiled import call, jit, pointer
from degbayes.processes.sizes import sample_size
from degbayes.prognosis.repair import sample_factor, sample_wear
from degbayes.prognosis.start import find_direction
from degbayes.prognosis.steps import Steps, unknown_age
from degbayes.prognosis.system import System


@dataclass(frozen=True, eq=False)
class UnitState:
    """A unit at its last reading. What is uncertain is held as equally likely particles, given that it still works."""

    data: Readings
    row: int
    """The unit's last row."""
    time: float
    age: float
    """NaN if unknown."""
    reading: float
    level: float
    failed: bool
    draw: Array
    wear: Array
    speed: Array
    last_action: Array
    """The wear that the last repair or replacement left."""

    @property
    def unit(self) -> str:
        return self.data.units[self.data.unit[self.row]]

    def known_age(self, needed_by: str) -> float:
        if np.isnan(self.age):
            raise unknown_age(self.data, self.row, needed_by)
        return self.age


def unit_states(system: System, data: Readings) -> Iterator[UnitState]:
    """The units in service, in the file's order."""
    origin = None if np.ndim(system.origin) else float(system.origin)
    find_direction(data, system.typical_origin, system.threshold, strict=False)
    if system.units_differ or not system.reads_exactly:
        raise DegbayesError("Units in service can only be judged without unit_cv, measurement_sd and resolution.")
    steps = Steps.of(data, origin, system.direction)
    draw = draws.spaced(system.draws, max(256, 2_000_000 // len(data.units)))
    each, ones = draws.take(system, draw), np.ones(len(draw))
    for row in np.flatnonzero(np.diff(data.unit, append=-1)).tolist():
        time, event = float(data.time[row]), data.event[row]
        if event == RETIRED:
            continue
        if event == REPLACE:
            new = system.typical_origin
            yield UnitState(data, row, time, 0.0, new, new, False, draw, 0 * ones, ones, 0 * ones)
            continue
        if not (data.age_known[row] or system.process.stationary):
            raise unknown_age(data, row, "a curved trend")
        levels = steps.level[slice(*np.searchsorted(steps.life, [data.life[row], data.life[row] + 1]))]
        barrier = system.direction * system.level(system.distance)
        failed = bool(event == FAILURE or (levels >= np.mean(barrier)).any())
        level = float(system.direction * (levels[-1] if levels.size else np.mean(barrier)))
        age = float(data.age[row]) if data.age_known[row] else np.nan
        yield UnitState(data, row, time, age, level, level, failed, draw, each.wear(level) * ones, ones, 0 * ones)


def repaired(system: System, wear: Array, last_action: Array, generator: np.random.Generator) -> tuple[Array, Array]:
    """For particles with one draw each: the wear that a repair leaves, and its factor on the speed."""
    repair, out = system.repair, np.empty((2, len(wear)))
    sizes = repair.shift.table(len(wear)) if repair.shift else np.zeros((len(wear), 4))
    addresses = (sample_wear.address, sample_size.address if repair.shift else 0, sample_factor.address)
    state = generator.integers(2**63, size=1, dtype=np.uint64)
    _repair_each(*addresses, repair.table(len(wear), system.reset_wear), sizes, state, wear, last_action, out)
    return out[0], out[1]


@jit
def _repair_each(
    mend: int, shift: int, factor: int, table: Array, sizes: Array, state: Array, wear: Array, last: Array, out: Array
) -> None:
    for k in range(len(wear)):
        row, stream = pointer(table, k * table.shape[1]), pointer(state, 0)
        out[0, k] = call(mend, (row, pointer(sizes, k * sizes.shape[1]), stream, shift, wear[k], last[k]))
        out[1, k] = call(factor, (row, stream))
