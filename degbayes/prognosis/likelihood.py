"""The likelihood of each reading, for any draws."""

import numpy as np

from degbayes.estimate import Array
from degbayes.prognosis.steps import Steps
from degbayes.prognosis.system import System


def reading_log_likelihood(system: System, steps: Steps) -> Array:
    """(reading, draw): the log density of each reading given the earlier ones of its life; 0 where a life starts."""
    at, process = steps.counted, system.process
    wait = steps.wait[at, None]
    found = np.zeros((len(steps.row), system.draws))
    found[at] = process.log_density(steps.gain[at, None], process.step(steps.start_age[at, None], wait), wait)
    return found
