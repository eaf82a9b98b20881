"""An Ornstein–Uhlenbeck process W over one step, for compiled code and, through `py_func`, for arrays and tensors."""

from typing import Any

from degbayes.numerics.compiled import inlined

LEAST_SPAN = 1e-4
"""In memories. Shorter steps are taken as this long, since their moments would cancel."""


@inlined
def step_moments(sd: Any, span: Any, kept: Any) -> Any:
    """Of W at the end of a step, and of the log of the mean of exp(W − sd²/2) over it, given W at its start.

    The step lasts `span` memories, and `kept` is exp(−span). That log mean is taken as normal, with the right variance
    to second order in sd². It is shift + weight·W + shared·z + own·z′, and W ends at kept·W + end·z, for independent
    standard normal z and z′. This returns (shift, weight, shared, own, end).
    """
    weight = (1 - kept) / span
    average = 2 * (1 - weight) / span
    of_squares = (1 - weight * (1 + kept) / 2) / span
    variance = average + sd * sd * abs(of_squares - average * average) / 2
    end = (1 - kept * kept) ** 0.5
    shared = weight * (1 - kept) / end
    own = (abs(variance - weight * weight - shared * shared) + 1e-12) ** 0.5
    return -sd * sd * variance / 2, weight, sd * shared, sd * own, sd * end
