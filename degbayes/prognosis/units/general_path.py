"""What its readings say of each unit's own curve, under the general path model."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.numerics import draws
from degbayes.prognosis.filters import general_path
from degbayes.prognosis.likelihood.general_path import PathLives
from degbayes.system.effects.correlated import CURVE

_PROPOSALS = 2  # For each particle that is kept.


class Curves(NamedTuple):
    """Equally likely particles."""

    draw: Array
    log_pace: Array
    """The share of its wear that a unit has at age 1, as a logarithm."""
    exponent: Array
    curve: Array
    chance_of_working: float
    """From the readings alone."""

    def share(self, age: float) -> Array:
        """Of the wear at which each particle fails."""
        return np.asarray(np.exp(self.log_pace) * age**self.exponent)


def sample_curves(lives: PathLives, at: int, laws: tuple[Array, ...], log_factor: Array, chances: Array) -> Curves:
    """For one life. `laws` and `log_factor` have a row a draw, and `chances` come from `proposal_chances`."""
    life, size = lives.lives[at], len(chances)
    means, effects = laws[0].copy(), np.empty((size, 4))
    means[:, 0] -= log_factor
    draw, points = np.arange(size) * len(means) // size, lives.points[int(life["first"]) : int(life["end"])]
    log_weights, works = general_path.particles(life, points, (means, *laws[1:]), draw, chances, effects)
    if not np.isfinite(log_weights).any():
        raise DegbayesError("No curve of the general path model fits these readings. Check their units.")
    kept = draws.resampled(softmax(np.nan_to_num(log_weights, nan=-np.inf)), size // _PROPOSALS)
    curve = np.ascontiguousarray(effects[kept, 1:]).view(CURVE).ravel()
    return Curves(draw[kept], -effects[kept, 0], laws[3][draw[kept]], curve, float(works.mean()))


def proposal_chances(particles: int, generator: np.random.Generator | None = None) -> Array:
    """Evenly spread. A `generator` shifts them, which makes one unit's particles independent of the next's."""
    shift = 0.0 if generator is None else generator.random(4)
    return np.clip((draws.lattice(_PROPOSALS * particles, 4) + shift) % 1, 1e-9, 1 - 1e-9)
