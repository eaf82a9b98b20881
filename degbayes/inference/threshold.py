"""The threshold and its sd, drawn given the other parameters.

The readings teach those as if no life had ended, which is right wherever they show the true levels. Behind a gauge, the
ends of the lives also say a little of the wear. The graph keeps that, and this accelerator leaves it out.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, softmax

from degbayes.data.limits import thresholds_of
from degbayes.estimate import Array, Draws
from degbayes.inference.completion import sampled, sampled_given
from degbayes.inference.likelihood import Likelihood, Values
from degbayes.inference.mode import find_modes
from degbayes.inference.parameter_space import as_dataset
from degbayes.inference.posterior import Posterior
from degbayes.model.model import is_sum
from degbayes.numerics import draws
from degbayes.prognosis.filters.driver import filter_for, run_filter
from degbayes.prognosis.likelihood.life_ends import LifeEnds, Reach, pooled_moments

_PARTICLES, _MOST_ON_A_LATTICE, _TERMS_AT_ONCE = 48, 3000, 1_000_000
_NEAREST = 0.05  # As a share of the readings' span, how near the origin a learnt threshold may lie.


def life_ends(likelihood: Likelihood) -> LifeEnds:
    return LifeEnds.of(likelihood.template, likelihood.steps, likelihood.observations.hidden_failures)


def level_terms(posterior: Posterior, ends: LifeEnds, reach: Reach, values: Values, xp: Any, log_cdf: Any) -> Any:
    """Each life's log likelihood at these `values` of the threshold and its sd, in NumPy or in PyTensor."""
    direction, data = ends.final.direction, ends.final.data
    if "threshold" not in values:
        stated = np.broadcast_to(np.asarray(thresholds_of(data, posterior.threshold)), len(data))[ends.final.row]
        return ends.log_terms(reach, direction * stated, values["threshold_sd"], xp, log_cdf)
    mean = direction * values["threshold"]
    terms = ends.log_terms(reach, mean, values.get("threshold_sd", 0.0), xp, log_cdf)
    return xp.where(mean > ends.origin + _NEAREST * ends.rise, terms, -np.inf)


def _reach(likelihood: Likelihood, ends: LifeEnds, values: Values) -> Reach:
    """At one value of each parameter."""
    system, history = likelihood.system_at(values), likelihood.observations.without_groups.readings
    level, variance, speed = ends.final.level, system.gauge.variance, np.ones(len(ends.last))
    if is_sum(likelihood.model) or system.onset:
        return ends.reach(level, variance, *pooled_moments(likelihood.steps, ends), system.scale, np)
    system = system.in_unknown_groups()
    if not system.plain:
        using = filter_for(system, history, rough=len(history.mode) > _MOST_ON_A_LATTICE)
        filtered = run_filter(system, history, np.zeros(_PARTICLES, int), using, chances=draws.strata(_PARTICLES))
        followed = np.isfinite(filtered.level + filtered.speed).all(axis=1)
        speed = np.where(followed, filtered.speed.mean(axis=1), 1.0)
        if not system.reads_exactly:
            level = np.where(followed, filtered.level.mean(axis=1), level)
            variance = np.where(followed, filtered.level.var(axis=1), variance)
    process, final = system.process, ends.final
    clock = process.step(
        final.start_age, final.wait, speed * likelihood.speed(values, history.drivers[ends.last].T, np)
    )
    gain, gain_variance, slope = process.drift * clock, process.variance(clock, final.wait), system.scale.slope(level)
    lag = _lag_at_failure(variance * slope**2, gain, gain_variance, ends.monotone) * (ends.failed & ~ends.unread)
    return ends.reach(level + lag / slope, variance, gain, gain_variance, system.scale, np)


def _lag_at_failure(variance: Array, gain: Draws, gain_variance: Draws, monotone: bool) -> Array:
    """How far a filter, which knows nothing of the failure, lies behind the true level then.

    A life fails in a step with a chance in proportion to its gain. So the level moves by its covariance with that gain,
    over the gain's mean. Noise that outruns the drift can only move it by a little more than the filter's own sd.
    """
    jump = gain_variance / np.maximum(gain, 1e-300)
    lag = jump * variance / (variance + gain_variance + monotone * jump**2 + 1e-300)
    return lag if monotone else lag / np.sqrt(1 + lag**2 / (2.5 * variance + 1e-300))


@dataclass(frozen=True, eq=False)
class FailureLevels:
    """The posterior of `Posterior.threshold_space`, given one value of each other parameter."""

    posterior: Posterior
    ends: LifeEnds
    reach: Reach

    @classmethod
    def of(cls, posterior: Posterior, values: Values) -> Self:
        ends, medians = life_ends(posterior.likelihood), {path: float(np.median(x)) for path, x in values.items()}
        with np.errstate(all="ignore"):
            return cls(posterior, ends, _reach(posterior.likelihood, ends, medians))

    def terms(self, values: Values) -> Array:
        """(point, life)."""
        columns = {path: np.reshape(x, (-1, 1)) for path, x in values.items()}
        with np.errstate(all="ignore"):
            return np.asarray(level_terms(self.posterior, self.ends, self.reach, columns, np, log_ndtr))

    def log_likelihood(self, values: Values) -> Array:
        size, at_once = max(map(np.size, values.values())), 1 + _TERMS_AT_ONCE // len(self.ends.last)
        pieces = (draws.take(dict(values), slice(start, start + at_once)) for start in range(0, size, at_once))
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


def threshold_notes(posterior: Posterior) -> Iterator[str]:
    if not (paths := posterior.threshold_space.priors):
        return
    ends = life_ends(posterior.likelihood)
    yield (
        f"The levels at which lives ended teach {' and '.join(paths)}: {ends.failed.sum():,} failed, and "
        f"{np.sum(~ends.failed):,} did not."
        + " Each failure was taken to have come at some time since the row before it."
        * bool(ends.window.any())
    )


def threshold_warnings(posterior: Posterior) -> Iterator[str]:
    if not (paths := posterior.threshold_space.priors):
        return
    ends = life_ends(posterior.likelihood)
    if (failed := int(ends.failed.sum())) < 5:
        yield (
            f"With {failed or 'no'} failure{'s' * (failed > 1)} among the readings, the priors largely decide "
            f"{' and '.join(paths)}. State what you know under [system]."
        )
    if unread := int(np.sum(ends.failed & ends.unread)):
        yield (
            f"Where a failure has no reading ({unread:,} here), its level is forecast from the reading before, as a "
            "normal distribution. Its time teaches the threshold, and not the wear."
        )
