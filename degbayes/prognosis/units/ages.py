"""Units in service under a life law, where all that counts is the time since each was new."""

import numpy as np

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE, REPLACE, Readings
from degbayes.data.steps import Steps, unknown_age
from degbayes.estimate import Array
from degbayes.system.system import System


def age_and_exposure(system: System, data: Readings, row: int) -> tuple[float, Array]:
    """The unit's age at its last row, counted from any earlier failure, and each draw's equivalent at `use` stress."""
    if data.event[row] == REPLACE:
        return 0.0, np.zeros(system.draws)
    rows = np.arange(np.searchsorted(data.life, data.life[row]), row + 1)
    waits = np.diff(data.age[rows], prepend=0.0)
    renewal = np.flatnonzero(data.event[rows[:-1]] == FAILED_AND_MENDED).max(initial=-1) + 1
    if not (renewal or data.age_known[row] or has_failed(data, row)):
        raise unknown_age(data, row, "a life with no wear signal")
    rows, waits = rows[renewal:], waits[renewal:]
    unread, log_factor = np.full(len(rows), np.nan), np.zeros((len(rows), system.draws))
    steps = Steps(data, 1.0, rows, data.life[rows], data.age[rows] - waits, waits, unread, unread, 0 * rows, rows < 0)
    for column, stress in system.stress.items():
        if column in data.columns:
            log_factor += stress.effect * stress.covariates(steps, column)[:, None]
    return float(waits.sum()) if renewal or data.age_known[row] else np.nan, waits @ np.exp(log_factor)


def has_failed(data: Readings, row: int) -> bool:
    return data.event[row] in (FAILURE, FAILED_AND_MENDED)
