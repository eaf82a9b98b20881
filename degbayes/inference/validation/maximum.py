"""Where a likelihood has no proper maximum."""

from collections.abc import Iterator

import numpy as np

from degbayes.data.signs.onset import quiet
from degbayes.errors import DegbayesError
from degbayes.estimate import Array
from degbayes.inference.mode import Mode, find_modes
from degbayes.inference.posterior import Posterior
from degbayes.system.prior import Floored

_GAUGE = "measurement_sd"
_SPREADS_OF_LIVES = ("shape", "log_sd")
_BROAD = 2.0  # The sd of a coordinate, past which its maximum is in doubt.


def maximum_of(posterior: Posterior) -> Mode:
    """It refuses data that leave a life's spread, or with no step to spare any parameter, without a best value."""
    likelihood, paths = posterior.likelihood, list(posterior.space.priors)
    source, observations = likelihood.data.source, likelihood.observations
    if not (likelihood.steps.counted.size or likelihood.data.failures or len(likelihood.steps.row)):
        raise DegbayesError(f"{source}: with no failure the likelihood has no maximum. Sample instead.")
    if (steps := max(len(observations.pooled[0]), observations.counts.sum())) < len(paths):
        raise DegbayesError(
            f"{source}: {steps} steps or failures are too few to find {', '.join(paths)} by maximum likelihood. "
            "Add data, or state priors and sample."
        )
    mode = posterior.maximum_likelihood()
    for at in np.flatnonzero(mode.flat | (np.linalg.norm(mode.covariance_root, axis=1) > _BROAD)):
        of_lives = paths[at].rpartition(".")[2] in _SPREADS_OF_LIVES and not likelihood.template.process.has_signal
        if (of_lives or steps == len(paths)) and _is_matched_beside(posterior, mode, int(at)):
            raise DegbayesError(
                f"{source}: the likelihood has no maximum, since it never falls as {paths[at]} runs to its limit. That "
                "happens if the data show no scatter, as when all failures could have come at one age that no unit "
                f"outlived. State {paths[at]} under [model], or sample."
            )
    return mode


def _is_matched_beside(posterior: Posterior, mode: Mode, at: int) -> bool:
    """Whether the profile likelihood is as high one step away, on either side along that coordinate."""
    rest = np.delete(mode.point, at)[:, None]
    for held in mode.point[at] + np.array([-1.0, 1.0]):

        def density(points: Array, held: float = held) -> Array:
            return posterior.log_likelihood(np.insert(points, at, held, axis=0), fineness=3)

        height = density(rest)[0]
        if rest.size and np.isfinite(height):
            height = find_modes(density, rest, precise=True)[0].log_density
        if height > mode.log_density - 1e-6:
            return True
    return False


def maximum_warnings(posterior: Posterior, mode: Mode) -> Iterator[str]:
    """It refuses a likelihood that grows without limit, unless the readings' last digit stops that."""
    likelihood, steps = posterior.likelihood, posterior.likelihood.steps
    flat = np.array(likelihood.free)[mode.flat].tolist()
    if _GAUGE in flat and _grows_as_the_gauge_sharpens(posterior, mode):
        cause = "Some readings equal the origin or each other exactly, so the likelihood grows without limit as"
        remedy = "Set resolution to the gauge's smallest step, or set measurement_sd to a number or to false"
        if not isinstance(prior := posterior.space.priors[_GAUGE], Floored):
            raise DegbayesError(f"{likelihood.data.source}: {cause.lower()} {_GAUGE} shrinks. {remedy}.")
        flat.remove(_GAUGE)
        yield (
            f"{cause} {_GAUGE} shrinks. It was held at {prior.floor:.3g}, the error of rounding to their last digit, "
            f"so neither it nor the log likelihood is an estimate to compare with others. {remedy}."
        )
    model = posterior.model
    rests = np.count_nonzero(quiet(likelihood.template.wearing(steps)) & (steps.wait > 0))
    if flat and rests and not (mode.converged or model.measurement_sd or model.resolution):
        raise DegbayesError(
            f"{likelihood.data.source}: {rests} readings are still exactly at the origin, and this model can explain "
            "them only by a noise that shrinks to nothing, so no maximum was found. If units rest before they wear, "
            "set onset = true. If the gauge is coarse, set resolution to its smallest step."
        )
    for path in flat:
        yield f"The likelihood is flat along {path}, so its maximum means little. Fix {path}, or use a simpler model."
    if not mode.converged:
        yield "The search for the maximum likelihood did not converge. Try a simpler model, or sample instead."


def _grows_as_the_gauge_sharpens(posterior: Posterior, mode: Mode) -> bool:
    """Each reading that the model can match exactly adds log 10 as `measurement_sd` falls tenfold."""
    values = posterior.space.values(mode.point[:, None] * np.ones(2))
    heights = posterior.likelihood.total(values | {_GAUGE: values[_GAUGE] * [1.0, 0.1]})
    return bool(heights[1] > heights[0] + 1)
