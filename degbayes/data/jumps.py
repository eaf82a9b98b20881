"""Failures that show only as a jump in the readings."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from degbayes.data.readings import FAILURE, NO_EVENT, Readings


def ended_by_jumps(data: Readings, levels: Mapping[str, float], direction: float = 0.0) -> Readings:
    """Each life ends, with a failure of that mode, at its first reading past a mode's level. No row is lost.

    The life's later rows are blanked and drawn back to that time, and the unit's later lives move with them.
    With no `direction` of wear, most readings are taken to be short of the level.
    """
    for mode, level in levels.items():
        way = direction or np.sign(level - np.nanmedian(data.value))
        past = np.cumsum(way * data.value >= way * level)
        over = past > np.append(0, past)[np.searchsorted(data.life, data.life)]
        last = np.diff(data.life, append=-1) != 0
        lost = np.cumsum(np.diff(data.time, prepend=0) * np.roll(over & ~last, 1))
        data = replace(
            data,
            time=data.time - (lost - lost[np.searchsorted(data.unit, data.unit)]),
            value=np.where(over, np.nan, data.value),
            event=np.where(over, np.where(last, FAILURE, NO_EVENT), data.event).astype(data.event.dtype),
            cause=np.where(over & last, mode, data.cause),
        )
    return data
