"""Under accelerates = "time", a unit's age adds up at the speed of each stress that it has run at."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from degbayes.data.readings import Readings
from degbayes.data.steps import Steps
from degbayes.estimate import Array
from degbayes.system.effects.stress import Stress


def _covariates(stress: Stress, column: str, data: Readings, rows: Array) -> Array:
    """For the rows of whole lives. A reading's stress has held since the reading before.

    Where none is on record, it is the one in service.
    """
    if column not in data.columns:
        return np.zeros(len(rows))
    levels, life, index = data.columns[column][rows], data.life[rows], np.arange(len(rows))
    recorded = stress.domain.holds(levels)
    read = np.where(recorded & np.isfinite(data.value[rows]), index, len(rows) - 1)
    following = np.minimum.accumulate(read[::-1])[::-1]
    source = np.where((life[following] == life) & np.isfinite(data.value[rows[following]]), following, index)
    return stress.covariate(np.where(recorded[source], levels[source], stress.use))


def log_speeds(stresses: Mapping[str, Stress], data: Readings, rows: Array, xp: Any = np) -> Any:
    """(row, draw): what the stresses made of the speed over the time that ends at each row of some whole lives."""
    return sum(law.log_speed(_covariates(law, name, data, rows)[:, None], xp) for name, law in stresses.items())


def stress_changes(stresses: Mapping[str, Stress], data: Readings) -> bool:
    """Whether any life has run at more than one."""
    rows = np.arange(len(data))
    aged = data.age > np.where(np.diff(data.life, prepend=-1) != 0, 0.0, np.roll(data.age, 1))
    same_life = np.diff(data.life[aged]) == 0
    return any(np.diff(_covariates(law, name, data, rows)[aged])[same_life].any() for name, law in stresses.items())


def ages_in_service(stresses: Mapping[str, Stress], data: Readings, at: Array, xp: Any = np) -> Any:
    """(row, draw): the age at the stress in service that is worth as much as the life up to each of the rows `at`."""
    rows = np.flatnonzero(np.isin(data.life, data.life[at]))
    age, life = np.nan_to_num(data.age[rows]), data.life[rows]
    span = age - np.where(np.diff(life, prepend=-1) != 0, 0.0, np.roll(age, 1))
    worth = span[:, None] * xp.exp(xp.clip(log_speeds(stresses, data, rows, xp), -300, 300))
    total, first = xp.cumsum(worth, axis=0), np.searchsorted(life, data.life[at])
    return total[np.searchsorted(rows, at)] - total[first] + worth[first]


def equivalent_start_ages(stresses: Mapping[str, Stress], steps: Steps, xp: Any = np) -> Any:
    """(step, draw): the age at which each step would start, had its unit always run at the stress of that step."""
    log_speed = sum(law.log_speed(law.covariates(steps, name)[:, None], xp) for name, law in stresses.items())
    end = ages_in_service(stresses, steps.data, steps.row, xp) * xp.exp(-xp.clip(log_speed, -300, 300))
    return xp.where(steps.start_age[:, None] > 0, xp.maximum(end - steps.wait[:, None], 0.0), 0.0)
