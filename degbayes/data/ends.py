"""How records end: in a failure, or with the unit still running."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from degbayes.data.readings import FAILURE, NO_EVENT, RUNNING, Readings
from degbayes.data.tables.table import listed


def ending_in_failure(data: Readings, running: ArrayLike) -> Readings:
    """Each unit's last row becomes its failure, unless it has an event of its own or its line is among the `running`.

    Where every last row says that its unit runs, that only describes the unit while it was read.
    """
    last, runs = data.is_last, np.isin(data.line, running)
    event = np.where(last & (data.event == NO_EVENT) & (~runs | runs[last].all()), np.int8(FAILURE), data.event)
    notes = [f"Each unit's last row was taken as its failure ({np.sum(event[last] == FAILURE):,} in all)."]
    if len(others := data.line[last & (event != FAILURE)]):
        notes.append(f"Last rows that have another event kept it, and are not failures: {listed(others)}.")
    return replace(data, event=event, ran_to_failure=True, notes=(*data.notes, *notes))


def still_running(data: Readings, running: ArrayLike) -> Readings:
    """A unit's last row that has no reading, and whose line is among the `running`, says that it had lasted so long."""
    lasted = data.is_last & np.isnan(data.value) & np.isin(data.line, running)
    return replace(data, event=np.where(lasted, np.int8(RUNNING), data.event)) if lasted.any() else data


def shows_threshold(data: Readings) -> bool:
    """Whether some life that was read has failed."""
    return bool(np.isin(data.life[data.event == FAILURE], data.life[np.isfinite(data.value)]).any())
