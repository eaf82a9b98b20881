"""The threshold and its sd, drawn given the other parameters.

The readings teach those as if no life had ended, which is right wherever they show the true levels. Behind a gauge, the
ends of the lives also say a little of the wear. The graph keeps that, and this accelerator leaves it out. A failure
with no reading, or a life that was never read, says much more. The threshold is then in the quick likelihood instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, softmax

from degbayes.estimate import Array
from degbayes.inference.completion import sampled, sampled_given
from degbayes.inference.likelihood import Values
from degbayes.inference.mode import find_modes
from degbayes.inference.parameter_space import as_dataset
from degbayes.inference.posterior import Posterior
from degbayes.numerics import draws
from degbayes.prognosis.likelihood.life_ends import LifeEnds, Reach

_PARTICLES, _MOST_ON_A_LATTICE, _TERMS_AT_ONCE = 48, 3000, 1_000_000


@dataclass(frozen=True, eq=False)
class FailureLevels:
    """The posterior of `Posterior.threshold_space`, given one value of each other parameter."""

    posterior: Posterior
    ends: LifeEnds
    reach: Reach

    @classmethod
    def of(cls, posterior: Posterior, values: Values) -> Self:
        observations = posterior.likelihood.observations
        system = posterior.likelihood.system_at({path: float(np.median(x)) for path, x in values.items()})
        ends, history = observations.life_ends, observations.without_groups.readings
        rough = len(history.mode) > _MOST_ON_A_LATTICE
        with np.errstate(all="ignore"):
            return cls(posterior, ends, ends.filtered_reach(system.in_unknown_groups(), history, _PARTICLES, rough))

    def terms(self, values: Values) -> Array:
        """(point, life)."""
        columns = {path: np.reshape(x, (-1, 1)) for path, x in values.items()}
        levels = columns.get("threshold"), columns.get("threshold_sd", 0.0)
        with np.errstate(all="ignore"):
            return np.asarray(self.ends.of_levels(self.reach, *levels, np, log_ndtr))

    def log_likelihood(self, values: Values) -> Array:
        size, at_once = max(map(np.size, values.values())), 1 + _TERMS_AT_ONCE // len(self.ends.last)
        pieces = (draws.take(dict(values), at) for at in draws.slices(size, at_once))
        return np.nan_to_num(np.concatenate([self.terms(piece).sum(axis=1) for piece in pieces]), nan=-np.inf)

    def sample(self, size: int, seed: int) -> dict[str, Array]:
        """One draw is the most likely value or, with too few failures for that, the median."""
        space = self.posterior.threshold_space
        if size == 1 and self.ends.failed.sum() > space.size:
            best = find_modes(lambda x: self.log_likelihood(space.values(x)), space.centre()[:, None], precise=True)[0]
            return {path: space.values(best.point[:, None])[path] for path in space.priors}
        drawn = sampled(space, self.log_likelihood, size, np.random.default_rng([seed, 1]))
        return {path: x[:size] if size > 1 else np.median(x, keepdims=True) for path, x in drawn.items()}

    def without_unit(self, drawn: dict[str, Array], unit: str, count: int) -> dict[str, Array]:
        """Some of the draws, reweighted as if that unit had not been seen."""
        data = self.ends.final.data
        its_lives = np.array(data.units, dtype=object)[data.unit[self.ends.final.row]] == unit
        terms = self.terms({**self.posterior.threshold_space.known, **drawn})[:, its_lives].sum(axis=1)
        return draws.take(drawn, draws.resampled(softmax(-terms), count))


def with_threshold_drawn(posterior: Posterior, drawn: xr.Dataset, seed: int) -> xr.Dataset:
    if all(path in drawn for path in posterior.threshold_space.priors):
        return drawn
    chains, length, values = drawn.sizes["chain"], drawn.sizes["draw"], posterior.space.pooled(drawn)
    if (size := chains * length) == 1:
        added = FailureLevels.of(posterior, values).sample(1, seed)
    else:
        added = sampled_given(
            posterior.threshold_space,
            lambda others: FailureLevels.of(posterior, others).log_likelihood,
            values,
            size,
            np.random.default_rng([seed, 1]),
        )
    return drawn.assign(as_dataset(added, chains, length).drop_vars(["chain", "draw"]))


def taught_by_ends(posterior: Posterior) -> list[str]:
    """The paths that only the ends of the lives teach, where no mode may have ended them."""
    likelihood = posterior.likelihood
    space = posterior.space if likelihood.observations.ends_teach_wear else posterior.threshold_space
    return [path for path in space.priors if path in ("threshold", "threshold_sd")]


def threshold_notes(posterior: Posterior) -> Iterator[str]:
    if not (paths := taught_by_ends(posterior)):
        return
    ends = posterior.likelihood.observations.life_ends
    yield (
        f"The levels at which lives ended teach {' and '.join(paths)}: {ends.failed.sum():,} failed, and "
        f"{np.sum(~ends.failed):,} did not."
        + " Each failure was taken to have come at some time since the row before it."
        * bool(ends.window.any())
    )


def threshold_warnings(posterior: Posterior) -> Iterator[str]:
    if not (paths := taught_by_ends(posterior)):
        return
    ends = posterior.likelihood.observations.life_ends
    if (failed := int(ends.failed.sum())) < 5:
        yield (
            f"With {failed or 'no'} failure{'s' * (failed > 1)} among the readings, the priors largely decide "
            f"{' and '.join(paths)}. State what you know under [system]."
        )
