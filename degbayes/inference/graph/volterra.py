"""The first passage of Wiener wear whose noise runs on time and whose mean is curved, in PyTensor.

It is the equation of `numerics.volterra`, divided through by the normal density of the wear at the threshold, so that
nothing underflows (Durbin, 1992). In units of the noise, with mean v and distance L, the ratio r of the two solves

    r(t) = (L − v(t))/t + v′(t) − ∫₀ᵗ r(τ) · (v′(t) − chord) · bridge(τ, t) dτ,

where the bridge is the density at the threshold, at τ, of a path that is at the threshold at t. The tails are those of
the mean's tangent at t, corrected by an integral on the same nodes.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.linalg import solve_triangular

from degbayes.system.processes import Process, hitting

_NODES = 32
_REACH = 100.0  # The nodes go back until the squared normal score of the distance has grown by this much.


def passage_logs(process: Process, distance: Any, speed: Any, age: Any, wait: Any) -> hitting.Logs:
    """As a `hitting.Law` gives them, but the density is for each unit of log time. Arrays are (node, node, row)."""
    level, scale = distance / process.sigma, process.drift * speed / process.sigma
    # The trapezoid rule, on nodes that crowd towards the wait, where the kernel has a square root.
    back, span = np.linspace(1, 0, _NODES)[:, None], pt.log1p(_REACH * wait / level**2)
    time = wait * pt.exp(-span * back**2)
    weight = time * span * (2 * back / (_NODES - 1))
    mean, rate = scale * process.clock.step(age, time, pt), scale * process.clock.pace(age + time, pt)
    aim = (level - mean) / time
    # The neighbour's extra weight, −ζ(−1/2), is what the rule misses of a square root.
    earlier = (np.tri(_NODES, k=-1) + 0.2079 * np.eye(_NODES, k=-1))[..., None]
    lag = pt.where(earlier > 0, time[:, None] - time, wait)
    chord, stretch = (mean[:, None] - mean) / lag, time[:, None] / lag
    bridge = earlier * weight * pt.exp(-((aim[:, None] - aim) ** 2) * time * stretch / 2)
    bridge *= pt.sqrt(stretch / (2 * np.pi * time))
    kernel = (bridge * (rate[:, None] - chord)).transpose(2, 0, 1)
    ratio = solve_triangular(kernel, (aim + rate).T, lower=True, unit_diagonal=True, b_ndim=1, check_finite=False).T

    def mills(score: Any) -> Any:
        return hitting.mills(pt.maximum(score, -25), pt)

    score, root = -aim[-1] * pt.sqrt(wait), pt.sqrt(lag[-1])
    survives = mills(chord[-1] * root) - mills((2 * rate[-1] - chord[-1]) * root)
    image = mills(2 * rate[-1] * pt.sqrt(wait) - score) + (ratio * bridge[-1] * root * survives).sum(0) / pt.sqrt(wait)
    # Long after a slowing mean has passed, the terms cancel. The rule's error then stands in for what is left of them.
    density, most = pt.maximum(abs(ratio[-1]) * wait, 1e-12 * level) / pt.sqrt(2 * np.pi * wait), mills(score)
    image = pt.clip(pt.minimum(image, 2 * most - image), 0, most - 1e-12 * most)
    return pt.log(density) - score**2 / 2, *hitting.wald_log_tails(score, image, pt)
