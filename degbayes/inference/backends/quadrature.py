"""With every parameter known, only the groups' speeds are left, and each has a posterior in one dimension."""

import numpy as np
import xarray as xr

from degbayes.inference.backends.registry import Sample
from degbayes.inference.diagnostics.convergence import CHAINS, diagnose
from degbayes.inference.group_speeds import with_speeds_drawn
from degbayes.inference.posterior import Posterior


def sample(posterior: Posterior, draws: int, seed: int) -> Sample:
    """The draws are independent."""
    drawn = with_speeds_drawn(posterior, posterior.space.dataset(np.empty((0, CHAINS, draws))), seed)
    return Sample(drawn, xr.Dataset(), diagnose(drawn, xr.Dataset()))
