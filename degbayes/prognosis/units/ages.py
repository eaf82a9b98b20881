"""The ages of units in service, and what they are worth at the stress in service."""

import zlib
from collections.abc import Mapping

import numpy as np

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, REPLACE, Readings
from degbayes.data.steps import Steps, unknown_age
from degbayes.estimate import Array, Draws
from degbayes.system.effects.repair import last_unseen_repair
from degbayes.system.effects.sped_age import log_speeds
from degbayes.system.effects.stress import Stress
from degbayes.system.system import System


def age_and_exposure(system: System, data: Readings, row: int) -> tuple[float, Array, Array]:
    """The unit's age at its last row, and each draw's equivalent at `use` stress, now and after its last repair.

    Unless repairs keep some of the age, it counts from any earlier failure.
    """
    if data.event[row] == REPLACE:
        return 0.0, np.zeros(system.draws), np.zeros(system.draws)
    rows, keeps_age = _rows_of_life(data, row), system.repair.keeps_age
    waits = np.diff(data.age[rows], prepend=0.0)
    repaired = np.flatnonzero(data.event[rows[:-1]] == FAILED_AND_MENDED).max(initial=-1) + 1
    if not ((known := data.age_known[row] or (repaired and not keeps_age)) or has_failed(data, row)):
        raise unknown_age(data, row, "a life with no wear signal")
    unread, log_factor = np.full(len(rows), np.nan), np.zeros((len(rows), 1))
    steps = Steps(data, 1.0, rows, data.life[rows], data.age[rows] - waits, waits, unread, unread, 0 * rows, rows < 0)
    for column, stress in system.stress.items():
        if column in data.columns:
            log_factor = log_factor + stress.log_speed(stress.covariates(steps, column)[:, None])
    before, since = (waits[part] @ np.exp(log_factor[part]) for part in (slice(repaired), slice(repaired, None)))
    if keeps_age and not repaired and (entry := data.entry[rows[0]]):
        before = since * last_unseen_repair(entry, float(np.median(system.rough_life))) / data.age[row]
        since = since - before
    kept = (system.repair.age_kept if keeps_age else 0.0) * before + np.zeros(system.draws)
    return float(waits[0 if keeps_age else repaired :].sum()) if known else np.nan, kept + since, kept


def _rows_of_life(data: Readings, row: int) -> Array:
    return np.arange(np.searchsorted(data.life, data.life[row]), row + 1)


def onward_log_speed(stresses: Mapping[str, Stress], data: Readings, row: int) -> Draws:
    """What the stresses make of the unit's speed from now on."""
    return sum(law.log_speed(law.covariate(law.onward(data, name, row))) for name, law in stresses.items())


def age_when_worth(system: System, data: Readings, row: int, equivalent_age: float, onset: float) -> float:
    """The age at which the unit will have worn as much as one that reaches `equivalent_age` at the stress in service.

    The system has one draw. Stress only counts from the `onset`.
    """
    process = system.process
    if not process.has_signal:
        age, exposure, _ = age_and_exposure(system, data, row)
        left = max(equivalent_age - exposure[0], 0.0) / np.exp(onward_log_speed(system.stress, data, row))
        return age + float(np.squeeze(left))
    rows, curved = _rows_of_life(data, row), not (process.stationary or process.speeds_time)
    ends = np.maximum(data.age[rows] - onset, 0)
    worn = np.append(ends, equivalent_age - onset)
    worn = process.clock.step(0.0, worn) if curved else worn
    used = np.diff(worn[:-1], prepend=0.0) @ np.exp(log_speeds(system.stress, data, rows)[:, 0])
    due = worn[-2] + max(worn[-1] - used, 0.0) / np.exp(onward_log_speed(system.stress, data, row))
    return onset + float(np.squeeze(process.clock.age_at(due) if curved else due))


def own_generator(data: Readings, row: int, salt: int = 0) -> np.random.Generator:
    """Keyed by the name of the row's unit."""
    return np.random.default_rng([zlib.crc32(data.units[data.unit[row]].encode(errors="replace")), salt])


def has_failed(data: Readings, row: int) -> bool:
    return data.event[row] in (FAILURE, FAILED_AND_MENDED)
