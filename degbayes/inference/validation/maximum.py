"""Where a likelihood has no proper maximum."""

from collections.abc import Iterator

import numpy as np

from degbayes.data.onset import quiet
from degbayes.errors import DegbayesError
from degbayes.inference.mode import Mode
from degbayes.inference.posterior import Posterior
from degbayes.system.prior import Floored

_GAUGE = "measurement_sd"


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
    rests = np.count_nonzero(quiet(steps) & (steps.wait > 0)) if len(steps.row) else 0
    if flat and rests and not (mode.converged or model.onset or model.measurement_sd or model.resolution):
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
