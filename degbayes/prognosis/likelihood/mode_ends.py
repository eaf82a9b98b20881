"""What the lives say of the failure modes beside the wear.

No mode struck a life before its end. Where a failure has a density under the wear, `failure_times` or `life_ends` adds
the modes' hazard to that. Any other is a mode's if it is on record as such, or came far too soon for the wear.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from degbayes.data.readings import FAILED_AND_MENDED, FAILURE
from degbayes.data.signs.shortfalls import far_short
from degbayes.data.steps import Steps
from degbayes.estimate import Array, Draws
from degbayes.system.lives import Modes
from degbayes.system.lives.modes import UNKNOWN, WEAR


@dataclass(frozen=True, eq=False)
class ModeEnds:
    row: Array
    """The last of each life."""
    entry: Array
    age: Array
    cause: Array
    blind: Array
    """Whether it is a mode's failure, with no level or time of the wear's to weigh against."""

    @classmethod
    def of(cls, modes: Modes, steps: Steps, row: Array, weighed: Array, threshold: Draws | None) -> Self:
        """`weighed` has the rows whose failures have a density under the wear."""
        data = steps.data
        failed = np.isin(data.event[row], (FAILURE, FAILED_AND_MENDED)) & ~np.isin(row, weighed)
        cause, entry = modes.index_of(data.cause[row]), data.entry[np.searchsorted(data.life, data.life[row])]
        blind = failed & (cause != WEAR)
        blind[failed] &= (cause[failed] != UNKNOWN) | far_short(steps, row[failed], threshold)
        return cls(row, entry, data.age[row], cause, blind & (data.age[row] > 0))

    def log_likelihood(self, modes: Modes, xp: Any) -> Any:
        """(..., life), in NumPy or PyTensor."""
        log_hazard = xp.log(
            modes.hazard(np.where(self.blind, self.cause, UNKNOWN), np.where(self.blind, self.age, 1), xp)
        )
        return self.blind * log_hazard - modes.hazard_between(UNKNOWN, self.entry, self.age, xp)
